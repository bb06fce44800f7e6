"""Iterative aggregation and disaggregation (Takahashi, 1975; Koury, McAllister and Stewart, 1984).

Blocks are what fast rates connect. Each step solves the small chain between the blocks by elimination, rescales every
block to its share, and then improves the shape within the blocks: by elimination too if they are narrow enough, and by
Gauss-Seidel in any case.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from srn.markov import structure
from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady import gth
from srn.markov.steady.gauss_seidel import GaussSeidel
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

NAME = "aggregation"
_FLOOR = 1e-300  # keeps every block and every arc between blocks in the small chain
_SLOW = (1e-2, 1e-3, 1e-5, 1e-8)  # an arc is slow below this share of its state's exit rate; the first that works


class Blocks:
    """A partition of the states, and the arcs between its parts."""

    def __init__(self, rates: RateMatrix, of_state: NDArray[Any]) -> None:
        self.of_state, self.count = of_state, int(of_state.max()) + 1
        source, target = rates.pattern.sources(), rates.pattern.target
        self.crossing: Mask = of_state[source] != of_state[target]
        self.source, self.target = source[self.crossing], target[self.crossing]
        pairs = of_state[self.source].astype(np.int64) * self.count + of_state[self.target]
        pairs, self._pair = np.unique(pairs, return_inverse=True)
        self._coarse = RateMatrix.from_arcs(self.count, pairs // self.count, pairs % self.count, np.ones(len(pairs)))

    def is_small(self) -> bool:
        return dissection.plan(self._coarse.pattern, [], 1e6 + 20.0 * len(self.crossing)) is not None

    def crossing_rates(self, rates: RateMatrix) -> F64:
        return rates.values[rates.label[self.crossing]]

    def shape(self, values: F64) -> F64:
        """Each state's share of its block."""
        values = values + _FLOOR
        values /= sum_by(self.of_state, values)[self.of_state]
        return values

    def chain(self, shape: F64, crossing_rates: F64) -> RateMatrix:
        flows = sum_by(self._pair, shape[self.source] * crossing_rates, self._coarse.arcs)
        return RateMatrix(self._coarse.pattern, self._coarse.label, np.maximum(flows, _FLOOR))


def basins(fast: RateMatrix) -> NDArray[Any]:
    """A number for each closed class of the fast arcs, shared by the states that drain into it."""
    classes = structure.classes(fast.pattern)
    basin = np.where(classes.closed, np.cumsum(classes.closed) - 1, -1).astype(np.int32)
    order = np.argsort(classes.of_state, kind="stable").astype(np.int32)
    _drain(fast.size, order, classes.of_state, *fast.arrays, basin, np.zeros(len(basin)))
    return basin[classes.of_state]


def find_blocks(rates: RateMatrix) -> Blocks | None:
    """None if the chain does not fall apart when its slow arcs are cut."""
    share = rates.values[rates.label] / rates.exit[rates.pattern.sources()]
    for threshold in _SLOW:
        if share.min() >= threshold or not (of_state := basins(rates.select(share >= threshold))).any():
            return None
        if (blocks := Blocks(rates, of_state)).is_small():
            return blocks
    return None


class Aggregation:
    name, sweeps, margin = NAME, 8, 16.0  # it soon forgets its start, so two runs are much alike

    def __init__(self, blocks: Blocks | None, rates: RateMatrix) -> None:
        self._blocks, self._rates, self._smoother = blocks, rates, GaussSeidel(rates)
        self._unseen = _FLOOR * rates.size * max(1.0, float(rates.exit.max()))  # flow that underflow may hide
        self._coarse: Factors | None = None
        if blocks:
            self._crossing = blocks.crossing_rates(rates)
            self._within = self._factors_within(blocks)

    def _factors_within(self, blocks: Blocks) -> Factors | None:
        inside = self._rates.select(~blocks.crossing)
        if not (gth.cheap_work(inside) and (plan := dissection.plan(inside.pattern, [], 1e7 + 500 * self._rates.arcs))):
            return None
        factors = Factors(inside, plan, sum_by(blocks.source, self._crossing, inside.size))
        return factors if factors.most_time(self._unseen, singular=False).max() < 1e-30 else None

    def __call__(self, flows: F64, values: F64) -> None:
        self._before = flows / flows.sum()
        if blocks := self._blocks:
            self._smoother.sweep(flows, values)
            shape = blocks.shape(values)
            if found := gth.factorise(blocks.chain(shape, self._crossing), gth.MOST_WORK):
                self._coarse, shares = found
                x = shape * (shares / shares.sum())[blocks.of_state]
                if self._within:
                    x = self._within.left_solve(sum_by(blocks.target, x[blocks.source] * self._crossing, len(x)))
                flows[:] = 0.0
                _flow_back(len(x), *self._rates.arrays, x, flows)
        self._smoother(flows, values)

    def disagreement(self, flows: F64, others: F64) -> float:
        """Rescaling can all but empty a part that is rarely entered, so even the least flows must agree, with the
        other run and with the step before."""
        if self._coarse and not self._coarse.most_time(self._unseen, singular=True).max() < 1e-30:
            return math.inf
        apart = max(100 * _ratio(flows, others), 1e4 * _ratio(flows, self._before))
        return max(self._smoother.disagreement(flows, others), apart)


def _ratio(a: F64, b: F64) -> float:
    """The largest relative difference."""
    ratios = (a + 1e-250) / (b + 1e-250)
    return float(max(ratios.max(), 1 / ratios.min()) - 1)


@kernel
def _drain(
    size: int, order: I32, component: I32, start: I64, target: I32, label: Labels, values: F64, basin: I32, best: F64
) -> None:
    """Give each component the basin that its fastest way out leads to. Those come earlier in `order`."""
    for at in range(size):
        own = component[order[at]]
        for arc in range(start[order[at]], start[order[at] + 1]):
            if component[target[arc]] != own and values[label[arc]] > best[own]:
                basin[own], best[own] = basin[component[target[arc]]], values[label[arc]]


@kernel
def _flow_back(size: int, start: I64, target: I32, label: Labels, rates: F64, values: F64, flows: F64) -> None:
    """The flows that a sweep of Gauss-Seidel with these values leaves waiting."""
    for state in range(size):
        for arc in range(start[state], start[state + 1]):
            if target[arc] < state:
                flows[target[arc]] += values[state] * rates[label[arc]]
