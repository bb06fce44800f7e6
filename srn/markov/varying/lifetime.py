"""The time until a varying chain first comes to some states."""

from __future__ import annotations

import math

from srn.markov.distributions.discrete import square_root
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.rates import Mask
from srn.markov.varying.chain import Reward
from srn.markov.varying.measures import METHOD, Found, Lingers, Measures, Watch

# These are empirical.
_FOR_MOMENTS = 100  # they are found this much more accurately than the deviation, as they partly cancel
_UNKNOWN = Number(0.5, 0.5, METHOD)


class Lifetime(Law):
    """`elapsed` is the shape that is the time itself. A law that `is_searched` may leave a chance open."""

    def __init__(self, measures: Measures, stops: Mask, elapsed: int, is_searched: bool) -> None:
        self._measures, self._stops, self._elapsed, self._is_searched = measures, stops, elapsed, is_searched
        self._watch = Watch(stops)

    def mean(self, accuracy: Accuracy) -> Found:
        """The integral of the chance to have lasted."""
        if self._measures.may_never_stop(self._watch):
            return Found(math.inf)
        return self._measures.total(Reward.of(~self._stops), math.inf, accuracy, self._watch)

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        if x < 0 or (x == 0 and above == inclusive) or (x == math.inf and above != inclusive):
            return Number(float(above != (x == math.inf)))
        if x < math.inf:
            counted = ~self._stops if above else self._stops
            return self._measures.mean(Reward.of(counted), x, accuracy, self._watch).number
        try:
            if self._is_searched and not self._measures.may_never_stop(self._watch):
                return _UNKNOWN  # which spares the way to the very end
            return self._measures.ever(self._watch, accuracy, never=above).number
        except Lingers:
            if self._is_searched:
                return _UNKNOWN
            raise

    def deviation(self, accuracy: Accuracy) -> Number:
        """The mean of the square is the integral of twice the time, times the chance to have lasted."""
        accuracy = Accuracy(accuracy.relative / _FOR_MOMENTS)
        mean = self.mean(accuracy)
        if mean.value in (0, math.inf):
            return mean.number
        half = self._measures.total(Reward.of(~self._stops, self._elapsed), math.inf, accuracy, self._watch, growth=1)
        error = 2 * half.error + (2 * mean.value + mean.error) * mean.error
        return square_root(Number(2 * half.value - mean.value**2, error, METHOD))

    def typical(self) -> float:
        return 1.0
