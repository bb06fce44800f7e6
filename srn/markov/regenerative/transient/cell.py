"""The linear system of one cell of time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from srn.markov.regenerative.transient import convolution
from srn.markov.regenerative.transient.basis import Basis
from srn.markov.regenerative.transient.equation import Equation
from srn.markov.regenerative.transient.kernel import Kernel, OutOfWork
from srn.runtime.native.kernel import F64

# These are empirical.
_MOST_ROUNDS = 24  # of refinement. Each gains many digits, and a tiny value needs those above it first.
_SETTLED = 1e-13  # the relative size of a last correction
_STUCK = 1e-9  # one that stays above this shows a cell too wide to be solved
_SMALL, _FULL = 400, 0.1  # a system with fewer rows, or a larger share of entries, is factorised as a dense one
_MOST_ENTRIES = 30_000_000


class CellSystem:
    """Solves leak · v + Σ weight · (v - v') = right, where v' runs over the values at all nodes and states.

    As in the method of Grassmann, Taksar and Heyman (1985), no diagonal is found by subtraction. The factors serve only
    to refine the solution against this form, so a cell may span millions of delays and still lose no probability.
    """

    def __init__(self, equation: Equation, kernels: Sequence[Kernel], own: Basis, width: float) -> None:
        plain, rates, order = equation.plain, equation.plain_rates, own.order
        self.entering = own.at_start / own.weights / width  # the weights of the value with which a plain state begins
        slope = own.derivative / width + np.outer(self.entering, own.at_start)
        rows, columns = [plain, plain[rates.row]], [plain, rates.col]
        blocks = [np.broadcast_to(-slope, (len(plain), order, order)), rates.data[:, None, None] * np.eye(order)]
        leak = np.zeros((equation.size, order))
        leak[plain] = self.entering
        for kernel in kernels:
            weights = convolution.within(kernel, own, width)
            row, column = np.nonzero(weights.any(axis=(2, 3)))
            rows.append(kernel.group.rows[row])
            columns.append(kernel.group.columns[column])
            blocks.append(weights[row, column])
            leak[kernel.group.rows] = convolution.first_run(kernel, own, 0.0, width)[1].T
        self._row, self._column, self._blocks = np.concatenate(rows), np.concatenate(columns), np.concatenate(blocks)
        if self._blocks.size > _MOST_ENTRIES:
            raise OutOfWork("too many markings lead to each other within one delay")
        self._blocks[self._row == self._column] *= 1 - np.eye(order)
        self.entries = self._blocks.size
        self._scale = np.abs(leak).max(axis=1)
        np.maximum.at(self._scale, self._row, np.abs(self._blocks).max(axis=(1, 2)))
        self._solve = self._factorised(leak + self._by_row(self._blocks.sum(axis=2)))

    def _by_row(self, terms: F64) -> F64:
        total = np.zeros((len(self._scale), terms.shape[1]))
        np.add.at(total, self._row, terms)
        return total

    def _factorised(self, diagonal: F64) -> Callable[[F64], F64]:
        size, order = diagonal.size, diagonal.shape[1]
        pair, node, other = np.nonzero(self._blocks)
        row = np.append(self._row[pair] * order + node, np.arange(size))
        column = np.append(self._column[pair] * order + other, np.arange(size))
        values = np.append(-self._blocks[pair, node, other], diagonal) / self._scale[row // order]
        if size < _SMALL or len(row) > _FULL * size**2:
            dense = np.bincount(row * size + column, values, size * size).reshape(size, size)
            self.work = size**3 / 3
            return partial(scipy.linalg.lu_solve, scipy.linalg.lu_factor(dense, True, False), check_finite=False)
        factors = scipy.sparse.linalg.splu(scipy.sparse.csc_array((values, (row, column)), (size, size)))
        self.entries += factors.nnz
        self.work = 4 * factors.nnz**2 / size
        return factors.solve  # type: ignore[no-any-return]

    def solve(self, right: F64, leak: F64, floor: float) -> F64:
        """The values, or nan if they do not settle. All three arrays have the axes state and node."""
        if not right.any():
            return right
        earns = np.asarray(right.any(axis=1))  # the states that lead to none of these get an exact 0
        while not earns.all() and len(more := self._row[earns[self._column] & ~earns[self._row]]):
            earns[more] = True
        values, residual, change = np.zeros(right.shape), right, np.inf
        for _ in range(_MOST_ROUNDS):
            correction = self._solve((residual / self._scale[:, None]).ravel()).reshape(right.shape) * earns[:, None]
            values += correction
            before = change
            change = (np.abs(correction).max(axis=1) / np.maximum(np.abs(values).max(axis=1), floor)).max()
            if change < _SETTLED or before / 2 < change < _STUCK:
                return values
            differences = values[self._column][:, None, :] - values[self._row][:, :, None]
            residual = right - leak * values + self._by_row(np.einsum("pnm,pnm->pn", self._blocks, differences))
        return np.full(right.shape, np.nan)
