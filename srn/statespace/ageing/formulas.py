"""A rate in one marking, as a term in which only the time is unknown."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

from srn.errors import NoMethod
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import item, items
from srn.statespace.codegen.places import Places
from srn.statespace.codegen.questions import Member
from srn.statespace.grouping import Watched
from srn.statespace.unfold.bound_terms import Valued
from srn.statespace.unfold.ranges import ANY_COUNT, ANY_NUMBER, Range, applied
from srn.statespace.unfold.terms import Apply, Inexpressible, Term, apply, is_known
from srn.statespace.unfold.unfolded_net import Budget
from srn.statespace.unfold.unfolder import MAX_TERMS, Bound, Scope, Unfolded

ITEM = "item"  # the operation whose first operand picks one of the others


class _Flat(NamedTuple):
    """As much of a bound net as an expression needs."""

    net: CheckedNet
    places: Places
    flat_net: FlatNet


class Formulas(Valued):
    def __init__(self, flat_net: FlatNet) -> None:
        super().__init__(cast(Bound, _Flat(flat_net.program.net, flat_net.places, flat_net)))
        self._marking: Sequence[float] = ()
        self._transitions = list(self.net.transitions.values())
        self._read: dict[tuple[float, ...], list[int]] = {}  # for each member, the places that its rate has read
        self._is_positive: dict[Any, bool] = {}

    def formula(self, node: s.Expression, scope: Mapping[str, Unfolded], marking: Sequence[float]) -> Term:
        self._marking, self._definitions = marking, {}
        self.budget = Budget(MAX_TERMS, f"a rate that reads `time` has over {MAX_TERMS:,} terms. Make it smaller.")
        try:
            return self.number(node, scope)
        except Inexpressible as lack:
            what = str(lack).replace("the marking", "`time`")
            reason = f"a rate that reads `time` cannot be solved if it holds {what}."
            raise node.at.error(f"{reason} Try `srn simulate`.") from NoMethod(reason)

    def rate(self, transition: int, marking: Sequence[float], indices: Sequence[float]) -> Term:
        """The rate of one server."""
        node = self._transitions[transition]
        assert node.rate
        return self.formula(
            node.rate, {index.name: at for index, at in zip(node.family, indices, strict=False)}, marking
        )

    def is_ever_positive(self, marking: Sequence[float], *member: float) -> bool:
        """False if intervals show the rate to be 0 at all times. `member` is a transition's number and its indices."""
        read = self._read.setdefault(member, [])
        key = member, *(marking[place] for place in read)
        if key not in self._is_positive:
            seen: set[int] = set()
            term = self.rate(int(member[0]), Watched(marking, seen), member[1:])
            read += sorted(seen.difference(read))
            key = member, *(marking[place] for place in read)
            self._is_positive[key] = range_of(term, ANY_COUNT) != (0, 0)  # a negative one is refused when it is met
        return self._is_positive[key]

    def tokens(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression], scope: Scope) -> Unfolded:
        member = self.place(node, place.name, indices, scope)[0].label if indices else place.name
        count = self._marking[self.bound.places.positions[member]]
        hash(count)  # an interval, which stands for many markings, fails here as it should
        return float(count)

    def let_call(self, node: s.Call, symbol: Symbol, scope: Scope) -> Unfolded:
        """A function of an outer net sees the names of that net."""
        assert isinstance(symbol.node, s.Let)
        given = [self.term(argument, scope) for argument in node.arguments]
        net, self.net = self.net, symbol.net
        try:
            return self.term(symbol.node.body, dict(zip(symbol.node.formals or (), given, strict=True)))
        finally:
            self.net = net

    def item(self, node: s.Subscript, scope: Scope) -> Unfolded:
        result = self.term(node.base, scope)
        for index in node.indices:
            result = _picked(items(result), self.number(index, scope))
        return result

    def member_of_measures(self, node: s.Subscript, family: Symbol, scope: Scope) -> Unfolded:
        indices = [self.value(index, scope, f"an index of `{family.name}`") for index in node.indices]
        return self._flat_net.ask(self._flat_net.program.questions.index(Member(family)), *indices)

    def inner_measure(self, node: s.Inner, scope: Scope) -> Unfolded:
        if not is_known(value := super().inner_measure(node, scope)):
            raise Inexpressible(f"the inner net `{node.net}` with a list or `time` for an argument")
        return value

    def query(self, node: s.Call, scope: Scope) -> Unfolded:
        raise node.at.error(f"`{node.name}` cannot stand in a rate that reads `time`. Name it with `measure` first.")


def _picked(values: tuple[Any, ...], index: Term) -> Unfolded:
    """An item of a list. If the time picks among lists, that is the list of the picks."""
    if is_known(index):
        return cast(Unfolded, item(values, index))
    if not any(isinstance(each, tuple) for each in values):
        return Apply(ITEM, (index, *values))
    if len({len(each) if isinstance(each, tuple) else -1 for each in values}) > 1:
        raise Inexpressible("a choice by `time` among lists of different lengths")
    return tuple(_picked(column, index) for column in zip(*values, strict=True))


def range_of(term: Term, times: Range) -> Range:
    """The values that the term can have at these times."""
    if not isinstance(term, Apply):
        return Range(1.0 * term, 1.0 * term) if is_known(term) else times
    operands = [range_of(each, times) for each in term.operands]
    if term.name == ITEM:
        lows, highs = zip(*operands[1:] or [ANY_NUMBER], strict=True)
        return Range(min(lows), max(highs))
    return applied(term.name, operands)


def factored(term: Term) -> tuple[float, Term]:
    """A constant and a shape whose product is the term. Rates that differ only by a factor get the same shape."""
    if is_known(term):
        return 1.0 * term, 1.0
    if isinstance(term, Apply) and term.name == "mul":
        constants, shapes = zip(*map(factored, term.operands), strict=True)
        return (math.prod(constants), apply("mul", *shapes)) if all(constants) else (0.0, 1.0)
    if isinstance(term, Apply) and term.name == "div":
        (above, numerator), (below, denominator) = map(factored, term.operands)
        if below:
            return above / below, apply("div", numerator, denominator)
    return 1.0, term
