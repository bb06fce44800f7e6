"""The gradients of the queries of a net that has reductions, found without its whole chain."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from srn.analysis.sensitivity import differences, duals
from srn.analysis.sensitivity.duals import Gradient
from srn.analysis.sensitivity.lumping import Lumping, lumpings, shared_out
from srn.analysis.sensitivity.moving_terms import Source
from srn.analysis.sensitivity.query_gradients import QueryGradients
from srn.analysis.sensitivity.seeds import Dropping
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import LimitError
from srn.markov.adjoint.steady import Unavailable
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import MeasureCall, Observable, parts_of
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.unfold.bound_terms import UNWRITABLE


class ReducedGradients:
    """`on_chain` tests the structural seeds on a chain, and gives what differentiates the queries there."""

    def __init__(
        self, base: Evaluation, source: Source, seeds: Dropping, on_chain: Callable[[SolvedChain], QueryGradients]
    ) -> None:
        self._base, self._source, self._seeds, self._on_chain = base, source, seeds, on_chain
        self._lumpings: dict[Hashable, list[Lumping]] = {}
        self._latest: dict[Symmetry, QueryGradients] = {}  # one at most, since a table of firings is large

    def of(
        self, call: MeasureCall, captured: Sequence[Value], times: Sequence[Value], moves: Callable[[], bool]
    ) -> Gradient:
        """As `QueryGradients.of`, once `captured` is in the slots. `Unavailable` leaves the query to differences."""
        reduced = self._base.reduced
        assert reduced is not None
        if reduced.truncates or differences.suit(reduced.reduction, reduced.counts):
            raise Unavailable
        total: Gradient = {}
        try:
            key = id(call), duals.key(tuple(captured)), *(duals.key(time) for time in times if duals.seeds(time))
            if key not in self._lumpings:
                self._lumpings[key] = self._choose(call, times)
            for lumping in self._lumpings[key]:
                total |= shared_out(lumping, self._gradients(lumping.symmetry).of(call.bind(tuple(times)), moves))
                self._drop_alike(lumping)
        except LimitError:
            raise Unavailable from None
        return total

    def _choose(self, call: MeasureCall, times: Sequence[Value]) -> list[Lumping]:
        assert self._base.reduced is not None
        query = call.bind(duals.plain(tuple(times)))
        by_values = self._base.reduced.solver_for(query).chain.space.explored.layout.symmetry
        if not by_values.classes:
            return [Lumping(NO_SYMMETRY, ())]
        observed = [each for each in parts_of(query) if isinstance(each, Observable)]
        markings = sum(self._base.reduced.counts.values())
        try:
            return lumpings(self._source, self._seeds, observed, times, by_values, markings)
        except UNWRITABLE:
            raise Unavailable from None

    def _gradients(self, symmetry: Symmetry) -> QueryGradients:
        if symmetry not in self._latest:
            self._latest.clear()
            self._latest[symmetry] = self._on_chain(self._base.build_lumped(symmetry))
        return self._latest[symmetry]

    def _drop_alike(self, lumping: Lumping) -> None:
        """What one seed meets in a marking of the chain, the others of its orbit meet in markings that are left out."""
        for orbit in lumping.orbits:
            for reason in {self._seeds.dropped[seed] for seed in orbit if seed in self._seeds.dropped}:
                self._seeds.drop(orbit, reason)
