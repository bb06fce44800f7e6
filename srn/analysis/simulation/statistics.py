"""Estimates of a chance, a quantile and a deviation, from the summaries of the groups.

The draws of whole paths are independent. Those within a long run are not, and then only the groups are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import special

from srn.analysis.simulation import samples
from srn.analysis.simulation.samples import FEW, GROUPS, SHARE_OF_MISSES, Sample, binomial_excess, widened
from srn.analysis.simulation.summaries import Side, Summary, Window
from srn.analysis.simulation.tallies import SAME
from srn.runtime.native.kernel import F64

# These are empirical.
_WINDOW_MISSES = 1e-7  # the chance that a window lacks the quantile, which would cost time and leave the interval right
_ENOUGH_GROUPS = 28  # that have drawn on each side of a quantile, before their spread says how sure it is
_MORE_SKEWED = 3.0  # than the groups show: those that lack the long tail of the squares look less skewed too
_DIGITS = 12  # of an atom, which leaves out the rounding along paths


def _total(sides: Sequence[Side]) -> Side:
    return reduce(Side.merged, sides)


def ratio(numerators: F64, denominators: F64) -> Sample:
    """The ratio of two sums over the groups, with the deviations of numerator - ratio × denominator."""
    value = float(numerators.sum() / denominators.sum())
    return Sample(value, samples.deviations((numerators - value * denominators) / denominators.mean()), 0.0)


def weights(groups: Sequence[Summary]) -> F64:
    return np.array([group.whole.weight for group in groups])


def of_chance(groups: Sequence[Summary], confidence: float) -> Sample:
    """The share of the draws within the bounds, widened by the binomial bound if few stretches saw one of the sides.

    Stretches not yet seen are taken to hold as much of that side as those seen. If none saw it, they hold only that.
    """
    sample = ratio(np.array([group.inside.weight for group in groups]), weights(groups))
    whole = _total([group.whole for group in groups])
    rare = min(_total([group.inside for group in groups]), _total([group.outside for group in groups]))
    if rare.stretches >= min(FEW, whole.stretches * _ENOUGH_GROUPS / GROUPS):
        return sample
    each = rare.weight / whole.weight * whole.stretches / rare.stretches if rare.stretches else 1.0
    error = each * binomial_excess(rare.stretches, whole.stretches, confidence)
    return widened(sample, rare.stretches, error, confidence)


def of_deviation(groups: Sequence[Summary], few: int | None, trials: int, confidence: float) -> Sample:
    """The root of the variance, whose interval comes from the groups. Only `few` of the `trials` may have differed.

    If none did, one that does is taken to differ by the value itself, or by 1 if that is more.
    """
    least, most = min(group.least for group in groups), max(group.most for group in groups)
    if math.isinf(least) or math.isinf(most):
        return samples.constant(math.inf)
    if few == 0:
        error = max(1.0, abs(most)) * math.sqrt(binomial_excess(0, trials, confidence))
        return samples.constant(0.0, error)._replace(differing=0)
    weight, means = weights(groups), np.array([group.mean for group in groups])
    mean = (weight * means).sum() / weight.sum()
    variance = ratio(np.array([group.squares for group in groups]) + weight * (means - mean) ** 2, weight)
    if not 0 < variance.value < math.inf:
        return samples.unknown()
    variance = variance._replace(margin=_for_skewness(variance.deviations, samples.student(confidence)))
    if few:
        error = variance.value * trials / few * binomial_excess(few, trials, confidence)
        variance = widened(variance, few, error, confidence)
    value, error = math.sqrt(variance.value), variance.error(samples.student(confidence))
    reach = max(value - math.sqrt(max(0.0, variance.value - error)), math.sqrt(variance.value + error) - value)
    deviations = variance.deviations / (2 * value)
    margin = max(0.0, reach - samples.student(confidence) * samples.norm(deviations))
    return Sample(value, deviations, margin, variance.differing)


def _for_skewness(deviations: F64, quantile: float) -> float:
    """How much further a Student interval must reach on the long side, by the Edgeworth expansion (Hall, 1992)."""
    if not (standard_error := samples.norm(deviations)):
        return 0.0
    skewness = abs(float(((deviations / standard_error) ** 3).sum()))  # of the mean of the groups
    return _MORE_SKEWED * skewness * (2 * quantile * quantile + 1) / 6 * standard_error


def differing_groups(groups: Sequence[Summary]) -> int | None:
    """How many groups drew anything but the commoner extreme, or None unless they are few."""
    ranges = np.array([(group.least, group.most) for group in groups if group.draws])
    alike = (np.isclose(ranges, end, rtol=SAME, atol=0.0).all(axis=1).sum() for end in (ranges.min(), ranges.max()))
    others = len(ranges) - int(max(alike))
    return others if others < GROUPS / 2 else None


class Ranks:
    """The draws in rising order, from which a quantile and its interval are read.

    For independent draws the ends are order statistics, whose ranks come from the binomial distribution. That holds for
    any law, atoms included. For correlated draws the ranks are also moved by the Student interval of the share of draws
    up to the estimate (Woodruff, 1952). Each cell counts with whichever of its ends makes the interval wider.
    """

    def __init__(self, groups: Sequence[Summary], share: float, are_independent: bool) -> None:
        self._share, self._count = share, sum(group.draws for group in groups)
        low, high, weight = map(np.concatenate, zip(*(group.cells for group in groups), strict=True))
        self._ends = []
        for values in (low, high):
            order = np.argsort(values, kind="stable")
            sums = np.cumsum(weight[order])
            self._ends.append((values[order], sums / sums[-1]))
        below, above = self._at(0, share), self._at(1, share)
        self._value = below if math.isfinite(below) else above
        self._standard_error, self.is_supported = 0.0, True
        if not are_independent:
            up_to = np.array([group.cells.weight[group.cells.low <= above].sum() for group in groups])
            onwards = np.array([group.cells.weight[group.cells.high >= below].sum() for group in groups])
            self._standard_error = max(
                samples.norm(ratio(each, weights(groups)).deviations) for each in (up_to, onwards)
            )
            self.is_supported = all(np.count_nonzero(each) >= _ENOUGH_GROUPS for each in (up_to, onwards))

    def _at(self, end: int, share: float) -> float:
        """The least value up to which the draws have this share, by the low ends of the cells (0) or the high (1)."""
        if not 0 < share <= 1:
            return math.inf if share > 1 else -math.inf
        values, shares = self._ends[end]
        return float(values[np.searchsorted(shares, share)])

    def _interval(self, misses: float) -> Window:
        if not self.is_supported:
            return Window()
        count, share = self._count, self._share
        lowest = _rank(count, share, misses / 2)
        highest = count + 1 - _rank(count, 1 - share, misses / 2)
        reach = samples.plain_student(1 - misses) * self._standard_error
        low, high = min((lowest - 0.5) / count, share - reach), max((highest - 0.5) / count, share + reach)
        return Window(self._at(0, low), self._at(1, high))

    def window(self) -> Window:
        """Where the quantile all but surely lies, with room for the rounding of an atom."""
        low, high = self._interval(_WINDOW_MISSES)
        return Window(
            low - SAME * abs(low) if low < math.inf else low, high + SAME * abs(high) if high > -math.inf else high
        )

    def sample(self, confidence: float) -> Sample:
        value, (low, high) = self._value, self._interval(SHARE_OF_MISSES * (1 - confidence))
        if low == high and math.isinf(low):
            return samples.constant(low)
        if math.isinf(value):
            return samples.unknown()
        if high - low <= SAME * abs(value):
            value = float(f"{value:.{_DIGITS}g}")
            return samples.constant(value, SAME * abs(value) if value % 1 else 0.0)
        return samples.constant(value, max(value - low, high - value))


def _rank(count: int, share: float, misses: float) -> int:
    """The greatest k such that fewer than k of the draws fall within this share with a chance of `misses` at most."""
    low, high = 0, count + 1
    while high - low > 1:
        middle = (low + high) // 2
        if special.betainc(count - middle + 1, middle, 1 - share) <= misses:
            low = middle
        else:
            high = middle
    return low
