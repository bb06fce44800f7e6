"""Finds how many tokens each place holds in the long run, by summing the probabilities of the markings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.request import Request
from srn.language import syntax as s
from srn.markov.vectors import Tolerance, sum_by
from srn.report.data import Omitted
from srn.results.values import Estimate
from srn.runtime.native.kernel import F64
from srn.statespace.space import StateSpace

MOST_PLACES = 36
WIDEST_UNGROUPED = 100  # a place whose counts differ by more has them in groups, so that its bars can be told apart
TOLERANCE = Tolerance((), 1e-6, 1e-12)  # for each probability: the six digits of the page, down to its lowest bar
_SUMMING_ERROR = 1e-10  # an empirical allowance for the relative error of adding up the probabilities
_MEAN = -1  # in the sums of a place, the mean comes after the bins


class Bins(NamedTuple):
    """Runs of `width` token counts that cover `low..high`."""

    low: int
    high: int

    @property
    def width(self) -> int:
        return (self.high - self.low) // (WIDEST_UNGROUPED + 1) + 1

    @property
    def starts(self) -> range:
        return range(self.low, self.high + 1, self.width)


class Distribution(NamedTuple):
    place: str
    column: int  # of the markings
    bins: Bins
    probabilities: list[Estimate]  # one for each bin
    mean: Estimate
    alike: tuple[str, ...] = ()  # other places that have the same distribution, by symmetry


class Distributions(NamedTuple):
    shown: list[Distribution]
    constant: dict[str, int]  # the places whose count is the same in every tangible marking
    left_out: int
    ends: bool  # whether some markings are left for good


def distributions(request: Request) -> Distributions:
    """The distributions of the first few places of the outermost net whose tokens change."""
    perturbation = request.solution().perturbation
    space, ctmc = perturbation.base.build_chain()
    if not (names := list(perturbation.base.places.positions)):
        raise Omitted("the model has no places of its own.")
    ranges = _ranges(space)
    varying = [column for column, bins in enumerate(ranges) if bins.low < bins.high]
    chosen = {column: ranges[column] for column in varying[:MOST_PLACES]}
    sums = cache(lambda evaluation: _sums(evaluation, chosen))
    owner = request.net.declared(s.Place)[0]  # it would be blamed for a sum that is no number, so any will do

    def estimate(column: int, k: int) -> Estimate:
        """One of the sums. The perturbation adds what the errors of fixpoints and inner nets do to it."""
        found = perturbation.whole_error(owner, lambda evaluation: Ball(*sums(evaluation)[column][:, k].tolist()))
        return Estimate(found.value, found.radius, "")

    shown = []
    for column, bins in chosen.items():
        probabilities = [estimate(column, k) for k in range(len(bins.starts))]
        shown.append(Distribution(names[column], column, bins, probabilities, estimate(column, _MEAN)))
    constant = {name: bins.low for name, bins in zip(names, ranges, strict=True) if bins.low == bins.high}
    ends = bool(shown) and not space.has_clock and not ctmc.long_run.classes.recurrent.all()
    return Distributions(shown, constant, len(varying) - len(shown), ends)


def _ranges(space: StateSpace) -> Sequence[Bins]:
    """The least and the most tokens of each place, over the tangible markings."""
    blocks = space.markings(once=True)
    first = next(blocks)
    low, high = first.min(axis=0), first.max(axis=0)
    for block in blocks:
        low, high = np.minimum(low, block.min(axis=0)), np.maximum(high, block.max(axis=0))
    return list(map(Bins, low.tolist(), high.tolist()))


def _sums(evaluation: Evaluation, chosen: dict[int, Bins]) -> dict[int, F64]:
    """For each place a row of values and a row of errors. Each has the probability of every bin, and then the mean.

    The errors of the markings are summed as their probabilities are. Probability that the solver lost may belong to any
    marking, so all of it counts against each bin, and against the mean with the most tokens that there can be.
    """
    space, ctmc = evaluation.build_chain()
    vector = TangibleChain(space, ctmc).probabilities(math.inf, TOLERANCE)
    errors = vector.absolute_errors() + (space.rounding + _SUMMING_ERROR) * vector.values
    values_and_errors = np.array([space.by_marking(vector.values), space.by_marking(errors)])
    sums = {column: np.zeros((2, len(bins.starts) + 1)) for column, bins in chosen.items()}
    done = 0
    for block in space.markings(once=True):
        part = values_and_errors[:, done : done + len(block)]
        done += len(block)
        for column, bins in chosen.items():
            count = len(bins.starts)
            which = np.clip((block[:, column] - bins.low) // bins.width, 0, count - 1)
            sums[column][:, :_MEAN] += [sum_by(which, row, count) for row in part]
            sums[column][:, _MEAN] += part @ block[:, column]
    for column, bins in chosen.items():
        sums[column][1, :_MEAN] += vector.lost
        sums[column][1, _MEAN] += vector.lost * bins.high
    return sums
