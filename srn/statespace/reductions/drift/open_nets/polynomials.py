"""The drift of V in every cell, as a polynomial whose coefficients are linear in the unknowns of V.

With x for the open counts and p for the phase, V is either c[p] + l·x, or c[p] + l[p]·x + x'Qx (Kumar and Meyn, 1995).
No unknown is negative. A polynomial is in y, the excess of x over the lowest corner of its cell. Its coefficients are
those of z[i] z[j] for i <= j, where z = (1, y), so the constant comes first, and then the slopes.

Two more kinds of unknown make it an upper bound. Each form that is 0 or more in the cell is added times a multiplier.
A rate that is known within an interval counts at its low end, and the rest of it times a `rise`, which is no less than
the change of V in any coefficient.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.drift.open_nets.cells import Cover
from srn.statespace.reductions.drift.open_nets.forms import Form, Unclear

ROUNDING = 1e-12  # of the sum of the sizes of its terms: thousands of roundings, for the rates and for these sums


class Drifts:
    """`matrix @ unknowns` lists the coefficients, cell after cell. With a `sign` of -1 they are those of -V.

    The square of a count x enters as x (x - 2 centre), so that V may be least away from 0.
    """

    def __init__(self, cover: Cover, centres: F64 | None = None, sign: float = 1.0) -> None:
        self.cover, self._centres = cover, centres
        self._axis = {place: axis for axis, place in enumerate(cover.open)}
        cells, axes, phases = cover.cells, len(cover.open), len(cover.phases.markings)
        self.left, self.right = np.triu_indices(axes + 1)
        self.size = size = len(self.left)
        self.monomial = np.zeros((axes + 1, axes + 1), np.int64)
        self.monomial[self.left, self.right] = self.monomial[self.right, self.left] = np.arange(size)
        self.lows = np.array([cell.lows for cell in cells]).reshape(len(cells), axes)
        self.widths = np.array([cell.highs for cell in cells]).reshape(len(cells), axes) - self.lows
        self.first_slope = phases
        self._first_square = phases + axes * (1 if centres is None else phases)
        self.own = self._first_square + (0 if centres is None else size - axes - 1)  # the unknowns of V itself

        self.steps = steps = [step for cell in cells for step in cell.steps]
        self.owner = np.repeat(np.arange(len(cells)), [len(cell.steps) for cell in cells])
        self.changes = sign * self._changes()
        rates = self.vectors([step.rate for step in steps])
        self.speeds = np.bincount(self.owner, np.abs(rates).sum(axis=1), len(cells))
        weighing = self._weighing(rates)

        spread = np.array([step.rate.high - step.rate.low for step in steps])
        rows = np.flatnonzero(np.diff(self.changes.indptr))
        self.endless = rows[np.isinf(spread[rows // size])]  # the changes that must not be positive at all
        self.risen = rows = rows[(spread[rows // size] > 0) & np.isfinite(spread[rows // size])]
        shape = len(cells) * size, len(rows)
        rises = _sparse(spread[rows // size], self.in_cell(rows), np.arange(len(rows)), shape)
        given = self.vectors([form for cell in cells for form in cell.given])
        whose = np.repeat(np.arange(len(cells)), [len(cell.given) for cell in cells])
        at = whose[:, None] * size + np.arange(axes + 1)
        multipliers = _sparse(given, at, np.arange(len(given))[:, None], (shape[0], len(given)))
        self.matrix = sparse.hstack([weighing @ self.changes, rises, multipliers], format="csr")
        self.sizes = sparse.hstack([abs(weighing) @ abs(self.changes), rises, abs(multipliers)], format="csr")

    def in_cell(self, rows: I64) -> I64:
        """The rows of `matrix` to which these rows of `changes` belong."""
        return self.owner[rows // self.size] * self.size + rows % self.size

    def vectors(self, forms: Sequence[Form]) -> F64:
        """The coefficients of z in the low end of each form."""
        result = np.zeros((len(forms), len(self._axis) + 1))
        result[:, 0] = [form.low for form in forms]
        for row, form in enumerate(forms):
            for place, slope in form.slopes:
                result[row, 1 + self._axis[place]] = slope
        return result

    def _changes(self) -> Any:
        """The change of V by each step, as a polynomial. What does not change is left out, so it cannot cancel."""
        count, axes, size = len(self.steps), len(self._axis), self.size
        counts, gains = np.zeros((2, count, axes, axes + 1))
        counts[:, :, 0] = self.lows[self.owner]
        counts[:, np.arange(axes), np.arange(axes) + 1] = self.widths[self.owner] > 0
        moves = [(row, self._axis[place], form) for row, step in enumerate(self.steps) for place, form in step.moves]
        if moves:
            rows, moved, forms = zip(*moves, strict=True)
            gains[rows, moved] = self.vectors(forms)
        source = np.array([cell.region[0] for cell in self.cover.cells])[self.owner][:, None]
        target = np.array([step.phase for step in self.steps], np.int64)[:, None]
        leaves = 1.0 * (source != target)
        parts: list[tuple[F64, Any]] = [(leaves, target), (-leaves, source)]
        for i in range(axes):
            column = self.first_slope + i
            if self._centres is None:
                parts.append((gains[:, i], column))
                continue
            parts.append((gains[:, i] + leaves * counts[:, i], column + axes * target))
            parts.append((-leaves * counts[:, i], column + axes * source))
            for j in range(i, axes):
                change = self._product(counts[:, i] + gains[:, i], gains[:, j]) + self._product(
                    gains[:, i], counts[:, j]
                )
                if i == j:
                    change[:, : axes + 1] -= 2 * self._centres[i] * gains[:, i]
                parts.append((change, self._first_square + self.monomial[i + 1, j + 1] - axes - 1))
        first = np.arange(count)[:, None] * size
        shape = count * size, self.own
        return sum(_sparse(values, first + np.arange(values.shape[1]), column, shape) for values, column in parts)

    def _product(self, a: F64, b: F64) -> F64:
        left, right = self.left, self.right
        product: F64 = a[:, left] * b[:, right] + (left != right) * a[:, right] * b[:, left]
        return product

    def _weighing(self, rates: F64) -> Any:
        """The matrix that multiplies each change by its rate, and adds up those of a cell."""
        size, linear = self.size, rates.shape[1]
        rows = np.flatnonzero(np.diff(self.changes.indptr))
        step, term = np.divmod(rows, size)
        if rates[step[term >= linear], 1:].any():
            raise Unclear("a rate and the tokens that it moves both grow with the counts")
        shape = len(self.lows) * size, self.changes.shape[0]
        total = _sparse(rates[step, 0], self.in_cell(rows), rows, shape)
        rows, step, term = rows[term < linear], step[term < linear], term[term < linear]
        at = self.owner[step][:, None] * size + self.monomial[term, 1:]
        return total + _sparse(rates[step, 1:], at, rows[:, None], shape)

    def bounds(self, unknowns: F64) -> F64:
        """For each cell, coefficients that are no less than the true ones. Only V and the multipliers are taken on."""
        unknowns, own = np.maximum(unknowns, 0.0), np.maximum(unknowns[: self.own], 0.0)
        changes = self.changes @ own + ROUNDING * (abs(self.changes) @ own)
        unknowns[self.own : self.own + len(self.risen)] = np.maximum(changes[self.risen], 0.0)
        result: F64 = self.matrix @ unknowns + ROUNDING * (self.sizes @ unknowns)
        result[self.in_cell(self.endless[changes[self.endless] > 0])] = np.inf
        return result.reshape(-1, self.size)

    def values(self, unknowns: F64, phases: I64, counts: F64) -> F64:
        """V, less a number that it never falls below."""
        own, axes = np.maximum(unknowns[: self.own], 0.0), len(self._axis)
        slopes = own[self.first_slope : self._first_square]
        result: F64 = own[phases]
        if self._centres is None:
            return np.asarray(result + counts @ slopes)
        squares = np.zeros((axes, axes))
        squares[np.triu_indices(axes)] = own[self._first_square :]
        diagonal = np.diag(squares)
        slopes = slopes.reshape(-1, axes) - 2 * self._centres * diagonal
        dips = np.minimum(slopes, 0.0) ** 2 / np.where(diagonal > 0, 4 * diagonal, 1.0)
        depth = dips.sum(axis=1).max() * (1 + ROUNDING)
        return np.asarray(result + ((slopes[phases] + counts @ squares) * counts).sum(axis=1) + depth)


def _sparse(values: F64, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    kept = values != 0
    rows, columns = (np.broadcast_to(each, values.shape)[kept] for each in (rows, columns))
    return sparse.csr_array((values[kept], (rows, columns)), shape=shape)
