"""Transient probabilities as a Poisson mixture of the steps of a discrete chain (Jensen, 1953).

All terms are non-negative, and all times share one pass. Probabilities below a floor are dropped as they arise, which
confines the work to the likely states; what is dropped, there and in the Poisson tails, is counted in the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.markov.rates import RateMatrix, SparsityPattern
from srn.markov.vectors import ROUNDOFF, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64, Labels, lengthy_kernel

NAME = "uniformisation"
FLOORS = (1e-21, 1e-40, 1e-100, 1e-305)  # for each level of effort


def pace(rates: RateMatrix) -> float:
    """Steps per unit of time. With the margin, no diagonal entry is a difference of nearly equal numbers."""
    return 1.02 * float(rates.exit.max())


def steps(rates: RateMatrix, time: float) -> float:
    mean = pace(rates) * time
    return mean + 11 * math.sqrt(mean) + 25


def poisson(mean: float, floor: float) -> tuple[int, F64]:
    """The first count and the probabilities of a window outside which less than `floor` lies."""
    mode, spread = int(mean), -math.log(floor) + 20
    reach = int(math.sqrt(2 * spread * mean) + spread)
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(0, mode - reach), -1) / mean)
    least = floor / (8 + 8 * math.sqrt(mean))
    below, above = below[below > least], above[: np.count_nonzero(above > least) + 1]
    weights = np.concatenate([below[::-1], [1.0], above])
    return mode - len(below), weights / weights.sum()


def _window(first: int, weights: F64, low: int, high: int, before: float) -> F64:
    """The weights of the steps `low` up to `high`: `before` ahead of the window, and 0 after it."""
    offsets = np.arange(low - first, high - first)
    return np.where(offsets < 0, before, np.append(weights, 0.0)[np.clip(offsets, 0, len(weights))])


def _furthest(pattern: SparsityPattern) -> I32:
    """For each state, the latest that it or an earlier one can be in after a step. The very last state, which is the
    end of a stopped chain, is always taken along and so is left out."""
    last = pattern.size - 1
    target = np.where(pattern.target == last, 0, pattern.target)
    reached = np.maximum.accumulate(np.append(target[pattern.start[last] :].max(initial=0), target))[pattern.start[1:]]
    return np.minimum(np.maximum(reached, np.arange(pattern.size)), last - 1).astype(np.int32)


def _roundings(pattern: SparsityPattern) -> tuple[float, int]:
    """In each step, and once more in all: the arcs into a state are added up, again and again if it can be left."""
    arriving = np.bincount(pattern.target, minlength=pattern.size)
    return 4 + float(arriving[np.diff(pattern.start) > 0].max()) ** 0.5, 32 + int(arriving.max())


def solve(rates: RateMatrix, initial: F64, times: Sequence[float], accumulated: bool, level: int) -> list[Vector]:
    """At each time, in rising order, the probabilities or, if `accumulated`, their integrals from 0."""
    size, rate, floor = rates.size, pace(rates), FLOORS[level]
    windows = [poisson(rate * time, floor) for time in times]
    if accumulated:  # the chance of more steps than each count
        windows = [(first, np.cumsum(weights[:0:-1])[::-1]) for first, weights in windows]
    total = max(first + len(weights) for first, weights in windows)
    vectors, results = np.zeros((2, size)), np.zeros((len(times), size))
    vectors[0] = initial
    jumps, stay = rates.values / rate, 1 - rates.exit / rate
    extent, lost = np.array([np.flatnonzero(initial[:-1]).max(initial=0) + 1]), 0.0
    furthest = rates.pattern.remember("furthest", lambda: _furthest(rates.pattern))
    each, once = rates.pattern.remember("roundings", lambda: _roundings(rates.pattern))
    block = 2 * max(1, min(int(1e8 / (rates.arcs + size)), 500_000 // len(times)))
    for low in range(0, total, block):
        high = min(total, low + block)
        table = np.stack([_window(*window, low, high, 1.0 * accumulated) for window in windows], axis=1)
        if accumulated:  # each result holds what was added since the time before, and most steps add to few of them
            table = np.maximum(np.diff(table, prepend=0.0), 0.0)
        lost += _steps(
            size,
            *rates.arrays[:3],
            jumps,
            stay,
            floor,
            furthest,
            extent,
            vectors,
            high - low,
            len(times),
            table,
            results,
        )
        progress.report(f"Stepping through time: {high / total:.0%}")
    if accumulated:
        results = np.cumsum(results, axis=0, out=results)
        results /= rate
    return [
        Vector(
            result,
            NAME,
            ROUNDOFF * (once + max(6.0, each) * (first + len(weights))),
            lost=(lost + 2 * floor) * (time if accumulated else 1),
        )
        for time, result, (first, weights) in zip(times, results, windows, strict=True)
    ]


@lengthy_kernel
def _steps(
    size: int, start: I64, target: I32, label: Labels, jumps: F64, stay: F64, floor: float,
    furthest: I32, extent: I64, vectors: F64, steps: int, outputs: int, table: F64, results: F64,
) -> float:  # fmt: skip
    """`vectors` holds the present one and room for the next; both are 0 from `extent` on, but for the last state.

    Arrivals are added up before they join what stayed, beside which each might be lost. Returns the mass dropped.
    """
    lost, reach, last = 0.0, extent[0], size - 1
    for step in range(steps):
        now, then = step % 2 * size, (step + 1) % 2 * size
        for output in range(outputs):
            weight = table[step * outputs + output]
            for state in range(reach if weight else 0):
                results[output * size + state] += weight * vectors[now + state]
            results[output * size + last] += weight * vectors[now + last]
        while reach > 1 and vectors[now + reach - 1] < floor:
            reach -= 1
            lost += vectors[now + reach]
            vectors[now + reach] = 0.0
        for turn in range(reach + 1):
            state = turn if turn < reach else last
            mass = vectors[now + state]
            if mass < floor:
                lost += mass
                vectors[now + state] = 0.0
                continue
            for arc in range(start[state], start[state + 1]):
                vectors[then + target[arc]] += mass * jumps[label[arc]]
        for state in range(reach):
            vectors[then + state] += vectors[now + state] * stay[state]
            vectors[now + state] = 0.0
        vectors[then + last] += vectors[now + last] * stay[last]
        vectors[now + last] = 0.0
        reach = furthest[reach - 1] + 1
    extent[0] = reach
    return lost
