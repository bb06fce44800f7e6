"""The record of how pieces were joined, through which their chances flow.

A *variable* is the local state of a piece, or a function of two variables that have no piece in common, given by a
table. Those two are independent, so the chance of each value is a sum of products of theirs. Where each step takes in
one more piece, this is a multi-valued decision diagram with a level for each step; for a sum, a step is a convolution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.runtime.native.kernel import F64, I64

UNIT = -1  # the variable with one value, whose chance is 1
_LONGEST_SUM = 64  # a longer one is added up in blocks, which keeps the bound on its roundings small
_CELLS_AT_ONCE = 2**20  # products, so that the memory does not grow with the number of columns


class Step(NamedTuple):
    """A new variable of `values` values. It is `table[j, i]` where `left` is `i` and `right` is `j`."""

    left: int
    right: int
    table: NDArray[np.integer]
    values: int
    decided: I64  # the values of `left` for which `right` makes no difference


class Diagram:
    """The variables are numbered: first the pieces, and then the steps. The last step is the result."""

    def __init__(self, pieces: int) -> None:
        self.pieces = pieces
        self.steps: list[Step] = []
        self.roundings = 0

    def add(self, left: int, right: int, table: I64) -> int:
        """Append the step, and return its variable.

        A term of the result passes through each step once, in one product and one sum, so the roundings add up.
        """
        decided = np.flatnonzero((table == table[0]).all(axis=0)) if right != UNIT else np.zeros(0, np.int64)
        longest = int(np.bincount(table.ravel()).max())
        if longest <= _LONGEST_SUM:
            return self._append(left, right, table, decided, longest)
        length = math.isqrt(longest) + 1
        order = np.argsort(table.ravel(), kind="stable")
        targets = table.ravel()[order]
        starts = np.diff(targets, prepend=-1) != 0
        starts[::length] = True
        blocks = np.empty(table.size, np.int64)
        blocks[order] = np.cumsum(starts) - 1
        blocked = self._append(left, right, blocks.reshape(table.shape), decided, length)
        return self.add(blocked, UNIT, targets[starts][None, :])

    def _append(self, left: int, right: int, table: I64, decided: I64, longest: int) -> int:
        values = int(table.max()) + 1
        self.steps.append(Step(left, right, table.astype(np.min_scalar_type(values)), values, decided))
        self.roundings += longest - 1 if right == UNIT else longest
        return self.pieces + len(self.steps) - 1

    def chances(self, local: Sequence[F64]) -> F64:
        """The chance of each value of the result, for each column of the chances of the local states."""
        columns = local[0].shape[1]
        width = max(1, _CELLS_AT_ONCE // max(step.table.size for step in self.steps))
        result = np.empty((self.steps[-1].values, columns))
        for first in range(0, columns, width):
            result[:, first : first + width] = self._flow([each[:, first : first + width] for each in local])
        return result

    def _flow(self, local: list[F64]) -> F64:
        known = dict(enumerate(local))
        columns = np.arange(local[0].shape[1])
        for variable, step in enumerate(self.steps, self.pieces):
            products = left = known.pop(step.left)
            if step.right != UNIT:
                products = known.pop(step.right)[:, None, :] * left
                products[:, step.decided] = 0.0
                products[0, step.decided] = left[step.decided]
            targets = step.table.astype(np.int64)[:, :, None] * len(columns) + columns
            sums = np.bincount(targets.ravel(), products.ravel(), step.values * len(columns))
            known[variable] = sums.astype(np.float64, copy=False).reshape(step.values, len(columns))
        return known[self.pieces + len(self.steps) - 1]

    def witness(self, value: int) -> list[int]:
        """A local state for each piece, with which the result has this value."""
        chosen = {self.pieces + len(self.steps) - 1: value}
        for variable, step in reversed(list(enumerate(self.steps, self.pieces))):
            cell = int(np.argmax(step.table == chosen[variable]))
            chosen[step.right], chosen[step.left] = divmod(cell, step.table.shape[1])
        return [chosen.get(piece, 0) for piece in range(self.pieces)]
