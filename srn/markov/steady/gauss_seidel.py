"""Gauss-Seidel for the stationary vector (Stewart, 1994), on a matrix stored by rows.

Each state in turn takes all the flow that has reached it, divides by its exit rate, and sends it on. This is the usual
iteration, but needs no transposed matrix, and all that one sweep leaves to the next is the flow waiting at each state.
"""

from __future__ import annotations

from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

NAME = "gauss-seidel"

# All of these are empirical but the last.
_ARC_VISITS = 4e9  # that an iteration is given before another method is tried...
_LEAST_PATIENCE = 1000  # ...but at least this many sweeps, since large chains have few alternatives...
_MOST_PATIENCE = 20_000  # ...and at most this many, since small ones can be eliminated
_AGREEMENT_OF_SHARE = 0.01  # two runs agree if their flows differ by this part of one state's even share...
_AGREEMENT = 1e-7  # ...and by at most this
_DAMPING = 1 / 16  # of the old flows; any share ends periodicity, and a larger one slows every other chain
_LEAST_FLOW = 2.3e-308  # just above the subnormal numbers, on which arithmetic is slow


def patience(rates: RateMatrix) -> float:
    """The number of sweeps that an iteration on this chain is normally allowed."""
    return min(max(_ARC_VISITS / rates.arcs, _LEAST_PATIENCE), _MOST_PATIENCE)


class GaussSeidel:
    """A step of several sweeps, the first of them damped, for an `Iteration`."""

    name = NAME
    sweeps = 4  # empirical: more sweeps share the cost of measuring a step, and fewer are accelerated more often
    margin = 2.0  # empirical

    def __init__(self, rates: RateMatrix) -> None:
        self.rates = rates
        self.exit = rates.exit

    def __call__(self, flows: F64, values: F64) -> None:
        self._damped_sweep(flows, scratch=values)
        for _ in range(self.sweeps - 1):
            self.sweep(flows, values)

    def disagreement(self, flows: F64, others: F64) -> float:
        """Above 1 unless the flows agree to well within one state's share, and more closely than by chance.

        A sweep keeps the flow in a part that is rarely left. Such a part may be a single state, and would then still
        hold the share that it started with in one run and not in the other.
        """
        return _distance(len(flows), flows, others) / min(_AGREEMENT_OF_SHARE / len(flows), _AGREEMENT)

    def sweep(self, flows: F64, values: F64) -> None:
        """Advance the flows by one sweep, and write the time that it spends in each state to `values`."""
        _sweep(len(flows), *self.rates.arrays, self.exit, flows, values, True)

    def _damped_sweep(self, flows: F64, scratch: F64) -> None:
        """Keep a little of the old flows, so that none can circle for ever. The fixed point stays the same."""
        scratch[:] = flows
        _sweep(len(flows), *self.rates.arrays, self.exit, flows, scratch, False)
        _add_a_little(len(flows), scratch, flows)


@kernel
def _sweep(
    size: int, start: I64, target: I32, label: Labels, rates: F64, exit_rate: F64, flows: F64, values: F64, write: int
) -> None:
    for state in range(size):
        value = flows[state] / exit_rate[state] if flows[state] > _LEAST_FLOW else 0.0
        flows[state] = 0.0
        if write:
            values[state] = value
        for arc in range(start[state], start[state + 1]):
            flows[target[arc]] += value * rates[label[arc]]


@kernel
def _add_a_little(size: int, old: F64, flows: F64) -> None:
    for state in range(size):
        flows[state] += old[state] * _DAMPING


@kernel
def _distance(size: int, flows: F64, others: F64) -> float:
    total = 0.0
    for state in range(size):
        total += abs(flows[state] - others[state])
    return total
