"""The mean time that a chain spends in each state of a set before it leaves the set.

Start the chain again whenever it leaves. The result is irreducible, and the times are proportional to its stationary
vector. So every stationary method serves, and an iteration converges as fast as the chain mixes, however long it stays.
"""

from __future__ import annotations

import numpy as np

from srn.markov import structure
from srn.markov.rates import Mask, RateMatrix, SparsityPattern
from srn.markov.steady.stationary import Stationary
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.native.kernel import F64


class OccupationTimes:
    """The chain must be sure to leave `inside`. Vectors are over all its states, and 0 outside."""

    def __init__(self, rates: RateMatrix, initial: F64, inside: Mask, method: str | None) -> None:
        self._size = rates.size
        self.states = np.flatnonzero(structure.reachable(rates.pattern, initial > 0, inside) & inside)
        self._mass = float(initial[self.states].sum())
        if len(self.states):
            within, leak = rates.submatrix(self.states)
            self.leak = np.append(0.0, leak)
            self.restarted = _restarted(within, leak, initial[self.states] / self._mass)
            self._stationary = Stationary(self.restarted, method)

    def solve(self, tolerance: Tolerance) -> Vector:
        values, errors = np.zeros(self._size), np.zeros(self._size)
        if not len(self.states):
            return Vector(values, "exact")
        weights = tuple(np.append(0.0, weight[self.states]) for weight in tolerance.weights)
        found = self._stationary.solve(Tolerance((*weights, self.leak), tolerance.relative / 2))
        restarts, error = found.weigh(self.leak)
        if not error < restarts / 2:  # leaving is too rare for a double, or the method has failed
            errors[self.states], restarts = np.inf, max(restarts, 1e-300)
            error = 0.0
        with np.errstate(over="ignore"):
            values[self.states] = found.values[1:] * (self._mass / restarts)
            errors[self.states] += (found.absolute_errors()[1:] + found.lost) * (self._mass / (restarts - error))
        return Vector(values, found.method, error / (restarts - error), errors)


def _restarted(rates: RateMatrix, leak: F64, initial: F64) -> RateMatrix:
    """The chain with a new state 0, which takes the leaks and leads to the initial states."""
    entered, pace = np.flatnonzero(initial), float((rates.exit + leak).max())
    start, target, label, values = rates.with_sink(leak).arrays
    target = np.append(entered + 1, (target + 1) % (rates.size + 1)).astype(np.int32)
    label = np.append(len(values) + np.arange(len(entered)), label).astype(np.int32)
    return RateMatrix(
        SparsityPattern(np.append(0, len(entered) + start[:-1]), target),
        label,
        np.append(values, initial[entered] * pace),
    )
