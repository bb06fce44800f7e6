"""The distribution of a value that each state of a chain has, from the probabilities of the states."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.markov.distributions.law import SAME, Accuracy, Law, Number
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

Expectation = Callable[[F64, Accuracy], Number]  # the mean of a value for each state

_ROUNDINGS = 4  # of a squared distance from the mean, and of the root
_FOR_THE_MEAN = 16  # it is found this much more accurately than the deviation; empirical


class Discrete(Law):
    """`values` holds the value of each state, and `expectation` weighs such a vector by the probabilities."""

    def __init__(self, values: F64, expectation: Expectation) -> None:
        self._values, self._expectation = values, expectation
        self._distinct = np.unique(values)
        self.least, self.most = float(self._distinct[0]), float(self._distinct[-1])

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        equal = np.abs(self._values - x) <= (SAME * abs(x) if math.isfinite(x) else 0.0)
        beyond = self._values > x if above else self._values < x
        return self._expectation(np.where(equal, float(inclusive), beyond), accuracy)

    def deviation(self, accuracy: Accuracy) -> Number:
        """In two passes, so that nothing cancels: the mean, and then the mean squared distance from it.

        The values are measured from the one nearest to the mean. If nearly all the probability lies there, the small
        distance of the mean from it then keeps its digits. A mean that is off by e adds e² to the variance.
        """
        rough = self._expectation(self._values, accuracy)
        shifted = self._values - self._distinct[np.abs(self._distinct - rough.value).argmin()]
        if not (scale := float(np.abs(shifted).max())):
            return Number(0.0)
        mean = self._expectation(shifted / scale, Accuracy(accuracy.relative / _FOR_THE_MEAN))
        variance = self._expectation((shifted / scale - mean.value) ** 2, Accuracy(accuracy.relative))
        error = variance.error + mean.error**2 + _ROUNDINGS * ROUNDOFF * variance.value
        root = square_root(Number(variance.value, error, join_methods(mean.method, variance.method)))
        return Number(scale * root.value, scale * root.error, root.method)

    def typical(self) -> float:
        return float(self._distinct[len(self._distinct) // 2])

    def atoms(self, low: float, high: float) -> F64:
        return self._distinct[(low <= self._distinct) & (self._distinct <= high)]


def square_root(variance: Number) -> Number:
    """The deviation for a variance, with an error that covers the roots of both its ends."""
    value = math.sqrt(max(variance.value, 0.0))
    if variance.error >= variance.value:
        return Number(value, math.sqrt(2 * variance.error), variance.method)
    error = variance.error / (value + math.sqrt(variance.value - variance.error))
    return Number(value, error + ROUNDOFF * value, variance.method)
