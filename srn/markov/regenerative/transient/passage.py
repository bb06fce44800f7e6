"""The law of the time until a regenerative process first meets a condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.regenerative.transient.convolution import SAME_TIME
from srn.markov.regenerative.transient.solver import Curve
from srn.runtime.native.kernel import F64

_ROUGH = Accuracy(1e-3)  # enough for the start of a search


class FirstPassage(Law):
    """`met` and `waiting` are the chances of either side at each time, in the process that stops at the condition.

    `at_once` holds both at time 0. `ever` gives the chance that the condition is met at all, and `mean` the mean time.
    """

    def __init__(
        self,
        met: Curve,
        waiting: Curve,
        at_once: tuple[float, float],
        ever: Callable[[Accuracy], Number],
        mean: Callable[[Accuracy], Number],
        usual: float,
        most: float,
    ) -> None:
        self._curves, self._at_once, self._ever, self._usual = (met, waiting), at_once, ever, usual
        self._mean = mean(_ROUGH).value
        self.most = most

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        """T ≤ x if the process has stopped just after x, and T < x if it has just before."""
        just_before = above == inclusive
        if x < 0 or (x == 0 and just_before):
            return Number(float(above))
        if x == 0 or not self._at_once[1]:
            return Number(self._at_once[above], math.ulp(self._at_once[above]) * 64 * all(self._at_once))
        if x > self.most * (1 + SAME_TIME) or (x == self.most < math.inf and not just_before):
            return Number(float(not above))
        if x == math.inf:
            if not just_before or self._mean < math.inf:
                return Number(float(not above))
            ever = self._ever(accuracy)
            return ever._replace(value=1 - ever.value, error=ever.error + math.ulp(1.0)) if above else ever
        found = self._curves[above].at(x, accuracy, just_before)
        return Number(min(found.value, 1.0), min(found.error, 1.0), found.method)

    def deviation(self, accuracy: Accuracy) -> Number:
        if self._mean in (0, math.inf):
            return Number(self._mean)
        raise no_method(
            LimitError,
            "with a `delay` other than `erlang`, the deviation of a time cannot be solved.",
            "Ask for a `quantile`, or estimate it with `srn simulate`.",
        )

    def expect(self, bounds: Iterable[float]) -> None:
        for curve in self._curves:
            curve.expect(max((x for x in bounds if x < math.inf), default=0.0))

    def typical(self) -> float:
        return self._mean if 0 < self._mean < math.inf else self._usual

    def atoms(self, low: float, high: float) -> F64:
        return np.array(
            sorted({x for curve in self._curves for x in (0.0, *curve.jumps()) if low <= x <= high * (1 + SAME_TIME)})
        )
