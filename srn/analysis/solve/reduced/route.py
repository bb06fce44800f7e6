"""Looks for the reductions of a net, and answers each query by those that are exact for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.quotients import Quotients
from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.language import queries as q
from srn.runtime.text import counted
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.explore import state_limit
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.pieces import split
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.unfolded_net import InexpressibleStatement

if TYPE_CHECKING:
    from srn.analysis.solve.reduced.independent.route import Independence
    from srn.markov.distributions.law import Law

# What keeps a net or a query from being written out. A fault counts only if a marking leads to it, as exploring shows.
UNWRITABLE = (InexpressibleStatement, LimitError, ModelError, RecursionError)


def find_reductions(net: BoundNet, build: Callable[[Symmetry], ChainSolver], attempt: Attempt) -> Reduced | None:
    """None if the net has none. `build` explores it under a symmetry, or whole."""
    apart: Independence | None = None

    def build_if_it_may_fit(symmetry: Symmetry) -> ChainSolver:
        if apart:
            _require_room(sum(apart.counts.values()), symmetry, int(state_limit(attempt.options.max_states)))
        return build(symmetry)

    try:
        terms = BoundTerms(net)
        quotients = Quotients(terms, build_if_it_may_fit)
        pieces = split(terms)
    except UNWRITABLE:
        return None
    if pieces:
        from srn.analysis.solve.reduced.independent.route import independence_of

        apart = independence_of(pieces, attempt)
    return Reduced(terms, quotients, apart) if apart or quotients.symmetry.classes else None


def _require_room(markings: int, symmetry: Symmetry, limit: int) -> None:
    """Refuse a search that must pass the limit, since no orbit has more markings than there are exchanges."""
    if markings > limit and (not symmetry.classes or math.log(markings) - symmetry.log_order > math.log(limit + 1)):
        raise TooManyMarkings(
            f"the net has {counted(markings, 'marking')}, more than {limit:,}, the limit. "
            "Raise --max-states, or make the net smaller. `srn simulate` needs no state space."
        )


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

    def law(self, query: BoundQuery, quantity: Any, target: Target) -> Law:
        """The law of the quantity that the query asks about."""
        observed = self._observed(query) if self._apart else None
        if self._apart and observed is not None and (found := self._apart.law(query, quantity, observed, target)):
            return found
        return self.solver_for(query).distributions.laws.of(quantity, target)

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
