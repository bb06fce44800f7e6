"""Linear forms with whole factors, and the linear inequalities that follow from a condition."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from srn.statespace.unfold.terms import Apply, Ref, Term

Form = dict[Term, int]  # a sum of multiples of terms, none of them 0
ONE: Term = 1.0  # the term whose multiple is a form's constant

# The net computes in doubles, which hold whole numbers up to 2^53. The margin for sums and products is empirical.
_MAX_FACTOR = 2**44
_NEGATED = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "ne": "eq", "eq": "ne"}


def combined(parts: Iterable[tuple[int, Form]]) -> Form:
    """The sum of these forms, each times its factor."""
    total: Form = {}
    for factor, form in parts:
        for term, times in form.items():
            total[term] = total.get(term, 0) + factor * times
    return {term: times for term, times in total.items() if times}


def linear(term: Term) -> Form:
    """The term as a form. A part that is not linear with whole factors stands in it as it is."""
    if isinstance(term, float | bool):
        if abs(term) < _MAX_FACTOR and term % 1 == 0:
            return combined([(int(term), {ONE: 1})])
        return {Apply("pos", (term,)): 1}
    if not isinstance(term, Apply) or term.name not in ("add", "sub", "neg", "mul"):
        return {term: 1}
    forms = [linear(operand) for operand in term.operands]
    if term.name == "mul":
        varying = [form for form in forms if form.keys() - {ONE}]
        if len(varying) > 1:
            return {term: 1}
        factor = math.prod(form.get(ONE, 0) for form in forms if not form.keys() - {ONE})
        form = combined([(factor, varying[0] if varying else {ONE: 1})])
    else:
        signs = {"add": [1] * len(forms), "sub": [1, -1], "neg": [-1]}[term.name]
        form = combined(zip(signs, forms, strict=True))
    if any(abs(times) >= _MAX_FACTOR for times in form.values()):
        return {term: 1}
    return form


def implied(condition: Term, holds: bool = True) -> Iterator[Form]:
    """Forms that are at most 0 wherever the condition has this truth value. Nothing is drawn from a disjunction."""
    if not isinstance(condition, Apply):
        return
    if condition.name == "not":
        yield from implied(condition.operands[0], not holds)
    elif condition.name == ("and" if holds else "or"):
        for operand in condition.operands:
            yield from implied(operand, holds)
    elif condition.name in _NEGATED:
        relation = condition.name if holds else _NEGATED[condition.name]
        left, right = condition.operands
        if relation in ("lt", "le", "eq"):
            yield from at_most(left, right, strictly=relation == "lt")
        if relation in ("gt", "ge", "eq"):
            yield from at_most(right, left, strictly=relation == "gt")


def at_most(low: Term, high: Term, strictly: bool = False) -> Iterator[Form]:
    """Forms that are at most 0 wherever `low <= high`, or `low < high`.

    Only forms of whole numbers are given. That is what lets `a < b` become `a + 1 <= b`, and `a <= 2.5` become
    `a <= 2`.
    """
    if isinstance(high, Apply) and high.name == "min":
        for operand in high.operands:
            yield from at_most(low, operand, strictly)
        return
    if isinstance(high, float) and math.isfinite(high) and high % 1:
        high, strictly = high // 1, False
    elif isinstance(low, float) and math.isfinite(low) and low % 1:
        low, strictly = low // 1, True
    gap = 1 if strictly else 0
    form = combined([(1, linear(low)), (-1, linear(high)), (gap, {ONE: 1})])
    if all(term == ONE or (isinstance(term, Ref) and term.kind != "unknown") for term in form):
        yield form
