"""The chains of a net with one marking for each orbit, and the choice of one for each query.

An exchange that maps the net and its start onto themselves makes the chain lumpable: all markings of an orbit have the
same rate into any other orbit (Kemeny and Snell, 1960). If it also keeps what a query observes, the observed process is
the same on the lumped chain, so every kind of query has the same answer there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from srn.analysis.solve.cache import MOST_SYMMETRIES
from srn.analysis.solve.chain_solver import ChainSolver
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.reductions.symmetry.blocks import find_symmetry, is_kept
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.reductions.symmetry.strands import stand_in
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.terms import Term, labels


class Quotients:
    """`build` explores the net under a symmetry. `symmetry` is that of the net alone, and may have no classes."""

    def __init__(self, terms: BoundTerms, build: Callable[[Symmetry], ChainSolver]) -> None:
        self._terms, self._circuit, self._build = terms, Circuit(terms), build
        self.symmetry = find_symmetry(self._circuit)
        self.largest = 0  # the tangible markings of the largest lumped chain so far
        self._solvers: dict[Symmetry, ChainSolver] = {}
        self._counts: dict[str, int] | None = None
        self._explored = 0

    @property
    def counts(self) -> dict[str, int]:
        """The markings of the whole net."""
        if self._counts is None:
            self._solver(self.symmetry)
        assert self._counts is not None
        return self._counts

    def symmetry_keeping(self, observed: Sequence[Earnings]) -> Symmetry:
        """The exchanges that keep these rewards too."""
        return find_symmetry(self._circuit.observing(observed)) if self.symmetry.classes else NO_SYMMETRY

    def solver_for(self, observed: Sequence[Earnings], fixed: Iterable[int] = ()) -> ChainSolver:
        """The chain under the exchanges that keep these rewards and move none of the `fixed` places.

        Once the lumped chains together have had more markings than the whole net, that is solved instead.
        """
        if not self.symmetry.classes:
            return self.whole()
        circuit = self._circuit.observing(observed, fixed)
        if is_kept(circuit, self.symmetry, self.symmetry.classes):
            return self._solver(self.symmetry)
        if NO_SYMMETRY in self._solvers or (self._counts and self._explored > sum(self._counts.values())):
            return self.whole()
        found = find_symmetry(circuit)
        known = (each for each in self._solvers if each.log_order >= found.log_order)
        return self._solver(next((each for each in known if is_kept(circuit, each, each.classes)), found))

    def solver_following(self, rewards: Sequence[Earnings], tokens: Sequence[Term]) -> ChainSolver:
        """The same where a token is followed through the places that `tokens` count, so that those must stay."""
        if not tokens:
            return self.solver_for(rewards)
        followed = tuple(sorted({self._terms.flat_net.places.positions[each] for each in labels("place", *tokens)}))
        strand = stand_in(self._terms, followed, self.symmetry_keeping(rewards))
        solver = self.solver_for(rewards, strand)
        solver.distributions.laws.stand_ins[followed] = strand
        return solver

    def whole(self) -> ChainSolver:
        return self._solver(NO_SYMMETRY)

    def _solver(self, symmetry: Symmetry) -> ChainSolver:
        solver = self._solvers.pop(symmetry, None)
        if solver is None:
            if len(self._solvers) == MOST_SYMMETRIES:
                del self._solvers[next(iter(self._solvers))]
            solver = self._build(symmetry)
            space = solver.chain.space
            self._explored += len(space.explored.kinds)
            self._counts = self._counts or space.whole_counts
            if symmetry.classes:
                self.largest = max(self.largest, space.counts["tangible"])
        self._solvers[symmetry] = solver  # last, as the one most lately used
        return solver
