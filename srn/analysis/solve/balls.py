"""Numbers with errors, and the operations that generated code uses on them when it evaluates a measure.

This is midpoint-radius arithmetic. The values are computed by the plain operations, so they are the same as anywhere
else. The radius of a result is its own rounding, plus the radius of each operand times the steepest slope within it.
Radii are themselves computed in doubles, so they are estimates. The module `proved` replaces them by proved ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.statespace.codegen.operations import OPERATIONS, Fault, Value

COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
COUNTING = ("factorial", "choose", "binomial", "hypergeometric")

_NO_METHODS = frozenset[str]()

# These follow from the format of doubles.
LEAST = 5e-324  # the least positive one, by which a result that underflows may be off
ALL_WHOLE = 2**53  # every whole number below this is one

# These are empirical.
SHORTEST_CHORD = 1e-9  # relative to the operand. A shorter one would rise by little more than rounding.
CHORD_MARGIN = 1.01  # on the slope of a chord, for that rounding
_AT_THE_EDGE = 1e-3  # a relative radius below this that leaves a function's domain is taken to end at its edge
LIBRARY_ROUNDINGS = 2  # of `pow`, `exp`, `log` and `sqrt`, which the C library gives to about a unit in the last place
_COUNTING_ROUNDINGS = 32  # of a counting function,
_ROUNDINGS_A_LOG = 8  # and more for each unit of its logarithm, whose absolute error becomes a relative one


class Ball:
    """A value and a radius in two parts: `error` comes from solvers, and `rounding` from arithmetic.

    They are kept apart because a net is defined by the doubles that its expressions give: the rounding in a rate is
    part of the model, but an error in it is not. `cancellation` is what differences have cancelled of the value, and
    `methods` names the solvers that it rests on. Unless the radius is `proved`, `reason` may say why it is not.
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
        self.value = value
        self.error = error
        self.rounding = rounding
        self.cancellation = cancellation
        self.methods = methods
        self.proved = proved
        self.reason = ""

    @property
    def radius(self) -> float:
        return self.error + self.rounding

    def error_over_tolerance(self, tolerance: float, absolute: float) -> float:
        """How many times too large the error is. A difference meets the tolerance when its parts do."""
        if self.radius in (0, math.inf):
            return self.radius
        return self.radius / max(tolerance * (abs(self.value) + self.cancellation), absolute, NEGLIGIBLE)

    def widened(self, error: float, methods: frozenset[str] = _NO_METHODS) -> Ball:
        """A copy with this much more error and these methods too. It has no proof."""
        return Ball(self.value, self.error + error, self.rounding, self.cancellation, self.methods | methods)

    def unproved(self, reason: str) -> Ball:
        result = self.widened(0.0)
        result.reason = reason
        return result


def ball(number: Value) -> Ball:
    """The number as a ball. A plain one is exact."""
    return number if type(number) is Ball else Ball(1.0 * number, proved=True)


def centre(value: Value) -> Value:
    """The value without its errors, through any lists."""
    if type(value) is tuple:
        return tuple(map(centre, value))
    return value.value if type(value) is Ball else value


def _result(value: float, rounding: float, *terms: tuple[float, Ball], cancellation: float = 0.0) -> Value:
    """The result of an operation, from its own rounding and its operands. It is a plain number if it is exact.

    Each term is a slope and an operand: the most that the result changes for each unit that the operand does. Either
    factor may be infinite, and counts for nothing if the other is 0.
    """
    error = 0.0
    methods = _NO_METHODS
    if math.isinf(value):  # no finite change in an operand could make it finite
        terms = tuple((1.0, operand) for _, operand in terms if operand.radius == math.inf)
        rounding = cancellation = 0.0
    for slope, operand in terms:
        if slope:
            if operand.error:
                error += slope * operand.error
            if operand.rounding:
                rounding += slope * operand.rounding
            if operand.cancellation:
                cancellation += slope * operand.cancellation
        if operand.methods:
            methods |= operand.methods
    return Ball(value, error, rounding, cancellation, methods) if error or rounding or methods else value


