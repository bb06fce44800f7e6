"""Solves x = g(x) for several unknowns: damped plain iteration to get near, and then Newton's method.

The Jacobian comes from forward differences. A step is shortened until it passes the natural monotonicity test of
Deuflhard (2004), which does not depend on the units of the equations. Each unknown is scaled by its own size.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from srn.analysis.solve.fixpoints.search import BESIDE_ZERO, Point, Root, Search
from srn.runtime.native.kernel import F64

# All these constants are empirical. A step or a residual is relative to the unknown.

# Plain iteration costs one trial a step, and Newton's method one more for each unknown.
_QUICK_STEPS, _QUICK_DAMPING = 12, 1.0  # the iteration that comes first
_PATIENT_STEPS, _PATIENT_DAMPING = 400, 0.25  # the one that is tried when Newton's method has failed twice
_LEAST_DAMPING = 1e-3  # the share of its step that an iteration keeps, however it swings
_NEAR = 1e-2  # the residual at which an iteration hands over
_MOST_MOVED_ALONE = 8  # unknowns, each of which costs one more run of Newton's method before giving up

_NEWTON_STEPS = 80  # a double root only halves the distance in each, so this is enough for the 53 bits of a double
_DIFFERENCE = 1e-6  # the step for the Jacobian, which trades the curvature of g against its error
_SIZE_OF_ZERO = 1e-3  # stands for the size of an unknown that is 0 and has the image 0
_SHORT_STEP = 1e-3  # after which the Jacobian from before the step still serves for the error
_AT_REST = 1e-12  # a residual this far above the error of g is accepted where no step lowers it
_CANCELLED = 1e-3  # where a step leaves less than this of an unknown, the sum of the two has lost digits
_FALLEN = 1e-9  # an unknown is tried at 0 once it is below this share of its largest value,
_FALLING = 0.6  # if the step leaves less than this of it. At a double root it leaves a half.


class SeveralUnknowns(Search):
    def run(self, first: Point) -> Root | None:
        for start in self._starts(first):
            if root := self._newton(start):
                return root
        return None

    def _starts(self, first: Point) -> Iterator[Point]:
        """Points for Newton's method. Each is computed only when those before it have failed."""
        yield self._iterate(first, _QUICK_STEPS, _QUICK_DAMPING)
        yield first
        yield self._iterate(first, _PATIENT_STEPS, _PATIENT_DAMPING)
        for one in np.eye(len(first.x), dtype=bool)[:_MOST_MOVED_ALONE]:  # its start may be far off in size
            if point := self.at(np.where(one, first.image, first.x)):
                yield point

    def _iterate(self, point: Point, steps: int, damping: float) -> Point:
        """The first point that is near a solution, or else the best one, on steps of `damping` times the residual."""
        best = point
        for _ in range(steps):
            if (np.abs(point.residual) <= _NEAR * np.abs(point.x)).all():
                return point
            following = next(self.backtrack(point, damping * point.image + (1 - damping) * point.x), None)
            if following is None:
                break
            if following.residual @ point.residual < 0:  # it swings
                damping = max(damping / 2, _LEAST_DAMPING)
            best = min(following, best, key=_relative_residual)
            point = following
        return best

    def _jacobian(self, point: Point) -> F64 | None:
        """The Jacobian of g, by steps backwards where the net is invalid forwards. Gives None if it is both ways."""
        columns = []
        for k, size in enumerate(np.where(point.x != 0, np.abs(point.x), np.abs(point.image))):
            step = np.eye(len(point.x))[k] * _DIFFERENCE * (size or _SIZE_OF_ZERO)
            other = self.at(point.x + step) or self.at(point.x - step)
            if other is None:
                return None
            columns.append((other.image - point.image) / (other.x[k] - point.x[k]))
        return np.array(columns).T

    def _newton(self, point: Point) -> Root | None:
        """Take steps s that solve (I - J) s = g(x) - x, where J is the Jacobian of g."""
        largest = np.abs(point.x)
        for turn in range(_NEWTON_STEPS):
            jacobian = self._jacobian(point)
            if jacobian is None:
                return None
            scale = np.maximum(np.abs(point.x), np.abs(point.image)) + BESIDE_ZERO
            inverse = _scaled_inverse(jacobian, scale)
            if self.is_solved(point, inverse):
                return Root(point, inverse)
            step = inverse @ point.residual
            length = float(np.linalg.norm(step / scale))
            target = _after_step(point, jacobian, step)
            following = self._with_zeros(point, target, largest) or self._damped(point, target, inverse, scale, length)
            if following is None:
                is_at_rest = (np.abs(point.residual) <= point.error + _AT_REST * np.abs(point.x)).all()
                return Root(point, inverse) if turn > 0 and is_at_rest else None
            point = following
            largest = np.maximum(largest, np.abs(point.x))
            if self.is_solved(point, inverse) and length < _SHORT_STEP:
                return Root(point, inverse)
        return None

    def _with_zeros(self, point: Point, target: F64, largest: F64) -> Point | None:
        """The target with 0 for each unknown that is heading there, if there is one and g gives 0 for it too."""
        heading = (np.abs(target) < _FALLEN * largest) & (np.abs(target) < _FALLING * np.abs(point.x))
        if not heading.any():
            return None
        zeroed = self.at(np.where(heading, 0.0, target))
        if zeroed is None or zeroed.image[heading].any():
            return None
        return zeroed

    def _damped(self, point: Point, target: F64, inverse: F64, scale: F64, length: float) -> Point | None:
        """The farthest point towards the target from which the next step, by the same Jacobian, is below `length`."""
        for candidate in self.backtrack(point, target):
            if np.linalg.norm(inverse @ candidate.residual / scale) < length:
                return candidate
        return None


def _scaled_inverse(jacobian: F64, scale: F64) -> F64:
    """The inverse of I - J, or infinities if it has none. It is found in units of `scale`, for sound pivots."""
    try:
        inverse = np.linalg.inv(np.eye(len(scale)) - jacobian * scale / scale[:, None])
    except np.linalg.LinAlgError:
        return np.full(jacobian.shape, np.inf)
    return scale[:, None] * inverse / scale


def _after_step(point: Point, jacobian: F64, step: F64) -> F64:
    """The point x + s. Where that sum cancels, it is taken as g(x) + J s, which is the same by the equation of s."""
    plain = point.x + step
    return np.where(np.abs(plain) < _CANCELLED * np.abs(point.x), point.image + jacobian @ step, plain)


def _relative_residual(point: Point) -> float:
    return float(np.linalg.norm(point.residual / (np.abs(point.x) + np.abs(point.image) + BESIDE_ZERO)))
