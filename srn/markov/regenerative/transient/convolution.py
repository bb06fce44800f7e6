"""The terms of the renewal equation, projected on the polynomials of one cell of time.

All integrands are piecewise polynomials, so Gauss's rule is exact on each piece. Times are measured from the start of
the cell, which keeps the digits of a short delay at a late time.
"""

from __future__ import annotations

import itertools

import numpy as np

from srn.markov.regenerative.transient.basis import Basis, basis, shifts, split
from srn.markov.regenerative.transient.kernel import Kernel
from srn.runtime.native.kernel import F64, I64

SAME_TIME = 1e-14  # relative. Sums of delays that are closer differ by rounding alone, as 0.1 + 0.2 and 0.3 do.


def first_run(kernel: Kernel, own: Basis, start: float, width: float) -> tuple[F64, F64]:
    """What the run that began at time 0 contributes, and the chance that it still goes on."""
    if start >= kernel.edges[-1] * (1 - SAME_TIME):
        return np.tile(kernel.final, (own.order, 1)), np.zeros((own.order, len(kernel.final)))
    edges = _snapped(kernel.edges - start, width, SAME_TIME * start)
    _, cell, low, high = split(edges, np.zeros(1), np.array([width]))
    weights = _overlaps(own, width, low, high, edges[cell], edges[cell + 1] - edges[cell]) @ own.to_coefficients
    earned, running = ((weights @ table[cell]).sum(axis=0) for table in (kernel.earned, kernel.running))
    if edges[-1] < width:
        end = edges[-1:]
        earned = earned + np.outer(
            _overlaps(own, width, end, np.array([width]), end, width - end)[0, :, 0], kernel.final
        )
    return own.from_moments @ earned, own.from_moments @ running


def within(kernel: Kernel, own: Basis, width: float) -> F64:
    """The weights of the cell's own values, with the axes start, next start, node and node of the next start."""
    double, edges = basis(2 * own.order), kernel.density_edges

    def shares(ages: F64) -> F64:
        delays = ages / width
        return np.concatenate([np.ones((*ages.shape, 1)), delays[..., None] * double.lagrange(delays)], axis=-1)

    _, cell, low, high = split(edges, np.zeros(1), np.array([width]))
    ages, weights = _quadrature(own, edges, cell, low, high)
    moments = np.tensordot(kernel.density[:, : len(cell)], weights @ shares(ages), ((1, 2), (0, 1)))
    for age, atom, _ in kernel.breaks:
        if atom is not None and age < width:
            moments += atom[:, :, None] * shares(np.array([age]))
    return np.tensordot(moments, np.concatenate([np.eye(own.order)[None], shifts(own.order)]), 1)


def past(kernel: Kernel, own: Basis, edges: F64, coefficients: F64, width: float) -> tuple[F64, int]:
    """The integral over the cells so far, with the axes node, start and function, and the number of its pieces.

    `coefficients` has the axes cell, degree, state and function.
    """
    start, columns = float(edges[-1]), kernel.group.columns
    first = max(0, int(np.searchsorted(edges, start - kernel.edges[-1])) - 2)
    edges, coefficients = edges[first:] - start, np.take(coefficients[first:], columns, axis=2)
    total, pieces = _by_density(kernel, own, edges, coefficients, width)
    for age, atom, _ in kernel.breaks:
        if atom is not None:
            moved = _snapped(edges + age, width, min(SAME_TIME * (start + width), age / 4))
            _, cell, low, high = split(moved, np.zeros(1), np.array([width]))
            weights = _overlaps(own, width, low, high, moved[cell], moved[cell + 1] - moved[cell])
            total += atom @ np.tensordot(weights, coefficients[cell], ((0, 2), (0, 1)))
    return np.tensordot(own.from_moments, total, 1), pieces


