"""Breadth-first search of the markings, into a hash table and a matrix by rows."""

from __future__ import annotations

import numpy as np

from srn import machine, progress
from srn.codegen.instance import Instance, Runner
from srn.codegen.transitions import HEADER, RATE
from srn.errors import LimitError
from srn.markov.building import finished_values, grown, label_of, new_label_cache
from srn.markov.rates import Pattern, Rates
from srn.native.kernel import F64, I32, I64, U8, Entry, kernel, lengthy_kernel
from srn.native.primitives import call, prefetch
from srn.statespace import growth
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING, Graph, timed
from srn.statespace.packing import MAX_TOKENS, WORDS, Layout, digest, fire, record_end, repack, same, unpack

MAX_MARKINGS = 2**31 - 2**24  # states are numbered in 32 bits
BYTES_PER_MARKING = 250  # to explore and solve a net with ten firings a marking; it sets the default limit

# In `counts`: markings expanded, markings found, and the one that stopped the kernel.
_DONE, _FOUND, _TROUBLE = range(3)
_PAUSED, _FAILED, _TOO_NARROW = range(3)
_BATCH = 1024  # firings whose look-ups are prefetched together


def default_max_states() -> int:
    return min(machine.total_memory() // BYTES_PER_MARKING, MAX_MARKINGS)


def explore(instance: Instance, max_states: int | None) -> Graph:
    return _Explorer(instance, max_states).run()


class _Explorer:
    def __init__(self, instance: Instance, max_states: int | None) -> None:
        self.instance, self.runner = instance, Runner(instance)
        self.limit = min(max_states or default_max_states(), MAX_MARKINGS)
        self.counts = np.array([0, 1, 0], np.int64)
        self.layout = Layout([max(1, int(tokens).bit_length()) for tokens in instance.places.initial])
        self.growing: list[int] = []
        self.repacked = 0
        self.keys = np.array(self.layout.pack(instance.places.initial), np.int64)
        self.table = np.empty(0, np.int32)
        self.start, self.kinds = np.zeros(1, np.int64), np.empty(0, np.uint8)
        self.target, self.label = np.empty(0, np.int32), np.empty(0, np.int32)
        self.values, self.cache = np.zeros(1), new_label_cache()

    def run(self) -> Graph:
        next_check, plain_before = 64, self.instance.program.plain_seconds
        while (done := int(self.counts[_DONE])) < (found := int(self.counts[_FOUND])):
            if found > self.limit:
                raise self._too_many(f"more than {self.limit:,} markings, the limit", "Raise --max-states, or bound")
            if found >= next_check:
                next_check = 8 * found
                growth.refuse_if_unbounded(self._graph())
            seconds_each = (self.instance.program.plain_seconds - plain_before) / max(done, 1)
            self.runner.choose_path(2 * seconds_each * (found - done))
            status = self._slice(done, found, min(next_check, self.limit + 1))
            if status == _FAILED:
                self._graph().recover(self.runner, int(self.counts[_TROUBLE]))
            elif status == _TOO_NARROW:
                self._widen(int(self.counts[_TROUBLE]))
            progress.report(f"Exploring: {self.counts[_FOUND]:,} markings")
        if found > self.limit:
            raise self._too_many(f"more than {self.limit:,} markings, the limit", "Raise --max-states, or bound")
        return self._graph()

    def _graph(self) -> Graph:
        done, found = int(self.counts[_DONE]), int(self.counts[_FOUND])
        arcs = self.start[done]
        rates = Rates(
            Pattern(self.start[: done + 1], self.target[:arcs]), self.label[:arcs], finished_values(self.values)
        )
        return Graph(self.instance, self.layout, self.keys[: found * self.layout.words], self.kinds[:done], rates)

    def _too_many(self, amount: str, advice: str) -> LimitError:
        growth.refuse_if_unbounded(self._graph())
        return LimitError(f"the net has {amount}. {growth.describe(self._graph())}\n{advice} these places with `when`.")

    def _slice(self, done: int, found: int, until_found: int) -> int:
        runner, words, arcs = self.runner, self.layout.words, int(self.start[done])
        batch = _BATCH + len(runner.firings) // HEADER
        more = min(max(found, 256), max(256, (1 << 19) // words), until_found - found)
        more_arcs = 8 * more + batch
        self._check_memory(found, arcs)
        self.keys = grown(self.keys, found * words, (found + more + batch) * words)
        self.start = grown(self.start, done + 1, found + more + batch + 1)
        self.kinds = grown(self.kinds, done, found + more + batch)
        self.target, self.label = grown(self.target, arcs, arcs + more_arcs), grown(self.label, arcs, arcs + more_arcs)
        self.values = grown(self.values, int(self.values[0]) + 1, int(self.values[0]) + 1 + more_arcs)
        if 3 * (found + more + batch) > 2 * len(self.table):
            self._rehash(found, 1 << (3 * (found + more + batch)).bit_length())
        return timed(runner, lambda: _search(
            runner.entry(runner.program.successors), runner.memory, runner.marking, runner.firings,
            self.counts, done + (more if runner.compiled else 16), found + more, arcs + more_arcs - batch,
            self.layout.fields, self.keys, self.table, len(self.table).bit_length() - 1,
            self.kinds, self.start, self.target, self.label, self.values, self.cache,
            np.empty(batch * words, np.int64), np.empty(batch, np.int64),
        ))  # fmt: skip

    def _check_memory(self, found: int, arcs: int) -> None:
        """Stop while there is still room to grow the arrays once more, and to solve what has been found."""
        held = 8 * arcs + (8 * self.layout.words + 9) * found
        if not machine.fits(max(held // 2, 64 * found)):
            amount = f"at least {found:,} markings, which need over {(held + 64 * found) / 1e9:.3g} GB to solve"
            raise self._too_many(f"{amount}; this machine has no more to give", "Split the net, or bound")

    def _rehash(self, found: int, size: int) -> None:
        del self.table
        self.table = np.full(size, -1, np.int32)
        _fill_table(found, self.layout.words, self.keys, self.table, size.bit_length() - 1)

    def _widen(self, state: int) -> None:
        graph, found = self._graph(), int(self.counts[_FOUND])
        marking, needed = graph.marking(state).tolist(), list(self.layout.needed)
        self.repacked += found
        generous = self.repacked > 4 * found + 100_000  # places outgrow their fields one by one: widen them all
        sample = self.layout.unpack(np.bitwise_or.reduce(graph.keys.reshape(found, -1), axis=0))[0].tolist()
        needed = [max(width, tokens.bit_length()) + generous for width, tokens in zip(needed, sample, strict=True)]
        for firing in self.instance.firings(marking):
            counts = {place: int(marking[place]) for place, _ in firing.moves}
            for place, gain in firing.moves:
                counts[place] += int(gain)
            for place, tokens in counts.items():
                if tokens > MAX_TOKENS:
                    name = next(name for name, at in self.instance.places.positions.items() if at == place)
                    message = f"`{firing.name}` puts more than 2^53 tokens in `{name}`. Bound it with `when`."
                    raise graph.located(firing.transition.at.error(message), state)
                if tokens.bit_length() > self.layout.widths[place]:
                    needed[place] = tokens.bit_length() + 1
                    self.growing.append(place)
        layout = Layout([min(width, MAX_TOKENS.bit_length()) for width in needed], self.growing)
        keys = np.empty(len(self.keys) // self.layout.words * layout.words, np.int64)
        repack(found, self.layout.fields, self.keys, layout.fields, keys)
        self.layout, self.keys = layout, keys
        self._rehash(found, len(self.table))


@kernel
def _fill_table(count: int, words: int, keys: I64, table: I32, bits: int) -> None:
    for state in range(count):
        if state + 16 < count:
            prefetch(table, digest(words, keys, state + 16) >> (63 - bits))
        slot = digest(words, keys, state) >> (63 - bits)
        while table[slot] >= 0:
            slot = (slot + 1) & ((1 << bits) - 1)
        table[slot] = state


@lengthy_kernel
def _search(
    successors: Entry, memory: F64, marking: F64, firings: F64,
    counts: I64, until_done: int, until_found: int, until_arcs: int,
    fields: I64, keys: I64, table: I32, bits: int,
    kinds: U8, start: I64, target: I32, label: I32, values: F64, cache: I32,
    batch_keys: I64, batch_slots: I64,
) -> int:  # fmt: skip
    """Expand markings a batch at a time: first list their successors, then look those up, once prefetched."""
    words, status = fields[WORDS], _PAUSED
    done, found = counts[_DONE], counts[_FOUND]
    while status == _PAUSED and done < min(found, until_done) and found < until_found and start[done] <= until_arcs:
        first_arc, listed = start[done], 0
        while done < min(found, until_done) and listed < _BATCH:
            unpack(fields, keys, done, marking)
            firings[0] = 0.0
            vanishing = call(successors, memory, marking, firings, 0.0)
            status, record, before = _PAUSED if vanishing == vanishing else _FAILED, 1, listed
            while status == _PAUSED and record <= firings[0]:
                if not fire(fields, keys, done, firings, record, batch_keys, listed):
                    status = _TOO_NARROW
                elif not same(words, keys, done, batch_keys, listed):
                    batch_slots[listed] = digest(words, batch_keys, listed) >> (63 - bits)
                    prefetch(table, batch_slots[listed])
                    label[first_arc + listed] = label_of(firings[record + RATE], values, cache)
                    listed += 1
                record = record_end(firings, record)
            if status != _PAUSED:
                counts[_TROUBLE], listed = done, before
                break
            kinds[done] = VANISHING if vanishing else TANGIBLE if firings[0] else DEAD
            done += 1
            start[done] = first_arc + listed
        for item in range(listed):
            if item + 12 < listed:
                prefetch(keys, max(table[batch_slots[item + 12]], 0) * words)
            slot = batch_slots[item]
            while table[slot] >= 0 and not same(words, keys, table[slot], batch_keys, item):
                slot = (slot + 1) & ((1 << bits) - 1)
            if table[slot] < 0:
                table[slot] = found
                for word in range(words):
                    keys[found * words + word] = batch_keys[item * words + word]
                found += 1
            target[first_arc + item] = table[slot]
    counts[_DONE], counts[_FOUND] = done, found
    return status
