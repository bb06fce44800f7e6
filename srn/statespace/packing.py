"""Packs markings into words, with a bit field for each place that is as wide as its counts have needed.

A packed marking is called a key. All keys have the same number of words, and lie end to end in one array. No bound on
a place need be known ahead: when a count outgrows its field, the search makes a wider layout and packs its keys again.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, I64, helper, kernel, record
from srn.runtime.native.primitives import scramble
from srn.statespace.codegen.records import HEADER, INDICES, MOVES
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.sorting import Blocks, sort_blocks

WORD_BITS = 63  # the sign stays clear, so that Python's integers and the machine's agree
MAX_TOKENS = 1 << 53  # the net's code counts in doubles, which hold every whole number up to here
MAX_WIDTH = MAX_TOKENS.bit_length()


@record
class Fields(NamedTuple):
    """Place p holds `(key[word[p]] >> shift[p]) & mask[p]` tokens."""

    places: int
    words: int
    word: I64
    shift: I64
    mask: I64
    blocks: Blocks


class Layout:
    """Where each place lies in a key. Places keep their order, and no field spans two words."""

    def __init__(self, needed: Sequence[int], growing: Sequence[int] = (), symmetry: Symmetry = NO_SYMMETRY) -> None:
        """`needed` gives the least width of each place. The keys are those of markings that `symmetry` has sorted.

        The spare bits of each word are dealt out in turn, and the `growing` places get an extra turn before the rest.
        """
        self.symmetry = symmetry
        self.needed = symmetry.level_out(needed)
        for place in symmetry.ignored:
            self.needed[place] = 0
        self.widths = list(self.needed)
        places_by_word = _fill_words(self.needed)
        self.words = len(places_by_word)
        favoured, ignored = set(growing), set(symmetry.ignored)
        word_of: list[int] = []
        shifts: list[int] = []
        for word, places in enumerate(places_by_word):
            self._deal_spare_bits([place for place in places if place not in ignored], favoured)
            shift = 0
            for place in places:
                word_of.append(word)
                shifts.append(shift)
                shift += self.widths[place]
        masks = [(1 << width) - 1 for width in self.widths]
        table = np.array([word_of, shifts, masks], np.int64)
        self.fields = Fields(len(needed), self.words, table[0], table[1], table[2], Blocks.of(symmetry, table))

    def _deal_spare_bits(self, places: list[int], favoured: set[int]) -> None:
        if not places:
            return
        turns = [place for place in places if place in favoured] + places
        for turn in range(WORD_BITS - sum(self.needed[place] for place in places)):
            place = turns[turn % len(turns)]
            self.widths[place] = min(self.widths[place] + 1, MAX_WIDTH)

    def pack(self, marking: Sequence[float]) -> list[int]:
        key = [0] * self.words
        words, shifts = self.fields.word.tolist(), self.fields.shift.tolist()
        for word, shift, width, tokens in zip(words, shifts, self.widths, marking, strict=True):
            key[word] |= int(tokens) << shift if width else 0
        return key

    def unpack(self, keys: I64) -> I64:
        """A row of token counts for each key."""
        fields = self.fields
        counts: I64 = (keys.reshape(-1, self.words)[:, fields.word] >> fields.shift) & fields.mask
        return counts


def packed(markings: Sequence[Sequence[float]], symmetry: Symmetry) -> tuple[Layout, I64]:
    """A layout that holds these markings, and their keys."""
    layout = Layout([max(1, int(max(counts)).bit_length()) for counts in zip(*markings, strict=True)], (), symmetry)
    return layout, np.array([layout.pack(marking) for marking in markings], np.int64).ravel()


def _fill_words(widths: Sequence[int]) -> list[list[int]]:
    """The places of each word. A net without places still has one word."""
    words: list[list[int]] = [[]]
    used = 0
    for place, width in enumerate(widths):
        if used + width > WORD_BITS:
            words.append([])
            used = 0
        words[-1].append(place)
        used += width
    return words


@kernel
def repack(count: int, old: Fields, old_keys: I64, new: Fields, new_keys: I64) -> None:
    """Write the first `count` keys in another layout, whose fields must hold their counts."""
    for state in range(count):
        for word in range(new.words):
            new_keys[state * new.words + word] = 0
        for place in range(new.places):
            tokens = (old_keys[state * old.words + old.word[place]] >> old.shift[place]) & old.mask[place]
            new_keys[state * new.words + new.word[place]] |= tokens << new.shift[place]


@helper
def unpack(fields: Fields, keys: I64, state: int, marking: F64) -> None:
    """Write the token counts of key `state` into `marking`."""
    word, shift, mask = fields.word, fields.shift, fields.mask
    base = state * fields.words
    for place in range(fields.places):
        marking[place] = float((keys[base + word[place]] >> shift[place]) & mask[place])


@helper
def record_end(firings: F64, at: int) -> int:
    """Where the record after the one that starts `at` begins. `codegen.records` describes them."""
    return at + HEADER + int(firings[at + INDICES]) + 2 * int(firings[at + MOVES])


@helper
def fire(fields: Fields, keys: I64, state: int, firings: F64, at: int, result: I64, slot: int) -> bool:
    """Write as key `slot` of `result` the marking that follows `state` by the firing whose record starts `at`.

    Returns False if a count outgrows its field. Each gain is added to the packed word. That cannot borrow from the
    next field, since an enabled transition takes no more tokens than there are. Under a symmetry, the result is the
    marking that stands for its orbit.
    """
    words, word, shift, mask = fields.words, fields.word, fields.shift, fields.mask
    for k in range(words):
        result[slot * words + k] = keys[state * words + k]
    move, moves = at + HEADER + int(firings[at + INDICES]), int(firings[at + MOVES])
    for _move in range(moves):
        place, gain = int(firings[move]), int(firings[move + 1])
        k = slot * words + word[place]
        if ((result[k] >> shift[place]) & mask[place]) + gain > min(mask[place], MAX_TOKENS):
            if mask[place]:
                return False
            gain = 0  # the place is ignored
        result[k] += gain << shift[place]
        move += 2
    return fields.blocks.levels == 0 or sort_blocks(
        fields.blocks, result, slot * words, firings, move - 2 * moves, moves
    )


@helper
def same(words: int, keys: I64, state: int, others: I64, other: int) -> bool:
    """Whether key `state` of `keys` equals key `other` of `others`."""
    for word in range(words):  # noqa: SIM110 (numba compiles no generator)
        if keys[state * words + word] != others[other * words + word]:
            return False
    return True


@helper
def digest(words: int, keys: I64, state: int) -> int:
    """A multiplicative hash of a key, of `WORD_BITS` bits.

    A product carries each bit upwards only, so the high half is folded down between two products. The highest bits
    are the best mixed, and the hash table uses those.
    """
    mixed = 0
    for word in range(words):
        mixed = scramble(mixed ^ keys[state * words + word])
        mixed = scramble(mixed ^ (mixed >> 32))
    return mixed
