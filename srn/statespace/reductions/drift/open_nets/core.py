"""Checks a proposed V, by listing all the markings in which its drift is not shown to be low enough.

This is branch and bound on the polynomial of each cell. It ends only if those markings are few, and they are the core.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.drift.open_nets.cells import Cell
from srn.statespace.reductions.drift.open_nets.forms import LARGEST_COUNT
from srn.statespace.reductions.drift.open_nets.narrowing import narrow
from srn.statespace.reductions.drift.open_nets.polynomials import ROUNDING, Drifts

MOST_BOXES = 6_000_000  # in all, which is a few seconds
MOST_ROUNDS = 600  # enough to halve each of 8 axes from 2^53 down to 1


def find_core(drifts: Drifts, unknowns: F64, falls: F64, most: int) -> I64 | None:
    """The markings outside which V falls in each cell at least as fast as `falls` says, unless they are over `most`."""
    cover, axes = drifts.cover, drifts.lows.shape[1]
    bounds = drifts.bounds(unknowns)
    hastes = drifts.vectors([cell.haste for cell in cover.cells])
    bounds[:, 1 : axes + 1] += falls[:, None] * hastes[:, 1:]  # V must fall faster where the rates are taken faster
    is_void = ~np.isfinite(bounds).all(axis=1)
    bounds[is_void] = 0.0  # so that all of the cell is in the core
    given = np.zeros((len(bounds), max(len(cell.given) for cell in cover.cells), axes + 1))
    for number, cell in enumerate(cover.cells):
        if cell.given:
            given[number, : len(cell.given)] = drifts.vectors(cell.given)
    cells, lows, widths = np.arange(len(bounds)), np.zeros_like(drifts.lows), drifts.widths.copy()
    for number, cell in enumerate(cover.cells):
        if cell.given:
            lows[number], widths[number] = _narrowed(cell, cover.open)
    found, count, boxes = [], 0, 0
    for _ in range(MOST_ROUNDS):
        is_open = ~(_highest(drifts, bounds[cells], lows, widths) <= -falls[cells]) & _may_hold(
            given[cells], lows, widths
        )
        is_point = ~widths.any(axis=1)
        found.append((cells[is_open & is_point], lows[is_open & is_point]))
        count, boxes = count + len(found[-1][0]), boxes + len(cells)
        cells, lows, widths = (each[is_open & ~is_point] for each in (cells, lows, widths))
        if count + len(cells) > 2 * most + 1000 or count > most or boxes > MOST_BOXES or (lows > LARGEST_COUNT).any():
            return None
        if not len(cells):
            return _markings(drifts, *map(np.concatenate, zip(*found, strict=True)))
        cells, lows, widths = _halves(cells, lows, widths)
    return None


def _narrowed(cell: Cell, places: list[int]) -> tuple[F64, F64]:
    lows, highs = [0.0] * (max(places) + 1), [0.0] * (max(places) + 1)
    for place, low, high in zip(places, cell.lows, cell.highs, strict=True):
        highs[place] = high - low
    if not narrow(lows, highs, cell.given):
        return np.zeros(len(places)), np.zeros(len(places))
    return np.array(lows)[places], np.array(highs)[places] - np.array(lows)[places]


def _halves(cells: I64, lows: F64, widths: F64) -> tuple[I64, F64, F64]:
    """Halve the widest axis of each box. Of an endless one, a piece as long as all that lies below it is taken off."""
    rows, axis = np.arange(len(cells)), widths.argmax(axis=1)
    width = widths[rows, axis]
    piece = np.where(np.isinf(width), lows[rows, axis] + 3, np.floor(width / 2))
    lower, upper, above = widths.copy(), widths.copy(), lows.copy()
    lower[rows, axis], upper[rows, axis] = piece, width - piece - 1
    above[rows, axis] += piece + 1
    return np.concatenate([cells, cells]), np.vstack([lows, above]), np.vstack([lower, upper])


def _gain(slopes: F64, widths: F64) -> F64:
    """The most that each slope adds over its width, which may be infinite."""
    return np.where(slopes > 0, widths, 0.0) * np.maximum(slopes, 0.0)


def _highest(drifts: Drifts, bounds: F64, lows: F64, widths: F64) -> F64:
    """An upper bound on each polynomial over its box, from its expansion at the lowest corner."""
    linear = lows.shape[1] + 1
    bounds = bounds + ROUNDING * np.abs(bounds)  # which covers the rounding here, as no monomial is negative
    value = bounds[:, 0] + (bounds[:, 1:linear] * lows).sum(axis=1)
    slopes = bounds[:, 1:linear].copy()
    for term in linear + np.flatnonzero(bounds[:, linear:].any(axis=0)):
        i, j, factor = drifts.left[term] - 1, drifts.right[term] - 1, bounds[:, term]
        value += factor * lows[:, i] * lows[:, j]
        slopes[:, i] += factor * lows[:, j]
        slopes[:, j] += factor * lows[:, i]
        narrower, wider = np.minimum(widths[:, i], widths[:, j]), np.where(widths[:, i] < widths[:, j], j, i)
        slopes[np.arange(len(slopes)), wider] += _gain(factor, narrower)
    highest: F64 = value + _gain(slopes, widths).sum(axis=1)
    return highest


def _may_hold(given: F64, lows: F64, widths: F64) -> NDArray[np.bool_]:
    slopes = given[:, :, 1:]
    best = given[:, :, 0] + (slopes * lows[:, None] + _gain(slopes, widths[:, None])).sum(axis=2)
    return np.asarray((best >= 0).all(axis=1))


def _markings(drifts: Drifts, cells: I64, excess: F64) -> I64:
    """Those that the strides of the open places rule out are dropped."""
    cover = drifts.cover
    phases = np.array([cell.region[0] for cell in cover.cells])[cells]
    counts = (drifts.lows[cells] + excess).astype(np.int64)
    strides = np.array([cover.rules.stride(place) for place in cover.open], np.int64)
    kept = ~((counts - np.array(cover.rules.initial, np.int64)[cover.open]) % strides).any(axis=1)
    markings: I64 = np.array(cover.phases.markings, np.int64)[phases[kept]]
    markings[:, cover.open] = counts[kept]
    return markings
