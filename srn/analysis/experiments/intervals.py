"""Minimises a function under constraints over a box of real intervals. It knows nothing of nets.

A scan of the whole box picks the most promising valley, and a local method then descends in it. Every point that was
tried is remembered, and the answer is the best of them. So it is feasible if any of them was, whatever the local method
returns. Nothing proves it to be the global minimum: the scan may step over a narrow valley.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from srn.runtime import progress
from srn.runtime.native.kernel import F64

# These are empirical. Each trades the number of points, which cost a solve each, against how well the minimum is found.
_SCAN = 32  # points of the scan for each dimension
_BRENT_TOLERANCE = 1e-11  # as a share of the interval
_SLSQP_TOLERANCE = 1e-14  # as a share of the spread of the costs
_SLSQP_ITERATIONS = 200
_BISECTIONS = 40  # they find the edge of the feasible part to 1e-12 of the way
_WIDE = 100  # a positive interval is searched on a logarithmic scale if its ends differ by more than this factor

# The local methods need finite numbers. These stand in for others, on scales where a typical cost or margin is 1.
_LARGEST_COST = 1e100
_LARGEST_MARGIN = 1e9
_COST_OF_FAILURE = 1e6
_LEAST_SCALE = 1e-300  # a margin that is 0 at most points is divided by this


class Verdict(NamedTuple):
    """What a point costs, and whether it meets the constraints."""

    cost: float
    feasible: bool
    margins: Sequence[float]  # how far it is from breaking each constraint: all are positive where it is feasible


Evaluate = Callable[[tuple[float, ...]], Verdict | None]  # None where the function cannot be computed


def minimize(evaluate: Evaluate, box: Sequence[tuple[float, float]]) -> tuple[float, ...]:
    """The best feasible point that was tried, or else the one nearest to being feasible.

    If every point of the scan fails, it is the lowest corner. In each case `evaluate` has been called with it.
    """
    search = _Search(evaluate, box)
    search.scan()
    if not search.tried:
        return search.to_box(np.zeros(len(box)))
    with np.errstate(all="ignore"):
        search.refine()
    return search.to_box(search.best())


def _between(share: float, low: float, high: float) -> float:
    """The number at this share of the way from `low` to `high`. The ends are met exactly, and never passed."""
    if share <= 0:
        return low
    if share >= 1:
        return high
    inside = low * (high / low) ** share if 0 < _WIDE * low < high else low + share * (high - low)
    return min(max(inside, low), high)


class _Search:
    """The state of one search. It works in the unit cube, so that one tolerance suits intervals of any size."""

    def __init__(self, evaluate: Evaluate, box: Sequence[tuple[float, float]]) -> None:
        self._evaluate = evaluate
        self._box = box
        self._scales = np.ones(1)  # the typical size of each margin, which the scan finds
        self.tried: dict[tuple[float, ...], Verdict] = {}

    def to_box(self, unit: F64) -> tuple[float, ...]:
        return tuple(_between(share, *ends) for share, ends in zip(unit.tolist(), self._box, strict=True))

    def scan(self) -> None:
        """Try even steps along one interval, or in a box the far corner and the sequence of Halton (1960)."""
        size = len(self._box)
        if size == 1:
            units: Any = np.linspace(0, 1, _SCAN + 1)
        else:
            from scipy.stats import qmc

            units = [*qmc.Halton(size, scramble=False).random(_SCAN * size), np.ones(size)]
        if verdicts := [verdict for verdict in map(self._verdict, units) if verdict]:
            margins = np.nan_to_num(np.abs([verdict.margins for verdict in verdicts]), posinf=1.0)
            self._scales = np.median(margins, axis=0) + _LEAST_SCALE

    def refine(self) -> None:
        """Descend from the best point of the scan: to the feasible part if need be, and then within it."""
        if not self._is_feasible(self.best()):  # the scan may have stepped over a narrow feasible part
            self._descend(self._violation, self.best(), constrained=False)
        if not self._is_feasible(start := self.best()):
            return
        costs = [verdict.cost for verdict in self.tried.values() if math.isfinite(verdict.cost)] or [0.0]
        least = min(costs)
        spread = float(np.median(costs) - least) or 1.0

        def scaled_cost(unit: Any) -> float:
            verdict = self._verdict(unit)
            if verdict is None:
                return _COST_OF_FAILURE
            return float(np.clip((verdict.cost - least) / spread, -_LARGEST_COST, _LARGEST_COST))

        self._descend(scaled_cost, start, constrained=True)

    def best(self) -> F64:
        """The cheapest feasible point so far, or else the one with the least violation."""
        if feasible := {unit: verdict.cost for unit, verdict in self.tried.items() if verdict.feasible}:
            return np.array(min(feasible, key=feasible.__getitem__))
        return np.array(min(self.tried, key=self._violation))

    def _verdict(self, unit: Any) -> Verdict | None:
        """The verdict at the nearest point of the cube. scipy may ask with a scalar, with NaN or outside the bounds."""
        key = tuple(np.clip(np.nan_to_num(np.atleast_1d(unit)), 0.0, 1.0).tolist())
        if key not in self.tried and (verdict := self._evaluate(self.to_box(np.array(key)))):
            self.tried[key] = verdict
            progress.report(f"Searching: {len(self.tried):,} points tried")
        return self.tried.get(key)

    def _is_feasible(self, unit: Any) -> bool:
        verdict = self._verdict(unit)
        return verdict is not None and verdict.feasible

    def _margins(self, unit: Any) -> F64:
        """The margins over their typical sizes. A point that fails counts as breaking every constraint."""
        verdict = self._verdict(unit)
        if verdict is None:
            return -np.ones(len(self._scales))
        scaled: F64 = np.array(verdict.margins) / self._scales
        return np.clip(scaled, -_LARGEST_MARGIN, _LARGEST_MARGIN)

    def _violation(self, unit: Any) -> float:
        """By how much the point breaks its worst constraint. It is negative if it meets them all."""
        return -float(self._margins(unit).min(initial=math.inf))

    def _descend(self, function: Callable[[Any], float], start: F64, constrained: bool) -> None:
        """Run a local method, for the sake of the points that it adds to `tried`."""
        if len(start) == 1:
            self._descend_in_interval(function, start, constrained)
        else:
            self._descend_in_box(function, start, constrained)

    def _descend_in_interval(self, function: Callable[[Any], float], start: F64, constrained: bool) -> None:
        """The method of Brent (1973), within one step of the scan on each side of `start`."""
        from scipy import optimize

        ends = [np.clip(start + side / _SCAN, 0.0, 1.0) for side in (-1, 1)]
        if constrained:
            ends = [self._last_feasible(start, end) for end in ends]
        low, high = (float(end[0]) for end in ends)
        optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": _BRENT_TOLERANCE})

    def _descend_in_box(self, function: Callable[[Any], float], start: F64, constrained: bool) -> None:
        """Sequential quadratic programming (SLSQP; Kraft, 1988), with gradients by central differences."""
        from scipy import optimize

        found = optimize.minimize(
            function,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * len(start),
            constraints=[{"type": "ineq", "fun": self._margins}] if constrained and len(self._scales) else [],
            options={"ftol": _SLSQP_TOLERANCE, "maxiter": _SLSQP_ITERATIONS},
        )
        if constrained:  # the method may end just outside a constraint
            self._last_feasible(start, found.x)

    def _last_feasible(self, inside: F64, outside: F64) -> F64:
        """`outside` if it is feasible, and else a feasible point at an edge on the way there, found by bisection."""
        if self._is_feasible(outside):
            return outside
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if self._is_feasible(middle):
                inside = middle
            else:
                outside = middle
        return inside
