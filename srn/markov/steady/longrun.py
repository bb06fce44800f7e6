"""The limit of any chain from its initial distribution: each closed class, weighted by the chance of ending there."""

from __future__ import annotations

import numpy as np

from srn.markov import structure
from srn.markov.rates import RateMatrix, SparsityPattern
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.stationary import Stationary
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector, dot, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64


class WithinClasses:
    """The stationary vector of every closed class, as one vector that is 0 in the other states."""

    def __init__(self, rates: RateMatrix, method: str | None) -> None:
        self.classes = classes = structure.classes(rates.pattern)
        sizes = np.bincount(classes.of_state)
        self._absorbing = classes.recurrent & (sizes == 1)[classes.of_state]
        states = np.flatnonzero(classes.recurrent & ~self._absorbing)
        states = states[np.argsort(classes.of_state[states], kind="stable")]
        together, ends = rates.submatrix(states)[0], np.cumsum(sizes[classes.closed & (sizes > 1)]).tolist()
        self._parts = [
            (states[a:b], Stationary(_block(together, a, b), method)) for a, b in zip([0, *ends], ends, strict=False)
        ]

    def solve(self, tolerance: Tolerance) -> Vector:
        values, errors, methods = self._absorbing.astype(float), np.zeros(len(self._absorbing)), set()
        for states, stationary in self._parts:
            found = stationary.solve(tolerance.on(states))
            values[states], errors[states] = found.values, found.absolute_errors() + found.lost
            methods.add(found.method)
        return Vector(values, join_methods(*methods), errors=errors)


def _block(rates: RateMatrix, first: int, last: int) -> RateMatrix:
    arcs = slice(rates.pattern.start[first], rates.pattern.start[last])
    pattern = SparsityPattern(
        rates.pattern.start[first : last + 1] - arcs.start, rates.pattern.target[arcs] - np.int32(first)
    )
    return RateMatrix(pattern, np.arange(len(pattern.target), dtype=np.int32), rates.values[rates.label[arcs]])


def join_methods(*methods: str) -> str:
    return "+".join(sorted({name for method in methods for name in method.split("+")} - {"exact"})) or "exact"


class LongRun:
    def __init__(self, rates: RateMatrix, initial: F64, method: str | None) -> None:
        self._rates, self._initial, self._method = rates, initial, method
        self.classes = structure.classes(rates.pattern)
        self._irreducible = Stationary(rates, method) if len(self.classes.closed) == 1 else None

    @cached_property
    def _within(self) -> WithinClasses:
        return WithinClasses(self._rates, self._method)

    @cached_property
    def occupation(self) -> OccupationTimes:
        """The times spent outside the closed classes."""
        return OccupationTimes(self._rates, self._initial, ~self.classes.recurrent, self._method)

    def solve(self, tolerance: Tolerance) -> Vector:
        if self._irreducible:
            return self._irreducible.solve(tolerance)
        if self.classes.closed.sum() == 1:
            return self._within.solve(tolerance)
        of_state, recurrent, tolerance = self.classes.of_state, self.classes.recurrent, tolerance.tightened(2)
        shape = self._within.solve(tolerance)
        worth = [sum_by(of_state, shape.values * weight)[of_state] for weight in tolerance.weights or [recurrent]]
        times = self.occupation.solve(tolerance._replace(weights=tuple(map(self._rates.matvec, worth))))
        chance = sum_by(of_state, (self._initial + self._rates.rmatvec(times.values)) * recurrent)[of_state]
        doubt = np.where(recurrent, self._rates.rmatvec(np.minimum(times.absolute_errors(), 1e290)), 0.0)
        doubt = np.minimum(sum_by(of_state, doubt), 1.0)[of_state]
        errors = shape.absolute_errors() * (chance + doubt) + shape.values * doubt
        rounding = ROUNDOFF * (8 + self._rates.arcs**0.5)
        return Vector(shape.values * chance, join_methods(shape.method, times.method), rounding, errors)


def expectation(vector: Vector, reward: F64) -> tuple[float, float, float]:
    """The value, its error, and the value that the reward would have if no terms cancelled."""
    signed = reward.min(initial=0.0) < 0
    size, error = vector.weigh(np.abs(reward) if signed else reward)
    return dot(vector.values, reward) if signed else size, error, size
