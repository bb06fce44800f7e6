"""Expressions as linear forms, whatever they hold: a part that cannot be written out becomes an unknown."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Any

from srn.analysis.solve.balls import centre
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term
from srn.analysis.unfold.unfolder import Scope, Unfolder
from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.net import Symbol

Form = dict[Term, int]  # a sum of multiples of terms, none of them 0
ONE: Term = 1.0

MAX_STEPS = 600_000
_MAX_SIZE = 400  # of a term; a larger one is an unknown
_MAX_FACTOR = 2**44  # beyond it, sums of doubles may round
_NEGATED = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "ne": "eq", "eq": "ne"}


class Symbolic(Unfolder):
    """Equal expressions in equal scopes give the same unknown, as they have the same value in any one marking.

    It solves nothing: measures, fixpoints and inner nets are unknowns too.
    """

    def __init__(self, evaluation: Evaluation, settings: Collection[str]) -> None:
        super().__init__(evaluation, settings, ())
        self._unknowns: dict[Hashable, Ref] = {}
        self._named: dict[Symbol, Any] = {}

    def spend(self, steps: int) -> None:
        self._terms += steps
        if self._terms > MAX_STEPS:
            raise LimitError("the net is too large to write out.")

    def unknown(self, node: s.Node, scope: Scope, kind: str = "unknown") -> Ref:
        key = id(node.function) if isinstance(node, s.Foreign) else node, *scope.items()
        return self._unknowns.setdefault(key, Ref(kind, str(len(self._unknowns))))

    def term(self, node: s.Expression, scope: Scope) -> Any:
        self.spend(0)
        try:
            term = super().term(node, scope)
        except (Inexpressible, ModelError):  # a fault counts only if a marking leads to it, which exploring shows
            return self.unknown(node, scope)
        return term if isinstance(node, s.Name) or _is_small(term) else self.unknown(node, scope)

    def number(self, node: s.Expression, scope: Scope) -> Term:
        term = self.term(node, scope)
        return self.unknown(node, scope) if isinstance(term, tuple) else term

    def settled(self, term: Term) -> Term:
        return term

    def _name(self, node: s.Name, scope: Scope) -> Any:
        if node.name in scope or not (symbol := self.net.lookup(node.name)):
            return super()._name(node, scope)
        if symbol not in self._named:
            is_plain = symbol.is_constant and (not symbol.needs_solving or symbol.name in self._settings)
            self._named[symbol] = centre(self.evaluation.value(symbol)) if is_plain else super()._name(node, scope)
        return self._named[symbol]

    def _query(self, node: s.Call, scope: Scope) -> Term:
        return self.unknown(node, scope)


def _is_small(term: Any) -> bool:
    parts = [term]
    for part in parts:
        parts += part.operands if isinstance(part, Apply) else ()
        if len(parts) > _MAX_SIZE:
            return False
    return True


def combined(parts: Iterable[tuple[int, Form]]) -> Form:
    total: Form = {}
    for factor, form in parts:
        for term, times in form.items():
            total[term] = total.get(term, 0) + factor * times
    return {term: times for term, times in total.items() if times}


def linear(term: Term) -> Form:
    """A part that is not linear with whole factors stands as it is."""
    if isinstance(term, float | bool):
        if abs(term) < _MAX_FACTOR and term % 1 == 0:
            return combined([(int(term), {ONE: 1})])
        return {Apply("pos", (term,)): 1}
    if isinstance(term, Ref) or term.name not in ("add", "sub", "neg", "mul"):
        return {term: 1}
    forms = [linear(operand) for operand in term.operands]
    if term.name == "mul":
        varying = [form for form in forms if form.keys() - {ONE}]
        factor = math.prod(form.get(ONE, 0) for form in forms if not form.keys() - {ONE})
        if varying[1:]:
            return {term: 1}
        form = combined([(factor, varying[0] if varying else {ONE: 1})])
    else:
        form = combined(zip({"add": [1] * len(forms), "sub": [1, -1], "neg": [-1]}[term.name], forms, strict=True))
    if any(abs(times) >= _MAX_FACTOR for times in form.values()):
        return {term: 1}
    return form


def implied(condition: Term, holds: bool = True) -> Iterator[Form]:
    """Forms that are at most 0 wherever the condition has this truth value."""
    if not isinstance(condition, Apply):
        return
    if condition.name == "not":
        yield from implied(condition.operands[0], not holds)
    elif condition.name == ("and" if holds else "or"):
        for operand in condition.operands:
            yield from implied(operand, holds)
    elif condition.name in _NEGATED:
        name, (left, right) = condition.name if holds else _NEGATED[condition.name], condition.operands
        if name in ("lt", "le", "eq"):
            yield from at_most(left, right, name == "lt")
        if name in ("gt", "ge", "eq"):
            yield from at_most(right, left, name == "gt")


def at_most(low: Term, high: Term, strictly: bool = False) -> Iterator[Form]:
    """What follows from `low <= high`, where both count whole things or one is a number."""
    if isinstance(high, Apply) and high.name == "min":
        for operand in high.operands:
            yield from at_most(low, operand, strictly)
        return
    if isinstance(high, float) and math.isfinite(high) and high % 1:
        high, strictly = high // 1, False
    elif isinstance(low, float) and math.isfinite(low) and low % 1:
        low, strictly = low // 1, True
    form = combined([(1, linear(low)), (-1, linear(high)), (strictly, {ONE: 1})])
    if all(term == ONE or (isinstance(term, Ref) and term.kind != "unknown") for term in form):
        yield form
