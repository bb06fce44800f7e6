"""The blocks that fast rates connect, and the small chain between them (Koury, McAllister and Stewart, 1984)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from srn.markov import structure
from srn.markov.direct import dissection
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import NEGLIGIBLE, sum_by
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

_FLOOR = NEGLIGIBLE  # keeps every block and every arc between blocks in the small chain

# All that follow are empirical.
# An arc is slow below this share of its state's exit rate. The first share that leaves few enough blocks is taken.
_SLOW = (1e-2, 1e-3, 1e-5, 1e-8)
# The multiplications allowed for an elimination: a fixed number, and so many for each arc of the whole chain.
_COARSE_WORK, _COARSE_WORK_AN_ARC = 1e6, 20.0  # between the blocks, in every step, so about the cost of its sweeps


class Blocks:
    """A partition of the states, and the arcs between its parts."""

    def __init__(self, rates: RateMatrix, of_state: NDArray[Any]) -> None:
        self.of_state = of_state
        self.count = int(of_state.max()) + 1
        source, target = rates.pattern.sources(), rates.pattern.target
        self.crossing: Mask = of_state[source] != of_state[target]
        self.source = source[self.crossing]
        pairs = of_state[self.source].astype(np.int64) * self.count + of_state[target[self.crossing]]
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
