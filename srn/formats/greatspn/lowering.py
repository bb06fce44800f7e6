"""Rewrites terms into the small language that gets through GreatSPN's editor to its solver.

The solver compares only integers, and has no rounding among them. So a comparison or a count becomes a ratio of two
integer terms, and the denominators are multiplied out. The editor misspells `Abs`, `Floor`, `Ceil`, `Sqrt`, `Exp`,
`True` and `False` in rates and measures, and all the logical operators in guards and arcs, so none of them is left.
There are three more operations: `rem` is the remainder with the sign of the dividend, `quot` an exact division of
integers, and `holds` says that an `if` whose value is 0 or 1 comes to 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

from srn.statespace.unfold.terms import Apply, Ref, Term, apply, is_known, is_place

_OPPOSITE = {"lt": "ge", "ge": "lt", "gt": "le", "le": "gt", "eq": "ne", "ne": "eq"}
_MIRRORED = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}
_LOGICAL = ("and", "or", "not", *_OPPOSITE)
_MAX_DENOMINATOR = 1024  # of a constant; it leaves the counts 21 of the solver's 31 bits
_MAX_POWER = 8  # that is written as a product; a higher one overflows at 10 tokens
_INTEGER_LIMIT = 2**31

Ratio = tuple[Term, Term]  # a numerator and a denominator, both integers


class _NotWholeError(Exception):
    """The term is no ratio of integers."""


class Lowering:
    """`logic` says whether `&&`, `||`, `!` and `!=` may stay. The three results grow with each term."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        self.logic = True
        self.integers: set[str] = set()  # the parameters that must be declared so
        self.frozen: set[str] = set()  # those that must be replaced by their values
        self.failures = 0  # the comparisons and counts that were left as they are
        self._done: dict[tuple[str, bool, int], tuple[Term, Ratio]] = {}

    def real(self, term: Term) -> Term:
        """The term for a place where the solver computes with real numbers."""
        return self._once("real", term, lambda each: (self._real(each), 1.0))[0]

    def count(self, term: Term) -> Term:
        """An integer term, for one whose value is whole."""
        try:
            return _quotient(*self._ratio(term))
        except _NotWholeError:
            self.failures += 1
            return term

    def truth(self, term: Term) -> Term:
        return self._once("truth", term, lambda each: (self._truth(each), 1.0))[0]

    def _once(self, job: str, term: Term, work: Callable[[Term], Ratio]) -> Ratio:
        """A shared part is rewritten once. It is kept with the result, so that no other takes its `id`."""
        key = job, self.logic, id(term)
        if key not in self._done:
            self._done[key] = term, work(term)
        return self._done[key][1]

    def _real(self, term: Term) -> Term:
        if not isinstance(term, Apply):
            return term
        if term.name in _LOGICAL:
            return _choice(self.truth(term), 1.0, 0.0)
        if term.name == "if":
            return _choice(self.truth(term.operands[0]), *map(self.real, term.operands[1:]))
        x, *rest = map(self.real, term.operands)
        match term.name:
            case "abs":
                return apply("max", x, apply("neg", x))
            case "sqrt":
                return Apply("pow", (x, 0.5))
            case "exp":
                return Apply("pow", (math.e, x))
            case "floor":
                return apply("sub", x, _modulus(x, 1.0))
            case "ceil":
                return apply("add", x, _modulus(apply("neg", x), 1.0))
        return Apply(term.name, (x, *rest))

    def _truth(self, term: Term) -> Term:
        if is_known(term):
            return Apply("eq", (float(bool(term)), 1.0))
        if isinstance(term, Apply) and term.name == "if":
            condition, *values = term.operands
            bits = (float(bool(each)) if is_known(each) else _choice(self.truth(each), 1.0, 0.0) for each in values)
            return _holds(_choice(self.truth(condition), *bits))
        if not isinstance(term, Apply) or term.name not in _LOGICAL:
            return self._compare("ne", term, 0.0)
        if term.name in _OPPOSITE:
            return self._compare(term.name, *term.operands)
        parts = [self.truth(operand) for operand in term.operands]
        if self.logic:
            return Apply(term.name, tuple(parts))
        return _holds(_choice(parts[0], 0.0, 1.0)) if term.name == "not" else _joined(term.name, parts)

    def _compare(self, name: str, left: Term, right: Term) -> Term:
        if is_known(left) and not is_known(right):
            name, left, right = _MIRRORED[name], right, left
        if right == 0 and not is_known(left) and (sign := self._sign(left)) is not left:
            return self.truth(apply(name, sign, 0.0))
        if is_known(right) and isinstance(left, Apply) and left.name == "if":
            condition, *values = left.operands
            return self.truth(Apply("if", (condition, *(apply(name, value, right) for value in values))))
        try:
            a, b = self._ratio(left)
            if is_known(right) and b == 1 and right % 1 and name not in ("eq", "ne"):
                right = float(math.ceil(right) if name in ("lt", "ge") else math.floor(right))
            c, d = (
                _constant(Fraction(repr(float(right))))
                if is_known(right) and math.isfinite(right)
                else self._ratio(right)
            )
            signs = [each for each in (b, d) if not _not_negative(each)]  # squared, a denominator keeps the order
            left, right = apply("mul", a, d, *signs), apply("mul", c, b, *signs)
        except _NotWholeError:
            self.failures += 1
        if name == "ne" and not self.logic:
            return _holds(_choice(Apply("eq", (left, right)), 0.0, 1.0))
        return Apply(name, (left, right))

    def _sign(self, term: Term) -> Term:
        """A term of the same sign, without the factors that are plainly positive, such as the parameter in a rate."""
        if isinstance(term, Apply) and self._positive(term):
            return 1.0
        if not isinstance(term, Apply) or term.name not in ("mul", "div", "min"):
            return term
        kept = [each for each in term.operands if not self._positive(each)]
        if term.name == "div":
            return term.operands[0] if self._positive(term.operands[1]) else term
        if len(kept) == len(term.operands):
            return term
        return apply(term.name, *kept) if kept else 1.0

    def _positive(self, term: Term) -> bool:
        if isinstance(term, Apply):
            if term.name in ("exp", "pow"):
                return term.name == "exp" or self._positive(term.operands[0])
            return term.name in ("add", "mul", "div", "min", "max") and all(map(self._positive, term.operands))
        if isinstance(term, Ref):
            return term.kind == "param" and self.parameters[term.label] > 0
        return is_known(term) and term > 0

    def _ratio(self, term: Term) -> Ratio:
        return self._once("ratio", term, self._new_ratio)

    def _new_ratio(self, term: Term) -> Ratio:
        if is_known(term) and math.isfinite(term):
            return _constant(Fraction(term))
        if isinstance(term, Ref):
            if term.kind == "param":
                value = self.parameters[term.label]
                (self.integers if value % 1 == 0 and abs(value) < _INTEGER_LIMIT else self.frozen).add(term.label)
            return term, 1.0
        if not isinstance(term, Apply):
            raise _NotWholeError
        name, operands = term.name, term.operands
        if name in _LOGICAL:
            return _choice(self.truth(term), 1.0, 0.0), 1.0
        if name == "if":
            condition = self.truth(operands[0])
            (a, b), (c, d) = map(self._ratio, operands[1:])
            return _choice(condition, a, c), b if b == d else _choice(condition, b, d)
        if name == "pow" and is_known(operands[1]) and operands[1] in range(_MAX_POWER + 1):
            return self._ratio(apply("mul", *[operands[0]] * int(operands[1])))
        return _combined(name, [self._ratio(operand) for operand in operands])


