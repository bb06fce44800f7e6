"""Turns expressions into terms, by partial evaluation: what is known is computed, and the marking stays symbolic."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NoReturn, Protocol, TypeAlias, cast

from srn.errors import ModelError
from srn.language import builtins, queries
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol, transition_of
from srn.language.walker import Walker
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault, Loops, Value, item, items, whole
from srn.statespace.codegen.places import Places, label
from srn.statespace.unfold.terms import (
    Apply,
    Ask,
    Inexpressible,
    Ref,
    Term,
    apply,
    is_known,
    labels,
    reads_marking,
    substitute,
)
from srn.statespace.unfold.unfolded_net import Budget, fault_at

MAX_TERMS = 2_000_000  # empirical: trades the largest net that can be written against the wait for a refusal
ONLY_OF_NUMBERS = ("factorial", "choose", "binomial", "hypergeometric")  # no writer can spell these

Unfolded: TypeAlias = Term | tuple["Unfolded", ...]  # a list is a tuple
Scope = Mapping[str, Unfolded]
Indices = tuple[float, ...]


class Bound(Protocol):
    """A net with a value for each of its parameters."""

    @property
    def net(self) -> CheckedNet: ...

    @property
    def places(self) -> Places: ...

    @property
    def flat_net(self) -> FlatNet: ...

    def centre(self, symbol: Symbol) -> Value:
        """The value of a constant, without its error."""

    def members(self, family: Symbol | str) -> Mapping[Indices, None]:
        """The indices of each member of a family. Those of a place end with its tokens."""


class Unfolder(Walker[Unfolded]):
    """Unfolds the expressions of one net. Where generated code gives a value in a marking, the term has that value.

    A parameter that is a finite number other than 0 keeps its name, unless it is `frozen`; `parameters` gathers these.
    `needed` gathers those among them whose value was used all the same, as for a range. `settings` names what the
    caller has set. The caller lists the `live_members` of each transition before it unfolds a query.
    """

    def __init__(self, bound: Bound, settings: Collection[str], frozen: Collection[str] = ()) -> None:
        self.bound = bound
        self.net = bound.net
        self.settings = settings
        self._frozen = frozen
        self.parameters: dict[str, float] = {}
        self.needed: set[str] = set()
        self.live_members: dict[str, list[Indices]] = {}
        message = f"with its families written out, the net has over {MAX_TERMS:,} terms. Make it smaller."
        self.budget = Budget(MAX_TERMS, message)

    def term(self, node: s.Expression, scope: Scope) -> Unfolded:
        self.budget.spend(1)
        try:
            return self.walk(node, scope)
        except Fault as fault:
            raise fault_at(node.at, fault) from None

    def number(self, node: s.Expression, scope: Scope) -> Term:
        """As `term`, where a list may not stand."""
        return _no_list(self.term(node, scope), node)

    def settled(self, term: Term) -> Term:
        """The value of the term if that is the same in every marking, or else the term."""
        if is_known(term) or reads_marking(term):
            return term
        self.needed.update(labels("param", term))
        return substitute(term, self.parameters)

    def count(self, node: s.Expression, scope: Scope) -> Term:
        """As `number`, for a count or an index. Where it may miss a whole number by a rounding, it is rounded."""
        term = self.number(node, scope)
        if is_known(term):
            return cast(Term, whole(term))
        if reads_marking(term):
            may_miss = _holds_fraction(term, self.parameters)
        else:
            may_miss = False
            with suppress(Fault):  # a guard may keep it from being evaluated
                may_miss = is_known(value := substitute(term, self.parameters)) and whole(value) != value
        return apply("floor", apply("add", term, 0.5)) if may_miss else term

    def value(self, node: s.Expression, scope: Scope, what: str) -> float:
        """A number that must be known now. `what` names it if it is not."""
        return self._known(self.number(node, scope), what)

    def _known(self, term: Term, what: str) -> float:
        if not is_known(value := self.settled(term)):
            raise Inexpressible(f"{what} that depends on the marking")
        return 1.0 * value

    def each(self, family: Sequence[s.Index], scope: Scope) -> Iterator[Scope]:
        """The scope of each member of a family, in order."""
        if not family:
            yield scope
            return
        index = family[0]
        try:
            if index.last is None:
                values = items(self.term(index.first, scope))
            else:
                values = Loops().span(*(self.value(end, scope, "a range") for end in (index.first, index.last)))
        except Fault as fault:
            raise fault_at(index.at, fault, "this range") from None
        for value in values:
            self.budget.spend(1)
            yield from self.each(family[1:], {**scope, index.name: value})

    def every(self, family: Sequence[s.Index], scope: Scope, body: s.Expression | None = None) -> Iterator[Scope]:
        """As `each`, for a caller that takes them all. If the rest cannot fit the budget, the first is the last.

        The turns of a `body` that is itself a fold are counted too.
        """
        members, left = self.each(family, scope), self.budget.left
        yield from islice(members, 1)
        while isinstance(body, s.Fold) and builtins.FOLDS[body.name].operation not in ("and", "or"):
            family, body = (*family, *body.family), body.body
        if len(family) > 1:
            now, self.budget.left = self.budget.left, left
            with suppress(Fault, Inexpressible, ModelError):  # the unfolding itself will meet it
                turns = self._turns(family, scope, left)
                self.budget.left = left
                self.budget.spend(turns)
            self.budget.left = now
        yield from members

    def _turns(self, family: Sequence[s.Index], scope: Scope, enough: int) -> int:
        """At most those that `each` makes. An index that no later range reads makes one turn for all."""
        if not family or (index := family[0]).last is None:
            return 0
        first, last = (whole(self.value(end, scope, "a range")) for end in (index.first, index.last))
        values, turns = Loops().span(first, last), max(0, int(last - first) + 1)
        ends = [end for each in family[1:] for end in (each.first, each.last) if end]
        if all(name != index.name for end in ends for _, name, _ in self.net.free_names(end)):
            return turns and turns * (1 + self._turns(family[1:], {**scope, index.name: first}, enough))
        for value in values:
            if turns > enough:
                break
            turns += self._turns(family[1:], {**scope, index.name: value}, enough - turns)
        return turns

    def indices(self, family: Sequence[s.Index], scope: Scope) -> Indices:
        """The indices of the member that has this scope."""
        return tuple(self.value(s.Name(index.at, index.name), scope, "an index") for index in family)

    def place(self, node: s.Node, name: str, indices: Sequence[s.Expression], scope: Scope) -> tuple[Ref, Indices]:
        """The place that a subscript or an arc names, and the values of its indices."""
        values = tuple(self.value(index, scope, f"an index of `{name}`") for index in indices)
        if label(name, values) not in self.bound.places.positions:
            values = tuple(map(whole, values))
        member = label(name, values)
        if member not in self.bound.places.positions:
            raise node.at.error(f"there is no place `{member}`. Guard it by a condition on the indices alone.")
        return Ref("place", member), values

    # The forms of an expression, as `Walker` tells them apart.

    def literal(self, value: float | bool) -> Unfolded:
        return value

    def time(self, node: s.Node) -> Unfolded:
        raise Inexpressible("a rate that reads `time`")

    def tokens(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression], scope: Scope) -> Unfolded:
        if not indices:
            return Ref("place", place.name)
        return self.place(node, place.name, indices, scope)[0]

    def definition(self, node: s.Name, symbol: Symbol, scope: Scope) -> Unfolded:
        is_set = symbol.name in self.settings
        match symbol.node:
            case s.Let(body=body) | s.Measure(body=body):
                return self.term(body, {})
            case s.Fixpoint() if not is_set:
                raise Inexpressible(f"the fixpoint `{node.name}`, unless it is held with --set {node.name}=…")
            case s.Param(default=default) if default and symbol.uses and not is_set:
                return self.term(default, {})  # so that it follows the parameters from which it is computed
        value: Unfolded = self.bound.centre(symbol)
        if type(value) is not float or not 0 < abs(value) < math.inf or symbol.name in self._frozen:
            return value
        self.parameters[symbol.name] = value
        return Ref("param", symbol.name)

    def let_call(self, node: s.Call, symbol: Symbol, scope: Scope) -> Unfolded:
        assert isinstance(symbol.node, s.Let)
        given = [self.term(argument, scope) for argument in node.arguments]
        return self.term(symbol.node.body, dict(zip(symbol.node.formals or (), given, strict=True)))

    def member_of_measures(self, node: s.Subscript, family: Symbol, scope: Scope) -> Unfolded:
        assert isinstance(family.node, s.Measure)
        given = [self.term(index, scope) for index in node.indices]
        return self.term(family.node.body, dict(zip(family.index_names, given, strict=True)))

    def inner_measure(self, node: s.Inner, scope: Scope) -> Unfolded:
        raise Inexpressible(f"the inner net `{node.net}`")

    def query(self, node: s.Call, scope: Scope) -> Unfolded:
        return Ask(node.name, queries.lower(node, _QueryParts(self, scope)))

    def function(self, node: s.Call, scope: Scope) -> Unfolded:
        given = [self.term(argument, scope) for argument in node.arguments]
        if node.name == "len":
            return float(len(items(given[0])))
        terms = [_no_list(term, node) for term in given]
        if node.name in ONLY_OF_NUMBERS:
            terms = [self._known(term, f"a `{node.name}`") for term in terms]
        return apply(node.name, *terms)

    def foreign(self, node: s.Foreign, scope: Scope) -> Unfolded:
        raise Inexpressible("a function that is no expression")

    def list_of(self, node: s.ListOf, scope: Scope) -> Unfolded:
        return tuple(self.term(each, scope) for each in node.items)

    def item(self, node: s.Subscript, scope: Scope) -> Unfolded:
        result = self.term(node.base, scope)
        for index in node.indices:
            result = _pick(items(result), self.settled(self.count(index, scope)))
        return result

    def fold(self, node: s.Fold, scope: Scope) -> Unfolded:
        operation = builtins.FOLDS[node.name].operation
        if not node.family[0].name:  # in `any(xs)` the whole list has a value, so no parameter need decide anything
            return apply(operation, *(_no_list(term, node) for term in items(self.term(node.family[0].first, scope))))
        if operation in ("and", "or"):
            return self._until_decided(operation, (self.number(node.body, at) for at in self.each(node.family, scope)))
        return apply(operation, *(self.number(node.body, at) for at in self.every(node.family, scope, node.body)))

    def cases(self, node: s.Cases, scope: Scope) -> Unfolded:
        """A case that is known not to be taken is not unfolded, as it may have no value."""
        undecided = []
        otherwise = node.values[-1]
        for condition, value in zip(node.conditions, node.values, strict=False):
            holds = self.settled(self.number(condition, scope))
            if holds == 1:
                otherwise = value
                break
            if holds != 0:
                undecided.append((holds, self.term(value, scope)))
        result = self.term(otherwise, scope)
        for holds, term in reversed(undecided):
            result = _choose(holds, term, result)
        return result

    def logic(self, node: s.Operation, scope: Scope) -> Unfolded:
        return self._until_decided(node.operators[0].name, (self.number(each, scope) for each in node.operands))

    def _until_decided(self, operation: str, operands: Iterable[Term]) -> Term:
        """Take no more operands once one decides the `and` or the `or`, as the rest may have no value."""
        deciding = operation == "or"
        taken = []
        for operand in operands:
            taken.append(self.settled(operand))
            if taken[-1] == deciding:
                break
        return apply(operation, *taken)

    def comparison(self, node: s.Operation, scope: Scope) -> Unfolded:
        terms = [self.number(operand, scope) for operand in node.operands]
        return apply("and", *map(apply, (operator.name for operator in node.operators), terms, terms[1:]))

    def arithmetic(self, node: s.Operation, scope: Scope) -> Unfolded:
        names = [operator.name for operator in node.operators]
        result, *rest = (self.number(operand, scope) for operand in node.operands)
        if not rest or set(names) in ({"add"}, {"mul"}):
            return apply(names[0], result, *rest)
        for name, term in zip(names, rest, strict=True):
            result = apply(name, result, term)
        return result


class _QueryParts:
    """Unfolds the parts of one query, as `queries.lower` asks for them.

    An impulse reward becomes the rate reward with the same mean: its amount times the transition's firings.
    """

    def __init__(self, unfolder: Unfolder, scope: Scope) -> None:
        self._unfolder = unfolder
        self._scope = scope
        self.net, self.bound = unfolder.net, scope

    def inside(self, formals: Sequence[str], arguments: Sequence[s.Expression]) -> _QueryParts:
        terms = [self._unfolder.term(argument, self._scope) for argument in arguments]
        return _QueryParts(self._unfolder, dict(zip(formals, terms, strict=True)))

    def number(self, node: s.Expression) -> NoReturn:
        raise Inexpressible("the distribution of a random quantity")

    def places(self, node: s.Expression) -> NoReturn:
        raise Inexpressible("`sojourn`")

    def time(self, node: s.Expression | None) -> float:
        return math.inf if node is None else self._unfolder.value(node, self._scope, "a time")

    def condition(self, node: s.Expression) -> Term:
        return self._unfolder.number(node, self._scope)

    def reward(self, node: s.Expression) -> Term:
        if isinstance(node, s.Earnings):
            return apply("add", *(term for part in node.parts for term in self._earnings(part, self._scope)))
        symbol = self._unfolder.declared(node, self._scope)
        if symbol and isinstance(symbol.node, s.Reward):
            return apply("add", *(term for part in symbol.node.parts for term in self._earnings(part, {})))
        return self._unfolder.number(node, self._scope)

    def firings(self, node: s.Expression) -> Term:
        name, indices = transition_of(node)
        assert name is not None
        picked = tuple(self._unfolder.value(index, self._scope, "an index") for index in indices)
        if picked not in self._unfolder.live_members[name]:
            picked = tuple(map(whole, picked))
        members = [member for member in self._unfolder.live_members[name] if member == picked or not indices]
        return apply("add", *(Ref("transition", label(name, member)) for member in members))

    def _earnings(self, part: s.Earning, scope: Scope) -> Iterator[Term]:
        if part.transition is None:
            yield self._unfolder.number(part.amount, scope)
            return
        for member in self._unfolder.live_members[part.transition]:
            amount = self._unfolder.number(part.amount, {**scope, **dict(zip(part.formals, member, strict=False))})
            yield apply("mul", Ref("transition", label(part.transition, member)), amount)


def _holds_fraction(term: Term, parameters: Mapping[str, float]) -> bool:
    """Whether its value rests on a constant that is no whole number, or on a quotient, with no rounding after it."""
    if isinstance(term, Apply):
        if term.name in ("floor", "ceil", "lt", "le", "gt", "ge", "eq", "ne"):
            return False
        return term.name == "div" or any(_holds_fraction(each, parameters) for each in term.operands)
    value = parameters.get(term.label, 0.0) if isinstance(term, Ref) and term.kind == "param" else term
    return is_known(value) and value % 1 > 0


def _no_list(term: Unfolded, node: s.Node) -> Term:
    if isinstance(term, tuple):
        raise node.at.error("a list stands where a number belongs. Pick an item.")
    return term


def _pick(values: tuple[Unfolded, ...], index: Term) -> Unfolded:
    """An item of a list. If the marking gives the index, that is a row of cases, of which the last takes the rest."""
    if is_known(index) or not values:
        picked: Unfolded = item(values, index if is_known(index) else 1.0)  # which faults on an empty list
        return picked
    result = values[-1]
    for number in range(len(values) - 1, 0, -1):
        result = _choose(apply("eq", index, float(number)), values[number - 1], result)
    return result


def _choose(condition: Term, first: Unfolded, second: Unfolded) -> Term:
    if isinstance(first, tuple) or isinstance(second, tuple):
        raise Inexpressible("a list that depends on the marking")
    return apply("if", condition, first, second)
