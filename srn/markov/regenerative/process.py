"""A chain with clocks, and the shape of the plain chain that stands for it."""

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


class Process(NamedTuple):
    """A clock runs on across an arc between two of its states, and is lost on any other arc."""

    rates: RateMatrix
    fired: Sparse  # from each state with a clock, the chances of the states that follow when it runs out
    clock: I64  # of each state
    delays: Sequence[Delay]  # of each clock
    initial: F64

    def stopped_by(self, target: Mask) -> Process:
        return self._replace(
            rates=self.rates.select(~target[self.rates.pattern.sources()]),
            fired=product(scipy.sparse.diags_array(1.0 * ~target).tocsr(), self.fired),
            clock=np.where(target, NO_CLOCK, self.clock),
        )

    def keeps_clock(self) -> Mask:
        """For each arc."""
        before = self.clock[self.rates.pattern.sources()]
        return (before != NO_CLOCK) & (before == self.clock[self.rates.pattern.target])  # type: ignore[no-any-return]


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
    rounding: float


def sparse(rates: RateMatrix) -> Sparse:
    start, target, label, values = rates.arrays
    return scipy.sparse.csr_array((values[label], target.copy(), start.copy()), shape=(rates.size, rates.size))


def from_sparse(matrix: Sparse) -> RateMatrix:
    arcs = matrix.tocoo()
    return RateMatrix.from_arcs(matrix.shape[0], arcs.row, arcs.col, arcs.data)


def product(a: Sparse, b: Sparse, twin: bool = False) -> Sparse:
    """Of non-negative matrices. An entry that underflows keeps a value, a different one for the twin of a run."""
    a, b = a.copy(), b.copy()
    a.eliminate_zeros()
    b.eliminate_zeros()
    if float(a.data.min(initial=1.0)) * float(b.data.min(initial=1.0)) > 1e-320:
        return a @ b
    possible = (a.astype(bool) @ b.astype(bool)).astype(float)
    possible.data *= 5e-324 * (np.random.default_rng(0).integers(8, 200, possible.nnz) if twin else 1)
    return a @ b + possible
