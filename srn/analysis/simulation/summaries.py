"""What is kept of the draws of a random quantity. It takes little memory, however many draws there are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.analysis.simulation.estimators import Statistic
from srn.analysis.simulation.tallies import SAME
from srn.runtime.native.kernel import F64, I64

_MOST_CELLS = 1 << 15  # in a group. It is empirical, and reached only while the quantile cannot be located.


class Window(NamedTuple):
    """The values among which a quantile is sought. Of a draw beyond them, only the side is kept."""

    low: float = -math.inf
    high: float = math.inf


class Cells(NamedTuple):
    """Draws that are known to lie from `low` to `high`, with their total weight. Most cells hold a single value."""

    low: F64
    high: F64
    weight: F64

    @classmethod
    def of(cls, low: F64, high: F64, weight: F64, window: Window) -> Cells:
        below, above = high < window.low, low > window.high
        kept = ~(below | above)
        cells = cls(
            np.append(low[kept], [-math.inf, window.high]),
            np.append(high[kept], [window.low, math.inf]),
            np.append(weight[kept], [weight[below].sum(), weight[above].sum()]),
        )
        return cells.gathered()

    def gathered(self) -> Cells:
        """In rising order, with equal cells joined, and neighbours too if there are too many."""
        order = np.lexsort((self.high, self.low))
        order = order[self.weight[order] > 0]
        if not len(order):
            return _NO_CELLS
        low, high, weight = (field[order] for field in self)
        starts = np.flatnonzero(np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1])))
        starts = starts[:: math.ceil(len(starts) / _MOST_CELLS)]
        return Cells(low[starts], np.maximum.reduceat(high, starts), np.add.reduceat(weight, starts))


_NO_CELLS = Cells(*np.zeros((3, 0)))


class Side(NamedTuple):
    """Some of the draws. A stretch is a path, or a long part of one: its draws may be alike, and others' are not."""

    weight: float = 0.0
    stretches: int = 0

    def merged(self, other: Side) -> Side:
        return Side(self.weight + other.weight, self.stretches + other.stretches)


class Summary(NamedTuple):
    """Of the draws in one group."""

    draws: int = 0
    whole: Side = Side()
    inside: Side = Side()  # the bounds of a chance
    outside: Side = Side()
    mean: float = 0.0
    squares: float = 0.0  # the weighted sum of the squared distances from the mean
    least: float = math.inf
    most: float = -math.inf
    first_cut: float = math.inf  # the least value of a path that was cut short
    cells: Cells = _NO_CELLS
    refusal: str = ""  # words for a firing through which no token could be followed

    def merged(self, other: Summary) -> Summary:
        """The summary of both. The squares are joined as by Chan, Golub and LeVeque (1979), so nothing cancels."""
        whole, gap = self.whole.merged(other.whole), other.mean - self.mean
        share = other.whole.weight / whole.weight if whole.weight else 0.0
        return Summary(
            draws=self.draws + other.draws,
            whole=whole,
            inside=self.inside.merged(other.inside),
            outside=self.outside.merged(other.outside),
            mean=self.mean + share * gap,
            squares=self.squares + other.squares + self.whole.weight * share * gap * gap,
            least=min(self.least, other.least),
            most=max(self.most, other.most),
            first_cut=min(self.first_cut, other.first_cut),
            cells=Cells(*map(np.append, self.cells, other.cells)).gathered() if len(other.cells.low) else self.cells,
            refusal=self.refusal or other.refusal,
        )


def summarize(
    statistic: Statistic, window: Window, values: F64, weights: F64, is_cut: NDArray[np.bool_], paths: I64
) -> Summary:
    """As much of some draws as the statistic needs. `paths` holds the replication of each, in rising order."""

    def side(chosen: NDArray[np.bool_] | slice) -> Side:
        own = paths[chosen]
        return Side(float(weights[chosen].sum()), int(np.count_nonzero(own[1:] != own[:-1])) + min(1, len(own)))

    summary = Summary(len(values), side(slice(None)), least=float(values.min()), most=float(values.max()))
    if statistic.function == "prob":
        inside = _is_beyond(values, *statistic.low) & _is_beyond(-values, -statistic.high[0], statistic.high[1])
        return summary._replace(inside=side(inside), outside=side(~inside))
    if statistic.function == "quantile":
        cells = Cells.of(values, np.where(is_cut, math.inf, values), weights, window)
        return summary._replace(cells=cells, first_cut=float(values[is_cut].min(initial=math.inf)))
    mean = float((weights * values).sum()) / summary.whole.weight
    return summary._replace(mean=mean, squares=float((weights * (values - mean) ** 2).sum()))


def _is_beyond(values: F64, bound: float, inclusive: bool) -> NDArray[np.bool_]:
    """Which values lie above the bound. One that differs from it only by the rounding along a path is equal to it."""
    rounding = SAME * abs(bound) if math.isfinite(bound) else 0.0
    return values >= bound - rounding if inclusive else values > bound + rounding
