"""The probabilities of a small chain at many times at once, and then at twice those times for one product each.

This is the method of `squaring`, on a stack of matrices. No entry is negative, so small ones keep their relative
accuracy, and the horizon may be any number of times longer than the fastest step.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.transient import squaring
from srn.markov.transient.uniformisation import MARGIN
from srn.markov.vectors import ROUNDOFF, SMALLEST
from srn.runtime.native.kernel import F64

_TERMS = 14  # of the series for a step. Derived: for a quarter of a jump on average, the rest is below the rounding.
_LEAST_CHANCE = 1e-308  # keeps the logarithm of 0 finite
_MOST_DOUBLINGS = 1000  # of the loss by underflow, which keeps it finite

# These are empirical.
_ROUNDINGS_A_PRODUCT = 4
_ROUNDINGS_OF_EXPONENT = 16  # a small chance is exp(-x), and x has a relative error too


class Doubling:
    name = squaring.NAME

    def __init__(self, rates: RateMatrix, initial: F64) -> None:
        self._initial = initial
        self._rate = MARGIN * float(rates.exit.max()) or 1.0
        self._jump = rates.dense() / self._rate + np.diag(1 - rates.exit / self._rate)
        self._times = self._matrices = np.empty(0)
        self._squarings = 0

    def at(self, times: F64) -> tuple[F64, F64]:
        """The probabilities and their errors, with a row for each time. The times are finite and above 0."""
        size = len(self._initial)
        if np.array_equal(times, 2 * self._times):
            self._square()
        else:
            halvings = math.ceil(2 + math.log2(self._rate * float(times.max()) + size))
            self._start(np.ldexp(times, -halvings))
            for _ in range(halvings):
                self._square()
        self._times = times
        values = self._initial @ self._matrices
        exponent = -np.log(np.clip(values, _LEAST_CHANCE, 1.0))
        roundings = _ROUNDINGS_A_PRODUCT * (self._squarings + _TERMS + size) + _ROUNDINGS_OF_EXPONENT * exponent
        return values, ROUNDOFF * roundings * values + math.ldexp(
            size * SMALLEST, min(self._squarings, _MOST_DOUBLINGS)
        )

    def _start(self, steps: F64) -> None:
        """By uniformisation. The rows are scaled to sum to 1, which supplies the factor of Poisson's weights."""
        power, weights = np.eye(len(self._jump)), np.ones(len(steps))
        self._matrices, self._squarings = np.multiply.outer(weights, power), 0
        for jumps in range(1, _TERMS + 1):
            power, weights = power @ self._jump, weights * (self._rate * steps / jumps)
            self._matrices += np.multiply.outer(weights, power)
        self._matrices /= self._matrices.sum(axis=2, keepdims=True)

    def _square(self) -> None:
        self._matrices = self._matrices @ self._matrices
        self._matrices /= self._matrices.sum(axis=2, keepdims=True)
        self._squarings += 1
