"""Derivatives from solving again nearby, for nets whose delays give no Markov chain to differentiate."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.analysis.sensitivity.differentiation import ROUGH, STRUCTURAL
from srn.results.records import Result
from srn.results.values import Point

_STEP = 5e-4  # relative


def slopes(base: Result, value: float, solve: Callable[[float], Point]) -> dict[str, complex] | str:
    """For each measure, two estimates as one complex number (see `duals`). Or the reason why there is no derivative."""
    step = _STEP * (abs(value) or 1e-3)
    points = {k: solve(value + k * step) for k in (-3, -2, -1, 1, 2, 3)}
    if any(not point.failure and point.states != base.states for point in points.values()):
        return STRUCTURAL
    sides = [side for side in ([-1, -2, -3], [1, 2, 3]) if not any(points[k].failure for k in side)]
    if not sides:
        return ROUGH
    offsets, found = sorted((k for side in sides for k in side), key=abs), {}
    for position, (name, own) in enumerate(base.items()):
        if any(len(points[k].measures) != len(base) for k in offsets):
            return ROUGH
        near = {k: list(points[k].measures.values())[position] for k in offsets}  # a label may hold the parameter
        rise = {k: (each.value - own.value) / step for k, each in near.items()}
        if not all(map(math.isfinite, rise.values())):
            found[name] = complex(math.nan)
            continue
        noise = max(own.error, *(each.error for each in near.values())) / step * (2 if sides[1:] else 7)
        one_sided = [_slope(rise, side) for side in sides]
        if np.ptp(one_sided) > 1e-2 * np.abs(one_sided).max() + 8 * noise + 1e-9 * abs(own.value) / step:
            return ROUGH
        best = _slope(rise, offsets)
        found[name] = complex(best, best + (abs(best - _slope(rise, offsets[: -len(sides)])) + noise) / 2)
    return found


def _slope(rise: dict[int, float], offsets: list[int]) -> float:
    """At 0, of the polynomial through 0 and these points."""
    return sum(rise[k] / k * math.prod(j / (j - k) for j in offsets if j != k) for k in offsets)
