"""Polynomials on [0, 1], held as their values at Gauss nodes or as their Legendre coefficients."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from srn.runtime.native.kernel import F64, I64


class Basis:
    """The polynomials with `order` coefficients. Each matrix here acts on values at the nodes, unless it says so."""

    def __init__(self, order: int) -> None:
        self.order = order
        nodes, weights = legendre.leggauss(order)
        self.nodes: F64 = (nodes + 1) / 2
        self.weights: F64 = weights / 2
        self.from_moments: F64 = self.legendre(self.nodes) * (2 * np.arange(order) + 1)  # gives the projection
        self.to_coefficients: F64 = np.asarray(np.linalg.inv(self.legendre(self.nodes)), np.float64)
        self.at_start, self.at_end = self.lagrange(np.array([0.0, 1.0]))
        self.derivative: F64 = np.asarray(
            2 * legendre.legval(nodes, legendre.legder(self.to_coefficients)).T, np.float64
        )
        self.integral: F64 = np.asarray(
            legendre.legval(nodes, legendre.legint(self.to_coefficients, lbnd=-1)).T / 2, np.float64
        )

    def legendre(self, points: F64) -> F64:
        """The Legendre polynomials at some points, along a new last axis."""
        return np.asarray(legendre.legvander(2 * points - 1, self.order - 1))

    def lagrange(self, points: F64) -> F64:
        """The weights of the nodes in the value at each point, along a new last axis."""
        return self.legendre(points) @ self.to_coefficients

    def roughness(self, values: F64) -> F64:
        """The size of the last two coefficients, which is more than a smooth function has beyond them."""
        return np.asarray(np.abs(self.to_coefficients[-2:] @ values).sum(axis=0))


@cache
def basis(order: int) -> Basis:
    return Basis(order)


@cache
def shifts(order: int) -> F64:
    """G at the nodes of twice the order, where I + y G(y) delays a polynomial by y and projects it on [0, 1] again.

    G is a polynomial, so this form keeps the digits of a delay that is very short against its cell.
    """
    own, delays = basis(order), basis(2 * order).nodes[:, None]
    earlier = (1 - delays) * own.nodes
    tests = own.lagrange(earlier + delays) * ((1 - delays) * own.weights)[:, :, None] / own.weights
    return np.asarray((tests.transpose(0, 2, 1) @ own.lagrange(earlier) - np.eye(order)) / delays[:, :, None])


def split(edges: F64, low: F64, high: F64) -> tuple[I64, I64, F64, F64]:
    """Cut intervals at the edges of a mesh, and drop what is outside. Gives each piece's interval, cell and ends."""
    first = np.maximum(np.searchsorted(edges, low, "right") - 1, 0)
    counts = np.maximum(np.minimum(np.searchsorted(edges, high), len(edges) - 1) - first, 0) * (low < high)
    interval = np.repeat(np.arange(len(low)), counts)
    cell = first[interval] + np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]
    return interval, cell, np.maximum(low[interval], edges[cell]), np.minimum(high[interval], edges[cell + 1])
