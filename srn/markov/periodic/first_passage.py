"""The law of the time until a chain with periods stops. A change can stop it, so each change may be an atom."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.periodic.chain import StoppedChain
from srn.markov.periodic.walk import Walker, to_accuracy
from srn.runtime.native.kernel import F64

_MOST_ATOMS = 64  # that are listed at once; empirical
_ROUGHLY = Accuracy(0.1)


class FirstPassage(Law):
    """`exact` gives the fraction that a time stands for. `rounding` is the relative error of the chain's rates."""

    def __init__(self, chain: StoppedChain, walker: Walker, exact: Callable[[float], Fraction], rounding: float):
        self._chain, self._walker, self._exact, self._rounding = chain, walker, exact, rounding

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        counts_x_below = above != inclusive
        if x < 0 or (x == 0 and not counts_x_below):
            return Number(1.0 * above)
        if x == math.inf and counts_x_below:
            return Number(1.0 - above)
        time, indicator = None if x == math.inf else self._exact(x), self._chain.indicator(has_stopped=not above)
        found = to_accuracy(partial(self._walker.at, time, indicator, before_change=not counts_x_below), accuracy)
        return found._replace(error=found.error + self._rounding * found.value) if found.error else found

    def deviation(self, accuracy: Accuracy) -> Number:
        raise no_method(
            LimitError, "under a `schedule`, the `deviation` of a time cannot be solved.", "Use `srn simulate`."
        )

    def typical(self) -> float:
        mean = to_accuracy(partial(self._walker.total, Fraction(0), None, self._chain.indicator(False)), _ROUGHLY).value
        return mean if 0 < mean < math.inf else min(self._chain.runs[0].periods[0].length, 1e300)

    def atoms(self, low: float, high: float) -> F64:
        chain = self._chain
        found: list[float] = []
        moment = chain.locate(self._exact(max(low, 0.0)))._replace(offset=Fraction(0))
        while (time := float(chain.time_of(moment))) <= high and len(found) < _MOST_ATOMS:
            found.append(time)
            if chain.period(moment).duration is None:
                break
            moment = chain.after(moment)
        return np.array([time for time in found if time >= low])
