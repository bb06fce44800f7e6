"""The mean time that a chain spends in each state of a set before it leaves the set.

Start the chain again whenever it leaves. The result is irreducible, and the times are proportional to its stationary
vector. So every stationary method serves, and an iteration converges as fast as the chain mixes, however long it stays.
"""

from __future__ import annotations

import numpy as np

from srn.markov import structure
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.restart import restarted
from srn.markov.steady.stationary import Stationary
from srn.markov.vectors import EXACT, NEGLIGIBLE, Tolerance, Vector
from srn.runtime.native.kernel import F64


class OccupationTimes:
    """The times spent `inside`, which the chain must be sure to leave. Vectors are over all states, and 0 outside.

    `states` are those inside that can be reached. If there are any, `restarted` is the chain on a new state 0 followed
    by them, and `absorption_rates` holds its absorption rates: the rates at which its states leave the set.
    """

    def __init__(self, rates: RateMatrix, initial: F64, inside: Mask, method: str | None) -> None:
        self._size = rates.size
        self.states = np.flatnonzero(structure.reachable(rates.pattern, initial > 0, inside) & inside)
        self._mass = float(initial[self.states].sum())
        if len(self.states):
            within, absorption = rates.submatrix(self.states)
            self.absorption_rates = np.append(0.0, absorption)
            self.restarted = restarted(within, absorption, initial[self.states] / self._mass)
            self._stationary = Stationary(self.restarted, method)

    def solve(self, tolerance: Tolerance) -> Vector:
        """By the renewal-reward theorem, the time in a state is its stationary probability over the rate of restarts.

        Numerator and denominator each get half of the tolerance.
        """
        values, errors = np.zeros(self._size), np.zeros(self._size)
        if not len(self.states):
            return Vector(values, EXACT)
        weights = tuple(np.append(0.0, weight[self.states]) for weight in tolerance.weights)
        found = self._stationary.solve(Tolerance((*weights, self.absorption_rates), tolerance.relative / 2))
        restarts, error = found.weigh(self.absorption_rates)
        if not error < restarts / 2:  # leaving is too rare for a double, or the method has failed
            errors[self.states] = np.inf
            restarts = max(restarts, NEGLIGIBLE)
            error = 0.0
        fewest_restarts = restarts - error
        with np.errstate(over="ignore"):
            values[self.states] = found.values[1:] * (self._mass / restarts)
            errors[self.states] += (found.absolute_errors()[1:] + found.lost) * (self._mass / fewest_restarts)
        return Vector(values, found.method, error / fewest_restarts, errors)
