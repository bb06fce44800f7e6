"""Confidence intervals for measures, which are any arithmetic on probes.

Moving the probes by one group's deviation moves a measure by that group's deviation in it, as in the jackknife, so
correlations count. The measure is then evaluated at the two ends of the confidence region in its steepest direction,
which covers its curvature. Where it has a corner or a decision, intervals are carried through it one by one instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from srn.analysis.selection import RequestedMeasure
from srn.analysis.simulation.probes import KINKED, SIMULATED, Probe, Probed, Refusal
from srn.analysis.simulation.samples import GROUPS, Sample, norm, student
from srn.analysis.solve.balls import Ball, Crossing, ball, centre
from srn.analysis.solve.request import Request
from srn.errors import ModelError
from srn.language.net import Symbol
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

Measure = tuple[Symbol, tuple[float, ...]]


class Interval(NamedTuple):
    value: float
    error: float
    probes: tuple[Probe, ...]


class Intervals:
    """Of the task's measures. A probe that has no sample yet is noted in `missing`, and given a stand-in."""

    def __init__(self, request: Request, samples: Mapping[Probe, Sample], confidence: float) -> None:
        self._request, self._samples, self._reach = request, samples, student(confidence)
        self._numbers: dict[Probe, int] = {}
        self._crossings: list[Crossing] = []
        self.whole = Probed(request, self._whole, self._record)

    @property
    def missing(self) -> list[Probe]:
        return [probe for probe in self._numbers if probe not in self._samples]

    def _whole(self, probe: Probe) -> Ball:
        """Its number travels among the methods, and so tells which probes a measure rests on."""
        number = self._numbers.setdefault(probe, len(self._numbers))
        methods = frozenset({SIMULATED, f"#{number}"})
        if probe not in self._samples:
            return Ball(1 / (math.e + number), 1.0, methods=methods)
        sample = self._samples[probe]
        return Ball(sample.value, self._reach * norm(sample.deviations) + sample.margin, methods=methods)

    def _record(self, crossing: Crossing) -> float:
        self._crossings.append(crossing)
        return _as_it_is(crossing)

    def _moved(self, weights: F64) -> Probed:
        def observed(probe: Probe) -> Ball:
            if (sample := self._samples.get(probe)) is None:
                return self._whole(probe)
            return Ball(sample.value + float(weights @ sample.deviations), sample.margin)

        return Probed(self._request, observed, _as_it_is)

    @cached_property
    def _centred(self) -> Probed:
        return self._moved(np.zeros(GROUPS))

    @cached_property
    def _by_group(self) -> list[Probed]:
        return [self._moved(weights) for weights in np.eye(GROUPS)]

    def of(self, wanted: Sequence[RequestedMeasure]) -> dict[str, Interval]:
        listed = {each.label(at): (each.symbol, at) for each in wanted for at in self.whole.indices(each.symbol)}
        return {label: self._interval(measure) for label, measure in listed.items()}

    def _interval(self, measure: Measure) -> Interval:
        try:
            value = self.whole.value(*measure)
        except ModelError as failure:
            unseen = self.missing or any(sample.value == 0 < sample.margin for sample in self._samples.values())
            if not unseen or isinstance(failure.__cause__, Refusal):
                raise
            return Interval(0.0, math.inf, tuple(self._numbers))  # as in the logarithm of what was never seen
        if isinstance(value, tuple):
            raise measure[0].node.at.error(f"`{measure[0].name}` is a list, and must be a number. Declare a family.")
        whole, known = ball(value), list(self._numbers)
        probes = tuple(known[k] for k in sorted(int(name[1:]) for name in whole.methods if name.startswith("#")))
        error = whole.radius
        if probes[1:] and not self.missing and KINKED not in whole.methods and 0 < error < math.inf:
            error = min(error, self._jointly(measure, whole.value))
        if self._crossings and not self.missing and (doubt := self._crossed(measure, whole.value)):
            return Interval(whole.value, error + doubt, tuple(known))
        return Interval(whole.value, error, probes)

    def _jointly(self, measure: Measure, value: float) -> float:
        shifts = np.array([_shift(evaluation, measure, value) for evaluation in self._by_group])
        error, margin = self._reach * norm(shifts), ball(self._centred.value(*measure)).radius
        if 0 < error < math.inf:
            steepest = self._reach * shifts / norm(shifts)
            error = max(error, *(abs(_shift(self._moved(side * steepest), measure, value)) for side in (-1, 1)))
        return error + margin

    def _crossed(self, measure: Measure, value: float) -> float:
        """What the measure changes by if a decision that the intervals leave open goes the other way, or a number that
        must be a plain one lies at an end of its interval."""

        def cross(chosen: Crossing, side: float, crossing: Crossing) -> float:
            if crossing != chosen:
                return _as_it_is(crossing)
            return 1.0 if crossing.decision else crossing.value + side * crossing.radius

        def change(chosen: Crossing, side: float) -> float:
            moved: Callable[[Crossing], float] = partial(cross, chosen, side)
            return abs(_shift(Probed(self._request, self._whole, moved), measure, value))

        return sum(max(change(each, -1.0), change(each, 1.0)) for each in dict.fromkeys(self._crossings))


def _as_it_is(crossing: Crossing) -> float:
    return 0.0 if crossing.decision else crossing.value


def _shift(evaluation: Probed, measure: Measure, value: float) -> float:
    try:
        other = centre(evaluation.value(*measure))
    except ModelError:
        return math.inf
    return 0.0 if other == value else float(other - value)
