"""Solves a chain at the times that are asked for, by making the planned attempts until the tolerance is met."""

from __future__ import annotations

import math

from srn.markov.rates import RateMatrix
from srn.markov.transient.method import Method, Problem, Tier
from srn.markov.transient.planner import Attempt, Planner
from srn.markov.vectors import Tolerance, Vector, better
from srn.runtime import machine
from srn.runtime.native.kernel import F64

_BYTES_AN_ENTRY = 24.0  # three doubles for each state and time: a value, its error and a working copy


class Transient:
    """The probabilities of a chain at finite times or, if `accumulated`, their integrals from 0.

    `expected` holds times that will be asked for. A method that passes them on its way solves them too, and the best
    vector for each time is kept.
    """

    def __init__(
        self, rates: RateMatrix, initial: F64, method: str | None, accumulated: bool, expected: set[float]
    ) -> None:
        self._problem = Problem(rates, initial, accumulated, method)
        self._planner = Planner(self._problem)
        self._expected = expected
        self._known: dict[float, Vector] = {}
        self._tried: set[tuple[float, type[Method], int]] = set()  # time, method and level

    def solve(self, time: float, tolerance: Tolerance) -> Vector:
        """The best vector that was found, which misses the tolerance if every attempt has."""
        if time == 0 or not self._problem.rates.arcs:
            return Vector(self._standing_still(time), "exact")
        self._expected.add(time)
        attempts = self._planner.plan(time, self._expected)
        while self._misses(time, tolerance) and (attempt := next(attempts, None)):
            self._make(attempt, time, tolerance)
            if attempt.tier is Tier.DEAR and tolerance.is_met_but_for_rounding(self._best(time)):
                break
        return self._best(time)

    def _standing_still(self, time: float) -> F64:
        """The solution if the chain never moves."""
        return self._problem.initial * (time if self._problem.accumulated else 1.0)

    def _best(self, time: float) -> Vector:
        if time in self._known:
            return self._known[time]
        return Vector(self._standing_still(time), "none", lost=math.inf)

    def _misses(self, time: float, tolerance: Tolerance) -> bool:
        return tolerance.error_over_tolerance(self._best(time)) > 1

    def _make(self, attempt: Attempt, time: float, tolerance: Tolerance) -> None:
        """Runs the levels in turn. If only rounding is in the way, no dear method and no higher level is tried."""
        fixed_levels = not attempt.method.follows_tolerance
        for level in attempt.levels:
            is_costly = attempt.tier is Tier.DEAR or (fixed_levels and level > 0)
            if is_costly and tolerance.is_met_but_for_rounding(self._best(time)):
                return
            if fixed_levels and (time, attempt.method, level) in self._tried:
                continue
            times = sorted({time, *self._along(attempt, level, tolerance)})
            has_given_up = self._run(attempt.method, times, level, tolerance)[times.index(time)].lost == math.inf
            if not self._misses(time, tolerance) or (fixed_levels and has_given_up):
                return

    def _along(self, attempt: Attempt, level: int, tolerance: Tolerance) -> list[float]:
        """The expected times in the attempt's range that have no vector or, above level 0, too poor a one."""
        method = self._planner.method(attempt.method)
        passed = (time for time in self._expected if attempt.after < time <= attempt.until and method.applies(time))
        return [time for time in passed if time not in self._known or (level > 0 and self._misses(time, tolerance))]

    def _run(self, kind: type[Method], times: list[float], level: int, tolerance: Tolerance) -> list[Vector]:
        needed = _BYTES_AN_ENTRY * len(times) * self._problem.rates.size
        machine.require_memory(needed, f"keeping {len(times):,} distributions")
        vectors = self._planner.method(kind).solve(times, level, tolerance)
        for time, vector in zip(times, vectors, strict=True):
            self._tried.add((time, kind, level))
            self._known[time] = better(tolerance, self._known.get(time), vector)
        return vectors
