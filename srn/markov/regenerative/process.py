"""A Markov regenerative process, the CTMC that stands for it, and the sparse products that lead there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from srn.markov.rates import Mask, RateMatrix
from srn.markov.regenerative.delays import Delay
from srn.runtime.native.kernel import F64, I64

Sparse: TypeAlias = Any  # a scipy.sparse.csr_array

NO_CLOCK = -1
LEAST_DOUBLE = 5e-324  # stands in for a positive number that has underflowed, so that no arc is lost
_SAFE_PRODUCT = 1e-320  # well above the least double, so a product of this size has not rounded to 0
_OTHER_STAND_INS = (8, 200)  # their range in the error-estimate run, in least doubles. Empirical.


class RegenerativeProcess(NamedTuple):
    """A chain with clocks. A clock runs on across an arc between two of its states, and is lost on any other arc."""

    rates: RateMatrix
    fired: Sparse  # from each state with a clock, the chances of the states that follow when it runs out
    clock: I64  # of each state
    delays: Sequence[Delay]  # of each clock
    initial: F64

    def stopped_by(self, target: Mask) -> RegenerativeProcess:
        """The process in which the target states are absorbing."""
        return self._replace(
            rates=self.rates.select(~target[self.rates.pattern.sources()]),
            fired=product(scipy.sparse.diags_array((~target).astype(float)).tocsr(), self.fired),
            clock=np.where(target, NO_CLOCK, self.clock),
        )

    def keeps_clock(self) -> Mask:
        """Tells for each arc whether a clock runs on across it."""
        before = self.clock[self.rates.pattern.sources()]
        keeps: Mask = (before != NO_CLOCK) & (before == self.clock[self.rates.pattern.target])
        return keeps


class EquivalentCtmc(NamedTuple):
    """A Markov chain with the same long-run and absorption measures as a process, but not the same transient ones.

    For each unit of time in its state i, the process spends `time[i, j]` in state j, where its clock runs out
    `firings[i, j]` times.
    """

    rates: RateMatrix
    initial: F64
    origin: I64  # the state of the process in which each begins
    time: Sparse
    firings: Sparse
    rounding: float  # the relative error of the entries


class ClockRuns(NamedTuple):
    """What happens until the clock runs out or is lost. Each array has the axes block, start and state."""

    ends: F64  # the chance that the clock runs out there
    times: F64  # the mean time spent there
    rounding: float  # relative
    underflow: float = 0.0  # as a chance


def sparse(rates: RateMatrix) -> Sparse:
    start, target, label, values = rates.arrays
    return scipy.sparse.csr_array((values[label], target.copy(), start.copy()), shape=(rates.size, rates.size))


def from_sparse(matrix: Sparse) -> RateMatrix:
    """The off-diagonal entries as rates."""
    arcs = matrix.tocoo()
    return RateMatrix.from_arcs(matrix.shape[0], arcs.row, arcs.col, arcs.data)


def product(a: Sparse, b: Sparse, estimates_error: bool = False) -> Sparse:
    """The product of two non-negative matrices, in which an entry that underflows stays above 0.

    In the error-estimate run such entries get other values, so that a result which rests on them shows it.
    """
    a, b = a.copy(), b.copy()
    a.eliminate_zeros()
    b.eliminate_zeros()
    if float(a.data.min(initial=1.0)) * float(b.data.min(initial=1.0)) > _SAFE_PRODUCT:
        return a @ b
    possible = (a.astype(bool) @ b.astype(bool)).astype(float)
    possible.data *= LEAST_DOUBLE
    if estimates_error:
        possible.data *= np.random.default_rng(0).integers(*_OTHER_STAND_INS, possible.nnz)
    return a @ b + possible
