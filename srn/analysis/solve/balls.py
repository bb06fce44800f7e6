"""Numbers with errors, and the operations that generated code uses on them when it evaluates a measure.

The values are computed by the plain operations, so they are the same as anywhere else. Only the errors are new.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.statespace.codegen.operations import OPERATIONS, Fault, Value

_NO_METHODS = frozenset[str]()


class Ball:
    """`error` comes from solvers, and `rounding` from arithmetic.

    They are kept apart because a net is defined by the doubles that its expressions give: the rounding in a rate is
    part of the model, but an error in it is not. `cancellation` is what differences have cancelled of the value.
    Unless the radius is `proved`, `reason` may say why it is not.
    """

    __slots__ = ("cancellation", "error", "methods", "proved", "reason", "rounding", "value")

    def __init__(
        self,
        value: float,
        error: float = 0.0,
        rounding: float = 0.0,
        cancellation: float = 0.0,
        methods: frozenset[str] = _NO_METHODS,
        proved: bool = False,
    ) -> None:
        self.value, self.error, self.rounding, self.cancellation, self.methods = (
            value,
            error,
            rounding,
            cancellation,
            methods,
        )
        self.proved, self.reason = proved, ""

    @property
    def radius(self) -> float:
        return self.error + self.rounding

    def error_over_tolerance(self, tolerance: float, absolute: float) -> float:
        """How many times too large the error is. A difference meets the tolerance when its parts do."""
        if self.radius in (0, math.inf):
            return self.radius
        return self.radius / max(tolerance * (abs(self.value) + self.cancellation), absolute, NEGLIGIBLE)

    def widened(self, error: float, methods: frozenset[str] = _NO_METHODS) -> Ball:
        return Ball(self.value, self.error + error, self.rounding, self.cancellation, self.methods | methods)

    def unproved(self, reason: str) -> Ball:
        result = self.widened(0.0)
        result.reason = reason
        return result


def ball(number: Value) -> Ball:
    return number if type(number) is Ball else Ball(1.0 * number, proved=True)


def centre(value: Value) -> Value:
    if type(value) is tuple:
        return tuple(map(centre, value))
    return value.value if type(value) is Ball else value


def _result(value: float, rounding: float, *terms: tuple[float, Ball], cancellation: float = 0.0) -> Value:
    """Each term is an operand, with the most that the result changes for each unit that it does."""
    error, methods = 0.0, _NO_METHODS
    if math.isinf(value):
        terms, rounding, cancellation = tuple((1.0, b) for _, b in terms if b.radius == math.inf), 0.0, 0.0
    for slope, operand in terms:
        if slope:
            error += operand.error and slope * operand.error
            rounding += operand.rounding and slope * operand.rounding
            cancellation += operand.cancellation and slope * operand.cancellation
        if operand.methods:
            methods |= operand.methods
    return Ball(value, error, rounding, cancellation, methods) if error or rounding or methods else value


def _sum(name: str, sign: float) -> Callable[[Value, Value], Value]:
    def operation(left: Value, right: Value) -> Value:
        a, b = ball(left), ball(right)
        value = OPERATIONS[name](a.value, b.value)
        part = value - a.value
        lost = abs((a.value - (value - part)) + (sign * b.value - part))  # exactly (Knuth's two-sum)
        return _result(value, lost, (1.0, a), (1.0, b), cancellation=max(0.0, abs(a.value) + abs(b.value) - abs(value)))

    return operation


def _rounding(value: float, *operands: float) -> float:
    if value % 1 > 0:
        return ROUNDOFF * abs(value) + 5e-324
    whole = all(number % 1 == 0 and abs(number) < 2**53 for number in (value, *operands)) and value != 0
    return 0.0 if whole or 0 in operands or any(map(math.isinf, operands)) else ROUNDOFF * abs(value) + 5e-324


def _mul(left: Value, right: Value) -> Value:
    a, b = ball(left), ball(right)
    value = OPERATIONS["mul"](a.value, b.value)
    return _result(value, _rounding(value, a.value, b.value), (abs(b.value) + b.radius, a), (abs(a.value), b))


def _div(left: Value, right: Value) -> Value:
    a, b = ball(left), ball(right)
    if b.value == 0 < b.error:
        return Ball(0.0, math.inf, methods=a.methods | b.methods)  # it may only have underflowed
    value, least = OPERATIONS["div"](a.value, b.value), abs(b.value) - b.radius
    slope = 1 / least if least > 0 else math.inf
    return _result(value, _rounding(value, a.value, b.value), (slope, a), (abs(value) and slope * abs(value), b))


def _mod(left: Value, right: Value) -> Value:
    a, b = ball(left), ball(right)
    value = OPERATIONS["mod"](a.value, b.value)
    if not a.error + b.error:
        return value
    doubt = a.radius + (b.radius and (abs(a.value / b.value) + 1) * b.radius)
    wraps = min(abs(value), abs(b.value - value)) <= doubt + b.radius
    return Ball(value, abs(b.value) + b.radius if wraps else doubt, methods=a.methods | b.methods)


def _slope(name: str, values: list[float], at: int, radius: float) -> float:
    """The steeper of the two chords from the operand to its ends, made long enough to show above rounding."""
    step, middle, rises = max(radius, 1e-9 * abs(values[at])), OPERATIONS[name](*values), []
    if name == "pow" and at == 0 and values[1] < 0 and radius >= abs(values[0]):
        return math.inf  # a pole lies between the ends
    for side in (-step, step):
        try:
            rises.append(abs(OPERATIONS[name](*values[:at], values[at] + side, *values[at + 1 :]) - middle))
        except Fault:
            rises.append(math.inf if radius > 1e-3 * abs(values[at]) > 0 else 0.0)  # at the edge of its domain
    return 1.01 * max(rises) / step if step < math.inf else math.inf


def _smooth(name: str, units: Callable[[float], float]) -> Callable[..., Value]:
    """`units` gives the function's own rounding error, in roundoffs, from its value."""

    def operation(*given: Value) -> Value:
        operands = [ball(operand) for operand in given]
        values = [operand.value for operand in operands]
        value = OPERATIONS[name](*values)
        terms = [(b.radius and _slope(name, values, at, b.radius), b) for at, b in enumerate(operands)]
        underflowed = value == 0 and (name == "exp" or (name == "pow" and values[0] != 0))
        exact = value % 1 == 0 and abs(value) < 2**53 and all(v % 1 == 0 for v in values) and not underflowed
        return _result(value, 0.0 if exact else units(value) * ROUNDOFF * abs(value) + 5e-324, *terms)

    return operation


