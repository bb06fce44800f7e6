"""Breadth-first search of the markings.

Where the frontier is wide, a second thread lists successors ahead. Batches are stored in order by one thread, so the
numbers of the markings do not depend on timing.
"""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import Any

from srn.errors import LimitError, ModelError
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64, Entry
from srn.statespace import growth
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.records import HEADER
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph, timed
from srn.statespace.search import FAILED, FINE, LAST, STATUS, Batch, expand, search
from srn.statespace.store import Store

MAX_MARKINGS = 2**31 - 2**24  # states are numbered in 32 bits
BYTES_PER_MARKING = 250  # to explore and solve a net with ten firings a marking; it sets the default limit

_BYTES_TO_ITERATE = 104  # for each marking, beside the graph
_FIRINGS_A_BATCH = 2048  # with one thread
_FIRINGS_A_ROUND = 100_000  # with two
_WIDE = 15_000  # firings on the frontier, from which two threads pay


def default_max_states() -> int:
    return min(machine.total_memory() // BYTES_PER_MARKING, MAX_MARKINGS)


def explore(flat_net: FlatNet, max_states: int | None, clocks_may_race: bool = False) -> Graph:
    explorer = _Explorer(flat_net, max_states)
    try:
        return explorer.run()
    except (LimitError, ModelError):
        # Where clocks race, the search may have gone where the net never does.
        if flat_net.program.delays and not clocks_may_race:
            from srn.statespace.clocks import refuse_rivals

            refuse_rivals(explorer.store.graph(), explorer.store.done)
        raise


class _Explorer:
    def __init__(self, flat_net: FlatNet, max_states: int | None) -> None:
        self.program, self.store, self.runner = flat_net.program, Store(flat_net), Runner(flat_net)
        self.limit = min(max_states or default_max_states(), MAX_MARKINGS)
        self._second: Runner | None = None
        self._waiting: deque[Batch] = deque()  # in order, from the first marking that is not done
        self._share = 0.75  # of a round's markings, that the second thread lists

    def run(self) -> Graph:
        store, next_check, plain_before = self.store, 64, self.program.plain_seconds
        while store.found <= self.limit:
            done, found = store.done, store.found
            if done == found:
                return store.graph()
            if found >= next_check:
                next_check = (8 if found < 30_000 else 32) * found
                growth.refuse_if_unbounded(store.graph())
            seconds_each = (self.program.plain_seconds - plain_before) / max(done, 1)
            self.runner.choose_path(2 * seconds_each * (found - done))
            self._check_memory()
            more = min(max(found, 256), max(256, (1 << 19) // store.layout.words), next_check - found)
            store.reserve(min(more, self.limit + 1 - found), 8 * more, self._most_firings)
            self._advance(more if self.runner.compiled else 16)
            progress.report(f"Exploring: {store.found:,} markings")
        amount = (
            f"more than {self.limit:,} markings, the limit; so many take about {self._bytes_to_solve() / 1e9:.2g} GB"
        )
        raise self._too_many(amount, "Raise --max-states, or bound")

    def _bytes_held(self) -> int:
        store = self.store
        return (4 + store.label.itemsize) * store.arcs + (8 * store.layout.words + 9) * store.found

    def _bytes_to_solve(self) -> int:
        return self._bytes_held() + _BYTES_TO_ITERATE * self.store.found

    @property
    def _most_firings(self) -> int:
        return len(self.runner.firings) // HEADER

    def _too_many(self, amount: str, advice: str) -> LimitError:
        growth.refuse_if_unbounded(graph := self.store.graph())
        advice += " these places with `when`. `srn simulate` needs no state space."
        return LimitError(f"the net has {amount}. {growth.describe(graph)}\n{advice}")

    def _check_memory(self) -> None:
        """Stop while there is still room to grow the arrays once more, and to solve what has been found."""
        found = self.store.found
        if not machine.fits(max(self._bytes_held() * 2 // 3, _BYTES_TO_ITERATE * found)):
            amount = f"at least {found:,} markings, which need over {self._bytes_to_solve() / 1e9:.3g} GB to solve"
            raise self._too_many(f"{amount}; this machine has no more to give", "Split the net, or bound")

    def _advance(self, markings: int) -> None:
        """Go on until more room is needed, or for about this many markings."""
        store, until = self.store, self.store.done + markings
        firings_each = max(1.0, store.arcs / max(store.done, 1))
        threaded = self.runner.compiled and not self.program.calls_back and machine.cores() > 1
        markings_a_call = max(16, min(4096, 4_000_000 // self.program.lines))  # so that Ctrl-C is soon felt
        while store.done < min(until, store.found):
            frontier = store.found - store.done
            if threaded and frontier * firings_each > _WIDE:
                went_on = self._round(int(min(frontier / 2, _FIRINGS_A_ROUND / firings_each)), firings_each)
            elif self._waiting:
                went_on = self._store_waiting()
            else:
                self._waiting.append(batch := self._batch(_FIRINGS_A_BATCH, _FIRINGS_A_BATCH))
                self._search(batch, min(until, store.done + markings_a_call))
                went_on = self._store_waiting()
            if not went_on:
                return self._mend()

    def _batch(self, markings: int, firings: int) -> Batch:
        return Batch.empty(markings, firings + self._most_firings, self.store.layout.words)

    def _model(self, runner: Runner) -> tuple[Entry, F64, F64, F64, I64]:
        entry = runner.entry(self.program.successors)
        return entry, runner.memory, runner.marking, runner.firings, self.store.layout.fields

    def _search(self, batch: Batch, until: int) -> None:
        arguments: tuple[Any, ...] = *self._model(self.runner), until, _FIRINGS_A_BATCH, *self.store.arrays, *batch
        timed(self.runner, lambda: search(*arguments))

    def _store_waiting(self) -> bool:
        """False if a batch is left, for want of room or because the marking after it needs attention."""
        while self._waiting:
            batch = self._waiting[0]
            if self.store.done < batch.extent[LAST]:
                self._search(batch, 0)
            if self.store.done < batch.extent[LAST] or batch.extent[STATUS] != FINE:
                return False
            self._waiting.popleft()
        return True

    def _mend(self) -> None:
        _, state, status = self._waiting[0].extent.tolist()
        if self.store.done < state:
            return
        self._waiting.clear()
        if status == FAILED:
            self.store.graph().recover(self.runner, state)
            self._second = None
        else:
            self.store.widen(state)

    def _listed(self, runner: Runner, first: int, last: int, firings_each: float) -> Batch:
        enough = int(2 * firings_each * (last - first)) + 1
        batch = self._batch(last - first, enough)
        arguments: tuple[Any, ...] = *self._model(runner), self.store.keys, first, last, enough, *batch
        expand(*arguments)
        return batch

    def _round(self, markings: int, firings_each: float) -> bool:
        """The second thread lists a batch, while this one stores those of the last round and lists a smaller one."""
        self._second = self._second or self.runner.twin()
        first = int(self._waiting[-1].extent[LAST]) if self._waiting else self.store.done
        last = min(self.store.found, first + max(markings, 1))
        if self._waiting and (first == last or self._waiting[-1].extent[STATUS] != FINE):
            return self._store_waiting()
        middle = first + max(1, int(self._share * (last - first)))
        ahead = machine.start(partial(self._listed, self._second, first, middle, firings_each))
        went_on = self._store_waiting()
        own = self._listed(self.runner, middle, last, firings_each)
        self._share = min(1.0, self._share + 0.02) if ahead.done() else max(0.3, self._share - 0.02)
        self._waiting.append(ahead.result())
        if self._waiting[-1].extent[LAST] == middle:
            self._waiting.append(own)
        return went_on
