"""Finds the reachability graph of a net by a breadth-first search.

This file steers the kernels of `search`: it gives them room, moves from plain to compiled code, and stops a search
that cannot end. Where the frontier is wide, a second thread lists successors ahead. Batches are stored in order by one
thread, so the numbers of the markings do not depend on timing.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.runtime import machine, progress
from srn.statespace import unboundedness
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph
from srn.statespace.orbits import NO_SYMMETRY, Symmetry
from srn.statespace.search import FAILED, FINE, Batch, expand, search
from srn.statespace.store import Store
from srn.statespace.successors import Evaluator

MAX_MARKINGS = 2**31 - 2**24  # states are numbered in 32 bits, and the search passes its limit before it stops

# The rest are empirical. These two estimate memory.
BYTES_PER_MARKING = 250  # to explore and solve a net with ten firings a marking; it sets the default limit
_BYTES_TO_ITERATE = 104  # for each marking, beside the graph

# A proof of unboundedness is tried first at this many markings, and then each time they have grown by a factor. An
# early try saves an unbounded net its memory, and every try costs a bounded one a pass over its arcs.
_FIRST_PROOF = 64
_GROWTH_TO_NEXT_PROOF = 8
_GROWTH_TO_NEXT_PROOF_IF_LARGE = 32
_LARGE = 30_000  # markings

# A net may be refused long before its limit: by a proof, and later by an estimate, each tried at these many markings.
_TRY_PUMPS = 30_000
_TRY_CENSUS = (100_000, 3_000_000)
_LEAST_SAVING = 8  # the limit over the markings found, below which the search may as well go on
_LEAST_FRONTIER = 0.1  # of the markings found. A search with less is near its end, or too deep for short walks.
_MARGIN = 2  # the estimate over the limit, from which a net is refused

# A step of the search lies between two checks of the limits. It may double the markings, within these bounds.
_LEAST_MARKINGS_A_STEP = 256
_MOST_WORDS_A_STEP = 1 << 19  # of keys
_ARCS_A_MARKING = 8  # reserved; a step that needs more just ends sooner
_MARKINGS_A_PLAIN_STEP = 16  # few, so that the switch to machine code comes on time
_WORK_AHEAD_A_FRONTIER = 2  # the markings still to do, for each one on the frontier, in the guess that times the switch

# Python sees Ctrl-C only between calls of a kernel, so a call is bounded in markings and in lines of the net's code.
_LEAST_MARKINGS_A_CALL = 16
_MOST_MARKINGS_A_CALL = 4096
_LINES_A_CALL = 4_000_000

_FIRINGS_A_BATCH = 2048  # with one thread: few enough to stay in the processor's cache
_FIRINGS_A_ROUND = 100_000  # with two: enough to repay the handing over
_WIDE = 15_000  # firings on the frontier, from which two threads pay
_ROOM_FOR_BUSY_MARKINGS = 2  # a round's batch holds this many times the firings that average markings would have

# The second thread's share of a round's markings moves by a small step each round, towards both ending together.
_FIRST_SHARE = 0.75
_LEAST_SHARE = 0.3
_SHARE_STEP = 0.02


def state_limit(max_states: int | None) -> int:
    """The most states allowed: the user's limit, or else as many as this machine's memory should hold."""
    return min(max_states or machine.total_memory() // BYTES_PER_MARKING, MAX_MARKINGS)


def explore(flat_net: FlatNet, max_states: int | None, clocks_may_race: bool = False) -> Graph:
    """The graph of all markings that the net can reach, where any enabled transition may fire first."""
    return Exploration(flat_net, max_states, clocks_may_race).run()


class Exploration:
    """A search that can be left and taken up again. Under a symmetry, it meets one marking of each orbit.

    Where two clocks race, it goes where the net may never go. So if it fails, such a race is reported in place of the
    failure, unless `clocks_may_race`.
    """

    def __init__(
        self, flat_net: FlatNet, max_states: int | None, clocks_may_race: bool = False, symmetry: Symmetry = NO_SYMMETRY
    ) -> None:
        self.store = Store(flat_net, symmetry)
        self._program = flat_net.program
        self._limit = state_limit(max_states)
        self._may_estimate = not max_states
        self._clocks_may_race = clocks_may_race
        self._runner = Runner(flat_net)
        self._second_runner: Runner | None = None
        self._waiting: deque[Batch] = deque()  # listed and not yet stored, in order from the first marking not done
        self._share = _FIRST_SHARE
        self._next_proof = _FIRST_PROOF
        self._plain_seconds_before = self._program.plain_seconds

    def run(self) -> Graph:
        """The whole graph. A net with more markings than the limit is refused, early if that can be foreseen."""
        with self._blaming_races():
            if graph := self._search_with_foresight() or self._search_until(self._limit):
                return graph
            gigabytes = self._bytes_to_solve() / 1e9
            amount = f"more than {self._limit:,} markings, the limit; so many take about {gigabytes:.2g} GB"
            raise TooManyMarkings(self._too_many(amount, "Raise --max-states, or bound"))

    def run_until(self, markings: int) -> Graph | None:
        """The whole graph, or None once more markings are found than this or the limit."""
        with self._blaming_races():
            return self._search_until(min(markings, self._limit))

    def beginning(self, markings: int) -> Graph:
        """The unfinished graph of about this many markings, even if the net is unbounded."""
        self._next_proof = MAX_MARKINGS
        return self.run_until(markings) or self.store.graph()

    def _search_with_foresight(self) -> Graph | None:
        """The first part of the search, with stops to see whether it can end. `max_states` rules out estimates."""
        for markings in (_TRY_PUMPS, *(_TRY_CENSUS if self._may_estimate else ())):
            if markings * _LEAST_SAVING > self._limit:
                break
            if graph := self._search_until(markings):
                return graph
            if markings == _TRY_PUMPS:
                unboundedness.refuse_if_pumped_past(self.store.graph(), self._limit)
            elif self.store.found - self.store.done > _LEAST_FRONTIER * self.store.found:
                self._take_census()
        return None

    def _take_census(self) -> None:
        from srn.statespace.census import estimate_above

        if estimate := estimate_above(self.store, self._runner, _MARGIN * self._limit):
            amount = f"more than {self._limit:,} markings, the limit, by an estimate: "
            amount += f"random walks suggest at least {estimate:.1e}, or {estimate * BYTES_PER_MARKING / 1e9:,.0f} GB"
            advice = f"Give --max-states {self._limit} to search without this estimate, or bound"
            raise TooManyMarkings(self._too_many(amount, advice))

    @contextmanager
    def _blaming_races(self) -> Iterator[None]:
        try:
            yield
        except (LimitError, ModelError):
            if self._program.delays and not self._clocks_may_race:
                from srn.statespace.clocks import refuse_rivals

                refuse_rivals(self.store.graph(), self.store.done)
            raise

    def _search_until(self, most: int) -> Graph | None:
        store = self.store
        while store.found <= most:
            done, found = store.done, store.found
            if done == found:
                return store.graph()
            if found >= self._next_proof:
                self._next_proof = found * (_GROWTH_TO_NEXT_PROOF if found < _LARGE else _GROWTH_TO_NEXT_PROOF_IF_LARGE)
                unboundedness.refuse_if_unbounded(store.graph())
            seconds_each = (self._program.plain_seconds - self._plain_seconds_before) / max(done, 1)
            self._runner.choose_path(_WORK_AHEAD_A_FRONTIER * seconds_each * (found - done))
            self._check_memory()
            self._step(min(self._next_proof, most + 1) - found)
            progress.report(f"Exploring: {store.found:,} markings")
        return None

    def _bytes_to_solve(self) -> int:
        return self.store.bytes_held + _BYTES_TO_ITERATE * self.store.found

    def _check_memory(self) -> None:
        """Stop while there is still room to grow the arrays once more, and to solve what has been found."""
        found = self.store.found
        to_grow = self.store.bytes_held * 2 // 3  # an estimate of the largest array, which is held twice as it grows
        if not machine.fits(max(to_grow, _BYTES_TO_ITERATE * found)):
            amount = f"at least {found:,} markings, which need over {self._bytes_to_solve() / 1e9:.3g} GB to solve"
            amount += "; this machine has no more to give"
            raise TooManyMarkings(self._too_many(amount, "Split the net, or bound"))

    def _too_many(self, amount: str, advice: str) -> str:
        """The error for a limit that is reached. If the net can be proved unbounded, that is raised instead."""
        graph = self.store.graph()
        unboundedness.refuse_if_unbounded(graph)
        growth = unboundedness.describe_growth(graph)
        if growth.startswith("No place"):
            advice += " how many of them may hold a token at once"
        else:
            advice += " these places"
        return f"the net has {amount}. {growth}\n{advice} with `when`. `srn simulate` needs no state space."

    def _step(self, most_markings: int) -> None:
        """Make room for more markings, and search on."""
        store = self.store
        more = max(_LEAST_MARKINGS_A_STEP, min(store.found, _MOST_WORDS_A_STEP // store.layout.words))
        more = min(more, most_markings)
        store.reserve(more, _ARCS_A_MARKING * more, self._runner.most_firings)
        self._advance(more if self._runner.compiled else _MARKINGS_A_PLAIN_STEP)

    def _advance(self, markings: int) -> None:
        """Go on for about this many markings, or until room runs out or a marking needs mending."""
        store = self.store
        until = store.done + markings
        firings_each = max(1.0, store.arcs / max(store.done, 1))
        threaded = self._runner.compiled and not self._program.calls_back and machine.cores() > 1
        markings_a_call = max(_LEAST_MARKINGS_A_CALL, min(_MOST_MARKINGS_A_CALL, _LINES_A_CALL // self._program.lines))
        while store.done < min(until, store.found):
            frontier = store.found - store.done
            if threaded and frontier * firings_each > _WIDE:
                went_on = self._round(int(min(frontier / 2, _FIRINGS_A_ROUND / firings_each)), firings_each)
            elif self._waiting:
                went_on = self._store_waiting()
            else:
                batch = self._new_batch(_FIRINGS_A_BATCH, _FIRINGS_A_BATCH)
                self._waiting.append(batch)
                self._search(batch, min(until, store.done + markings_a_call))
                went_on = self._store_waiting()
            if not went_on:
                self._mend()
                return

    def _new_batch(self, markings: int, firings: int) -> Batch:
        return Batch.empty(markings, firings + self._runner.most_firings, self.store.layout.words)

    def _search(self, batch: Batch, until: int) -> None:
        store = self.store
        net = Evaluator.of(self._runner, store.layout, store.keys)
        self._runner.timed(partial(search, net, store.table, store.rows, store.limits, until, _FIRINGS_A_BATCH, batch))

    def _store_waiting(self) -> bool:
        """Store the waiting batches. False if one is left, for want of room or because it ends in trouble."""
        while self._waiting:
            batch = self._waiting[0]
            if self.store.done < batch.last[0]:
                self._search(batch, until=0)
            if self.store.done < batch.last[0] or batch.status[0] != FINE:
                return False
            self._waiting.popleft()
        return True

    def _mend(self) -> None:
        """Deal with the marking at which the first waiting batch ends, once all before it are stored.

        Waiting for that makes the error that is reported the first in the order of the search.
        """
        batch = self._waiting[0]
        state = int(batch.last[0])
        if self.store.done < state:
            return
        self._waiting.clear()
        if batch.status[0] == FAILED:
            self.store.graph().recover(self._runner, state)
            self._second_runner = None  # its memory lacks what was just found
        else:
            self.store.widen(state)

    def _listed(self, runner: Runner, first: int, last: int, firings_each: float) -> Batch:
        """A batch from the markings `first` up to `last`. It may end sooner."""
        enough = int(_ROOM_FOR_BUSY_MARKINGS * firings_each * (last - first)) + 1
        batch = self._new_batch(last - first, enough)
        expand(Evaluator.of(runner, self.store.layout, self.store.keys), first, last, enough, batch)
        return batch

    def _round(self, markings: int, firings_each: float) -> bool:
        """The second thread lists a batch, while this one stores those of the last round and lists a smaller one.

        The second thread reads only keys that were found before the round, and storing only appends to them. Returns
        what `_store_waiting` does.
        """
        if self._second_runner is None:
            self._second_runner = self._runner.for_another_thread()
        first = int(self._waiting[-1].last[0]) if self._waiting else self.store.done
        last = min(self.store.found, first + max(markings, 1))
        if self._waiting and (first == last or self._waiting[-1].status[0] != FINE):
            return self._store_waiting()
        middle = first + max(1, int(self._share * (last - first)))
        ahead = machine.start(partial(self._listed, self._second_runner, first, middle, firings_each))
        went_on = self._store_waiting()
        own = self._listed(self._runner, middle, last, firings_each)
        if ahead.done():
            self._share = min(1.0, self._share + _SHARE_STEP)
        else:
            self._share = max(_LEAST_SHARE, self._share - _SHARE_STEP)
        self._waiting.append(ahead.result())
        if self._waiting[-1].last[0] == middle:  # otherwise a gap lies between the two, and `own` is listed again
            self._waiting.append(own)
        return went_on
