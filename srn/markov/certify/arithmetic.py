"""Interval arithmetic (Moore, 1966): the operations of the language on bounds, rounded outwards."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from itertools import product
from typing import Any

from srn.markov.certify.bounds import ANYTHING, Bounds, down, up

_LIBRARY_ULPS = 4  # the most by which the C library's functions are assumed to be wrong
_MOST_EXACT_POWER = 64  # empirical: a higher whole power is left to the library, since its fraction grows long

_EXACT: dict[str, Callable[..., Any]] = {
    **{"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "mod": operator.mod},
    **{"neg": operator.neg, "pos": operator.pos, "abs": abs, "min": min, "max": max},
    **{"floor": math.floor, "ceil": math.ceil},
}
_EXACT["round"] = lambda x: math.floor(x + Fraction(1, 2))
_ROUNDED: dict[str, Callable[..., float]] = {"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "pow": math.pow}
_ROUNDED |= {"log10": math.log10, "log2": math.log2}
_WAVES = {"sin": math.sin, "cos": math.cos}
NAMES = (*_EXACT, *_ROUNDED, *_WAVES)


def apply(name: str, *operands: Bounds) -> Bounds:
    """Bounds on the result of an operation for any operands within theirs, or `ANYTHING` if it may be undefined.

    Each operation but a wave is monotone in each operand on either side of 0, so its extremes lie at the ends or at 0.
    """
    if name in _WAVES:
        return _wave(name, *operands)
    corners = list(product(*map(_extremes, operands)))
    try:
        if not _is_continuous(name, *operands):
            return ANYTHING
        values = [value for corner in corners for value in _at(name, corner)]
    except (ArithmeticError, ValueError):
        return ANYTHING
    if any(value != value for value in values):  # NaN; `math.isnan` would overflow on a large fraction
        return ANYTHING
    return Bounds(down(min(values)), up(max(values)))


def _wave(name: str, operand: Bounds) -> Bounds:
    """A sine or a cosine has a slope of at most 1, so it stays within the operand's width of its value at one end."""
    if not all(map(math.isfinite, operand)):
        return ANYTHING
    value = _WAVES[name](operand.low)
    reach = Fraction(operand.high) - Fraction(operand.low) + Fraction(math.ulp(value)) * _LIBRARY_ULPS
    return Bounds(down(max(Fraction(value) - reach, Fraction(-1))), up(min(Fraction(value) + reach, Fraction(1))))


def _extremes(operand: Bounds) -> set[float]:
    if operand.low < 0 < operand.high:
        return {*operand, 0.0}
    return {*operand}


def _is_continuous(name: str, *operands: Bounds) -> bool:
    """Rules out what the corners would not show: a jump of `mod`, and a negative base with a varying exponent."""
    if name == "mod":
        quotients = {Fraction(a) // Fraction(b) for a, b in product(*operands)}
        return len(quotients) == 1 and not operands[1].low <= 0 <= operands[1].high
    return name != "pow" or operands[0].low >= 0 or operands[1].low == operands[1].high


def _at(name: str, corner: tuple[float, ...]) -> tuple[Any, ...]:
    """The exact result at one point, or two numbers between which it lies."""
    finite = all(map(math.isfinite, corner))
    if name in _EXACT:  # with an infinite operand, the result is infinite, 0 or an operand
        return (_EXACT[name](*(map(Fraction, corner) if finite else corner)),)
    if name == "pow" and finite and corner[1] % 1 == 0 and abs(corner[1]) <= _MOST_EXACT_POWER:
        return (Fraction(corner[0]) ** int(corner[1]),)
    value = _ROUNDED[name](*corner)
    if not finite or corner[0] == 0 or (corner[0] == 1 and name != "exp"):
        return (value,)
    if name == "sqrt" and Fraction(value) ** 2 == corner[0]:
        return (value,)
    return Bounds.around(value, math.ulp(value) * (1 if name == "sqrt" else _LIBRARY_ULPS))
