"""What the methods for a fixpoint share: trying a point, backing away from an invalid one, and knowing when to stop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from srn.errors import ModelError
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# Gives g(x) and its error. If the flag is set, the error is the whole one, which costs more.
Equations = Callable[[F64, bool], tuple[F64, F64]]

BESIDE_ZERO = 1e-150  # stands for "just beside 0". Its square, in a norm, is still a normal double.

# These are empirical. Where the net is invalid at the start, the points below are tried, the nearest first. A
# factor suits a rate, and a shift a start of 0.
_OTHER_STARTS: tuple[Callable[[F64], F64], ...] = (
    lambda start: start / 2,
    lambda start: start * 2,
    lambda start: start + 1e-3,
    lambda start: start / 100,
    lambda start: start + 0.5,
    lambda start: start + 2,
    lambda start: start * 100,
)
# A step that fails is divided gently at first, to keep most of it, and then sharply, to span 31 decades in all.
_RETREATS = (2,) * 8 + (8,) * 32

# When to stop. These are empirical too, and all but the first are relative to the unknown.
_ERROR_OVER_RESIDUAL = 8  # a residual this far below the error of g is noise, since errors are overstated,
_MOST_NOISE = 1e-10  # unless it is above this
_FARTHEST_IN_NOISE = 1e-3  # the most that a point whose residual is noise may seem to be from the solution
SMALL_RESIDUAL = 1e-9  # one above this and the tolerance is never accepted for its slope, which a jump in g can fake

_RESIDUAL_ROUNDING = 2 * ROUNDOFF  # derived: one rounding in x, and one in g(x)


class NoSolution(Exception):
    """`last` holds the last trials as pairs of x and g(x), and `invalid` the first fault that any trial met."""

    def __init__(self, last: list[tuple[F64, F64]], invalid: ModelError | None) -> None:
        self.last = last
        self.invalid = invalid


class Point(NamedTuple):
    """A value of the unknowns at which g is defined and finite."""

    x: F64
    image: F64  # g(x)
    error: F64  # of the image

    @property
    def residual(self) -> F64:
        return self.image - self.x

    @property
    def sign(self) -> float:
        """The way in which plain iteration would move the first unknown: 1, -1 or 0."""
        return float(np.sign(self.residual[0]))


class Root(NamedTuple):
    """A point that solves the equations, and the inverse of the Jacobian of its residual, up to the sign."""

    point: Point
    inverse: F64


class Search(ABC):
    """One search for a solution. `points` holds every valid trial, in order."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
        self._equations = equations
        self._tolerance = tolerance
        self.points: list[Point] = []
        self.invalid: ModelError | None = None

    @abstractmethod
    def run(self, first: Point) -> Root | None:
        """A solution, if the method finds one from this point."""

    def at(self, x: F64 | float) -> Point | None:
        """Evaluate g. Gives None where the net is invalid or a number is not finite."""
        x = np.atleast_1d(x) + 0.0  # the sum turns -0 into 0
        if not np.isfinite(x).all():
            return None
        progress.report(f"Solving the fixpoint: trial {len(self.points) + 1}")
        try:
            point = Point(x, *self._equations(x, False))
        except ModelError as error:
            self.invalid = self.invalid or error
            return None
        if not np.isfinite(point.image).all():
            return None
        self.points.append(point)
        return point

    def first_valid(self, start: F64) -> Point:
        """The start, or failing that a valid point near it."""
        for x in (start, *(move(start) for move in _OTHER_STARTS)):
            if point := self.at(x):
                return point
        raise self.invalid or NoSolution([(start, np.full(len(start), np.inf))], None)

    def backtrack(self, origin: Point, x: F64 | float) -> Iterator[Point]:
        """The valid ones among x and points ever nearer to the origin.

        A step across 0 tries 0 on the way back, since that is where the domain of a rate or a probability ends.
        """
        x = np.atleast_1d(x)
        for divisor in _RETREATS:
            if point := self.at(x):
                yield point
            crossed = x * origin.x < 0
            x = np.where(crossed, 0.0, x) if crossed.any() else origin.x + (x - origin.x) / divisor
            if (x == origin.x).all():
                return

    def is_solved(self, point: Point, inverse: F64) -> bool:
        """Whether Newton's step from the point is within the tolerance, or g is too noisy to come any nearer."""
        if not point.residual.any():
            return True
        residual = np.abs(point.residual)
        size = np.abs(point.x)
        distance = np.abs(inverse) @ residual
        noise = np.minimum(point.error / _ERROR_OVER_RESIDUAL, _MOST_NOISE * size) + _RESIDUAL_ROUNDING * size
        is_near = distance <= self._tolerance * size
        is_in_noise = (residual <= noise) & (distance <= _FARTHEST_IN_NOISE * size)
        is_small = residual <= max(self._tolerance, SMALL_RESIDUAL) * size
        return bool(((is_near | is_in_noise) & is_small).all())
