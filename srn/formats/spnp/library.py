"""The part of C's library that computes and prints. Nothing here reads or writes a file."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.literals import decoded
from srn.formats.spnp.printf import formatted
from srn.formats.spnp.terms import Op
from srn.formats.spnp.values import (
    CHAR,
    DOUBLE,
    INT,
    LONG,
    NULL,
    ONE,
    SIZE,
    ZERO,
    Block,
    CValue,
    Number,
    Pointer,
    Scalar,
    characters,
    limit_error,
    number,
)
from srn.statespace.codegen.operations import Fault

MAX_OUTPUT = 10_000_000  # characters; an empirical limit on memory

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_REALS = {"INFINITY": math.inf, "HUGE_VAL": math.inf, "M_PI": math.pi, "M_E": math.e, "M_LN2": math.log(2)}
_REALS |= {"M_LN10": math.log(10), "M_SQRT2": math.sqrt(2), "DBL_MAX": sys.float_info.max}
_REALS |= {"DBL_MIN": sys.float_info.min, "DBL_EPSILON": sys.float_info.epsilon}
_INTEGERS = {"INT_MAX": 2**31 - 1, "INT_MIN": -(2**31), "EXIT_SUCCESS": 0, "EXIT_FAILURE": 1, "TRUE": 1, "FALSE": 0}
CONSTANTS: dict[str, CValue] = {
    "NULL": NULL,
    **{name: Pointer(Block(name, []), 0, INT) for name in ("stdout", "stderr")},
    **{name: Number(DOUBLE, value) for name, value in _REALS.items()},
    **{name: Number(INT, value) for name, value in _INTEGERS.items()},
}


class Exit(Exception):
    """The file has called `exit(0)`."""


def _total(function: Callable[..., float]) -> Callable[..., float]:
    """Extend a function of `math` to give C's infinity or NaN where Python raises an error."""

    def compute(*values: float) -> float:
        try:
            return float(function(*values))
        except OverflowError:
            odd = function is math.sinh or (function is math.pow and values[1] % 2 == 1)
            return math.copysign(math.inf, values[0] if odd else 1)
        except ValueError:
            if values[0] != 0 or function is math.fmod:
                return math.nan
            return -math.inf if function.__name__.startswith("log") else math.inf  # at a pole

    return compute


def _rounded(step: Callable[[float], float]) -> Callable[[float], float]:
    """Make a rounding keep the sign of zero, infinities and NaN, as C's do."""
    return lambda x: math.copysign(step(x), x) if math.isfinite(x) else x


class _MathFunction(NamedTuple):
    compute: Callable[..., float]
    arity: int = 1
    op: Op | None = None  # the same function in srn's language, if that has it


_UNARY = "sin cos tan asin acos atan sinh cosh tanh log10 log2 log1p expm1 exp2 cbrt erf erfc lgamma"
_MATH = {
    **{name: _MathFunction(_total(getattr(math, name))) for name in _UNARY.split()},
    **{name: _MathFunction(_total(getattr(math, name)), arity=2) for name in ("atan2", "fmod", "hypot")},
    "exp": _MathFunction(_total(math.exp), op="exp"),
    "log": _MathFunction(_total(math.log), op="log"),
    "sqrt": _MathFunction(_total(math.sqrt), op="sqrt"),
    "floor": _MathFunction(_rounded(math.floor), op="floor"),
    "ceil": _MathFunction(_rounded(math.ceil), op="ceil"),
    "trunc": _MathFunction(_rounded(math.trunc), op="trunc"),
    "round": _MathFunction(_rounded(lambda x: int(abs(x)) + (abs(x) % 1 >= 0.5))),
    "rint": _MathFunction(_rounded(round)),
    "tgamma": _MathFunction(_total(math.gamma)),
    "fabs": _MathFunction(abs, op="abs"),
    "pow": _MathFunction(_total(math.pow), arity=2, op="pow"),
    "fmin": _MathFunction(lambda a, b: b if b < a or a != a else a, arity=2, op="min"),
    "fmax": _MathFunction(lambda a, b: b if b > a or a != a else a, arity=2, op="max"),
}


