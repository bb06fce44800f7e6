"""Looks for the reductions of a net, and answers each query by those that are exact for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.quotients import Quotients
from srn.errors import LimitError, ModelError
from srn.language import queries as q
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.pieces import split
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.unfolded_net import InexpressibleStatement

if TYPE_CHECKING:
    from srn.analysis.solve.reduced.independent.route import Independence

# What keeps a net or a query from being written out. A fault counts only if a marking leads to it, as exploring shows.
UNWRITABLE = (InexpressibleStatement, LimitError, ModelError, RecursionError)


def find_reductions(net: BoundNet, build: Callable[[Symmetry], ChainSolver], attempt: Attempt) -> Reduced | None:
    """None if the net has none. `build` explores it under a symmetry, or whole."""
    try:
        terms = BoundTerms(net)
        quotients = Quotients(terms, build)
        pieces = split(terms)
    except UNWRITABLE:
        return None
    apart = None
    if pieces:
        from srn.analysis.solve.reduced.independent.route import independence_of

        apart = independence_of(pieces, attempt)
    return Reduced(terms, quotients, apart) if apart or quotients.symmetry.classes else None


class Reduced:
    """A net that has a reduction. A query for which none is exact is still answered, on the whole chain."""

    def __init__(self, terms: BoundTerms, quotients: Quotients, apart: Independence | None) -> None:
        self._terms, self._quotients, self._apart = terms, quotients, apart
        self._needed_whole = False  # whether some query was not answered by the pieces

    @property
    def counts(self) -> dict[str, int]:
        """The tangible and the vanishing markings of the whole net."""
        return (self._apart or self._quotients).counts

    @property
    def reduction(self) -> dict[str, Any] | None:
        """The reductions that have been used, and the tangible markings of the largest chain that they left."""
        lumped, apart = self._quotients.largest, self._apart
        if not apart or (self._needed_whole and not apart.stored):
            return {"by": ["symmetry"], "states": lumped} if lumped else None
        by = ["symmetry", "independence"] if lumped or apart.used_symmetry else ["independence"]
        return {"by": by, "states": max(lumped, apart.stored or apart.explored)}

    def answer(self, query: BoundQuery, target: Target, times: set[float]) -> Ball:
        observed = self._observed(query) if self._apart else None
        if self._apart and observed is not None and (found := self._apart.answer(query, observed, target, times)):
            return found
        self._needed_whole = True
        return self.solver_for(query).answer(query, target, times)

    def overlooks(self, query: BoundQuery, condition: Observable) -> bool:
        """Whether the condition of a query that has been answered holds only in vanishing markings."""
        observed = self._observed(query) if self._apart else None
        if self._apart and observed is not None:
            return self._apart.overlooks(query, condition, observed)
        return self.solver_for(query).overlooks(condition)

    def _observed(self, query: BoundQuery) -> dict[Observable, Earnings] | None:
        try:
            return {each: self._terms.earnings(each) for each in parts_of(query) if isinstance(each, Observable)}
        except UNWRITABLE:
            return None

    def solver_for(self, query: BoundQuery) -> ChainSolver:
        """One chain on which the query has its answer."""
        if (observed := self._observed(query)) is None:
            return self._quotients.whole()
        tokens = [observed[each.tokens].rate for each in parts_of(query) if isinstance(each, q.Sojourn)]
        return self._quotients.solver_following(list(observed.values()), tokens)
