"""A net's Markov chain, for those who want the matrix and the vectors themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.solve.options import TOLERANCE, Options
from srn.errors import LimitError, UsageError
from srn.markov.ctmc import Ctmc
from srn.markov.vectors import Tolerance, Vector
from srn.runtime import machine, progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64
from srn.statespace.space import StateSpace

if TYPE_CHECKING:
    import networkx
    import scipy.sparse


class TangibleChain:
    """The chain over the tangible markings, which are numbered as a breadth-first search meets them.

    A marking in which Erlang delays run is repeated for each way that their stages can stand. With any other `delay`
    there is no Markov chain, and only `markings`, `initial` and `steady_state` are given.
    """

    def __init__(self, space: StateSpace, ctmc: Ctmc, listener: progress.Listener | None) -> None:
        self._space, self._ctmc, self._listener = space, ctmc, listener
        self.places: tuple[str, ...] = tuple(space.graph.flat_net.places.positions)

    def __len__(self) -> int:
        return self._space.counts["tangible"] if self._space.has_clock else self._space.rates.size

    def __repr__(self) -> str:
        return f"<srn.Chain of {len(self):,} markings over {len(self.places):,} places>"

    @cached_property
    def markings(self) -> I64:
        """A row for each marking and a column for each place."""
        machine.require_memory(16.0 * len(self) * len(self.places), "the table of markings")
        return np.concatenate(list(self._space.markings(once=self._space.has_clock)))

    @property
    def initial(self) -> F64:
        """The distribution at time 0, after any immediate firings."""
        return self._own(self._space.initial.copy())

    def _own(self, vector: F64) -> F64:
        return self._space.by_marking(vector) if self._space.has_clock else vector

    @cached_property
    def generator(self) -> scipy.sparse.csr_array:
        """Q: entry (i, j) is the rate from marking i to marking j, and each row sums to 0."""
        import scipy.sparse

        if self._space.has_clock:
            raise UsageError("a net with a `delay` other than `erlang` is no Markov chain, and has no generator.")
        start, target, label, values = self._space.rates.arrays
        machine.require_memory(40.0 * len(target), "the generator")
        between = scipy.sparse.csr_array((values[label], target.copy(), start.copy()), shape=(len(self), len(self)))
        between.sum_duplicates()
        return (between - scipy.sparse.diags_array(self._space.rates.exit)).tocsr()

    def steady_state(self, *, tolerance: float = TOLERANCE) -> F64:
        """The long-run probability of each marking, each right to the relative `tolerance`, or to 1e-300."""
        return self.transient(math.inf, tolerance=tolerance)

    def transient(self, time: float, *, tolerance: float = TOLERANCE) -> F64:
        """The probability of each marking at a time, as accurate as `steady_state`."""
        probabilities, warning = self._distribution(time, tolerance)
        if warning:
            raise LimitError(warning)
        return self._own(probabilities)

    def _distribution(self, time: float, tolerance: float) -> tuple[F64, str | None]:
        if not (isinstance(time, Real) and time >= 0):
            raise UsageError(f"a time must be 0 or more, and this is {time}.")
        goal = Tolerance((), Options(tolerance).tolerance)
        with progress.reporting_to(self._listener):
            vector = self._vector(float(time), goal)
        if goal.error_over_tolerance(vector) <= 1:
            return vector.values.copy(), None
        worst = min(1.0, float((vector.absolute_errors() + vector.lost).max()))
        message = f"some probabilities miss the tolerance of {tolerance:g}; each is within {worst:.1g} of the truth."
        return vector.values.copy(), f"{message} Raise the tolerance, or ask for measures instead."

    def _vector(self, time: float, goal: Tolerance) -> Vector:
        if time == 0 or not self._space.has_clock:
            return self._ctmc.vector(time, False, goal, set())
        from srn.analysis.solve.regenerative import TRANSIENT, Regenerative

        if time < math.inf:
            raise UsageError(TRANSIENT)
        return Regenerative(self._space, self._ctmc).long_run(goal)

    def _table(self, time: float, tolerance: float) -> tuple[Iterator[I64], F64, str | None]:
        """Each tangible marking once, in blocks of rows; their probabilities; and a warning if those are poor."""
        probabilities, warning = self._distribution(time, tolerance)
        return self._space.markings(once=True), self._space.by_marking(probabilities), warning

    def to_networkx(self) -> networkx.DiGraph[Any]:
        """Node i has the attribute `marking`, a dict of the token counts, and each edge its `rate`."""
        import networkx

        graph = networkx.DiGraph()
        rows = enumerate(self.markings.tolist())
        graph.add_nodes_from((i, {"marking": dict(zip(self.places, row, strict=True))}) for i, row in rows)
        arcs = self.generator.tocoo()
        kept = np.flatnonzero(arcs.row != arcs.col)
        edges = zip(arcs.row[kept].tolist(), arcs.col[kept].tolist(), arcs.data[kept].tolist(), strict=True)
        graph.add_weighted_edges_from(edges, weight="rate")
        return graph
