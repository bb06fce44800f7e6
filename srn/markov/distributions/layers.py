"""Turns impulses into states: the chain is copied into one layer for each sum of impulses that it may have earned."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from srn.markov import structure
from srn.markov.censoring import censor
from srn.markov.distributions.law import SAME
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64, I64

_FINEST = 2.0**-50  # the unit, as a share of the largest impulse, where the impulses have no common measure
_LARGEST_SUM = 2**62  # in units
_MOST_PARTS = 10**7  # of the largest impulse in a common measure. Much finer ones would fit any numbers.


class Units(NamedTuple):
    """The impulse of each arc as a whole multiple of `unit`, so that sums are exact. `is_lattice` if that is coarse."""

    multiples: I64
    unit: float
    is_lattice: bool


def in_units(impulse: F64) -> Units:
    largest = float(np.abs(impulse).max(initial=0.0)) or 1.0
    parts = 1
    for share in (np.unique(np.abs(impulse)) / largest).tolist():
        fraction = Fraction(share).limit_denominator(_MOST_PARTS)
        parts = math.lcm(parts, fraction.denominator)
        if parts > _MOST_PARTS or abs(fraction - share) > _FINEST:
            return Units(np.rint(impulse / largest / _FINEST).astype(np.int64), largest * _FINEST, False)
    return Units(np.rint(impulse / largest * parts).astype(np.int64), largest / parts, True)


class Layers(NamedTuple):
    """A chain with rate rewards only. One more state, the last, absorbs the paths whose sums are not kept."""

    rates: RateMatrix
    initial: F64
    state: I64  # of the original chain. This and the next two leave out the last state.
    level: F64  # the rate reward
    layer: I64
    sums: F64  # of each layer, in rising order
    beyond: tuple[float, float]  # the least and the most that the paths not kept can earn by impulses

    def gaps(self, x: float, level: float, time: float) -> F64:
        """For each layer, how far x lies above the total of a path that stays at the level; 0 if only by rounding."""
        return gaps(x, self.sums, level, time)


def gaps(x: float, sums: F64, level: float, time: float) -> F64:
    """x - sums - level * time. The product is taken exactly, since the difference is often far smaller."""
    product = level * time
    gap = ((x - product) - sums) - float(Fraction(level) * Fraction(time) - Fraction(product))
    return np.where(np.abs(gap) <= SAME * np.maximum(np.abs(sums), max(abs(x), abs(product))), 0.0, gap)


def sums_of(units: Units, firings: int, most: float) -> I64 | None:
    """The sums of up to so many impulses, in units and in rising order, or None if there are more than `most`."""
    steps = np.unique(units.multiples[units.multiples != 0])
    if firings * int(np.abs(steps).max(initial=0)) > _LARGEST_SUM:
        return None
    if len(steps) <= 1:
        return (
            None if len(steps) and firings >= most else np.unique(np.append(0, np.outer(np.arange(firings + 1), steps)))
        )
    found, newest = {0}, {0}
    for _ in range(firings):
        newest = {total + step for step in steps.tolist() for total in newest} - found
        found |= newest
        if len(found) > most:
            return None
    return np.array(sorted(found))


def layered(chain: RewardChain, units: Units, sums: I64) -> Layers:
    """The pairs of a state and one of the `sums` that can be reached. Layers follow each other outwards from 0."""
    order = np.argsort(np.abs(sums), kind="stable")
    first = np.argsort(order) * chain.size  # the first state of each layer
    last = len(sums) * chain.size
    after = sums[:, None] + units.multiples
    lands = np.minimum(np.searchsorted(sums, after), len(sums) - 1)
    is_kept = sums[lands] == after
    source, target = first[:, None] + chain.source, np.where(is_kept, first[lands] + chain.target, last)
    rates = RateMatrix.from_arcs(last + 1, source.ravel(), target.ravel(), np.tile(chain.rate, len(sums)))
    reached = structure.reachable(rates.pattern, np.arange(last + 1) == 0, np.ones(last + 1, bool))
    pairs = np.flatnonzero(reached[:-1])
    rates = rates.submatrix(np.append(pairs, last))[0]
    initial, vanishing = np.eye(1, rates.size).ravel(), chain.vanishing[pairs % chain.size]
    if vanishing.any():
        rates, initial, _, _ = censor(rates, np.append(vanishing, False))
        pairs = pairs[~vanishing]
    lost = after[~is_kept & reached[source]] * units.unit
    least = float(lost.min(initial=math.inf)) if units.multiples.min(initial=0) >= 0 else -math.inf
    most = float(lost.max(initial=-math.inf)) if units.multiples.max(initial=0) <= 0 else math.inf
    used, layer = np.unique(order[pairs // chain.size], return_inverse=True)
    state = pairs % chain.size
    return Layers(
        rates, initial, state, chain.reward[state], layer, sums[used].astype(float) * units.unit, (least, most)
    )


def greatest_total(chain: RewardChain, multiples: I64, unit: float, earned: F64) -> float:
    """The least upper bound of a total, if a stay for the whole time in each state gives what is `earned`.

    Any path can be passed in as short a time as one likes. So the best takes the longest way in impulses to some
    state, stays there, and takes the longest way on. Longest ways are found as by Bellman and Ford.
    """
    component = structure.classes(chain.rates().pattern).of_state
    repeated = multiples[component[chain.source] == component[chain.target]]
    if repeated.max(initial=0) > 0 and repeated.min() >= 0:
        return math.inf
    if not multiples.any():
        return float(earned[~chain.vanishing].max())

    def longest(best: F64, tail: I64, head: I64) -> F64:
        for _ in range(chain.size + 1):
            longer = best.copy()
            np.maximum.at(longer, head, best[tail] + multiples)
            if np.array_equal(longer, best):
                return best
            best = longer
        return np.full(chain.size, math.inf)

    before = longest(np.where(np.arange(chain.size) == 0, 0.0, -math.inf), chain.source, chain.target)
    onwards = longest(np.where(chain.vanishing, -math.inf, 0.0), chain.target, chain.source)
    return float(((before + onwards) * unit + earned)[~chain.vanishing].max())
