"""Expands Erlang delays by the method of stages: a delay of k stages is k exponential steps, one after another.

Each marking becomes a block of states, one for each way that its running clocks can stand. A state's position in its
block has the stages of those clocks as its digits, in mixed radix. A clock keeps its stage while its transition stays
enabled, and starts again after it fires or is disabled; a clock that is not running counts as in its first stage.

Only tangible markings decide what is enabled. So a vanishing marking carries the clocks of the tangible one before it,
and has a block for each set of clocks with which it is entered.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.errors import LimitError
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64
from srn.statespace.clocks import NO_CLOCK, Clocks
from srn.statespace.firings import Firings
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.grouping import distinct

_SETS = 1 << 31  # a block is known by its marking times this, plus the number of its set of clocks
_MOST_CLOCKS = 32  # in one marking; each has two stages or more, so further ones are beyond any limit on states
_LARGEST_EXPONENT = 1000  # of 2 in a message, so that the power is still a double
_BYTES_AN_ITEM = 200  # an empirical allowance for each state and each move, with the arrays that lead to them

ClockSet = tuple[int, ...]  # in ascending order


class Staged(NamedTuple):
    """The states, and the moves between them in the order of their sources."""

    marking: I64  # of each state; the rest are of each move
    source: I64
    target: I64
    firing: I64  # the row of `Firings` that the move completes or leads up to
    completes: NDArray[np.bool_]
    rate: F64  # as the net's code gives it; of a delay, the number of its clocks that can make the move


class _Links(NamedTuple):
    """Firings between blocks. Each stands for one move from every state of its source."""

    source: I64
    firing: I64
    target: I64


def expand(graph: Graph, firings: Firings, clocks: Clocks, limit: int) -> Staged:
    """The states and moves of a graph with its stages. Raises `LimitError` before making more than `limit` states."""
    return _Expansion(graph, firings, clocks).run(limit)


class _Expansion:
    def __init__(self, graph: Graph, firings: Firings, clocks: Clocks) -> None:
        self._firings = firings
        self._stages = clocks.stages
        self._vanishing = graph.kinds == VANISHING
        # The clock of each firing, where a single stage is as good as none.
        self._clock = np.where(clocks.stages[clocks.of_firing] > 1, clocks.of_firing, NO_CLOCK)
        self._first_firing = np.searchsorted(firings.source, np.arange(len(graph.kinds) + 1))
        self._sets: list[ClockSet] = [()]
        self._set_numbers = {self._sets[0]: 0}
        self._running = self._sets_of_markings()

    def run(self, limit: int) -> Staged:
        blocks, links = self._blocks_and_links()
        sizes = self._sizes(blocks, links, limit)
        first_state = np.cumsum(sizes) - sizes
        leaves = first_state[np.searchsorted(blocks, links.source)]
        enters = first_state[np.searchsorted(blocks, links.target)]
        none = np.zeros(0, np.int64)
        parts = [(none, none, none, np.zeros(0, bool)), *self._moves(links, leaves, enters)]
        source, target, firing, completes = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(source, kind="stable")
        moves = source[order], target[order], firing[order], completes[order]
        return Staged(np.repeat(blocks // _SETS, sizes), *moves, self._firings.rate[firing[order]])

    def _set_number(self, clocks: NDArray[Any]) -> int:
        key = tuple(sorted(clocks[clocks != NO_CLOCK].tolist()))
        if key not in self._set_numbers:
            self._set_numbers[key] = len(self._sets)
            self._sets.append(key)
        return self._set_numbers[key]

    def _sets_of_markings(self) -> I64:
        """The number of the set of clocks that each marking enables."""
        rows = np.flatnonzero(self._clock != NO_CLOCK)
        source = self._firings.source[rows]
        rank = np.arange(len(rows)) - np.searchsorted(source, source)  # among the clocks of its marking
        if rank.max(initial=0) >= _MOST_CLOCKS:
            raise too_many(2.0 ** min(rank.max(), _LARGEST_EXPONENT), "")
        table = np.full((len(self._vanishing), rank.max(initial=0) + 1), NO_CLOCK)
        table[source, rank] = self._clock[rows]
        group, examples = distinct(len(table), list(table.T - NO_CLOCK))
        numbers: I64 = np.array([self._set_number(table[row]) for row in examples])[group]
        return numbers

    def _blocks_and_links(self) -> tuple[I64, _Links]:
        """All blocks, in order, and the links out of them.

        The initial marking and the tangible ones have one block each. The rest are found by a breadth-first search.
        """
        markings = np.union1d(0, np.flatnonzero(~self._vanishing))
        levels = [markings * _SETS + self._running[markings]]
        links: list[_Links] = []
        seen = {0}
        while len(levels[-1]):
            links.append(self._links_from(levels[-1]))
            entered = links[-1].target
            new = set(np.unique(entered[self._vanishing[entered // _SETS]]).tolist()) - seen
            seen |= new
            levels.append(np.array(sorted(new), np.int64))
        return np.sort(np.concatenate(levels)), _Links(*map(np.concatenate, zip(*links, strict=True)))

    def _links_from(self, blocks: I64) -> _Links:
        marking = blocks // _SETS
        first = self._first_firing[marking]
        counts = self._first_firing[marking + 1] - first
        source = np.repeat(blocks, counts)
        firing = np.arange(len(source)) + np.repeat(first - np.cumsum(counts) + counts, counts)
        held = source % _SETS
        fired = self._clock[firing]
        group, examples = distinct(len(source), [held, fired - NO_CLOCK])
        carried = [self._set_number(np.setdiff1d(self._sets[held[k]], fired[k]).astype(int)) for k in examples]
        target = self._firings.target[firing].astype(np.int64)
        entered = np.where(self._vanishing[target], np.array(carried, int)[group], self._running[target])
        return _Links(source, firing, target * _SETS + entered)

    def _sizes(self, blocks: I64, links: _Links, limit: int) -> I64:
        """The number of states in each block, if all fit. They are counted in doubles, which do not wrap around."""
        size_of_set = np.array([math.prod(self._stages[list(clocks)].tolist()) for clocks in self._sets], float)
        sizes = size_of_set[blocks % _SETS]
        states = float(sizes.sum())
        if states > limit:
            raise too_many(states, f", beyond the limit of {limit:,}. Raise --max-states or use fewer stages")
        moves = size_of_set[links.source % _SETS].sum()
        machine.require_memory(_BYTES_AN_ITEM * (states + moves), "the stages of the Erlang delays")
        return sizes.astype(np.int64)

    def _moves(self, links: _Links, leaves: I64, enters: I64) -> Iterator[tuple[I64, I64, I64, NDArray[np.bool_]]]:
        """Parts of the middle four columns of `Staged`, given the first states of the blocks that each link joins.

        Links that agree in their two sets and in the clock that fires move between the same positions of their blocks,
        so those are worked out once for all of them.
        """
        held, entered = links.source % _SETS, links.target % _SETS
        fired = self._clock[links.firing]
        group, examples = distinct(len(held), [held, fired - NO_CLOCK, entered])
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        for alike, k in zip(members, examples, strict=False):
            for before, after, completes in self._steps(self._sets[held[k]], int(fired[k]), self._sets[entered[k]]):
                lands = enters if completes else leaves
                source = leaves[alike, None] + before
                target = lands[alike, None] + after
                firing = np.repeat(links.firing[alike], len(before))
                yield source.ravel(), target.ravel(), firing, np.full(len(firing), completes)

    def _steps(self, held: ClockSet, fired: int, entered: ClockSet) -> Iterator[tuple[I64, I64, bool]]:
        """Positions in a block, those that they lead to, and whether the transition fires on the way.

        It fires from its last stage, into the other block. From an earlier stage it moves on within the same block.
        """
        strides, new_strides = self._strides(held), self._strides(entered)
        before = np.arange(math.prod(int(self._stages[clock]) for clock in held))
        stage = {clock: before // stride % int(self._stages[clock]) for clock, stride in strides.items()}
        after = np.zeros_like(before)
        for clock in held:
            if clock != fired and clock in new_strides:
                after += stage[clock] * new_strides[clock]
        if fired == NO_CLOCK:
            yield before, after, True
        else:
            last = stage[fired] == self._stages[fired] - 1
            yield before[last], after[last], True
            yield before[~last], before[~last] + strides[fired], False

    def _strides(self, clocks: ClockSet) -> dict[int, int]:
        """What one stage of each clock adds to the position in a block."""
        counts = [int(self._stages[clock]) for clock in clocks]
        return {clock: math.prod(counts[:k]) for k, clock in enumerate(clocks)}


def too_many(count: float, advice: str) -> LimitError:
    return LimitError(f"the stages of the Erlang delays make {count:.3g} states or more{advice}. Try `srn simulate`.")
