"""The simple distributions of which a delay is a mixture, each with a rule that turns it into fixed times.

A `Fixed` time is its own rule. A `Piece` has any smooth density between two ends. A `LogSmooth` distribution has a
smooth density on all positive times. The nodes of a rule are doubles of each other wherever they can be, so that one
squaring leads from one to the next.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64

# These are empirical. Their errors show as the difference between a run and its error-estimate run.
SPARE_DEPTH = 5  # the nodes reach down to e to minus this times the floor
_NORMAL_SPACING = 0.7  # of the nodes, in standard deviations of a normal peak
_GUMBEL_SPACING = 0.22  # the same for the logarithm of an exponential time, whose density falls steeply on the right
_FEWEST_NODES = 6  # in a panel of a piece, for its density alone
_OTHER_NODES = 0.9  # the share of a panel's nodes that the error-estimate run takes

# These follow from the precision and the range of doubles.
_GAUSS_NODES = 3.0  # times √c. With n nodes, Gauss's rule misses the integral of exp(-c x) on [0, 1] by exp(-4 n² / c).
_NO_WIDTH = 1e-15  # a distribution that is narrower is deterministic but for rounding
_BELOW_ROUNDING = 1e-17
_LARGEST_LOG = 700.0  # whose exponential does not overflow


class Resolution(NamedTuple):
    """What the nodes must resolve. The chance of k jumps by a time is a peak of the relative width 1 / √k."""

    jumps: int  # the largest such k
    floor: float  # the chance below which a case is left out
    fineness: float  # 1 or more, a factor on the number of nodes
    is_other: bool  # whether these are the nodes of the error-estimate run


class Component(ABC):
    @property
    @abstractmethod
    def typical(self) -> float:
        """The upper end if there is one, and else a time in the bulk."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    def is_bounded(self) -> bool:
        return not isinstance(self, LogSmooth)

    def longest(self, floor: float) -> float:
        """The time after which less than `floor` of the mean is left."""
        return self.typical

    @abstractmethod
    def runs(self, resolution: Resolution) -> int:
        """About how many runs of doublings the nodes lie on."""

    @abstractmethod
    def nodes(self, rate: float, resolution: Resolution) -> tuple[F64, F64]:
        """Times and their chances, for a chain of this uniformisation rate."""


@dataclass(frozen=True)
class Fixed(Component):
    time: float

    @property
    def typical(self) -> float:
        return self.time

    @property
    def mean(self) -> float:
        return self.time

    def runs(self, resolution: Resolution) -> int:
        return 1

    def nodes(self, rate: float, resolution: Resolution) -> tuple[F64, F64]:
        return np.array([self.time]), np.ones(1)


@dataclass(frozen=True)
class Piece(Component):
    """`shape` is the density but for a factor, as a function of the share of the way from `low` to `high`.

    It must be smooth up to both ends, and vary gently within an octave. A kink or a jump needs two pieces.
    """

    low: float
    high: float
    shape: Callable[[F64], F64]

    @property
    def typical(self) -> float:
        return self.high

    @property
    def mean(self) -> float:
        times, chances = self.nodes(1 / self.high, Resolution(1, _BELOW_ROUNDING, 1.0, False))
        return float(times @ chances)

    def runs(self, resolution: Resolution) -> int:
        return self._count(1.0, resolution) * (2 if 0 < 2 * self.low < self.high else 1)

    @staticmethod
    def _count(octaves: float, resolution: Resolution) -> int:
        """Across an octave, no chance above the floor changes faster than by the floor, or than a power of jumps."""
        steepness = max(resolution.jumps, -math.log(resolution.floor)) * octaves
        count = (_FEWEST_NODES + _GAUSS_NODES * math.sqrt(steepness)) * math.sqrt(resolution.fineness)
        return math.floor(count * _OTHER_NODES) if resolution.is_other else math.ceil(count)

    def nodes(self, rate: float, resolution: Resolution) -> tuple[F64, F64]:
        """The Gauss-Legendre rule on each octave down from the upper end, which converges exponentially.

        The last panel takes what is left, once that is less than an octave or holds less than one step.
        """
        ends = [self.high]
        while ends[-1] > 2 * self.low and ends[-1] * rate > 1:
            ends.append(ends[-1] / 2)
        width, times, weights, shares = self.high - self.low, [], [], []
        rules: dict[int, tuple[F64, F64]] = {}
        for start, end in zip([*ends[1:], self.low], ends, strict=True):
            count = self._count(math.log2(end / max(start, end / 2)), resolution)
            if count not in rules:
                rules[count] = np.polynomial.legendre.leggauss(count)
            across = (end - start) * (rules[count][0] + 1) / 2
            times.append(start + across)
            shares.append((start - self.low + across) / width)
            weights.append(rules[count][1] * ((end - start) / width))
        chances = np.concatenate(weights) * self.shape(np.concatenate(shares))
        return np.concatenate(times), chances / chances.sum()


