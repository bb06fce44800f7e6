"""Fills in the formats of C's `printf`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

from srn.formats.spnp.memory import Memory
from srn.formats.spnp.values import DOUBLE, LONG, CValue, Number, Scalar, number
from srn.statespace.codegen.operations import Fault

MAX_WIDTH = 1000  # an empirical limit, so that one field cannot fill the memory
_STEPS_OF_A_FIELD = 5
_PADDING_A_STEP = 8

_FORMAT = re.compile(rb"%([-+ #0]*)(\*|\d{0,9})(?:\.(\*|\d{0,9}))?(hh|h|ll|l|L|z|j|t|)(.?)", re.DOTALL)
_BITS = {b"": 32, b"h": 16, b"hh": 8}


def formatted(memory: Memory, form: CValue, arguments: Sequence[CValue], known: Callable[[Number], float]) -> bytes:
    """The text that `printf` makes of a format and its arguments. `known` gives the value of a number."""
    rest = list(reversed(arguments))

    def take() -> CValue:
        if not rest:
            raise Fault("this format needs more arguments than it has. Add one for each `%`, or write `%%`.")
        return rest.pop()

    def take_as(kind: Scalar) -> float:
        given = number(take())
        if given.type.real != kind.real:
            memory.warn("a number here does not have the type of its format. It is converted, which C would not do.")
        return known(memory.arithmetic.convert(given, kind))

    def size(written: bytes | None) -> int:
        """A width or a precision, which is -1 if there is none."""
        if written is None:
            return -1
        return int(take_as(LONG)) if written == b"*" else int(written or 0)

    def field(match: re.Match[bytes]) -> bytes:
        flags, letter = match[1].decode(), match[5].decode("latin-1")
        width, digits = size(match[2]), size(match[3])
        if width < 0:
            flags += "-"
            width = -width
        if max(width, digits) > MAX_WIDTH:
            raise Fault(f"a width or a precision may be {MAX_WIDTH:,} at most.")
        if letter == "%":
            return b"%"
        if letter in ("s", "c"):
            text = memory.text(take(), digits) if letter == "s" else bytes([int(take_as(LONG)) & 255])
        elif letter and letter in "diuoxX":
            kind = Scalar(_BITS.get(match[4], 64), signed=letter in "di")
            text = _integer(kind.wrapped(int(take_as(LONG))), flags, width, digits, letter).encode()
        elif letter and letter in "eEfFgG":
            real = take_as(DOUBLE)
            flags = flags if math.isfinite(real) else flags.replace("0", "")
            text = (f"%{flags}{width or ''}.{6 if digits < 0 else digits}{letter}" % real).encode()
        else:
            memory.warn("a `%` here starts no format that srn knows, and is printed as it stands. Write `%%` for `%`.")
            return match[0]
        memory.spend(_STEPS_OF_A_FIELD + width // _PADDING_A_STEP)
        return text.ljust(width) if "-" in flags else text.rjust(width)

    return _FORMAT.sub(field, memory.text(form))


def _integer(value: int, flags: str, width: int, digits: int, letter: str) -> str:
    """An integer with its sign and its leading zeros. Python's `%` differs from C's in the precision and in `#`."""
    body = format(abs(value), letter if letter in "oxX" else "d") if value or digits else ""
    body = body.zfill(digits)
    prefix = _prefix(value, body, flags, letter)
    if "0" in flags and "-" not in flags and digits < 0:
        body = body.zfill(width - len(prefix))
    return prefix + body


def _prefix(value: int, body: str, flags: str, letter: str) -> str:
    if value < 0:
        return "-"
    if letter in "di":
        return next((sign for sign in "+ " if sign in flags), "")
    if "#" in flags and letter == "o" and not body.startswith("0"):
        return "0"
    if "#" in flags and letter in "xX" and value:
        return f"0{letter}"
    return ""
