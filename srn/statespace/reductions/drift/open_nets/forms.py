"""Terms over a box of markings, as affine forms: an interval, plus a slope for each place that varies in the box.

A comparison must come out the same all over the box. Where it does not, `Cut` or `Fork` says how to divide the box.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple, cast

from srn.statespace.codegen.operations import OPERATIONS, Fault
from srn.statespace.unfold.ranges import ANY_NUMBER, Box, Range, applied
from srn.statespace.unfold.terms import Apply, Term, apply, is_known, is_place, labels

LARGEST_COUNT = 2.0**53
Slopes = tuple[tuple[int, float], ...]  # by position, in order, and none is 0


class Form(NamedTuple):
    """A number from `low` to `high`, plus each slope times its place's excess over the lowest corner of the box."""

    low: float
    high: float
    slopes: Slopes = ()
    whole: bool = False  # made of whole numbers alone, so that nothing was rounded

    @property
    def is_constant(self) -> bool:
        return self.low == self.high and not self.slopes

    def times(self, factor: float, whole: bool = True) -> Form:
        ends = applied("mul", [Range(self.low, self.high), Range(factor, factor)])
        slopes = tuple((place, slope * factor) for place, slope in self.slopes if factor)
        return Form(*ends, slopes, self.whole and whole)

    def plus(self, other: Form) -> Form:
        slopes = dict(self.slopes)
        for place, slope in other.slopes:
            slopes[place] = slopes.get(place, 0.0) + slope
        ends = applied("add", [Range(self.low, self.high), Range(other.low, other.high)])
        return Form(*ends, tuple(sorted(each for each in slopes.items() if each[1])), self.whole and other.whole)


def constant(value: float) -> Form:
    return Form(value, value, (), abs(value) <= LARGEST_COUNT and value % 1 == 0)


class Cut(Exception):
    """The counts of this place from `at` upwards must be taken apart from those below."""

    def __init__(self, place: int, at: float) -> None:
        self.place, self.at = place, at


class Fork(Exception):
    """The markings in which this whole form is 0 or more must be taken apart from the others."""

    def __init__(self, form: Form) -> None:
        self.form = form


class Unclear(Exception):
    """Something that the method cannot follow. The message is a clause for the user."""


_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


