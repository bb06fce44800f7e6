"""Expressions of the language to terms: `let`s are put in place, folds unrolled, and members of families named."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from srn.analysis.solve.balls import centre
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term, apply, is_known, labels, substitute
from srn.errors import LimitError
from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import Symbol, transition_of
from srn.statespace.codegen.operations import Fault, Loops, item, items
from srn.statespace.codegen.places import label

MAX_TERMS = 2_000_000
_FOLDS = {"sum": "add", "product": "mul", "min": "min", "max": "max", "any": "or", "every": "and"}

Scope = Mapping[str, Any]  # of terms, and tuples of them


class Unfolder:
    """A real parameter keeps its name unless it is `frozen`. `needed` gathers those whose value was needed."""

    def __init__(self, evaluation: Evaluation, settings: Collection[str], frozen: Collection[str]) -> None:
        self.evaluation, self.net, self._settings, self._frozen = evaluation, evaluation.net, settings, frozen
        self.parameters: dict[str, float] = {}
        self.needed: set[str] = set()
        self.members: dict[str, list[tuple[float, ...]]] = {}  # of each transition, those that could fire
        self._terms = 0

    def term(self, node: s.Expression, scope: Scope) -> Any:
        """A term, or a tuple for a list."""
        self._terms += 1
        if self._terms > MAX_TERMS:
            raise LimitError(f"with its families written out, the net has over {MAX_TERMS:,} terms. Make it smaller.")
        try:
            return getattr(self, f"_{type(node).__name__.lower()}")(node, scope)
        except Fault as fault:
            raise node.at.error(str(fault).replace("{}", "this")) from None

    def number(self, node: s.Expression, scope: Scope) -> Term:
        if isinstance(term := self.term(node, scope), tuple):
            raise node.at.error("a list stands where a number belongs. Pick an item.")
        return term  # type: ignore[no-any-return]

    def settled(self, term: Term) -> Term:
        """The value, if it is the same in every marking."""
        if is_known(term) or any(labels("place", term)):
            return term
        self.needed.update(labels("param", term))
        return substitute(term, self.parameters)

    def value(self, node: s.Expression, scope: Scope, what: str) -> float:
        return self._value(self.number(node, scope), what)

    def _value(self, term: Term, what: str) -> float:
        if not isinstance(value := self.settled(term), float | bool):
            raise Inexpressible(f"{what} that depends on the marking")
        return 1.0 * value

    def each(self, family: Sequence[s.Index], scope: Scope) -> Iterator[Scope]:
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
            raise index.at.error(str(fault).replace("{}", "this range")) from None
        for value in values:
            self._terms += 1
            yield from self.each(family[1:], {**scope, index.name: value})

    def indices(self, family: Sequence[s.Index], scope: Scope) -> tuple[float, ...]:
        return tuple(self.value(s.Name(index.at, index.name), scope, "an index") for index in family)

    def place(self, node: s.Node, name: str, indices: Sequence[s.Expression], scope: Scope) -> Ref:
        member = label(name, [self.value(index, scope, f"an index of `{name}`") for index in indices])
        if member not in self.evaluation.places.positions:
            raise node.at.error(f"there is no place `{member}`. Guard it by a condition on the indices alone.")
        return Ref("place", member)

    def _literal(self, node: s.Literal, _: Scope) -> Any:
        return node.value

    def _listof(self, node: s.ListOf, scope: Scope) -> Any:
        return tuple(self.term(each, scope) for each in node.items)

    def _foreign(self, _node: s.Foreign, _: Scope) -> Any:
        raise Inexpressible("a function that is no expression")

    def _inner(self, node: s.Inner, _: Scope) -> Any:
        raise Inexpressible(f"the inner net `{node.net}`")

    def _name(self, node: s.Name, scope: Scope) -> Any:
        if node.name in scope or not (symbol := self.net.lookup(node.name)):
            return scope.get(node.name, math.inf)
        declared = symbol.node
        if isinstance(declared, s.Place):
            return Ref("place", node.name)
        if isinstance(declared, s.Let | s.Measure):
            return self.term(declared.body, {})
        if isinstance(declared, s.Fixpoint) and node.name not in self._settings:
            raise Inexpressible(f"the fixpoint `{node.name}`, unless it is held with --set {node.name}=…")
        return self._parameter(symbol)

    def _parameter(self, symbol: Symbol) -> Any:
        default = getattr(symbol.node, "default", None)
        if default and symbol.uses and symbol.name not in self._settings:
            return self.term(default, {})
        value = centre(self.evaluation.value(symbol))
        if type(value) is not float or not 0 < abs(value) < math.inf or symbol.name in self._frozen:
            return value
        self.parameters[symbol.name] = value
        return Ref("param", symbol.name)

    def _subscript(self, node: s.Subscript, scope: Scope) -> Any:
        name = node.base.name if isinstance(node.base, s.Name) and node.base.name not in scope else ""
        declared = symbol.node if (symbol := self.net.lookup(name)) else None
        if isinstance(declared, s.Place):
            return self.place(node, name, node.indices, scope)
        if isinstance(declared, s.Measure):
            pairs = zip(declared.family, node.indices, strict=True)
            return self.term(declared.body, {index.name: self.term(given, scope) for index, given in pairs})
        result = self.term(node.base, scope)
        for index in node.indices:
            result = _pick(items(result), self.settled(self.number(index, scope)))
        return result

    def _cases(self, node: s.Cases, scope: Scope) -> Any:
        cases, last = [], node.values[-1]
        for condition, value in zip(node.conditions, node.values, strict=False):
            holds = self.settled(self.number(condition, scope))
            if holds == 1:
                last = value
                break
            if holds != 0:
                cases.append((holds, self.term(value, scope)))
        result = self.term(last, scope)
        for holds, term in reversed(cases):
            result = _choose(holds, term, result)
        return result

    def _operation(self, node: s.Operation, scope: Scope) -> Term:
        names = [operator.name for operator in node.operators]
        if node.kind == "logic":
            return self._row(names[0], ((operand, scope) for operand in node.operands))
        terms = [self.number(operand, scope) for operand in node.operands]
        if node.kind == "comparison":
            return apply("and", *map(apply, names, terms, terms[1:]))
        if node.kind == "unary" or set(names) in ({"add"}, {"mul"}):
            return apply(names[0], *terms)
        result = terms[0]
        for name, term in zip(names, terms[1:], strict=True):
            result = apply(name, result, term)
        return result

    def _row(self, name: str, parts: Iterator[tuple[s.Expression, Scope]]) -> Term:
        """`and` and `or` stop at a part that decides them, as the rest may have no value."""
        terms, is_logic = [], name in ("and", "or")
        for node, scope in parts:
            terms.append(self.settled(self.number(node, scope)) if is_logic else self.number(node, scope))
            if is_logic and terms[-1] == (name == "or"):
                break
        return apply(name, *terms)

    def _fold(self, node: s.Fold, scope: Scope) -> Term:
        return self._row(_FOLDS[node.name], ((node.body, inside) for inside in self.each(node.family, scope)))

    def _call(self, node: s.Call, scope: Scope) -> Any:
        if self.net.is_query(node):
            return self._query(node, scope)
        given = [self.term(argument, scope) for argument in node.arguments]
        if (symbol := self.net.lookup(node.name)) and isinstance(symbol.node, s.Let):
            return self.term(symbol.node.body, dict(zip(symbol.node.formals or (), given, strict=True)))
        if node.name == "len":
            return float(len(items(given[0])))
        terms = items(given[0]) if node.name in _FOLDS and len(given) == 1 else given
        if any(isinstance(term, tuple) for term in terms):
            raise node.at.error("a list stands where a number belongs. Pick an item.")
        if node.name in ("factorial", "choose", "binomial", "hypergeometric"):
            terms = [self._value(term, f"a `{node.name}`") for term in terms]
        return apply(_FOLDS.get(node.name, node.name), *terms)

    def _query(self, node: s.Call, scope: Scope) -> Term:
        """Its name ends with that of its keyword, as `prob at`. Its operands are the subject and that keyword."""
        observes = builtins.QUERIES[node.name].observes
        subjects = [self._subject(observes, argument, scope) for argument in node.arguments]
        given = [
            self.number(key.value, scope) if key.name == "before" else self.value(key.value, scope, "a time")
            for key in node.keywords
        ]
        pairs = [(key.name, term) for key, term in zip(node.keywords, given, strict=True) if term != math.inf]
        name = " ".join(["mean" if observes == "transition" else node.name, *(word for word, _ in pairs)])
        return Apply(name, (*subjects, *(term for _, term in pairs)))

    def _subject(self, observes: str | None, node: s.Expression, scope: Scope) -> Term:
        """In a reward, a transition stands for its firings per unit of time."""
        if observes == "transition":
            name, indices = transition_of(node)
            picked = tuple(self.value(index, scope, "an index") for index in indices)
            members = [member for member in self.members[name or ""] if member == picked or not indices]
            return apply("add", *(Ref("transition", label(name or "", member)) for member in members))
        symbol = self.net.lookup(node.name) if isinstance(node, s.Name) and node.name not in scope else None
        if symbol and isinstance(symbol.node, s.Reward):
            return apply("add", *(term for part in symbol.node.parts for term in self._earnings(part)))
        return self.number(node, scope)

    def _earnings(self, part: s.Earning) -> Iterator[Term]:
        if part.transition is None:
            yield self.number(part.amount, {})
            return
        for member in self.members[part.transition]:
            amount = self.number(part.amount, dict(zip(part.formals, member, strict=False)))
            yield apply("mul", Ref("transition", label(part.transition, member)), amount)


def _pick(values: tuple[Any, ...], index: Term) -> Any:
    if isinstance(index, float | bool) or not values:
        return item(values, index if isinstance(index, float | bool) else 1.0)
    result = values[-1]
    for number in range(len(values) - 1, 0, -1):
        result = _choose(apply("eq", index, float(number)), values[number - 1], result)
    return result


def _choose(condition: Term, first: Any, second: Any) -> Term:
    if isinstance(first, tuple) or isinstance(second, tuple):
        raise Inexpressible("a list that depends on the marking")
    return apply("if", condition, first, second)
