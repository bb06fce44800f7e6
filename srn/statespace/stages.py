"""Erlang delays as stages: each marking becomes a block of states, one for each way that its clocks can stand.

A clock that is not running counts as in its first stage. A vanishing marking carries the clocks of the tangible one
before it, so it has a block for each set of clocks with which it is entered.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.errors import LimitError
from srn.runtime import machine
from srn.runtime.native.kernel import I64
from srn.statespace.clocks import NONE, Clocks
from srn.statespace.firings import Firings, numbered
from srn.statespace.graph import VANISHING, Graph

_SETS = 1 << 31  # a block is known by its marking times this, plus the number of its set of clocks


class Staged(NamedTuple):
    """The moves between the states, in the order of their sources."""

    marking: I64  # of each state
    source: I64
    target: I64
    firing: I64  # of the net, that the move completes or leads up to
    completes: NDArray[np.bool_]


def expand(graph: Graph, firings: Firings, clocks: Clocks, limit: int) -> Staged:
    return _Expansion(graph, firings, clocks).run(limit)


class _Expansion:
    def __init__(self, graph: Graph, firings: Firings, clocks: Clocks) -> None:
        self._firings, self._stages, self._vanishing = firings, clocks.stages, graph.kinds == VANISHING
        self._clock = np.where(clocks.stages[clocks.of_firing] > 1, clocks.of_firing, NONE)
        self._start = np.searchsorted(firings.source, np.arange(len(graph.kinds) + 1))
        self._sets: list[tuple[int, ...]] = [()]
        self._numbers = {self._sets[0]: 0}
        self._running = self._sets_of_markings()

    def _number(self, clocks: NDArray[Any]) -> int:
        key = tuple(sorted(clocks[clocks != NONE].tolist()))
        if key not in self._numbers:
            self._numbers[key] = len(self._sets)
            self._sets.append(key)
        return self._numbers[key]

    def _sets_of_markings(self) -> I64:
        rows = np.flatnonzero(self._clock != NONE)
        source = self._firings.source[rows]
        rank = np.arange(len(rows)) - np.searchsorted(source, source)
        if rank.max(initial=0) > 31:
            raise _too_many(2.0 ** min(rank.max(), 1000), "")
        table = np.full((len(self._vanishing), rank.max(initial=0) + 1), NONE)
        table[source, rank] = self._clock[rows]
        group, examples = _distinct(*(table.T + 1))
        return np.array([self._number(table[row]) for row in examples])[group]  # type: ignore[no-any-return]

    def _arcs(self, blocks: I64) -> tuple[I64, I64, I64]:
        """Each firing out of these blocks: the block that it leaves, the firing, and the block that it enters."""
        marking = blocks // _SETS
        counts = self._start[marking + 1] - self._start[marking]
        source = np.repeat(blocks, counts)
        firing = np.arange(len(source)) + np.repeat(self._start[marking] - np.cumsum(counts) + counts, counts)
        held, fired, target = source % _SETS, self._clock[firing], self._firings.target[firing].astype(np.int64)
        group, examples = _distinct(held, fired + 1)
        carried = np.array([self._number(np.setdiff1d(self._sets[held[k]], fired[k]).astype(int)) for k in examples])
        entered = np.where(self._vanishing[target], carried.astype(int)[group], self._running[target])
        return source, firing, target * _SETS + entered

    def _all_arcs(self) -> tuple[I64, I64, I64, I64]:
        """The blocks, and what `_arcs` gives for them all."""
        markings = np.union1d(0, np.flatnonzero(~self._vanishing))
        blocks = [markings * _SETS + self._running[markings]]
        parts, seen = [], {0}
        while len(blocks[-1]):
            parts.append(self._arcs(blocks[-1]))
            entered = parts[-1][2]
            new = set(np.unique(entered[self._vanishing[entered // _SETS]]).tolist()) - seen
            seen |= new
            blocks.append(np.array(sorted(new), np.int64))
        source, firing, target = map(np.concatenate, zip(*parts, strict=True))
        return np.sort(np.concatenate(blocks)), source, firing, target

    def run(self, limit: int) -> Staged:
        blocks, source, firing, target = self._all_arcs()
        size_of_set = np.array([math.prod(self._stages[list(clocks)].tolist()) for clocks in self._sets], float)
        if (count := float(size_of_set[blocks % _SETS].sum())) > limit:
            raise _too_many(count, f", beyond the limit of {limit:,}. Raise --max-states or use fewer stages")
        machine.require_memory(200 * (count + size_of_set[source % _SETS].sum()), "the stages of the Erlang delays")
        sizes = size_of_set[blocks % _SETS].astype(np.int64)
        leaves, enters = ((np.cumsum(sizes) - sizes)[np.searchsorted(blocks, each)] for each in (source, target))
        held, fired, entered = source % _SETS, self._clock[firing], target % _SETS
        group, examples = _distinct(held, fired + 1, entered)
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        parts = [(source[:0], source[:0], source[:0], np.zeros(0, bool))]
        for arcs, k in zip(members, examples, strict=False):
            for before, after, completes in self._moves(self._sets[held[k]], int(fired[k]), self._sets[entered[k]]):
                ends = leaves[arcs, None] + before, (enters if completes else leaves)[arcs, None] + after
                which = np.repeat(firing[arcs], len(before))
                parts.append((ends[0].ravel(), ends[1].ravel(), which, np.full(len(which), completes)))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Staged(np.repeat(blocks // _SETS, sizes), *(column[order] for column in columns))

    def _strides(self, clocks: tuple[int, ...]) -> dict[int, int]:
        counts = [int(self._stages[clock]) for clock in clocks]
        return {clock: math.prod(counts[:k]) for k, clock in enumerate(clocks)}

    def _moves(self, held: tuple[int, ...], fired: int, entered: tuple[int, ...]) -> Iterator[tuple[I64, I64, bool]]:
        """Positions in a block, those that they lead to, and whether the transition fires on the way."""
        strides, new_strides = self._strides(held), self._strides(entered)
        before = np.arange(math.prod(int(self._stages[clock]) for clock in held))
        stage = {clock: before // stride % int(self._stages[clock]) for clock, stride in strides.items()}
        after = sum((stage[c] * new_strides[c] for c in held if c != fired and c in new_strides), 0 * before)
        if fired == NONE:
            yield before, after, True
        else:
            last = stage[fired] == self._stages[fired] - 1
            yield before[last], after[last], True
            yield before[~last], before[~last] + strides[fired], False


def _distinct(*columns: NDArray[Any]) -> tuple[NDArray[Any], list[int]]:
    """The group of each row, and a row of each group."""
    group, count = numbered(len(columns[0]), columns)
    examples = np.empty(count, np.int64)
    examples[group] = np.arange(len(group))
    return group, examples.tolist()


def _too_many(count: float, advice: str) -> LimitError:
    return LimitError(f"the stages of the Erlang delays make {count:.3g} states or more{advice}. Try `srn simulate`.")
