"""Follows a chain through its periods, to a time or for ever, and gives the mean of a reward."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from fractions import Fraction

import numpy as np

from srn.errors import LimitError
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.periodic import equivalent
from srn.markov.periodic.chain import Earnings, Moment, PeriodicChain
from srn.markov.periodic.cycles import Cycle
from srn.markov.periodic.equivalent import Unrolled
from srn.markov.periodic.stepping import NOTHING, Effort, Spread, added, advance, earned_within, finish, scaled
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import NEGLIGIBLE, ROUNDING_LEVEL, Tolerance
from srn.runtime.native.kernel import F64

# These are empirical.
_STEPS = 100  # among which the tolerance is shared at first
_FIRST_FLOOR = 1e-6  # of the tolerance
_ATTEMPTS = 3
_KEPT = 4  # rewards for which the latest stop is kept
_MATRIX_SECONDS, _ROUNDS = 1.0, 40  # a matrix is made if it costs less than the first, or than so many cycles
_LAST_RESORT_SECONDS = 120.0
_ROUGHLY = 0.1


def to_accuracy(solve: Callable[[Effort], Number], accuracy: Accuracy) -> Number:
    """Solve, and again with a lower floor if the result turns out to be too small for the first."""
    effort = Effort(max(accuracy.relative / _STEPS, ROUNDING_LEVEL), _FIRST_FLOOR * accuracy.relative)
    best = solve(effort)
    for _ in range(_ATTEMPTS):
        allowed = max(accuracy.relative * best.value, accuracy.absolute, NEGLIGIBLE)
        if best.error <= allowed or effort.floor <= NEGLIGIBLE / _STEPS:
            break
        floor = max(effort.floor * _FIRST_FLOOR * allowed / best.error, NEGLIGIBLE / _STEPS)
        effort = Effort(max(effort.relative / _STEPS, ROUNDING_LEVEL), floor)
        found = solve(effort)
        has_helped = found.error < best.error / 2
        best = found if found.error < best.error else best
        if not has_helped:
            break
    return Number(float(best.value), float(best.error), best.method)


class Walker:
    """`origin` gives the chances at the moment `start`, which may take solving."""

    def __init__(self, chain: PeriodicChain, origin: Callable[[Effort], Spread], start: Moment = Moment()) -> None:  # noqa: B008
        self.chain, self._origin, self._start = chain, origin, start
        self._cycles: dict[int, Cycle] = {}
        self._latest: dict[Hashable, tuple[Moment, Spread, Number]] = {}  # so that rising times share their steps

    def spread(self, end: Moment, effort: Effort) -> Spread:
        return self._until(self._start, end, None, effort)[0]

    def at(self, time: Fraction | None, earnings: Earnings, effort: Effort, before_change: bool = False) -> Number:
        """The mean rate of the reward at a time, or for None its average in the long run."""
        if time is None:
            return self._for_ever(self.spread(self._last_run(self._start), effort), earnings, False, effort)
        moment = self.chain.locate(time, before_change)
        spread, reward = self.spread(moment, effort), earnings.rates[self.chain.period(moment).kind]
        possible = reward[spread.possible]
        return Number(float(possible[0])) if possible.min() == possible.max() else spread.weigh(reward)

    def total(self, begin: Fraction, end: Fraction | None, earnings: Earnings, effort: Effort) -> Number:
        """What is earned between two times, with the changes at both. The end may be None, for ever."""
        first = max(self._start, self.chain.locate(begin, before_change=True))
        last = self._last_run(first) if end is None else max(first, self.chain.locate(end))
        spread, earned = self._until(first, last, earnings, effort)
        return added(earned, self._for_ever(spread, earnings, True, effort)) if end is None else earned

    def distribution(self, time: Fraction | None, effort: Effort) -> list[tuple[int, Spread]]:
        """The chances of the states at a time, or their averages in the long run, with the kind of their period."""
        chain = self.chain
        if time is not None:
            moment = chain.locate(time)
            return [(chain.period(moment).kind, self.spread(moment, effort))]
        start, periods = self.spread(self._last_run(self._start), effort), chain.runs[-1].periods
        unrolled = Unrolled(chain, periods, start.possible)
        states = unrolled.recurrent[unrolled.part(0)]
        if periods[0].duration is None:
            long_run = Ctmc(chain.rates[periods[0].kind], start.values, chain.method).long_run
            return [
                (periods[0].kind, start.followed_by(long_run.solve(Tolerance((), effort.relative)), states, effort))
            ]
        cycle = self._cycle(len(chain.runs) - 1)
        if cycle.matrix_seconds > _LAST_RESORT_SECONDS:
            raise LimitError(
                "under a `schedule`, this net is too large for the long-run chance of every marking. Ask for measures "
                "such as `prob(p == 1)`, or for the markings at a time."
            )
        spread, shares = start.followed_by(cycle.matrix.limit(start.values), states, effort), []
        for period in periods:
            spent = advance(chain, period.kind, spread, period.length, True, effort)
            shares.append((period.kind, spent.times(1 / cycle.length)))
            spread = finish(chain, period, spread, period.length, None, effort)[0]
        return shares

    def _last_run(self, moment: Moment) -> Moment:
        """The first moment, from this one on, at which the last run is at the start of a cycle."""
        last = Moment(len(self.chain.runs) - 1)
        if moment <= last or self.chain.period(last).duration is None:
            return max(moment, last)
        return self.chain.cycles_after(moment, 1)

    def _cycle(self, run: int) -> Cycle:
        if run not in self._cycles:
            self._cycles[run] = Cycle(self.chain, self.chain.runs[run].periods)
        return self._cycles[run]

    def _until(self, first: Moment, end: Moment, earnings: Earnings | None, effort: Effort) -> tuple[Spread, Number]:
        """The chances at the `end`, and what is earned from the `first` moment until then."""
        chain = self.chain
        tables = () if earnings is None else (*earnings.rates, *earnings.on_change.values())
        key = first, effort, b"".join(each.tobytes() for each in tables)
        if key in self._latest and self._latest[key][0] <= end:
            here, spread, total = self._latest.pop(key)
        else:
            here, total = first, NOTHING
            spread = self._origin(effort) if first == self._start else self.spread(first, effort)
        while here[:3] < end[:3]:
            whole = (end.cycle if end.run == here.run else chain.runs[here.run].times or 0) - here.cycle
            if whole > 1 and not (here.period or here.offset):
                spread, earned = self._cycle(here.run).repeat(spread, whole, earnings, effort)
                here = chain.cycles_after(here, whole)
            else:
                period = chain.period(here)
                assert period.duration is not None
                spread, earned = finish(chain, period, spread, float(period.duration - here.offset), earnings, effort)
                here = chain.after(here)
            total = added(total, earned)
        self._latest[key] = here, spread, total
        if len(self._latest) > _KEPT:
            del self._latest[next(iter(self._latest))]
        kind, time = chain.period(end).kind, float(end.offset - here.offset)
        earned = earned_within(chain, kind, spread, time, earnings, effort)
        return advance(chain, kind, spread, time, False, effort), added(total, earned)

    def _for_ever(self, start: Spread, earnings: Earnings, is_total: bool, effort: Effort) -> Number:
        """The average or the total of a reward in the last run. The arcs alone decide if it is 0, or infinite."""
        unrolled = Unrolled(self.chain, self.chain.runs[-1].periods, start.possible)
        reward = unrolled.reward(earnings, unrolled.even)
        lasting = reward[unrolled.recurrent]
        if is_total and (lasting.any() or not reward.any()):
            return Number(math.inf if lasting.any() else 0.0)
        if not is_total and lasting.min() == lasting.max() and not (earnings.on_change and lasting.any()):
            return Number(float(lasting[0]))
        found = self._solved(unrolled, start.values, earnings, is_total, effort)
        most = (
            float(reward.max()) + sum(float(each.max()) for each in earnings.on_change.values()) * unrolled.even.max()
        )
        if is_total and start.lost:  # no start earns more than all of them together
            count = np.count_nonzero(start.possible)
            rough = self._solved(
                unrolled, start.possible / count, earnings, True, Effort(_ROUGHLY / _STEPS, effort.floor)
            )
            most = count * (rough.value + rough.error)
        error = found.error + start.relative * found.value + (start.lost * most if start.lost else 0.0)
        return Number(found.value, error, join_methods(found.method, start.method))

    def _solved(self, unrolled: Unrolled, start: F64, earnings: Earnings, is_total: bool, effort: Effort) -> Number:
        relative, last = effort.relative * _STEPS / 2, unrolled.periods[0]
        if last.duration is None:
            long_run, reward = (
                Ctmc(self.chain.rates[last.kind], start, self.chain.method).long_run,
                earnings.rates[last.kind],
            )
            reward = reward * unrolled.reached
            vector = (long_run.occupation if is_total else long_run).solve(Tolerance((reward,), relative))
            return Number(*vector.weigh(reward), vector.method)
        cycle = self._cycle(len(self.chain.runs) - 1)
        if cycle.matrix_seconds > max(_MATRIX_SECONDS, _ROUNDS * cycle.step_seconds):
            found = equivalent.solve(unrolled, start, earnings, is_total, relative)
            if found.error <= 2 * relative * found.value or cycle.matrix_seconds > _LAST_RESORT_SECONDS:
                return found
        first = unrolled.part(0)
        states = (unrolled.reached & ~unrolled.recurrent if is_total else unrolled.recurrent)[first]
        vector = cycle.matrix.visits(start, states) if is_total else cycle.matrix.limit(start)
        earned = cycle.earned(Spread(start, states).followed_by(vector, states, effort), earnings, effort)
        return earned if is_total else scaled(earned, 1 / cycle.length)
