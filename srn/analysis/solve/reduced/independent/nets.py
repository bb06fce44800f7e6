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
from srn.analysis.solve.reduced.quotients import Quotients, Solver
from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, MeasureCall, Observable, parts_of
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.reductions.counters import counters_of
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_written import Observed, Shape, Written
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.terms import apply

T = TypeVar("T")
Overflow = Unbounded | TooManyMarkings  # why a search could not end

_OPERATIONS = balls.operations(lambda crossing: crossing.unmoved)

# For each net of a model, the nets of its pieces by their shapes. A sweep meets them again.
_SHAPES: WeakKeyDictionary[CheckedNet, dict[Hashable, Shape]] = WeakKeyDictionary()


def _never(*_: object) -> NoReturn:
    raise AssertionError("the net of a piece holds no solved value")


class PieceNet(BoundNet):
    """It is a part of the net `whole`. If it `may_truncate`, it does so where its markings overflow.

    `bare` is the same net with nothing observed, if this is another. Its names may be those of a like piece.
    """

    may_truncate = False
    overflow: Overflow | None = None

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
    def solver(self) -> Solver:
        """On the smallest chain that shows all that is observed."""
        if not self.bare.overflow:
            try:
                return self._chosen(self._solver_under) if self.bare._is_symmetric else self._solver_under(NO_SYMMETRY)
            except (Unbounded, TooManyMarkings) as failure:
                if not self.may_truncate:
                    raise
                failure.__context__ = None
                self.bare.overflow = failure.with_traceback(None)  # whose frames hold all that the search has found
        terms, overflow = BoundTerms(self), self.bare.overflow
        return self._chosen(
            lambda each: beyond_overflow(self, terms, each, self._attempt, overflow, self._solver_under)
        )

    def _chosen(self, build: Callable[[Symmetry], Solver]) -> Solver:
        terms = BoundTerms(self)
        earnings = [terms.earnings(each) for each in self.observables]
        subjects = (self.program.subjects[each] for each in self.observables)
        followed = [each.rate for each, subject in zip(earnings, subjects, strict=True) if subject.counts_tokens]
        return Quotients(terms, build).solver_following(earnings, followed)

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
    """The nets of the groups of pieces. Unless it `shares`, each has its own names and positions.

    So has each group with a piece that is known to have `overflowed`, since notes will name its places.
    """

    def __init__(self, pieces: Pieces, attempt: Attempt, shares: bool = True, may_truncate: bool = False) -> None:
        self._may_truncate = may_truncate
        self.overflowed: dict[int, Overflow] = {}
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
        except (ModelError, LimitError, Fault):
            own = (Written(self._pieces, group, each, halt, named=True) for each in (observed, ()))
            if self._shares and not all(map(Shape.has_the_names_of, (net.shape, net.bare.shape), own)):
                Nets(self._pieces, self._attempt, False, self._may_truncate).run(action, group, observed, halt)
            raise

    def note_overflow(self, number: int) -> None:
        """Explore a piece, and if that cannot end, remember it."""
        group = frozenset([number])
        if self.run(lambda net: net.solver.is_truncated or net.overflow, group):
            overflow = self._bare.pop(group).overflow
            assert overflow
            self.overflowed[number] = overflow

    def _net(self, group: Group, observed: Sequence[Observed], halt: Observed | None) -> PieceNet:
        is_bare = not observed and halt is None
        if is_bare and group in self._bare:
            return self._bare[group]
        written = Written(self._pieces, group, observed, halt, named=False)
        overflows = [self.overflowed[number] for number in sorted(group) if number in self.overflowed]
        names = [place for number in sorted(group) for place in self._pieces.all[number].places] if overflows else []
        shape = *written.statements, *names
        if (known := self._shapes.get(shape)) is None:
            known = self._shapes[shape] = Shape(Written(self._pieces, group, observed, halt, named=True))
        key = known, tuple(written.values)
        if key not in self._nets:
            bare = self._net(group, (), halt) if observed else None
            self._nets[key] = PieceNet(self._attempt, self._pieces.net, known, written.values, bare)
            self._nets[key].may_truncate = self._may_truncate
            self._nets[key].overflow = overflows[0] if overflows else None
        if is_bare:
            self._bare[group] = self._nets[key]
        return self._nets[key]


def beyond_overflow(
    net: BoundNet, terms: BoundTerms | None, symmetry: Symmetry, attempt: Attempt, overflow: Overflow | None,
    build: Callable[[Symmetry], Solver],
) -> Solver:  # fmt: skip
    """The solver of a net that is not explored whole. Without its counters, `build` may still get to the end of it."""

    def without(fewer: Symmetry) -> Solver:
        reason = overflow
        if fewer.ignored:
            try:
                return build(fewer)
            except (Unbounded, TooManyMarkings) as failure:
                failure.__context__ = None
                reason = failure.with_traceback(None)
        from srn.analysis.solve.reduced.truncated.solver import Truncated

        return Truncated(net, terms, fewer, attempt, reason)

    if terms is None or overflow is None or net.net.time_mention or not (counters := counters_of(terms)):
        return without(symmetry)
    from srn.analysis.solve.reduced.counting import Counting

    return Counting(terms, counters, symmetry, attempt, without, _Rewritten(terms, attempt, overflow).observing)


class _Rewritten:
    """Writes a whole net again, as the group of all its pieces, to observe what its own code does not."""

    def __init__(self, terms: BoundTerms, attempt: Attempt, overflow: Overflow) -> None:
        self._terms, self._attempt, self._overflow = terms, attempt, overflow

    @cached_property
    def _nets(self) -> tuple[Nets, Group]:
        pieces = Pieces(self._terms)
        nets = Nets(pieces, self._attempt, shares=False, may_truncate=True)
        nets.overflowed[0] = self._overflow
        return nets, frozenset(range(len(pieces.all)))

    def observing(self, query: BoundQuery, earnings: Earnings) -> tuple[Solver, Observable]:
        (nets, group), halts = self._nets, self._terms.net.halts
        at = self._terms.net.places[0].member.origin.at
        stop = Observed("prob", Earnings(apply("or", *(each.condition for each in halts)), {}), at) if halts else None
        observed = Observed("prob" if isinstance(query, q.Probability) else "mean", earnings, at)
        return nets.run(lambda net: (net.solver, net.observables[0]), group, [observed], stop)