def _sum(name: str, sign: float) -> Callable[[Value, Value], Value]:
    """Addition or subtraction. Its rounding is found exactly, by the two-sum of Knuth (1969)."""

    def operation(left: Value, right: Value) -> Value:
        a, b = ball(left), ball(right)
        value = OPERATIONS[name](a.value, b.value)
        part = value - a.value
        lost = abs((a.value - (value - part)) + (sign * b.value - part))
        cancelled = max(0.0, abs(a.value) + abs(b.value) - abs(value))
        return _result(value, lost, (1.0, a), (1.0, b), cancellation=cancelled)

    return operation


def _rounding(value: float, *operands: float) -> float:
    """The rounding of a product or a quotient. There is none among whole numbers, or if an operand is 0 or infinite."""
    rounding = ROUNDOFF * abs(value) + LEAST
    if value % 1 > 0:  # the common case
        return rounding
    is_whole = value != 0 and all(number % 1 == 0 and abs(number) < ALL_WHOLE for number in (value, *operands))
    if is_whole or 0 in operands or any(map(math.isinf, operands)):
        return 0.0
    return rounding


def _mul(left: Value, right: Value) -> Value:
    """Operands that move by x and y move the product by (b + y) x + a y."""
    a, b = ball(left), ball(right)
    value = OPERATIONS["mul"](a.value, b.value)
    return _result(value, _rounding(value, a.value, b.value), (abs(b.value) + b.radius, a), (abs(a.value), b))


def _div(left: Value, right: Value) -> Value:
    """Moves of x and y in the operands move the quotient q by (x - q y) / (b + y), without bound if b + y may be 0."""
    a, b = ball(left), ball(right)
    if b.value == 0 < b.error:
        return Ball(0.0, math.inf, methods=a.methods | b.methods)  # it may only have underflowed
    value = OPERATIONS["div"](a.value, b.value)
    least = abs(b.value) - b.radius
    by_dividend = 1 / least if least > 0 else math.inf
    by_divisor = by_dividend * abs(value) if value else 0.0
    return _result(value, _rounding(value, a.value, b.value), (by_dividend, a), (by_divisor, b))


def _mod(left: Value, right: Value) -> Value:
    """The remainder a - n b. If n may change within the errors, it could be anything up to the divisor."""
    a, b = ball(left), ball(right)
    value = OPERATIONS["mod"](a.value, b.value)
    if not a.error + b.error:
        return value
    error = a.radius
    if b.radius:
        error += (abs(a.value / b.value) + 1) * b.radius
    if min(abs(value), abs(b.value - value)) <= error + b.radius:
        error = abs(b.value) + b.radius
    return Ball(value, error, methods=a.methods | b.methods)


def _slope(name: str, values: list[float], at: int, radius: float) -> float:
    """The slope of a function by its operand number `at`: that of the steeper chord from the operand to its two ends.

    That covers the whole change wherever the function is monotone or convex between the ends.
    """
    if not radius:
        return 0.0
    if name == "pow" and at == 0 and values[1] < 0 and radius >= abs(values[0]):
        return math.inf  # a pole lies between the ends
    if name in ("sin", "cos"):  # the slope of each is the other, which changes no faster than the operand
        return min(1.0, abs(OPERATIONS["cos" if name == "sin" else "sin"](values[0])) + radius)
    size = abs(values[at])
    step = max(radius, SHORTEST_CHORD * size)
    middle = OPERATIONS[name](*values)
    rises = []
    for side in (-step, step):
        try:
            rises.append(abs(OPERATIONS[name](*values[:at], values[at] + side, *values[at + 1 :]) - middle))
        except Fault:  # this end is outside the domain
            rises.append(math.inf if radius > _AT_THE_EDGE * size > 0 else 0.0)
    return CHORD_MARGIN * max(rises) / step if step < math.inf else math.inf


