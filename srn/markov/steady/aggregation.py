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
from srn.markov.vectors import NEGLIGIBLE, sum_by
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

NAME = "aggregation"
_FLOOR = NEGLIGIBLE  # keeps every block and every arc between blocks in the small chain

# All that follow are empirical.
# An arc is slow below this share of its state's exit rate. The first share that leaves few enough blocks is taken.
_SLOW = (1e-2, 1e-3, 1e-5, 1e-8)
# The multiplications allowed for an elimination: a fixed number, and so many for each arc of the whole chain.
_COARSE_WORK, _COARSE_WORK_AN_ARC = 1e6, 20.0  # between the blocks, in every step, so about the cost of its sweeps
_WITHIN_WORK, _WITHIN_WORK_AN_ARC = 1e7, 500  # within the blocks, once for all steps
_HARMLESS_TIME = 1e-30  # factors are trusted if flow lost to underflow could spend no more than this in any state
_RUNS_WEIGHT = 100  # every flow must agree with the other run's to one part in this many...
_STEPS_WEIGHT = 1e4  # ...and with that of the step before to one part in this many
_LEAST_COMPARED = 1e-250  # flows below this count as equal, since they are mostly made of `_FLOOR`


class Blocks:
    """A partition of the states, and the arcs between its parts."""

    def __init__(self, rates: RateMatrix, of_state: NDArray[Any]) -> None:
        self.of_state = of_state
        self.count = int(of_state.max()) + 1
        source, target = rates.pattern.sources(), rates.pattern.target
        self.crossing: Mask = of_state[source] != of_state[target]
        self.source, self.target = source[self.crossing], target[self.crossing]
        pairs = of_state[self.source].astype(np.int64) * self.count + of_state[self.target]
        pairs, self._pair = np.unique(pairs, return_inverse=True)
        self._coarse = RateMatrix.from_arcs(self.count, pairs // self.count, pairs % self.count, np.ones(len(pairs)))

    def is_small(self) -> bool:
        """Whether the chain between the blocks is cheap enough to eliminate in every step."""
        most_work = _COARSE_WORK + _COARSE_WORK_AN_ARC * len(self.crossing)
        return dissection.plan(self._coarse.pattern, [], most_work) is not None

    def crossing_rates(self, rates: RateMatrix) -> F64:
        return rates.values[rates.label[self.crossing]]

    def shape(self, values: F64) -> F64:
        """Each state's share of its block."""
        values = values + _FLOOR
        values /= sum_by(self.of_state, values)[self.of_state]
        return values

    def chain(self, shape: F64, crossing_rates: F64) -> RateMatrix:
        """The chain between the blocks. If `shape` is that of π, its stationary vector is the mass of each block."""
        flows = sum_by(self._pair, shape[self.source] * crossing_rates, self._coarse.arcs)
        return RateMatrix(self._coarse.pattern, self._coarse.label, np.maximum(flows, _FLOOR))


def _basins(fast: RateMatrix) -> NDArray[Any]:
    """A number for each closed class of the fast arcs, shared by the states that drain into it."""
    classes = structure.classes(fast.pattern)
    basin = np.where(classes.closed, np.cumsum(classes.closed) - 1, -1).astype(np.int32)
    order = np.argsort(classes.of_state, kind="stable").astype(np.int32)
    _drain(fast.size, order, classes.of_state, *fast.arrays, basin, np.zeros(len(basin)))
    return basin[classes.of_state]


def find_blocks(rates: RateMatrix) -> Blocks | None:
    """The blocks into which the chain falls when its slow arcs are cut, or None if there is one, or too many."""
    share = rates.arc_rates() / rates.exit[rates.pattern.sources()]
    for threshold in _SLOW:
        if share.min() >= threshold:
            return None
        of_state = _basins(rates.select(share >= threshold))
        if not of_state.any():
            return None
        if (blocks := Blocks(rates, of_state)).is_small():
            return blocks
    return None


class Aggregation:
    """A step for an `Iteration`. Without blocks it is that of Gauss-Seidel, under a stricter test of agreement."""

    name = NAME
    sweeps = 8  # five real ones, and an allowance for the rest of the step
    margin = 16.0  # empirical, and wide because the method soon forgets its start, so that two runs are much alike

    def __init__(self, blocks: Blocks | None, rates: RateMatrix) -> None:
        self._blocks = blocks
        self._rates = rates
        self._smoother = GaussSeidel(rates)
        self._unseen = _FLOOR * rates.size * max(1.0, float(rates.exit.max()))  # flow that underflow may hide
        self._coarse: Factors | None = None
        if blocks is not None:
            self._crossing = blocks.crossing_rates(rates)
            self._within = self._factors_within(blocks)

    def _factors_within(self, blocks: Blocks) -> Factors | None:
        """The factors of the blocks, with the arcs between them as absorption, if they are cheap and can be trusted."""
        inside = self._rates.select(~blocks.crossing)
        if not gth.cheap_work(inside):
            return None
        plan = dissection.plan(inside.pattern, [], _WITHIN_WORK + _WITHIN_WORK_AN_ARC * self._rates.arcs)
        if plan is None:
            return None
        factors = Factors(inside, plan, sum_by(blocks.source, self._crossing, inside.size))
        return factors if self._can_trust(factors, singular=False) else None

    def _can_trust(self, factors: Factors, singular: bool) -> bool:
        return bool(factors.most_time(self._unseen, singular).max() < _HARMLESS_TIME)

    def __call__(self, flows: F64, values: F64) -> None:
        self._before = flows / flows.sum()
        if self._blocks is not None:
            self._rescale(self._blocks, flows, values)
        self._smoother(flows, values)

    def _rescale(self, blocks: Blocks, flows: F64, values: F64) -> None:
        """Give each block the mass that the chain between blocks finds for it. π is a fixed point of this."""
        self._smoother.sweep(flows, values)
        shape = blocks.shape(values)
        if (found := gth.factorise(blocks.chain(shape, self._crossing), gth.MOST_WORK)) is None:
            return
        self._coarse, masses = found
        x = shape * (masses / masses.sum())[blocks.of_state]
        if self._within is not None:
            inflow = sum_by(blocks.target, x[blocks.source] * self._crossing, len(x))
            x = self._within.left_solve(inflow)
        flows[:] = 0.0
        _flow_back(len(x), *self._rates.arrays, x, flows)

    def disagreement(self, flows: F64, others: F64) -> float:
        """Above 1 unless even the least flows agree, with the other run and with the step before.

        So much is asked because rescaling can all but empty a part that is rarely entered.
        """
        if self._coarse is not None and not self._can_trust(self._coarse, singular=True):
            return math.inf
        between_runs = _RUNS_WEIGHT * _largest_relative_difference(flows, others)
        between_steps = _STEPS_WEIGHT * _largest_relative_difference(flows, self._before)
        return max(self._smoother.disagreement(flows, others), max(between_runs, between_steps))


def _largest_relative_difference(a: F64, b: F64) -> float:
    ratios = (a + _LEAST_COMPARED) / (b + _LEAST_COMPARED)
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
    """Add the flows that a sweep of Gauss-Seidel with these values leaves waiting: those to earlier states."""
    for state in range(size):
        for arc in range(start[state], start[state + 1]):
            if target[arc] < state:
                flows[target[arc]] += values[state] * rates[label[arc]]
