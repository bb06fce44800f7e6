"""Shift-and-invert Arnoldi (Moret and Novati, 2004; van den Eshof and Hochbruck, 2006): a chain's motion in few terms.

With a resolvent R, the vectors p, p R, p R², … span a space. On it R acts as a small matrix H, and Q as s (I - H^-1),
whose exponential is taken densely. Each entry is measured against a scale of its own, so small ones keep their digits.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from srn.markov.transient.resolvent import Resolvent, orthogonalise
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

C128 = NDArray[np.complex128]

DEAD = 40.0  # a mode that has shrunk by e to this power is below the rounding

_DEGREE = 8  # of the denominator of the Padé approximation, which is then right to 5e-15...
_LONGEST_STEP = 1.5  # ...for a step times an eigenvalue of up to this size
_FEWEST_STEPS = 16  # with which it is right on the whole negative axis
_EXPLOSION = 8.0  # growth by e to this power is not real, as the scale allows for what is; empirical
_CLOSED = 4 * ROUNDOFF  # a new direction that is this short is rounding: R maps the space into itself


class Arnoldi:
    """The space that grows from `start`. Times and frequencies are in units of 1/s and s."""

    def __init__(self, resolvent: Resolvent, start: F64, scale: F64, most: int) -> None:
        self._resolvent, self._scale = resolvent, scale
        self.length = float(np.linalg.norm(start / scale))
        self._basis = np.empty((most + 1, len(start)))
        self._basis[0] = start / scale / self.length
        self._hessenberg = np.zeros((most + 1, most))
        self._modes: dict[int, tuple[C128, C128]] = {}  # by size
        self.is_exact = resolvent.is_exact
        self.size = 0
        self.is_closed = False

    def grow(self, accuracy: float) -> None:
        """Adds one vector, by one solve of this accuracy."""
        old, size = self.size, self.size + 1
        vector = self._resolvent.apply(self._basis[old] * self._scale, self._scale, accuracy) / self._scale
        self._hessenberg[:size, old] = orthogonalise(vector, self._basis[:size])
        self._hessenberg[size, old] = rest = float(np.linalg.norm(vector))
        self.size, self.is_closed = size, rest <= _CLOSED or size == len(vector)
        if not self.is_closed:
            self._basis[size] = vector / rest

    def unseen(self, probes: C128) -> F64:
        """For each probe, the largest share of the start that a mode with this eigenvalue could have.

        Basis vector k is the start times a polynomial q[k] of R, so it holds such a mode q[k] times as strongly. As
        the vectors are orthonormal, the share is at most 1 over the norm of the q[k]. A polynomial that overflows
        leaves no room at all.
        """
        if self.is_closed:
            return np.zeros(len(probes))
        points, polynomials = 1 / (1 - probes), np.ones((self.size + 1, len(probes)), complex)
        for k, column in enumerate(self._hessenberg.T[: self.size]):
            polynomials[k + 1] = (points * polynomials[k] - column[: k + 1] @ polynomials[: k + 1]) / column[k + 1]
        shares: F64 = np.nan_to_num(1 / np.linalg.norm(polynomials, axis=0))
        return shares

    def eigenvalues(self) -> C128:
        """Those of Q within the space."""
        return self._left_modes(self.size)[0]

    def _left_modes(self, size: int) -> tuple[C128, C128]:
        if size not in self._modes:
            values, vectors = np.linalg.eig(self._hessenberg[:size, :size].T)
            self._modes[size] = 1 - 1 / values.astype(complex), vectors.astype(complex)
        return self._modes[size]

    def _without_growth(self, time: float, size: int) -> F64:
        """H, with the modes that would explode within the time made to die at once, and the others as they were.

        A chain has no such modes, but its image in a space may, with no more than the error in them.
        """
        small = self._hessenberg[:size, :size]
        values, vectors = self._left_modes(size)
        explodes = values.real * time > _EXPLOSION
        if not explodes.any():
            return small
        parts = vectors[:, explodes & (values.imag >= 0)].real, vectors[:, explodes & (values.imag > 0)].imag
        across = np.linalg.qr(np.hstack(parts))[0]
        tamed: F64 = small - across @ (across.T @ small)
        return tamed

    def expand(self, coefficients: F64) -> F64:
        return (coefficients @ self._basis[: len(coefficients)]) * (self.length * self._scale)

    def advance(self, time: float, halvings: int, size: int) -> F64:
        """Two rows of coefficients, from the first `size` vectors: for the time, and for the mean up to it.

        A short step is a Padé approximation that damps what is fast (Ehle, 1973), and is then squared. It is taken
        factor by factor, in a form with no H^-1, whose size on a stiff chain would swamp the slow modes.
        """
        small, identity = self._without_growth(time, size), np.eye(size)
        moved = math.ldexp(time, -halvings) * (small - identity)
        product, sums = identity.astype(complex), np.zeros(size, complex)
        for over_pole, over_zero in pade():
            solved = np.linalg.solve(small - over_pole * moved, product) * (over_pole - over_zero)
            sums += small @ solved[:, 0]
            product += moved @ solved
        step, mean = product.real.copy(), sums.real
        for _ in range(halvings):
            mean = (mean + step @ mean) / 2
            step = step @ step
        rows = np.zeros((2, self.size))
        rows[:, :size] = step[:, 0], mean
        return rows


def halvings_for(time: float, frequency: float) -> int:
    """How often the time is halved to give a step that follows this frequency, and the shift itself."""
    return math.ceil(math.log2(max(_FEWEST_STEPS, time * max(frequency, 1.0) / _LONGEST_STEP)))


@cache
def pade() -> list[tuple[complex, complex]]:
    """The reciprocals of the poles and zeros, in pairs. There is one zero fewer, so the last is at infinity."""

    def reciprocal_roots(degree: int) -> list[complex]:
        terms = [math.comb(degree, k) / math.perm(2 * _DEGREE - 1, k) for k in range(degree + 1)]
        return sorted(np.roots(terms).astype(complex).tolist(), key=lambda root: root.imag)

    poles, zeros = [-root for root in reciprocal_roots(_DEGREE)], reciprocal_roots(_DEGREE - 1)
    return list(zip(poles, [*reversed(zeros), 0j], strict=True))
