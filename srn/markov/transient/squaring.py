"""Transient probabilities of a small chain at any horizon, by squaring the dense matrix of a very short step.

Every entry stays non-negative, so small ones keep their relative accuracy (Xue and Ye, 2013). The rows are rescaled to
sum to 1 after each squaring, or their rounding errors would double every time. The error is measured by a second run
with another step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.markov.transient.method import Method, Tier
from srn.markov.transient.uniformisation import MARGIN
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64

NAME = "squaring"
_TERMS = 14  # of the series for a step. Derived: for a quarter of a jump on average, the rest is below the rounding.
_LEAST_EXPONENT = -1073  # an underflow loses less than 2 to this power, and each squaring doubles the loss
_LEAST_CHANCE = 1e-308  # keeps the logarithm of 0 finite

# These are empirical.
_MOST_STATES = 3000  # at which a matrix takes 72 MB, and a solve some minutes
_SECONDS_A_MULTIPLICATION = 1e-10
_OTHER_MARGIN = 1.37  # of the error-estimate run's uniformisation rate. Any that rounds differently would do.
_SAFETY = 4  # the error is taken as this many times the difference between the runs, and the count of roundings
_ROUNDINGS_OF_EXPONENT = 16  # a small chance is exp(-x), and x has a relative error too


class Squaring(Method):
    """It has one level, and solves each time alone."""

    name = NAME

    def seconds(self, time: float, tier: Tier) -> float:
        size = self.problem.rates.size
        if size > _MOST_STATES:
            return math.inf
        products = 2.0 * (self._squarings(time) + _TERMS)
        return products * size**3 * _SECONDS_A_MULTIPLICATION

    def levels(self, time: float, seconds: float, budget: float) -> range:
        return range(1)

    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        return [self._at(time) for time in times]

    def _squarings(self, time: float) -> int:
        """The halvings that leave a quarter of a jump to a step on average, even on a path through every state."""
        rates = self.problem.rates
        log_jumps = math.log2(rates.exit.max()) + math.log2(time)
        return math.ceil(2 + float(np.logaddexp2(log_jumps, math.log2(rates.size))))

    def _at(self, time: float) -> Vector:
        size, count = self.problem.rates.size, self._squarings(time)
        values = self._run(time, MARGIN, count)
        check = self._run(time, _OTHER_MARGIN, count + 1)
        exponent = -np.log(np.maximum(values / values.sum(), _LEAST_CHANCE))
        errors = _SAFETY * np.abs(values - check) + _ROUNDINGS_OF_EXPONENT * ROUNDOFF * values * exponent
        lost = math.ldexp(size, min(count + _LEAST_EXPONENT, 0)) * float(values.sum())
        return Vector(values, NAME, _SAFETY * ROUNDOFF * (count + _TERMS + size), errors, lost)

    def _run(self, time: float, margin: float, squarings: int) -> F64:
        """Doubles the step up to the time: E(2h) = E(h)², and the mean m over the step becomes (m + m E(h)) / 2."""
        initial = self.problem.initial
        matrix, mean = self._short_step(math.ldexp(time, -squarings), margin)
        for done in range(squarings):
            matrix /= matrix.sum(axis=1, keepdims=True)
            mean = (mean + mean @ matrix) / 2
            matrix = matrix @ matrix
            progress.report(f"Squaring the matrix: {done / squarings:.0%}")
        if self.problem.accumulated:
            return mean * (time * float(initial.sum() / mean.sum()))
        final: F64 = initial @ matrix
        return final * float(initial.sum() / final.sum())

    def _short_step(self, step: float, margin: float) -> tuple[F64, F64]:
        """By uniformisation: a multiple of E(h) = exp(hQ), and the share of the step that is spent in each state."""
        rates, initial = self.problem.rates, self.problem.initial
        rate = margin * float(rates.exit.max())
        jump = rates.dense() / rate + np.diag(1 - rates.exit / rate)
        weights = np.cumprod([1.0, *(rate * step / k for k in range(1, _TERMS + 1))])  # Poisson's, but for a factor
        beyond = np.cumsum((weights / np.arange(1, _TERMS + 2))[::-1])[::-1]  # the chance of more jumps, likewise
        matrix, mean = np.zeros_like(jump), np.zeros_like(initial)
        for k in range(_TERMS, -1, -1):
            matrix = matrix @ jump + weights[k] * np.eye(len(jump))
            mean = mean @ jump + beyond[k] * initial
        mean /= mean.sum()
        return matrix, mean
