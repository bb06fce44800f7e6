"""A quick estimate of how wide a chain is, which says whether an order of elimination is worth seeking."""

from __future__ import annotations

import numpy as np

from srn.markov.rates import SparsityPattern
from srn.runtime.native.kernel import I32, I64, kernel

# All of these are empirical.
_SAMPLES, _ROWS_A_SAMPLE = 8, 16  # that `_typical_reach` looks at
_NARROW = 500  # no caller turns down a chain of this width, so a closer estimate would change nothing
_WIDE = 6000  # a search ends at a level of this size, so that on a wide chain it costs next to nothing
_CLEARLY_LESS = 0.5  # levels that are not this much smaller than the reach only confirm it


def typical_width(pattern: SparsityPattern) -> float:
    """The size of the level of a breadth-first search in which a typical state lies.

    If such a search numbered the states, that is how far ahead the arcs reach. The stages of Erlang delays are
    numbered in blocks instead, so a long reach is checked by a search.
    """
    reach = _typical_reach(pattern)
    if reach <= _NARROW:
        return reach
    level = pattern.remember("typical level", lambda: _typical_level(pattern))
    return level if level < _CLEARLY_LESS * reach else reach


def _typical_reach(pattern: SparsityPattern) -> float:
    size, start = pattern.size, pattern.start
    reaches = []
    for row in range(size // (2 * _SAMPLES), size, max(1, size // _SAMPLES)):
        targets = pattern.target[start[row] : start[min(row + _ROWS_A_SAMPLE, size)]]
        reaches.append(int(targets.max(initial=row)) - row)
    return float(sorted(reaches)[len(reaches) // 2])


def _typical_level(pattern: SparsityPattern) -> float:
    """The median over the states of the size of their level, or infinity if some level is very large."""
    seen, queue = np.zeros(pattern.size, np.int32), np.empty(pattern.size, np.int32)
    states = np.zeros(_WIDE, np.int64)
    if not _count_levels(pattern.size, pattern.start, pattern.target, seen, queue, states):
        return np.inf
    return float(np.searchsorted(np.cumsum(states), pattern.size / 2))


@kernel
def _count_levels(size: int, start: I64, target: I32, seen: I32, queue: I32, states: I64) -> int:
    """Count in `states[w]` those that lie in levels of size w. Returns 0 on meeting a level of `_WIDE`, and else 1."""
    head = tail = 0
    for root in range(size):
        if seen[root] == 0:
            seen[root], queue[tail] = 1, root
            tail += 1
        while head < tail:
            end = tail
            if end - head >= _WIDE:
                return 0
            states[end - head] += end - head
            for at in range(head, end):
                for arc in range(start[queue[at]], start[queue[at] + 1]):
                    if seen[target[arc]] == 0:
                        seen[target[arc]], queue[tail] = 1, target[arc]
                        tail += 1
            head = end
    return 1
