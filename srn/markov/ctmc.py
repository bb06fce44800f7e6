"""A chain with its initial distribution. It keeps the work of solving it, so that all its measures share that."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from srn.markov import bobbio_trivedi, structure
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import LongRun
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

if TYPE_CHECKING:
    from srn.markov.transient.solver import Transient

# Absorbing chains are kept for later measures with the same target. These empirical limits trade memory for time.
_KEPT = 4  # the most recently used ones...
_ALL_KEPT_UP_TO = 10_000  # ...or all, if the chain has no more states than this


class Ctmc:
    """A continuous-time Markov chain.

    `method` names a stationary or transient method, or leaves the choice open. `fast` gives the fast arcs if the
    approximation of Bobbio and Trivedi is to be used.
    """

    def __init__(self, rates: RateMatrix, initial: F64, method: str | None, fast: RateMatrix | None = None) -> None:
        self.rates = rates
        self.initial = initial
        self.method = method
        self.fast = fast
        self._transients: dict[bool, Transient] = {}  # by whether they accumulate
        self._absorbing: dict[bytes, AbsorbingChain] = {}  # by target, the least recently used first

    def is_for(self, rates: RateMatrix, initial: F64) -> bool:
        """Whether this is the same chain, on the very same pattern, so that its solutions can be used again."""
        return (
            self.rates.pattern is rates.pattern
            and np.array_equal(self.rates.values, rates.values)
            and np.array_equal(self.rates.label, rates.label)
            and np.array_equal(self.initial, initial)
        )

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.rates, self.initial, self.method)

    def vector(self, time: float, accumulated: bool, tolerance: Tolerance, expected: set[float]) -> Vector:
        """The probabilities at a time, which may be infinite, or their integrals up to a finite one.

        `expected` holds the times that are likely to be asked for, so that one pass can serve them all.
        """

        def solve(chain: Ctmc, tolerance: Tolerance) -> Vector:
            if time == np.inf:
                return chain.long_run.solve(tolerance)
            if accumulated not in chain._transients:
                from srn.markov.transient.solver import Transient  # which the long run never needs

                chain._transients[accumulated] = Transient(
                    chain.rates, chain.initial, chain.method, accumulated, expected
                )
            return chain._transients[accumulated].solve(time, tolerance)

        if self.fast is None:
            return solve(self, tolerance)
        return self._approximate(self.fast, solve, tolerance)

    def _approximate(
        self, fast: RateMatrix, solve: Callable[[Ctmc, Tolerance], Vector], tolerance: Tolerance
    ) -> Vector:
        """The error of the approximation is its distance from the exact solution, so that is found too."""
        every_entry = Tolerance((), tolerance.relative)
        values = bobbio_trivedi.approximate(
            self.rates, fast, self.initial, lambda rates, start: solve(Ctmc(rates, start, None), every_entry)
        )
        exact = solve(self, tolerance)
        errors = np.abs(values - exact.values) + exact.absolute_errors()
        return Vector(values, bobbio_trivedi.NAME, errors=errors, lost=exact.lost)

    def stopped_by(self, target: Mask) -> AbsorbingChain:
        """The chain in which the target states are absorbing."""
        key = np.packbits(target).tobytes()
        absorbing = self._absorbing.pop(key, None) or AbsorbingChain(self, target)
        self._absorbing[key] = absorbing
        if len(self._absorbing) > _KEPT and self.rates.size > _ALL_KEPT_UP_TO:
            del self._absorbing[next(iter(self._absorbing))]
        return absorbing


class AbsorbingChain:
    """A chain until it first meets a target set of states.

    `ctmc` has the `states` of the whole that can be reached before then. If the target can be met (`can_stop`), it
    follows them as one last, absorbing state.
    """

    def __init__(self, whole: Ctmc, target: Mask) -> None:
        reached = structure.reachable(whole.rates.pattern, whole.initial > 0, ~target)
        self.states = np.flatnonzero(reached & ~target)
        self.can_stop = bool((reached & target).any())
        initial = self.restrict(whole.initial, at_end=whole.initial[target].sum())
        fast = None if whole.fast is None else self._restrict_rates(whole.fast)
        self.ctmc = Ctmc(self._restrict_rates(whole.rates), initial, whole.method, fast)

    def _restrict_rates(self, rates: RateMatrix) -> RateMatrix:
        within, absorption = rates.submatrix(self.states)
        return within.with_sink(absorption) if self.can_stop else within

    def restrict(self, reward: F64, at_end: float = 0.0) -> F64:
        """A vector over the whole chain's states as one over this chain's, with `at_end` for the absorbing state."""
        return np.append(reward[self.states], [at_end] if self.can_stop else [])

    @property
    def is_certain(self) -> bool:
        """Whether the target is met with probability 1, which it is if no other class is closed."""
        return self.can_stop and self.ctmc.long_run.classes.closed.sum() == 1

    @property
    def occupation(self) -> OccupationTimes:
        """The mean times spent in the states before the target, or another closed class, is entered."""
        return self.ctmc.long_run.occupation
