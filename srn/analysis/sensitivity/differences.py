"""Derivatives from solving again nearby, where there is no Markov chain or no adjoint of it.

The measure is solved at three equal steps on each side, and the polynomial through those values is differentiated. If
the net is invalid on one side, the other serves alone. The error is what the outermost points change, plus the errors
of the values over the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.sensitivity.duals import UNDEFINED, BothRuns
from srn.analysis.sensitivity.seeds import ROUGH, STRUCTURAL, TOO_LARGE
from srn.errors import LimitError
from srn.results.records import Result
from srn.results.values import Estimate, Point

Side = tuple[int, ...]  # the offsets of the points on one side, in steps
_SIDES = (-1, -2, -3), (1, 2, 3)

# Derived: the absolute weights of the values add up to 1.83 in the central formula, and to 6.67 in a one-sided one.
_CENTRAL_NOISE, _ONE_SIDED_NOISE = 2, 7

# These are empirical.
_STEP = 5e-4  # relative. It trades the curvature of the measure against the errors of its values.
_ADAPTIVE_STEPS = tuple(4e-3 / 7.3**k for k in range(7))  # in no simple ratio, lest two fit the period of a clock
_SIZE_OF_ZERO = 1e-3  # stands for the size of a parameter that is 0
_BEND = 1e-2  # the relative difference between the slopes on the two sides that is taken for a bend,
_BEND_NOISE = 8  # if it is beyond this many times the central noise, which covers two one-sided formulas,
_BEND_FLOOR = 1e-9  # and beyond this share of the measure in one step

# A net with more markings than this is not explored whole for the sake of the adjoint equations, if it was solved in
# independent pieces. Empirical: differences are three or four digits less accurate, and far quicker.
_MOST_MARKINGS = 300_000


class NoDerivative(Exception):
    """Its message is the reason."""


class _Slope(NamedTuple):
    value: float
    truncation: float
    noise: float

    @property
    def error(self) -> float:
        return self.truncation + self.noise

    def as_runs(self) -> BothRuns:
        """In place of an error-estimate run stands the slope moved by half of its error."""
        return BothRuns(self.value, self.value + self.error / 2) if math.isfinite(self.error) else UNDEFINED


_UNKNOWN = _Slope(math.nan, math.inf, math.inf)


def suit(reduction: Mapping[str, Any] | None, counts: Mapping[str, int]) -> bool:
    """Whether a net with these markings was solved in independent pieces, and is too large to have one chain."""
    return reduction is not None and "independence" in reduction["by"] and sum(counts.values()) > _MOST_MARKINGS


def slopes(base: Result, value: float, solve: Callable[[float], Point]) -> dict[str, BothRuns]:
    """The derivative of each measure by a parameter, which has this value in `base`, and any other in `solve`."""
    found = _slopes(base, value, solve, _STEP)
    if None in found.values():
        raise NoDerivative(ROUGH)
    return {name: slope.as_runs() for name, slope in found.items() if slope}


def adaptive_slopes(
    base: Result, value: float, solve: Callable[[float], Point], names: Collection[str]
) -> dict[str, BothRuns]:
    """The same for the measures of these names, which may swing quickly with the parameter, as with a clock's rate.

    The step shrinks until the errors of the values outweigh the curvature, and two steps in a row agree.
    """
    found = dict.fromkeys(names, _UNKNOWN)
    earlier: dict[str, _Slope | None] = dict.fromkeys(names)  # of the measures that are not settled
    for step in _ADAPTIVE_STEPS:
        latest = _slopes(base, value, solve, step)
        for name, coarse in list(earlier.items()):
            fine = earlier[name] = latest[name]
            if coarse and fine and abs(coarse.value - fine.value) <= coarse.error + fine.error:
                found[name] = min(coarse, fine, key=lambda slope: slope.error)
                if fine.truncation <= fine.noise:
                    del earlier[name]
            else:
                found[name] = _UNKNOWN
        if not earlier:
            break
    return {name: slope.as_runs() for name, slope in found.items()}


def _slopes(base: Result, value: float, solve: Callable[[float], Point], share: float) -> dict[str, _Slope | None]:
    """The slopes over steps of this share of the value. None stands for a bend."""
    step = share * (abs(value) or _SIZE_OF_ZERO)
    points = {k: solve(value + k * step) for k in sorted(k for side in _SIDES for k in side)}
    is_truncated = base.reduction and "truncation" in base.reduction["by"]  # then rates alone change what is kept
    if not is_truncated and any(not point.failure and point.states != base.states for point in points.values()):
        raise NoDerivative(STRUCTURAL)
    sides = [side for side in _SIDES if not any(points[k].failure for k in side)]
    if not sides:
        is_too_large = base.reduction and all(isinstance(point.failure, LimitError) for point in points.values())
        raise NoDerivative(TOO_LARGE if is_too_large else ROUGH)
    solved = {k: list(points[k].measures.values()) for side in sides for k in side}
    found = {}
    for position, (name, own) in enumerate(base.items()):  # by position, since a label may hold the parameter
        if any(len(measures) != len(base) for measures in solved.values()):
            raise NoDerivative(ROUGH)
        found[name] = _derivative(own, {k: measures[position] for k, measures in solved.items()}, sides, step)
    return found


def _derivative(own: Estimate, near: Mapping[int, Estimate], sides: Sequence[Side], step: float) -> _Slope | None:
    rise = {k: (each.value - own.value) / step for k, each in near.items()}
    if not all(map(math.isfinite, rise.values())):
        return _UNKNOWN
    weight = _CENTRAL_NOISE if len(sides) == 2 else _ONE_SIDED_NOISE
    noise = max(own.error, *(each.error for each in near.values())) / step * weight
    one_sided = [_slope(rise, side) for side in sides]
    allowed = _BEND * np.abs(one_sided).max() + _BEND_NOISE * noise + _BEND_FLOOR * abs(own.value) / step
    if np.ptp(one_sided) > allowed:
        return None
    offsets = sorted(near, key=abs)
    best = _slope(rise, offsets)
    truncation = abs(best - _slope(rise, offsets[: -len(sides)]))
    return _Slope(best, truncation, noise)


def _slope(rise: Mapping[int, float], offsets: Sequence[int]) -> float:
    """The slope at 0 of the polynomial through the origin and these points, in the form of Lagrange."""
    return sum(rise[k] / k * math.prod(j / (j - k) for j in offsets if j != k) for k in offsets)