def _combined(name: str, ratios: Sequence[Ratio]) -> Ratio:
    tops, bottoms = zip(*ratios, strict=True)
    a, b = ratios[0]
    match name:
        case "neg":
            return apply("neg", a), b
        case "abs":
            return _absolute(a), _absolute(b)
        case "floor":
            return a if b == 1 else _quotient(apply("sub", a, _modulus(a, b)), b), 1.0
        case "ceil":
            return a if b == 1 else _quotient(apply("add", a, _modulus(apply("neg", a), b)), b), 1.0
        case "mul":
            return apply("mul", *tops), apply("mul", *bottoms)
        case "div":
            return apply("mul", a, *bottoms[1:]), apply("mul", b, *tops[1:])
        case "add" | "sub" | "min" | "max" if name in ("add", "sub") or all(map(_not_negative, bottoms)):
            distinct = reduce(lambda seen, each: seen if each in seen else [*seen, each], bottoms, list[Term]())
            scaled = [apply("mul", top, *(each for each in distinct if each != bottom)) for top, bottom in ratios]
            return apply(name, *scaled), apply("mul", *distinct)
    raise _NotWholeError


def _constant(value: Fraction) -> Ratio:
    if value.denominator > _MAX_DENOMINATOR or abs(value.numerator) >= _INTEGER_LIMIT:
        raise _NotWholeError
    return float(value.numerator), float(value.denominator)


def _not_negative(term: Term) -> bool:
    """Whether that is plain from the term and its operands, without looking deeper."""
    if isinstance(term, Apply) and term.name in ("add", "mul", "div", "min", "max"):
        plain = (is_place(each) or (is_known(each) and each >= 0) for each in term.operands)
        return any(plain) if term.name == "max" else all(plain)
    return is_place(term) or (is_known(term) and term >= 0)


def _absolute(term: Term) -> Term:
    return term if _not_negative(term) else apply("max", term, apply("neg", term))


def _modulus(a: Term, b: Term) -> Term:
    """The remainder with the sign of the divisor, so that taking it away rounds the quotient down."""
    remainder = Apply("rem", (a, b))
    return remainder if _not_negative(a) and _not_negative(b) else Apply("rem", (apply("add", remainder, b), b))


def _quotient(a: Term, b: Term) -> Term:
    return a if b == 1 else Apply("quot", (a, b))


def _choice(condition: Term, *values: Term) -> Term:
    """An `if`. One that asks whether another `if` holds is merged with that, unless a part would be written twice."""
    match condition:
        case Apply("holds", (Apply(_, (inner, first, second)) as bit,)):
            if values == (1, 0):
                return bit
            if all(map(is_known, values)) or {first == 1, second == 1} == {first == 0, second == 0} == {True, False}:
                return Apply("if", (inner, *(_chosen(each, values) for each in (first, second))))
    return Apply("if", (condition, *values))


def _chosen(bit: Term, values: Sequence[Term]) -> Term:
    return values[bit == 0] if is_known(bit) else _choice(_holds(bit), *values)


def _holds(bit: Term) -> Term:
    return Apply("holds", (bit,))


def _joined(name: str, parts: Sequence[Term]) -> Term:
    """An `and` or `or` as one comparison. It stops at the part that decides, and is balanced for the solver's stack."""
    if len(parts) == 1:
        return parts[0]
    first, rest = _joined(name, parts[: len(parts) // 2]), _choice(_joined(name, parts[len(parts) // 2 :]), 1.0, 0.0)
    return _holds(_choice(first, rest, 0.0) if name == "and" else _choice(first, 1.0, rest))
