"""The functions that generated code calls, on doubles. `instructions` holds their compiled forms.

A value is a float, a truth value or a tuple of values. A tuple where a number belongs raises `TypeError`, by way of a
unary plus where nothing else would. A factor of 1.0 or a term of 0.0 also turns a truth value into a float.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from srn.runtime.text import show
from srn.statespace.codegen import special

Value = Any
MAX_COUNT = 2.0**53  # doubles hold every whole number up to here

# A count that misses a whole number by no more than this is that number. Both are choices.
NEARLY_WHOLE = 2.0**-48  # relative: some roundings, as in 0.29 * 100, with room for a difference such as 1 - 0.99
NEVER_WHOLE = 2.0**-10  # absolute: among large numbers a true fraction is only a few roundings wide

# These two are choices. They make a mistaken model fail before it exhausts the memory or the user's patience.
MAX_ITEMS = 1_000_000
MAX_STEPS = 20_000_000  # turns of all loops, in one marking or one constant

STEPS_BEFORE_COUNTING = 20_000  # after which the rest are counted ahead; empirical, and changes no outcome

_MOST_KEYS_SHOWN = 7
_LARGEST = sys.float_info.max


class Fault(Exception):
    """An operation has no result. `{}` in the text stands for what was being computed."""


def _checked(result: float, form: str, *operands: float) -> float:
    """The result if it is finite, or infinite because an operand was."""
    if abs(result) <= _LARGEST or (result == result and any(map(math.isinf, operands))):
        return result
    text = form.format(*map(show, operands))
    if result == result:
        raise Fault(f"overflow: {text} is beyond 1e308. Rescale it, or work with logarithms.")
    raise Fault(f"{text} is undefined. Guard against this case with `if` or `when`.")


# The arithmetic tests its own result first, which saves a call in the common case.


def add(a: float, b: float) -> float:
    result = a + b + 0.0
    return result if abs(result) <= _LARGEST else _checked(result, "{} + {}", a, b)


def sub(a: float, b: float) -> float:
    result = a - b + 0.0
    return result if abs(result) <= _LARGEST else _checked(result, "{} - {}", a, b)


def mul(a: float, b: float) -> float:
    result = 1.0 * a * b
    return result if abs(result) <= _LARGEST else _checked(result, "{} * {}", a, b)


def _nonzero(a: float, sign: str, b: float) -> float:
    if b == 0:
        raise Fault(f"division by zero: {show(a)} {sign} 0. Guard against this case with `if` or `when`.")
    return b


def div(a: float, b: float) -> float:
    result = a / _nonzero(a, "/", b)
    return result if abs(result) <= _LARGEST else _checked(result, "{} / {}", a, b)


def mod(a: float, b: float) -> float:
    return _checked(1.0 * a % _nonzero(a, "%", b), "{} % {}", a, b)


def _guarded(function: Callable[..., float], form: str) -> Callable[..., float]:
    """The function with its exceptions and overflows turned into faults. `form` shows a call of it in a message."""

    def operation(*operands: float) -> float:
        try:
            result = function(*[1.0 * operand for operand in operands])
        except OverflowError:
            result = math.inf
        except ValueError:
            result = math.nan
        return result if abs(result) <= _LARGEST else _checked(result, form, *operands)

    return operation


def rounded(value: float) -> float:
    """The nearest whole number. A half goes up."""
    if not abs(value) < MAX_COUNT:
        return value
    below = value // 1.0
    return below + (value - below >= 0.5)


def whole(value: Value) -> Value:
    """The whole number that the value is but for a few roundings, or else the value."""
    if not abs(value) < MAX_COUNT or not value % 1:
        return value
    nearest = rounded(value)
    return nearest if abs(value - nearest) <= min(NEARLY_WHOLE * max(abs(nearest), 1.0), NEVER_WHOLE) else value


def counts_among(name: str) -> int:
    """How many operands of a function of `special` are counts. They come first."""
    return 2 if name == "binomial" else 4


def _special(kernel: Any) -> Callable[..., float]:
    """A kernel of `special`, always as plain Python, so that one call never starts the compiler."""
    function = _guarded(kernel.function, f"{kernel.__name__}({', '.join(['{}'] * len(kernel.types))})")
    counts = counts_among(kernel.__name__)
    return lambda *operands: function(*map(whole, operands[:counts]), *operands[counts:])


def holds(value: Value) -> bool:
    """The value as a condition."""
    if value != 0 and value != 1:
        raise Fault(f"a condition must be true or false, and this is {show(value)}. Compare it, as in `… > 0`.")
    return bool(value)


def finite(value: Value) -> float:
    if not abs(value) <= _LARGEST:
        raise Fault(f"{{}} is {show(value)}; it must be finite.")
    return 1.0 * value  # type: ignore[no-any-return]


def amount(value: Value) -> float:
    """The value as a rate, a weight or a number of servers."""
    if not 0 <= value <= _LARGEST:
        raise Fault(f"{{}} is {show(value)}; it must be finite and 0 or more. Guard with `when`, or use `max(0, …)`.")
    return 1.0 * value  # type: ignore[no-any-return]


def count(value: Value) -> float:
    """The value as a number of tokens. One that would be shown as whole, and is not, is shown in full."""
    if not 0 <= value <= MAX_COUNT or value % 1:
        if (nearest := whole(value)) != value:
            return count(nearest)
        exactly = repr(value) if show(value) == show(value // 1) else show(value)
        advice = " Round it with `round`, `floor` or `ceil`." if 0 < value < MAX_COUNT else ""
        raise Fault(f"{{}} is {exactly}; it must be a whole number from 0 to 2^53.{advice}")
    return 1.0 * value  # type: ignore[no-any-return]


def require(condition: bool) -> None:
    """Fail unless the condition holds. The subject of the line is the whole message."""
    if not condition:
        raise Fault("{}")


def _size(value: Value) -> int:
    return 1 + sum(map(_size, value)) if type(value) is tuple else 1


def pack(*values: Value) -> tuple[Value, ...]:
    """The list of these values."""
    size = 0
    for value in values:  # a list of lists may double in size with each `let`
        size += _size(value)
        if size > MAX_ITEMS:
            raise Fault(f"a list may hold {MAX_ITEMS:,} items, those of inner lists included.")
    return values


def items(value: Value) -> tuple[Value, ...]:
    if not isinstance(value, tuple):
        raise Fault("a list must stand here, such as `[1, 2]`. An index may also run over a range, such as `1..n`.")
    return value


def item(value: Value, index: float) -> Value:
    if not 1 <= index <= len(items(value)) or index % 1:
        if whole(index) != index:
            return item(value, whole(index))
        raise Fault(f"there is no item {show(index)} in a list of {len(value)}. Lists are indexed from 1.")
    return value[int(index) - 1]


def locate(table: dict[float, Value], index: float) -> Value:
    """A step from a family of places towards the position of one member in the marking."""
    if +index not in table:
        if whole(index) in table:
            return table[whole(index)]
        known = [show(key) for key in table]
        shown = ", ".join(known if len(known) <= _MOST_KEYS_SHOWN else [*known[:3], "…", known[-1]]) or "none"
        raise Fault(f"{{}} has no member with the index {show(index)} (it has {shown}). Guard it, or correct it.")
    return table[index]


class TooLong(Fault):
    """Loops make more turns, or list more members, than they may."""


class Loops:
    """The ranges of the generated loops of one call, counted against `MAX_STEPS`.

    Once there have been many turns, `count_ahead` may refuse the call. It returns whether it could count them all.
    """

    def __init__(self, count_ahead: Callable[[], bool] = lambda: True) -> None:
        self.steps, self.due, self._count_ahead = 0.0, float(STEPS_BEFORE_COUNTING), count_ahead

    def spend(self, steps: float) -> None:
        self.steps += steps
        if self.steps > self.due:
            if self.steps > MAX_STEPS:
                raise TooLong(f"{{}} takes more than {MAX_STEPS:,} steps. Make the range smaller.")
            self.due = MAX_STEPS if self._count_ahead() else min(MAX_STEPS, 4 * self.steps)

    def span(self, first: float, last: float) -> Any:
        """The whole numbers from `first` to `last`, both included."""
        if first % 1 or last % 1:
            first, last = whole(first), whole(last)
        for end in (first, last):
            if not abs(end) <= MAX_COUNT or end % 1:
                advice = "Use `round`, `floor` or `ceil`." if abs(end) <= MAX_COUNT else "Keep it within 2^53."
                raise Fault(f"a range runs between whole numbers, and one end is {end!r}. {advice}")
        self.spend(max(0.0, last - first + 1))
        return map(float, range(int(first), int(last) + 1))

    def each(self, value: Value) -> Any:
        """The items of a list."""
        self.spend(len(items(value)))
        return value


# By the names that generated code uses. Other kinds of number, such as balls and duals, replace entries of this table.
OPERATIONS: dict[str, Callable[..., Value]] = {
    **{f.__name__: f for f in (add, sub, mul, div, mod, holds, finite, amount, count, require, item, locate)},
    **{k.__name__: _special(k) for k in special.FUNCTIONS},
    "pow": _guarded(math.pow, "({}) ^ {}"),
    "sqrt": _guarded(math.sqrt, "sqrt({})"),
    "exp": _guarded(math.exp, "exp({})"),
    **{name: _guarded(getattr(math, name), name + "({})") for name in ("log", "log10", "log2", "sin", "cos")},
    "round": rounded,
    "floor": lambda a: a // 1.0 if abs(a) <= _LARGEST else a,
    "ceil": lambda a: 0.0 - (-a // 1.0) if abs(a) <= _LARGEST else a,
    "abs": lambda a: abs(1.0 * a),
    "neg": lambda a: 0.0 - a,
    "pos": lambda a: 1.0 * a,
    "min": lambda a, b: 1.0 * (b if +b < +a else a),
    "max": lambda a, b: 1.0 * (b if +b > +a else a),
    "lt": lambda a, b: +a < +b,
    "le": lambda a, b: +a <= +b,
    "gt": lambda a, b: +a > +b,
    "ge": lambda a, b: +a >= +b,
    "eq": lambda a, b: +a == +b,
    "ne": lambda a, b: +a != +b,
    "len": lambda value: float(len(items(value))),
    "pack": pack,
    "put": lambda out, *fields: out.extend(fields),
    "written": lambda out: len(out),
    "inf": math.inf,  # type: ignore[dict-item]
}
