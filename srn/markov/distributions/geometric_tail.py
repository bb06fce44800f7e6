"""The far part of the distribution of a sum of whole impulses, where a large chain has forgotten its start.

From each state, the chances that the sum is n and that it exceeds n follow from those for smaller n, both by the same
linear map with no negative entry. So once their ratio lies in a range for all states, over as many n in a row as the
largest impulse has units, it stays in that range. The tail is then geometric, with an error that the range bounds.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from srn.markov.distributions import fates
from srn.markov.distributions.countdown import STEPPING
from srn.markov.distributions.law import Number
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.vectors import NEAR_UNDERFLOW, NEGLIGIBLE, sum_by
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64


class GeometricTail(NamedTuple):
    """From `first` on, each further unit multiplies the chance to exceed it by exp(-`decay`)."""

    first: int
    below: float  # the chance of a sum of at most `first`
    above: float
    decay: float
    rounding: float  # the relative error of those three

    def chance(self, count: int, above: bool) -> Number:
        exponent = self.decay * min(count - self.first, 1 / NEGLIGIBLE)
        if above:
            value = self.above * math.exp(-exponent)
            return Number(value, self.rounding * (1 + exponent) * value + NEGLIGIBLE, STEPPING)
        value = self.below - self.above * math.expm1(-exponent)
        return Number(value, 2 * self.rounding * value, STEPPING)


def geometric_tail(
    groups: list[tuple[int, RewardChain]], right_solve: Callable[[F64], F64], rounding: float, most_steps: int
) -> GeometricTail | None:
    """`groups` holds the arcs that earn or end, by rising amount. `rounding` is that of one step.

    None if the ratio has not settled within `most_steps`, as when the chain is periodic or has a part that ends sooner.
    """
    largest, size = groups[-1][0], groups[-1][1].size + fates.RESTS
    machine.require_memory(16.0 * largest * size, "the distribution of a total")
    entered = np.unique(np.concatenate([arcs.target[arcs.target < size] for _, arcs in groups]))
    # The chances of an equal and of a larger sum, for each of the last sums. The last entry is for `RESTS`.
    past = deque([(np.zeros(size + 1), np.ones(size + 1))] * (largest + 1), largest + 1)
    ranges: deque[tuple[float, float]] = deque([(0.0, math.inf)], largest)
    below = 0.0
    for count in range(most_steps):
        past.append((np.append(np.zeros(size), float(count == 0)), np.zeros(size + 1)))
        for which in range(2):
            flows = (sum_by(arcs.source, arcs.rate * past[-1 - k][which][arcs.target], size) for k, arcs in groups)
            past[-1][which][:size] = right_solve(sum(flows, np.zeros(size)))
        equal, larger = past[-1]
        below += float(equal[0])
        if not larger[entered].min() > NEAR_UNDERFLOW:
            return None
        odds = equal[entered] / larger[entered]
        ranges.append((float(odds.min()), float(odds.max())))
        low, high = min(each[0] for each in ranges), max(each[1] for each in ranges)
        error = 2 * rounding * (count + 1)
        if count > 2 * largest and low > NEAR_UNDERFLOW and high <= low * (1 + error):
            return GeometricTail(count, below, float(larger[0]), math.log1p((low + high) / 2), 2 * error)
        progress.report(f"Adding up rewards: {count:,} units")
    return None
