"""Numbers with derivatives, and the operations that generated code uses on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from srn.statespace.codegen.operations import OPERATIONS, Fault, Value

# A derivative for each seed. Every one is found in two ways that round differently, so that their difference shows
# its error: the real part is the first, and the imaginary part the second.
Gradient = dict[Hashable, complex]
ONE = 1 + 1j


class Dual:
    __slots__ = ("gradient", "value")

    def __init__(self, value: float, gradient: Gradient) -> None:
        self.value, self.gradient = value, gradient


def plain(value: Value) -> Value:
    if type(value) is tuple:
        return tuple(map(plain, value))
    return value.value if type(value) is Dual else value


def gradient(value: Value) -> Gradient:
    return value.gradient if type(value) is Dual else {}


def seeds(value: Value) -> set[Hashable]:
    return set().union(*map(seeds, value)) if type(value) is tuple else set(gradient(value))


def key(value: Value) -> Hashable:
    if type(value) is tuple:
        return tuple(map(key, value))
    return (value.value, frozenset(value.gradient.items())) if type(value) is Dual else value


def combine(value: float, terms: Iterable[tuple[float, Gradient]]) -> Value:
    total: Gradient = {}
    for slope, each in terms:
        for seed, derivative in each.items() if slope else ():
            total[seed] = total.get(seed, 0.0) + slope * derivative
    return Dual(value, total) if total else value


def accumulate(total: Gradient, slope: complex, gradient: Gradient) -> None:
    """For a slope that was itself found in the two ways."""
    for seed, derivative in gradient.items():
        total[seed] = total.get(seed, 0j) + complex(slope.real * derivative.real, slope.imag * derivative.imag)


def _power_by_base(_: float, a: float, b: float) -> float:
    return b * math.pow(a, b - 1) if b else 0.0


def _binomial_by_chance(_: float, k: float, n: float, p: float) -> float:
    return n * (OPERATIONS["binomial"](k - 1, n - 1, p) - OPERATIONS["binomial"](k, n - 1, p)) if n else 0.0


# For each operand, its partial derivative from the result and the operands. None where only whole numbers may stand.
_PARTIALS: dict[str, tuple[Callable[..., float] | None, ...]] = {
    "add": (lambda *_: 1.0, lambda *_: 1.0),
    "sub": (lambda *_: 1.0, lambda *_: -1.0),
    "mul": (lambda _, a, b: b, lambda _, a, b: a),
    "div": (lambda _, a, b: 1 / b, lambda r, a, b: -r / b),
    "pow": (_power_by_base, lambda r, a, b: r * math.log(a) if r else 0.0),
    "mod": (lambda r, a, b: r / r, lambda r, a, b: -(a // b) * r / r),  # it jumps where it is 0
    "exp": (lambda r, a: r,),
    "log": (lambda _, a: 1 / a,),
    "sqrt": (lambda r, a: 0.5 / r,),
    "abs": (lambda r, a: a / r,),
    "neg": (lambda *_: -1.0,),
    **dict.fromkeys(("pos", "finite", "amount"), (lambda *_: 1.0,)),
    **dict.fromkeys(("floor", "ceil"), (lambda r, a: 0.0 / (r - a),)),
    **dict.fromkeys(("holds", "count", "factorial"), (None,)),
    "choose": (None, None),
    "binomial": (None, None, _binomial_by_chance),
    "hypergeometric": (None, None, None, None),
}


def operations(rough: Callable[[Iterable[Hashable]], None]) -> dict[str, Any]:
    """`rough` is told the seeds by which an operation has no derivative at these operands."""

    def fixed(value: Value) -> Value:
        rough(seeds(value))
        return plain(value)

    def smooth(name: str) -> Callable[..., Value]:
        def operation(*given: Value) -> Value:
            values = [plain(operand) for operand in given]
            result, terms = OPERATIONS[name](*values), []
            for operand, partial in zip(given, _PARTIALS[name], strict=True):
                if type(operand) is Dual:
                    try:
                        terms.append((partial(result, *values), operand.gradient))  # type: ignore[misc]
                    except (TypeError, ValueError, ArithmeticError, Fault):
                        fixed(operand)
            return combine(result, terms) if terms else result

        return operation

    def deciding(name: str, picks: bool) -> Callable[[Value, Value], Value]:
        def operation(a: Value, b: Value) -> Value:
            result = OPERATIONS[name](plain(a), plain(b))
            if plain(a) == plain(b):  # the least change may tip it
                rough(seed for seed in seeds((a, b)) if gradient(a).get(seed, 0) != gradient(b).get(seed, 0))
            return (a if result == plain(a) else b) if picks else result

        return operation

    return {
        **OPERATIONS,
        **{name: smooth(name) for name in _PARTIALS},
        **{name: deciding(name, picks=False) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
        **{name: deciding(name, picks=True) for name in ("min", "max")},
        "item": lambda value, index: OPERATIONS["item"](value, fixed(index)),
        "locate": lambda table, index: OPERATIONS["locate"](table, fixed(index)),
        "fixed": fixed,
    }
