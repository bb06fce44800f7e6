"""The arcs alone decide which states can be reached, and which classes are closed. This file finds both.

scipy has these algorithms, but wants a copy of the matrix with a double for each arc, and takes longer to import than
they take to run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.rates import Mask, SparsityPattern
from srn.runtime.native.kernel import I32, I64, U8, helper, kernel

# These are empirical. They trade a quick proof of irreducibility on more chains against time lost on reducible ones.
_PASSES = 10  # before Tarjan's algorithm takes over
_SHORT_SIGHTED_PASSES = 4  # the first ones, which look only one arc ahead


class Classes(NamedTuple):
    """The strongly connected components, numbered so that no arc leads to a higher one."""

    of_state: I32
    closed: Mask  # for each class, whether no arc leaves it

    @property
    def recurrent(self) -> Mask:
        return self.closed[self.of_state]


def classes(pattern: SparsityPattern) -> Classes:
    """The communicating classes of a chain, which are found once for each pattern."""
    return pattern.remember("classes", lambda: _classes(pattern))


def _classes(pattern: SparsityPattern) -> Classes:
    size = pattern.size
    arcs = pattern.start, pattern.target
    component = np.zeros(size, np.int32)
    if _plainly_irreducible(size, *arcs, pattern.rooted, np.zeros(size, np.uint8)):
        return Classes(component, np.ones(1, bool))
    closed = np.ones(size, np.uint8)
    visit = np.zeros(size, np.int32)
    low, open_states, path = (np.empty(size, np.int32) for _ in range(3))
    count = _components(size, *arcs, component, closed, visit, low, open_states, path, np.empty(size, np.int64))
    return Classes(component, closed[:count].astype(bool))


def reachable(pattern: SparsityPattern, sources: Mask, through: Mask) -> Mask:
    """The sources, and the states reached from them by arcs that leave states in `through`."""
    seen = sources.astype(np.uint8)
    _spread(pattern.size, pattern.start, pattern.target, through.view(np.uint8), seen, np.empty(pattern.size, np.int32))
    return seen.view(bool)


@kernel
def _spread(size: int, start: I64, target: I32, through: U8, seen: U8, queue: I32) -> None:
    """Search breadth first from the states that are `seen`, and mark those found."""
    head = tail = 0
    for state in range(size):
        if seen[state]:
            queue[tail] = state
            tail += 1
    while head < tail:
        state = queue[head]
        head += 1
        if not through[state]:
            continue
        for arc in range(start[state], start[state + 1]):
            if not seen[target[arc]]:
                seen[target[arc]] = 1
                queue[tail] = target[arc]
                tail += 1


@helper
def _has_arc_to(marked: U8, state: int, start: I64, target: I32) -> int:
    found = 0
    for arc in range(start[state], start[state + 1]):
        found |= marked[target[arc]]
    return found


@helper
def _all_set(size: int, marked: U8) -> int:
    every = 1
    for state in range(size):
        every &= marked[state]
    return every


@kernel
def _plainly_irreducible(size: int, start: I64, target: I32, rooted: int, returns: U8) -> int:
    """Try a quick proof that the chain is irreducible. A result of 0 proves nothing.

    If each state has an arc from an earlier one, then by induction state 0 reaches all; if `rooted`, that is known.
    Passes in alternate directions then mark in `returns` the states with an arc to one that is known to reach state 0.
    Later passes look two arcs ahead, as the way back from a state may start with a step further on.
    """
    if not rooted:
        for state in range(size):  # here `returns` marks the states that have an arc from an earlier one
            if state and not returns[state]:
                return 0
            returns[state] = 0
            for arc in range(start[state], start[state + 1]):
                returns[target[arc]] |= target[arc] > state
    returns[0] = 1
    for turn in range(_PASSES):
        for step in range(size):
            state = size - 1 - step if turn % 2 else step
            if not returns[state]:
                found = _has_arc_to(returns, state, start, target)
                for arc in range(start[state], start[state + 1] if turn >= _SHORT_SIGHTED_PASSES else 0):
                    if found:
                        break
                    returns[target[arc]] = found = _has_arc_to(returns, target[arc], start, target)
                returns[state] = found
        if _all_set(size, returns):
            return 1
    return 0


@kernel
def _components(
    size: int, start: I64, target: I32, component: I32, closed: U8,
    visit: I32, low: I32, open_states: I32, path: I32, next_arc: I64,
) -> int:  # fmt: skip
    """Find the strongly connected components (Tarjan, 1972), mark the closed ones, and return their number.

    The depth-first search keeps its own stack in `path` and `next_arc`. `visit` is 0 before a state is met, then the
    time at which it was, and -1 once it has its component. `low` is the earliest open state that it is known to reach.
    A component is numbered only after all that it reaches, so no arc leads to a higher one.
    """
    count = clock = opened = 0
    for root in range(size):
        depth = 0 if visit[root] else 1
        path[0] = root
        while depth > 0:
            state = path[depth - 1]
            if visit[state] == 0:
                clock += 1
                visit[state] = low[state] = clock
                next_arc[depth - 1] = start[state]
                open_states[opened] = state
                opened += 1
            if next_arc[depth - 1] < start[state + 1]:
                other = target[next_arc[depth - 1]]
                if visit[other] == 0:
                    path[depth] = other
                    depth += 1
                    continue
                if visit[other] > 0:
                    low[state] = min(low[state], low[other])
                next_arc[depth - 1] += 1
                continue
            depth -= 1
            if low[state] == visit[state]:
                while visit[state] > 0:
                    opened -= 1
                    component[open_states[opened]] = count
                    visit[open_states[opened]] = -1
                count += 1
    for state in range(size):
        for arc in range(start[state], start[state + 1]):
            if component[target[arc]] != component[state]:
                closed[component[state]] = 0
    return count
