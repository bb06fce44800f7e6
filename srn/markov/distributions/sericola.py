"""The tails of a reward that is earned at rates, by uniformisation (Sericola, 2000).

Given n steps, the tail between the totals of two neighbouring levels is a polynomial of degree n in x. Its coefficients
in the Bernstein basis follow from those for n - 1 steps by convex combinations. So nothing is subtracted, and they
serve every x. The work grows with the square of the steps, and with the number of levels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov.distributions.law import Number
from srn.markov.distributions.layers import Layers
from srn.markov.distributions.tails import Budget, Tail, TooMuchWork
from srn.markov.rates import Arcs
from srn.markov.transient.uniformisation import poisson, uniformisation_rate
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64, helper, lengthy_kernel

NAME = "sericola"
_FLUSHED = 1e-305  # smaller coefficients become 0, since subnormal numbers are slow

# These are empirical.
_OPERATIONS_A_STATE, _OPERATIONS_AN_ARC, _OPERATIONS_AN_ENTRY = 4.0, 0.5, 10.0  # for each coefficient
_MOST_ENTRIES = 1e8  # that are kept
_ROUNDINGS_A_STEP = 10  # beside those of the arrivals and the levels
_OPERATIONS_A_CALL = 2e8  # between two reports of progress


class _Pass(NamedTuple):
    """`rows` and `moved` go by state, interval and coefficient, and `table` by interval, layer and the rest."""

    size: int
    intervals: int
    width: int  # the most coefficients of one polynomial
    layers: int
    above: int
    rate: float
    levels: F64
    rank: I64  # of each state's level
    layer: I64
    stay: F64
    chances: F64  # of the states after the steps so far
    rows: F64
    moved: F64
    table: F64  # the coefficients summed over each layer; those for n steps begin at n (n + 1) / 2


class Sericola:
    def __init__(self, layers: Layers, levels: F64, time: float) -> None:
        """`levels` holds all rate rewards in rising order. There are at least two."""
        self._layers, self._levels, self._time = layers, levels, time
        self._rate = max(uniformisation_rate(layers.rates), 1 / time)
        self._tables: dict[bool, tuple[F64, int]] = {}  # by side, with the width

    def chance(self, tail: Tail, budget: Budget) -> Number:
        layers, levels, mean = self._layers, self._levels, self._rate * self._time
        if mean**2 > _MOST_ENTRIES:
            raise TooMuchWork
        width = poisson(mean, tail.floor).end
        if tail.above not in self._tables or self._tables[tail.above][1] < width:
            self._tables[tail.above] = self._tabulate(tail.above, width, budget), width
        table, width = self._tables[tail.above]
        gaps = np.array([layers.gaps(tail.x, level, self._time) for level in levels.tolist()])
        # At the total of a level, the polynomial on its left counts an atom there as above, and the other as below.
        passed = (gaps > 0 if tail.above == tail.inclusive else gaps >= 0).sum(axis=0)
        steps, value = _padded(mean, width), 0.0
        starts = np.cumsum(np.arange(width))
        for layer, count in enumerate(passed.tolist()):
            if 0 < count < len(levels):
                scale = self._rate / (levels[count] - levels[count - 1])
                means = scale * gaps[count - 1, layer], -scale * gaps[count, layer]
                value += _bernstein(table[count - 1, layer], *(_padded(each, width) for each in means))
            elif tail.above == (count == 0):
                value += float(steps @ table[-1, layer, starts])
        arrivals = int(np.bincount(layers.rates.pattern.target, minlength=layers.rates.size)[:-1].max())
        rounding = ROUNDOFF * width * (_ROUNDINGS_A_STEP + arrivals + 2 * len(levels))
        return Number(value, rounding * value + tail.floor, NAME)

    def _tabulate(self, above: bool, width: int, budget: Budget) -> F64:
        """The table, with one more interval whose first coefficients are the chances of the layers."""
        layers, intervals = self._layers, len(self._levels) - 1
        rates, triangle = layers.rates, width * (width + 1) // 2
        size, count = rates.size - 1, len(layers.sums)
        entries = (intervals + 1) * count * triangle + 2 * size * intervals * width
        if entries > _MOST_ENTRIES or not machine.fits(8 * entries):
            raise TooMuchWork
        each = intervals * (_OPERATIONS_A_STATE * size + _OPERATIONS_AN_ARC * rates.arcs)
        budget.spend(each * triangle + _OPERATIONS_AN_ENTRY * entries)
        state = _Pass(
            size, intervals, width, count, int(above), self._rate, self._levels,
            np.searchsorted(self._levels, layers.level), layers.layer, 1 - rates.exit / self._rate,
            layers.initial.copy(), np.zeros(size * intervals * width), np.zeros(size * intervals * width),
            np.zeros((intervals + 1) * count * triangle),
        )  # fmt: skip
        block, spare = math.ceil(_OPERATIONS_A_CALL / (each * width)), np.zeros(size)
        for first in range(0, width, block):
            _steps(first, min(first + block, width), rates.arrays, state, spare)
            progress.report(f"Finding the distribution of a total: {(first / width) ** 2:.0%}")
        return state.table.reshape(intervals + 1, count, triangle)


def _padded(mean: float, width: int) -> F64:
    return poisson(mean, NEGLIGIBLE).between(0, width, 0.0)


def _bernstein(coefficients: F64, before: F64, after: F64) -> float:
    """A Poisson number of steps, split binomially at x, is two independent Poisson numbers: `before` and `after`."""
    width, total = len(before), 0.0
    starts, used = np.cumsum(np.arange(width)), np.flatnonzero(after)
    for k in np.flatnonzero(before).tolist():
        rest = used[: np.searchsorted(used, width - k)]
        total += float(before[k] * (after[rest] @ coefficients[starts[k + rest] + k]))
    return total


@lengthy_kernel
def _steps(first: int, last: int, arcs: Arcs, at: _Pass, spare: F64) -> None:
    """Find the coefficients for `first` up to `last` steps."""
    for steps in range(first, last):
        if steps:
            _move(steps, arcs, at, spare)
        for state in range(at.size):
            _combine(steps, state, at)


@helper
def _move(steps: int, arcs: Arcs, at: _Pass, spare: F64) -> None:
    """Take one step of the chain with the chances, and with every coefficient from `rows` into `moved`."""
    for state in range(at.size):
        spare[state] = at.chances[state]
        at.chances[state] *= at.stay[state]
        for interval in range(at.intervals):
            row, stay = (state * at.intervals + interval) * at.width, at.stay[state]
            for k in range(steps):
                at.moved[row + k] = stay * at.rows[row + k]
    for state in range(at.size):
        for arc in range(arcs.start[state], arcs.start[state + 1]):
            target, chance = arcs.target[arc], arcs.values[arcs.label[arc]] / at.rate
            if target < at.size:
                at.chances[target] += chance * spare[state]
                for interval in range(at.intervals):
                    row = (state * at.intervals + interval) * at.width
                    into = (target * at.intervals + interval) * at.width
                    for k in range(steps):
                        at.moved[into + k] += chance * at.rows[row + k]


@helper
def _combine(steps: int, state: int, at: _Pass) -> None:
    """Go up from the least total to the state's own level, and down to it from the greatest."""
    rank, triangle, start = at.rank[state], at.width * (at.width + 1) // 2, steps * (steps + 1) // 2
    level = at.levels[rank]
    at.table[(at.intervals * at.layers + at.layer[state]) * triangle + start] += at.chances[state]
    rising = at.chances[state] if at.above else 0.0
    falling = 0.0 if at.above else at.chances[state]
    for turn in range(at.intervals):
        goes_up = turn < rank
        interval = turn if goes_up else at.intervals - 1 - (turn - rank)
        near = at.levels[interval + 1] if goes_up else at.levels[interval]
        far = at.levels[interval] if goes_up else at.levels[interval + 1]
        old, new = (level - near) / (level - far), (near - far) / (level - far)
        row = (state * at.intervals + interval) * at.width
        if goes_up:
            at.rows[row] = rising
            for k in range(steps):
                rising = old * rising + new * at.moved[row + k]
                if rising < _FLUSHED:
                    rising = 0.0
                at.rows[row + k + 1] = rising
        else:
            at.rows[row + steps] = falling
            for back in range(steps):
                falling = old * falling + new * at.moved[row + steps - 1 - back]
                if falling < _FLUSHED:
                    falling = 0.0
                at.rows[row + steps - 1 - back] = falling
        into = (interval * at.layers + at.layer[state]) * triangle + start
        for k in range(steps + 1):
            at.table[into + k] += at.rows[row + k]
