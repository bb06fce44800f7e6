"""The matrix of one whole cycle of a small chain, with its powers and its limit.

No entry is ever negative and nothing is subtracted, so tiny chances keep their relative accuracy (Xue and Ye, 2013).
Rows are rescaled to sum to 1 after each product, or their rounding would double with each squaring. The error is
measured by doing everything twice, with other steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.markov.ctmc import Ctmc
from srn.markov.periodic.chain import Period, PeriodicChain
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.longrun import join_methods
from srn.markov.transient.squaring import NAME
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64

_TERMS = 14  # of the series for a step. Derived: for a quarter of a jump on average, the rest is below the rounding.
_UNDERFLOW = 1e-305  # more than a row can lose that way

# These are empirical.
MOST_STATES = 2500
_MARGINS = (1.02, 1.37)  # of the uniformisation rate in the two runs
_SECONDS_A_MULTIPLICATION, _SECONDS_A_PRODUCT = 5e-11, 1e-5
_SAFETY = 4  # the error is taken as this many times the difference between the runs, and the count of roundings
_ROUNDINGS_OF_EXPONENT = 16  # a small chance is exp(-x), and x has a relative error too
_EVERY_DIGIT = Tolerance((), 1e-12)


def seconds(chain: PeriodicChain, periods: Sequence[Period]) -> float:
    """A guess at the cost of the matrix, which is infinite if it is too large."""
    if max(chain.rates[each.kind].size for each in periods) > MOST_STATES:
        return math.inf
    total = 0.0
    for period in periods:
        rates = chain.rates[period.kind]
        each = rates.size**3 * _SECONDS_A_MULTIPLICATION + _SECONDS_A_PRODUCT
        total += len(_MARGINS) * (_TERMS + _squarings(rates, period.length)) * each
    return total


def _squarings(rates: RateMatrix, time: float) -> int:
    """The halvings that leave a quarter of a jump to a step on average, even on a path through every state."""
    log_jumps = math.log2(rates.exit.max()) + math.log2(time) if rates.arcs else 0.0
    return math.ceil(2 + float(np.logaddexp2(log_jumps, math.log2(rates.size))))


def _stochastic(matrix: F64) -> F64:
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def _exponential(rates: RateMatrix, time: float, run: int) -> F64:
    """exp(tQ), by uniformisation for a short step and then by squaring."""
    identity, count = np.eye(rates.size), _squarings(rates, time) + run
    if not rates.arcs:
        return identity
    rate = _MARGINS[run] * float(rates.exit.max())
    jump, matrix = rates.dense() / rate + np.diag(1 - rates.exit / rate), identity
    for k in range(_TERMS, 0, -1):
        matrix = identity + (matrix @ jump) * (rate * math.ldexp(time, -count) / k)
    for done in range(count):
        matrix = _stochastic(matrix) @ matrix
        progress.report(f"Squaring the matrix of a period: {done / count:.0%}")
    return _stochastic(matrix)


class CycleMatrix:
    """The chances of going from each state at the start of a cycle to each state at the start of the next."""

    def __init__(self, chain: PeriodicChain, periods: Sequence[Period]) -> None:
        self._matrices = []
        for run in range(len(_MARGINS)):
            matrix = np.eye(chain.rates[periods[0].kind].size)
            for period in periods:
                ends = matrix @ _exponential(chain.rates[period.kind], period.length, run)
                change = chain.changes[period.kind, period.following]
                matrix = _stochastic(np.array([change.of(row) for row in ends]))
            self._matrices.append(matrix)
        self._roundings = len(matrix) + sum(_TERMS + _squarings(chain.rates[p.kind], p.length) for p in periods)

    def after(self, start: F64, count: int) -> tuple[Vector, Vector]:
        """x Pⁿ, and the sum of x Pʲ for j below n, by the binary digits of n."""
        ends, sums = [], []
        for power in self._matrices:
            vector, total, block = start, np.zeros(len(start)), start  # `block` sums as many terms as `power` has steps
            for digit in range(count.bit_length()):
                if count >> digit & 1:
                    vector, total = vector @ power, block + total @ power
                block, power = block + block @ power, _stochastic(power @ power)
            ends.append(vector)
            sums.append(total)
        return self._compared(ends, count), self._compared(sums, count)

    def limit(self, start: F64) -> Vector:
        """The mean of x Pʲ over all j. The chain with the generator P − I has that limit, and GTH finds it."""
        return self._solved([each.long_run.solve(_EVERY_DIGIT) for each in self._chains(start)])

    def visits(self, start: F64, transient: Mask) -> Vector:
        """The sum of x Pʲ over all j, in states that are sure to be left. They are that chain's occupation times."""
        chains = [each.stopped_by(~transient) for each in self._chains(start)]
        found = []
        for stopped in chains:
            times, values, errors = stopped.occupation.solve(_EVERY_DIGIT), *np.zeros((2, len(start)))
            values[stopped.states] = times.values[: len(stopped.states)]
            errors[stopped.states] = times.absolute_errors()[: len(stopped.states)]
            lost = times.lost if stopped.is_certain else math.inf  # the chance of leaving has underflowed
            found.append(Vector(values, times.method, 0.0, errors, lost))
        return self._solved(found)

    def _chains(self, start: F64) -> list[Ctmc]:
        arcs = ((np.nonzero(matrix), matrix[matrix > 0]) for matrix in self._matrices)
        return [Ctmc(RateMatrix.from_arcs(len(start), at[0], at[1], chance), start, "gth") for at, chance in arcs]

    def _solved(self, runs: Sequence[Vector]) -> Vector:
        first, both = runs[0], self._compared([each.values for each in runs], 1)
        assert both.errors is not None
        lost = both.lost + sum(each.lost for each in runs)
        return both._replace(
            method=join_methods(NAME, first.method), errors=both.errors + first.absolute_errors(), lost=lost
        )

    def _compared(self, runs: Sequence[F64], count: int) -> Vector:
        values, mass = runs[0], float(runs[0].sum())
        exponent = -np.log(np.maximum(values / (mass or 1.0), _UNDERFLOW))
        errors = _SAFETY * np.abs(values - runs[1]) + _ROUNDINGS_OF_EXPONENT * ROUNDOFF * values * exponent
        relative = _SAFETY * ROUNDOFF * (self._roundings + count.bit_length())
        return Vector(values, NAME, relative, errors, _UNDERFLOW * mass)
