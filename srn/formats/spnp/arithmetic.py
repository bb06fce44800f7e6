"""C's arithmetic, with 32-bit `int` and 64-bit `long`.

Each operation works on the three parts of a `Number` at once: its value, as C gives it; its error, by the balls of the
solver; and its formula, where srn's language can say the same.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any

from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball
from srn.formats.spnp.terms import Op, Term, Terms, Untranslatable
from srn.formats.spnp.values import BOOL, DOUBLE, EXACT_INTEGERS, FLOAT, INT, ONE, ZERO, Number, Scalar
from srn.markov.vectors import ROUNDOFF
from srn.statespace.codegen.operations import Fault

_NAMES: dict[str, Op] = {"+": "add", "-": "sub", "*": "mul", "/": "div", "%": "mod"}
_COMPARISONS: dict[str, Op] = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_ON_BALLS = balls.operations(lambda crossing: crossing.value)
_LIBM_ROUNDOFFS = 4  # the assumed rounding error of a function of C's library; empirical, as C promises none
_TOO_CLOSE = "two numbers here differ by less than their errors, so the run may have taken the wrong turn."


def _quotient(a: int, b: int) -> int:
    """Divide integers as C does, towards zero."""
    if b == 0:
        raise Fault("division by zero. Guard against this case with `if`.")
    return a // b if (a < 0) == (b < 0) else -(-a // b)


def _ratio(a: float, b: float) -> float:
    """Divide doubles as IEEE 754 does, where Python would raise an error."""
    return a / b if b else a * math.copysign(math.inf, b)


_REAL: dict[str, Callable[[Any, Any], Any]] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": _ratio}
_REAL |= {sign: getattr(operator, name) for sign, name in _COMPARISONS.items()}
_WHOLE = _REAL | {"/": _quotient, "%": lambda a, b: a - b * _quotient(a, b), "&": operator.and_, "|": operator.or_}
_WHOLE |= {"^": operator.xor, "<<": operator.lshift, ">>": operator.rshift}


def _single(value: float) -> float:
    try:
        return float(struct.unpack("f", struct.pack("f", value))[0])
    except OverflowError:
        return value * math.inf


def common(a: Scalar, b: Scalar) -> Scalar:
    """The type of an operation on these two, by C's usual arithmetic conversions."""
    if a.real or b.real:
        return DOUBLE if DOUBLE in (a, b) else FLOAT
    return max(INT, a, b, key=lambda kind: (kind.bits, not kind.signed))


