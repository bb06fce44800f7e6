"""Probabilities at given times, or their integrals: the methods, and the order in which they are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from srn import machine
from srn.errors import LimitError
from srn.markov import dissection, gth, implicit, squaring, uniformisation
from srn.markov.rates import Rates
from srn.markov.settling import Settling
from srn.markov.vectors import Goal, Vector, better
from srn.native.kernel import F64

METHODS = (uniformisation.NAME, squaring.NAME, implicit.NAME)

# Rough seconds for each unit of work. They are fixed, so that the choice of method does not depend on the machine.
_AN_ARC, _A_DENSE_PRODUCT, _A_SPARSE_PRODUCT = 1.5e-9, 1e-10, 3e-10
_PATIENCE, _LONGEST = 20.0, 600.0  # for uniformisation: before slower methods are tried, and in all
_MOST_STEPS = 300_000  # beyond which the bound on its rounding error nears the default tolerance

Solver = Callable[[Rates, F64, Sequence[float], bool, int], list[Vector]]


class Transient:
    """`expected` are times that will be asked for. They are solved together with the first that is."""

    def __init__(self, rates: Rates, initial: F64, method: str | None, accumulated: bool, expected: set[float]) -> None:
        self._rates, self._initial, self._accumulated = rates, initial, accumulated
        self._method, self._expected = method, expected
        self._known: dict[float, Vector] = {}
        self._tried: dict[float, set[tuple[Solver, int]]] = {}
        self._settler: Settling | None = None

    def solve(self, time: float, goal: Goal) -> Vector:
        if time == 0 or not self._rates.arcs:
            return Vector(self._initial * (time if self._accumulated else 1.0), "exact")
        self._expected.add(time)
        attempts = self._attempts(time, goal)
        while not (time in self._known and goal.shortfall(self._known[time]) <= 1):
            found = next(attempts, None)
            if found is None:
                break
            self._known[time] = better(goal, self._known.get(time), found)
        unknown = Vector(self._initial * (time if self._accumulated else 1.0), "none", lost=np.inf)
        return self._known.get(time, unknown)

    def _seconds_to_step(self, time: float) -> float:
        return uniformisation.steps(self._rates, time) * (self._rates.arcs + self._rates.size + 20) * _AN_ARC

    def _plan(self, most_work: float) -> dissection.Plan | None:
        plan = dissection.plan(self._rates.pattern, [], most_work) if most_work else None
        return plan if plan and machine.fits(plan.bytes) else None

    @cached_property
    def _seconds_implicit(self) -> float:
        plan = self._plan(gth.cheap_work(self._rates))
        return 0.01 + implicit.multiplications(plan) * _A_SPARSE_PRODUCT if plan else np.inf

    def _seconds_to_square(self, time: float) -> float:
        size = self._rates.size
        return squaring.multiplications(self._rates, time) * _A_DENSE_PRODUCT if size <= squaring.MAX_SIZE else np.inf

    def _stepping_horizon(self) -> float:
        """The latest expected time for which one pass of uniformisation beats solving each time up to it otherwise."""
        times = sorted(time for time in self._expected if time > 0)
        for count, time in reversed(list(enumerate(times, 1))):
            seconds = self._seconds_to_step(time)
            if uniformisation.steps(self._rates, time) > _MOST_STEPS or seconds > count * self._seconds_to_square(time):
                continue
            if seconds < 0.05 or seconds < min(_PATIENCE, count * self._seconds_implicit):
                return time
        return 0.0

    def _attempts(self, time: float, goal: Goal) -> Iterator[Vector]:
        chosen = self._method if self._method in METHODS else None
        if chosen:
            yield from self._by_choice(chosen, time, goal)
            return
        horizon = self._stepping_horizon()
        if time <= horizon:
            yield from self._levels(uniformisation.solve, len(uniformisation.FLOORS), time, goal, 0.0, horizon)
        if self._seconds_to_square(time) < 0.5 or self._seconds_to_square(time) < self._seconds_implicit < np.inf:
            yield from self._levels(squaring.solve, 1, time, goal, time, time)
        later = min(time, np.nextafter(horizon, np.inf))
        if self._seconds_implicit < np.inf:
            yield from self._levels(
                implicit.solve, self._implicit_levels(self._seconds_implicit), time, goal, later, np.inf
            )
        if self._seconds_to_square(time) < _PATIENCE:
            yield from self._levels(squaring.solve, 1, time, goal, time, time)
        yield from self._settling(time, goal, _PATIENCE / 4)
        if self._seconds_to_step(time) < 3 * _PATIENCE:
            yield from self._levels(uniformisation.solve, len(uniformisation.FLOORS), time, goal, 0.0, time)
        if self._seconds_implicit == np.inf and (plan := self._plan(gth.MOST_WORK / 4)):
            levels = self._implicit_levels(implicit.multiplications(plan) * _A_SPARSE_PRODUCT)
            yield from self._levels(implicit.solve, levels, time, goal, later, np.inf)
        if goal.shortfall(self._known.get(time, Vector(self._initial, "", lost=np.inf))._replace(relative=0.0)) > 1:
            yield from self._by_choice(uniformisation.NAME, time, goal)

    def _implicit_levels(self, seconds: float) -> int:
        return int(np.clip(np.log2(3 * _PATIENCE / seconds), 2, implicit.LEVELS))

    def _by_choice(self, method: str, time: float, goal: Goal) -> Iterator[Vector]:
        if method == uniformisation.NAME:
            steps = uniformisation.steps(self._rates, time)
            if steps > _MOST_STEPS or self._seconds_to_step(time) > _PATIENCE:
                yield from self._settling(time, goal, _LONGEST / 10)
            if self._seconds_to_step(time) < _LONGEST and steps < 30 * _MOST_STEPS:
                near = max(t for t in self._expected if t <= 4 * time)
                yield from self._levels(uniformisation.solve, len(uniformisation.FLOORS), time, goal, 0.0, near)
        elif method == squaring.NAME and self._rates.size <= squaring.MAX_SIZE:
            yield from self._levels(squaring.solve, 1, time, goal, time, time)
        elif method == implicit.NAME and (plan := self._plan(gth.MOST_WORK)):
            levels = self._implicit_levels(0.01 + implicit.multiplications(plan) * _A_SPARSE_PRODUCT)
            yield from self._levels(implicit.solve, levels, time, goal, 0.0, np.inf)
        else:
            raise LimitError(f"the method `{method}` cannot hold {self._rates.size:,} markings. Drop --method.")

    def _levels(
        self, solver: Solver, levels: int, time: float, goal: Goal, low: float, high: float
    ) -> Iterator[Vector]:
        """Try a method with more and more effort. The other expected times from `low` to `high` come along."""
        for level in range(levels):
            if (solver, level) in self._tried.get(time, ()):
                continue
            if level and goal.shortfall(self._known[time]._replace(relative=0.0)) <= 0.5:
                return  # what is left is rounding
            wanted = (t for t in self._expected if t > 0 and low <= t <= high)
            times = sorted(
                t for t in wanted if t == time or t not in self._known or (level and goal.shortfall(self._known[t]) > 1)
            )
            machine.require_memory(
                24.0 * len(times) * self._rates.size, f"keeping the distribution at {len(times):,} times"
            )
            found = dict(zip(times, solver(self._rates, self._initial, times, self._accumulated, level), strict=True))
            for other, vector in found.items():
                self._tried.setdefault(other, set()).add((solver, level))
                if other != time:
                    self._known[other] = better(goal, self._known.get(other), vector)
            yield found[time]

    def _settling(self, time: float, goal: Goal, seconds: float) -> Iterator[Vector]:
        settling = self._settler = self._settler or Settling(
            self._rates, self._initial, self._accumulated, self._method
        )
        if 0 < settling.reached <= time:
            yield settling.extrapolate(time, goal)
        while (reached := settling.next_stop) <= time and self._seconds_to_step(reached) < seconds:
            if uniformisation.steps(self._rates, reached) > _MOST_STEPS:
                return
            settling.advance()
            yield settling.extrapolate(time, goal)
