"""Sorts the blocks of a packed marking after a firing, so that the search meets one marking of each orbit.

The marking before the firing was sorted, so only the blocks that the firing touched can be out of place. `orbits`
explains the terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, I64, helper, record
from srn.statespace.orbits import Symmetry

_NO_CLASS = -1


@record
class Blocks(NamedTuple):
    """A `Symmetry` as arrays. There are no `levels` if the net is explored whole."""

    levels: int
    class_of: I64  # item `place * levels + level`, as is the next
    block_of: I64
    start: I64  # of each class, as are the next two
    members: I64
    size: I64
    word: I64  # of each place of the row, as are the rest. They say where its field lies in a key.
    shift: I64
    mask: I64

    @classmethod
    def of(cls, symmetry: Symmetry, fields: I64) -> Blocks:
        """`fields` has three rows, with the word, the shift and the mask of each place."""
        levels = max((each.level + 1 for each in symmetry.classes), default=0)
        row = np.array(symmetry.row, np.int64)
        class_of, block_of = np.full((2, fields.shape[1] * levels), _NO_CLASS, np.int64)
        for number, each in enumerate(symmetry.classes):
            items = row[each.start : each.end] * levels + each.level
            class_of[items] = number
            block_of[items] = np.arange(len(items)) // each.size
        start, count, size, _ = np.array(symmetry.classes, np.int64).reshape(-1, 4).T.copy()
        word, shift, mask = np.ascontiguousarray(fields[:, row])
        return cls(levels, class_of, block_of, start, count, size, word, shift, mask)


@helper
def sort_blocks(blocks: Blocks, keys: I64, base: int, firings: F64, first_move: int, moves: int) -> bool:
    """Sort the key that starts at `base`, which these moves have changed. False if a count outgrows its new field.

    Sorting a class moves places only within the block that the class lies in, so on the next level outwards the touched
    blocks are still where the moves say.
    """
    for inverse in range(blocks.levels):
        level = blocks.levels - 1 - inverse
        for move in range(moves):
            item = int(firings[first_move + 2 * move]) * blocks.levels + level
            chosen, block = blocks.class_of[item], blocks.block_of[item]
            is_first, is_alone = chosen != _NO_CLASS, True
            for other in range(moves):
                other_item = int(firings[first_move + 2 * other]) * blocks.levels + level
                if blocks.class_of[other_item] == chosen:
                    is_first = is_first and other >= move
                    is_alone = is_alone and blocks.block_of[other_item] == block
            if is_first and not _sort_class(blocks, keys, base, chosen, block if is_alone else _NO_CLASS):
                return False
    return True


@helper
def _sort_class(blocks: Blocks, keys: I64, base: int, chosen: int, only: int) -> bool:
    """Move the `only` block that has changed to its place, or if several have, insert each block in turn."""
    first, last = (0, blocks.members[chosen] - 1) if only == _NO_CLASS else (only, only)
    for block in range(first, last + 1):
        for direction in range(-1, 0 if only == _NO_CLASS else 2, 2):
            if not _slide(blocks, keys, base, chosen, block, direction):
                return False
    return True


@helper
def _slide(blocks: Blocks, keys: I64, base: int, chosen: int, block: int, direction: int) -> bool:
    """Move a block in one direction, through sorted blocks, until it is in order with the next.

    It passes a run of equal blocks by one swap with the far end of the run, which bisection finds.
    """
    start, size = blocks.start[chosen], blocks.size[chosen]
    end = 0 if direction < 0 else blocks.members[chosen] - 1
    while block != end:
        neighbour = start + (block + direction) * size
        if _compare(blocks, keys, base, start + block * size, neighbour, size) != direction:
            return True
        near, far = 1, (end - block) * direction
        while near < far:
            middle = (near + far + 1) // 2
            if _compare(blocks, keys, base, start + (block + direction * middle) * size, neighbour, size) == 0:
                near = middle
            else:
                far = middle - 1
        if not _swap(blocks, keys, base, start + block * size, start + (block + direction * near) * size, size):
            return False
        block += direction * near
    return True


@helper
def _tokens(blocks: Blocks, keys: I64, base: int, at: int) -> int:
    tokens: int = (keys[base + blocks.word[at]] >> blocks.shift[at]) & blocks.mask[at]
    return tokens


@helper
def _compare(blocks: Blocks, keys: I64, base: int, one: int, other: int, size: int) -> int:
    """The sign of the first difference between the blocks that start at these two points of the row."""
    for k in range(size):
        difference = _tokens(blocks, keys, base, one + k) - _tokens(blocks, keys, base, other + k)
        if difference != 0:
            return 1 if difference > 0 else -1
    return 0


@helper
def _swap(blocks: Blocks, keys: I64, base: int, one: int, other: int, size: int) -> bool:
    for k in range(size):
        a, b = one + k, other + k
        in_a, in_b = _tokens(blocks, keys, base, a), _tokens(blocks, keys, base, b)
        if in_a > blocks.mask[b] or in_b > blocks.mask[a]:
            return False
        keys[base + blocks.word[a]] += (in_b - in_a) << blocks.shift[a]
        keys[base + blocks.word[b]] += (in_a - in_b) << blocks.shift[b]
    return True
