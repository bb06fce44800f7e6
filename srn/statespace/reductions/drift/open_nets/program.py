"""The linear program that proposes a V. Nothing rests on its answer, which `core` checks.

In each cell an axis is *short* or, if it is wide, taken to be endless. Along the short axes a polynomial lies below its
largest Bernstein coefficient. Along an endless axis its leading coefficient must be negative. Whatever is not leading
may be positive at a cost, as that only adds finitely many markings to the core.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.drift.open_nets.polynomials import Drifts

MARGIN = 1e-5  # of a row's largest entry: a hundred times what the solver may miss a constraint by
VANISHING_FALL = 1e-3  # V need only fall a little in a vanishing marking, against about 1 for a timed firing
HEIGHT_COST = 1e-4  # a small core matters more than a low V
VOLUMES = np.array([0, 10, 100, 1e3, 4e3, 16e3, 64e3, 256e3])  # where the cost of a core is exact
MOST_ROWS = 150_000
LARGEST_ENTRY = 1e10  # beside entries near 1, a larger one leaves the solver no digits
MOST_ITERATIONS = 20_000

LEADING, SIGNED, LESSER = 0, 1, 2  # a coefficient that must fall by the level, be negative, or is best if it falls


class Conditions(NamedTuple):
    """Sums of the coefficients of `Drifts` that should be negative, each with its cell and its kind."""

    sums: Any
    cells: Any
    kinds: Any


def levels(drifts: Drifts) -> F64:
    """How fast V should fall in each cell. It is the same in all tangible ones, and makes V about 1 for a token."""
    vanishing = np.array([cell.is_vanishing for cell in drifts.cover.cells])
    speeds = drifts.speeds[~vanishing & (drifts.speeds > 0)]
    usual = np.sqrt(speeds.min() * np.median(speeds)) if len(speeds) else 1.0
    return np.where(vanishing, VANISHING_FALL * np.where(drifts.speeds > 0, drifts.speeds, 1.0), usual)


def conditions(drifts: Drifts, widest: float) -> Conditions:
    """An axis is short if it is no wider than `widest`. Cells of one shape share the work."""
    present = (np.diff(drifts.sizes.indptr) > 0).reshape(-1, drifts.size)
    widths = np.where(drifts.widths > widest, np.inf, drifts.widths)
    shapes: dict[bytes, list[int]] = {}
    for cell, shape in enumerate(np.hstack([widths, present])):
        shapes.setdefault(shape.tobytes(), []).append(cell)
    entries, cells, kinds, count = [], [], [], 0
    for alike in map(np.array, shapes.values()):
        for weights, kind in _sums(drifts, widths[alike[0]], present[alike[0]]):
            row, term = np.nonzero(weights)
            rows = count + np.arange(len(alike))[:, None] * len(weights) + row
            values = np.broadcast_to(weights[row, term], rows.shape)
            entries.append((values.ravel(), rows.ravel(), (alike[:, None] * drifts.size + term).ravel()))
            cells.append(np.repeat(alike, len(weights)))
            kinds.append(np.full(len(cells[-1]), kind))
            count += len(cells[-1])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    sums = sparse.csr_array((values, (rows, columns)), shape=(count, drifts.matrix.shape[0]))
    return Conditions(sums, np.concatenate(cells), np.concatenate(kinds))


def _sums(drifts: Drifts, widths: F64, present: Any) -> Iterator[tuple[F64, int]]:
    left, right, monomial = drifts.left, drifts.right, drifts.monomial
    endless = 1 + np.flatnonzero(np.isinf(widths))
    short = 1 + np.flatnonzero(np.isfinite(widths) & (widths > 0))

    def points(curved: Any, used: Any) -> F64:
        shares = [(0, 0.5, 1) if curved[axis] else (0, 1) if used[axis] else (0,) for axis in short]
        z = np.zeros((np.prod([len(each) for each in shares], dtype=int), len(widths) + 1))
        z[:, 0], z[:, short] = 1.0, np.array(list(itertools.product(*shares))) * widths[short - 1]
        return z

    table = present[monomial]
    z = points(np.diag(table), table[:, [0, *short]].any(axis=1))
    is_end = np.ones(z.shape, bool)
    is_end[:, short] = z[:, short] == widths[short - 1]
    is_flat = not table[endless].any(axis=1).all()
    yield z[:, left] * z[:, right] * np.where(left == right, is_end[:, left], True), LEADING if is_flat else LESSER
    for axis in endless[table[endless].any(axis=1)]:
        z = points(np.zeros(len(table), bool), table[axis])
        slopes = np.zeros((len(z), drifts.size))
        slopes[:, monomial[axis]] = z
        if table[axis, [0, *short]].any():
            yield slopes, LESSER if table[axis, axis] and not is_flat else LEADING
        for other in endless[(endless >= axis) & table[axis, endless]]:
            yield np.eye(1, drifts.size, monomial[axis, other]), SIGNED


def side_conditions(drifts: Drifts) -> tuple[Any, Any]:
    """The rows that keep each rise above its change, and those of the changes whose rates have no bound."""
    count, others = len(drifts.risen), drifts.matrix.shape[1] - drifts.own
    rises = sparse.hstack([drifts.changes[drifts.risen], -sparse.eye_array(count, others)], format="csr")
    return rises, sparse.hstack([drifts.changes[drifts.endless], sparse.csr_array((len(drifts.endless), others))])


def scaled(rows: Any) -> tuple[Any, F64]:
    """The rows over their largest entries, and those entries. That of an empty row counts as 1."""
    norms = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.zeros(0)
    norms[norms == 0] = 1.0
    return sparse.diags_array(1 / norms) @ rows, norms


def solve(costs: F64, rows: Any, limits: F64, highest: F64) -> F64 | None:
    if rows.shape[0] > MOST_ROWS or not ((np.abs(rows.data) < LARGEST_ENTRY).all() and np.isfinite(limits).all()):
        return None
    bounds = np.column_stack([np.zeros_like(highest), highest])
    options = {"maxiter": MOST_ITERATIONS, "presolve": False}  # its presolve can stall, and counts no iterations
    answer = linprog(costs, rows, limits, bounds=bounds, method="highs-ds", options=options)
    return answer.x if answer.status == 0 else None


def _pieces(dimensions: I64) -> tuple[I64, F64, F64]:
    """The cost of each cell's slack as a broken line: for each piece its cell, its length and its slope.

    A slack of s leaves about s^k / k! markings of a cell with k endless axes in the core.
    """
    whose, lengths, prices = [], [], []
    for cell, dimension in enumerate(dimensions.tolist()):
        volumes = VOLUMES if dimension > 1 else VOLUMES[:2]
        steps = np.diff((volumes * math.factorial(dimension)) ** (1 / max(dimension, 1)))
        whose += [cell] * len(steps)
        lengths += [*steps[:-1], np.inf]
        prices += list(np.diff(volumes) / steps)
    return np.array(whose, np.int64), np.array(lengths), np.array(prices)


def propose(drifts: Drifts, widest: float) -> F64 | None:
    """The unknowns of a V whose drift seems to be below the levels outside a small core."""
    sums, cells, kinds = conditions(drifts, widest)
    rows, norms = scaled(sums @ drifts.matrix)
    level = levels(drifts)[cells] / norms
    limits = -np.maximum(np.where(kinds == SIGNED, VANISHING_FALL * level, level), MARGIN)
    lesser = np.flatnonzero(kinds == LESSER)
    excused, slack = np.unique(cells[lesser], return_inverse=True)
    whose, lengths, prices = _pieces((drifts.widths[excused] > widest).sum(axis=1))
    slacks = sparse.csr_array((limits[lesser], (lesser, slack)), shape=(len(cells), len(excused)))[:, whose]
    rises, endless = side_conditions(drifts)
    sides = sparse.vstack([rises, scaled(endless)[0]])
    matrix = sparse.block_array([[rows, slacks], [sides, None]], format="csr")
    limits = np.concatenate([limits, np.zeros(rises.shape[0]), np.full(endless.shape[0], -MARGIN)])
    costs = np.concatenate([np.zeros(rows.shape[1]), prices])
    costs[: drifts.own] = HEIGHT_COST
    highest = np.concatenate([np.full(rows.shape[1], np.inf), lengths])
    answer = solve(costs, matrix, limits, highest)
    return None if answer is None else answer[: rows.shape[1]]