def _smooth(name: str, roundings: Callable[[float], float]) -> Callable[..., Value]:
    """A function whose slopes are found from chords. `roundings` gives its own error, in roundoffs, from its value."""

    def operation(*given: Value) -> Value:
        operands = [ball(operand) for operand in given]
        values = [operand.value for operand in operands]
        value = OPERATIONS[name](*values)
        terms = [(_slope(name, values, at, b.radius), b) for at, b in enumerate(operands)]
        underflowed = value == 0 and (name == "exp" or (name == "pow" and values[0] != 0))
        is_whole = value % 1 == 0 and abs(value) < ALL_WHOLE and all(number % 1 == 0 for number in values)
        if is_whole and not underflowed:
            return _result(value, 0.0, *terms)
        return _result(value, roundings(value) * ROUNDOFF * abs(value) + LEAST, *terms)

    return operation


def _chosen(name: str) -> Callable[..., Value]:
    """An operation that picks an operand, or only changes its sign. It has the errors of all that it might pick."""

    def operation(*given: Value) -> Value:
        operands = [ball(operand) for operand in given]
        value = OPERATIONS[name](*(operand.value for operand in operands))
        picked = [b for b in operands if len(operands) == 1 or b.value == value]
        possible = [b for b in operands if b in picked or abs(b.value - value) <= b.radius + picked[0].radius]
        return _result(value, 0.0, *((1.0, b) for b in possible))

    return operation


def _stepped(name: str) -> Callable[[Value], Value]:
    """A function that rises in steps, so that its values at the two ends of the operand enclose all the others."""
    step = OPERATIONS[name]

    def operation(given: Value) -> Value:
        a = ball(given)
        value = step(a.value)
        error = max(value - step(a.value - a.radius), step(a.value + a.radius) - value) if a.error else 0.0
        return Ball(value, error, methods=a.methods) if error or a.methods else value

    return operation


def _counting_roundings(value: float) -> float:
    return _COUNTING_ROUNDINGS + _ROUNDINGS_A_LOG * abs(math.log(value)) if value else 0.0


ARITHMETIC = {
    "add": _sum("add", 1.0),
    "sub": _sum("sub", -1.0),
    "mul": _mul,
    "div": _div,
    "mod": _mod,
    **{name: _smooth(name, lambda _: LIBRARY_ROUNDINGS) for name in ("pow", "exp", "log", "sqrt")},
    **{name: _smooth(name, lambda _: 2 * LIBRARY_ROUNDINGS) for name in ("log10", "log2", "sin", "cos")},
    **{name: _chosen(name) for name in ("min", "max", "abs", "neg", "pos")},
    **{name: _stepped(name) for name in ("floor", "ceil", "round")},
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
    """The table of operations for generated code.

    `cross` is called for each number with an error that has to become a double, and returns the double to use. For a
    comparison that could go either way, it returns 0 to keep the outcome, and anything else to reverse it.
    """

    def settle(value: Value) -> Value:
        if type(value) is tuple:
            return tuple(map(settle, value))
        if type(value) is not Ball:
            return value
        return cross(Crossing(value.value, value.radius)) if value.error else value.value

    def on_doubles(name: str) -> Callable[..., Value]:
        return lambda *operands: OPERATIONS[name](*map(settle, operands))

    def counting(name: str) -> Callable[..., Value]:
        function = _smooth(name, _counting_roundings)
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
        **ARITHMETIC,
        **{name: comparison(name) for name in COMPARISONS},
        **{name: on_doubles(name) for name in ("holds", "count")},
        **{name: counting(name) for name in COUNTING},
        "item": lambda value, index: OPERATIONS["item"](value, settle(index)),
        "locate": lambda table, index: OPERATIONS["locate"](table, settle(index)),
        "settle": settle,
    }
