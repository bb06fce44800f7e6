"""Solves x = g(x), where g is costly, known only to within an error, and undefined for some x.

Of several solutions, the one is preferred that a damped plain iteration would reach from the start.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from srn.errors import ModelError
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64

Equations = Callable[[F64, bool], tuple[F64, F64]]  # g and its error; on request, all of the error, which costs more

_TINY = 1e-150  # stands for "just beside 0"


class NoSolution(Exception):
    def __init__(self, last: list[tuple[F64, F64]], invalid: ModelError | None) -> None:
        self.last, self.invalid = last, invalid


class _Point(NamedTuple):
    x: F64
    image: F64
    noise: F64

    @property
    def residual(self) -> F64:
        return self.image - self.x

    @property
    def sign(self) -> float:
        return float(np.sign(self.residual[0]))


def solve(equations: Equations, start: F64, tolerance: float) -> tuple[F64, F64]:
    """The solution and its error, which aims at `tolerance` relative to each unknown."""
    search = (_OneUnknown if len(start) == 1 else _Several)(equations, max(tolerance, 4 * ROUNDOFF))
    with np.errstate(all="ignore"):
        if found := search.run(search.first_valid(start)):
            point, inverse = found
            doubt = np.abs(point.residual) + equations(point.x, True)[1]
            spread = np.where(doubt > 0, np.abs(inverse), 0.0)
            if np.diag(spread).max() < 1e-3 / ROUNDOFF:  # or else x = g(x) only by rounding, as x = x + 1 at 1e17
                return point.x, 3 * spread @ doubt
    raise NoSolution([(point.x, point.image) for point in search.points[-4:]], search.invalid)


class _Search:
    def __init__(self, equations: Equations, tolerance: float) -> None:
        self.equations, self.tolerance = equations, tolerance
        self.points: list[_Point] = []
        self.invalid: ModelError | None = None

    def run(self, first: _Point) -> tuple[_Point, F64] | None:
        """A solution, and the inverse of the Jacobian of its residual."""
        raise NotImplementedError

    def at(self, x: F64 | float) -> _Point | None:
        x = np.atleast_1d(x) + 0.0
        if not np.isfinite(x).all():
            return None
        progress.report(f"Solving the fixpoint: trial {len(self.points) + 1}")
        try:
            point = _Point(x, *self.equations(x, False))
        except ModelError as error:
            self.invalid = self.invalid or error
            return None
        if not np.isfinite(point.image).all():
            return None
        self.points.append(point)
        return point

    def first_valid(self, start: F64) -> _Point:
        for x in (start, start / 2, start * 2, start + 1e-3, start / 100, start + 0.5, start + 2, start * 100):
            if point := self.at(x):
                return point
        raise self.invalid or NoSolution([(start, np.full(len(start), np.inf))], None)

    def towards(self, origin: _Point, x: F64 | float) -> Iterator[_Point]:
        """The valid ones among x and points ever nearer to the origin. A step across 0 tries 0 on the way back."""
        x = np.atleast_1d(x)
        for attempt in range(40):
            if point := self.at(x):
                yield point
            crossed = x * origin.x < 0
            x = np.where(crossed, 0.0, x) if crossed.any() else origin.x + (x - origin.x) / (2 if attempt < 8 else 8)
            if (x == origin.x).all():
                return

    def is_solved(self, point: _Point, inverse: F64) -> bool:
        if not point.residual.any():
            return True
        residual, size = np.abs(point.residual), np.abs(point.x)
        distance = np.abs(inverse) @ residual
        in_the_noise = residual <= np.minimum(point.noise / 8, 1e-10 * size) + 2 * ROUNDOFF * size
        near = (distance <= self.tolerance * size) | (in_the_noise & (distance <= 1e-3 * size))
        return bool((near & (residual <= max(self.tolerance, 1e-9) * size)).all())  # a jump in g looks steep and near


class _OneUnknown(_Search):
    """Walk until the residual changes its sign, then close in by secants, with bisection as a safeguard."""

    def run(self, first: _Point) -> tuple[_Point, F64] | None:
        for direction in (1.0, -1.0):
            if point := self._walk(first, direction * first.sign):
                if self._reference(point, 1e-2) is None and (point.residual.any() or point.noise.any()):
                    next(self.towards(point, point.x * (1 + 1e-5) if point.x.any() else 1e-9), None)
                return point, self._inverse(point)
        return None

    def _reference(self, point: _Point, within: float = math.inf) -> _Point | None:
        """The nearest other point whose residual clearly differs."""
        blur = 10 * (np.minimum(point.noise, 1e-9 * np.abs(point.x)) + ROUNDOFF * np.abs(point.x))
        clear = [other for other in self.points if abs(other.residual - point.residual) > blur]
        nearest = min(clear, key=lambda other: float(abs(other.x - point.x)[0]), default=None)
        return (
            nearest if nearest and (within == math.inf or abs(nearest.x - point.x) <= within * abs(point.x)) else None
        )

    def _inverse(self, point: _Point) -> F64:
        other = self._reference(point)
        return ((other.x - point.x) / (other.residual - point.residual) if other else np.full(1, np.inf))[:, None]

    def _done(self, point: _Point) -> bool:
        return self.is_solved(point, self._inverse(point)) and (
            point.sign == 0 or self._reference(point, 0.1) is not None
        )

    def _walk(self, point: _Point, direction: float) -> _Point | None:
        step = abs(float(point.residual[0]))
        for turn in range(100):
            if self._done(point):
                return point
            x, secant = float(point.x[0]), -float(self._inverse(point)[0, 0] * point.residual[0])
            if turn and 0 < secant * direction < math.inf:
                target = x + direction * min(abs(secant), 100 * step if direction == point.sign else math.inf)
            elif turn == 0 and direction == point.sign:
                target = float(point.image[0])
            else:
                target = x + direction * max((2 + turn // 8) * step, 1e-9 * abs(x))
            if x and (target / x < 1e-3 or (turn > 12 and target / x < 0.9)):
                target = self._near_zero(point, target)
            following = next(self.towards(point, target), None)
            if following is None or following.x == point.x:
                return None
            if abs(following.residual) < 1e-11 * abs(following.x) and abs(following.residual) > abs(point.residual) / 2:
                return following if self._done(following) else None  # further out, rounding would pass for a solution
            if following.sign == -point.sign:
                return self._close_in(point, following)
            point, step = following, abs(float(following.x[0]) - x)
        return None

    def _near_zero(self, point: _Point, target: float) -> float:
        """Where to go on the way to 0. If that is a solution, first see whether another lies before it."""
        zero = next((p for p in self.points if p.x == 0), None) or self.at(0.0)
        if zero is None or zero.sign:
            return 0.0 if zero and zero.sign != point.sign and target * point.x[0] <= 0 else target
        beside = self.at(math.copysign(_TINY, point.x[0]))
        return float(beside.x[0]) if beside and beside.sign == -point.sign else 0.0

    def _close_in(self, a: _Point, b: _Point) -> _Point | None:
        widths, jump = [math.inf] * 3, min(abs(a.residual), abs(b.residual))
        for _ in range(400):
            best = min(a, b, key=lambda point: float(abs(point.residual[0])))
            if self._done(best):
                return best
            low, high = sorted((float(a.x[0]), float(b.x[0])))
            small, large = sorted((max(abs(low), 1e-320), max(abs(high), 1e-320)))
            widths.append(math.log(large) - math.log(small) if low >= 0 or high <= 0 else math.inf)
            x = float(best.x[0] - self._inverse(best)[0, 0] * best.residual[0])
            if low < 0 < high and (len(widths) > 6 or abs(x) < 1e-3 * small):
                x = 0.0
            elif not low < x < high or (widths[-1] > widths[-4] / 2 and widths[-1] < math.inf):
                x = (
                    math.copysign(math.sqrt(small) * math.sqrt(large), low + high)
                    if 2 < widths[-1] < math.inf
                    else (low + high) / 2
                )
            if not low < x < high:  # neighbouring doubles: a solution, or a jump in g
                return best if abs(best.residual) <= max(1e-6 * jump, 1e-9 * abs(best.x), best.noise) else None
            point = self.at(x) or next(filter(None, (self.at(low + (high - low) * k / 9) for k in range(1, 9))), None)
            if point is None or point.sign == 0:
                return point
            a, b = (point, b) if point.sign == a.sign else (a, point)
        return None


class _Several(_Search):
    """Damped plain iteration to get near, then Newton's method with differences for the Jacobian."""

    def run(self, first: _Point) -> tuple[_Point, F64] | None:
        return next(filter(None, map(self._newton, self._starts(first))), None)

    def _starts(self, first: _Point) -> Iterator[_Point]:
        yield self._iterate(first, 12, 1.0)
        yield first
        yield self._iterate(first, 400, 0.25)
        for one in np.eye(len(first.x), dtype=bool)[:8]:  # the start of one unknown may be far off in size
            yield from filter(None, [self.at(np.where(one, first.image, first.x))])

    def _iterate(self, point: _Point, turns: int, share: float) -> _Point:
        best = point
        for _ in range(turns):
            if (np.abs(point.residual) <= 1e-2 * np.abs(point.x)).all():
                return point
            following = next(self.towards(point, share * point.image + (1 - share) * point.x), None)
            if following is None:
                break
            if following.residual @ point.residual < 0:  # it swings
                share = max(share / 2, 1e-3)
            point, best = following, min(following, best, key=_relative_residual)
        return best

    def _jacobian(self, point: _Point) -> F64 | None:
        """Of g."""
        columns = []
        for k, size in enumerate(np.where(point.x != 0, np.abs(point.x), np.abs(point.image))):
            step = np.eye(len(point.x))[k] * 1e-6 * (size or 1e-3)
            other = self.at(point.x + step) or self.at(point.x - step)
            if other is None:
                return None
            columns.append((other.image - point.image) / (other.x[k] - point.x[k]))
        return np.array(columns).T

    def _newton(self, point: _Point) -> tuple[_Point, F64] | None:
        largest = np.abs(point.x)
        for turn in range(80):
            jacobian, scale = self._jacobian(point), np.maximum(np.abs(point.x), np.abs(point.image)) + _TINY
            if jacobian is None:
                return None
            try:
                inverse = scale[:, None] * np.linalg.inv(np.eye(len(scale)) - jacobian * scale / scale[:, None]) / scale
            except np.linalg.LinAlgError:
                inverse = np.full(jacobian.shape, np.inf)
            if self.is_solved(point, inverse):
                return point, inverse
            step = inverse @ point.residual
            target = np.where(
                np.abs(point.x + step) < 1e-3 * np.abs(point.x), point.image + jacobian @ step, point.x + step
            )
            vanishing = (np.abs(target) < 1e-9 * largest) & (np.abs(target) < 0.6 * np.abs(point.x))
            zeroed = self.at(np.where(vanishing, 0.0, target)) if vanishing.any() else None
            length = np.linalg.norm(step / scale)
            candidates = self.towards(point, target)
            if zeroed and not zeroed.image[vanishing].any():
                following: _Point | None = zeroed
            else:  # the next step must be shorter than this one (Deuflhard's test)
                following = next((p for p in candidates if np.linalg.norm(inverse @ p.residual / scale) < length), None)
            if following is None:
                settled = turn and (np.abs(point.residual) <= point.noise + 1e-12 * np.abs(point.x)).all()
                return (point, inverse) if settled else None
            point, largest = following, np.maximum(largest, np.abs(following.x))
            if self.is_solved(point, inverse) and length < 1e-3:
                return point, inverse
        return None


def _relative_residual(point: _Point) -> float:
    return float(np.linalg.norm(point.residual / (np.abs(point.x) + np.abs(point.image) + _TINY)))
