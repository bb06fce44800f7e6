"""Transient probabilities as a Poisson mixture of the steps of a discrete chain (Jensen, 1953).

With a uniformisation rate λ that no exit rate exceeds, P = I + Q/λ is stochastic, and p(t) = Σ Poisson(k; λt) p(0) Pᵏ.
All terms are non-negative, and all times share one pass. Probabilities below a floor are dropped as they arise, which
confines the work to the likely states; what is dropped, there and in the Poisson tails, is counted in the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.markov.rates import RateMatrix, SparsityPattern
from srn.markov.transient.method import Method, Tier
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64, Labels, lengthy_kernel

NAME = "uniformisation"

# All of these constants are empirical.
MARGIN = 1.02  # of λ over the largest exit rate, so that no diagonal entry of P is a difference of nearly equal numbers
_FLOORS = (1e-21, 1e-40, 1e-100, 1e-305)  # by level. A lower one keeps smaller chances, and works on more states.
_TAIL_DEVIATIONS, _TAIL_STEPS = 11, 25  # about how far beyond its mean a Poisson tail reaches at the first floor
_SPARE_DEPTH = 20  # Poisson weights are computed down to e to minus this times the floor, and then cut

_MOST_CHEAP_STEPS = 300_000  # beyond which the bound on the rounding error nears the default tolerance
_MOST_STEPS = 9e6  # beyond which that bound is several times the default tolerance
_SECONDS_AN_ARC = 1.5e-9
_ARCS_A_STEP = 20  # the overhead of a step, as a number of arcs

_BLOCK_WORK = 1e8  # half the arcs that are followed between two reports of progress
_BLOCK_WEIGHTS = 500_000  # half the Poisson weights that are tabulated at once

_ROUNDINGS_A_STEP, _LEAST_ROUNDINGS_A_STEP = 4, 6.0  # beside the sum of the arrivals, and with it
_ROUNDINGS_ONCE = 32  # in the weights and the final sums


class Uniformisation(Method):
    """Its cost grows with the time. A higher level has a lower floor."""

    name = NAME

    def seconds(self, time: float, tier: Tier) -> float:
        rates = self.problem.rates
        count = steps(rates, time)
        if count > (_MOST_CHEAP_STEPS if tier is Tier.CHEAP else _MOST_STEPS):
            return math.inf
        return count * seconds_a_step(rates)

    def levels(self, time: float, seconds: float, budget: float) -> range:
        return range(len(_FLOORS))

    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        return solve(self.problem.rates, self.problem.initial, times, self.problem.accumulated, level)


class Window(NamedTuple):
    """Weights for the numbers of steps from `first` on."""

    first: int
    weights: F64

    @property
    def end(self) -> int:
        return self.first + len(self.weights)

    def between(self, low: int, high: int, before: float) -> F64:
        """The weights of the steps `low` up to `high`: `before` ahead of the window, and 0 after it."""
        offsets = np.arange(low - self.first, high - self.first)
        return np.where(offsets < 0, before, np.append(self.weights, 0.0)[np.clip(offsets, 0, len(self.weights))])


class _StepMatrix(NamedTuple):
    """The matrix P, by rows. Arc a has the chance `jumps[label[a]]`, and `stay` is the diagonal."""

    size: int
    start: I64
    target: I32
    label: Labels
    jumps: F64
    stay: F64
    furthest: I32  # see `_furthest`


def uniformisation_rate(rates: RateMatrix) -> float:
    return MARGIN * float(rates.exit.max())


def steps(rates: RateMatrix, time: float) -> float:
    """About how many steps it takes to reach the time."""
    mean = uniformisation_rate(rates) * time
    return mean + _TAIL_DEVIATIONS * math.sqrt(mean) + _TAIL_STEPS


def level_for(floor: float) -> int:
    """The first level that drops nothing of this size."""
    return next((level for level, own in enumerate(_FLOORS) if own * _MOST_STEPS <= floor), len(_FLOORS) - 1)


def seconds_a_step(rates: RateMatrix) -> float:
    return (rates.arcs + rates.size + _ARCS_A_STEP) * _SECONDS_AN_ARC


def poisson(mean: float, floor: float) -> Window:
    """The Poisson probabilities of a window outside which less than `floor` lies.

    As in Fox and Glynn (1988), they are found outwards from the mode and then normalised, so none underflows. The cut
    is below the floor by a multiple of the standard deviation, since a tail weighs less than that many of its first
    term.
    """
    mode = int(mean)
    depth = -math.log(floor) + _SPARE_DEPTH
    reach = int(math.sqrt(2 * depth * mean) + depth)
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(0, mode - reach), -1) / mean)
    least = floor / (8 + 8 * math.sqrt(mean))
    below = below[below > least]
    above = above[: np.count_nonzero(above > least) + 1]
    weights = np.concatenate([below[::-1], [1.0], above])
    return Window(mode - len(below), weights / weights.sum())


def tails(chances: F64) -> F64:
    """For each count but the last, the chance of a higher one. It is summed from the far end, with no subtraction."""
    return np.cumsum(chances[:0:-1])[::-1]


def solve(rates: RateMatrix, initial: F64, times: Sequence[float], accumulated: bool, level: int) -> list[Vector]:
    """At each time, in rising order, the probabilities or, if `accumulated`, their integrals from 0.

    The integral weighs step k by the chance of more than k steps, over λ.
    """
    rate, floor = uniformisation_rate(rates), _FLOORS[level]
    windows = [poisson(rate * time, floor) for time in times]
    if accumulated:
        windows = [Window(first, tails(weights)) for first, weights in windows]
    results, dropped = _weighted_sums(rates, initial, windows, accumulated, floor)
    if accumulated:
        results = np.cumsum(results, axis=0, out=results)
        results /= rate
    each_step, once = rates.pattern.remember("roundings", lambda: _roundings(rates.pattern))
    vectors = []
    for time, values, window in zip(times, results, windows, strict=True):
        lost = dropped + 2 * floor
        if accumulated:
            lost *= time
        vectors.append(Vector(values, NAME, ROUNDOFF * (once + each_step * window.end), lost=lost))
    return vectors


def _weighted_sums(
    rates: RateMatrix, initial: F64, windows: list[Window], accumulated: bool, floor: float
) -> tuple[F64, float]:
    """A row Σ weight[k] p(0) Pᵏ for each window, and the mass that was dropped.

    If `accumulated`, a row holds only what was added since the window before, so most steps add to few rows.
    """
    size, matrix = rates.size, _step_matrix(rates)
    vectors = np.zeros((2, size))
    vectors[0] = initial
    extent = np.array([np.flatnonzero(initial[:-1]).max(initial=0) + 1])
    results = np.zeros((len(windows), size))
    dropped = 0.0
    total = max(window.end for window in windows)
    # A block is even, so that it leaves the present vector in the first row.
    block = 2 * max(1, min(int(_BLOCK_WORK / (rates.arcs + size)), _BLOCK_WEIGHTS // len(windows)))
    for low in range(0, total, block):
        high = min(total, low + block)
        table = np.stack([window.between(low, high, 1.0 if accumulated else 0.0) for window in windows], axis=1)
        if accumulated:
            table = np.maximum(np.diff(table, prepend=0.0), 0.0)
        dropped += _steps(matrix, floor, extent, vectors, high - low, len(windows), table, results)
        progress.report(f"Stepping through time: {high / total:.0%}")
    return results, dropped


def _step_matrix(rates: RateMatrix) -> _StepMatrix:
    pattern, rate = rates.pattern, uniformisation_rate(rates)
    jumps, stay = rates.values / rate, 1 - rates.exit / rate
    furthest = pattern.remember("furthest", lambda: _furthest(pattern))
    return _StepMatrix(rates.size, pattern.start, pattern.target, rates.label, jumps, stay, furthest)


def _furthest(pattern: SparsityPattern) -> I32:
    """For each state, the latest that it or an earlier one can be in after a step.

    The very last state, which is the end of an absorbing chain, is always taken along and so is left out.
    """
    last = pattern.size - 1
    target = np.where(pattern.target == last, 0, pattern.target)
    reached = np.maximum.accumulate(np.append(target[pattern.start[last] :].max(initial=0), target))[pattern.start[1:]]
    return np.minimum(np.maximum(reached, np.arange(pattern.size)), last - 1).astype(np.int32)


def _roundings(pattern: SparsityPattern) -> tuple[float, int]:
    """The roundings that a probability suffers in each step, and once more in all.

    The n arcs into a state are added up. That counts as √n in each step if the state can be left, and as n once.
    """
    arriving = np.bincount(pattern.target, minlength=pattern.size)
    each_step = _ROUNDINGS_A_STEP + float(arriving[np.diff(pattern.start) > 0].max()) ** 0.5
    return max(_LEAST_ROUNDINGS_A_STEP, each_step), _ROUNDINGS_ONCE + int(arriving.max())


@lengthy_kernel
def _steps(
    matrix: _StepMatrix, floor: float, extent: I64, vectors: F64, steps: int, outputs: int, table: F64, results: F64
) -> float:
    """Takes `steps` steps, and before each adds the vector to every result, weighted by its entry in `table`.

    `vectors` holds the present one and room for the next; both are 0 from `extent` on, but for the last state.
    Arrivals are added up before they join what stayed, beside which each might be lost. Returns the mass dropped.
    """
    size, start, target, label, jumps, stay, furthest = matrix
    lost = 0.0
    reach, last = extent[0], size - 1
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
