"""The time that a clock runs, as a mixture of fixed times, and as a number of steps of a uniformised chain."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.markov.regenerative.components import (
    SPARE_DEPTH,
    Component,
    Fixed,
    Gamma,
    Lognormal,
    Piece,
    Resolution,
    Weibull,
)
from srn.markov.regenerative.expolynomial import parts_of
from srn.markov.transient.uniformisation import MARGIN, Window, poisson, tails
from srn.runtime.native.kernel import F64

# These are empirical. Their errors show as the difference between a run and its error-estimate run.
FLOORS = (1e-25, 1e-60, 1e-140, 1e-306)  # for each level of effort, the chance below which a case is left out
_OTHER_MARGIN = 1.13  # of the error-estimate run's uniformisation rate. Any that rounds differently would do.
_ALLOWANCE = 1 / 8  # floors that stand in for a chance which was cut short
_OTHER_ALLOWANCES = (20, 200)  # their range in the error-estimate run, which is above all that was left out
_SPARE_JUMPS = 12  # beyond one for each state, for which the nodes resolve the chance of so many jumps
_JUMPS_RESOLVED, _JUMPS_GROWTH = 40, 3  # the most such jumps at level 0, and their factor for each level
_FINEST = 10_000  # the most jumps that are ever resolved
_MOST_RUNS = 300  # of doublings. A component that needs more is so narrow that it fills only part of an octave.

# These follow from the precision and the range of doubles.
_SHORTEST, _LONGEST = 1e-150, 1e150  # so that the product of two times is a double
_LEAST_FLOOR = 1e-320

Mixture = tuple[tuple[float, Component], ...]  # chances above 0 that add up to 1, each with its component


class Effort(NamedTuple):
    """How closely a run follows the delays, and whether it is the error-estimate run.

    That run takes other nodes and steps, and is moved by all that it leaves out.
    """

    level: int
    is_error_estimate: bool

    @property
    def floor(self) -> float:
        return FLOORS[self.level]

    def uniformisation_rate(self, delay: Delay, fastest: float) -> float:
        """The rate for a chain that leaves no state faster than `fastest`. A typical delay holds at least one step."""
        margin = _OTHER_MARGIN if self.is_error_estimate else MARGIN
        return margin * max(fastest, 1 / delay.typical)

    def resolution(self, size: int, fine: bool = False) -> Resolution:
        """Nodes resolve as many jumps as there are states if `fine`, and otherwise no more than the effort allows."""
        jumps = size + _SPARE_JUMPS
        if not fine:
            jumps = min(jumps, _JUMPS_RESOLVED * _JUMPS_GROWTH**self.level)
        return Resolution(jumps, self.floor, 1 + self.level / 2, self.is_error_estimate)

    def allowance(self, count: int, seed: int, least: float = 0.0) -> F64:
        """What to add to chances that may have been cut short. None of them may be 0, or the classes would change.

        In the error-estimate run the amounts all differ, given a `seed` for each use, so that a race between two of
        them shows.
        """
        floor = max(self.floor, least)
        if self.is_error_estimate:
            return floor * np.random.default_rng(seed).uniform(*_OTHER_ALLOWANCES, count)
        return np.full(count, floor * _ALLOWANCE)


class Delay(NamedTuple):
    """A distribution of the language with its arguments. Those of `discrete` are its times, and then their chances.

    All that is computed follows from its `components`, except that a uniform delay alone has exact formulas.
    """

    distribution: str
    arguments: tuple[float, ...]

    @property
    def components(self) -> Mixture:
        return _components(self)

    @property
    def typical(self) -> float:
        """The fixed time, the upper end, or a time in the bulk."""
        return max(each.typical for _, each in self.components)

    @property
    def mean(self) -> float:
        return _mean(self)

    @property
    def is_bounded(self) -> bool:
        return all(each.is_bounded for _, each in self.components)

    def longest(self, floor: float) -> float:
        """The time after which less than `floor` of the mean is left."""
        longest = max(each.longest(floor) for _, each in self.components)
        if not (_SHORTEST < self.typical < _LONGEST and longest < _LONGEST):
            raise LimitError(f"the times of this {self.distribution} delay reach beyond 1e±150. Check its arguments.")
        return longest

    def runs(self, size: int, effort: Effort) -> int:
        """About how many runs of doublings it takes to square a chain of this size through the delay."""
        if self.distribution == "uniform":
            return 1
        return sum(min(each.runs(effort.resolution(size)), _MOST_RUNS) for _, each in self.components)

    def mixture(self, rate: float, size: int, effort: Effort, fine: bool = False) -> tuple[F64, F64]:
        """Distinct rising times and their chances, for a chain of this uniformisation rate and size."""
        resolution = effort.resolution(size, fine)
        rules = [(chance, *each.nodes(rate, resolution)) for chance, each in self.components]
        times, which = np.unique(np.concatenate([times for _, times, _ in rules]), return_inverse=True)
        weights = np.concatenate([chance * chances for chance, _, chances in rules])
        return times, np.asarray(np.bincount(which, weights), np.float64)

    def most_steps(self, rate: float, effort: Effort) -> float:
        """About the length of `steps`, by Bernstein's bound on the Poisson tail at the longest time."""
        mean = rate * self.longest(effort.floor)
        depth = -math.log(effort.floor)
        return mean + math.sqrt(2 * depth * mean) + depth / 3

    def steps(self, rate: float, size: int, effort: Effort) -> F64:
        """The chance of each number of steps at this rate before the clock runs out.

        A uniform delay is its lower end plus a uniform part. The chance of k steps in that part is proportional to the
        chance of more than k in its whole width.
        """
        if self.distribution != "uniform":
            return mixed_steps(rate, *self.mixture(rate, size, effort), effort.floor)
        low, high = self.arguments
        spread = rate * (high - low)
        floor = max(effort.floor * min(spread, 1), _LEAST_FLOOR)
        during = beyond(mixed_steps(spread, np.ones(1), np.ones(1), floor))
        before = _steps_in(rate, low, effort.floor)
        return np.append(np.zeros(before.first), np.convolve(before.weights, during / during.sum()))

    def step_weights(self, rate: float, count: int, effort: Effort) -> F64:
        """A row for each number of steps below `count`: its chance, that of more, and the sums of both over later rows.

        A time that surely holds more steps adds only to the sums, so the work does not grow with the length of a tail.
        """
        depth = -math.log(effort.floor) + SPARE_DEPTH
        surely_more = (count + 2 * depth + math.sqrt(2 * depth * count)) / rate
        if self.distribution == "uniform":
            steps, late, excess = self.steps(rate, count, effort), 0.0, 0.0
        else:
            times, chances = self.mixture(rate, min(count, _FINEST), effort, fine=True)
            long = times > surely_more
            steps = mixed_steps(rate, np.append(0.0, times[~long]), np.append(0.0, chances[~long]), effort.floor)
            late, excess = float(chances[long].sum()), float(chances[long] @ (rate * times[long] - count))
        steps = np.append(steps, np.zeros(max(0, count - len(steps))))
        more = beyond(steps)
        later = beyond(more)[:count] + excess + late * np.arange(count - 1, -1, -1)
        return np.column_stack([steps[:count], more[:count] + late, more[:count] + late, later])


