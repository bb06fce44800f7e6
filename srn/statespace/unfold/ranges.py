"""Interval arithmetic on terms: the range of an expression over a box of markings.

Rounding is monotone, so ends that are computed in doubles enclose what the net computes for any counts between them. A
marking in which the expression has no value is ignored, as the net cannot go on from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from srn.statespace.codegen.operations import OPERATIONS, Fault
from srn.statespace.unfold.terms import Apply, Ref, Term, is_known, is_place


class Range(NamedTuple):
    """Every number from `low` to `high`, either of which may be infinite. A truth value is 0 or 1."""

    low: float
    high: float

    @property
    def size(self) -> float:
        """The largest absolute value."""
        return max(-self.low, self.high)


ANY_NUMBER, ANY_COUNT, EITHER = Range(-math.inf, math.inf), Range(0.0, math.inf), Range(0.0, 1.0)


class Box:
    """The markings in which each place lies in its range, or if it has none, in `others`; and some `times`."""

    def __init__(self, places: Mapping[str, Range], others: Range = ANY_COUNT, times: Range = ANY_COUNT) -> None:
        self._places, self._others, self._times = places, others, times
        self._known: dict[int, tuple[Range, Term]] = {}  # by id, each with the term, which keeps that id in use

    def range_of(self, term: Term) -> Range:
        if is_known(term):
            return Range(1.0 * term, 1.0 * term)
        if is_place(term):
            return self._places.get(term.label, self._others)
        if not isinstance(term, Apply):
            return self._times if isinstance(term, Ref) and term.kind == "time" else ANY_NUMBER
        if id(term) not in self._known:
            operands = [self.range_of(each) for each in term.operands]
            if term.name == "div" and operands[1].low == 0 and operands[1].high >= 1 and _is_count(term.operands[1]):
                operands[1] = Range(1.0, operands[1].high)  # a division by 0 has no value
            self._known[id(term)] = applied(term.name, operands), term
        return self._known[id(term)][0]


def _is_count(term: Term) -> bool:
    """Whether it is a place, or a sum of places."""
    pending, seen = [term], set()
    while pending:
        each = pending.pop()
        if isinstance(each, Apply) and each.name == "add":
            pending += () if id(each) in seen else each.operands
            seen.add(id(each))
        elif not is_place(each):
            return False
    return True


def applied(name: str, operands: Sequence[Range]) -> Range:
    """The range of an operation of the terms, for operands in these ranges."""
    if name == "if":
        taken = [each for each, truth in zip(operands[1:], (1.0, 0.0), strict=True) if _holds(operands[0], truth)]
        return Range(min(each.low for each in taken), max(each.high for each in taken)) if taken else ANY_NUMBER
    if name in _OF_TWO:
        return reduce(_OF_TWO[name], operands)
    if name in _OF_ONE:
        return _OF_ONE[name](operands[0])
    return ANY_NUMBER


def _holds(numbers: Range, number: float) -> bool:
    return numbers.low <= number <= numbers.high


def _sum(a: Range, b: Range) -> Range:
    low, high = a.low + b.low, a.high + b.high
    return Range(low if low == low else -math.inf, high if high == high else math.inf)


def _negated(a: Range) -> Range:
    return Range(-a.high, -a.low)


def _product(a: Range, b: Range) -> Range:
    """An infinite end is never attained, so 0 times it is 0."""
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return Range(min(corners), max(corners))


def _quotient(a: Range, b: Range) -> Range:
    if b.low < 0 < b.high or b.low == b.high == 0:
        return ANY_NUMBER
    if b.high <= 0:
        return _quotient(_negated(a), _negated(b))
    corners = []
    for x in a:
        for y in b:
            is_unlimited = x != 0 and (y == 0 or math.isinf(x))
            corners.append(math.copysign(math.inf, x) if is_unlimited else x / y if x else 0.0)
    return Range(min(corners), max(corners))


def _power(base: Range, exponent: Range) -> Range:
    """For a base of 0 or more it is monotone in each operand. A negative base is handled for a fixed whole exponent."""
    if base.low < 0:
        if exponent.low != exponent.high or exponent.low < 0 or exponent.low % 1:
            return ANY_NUMBER
        if exponent.low % 2 == 0:
            return _power(_absolute(base), exponent)
    corners = [_raised(x, y) for x in base for y in exponent]
    return Range(min(corners), max(corners))


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):  # which is also how 0 to a negative power ends
        return math.copysign(math.inf, base or 1.0)


def _absolute(a: Range) -> Range:
    return Range(max(a.low, -a.high, 0.0), a.size)


def _less(a: Range, b: Range) -> Range:
    return Range(1.0 * (a.high < b.low), 1.0 * (a.low < b.high))


def _equal(a: Range, b: Range) -> Range:
    return Range(1.0 * (a.low == a.high == b.low == b.high), 1.0 * (a.low <= b.high and b.low <= a.high))


def _opposite(truth: Range) -> Range:
    return Range(1 - min(truth.high, 1.0), 1 - max(truth.low, 0.0))


def _least(a: Range, b: Range) -> Range:
    return Range(min(a.low, b.low), min(a.high, b.high))


def _greatest(a: Range, b: Range) -> Range:
    return Range(max(a.low, b.low), max(a.high, b.high))


def _rising(name: str, widest: Range) -> Callable[[Range], Range]:
    """A function that never falls. An end at which it has no value gives the end of its `widest` range."""

    def at(x: float, otherwise: float) -> float:
        try:
            return float(OPERATIONS[name](x))
        except Fault:
            return otherwise

    return lambda a: Range(at(a.low, widest.low), at(a.high, widest.high))


def _wave(function: Callable[[float], float], crest: float) -> Callable[[Range], Range]:
    """A sine or a cosine, which is 1 at this share of each turn and -1 half a turn later, and monotone in between."""

    def passes(a: Range, share: float) -> bool:
        rounding = 4 * math.ulp(a.size + 1)
        return math.ceil(a.low / math.tau - share - rounding) <= a.high / math.tau - share + rounding

    def of(a: Range) -> Range:
        if not a.high - a.low < math.tau:
            return Range(-1.0, 1.0)
        low, high = sorted(map(function, a))
        if a.low == a.high:
            return Range(low, high)
        return Range(-1.0 if passes(a, crest + 0.5) else low, 1.0 if passes(a, crest) else high)

    return of


_OF_TWO: dict[str, Callable[[Range, Range], Range]] = {
    "add": _sum,
    "sub": lambda a, b: _sum(a, _negated(b)),
    "mul": _product,
    "div": _quotient,
    "mod": lambda _, b: Range(min(b.low, 0.0), max(b.high, 0.0)),  # a remainder has the sign of the divisor
    "pow": _power,
    "min": _least,
    "max": _greatest,
    "and": _least,
    "or": _greatest,
    "lt": _less,
    "gt": lambda a, b: _less(b, a),
    "le": lambda a, b: _opposite(_less(b, a)),
    "ge": lambda a, b: _opposite(_less(a, b)),
    "eq": _equal,
    "ne": lambda a, b: _opposite(_equal(a, b)),
}
_OF_ONE: dict[str, Callable[[Range], Range]] = {
    "neg": _negated,
    "not": _opposite,
    "abs": _absolute,
    **{name: _rising(name, ANY_NUMBER) for name in ("floor", "ceil", "round", "log", "log10", "log2")},
    "sin": _wave(math.sin, crest=0.25),
    "cos": _wave(math.cos, crest=0.0),
    **{name: _rising(name, ANY_COUNT) for name in ("sqrt", "exp")},
}
