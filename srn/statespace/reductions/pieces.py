"""Splits a net into pieces that share no place, in arcs or in expressions, and so run independently.

A timed firing in one piece changes nothing that another reads. The immediate firings that follow it are all in that
same piece, since the others are at rest, so their weights and priorities tie nothing. Where several pieces start with
immediate firings, each still chooses among its own by their weights, whichever goes first.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from srn.statespace.unfold.bound_terms import OPAQUE, BoundTerms
from srn.statespace.unfold.terms import Apply, Ask, Inexpressible, Ref, Term, is_known, is_place
from srn.statespace.unfold.unfolded_net import Transition

Group = frozenset[int]  # some pieces, by their numbers


class Piece(NamedTuple):
    """`places` are those that its transitions may change. Each assertion comes with the number of its rule."""

    places: list[str]
    transitions: list[Transition]
    assertions: list[tuple[int, Term]]


def split(terms: BoundTerms) -> Pieces | None:
    """The pieces, if there are several. A `halt` stops them all, and a timed priority lets one hold up the others."""
    net = terms.net
    timings = (each.timing for each in net.transitions if each.timing)
    priorities = [timing.priority for timing in timings if not timing.immediate]
    if any(halt.condition != 0 for halt in net.halts):
        return None
    if not all(map(is_known, priorities)) or len(set(priorities)) > 1:
        return None
    try:
        pieces = Pieces(terms)
    except Inexpressible:
        return None
    return pieces if len(pieces.all) > 1 else None


class Pieces:
    """The connected components of a net. A place that no firing changes is a constant, and is in none of them."""

    def __init__(self, terms: BoundTerms) -> None:
        net = terms.net
        self.terms, self.net = terms, terms.flat_net.program.net
        self.tokens = {place.member.label: place.tokens for place in net.places}
        self.origins = {place.member.label: place.member.origin for place in net.places}
        self.asserted_at = [rule.at for rule in self.net.rules if rule.kind == "assert"]
        ties = _Ties({place for each in net.transitions for place in _changed_by(each)})
        anchors = [ties.join(expressions_of(each)) for each in net.transitions]
        asserted = [(k, part) for k, whole in enumerate(terms.assertions) for part in _conjuncts(whole)]
        asserted_anchors = [ties.join([part]) for _, part in asserted]
        self.all: list[Piece] = []
        self.of_place: dict[str, int] = {}
        self.of_transition: dict[str, int] = {}
        self._numbers: dict[str | None, int] = {}  # by the root of each component; None for what reads only constants
        self._read: dict[int, tuple[Group, Term]] = {}
        for place in filter(ties.changed.__contains__, self.tokens):
            self.of_place[place] = self._number(ties.root(place))
            self.all[self.of_place[place]].places.append(place)
        for transition, anchor in zip(net.transitions, anchors, strict=True):
            number = self.of_transition[transition.member.label] = self._number(anchor and ties.root(anchor))
            self.all[number].transitions.append(transition)
        for assertion, anchor in zip(asserted, asserted_anchors, strict=True):
            self.all[self._number(anchor and ties.root(anchor))].assertions.append(assertion)

    def _number(self, root: str | None) -> int:
        if root not in self._numbers:
            self._numbers[root] = len(self.all)
            self.all.append(Piece([], [], []))
        return self._numbers[root]

    def has_immediates(self, group: Group) -> bool:
        return any(each.timing and each.timing.immediate for number in group for each in self.all[number].transitions)

    def read_by(self, term: Term) -> Group:
        """The pieces on whose marking the term depends. It raises `Inexpressible` if it holds a solved value."""
        if is_place(term) and term.label in self.of_place:
            return frozenset([self.of_place[term.label]])
        if not (operands := _operands(term)):
            return frozenset()
        if id(term) not in self._read:
            self._read[id(term)] = frozenset[int]().union(*map(self.read_by, operands)), term
        return self._read[id(term)][0]


def expressions_of(transition: Transition) -> Iterator[Term]:
    """Every place that a transition has an arc to, and every term that it evaluates."""
    yield transition.guard
    for arc in (*transition.inputs, *transition.outputs, *transition.inhibit):
        assert arc.place
        yield from (arc.place, arc.multiplicity)
    timing = transition.timing
    assert timing
    yield from (timing.rate, timing.priority)
    if timing.servers is not None:
        yield timing.servers
    if timing.delay:
        yield from timing.delay.arguments


def _changed_by(transition: Transition) -> Iterator[str]:
    """The places of its arcs, but for those that get back the very number of tokens that is taken."""
    taken, given = ({arc.place: arc.multiplicity for arc in side} for side in (transition.inputs, transition.outputs))
    for place in taken | given:
        if place and not (is_known(taken.get(place)) and taken[place] == given.get(place)):
            yield place.label


def _conjuncts(term: Term) -> Iterator[Term]:
    """Each part of an `and` must hold by itself, so an assertion about every member ties none of them."""
    if isinstance(term, Apply) and term.name == "and":
        for operand in term.operands:
            yield from _conjuncts(operand)
    elif term != 1:
        yield term


def _operands(term: Term) -> tuple[Term, ...]:
    if isinstance(term, Ask) or (isinstance(term, Apply) and term.name == OPAQUE):
        raise Inexpressible("a solved value")
    return term.operands if isinstance(term, Apply) else ()


class _Ties:
    """Disjoint sets of the places that change, with path halving (Tarjan and van Leeuwen, 1984)."""

    def __init__(self, changed: set[str]) -> None:
        self.changed = changed
        self._parent = {place: place for place in changed}
        self._joined: dict[int, str | None] = {}  # by the identity of each term that has been through `join`

    def root(self, place: str) -> str:
        parent = self._parent
        while parent[place] != place:
            parent[place] = parent[parent[place]]
            place = parent[place]
        return place

    def join(self, terms: Iterable[Term]) -> str | None:
        """Put all the places that the terms read in one set, and give one of them if there is any."""
        anchor = None
        for term in terms:
            if place := self._anchor(term):
                anchor = anchor or place
                self._parent[self.root(place)] = self.root(anchor)
        return anchor

    def _anchor(self, term: Term) -> str | None:
        if isinstance(term, Ref):
            return term.label if term.label in self.changed else None
        if is_known(term):
            return None
        if id(term) not in self._joined:
            self._joined[id(term)] = self.join(_operands(term))
        return self._joined[id(term)]
