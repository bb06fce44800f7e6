"""Transient probabilities of a small chain at any horizon, by squaring the dense matrix of a very short step.

Every entry stays non-negative, so small ones keep their relative accuracy (Xue and Ye, 2013). The rows are rescaled to
sum to 1 after each squaring, or their rounding errors would double every time. The error is measured by a second run
with another step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.vectors import ROUNDOFF, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64

NAME = "squaring"
MAX_SIZE = 3000
_TERMS = 14  # of the series for a step, which holds a quarter of a jump on average, even on the longest path


def _squarings(rates: RateMatrix, time: float) -> int:
    return math.ceil(2 + float(np.logaddexp2(math.log2(rates.exit.max()) + math.log2(time), math.log2(rates.size))))


def multiplications(rates: RateMatrix, time: float) -> float:
    return 2.0 * (_squarings(rates, time) + _TERMS) * rates.size**3


def solve(rates: RateMatrix, initial: F64, times: Sequence[float], accumulated: bool, level: int) -> list[Vector]:
    results = []
    for time in times:
        count = _squarings(rates, time)
        first, second = (_run(rates, initial, time, accumulated, *way) for way in ((1.02, count), (1.37, count + 1)))
        rarity = -np.log(np.maximum(first / first.sum(), 1e-308))  # a small chance is exp(-x), and x has an error too
        errors = 4 * np.abs(first - second) + 16 * ROUNDOFF * first * rarity
        lost = math.ldexp(rates.size, min(count - 1073, 0)) * float(first.sum())  # each squaring doubles an underflow
        results.append(Vector(first, NAME, 4 * ROUNDOFF * (count + _TERMS + rates.size), errors, lost))
    return results


def _run(rates: RateMatrix, initial: F64, time: float, accumulated: bool, margin: float, squarings: int) -> F64:
    pace, step = margin * float(rates.exit.max()), math.ldexp(time, -squarings)
    jump = rates.dense() / pace + np.diag(1 - rates.exit / pace)
    weights = np.cumprod([1.0, *(pace * step / k for k in range(1, _TERMS + 1))])  # Poisson's, but for a factor
    beyond = np.cumsum((weights / np.arange(1, _TERMS + 2))[::-1])[::-1]  # the chance of more jumps, likewise
    matrix, spent = np.zeros_like(jump), np.zeros_like(initial)
    for k in range(_TERMS, -1, -1):
        matrix = matrix @ jump + weights[k] * np.eye(len(jump))
        spent = spent @ jump + beyond[k] * initial
    spent /= spent.sum()  # the share of the time so far, in each state
    for done in range(squarings):
        matrix /= matrix.sum(axis=1, keepdims=True)
        spent = (spent + spent @ matrix) / 2
        matrix = matrix @ matrix
        progress.report(f"Squaring the matrix: {done / squarings:.0%}")
    result: F64 = spent if accumulated else initial @ matrix
    return result * ((time if accumulated else 1.0) * float(initial.sum() / result.sum()))
