"""Constrained minimisation over real intervals: a scan of the whole box, then a local method from its best point."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from srn.runtime import progress
from srn.runtime.native.kernel import F64

_SCAN = 32  # points for each dimension


class Verdict(NamedTuple):
    cost: float
    feasible: bool
    margins: Sequence[float]  # all positive where it is feasible


Evaluate = Callable[[tuple[float, ...]], Verdict | None]


def minimize(evaluate: Evaluate, box: Sequence[tuple[float, float]]) -> tuple[float, ...]:
    """The best feasible point that was tried, or else the one nearest to being feasible."""
    search = _Search(evaluate, box)
    search.scan()
    if search.tried:
        with np.errstate(all="ignore"):
            search.refine()
    return search.to_box(search.best() if search.tried else np.zeros(len(box)))


class _Search:
    """Works in the unit cube, on a logarithmic scale where an interval spans decades."""

    def __init__(self, evaluate: Evaluate, box: Sequence[tuple[float, float]]) -> None:
        self._evaluate, self._box = evaluate, box
        self.tried: dict[tuple[float, ...], Verdict] = {}
        self._scales = np.ones(1)

    def to_box(self, unit: F64) -> tuple[float, ...]:
        def scaled(u: float, low: float, high: float) -> float:
            inside = low * (high / low) ** u if 0 < 100 * low < high else low + u * (high - low)
            return low if u <= 0 else high if u >= 1 else min(max(inside, low), high)

        return tuple(scaled(u, *ends) for u, ends in zip(unit.tolist(), self._box, strict=True))

    def at(self, unit: Any) -> Verdict | None:
        key = tuple(np.clip(np.nan_to_num(np.atleast_1d(unit)), 0.0, 1.0).tolist())
        if key not in self.tried and (verdict := self._evaluate(self.to_box(np.array(key)))):
            self.tried[key] = verdict
            progress.report(f"Searching: {len(self.tried):,} points tried")
        return self.tried.get(key)

    def _margins(self, unit: Any) -> F64:
        verdict = self.at(unit)
        return np.clip(np.array(verdict.margins) / self._scales, -1e9, 1e9) if verdict else -np.ones(len(self._scales))

    def _shortfall(self, unit: Any) -> float:
        return -float(self._margins(unit).min(initial=math.inf))

    def _is_feasible(self, unit: Any) -> bool:
        verdict = self.at(unit)
        return bool(verdict and verdict.feasible)

    def best(self) -> F64:
        feasible = {unit: verdict.cost for unit, verdict in self.tried.items() if verdict.feasible}
        return np.array(min(feasible, key=feasible.__getitem__) if feasible else min(self.tried, key=self._shortfall))

    def scan(self) -> None:
        size = len(self._box)
        if size == 1:
            units: Any = np.linspace(0, 1, _SCAN + 1)
        else:
            from scipy.stats import qmc

            units = [*qmc.Halton(size, scramble=False).random(_SCAN * size), np.ones(size)]
        verdicts = [verdict for verdict in map(self.at, units) if verdict]
        margins = np.nan_to_num(np.abs([verdict.margins for verdict in verdicts]), posinf=1.0)
        self._scales = np.median(margins, axis=0) + 1e-300 if verdicts else self._scales

    def refine(self) -> None:
        if not self._is_feasible(self.best()):  # the scan may have stepped over a narrow feasible part
            self._descend(self._shortfall, self.best(), constrained=False)
        if not self._is_feasible(start := self.best()):
            return
        costs = [verdict.cost for verdict in self.tried.values() if math.isfinite(verdict.cost)] or [0.0]
        least, spread = min(costs), float(np.median(costs) - min(costs)) or 1.0

        def cost(unit: Any) -> float:
            verdict = self.at(unit)
            return float(np.clip((verdict.cost - least) / spread, -1e100, 1e100)) if verdict else 1e6

        self._descend(cost, start, constrained=True)

    def _descend(self, function: Callable[[Any], float], start: F64, constrained: bool) -> None:
        from scipy import optimize

        if len(start) == 1:
            ends = [np.clip(start + side / _SCAN, 0.0, 1.0) for side in (-1, 1)]
            low, high = (float((self._last_feasible(start, end) if constrained else end)[0]) for end in ends)
            optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-11})
            return
        limits = [{"type": "ineq", "fun": self._margins}] if constrained and len(self._scales) else []
        options = {"ftol": 1e-14, "maxiter": 200}
        found = optimize.minimize(
            function,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * len(start),
            constraints=limits,
            options=options,
        )
        if constrained:
            self._last_feasible(start, found.x)

    def _last_feasible(self, inside: F64, outside: F64) -> F64:
        """The point nearest to `outside` on the way there that is feasible beyond doubt."""
        if self._is_feasible(outside):
            return outside
        for _ in range(40):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._is_feasible(middle) else (inside, middle)
        return inside
