"""Finds an order of elimination that keeps the fill small, and the dense blocks ("fronts") that it leads to.

The method is nested dissection by levels (George and Liu, 1978): a level of a breadth-first search cuts the graph in
two, the halves are ordered in the same way, and the cut comes last. A chain that is a line costs O(n) to eliminate, and
a plane O(n^1.5). A poor order costs time and memory, but never accuracy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srn.markov.direct.width import typical_width
from srn.markov.rates import Mask, SparsityPattern
from srn.runtime.native.kernel import F64, I32, I64, helper, kernel, lengthy_kernel, record

__all__ = ["EliminationPlan", "plan", "typical_width"]

_MOST_ARCS = 1 << 30  # each is listed twice, and the list is kept within the range of 32 bits
_NO_ROOM, _TOO_MUCH_WORK = -1, -2  # what `_span` returns in place of a size

# All that follow are empirical.
_LEAF = 12  # states in a part that is not cut further: smaller leaves save arithmetic, and make more fronts to set up
_HUB_OVER_ROOT = 10  # a hub has more neighbours than this times the square root of the number of states...
_HUB_OVER_MEAN = 20  # ...and than this times the mean number of arcs out of a state
_LESSER_HUB_STEP = 3  # lesser hubs have this many times the median number of neighbours, or a power of it
_WORK_OF_DISSECTING = 1000  # multiplications for each arc: an order that needs fewer does not repay seeking another
_HOPELESS_WORK = 1e13  # orders that need more multiplications are not compared
_MOST_PASSES = 200  # over the states in all, after which parts stay uncut; even cuts need about log2(n)
_MEMBERS_A_STATE = 8  # a first guess at the length of the list of members...
_MEMBERS_GROWTH = 4  # ...which grows by this factor until it is enough


@record
class Neighbours(NamedTuple):
    """For each state, its arcs in either direction: the state at the other end, and the arc, or ~arc if it comes in."""

    start: I64
    other: I32
    arc: I32


class _Tree(NamedTuple):
    """The order, and the fronts with children before their parent. The fields are those of `EliminationPlan`."""

    neighbours: Neighbours
    order: I32
    first: I32
    children: I32


@record
class EliminationPlan(NamedTuple):
    """Front k eliminates the states `order[first[k]:first[k + 1]]`, once its `children[k]` children are done.

    It spans the positions `members[member_start[k]:member_start[k + 1]]`, its own states first.
    """

    neighbours: Neighbours
    order: I32
    position: I32  # of each state in the order
    first: I32
    children: I32
    member_start: I64
    members: I32
    entry_start: I64  # of each front's part of a triangular factor
    work: F64  # multiplications up to and including each front
    widest: int  # the most members of a front
    stack: int  # doubles that wait for a parent front, at the most

    @property
    def bytes(self) -> int:
        """The memory for both triangular factors, the stack and the widest front."""
        return 8 * (2 * int(self.entry_start[-1]) + self.stack + self.widest**2)


def plan(pattern: SparsityPattern, last: Sequence[int], most_work: float) -> EliminationPlan | None:
    """A plan that ends with the states `last`, or None if it takes more multiplications than `most_work`."""
    if len(pattern.target) >= _MOST_ARCS:
        return None
    tree = pattern.remember("dissection", lambda: _dissection(pattern))
    return _fronts(_ending_with(tree, last) if len(last) else tree, most_work)


def _ending_with(tree: _Tree, last: Sequence[int]) -> _Tree:
    """Move these states to the end of the last front. Taking a state out of a part leaves every cut a cut."""
    moved = np.flatnonzero(np.isin(tree.order, last))
    order = np.concatenate([np.delete(tree.order, moved), last]).astype(np.int32)
    starts = tree.first[:-1]
    first = np.append(starts - np.searchsorted(moved, starts), tree.first[-1]).astype(np.int32)
    return tree._replace(order=order, first=first)


def _dissection(pattern: SparsityPattern) -> _Tree:
    """The cheapest of a few dissections, which differ in the states that they set aside as hubs.

    A hub has so many neighbours that with it no level could be a small cut. The first stage of an Erlang delay is one,
    if every later stage can be interrupted. Hubs end in one dense front, so only a trial shows how many to have.
    """
    size, arcs = pattern.size, len(pattern.target)
    degree = np.diff(pattern.start) + np.bincount(pattern.target, minlength=size)
    neighbours = Neighbours(np.append(0, np.cumsum(degree)), np.empty(2 * arcs, np.int32), np.empty(2 * arcs, np.int32))
    filled = neighbours.start[:-1].copy()
    _list_neighbours(size, pattern.start, pattern.target, filled, neighbours.other, neighbours.arc)
    is_hub = degree > max(_HUB_OVER_ROOT * size**0.5, _HUB_OVER_MEAN * arcs / size)
    best, least = _without_hubs(neighbours, is_hub), None
    if size**3 / 3 < _WORK_OF_DISSECTING * arcs:
        return best
    for is_lesser_hub in _lesser_hubs(degree, int(is_hub.sum())):
        least = least or _work(best, _HOPELESS_WORK)
        if least < _WORK_OF_DISSECTING * arcs or float(is_lesser_hub.sum()) ** 3 / 3 > least:
            break
        tree = _without_hubs(neighbours, is_lesser_hub)
        if (work := _work(tree, least)) < least:
            best, least = tree, work
    return best


def _lesser_hubs(degree: I64, count: int) -> Iterator[Mask]:
    """Ever larger sets of the states with the most neighbours, each of more than `count` states."""
    limits = [_LESSER_HUB_STEP * max(1, int(np.searchsorted(np.cumsum(np.bincount(degree)), len(degree) / 2)))]
    while limits[-1] < degree.max():
        limits.append(_LESSER_HUB_STEP * limits[-1])
    for limit in reversed(limits):
        is_hub = degree > limit
        if is_hub.sum() > count:
            count = int(is_hub.sum())
            yield is_hub


def _work(tree: _Tree, most_work: float) -> float:
    """The multiplications that this order takes, or `most_work` if they are more."""
    found = _fronts(tree, most_work)
    return most_work if found is None else float(found.work[-1])


def _without_hubs(neighbours: Neighbours, is_hub: Mask) -> _Tree:
    """Dissect all states but the hubs, which come last."""
    size = len(is_hub)
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    inner = size - int(is_hub.sum())
    first, children = np.empty(2 * size + 2, np.int32), np.empty(2 * size + 2, np.int32)
    first[0], children[0] = inner, 1  # the last front holds the hubs
    mark = np.zeros(size, np.int64)
    queue, levels, pending = (np.zeros(size + 2, np.int32) for _ in range(3))
    count = _dissect(inner, neighbours.start, neighbours.other, order, first, children, mark, queue, levels, pending)
    return _Tree(neighbours, order, np.append(first[:count][::-1], np.int32(size)), children[:count][::-1].copy())


def _fronts(tree: _Tree, most_work: float) -> EliminationPlan | None:
    """The symbolic factorisation: which states each front spans, and what eliminating it will cost."""
    size, fronts = len(tree.order), len(tree.children)
    position = np.empty(size, np.int32)
    position[tree.order] = np.arange(size, dtype=np.int32)
    member_start, waiting = np.zeros(fronts + 1, np.int64), np.empty(fronts, np.int32)
    room = _MEMBERS_A_STATE * size
    while True:
        members = np.empty(room + size, np.int32)  # a front that starts within the room may span every state
        marks = np.full(size, -1, np.int32)
        stack = _span(fronts, tree, position, most_work, room, member_start, members, marks, waiting)
        if stack != _NO_ROOM:
            break
        room *= _MEMBERS_GROWTH
    if stack == _TOO_MUCH_WORK:
        return None
    width, own = np.diff(member_start), np.diff(tree.first).astype(np.int64)
    return EliminationPlan(
        neighbours=tree.neighbours,
        order=tree.order,
        position=position,
        first=tree.first,
        children=tree.children,
        member_start=member_start,
        members=members,
        entry_start=np.append(0, np.cumsum(own * width - own * (own + 1) // 2)),
        work=np.cumsum((width.astype(float) ** 3 - (width - own).astype(float) ** 3) / 3),
        widest=int(width.max()),
        stack=stack,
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
    queue[tail] = root
    mark[root] = unseen + 1
    levels[0] = tail
    tail += 1
    count = 0
    while levels[count] < tail:
        count += 1
        levels[count] = tail
        for head in range(levels[count - 1], levels[count]):
            for at in range(start[queue[head]], start[queue[head] + 1]):
                if mark[other[at]] == unseen:
                    mark[other[at]] = unseen + 1
                    queue[tail] = other[at]
                    tail += 1
    return count


@helper
def _best_cut(levels: I32, count: int) -> int:
    """The inner level whose size is least against the product of the two parts' sizes, or 0 if none is inner."""
    best, least = 0, 0.0
    for level in range(1, count - 1):
        cost = (levels[level + 1] - levels[level]) / (1.0 * levels[level] * (levels[count] - levels[level + 1]))
        if cost < least or best == 0:
            best, least = level, cost
    return best