@lru_cache
def _components(delay: Delay) -> Mixture:
    parts: list[tuple[float, Component]]
    match delay.distribution, delay.arguments:
        case "deterministic", (time,):
            parts = [(1.0, Fixed(time))]
        case "uniform", (low, high):
            parts = [(1.0, Piece(low, high, np.ones_like))]
        case "triangular", (low, mode, high):
            rising, falling = Piece(low, mode, lambda share: share), Piece(mode, high, lambda share: 1 - share)
            parts = [(mode - low, rising), (high - mode, falling)]
        case "discrete", both:
            parts = list(zip(both[len(both) // 2 :], map(Fixed, both), strict=False))
        case "expolynomial", terms:
            parts = list(parts_of(terms))
        case "gamma" | "erlang", (shape, rate):
            parts = [(1.0, Gamma(shape, rate))]
        case "weibull", (shape, scale):
            parts = [(1.0, Weibull(shape, scale))]
        case "lognormal", (mu, sigma):
            parts = [(1.0, Lognormal(mu, sigma))]
        case _:
            raise ValueError(f"{delay} is no distribution")
    total = math.fsum(weight for weight, _ in parts)
    return tuple((weight / total, each) for weight, each in parts if weight > 0)


@lru_cache
def _mean(delay: Delay) -> float:
    if delay.distribution in ("uniform", "triangular"):
        return sum(delay.arguments) / len(delay.arguments)
    return math.fsum(chance * each.mean for chance, each in delay.components)


def _steps_in(rate: float, time: float, floor: float) -> Window:
    return poisson(rate * time, floor) if time else Window(0, np.ones(1))


def mixed_steps(rate: float, times: F64, chances: F64, floor: float) -> F64:
    """The chance of each number of steps at this rate, in a time that is one of `times`, with these chances."""
    windows = [_steps_in(rate, time, floor) for time in times.tolist()]
    total = np.zeros(max(window.end for window in windows))
    for chance, window in zip(chances.tolist(), windows, strict=True):
        total[window.first : window.end] += chance * window.weights
    return total


def beyond(chances: F64) -> F64:
    """For each count, the chance of a higher one."""
    return np.append(tails(chances), 0.0)
