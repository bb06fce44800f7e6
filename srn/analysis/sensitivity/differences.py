"""Derivatives from solving again nearby, for nets whose delays give no Markov chain to differentiate.

The measure is solved at three equal steps on each side, and the polynomial through those values is differentiated. If
the net is invalid on one side, the other serves alone. The error is what the outermost points change, plus the errors
of the values over the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from srn.analysis.sensitivity.duals import UNDEFINED, BothRuns
from srn.analysis.sensitivity.seeds import ROUGH, STRUCTURAL
from srn.results.records import Result
from srn.results.values import Estimate, Point

Side = tuple[int, ...]  # the offsets of the points on one side, in steps
_SIDES = (-1, -2, -3), (1, 2, 3)

# Derived: the absolute weights of the values add up to 1.83 in the central formula, and to 6.67 in a one-sided one.
_CENTRAL_NOISE, _ONE_SIDED_NOISE = 2, 7

# These are empirical.
_STEP = 5e-4  # relative. It trades the curvature of the measure against the errors of its values.
_SIZE_OF_ZERO = 1e-3  # stands for the size of a parameter that is 0
_BEND = 1e-2  # the relative difference between the slopes on the two sides that is taken for a bend,
_BEND_NOISE = 8  # if it is beyond this many times the central noise, which covers two one-sided formulas,
_BEND_FLOOR = 1e-9  # and beyond this share of the measure in one step


class NoDerivative(Exception):
    """Its message is the reason."""


def slopes(base: Result, value: float, solve: Callable[[float], Point]) -> dict[str, BothRuns]:
    """The derivative of each measure by a parameter, which has this value in `base`, and any other in `solve`."""
    step = _STEP * (abs(value) or _SIZE_OF_ZERO)
    points = {k: solve(value + k * step) for k in sorted(k for side in _SIDES for k in side)}
    if any(not point.failure and point.states != base.states for point in points.values()):
        raise NoDerivative(STRUCTURAL)
    sides = [side for side in _SIDES if not any(points[k].failure for k in side)]
    if not sides:
        raise NoDerivative(ROUGH)
    solved = {k: list(points[k].measures.values()) for side in sides for k in side}
    found = {}
    for position, (name, own) in enumerate(base.items()):  # by position, since a label may hold the parameter
        if any(len(measures) != len(base) for measures in solved.values()):
            raise NoDerivative(ROUGH)
        found[name] = _derivative(own, {k: measures[position] for k, measures in solved.items()}, sides, step)
    return found


def _derivative(own: Estimate, near: Mapping[int, Estimate], sides: Sequence[Side], step: float) -> BothRuns:
    """The slope of one measure. In place of an error-estimate run stands the slope moved by half of its error."""
    rise = {k: (each.value - own.value) / step for k, each in near.items()}
    if not all(map(math.isfinite, rise.values())):
        return UNDEFINED
    weight = _CENTRAL_NOISE if len(sides) == 2 else _ONE_SIDED_NOISE
    noise = max(own.error, *(each.error for each in near.values())) / step * weight
    one_sided = [_slope(rise, side) for side in sides]
    allowed = _BEND * np.abs(one_sided).max() + _BEND_NOISE * noise + _BEND_FLOOR * abs(own.value) / step
    if np.ptp(one_sided) > allowed:
        raise NoDerivative(ROUGH)
    offsets = sorted(near, key=abs)
    best = _slope(rise, offsets)
    truncation = abs(best - _slope(rise, offsets[: -len(sides)]))
    return BothRuns(best, best + (truncation + noise) / 2)


def _slope(rise: Mapping[int, float], offsets: Sequence[int]) -> float:
    """The slope at 0 of the polynomial through the origin and these points, in the form of Lagrange."""
    return sum(rise[k] / k * math.prod(j / (j - k) for j in offsets if j != k) for k in offsets)