class LogSmooth(Component):
    """The logarithm of the time is that of `typical`, plus a width times a standard variable."""

    @property
    @abstractmethod
    def _width(self) -> float: ...

    @property
    @abstractmethod
    def _spacing(self) -> float:
        """Of nodes that resolve the density of the standard variable."""

    @abstractmethod
    def _ends(self, depth: float) -> tuple[float, float]:
        """The range of the standard variable outside which lies less than exp(-depth) of the chance and the mean."""

    @abstractmethod
    def _density(self, standard: F64) -> F64:
        """The density of the standard variable, but for a factor."""

    def _first_node(self, low: float, spacing: float, rate: float) -> tuple[int, float]:
        """The number of the first node, and the factor by which it stands for those before it as well."""
        return math.floor(low / spacing), 1.0

    def _times_typical(self, logarithm: float) -> float:
        return math.exp(min(math.log(self.typical) + logarithm, _LARGEST_LOG))

    def longest(self, floor: float) -> float:
        return self._times_typical(self._width * self._ends(SPARE_DEPTH - math.log(floor))[1])

    def runs(self, resolution: Resolution) -> int:
        """The nodes between a time and its double."""
        spacing = min(_NORMAL_SPACING / math.sqrt(resolution.jumps), self._width * self._spacing) / resolution.fineness
        return math.ceil(math.log(2) / max(spacing, _BELOW_ROUNDING))

    def nodes(self, rate: float, resolution: Resolution) -> tuple[F64, F64]:
        """The trapezoidal rule in the logarithm of the time, which converges exponentially.

        See Trefethen and Weideman (2014). The nodes of the error-estimate run lie midway, so its error has the other
        sign.
        """
        if self._width < _NO_WIDTH:
            return np.array([self.typical]), np.ones(1)
        count = self.runs(resolution)
        spacing = math.log(2) / count / self._width
        offset = 0.5 if resolution.is_other else 0.0
        low, high = self._ends(SPARE_DEPTH - math.log(resolution.floor))
        first, factor = self._first_node(low, spacing, rate)
        node = np.arange(first, math.ceil(high / spacing))
        chances = self._density((node + offset) * spacing)
        chances[0] *= factor
        chances /= chances.sum()
        times = np.ldexp(self.typical * np.exp2((node % count + offset) / count), node // count)
        instant = times < _BELOW_ROUNDING / rate
        return np.append(0.0, times[~instant]), np.append(chances[instant].sum(), chances[~instant])


@dataclass(frozen=True)
class Lognormal(LogSmooth):
    """The standard variable is normal."""

    mu: float
    sigma: float

    @property
    def typical(self) -> float:
        return math.exp(max(-_LARGEST_LOG, min(self.mu, _LARGEST_LOG)))

    @property
    def mean(self) -> float:
        return self._times_typical(self.sigma**2 / 2)

    @property
    def _width(self) -> float:
        return self.sigma

    @property
    def _spacing(self) -> float:
        return _NORMAL_SPACING

    def _ends(self, depth: float) -> tuple[float, float]:
        return -math.sqrt(2 * depth), math.sqrt(2 * depth) + self.sigma

    def _density(self, standard: F64) -> F64:
        return np.exp(-(standard**2) / 2)


@dataclass(frozen=True)
class Weibull(LogSmooth):
    """The standard variable is the logarithm of an exponential one."""

    shape: float
    scale: float

    @property
    def typical(self) -> float:
        return self.scale

    @property
    def mean(self) -> float:
        return self._times_typical(math.lgamma(1 + self._width))

    @property
    def _width(self) -> float:
        return 1 / self.shape

    @property
    def _spacing(self) -> float:
        return _GUMBEL_SPACING

    def _ends(self, depth: float) -> tuple[float, float]:
        return -depth, math.log(depth + self._width + 2 * math.sqrt(depth * self._width) + 2 * math.log(depth))

    def _density(self, standard: F64) -> F64:
        return np.exp(standard - np.exp(standard))


@dataclass(frozen=True)
class Gamma(LogSmooth):
    """The logarithm y of the time over its mean has the density exp(shape (y - e^y)), but for a factor."""

    shape: float
    rate: float

    @property
    def typical(self) -> float:
        return max(self.shape / self.rate, math.exp(-_LARGEST_LOG))

    @property
    def mean(self) -> float:
        return self.shape / self.rate

    @property
    def _width(self) -> float:
        """The spacing that y needs, which is a normal peak for a large shape and as steep as Gumbel's for a small."""
        return 1 / math.hypot(math.sqrt(self.shape) / _NORMAL_SPACING, 1 / _GUMBEL_SPACING)

    @property
    def _spacing(self) -> float:
        return 1.0

    def _ends(self, depth: float) -> tuple[float, float]:
        """By Chernoff's bounds. What is left of the mean is the tail of a shape that is larger by 1."""
        low = math.sqrt(2 * depth / self.shape) + depth / self.shape
        high = math.log1p((1 + math.sqrt(2 * depth * (self.shape + 1)) + depth) / self.shape)
        return -low / self._width, high / self._width

    def _density(self, standard: F64) -> F64:
        logarithm = standard * self._width
        return np.exp(self.shape * (logarithm - np.expm1(logarithm)))

    def _first_node(self, low: float, spacing: float, rate: float) -> tuple[int, float]:
        """A small shape has very many nodes that are as good as 0. Their chances are a geometric series."""
        instant = (math.log(_BELOW_ROUNDING) - math.log(max(rate * self.typical, self.shape))) / self._width
        if instant < low:
            return math.floor(low / spacing), 1.0
        return math.floor(instant / spacing) - 1, -1 / math.expm1(-self.shape * spacing * self._width)
