"""The inner loops of exploration: list the successors of a batch of markings, then look them up in the hash table.

The two steps are apart for two reasons. Listing writes nothing but its batch, so another thread can do it. And when
all keys of a batch are known, their slots can be fetched from memory before they are needed.

The table uses open addressing with linear probing (Knuth, The Art of Computer Programming, volume 3). A field of a
record that a kernel must change, though it is a single number, is an array of one item.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.building import label_of
from srn.runtime.native.kernel import F64, I32, I64, U8, Labels, helper, kernel, record
from srn.runtime.native.primitives import prefetch
from srn.statespace.codegen.records import RATE
from srn.statespace.packing import WORD_BITS, digest, fire, record_end, same
from srn.statespace.successors import NO_KIND, Evaluator, evaluate

# Why a batch ends before its marking `last`: it is full, the net's code fails there, or a count outgrows its field.
FINE, FAILED, TOO_NARROW = range(3)
EMPTY = -1  # a slot of the table that holds no state

# Look-ups between the prefetch of a slot and that of its key, and between that and its use. It is empirical: too few
# leave the processor waiting for memory, and with too many a small batch gains nothing.
_AHEAD = 16


class Batch(NamedTuple):
    """The successors of the markings from `first` up to `last`.

    Those of marking `first + k` are the items from `ends[k]` up to `ends[k + 1]`.
    """

    first: I64
    last: I64
    status: I64
    kinds: U8  # of the markings
    ends: I64
    keys: I64  # of the items, as are the rest
    digests: I64
    rates: F64

    @classmethod
    def empty(cls, markings: int, firings: int, words: int) -> Batch:
        return cls(
            first=np.zeros(1, np.int64),
            last=np.zeros(1, np.int64),
            status=np.full(1, FINE, np.int64),
            kinds=np.empty(markings, np.uint8),
            ends=np.zeros(markings + 1, np.int64),
            keys=np.empty(firings * words, np.int64),
            digests=np.empty(firings, np.int64),
            rates=np.empty(firings),
        )


@record
class Table(NamedTuple):
    """The hash table from keys to states. It has 2^bits slots, and a key starts at the highest bits of its digest."""

    bits: int
    slots: I32


class Rows(NamedTuple):
    """The graph so far, as the arrays of a `RateMatrix`. States are done in order, so they need no other queue."""

    done: I64  # the number of markings whose arcs are stored
    found: I64  # the number of markings in the table
    out_of_labels: I64  # set to 1 when the search stops at `Limits.labels`
    kinds: U8
    start: I64
    target: I32
    label: Labels
    values: F64  # with `cache`, as `label_of` takes them
    cache: I32


class Limits(NamedTuple):
    """Where the search stops for more room. The marking in hand is finished, so it may pass the first two."""

    found: int
    arcs: int
    labels: int


@helper
def _expand(net: Evaluator, first: int, last: int, enough: int, batch: Batch) -> None:
    """The body of `expand`, which `search` needs too. A firing that changes nothing is left out."""
    fields, known, firings, keys = net.fields, net.keys, net.firings, batch.keys
    state, listed, status = first, 0, FINE
    while state < last and listed < enough and status == FINE:
        kind = evaluate(net, state)
        if kind == NO_KIND:
            status = FAILED
        at, end = 1, int(firings[0])
        while status == FINE and at <= end:
            if not fire(fields, known, state, firings, at, keys, listed):
                status = TOO_NARROW
            elif not same(fields.words, known, state, keys, listed):
                batch.digests[listed] = digest(fields.words, keys, listed)
                batch.rates[listed] = firings[at + RATE]
                listed += 1
            at = record_end(firings, at)
        if status == FINE:
            batch.kinds[state - first] = kind
            state += 1
            batch.ends[state - first] = listed
    batch.first[0] = first
    batch.last[0] = state
    batch.status[0] = status


@helper
def _store(words: int, known: I64, table: Table, rows: Rows, limits: Limits, batch: Batch) -> None:
    """Store the arcs of the batch's markings that are not yet done, and give each new target the next number."""
    slots, ends, keys, digests = table.slots, batch.ends, batch.keys, batch.digests
    shift, mask = WORD_BITS - table.bits, (1 << table.bits) - 1
    first, last = batch.first[0], batch.last[0]
    done, found = rows.done[0], rows.found[0]
    listed = ends[last - first]
    arc = rows.start[done]
    while done < last and found < limits.found and arc <= limits.arcs:
        begin, end = ends[done - first], ends[done - first + 1]
        if rows.values[0] + (end - begin) > limits.labels:
            rows.out_of_labels[0] = 1
            break
        for item in range(begin, end):
            if item + 2 * _AHEAD < listed:
                prefetch(slots, digests[item + 2 * _AHEAD] >> shift)
                prefetch(known, max(slots[digests[item + _AHEAD] >> shift], 0) * words)
            slot = digests[item] >> shift
            while slots[slot] != EMPTY and not same(words, known, slots[slot], keys, item):
                slot = (slot + 1) & mask
            if slots[slot] == EMPTY:
                slots[slot] = found
                for word in range(words):
                    known[found * words + word] = keys[item * words + word]
                found += 1
            rows.target[arc] = slots[slot]
            rows.label[arc] = label_of(batch.rates[item], rows.values, rows.cache)
            arc += 1
        rows.kinds[done] = batch.kinds[done - first]
        done += 1
        rows.start[done] = arc
    rows.done[0] = done
    rows.found[0] = found


@kernel
def expand(net: Evaluator, first: int, last: int, enough: int, batch: Batch) -> None:
    """Fill a batch from the markings `first` up to `last`, or until it has `enough` firings."""
    _expand(net, first, last, enough, batch)


@kernel
def search(net: Evaluator, table: Table, rows: Rows, limits: Limits, until: int, enough: int, batch: Batch) -> None:
    """Store what the batch holds, then fill and store it again and again, with `enough` firings at a time.

    It stops when `until` markings are done or none is left, at any of the limits, and at a batch that is not `FINE`.
    """
    while True:
        _store(net.fields.words, net.keys, table, rows, limits, batch)
        first = rows.done[0]
        last = min(rows.found[0], until, first + enough)
        if first < batch.last[0] or batch.status[0] != FINE or first >= last:
            return
        _expand(net, first, last, enough, batch)


@kernel
def fill_table(count: int, words: int, keys: I64, table: Table) -> None:
    """Enter the first `count` keys in an empty table. They all differ, so none has to be compared."""
    shift, mask = WORD_BITS - table.bits, (1 << table.bits) - 1
    for state in range(count):
        if state + _AHEAD < count:
            prefetch(table.slots, digest(words, keys, state + _AHEAD) >> shift)
        slot = digest(words, keys, state) >> shift
        while table.slots[slot] != EMPTY:
            slot = (slot + 1) & mask
        table.slots[slot] = state