class CLibrary:
    """C's functions for one run. Standard output and standard error are kept together, unless it is `silent`."""

    def __init__(self, c: Interpreter, silent: bool = False) -> None:
        self._c = c
        self._silent = silent
        self._output = bytearray()

    def builtins(self) -> dict[str, Builtin]:
        c = self._c
        return {
            **{name: Builtin("d" * f.arity, partial(self._math, f), DOUBLE) for name, f in _MATH.items()},
            "abs": Builtin("i", partial(self._magnitude, INT)),
            "labs": Builtin("v", partial(self._magnitude, LONG), LONG),
            "isnan": Builtin("d", lambda x: c.operate("!=", x, x)),
            "isinf": Builtin("d", lambda x: ONE if math.isinf(c.terms.known(x)) else ZERO),
            "printf": Builtin("v*", self._printf),
            "fprintf": Builtin("vv*", self._fprintf),
            "puts": Builtin("v", self.puts),
            "fputs": Builtin("vv", self._fputs),
            "putchar": Builtin("i", lambda code: self._print(bytes([c.whole(code) & 255]))),
            "fflush": Builtin("v", lambda _: ZERO),
            "sprintf": Builtin("vv*", lambda target, *rest: self._sprintf(target, None, *rest)),
            "snprintf": Builtin("viv*", self._sprintf),
            "strcpy": Builtin("vv", lambda target, text: self._store(target, c.text(text)), None),
            "strncpy": Builtin("vvi", self._strncpy, None),
            "strcat": Builtin("vv", lambda target, text: self._store(target, c.text(target) + c.text(text)), None),
            "strlen": Builtin("v", lambda text: Number(SIZE, len(c.text(text))), SIZE),
            "strcmp": Builtin("vv", self._compare),
            "strncmp": Builtin("vvi", self._compare),
            "strdup": Builtin("v", lambda text: Pointer(Block("a string", characters(c.text(text))), 0, CHAR), None),
            "atoi": Builtin("s", lambda text: c.convert(_leading(r"\d+", text), INT)),
            "atof": Builtin("s", partial(_leading, r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"), DOUBLE),
            "exit": Builtin("i", self._exit, None),
        }

    def _math(self, function: _MathFunction, *given: Number) -> Number:
        return self._c.arithmetic.function(function.op, function.compute, given)

    def _magnitude(self, kind: Scalar, given: CValue) -> CValue:
        return self._c.convert(self._math(_MATH["fabs"], number(self._c.convert(given, kind))), kind)

    def _print(self, text: bytes) -> Number:
        if may_print(self._c) and not self._silent:
            self._output += text
        if len(self._output) > MAX_OUTPUT:
            raise limit_error(self._c.at, f"a file may print {MAX_OUTPUT:,} characters. Check its loops.")
        return Number(INT, len(text))

    def puts(self, text: CValue) -> Number:
        return self._print(self._c.text(text) + b"\n")

    def shown(self) -> str:
        """The output, without the characters that a terminal would act on."""
        return _CONTROL.sub(" ", decoded(bytes(self._output)).replace("\r\n", "\n"))

    def _printf(self, form: CValue, *arguments: CValue) -> Number:
        return self._print(formatted(self._c, form, arguments, lambda x: 0 if x.value is None else x.value))

    def _fprintf(self, stream: CValue, form: CValue, *arguments: CValue) -> Number:
        _check_stream(stream)
        return self._printf(form, *arguments)

    def _fputs(self, text: CValue, stream: CValue) -> Number:
        _check_stream(stream)
        return self._print(self._c.text(text))

    def _sprintf(self, target: CValue, room: Number | None, form: CValue, *arguments: CValue) -> Number:
        text = formatted(self._c, form, arguments, self._c.terms.known)
        if room is None or self._c.whole(room) > 0:
            self._store(target, text[: self._c.whole(room) - 1] if room else text)
        return Number(INT, len(text))

    def _store(self, target: CValue, text: bytes, end: int | None = None) -> CValue:
        if not (isinstance(target, Pointer) and target.block and isinstance(target.target, Scalar)):
            raise Fault("an array of `char` must stand here.")
        cells = characters(text)[:end]
        if target.offset + len(cells) > len(target.block.cells):
            raise Fault(f"{len(cells)} characters do not fit into `{target.block.name}`. Make it longer.")
        self._c.spend(len(cells))
        for offset, cell in enumerate(cells):
            self._c.write(target.moved(offset), cell)
        return target

    def _strncpy(self, target: CValue, text: CValue, room: Number) -> CValue:
        self._c.spend(most := max(0, self._c.whole(room)))
        return self._store(target, self._c.text(text, most).ljust(most, b"\0"), most)

    def _compare(self, first: CValue, second: CValue, most: Number | None = None) -> Number:
        a, b = (self._c.text(text, self._c.whole(most) if most else -1) for text in (first, second))
        return Number(INT, (a > b) - (a < b))

    def _exit(self, status: Number) -> None:
        if self._c.whole(status) == 0 and not self._c.in_marking_function:
            raise Exit
        message = f"the file calls `exit({status.value})`."
        if last := self.shown().strip().rpartition("\n")[2][:200]:
            message += f" It last printed: {last}"
        raise Fault(message)


def may_print(c: Interpreter) -> bool:
    """A function of the marking may not print, since it runs in no fixed order or number of times. This warns of it."""
    if c.in_marking_function:
        c.warn("what a function of the marking prints is not shown.")
    return not c.in_marking_function


def _check_stream(stream: CValue) -> None:
    if not (isinstance(stream, Pointer) and stream.block and stream.block.name in ("stdout", "stderr")):
        raise Fault("a model may print to `stdout` and `stderr`, and to no file.")


def _leading(pattern: str, text: str) -> Number:
    """The number at the start of a text, or 0, as `atoi` and `atof` read it."""
    found = re.match(rf"\s*[-+]?{pattern}", text, re.ASCII)
    return Number(DOUBLE, float(found[0]) if found else 0.0)