class Arithmetic:
    def __init__(self, terms: Terms, warn: Callable[[str], None]) -> None:
        self.terms = terms
        self.warn = warn

    def _formula(self, build: Callable[..., Term], *operands: Number) -> Term | None:
        """The formula of a result. If it has none, the operands must have values, which are then pinned."""
        try:
            return build(*map(self.terms.of, operands))
        except Untranslatable:
            for operand in operands:
                self.terms.known(operand)
            return None

    def convert(self, x: Number, kind: Scalar) -> Number:
        """Convert a number as an assignment or a cast does."""
        if x.type == kind:
            return x
        if kind == BOOL:
            x = self.binary("!=", x, ZERO)
            return Number(kind, x.value, x.term)
        term = self._formula(lambda term: self._converted(term, x.type, kind), x) if x.term else None
        if x.value is None:
            return Number(kind, None, term)
        if kind.real:
            value = _single(x.value) if kind == FLOAT else float(x.value)
            ball = Ball(value, x.ball.error, x.ball.rounding, x.ball.cancellation, x.ball.methods) if x.ball else None
            return Number(kind, value, term, ball)
        if x.type.real and not (math.isfinite(x.value) and kind.holds(int(x.value))):
            raise Fault(f"{x.value:g} does not fit this type of integer. Use a `double`.")
        if x.ball and not (x.ball.radius < 1 and int(x.value - x.ball.radius) == int(x.value + x.ball.radius)):
            self.warn("this cuts off the fraction of a number that is whole to within its error, so it may be 1 off.")
        return Number(kind, kind.wrapped(int(x.value)), term)

    def _converted(self, term: Term, source: Scalar, kind: Scalar) -> Term:
        if kind == FLOAT and not term.truth:
            raise Untranslatable
        if kind.real or term.truth:
            return term
        return self.terms.make("trunc", term) if source.real else self._fitted(term, kind)

    def _fitted(self, term: Term, kind: Scalar) -> Term:
        """The formula of an integer, wrapped around into its type if its estimated size may not fit.

        Formulas are computed in doubles, so the wrapping is right only while the shifted number is exact.
        """
        if kind.bits >= 32 and term.size < min(2 ** (kind.bits - 1), EXACT_INTEGERS) and (kind.signed or term.natural):
            return term
        if kind.bits > 32 or term.size >= EXACT_INTEGERS // 2:
            raise Untranslatable
        make, number = self.terms.make, self.terms.number
        shift = number(-kind.lowest)
        return make("sub", make("mod", make("add", term, shift), number(2**kind.bits)), shift)

    def binary(self, sign: str, a: Number, b: Number) -> Number:
        """Apply a binary operator of C, other than `&&` and `||`, after the usual conversions."""
        kind = a.type
        if sign in ("<<", ">>"):
            kind = kind if b.type.real else common(kind, INT)
            if b.type.real or not 0 <= self.terms.known(b) < kind.bits:
                raise Fault(f"a shift is by a whole number from 0 to {kind.bits - 1}.")
        elif kind != b.type or kind.bits < 32:
            kind = common(kind, b.type)
            a, b = self.convert(a, kind), self.convert(b, kind)
        compute = (_REAL if kind.real else _WHOLE).get(sign)
        if compute is None:
            raise Fault(f"`{sign}` takes integers. For the remainder of doubles, use `fmod`.")
        term = self._formula(lambda x, y: self._operation(sign, kind, x, y), a, b) if a.term or b.term else None
        if a.value is None or b.value is None:
            return Number(INT if sign in _COMPARISONS else kind, None, term)
        value = compute(a.value, b.value)
        if sign in _COMPARISONS:
            if (a.ball or b.ball) and abs(a.value - b.value) < _radius(a) + _radius(b):
                self.warn(_TOO_CLOSE)
            if term:
                return Number(INT, int(value), term)
            return ONE if value else ZERO
        if kind.real:
            value = _single(value) if kind == FLOAT else value
            return Number(kind, value, term, _ball(_NAMES[sign], value, a, b) if a.ball or b.ball else None)
        if not 0 <= value < 1 << 31 and value != (wrapped := kind.wrapped(value)):
            if kind.signed and sign != "<<":
                self.warn(f"this overflows an integer of {kind.bits} bits. It is taken to wrap around.")
            value = wrapped
        return Number(kind, value, term)

    def _operation(self, sign: str, kind: Scalar, a: Term, b: Term) -> Term:
        """The formula of an operation. srn's `mod` agrees with C's `%` only where no operand is negative."""
        make = self.terms.make
        if sign in _COMPARISONS:
            return make(_COMPARISONS[sign], a, b)
        if sign not in _NAMES or kind == FLOAT:
            raise Untranslatable
        if kind.real or (sign == "%" and a.natural and b.natural):
            return make(_NAMES[sign], a, b)
        if sign not in "/%":
            return self._fitted(make(_NAMES[sign], a, b), kind)
        quotient = make("trunc", make("div", a, b))
        return quotient if sign == "/" else make("sub", a, make("mul", b, quotient))

    def negative(self, x: Number) -> Number:
        return self.function("neg", operator.neg, [x]) if x.type == DOUBLE else self.binary("-", ZERO, x)

    def function(self, name: Op | None, compute: Callable[..., float], given: Sequence[Number]) -> Number:
        """A function of doubles. `name` is its name in srn's language, if it has one."""

        def build(*terms: Term) -> Term:
            if name is None:
                raise Untranslatable
            return self.terms.make(name, *terms)

        given = [self.convert(x, DOUBLE) for x in given]
        term = self._formula(build, *given) if any(x.term for x in given) else None
        if any(x.value is None for x in given):
            return Number(DOUBLE, None, term)
        value = compute(*(x.value for x in given))
        if not any(x.ball for x in given):
            return Number(DOUBLE, value, term)
        ball = _ball(name, value, *given) if name and name in _ON_BALLS else _by_ends(compute, value, given)
        return Number(DOUBLE, value, term, ball)


def _radius(x: Number) -> float:
    return x.ball.radius if x.ball else 0.0


def _methods(operands: Sequence[Number]) -> frozenset[str]:
    return frozenset[str]().union(*(x.ball.methods for x in operands if x.ball))


def _ball(name: str, value: float, *operands: Number) -> Ball:
    """C's value of an operation that srn also has, with the error that srn's balls give it."""
    methods = _methods(operands)
    try:
        found = balls.ball(_ON_BALLS[name](*(x.ball or x.value for x in operands)))
    except (Fault, OverflowError):  # C goes on with an infinity or a NaN, which is certain only if the operands are
        return Ball(value, math.inf if any(map(_radius, operands)) else 0.0, methods=methods)
    return Ball(value, found.error, found.rounding, found.cancellation, methods)


def _by_ends(compute: Callable[..., float], value: float, given: Sequence[Number]) -> Ball:
    """Estimate the error of a function that srn lacks, by moving each operand to both ends of its ball.

    The larger move counts for each operand, and the moves are added. This bounds the error of a function of one operand
    that is monotone over the ball, and is right to first order otherwise.
    """
    values: list[Any] = [x.value for x in given]
    error = 0.0
    for k, x in enumerate(given):
        if _radius(x):
            step = max(_radius(x), math.ulp(values[k]))
            moves = [abs(compute(*values[:k], values[k] + side, *values[k + 1 :]) - value) for side in (-step, step)]
            error += max((move for move in moves if move == move), default=math.inf)
    return Ball(
        value, error, _LIBM_ROUNDOFFS * ROUNDOFF * abs(value) if math.isfinite(value) else 0.0, methods=_methods(given)
    )
