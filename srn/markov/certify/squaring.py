"""A reward at a distant time, or up to it, by squaring a matrix in high precision.

The generator gets a column for each part of the reward, scaled so that at most 1 is earned by time t. Its exponential M
at t / 2^s comes from a few terms of uniformisation, and is squared s times. Nothing is negative and all is rounded
down, and no power of M has a row sum above 2. So what a row loses grows at most 4 · 2^s times. The decimals that go in
have relative errors below 1e-65, which stay far below `MARGIN` while λ t is below 1e30.
"""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from srn.markov.certify import fixed_point
from srn.markov.certify.bounds import ANYTHING, Bounds, down, up
from srn.markov.certify.elimination import CONTEXT, REWARD, ZERO, Row, ends
from srn.markov.certify.reward_model import RewardModel, tangible_rows
from srn.runtime import progress
from srn.runtime.native.kernel import F64

_FINENESS = 11  # the short step has at most 2 to minus this jumps on average. Empirical: it trades squarings for terms.
_MOST_JUMPS = 1e30  # the limit on λ t that is derived above
_SPARE_LAYERS, _SPARE_BITS = 3, 8  # for the factors in `fixed_point.loss`. Too few would only widen the bound.
_OVERHEAD = 20.0  # of a product, as a number of further rows. Empirical.

Entries = dict[tuple[int, int], Decimal]


class Effort(NamedTuple):
    """The number of squarings, of terms in the series for the short step, and of fixed-point layers."""

    squarings: int
    terms: int
    layers: int

    @classmethod
    def needed(cls, size: int, jumps: float, floor: float) -> Effort:
        """The effort for a mean number of jumps, if about `floor` of the mass may go missing."""
        squarings = int(jumps).bit_length() + _FINENESS
        bits = squarings - math.log2(floor)
        terms = int(bits / (_FINENESS - 1))
        layers = _SPARE_LAYERS + int((bits + 2 * math.log2(size) + _SPARE_BITS) / fixed_point.BITS)
        return cls(squarings, terms, layers)

    def multiplications(self, size: int) -> float:
        return (self.squarings + self.terms) * self.layers**2 / 2 * (size + _OVERHEAD) ** 3


def enclose(model: RewardModel, time: float, accumulated: bool, floor: float) -> Bounds:
    """Bounds on the mean reward at the time or, if `accumulated`, up to it.

    About `floor` of the mass goes missing, and is taken to have earned the largest reward, with either sign.
    """
    with decimal.localcontext(CONTEXT):
        *rows, start = tangible_rows(model)
        span = Decimal(time)
        size = len(rows) + len(REWARD)
        jumps = 2 * span * max(map(_leaving, rows)) + 1
        top = max(sum((row.get(key, ZERO) for key in REWARD), ZERO) for row in rows) or Decimal(1)
        if jumps > _MOST_JUMPS or size > fixed_point.MOST_ROWS:
            return ANYTHING
        effort = Effort.needed(size, float(jumps), floor)
        power, missing = _exponential(_uniformised(rows, span / jumps, 1 / (top * jumps)), size, jumps, effort)
        final = sum(np.array(fixed_point.row(power, at)) * start[at] for at in range(len(rows)) if at in start)
        final = final + np.full(size, ZERO)  # a vector even if the start leads straight outside
        if accumulated:
            gain, loss, error_bound = (final[key] * top * span + start.get(key, ZERO) for key in REWARD)
        else:
            gain, loss, error_bound = (final[: len(rows)] @ [row.get(key, ZERO) for row in rows] for key in REWARD)
        low, high = ends(gain, loss, error_bound + missing * top * (span if accumulated else 1))
        return Bounds(down(low), up(high))


def _leaving(row: Row) -> Decimal:
    return sum((rate for key, rate in row.items() if key >= 0), ZERO)


def _uniformised(rows: list[Row], interval: Decimal, reward_scale: Decimal) -> Entries:
    """The matrix of one jump, whose row sums are at most 2. The parts of the reward are its last states."""
    entries = {(key, key): Decimal(1) for key in REWARD}
    for state, row in enumerate(rows):
        entries[state, state] = 1 - _leaving(row) * interval
        entries |= {(state, to): x * (reward_scale if to < 0 else interval) for to, x in row.items() if to < len(rows)}
    return entries


def _exponential(jump: Entries, size: int, jumps: Decimal, effort: Effort) -> tuple[F64, Decimal]:
    """The matrix after a Poisson number of jumps with this mean, and the most that a row of it has lost.

    The series for the short step is summed by Horner's rule. It loses its tail, and something in each conversion and
    product.
    """
    squarings, terms, layers = effort
    mean = jumps / 2**squarings

    def times(factor: Decimal, entries: Entries) -> F64:
        return fixed_point.matrix({at: factor * entry for at, entry in entries.items()}, size, layers)

    identity = {(state, state): Decimal(1) for state in range(size)}
    power = times(Decimal(1), identity)
    for count in range(terms, 0, -1):
        power = fixed_point.product(times(mean / count, jump), power)
        power[0] += np.identity(size)
    power = fixed_point.product(times((-mean).exp(), identity), power)
    for done in range(squarings):
        power = fixed_point.product(power, power)
        progress.report(f"Certifying by squaring: {done / squarings:.0%}")
    lost = (2 * mean) ** (terms + 1) + (3 * terms + 4) * fixed_point.loss(size, layers)
    return power, 8 * 2**squarings * lost
