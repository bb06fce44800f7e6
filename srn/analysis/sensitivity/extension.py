"""Extends the vectors of the adjoint equations from the tangible markings to the vanishing ones.

The explored graph is read as a chain in which weights are rates. Its balance equations hold in vanishing markings as in
any other, so the values there follow from a linear system. A weight then has a derivative like that of a rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.adjoint.steady import Unavailable
from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady import gth
from srn.markov.vectors import sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.firings import Firings
from srn.statespace.graph import VANISHING
from srn.statespace.space import StateSpace


class Reward(NamedTuple):
    rate_reward: F64  # for each marking
    impulse_reward: F64 | None  # for each firing


def factorise(rates: RateMatrix, states: Mask) -> Factors:
    """The factors of the chain that is absorbed on leaving these states, if elimination can be afforded."""
    within, absorption_rates = rates.submatrix(np.flatnonzero(states))
    if (plan := dissection.plan(within.pattern, [], gth.MOST_WORK)) is None:
        raise Unavailable
    return Factors(within, plan, absorption_rates)


class Extension:
    """An argument named `tangible` is a vector over the tangible markings. Any other is over all of them."""

    def __init__(self, space: StateSpace, firings: Firings) -> None:
        self._space = space
        self._firings = firings
        self._rates = space.graph.rates
        self._vanishing = space.graph.kinds == VANISHING

    @cached_property
    def _factors(self) -> Factors:
        return factorise(self._rates, self._vanishing)

    def padded(self, tangible: F64) -> F64:
        """The vector with 0 in the vanishing markings."""
        whole = np.zeros(self._rates.size)
        whole[self._space.tangible] = tangible
        return whole

    def time(self, tangible: F64, at_start: bool = False) -> F64:
        """The time in each marking. For a vanishing one, that is its visits over its total weight.

        So time times rate is the number of firings everywhere. `at_start` counts the visit to the initial marking.
        """
        time = self.padded(tangible)
        if self._space.vanishing:
            arriving = self._rates.rmatvec(time)
            if at_start:
                arriving[0] += 1.0
            time[self._vanishing] = self._factors.left_solve(arriving[self._vanishing])
        return time

    def bias(self, tangible: F64, earned: F64 | float = 0.0) -> F64:
        """The bias of each marking. In a vanishing one, it is the mean of the next ones plus what is `earned`."""
        bias = self.padded(tangible)
        if self._space.vanishing:
            bias[self._vanishing] = self._factors.right_solve((self._rates.matvec(bias) + earned)[self._vanishing])
        return bias

    def earned(self, reward: Reward) -> F64:
        """What each marking earns in a unit of its `time`, by its rate reward and by its own firings."""
        if reward.impulse_reward is None:
            return reward.rate_reward
        firings = self._firings
        return reward.rate_reward + sum_by(firings.source, firings.rate * reward.impulse_reward, self._rates.size)

    def ahead(self, earned: F64) -> F64:
        """What is earned on average from each marking until a tangible one is reached."""
        return self.bias(np.zeros(self._space.rates.size), earned)

    def folded(self, reward: Reward) -> F64:
        """The reward of each tangible marking, with that of the immediate firings which follow its own."""
        earned = self.earned(reward)
        later = self._rates.matvec(self.ahead(earned)) if self._space.vanishing else 0.0
        return (earned + later)[self._space.tangible]
