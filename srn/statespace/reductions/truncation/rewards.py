"""Bounds what a reward can be where a net goes once it has left the kept markings."""

from __future__ import annotations

import math
from collections.abc import Mapping

from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.ranges import ANY_COUNT, Box, Range, applied
from srn.statespace.unfold.terms import Term
from srn.statespace.unfold.unfolded_net import Transition

# A reward without a bound is judged on boxes of doubling size. It may grow as this power of their size, since the
# chance of going so far falls faster than any power. Whatever it grows beyond that counts in full.
_DEGREE = 4
_DOUBLINGS = 50


class RewardBound:
    """`speeds` gives the rate of each `delay`, by the name of its transition."""

    def __init__(self, terms: BoundTerms, earnings: Earnings, speeds: Mapping[str, float]) -> None:
        self._earnings, self._speeds = earnings, speeds
        self._earners = [each for each in terms.net.transitions if each.member.label in earnings.impulses]
        self._timed = [each for each in terms.net.transitions if each.timing and not each.timing.immediate]
        self.everywhere = self._range(Box({}))

    def within(self, highest: Mapping[str, float]) -> float:
        """The width of its range with 0 in it, for a net that seldom goes beyond these counts, or else infinity."""
        widths = [self._width(highest, 2.0**k) / 2.0 ** (k * _DEGREE) for k in range(0, _DOUBLINGS, 2)]
        return min(max(widths), _width(self.everywhere))

    def _width(self, highest: Mapping[str, float], factor: float) -> float:
        return _width(self._range(Box({place: Range(0.0, factor * most) for place, most in highest.items()})))

    def _range(self, box: Box) -> Range:
        """An immediate transition is taken to fire about once for each timed firing."""
        parts = [box.range_of(self._earnings.rate)]
        for each in self._earners:
            causes = self._timed if each.timing and each.timing.immediate else [each]
            rate = Range(0.0, sum(top_rate(cause, box, self._speeds) for cause in causes))
            parts.append(applied("mul", [rate, box.range_of(self._earnings.impulses[each.member.label])]))
        return applied("add", parts)


def _width(numbers: Range) -> float:
    return max(numbers.high, 0.0) - min(numbers.low, 0.0)


def top_rate(transition: Transition, box: Box, speeds: Mapping[str, float]) -> float:
    """The highest rate of a timed transition in the box."""
    timing = transition.timing
    assert timing is not None
    factors = [box.range_of(timing.rate), Range(0.0, speeds.get(transition.member.origin.name, 1.0))]
    if timing.servers is not None:
        counted = [box.range_of(arc.place) for arc in timing.counted if arc.place and arc.multiplicity != 0]
        factors.append(applied("min", [box.range_of(timing.servers), *counted]))
    return max(0.0, applied("mul", factors).high)


def most_tokens(terms: BoundTerms, speeds: Mapping[str, float], tokens: float, time: float) -> float:
    """A bound on the mean number of tokens in the net, at a time after it has held this many. It may be infinite.

    If firings add tokens at a rate of at most a + b n while there are n, Grönwall's inequality bounds that mean.
    """
    timed = [each for each in terms.net.transitions if each.timing and not each.timing.immediate]
    immediate = [each for each in terms.net.transitions if each.timing and each.timing.immediate]

    def growth(most: float) -> float:
        box = Box({}, Range(0.0, most) if most < math.inf else ANY_COUNT, Range(0.0, time))
        following = math.fsum(_gain(each, box) for each in immediate)
        gains = ((each, _gain(each, box) + following) for each in timed)
        return sum(gain * top_rate(each, box, speeds) for each, gain in gains if gain)

    if (steady := growth(math.inf)) < math.inf:
        return tokens + steady * time
    slopes = [growth(tokens * 2.0**k) / (tokens * 2.0**k) for k in range(0, _DOUBLINGS, 2)]
    return tokens * math.exp(min(max(slopes) * time, 700.0)) if slopes[-1] <= 2 * slopes[-2] else math.inf


def _gain(transition: Transition, box: Box) -> float:
    """The most that a firing adds to the number of tokens. What it takes and gives back alike does not count."""
    given = [arc.multiplicity for arc in transition.outputs]
    taken: list[Term] = []
    for arc in transition.inputs:
        (given.remove if arc.multiplicity in given else taken.append)(arc.multiplicity)
    return max(0.0, sum(box.range_of(each).high for each in given) - sum(box.range_of(each).low for each in taken))
