"""An order of elimination that keeps the fill small, and the dense blocks ("fronts") that it leads to.

Nested dissection by levels (George and Liu, 1978): a level of a breadth-first search cuts the graph in two, the halves
are ordered in the same way, and the cut comes last. A chain that is a line costs O(n) to eliminate, and a plane
O(n^1.5).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.markov.rates import SparsityPattern
from srn.runtime.native.kernel import F64, I32, I64, helper, kernel, lengthy_kernel

_LEAF = 12  # states in a part that is not cut further


class Neighbours(NamedTuple):
    """For each state, its arcs in either direction: the state at the other end, and the arc, or ~arc if it comes in."""

    start: I64
    other: I32
    arc: I32


class Plan(NamedTuple):
    """Front k eliminates the states `order[first[k]:first[k + 1]]`, once its `children[k]` children are done.

    It spans the positions `members[member_start[k]:member_start[k + 1]]`, its own states first.
    """

    neighbours: Neighbours
    order: I32
    position: I32
    first: I32
    children: I32
    member_start: I64
    members: I32
    entry_start: I64  # of each front's part of a triangular factor
    work: F64  # multiplications up to and including each front
    widest: int
    stack: int  # doubles that wait for a parent front, at the most

    @property
    def bytes(self) -> int:
        return 8 * (2 * int(self.entry_start[-1]) + self.stack + self.widest**2)


def typical_width(pattern: SparsityPattern) -> float:
    """How far ahead the arcs reach. If a breadth-first search numbered the states, this is the size of its levels."""
    rows = range(pattern.size // 16, pattern.size, max(1, pattern.size // 8))
    ends = [(row, pattern.start[row], pattern.start[min(row + 16, pattern.size)]) for row in rows]
    reach = sorted(int(pattern.target[first:last].max(initial=row)) - row for row, first, last in ends)
    return float(reach[len(reach) // 2])


def plan(pattern: SparsityPattern, last: Sequence[int], most_work: float) -> Plan | None:
    """A plan that ends with the states `last`, or None if it takes more multiplications than `most_work`."""
    if len(pattern.target) >= 1 << 30:
        return None
    neighbours, order, first, children = pattern.remember("dissection", lambda: _dissection(pattern))
    if len(last):
        moved = np.flatnonzero(np.isin(order, last))
        order = np.concatenate([np.delete(order, moved), last]).astype(np.int32)
        first = np.append(first[:-1] - np.searchsorted(moved, first[:-1]), first[-1]).astype(np.int32)
    return _fronts(neighbours, order, first, children, most_work)


def _dissection(pattern: SparsityPattern) -> tuple[Neighbours, I32, I32, I32]:
    size, arcs = pattern.size, len(pattern.target)
    degree = np.diff(pattern.start) + np.bincount(pattern.target, minlength=size)
    neighbours = Neighbours(np.append(0, np.cumsum(degree)), np.empty(2 * arcs, np.int32), np.empty(2 * arcs, np.int32))
    _list_neighbours(size, pattern.start, pattern.target, neighbours.start[:-1].copy(), *neighbours[1:])
    is_hub = degree > max(10 * size**0.5, 20 * arcs / size)  # next to so many that no level could be a small cut
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    inner = size - int(is_hub.sum())
    first, children = np.empty(2 * size + 2, np.int32), np.empty(2 * size + 2, np.int32)
    first[0], children[0] = inner, 1  # the last front holds the hubs
    work = [np.zeros(size + 2, np.int32) for _ in range(3)]
    count = _dissect(inner, *neighbours[:2], order, first, children, np.zeros(size, np.int64), *work)
    return neighbours, order, np.append(first[:count][::-1], np.int32(size)), children[:count][::-1].copy()


def _fronts(neighbours: Neighbours, order: I32, first: I32, children: I32, most_work: float) -> Plan | None:
    size, fronts = len(order), len(children)
    position = np.empty(size, np.int32)
    position[order] = np.arange(size, dtype=np.int32)
    member_start, room = np.zeros(fronts + 1, np.int64), 8 * size
    while True:
        members, marks, waiting = (
            np.empty(room + size, np.int32),
            np.full(size, -1, np.int32),
            np.empty(fronts, np.int32),
        )
        stack = _span(
            fronts,
            *neighbours[:2],
            order,
            position,
            first,
            children,
            most_work,
            room,
            member_start,
            members,
            marks,
            waiting,
        )
        if stack != _NO_ROOM:
            break
        room *= 4
    if stack == _TOO_MUCH_WORK:
        return None
    width, own = np.diff(member_start), np.diff(first).astype(np.int64)
    entry_start = np.append(0, np.cumsum(own * width - own * (own + 1) // 2))
    work = np.cumsum((width.astype(float) ** 3 - (width - own).astype(float) ** 3) / 3)
    return Plan(
        neighbours, order, position, first, children, member_start, members, entry_start, work, int(width.max()), stack
    )


@kernel
def _list_neighbours(size: int, start: I64, target: I32, filled: I64, other: I32, arcs: I32) -> None:
    for state in range(size):
        for arc in range(start[state], start[state + 1]):
            other[filled[state]], arcs[filled[state]] = target[arc], arc
            other[filled[target[arc]]], arcs[filled[target[arc]]] = state, ~arc
            filled[state] += 1
            filled[target[arc]] += 1


@helper
def _search(root: int, unseen: int, start: I64, other: I32, mark: I64, queue: I32, tail: int, levels: I32) -> int:
    """Append to the queue what `root` reaches among the states marked `unseen`, adding 1 to their marks.

    Returns the number of levels. Level k is `queue[levels[k]:levels[k + 1]]`.
    """
    queue[tail], mark[root], levels[0], count = root, unseen + 1, tail, 0
    tail += 1
    while levels[count] < tail:
        count += 1
        levels[count] = tail
        for head in range(levels[count - 1], levels[count]):
            for at in range(start[queue[head]], start[queue[head] + 1]):
                if mark[other[at]] == unseen:
                    mark[other[at]], queue[tail] = unseen + 1, other[at]
                    tail += 1
    return count


@helper
def _best_cut(levels: I32, count: int) -> int:
    """The level that is smallest for the parts that it makes."""
    best, least = 0, 2.0
    for level in range(1, count - 1):
        cost = (levels[level + 1] - levels[level]) / (1.0 * levels[level] * (levels[count] - levels[level + 1]))
        if cost < least or best == 0:
            best, least = level, cost
    return best


@helper
def _split(
    low: int, high: int, unseen: int, start: I64, other: I32, order: I32, mark: I64, queue: I32, levels: I32
) -> tuple[int, int]:
    """List a part in the queue as one half, the cut, and the other half. Returns the sizes of the first two."""
    left = reached = 0
    for at in range(low, high):  # if it is in pieces already, share them out
        if mark[order[at]] == unseen:
            if abs(2 * reached - (high - low)) < abs(2 * left - (high - low)):
                left = reached
            count = _search(order[at], unseen, start, other, mark, queue, reached, levels)
            reached += levels[count] - levels[0]
    if left:
        return left, 0
    count = _search(queue[reached - 1], unseen + 1, start, other, mark, queue, 0, levels)
    level = _best_cut(levels, count)
    return levels[level] + 0, levels[level + 1] - levels[level]


@lengthy_kernel
def _dissect(
    size: int, start: I64, other: I32, order: I32, first: I32, children: I32,
    mark: I64, queue: I32, levels: I32, pending: I32,
) -> int:  # fmt: skip
    """Reorder `order[:size]`, and list the fronts from the last to the first. Returns their number."""
    fronts, stamp, allowance = 1, 0, 200 * size
    pending[0], pending[1], waiting = 0, size, 2
    while waiting > 0:
        waiting -= 2
        low, high = pending[waiting], pending[waiting + 1]
        length, left, cut = high - low, 0, 0
        allowance -= length  # cuts that are all lopsided would take quadratic time
        if length > _LEAF and allowance > 0:
            stamp += 3
            for at in range(low, high):
                mark[order[at]] = stamp
            left, cut = _split(low, high, stamp, start, other, order, mark, queue, levels)
        first[fronts], children[fronts] = high - cut if left else low, 2 if left else 0
        fronts += 1
        if left:
            for at in range(length):
                order[low + at if at < left else high - cut + at - left if at < left + cut else low + at - cut] = queue[
                    at
                ]
            pending[waiting + 1], pending[waiting + 2], pending[waiting + 3] = low + left, low + left, high - cut
            waiting += 4
    return fronts


_NO_ROOM, _TOO_MUCH_WORK = -1, -2


@lengthy_kernel
def _span(
    fronts: int, start: I64, other: I32, order: I32, position: I32, first: I32, children: I32, most_work: float,
    room: int, member_start: I64, members: I32, marks: I32, waiting: I32,
) -> int:  # fmt: skip
    """List the members of each front. Returns the greatest size of the stack."""
    used = depth = stack = tallest = 0
    work = 0.0
    for front in range(fronts):
        if used > room:
            return _NO_ROOM
        end = first[front + 1]
        for at in range(first[front], end):
            members[used] = at
            used += 1
        for _ in range(children[front]):
            depth -= 1
            child = waiting[depth]
            border = member_start[child] + first[child + 1] - first[child]
            stack -= (member_start[child + 1] - border) * (member_start[child + 1] - border + 1)
            for at in range(border, member_start[child + 1]):
                if members[at] >= end and marks[members[at]] != front:
                    marks[members[at]], members[used] = front, members[at]
                    used += 1
        for own in range(first[front], end):
            for at in range(start[order[own]], start[order[own] + 1]):
                later = position[other[at]]
                if later >= end and marks[later] != front:
                    marks[later], members[used] = front, later
                    used += 1
        member_start[front + 1], waiting[depth] = used, front
        depth += 1
        width = used - member_start[front]
        rest = width - (end - first[front])
        stack += rest * (rest + 1)
        tallest = max(tallest, stack)
        work += (1.0 * width * width * width - 1.0 * rest * rest * rest) / 3
        if work > most_work:
            return _TOO_MUCH_WORK
    return tallest
