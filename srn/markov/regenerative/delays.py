"""The time that a clock runs, as a mixture of fixed times, and as a number of steps of a uniformised chain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.markov.transient.uniformisation import poisson
from srn.runtime.native.kernel import F64

FLOORS = (1e-25, 1e-60, 1e-140, 1e-306)  # for each level of effort, the chance below which a case is left out


class Effort(NamedTuple):
    """The twin of a run takes other nodes and steps, and is moved by all that it leaves out."""

    level: int
    twin: bool

    @property
    def floor(self) -> float:
        return FLOORS[self.level]

    def pace(self, delay: Delay, fastest: float) -> float:
        """Steps per unit of time, for a chain that leaves no state faster than this."""
        return (1.13 if self.twin else 1.02) * max(fastest, 1 / delay.typical)

    def allowance(self, count: int, seed: int, least: float = 0.0) -> F64:
        """What to add to chances that may have been cut short. None of them may be 0, or the classes would change.

        The twin's amounts all differ, given a `seed` for each use, so that a race between two of them shows.
        """
        floor = max(self.floor, least)
        return floor * (np.random.default_rng(seed).uniform(20, 200, count) if self.twin else np.full(count, 1 / 8))


class Delay(NamedTuple):
    distribution: str
    arguments: tuple[float, ...]

    @property
    def typical(self) -> float:
        if self.distribution == "lognormal":
            return math.exp(max(-700.0, min(self.arguments[0], 700.0)))
        return self.arguments[-1]

    def longest(self, floor: float) -> float:
        """The time after which less than `floor` of the mean is left."""
        if self.distribution in ("deterministic", "uniform"):
            longest = self.typical
        else:
            longest = math.exp(min(math.log(self.typical) + self._width * self._ends(floor)[1], 700.0))
        if not 1e-150 < self.typical <= longest < 1e150:
            raise LimitError(f"the times of this {self.distribution} delay reach beyond 1e±150. Check its arguments.")
        return longest

    @property
    def _width(self) -> float:
        """The logarithm of the time is that of the typical one plus this many times a standard variable."""
        return self.arguments[1] if self.distribution == "lognormal" else 1 / self.arguments[0]

    def _ends(self, floor: float) -> tuple[float, float]:
        """Of the standard variable."""
        depth = 5 - math.log(floor)
        if self.distribution == "lognormal":
            return -math.sqrt(2 * depth), math.sqrt(2 * depth) + self._width
        return -depth, math.log(depth + self._width + 2 * math.sqrt(depth * self._width) + 2 * math.log(depth))

    def nodes_an_octave(self, size: int, effort: Effort) -> int:
        """The chance of k jumps by a time is a peak of the relative width 1 / √k, which the nodes must resolve."""
        own = self._width * (0.7 if self.distribution == "lognormal" else 0.22)
        spacing = min(0.7 / math.sqrt(min(size + 12, 40 * 3**effort.level)), own) / (1 + effort.level / 2)
        return math.ceil(math.log(2) / max(spacing, 1e-17))

    def mixture(self, pace: float, size: int, effort: Effort) -> tuple[F64, F64]:
        """Times and their chances, for a chain of this pace and size. The uniform distribution has no need of them.

        This is the trapezoidal rule in the logarithm of the time, which converges exponentially. Each node is exactly
        twice an earlier one, so one squaring leads to it. The twin's nodes lie midway, so its error has the other sign.
        """
        if self.distribution == "deterministic" or self._width < 1e-15:
            return np.array([self.typical]), np.ones(1)
        count = self.nodes_an_octave(size, effort)
        spacing = math.log(2) / count / self._width
        low, high = self._ends(effort.floor)
        node = np.arange(math.floor(low / spacing), math.ceil(high / spacing))
        standard = (node + effort.twin / 2) * spacing
        chances = np.exp(-(standard**2) / 2 if self.distribution == "lognormal" else standard - np.exp(standard))
        chances /= chances.sum()
        times = np.ldexp(self.typical * np.exp2((node % count + effort.twin / 2) / count), node // count)
        instant = times < 1e-17 / pace
        return np.append(0.0, times[~instant]), np.append(chances[instant].sum(), chances[~instant])

    def most_steps(self, pace: float, effort: Effort) -> float:
        mean, depth = pace * self.longest(effort.floor), -math.log(effort.floor)
        return mean + math.sqrt(2 * depth * mean) + depth / 3

    def steps(self, pace: float, size: int, effort: Effort) -> F64:
        """The chance of each number of steps before the clock runs out."""
        if self.distribution != "uniform":
            return mixed_steps(pace, *self.mixture(pace, size, effort), effort.floor)
        low, high = self.arguments
        spread = pace * (high - low)
        during = beyond(mixed_steps(spread, np.ones(1), np.ones(1), max(effort.floor * min(spread, 1), 1e-320)))
        first, before = poisson(pace * low, effort.floor) if low else (0, np.ones(1))
        return np.append(np.zeros(first), np.convolve(before, during / during.sum()))


def mixed_steps(pace: float, times: F64, chances: F64, floor: float) -> F64:
    windows = [poisson(pace * time, floor) if time else (0, np.ones(1)) for time in times.tolist()]
    total = np.zeros(max(first + len(window) for first, window in windows))
    for chance, (first, window) in zip(chances.tolist(), windows, strict=True):
        total[first : first + len(window)] += chance * window
    return total


def beyond(chances: F64) -> F64:
    """For each count, the chance of a higher one."""
    return np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
