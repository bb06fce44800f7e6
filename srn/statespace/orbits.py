"""A group of exchanges of places, and the one marking that stands for each of its orbits.

The places that can be exchanged lie in a row. A *class* is a stretch of that row, cut into blocks of one size, any two
of which can be exchanged place by place. A block may hold classes of its own, as a rack holds servers. The markings
that such exchanges turn into one another are an *orbit*. Sorting the blocks of every class, inner classes first, gives
the same marking for all of an orbit (see Emerson and Sistla, 1996, and Sanders and Meyer, 1991).
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import I64


class Class(NamedTuple):
    start: int  # in the row
    blocks: int
    size: int  # the places of a block
    level: int = 0  # the number of classes that it lies inside

    @property
    def end(self) -> int:
        return self.start + self.blocks * self.size


class Symmetry(NamedTuple):
    """`row` holds positions in the marking. Each class comes after those inside it.

    Markings that differ only in the `ignored` positions count as the same too. Those are kept at 0.
    """

    row: tuple[int, ...] = ()
    classes: tuple[Class, ...] = ()
    ignored: tuple[int, ...] = ()

    @property
    def log_order(self) -> float:
        """The logarithm of the number of exchanges, which bounds the factor that they can save."""
        return sum(math.lgamma(each.blocks + 1) for each in self.classes)

    def generators(self, chosen: Class) -> Iterator[dict[int, int]]:
        """Where places go in a swap of two blocks, and in a rotation of all. These two generate every exchange."""
        places, size = self.row[chosen.start : chosen.end], chosen.size
        for moved in dict.fromkeys([places[: 2 * size], places]):
            yield dict(zip(moved, moved[size:] + moved[:size], strict=True))

    def sorting(self, marking: Sequence[float]) -> list[int]:
        """For each position of the marking that stands for this one's orbit, the position that its tokens come from."""
        source = list(self.row)
        for each in self.classes:
            blocks = [source[at : at + each.size] for at in range(each.start, each.end, each.size)]
            blocks.sort(key=lambda block: [marking[place] for place in block])
            source[each.start : each.end] = [place for block in blocks for place in block]
        moved = dict(zip(self.row, source, strict=True))
        return [moved.get(place, place) for place in range(len(marking))]

    def level_out(self, numbers: Sequence[int]) -> list[int]:
        """A number for each place, raised to the largest among the places with which it can be exchanged."""
        result = np.array(numbers, np.int64)
        for each in self.classes:
            blocks = self._blocks(each)
            result[blocks] = result[blocks].max(axis=0)
        return list(result.tolist())

    def count(self, markings: Iterable[I64]) -> int:
        """The total size of the orbits of these sorted markings, which come in blocks of rows.

        An orbit has a multinomial coefficient as a factor for each class: the arrangements of its blocks, of which
        equal ones lie side by side. So it is enough to know which neighbours are equal, and such patterns are few.
        """
        patterns: Counter[bytes] = Counter()
        tables = [self._blocks(each) for each in self.classes]
        for rows in markings:
            equal = [(rows[:, blocks[1:]] == rows[:, blocks[:-1]]).all(axis=2) for blocks in tables]
            patterns.update(map(bytes, np.ascontiguousarray(np.hstack(equal), np.uint8)))
        return sum(times * self._orbit_size(pattern) for pattern, times in patterns.items())

    def _orbit_size(self, equal_neighbours: bytes) -> int:
        size, at = 1, 0
        for each in self.classes:
            left = each.blocks
            for run in equal_neighbours[at : at + each.blocks - 1].split(b"\0"):
                size *= math.comb(left, len(run) + 1)
                left -= len(run) + 1
            at += each.blocks - 1
        return size

    def _blocks(self, chosen: Class) -> I64:
        """The places of a class, with a row for each block."""
        return np.array(self.row[chosen.start : chosen.end], np.int64).reshape(chosen.blocks, chosen.size)


NO_SYMMETRY = Symmetry()