class Reader:
    """Reads terms in the markings from `lows` to `highs` in which each form of `given` is 0 or more."""

    def __init__(
        self, positions: Mapping[str, int], lows: Sequence[float], highs: Sequence[float], given: Sequence[Form]
    ) -> None:
        self._positions, self.lows, self.highs, self._given = positions, lows, highs, given
        self._known: dict[int, tuple[Form, Term]] = {}  # by id, each with the term, which keeps that id in use

    def span(self, form: Form) -> Range:
        low, high = form.low, form.high
        for place, slope in form.slopes:
            reach = slope * (self.highs[place] - self.lows[place])
            low, high = low + min(reach, 0.0), high + max(reach, 0.0)
        return Range(low, high)

    def holds(self, term: Term) -> bool:
        form = self.form(term)
        if not form.is_constant:
            return self._compare("ne", term, 0.0)
        return form.low != 0

    def form(self, term: Term) -> Form:
        if is_known(term):
            return constant(1.0 * term)
        if is_place(term):
            place = self._positions[term.label]
            low = self.lows[place]
            return Form(low, low, ((place, 1.0),) if self.highs[place] > low else (), True)
        if not isinstance(term, Apply):
            return Form(*ANY_NUMBER)
        if id(term) not in self._known:
            self._known[id(term)] = self._applied(term.name, term.operands), term
        return self._known[id(term)][0]

    def fraction(self, term: Term) -> tuple[Form, Form] | None:
        """The term as one exact form over another, which is 1 at the lowest corner and nowhere less, if it is such."""
        if (form := self.form(term)).low == form.high:
            return form, constant(1.0)
        if not isinstance(term, Apply) or term.name not in ("mul", "div"):
            return None
        parts = [part for each in term.operands if (part := self.fraction(each))]
        if len(parts) < len(term.operands):
            return None
        if term.name == "div":
            parts[1] = parts[1][1], parts[1][0]
        above, below = (reduce(self._product, forms) for forms in zip(*parts, strict=True))
        if above.low != above.high or not 0 < below.low == below.high == self.span(below).low < math.inf:
            return None
        return above.times(1 / below.low, False), Form(1.0, 1.0, below.times(1 / below.low).slopes)

    def _applied(self, name: str, operands: Sequence[Term]) -> Form:
        if name in _COMPARISONS:
            return constant(1.0 * self._compare(name, *operands))
        if name in ("and", "or"):
            return constant(1.0 * self._row(name == "or", operands))
        if name == "not":
            return constant(1.0 - self.holds(operands[0]))
        try:
            if name == "if":
                return self.form(operands[1] if self.holds(operands[0]) else operands[2])
            if name in ("min", "max"):
                order = "le" if name == "min" else "ge"
                return self.form(reduce(lambda a, b: a if self._compare(order, a, b) else b, operands))
        except Unclear:
            if name == "if":
                first, second = (self.span(self.form(each)) for each in operands[1:])
                return Form(min(first.low, second.low), max(first.high, second.high))
        forms = [self.form(each) for each in operands]
        if name in OPERATIONS and all(each.is_constant for each in forms):
            with suppress(Fault):
                return constant(float(cast(float, apply(name, *(each.low for each in forms)))))
        if name in ("floor", "ceil"):  # a slope's rounding must not decide where it jumps, so intervals do
            term = Apply(name, tuple(operands))
            low, high = Box(self._ranges(term)).range_of(term)
            if low == high or not forms[0].slopes:
                return constant(low) if low == high else Form(low, high)
            return forms[0].plus(Form(-1.0, 0.0) if name == "floor" else Form(0.0, 1.0))
        return self._arithmetic(name, forms)

    def _ranges(self, term: Term) -> dict[str, Range]:
        read = {name: self._positions[name] for name in labels("place", term)}
        return {name: Range(self.lows[place], self.highs[place]) for name, place in read.items()}

    def _arithmetic(self, name: str, forms: Sequence[Form]) -> Form:
        first, last = forms[0], forms[-1]
        if name == "add":
            return reduce(Form.plus, forms)
        if name == "sub":
            return first.plus(last.times(-1.0))
        if name == "neg":
            return first.times(-1.0)
        if name == "mul":
            return reduce(self._product, forms)
        if name == "pow" and last == constant(2.0):
            return self._product(first, first)
        if name == "div" and first.slopes and last.is_constant and last.low:
            return first.times(1 / last.low, whole=False)
        ends = applied(name, [self.span(each) for each in forms])
        return constant(ends.low) if ends.low == ends.high else Form(*ends)

    def _product(self, a: Form, b: Form) -> Form:
        """The tangent at the lowest corner, plus the range of the product of what the two factors gain from there."""
        if a.is_constant or b.is_constant:
            factor, other = (a, b) if a.is_constant else (b, a)
            return other.times(factor.low, factor.whole)
        if a.low != a.high or b.low != b.high:
            return Form(*applied("mul", [self.span(a), self.span(b)]))
        gain_a, gain_b = Form(0.0, 0.0, a.slopes), Form(0.0, 0.0, b.slopes)
        rest = Form(*applied("mul", [self.span(gain_a), self.span(gain_b)]))
        return a.times(b.low).plus(gain_b.times(a.low)).plus(rest)

    def _row(self, deciding: bool, operands: Sequence[Term]) -> bool:
        """An operand that is not settled in the box matters only if no other one decides."""
        unsettled: Exception | None = None
        for operand in operands:
            try:
                if self.holds(operand) == deciding:
                    return deciding
            except (Cut, Fork, Unclear) as need:
                unsettled = unsettled or need
        if unsettled:
            raise unsettled
        return not deciding

    def _compare(self, name: str, a: Term, b: Term) -> bool:
        if name in ("eq", "ne"):
            return (self._compare("ge", a, b) and self._compare("le", a, b)) == (name == "eq")
        if name in ("lt", "gt"):
            return not self._compare("ge" if name == "lt" else "le", a, b)
        if name == "le":
            a, b = b, a
        first, second = self.form(a), self.form(b)
        if first.is_constant and second.is_constant:
            return first.low >= second.low
        excess = first.plus(second.times(-1.0))
        if excess.whole:
            return self._is_not_negative(excess)
        return self._by_intervals(Apply("ge", (a, b)))

    def _is_not_negative(self, form: Form) -> bool:
        low, high = self.span(form)
        if low >= 0 or high < 0:
            return low >= 0
        if len(form.slopes) == 1:
            place, slope = form.slopes[0]
            raise Cut(place, self.lows[place] + (-(form.low // slope) if slope > 0 else form.low // -slope + 1))
        opposite = form.times(-1.0).slopes
        for given in self._given:
            if given.slopes == form.slopes and given.low <= form.low:
                return True
            if given.slopes == opposite and given.low + form.low < 0:
                return False
        raise Fork(form)

    def _by_intervals(self, condition: Term) -> bool:
        """Intervals round as the net does. If they leave it open, bisection finds up to which count they settle it."""
        ranges = self._ranges(condition)
        truth = Box(ranges).range_of(condition)
        if truth.low == truth.high:
            return truth.low == 1

        def is_settled(name: str, high: float) -> bool:
            truth = Box({**ranges, name: Range(ranges[name].low, high)}).range_of(condition)
            return truth.low == truth.high

        varying = [name for name, (low, high) in ranges.items() if low < high]
        if len(varying) == 1:
            name = varying[0]
            low, high = ranges[name].low, min(ranges[name].high, LARGEST_COUNT)
            if is_settled(name, low) and not is_settled(name, high) and not _is_periodic(condition):
                while high - low > 1:
                    middle = low + math.floor((high - low) / 2)
                    low, high = (middle, high) if is_settled(name, middle) else (low, middle)
                raise Cut(self._positions[name], high)
        names = " and ".join(f"`{name}`" for name in sorted(varying or ranges)) or "a value that is solved for"
        raise Unclear(f"a condition on {names} could not be decided for large counts")


def _is_periodic(condition: Term) -> bool:
    """Whether it holds a remainder, as `terms.apply` spells one. No number of cuts would settle that."""
    pending, seen = [condition], set()
    while pending:
        term = pending.pop()
        if isinstance(term, Apply) and id(term) not in seen:
            seen.add(id(term))
            last = term.operands[-1]
            is_less_product = term.name == "sub" and isinstance(last, Apply) and last.name == "mul"
            if is_less_product and any(getattr(each, "name", "") == "floor" for each in getattr(last, "operands", ())):
                return True
            pending += term.operands
    return False
