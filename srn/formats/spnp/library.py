"""The part of C's library that computes and prints."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable
from functools import partial

from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.literals import decoded
from srn.formats.spnp.printf import formatted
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
    Number,
    Pointer,
    Scalar,
    Value,
    characters,
    limit,
    number,
)
from srn.statespace.codegen.operations import Fault

MAX_OUTPUT = 10_000_000

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_REALS = {"INFINITY": math.inf, "HUGE_VAL": math.inf, "M_PI": math.pi, "M_E": math.e, "M_LN2": math.log(2)}
_REALS |= {"M_LN10": math.log(10), "M_SQRT2": math.sqrt(2), "DBL_MAX": sys.float_info.max}
_REALS |= {"DBL_MIN": sys.float_info.min, "DBL_EPSILON": sys.float_info.epsilon}
_INTEGERS = {"INT_MAX": 2**31 - 1, "INT_MIN": -(2**31), "EXIT_SUCCESS": 0, "EXIT_FAILURE": 1, "TRUE": 1, "FALSE": 0}
CONSTANTS: dict[str, Value] = {
    "NULL": NULL,
    **{name: Pointer(Block(name, []), 0, INT) for name in ("stdout", "stderr")},
    **{name: Number(DOUBLE, value) for name, value in _REALS.items()},
    **{name: Number(INT, value) for name, value in _INTEGERS.items()},
}


class Exit(Exception):
    """The file has called `exit(0)`."""


def _total(function: Callable[..., float]) -> Callable[..., float]:
    """Where Python raises an error, C gives an infinity or a NaN."""

    def compute(*values: float) -> float:
        try:
            return float(function(*values))
        except OverflowError:
            odd = function is math.sinh or (function is math.pow and values[1] % 2 == 1)
            return math.copysign(math.inf, values[0] if odd else 1)
        except ValueError:
            pole = values[0] == 0 and function is not math.fmod
            return math.nan if not pole else -math.inf if function.__name__.startswith("log") else math.inf

    return compute


def _rounded(step: Callable[[float], float]) -> Callable[[float], float]:
    return lambda x: math.copysign(step(x), x) if math.isfinite(x) else x


_UNARY = "sin cos tan asin acos atan sinh cosh tanh log10 log2 log1p expm1 exp2 cbrt erf erfc lgamma"
# Each with the number of its arguments, and its name in srn's language.
_MATH: dict[str, tuple[int, str | None, Callable[..., float]]] = {
    **{name: (1, None, _total(getattr(math, name))) for name in _UNARY.split()},
    **{name: (2, None, _total(getattr(math, name))) for name in ("atan2", "fmod", "hypot")},
    **{name: (1, name, _total(getattr(math, name))) for name in ("exp", "log", "sqrt")},
    **{name: (1, name, _rounded(getattr(math, name))) for name in ("floor", "ceil", "trunc")},
    "round": (1, None, _rounded(lambda x: int(abs(x)) + (abs(x) % 1 >= 0.5))),
    "rint": (1, None, _rounded(round)),
    "tgamma": (1, None, _total(math.gamma)),
    "fabs": (1, "abs", abs),
    "pow": (2, "pow", _total(math.pow)),
    "fmin": (2, "min", lambda a, b: b if b < a or a != a else a),
    "fmax": (2, "max", lambda a, b: b if b > a or a != a else a),
}


class Library:
    """`output` is what has been printed, to standard output and standard error alike."""

    def __init__(self, c: Interpreter) -> None:
        self._c, self.output, self.silent = c, bytearray(), False

    def builtins(self) -> dict[str, Builtin]:
        c = self._c
        return {
            **{name: Builtin("d" * n, partial(self._math, own, f), DOUBLE) for name, (n, own, f) in _MATH.items()},
            "abs": Builtin("i", partial(self._magnitude, INT)),
            "labs": Builtin("v", partial(self._magnitude, LONG), LONG),
            "isnan": Builtin("d", lambda x: c.operate("!=", x, x)),
            "isinf": Builtin("d", lambda x: ONE if math.isinf(c.terms.known(x)) else ZERO),
            "printf": Builtin("v*", self._printf),
            "fprintf": Builtin("vv*", lambda stream, *rest: self._stream(stream) and self._printf(*rest)),
            "puts": Builtin("v", lambda text: self.print(c.text(text) + b"\n")),
            "fputs": Builtin("vv", lambda text, stream: self._stream(stream) and self.print(c.text(text))),
            "putchar": Builtin("i", lambda code: self.print(bytes([c.whole(code) & 255]))),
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

    def _math(self, name: str | None, compute: Callable[..., float], *given: Number) -> Number:
        return self._c.arithmetic.function(name, compute, given)

    def _magnitude(self, kind: Scalar, given: Value) -> Value:
        return self._c.convert(self._math("abs", abs, number(self._c.convert(given, kind))), kind)

    def _is_heard(self) -> bool:
        if in_marking := self._c.state.written is not None:
            self._c.warn("what a function of the marking prints is not shown.")
        return not (in_marking or self.silent)

    def print(self, text: bytes) -> Number:
        if self._is_heard():
            self.output += text
        if len(self.output) > MAX_OUTPUT:
            raise limit(self._c.at, f"a file may print {MAX_OUTPUT:,} characters. Check its loops.")
        return Number(INT, len(text))

    def shown(self) -> str:
        """The output, without the characters that a terminal would act on."""
        return _CONTROL.sub(" ", decoded(bytes(self.output)).replace("\r\n", "\n"))

    def _printf(self, form: Value, *arguments: Value) -> Number:
        return self.print(formatted(self._c, form, arguments, lambda x: 0 if x.value is None else x.value))

    def _stream(self, stream: Value) -> Number:
        if not (isinstance(stream, Pointer) and stream.block and stream.block.name in ("stdout", "stderr")):
            raise Fault("a model may print to `stdout` and `stderr`, and to no file.")
        return ONE

    def _sprintf(self, target: Value, room: Number | None, form: Value, *arguments: Value) -> Number:
        text = formatted(self._c, form, arguments, self._c.terms.known)
        if room is None or self._c.whole(room) > 0:
            self._store(target, text[: self._c.whole(room) - 1] if room else text)
        return Number(INT, len(text))

    def _store(self, target: Value, text: bytes, end: int | None = None) -> Value:
        if not (isinstance(target, Pointer) and target.block and isinstance(target.target, Scalar)):
            raise Fault("an array of `char` must stand here.")
        cells = characters(text)[:end]
        if target.offset + len(cells) > len(target.block.cells):
            raise Fault(f"{len(cells)} characters do not fit into `{target.block.name}`. Make it longer.")
        self._c.spend(len(cells))
        for offset, cell in enumerate(cells):
            self._c.write(target.moved(offset), cell)
        return target

    def _strncpy(self, target: Value, text: Value, room: Number) -> Value:
        self._c.spend(most := max(0, self._c.whole(room)))
        return self._store(target, self._c.text(text, most).ljust(most, b"\0"), most)

    def _compare(self, first: Value, second: Value, most: Number | None = None) -> Number:
        a, b = (self._c.text(text, self._c.whole(most) if most else -1) for text in (first, second))
        return Number(INT, (a > b) - (a < b))

    def _exit(self, status: Number) -> None:
        if self._c.whole(status) == 0 and self._c.state.written is None:
            raise Exit
        last = self.shown().strip().rpartition("\n")[2][:200]
        raise Fault(f"the file calls `exit({status.value})`." + f" It last printed: {last}" * bool(last))


def _leading(pattern: str, text: str) -> Number:
    found = re.match(rf"\s*[-+]?{pattern}", text, re.ASCII)
    return Number(DOUBLE, float(found[0]) if found else 0.0)
