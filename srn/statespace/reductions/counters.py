"""Finds the counters of a net: places that only gain tokens, and that nothing in it reads.

No firing depends on a counter, so markings that differ only in counters have the same future, and one stands for all.
A counter holds its initial tokens plus what the firings have added, which is a total of impulse rewards.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache

from srn.statespace.reductions.pieces import expressions_of
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.ranges import Box, Range
from srn.statespace.unfold.terms import Apply, Term, apply, is_known, is_place, labels

_RISING = ("floor", "ceil", "sqrt", "log", "log10", "log2", "exp", "abs", "max")  # infinite with any operand
_BEYOND = Range(2.0**53, math.inf)  # more tokens than a place can hold


def counters_of(terms: BoundTerms) -> frozenset[str]:
    net = terms.net
    read = [*terms.assertions, *(halt.condition for halt in net.halts)]
    for each in net.transitions:
        read += [*expressions_of(each._replace(outputs=())), *(arc.multiplicity for arc in each.outputs)]
    filled = {arc.place.label for each in net.transitions for arc in each.outputs if arc.place}
    return frozenset(filled.difference(labels("place", *read)))


def gains(terms: BoundTerms, weights: Mapping[str, float]) -> Earnings:
    """The reward that earns what each firing adds to a weighted sum of counters."""
    impulses: dict[str, Term] = {}
    for each in terms.net.transitions:
        added = [(weights.get(arc.place.label), arc.multiplicity) for arc in each.outputs if arc.place]
        if parts := [apply("mul", weight, tokens) for weight, tokens in added if weight]:
            impulses[each.member.label] = apply("add", *parts)
    return Earnings(0.0, impulses)


def slopes(term: Term, counters: Collection[str]) -> dict[str, float] | None:
    """The constant factor of each counter, if the term is their weighted sum plus something that reads none."""
    found: dict[str, float] = {}
    pending = [(term, 1.0)]
    while pending:
        part, factor = pending.pop()
        if not any(place in counters for place in labels("place", part)):
            continue
        if is_place(part):
            found[part.label] = found.get(part.label, 0.0) + factor
            continue
        match part:
            case Apply("add", operands):
                pending += [(each, factor) for each in operands]
            case Apply("sub", (left, right)):
                pending += [(left, factor), (right, -factor)]
            case Apply("neg", (operand,)):
                pending.append((operand, -factor))
            case Apply("div", (operand, divisor)) if is_known(divisor) and divisor:
                pending.append((operand, factor / divisor))
            case Apply("mul", operands) if len(unknown := [each for each in operands if not is_known(each)]) == 1:
                pending.append((unknown[0], factor * math.prod(filter(is_known, operands))))
            case _:
                return None
    return found if all(map(math.isfinite, found.values())) else None


def at_the_start(term: Term, terms: BoundTerms, counters: Collection[str]) -> Term:
    """The term with these counters at their initial tokens."""
    tokens = {place.member.label: place.tokens for place in terms.net.places if place.member.label in counters}
    return _replaced(term, lambda part: tokens.get(part.label) if is_place(part) else None)


def in_the_end(term: Term, counters: Collection[str]) -> Term:
    """The term once these counters have passed every bound: each part that then has one value is that value."""
    box = Box(dict.fromkeys(counters, _BEYOND))

    def settled(part: Term) -> Term | None:
        low, high = box.range_of(part)
        return low if low == high and math.isfinite(low) else None

    return _replaced(term, settled)


def _replaced(term: Term, replacement: Callable[[Term], Term | None]) -> Term:
    done: dict[int, Term] = {}

    def visit(part: Term) -> Term:
        if id(part) not in done:
            new = None if is_known(part) else replacement(part)
            if new is None and isinstance(part, Apply):
                new = apply(part.name, *map(visit, part.operands))
            done[id(part)] = part if new is None else new
        return done[id(part)]

    return visit(term)


def grows_with(term: Term, counters: Collection[str]) -> bool:
    """Whether the term has a lower bound, and goes to infinity with these counters whatever the other places hold."""
    box, parts = Box({}), {id(term): term}

    def grows(part: Term) -> bool:
        parts[id(part)] = part
        return by_identity(id(part))

    @cache
    def by_identity(key: int) -> bool:
        if is_place(part := parts[key]):
            return part.label in counters
        match part:
            case Apply("add" | "mul" as name, operands):
                least = 0.0 if name == "mul" else -math.inf
                return any(map(grows, operands)) and all(grows(x) or box.range_of(x).low > least for x in operands)
            case Apply("sub", (left, right)):
                return grows(left) and box.range_of(right).high < math.inf
            case Apply("div", (left, right)):
                return grows(left) and box.range_of(right).low > 0 and box.range_of(right).high < math.inf
            case Apply("pow", (base, exponent)):
                return grows(base) and box.range_of(exponent).low > 0
            case Apply("min", operands):
                return all(map(grows, operands))
            case Apply(name, operands):
                return name in _RISING and any(map(grows, operands))
        return False

    return box.range_of(term).low > -math.inf and grows(term)
