"""The time that a clock runs, as a mixture of fixed times, and as a number of steps of a uniformised chain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.markov.transient.uniformisation import MARGIN, Window, poisson, tails
from srn.runtime.native.kernel import F64

# These are empirical. Their errors show as the difference between a run and its error-estimate run.
FLOORS = (1e-25, 1e-60, 1e-140, 1e-306)  # for each level of effort, the chance below which a case is left out
_OTHER_MARGIN = 1.13  # of the error-estimate run's uniformisation rate. Any that rounds differently would do.
_ALLOWANCE = 1 / 8  # floors that stand in for a chance which was cut short
_OTHER_ALLOWANCES = (20, 200)  # their range in the error-estimate run, which is above all that was left out
_SPARE_DEPTH = 5  # the nodes reach down to e to minus this times the floor
_NORMAL_SPACING = 0.7  # of the nodes, in standard deviations of a normal peak
_GUMBEL_SPACING = 0.22  # the same for the logarithm of a Weibull time, whose density falls steeply on the right
_SPARE_JUMPS = 12  # beyond one for each state, for which the nodes resolve the chance of so many jumps
_JUMPS_RESOLVED, _JUMPS_GROWTH = 40, 3  # the most such jumps at level 0, and their factor for each level
_FINEST = 10_000  # the most jumps that are ever resolved

# These follow from the precision and the range of doubles.
_NO_WIDTH = 1e-15  # a distribution that is narrower is deterministic but for rounding
_BELOW_ROUNDING = 1e-17
_LARGEST_LOG = 700.0  # whose exponential does not overflow
_SHORTEST, _LONGEST = 1e-150, 1e150  # so that the product of two times is a double
_LEAST_FLOOR = 1e-320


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
    """One of deterministic(time), uniform(low, high), weibull(shape, scale) and lognormal(mu, sigma).

    For the last two, the logarithm of the time is that of `typical`, plus a width times a standard variable. That
    variable is normal for the lognormal distribution, and the logarithm of an exponential one for Weibull's.
    """

    distribution: str
    arguments: tuple[float, ...]

    @property
    def typical(self) -> float:
        """The fixed time, the upper end, the scale or the median."""
        if self.distribution == "lognormal":
            return math.exp(max(-_LARGEST_LOG, min(self.arguments[0], _LARGEST_LOG)))
        return self.arguments[-1]

    @property
    def mean(self) -> float:
        if self.is_bounded:
            return sum(self.arguments) / len(self.arguments)
        excess = self._width**2 / 2 if self.distribution == "lognormal" else math.lgamma(1 + self._width)
        return math.exp(min(math.log(self.typical) + excess, _LARGEST_LOG))

    @property
    def is_bounded(self) -> bool:
        return self.distribution in ("deterministic", "uniform")

    def longest(self, floor: float) -> float:
        """The time after which less than `floor` of the mean is left."""
        if self.is_bounded:
            longest = self.typical
        else:
            longest = math.exp(min(math.log(self.typical) + self._width * self._ends(floor)[1], _LARGEST_LOG))
        if not _SHORTEST < self.typical <= longest < _LONGEST:
            raise LimitError(f"the times of this {self.distribution} delay reach beyond 1e±150. Check its arguments.")
        return longest

    @property
    def _width(self) -> float:
        return self.arguments[1] if self.distribution == "lognormal" else 1 / self.arguments[0]

    def _ends(self, floor: float) -> tuple[float, float]:
        """The range of the standard variable outside which lies less than `floor` of the chance, and of the mean."""
        depth = _SPARE_DEPTH - math.log(floor)
        if self.distribution == "lognormal":
            return -math.sqrt(2 * depth), math.sqrt(2 * depth) + self._width
        return -depth, math.log(depth + self._width + 2 * math.sqrt(depth * self._width) + 2 * math.log(depth))

    def _density(self, standard: F64) -> F64:
        """The density of the standard variable, but for a factor."""
        if self.distribution == "lognormal":
            return np.exp(-(standard**2) / 2)
        return np.exp(standard - np.exp(standard))

    def nodes_an_octave(self, size: int, effort: Effort, fine: bool = False) -> int:
        """The nodes of `mixture` between a time and its double.

        They must resolve the density, and also the chance of k jumps by a time, a peak of the relative width 1 / √k.
        They do so for k up to `size` if `fine`, and otherwise no further than the effort allows.
        """
        for_density = self._width * (_NORMAL_SPACING if self.distribution == "lognormal" else _GUMBEL_SPACING)
        jumps = size + _SPARE_JUMPS
        if not fine:
            jumps = min(jumps, _JUMPS_RESOLVED * _JUMPS_GROWTH**effort.level)
        spacing = min(_NORMAL_SPACING / math.sqrt(jumps), for_density) / (1 + effort.level / 2)
        return math.ceil(math.log(2) / max(spacing, _BELOW_ROUNDING))

    def mixture(self, rate: float, size: int, effort: Effort, fine: bool = False) -> tuple[F64, F64]:
        """Times and their chances, for a chain of this uniformisation rate and size. A uniform delay needs none.

        This is the trapezoidal rule in the logarithm of the time, which converges exponentially (Trefethen and
        Weideman, 2014). Each node is exactly twice an earlier one, so one squaring leads to it. The nodes of the
        error-estimate run lie midway, so its error has the other sign.
        """
        if self.distribution == "deterministic" or self._width < _NO_WIDTH:
            return np.array([self.typical]), np.ones(1)
        count = self.nodes_an_octave(size, effort, fine)
        spacing = math.log(2) / count / self._width
        offset = 0.5 if effort.is_error_estimate else 0.0
        low, high = self._ends(effort.floor)
        node = np.arange(math.floor(low / spacing), math.ceil(high / spacing))
        chances = self._density((node + offset) * spacing)
        chances /= chances.sum()
        times = np.ldexp(self.typical * np.exp2((node % count + offset) / count), node // count)
        instant = times < _BELOW_ROUNDING / rate
        return np.append(0.0, times[~instant]), np.append(chances[instant].sum(), chances[~instant])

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
        depth = -math.log(effort.floor) + _SPARE_DEPTH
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
