"""Exact removal of states in which no time passes, loops among them included.

This is Gaussian elimination by rows, in the manner of GTH: a row's return to its own state is dropped and the rest is
divided by its sum, so nothing is subtracted, and a loop that is taken 1e12 times loses no digit.

1. From the last hidden state to the first, replace each later one in its row by that one's row.
2. From the first to the last, replace the earlier ones that remain. Each row now holds no hidden state.
3. Replace the hidden states in the rows of the others.

A reward earned in hidden states is carried along as one more column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.building import finished_values, grown, label_of, narrowed, new_label_cache
from srn.markov.rates import Mask, RateMatrix, SparsityPattern
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I32, I64, U8, Labels, helper, lengthy_kernel

_STEP, _POOL, _ARCS, _NEEDED, _TOUCHED, _HEAPED = range(6)  # in `counts`
_PAUSED, _TRAPPED = 0, 1
_LEAST = 5e-324  # a chance that underflows is still a chance, or the chain's structure would change


class TimelessTrap(Exception):
    """No state but hidden ones can be reached from the state in `args[0]`."""


class Censored(NamedTuple):
    rates: RateMatrix  # among the states that remain
    initial: F64  # where the chain is first seen, if it starts in state 0
    earned: F64  # for a hidden state the reward until one that remains; for the others their rate of reward
    depth: int  # the most rows that went into one another, which bounds the growth of rounding errors


def censor(rates: RateMatrix, hidden: Mask, reward: F64 | None = None) -> Censored:
    """The arcs of a hidden state carry weights, and its `reward` is per unit of weight."""
    size = rates.size
    number = np.cumsum(~hidden, dtype=np.int32) - np.int32(1)
    earned = np.zeros(size) if reward is None else reward.copy()
    counts, depth = np.zeros(6, np.int64), np.zeros(size, np.int32)
    row_start, row_length = np.zeros(size, np.int64), np.zeros(size, np.int32)
    work = np.zeros(size, np.uint8), np.zeros(size), np.empty(size, np.int32), np.empty(size, np.int32)
    pool_state, pool_chance = np.empty(0, np.int32), np.empty(0)
    start, target, label = np.zeros(number[-1] + 2, np.int64), np.empty(0, np.int32), np.empty(0, np.int32)
    values, cache = np.zeros(1), new_label_cache()
    while counts[_STEP] < 3 * size:
        pool, arcs, labels = int(counts[_POOL]), int(counts[_ARCS]), int(values[0]) + 1
        room = int(counts[_NEEDED]) + min(rates.arcs + 1, 1 << 22)
        machine.require_memory(12 * pool + 8 * arcs, "removing the vanishing markings")
        pool_state, pool_chance = grown(pool_state, pool, pool + room), grown(pool_chance, pool, pool + room)
        target, label = grown(target, arcs, arcs + room), grown(label, arcs, arcs + room)
        values = grown(values, labels, labels + room)
        status = _reduce(
            size, *rates.arrays, hidden.view(np.uint8), number, counts, room, earned, depth, *work,
            row_start, row_length, pool_state, pool_chance, start, target, label, values, cache,
        )  # fmt: skip
        if status == _TRAPPED:
            raise TimelessTrap(size - 1 - int(counts[_STEP]))
        progress.report(f"Removing vanishing markings: {counts[_STEP] / (3 * size):.0%}")
    initial = np.zeros(len(start) - 1)
    if hidden[0]:
        row = slice(row_start[0], row_start[0] + row_length[0])
        initial[number[pool_state[row]]] = pool_chance[row]
    else:
        initial[0] = 1.0
    values = finished_values(values)
    remaining = RateMatrix(
        SparsityPattern(start, target[: start[-1]], rates.pattern.rooted and not hidden[0]),
        narrowed(label[: start[-1]], values),
        values,
    )
    return Censored(remaining, initial, earned, int(depth.max()))


@helper
def _include(state: int, amount: float, replace: bool, counts: I64, weight: F64, touched: I32, heap: I32) -> None:
    """Add to the row in hand. A state to `replace` goes on a heap, with the latest on top."""
    if weight[state] == 0.0:
        if replace:
            at = counts[_HEAPED]
            counts[_HEAPED] += 1
            while at > 0 and heap[(at - 1) // 2] < state:
                heap[at] = heap[(at - 1) // 2]
                at = (at - 1) // 2
            heap[at] = state
        else:
            touched[counts[_TOUCHED]] = state
            counts[_TOUCHED] += 1
    weight[state] += max(amount, _LEAST)


@helper
def _pop(counts: I64, heap: I32) -> int:
    counts[_HEAPED] -= 1
    top, moved, at = heap[0], heap[counts[_HEAPED]], 0
    while 2 * at + 1 < counts[_HEAPED]:
        child = 2 * at + 1
        if child + 1 < counts[_HEAPED] and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= moved:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = moved
    return int(top)


@lengthy_kernel
def _reduce(
    size: int, start: I64, target: I32, label: Labels, values: F64, hidden: U8, number: I32,
    counts: I64, room: int, earned: F64, depth: I32, unfinished: U8, weight: F64, touched: I32, heap: I32,
    row_start: I64, row_length: I32, pool_state: I32, pool_chance: F64,
    new_start: I64, new_target: I32, new_label: I32, new_values: F64, cache: I32,
) -> int:  # fmt: skip
    """Carry the three passes on until `room` entries are written."""
    for step in range(counts[_STEP], 3 * size):
        phase = 0 if step < size else 1 if step < 2 * size else 2
        state = size - 1 - step if phase == 0 else step - phase * size
        if not unfinished[state] if phase == 1 else (hidden[state] == 1) == (phase == 2):
            continue
        after = state if phase == 0 else -1  # hidden states later than this one are replaced
        counts[_STEP], counts[_TOUCHED] = step, 0
        for at in range(row_start[state], row_start[state] + row_length[state]):
            other = pool_state[at]
            _include(other, pool_chance[at], hidden[other] == 1, counts, weight, touched, heap)
        for at in range(start[state], start[state] if phase == 1 else start[state + 1]):
            other = target[at]
            _include(other, values[label[at]], hidden[other] == 1 and other > after, counts, weight, touched, heap)
        reward = earned[state]
        while counts[_HEAPED] > 0:
            gone = _pop(counts, heap)
            share, weight[gone] = weight[gone], 0.0
            reward += share * earned[gone]
            depth[state] = max(depth[state], depth[gone] + 1)
            for at in range(row_start[gone], row_start[gone] + row_length[gone]):
                other = pool_state[at]
                replace = hidden[other] == 1 and other > after
                _include(other, share * pool_chance[at], replace, counts, weight, touched, heap)
        weight[state], total, fits = 0.0, 0.0, counts[_TOUCHED] <= room
        for at in range(counts[_TOUCHED]):
            total += weight[touched[at]]
        if phase == 0 and total == 0.0:
            return _TRAPPED
        first = counts[_POOL]
        for at in range(counts[_TOUCHED]):
            other = touched[at]
            if fits and other != state:
                if phase == 2:
                    new_target[counts[_ARCS]] = number[other]
                    new_label[counts[_ARCS]] = label_of(weight[other], new_values, cache)
                    counts[_ARCS] += 1
                else:
                    pool_state[counts[_POOL]], pool_chance[counts[_POOL]] = other, max(weight[other] / total, _LEAST)
                    counts[_POOL] += 1
                    unfinished[state] |= hidden[other]
                room -= 1
            weight[other] = 0.0
        if not fits:
            counts[_NEEDED] = counts[_TOUCHED]
            return _PAUSED
        if phase == 2:
            new_start[number[state] + 1] = counts[_ARCS]
        else:
            row_start[state], row_length[state] = first, counts[_POOL] - first
        if reward or earned[state]:  # pages that are never written cost nothing
            earned[state] = reward if phase == 2 else reward / total
    counts[_STEP] = 3 * size
    return _PAUSED
