"""Square matrices of non-negative numbers below 4, to any number of binary places, always rounded down.

Layer k of a matrix holds whole numbers below 2^20, in units of 2^(-20 k). With at most 8,192 rows, the product of two
layers is exact in doubles, in whatever order it is summed.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from srn.runtime.native.kernel import F64

BITS = 20
MOST_ROWS = 8192  # derived: 2^13 products of 2 × 20 bits add up to less than 2^53
_MASK = (1 << BITS) - 1


def matrix(entries: Mapping[tuple[int, int], Decimal], size: int, layers: int) -> F64:
    """The matrix with these entries, as an array with the axes layer, row and column."""
    result = np.zeros((layers, size, size))
    rows, columns = zip(*entries, strict=True)
    scale = Decimal(1 << BITS * (layers - 1))
    whole = [int(entry * scale) for entry in entries.values()]
    for layer in range(layers):
        result[layers - 1 - layer, rows, columns] = [number >> BITS * layer & _MASK for number in whole]
    return result


def row(numbers: F64, at: int) -> list[Decimal]:
    """One row of a matrix, in decimals."""
    units = [Decimal(2) ** (-BITS * layer) for layer in range(len(numbers))]
    return list(np.array(units) @ numbers[:, at].astype(np.int64).astype(object))


def product(left: F64, right: F64) -> F64:
    """Long multiplication, with layers for digits: sums the products that fall within the last layer, and carries."""
    layers = len(left)
    sums = np.zeros(left.shape, np.int64)
    first = 0 if right[0].any() else 1  # the whole parts are often all 0
    for layer in range(layers):
        if left[layer].any():
            sums[layer + first :] += (left[layer] @ right[first : layers - layer]).astype(np.int64)
    for layer in range(layers - 1, 0, -1):
        sums[layer - 1] += sums[layer] >> BITS
        sums[layer] &= _MASK
    return sums.astype(float)


def loss(size: int, layers: int) -> Decimal:
    """The most that a row loses in `matrix`, or in `product`, which leaves out the layers beyond the last."""
    return 2 * layers * size**2 * Decimal(2) ** (-BITS * (layers - 2))
