"""Takes a distribution through many whole cycles: by powers of their matrix, or one by one until it keeps its shape."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.errors import LimitError
from srn.markov.distributions.law import Number
from srn.markov.periodic import dense
from srn.markov.periodic.chain import Earnings, Period, PeriodicChain, StoppedChain
from srn.markov.periodic.stepping import NOTHING, Effort, Spread, added, one_cycle, reachable, scaled
from srn.markov.rates import Mask
from srn.markov.transient import uniformisation
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.lazy import cached_property

# These are empirical, and count guessed seconds, never real ones.
_SECONDS_A_PERIOD = 1e-3  # beside its arithmetic
_SETTLED = 1 / 8  # of the error of a step: a smaller change of shape counts as none
_LONGEST = 600.0  # of stepping


class Cycle:
    def __init__(self, chain: PeriodicChain, periods: Sequence[Period]) -> None:
        self.chain, self.periods = chain, periods
        self.length = float(sum(each.duration or 0 for each in periods))
        self.matrix_seconds = dense.seconds(chain, periods)  # which is 0 once it is made
        self.step_seconds = 0.0
        for period in periods:
            rates = chain.rates[period.kind]
            steps = uniformisation.steps(rates, period.length)
            self.step_seconds += _SECONDS_A_PERIOD + steps * uniformisation.seconds_a_step(rates)

    @cached_property
    def matrix(self) -> dense.CycleMatrix:
        self.matrix_seconds = 0.0
        return dense.CycleMatrix(self.chain, self.periods)

    def earned(self, starts: Spread, earnings: Earnings | None, effort: Effort) -> Number:
        """What is earned in one cycle from each of some starts, which are given as their sum."""
        return NOTHING if earnings is None else one_cycle(self.chain, self.periods, starts, earnings, effort)[1]

    def repeat(self, start: Spread, count: int, earnings: Earnings | None, effort: Effort) -> tuple[Spread, Number]:
        """The chances after so many cycles, and what they earn."""
        if self.matrix_seconds > self.step_seconds * count:
            return self._stepped(start, count, earnings, effort)
        end, starts = self.matrix.after(start.values, count)
        at_end, on_the_way = self.possible(start.possible, count)
        earned = self.earned(start.followed_by(starts, on_the_way, effort, count), earnings, effort)
        return start.followed_by(end, at_end, effort), earned

    def possible(self, states: Mask, count: int) -> tuple[Mask, Mask]:
        """The states that can be met after so many cycles, and at the start of any of them."""
        seen: dict[bytes, int] = {}
        any_start, done = np.zeros(len(states), bool), 0
        while done < count:
            if (earlier := seen.setdefault(np.packbits(states).tobytes(), done)) < done:  # the sets go round
                count, seen = done + (count - done) % (done - earlier), {}
                continue
            any_start |= states
            for period in self.periods:
                within = reachable(self.chain.rates[period.kind], states)
                states = self.chain.changes[period.kind, period.following].image(within)
            done += 1
        return states, any_start

    def _stepped(self, start: Spread, count: int, earnings: Earnings | None, effort: Effort) -> tuple[Spread, Number]:
        """Each cycle starts from the mass that has not stopped, so what stops in it takes no subtraction."""
        total, goes_on = NOTHING, np.ones(len(start.values), bool)
        goes_on[-1] = not isinstance(self.chain, StoppedChain)
        stopped = start.values * ~goes_on
        for done in range(count):
            if done * self.step_seconds > _LONGEST:
                raise LimitError(
                    f"this time lies {count:,} cycles of the schedule ahead, and the net is too large to pass them at "
                    f"once and has not settled after {done:,}. Ask for an earlier time, or use `srn simulate`."
                )
            before = start._replace(values=start.values * goes_on)
            start, earned = one_cycle(self.chain, self.periods, before, earnings, effort)
            total, stopped = added(total, earned), stopped + start.values * ~goes_on
            progress.report(f"Stepping through the cycles: {done / count:.0%}")
            if (rest := count - done - 1) and (ahead := _extrapolated(before, start, goes_on, rest, effort)):
                end, cycles = ahead
                doubt = Number(earned.value, earned.error + earned.value * end.relative, earned.method)
                if earnings is not None:
                    everywhere = start._replace(values=np.zeros(len(goes_on)), lost=end.lost)
                    doubt = added(doubt, self.earned(everywhere, earnings, effort)._replace(method=earned.method))
                    doubt = doubt._replace(error=doubt.error * rest / max(cycles, 1.0))
                total, stopped = added(total, scaled(doubt, cycles)), stopped + cycles * start.values * ~goes_on
                start = end
                break
        return start._replace(values=start.values * goes_on + stopped), total


def _extrapolated(
    before: Spread, after: Spread, goes_on: Mask, rest: int, effort: Effort
) -> tuple[Spread, float] | None:
    """If a cycle has only scaled the chances, those after the `rest`, and how many such cycles these are worth.

    A map with no negative entry that takes x to within δ of θx, entry by entry, takes it to within nδ of θⁿx in n
    steps (Collatz, 1942). That is used once δ is down to the error of a step, so that stepping would do no better.
    """
    mass, own = float(before.values.sum()), after.relative - before.relative
    leak = float(after.values[~goes_on].sum()) / mass if mass else 0.0
    if leak >= 1 or not np.array_equal(before.possible, after.possible):
        return None
    expected = before.values * (1 - leak)
    excess = float(np.maximum(np.abs(after.values - expected) - _SETTLED * own * expected, 0.0)[goes_on].sum())
    lost = after.lost - before.lost
    if excess > max(lost, effort.floor / rest):
        return None
    decay = math.log1p(-leak)
    cycles = -math.expm1(rest * decay) * (1 - leak) / leak if leak else float(rest)
    if (drift := ((1 + _SETTLED) * own + ROUNDOFF) * rest) > 1:
        return after._replace(lost=math.inf), cycles
    relative = after.relative + math.expm1(drift)
    values = after.values * math.exp(rest * decay)
    return after._replace(values=values, relative=relative, lost=after.lost + rest * (lost + excess)), cycles
