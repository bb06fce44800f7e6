"""These tools serve kernels that build a rate matrix whose size is not known ahead.

A kernel cannot allocate, so it pauses when its arrays are full, and its caller grows them. It labels each rate through
a small cache, in a table of `values` whose entry 0 counts the labels given so far.
"""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, Labels, helper
from srn.runtime.native.primitives import bits_of, scramble

Array = TypeVar("Array", bound=NDArray[Any])

# All of these are empirical.
_LABEL_BITS = 14  # the cache has 2^14 slots: room for the distinct rates of most models, in 64 kB
_PROBES = 3  # slots passed over before one is overwritten
# Growing by a larger factor copies less often, and reserves more address space.
_GROWTH_OF_SMALL = 16
_SMALL_BYTES = 1 << 26
_GROWTH_OF_LARGE = 3
_GROWTH_IF_LIMITED = 1.25  # under a limit on address space, even pages that are never written count


def grown(array: Array, used: int, needed: int) -> Array:
    """The array, or a longer one with the same first entries. The pages that are never written cost no memory."""
    if needed <= len(array):
        return array
    if machine.address_space_is_limited():
        factor = _GROWTH_IF_LIMITED
    elif needed * array.itemsize < _SMALL_BYTES:
        factor = _GROWTH_OF_SMALL
    else:
        factor = _GROWTH_OF_LARGE
    longer = np.empty(int(needed * factor), array.dtype)
    longer[:used] = array[:used]
    return longer  # type: ignore[return-value]


def new_label_cache() -> I32:
    return np.zeros(1 << _LABEL_BITS, np.int32)


@helper
def label_of(rate: float, values: F64, cache: I32) -> int:
    """The index of a rate in `values`, to which it is added if new. A rate that the cache forgot gets a second one."""
    slot = scramble(bits_of(rate) ^ (bits_of(rate) >> 32)) >> (63 - _LABEL_BITS)
    for _ in range(_PROBES):
        if cache[slot] == 0 or values[cache[slot]] == rate:
            break
        slot = (slot + 1) % (1 << _LABEL_BITS)
    if cache[slot] == 0 or values[cache[slot]] != rate:
        values[0] += 1.0
        cache[slot] = int(values[0])
        values[cache[slot]] = rate
    return int(cache[slot])


def narrowed(label: Labels, values: F64) -> Labels:
    """The labels in one byte each, if that is enough."""
    return label.astype(np.uint8) if len(values) <= 256 else label


def finished_values(values: F64) -> F64:
    """The part of the table that is in use, with a rate of 0 in place of the count."""
    result = values[: int(values[0]) + 1].copy()
    result[0] = 0.0
    return result
