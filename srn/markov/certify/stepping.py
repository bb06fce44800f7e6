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
from srn.markov.certify.kernels import StepMatrix, take_steps
from srn.markov.certify.reward_model import TangibleModel
from srn.runtime import progress
from srn.runtime.native.kernel import F64

_MARGIN = 1.25  # of λ over the largest exit rate. Derived: a diagonal entry has at most 4 times the exit rate's error.
_IDLE_RATE = 1e-100  # λ for a chain that never moves, for which any would do
_SPARE_A_STEP, _SPARE_ONCE = 24, 32  # units, above the roundings whose number does not depend on the chain
_MOST_ROUNDING, _COMPOUNDING = 0.01, 1.05  # derived: relative errors that add up to x < 0.01 compound to below 1.05 x
_BLOCK_WORK = 2e8  # arcs that are followed between two reports of progress. Empirical.
_NET, _GROSS, _ERROR, _DROPPED = range(4)  # the sums of `take_steps`


class Stepping:
    """Keeps the steps it has taken, so that all times share one pass. Probabilities below `floor` are dropped."""

    def __init__(self, chain: TangibleModel, floor: float) -> None:
        self.chain = chain
        self._floor = floor
        rates = chain.rates
        leaving = rates.exit + chain.absorption
        self._rate = _MARGIN * float(leaving.max()) or _IDLE_RATE
        jumps, stay = rates.values / self._rate, 1 - leaving / self._rate
        self._matrix = StepMatrix(rates.pattern.start, rates.pattern.target, rates.label, jumps, stay, rates.size)
        arriving = int(np.bincount(rates.pattern.target, minlength=1).max())
        self._rounding_a_step = UNIT * (4 * chain.terms + arriving + _SPARE_A_STEP)
        self._vectors = np.append(chain.initial, np.zeros(rates.size))
        self._extent = rates.size
        self._sums = np.empty((0, 4))

    def steps(self, time: float) -> float:
        """The steps after which about `floor` of the Poisson distribution is left. The tail is bounded afterwards."""
        mean = self._rate * time
        depth = -math.log(self._floor)
        return mean + math.sqrt(2 * depth * mean) + depth + 2

    def rounding(self, time: float) -> float:
        """The relative error from rounding: in each step, in the sums over the steps, and in those over the states."""
        of_steps = self.steps(time) * (self._rounding_a_step + 2 * UNIT)
        return _COMPOUNDING * (of_steps + (self.chain.rates.size + _SPARE_ONCE) * UNIT)

    def enclose(self, time: float, accumulated: bool) -> Bounds:
        """Bounds on the mean reward at the time or, if `accumulated`, up to it."""
        rounding = self.rounding(time)
        if not rounding < _MOST_ROUNDING:
            return ANYTHING
        steps = int(self.steps(time))
        sums = self._advance(steps)
        weights, tail = _poisson(self._rate, time, steps)
        if accumulated:
            weights = np.append(np.cumsum(weights[:0:-1])[::-1], 0.0) / self._rate
        net, gross, error_bound = (float((weights * sums[:, column]).sum()) for column in (_NET, _GROSS, _ERROR))
        if accumulated:
            at_start = self.chain.at_start
            net += float(at_start.value[0])
            gross += abs(float(at_start.value[0]))
            error_bound += float(at_start.error_bound[0])
        lost = self._lost(sums, tail, time, accumulated)
        return Bounds.around(net, rounding * gross + (1 + rounding) * error_bound + lost)

    def _lost(self, sums: F64, tail: float, time: float, accumulated: bool) -> float:
        """The most that missing mass could have earned, doubled to cover the rounding of this bound."""
        chain, steps = self.chain, len(sums)
        underflow = TINY * ((chain.terms + 2) * chain.rates.size + steps) * steps * max(1.0, 1 / self._rate)
        missing = float(sums[:, _DROPPED].sum()) + tail + underflow
        largest = float((np.abs(chain.reward.value) + chain.reward.error_bound).max())
        lost = 2 * (missing * largest + underflow)
        if not accumulated:
            return lost + underflow
        of_weights = underflow * float(sums[:, _GROSS:_DROPPED].max())  # which underflowed as they were divided
        return lost * time + underflow + of_weights

    def _advance(self, steps: int) -> F64:
        """The sums of the first steps. Only those that were not taken before are taken."""
        rates = self.chain.rates
        blocks = [self._sums]
        done = len(self._sums)
        while done < steps:
            sums = np.empty((min(steps - done, 1 + int(_BLOCK_WORK / (rates.arcs + rates.size))), 4))
            self._extent = take_steps(
                self._matrix, *self.chain.reward, self._floor, self._vectors, self._extent, done, len(sums), sums
            )
            blocks.append(sums)
            done += len(sums)
            progress.report(f"Certifying by steps through time: {done / steps:.0%}")
        self._sums = np.concatenate(blocks)
        return self._sums[:steps]


def _poisson(rate: float, time: float, counts: int) -> tuple[F64, float]:
    """The chances of the first counts, and a bound on that of the last or more.

    The last lies above the mean, so the chances from it on fall faster than a geometric series.
    """
    weights = np.empty(counts)
    with decimal.localcontext(CONTEXT):
        mean = Decimal(rate) * Decimal(time)
        weight = last = (-mean).exp()
        for count in range(counts):
            weights[count] = float(weight)
            last, weight = weight, weight * mean / (count + 1)
        return weights, up(last / (1 - mean / counts))
