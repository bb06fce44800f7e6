"""The probabilities of a small chain at many times at once, by one sequence of squarings.

This is the method of `squaring`: with a very short step h, the matrices for h, 2h, 4h and so on follow from each other.
A time is a remainder below h plus some of those steps, as its binary digits say. No entry is negative, so small ones
keep their relative accuracy, and the horizon may be any number of times longer than the fastest firing.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.transient.uniformisation import MARGIN
from srn.markov.vectors import ROUNDOFF, SMALLEST
from srn.runtime.native.kernel import F64

_TERMS = 14  # of the series for a step. Derived: for a quarter of a jump on average, the rest is below the rounding.
_LEAST_CHANCE = 1e-308  # keeps the logarithm of 0 finite
_MOST_DOUBLINGS = 1000  # of the loss by underflow, which keeps it finite

# These are empirical.
_ROUNDINGS_A_PRODUCT = 4
_ROUNDINGS_OF_EXPONENT = 16  # a small chance is exp(-x), and x has a relative error too


def at_many_times(rates: RateMatrix, initial: F64, times: F64) -> tuple[F64, F64]:
    """The probabilities and their errors, with a row for each time. The times are finite and above 0."""
    size, rate = rates.size, MARGIN * float(rates.exit.max()) or 1.0
    jump = rates.dense() / rate + np.diag(1 - rates.exit / rate)
    # A step has a quarter of a jump on average, even on a path through every state within the shortest time.
    step = 2.0 ** math.floor(math.log2(min(1 / rate, float(times.min()) / size)) - 2)
    matrix = _after(np.eye(size), jump, np.full(size, rate * step))
    values = _after(np.tile(initial, (len(times), 1)), jump, rate * np.fmod(times, step))
    squarings = 0
    while step <= times.max():
        takes = np.fmod(times, 2 * step) >= step  # both are exact
        values[takes] = values[takes] @ matrix
        matrix, step, squarings = _normalised(matrix @ matrix), 2 * step, squarings + 1
    values = _normalised(values)
    exponent = -np.log(np.clip(values, _LEAST_CHANCE, 1.0))
    roundings = _ROUNDINGS_A_PRODUCT * (squarings + _TERMS + size) + _ROUNDINGS_OF_EXPONENT * exponent
    return values, ROUNDOFF * roundings * values + math.ldexp(size * SMALLEST, min(squarings, _MOST_DOUBLINGS))


def _after(rows: F64, jump: F64, jumps: F64) -> F64:
    """Each row after its mean number of jumps, by uniformisation. Normalising supplies the factor of the weights."""
    total = rows.copy()
    for count in range(1, _TERMS + 1):
        rows = rows @ jump * (jumps / count)[:, None]
        total += rows
    return _normalised(total)


def _normalised(rows: F64) -> F64:
    """Without this, the rounding errors of the sums would double at every squaring."""
    return rows / rows.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]