def _chosen(name: str) -> Callable[..., Value]:
    """For operations that pick an operand, or only change its sign."""

    def operation(*given: Value) -> Value:
        operands = [ball(operand) for operand in given]
        value = OPERATIONS[name](*(operand.value for operand in operands))
        picked = [b for b in operands if len(operands) == 1 or b.value == value]
        return _result(
            value,
            0.0,
            *((1.0, b) for b in operands if b in picked or abs(b.value - value) <= b.radius + picked[0].radius),
        )

    return operation


def _stepped(name: str) -> Callable[[Value], Value]:
    def operation(given: Value) -> Value:
        a, step = ball(given), OPERATIONS[name]
        value = step(a.value)
        doubt = max(value - step(a.value - a.radius), step(a.value + a.radius) - value) if a.error else 0.0
        return Ball(value, doubt, methods=a.methods) if doubt or a.methods else value

    return operation


def _counting_units(value: float) -> float:
    return 32 + 8 * abs(math.log(value)) if value else 0.0


_ARITHMETIC = {
    "add": _sum("add", 1.0),
    "sub": _sum("sub", -1.0),
    "mul": _mul,
    "div": _div,
    "mod": _mod,
    **{name: _smooth(name, lambda _: 2) for name in ("pow", "exp", "log", "sqrt")},
    **{name: _chosen(name) for name in ("min", "max", "abs", "neg", "pos")},
    **{name: _stepped(name) for name in ("floor", "ceil")},
}


class Crossing(NamedTuple):
    """A number with an error where only a double can go: into a rate, a reward, an index, an argument or a decision."""

    value: float
    radius: float
    decision: bool = False

    @property
    def unmoved(self) -> float:
        """What to go on with if the error is ignored: the value itself, or for a decision 0, which keeps it."""
        return 0.0 if self.decision else self.value


def operations(cross: Callable[[Crossing], float]) -> dict[str, Any]:
    """`cross` returns the double to use."""

    def settle(value: Value) -> Value:
        if type(value) is tuple:
            return tuple(map(settle, value))
        if type(value) is not Ball:
            return value
        return cross(Crossing(value.value, value.radius)) if value.error else value.value

    def on_doubles(name: str) -> Callable[..., Value]:
        return lambda *operands: OPERATIONS[name](*map(settle, operands))

    def counting(name: str) -> Callable[..., Value]:
        function = _smooth(name, _counting_units)
        return lambda *operands: function(*map(settle, operands))

    def comparison(name: str) -> Callable[[Value, Value], bool]:
        def operation(left: Value, right: Value) -> bool:
            a, b = ball(left), ball(right)
            outcome = bool(OPERATIONS[name](a.value, b.value))
            if a.error + b.error and a is not b and abs(a.value - b.value) <= a.radius + b.radius:
                return outcome != bool(cross(Crossing(a.value - b.value, a.radius + b.radius, decision=True)))
            return outcome

        return operation

    return {
        **OPERATIONS,
        **_ARITHMETIC,
        **{name: comparison(name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
        **{name: on_doubles(name) for name in ("holds", "count")},
        **{name: counting(name) for name in ("factorial", "choose", "binomial", "hypergeometric")},
        "item": lambda value, index: OPERATIONS["item"](value, settle(index)),
        "locate": lambda table, index: OPERATIONS["locate"](table, settle(index)),
        "settle": settle,
    }
