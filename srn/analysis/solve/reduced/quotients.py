"""The chains of a net with one marking for each orbit, and the choice of one for each query.

An exchange that maps the net and its start onto themselves makes the chain lumpable: all markings of an orbit have the
same rate into any other orbit (Kemeny and Snell, 1960). If it also keeps what a query observes, the observed process is
the same on the lumped chain, so every kind of query has the same answer there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.cache import MOST_SYMMETRIES, SolvedChain
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.reductions.symmetry.blocks import find_symmetry, is_kept
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.reductions.symmetry.strands import stand_in
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.terms import Term, labels

if TYPE_CHECKING:
    from srn.markov.distributions.law import Law


class Solver(Protocol):
    """A chain and the ways to query it. One that `is_truncated` grows as queries need."""

    stand_ins: dict[tuple[int, ...], tuple[int, ...]]

    @property
    def chain(self) -> SolvedChain: ...

    @property
    def is_truncated(self) -> bool: ...

    def answer(self, query: BoundQuery, target: Target, times: set[float]) -> Ball: ...

    def law(self, query: BoundQuery, quantity: Any, target: Target) -> Law: ...

    def overlooks(self, condition: Observable) -> bool: ...


S = TypeVar("S", bound=Solver)


class Quotients(Generic[S]):
    """`build` explores the net under a symmetry. `symmetry` is that of the net alone, and may have no classes.

    `terms` is None for a net that cannot be written out, which has no symmetry that could be proved.
    """

    def __init__(self, terms: BoundTerms | None, build: Callable[[Symmetry], S]) -> None:
        self._terms, self._build = terms, build
        self._circuit = Circuit(terms) if terms else None
        self.symmetry = find_symmetry(self._circuit) if self._circuit else NO_SYMMETRY
        self._solvers: dict[Symmetry, S] = {}
        self._whole_counts: dict[str, int] | None = None  # from a chain that is not truncated
        self._explored = 0
        self._used: set[str] = set()  # by the chains that are no longer kept, as is the next
        self._largest = 0

    @property
    def counts(self) -> dict[str, int]:
        """The markings of the whole net, or after truncation those that the largest kept set stands for."""
        if not self._solvers:
            self._solver(self.symmetry)
        spaces = (each.chain.space for each in self._solvers.values())
        return self._whole_counts or max(spaces, key=lambda space: len(space.explored.kinds)).whole_counts

    @property
    def used(self) -> set[str]:
        """The names of the reductions behind the chains so far."""
        return self._used.union(*map(_reductions_of, self._solvers.values()))

    @property
    def largest(self) -> int:
        """The tangible markings of the largest reduced chain so far."""
        reduced = (each for each in self._solvers.values() if _reductions_of(each))
        return max([self._largest, *(each.chain.space.counts["tangible"] for each in reduced)])

    def symmetry_keeping(self, observed: Sequence[Earnings]) -> Symmetry:
        """The exchanges that keep these rewards too."""
        return (
            find_symmetry(self._circuit.observing(observed)) if self._circuit and self.symmetry.classes else NO_SYMMETRY
        )

    def solver_for(self, observed: Sequence[Earnings], fixed: Iterable[int] = ()) -> S:
        """The chain under the exchanges that keep these rewards and move none of the `fixed` places.

        Once the lumped chains together have had more markings than the whole net, that is solved instead.
        """
        if not (self._circuit and self.symmetry.classes):
            return self.whole()
        circuit = self._circuit.observing(observed, fixed)
        if is_kept(circuit, self.symmetry, self.symmetry.classes):
            return self._solver(self.symmetry)
        whole, counts = self._solvers.get(NO_SYMMETRY), self._whole_counts
        if (whole and not whole.is_truncated) or (counts and self._explored > sum(counts.values())):
            return self.whole()
        found = find_symmetry(circuit)
        known = (each for each in self._solvers if each.log_order >= found.log_order)
        return self._solver(next((each for each in known if is_kept(circuit, each, each.classes)), found))

    def solver_following(self, rewards: Sequence[Earnings], tokens: Sequence[Term]) -> S:
        """The same where a token is followed through the places that `tokens` count, so that those must stay."""
        if not (tokens and self._terms):
            return self.solver_for(rewards)
        followed = tuple(sorted({self._terms.flat_net.places.positions[each] for each in labels("place", *tokens)}))
        strand = stand_in(self._terms, followed, self.symmetry_keeping(rewards))
        solver = self.solver_for(rewards, strand)
        solver.stand_ins[followed] = strand
        return solver

    def whole(self) -> S:
        return self._solver(NO_SYMMETRY)

    def _solver(self, symmetry: Symmetry) -> S:
        solver = self._solvers.pop(symmetry, None)
        if solver is None:
            if len(self._solvers) == MOST_SYMMETRIES:
                self._used, self._largest = self.used, self.largest
                del self._solvers[next(iter(self._solvers))]
            solver = self._build(symmetry)
            self._explored += len(solver.chain.space.explored.kinds)
            if not (self._whole_counts or solver.is_truncated):
                self._whole_counts = solver.chain.space.whole_counts
        self._solvers[symmetry] = solver  # last, as the one most lately used
        return solver


def _reductions_of(solver: Solver) -> set[str]:
    is_lumped = bool(solver.chain.space.explored.layout.symmetry.classes)
    return {name for name, is_used in (("symmetry", is_lumped), ("truncation", solver.is_truncated)) if is_used}
