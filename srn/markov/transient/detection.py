"""Long horizons on a chain that settles: step until it is provably near its limit π, and use π from there on.

If x - π lies within επ but for a remainder of total size δ, it does so at all later times, because π is invariant and
a stochastic matrix increases no total. A chain that only looks stationary is far from π, and does not pass.
"""

from __future__ import annotations

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady.longrun import LongRun, join_methods
from srn.markov.transient import uniformisation
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.native.kernel import F64


class SteadyStateDetection:
    def __init__(self, rates: RateMatrix, initial: F64, accumulated: bool, method: str | None) -> None:
        self._rates, self._accumulated = rates, accumulated
        self._long_run = LongRun(rates, initial, method)
        self._now, self._spent = Vector(initial, "exact"), Vector(np.zeros(rates.size), "exact")
        self.reached, self.next_stop = 0.0, 256 / uniformisation.pace(rates)

    def advance(self) -> None:
        now, spent, gap = self._now, self._spent, self.next_stop - self.reached
        if self._accumulated:
            (more,) = uniformisation.solve(self._rates, now.values, [gap], True, 1)
            lost = spent.lost + more.lost + now.lost * gap
            self._spent = Vector(spent.values + more.values, more.method, now.relative + more.relative, lost=lost)
        (later,) = uniformisation.solve(self._rates, now.values, [gap], False, 1)
        self._now = later._replace(relative=now.relative + later.relative, lost=now.lost + later.lost)
        self.reached, self.next_stop = self.next_stop, 2 * self.next_stop

    def extrapolate(self, time: float, tolerance: Tolerance) -> Vector:
        """To a time not before `reached`."""
        now, spent, rest = self._now, self._spent, time - self.reached
        weights = (*tolerance.weights, np.ones(self._rates.size)) if tolerance.weights else ()
        limit = self._long_run.solve(Tolerance(weights, tolerance.relative, tolerance.absolute).tightened(20))
        near, errors = tolerance.relative / 2, limit.absolute_errors()
        apart = np.abs(now.values - limit.values) + errors + now.absolute_errors()
        lost = float(np.maximum(apart - near * limit.values, 0.0).sum()) + now.lost + 2 * limit.lost
        method = join_methods(now.method, limit.method)
        if not self._accumulated:
            return Vector(limit.values, method, near, errors, lost)
        errors = rest * errors + spent.absolute_errors()
        return Vector(spent.values + rest * limit.values, method, near, errors, spent.lost + rest * lost)
