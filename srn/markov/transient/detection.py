"""Steady-state detection: step until the chain is provably near its limit π, and use π from there on.

If x - π lies within επ but for a remainder of total size δ, it does so at all later times, because π is invariant and
a stochastic matrix increases no total. A chain that only looks stationary is far from π, and does not pass.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from srn.markov.steady.longrun import LongRun, join_methods
from srn.markov.transient import uniformisation
from srn.markov.transient.method import Method, Problem, Tier
from srn.markov.vectors import Tolerance, Vector

_FIRST_STEPS = 256  # up to the first stop. Empirical: each stop costs a Poisson tail and a comparison with π.
_STEPPING_LEVEL = 1  # of uniformisation. Empirical: what one stop drops is carried to all later ones.
_LIMIT_MARGIN = 20  # π is solved this much tighter, since its error counts in the distance and again in the result


class SteadyStateDetection(Method):
    """Level k steps on to stop k, which is twice as late as the stop before, and extrapolates from there.

    Only the latest stop is kept, so a level below one that was run cannot be run again.
    """

    name = "steady-state detection"  # a result bears the names of the methods that stepped and that found π
    follows_tolerance = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._stepping = uniformisation.Uniformisation(problem)
        self._long_run = LongRun(problem.rates, problem.initial, problem.method)
        self._first_stop = _FIRST_STEPS / uniformisation.uniformisation_rate(problem.rates)
        self._stops_made = 0
        self._reached = 0.0
        self._now = Vector(problem.initial, "exact")
        self._spent = Vector(np.zeros(problem.rates.size), "exact")  # the integral up to the time reached

    def applies(self, time: float) -> bool:
        return max(self._first_stop, self._reached) <= time

    def seconds(self, time: float, tier: Tier) -> float:
        """The cost if the chain has not settled before the last stop that can be reached."""
        stops = self._stops_within(time, np.inf)
        return self._seconds_to(stops - 1) if stops else 0.0

    def levels(self, time: float, seconds: float, budget: float) -> range:
        """The present stop, if one was made, and the later ones."""
        return range(max(self._stops_made - 1, 0), self._stops_within(time, budget))

    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        while self._stops_made <= level:
            self._advance()
        return [self._extrapolate(time, tolerance) for time in times]

    def _stop(self, level: int) -> float:
        return self._first_stop * (1 << level)

    def _seconds_to(self, level: int) -> float:
        return self._stepping.seconds(self._stop(level), Tier.CHEAP)

    def _stops_within(self, time: float, budget: float) -> int:
        """The stops made, and the further ones up to the time that each cost less than the budget."""
        count = self._stops_made
        while self._stop(count) <= time and self._seconds_to(count) < budget:
            count += 1
        return count

    def _advance(self) -> None:
        """Steps to the next stop. The errors of the vector that it starts from are carried along undiminished."""
        now, spent = self._now, self._spent
        stop = self._stop(self._stops_made)
        gap = stop - self._reached
        if self.problem.accumulated:
            more = self._step(gap, accumulated=True)
            lost = spent.lost + more.lost + now.lost * gap
            self._spent = Vector(spent.values + more.values, more.method, now.relative + more.relative, lost=lost)
        later = self._step(gap, accumulated=False)
        self._now = later._replace(relative=now.relative + later.relative, lost=now.lost + later.lost)
        self._reached = stop
        self._stops_made += 1

    def _step(self, gap: float, accumulated: bool) -> Vector:
        return uniformisation.solve(self.problem.rates, self._now.values, [gap], accumulated, _STEPPING_LEVEL)[0]

    def _extrapolate(self, time: float, tolerance: Tolerance) -> Vector:
        """The solution at a time not before the stop. ε is half the tolerance, and δ is reported as `lost`."""
        now, spent = self._now, self._spent
        limit = self._limit(tolerance)
        near = tolerance.relative / 2
        errors = limit.absolute_errors()
        apart = np.abs(now.values - limit.values) + errors + now.absolute_errors()
        lost = float(np.maximum(apart - near * limit.values, 0.0).sum()) + now.lost + 2 * limit.lost
        method = join_methods(now.method, limit.method)
        if not self.problem.accumulated:
            return Vector(limit.values, method, near, errors, lost)
        rest = time - self._reached
        errors = rest * errors + spent.absolute_errors()
        return Vector(spent.values + rest * limit.values, method, near, errors, spent.lost + rest * lost)

    def _limit(self, tolerance: Tolerance) -> Vector:
        """π, right in total as well as under the given weights, since δ adds up over all states."""
        if tolerance.weights:
            tolerance = tolerance._replace(weights=(*tolerance.weights, np.ones(self.problem.rates.size)))
        return self._long_run.solve(tolerance.tightened(_LIMIT_MARGIN))
