"""A bound net as terms of the marking alone, with what its queries observe. Reductions are proved on these."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.net import Symbol
from srn.statespace.codegen.places import label
from srn.statespace.codegen.questions import InnerMeasure, Observable, Subject
from srn.statespace.unfold.expansion import unfold_exactly
from srn.statespace.unfold.terms import Apply, Inexpressible, Ref, Term, apply, is_known, is_place
from srn.statespace.unfold.unfolded_net import InexpressibleStatement, Origin, blaming
from srn.statespace.unfold.unfolder import Bound, Scope, Unfolded, Unfolder

# What keeps a net or a query from being written out. A fault counts only if a marking leads to it, as exploring shows.
UNWRITABLE = (InexpressibleStatement, LimitError, ModelError, RecursionError)

_COMPARISONS = ("lt", "le", "gt", "ge")

OPAQUE = "opaque"  # the operation that stands for a query or an inner net. Its first operand tells which one.


class Earnings(NamedTuple):
    """A reward or a condition: per unit of time, and per firing for the transitions with these labels."""

    rate: Term
    impulses: Mapping[str, Term]


class BoundTerms:
    """`net` has no measures and no parameters: each constant is the double that the generated code reads.

    Making it may raise `InexpressibleStatement`, `LimitError`, or a `ModelError` that no marking need lead to. So may
    `earnings`. A `let` is one shared term wherever it is used, so a pass over terms must visit each object only once.
    """

    def __init__(self, bound: Bound, unfolder: Valued | None = None) -> None:
        self.flat_net = bound.flat_net
        self._unfolder = unfolder or Valued(bound)
        self.net = unfold_exactly(self._unfolder, with_measures=False)
        self.assertions: list[Term] = []
        for rule in bound.net.rules:
            if rule.kind == "assert":
                with blaming(Origin("", rule.at)):
                    self.assertions.append(self._unfolder.number(rule.condition, {}))

    def earnings(self, observable: Observable) -> Earnings:
        """What a query observes, for the indices that are now in its slots."""
        subject = self.flat_net.program.subjects[observable]
        scope = {name: self._unfolder.slot(slot) for name, slot in subject.slots.items()}
        rates: list[Term] = []
        impulses: dict[str, Term] = {}
        for part in subject.parts:
            with blaming(Origin("", part.at)):
                if part.transition is None:
                    rates.append(self._amount(subject, part.amount, scope))
                    continue
                for member, amount in self._impulses(subject, part, scope):
                    impulses[member] = apply("add", impulses.get(member, 0.0), amount)
        return Earnings(apply("add", *rates), impulses)

    def _impulses(self, subject: Subject, part: s.Earning, scope: Scope) -> Iterator[tuple[str, Term]]:
        assert part.transition is not None
        named = tuple(self.flat_net.constants[slot] for slot in subject.member)
        for member in self._unfolder.live_members[part.transition]:
            if member[: len(named)] == named:
                inside = {**scope, **dict(zip(part.formals, member, strict=False))}
                yield label(part.transition, member), self._unfolder.number(part.amount, inside)

    def _amount(self, subject: Subject, node: s.Expression, scope: Scope) -> Term:
        """The term of an expression. In a sum of places, the name of a family stands for all its members."""
        unfolder = self._unfolder
        if subject.counts_tokens:
            symbol = unfolder.declared(node, scope)
            if symbol and symbol.index_names:
                members = unfolder.bound.members(symbol)
                return apply("add", *(Ref("place", label(symbol.name, each[:-1])) for each in members))
            if isinstance(node, s.Operation):
                return apply("add", *(self._amount(subject, each, scope) for each in node.operands))
            if isinstance(node, s.Fold):
                scopes = unfolder.each(node.family, scope)
                return apply("add", *(self._amount(subject, node.body, inside) for inside in scopes))
        return unfolder.number(node, scope)


class Valued(Unfolder):
    """Takes constants from the flat net, and unfolds each `let` once for each set of arguments."""

    def __init__(self, bound: Bound) -> None:
        super().__init__(bound, ())
        self._flat_net = bound.flat_net
        self._definitions: dict[Hashable, tuple[Unfolded, object]] = {}  # each with the arguments, to keep their ids
        questions = enumerate(self._flat_net.program.questions)
        self._inner = {each.at: number for number, each in questions if isinstance(each, InnerMeasure)}

    def settled(self, term: Term) -> Term:
        return term  # it holds no parameters

    def time(self, node: s.Node) -> Unfolded:
        return Ref("time", "time")

    def constant(self, symbol: Symbol) -> Unfolded:
        return self.slot(self._flat_net.program.named_constants[symbol])

    def slot(self, number: int) -> Unfolded:
        value: Unfolded = self._flat_net.constants[number]
        return value

    def definition(self, node: s.Name, symbol: Symbol, scope: Scope) -> Unfolded:
        if symbol.is_constant:
            return self.constant(symbol)
        if symbol not in self._definitions:
            self._definitions[symbol] = super().definition(node, symbol, scope), None
        return self._definitions[symbol][0]

    def let_call(self, node: s.Call, symbol: Symbol, scope: Scope) -> Unfolded:
        assert isinstance(symbol.node, s.Let)
        given = [self.term(argument, scope) for argument in node.arguments]
        key = symbol, *(repr(each) if is_known(each) else id(each) for each in given)
        if key not in self._definitions:
            inside = dict(zip(symbol.node.formals or (), given, strict=True))
            self._definitions[key] = self.term(symbol.node.body, inside), given
        return self._definitions[key][0]

    def comparison(self, node: s.Operation, scope: Scope) -> Unfolded:
        """A cap that is set to `inf` is no condition at all, since a count is always finite."""
        term = super().comparison(node, scope)
        if isinstance(term, Apply) and term.name in _COMPARISONS and math.inf in term.operands:
            return apply(term.name, *(0.0 if _is_count(each) else each for each in term.operands))
        return term

    def member_of_measures(self, node: s.Subscript, family: Symbol, scope: Scope) -> Unfolded:
        return _opaque(family.name, [self.term(index, scope) for index in node.indices])

    def inner_measure(self, node: s.Inner, scope: Scope) -> Unfolded:
        parts = [*(keyword.value for keyword in node.keywords), *node.indices]
        given = [self.term(part, scope) for part in parts]
        if all(map(is_known, given)) and node.at in self._inner:
            return self._flat_net.ask(self._inner[node.at], *given)
        return _opaque(repr((node.net, node.measure, [keyword.name for keyword in node.keywords])), given)

    def query(self, node: s.Call, scope: Scope) -> Unfolded:
        """Its value depends on the marking only through the indices and arguments around it that it mentions."""
        mentioned = {name for _, name, _ in self.net.free_names(node)}
        arguments = [scope[name] for name in sorted(mentioned & scope.keys())]
        if self.net.marking_read(node, scope):
            raise Inexpressible(f"a `{node.name}` whose time depends on the marking")
        return _opaque(repr((node, sorted(mentioned & scope.keys()))), arguments)


def _is_count(term: Term) -> bool:
    return is_place(term) or (isinstance(term, Apply) and term.name == "add" and all(map(is_place, term.operands)))


def _opaque(name: str, arguments: list[Unfolded]) -> Term:
    """A function of which it is only known that equal arguments give equal values."""
    operands = (_opaque("list", list(each)) if isinstance(each, tuple) else each for each in arguments)
    return Apply(OPAQUE, (Ref("unknown", name), *operands))
