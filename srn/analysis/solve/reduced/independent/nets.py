"""Solves a group of pieces as a net of its own, by its symmetry if it has one.

Groups of the same shape share their generated code, and identical ones their chain. Each thing that is observed needs
code of its own, so it gets a net of its own, but that net is never explored: it borrows the markings of the bare one.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import is_dataclass
from typing import NoReturn, TypeVar
from weakref import WeakKeyDictionary

from srn.analysis.solve import balls
from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import Asked, BoundNet
from srn.analysis.solve.cache import MOST_SYMMETRIES, SolvedChain
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.quotients import Quotients
from srn.errors import LimitError, ModelError
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.questions import BoundQuery, MeasureCall, Observable, parts_of
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_written import Observed, Shape, Written
from srn.statespace.unfold.bound_terms import BoundTerms

T = TypeVar("T")

_OPERATIONS = balls.operations(lambda crossing: crossing.unmoved)

# For each net of a model, the nets of its pieces by their shapes. A sweep meets them again.
_SHAPES: WeakKeyDictionary[CheckedNet, dict[Hashable, Shape]] = WeakKeyDictionary()


def _never(*_: object) -> NoReturn:
    raise AssertionError("the net of a piece holds no solved value")


class PieceNet(BoundNet):
    """It is a part of the net `whole`.

    `bare` is the same net with nothing observed, if this is another. Its names may be those of a like piece.
    """

    def __init__(
        self, attempt: Attempt, whole: CheckedNet, shape: Shape, values: Sequence[float], bare: PieceNet | None
    ) -> None:
        given = dict(zip(shape.parameters, values, strict=True))
        super().__init__(attempt.cache.program(shape.net), given, _OPERATIONS, _never)
        self.shape, self.bare, self._attempt = shape, bare or self, attempt
        self._whole, self._arguments = whole, None if whole is attempt.top else tuple(values)
        self._chains: dict[Symmetry, SolvedChain] = {}
        self._known: dict[Hashable, Ball] = {}

    @cached_property
    def observables(self) -> list[Observable]:
        """One for each measure, in order."""
        by_node = {id(call.node): call for call in self.program.questions if isinstance(call, MeasureCall)}
        calls = (by_node[id(node)] for node in self.shape.calls)
        return [part for call in calls for part in parts_of(call.query) if isinstance(part, Observable)]

    @cached_property
    def solver(self) -> ChainSolver:
        """On the smallest chain that shows all that is observed."""
        if not self.bare._is_symmetric:
            return self._solver_under(NO_SYMMETRY)
        terms = BoundTerms(self)
        earnings = [terms.earnings(each) for each in self.observables]
        subjects = (self.program.subjects[each] for each in self.observables)
        followed = [each.rate for each, subject in zip(earnings, subjects, strict=True) if subject.counts_tokens]
        return Quotients(terms, self._solver_under).solver_following(earnings, followed)

    def answer(self, asked: Asked) -> NoReturn:
        _never()

    def answer_once(self, query: BoundQuery, target: Target, times: set[float]) -> Ball:
        """Identical pieces share this net, and its answers."""
        key = target, *(type(part) if is_dataclass(part) else part for part in parts_of(query))
        if key not in self._known:
            self._known[key] = self.solver.answer(query, target, times)
        return self._known[key]

    @cached_property
    def _is_symmetric(self) -> bool:
        def look() -> bool | None:
            return bool(Quotients(BoundTerms(self), _never).symmetry.classes) or None

        found = self._attempt.cache.build_or_reduce(self.flat_net, self._attempt.options, self._arguments, look)
        if isinstance(found, SolvedChain):
            self._chains[NO_SYMMETRY] = found
        return found is True

    def chain_under(self, symmetry: Symmetry) -> SolvedChain:
        if symmetry not in self._chains:
            if len(self._chains) == MOST_SYMMETRIES:
                del self._chains[next(iter(self._chains))]
            cache, options = self._attempt.cache, self._attempt.options
            self._chains[symmetry] = cache.build_chain(self.flat_net, options, self._arguments, symmetry)
        return self._chains[symmetry]

    def _solver_under(self, symmetry: Symmetry) -> ChainSolver:
        return ChainSolver(_borrowed(self.bare.chain_under(symmetry), self.flat_net), self._attempt, self._whole)


def _borrowed(chain: SolvedChain, flat_net: FlatNet) -> SolvedChain:
    """The chain, with the code of a net that has the same places and transitions in the same order."""
    space = copy(chain.space)
    space.explored = copy(space.explored)
    space.graph = space.explored if chain.space.graph is chain.space.explored else copy(space.graph)
    space.explored.flat_net = space.graph.flat_net = flat_net
    return SolvedChain(space, chain.ctmc)


class Nets:
    """The nets of the groups of pieces. Unless it `shares`, each has its own names and positions."""

    def __init__(self, pieces: Pieces, attempt: Attempt, shares: bool = True) -> None:
        self._pieces, self._attempt, self._shares = pieces, attempt, shares
        self._shapes = _SHAPES.setdefault(pieces.net, {}) if shares else {}
        self._nets: dict[Hashable, PieceNet] = {}
        self._bare: dict[Group, PieceNet] = {}

    def run(
        self,
        action: Callable[[PieceNet], T],
        group: Group,
        observed: Sequence[Observed] = (),
        halt: Observed | None = None,
    ) -> T:
        """Do something with the net of a group. If that fails under the names of a like piece, it is done again."""
        net = self._net(group, observed, halt)
        try:
            return action(net)
        except (ModelError, LimitError):
            own = (Written(self._pieces, group, each, halt, named=True) for each in (observed, ()))
            if self._shares and not all(map(Shape.has_the_names_of, (net.shape, net.bare.shape), own)):
                Nets(self._pieces, self._attempt, shares=False).run(action, group, observed, halt)
            raise

    def _net(self, group: Group, observed: Sequence[Observed], halt: Observed | None) -> PieceNet:
        is_bare = not observed and halt is None
        if is_bare and group in self._bare:
            return self._bare[group]
        written = Written(self._pieces, group, observed, halt, named=False)
        shape = tuple(written.statements)
        if (known := self._shapes.get(shape)) is None:
            known = self._shapes[shape] = Shape(Written(self._pieces, group, observed, halt, named=True))
        key = known, tuple(written.values)
        if key not in self._nets:
            bare = self._net(group, (), halt) if observed else None
            self._nets[key] = PieceNet(self._attempt, self._pieces.net, known, written.values, bare)
        if is_bare:
            self._bare[group] = self._nets[key]
        return self._nets[key]
