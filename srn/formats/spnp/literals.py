"""Reads C's numbers, characters and strings as they are written."""

from __future__ import annotations

import re
import struct

from srn.formats.spnp.values import DOUBLE, FLOAT, INT, Number, Scalar
from srn.statespace.codegen.operations import Fault

_ESCAPES = dict(zip(b"abefnrtv", b"\a\b\x1b\f\n\r\t\v", strict=True))


def unescaped(quoted: str) -> bytes:
    """The bytes of a string or a character constant, which is given with its quotes."""

    def byte(match: re.Match[bytes]) -> bytes:
        octal, hexadecimal, other = match.groups()
        if other:
            return bytes([_ESCAPES.get(other[0], other[0])])
        return bytes([int(octal, 8) & 255 if octal else int(hexadecimal, 16)])

    return re.sub(rb"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))", byte, quoted[1:-1].encode(errors="replace"))


def decoded(text: bytes) -> str:
    return text.decode(errors="replace")


def numeric(written: str) -> Number:
    """The value and the type of a numeric or a character constant."""
    text = written.lower()
    try:
        if text[0] == "'":
            return Number(INT, struct.unpack("b", unescaped(written))[0])
        if not re.search("p" if "x" in text else "[.e]", text):
            return _integer(text)
        value = (float.fromhex if "x" in text else float)(text.rstrip("fl"))
        if text.endswith("f"):
            return Number(FLOAT, struct.unpack("f", struct.pack("f", value))[0])
        return Number(DOUBLE, value)
    except (ValueError, OverflowError, StopIteration, struct.error):
        raise Fault("this constant fits no type of C.") from None


def _integer(text: str) -> Number:
    """An integer takes the first type that holds it. Without a `u`, only octal and hexadecimal ones may be unsigned."""
    digits = text.rstrip("ul")
    value = int(digits, 8 if re.match(r"0\d", digits) else 0)
    kinds = [Scalar(bits, signed) for bits in (32, 64) for signed in (True, False)]
    if "l" in text:
        kinds = [kind for kind in kinds if kind.bits == 64]
    if "u" in text:
        kinds = [kind for kind in kinds if not kind.signed]
    elif not digits.startswith("0"):
        kinds = [kind for kind in kinds if kind.signed]
    return Number(next(kind for kind in kinds if kind.holds(value)), value)
