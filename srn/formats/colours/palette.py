"""Holds the colours of one net: its variables and the domains of its places. Writes multisets as markings and arcs."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from srn.formats.colours.multisets import ColourClass, Domain, Multiset, Token
from srn.formats.xml import nodes
from srn.formats.xml.document import quoted
from srn.formats.xml.draft import Draft, mentions
from srn.language import syntax as s
from srn.language.source import Position

MAX_MEMBERS = (
    1_000_000  # of all places, which is the language's limit, and of all transitions, which each marking tries
)
MAX_TERMS = 100_000  # that are written out for arcs and markings; some seconds of work
_MAX_COMPARED = 20_000_000  # terms times tokens, to work out the first marking; the language's limit on turns
_ADVICE = "Make the colour classes smaller."

Variables = dict[str, ColourClass]  # by identifier


class Palette:
    """`value` gives the number that the file has for a formula in its parameters, or None if it has none."""

    def __init__(self, draft: Draft, value: Callable[[s.Expression], float | None] = nodes.literal) -> None:
        self.draft = draft
        self.value = value
        self.domains: dict[str, Domain] = {}  # of the coloured places, by identifier
        self.bound: Variables | None = None  # the variables that the transition being read has used so far
        self._indices: dict[tuple[ColourClass, int], str] = {}
        self._in_use: Counter[ColourClass] = Counter()  # how many indices of each class the folds around have taken
        self._spent: Counter[str] = Counter()

    def identifier(self, wish: str) -> str:
        name = self.draft.names.fresh(wish)
        self.draft.declared.add(name)
        return name

    def named(self, at: Position, name: str, colour: s.Expression) -> None:
        """Let measures call a colour by its name, if nothing else has that name."""
        if self.draft.is_free(name) and self.identifier(name) == name:
            self.draft.add(s.Let(at, name, None, colour))

    def spend(self, at: Position, amount: float, what: str = "terms in its arcs and markings") -> None:
        """Count towards a limit, before the work is done."""
        limit = MAX_MEMBERS if what in ("places", "transitions") else MAX_TERMS
        self._spent[what] += int(min(amount, limit + 1))
        if self._spent[what] > limit:
            raise at.error(f"a coloured net may unfold into {limit:,} {what}, and this one has more. {_ADVICE}")

    def size(self, domain: Domain) -> float:
        """How many tokens the domain has. A class whose size is left to `--set` counts as 1."""
        return math.prod(max(1.0, (self.value(each.last) or each.first) - each.first + 1) for each in domain)

    def require(self, condition: s.Expression) -> None:
        """Make the solve fail if a parameter is set so that the translation no longer holds."""
        rule = s.Rule(condition.at, "assert", condition)
        if mentions(condition) and rule not in self.draft.rules:
            self.draft.rules.append(rule)

    def variable(self, at: Position, name: str, colours: ColourClass) -> s.Expression:
        if self.bound is None:
            raise at.error(f"the variable {quoted(name)} has a colour only in a transition or an arc. Name a colour.")
        self.bound[name] = colours
        return s.Name(at, name)

    @contextmanager
    def binding(self, variables: Variables) -> Iterator[None]:
        self.bound = variables
        try:
            yield
        finally:
            self.bound = None

    @contextmanager
    def every(self, at: Position, domain: Domain) -> Iterator[tuple[tuple[s.Index, ...], Token]]:
        """Indices that run through the domain, and the token that they stand for. They hide no others."""
        before = self._in_use.copy()
        family = []
        for colours in domain:
            key = colours, self._in_use[colours]
            self._in_use[colours] += 1
            if key not in self._indices:
                self._indices[key] = self.identifier(next(filter(str.isalpha, colours.name), "c").lower())
            family.append(index(at, self._indices[key], colours))
        try:
            yield tuple(family), tuple(s.Name(at, str(each.name)) for each in family)
        finally:
            self._in_use = before

    def place(self, at: Position, name: str, marking: Multiset | None) -> None:
        """Add the family of a place that is in `domains`."""
        domain = self.domains[name]
        self.spend(at, self.size(domain), "places")
        if marking:
            self.spend(at, marking.size)
            if marking.size * self.size(domain) > _MAX_COMPARED:
                raise at.error(f"the marking of {quoted(name)} has too many terms for so many colours. {_ADVICE}")
        with self.every(at, domain) as (family, token):
            count = marking.count(token) if marking else nodes.number(at, 0)
        self.draft.initial[name] = None
        self.draft.built_ins.update(("sum", "mean", "throughput"))  # for the sums over colours
        self.draft.add(s.Place(at, name, family, None if nodes.literal(count) == 0 else count))

    def count(self, tokens: Multiset) -> s.Expression:
        """How many tokens the multiset holds in all."""
        self.spend(tokens.at, tokens.size)
        self.draft.built_ins.add("sum")
        with self.every(tokens.at, tokens.domain) as (family, token):
            return s.Fold(tokens.at, "sum", tokens.count(token), family)

    def in_place(self, at: Position, place: str) -> s.Expression:
        """The tokens of all colours in a place."""
        self.draft.built_ins.add("sum")
        with self.every(at, self.domains.get(place, ())) as (family, token):
            return s.Fold(at, "sum", member(at, place, token), family) if family else s.Name(at, place)

    def arcs(self, at: Position, place: str, tokens: Multiset) -> list[s.Arc]:
        """A term for each token that the multiset may hold. The language adds up the terms that meet in one place."""
        found = []
        for term in tokens.terms:
            pairs = list(zip(term.pattern, tokens.domain, strict=True))
            width = self.size(tuple(colours for colour, colours in pairs if colour is None))
            self.spend(at, width * math.ceil(tokens.size / len(tokens.terms)))
            for token in itertools.product(*([one] if one else self._listed(at, colours) for one, colours in pairs)):
                if nodes.literal(count := term.count(token)) != 0:
                    found.append(s.Arc(at, place, token, count))
        return found

    def _listed(self, at: Position, colours: ColourClass) -> list[s.Expression]:
        """Each colour of the class. The language has no loop over arcs, so this fixes the size of the class."""
        last = self.value(colours.last)
        if last is None:
            fault = f"this arc needs every colour of {quoted(colours.name)}, so the file must give their number."
            raise at.error(f"{fault} Give the size a whole number as its value, or as its template's binding.")
        if names := mentions(colours.last):
            reading = "an arc lists every colour of a class of this size, so change it in the file and not with --set."
            self.draft.warn(colours.last.at, ", ".join(names), reading)
            self.require(nodes.compared(colours.last, "eq", last))
        return [nodes.number(at, colour) for colour in range(colours.first, int(last) + 1)]


def index(at: Position, name: str, colours: ColourClass) -> s.Index:
    return s.Index(at, s.ColourIndex(name), nodes.number(at, colours.first), colours.last)


def member(at: Position, place: str, token: Token) -> s.Expression:
    """The tokens of one colour in a place."""
    return s.Subscript(at, s.Name(at, place), token) if token else s.Name(at, place)
