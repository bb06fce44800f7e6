"""A reward at a time, or up to it, by uniformisation with every error bounded.

With P = I + Q / λ and K Poisson with mean λ t, the reward at t is the mean of c[K], where c[n] = p Pⁿ r, and the reward
up to t is the mean of (c[0] + … + c[K - 1]) / λ. No entry of p or P is negative, so each step changes each probability
by a bounded factor. Mass that is dropped, underflows or lies in the tail of K could have earned the largest reward.
"""

from __future__ import annotations

import decimal
import math
from decimal import Decimal

import numpy as np

from srn.markov.certify.bounds import ANYTHING, TINY, UNIT, Bounds, up
from srn.markov.certify.elimination import CONTEXT
from srn.markov.certify.kernels import take_steps
from srn.markov.certify.process import Doubles
from srn.runtime import progress
from srn.runtime.native.kernel import F64


class Stepping:
    """Keeps the steps it has taken, so that all times share one pass. Probabilities below `floor` are dropped."""

    def __init__(self, chain: Doubles, floor: float) -> None:
        self.chain, self.floor, rates = chain, floor, chain.rates
        leaving = rates.exit + chain.leak
        self.pace = 1.25 * float(leaving.max()) or 1e-100  # so 1 - leaving / pace has 4 times the error of `leaving`
        self._matrix = (*rates.arrays[:3], rates.values / self.pace, 1 - leaving / self.pace)
        arriving = int(np.bincount(rates.pattern.target, minlength=1).max())
        self._rounding_a_step = UNIT * (4 * chain.terms + arriving + 24)
        self._vectors, self._extent = np.append(chain.initial, np.zeros(rates.size)), rates.size
        self._sums = np.empty((0, 4))

    def steps(self, time: float) -> float:
        mean, spread = self.pace * time, -math.log(self.floor)
        return mean + math.sqrt(2 * spread * mean) + spread + 2

    def rounding(self, time: float) -> float:
        return 1.05 * (self.steps(time) * (self._rounding_a_step + 2 * UNIT) + (self.chain.rates.size + 32) * UNIT)

    def enclose(self, time: float, accumulated: bool) -> Bounds:
        if not (rounding := self.rounding(time)) < 0.01:
            return ANYTHING
        (rates, *_, reward, at_start), steps = self.chain, int(self.steps(time))
        sums, (weights, tail) = self._advance(steps), _poisson(self.pace, time, steps)
        if accumulated:
            weights = np.append(np.cumsum(weights[:0:-1])[::-1], 0.0) / self.pace
        net, gross, doubt = (float((weights * sums[:, column]).sum()) for column in range(3))
        underflow = TINY * ((self.chain.terms + 2) * rates.size + steps) * steps * max(1.0, 1 / self.pace)
        lost = (float(sums[:, 3].sum()) + tail + underflow) * float((np.abs(reward.value) + reward.doubt).max())
        lost = 2 * (lost + underflow) * (time if accumulated else 1.0) + underflow
        if accumulated:
            lost += underflow * float(sums[:, 1:3].max())  # weights that underflowed as they were divided
            first = float(at_start.value[0])
            net, gross, doubt = net + first, gross + abs(first), doubt + float(at_start.doubt[0])
        return Bounds.around(net, rounding * gross + (1 + rounding) * doubt + lost)

    def _advance(self, steps: int) -> F64:
        rates, blocks, done = self.chain.rates, [self._sums], len(self._sums)
        while done < steps:
            sums = np.empty((min(steps - done, 1 + int(2e8 / (rates.arcs + rates.size))), 4))
            self._extent = take_steps(
                rates.size, *self._matrix, *self.chain.reward, self.floor, self._vectors, self._extent,
                done, len(sums), sums,
            )  # fmt: skip
            blocks.append(sums)
            done += len(sums)
            progress.report(f"Certifying by steps through time: {done / steps:.0%}")
        self._sums = np.concatenate(blocks)
        return self._sums[:steps]


def _poisson(pace: float, time: float, counts: int) -> tuple[F64, float]:
    """The chances of the first counts, and a bound on that of the last or more, which lies above the mean."""
    with decimal.localcontext(CONTEXT):
        mean, weights = Decimal(pace) * Decimal(time), np.empty(counts)
        weight = last = (-mean).exp()
        for count in range(counts):
            weights[count], last, weight = float(weight), weight, weight * mean / (count + 1)
        return weights, up(last / (1 - mean / counts))
