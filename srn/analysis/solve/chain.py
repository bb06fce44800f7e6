"""The markings and probabilities of a net's chain, for whoever wants them and not a measure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from srn.errors import UsageError
from srn.markov.ctmc import Ctmc
from srn.markov.vectors import Tolerance, Vector
from srn.runtime import machine
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64
from srn.statespace.space import StateSpace

if TYPE_CHECKING:
    import scipy.sparse

# Bytes at the peak of building each, while two copies exist.
_BYTES_A_TOKEN_COUNT, _BYTES_AN_ARC = 16.0, 40.0


class TangibleChain:
    """Its states are the tangible markings, each repeated for the stages of its Erlang delays.

    Where another clock runs there is no Markov chain, and the states are the markings alone.
    """

    def __init__(self, space: StateSpace, ctmc: Ctmc) -> None:
        self.space, self._ctmc = space, ctmc
        self.places = tuple(space.graph.flat_net.places.positions)

    @property
    def has_periods(self) -> bool:
        return bool(self.space.graph.flat_net.places.schedules)

    def __len__(self) -> int:
        return self.space.counts["tangible"] if self.space.has_clock else self.space.rates.size

    def marking_blocks(self) -> Iterator[I64]:
        return self.space.markings(once=self.space.has_clock)

    @cached_property
    def markings(self) -> I64:
        machine.require_memory(_BYTES_A_TOKEN_COUNT * len(self) * len(self.places), "the table of markings")
        return np.concatenate(list(self.marking_blocks()))

    @property
    def initial(self) -> F64:
        return self.by_state(self.space.initial.copy())

    def _require_constant_rates(self) -> None:
        if ageing := self.space.graph.flat_net.program.net.ageing:
            raise UsageError(
                f"the rate of `{ageing[0]}` reads `time`, so the chain has no one generator and no long run. "
                "Ask for measures at a time, such as `prob(c, at=t)`."
            )

    def by_state(self, vector: F64) -> F64:
        """A vector of the state space, over the states of this chain."""
        return self.space.by_marking(vector) if self.space.has_clock else vector

    @cached_property
    def generator(self) -> scipy.sparse.csr_array:
        import scipy.sparse

        self._require_constant_rates()
        if self.space.has_clock:
            raise UsageError("a net with a `delay` other than `erlang` is no Markov chain, and has no generator.")
        if self.has_periods:
            raise UsageError("a net with a `schedule` has other rates in each period, and so no single generator.")
        start, target, label, values = self.space.rates.arrays
        machine.require_memory(_BYTES_AN_ARC * len(target), "the generator")
        between = scipy.sparse.csr_array((values[label], target.copy(), start.copy()), shape=(len(self), len(self)))
        between.sum_duplicates()
        return (between - scipy.sparse.diags_array(self.space.rates.exit)).tocsr()

    def probabilities(self, time: float, tolerance: Tolerance) -> Vector:
        """The vector of the state space at a time, which may be infinite."""
        if time:
            self._require_constant_rates()
        if time and self.has_periods:
            from srn.analysis.solve.scheduled import ScheduledSolver

            return ScheduledSolver(self.space, self._ctmc).probabilities(time, tolerance)
        if time == 0 or not self.space.has_clock:
            return self._ctmc.vector(time, False, tolerance, set())
        from srn.analysis.solve.regenerative import RegenerativeSolver

        if time < math.inf:
            raise UsageError(
                "with a `delay` other than `erlang`, the whole vector is solved only in the long run. "
                "Ask for a measure such as `prob(…, at=t)`."
            )
        return RegenerativeSolver(self.space, self._ctmc).long_run(tolerance)
