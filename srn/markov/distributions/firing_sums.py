"""The distribution of a total of impulses alone, none of them negative, such as the failures before the end.

Time plays no part. One solve with the arcs that earn nothing gives, from any distribution, the chance of each arc
that earns or ends. Nothing is subtracted, so small chances keep their digits.
"""

from __future__ import annotations

import bisect
import heapq
import math

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov import structure
from srn.markov.distributions import countdown, fates
from srn.markov.distributions.countdown import ENDED, ENDLESS, STEPPING, Countdown, Lattice
from srn.markov.distributions.final_total import SIMULATE, FinalTotal, effect
from srn.markov.distributions.free_moves import free_moves
from srn.markov.distributions.geometric_tail import GeometricTail, geometric_tail
from srn.markov.distributions.law import SAME, Accuracy, Number
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, sum_by
from srn.runtime import machine, progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

# These are empirical. Work is counted as in `countdown`.
_MOST_WORK = 4e10  # some tens of seconds
_TAIL_WORK = 2e9  # from which a geometric tail is looked for
_FOR_THE_TAIL = 8  # that takes at most this small a part of the work that it may save
_WORK_A_CALL, _WORK_AN_ENTRY = 3e4, 3  # for each solve and each amount, and for each entry of the factors and each arc
_ROUNDINGS_A_SOLVE = 8  # and the root of the number of states
_TINY = 1e-305  # paths with a smaller chance in all are dropped


