"""The formats of C's `printf`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

from srn.formats.spnp.memory import Memory
from srn.formats.spnp.values import DOUBLE, LONG, Number, Scalar, Value, number
from srn.statespace.codegen.operations import Fault

MAX_WIDTH = 1000

_FORMAT = re.compile(rb"%([-+ #0]*)(\*|\d{0,9})(?:\.(\*|\d{0,9}))?(hh|h|ll|l|L|z|j|t|)(.?)", re.DOTALL)
_BITS = {b"": 32, b"h": 16, b"hh": 8}


def formatted(memory: Memory, form: Value, arguments: Sequence[Value], known: Callable[[Number], float]) -> bytes:
    """`known` gives the value of a number."""
    rest = list(reversed(arguments))

    def take() -> Value:
        if not rest:
            raise Fault("this format needs more arguments than it has. Add one for each `%`, or write `%%`.")
        return rest.pop()

    def take_as(kind: Scalar) -> float:
        given = number(take())
        if given.type.real != kind.real:
            memory.warn("a number here does not have the type of its format. It is converted, which C would not do.")
        return known(memory.arithmetic.convert(given, kind))

    def field(match: re.Match[bytes]) -> bytes:
        flags, letter = match[1].decode(), match[5].decode("latin-1")
        width, digits = (
            int(take_as(LONG)) if n == b"*" else -1 if n is None else int(n or 0) for n in match.group(2, 3)
        )
        flags, width = flags + "-" * (width < 0), abs(width)
        if max(width, digits) > MAX_WIDTH:
            raise Fault(f"a width or a precision may be {MAX_WIDTH:,} at most.")
        if letter == "%":
            return b"%"
        if letter in ("s", "c"):
            text = memory.text(take(), digits) if letter == "s" else bytes([int(take_as(LONG)) & 255])
        elif letter and letter in "diuoxX":
            value = int(take_as(LONG)) % (size := 1 << _BITS.get(match[4], 64))
            text = _integer(
                value - size * (letter in "di" and 2 * value >= size), flags, width, digits, letter
            ).encode()
        elif letter and letter in "eEfFgG":
            real = take_as(DOUBLE)
            flags = flags if math.isfinite(real) else flags.replace("0", "")
            text = (f"%{flags}{width or ''}.{6 if digits < 0 else digits}{letter}" % real).encode()
        else:
            memory.warn("a `%` here starts no format that srn knows, and is printed as it stands. Write `%%` for `%`.")
            return match[0]
        memory.spend(5 + width // 8)
        return text.ljust(width) if "-" in flags else text.rjust(width)

    return _FORMAT.sub(field, memory.text(form))


def _integer(value: int, flags: str, width: int, digits: int, letter: str) -> str:
    body = format(abs(value), letter if letter in "oxX" else "d") if value or digits else ""
    body, sign = body.zfill(digits), ""
    if letter in "di":
        sign = "-" if value < 0 else "+" if "+" in flags else " " * (" " in flags)
    elif "#" in flags and letter != "u":
        sign = "0" * (body[:1] != "0") if letter == "o" else f"0{letter}" * bool(value)
    return sign + (body.zfill(width - len(sign)) if "0" in flags and "-" not in flags and digits < 0 else body)
