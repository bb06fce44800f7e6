"""Finds enough points of a distribution to draw it. Nothing is asked of a law but its chances and its atoms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from srn.markov.distributions.law import Accuracy, Law
from srn.runtime import progress

# These are empirical, and ask for little more than the eye can see.
_RELATIVE = 1e-3  # the error of the smaller tail at each point
_UNSEEN = 1e-2  # the error that is good enough, as a share of the least chance that is to be seen
_OUTSIDE = 5e-3  # the share of the chance that may lie beyond each end of the bulk
_LARGE = 0.9  # a tail above this is found from the other side
_COARSE = 8  # steps, in which the bulk is sought
_FINE = 24  # steps of a curve. Except in a tail, the steep ones are then halved:
_STEEP = 0.06  # those that rise by more than this,
_HALVINGS = 4  # at most so many times
_MOST_ATOMS = 64  # more than these are drawn as a slope
_MOST_ROUNDS = 40  # of widening the search for the bulk, and again of narrowing it


class Split(NamedTuple):
    """The chances of lying below and above x, and the error of both. x itself counts as below if `past`."""

    x: float
    past: bool
    below: float
    above: float
    error: float


class Outline:
    """The chances of a law at the points that are asked for, down to `least_chance` with their leading digits."""

    def __init__(self, law: Law, least_chance: float) -> None:
        self.law = law
        self._accuracy = Accuracy(_RELATIVE, _UNSEEN * min(least_chance, _OUTSIDE))
        self._known: dict[tuple[float, bool], Split] = {}
        self._from_above = True  # the side that served for the last point

    def at(self, x: float, past: bool = True) -> Split:
        if (x, past) not in self._known:
            progress.report(f"Drawing a distribution: point {len(self._known) + 1}")
            found = self.law.chance(x, self._from_above, past != self._from_above, self._accuracy)
            if found.value > _LARGE:
                self._from_above = not self._from_above
                found = self.law.chance(x, self._from_above, past != self._from_above, self._accuracy)
            sides = (1 - found.value, found.value) if self._from_above else (found.value, 1 - found.value)
            self._known[x, past] = Split(x, past, *sides, found.error)
        return self._known[x, past]

    def _along(self, xs: Iterable[float]) -> list[Split]:
        """Several points, in one pass through time if the law is that of a time."""
        xs = sorted(set(xs))
        self.law.expect(xs)
        return [self.at(x) for x in reversed(xs)][::-1]

    def bulk(self) -> tuple[float, float]:
        """Two finite ends between which nearly all of the finite values lie."""
        law = self.law
        first, last = self.at(law.least), self.at(law.most, past=False)
        unseen = _OUTSIDE * _between(first, last)  # atoms at the ends would hide how the rest is spread
        if law.least == law.most or unseen <= 0:
            ends = [x for x, atom in ((law.least, first.below), (law.most, last.above)) if atom and math.isfinite(x)]
            return min(ends, default=0.0), max(ends, default=0.0)

        def is_outside(left: Split, right: Split) -> bool:
            return _between(left, right) <= unseen + left.error + right.error

        low = high = typical = min(max(law.typical(), law.least), law.most)
        reaches = [(abs(typical) or 1.0) * 2**k for k in range(_MOST_ROUNDS)]
        for reach in reaches:
            if (low := max(typical - reach, law.least)) == law.least or is_outside(first, self.at(low)):
                break
        for reach in reaches:
            if (high := min(typical + reach, law.most)) == law.most or is_outside(self.at(high), last):
                break
        for _ in range(_MOST_ROUNDS):
            grid, width = self._along(np.linspace(low, high, _COARSE + 1).tolist()), high - low
            if first.below <= _OUTSIDE or law.least == -math.inf:
                low = max((each.x for each in grid[:-1] if is_outside(first, each)), default=low)
            if last.above <= _OUTSIDE or law.most == math.inf:
                high = min((each.x for each in grid if each.x > low and is_outside(each, last)), default=high)
            is_down_to_atoms = low > law.least and 0 < len(_atoms(law, low, high)) <= _COARSE
            if high - low > width / 2 or is_down_to_atoms:
                break
        low = law.least if first.below > _OUTSIDE and math.isfinite(law.least) else low
        return low, law.most if last.above > _OUTSIDE and math.isfinite(law.most) else high

    def curve(self, low: float, high: float, through: Sequence[float], log_x: bool, is_tail: bool) -> list[Split]:
        """The points from `low` to `high` in rising order, with both ends of each step, and with those `through`."""
        atoms = _atoms(self.law, low, high)
        if len(atoms) > _MOST_ATOMS:
            atoms = [atoms[0], atoms[-1], *(x for x in through if len(self.law.atoms(x, x)))]
        grid: list[float] = (np.geomspace if log_x else np.linspace)(low, high, _FINE + 1).tolist()
        points = {*self._along([low, high, *through, *atoms]), *(self.at(x, past=False) for x in atoms)}
        rises = [(a.x, b.x) for a, b in pairwise(sorted(points)) if _between(a, b) > a.error + b.error]
        points.update(self._along(x for x in grid if any(a < x < b for a, b in rises)))
        for _ in range(0 if is_tail else _HALVINGS):
            steep = [(a, b) for a, b in pairwise(sorted(points)) if a.x < b.x and _between(a, b) > _STEEP]
            points.update(self._along((a.x + b.x) / 2 for a, b in steep))
        return sorted(points)


def _atoms(law: Law, low: float, high: float) -> list[float]:
    """All atoms in the range, or more than can be drawn. A law with endlessly many gives only some at each call."""
    found: set[float] = set()
    gaps = [(low, high)]
    for left, right in gaps:
        if new := sorted(set(law.atoms(left, right).tolist()) - found):
            found.update(new)
            gaps += pairwise([left, *new, right])
        if len(found) > _MOST_ATOMS:
            break
    return sorted(found)


def _between(left: Split, right: Split) -> float:
    """The chance of lying between two points, from the tails that cancel less."""
    return left.above - right.above if left.above < right.below else right.below - left.below
