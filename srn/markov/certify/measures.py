"""The measures without a time, each reduced to ratios on irreducible chains.

What is earned until a set of states is left is a ratio too: start again whenever it is left, and divide by the rate of
leaving.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.markov import structure
from srn.markov.certify.bounds import ANYTHING, Bounds, NoProof, Reward, on_entering
from srn.markov.certify.ratio import Ratio
from srn.markov.rates import Mask, RateMatrix, SparsityPattern
from srn.runtime.lazy import cached_property


class Measures:
    """Of a chain that starts in state 0, and takes no time in `hidden` states. No closed class is wholly hidden."""

    def __init__(
        self, rates: RateMatrix, hidden: Mask, reached: Mask, enclose: Callable[[Ratio, Mask], Bounds]
    ) -> None:
        self.rates, self.hidden, self.reached, self._enclose = rates, hidden, reached, enclose

    def stopped_by(self, target: Mask) -> Measures:
        rates = self.rates.select(np.repeat(~target, np.diff(self.rates.pattern.start)))
        reached = structure.reachable(rates.pattern, np.arange(rates.size) == 0, ~target)
        return Measures(rates, self.hidden, reached, self._enclose)

    @cached_property
    def lasting(self) -> Mask:
        return structure.classes(self.rates.pattern).recurrent & self.reached

    def constant(self, reward: Reward, states: Mask) -> Bounds | None:
        """The reward, if it is the same in all these states that take time, and the others earn nothing."""
        shown, passed = reward.on(states & ~self.hidden), reward.on(states & self.hidden)
        if passed.value.any() or passed.doubt.any() or shown.value.min() != shown.value.max():
            return None
        return Bounds.around(float(shown.value[0]), float(shown.doubt.max()))

    def long_run(self, reward: Reward) -> Bounds:
        if same := self.constant(reward, self.lasting):
            return same
        states, of_state = np.flatnonzero(self.lasting), structure.classes(self.rates.pattern).of_state
        if np.ptp(of_state[states]) == 0:
            return self._within(states, reward)
        worth, states = reward.only(self.lasting), states[np.diff(self.rates.pattern.start)[states] > 0]
        states = states[np.argsort(of_state[states], kind="stable")]
        for members in np.split(states, np.flatnonzero(np.diff(of_state[states])) + 1):
            if reward.value[members].any() or reward.doubt[members].any():
                found = self._within(members, reward)
                if not math.isfinite(middle := found.low / 2 + found.high / 2):
                    return ANYTHING
                worth.value[members], worth.doubt[members] = middle, found.radius_about(middle)
        return self._until_lasting(on_entering(self.rates, worth))

    def time_to(self, target: Mask) -> Bounds:
        """The chain must be stopped by the target."""
        if not target[self.lasting].all():
            return Bounds(math.inf, math.inf)
        return self._until_lasting(Reward.exactly(~self.hidden))

    def total(self, reward: Reward) -> Bounds:
        value, doubt = reward.on(self.lasting)
        if not (value.any() or doubt.any()):
            return self._until_lasting(reward)
        for sign in (1, -1):
            if (sign * value >= doubt).all() and (sign * value > doubt).any():
                return Bounds(sign * math.inf, sign * math.inf)
        low, high = self.long_run(reward)
        if low <= 0 <= high:
            raise NoProof("its gains and losses may balance in the long run")
        return Bounds.around(math.copysign(math.inf, low), 0.0)

    def _within(self, states: np.typing.NDArray[np.intp], reward: Reward) -> Bounds:
        rates = self.rates if len(states) == self.rates.size else self.rates.submatrix(states)[0]
        return self._enclose(Ratio(rates, reward.on(states), Reward.exactly(~self.hidden[states])), self.hidden[states])

    def _until_lasting(self, reward: Reward) -> Bounds:
        passing = self.reached & ~self.lasting
        reward, leak = reward.on(passing), on_entering(self.rates, Reward.exactly(self.lasting)).on(passing)
        if not (reward.value.any() or reward.doubt.any()):
            return Bounds(0.0, 0.0)
        return self._enclose(Ratio(_restarted(self.rates, passing), reward, leak), self.hidden[passing])


def _restarted(rates: RateMatrix, inside: Mask) -> RateMatrix:
    """The chain on these states, among them state 0, to which the arcs that left them now lead."""
    source, number = rates.pattern.sources(), ((np.cumsum(inside) - 1) * inside).astype(np.int32)
    kept = rates.select(inside[source] & (number[source] != number[rates.pattern.target]))
    start = np.append(kept.pattern.start[:-1][inside], kept.arcs)
    return RateMatrix(SparsityPattern(start, number[kept.pattern.target]), kept.label, kept.values)
