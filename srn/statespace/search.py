"""The inner loops of exploration: list the successors of a batch of markings, then look them up in the hash table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.building import label_of
from srn.runtime.native.kernel import F64, I32, I64, U8, Entry, Labels, helper, kernel
from srn.runtime.native.primitives import call, prefetch
from srn.statespace.codegen.records import RATE
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING
from srn.statespace.packing import WORDS, digest, fire, record_end, same, unpack

DONE, FOUND = range(2)  # in `counts`: markings whose arcs are stored, and markings in the table
UNTIL_FOUND, UNTIL_ARCS, MOST_LABELS, BITS = range(4)  # in `limits`: when to stop for more room, and the table's size
FIRST, LAST, STATUS = range(3)  # in a batch's `extent`: its markings, and why it ends before marking LAST
FINE, FAILED, TOO_NARROW = range(3)

_AHEAD = 16  # look-ups between the prefetch of a slot and that of its key, and between that and its use


class Batch(NamedTuple):
    """The firings of the batch's marking k are items `ends[k]` up to `ends[k + 1]`."""

    extent: I64
    kinds: U8
    ends: I64
    keys: I64
    digests: I64
    rates: F64

    @classmethod
    def empty(cls, markings: int, firings: int, words: int) -> Batch:
        kinds, ends, keys = (
            np.empty(markings, np.uint8),
            np.zeros(markings + 1, np.int64),
            np.empty(firings * words, np.int64),
        )
        return cls(np.zeros(3, np.int64), kinds, ends, keys, np.empty(firings, np.int64), np.empty(firings))


@helper
def _expand(
    successors: Entry, memory: F64, marking: F64, firings: F64, fields: I64, known: I64, first: int, last: int,
    enough: int, extent: I64, kinds: U8, ends: I64, keys: I64, digests: I64, rates: F64,
) -> None:  # fmt: skip
    words, state, listed, status = fields[WORDS], first, 0, FINE
    while state < last and listed < enough and status == FINE:
        unpack(fields, known, state, marking)
        firings[0] = 0.0
        vanishing = call(successors, memory, marking, firings, 0.0)
        status, record, end = FINE if vanishing == vanishing else FAILED, 1, int(firings[0])
        while status == FINE and record <= end:
            if not fire(fields, known, state, firings, record, keys, listed):
                status = TOO_NARROW
            elif not same(words, known, state, keys, listed):
                digests[listed], rates[listed] = digest(words, keys, listed), firings[record + RATE]
                listed += 1
            record = record_end(firings, record)
        if status == FINE:
            kinds[state - first] = VANISHING if vanishing else TANGIBLE if end else DEAD
            state += 1
            ends[state - first] = listed
    extent[FIRST], extent[LAST], extent[STATUS] = first, state, status


@helper
def _store(
    words: int, counts: I64, limits: I64, known: I64, table: I32,
    known_kinds: U8, start: I64, target: I32, label: Labels, values: F64, cache: I32,
    extent: I64, kinds: U8, ends: I64, keys: I64, digests: I64, rates: F64,
) -> None:  # fmt: skip
    done, found, shift, mask = counts[DONE], counts[FOUND], 63 - limits[BITS], (1 << limits[BITS]) - 1
    first, listed, arc = extent[FIRST], ends[extent[LAST] - extent[FIRST]], start[counts[DONE]]
    while done < extent[LAST] and found < limits[UNTIL_FOUND] and arc <= limits[UNTIL_ARCS]:
        if values[0] + (ends[done - first + 1] - ends[done - first]) > limits[MOST_LABELS]:
            limits[MOST_LABELS] = 0
            break
        for item in range(ends[done - first], ends[done - first + 1]):
            if item + 2 * _AHEAD < listed:
                prefetch(table, digests[item + 2 * _AHEAD] >> shift)
                prefetch(known, max(table[digests[item + _AHEAD] >> shift], 0) * words)
            slot = digests[item] >> shift
            while table[slot] >= 0 and not same(words, known, table[slot], keys, item):
                slot = (slot + 1) & mask
            if table[slot] < 0:
                table[slot] = found
                for word in range(words):
                    known[found * words + word] = keys[item * words + word]
                found += 1
            target[arc], label[arc] = table[slot], label_of(rates[item], values, cache)
            arc += 1
        known_kinds[done] = kinds[done - first]
        done += 1
        start[done] = arc
    counts[DONE], counts[FOUND] = done, found


@kernel
def expand(
    successors: Entry, memory: F64, marking: F64, firings: F64, fields: I64, known: I64, first: int, last: int,
    enough: int, extent: I64, kinds: U8, ends: I64, keys: I64, digests: I64, rates: F64,
) -> None:  # fmt: skip
    """Fill a batch from the markings `first` up to `last`, or until it has `enough` firings."""
    _expand(
        successors, memory, marking, firings, fields, known, first, last, enough,
        extent, kinds, ends, keys, digests, rates,
    )  # fmt: skip


@kernel
def search(
    successors: Entry, memory: F64, marking: F64, firings: F64, fields: I64, until_done: int, enough: int,
    counts: I64, limits: I64, known: I64, table: I32,
    known_kinds: U8, start: I64, target: I32, label: Labels, values: F64, cache: I32,
    extent: I64, kinds: U8, ends: I64, keys: I64, digests: I64, rates: F64,
) -> None:  # fmt: skip
    """Store what the batch holds, then fill and store it again and again, up to `until_done` or any of the limits."""
    while True:
        _store(
            fields[WORDS], counts, limits, known, table, known_kinds, start, target, label, values, cache,
            extent, kinds, ends, keys, digests, rates,
        )  # fmt: skip
        first, last = counts[DONE], min(counts[FOUND], until_done, counts[DONE] + enough)
        if first < extent[LAST] or extent[STATUS] != FINE or first >= last:
            return
        _expand(
            successors, memory, marking, firings, fields, known, first, last, enough,
            extent, kinds, ends, keys, digests, rates,
        )  # fmt: skip


@kernel
def fill_table(count: int, words: int, known: I64, table: I32, bits: int) -> None:
    for state in range(count):
        if state + _AHEAD < count:
            prefetch(table, digest(words, known, state + _AHEAD) >> (63 - bits))
        slot = digest(words, known, state) >> (63 - bits)
        while table[slot] >= 0:
            slot = (slot + 1) & ((1 << bits) - 1)
        table[slot] = state
