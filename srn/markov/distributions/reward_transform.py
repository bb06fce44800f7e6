"""The tail of a total from E[exp(s Y)], for a small chain with any rewards at any horizon.

That mean is a row sum of exp(t A), where A is the generator with s times the rate rewards added to its diagonal, and
each arc multiplied by exp(s times its impulse). It is found by squaring, and serves every x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov.distributions.bromwich import Points, Terms, Transform, nodes_for
from srn.markov.distributions.layers import gaps
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.distributions.tails import Budget, Tail
from srn.markov.vectors import ROUNDOFF, SMALLEST, sum_by
from srn.runtime import progress
from srn.runtime.native.kernel import F64

_TERMS = 13  # of the series for a step. Derived: at a norm of a quarter, the rest is below the rounding.

# These are empirical.
_LEAST_NODES, _NODES_A_ROOT_OF_PHASES = 64, 40
_LARGEST_EXPONENT = 24.0  # of a tilt times an impulse
_SHARPEST = 64  # the largest tilt, over that at which a stay in the fastest state is tilted by e
_SCALED_BEYOND = 1e30
_CHECKED, _SAFETY, _ROUNDINGS = 4, 4, 16  # the largest terms are found twice, and their difference taken this often
_OPERATIONS_A_PRODUCT, _OPERATIONS_AN_ENTRY, _OPERATIONS_A_MULTIPLICATION = 600, 12, 0.25
_ENTRIES_AT_ONCE = 100_000
_MOST_KEPT = 200  # sets of points


class _Means(NamedTuple):
    """Each mean is `values` times exp(`exponents`)."""

    values: Points
    exponents: F64
    noise: F64


class RewardTransform(Transform):
    """Of upper tails, if `sign` is 1, or of lower ones. Only state 0 may be vanishing.

    Rates are measured from the level `centre`. `span` is about the most by which totals differ. `ripple` is the highest
    frequency at which impulses can leave one, and `phases` the most stages that a cycle of the chain can have.
    """

    name = "laplace-reward"

    def __init__(
        self, chain: RewardChain, sign: int, time: float, centre: float, span: float, ripple: float, phases: int
    ) -> None:
        self._sign, self._time, self._centre, self._span = sign, time, centre, span
        self._ripple, self._phases = ripple, phases
        reward = np.where(chain.vanishing, 0.0, sign * (chain.reward - centre))
        chain = chain._replace(reward=reward, impulse=sign * chain.impulse)
        self._chain, self._start = chain.with_arcs(~chain.vanishing[chain.source]), chain.with_arcs(chain.source == 0)
        self._exit = sum_by(self._chain.source, self._chain.rate, chain.size)
        self._means: dict[bytes, _Means] = {}

    def tilts(self, tail: Tail) -> F64:
        chain, impulses = self._chain, np.append(self._chain.impulse, self._start.impulse)
        steps = np.append(np.diff(np.unique(chain.reward)) / (self._exit.max() + 1 / self._time), np.abs(impulses))
        most = _SHARPEST / steps[steps > 0].min()
        if impulses.max(initial=0.0) > 0:
            most = min(most, _LARGEST_EXPONENT / impulses.max())
        tilts: F64 = most / 2.0 ** np.arange(math.ceil(math.log2(4 * most * self._span)), -1, -1)
        return tilts

    def least_nodes(self, period: float) -> float:
        return max(_LEAST_NODES, _NODES_A_ROOT_OF_PHASES * math.sqrt(self._phases), nodes_for(self._ripple, period))

    def terms(self, points: Points, tail: Tail, budget: Budget) -> Terms:
        if (key := points.tobytes()) not in self._means:
            if len(self._means) > _MOST_KEPT:
                self._means.clear()
            self._means[key] = self._checked_means(points, budget)
        values, exponents, noise = self._means[key]
        x, divisor = self._sign * float(gaps(tail.x, np.zeros(1), self._centre, self._time)[0]), points
        if step := self.lattice:
            nearest = round(x / step) * step
            gap = self._sign * gaps(tail.x, np.array([self._sign * nearest]), self._centre, self._time)[0]
            x = nearest + step if gap > 0 or (gap == 0 and not tail.inclusive) else nearest
            divisor = -np.expm1(-points * step) / step
        with np.errstate(all="ignore"):
            factor = np.exp(exponents - points * x) / divisor
            noise = noise + ROUNDOFF * (np.abs(exponents) + np.abs(points * x)) * np.abs(values)
            return Terms(values * factor, noise * np.abs(factor))

    def _checked_means(self, points: Points, budget: Budget) -> _Means:
        chain, size = self._chain, self._chain.size
        growth = math.exp(float(points.real.max()) * chain.impulse.max(initial=0.0))
        norm = (1 + growth) * self._exit.max() + np.abs(points).max() * np.abs(chain.reward).max()
        squarings = math.ceil(2 + math.log2(norm * self._time + size))
        each = _OPERATIONS_A_PRODUCT + _OPERATIONS_AN_ENTRY * size**2 + _OPERATIONS_A_MULTIPLICATION * size**3
        each *= (squarings + _TERMS) / (1 if np.iscomplexobj(points) else 3)
        budget.require(each * _LEAST_NODES)
        budget.spend(each * (len(points) + _CHECKED))
        blocks = np.array_split(points, min(len(points), math.ceil(len(points) * size**2 / _ENTRIES_AT_ONCE)))
        with np.errstate(all="ignore"):
            found = _Means(*map(np.concatenate, zip(*(self._exponential(s, squarings) for s in blocks), strict=True)))
            noise = _ROUNDINGS * ROUNDOFF
            if np.iscomplexobj(points):
                top = np.argsort(-np.log(np.abs(found.values)) - found.exponents)[:_CHECKED]
                again = self._exponential(points[top], squarings + 1)
                second = again.values * np.exp(again.exponents - found.exponents[top])
                weight = np.exp(found.exponents[top] - found.exponents[top[0]]) / abs(found.values[top[0]])
                noise += _SAFETY * float(np.nan_to_num(np.abs(second - found.values[top]) * weight).max())
        return found._replace(noise=found.noise + noise * np.abs(found.values))

    def _exponential(self, points: Points, squarings: int) -> _Means:
        """Rounding in a row's sum would double with each squaring. So its `excess` over 1 is carried by itself.

        The noise that is returned is a bound on what underflow has lost.
        """
        progress.report("Transforming a total")
        chain, step, diagonal = self._chain, math.ldexp(self._time, -squarings), np.arange(self._chain.size)
        small = np.zeros((len(points), chain.size, chain.size), points.dtype)
        slope, tilted = np.outer(points, chain.reward) * step, np.outer(points, chain.impulse)
        small[:, diagonal, diagonal] = slope - self._exit * step
        np.add.at(small.T, (chain.target, chain.source), (chain.rate * step * np.exp(tilted)).T)
        np.add.at(slope.T, chain.source, (chain.rate * step * np.expm1(tilted)).T)
        identity = np.eye(chain.size)
        series = identity + small / _TERMS
        for k in range(_TERMS - 1, 1, -1):
            series = identity + (small / k) @ series
        matrix, excess = identity + small @ series, series @ slope[:, :, None]
        exponents, lost = np.zeros(len(points)), np.zeros(len(points))
        for _ in range(squarings):
            is_near = (np.abs(excess) < 0.5) & (exponents == 0)[:, None, None]
            matrix *= np.where(is_near, (1 + excess) / matrix.sum(axis=2, keepdims=True), 1.0)
            lost = 2 * lost * np.abs(matrix).sum(axis=2).max(axis=1) + SMALLEST * chain.size**2
            matrix, excess = matrix @ matrix, excess + matrix @ excess
            norm = np.abs(matrix).max(axis=(1, 2)) + lost
            scale = np.where((norm > _SCALED_BEYOND) | (norm < 1 / _SCALED_BEYOND) | (exponents != 0), norm, 1.0)
            matrix, lost, exponents = matrix / scale[:, None, None], lost / scale, 2 * exponents + np.log(scale)
        sums, start = matrix.sum(axis=2), self._start
        if not chain.vanishing[0]:
            return _Means(sums[:, 0], exponents, lost)
        first = start.rate * np.exp(np.outer(points, start.impulse))
        return _Means(
            (first * sums[:, start.target]).sum(axis=1), exponents, (lost + SMALLEST) * (1 + np.abs(first).sum(axis=1))
        )
