"""Probabilities at given times, or their integrals: the methods, and the order in which they are tried."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from srn.errors import LimitError
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.transient import implicit, squaring, uniformisation
from srn.markov.transient.costs import PATIENCE, Costs
from srn.markov.transient.detection import SteadyStateDetection
from srn.markov.vectors import Tolerance, Vector, better
from srn.runtime import machine
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

_LONGEST, _VERY_MANY_STEPS = 600.0, 9e6  # for uniformisation as the last resort

Solver = Callable[[RateMatrix, F64, Sequence[float], bool, int], list[Vector]]


class Transient:
    """`expected` are times that will be asked for. They are solved together with the first that is."""

    def __init__(
        self, rates: RateMatrix, initial: F64, method: str | None, accumulated: bool, expected: set[float]
    ) -> None:
        self._rates, self._initial, self._accumulated = rates, initial, accumulated
        self._method, self._expected, self._costs = method, expected, Costs(rates)
        self._known: dict[float, Vector] = {}
        self._tried: set[tuple[float, Solver, int]] = set()

    def solve(self, time: float, tolerance: Tolerance) -> Vector:
        if time == 0 or not self._rates.arcs:
            return Vector(self._initial * (time if self._accumulated else 1.0), "exact")
        self._expected.add(time)
        attempts = self._attempts(time, tolerance)
        while tolerance.error_over_tolerance(self._best(time)) > 1 and (found := next(attempts, None)):
            self._known[time] = better(tolerance, self._known.get(time), found)
        return self._best(time)

    def _best(self, time: float) -> Vector:
        return self._known.get(time) or Vector(
            self._initial * (time if self._accumulated else 1), "none", lost=math.inf
        )

    def _attempts(self, time: float, tolerance: Tolerance) -> Iterator[Vector]:
        if self._method == uniformisation.NAME:
            return self._step_at_length(time, tolerance)
        if self._method == squaring.NAME and self._costs.to_square(time) < math.inf:
            return self._square(time, tolerance)
        if self._method == implicit.NAME and (seconds := self._costs.implicit(gth.MOST_WORK)) < math.inf:
            return self._implicit(time, tolerance, seconds, 0.0)
        if self._method in (squaring.NAME, implicit.NAME):
            raise LimitError(f"the method `{self._method}` cannot hold {self._rates.size:,} markings. Drop --method.")
        return self._ladder(time, tolerance)

    def _ladder(self, time: float, tolerance: Tolerance) -> Iterator[Vector]:
        """From the cheapest method to the dearest. The dear ones are not tried against rounding."""
        costs = self._costs
        horizon, to_square = costs.stepping_horizon(self._expected), costs.to_square(time)
        if time <= horizon:
            yield from self._step(time, tolerance, horizon)
        if to_square < 0.5 or to_square < costs.cheap_implicit < math.inf:
            yield from self._square(time, tolerance)
        if costs.cheap_implicit < math.inf:
            yield from self._implicit(time, tolerance, costs.cheap_implicit, horizon)
        if to_square < PATIENCE:
            yield from self._square(time, tolerance)
        for attempts in self._dear_methods(time, tolerance, horizon):
            while not tolerance.is_met_but_for_rounding(self._best(time)) and (found := next(attempts, None)):
                yield found
            if tolerance.is_met_but_for_rounding(self._best(time)):
                return

    def _dear_methods(self, time: float, tolerance: Tolerance, horizon: float) -> Iterator[Iterator[Vector]]:
        yield self._settle(time, tolerance, PATIENCE / 4)
        if self._costs.to_step(time, _VERY_MANY_STEPS) < 3 * PATIENCE:
            yield self._step(time, tolerance, time)
        if self._costs.cheap_implicit == math.inf and (seconds := self._costs.implicit(gth.MOST_WORK / 4)) < math.inf:
            yield self._implicit(time, tolerance, seconds, horizon)
        yield self._step_at_length(time, tolerance)

    def _step(self, time: float, tolerance: Tolerance, horizon: float) -> Iterator[Vector]:
        return self._levels(uniformisation.solve, len(uniformisation.FLOORS), time, tolerance, lambda t: t <= horizon)

    def _step_at_length(self, time: float, tolerance: Tolerance) -> Iterator[Vector]:
        if self._costs.to_step(time) > PATIENCE:
            yield from self._settle(time, tolerance, _LONGEST / 10)
        if self._costs.to_step(time, _VERY_MANY_STEPS) < _LONGEST:
            yield from self._step(time, tolerance, 4 * time)

    def _square(self, time: float, tolerance: Tolerance) -> Iterator[Vector]:
        return self._levels(squaring.solve, 1, time, tolerance, None)

    def _implicit(self, time: float, tolerance: Tolerance, seconds: float, after: float) -> Iterator[Vector]:
        levels = int(min(max(math.log2(3 * PATIENCE / seconds), 2), implicit.LEVELS))
        if implicit.applies(self._rates, time):
            yield from self._levels(
                implicit.solve, levels, time, tolerance, lambda t: t > after and implicit.applies(self._rates, t)
            )

    def _levels(
        self,
        solver: Solver,
        levels: int,
        time: float,
        tolerance: Tolerance,
        comes_along: Callable[[float], bool] | None,
    ) -> Iterator[Vector]:
        """Try a method with more and more effort, on this time and on other expected ones."""
        for level in range(levels):
            if level and tolerance.is_met_but_for_rounding(self._best(time)):
                return
            if (time, solver, level) in self._tried:
                continue
            others = (t for t in self._expected if t > 0 and comes_along(t)) if comes_along else ()
            unsolved = (
                t
                for t in others
                if t not in self._known or (level and tolerance.error_over_tolerance(self._known[t]) > 1)
            )
            times = sorted({time, *unsolved})
            machine.require_memory(24.0 * len(times) * self._rates.size, f"keeping {len(times):,} distributions")
            found = solver(self._rates, self._initial, times, self._accumulated, level)
            for other, vector in zip(times, found, strict=True):
                self._tried.add((other, solver, level))
                self._known[other] = better(tolerance, self._known.get(other), vector)
            yield self._known[time]

    @cached_property
    def _settling(self) -> SteadyStateDetection:
        return SteadyStateDetection(self._rates, self._initial, self._accumulated, self._method)

    def _settle(self, time: float, tolerance: Tolerance, seconds: float) -> Iterator[Vector]:
        settling = self._settling
        if 0 < settling.reached <= time:
            yield settling.extrapolate(time, tolerance)
        while settling.next_stop <= time and self._costs.to_step(settling.next_stop) < seconds:
            settling.advance()
            yield settling.extrapolate(time, tolerance)
