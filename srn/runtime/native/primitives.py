"""What kernels need and numba's Python lacks. These are the plain forms; `build` holds the compiled ones."""

from __future__ import annotations

import struct
from typing import Any

MULTIPLIER = 0x5851F42D4C957F2D  # that of Knuth's linear congruential generator for MMIX
LOW_63_BITS = (1 << 63) - 1


def scramble(word: int) -> int:
    """A product modulo 2^63 whose high bits depend on every bit of `word`."""
    return (word * MULTIPLIER) & LOW_63_BITS


def bits_of(number: float) -> int:
    """The 64 bits of a double, read as a signed integer."""
    return int(struct.unpack("q", struct.pack("d", number))[0])


def prefetch(array: Any, index: int) -> None:
    """Ask the processor to fetch an element that will soon be read. Plain Python is too slow to gain by it."""


def call(entry: Any, memory: Any, marking: Any, firings: Any, argument: float) -> float:
    """Call a generated function of the model, an `Entry`, on three arrays of doubles. NaN means that it failed."""
    return float(entry(marking, firings, argument))
