"""Markings packed into words, with a field for each place that is as wide as its counts have needed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from srn.runtime.native.kernel import F64, I64, helper, kernel
from srn.runtime.native.primitives import scramble
from srn.statespace.codegen.records import HEADER, INDICES, MOVES

WORD = 63  # bits; the sign stays clear, so that Python's integers and the machine's agree
MAX_TOKENS = 1 << 53

# `fields` holds the numbers of places and of words, then for each place its word, its shift and its mask.
PLACES, WORDS, FIRST = 0, 1, 2


class Layout:
    def __init__(self, needed: Sequence[int], growing: Sequence[int] = ()) -> None:
        """`needed` gives the least width of each place. Spare bits go to the `growing` ones first."""
        self.needed = list(needed)
        members: list[list[int]] = [[]]
        used = [0]
        for place, width in enumerate(needed):
            if used[-1] + width > WORD:
                members.append([])
                used.append(0)
            members[-1].append(place)
            used[-1] += width
        self.words = len(members)
        self.widths = list(needed)
        fields = [len(needed), self.words]
        favoured = set(growing)
        for word, places in enumerate(members):
            turns = [place for place in places if place in favoured] + places
            for turn in range(WORD - used[word] if places else 0):
                place = turns[turn % len(turns)]
                self.widths[place] = min(self.widths[place] + 1, MAX_TOKENS.bit_length())
            shift = 0
            for place in places:
                fields += [word, shift, (1 << self.widths[place]) - 1]
                shift += self.widths[place]
        self.fields = np.array(fields, np.int64)

    def pack(self, marking: Sequence[float]) -> list[int]:
        key = [0] * self.words
        for (word, shift, _), tokens in zip(self.fields[FIRST:].reshape(-1, 3).tolist(), marking, strict=True):
            key[word] |= int(tokens) << shift
        return key

    def unpack(self, keys: I64) -> I64:
        """A row of token counts for each key."""
        word, shift, mask = self.fields[FIRST:].reshape(-1, 3).T
        counts: I64 = (keys.reshape(-1, self.words)[:, word] >> shift) & mask
        return counts


@kernel
def repack(count: int, old_fields: I64, old_keys: I64, fields: I64, keys: I64) -> None:
    for state in range(count):
        for word in range(fields[WORDS]):
            keys[state * fields[WORDS] + word] = 0
        for place in range(fields[PLACES]):
            at = FIRST + 3 * place
            tokens = (old_keys[state * old_fields[WORDS] + old_fields[at]] >> old_fields[at + 1]) & old_fields[at + 2]
            keys[state * fields[WORDS] + fields[at]] |= tokens << fields[at + 1]


@helper
def unpack(fields: I64, keys: I64, state: int, marking: F64) -> None:
    base = state * fields[WORDS]
    for place in range(fields[PLACES]):
        at = FIRST + 3 * place
        marking[place] = float((keys[base + fields[at]] >> fields[at + 1]) & fields[at + 2])


@helper
def record_end(firings: F64, record: int) -> int:
    return record + HEADER + int(firings[record + INDICES]) + 2 * int(firings[record + MOVES])


@helper
def fire(fields: I64, keys: I64, state: int, firings: F64, record: int, result: I64, slot: int) -> bool:
    """Write the marking after a firing as key `slot` of `result`. False if a count outgrows its field."""
    words = fields[WORDS]
    for word in range(words):
        result[slot * words + word] = keys[state * words + word]
    move = record + HEADER + int(firings[record + INDICES])
    for _ in range(int(firings[record + MOVES])):
        at, gain = FIRST + 3 * int(firings[move]), int(firings[move + 1])
        word = slot * words + fields[at]
        if ((result[word] >> fields[at + 1]) & fields[at + 2]) + gain > min(fields[at + 2], MAX_TOKENS):
            return False
        result[word] += gain << fields[at + 1]
        move += 2
    return True


@helper
def same(words: int, keys: I64, state: int, others: I64, other: int) -> bool:
    for word in range(words):  # noqa: SIM110 (numba compiles no generator)
        if keys[state * words + word] != others[other * words + word]:
            return False
    return True


@helper
def digest(words: int, keys: I64, state: int) -> int:
    """63 bits, of which the highest are the best mixed."""
    mixed = 0
    for word in range(words):
        mixed = scramble(mixed ^ keys[state * words + word])
        mixed = scramble(mixed ^ (mixed >> 32))
    return mixed
