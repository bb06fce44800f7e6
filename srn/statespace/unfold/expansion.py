"""The pass that expands a checked net into an `UnfoldedNet`.

`unfold` gives the whole net exactly, and refuses what it cannot write out. `unfold_structure` gives only the places,
guards and arcs, and puts unknowns for what it cannot write out, so it takes any net.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from srn.errors import ModelError
from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.places import label
from srn.statespace.unfold.symbolic import Symbolic
from srn.statespace.unfold.terms import Inexpressible, Ref, Term, apply, is_known, reads_marking, substitute
from srn.statespace.unfold.unfolded_net import (
    Arc,
    Budget,
    Delay,
    Halt,
    InexpressibleStatement,
    LeftOut,
    Member,
    Origin,
    Place,
    Range,
    Timing,
    Transition,
    UnfoldedNet,
    blaming,
)
from srn.statespace.unfold.unfolder import Bound, Scope, Unfolder


def unfold(bound: Bound, settings: Collection[str], frozen: Collection[str] = ()) -> UnfoldedNet:
    """The net with its parameters by name, but for the `frozen` ones. It may raise `InexpressibleStatement`.

    A parameter whose value decides what is written is frozen too, in a second run, so that none can be half changed.
    """
    first = Unfolder(bound, settings, frozen)
    net = unfold_exactly(first)
    if first.needed:
        net = unfold_exactly(Unfolder(bound, settings, {*frozen, *first.needed}))
    return net


def unfold_exactly(unfolder: Unfolder, with_measures: bool = True) -> UnfoldedNet:
    """One run of `unfold`, with an unfolder that the caller has chosen."""
    return _Exact(unfolder).run(with_measures)


def unfold_structure(bound: Bound, settings: Collection[str], folded: bool) -> tuple[UnfoldedNet, Budget]:
    """The net without timing or measures, and the steps left for work on it. If `folded`, no index is written out."""
    symbolic = Symbolic(bound, settings)
    return _Structural(symbolic, folded).run(), symbolic.budget


def require_exponential(net: CheckedNet) -> None:
    """Refuse any other kind of transition, even one of which no member could fire."""
    for node in net.transitions.values():
        if node.immediate:
            raise InexpressibleStatement(_origin(node), "an immediate transition")
        if node.delay:
            raise InexpressibleStatement(_origin(node), "a `delay`")


def _origin(node: s.Declaration) -> Origin:
    return Origin(node.name, node.at)


class _Expansion(ABC):
    """The walk over the statements. The order of its steps is that in which the parameters are listed."""

    def __init__(self, unfolder: Unfolder) -> None:
        self._unfolder = unfolder
        self._net = unfolder.net
        self._disabled: list[Member] = []
        self._left_out: list[LeftOut] = []

    def run(self, with_measures: bool = True) -> UnfoldedNet:
        places = tuple(self._places())
        halts = tuple(self._halt(rule) for rule in self._net.rules if rule.kind == "halt")
        transitions = tuple(each for node in self._net.transitions.values() for each in self._transitions(node))
        measures = dict(self._measures()) if with_measures else {}
        parameters = self._unfolder.parameters
        return UnfoldedNet(
            places, halts, transitions, tuple(self._disabled), parameters, measures, tuple(self._left_out)
        )

    def _halt(self, rule: s.Rule) -> Halt:
        with blaming(origin := Origin("", rule.at)):
            return Halt(origin, self._settled(rule.condition, {}))

    def _transitions(self, node: s.Transition) -> list[Transition]:
        live = []
        with blaming(_origin(node)):
            for member, scope in self._members(node):
                guard = self._settled(node.when, scope) if node.when else True
                if transition := self._transition(node, member, guard, scope):
                    live.append(transition)
                else:
                    self._disabled.append(member)
        return live

    def _settled(self, node: s.Expression, scope: Scope) -> Term:
        return self._unfolder.settled(self._unfolder.number(node, scope))

    @abstractmethod
    def _places(self) -> Iterator[Place]: ...

    @abstractmethod
    def _members(self, node: s.Transition) -> Iterator[tuple[Member, Scope]]: ...

    @abstractmethod
    def _transition(self, node: s.Transition, member: Member, guard: Term, scope: Scope) -> Transition | None:
        """None if it can fire in no marking."""

    @abstractmethod
    def _measures(self) -> Iterator[tuple[str, Term]]: ...


class _Exact(_Expansion):
    """Every index is a number, and every arc has its place. A side has one arc for each place, and none that is 0."""

    def _members(self, node: s.Place | s.Transition | s.Measure) -> Iterator[tuple[Member, Scope]]:
        for scope in self._unfolder.every(node.family, {}):
            yield Member(_origin(node), self._unfolder.indices(node.family, scope)), scope

    def _places(self) -> Iterator[Place]:
        for node in (symbol.node for symbol in self._net.places):
            assert isinstance(node, s.Place)
            with blaming(_origin(node)):
                for member, scope in self._members(node):
                    yield Place(member, self._unfolder.number(node.tokens, scope) if node.tokens else 0.0)

    def _transitions(self, node: s.Transition) -> list[Transition]:
        live = super()._transitions(node)
        indices = [tuple(filter(is_known, each.member.indices)) for each in live]
        if len(set(indices)) < len(indices):
            raise node.at.error(f"two members of `{node.name}` have the same indices. Make them one.")
        self._unfolder.live_members[node.name] = indices
        return live

    def _transition(self, node: s.Transition, member: Member, guard: Term, scope: Scope) -> Transition | None:
        if guard == 0:
            return None
        number = self._unfolder.number
        speed = node.rate or node.weight
        rate = number(speed, scope) if speed else 1.0
        if self._is_zero(rate):
            return None
        delay = None
        if isinstance(node.delay, s.Call) and node.delay.name in builtins.DELAYS:
            arguments = self._items(node.delay, scope) if node.delay.name == "discrete" else node.delay.arguments
            if node.delay.name == "expolynomial":
                arguments = [item for term in arguments if isinstance(term, s.ListOf) for item in term.items]
            first = self._unfolder.count if node.delay.name == "erlang" else number
            terms = ((number if k else first)(argument, scope) for k, argument in enumerate(arguments))
            delay = Delay(node.delay.name, tuple(terms), node.resume)
        inputs, outputs, inhibit = (self._side(arcs, scope) for arcs in (node.inputs, node.outputs, node.inhibit))
        counted = self._side([arc for arc in node.inputs if arc.multiplicity is not None and node.servers], scope)
        servers = (self._unfolder.count if delay else number)(node.servers, scope) if node.servers else None
        priority = self._settled(node.priority, scope) if node.priority else 1.0
        if servers is not None and self._is_zero(servers):
            return None
        timing = Timing(node.immediate, rate, servers, counted, priority, delay)
        return Transition(member, guard, inputs, outputs, inhibit, timing)

    def _items(self, delay: s.Call, scope: Scope) -> list[s.Expression]:
        """An expression for each item of the two lists of a discrete delay."""
        at = delay.at
        times, chances = (self._settled(s.Call(at, "len", (each,), built_in=True), scope) for each in delay.arguments)
        if times != chances or not is_known(times):
            raise at.error("this delay needs as many chances as times, as in `discrete([1, 5], [0.9, 0.1])`.")
        positions = [s.Literal(at, k + 1.0) for k in range(int(times))]
        return [s.Subscript(at, each, (position,)) for each in delay.arguments for position in positions]

    def _side(self, arcs: Sequence[s.Arc], scope: Scope) -> tuple[Arc, ...]:
        merged: dict[Ref, Arc] = {}
        for arc in arcs:
            place, indices = self._unfolder.place(arc, arc.place, arc.indices, scope)
            times = place if arc.multiplicity is None else self._unfolder.count(arc.multiplicity, scope)
            so_far = merged[place].multiplicity if place in merged else 0.0
            merged[place] = Arc(arc.place, indices, place, apply("add", so_far, times))
        return tuple(arc for arc in merged.values() if not self._is_zero(arc.multiplicity))

    def _is_zero(self, term: Term) -> bool:
        """Whether it is 0 in every marking. Only then do its parameters count as needed."""
        with suppress(Fault):  # a guard may keep it from being evaluated
            if not reads_marking(term) and substitute(term, self._unfolder.parameters) == 0:
                return self._unfolder.settled(term) == 0
        return False

    def _measures(self) -> Iterator[tuple[str, Term]]:
        for node in (symbol.node for symbol in self._net.measures):
            assert isinstance(node, s.Measure)
            try:
                for member, scope in self._members(node):
                    yield member.label, self._unfolder.number(node.body, scope)
            except Inexpressible as lack:
                self._left_out.append(LeftOut(node.name, str(lack)))


class _Structural(_Expansion):
    """An index that cannot be listed, as when its range depends on the marking, is an unknown within that range."""

    _unfolder: Symbolic

    def __init__(self, symbolic: Symbolic, folded: bool) -> None:
        super().__init__(symbolic)
        self._folded = folded
        self._refs: dict[tuple[str, tuple[Term, ...]], Ref] = {}  # each place, by its family and its indices

    def _places(self) -> Iterator[Place]:
        for symbol in self._net.places:
            origin = _origin(symbol.node)
            for *indices, tokens in self._unfolder.bound.members(symbol):
                self._refs[symbol.name, tuple(indices)] = Ref("place", label(symbol.name, indices))
                yield Place(Member(origin, tuple(indices)), tokens)

    def _members(self, node: s.Transition) -> Iterator[tuple[Member, Scope]]:
        origin = _origin(node)
        for scope, ranges in self._scopes(node.family, {}, ()):
            values = ((index, scope[index.name]) for index in node.family)
            indices = (self._unfolder.unknown(index, scope) if isinstance(v, tuple) else v for index, v in values)
            yield Member(origin, tuple(indices), ranges), scope

    def _scopes(
        self, family: Sequence[s.Index], scope: Scope, ranges: tuple[Range, ...]
    ) -> Iterator[tuple[Scope, tuple[Range, ...]]]:
        if not family:
            yield scope, ranges
            return
        index, symbolic = family[0], self._unfolder
        if not self._folded and (listed := self._listed(index, scope)) is not None:
            for inside in listed:
                yield from self._scopes(family[1:], inside, ranges)
            return
        value = symbolic.unknown(index, scope, "index" if index.last else "unknown")
        if index.last:
            ranges = (*ranges, Range(value, symbolic.number(index.first, scope), symbolic.number(index.last, scope)))
        yield from self._scopes(family[1:], {**scope, index.name: value}, ranges)

    def _listed(self, index: s.Index, scope: Scope) -> list[Scope] | None:
        listed = []
        try:
            for inside in self._unfolder.each([index], scope):
                self._unfolder.budget.spend(1)
                listed.append(inside)
        except (Inexpressible, ModelError):
            return None
        return listed

    def _transition(self, node: s.Transition, member: Member, guard: Term, scope: Scope) -> Transition | None:
        speeds = [each for each in (node.rate, node.weight, node.servers) if each]
        fixed = [self._unfolder.number(each, scope) for each in speeds if not self._net.marking_read(each, scope)]
        if 0 in (guard, *fixed):
            return None
        sides = (node.inputs, node.outputs, node.inhibit)
        inputs, outputs, inhibit = (tuple(self._arc(arc, scope) for arc in side) for side in sides)
        return Transition(member, guard, inputs, outputs, inhibit)

    def _arc(self, arc: s.Arc, scope: Scope) -> Arc:
        symbolic = self._unfolder
        symbolic.budget.spend(2)  # for its place and its multiplicity
        indices = tuple(symbolic.number(index, scope) for index in arc.indices)
        place = self._refs.get((arc.place, indices))
        if arc.multiplicity is not None:
            return Arc(arc.place, indices, place, symbolic.number(arc.multiplicity, scope))
        if place:
            return Arc(arc.place, indices, place, place)
        # `all p[k]` takes the same unknown as `p[k]` is elsewhere, unless an index hides the name `p` there.
        tokens = arc if arc.place in scope else s.Subscript(arc.at, s.Name(arc.at, arc.place), arc.indices)
        return Arc(arc.place, indices, None, symbolic.unknown(tokens, scope))

    def _measures(self) -> Iterator[tuple[str, Term]]:
        yield from ()
