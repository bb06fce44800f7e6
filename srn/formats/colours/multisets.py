"""Multisets of colours, as formulas. A colour is a whole number, and a token of a product has one for each class."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from srn.formats.xml import nodes
from srn.language import syntax as s
from srn.language.source import Position

Token = tuple[s.Expression, ...]


@dataclass(eq=False)
class ColourClass:
    """The colours `first..last`. `name` is the file's name for the class."""

    name: str
    first: int
    last: s.Expression
    circular: bool = False

    def step(self, colour: s.Expression, steps: int) -> s.Expression:
        """The colour so many places further round the circle."""
        size = shifted(self.last, 1 - self.first)
        offset = shifted(colour, steps - self.first)
        value, count = nodes.literal(offset), nodes.literal(size)
        if value is not None and count:
            return nodes.number(colour.at, value % count + self.first)
        return shifted(nodes.joined("mod", offset, size), self.first)


Domain = tuple[ColourClass, ...]


@dataclass(frozen=True)
class Term:
    """`count(token)` copies of each token that fits `pattern`, in which None fits every colour of its class."""

    pattern: tuple[s.Expression | None, ...]
    count: Callable[[Token], s.Expression]


@dataclass(frozen=True)
class Multiset:
    """The sum of the terms. `size` counts the terms inside differences too, so it bounds the length of a formula."""

    at: Position
    domain: Domain
    terms: tuple[Term, ...]
    size: int = field(default=1)

    def count(self, token: Token) -> s.Expression:
        """How many copies of this token the multiset holds."""
        parts = []
        for term in self.terms:
            fits = all_of(self.at, [compare(a, "eq", b) for a, b in zip(token, term.pattern, strict=True) if b])
            if nodes.literal(fits) != 0:
                parts.append(times(term.count(token), fits))
        return total(self.at, parts)

    def scaled(self, factor: Callable[[Token], s.Expression]) -> Multiset:
        def scale(term: Term) -> Term:
            return Term(term.pattern, lambda token: times(factor(token), term.count(token)))

        return Multiset(self.at, self.domain, tuple(map(scale, self.terms)), self.size)

    def without(self, other: Multiset) -> Multiset:
        """The difference, which holds none of a token of which `other` has more. One pattern covers all the terms."""
        columns = zip(*(term.pattern for term in self.terms), strict=True)
        pattern = tuple(column[0] if len(set(column)) == 1 else None for column in columns)

        def count(token: Token) -> s.Expression:
            held, taken = self.count(token), other.count(token)
            a, b = nodes.literal(held), nodes.literal(taken)
            if a is not None and b is not None:
                return nodes.number(self.at, max(0, a - b))
            if a == 0 or b == 0:
                return held
            if a == 1 and _is_condition(taken):
                return negated(taken)
            return nodes.cases(
                nodes.joined("gt", held, taken), nodes.joined("sub", held, taken), nodes.number(self.at, 0)
            )

        terms = (Term(pattern, count),) if self.terms else ()
        return Multiset(self.at, self.domain, terms, 2 * (self.size + other.size))


def tokens(at: Position, domain: Domain, pattern: Sequence[s.Expression | None]) -> Multiset:
    """One of each token that fits the pattern."""
    return Multiset(at, domain, (Term(tuple(pattern), lambda _: nodes.number(at, 1)),))


def added(parts: Sequence[Multiset]) -> Multiset:
    terms = tuple(term for part in parts for term in part.terms)
    return Multiset(parts[0].at, parts[0].domain, terms, sum(part.size for part in parts))


def paired(left: Multiset, right: Multiset) -> Multiset:
    """The Cartesian product."""
    cut = len(left.domain)

    def pair(a: Term, b: Term) -> Term:
        return Term(a.pattern + b.pattern, lambda token: times(a.count(token[:cut]), b.count(token[cut:])))

    terms = tuple(pair(a, b) for a in left.terms for b in right.terms)
    return Multiset(left.at, left.domain + right.domain, terms, max(1, left.size * right.size))


# The rest builds formulas, and works out at once what is plain, so that the net stays easy to read.


def shifted(value: s.Expression, by: float) -> s.Expression:
    if (number := nodes.literal(value)) is not None:
        return nodes.number(value.at, number + by)
    return nodes.joined("add" if by > 0 else "sub", value, nodes.number(value.at, abs(by))) if by else value


def compare(a: s.Expression, relation: str, b: s.Expression) -> s.Expression:
    x, y = (0, 0) if a == b else (nodes.literal(a), nodes.literal(b))
    if x is None or y is None:
        return nodes.joined(relation, a, b)
    return s.Literal(a.at, getattr(operator, relation)(x, y))


def negated(condition: s.Expression) -> s.Expression:
    if (value := nodes.literal(condition)) is not None:
        return s.Literal(condition.at, not value)
    if isinstance(condition, s.Operation) and [each.name for each in condition.operators] == ["eq"]:
        return nodes.joined("ne", *condition.operands)
    return nodes.unary("not", condition)


def all_of(at: Position, conditions: Iterable[s.Expression]) -> s.Expression:
    return _connected(at, "and", conditions)


def any_of(at: Position, conditions: Iterable[s.Expression]) -> s.Expression:
    return _connected(at, "or", conditions)


def _connected(at: Position, word: str, conditions: Iterable[s.Expression]) -> s.Expression:
    idle = word == "and"
    kept = [each for each in conditions if nodes.literal(each) != idle]
    if any(nodes.literal(each) is not None for each in kept):
        return s.Literal(at, not idle)
    return nodes.joined(word, *kept) if kept else s.Literal(at, idle)


def times(a: s.Expression, b: s.Expression) -> s.Expression:
    x, y = nodes.literal(a), nodes.literal(b)
    if x == 0 or y == 0 or (x is not None and y is not None):
        return nodes.number(a.at, (x or 0) * (y or 0))
    return b if x == 1 else a if y == 1 else nodes.joined("mul", a, b)


def total(at: Position, parts: Sequence[s.Expression]) -> s.Expression:
    plain = sum(filter(None, map(nodes.literal, parts)))
    kept = [part for part in parts if nodes.literal(part) is None]
    return nodes.joined("add", *kept, *([nodes.number(at, plain)] if plain or not kept else []))


def _is_condition(value: s.Expression) -> bool:
    return isinstance(value, s.Operation) and value.kind in ("comparison", "logic")
