"""A chain that goes through periods of fixed lengths. Each kind of period has states and rates of its own."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I64

# A time is taken to be a change if it misses it by no more than a few roundings, and by little of the shortest period.
_ROUNDINGS, _OF_A_PERIOD = Fraction(1, 2**49), Fraction(1, 10**9)


class Period(NamedTuple):
    """A period of the `kind`, and the kind that is `following` it. One that lasts for ever has no `duration`."""

    kind: int
    following: int
    duration: Fraction | None

    @property
    def length(self) -> float:
        return math.inf if self.duration is None else float(self.duration)


class Run(NamedTuple):
    """A cycle of periods that is passed so many `times`, or for ever if that is None."""

    periods: tuple[Period, ...]
    times: int | None


class Moment(NamedTuple):
    """A time, as the numbers of a run, of a cycle in it and of a period in that, and the time since that began."""

    run: int = 0
    cycle: int = 0
    period: int = 0
    offset: Fraction = Fraction(0)


class Change(NamedTuple):
    """The chances with which the states of one period turn into the `size` states of the next."""

    source: I64
    target: I64
    chance: F64
    size: int

    def of(self, vector: F64) -> F64:
        return sum_by(self.target, vector[self.source] * self.chance, self.size)

    def image(self, states: Mask) -> Mask:
        return np.bincount(self.target[states[self.source]], minlength=self.size) > 0


class Earnings(NamedTuple):
    """A reward of 0 or more: its `rates` in each kind of period, and what a state earns at each change."""

    rates: Sequence[F64]
    on_change: Mapping[tuple[int, int], F64] = {}


class PeriodicChain:
    """It starts in the first period of the first run. Only the last run has no end."""

    def __init__(
        self, rates: Sequence[RateMatrix], changes: Mapping[tuple[int, int], Change], runs: Sequence[Run],
        method: str | None,
    ) -> None:  # fmt: skip
        self.rates, self.changes, self.runs, self.method = rates, changes, runs, method
        self._ends = [list(accumulate(each.duration for each in run.periods if each.duration)) for run in runs]
        lengths = (ends[-1] * run.times for ends, run in zip(self._ends, runs, strict=True) if run.times)
        self._starts = list(accumulate(lengths, initial=Fraction(0)))
        self._shortest = min((each.duration for run in runs for each in run.periods if each.duration), default=0)

    def period(self, moment: Moment) -> Period:
        return self.runs[moment.run].periods[moment.period]

    def locate(self, time: Fraction, before_change: bool = False) -> Moment:
        """Periods are half-open, so a change belongs to the later one, unless the moment `before_change` is meant."""
        nudge = min(_ROUNDINGS * time, _OF_A_PERIOD * self._shortest)
        probe = time - nudge if before_change else time + nudge
        run = bisect_right(self._starts, probe) - 1
        cycle, period, ends = 0, 0, self._ends[run]
        if ends:
            cycle, rest = divmod(probe - self._starts[run], ends[-1])
            period = bisect_right(ends, rest)
        moment = Moment(run, cycle, period)
        offset, duration = time - self.time_of(moment), self.period(moment).duration
        if duration and duration - offset <= nudge:
            offset = duration
        return moment._replace(offset=offset if offset > nudge else Fraction(0))

    def time_of(self, moment: Moment) -> Fraction:
        ends, time = self._ends[moment.run], self._starts[moment.run] + moment.offset
        return time + (moment.cycle * ends[-1] if ends else 0) + (ends[moment.period - 1] if moment.period else 0)

    def after(self, moment: Moment) -> Moment:
        """The start of the next period."""
        if moment.period + 1 < len(self.runs[moment.run].periods):
            return Moment(moment.run, moment.cycle, moment.period + 1)
        return self.cycles_after(moment, 1)

    def cycles_after(self, moment: Moment, count: int) -> Moment:
        if moment.cycle + count == self.runs[moment.run].times:
            return Moment(moment.run + 1)
        return Moment(moment.run, moment.cycle + count)


class StoppedChain(PeriodicChain):
    """The chain until it meets one of the `stops` of its period. Those become one last, absorbing state of each."""

    def __init__(self, whole: PeriodicChain, stops: Sequence[Mask]) -> None:
        self._kept = [np.flatnonzero(~each) for each in stops]
        self._number = [np.where(each, np.count_nonzero(~each), np.cumsum(~each) - 1) for each in stops]
        within = (rates.submatrix(kept) for rates, kept in zip(whole.rates, self._kept, strict=True))
        changes = {}
        for (kind, following), change in whole.changes.items():
            goes_on, end = ~stops[kind][change.source], len(self._kept[following])
            source = np.append(self._number[kind][change.source[goes_on]], len(self._kept[kind]))
            target = np.append(self._number[following][change.target[goes_on]], end)
            changes[kind, following] = Change(source, target, np.append(change.chance[goes_on], 1.0), end + 1)
        super().__init__([rates.with_sink(out) for rates, out in within], changes, whole.runs, whole.method)

    def entry(self, kind: int) -> Change:
        """From the states of the whole chain to those of this one."""
        number = self._number[kind]
        return Change(np.arange(len(number)), number, np.ones(len(number)), len(self._kept[kind]) + 1)

    def restrict(self, earnings: Earnings) -> Earnings:
        """The same reward, which earns nothing once the chain has stopped."""
        rates = [np.append(rate[kept], 0.0) for rate, kept in zip(earnings.rates, self._kept, strict=True)]
        return Earnings(rates, {k: np.append(each[self._kept[k[0]]], 0.0) for k, each in earnings.on_change.items()})

    def indicator(self, has_stopped: bool) -> Earnings:
        return Earnings([np.append(np.full(len(kept), 1.0 - has_stopped), 1.0 * has_stopped) for kept in self._kept])
