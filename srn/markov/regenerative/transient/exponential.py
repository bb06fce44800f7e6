"""The transition matrices of the chain in which a clock runs, by uniformisation and squaring, with no subtraction."""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import Mask
from srn.runtime.native.kernel import F64

# These are empirical.
_SPARE_TERMS = 18  # of the series, beyond one for each jump of a path: with under one step on average, they reach 1e-16
_MOST_JUMPS = 60  # in one step on average. A longer path has a chance below 1e-80.


class Exponential:
    """`keeping` has the rates that keep the clock, and `losing` the rate at which each state loses it."""

    def __init__(self, keeping: F64, losing: F64) -> None:
        size = len(losing)
        step = np.zeros((size + 1, size + 1))  # with a state for the loss, so that the rows add up to 1
        step[:size, :size], step[:size, size] = keeping, losing
        exits = step.sum(axis=1)
        self.fastest = float(exits.max())
        step = (step + np.diag(self.fastest - exits)) / (self.fastest or 1.0)
        powers = [np.eye(size + 1)]
        for _ in range(min(size, _MOST_JUMPS) + _SPARE_TERMS):
            powers.append(powers[-1] @ step)
        self._powers = np.array(powers)

    def reaches(self) -> Mask:
        """Whether each state leads to each other while the clock runs."""
        reaches = np.asarray(self._powers[0] + self._powers[1] > 0)[:-1, :-1]
        for _ in range(len(reaches).bit_length()):
            reaches = reaches.astype(float) @ reaches > 0
        return reaches

    def at(self, times: F64) -> F64:
        """A matrix for each time. Scaling the rows back to 1 after each squaring keeps rounding from doubling."""
        squarings = max(0, math.frexp(self.fastest * float(times.max()))[1])
        means = np.ldexp(self.fastest * times, -squarings)
        ratios = np.column_stack([np.ones(len(times)), means[:, None] / np.arange(1, len(self._powers))])
        matrices = np.tensordot(np.cumprod(ratios, axis=1), self._powers, 1)
        matrices /= matrices.sum(axis=2, keepdims=True)
        for _ in range(squarings):
            matrices = matrices @ matrices
            matrices /= matrices.sum(axis=2, keepdims=True)
        return matrices[:, :-1, :-1]
