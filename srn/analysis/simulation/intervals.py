"""Confidence intervals for measures, which are any arithmetic on estimates.

Moving the estimates by one group's deviation moves a measure by that group's deviation in it, as in the jackknife, so
correlations count. The measure is then evaluated at the two ends of the confidence region in its steepest direction,
which covers its curvature. Where it has a corner or a decision, the intervals of the estimates are carried through it
as balls instead, which ignores their correlation and is wider.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from srn.analysis.selection import RequestedMeasure
from srn.analysis.simulation.estimators import KINKED, SIMULATED, EstimatedNet, Estimator, Refusal, uncrossed
from srn.analysis.simulation.samples import GROUPS, Sample, norm, student
from srn.analysis.solve.balls import Ball, Crossing, ball, centre
from srn.analysis.solve.request import Request
from srn.errors import ModelError
from srn.language.net import Symbol
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

_NUMBER_MARK = "#"  # before the number of an estimator, among the methods of a ball


class _Measure(NamedTuple):
    """A measure, or one member of a family of them."""

    symbol: Symbol
    indices: tuple[float, ...]


class Interval(NamedTuple):
    """The confidence interval `value ± error` of a measure, and the estimators that it rests on."""

    value: float
    error: float
    estimators: tuple[Estimator, ...]


class Intervals:
    """The intervals of a request's measures, from the samples that there are so far.

    Evaluating the measures is also how their estimators are found: one without a sample is noted in `missing`.
    """

    def __init__(self, request: Request, samples: Mapping[Estimator, Sample], confidence: float) -> None:
        self._request = request
        self._samples = samples
        self._quantile = student(confidence)
        self._numbers: dict[Estimator, int] = {}  # in the order in which the measures asked for them
        self._crossings: list[Crossing] = []
        self.net = EstimatedNet(request, self._as_ball, self._note_crossing)

    @property
    def missing(self) -> list[Estimator]:
        return [estimator for estimator in self._numbers if estimator not in self._samples]

    def of(self, measures: Sequence[RequestedMeasure]) -> dict[str, Interval]:
        """The interval of each measure, or of each member of a family, by its label."""
        labelled = {
            measure.label(indices): _Measure(measure.symbol, indices)
            for measure in measures
            for indices in self.net.indices(measure.symbol)
        }
        return {label: self._interval(measure) for label, measure in labelled.items()}

    def _as_ball(self, estimator: Estimator) -> Ball:
        """The estimator's interval. Its number travels among the methods, and so tells what a measure rests on.

        Without a sample it gets a stand-in between 0 and 1. No two are equal, so that a difference is not 0 by chance.
        """
        number = self._numbers.setdefault(estimator, len(self._numbers))
        methods = frozenset({SIMULATED, f"{_NUMBER_MARK}{number}"})
        if estimator not in self._samples:
            return Ball(1 / (math.e + number), 1.0, methods=methods)
        sample = self._samples[estimator]
        return Ball(sample.value, sample.error(self._quantile), methods=methods)

    def _estimators_of(self, value: Ball) -> tuple[Estimator, ...]:
        marks = (method for method in value.methods if method.startswith(_NUMBER_MARK))
        numbers = sorted(int(mark.removeprefix(_NUMBER_MARK)) for mark in marks)
        known = list(self._numbers)
        return tuple(known[number] for number in numbers)

    def _note_crossing(self, crossing: Crossing) -> float:
        self._crossings.append(crossing)
        return uncrossed(crossing)

    def _moved(self, weights: F64) -> EstimatedNet:
        """The net with each estimate moved by a weighted sum of its deviations, and only its margin as its radius."""

        def estimate(estimator: Estimator) -> Ball:
            if (sample := self._samples.get(estimator)) is None:
                return self._as_ball(estimator)
            return Ball(sample.value + float(weights @ sample.deviations), sample.margin)

        return EstimatedNet(self._request, estimate, uncrossed)

    @cached_property
    def _unmoved(self) -> EstimatedNet:
        return self._moved(np.zeros(GROUPS))

    @cached_property
    def _moved_by_group(self) -> list[EstimatedNet]:
        return [self._moved(weights) for weights in np.eye(GROUPS)]

    def _interval(self, measure: _Measure) -> Interval:
        try:
            value = self.net.value(*measure)
        except ModelError as failure:
            has_unseen = any(sample.value == 0 < sample.margin for sample in self._samples.values())
            if not (self.missing or has_unseen) or isinstance(failure.__cause__, Refusal):
                raise
            return Interval(0.0, math.inf, tuple(self._numbers))  # as in the logarithm of what was never seen
        if isinstance(value, tuple):
            raise measure.symbol.at.error(f"`{measure.symbol.name}` is a list, and must be a number. Declare a family.")
        found = ball(value)
        known = tuple(self._numbers)
        estimators = self._estimators_of(found)
        error = found.radius
        if len(estimators) > 1 and not self.missing and KINKED not in found.methods and 0 < error < math.inf:
            error = min(error, self._joint_error(measure, found.value))
        if self._crossings and not self.missing and (change := self._crossing_error(measure, found.value)):
            return Interval(found.value, error + change, known)
        return Interval(found.value, error, estimators)

    def _joint_error(self, measure: _Measure, value: float) -> float:
        """The error of a smooth measure of several estimates, with their correlation (see the top of the file)."""
        shifts = np.array([_shift(net, measure, value) for net in self._moved_by_group])
        error = self._quantile * norm(shifts)
        margin = ball(self._unmoved.value(*measure)).radius
        if 0 < error < math.inf:
            steepest = self._quantile * shifts / norm(shifts)
            error = max(error, *(abs(_shift(self._moved(side * steepest), measure, value)) for side in (-1, 1)))
        return error + margin

    def _crossing_error(self, measure: _Measure, value: float) -> float:
        """The sum of what the measure changes by as each crossing in turn goes another way.

        A crossing is a decision that the intervals leave open, which is then reversed, or a number that must be a plain
        one, which is then put at either end of its interval.
        """

        def cross(chosen: Crossing, side: float, crossing: Crossing) -> float:
            if crossing != chosen:
                return uncrossed(crossing)
            return 1.0 if crossing.decision else crossing.value + side * crossing.radius

        def change(chosen: Crossing, side: float) -> float:
            net = EstimatedNet(self._request, self._as_ball, partial(cross, chosen, side))
            return abs(_shift(net, measure, value))

        return sum(max(change(each, -1.0), change(each, 1.0)) for each in dict.fromkeys(self._crossings))


def _shift(net: EstimatedNet, measure: _Measure, value: float) -> float:
    """How far from `value` the measure lies in this net. That is infinite where the measure has no value."""
    try:
        other = centre(net.value(*measure))
    except ModelError:
        return math.inf
    return 0.0 if other == value else float(other - value)  # both may be infinite
