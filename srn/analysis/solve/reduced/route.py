"""Looks for the reductions of a net, and answers each query by those that are exact for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.quotients import Quotients, Solver
from srn.errors import TooManyMarkings
from srn.language import queries as q
from srn.runtime.text import counted
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.explore import state_limit
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.pieces import split
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms, Earnings

if TYPE_CHECKING:
    from srn.analysis.solve.reduced.independent.route import Independence
    from srn.markov.distributions.law import Law

_REDUCTIONS = ("symmetry", "independence", "truncation")

Overflow = Unbounded | TooManyMarkings  # why a search could not end


def find_reductions(
    net: BoundNet,
    build: Callable[[Symmetry], ChainSolver],
    attempt: Attempt,
    may_truncate: bool,
    overflow: Overflow | None,
) -> Reduced | None:
    """None if the net has none. `build` explores it under a symmetry, or whole.

    If it `may_truncate`, that is done wherever such a search overflows, or has already, or the options ask for it.
    """
    terms: BoundTerms | None = None
    apart: Independence | None = None
    is_forced = may_truncate and attempt.options.truncate

    def build_or_truncate(symmetry: Symmetry) -> Solver:
        nonlocal overflow
        if not (is_forced or isinstance(overflow, Unbounded) or (overflow and not symmetry.classes)):
            try:
                if apart and not apart.overflowed:
                    _require_room(sum(apart.counts.values()), symmetry, int(state_limit(attempt.options.max_states)))
                return build(symmetry)
            except (Unbounded, TooManyMarkings) as failure:
                if not may_truncate:
                    raise
                overflow = without_markings(failure)
        from srn.analysis.solve.reduced.independent.nets import beyond_overflow

        return beyond_overflow(net, terms, symmetry, attempt, overflow, build)

    try:
        terms = BoundTerms(net)
        quotients = Quotients(terms, build_or_truncate)
        pieces = None if net.net.schedules else split(terms)  # whose solvers know of no periods
    except UNWRITABLE:
        terms, quotients, pieces = None, Quotients(None, build_or_truncate), None
    if pieces and not (is_forced or net.net.time_mention):
        from srn.analysis.solve.reduced.independent.route import independence_of

        with suppress(Unbounded, TooManyMarkings):
            apart = independence_of(pieces, attempt, may_truncate)
    return Reduced(terms, quotients, apart) if apart or quotients.symmetry.classes or overflow or is_forced else None


def without_markings(overflow: Overflow) -> Overflow:
    """The same error without its traceback, whose frames hold all that the search has found."""
    overflow.__context__ = None
    return overflow.with_traceback(None)


def _require_room(markings: int, symmetry: Symmetry, limit: int) -> None:
    """Refuse a search that must pass the limit, since no orbit has more markings than there are exchanges."""
    if markings > limit and (not symmetry.classes or math.log(markings) - symmetry.log_order > math.log(limit + 1)):
        raise TooManyMarkings(
            f"the net has {counted(markings, 'marking')}, more than {limit:,}, the limit. "
            "Raise --max-states, or make the net smaller. `srn simulate` needs no state space."
        )


class Reduced:
    """A net that has a reduction. A query for which none is exact is still answered, on the whole chain."""

    def __init__(self, terms: BoundTerms | None, quotients: Quotients[Solver], apart: Independence | None) -> None:
        self._terms, self._quotients, self._apart = terms, quotients, apart
        self._needed_whole = False  # whether some query was not answered by the pieces

    @property
    def counts(self) -> dict[str, int]:
        """The tangible and the vanishing markings of the whole net."""
        if self._apart and self._apart.overflowed and self._needed_whole:
            return max(self._apart.counts, self._quotients.counts, key=lambda counts: counts["tangible"])
        return (self._apart or self._quotients).counts

    @property
    def reduction(self) -> dict[str, Any] | None:
        """The reductions that have been used, and the tangible markings of the largest chain that they left."""
        used, states, apart = set(self._quotients.used), self._quotients.largest, self._apart
        if apart and (apart.stored or not self._needed_whole):
            used |= {"independence", "symmetry"} if apart.used_symmetry else {"independence"}
            used |= {"truncation"} if apart.overflowed else set()
            states = max(states, apart.stored or apart.explored)
        return {"by": [each for each in _REDUCTIONS if each in used], "states": states} if used else None

    @property
    def truncates(self) -> bool:
        """Whether markings have been left out."""
        return "truncation" in self._quotients.used or bool(self._apart and self._apart.overflowed)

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
        return self.solver_for(query).law(query, quantity, target)

    def _observed(self, query: BoundQuery) -> dict[Observable, Earnings] | None:
        if self._terms is None:
            return None
        try:
            return {each: self._terms.earnings(each) for each in parts_of(query) if isinstance(each, Observable)}
        except UNWRITABLE:
            return None

    def solver_for(self, query: BoundQuery) -> Solver:
        """One chain on which the query has its answer."""
        if (observed := self._observed(query)) is None:
            return self._quotients.whole()
        tokens = [observed[each.tokens].rate for each in parts_of(query) if isinstance(each, q.Sojourn)]
        return self._quotients.solver_following(list(observed.values()), tokens)
