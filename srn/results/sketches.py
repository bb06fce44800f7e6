"""The points from which the distribution of a random quantity is drawn, in a report or in a plot."""

from __future__ import annotations

from typing import NamedTuple

from srn.results.values import Estimate


class Mark(NamedTuple):
    """Something that a measure asked, in words with its answer, and the points of a chart that show it."""

    label: str
    points: list[tuple[float, float]]


class View(NamedTuple):
    """One chart of P(X ≤ x), or if `above` of P(X > x). A tail has a logarithmic axis of chances.

    The points are in rising order of x. An atom has two: the foot and the top of its step.
    """

    above: bool
    is_tail: bool
    log_x: bool
    points: list[tuple[float, Estimate]]
    marks: list[Mark]

    @property
    def chance(self) -> str:
        return "P(X > x)" if self.above else "P(X ≤ x)"


class Sketch(NamedTuple):
    """A random quantity X as it was written. The first view is its distribution function, and any others are tails."""

    quantity: str
    views: list[View]


class Sketches(NamedTuple):
    drawn: list[Sketch]
    remarks: list[str]  # on what is left out