@helper
def _split(
    low: int, high: int, unseen: int, start: I64, other: I32, order: I32, mark: I64, queue: I32, levels: I32
) -> tuple[int, int]:
    """List a part in the queue as one half, the cut, and the other half. Returns the sizes of the first two.

    A part that is in pieces already needs no cut, and they are shared out as evenly as their order allows. Otherwise a
    second search starts where the first one ended, far from the middle, so that its levels are many and small.
    """
    left = reached = 0
    for at in range(low, high):
        if mark[order[at]] == unseen:
            if abs(2 * reached - (high - low)) < abs(2 * left - (high - low)):
                left = reached
            count = _search(order[at], unseen, start, other, mark, queue, reached, levels)
            reached += levels[count] - levels[0]
    if left:
        return left, 0
    count = _search(queue[reached - 1], unseen + 1, start, other, mark, queue, 0, levels)
    level = _best_cut(levels, count)
    return levels[level] + 0, levels[level + 1] - levels[level]  # adding 0 widens it to the type of `left`


@lengthy_kernel
def _dissect(
    size: int, start: I64, other: I32, order: I32, first: I32, children: I32,
    mark: I64, queue: I32, levels: I32, pending: I32,
) -> int:  # fmt: skip
    """Reorder `order[:size]`, and list the fronts from the last to the first. Returns their number.

    `pending` is a stack of the parts still to cut, each as its two ends in the order.
    """
    fronts = 1
    stamp = 0
    allowance = _MOST_PASSES * size
    pending[0], pending[1] = 0, size
    waiting = 2
    while waiting > 0:
        waiting -= 2
        low, high = pending[waiting], pending[waiting + 1]
        length = high - low
        left = cut = 0
        allowance -= length  # cuts that are all lopsided would take quadratic time
        if length > _LEAF and allowance > 0:
            stamp += 3  # above every mark that the two searches of the last part left
            for at in range(low, high):
                mark[order[at]] = stamp
            left, cut = _split(low, high, stamp, start, other, order, mark, queue, levels)
        if left:
            for at in range(left):
                order[low + at] = queue[at]
            for at in range(left + cut, length):
                order[low + at - cut] = queue[at]
            for at in range(cut):
                order[high - cut + at] = queue[left + at]
            first[fronts], children[fronts] = high - cut, 2
            pending[waiting], pending[waiting + 1] = low, low + left
            pending[waiting + 2], pending[waiting + 3] = low + left, high - cut
            waiting += 4
        else:
            first[fronts], children[fronts] = low, 0
        fronts += 1
    return fronts


@lengthy_kernel
def _span(
    fronts: int, tree: _Tree, position: I32, most_work: float,
    room: int, member_start: I64, members: I32, marks: I32, waiting: I32,
) -> int:  # fmt: skip
    """List the members of each front. Returns the greatest size of the stack, `_NO_ROOM` or `_TOO_MUCH_WORK`.

    The members are the front's own states, and the later ones that its children span or that its own states touch.
    """
    start, other = tree.neighbours.start, tree.neighbours.other
    order, first, children = tree.order, tree.first, tree.children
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
