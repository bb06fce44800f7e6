"""The measures without a time, each reduced to ratios on irreducible chains.

What is earned until a set of states is left is a ratio too: start again whenever it is left, and divide by the rate of
leaving.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.markov import structure
from srn.markov.certify.bounds import ANYTHING, Bounds, NoProof, RewardBounds, on_entering
from srn.markov.certify.ratio import Ratio
from srn.markov.rates import Mask, RateMatrix, SparsityPattern
from srn.runtime.lazy import cached_property


class Measures:
    """Proves bounds on the measures of a chain that starts in state 0, and takes no time in its vanishing states.

    There must be no timeless trap. `reached` marks the states that can be reached. `enclose` bounds a ratio, and is
    told which of its states are vanishing.
    """

    def __init__(
        self, rates: RateMatrix, vanishing: Mask, reached: Mask, enclose: Callable[[Ratio, Mask], Bounds]
    ) -> None:
        self.rates = rates
        self.vanishing = vanishing
        self.reached = reached
        self._enclose = enclose

    def stopped_by(self, target: Mask) -> Measures:
        """The measures of the chain in which the target states are absorbing."""
        rates = self.rates.select(np.repeat(~target, np.diff(self.rates.pattern.start)))
        reached = structure.reachable(rates.pattern, np.arange(rates.size) == 0, ~target)
        return Measures(rates, self.vanishing, reached, self._enclose)

    @cached_property
    def recurrent(self) -> Mask:
        """The states of the closed classes that can be reached."""
        return structure.classes(self.rates.pattern).recurrent & self.reached

    def constant(self, reward: RewardBounds, states: Mask) -> Bounds | None:
        """The reward, if it is the same in all these states that take time, and the others earn nothing."""
        tangible = reward.on(states & ~self.vanishing)
        if not reward.on(states & self.vanishing).is_zero or tangible.value.min() != tangible.value.max():
            return None
        return Bounds.around(float(tangible.value[0]), float(tangible.error_bound.max()))

    def long_run(self, reward: RewardBounds) -> Bounds:
        """The long-run mean of a reward. With several closed classes, the mean of each is earned on entering it."""
        if same := self.constant(reward, self.recurrent):
            return same
        states = np.flatnonzero(self.recurrent)
        of_state = structure.classes(self.rates.pattern).of_state
        if np.ptp(of_state[states]) == 0:
            return self._within(states, reward)
        gain = reward.only(self.recurrent)  # which is right already for an absorbing state
        states = states[np.diff(self.rates.pattern.start)[states] > 0]
        states = states[np.argsort(of_state[states], kind="stable")]
        for members in np.split(states, np.flatnonzero(np.diff(of_state[states])) + 1):
            if not reward.on(members).is_zero:
                found = self._within(members, reward)
                middle = found.low / 2 + found.high / 2
                if not math.isfinite(middle):
                    return ANYTHING
                gain.value[members] = middle
                gain.error_bound[members] = found.radius_about(middle)
        return self._until_recurrent(on_entering(self.rates, gain))

    def time_to(self, target: Mask) -> Bounds:
        """The mean time to the target, by which the chain must be stopped. It is infinite if that may be missed."""
        if not target[self.recurrent].all():
            return Bounds(math.inf, math.inf)
        return self._until_recurrent(RewardBounds.exactly(~self.vanishing))

    def total(self, reward: RewardBounds) -> Bounds:
        """The mean reward over all time. If the closed classes earn, it is infinite, and only its sign is sought."""
        forever = reward.on(self.recurrent)
        if forever.is_zero:
            return self._until_recurrent(reward)
        for sign in (1, -1):
            if (sign * forever.value >= forever.error_bound).all() and (
                sign * forever.value > forever.error_bound
            ).any():
                return Bounds(sign * math.inf, sign * math.inf)
        low, high = self.long_run(reward)
        if low <= 0 <= high:
            raise NoProof("its gains and losses may balance in the long run")
        return Bounds.around(math.copysign(math.inf, low), 0.0)

    def _within(self, states: np.typing.NDArray[np.intp], reward: RewardBounds) -> Bounds:
        """The long-run mean in one closed class: the reward over the time, which passes in tangible states alone."""
        rates = self.rates if len(states) == self.rates.size else self.rates.submatrix(states)[0]
        vanishing = self.vanishing[states]
        return self._enclose(Ratio(rates, reward.on(states), RewardBounds.exactly(~vanishing)), vanishing)

    def _until_recurrent(self, reward: RewardBounds) -> Bounds:
        """The mean reward until a closed class is entered."""
        transient = self.reached & ~self.recurrent
        reward = reward.on(transient)
        if reward.is_zero:
            return Bounds(0.0, 0.0)
        absorption = on_entering(self.rates, RewardBounds.exactly(self.recurrent)).on(transient)
        return self._enclose(Ratio(_restarted(self.rates, transient), reward, absorption), self.vanishing[transient])


def _restarted(rates: RateMatrix, inside: Mask) -> RateMatrix:
    """The chain on these states, among them state 0, with every arc that leaves them led back to state 0."""
    source = rates.pattern.sources()
    number = np.where(inside, np.cumsum(inside) - 1, 0).astype(np.int32)
    kept = rates.select(inside[source] & (number[source] != number[rates.pattern.target]))
    start = np.append(kept.pattern.start[:-1][inside], kept.arcs)
    return RateMatrix(SparsityPattern(start, number[kept.pattern.target]), kept.label, kept.values)
