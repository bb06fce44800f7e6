"""A net's Markov chain, for those who want the matrix and the vectors themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.options import TOLERANCE, Options
from srn.errors import LimitError, UsageError
from srn.markov.vectors import Tolerance
from srn.results.displayed import Displayed
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I64

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

    from srn.results.markup import Content


class Chain(Displayed):
    """The chain over the tangible markings, which are numbered as a breadth-first search meets them.

    A marking in which Erlang delays run is repeated for each way that their stages can stand. With any other `delay`
    there is no Markov chain, and only `markings`, `initial` and `steady_state` are given.
    """

    def __init__(self, chain: TangibleChain, listener: progress.Listener | None) -> None:
        self._chain, self._listener = chain, listener
        self.places: tuple[str, ...] = chain.places

    def __len__(self) -> int:
        return len(self._chain)

    def __repr__(self) -> str:
        return f"<srn.Chain of {len(self):,} markings over {len(self.places):,} places>"

    def _notebook_content(self) -> Content:
        from srn.report.notebook import of_chain

        return of_chain(self._chain)

    @property
    def markings(self) -> I64:
        """A row for each marking and a column for each place."""
        return self._chain.markings

    @property
    def initial(self) -> F64:
        """The distribution at time 0, after any immediate firings."""
        return self._chain.initial

    @property
    def generator(self) -> scipy.sparse.csr_array:
        """Q: entry (i, j) is the rate from marking i to marking j, and each row sums to 0."""
        return self._chain.generator

    def steady_state(self, *, tolerance: float = TOLERANCE) -> F64:
        """The long-run probability of each marking, each right to the relative `tolerance`, or to 1e-300."""
        return self.transient(math.inf, tolerance=tolerance)

    def transient(self, time: float, *, tolerance: float = TOLERANCE) -> F64:
        """The probability of each marking at a time, as accurate as `steady_state`."""
        probabilities, warning = self._probabilities(time, tolerance)
        if warning:
            raise LimitError(warning)
        return self._chain.by_state(probabilities)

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

    def _table(self, time: float, tolerance: float) -> tuple[Iterator[I64], F64, str | None]:
        """For `srn states`: each tangible marking once, in blocks of rows; their probabilities; and any warning."""
        probabilities, warning = self._probabilities(time, tolerance)
        space = self._chain.space
        return space.markings(once=True), space.by_marking(probabilities), warning

    def _probabilities(self, time: float, tolerance: float) -> tuple[F64, str | None]:
        """The vector of the state space, and a warning if some entry misses the tolerance."""
        if not (isinstance(time, Real) and time >= 0):
            raise UsageError(f"a time must be 0 or more, and this is {time}.")
        every_entry = Tolerance((), Options(tolerance).tolerance)
        with progress.reporting_to(self._listener):
            vector = self._chain.probabilities(float(time), every_entry)
        if every_entry.error_over_tolerance(vector) <= 1:
            return vector.values.copy(), None
        worst = min(1.0, float((vector.absolute_errors() + vector.lost).max()))
        message = f"some probabilities miss the tolerance of {tolerance:g}; each is within {worst:.1g} of the truth."
        return vector.values.copy(), f"{message} Raise the tolerance, or ask for measures instead."
