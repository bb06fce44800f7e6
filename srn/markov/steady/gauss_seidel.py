"""Gauss-Seidel for the stationary vector, on a matrix stored by rows.

Each state in turn takes all the flow that has reached it, divides by its exit rate, and sends it on. This is the usual
iteration, but needs no transposed matrix, and all that one sweep leaves to the next is the flow waiting at each state.
"""

from __future__ import annotations

from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

NAME = "gauss-seidel"


class GaussSeidel:
    name, sweeps, margin = NAME, 4, 2.0

    def __init__(self, rates: RateMatrix) -> None:
        self.rates, self.exit = rates, rates.exit

    def __call__(self, flows: F64, values: F64) -> None:
        for number in range(self.sweeps):
            self.sweep(flows, values, damped=number == 0)

    def disagreement(self, flows: F64, others: F64) -> float:
        """A sweep keeps the flow in a part that is rarely left. So two runs must agree to well within the share that
        one state started with, and more closely than they would by chance."""
        return _distance(len(flows), flows, others) / min(0.01 / len(flows), 1e-7)

    def sweep(self, flows: F64, values: F64, damped: bool = False) -> None:
        """A `damped` sweep keeps a little of the old flows, so that none can circle for ever. It gives no values."""
        if damped:
            values[:] = flows
        _sweep(len(flows), *self.rates.arrays, self.exit, flows, values, not damped)
        if damped:
            _add_a_little(len(flows), values, flows)


@kernel
def _sweep(
    size: int, start: I64, target: I32, label: Labels, rates: F64, exit_rate: F64, flows: F64, values: F64, write: int
) -> None:
    for state in range(size):
        value = flows[state] / exit_rate[state] if flows[state] > 2.3e-308 else 0.0  # subnormal numbers are slow
        flows[state] = 0.0
        if write:
            values[state] = value
        for arc in range(start[state], start[state + 1]):
            flows[target[arc]] += value * rates[label[arc]]


@kernel
def _add_a_little(size: int, old: F64, flows: F64) -> None:
    for state in range(size):
        flows[state] += old[state] / 16


@kernel
def _distance(size: int, flows: F64, others: F64) -> float:
    total = 0.0
    for state in range(size):
        total += abs(flows[state] - others[state])
    return total
