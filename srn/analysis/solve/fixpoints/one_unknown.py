"""Solves x = g(x) for one unknown: walks until the residual changes its sign, and then closes in on that change.

The walk takes the way of plain iteration first, so it meets the solution that such an iteration would be drawn to. The
bracket is narrowed by secants, with bisection as a safeguard, in the manner of Dekker (1969) and Brent (1973). Since an
unknown may be of any size, a wide bracket is bisected in its logarithm, and 0 is tried apart.
"""

from __future__ import annotations

import math

import numpy as np

from srn.analysis.solve.fixpoints.search import BESIDE_ZERO, SMALL_RESIDUAL, Point, Root, Search
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

# All but the last of these constants are empirical. A distance or a residual is relative to the unknown.

# The slope of the residual, by which the error of the solution is divided, comes from a second point.
_CLEARLY = 10  # its residual must differ by this many times the noise, so the slope is right to about a tenth
_MOST_NOISE = 1e-9  # a larger error of g is taken to be much the same at both points
_NEAR_TO_STOP = 0.1  # the search goes on until there is such a point this near
_NEAR_FOR_ERROR = 1e-2  # if there is none this near to the solution, one more is tried,
_PROBE, _PROBE_FROM_ZERO = 1e-5, 1e-9  # at this distance, or at this value if the solution is 0

# The walk. Longer steps reach a far solution in fewer trials, and may pass over two near ones.
_WALK_STEPS = 100
_SECANT_GROWTH = 100  # the most that a secant may lengthen the step, on the way of plain iteration
_BLIND_GROWTH = 2  # of the step, where the secant points backwards,
_STEPS_TO_QUICKEN = 8  # and one more after each so many steps
_SHORTEST_STEP = 1e-9  # so that a step is not lost in rounding
_AT_ZERO = 1e-3  # a step that leaves less than this of the unknown is heading for 0,
_CREEPING, _STEPS_TO_CREEP = 0.9, 12  # and so is one that leaves less than this after so many steps
_LOST_RESIDUAL = 1e-11  # a residual this small that does not fall will pass for 0 by rounding a little further out

# The bracket.
_BRACKET_STEPS = 400  # about 64 bisections exhaust the doubles, and each may follow a few secants
_STEPS_TO_HALVE = 3  # secants must halve the width within so many steps, or the next is a bisection
_STEPS_AROUND_ZERO = 3  # after which a bracket that still holds 0 is cut there
_WIDE = 2  # the logarithm of the ratio of its ends, above which it is bisected in the logarithm
_PARTS = 9  # into which it is cut in search of a valid point
_CONTINUOUS = 1e-6  # a residual that has fallen to this share of the first one was no jump in g
_LEAST = 1e-320  # derived: stands for an end at 0, as about the least double that has a logarithm


