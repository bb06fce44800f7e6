"""Tools for kernels that build a matrix of rates whose size is not known ahead."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, Labels, helper
from srn.runtime.native.primitives import bits_of, scramble

Array = TypeVar("Array", bound=NDArray[Any])

LABEL_BITS = 14


def grown(array: Array, used: int, needed: int) -> Array:
    """The array, or a longer one with the same first entries. The pages that are never written cost no memory."""
    if needed <= len(array):
        return array
    factor = 1.25 if machine.address_space_is_limited() else 16 if needed * array.itemsize < 1 << 26 else 3
    longer = np.empty(int(needed * factor), array.dtype)
    longer[:used] = array[:used]
    return longer  # type: ignore[return-value]


def new_label_cache() -> I32:
    return np.zeros(1 << LABEL_BITS, np.int32)


@helper
def label_of(rate: float, values: F64, cache: I32) -> int:
    """The index of a rate in `values`, whose entry 0 counts the entries. The cache may forget, at no harm."""
    slot = scramble(bits_of(rate) ^ (bits_of(rate) >> 32)) >> (63 - LABEL_BITS)
    for _ in range(3):
        if cache[slot] == 0 or values[cache[slot]] == rate:
            break
        slot = (slot + 1) % (1 << LABEL_BITS)
    if cache[slot] == 0 or values[cache[slot]] != rate:
        values[0] += 1.0
        cache[slot] = int(values[0])
        values[cache[slot]] = rate
    return int(cache[slot])


def narrowed(label: Labels, values: F64) -> Labels:
    """In one byte each, if that is enough."""
    return label.astype(np.uint8) if len(values) <= 256 else label


def finished_values(values: F64) -> F64:
    result = values[: int(values[0]) + 1].copy()
    result[0] = 0.0
    return result
