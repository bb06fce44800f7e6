"""The tally, in which the kernels sum up the values of their replications."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, helper, record

SAME = 1e-11  # values that differ by less, relatively, are taken to differ by rounding along their paths; empirical


@record
class Tally(NamedTuple):
    """Each field has a row for each group and a column for each estimator.

    The extremes, and how many replications lie at each, show when nearly all of them gave the same value.
    """

    total: F64
    companion: F64  # the total of a second value: a long run's mean over its early part, or the denominator of a ratio
    least: F64
    most: F64
    at_least: F64
    at_most: F64
    cut: F64  # how many replications were cut short

    @classmethod
    def empty(cls, groups: int, estimators: int) -> Tally:
        tally = cls(*np.zeros((len(cls._fields), groups, estimators)))
        tally.least[:] = math.inf
        tally.most[:] = -math.inf
        return tally

    def column(self, estimator: int) -> Tally:
        """The tally of one estimator, whose fields are vectors."""
        return Tally(*(field[:, estimator] for field in self))

    def merged(self, other: Tally) -> Tally:
        """The tally of the replications of both."""
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return Tally(
            total=self.total + other.total,
            companion=self.companion + other.companion,
            least=least,
            most=most,
            at_least=self._count_at_least(least) + other._count_at_least(least),
            at_most=self._count_at_most(most) + other._count_at_most(most),
            cut=self.cut + other.cut,
        )

    def at_commoner_extreme(self) -> int:
        """For one estimator, how many replications gave its least value or its greatest, whichever are more."""
        return int(max(self._count_at_least(self.least.min()).sum(), self._count_at_most(self.most.max()).sum()))

    def _count_at_least(self, least: F64 | float) -> F64:
        return np.where(np.isclose(self.least, least, rtol=SAME, atol=0.0), self.at_least, 0.0)

    def _count_at_most(self, most: F64 | float) -> F64:
        return np.where(np.isclose(self.most, most, rtol=SAME, atol=0.0), self.at_most, 0.0)


@helper
def add_replication(tally: Tally, at: int, value: float, companion: float, is_cut: bool) -> None:
    """Count a replication at the flat position `at` of each field."""
    tally.total[at] += value
    tally.companion[at] += companion
    if is_cut:
        tally.cut[at] += 1.0
    rounding = SAME * abs(value) if abs(value) < math.inf else 0.0
    if value < tally.least[at] - rounding:
        tally.least[at] = value
        tally.at_least[at] = 0.0
    if value > tally.most[at] + rounding:
        tally.most[at] = value
        tally.at_most[at] = 0.0
    if value <= tally.least[at] + rounding:
        tally.at_least[at] += 1.0
    if value >= tally.most[at] - rounding:
        tally.at_most[at] += 1.0
