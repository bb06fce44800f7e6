"""Removes the vanishing states, in which no time passes, exactly and with any loops among them.

The result is the censored chain: the chain as it is seen only in its tangible states. The method is Gaussian
elimination by rows, in the manner of Grassmann, Taksar and Heyman (1985): a row's return to its own state is dropped
and the rest is divided by its sum, so nothing is subtracted, and a loop that is taken 1e12 times loses no digit.
There are three passes:

1. From the last vanishing state to the first, replace each later one in its row by that one's row.
2. From the first to the last, replace the earlier ones that remain. Each row now holds no vanishing state.
3. Replace the vanishing states in the rows of the tangible ones.

A reward earned in vanishing states is carried along as one more column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.building import finished_values, grown, label_of, narrowed, new_label_cache
from srn.markov.rates import Arcs, Mask, RateMatrix, SparsityPattern
from srn.markov.vectors import SMALLEST
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I32, I64, U8, helper, lengthy_kernel

_REPLACE_LATER, _REPLACE_EARLIER, _TANGIBLE_ROWS = _PASSES = range(3)
_PAUSED, _TRAPPED = range(2)  # what the kernel returns
_ENTRIES_A_CALL = 1 << 22  # written between two checks of memory and reports of progress; empirical


class TimelessTrap(Exception):
    """No tangible state can be reached from the vanishing state in `args[0]`."""


class Censored(NamedTuple):
    rates: RateMatrix  # among the tangible states
    initial: F64  # where the chain is first seen, if it starts in state 0
    earned: F64  # for a vanishing state the reward until a tangible one; for a tangible state its rate of reward
    depth: int  # the most rows that went into one another, which bounds the growth of rounding errors


# In these records, a count that the kernel changes is an array of one entry.


class _States(NamedTuple):
    vanishing: U8
    number: I32  # of a tangible state among the tangible ones
    earned: F64
    depth: I32
    unfinished: U8  # whether the first pass left vanishing states in its row


class _Row(NamedTuple):
    """The row in hand. Each state with a weight is either `kept`, or on the `heap` to be replaced."""

    weight: F64
    kept: I32
    kept_count: I64
    heap: I32  # with the latest state on top
    heap_count: I64


class _Pool(NamedTuple):
    """The rows of the vanishing states. That of state i is `length[i]` entries from `start[i]` on."""

    start: I64
    length: I32
    state: I32
    chance: F64
    used: I64


class _Output(NamedTuple):
    """The rows of the tangible states, labelled as in `building`."""

    start: I64
    target: I32
    label: I32
    values: F64
    cache: I32
    used: I64


class _Cursor(NamedTuple):
    step: I64  # each pass takes one for each state
    needed: I64  # the length of the last row that did not fit


def censor(rates: RateMatrix, vanishing: Mask, reward: F64 | None = None) -> Censored:
    """The arcs of a vanishing state carry weights, and its `reward` is per unit of weight."""
    size, steps = rates.size, len(_PASSES) * rates.size
    states = _States(
        vanishing=vanishing.view(np.uint8),
        number=np.cumsum(~vanishing, dtype=np.int32) - np.int32(1),
        earned=np.zeros(size) if reward is None else reward.copy(),
        depth=np.zeros(size, np.int32),
        unfinished=np.zeros(size, np.uint8),
    )
    tangible = int(states.number[-1]) + 1
    none = np.empty(0, np.int32)
    row = _Row(np.zeros(size), np.empty(size, np.int32), _count(), np.empty(size, np.int32), _count())
    pool = _Pool(np.zeros(size, np.int64), np.zeros(size, np.int32), none, np.empty(0), _count())
    output = _Output(np.zeros(tangible + 1, np.int64), none, none, np.zeros(1), new_label_cache(), _count())
    cursor = _Cursor(_count(), _count())
    while cursor.step[0] < steps:
        room = int(cursor.needed[0]) + min(rates.arcs + 1, _ENTRIES_A_CALL)
        pooled, arcs, labels = int(pool.used[0]), int(output.used[0]), int(output.values[0]) + 1
        machine.require_memory(12 * pooled + 8 * arcs, "removing the vanishing markings")  # bytes, for a copy of each
        pool = pool._replace(
            state=grown(pool.state, pooled, pooled + room), chance=grown(pool.chance, pooled, pooled + room)
        )
        output = output._replace(
            target=grown(output.target, arcs, arcs + room), label=grown(output.label, arcs, arcs + room)
        )
        output = output._replace(values=grown(output.values, labels, labels + room))
        if _reduce(size, rates.arrays, states, row, pool, output, cursor, room) == _TRAPPED:
            raise TimelessTrap(size - 1 - int(cursor.step[0]))
        progress.report(f"Removing vanishing markings: {cursor.step[0] / steps:.0%}")
    remaining = _finished(output, rooted=rates.pattern.rooted and not vanishing[0])
    return Censored(remaining, _first_seen(states, pool, tangible), states.earned, int(states.depth.max()))


def _count() -> I64:
    return np.zeros(1, np.int64)


def _finished(output: _Output, rooted: bool) -> RateMatrix:
    arcs = output.start[-1]
    values = finished_values(output.values)
    pattern = SparsityPattern(output.start, output.target[:arcs], rooted)
    return RateMatrix(pattern, narrowed(output.label[:arcs], values), values)


def _first_seen(states: _States, pool: _Pool, tangible: int) -> F64:
    initial = np.zeros(tangible)
    if states.vanishing[0]:
        entries = slice(pool.start[0], pool.start[0] + pool.length[0])
        initial[states.number[pool.state[entries]]] = pool.chance[entries]
    else:
        initial[0] = 1.0
    return initial


@helper
def _include(row: _Row, state: int, amount: float, replace: bool) -> None:
    """Add to a state's weight. A chance that underflows is still a chance, or the chain's structure would change."""
    if row.weight[state] == 0.0:
        if replace:
            heap, at = row.heap, row.heap_count[0]
            row.heap_count[0] += 1
            while at > 0 and heap[(at - 1) // 2] < state:
                heap[at] = heap[(at - 1) // 2]
                at = (at - 1) // 2
            heap[at] = state
        else:
            row.kept[row.kept_count[0]] = state
            row.kept_count[0] += 1
    row.weight[state] += max(amount, SMALLEST)


@helper
def _pop(heap: I32, count: I64) -> int:
    """Take the latest state off the binary heap."""
    count[0] -= 1
    top, moved, at = heap[0], heap[count[0]], 0
    while 2 * at + 1 < count[0]:
        child = 2 * at + 1
        if child + 1 < count[0] and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= moved:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = moved
    return int(top)


@lengthy_kernel
def _reduce(
    size: int, arcs: Arcs, states: _States, row: _Row, pool: _Pool, output: _Output, cursor: _Cursor, room: int
) -> int:
    """Carry the three passes on from the cursor, until they end or a row would take more than the `room` left."""
    vanishing, earned, weight, kept = states.vanishing, states.earned, row.weight, row.kept
    for step in range(cursor.step[0], 3 * size):
        if step < size:
            phase, state = _REPLACE_LATER, size - 1 - step
            is_due = vanishing[state] == 1
        elif step < 2 * size:
            phase, state = _REPLACE_EARLIER, step - size
            is_due = states.unfinished[state] == 1
        else:
            phase, state = _TANGIBLE_ROWS, step - 2 * size
            is_due = vanishing[state] == 0
        if not is_due:
            continue
        cursor.step[0] = step

        # Take up the row: from the pool in the second pass, and otherwise from the matrix.
        after = state if phase == _REPLACE_LATER else -1  # vanishing states later than this one are replaced
        row.kept_count[0] = 0
        if phase == _REPLACE_EARLIER:
            for at in range(pool.start[state], pool.start[state] + pool.length[state]):
                other = pool.state[at]
                _include(row, other, pool.chance[at], vanishing[other] == 1)
        else:
            for at in range(arcs.start[state], arcs.start[state + 1]):
                other = arcs.target[at]
                _include(row, other, arcs.values[arcs.label[at]], vanishing[other] == 1 and other > after)

        # Replace the latest state first. Its row brings in only earlier ones, so none is replaced twice.
        reward = earned[state]
        while row.heap_count[0] > 0:
            gone = _pop(row.heap, row.heap_count)
            share = weight[gone]
            weight[gone] = 0.0
            reward += share * earned[gone]
            states.depth[state] = max(states.depth[state], states.depth[gone] + 1)
            for at in range(pool.start[gone], pool.start[gone] + pool.length[gone]):
                other = pool.state[at]
                _include(row, other, share * pool.chance[at], vanishing[other] == 1 and other > after)

        # Drop the return to the state itself, and store the rest if it fits.
        weight[state] = total = 0.0
        for at in range(row.kept_count[0]):
            total += weight[kept[at]]
        if phase == _REPLACE_LATER and total == 0.0:
            return _TRAPPED
        fits = row.kept_count[0] <= room
        first = pool.used[0]
        for at in range(row.kept_count[0]):
            other = kept[at]
            if fits and other != state:
                if phase == _TANGIBLE_ROWS:
                    output.target[output.used[0]] = states.number[other]
                    output.label[output.used[0]] = label_of(weight[other], output.values, output.cache)
                    output.used[0] += 1
                else:
                    pool.state[pool.used[0]] = other
                    pool.chance[pool.used[0]] = max(weight[other] / total, SMALLEST)
                    pool.used[0] += 1
                    states.unfinished[state] |= vanishing[other]
                room -= 1
            weight[other] = 0.0
        if not fits:
            cursor.needed[0] = row.kept_count[0]
            return _PAUSED
        if phase == _TANGIBLE_ROWS:
            output.start[states.number[state] + 1] = output.used[0]
        else:
            pool.start[state] = first
            pool.length[state] = pool.used[0] - first
        if reward or earned[state]:  # pages that are never written cost nothing
            earned[state] = reward if phase == _TANGIBLE_ROWS else reward / total
    cursor.step[0] = 3 * size
    return _PAUSED
