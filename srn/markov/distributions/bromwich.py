"""A chance from its Laplace transform, by the trapezoidal rule on a vertical line (Abate and Whitt, 1992).

The line passes near the saddle point, where the terms are hardly larger than their sum, so a small chance keeps its
relative accuracy. The error has three parts:

- The rule adds the values at whole periods away. Chernoff's bound, from the transform on the real axis, limits them.
- The series is ended by a smooth filter, which converges fast wherever the function is smooth. The error is estimated
  from a shorter filter. The two complex sums are compared, since at a jump their real parts agree on its middle.
- Rounding, as each transform estimates it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.markov.distributions.law import Number
from srn.markov.distributions.tails import Budget, Tail, TooMuchWork
from srn.markov.vectors import SMALLEST
from srn.runtime import progress
from srn.runtime.native.kernel import F64

Points = NDArray[Any]  # real or complex

_STEEPNESS = 10.6  # of the filter. Derived: it is then within 4e-14 of 1 at its start, and of 0 at its end.
_SHORTER = 0.75  # the second filter, as a share of the first
_SAFETY = 8  # on their difference. Derived: at a jump, that is log(4/3) / π of it, and the error is half of it.
_NODES_A_CYCLE = 2.5  # at this many times a frequency, both filters are steep there, and so differ
_POWERS = (1, 3, 5, 7)  # on a kink, the error is a series in the odd powers of 1 over the number of nodes

# These are empirical.
_MOST_GROWTH, _LEAST_GROWTH = 100.0, 3.0  # of the terms, over those at the saddle point
_REFINEMENTS, _NEW_TILTS, _ROUGH_SADDLE = 4, 6, 1e4  # tilts are added until the best one's neighbours are this near
_OVER_CHERNOFF = 30  # a first guess at how far the bound lies above the chance
_FOR_ALIASING = 64  # the periods take this small a part of the error, and a quarter of that is their bound
_PERIODS_AN_OCTAVE = 3
_MORE_NODES, _MOST_NODES = 1.5, 200_000


class Terms(NamedTuple):
    """The integrand at each point. `noise` is independent between points, and `relative` is common to all."""

    values: Points
    noise: F64
    relative: float = 0.0


class Transform(ABC):
    """The transform of a function between 0 and 1, times the exponential that picks out the wanted value."""

    name: str
    horizon = 0.0  # if not 0, the function is 0 from this far before the wanted value
    lattice = 0.0  # if not 0, it is a sequence with this spacing
    line: tuple[float, float] | None = None  # the tilt and the period that were last used, whose terms are kept

    @abstractmethod
    def tilts(self, tail: Tail) -> F64:
        """Real points in rising order, around any saddle point."""

    @abstractmethod
    def terms(self, points: Points, tail: Tail, budget: Budget) -> Terms:
        """They are not finite where the transform does not exist."""

    @abstractmethod
    def least_nodes(self, period: float) -> float:
        """Enough to see any regular ripple, whose narrow band of frequencies a filter could stop short of."""


def nodes_for(frequency: float, period: float) -> float:
    return _NODES_A_CYCLE * frequency * period / (2 * math.pi)


def invert(transform: Transform, tail: Tail, budget: Budget, kink: float = 0.0) -> Number:
    """Raises `TooMuchWork` if not even a first sum can be had.

    If the wanted value lies exactly on a jump or a kink, `kink` is the frequency of the finest detail beside it. The
    result is then the mean of the limits from both sides.
    """
    tilts, bounds, noise = _real_axis(transform, tail, budget)
    chernoff = float(bounds.min())
    if chernoff <= max(tail.allowed(0.0), 4 * tail.floor):
        return Number(0.0, chernoff + SMALLEST, transform.name)
    best, guess = None, min(chernoff, 1.0) / _OVER_CHERNOFF
    growth = min(max(tail.accuracy.relative / (_OVER_CHERNOFF * noise), _LEAST_GROWTH), _MOST_GROWTH)
    for _ in range(2):
        aliasing = max(tail.allowed(guess), noise * guess) / _FOR_ALIASING
        try:
            found = _sum(transform, *_line(transform, tilts, bounds, growth, aliasing / 4), kink, tail, budget)
        except TooMuchWork:
            break
        best = found._replace(error=found.error + aliasing)
        if tail.is_met_by(best) or aliasing < found.error:
            break
        guess = max(found.value, aliasing)
    if best is None:
        raise TooMuchWork
    return best if best.error < chernoff else Number(min(best.value, chernoff), chernoff, best.method)


def _real_axis(transform: Transform, tail: Tail, budget: Budget) -> tuple[F64, F64, float]:
    """Tilts, Chernoff's bound from each, and the relative noise at the best one."""
    tilts, bounds, noises, new = np.empty(0), np.empty(0), np.empty(0), transform.tilts(tail)
    for _ in range(_REFINEMENTS):
        values, noise, _ = transform.terms(new, tail, budget)
        with np.errstate(all="ignore"):
            bound = (values + noise) * (np.abs(new) + (1 / transform.horizon if transform.horizon else 0.0))
            noises = np.append(noises, np.where(values > noise, noise / values, 1.0))
        tilts, order = np.unique(np.append(tilts, new), return_index=True)
        bounds, noises = np.append(bounds, np.where(bound >= 0, bound, math.inf))[order], noises[order]
        best = int(bounds.argmin())
        ends = [max(best - 1, 0), min(best + 1, len(tilts) - 1)]
        if bounds[best] <= max(tail.allowed(0.0), 4 * tail.floor, bounds[ends].max() / _ROUGH_SADDLE):
            break
        new = np.linspace(tilts[ends[0]], tilts[ends[1]], _NEW_TILTS + 2)[1:-1]
    if bounds[best] == math.inf:
        raise TooMuchWork
    return tilts, bounds, float(noises[best])


