"""C's numbers, characters and strings, as they are written."""

from __future__ import annotations

import re
import struct

from srn.formats.spnp.values import DOUBLE, FLOAT, INT, Number, Scalar
from srn.statespace.codegen.operations import Fault

_ESCAPES = dict(zip(b"abefnrtv", b"\a\b\x1b\f\n\r\t\v", strict=True))


def unescaped(quoted: str) -> bytes:
    def code(match: re.Match[bytes]) -> bytes:
        octal, hexadecimal, other = match.groups()
        return bytes(
            [_ESCAPES.get(other[0], other[0]) if other else int(octal or hexadecimal, 8 if octal else 16) & 255]
        )

    return re.sub(rb"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))", code, quoted[1:-1].encode(errors="replace"))


def decoded(text: bytes) -> str:
    return text.decode(errors="replace")


def numeric(written: str) -> Number:
    text = written.lower()
    try:
        if text[0] == "'":
            return Number(INT, struct.unpack("b", unescaped(written))[0])
        if not re.search("p" if "x" in text else "[.e]", text):
            return _integer(text)
        value = (float.fromhex if "x" in text else float)(text.rstrip("fl"))
        return (
            Number(FLOAT, struct.unpack("f", struct.pack("f", value))[0]) if text[-1] == "f" else Number(DOUBLE, value)
        )
    except (ValueError, OverflowError, StopIteration, struct.error):
        raise Fault("this constant fits no type of C.") from None


def _integer(text: str) -> Number:
    digits = text.rstrip("ul")
    value = int(digits, 8 if re.match(r"0\d", digits) else 0)
    signs = [False] if "u" in text else [True, False] if digits[0] == "0" else [True]
    kinds = (Scalar(bits, signed) for bits in (32, 64)["l" in text :] for signed in signs)
    return Number(next(kind for kind in kinds if value < 1 << (kind.bits - kind.signed)), value)
