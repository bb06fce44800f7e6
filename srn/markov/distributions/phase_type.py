"""The time until a chain is absorbed, which has a phase-type distribution (Neuts, 1981)."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from srn.markov.ctmc import AbsorbingChain, Ctmc
from srn.markov.distributions.discrete import square_root
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.rates import Mask
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64

_FOR_MOMENTS = 16  # a variance is a difference of moments, so they are found this much more accurately; empirical
_ROUGH = 1e-2  # enough for the start of a search, and for the effect of an error


class PhaseType(Law):
    """The time until the target of an absorbing chain is met: 0 if it starts there, and infinite if that is never.

    `rounding` is the relative error that the rates and the initial chances bring to any chance or moment.
    """

    def __init__(self, absorbing: AbsorbingChain, rounding: float) -> None:
        chain = absorbing.ctmc
        self._ctmc = Ctmc(chain.rates, chain.initial, chain.method)
        self._is_certain, self._rounding = absorbing.is_certain, rounding
        self._absorbed: Mask = np.arange(chain.rates.size) >= len(absorbing.states)
        self._expected: set[float] = set()
        if not len(absorbing.states):
            self.most = 0.0

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        """T ≤ x if the chain is absorbed at time x. Only 0 and infinity are atoms."""
        counts_equals_as_above = above == inclusive
        if x < 0 or (x == 0 and counts_equals_as_above):
            return Number(float(above))
        if x == math.inf and not counts_equals_as_above:
            return Number(float(not above))
        states = ~self._absorbed if above else self._absorbed
        if x == math.inf and self._is_certain:
            return Number(float(not above))
        possible = states[self._ctmc.initial > 0] if x == 0 else states
        if possible.all() or not possible.any():
            return Number(float(possible.all()))
        weight = states.astype(float)
        vector = self._ctmc.vector(x, False, Tolerance((weight,), *accuracy), self._expected)
        value, error = vector.weigh(weight)
        value = min(value, 1.0)
        return Number(value, min(error + self._rounding * value, 1.0), vector.method)

    def deviation(self, accuracy: Accuracy) -> Number:
        """From E[T] = τ·1 and E[T²] = 2 τ·h, where τ holds the times spent and h the mean times that remain.

        τ·h is the mean time of the chain that starts as τ is distributed, times E[T]. Whatever error τ has beyond a
        relative one is weighed by h in the same way.
        """
        if not self._is_certain:
            return Number(math.inf)
        if self.most == 0:
            return Number(0.0)
        relative = accuracy.relative / _FOR_MOMENTS
        spent, mean = self._spent(self._ctmc.initial, relative)
        if not mean.error < mean.value:
            return Number(mean.value, math.inf, mean.method)
        _, rest = self._spent(spent.values / mean.value, relative)
        square = 2 * rest.value / mean.value  # E[T²], and all below, in units of E[T]²
        error = square * (spent.relative + rest.error / rest.value + 2 * self._rounding + 8 * ROUNDOFF)
        if spent.errors is not None and (mass := float(spent.errors.sum())):
            _, effect = self._spent(spent.errors / mass, _ROUGH)
            error += 2 * (mass / mean.value) * (effect.value + effect.error) / mean.value
        error += 3 * (mean.error / mean.value + self._rounding)
        root = square_root(Number(square - 1, error, join_methods(mean.method, rest.method)))
        return Number(mean.value * root.value, mean.value * root.error, root.method)

    def _spent(self, initial: F64, relative: float) -> tuple[Vector, Number]:
        """The mean times in the states that the chain leaves for good, and their sum."""
        passing = ~self._ctmc.long_run.classes.recurrent
        weight = passing.astype(float)
        times = OccupationTimes(self._ctmc.rates, initial, passing, self._ctmc.method)
        vector = times.solve(Tolerance((weight,), relative))
        return vector, Number(*vector.weigh(weight), vector.method)

    def expect(self, bounds: Iterable[float]) -> None:
        self._expected.update(x for x in bounds if 0 < x < math.inf)

    def typical(self) -> float:
        mean = self._spent(self._ctmc.initial, _ROUGH)[1].value
        return mean if 0 < mean < math.inf else 1.0

    def atoms(self, low: float, high: float) -> F64:
        return np.zeros(1) if low <= 0 <= high else np.empty(0)
