"""The solved vectors of one chain, which all its measures share."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from srn.markov import bobbio_trivedi, structure
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import LongRun
from srn.markov.transient.plan import Transient
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

_KEPT = 4  # chains stopped by a condition


class Ctmc:
    """`fast` gives the fast arcs, if the approximation of Bobbio and Trivedi is wanted."""

    def __init__(self, rates: RateMatrix, initial: F64, method: str | None, fast: RateMatrix | None = None) -> None:
        self.rates, self.initial, self.method, self.fast = rates, initial, method, fast
        self._transients: dict[bool, Transient] = {}
        self._stopped: dict[Hashable, AbsorbingChain] = {}

    def is_for(self, rates: RateMatrix, initial: F64) -> bool:
        mine = self.rates
        same = mine.pattern is rates.pattern and np.array_equal(mine.values, rates.values)
        return same and np.array_equal(mine.label, rates.label) and np.array_equal(self.initial, initial)

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.rates, self.initial, self.method)

    def vector(self, time: float, accumulated: bool, tolerance: Tolerance, expected: set[float]) -> Vector:
        """The probabilities at a time, which may be infinite, or their integrals up to a finite one."""

        def solve(chain: Ctmc, tolerance: Tolerance) -> Vector:
            if time == np.inf:
                return chain.long_run.solve(tolerance)
            if accumulated not in chain._transients:
                chain._transients[accumulated] = Transient(
                    chain.rates, chain.initial, chain.method, accumulated, expected
                )
            return chain._transients[accumulated].solve(time, tolerance)

        return solve(self, tolerance) if self.fast is None else self._approximate(self.fast, solve, tolerance)

    def _approximate(
        self, fast: RateMatrix, solve: Callable[[Ctmc, Tolerance], Vector], tolerance: Tolerance
    ) -> Vector:
        """The error of the approximation is its distance from the exact solution, so that is found too."""
        small = Tolerance((), tolerance.relative)
        values = bobbio_trivedi.approximate(
            self.rates, fast, self.initial, lambda rates, start: solve(Ctmc(rates, start, None), small)
        )
        exact = solve(self, tolerance)
        errors = np.abs(values - exact.values) + exact.absolute_errors()
        return Vector(values, bobbio_trivedi.NAME, errors=errors, lost=exact.lost)

    def stopped_by(self, target: Mask) -> AbsorbingChain:
        key = np.packbits(target).tobytes()
        self._stopped[key] = self._stopped.pop(key) if key in self._stopped else AbsorbingChain(self, target)
        if len(self._stopped) > _KEPT and self.rates.size > 10_000:
            del self._stopped[next(iter(self._stopped))]
        return self._stopped[key]


class AbsorbingChain:
    """The chain until it first meets a set of states. If it can meet any, they become one last state."""

    def __init__(self, whole: Ctmc, target: Mask) -> None:
        reached = structure.reachable(whole.rates.pattern, whole.initial > 0, ~target)
        self.states = np.flatnonzero(reached & ~target)
        self.can_stop = bool((reached & target).any())
        initial = whole.initial[self.states]
        if self.can_stop:
            initial = np.append(initial, whole.initial[target].sum())
        fast = whole.fast and self._restrict(whole.fast)
        self.chain = Ctmc(self._restrict(whole.rates), initial, whole.method, fast)

    def _restrict(self, rates: RateMatrix) -> RateMatrix:
        within, leak = rates.submatrix(self.states)
        return within.with_sink(leak) if self.can_stop else within

    def restrict(self, reward: F64, at_end: float = 0.0) -> F64:
        return np.append(reward[self.states], [at_end] * self.can_stop)

    @property
    def is_certain(self) -> bool:
        return self.can_stop and self.chain.long_run.classes.closed.sum() == 1

    @property
    def occupation(self) -> OccupationTimes:
        return self.chain.long_run.occupation