def _by_density(kernel: Kernel, own: Basis, edges: F64, coefficients: F64, width: float) -> tuple[F64, int]:
    """As the age grows, an earlier cell moves into this one, through it and out again: three polynomial pieces."""
    order, ages_at = own.order, kernel.density_edges
    corners = np.sort([-edges[1:], -edges[:-1], width - edges[1:], width - edges[:-1]], axis=0)
    interval, cell, low, high = split(ages_at, corners[:-1].ravel(), corners[1:].ravel())
    if not len(cell):
        return np.zeros((order, len(kernel.final), coefficients.shape[-1])), 0
    rising = np.argsort(cell, kind="stable")
    earlier, cell, low, high = interval[rising] % (len(edges) - 1), cell[rising], low[rising], high[rising]
    ages, weights = _quadrature(own, ages_at, cell, low, high)
    begins, ends = edges[earlier, None] + ages, edges[earlier + 1, None] + ages
    spans = np.diff(edges)[earlier, None]
    is_inside = (begins > 0) & (ends < width)  # its length is then known better than as a difference
    lengths = np.where(is_inside, spans, np.clip(np.minimum(ends, width) - np.maximum(begins, 0), 0, spans))
    overlaps = _products(own, width, np.maximum(begins, 0), lengths, np.maximum(-begins, 0), spans)
    by_node = (weights @ overlaps.reshape(*ages.shape, -1)).reshape(len(cell), order * order, order)
    by_piece = by_node.transpose(1, 0, 2).reshape(order * order, -1)
    bounds = np.searchsorted(cell, np.arange(cell[0], cell[-1] + 2)).tolist()
    seen = np.empty((len(bounds) - 1, order * order, coefficients[0, 0].size))  # by each cell of the kernel
    for k, (first, end) in enumerate(itertools.pairwise(bounds)):
        seen[k] = by_piece[:, first * order : end * order] @ coefficients[earlier[first:end]].reshape(-1, seen.shape[2])
    by_column = seen.reshape(-1, order, *coefficients.shape[2:]).transpose(0, 2, 1, 3)
    density = kernel.density[:, cell[0] : cell[-1] + 1].reshape(len(kernel.final), -1)
    total = density @ by_column.reshape(density.shape[1], -1)
    return total.reshape(len(density), order, -1).transpose(1, 0, 2), len(cell)


def _quadrature(own: Basis, edges: F64, cell: I64, low: F64, high: F64) -> tuple[F64, F64]:
    """Ages in each piece of the kernel's cells, and their weights in the integral against each node's polynomial."""
    rule = basis(3 * own.order // 2 + 1)
    inward = (high - low)[:, None] * rule.nodes
    local = ((low - edges[cell])[:, None] + inward) / (edges[cell + 1] - edges[cell])[:, None]
    weights = own.lagrange(local) * ((high - low)[:, None] * rule.weights)[:, :, None]
    return low[:, None] + inward, weights.transpose(0, 2, 1)


def _overlaps(own: Basis, width: float, low: F64, high: F64, begins: F64, spans: F64) -> F64:
    return _products(own, width, low, high - low, low - begins, spans)


def _products(own: Basis, width: float, low: F64, lengths: F64, offsets: F64, spans: F64) -> F64:
    """The integrals of the Legendre polynomials of this cell times those of another, over `width`.

    The two overlap for `lengths`, from `low` in this cell and from `offsets` in the other, which is `spans` wide.
    """
    inward = lengths[..., None] * own.nodes
    here = own.legendre((low[..., None] + inward) / width) * (lengths[..., None] * own.weights / width)[..., None]
    there = own.legendre((offsets[..., None] + inward) / spans[..., None])
    return np.asarray(np.ascontiguousarray(here.swapaxes(-1, -2)) @ np.ascontiguousarray(there))


def _snapped(edges: F64, width: float, nearness: float) -> F64:
    """The edges, with those that rounding has kept from an end of the cell put there."""
    return np.where(np.abs(edges) <= nearness, 0.0, np.where(np.abs(edges - width) <= nearness, width, edges))