def _line(transform: Transform, tilts: F64, bounds: F64, growth: float, aliasing: float) -> tuple[float, float]:
    """Of the tilts whose terms are small enough, that which allows the shortest period, and that period.

    At a distance u from the wanted value, the function is at most exp(γ u) times the bound from any tilt γ.
    """
    others = np.append(tilts, 0.0)
    depths = np.maximum(np.log(np.append(bounds, 1.0) + SMALLEST) - math.log(aliasing), 1.0)

    def period(tilt: float) -> float:
        after, before = (
            float((depths[side] / np.abs(others[side] - tilt)).min(initial=math.inf))
            for side in (others < tilt, others > tilt)
        )
        return max(after, 2 * transform.horizon or before)

    usable = tilts[bounds <= growth * bounds.min()].tolist()
    if not (transform.line and transform.line[0] in usable and period(transform.line[0]) <= transform.line[1]):
        tilt = min(usable, key=period)
        if period(tilt) == math.inf:
            raise TooMuchWork
        transform.line = tilt, 2 ** (math.ceil(math.log2(period(tilt)) * _PERIODS_AN_OCTAVE) / _PERIODS_AN_OCTAVE)
    return transform.line


def _sum(transform: Transform, tilt: float, period: float, kink: float, tail: Tail, budget: Budget) -> Number:
    """Take more nodes until the filters agree. On a lattice the series is finite, and needs no filter."""
    if transform.lattice:
        wanted = math.ceil(period / transform.lattice / 2) + 1.0
        period = (2 * wanted - 1) * transform.lattice
    else:
        wanted = max(transform.least_nodes(period), nodes_for(kink * 2 ** len(_POWERS), period))
    values, noise, found = np.empty(0, complex), np.empty(0), None
    while wanted <= _MOST_NODES:
        nodes = np.arange(len(values), math.ceil(wanted))
        progress.report(f"Inverting the transform of a total: {math.ceil(wanted):,} points")
        try:
            new = transform.terms(tilt + 2j * math.pi / period * nodes, tail, budget)
        except TooMuchWork:
            break
        weight = np.where(nodes == 0, 1.0, 2.0) / period
        values, noise = np.append(values, new.values * weight), np.append(noise, new.noise * weight)
        long = short = np.ones(len(values))
        if not transform.lattice:
            long, short = (_filter(len(values), share, _POWERS if kink else ()) for share in (1, _SHORTER))
        value, difference = float((values * long).sum().real), (values * (long - short)).sum()
        ending = _SAFETY * abs(difference.real if kink else difference)
        rounding = math.hypot(*(noise * long).tolist()) * math.pi + new.relative * abs(value)
        if not math.isfinite(value + ending + rounding):
            break
        found = Number(min(max(value, 0.0), 1.0), float(ending) + rounding, transform.name)
        if ending <= max(tail.allowed(value) / 4, rounding):
            break
        wanted *= _MORE_NODES
    if found is None:
        raise TooMuchWork
    return found


def _filter(count: int, share: float, powers: tuple[int, ...]) -> F64:
    """Errors that fall with these `powers` of the count are removed by Richardson's extrapolation."""
    if powers:
        whole, half = (_filter(count, each, powers[:-1]) for each in (share, share / 2))
        return whole + (whole - half) / (2.0 ** powers[-1] - 1)
    return np.array([math.erfc(_STEEPNESS * (k / (share * count) - 0.5)) / 2 for k in range(count)])
