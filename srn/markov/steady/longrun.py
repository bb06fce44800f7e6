"""The limit of any chain from its initial distribution: each closed class, weighted by the chance of ending there."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from srn.markov import structure
from srn.markov.rates import RateMatrix, SparsityPattern
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.stationary import Stationary
from srn.markov.vectors import EXACT, ROUNDOFF, Tolerance, Vector, dot, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

_LARGEST_ERROR = 1e290  # stands in for an infinite error of a time, so that its products with rates are numbers
_FIXED_ROUNDINGS = 8  # an empirical allowance for the few operations on each entry that are not sums over arcs


class WithinClasses:
    """The stationary vector of every closed class, as one vector that is 0 in the other states."""

    def __init__(self, rates: RateMatrix, method: str | None) -> None:
        self.classes = classes = structure.classes(rates.pattern)
        sizes = np.bincount(classes.of_state)
        self._absorbing = classes.recurrent & (sizes == 1)[classes.of_state]
        states = np.flatnonzero(classes.recurrent & ~self._absorbing)
        states = states[np.argsort(classes.of_state[states], kind="stable")]
        together, _ = rates.submatrix(states)
        ends = np.cumsum(sizes[classes.closed & (sizes > 1)]).tolist()
        self._parts = [
            (states[first:end], Stationary(_block(together, first, end), method)) for first, end in pairwise([0, *ends])
        ]

    def solve(self, tolerance: Tolerance) -> Vector:
        values = self._absorbing.astype(float)
        errors = np.zeros(len(values))
        methods = set()
        for states, stationary in self._parts:
            found = stationary.solve(tolerance.on(states))
            values[states] = found.values
            errors[states] = found.absolute_errors() + found.lost
            methods.add(found.method)
        return Vector(values, join_methods(*methods), errors=errors)


def _block(rates: RateMatrix, first: int, end: int) -> RateMatrix:
    """The states from `first` up to `end`, which no arc may leave.

    Unlike `submatrix`, this takes time in proportion to the block alone, which matters when there are many.
    """
    start = rates.pattern.start[first : end + 1]
    arcs = slice(start[0], start[-1])
    pattern = SparsityPattern(start - start[0], rates.pattern.target[arcs] - np.int32(first))
    return RateMatrix(pattern, np.arange(len(pattern.target), dtype=np.int32), rates.values[rates.label[arcs]])


def join_methods(*methods: str) -> str:
    """One name, such as "gauss-seidel+gth", for a result that several methods had a part in."""
    names = {name for method in methods for name in method.split("+")} - {EXACT}
    return "+".join(sorted(names)) or EXACT


class LongRun:
    """The limiting distribution of a chain. `method` names the stationary method, or leaves the choice open."""

    def __init__(self, rates: RateMatrix, initial: F64, method: str | None) -> None:
        self._rates = rates
        self._initial = initial
        self._method = method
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
        if self._irreducible is not None:
            return self._irreducible.solve(tolerance)
        if self.classes.closed.sum() == 1:
            return self._within.solve(tolerance)
        return self._mixture(tolerance.tightened(2))  # half for each of its two factors

    def _mixture(self, tolerance: Tolerance) -> Vector:
        """The stationary vector of each closed class, times the chance of ending in that class.

        That chance is the class's initial mass, plus the time in each transient state times its rate into the class.
        So the times need be accurate only under the rates into the classes, each weighted by the class's own sum.
        """
        rates, recurrent = self._rates, self.classes.recurrent
        shape = self._within.solve(tolerance)
        class_sums = [self._over_class(shape.values * weight) for weight in tolerance.weights or [recurrent]]
        times = self.occupation.solve(tolerance._replace(weights=tuple(map(rates.matvec, class_sums))))
        chance = self._over_class((self._initial + rates.rmatvec(times.values)) * recurrent)
        inflow_errors = rates.rmatvec(np.minimum(times.absolute_errors(), _LARGEST_ERROR))
        chance_error = np.minimum(self._over_class(np.where(recurrent, inflow_errors, 0.0)), 1.0)
        errors = shape.absolute_errors() * (chance + chance_error) + shape.values * chance_error
        rounding = ROUNDOFF * (_FIXED_ROUNDINGS + rates.arcs**0.5)  # n roundings of either sign add up to about √n
        return Vector(shape.values * chance, join_methods(shape.method, times.method), rounding, errors)

    def _over_class(self, terms: F64) -> F64:
        """For each state, the sum of the terms over its class."""
        return sum_by(self.classes.of_state, terms)[self.classes.of_state]


def expectation(vector: Vector, reward: F64) -> tuple[float, float, float]:
    """The mean of a reward, its error, and the value that the mean would have if no terms cancelled."""
    if reward.min(initial=0.0) < 0:
        size, error = vector.weigh(np.abs(reward))
        return dot(vector.values, reward), error, size
    size, error = vector.weigh(reward)
    return size, error, size
