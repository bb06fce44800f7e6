"""What the replications say of one estimator: its estimate, and how uncertain that is.

Replications are dealt into `GROUPS` groups, whose means are independent and nearly normal, and so give a Student
interval. That fails for an event that few replications saw, so the exact binomial interval (Clopper and Pearson, 1934)
then widens the error. A `tally` here is the column of one estimator, and `replications` counts those in each group.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from srn.analysis.simulation.tallies import SAME, Tally
from srn.runtime.native.kernel import F64

# Both are empirical. More groups allow more workers and a slightly smaller quantile, and make each mean less normal.
GROUPS = 32
FEW = 100  # replications that differ from the rest; with fewer, the means of the groups are too skewed to trust

# Student's interval is for a fixed number of normal means. A run stops when its interval is narrow, which favours a
# variance that came out low, and the means are somewhat skewed. So the quantile allows only this share of the misses
# that the confidence does, and leaves the rest to those two. It is empirical: see benchmarks/simulation.py.
SHARE_OF_MISSES = 0.65
_SHORT_STAYS = 2  # times the allowed misses; empirical. A miss needs stays that were both too few and too short.


class Sample(NamedTuple):
    """An estimate. Its error is Student's quantile times the norm of `deviations`, plus `margin`."""

    value: float
    deviations: F64  # of the groups, scaled so that their norm is the standard error
    margin: float  # the error beyond what they show
    differing: int | None = None  # how many replications differ from all the rest, if few do
    warning: str = ""  # why the estimate may be biased
    runs_stay_apart: bool = False  # whether long runs kept to different parts of the net

    def error(self, quantile: float) -> float:
        return quantile * norm(self.deviations) + self.margin

    def standard_error(self, confidence: float) -> float:
        """The error in the scale of one standard deviation, margin and all."""
        return self.error(student(confidence)) / student(confidence)


def student(confidence: float) -> float:
    """The quantile for the intervals that are reported."""
    return plain_student(1 - SHARE_OF_MISSES * (1 - confidence))


def plain_student(confidence: float) -> float:
    """The quantile of Student's distribution for a two-sided interval from the means of the groups."""
    return float(special.stdtrit(GROUPS - 1, 0.5 + 0.5 * confidence))


def deviations(means: F64) -> F64:
    """How far each group, along the first axis, lies from the mean of all. Their norm is its standard error."""
    scaled: F64 = (means - means.mean(axis=0)) / math.sqrt(GROUPS * (GROUPS - 1))
    return scaled


def norm(values: F64) -> float:
    return math.hypot(*values.tolist())  # the squares of tiny probabilities would underflow


def constant(value: float, margin: float = 0.0) -> Sample:
    """A sample that does not vary between the groups."""
    return Sample(value, np.zeros(GROUPS), margin)


def unknown() -> Sample:
    """A sample that says nothing."""
    return constant(0.0, math.inf)


def differing(tally: Tally, replications: int) -> int | None:
    """The number of replications that are not at the commoner extreme, or None unless they are few."""
    trials = GROUPS * replications
    others = trials - tally.at_commoner_extreme()
    return others if others < min(FEW, trials / 2) else None


def binomial_excess(seen: int, trials: int, confidence: float) -> float:
    """How far the probability of an event may lie above the share of trials that saw it, by Clopper and Pearson.

    If none saw it there is no lower end to allow for, so the bound is one-sided.
    """
    level = 0.5 + 0.5 * confidence if seen else confidence
    return float(special.betaincinv(seen + 1, trials - seen, level)) - seen / trials


def widened(sample: Sample, few: int, error: float, confidence: float) -> Sample:
    """The sample of an event that `few` replications saw, with a margin that brings its error to `error` at least."""
    margin = max(sample.margin, error - student(confidence) * norm(sample.deviations))
    return sample._replace(margin=margin, differing=few)


def _over_longest(seen: int, confidence: float) -> float:
    """How many times the longest of so many exponential stays their mean may be, and at least 1."""
    chance = min(_SHORT_STAYS * (1 - confidence), 0.5)  # that all are so short
    return max(1.0, -1 / math.log1p(-(chance ** (1 / seen))))


def of_mean(tally: Tally, replications: int, confidence: float, scale: float, of_stays: bool = False) -> Sample:
    """The mean of the replications.

    If few differ from the rest, those not yet seen are taken to differ by the range of the values. If none does, they
    are taken to differ by the value itself. `scale` stands in for either where it is larger. If the values
    are made `of_stays`, whose lengths are random, the few that were seen may all have been short.
    """
    means = tally.total / replications
    value = float(means.mean())
    if math.isnan(value):
        return unknown()
    if math.isinf(value):  # one path that earns for ever makes the mean infinite
        return constant(value)
    sample = Sample(value, deviations(means), SAME * abs(value))
    few = differing(tally, replications)
    if few is None:
        return sample
    spread = float(tally.most.max() - tally.least.min()) if few else abs(value)
    if of_stays and few:
        spread *= _over_longest(few, confidence)
    error = max(scale, spread) * binomial_excess(few, GROUPS * replications, confidence)
    return widened(sample, few, error, confidence)


def of_ratio(tally: Tally, replications: int, confidence: float) -> Sample:
    """The ratio of the totals to their companions, for weighted paths.

    The deviations are those of numerator - ratio × denominator, as in the regenerative method (Crane and Iglehart,
    1975). A path that carries much of the weight hints at others not yet seen, so its share counts towards the error.
    """
    denominator = float(tally.companion.mean())
    if not (tally.total.any() and 0 < denominator < math.inf):
        return unknown()._replace(differing=0)
    value = float(tally.total.mean()) / denominator
    heaviest = float(tally.most.max()) / (GROUPS * denominator)
    sample = Sample(value, deviations((tally.total - value * tally.companion) / denominator), heaviest + SAME * value)
    few = differing(tally, replications)
    if few is None:
        return sample
    trials = GROUPS * replications
    return widened(sample, few, heaviest * trials * binomial_excess(few, trials, confidence), confidence)


def reciprocal(sample: Sample, confidence: float) -> Sample:
    """The sample of 1/x, for a sample of x that is not negative.

    1/(x - e) - 1/x is exactly (e + e²/(x - e))/x². The deviations take the first term, and the margin the second.
    """
    value, error = sample.value, sample.error(student(confidence))
    if error >= value:
        return sample._replace(value=1 / value if value else 0.0, margin=math.inf)
    curvature = error * error / (value - error)
    margin = (sample.margin + curvature) / value / value
    return Sample(1 / value, -sample.deviations / value / value, margin, sample.differing)