class OneUnknown(Search):
    def run(self, first: Point) -> Root | None:
        for direction in (first.sign, -first.sign):
            if point := self._walk(first, direction):
                self._probe_slope(point)
                return Root(point, self._inverse(point))
        return None

    def _reference(self, point: Point) -> Point | None:
        """The nearest other point whose residual clearly differs, so that the two give a slope."""
        size = np.abs(point.x)
        blur = _CLEARLY * (np.minimum(point.error, _MOST_NOISE * size) + ROUNDOFF * size)
        clear = [other for other in self.points if abs(other.residual - point.residual) > blur]
        return min(clear, key=lambda other: float(abs(other.x - point.x)[0]), default=None)

    def _has_reference(self, point: Point, within: float) -> bool:
        other = self._reference(point)
        return other is not None and bool(abs(other.x - point.x) <= within * abs(point.x))

    def _probe_slope(self, point: Point) -> None:
        """Make sure of a point near the solution, unless that is exact and so needs no slope."""
        is_exact = not (point.residual.any() or point.error.any())
        if not (is_exact or self._has_reference(point, _NEAR_FOR_ERROR)):
            beside = point.x * (1 + _PROBE) if point.x.any() else _PROBE_FROM_ZERO
            next(self.backtrack(point, beside), None)

    def _inverse(self, point: Point) -> F64:
        """One over the slope of the residual, as a matrix. It is infinite while no slope is known."""
        other = self._reference(point)
        if other is None:
            return np.full((1, 1), np.inf)
        return ((other.x - point.x) / (other.residual - point.residual))[:, None]

    def _secant_step(self, point: Point) -> float:
        return -float(self._inverse(point)[0, 0] * point.residual[0])

    def _is_done(self, point: Point) -> bool:
        if not self.is_solved(point, self._inverse(point)):
            return False
        return point.sign == 0 or self._has_reference(point, _NEAR_TO_STOP)

    def _walk(self, point: Point, direction: float) -> Point | None:
        """Step in one direction until a solution is met or bracketed."""
        step = abs(float(point.residual[0]))
        for turn in range(_WALK_STEPS):
            if self._is_done(point):
                return point
            target = self._walk_target(point, direction, step, turn)
            if _heads_for_zero(float(point.x[0]), target, turn):
                target = self._target_near_zero(point, target)
            following = next(self.backtrack(point, target), None)
            if following is None or following.x == point.x:
                return None
            if _is_lost_in_rounding(point, following):
                return following if self._is_done(following) else None
            if following.sign == -point.sign:
                return self._close_in(point, following)
            step = abs(float(following.x[0]) - float(point.x[0]))
            point = following
        return None

    def _walk_target(self, point: Point, direction: float, step: float, turn: int) -> float:
        """Where to go next: to g(x) at first, then by the secant if that leads on, and otherwise by a longer step."""
        x = float(point.x[0])
        secant = self._secant_step(point)
        follows_iteration = direction == point.sign
        if turn == 0 and follows_iteration:
            return float(point.image[0])
        if turn > 0 and 0 < secant * direction < math.inf:
            longest = _SECANT_GROWTH * step if follows_iteration else math.inf
            return x + direction * min(abs(secant), longest)
        growth = _BLIND_GROWTH + turn // _STEPS_TO_QUICKEN
        return x + direction * max(growth * step, _SHORTEST_STEP * abs(x))

    def _target_near_zero(self, point: Point, target: float) -> float:
        """Where to go on the way to 0. If that is a solution, first see whether another lies before it."""
        zero = next((tried for tried in self.points if tried.x == 0), None) or self.at(0.0)
        if zero is None:
            return target
        if zero.sign != 0:
            passes_a_solution = zero.sign != point.sign and target * point.x[0] <= 0
            return 0.0 if passes_a_solution else target
        beside = self.at(math.copysign(BESIDE_ZERO, point.x[0]))
        if beside is not None and beside.sign == -point.sign:
            return float(beside.x[0])
        return 0.0

    def _close_in(self, a: Point, b: Point) -> Point | None:
        """The solution between two points whose residuals differ in sign, or None if g only jumps there."""
        first_residual = min(abs(a.residual), abs(b.residual))
        widths: list[float] = []
        for _ in range(_BRACKET_STEPS):
            best = min(a, b, key=lambda point: float(abs(point.residual[0])))
            if self._is_done(best):
                return best
            low, high = sorted((float(a.x[0]), float(b.x[0])))
            widths.append(_log_width(low, high))
            x = _safeguarded(float(best.x[0]) + self._secant_step(best), low, high, widths)
            if not low < x < high:  # the ends are neighbouring doubles
                allowed = max(_CONTINUOUS * first_residual, SMALL_RESIDUAL * abs(best.x), best.error)
                return best if abs(best.residual) <= allowed else None
            point = self.at(x) or self._any_valid(low, high)
            if point is None or point.sign == 0:
                return point
            if point.sign == a.sign:
                a = point
            else:
                b = point
        return None

    def _any_valid(self, low: float, high: float) -> Point | None:
        for part in range(1, _PARTS):
            if point := self.at(low + (high - low) * part / _PARTS):
                return point
        return None


def _heads_for_zero(x: float, target: float, turn: int) -> bool:
    """Whether to try 0 itself, which no number of steps would bring within a relative tolerance."""
    if x == 0:
        return False
    return target / x < (_CREEPING if turn > _STEPS_TO_CREEP else _AT_ZERO)


def _is_lost_in_rounding(point: Point, following: Point) -> bool:
    """Whether the residual has become small beside x without being halved, as that of x = x + 1 does."""
    residual = abs(following.residual)
    return bool(residual < _LOST_RESIDUAL * abs(following.x) and residual > abs(point.residual) / 2)


def _sizes(low: float, high: float) -> list[float]:
    """The absolute values of the ends of a bracket, the smaller first, and neither 0."""
    return sorted((max(abs(low), _LEAST), max(abs(high), _LEAST)))


def _log_width(low: float, high: float) -> float:
    if low < 0 < high:
        return math.inf
    small, large = _sizes(low, high)
    return math.log(large) - math.log(small)


def _safeguarded(secant: float, low: float, high: float, widths: list[float]) -> float:
    """The secant's point, unless 0 or a bisection is the better trial. `widths` ends with that of this bracket."""
    small, large = _sizes(low, high)
    width = widths[-1]
    if low < 0 < high and (len(widths) > _STEPS_AROUND_ZERO or abs(secant) < _AT_ZERO * small):
        return 0.0
    has_stalled = len(widths) > _STEPS_TO_HALVE and widths[-1 - _STEPS_TO_HALVE] / 2 < width < math.inf
    if low < secant < high and not has_stalled:
        return secant
    if _WIDE < width < math.inf:
        return math.copysign(math.sqrt(small) * math.sqrt(large), low + high)
    return (low + high) / 2
