"""Numbers with derivatives, and the operations that generated code uses on them.

This is automatic differentiation in forward mode (Wengert, 1964). A *seed* is anything by which a derivative is taken,
and a gradient holds only the seeds that have reached its number.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

from srn.analysis.solve.balls import COMPARISONS
from srn.statespace.codegen.operations import OPERATIONS, Fault, Value

# A pair of real numbers, `BothRuns(first, second)`: a derivative as the main run finds it, and as the error-estimate
# run does. Their difference shows its error. This is no complex-step differentiation. The type is borrowed only because
# Python adds such pairs, and scales them by a real, at the speed of one number. To multiply two, use `accumulate`.
BothRuns: TypeAlias = complex

ZERO = BothRuns(0.0, 0.0)
BY_ITSELF = BothRuns(1.0, 1.0)  # the derivative of a seed by that seed
UNDEFINED = BothRuns(math.nan, math.nan)

Gradient = dict[Hashable, BothRuns]  # by seed


def runs(both: Any) -> tuple[Any, Any]:
    """The two numbers of a `BothRuns`, or the two arrays of an array of them."""
    return both.real, both.imag


class Dual:
    """A value with its gradient. A number that no seed has reached stays a plain one."""

    __slots__ = ("gradient", "value")

    def __init__(self, value: float, gradient: Gradient) -> None:
        self.value = value
        self.gradient = gradient


def plain(value: Value) -> Value:
    """The value without its derivatives, through any lists."""
    if type(value) is tuple:
        return tuple(map(plain, value))
    return value.value if type(value) is Dual else value


def gradient(value: Value) -> Gradient:
    return value.gradient if type(value) is Dual else {}


def seeds(value: Value) -> set[Hashable]:
    """The seeds that have reached a value, through any lists."""
    return set().union(*map(seeds, value)) if type(value) is tuple else set(gradient(value))


def key(value: Value) -> Hashable:
    """A key for a cache, which is the same only for equal values with equal gradients."""
    if type(value) is tuple:
        return tuple(map(key, value))
    return (value.value, frozenset(value.gradient.items())) if type(value) is Dual else value


def combine(value: float, terms: Iterable[tuple[float, Gradient]]) -> Value:
    """The chain rule. Each term is the partial derivative of the value by an operand, and that operand's gradient."""
    total: Gradient = {}
    for slope, each in terms:
        if slope:
            for seed, derivative in each.items():
                total[seed] = total.get(seed, ZERO) + slope * derivative
    return Dual(value, total) if total else value


def accumulate(total: Gradient, slope: BothRuns, gradient: Gradient) -> None:
    """Add a slope times a gradient to the total, where the slope too differs between the runs."""
    for seed, derivative in gradient.items():
        total[seed] = total.get(seed, ZERO) + BothRuns(slope.real * derivative.real, slope.imag * derivative.imag)


def _whole(*_: float) -> float:
    raise ValueError("only whole numbers may stand here")


def _power_by_base(_: float, a: float, b: float) -> float:
    return b * math.pow(a, b - 1) if b else 0.0


def _binomial_by_chance(_: float, k: float, n: float, p: float) -> float:
    return n * (OPERATIONS["binomial"](k - 1, n - 1, p) - OPERATIONS["binomial"](k, n - 1, p)) if n else 0.0


# For each operand, its partial derivative from the result and the operands.
# Where a function steps or bends, its formula divides by 0, which `operations` takes to mean that it has no derivative.
_PARTIALS: dict[str, tuple[Callable[..., float], ...]] = {
    "add": (lambda *_: 1.0, lambda *_: 1.0),
    "sub": (lambda *_: 1.0, lambda *_: -1.0),
    "mul": (lambda _, a, b: b, lambda _, a, b: a),
    "div": (lambda _, a, b: 1 / b, lambda r, a, b: -r / b),
    "pow": (_power_by_base, lambda r, a, b: r * math.log(a) if r else 0.0),
    "mod": (lambda r, a, b: r / r, lambda r, a, b: -(a // b) * r / r),  # it jumps where it is 0
    "exp": (lambda r, a: r,),
    "log": (lambda _, a: 1 / a,),
    "log10": (lambda _, a: 1 / (a * math.log(10)),),
    "log2": (lambda _, a: 1 / (a * math.log(2)),),
    "sin": (lambda _, a: math.cos(a),),
    "cos": (lambda _, a: -math.sin(a),),
    "round": (lambda r, a: 0.0 / (r - a - 0.5),),
    "sqrt": (lambda r, a: 0.5 / r,),
    "abs": (lambda r, a: a / r,),
    "neg": (lambda *_: -1.0,),
    **dict.fromkeys(("pos", "finite", "amount"), (lambda *_: 1.0,)),
    **dict.fromkeys(("floor", "ceil"), (lambda r, a: 0.0 / (r - a),)),
    **dict.fromkeys(("holds", "count", "factorial"), (_whole,)),
    "choose": (_whole, _whole),
    "binomial": (_whole, _whole, _binomial_by_chance),
    "hypergeometric": (_whole, _whole, _whole, _whole),
}


def operations(rough: Callable[[Iterable[Hashable]], None]) -> dict[str, Any]:
    """The table for generated code. `rough` is told the seeds by which an operation has no derivative where it runs."""

    def settle(value: Value) -> Value:
        """The plain value, for a use that allows no small change."""
        rough(seeds(value))
        return plain(value)

    def smooth(name: str) -> Callable[..., Value]:
        def operation(*given: Value) -> Value:
            values = [plain(operand) for operand in given]
            result = OPERATIONS[name](*values)
            terms = []
            for operand, partial in zip(given, _PARTIALS[name], strict=True):
                if type(operand) is Dual:
                    try:
                        terms.append((partial(result, *values), operand.gradient))
                    except (ValueError, ArithmeticError, Fault):
                        settle(operand)
            return combine(result, terms) if terms else result

        return operation

    def deciding(name: str) -> Callable[[Value, Value], Value]:
        def operation(a: Value, b: Value) -> Value:
            result = OPERATIONS[name](plain(a), plain(b))
            if plain(a) == plain(b):  # the least change may tip it, unless it moves both alike
                rough(seed for seed in seeds((a, b)) if gradient(a).get(seed, 0) != gradient(b).get(seed, 0))
            return result

        return operation

    def picking(name: str) -> Callable[[Value, Value], Value]:
        decide = deciding(name)
        return lambda a, b: a if decide(a, b) == plain(a) else b

    return {
        **OPERATIONS,
        **{name: smooth(name) for name in _PARTIALS},
        **{name: deciding(name) for name in COMPARISONS},
        **{name: picking(name) for name in ("min", "max")},
        "item": lambda value, index: OPERATIONS["item"](value, settle(index)),
        "locate": lambda table, index: OPERATIONS["locate"](table, settle(index)),
        "settle": settle,
    }