class FiringSums(FinalTotal):
    """Takes the possible sums in rising order. If they are many, it squares a `Countdown` or finds a geometric tail."""

    def __init__(self, chain: RewardChain, method: str | None) -> None:
        super().__init__(chain, method)
        self._open = size = chain.size + fates.RESTS
        is_free = (chain.impulse == 0) & (chain.target < size)
        free, paying = chain.with_arcs(is_free).rates().submatrix(np.arange(size))[0], chain.with_arcs(~is_free)
        if (moves := free_moves(free, sum_by(paying.source, paying.rate, size))) is None:
            raise no_method(
                LimitError, f"{size:,} markings are too many for the distribution of a total of firings.", SIMULATE
            )
        self._moves = moves
        self._rounding = ROUNDOFF * (_ROUNDINGS_A_SOLVE + math.sqrt(size))

        paying = paying.with_arcs(np.argsort(paying.impulse))
        amounts, first = np.unique(paying.impulse, return_index=True)
        self._lattice = Lattice(amounts[amounts > 0])
        wholes = [0] * int(amounts[0] == 0) + self._lattice.whole
        groups = (paying.with_arcs(arcs) for arcs in np.split(np.arange(len(paying.rate)), first[1:]))
        self._groups = list(zip(wholes, groups, strict=True))
        entries = moves.work + len(paying.rate) + len(wholes) * size
        self._work_a_sum = _WORK_A_CALL * (len(wholes) + 2) + _WORK_AN_ENTRY * entries
        self.most = self._largest()

        self._waiting = {0: self._ctmc.initial.copy()}  # by sum, the chances of the states in which it is reached
        self._queue = [0]
        self._sums: list[int] = []  # those that have been taken
        self._chances: list[float] = []  # that the total is each of them
        self._endless = 0.0

    def _largest(self) -> float:
        """The longest path, if no cycle earns. No arc leads to a higher class, so their order serves."""
        chain, of_state = self._chain, structure.classes(self._ctmc.rates.pattern).of_state
        source, target = of_state[chain.source], of_state[chain.target]
        if fates.may_meet(chain, fates.GROWS) or chain.impulse[source == target].any():
            return math.inf
        whole = {float(arcs.impulse[0]): amount for amount, arcs in self._groups}
        longest, order = [0] * chain.size, np.argsort(source)
        for start, end, impulse in zip(
            *(each[order].tolist() for each in (source, target, chain.impulse)), strict=True
        ):
            longest[start] = max(longest[start], longest[end] + whole.get(impulse, 0))
        return float(longest[of_state[0]] * self._lattice.unit)

    def _tail(self, x: float, above: bool, equal_is_below: bool, accuracy: Accuracy) -> Number:
        count, _ = self._lattice.split(x, equal_is_below)
        if self._queue and self._queue[0] <= count:
            if self._squaring_pays(count):
                counting, start = self._countdown
                below, beyond, _ = counting.tails(start, count)
                return beyond if above else below
            if count * self._work_a_sum > _TAIL_WORK and (tail := self._geometric) and tail.first <= count:
                found = tail.chance(count, above)
                return found._replace(error=found.error + effect(self._chain.rounding, self._open, found.value))
            self._take_up_to(count)
        taken = bisect.bisect_right(self._sums, count)
        value = math.fsum(self._chances[:taken])
        if above:
            value = math.fsum([*self._chances[taken:], self._endless, *(each.sum() for each in self._waiting.values())])
        firings = min(len(self._sums), (self._sums[-1] if above else count) // min(self._lattice.whole) + 1)
        error = firings * self._rounding * value + effect(self._chain.rounding + ROUNDOFF, self._open, value)
        return Number(value, error + (NEGLIGIBLE if above and x * (1 + SAME) < self.most else 0.0), STEPPING)

    def _squaring_pays(self, count: int) -> bool:
        rows, size = len(self._depths), sum(self._depths.values())
        if size > countdown.MOST_SQUARED or self.most < math.inf:
            return False
        sums = min(count, math.prod(count // amount + 1 for amount in self._lattice.whole), _MOST_WORK)
        return countdown.work(size, rows, count) < (sums - rows) * self._work_a_sum

    def _next(self, now: F64) -> list[tuple[int, F64]]:
        """For each amount, the chance that it is the next to be earned, by the state that follows."""
        time = self._moves.left_solve(now[: self._open])
        return [(amount, sum_by(arcs.target, time[arcs.source] * arcs.rate, len(now))) for amount, arcs in self._groups]

    def _take_up_to(self, count: int) -> None:
        fewest = min(count, self._mean / self._lattice.unit) / max(self._lattice.whole)
        while self._queue and self._queue[0] <= count:
            if max(len(self._sums), fewest) * self._work_a_sum > _MOST_WORK:
                raise no_method(
                    LimitError, "this total of firings can take too many values for its distribution.", SIMULATE
                )
            total = heapq.heappop(self._queue)
            now = self._waiting.pop(total)
            for amount, after in self._next(now):
                if not amount:
                    now += after
                elif total + amount in self._waiting:
                    self._waiting[total + amount] += after
                elif after.sum() > _TINY:
                    self._waiting[total + amount] = after
                    heapq.heappush(self._queue, total + amount)
            self._sums.append(total)
            self._chances.append(float(now[fates.RESTS]))
            self._endless += float(now[fates.GROWS])
            if not len(self._sums) % 16:
                machine.require_memory(8.0 * 16 * len(self._groups) * len(now), "the distribution of a total")
                progress.report(f"Adding up rewards: {total / count:.0%}")

    @cached_property
    def _geometric(self) -> GeometricTail | None:
        work = min(self._mean / self._lattice.unit * self._work_a_sum / _FOR_THE_TAIL, _MOST_WORK)
        steps = int(work / (2 * self._work_a_sum))
        if (
            self.most < math.inf
            or fates.may_meet(self._chain, fates.GROWS)
            or steps < _FOR_THE_TAIL * self._groups[-1][0]
        ):
            return None
        return geometric_tail(self._groups, self._moves.right_solve, self._rounding, steps)

    @cached_property
    def _depths(self) -> dict[int, int]:
        """The largest amount that is earned on the way into each state, if any is."""
        return {state: amount for amount, arcs in self._groups if amount for state in np.unique(arcs.target).tolist()}

    @cached_property
    def _countdown(self) -> tuple[Countdown, F64]:
        counting = Countdown(np.array(list(self._depths.values())), self._chain.rounding + self._rounding)
        states = np.array(list(self._depths))

        def row(state: int) -> F64:
            now, result = (np.arange(self._chain.size) == state).astype(float), np.zeros(counting.size)
            for amount, after in self._next(now):
                if amount:
                    is_entered = after[states] > 0
                    result[counting.heads[is_entered] + amount - 1] = after[states[is_entered]]
                else:
                    now += after
            result[ENDED], result[ENDLESS] = now[fates.RESTS], now[fates.GROWS]
            return result

        for k, state in enumerate(self._depths):
            counting.rows[k] = row(state)
        return counting, row(0)

    def atoms(self, low: float, high: float) -> F64:
        """If not all the sums up to `high` have been taken, only some of the multiples of the unit."""
        if self._queue and self._queue[0] <= self._lattice.split(max(high, 0.0), True)[0]:
            return self._lattice.some_between(low, high)
        first = bisect.bisect_right(self._sums, self._lattice.split(max(low, 0.0), False)[0])
        last = bisect.bisect_right(self._sums, self._lattice.split(max(high, 0.0), True)[0])
        top, bottom = self._lattice.unit.as_integer_ratio()
        values = np.array([self._sums[k] * top / bottom for k in range(first, last) if self._chances[k]])
        return values[(low <= values) & (values <= high)]
