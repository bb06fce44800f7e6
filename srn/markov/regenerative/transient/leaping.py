"""Leaps over many periods of a solution whose jumps come back at even intervals and hardly fade.

If the cells of the last period are used for all later ones, each period follows from the one before by the same affine
map. Its powers are found by squaring.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from srn.markov.regenerative.transient.basis import Basis
from srn.markov.regenerative.transient.convolution import SAME_TIME
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# From the edges and coefficients so far, the width of the next cell and the weight of each function's earnings,
# this gives the values in that cell, with the axes node, state and function.
Step = Callable[[F64, F64, float, F64], F64]

_MOST_BREAKS = 64  # in a period; empirical


def period_of(breaks: Sequence[Fraction], memory: float) -> int | None:
    """After how many of the last breaks their gaps repeat, in a period that holds the longest run of a clock."""
    times = np.array([float(time) for time in breaks[-3 * _MOST_BREAKS - 1 :]])
    gaps, nearness = np.diff(times), SAME_TIME * times[-1]
    for count in range(1, len(gaps) // 3 + 1):
        repeats = np.abs(gaps[-2 * count :] - gaps[-3 * count : -count]).max() <= nearness
        if repeats and times[-1] - times[-1 - count] >= memory - nearness:
            return count
    return None


class Leap:
    """`values` are those of the period between `edges`, with the axes cell, node and state."""

    def __init__(self, own: Basis, edges: F64, values: F64, begin: Fraction, period: Fraction, step: Step) -> None:
        self._basis, self._values, self._begin, self._period = own, values, begin, period
        self._phases = edges - edges[0]
        cells, size = len(values), values.size
        history = np.zeros((2 * cells, *values.shape[1:], size + 2))  # for each value, the earnings, and the constant 1
        history[:cells, :, :, :size] = np.eye(size).reshape(*values.shape, size)
        history[..., -1] = 1.0
        coefficients = np.einsum("kn,cnsf->cksf", own.to_coefficients, history, optimize=True)
        edges, earns = np.append(edges, edges[1:] + float(period)), np.eye(1, size + 1, size)[0]
        for cell in range(cells, 2 * cells):
            progress.report("Leaping over the periods of a delay")
            found = step(edges[: cell + 1], coefficients[:cell], float(edges[cell + 1] - edges[cell]), earns)
            history[cell, :, :, :-1] = found
            coefficients[cell, :, :, :-1] = np.tensordot(own.to_coefficients, found, 1)
        affine = history[cells:].reshape(size, size + 2)
        self._powers = [(_conserving(affine[:, :size].copy()), affine[:, size].copy())]

    def periods(self, time: float) -> int:
        return math.floor((Fraction(time * (1 + SAME_TIME)) - self._begin) / self._period)

    def values(self, count: int) -> F64:
        """The values so many periods later."""
        values = self._values.ravel()
        for bit in range(count.bit_length()):
            if bit == len(self._powers):
                matrix, earned = self._powers[-1]
                self._powers.append((_conserving(matrix @ matrix), earned + matrix @ earned))
            if count >> bit & 1:
                matrix, earned = self._powers[bit]
                values = matrix @ values + earned
        return values.reshape(self._values.shape)

    def at(self, time: float) -> tuple[F64, F64]:
        """The solution just before and just after a time beyond the first period."""
        count, phases, nearness = self.periods(time), self._phases, SAME_TIME * time
        values, phase = self.values(count), float(Fraction(time) - self._begin - count * self._period)
        cell = int(np.clip(np.searchsorted(phases, phase + nearness, "right") - 1, 0, len(values) - 1))
        if phase > phases[cell] + nearness:
            local = (phase - phases[cell]) / (phases[cell + 1] - phases[cell])
            return (value := self._basis.lagrange(np.array([local]))[0] @ values[cell]), value
        earlier = values[cell - 1] if cell else self.values(count - 1)[-1]
        return self._basis.at_end @ earlier, self._basis.at_start @ values[cell]


def _conserving(matrix: F64) -> F64:
    """A constant solution stays as it is, so each row must add up to 1. Its largest entry takes up the rounding."""
    matrix[np.arange(len(matrix)), np.abs(matrix).argmax(axis=1)] += 1 - matrix.sum(axis=1)
    return matrix
