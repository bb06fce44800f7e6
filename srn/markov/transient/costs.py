"""Rough seconds that the transient methods take. They are fixed, so that no choice of method depends on the machine."""

from __future__ import annotations

import math
from collections.abc import Collection

from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.transient import implicit, squaring, uniformisation
from srn.runtime import machine
from srn.runtime.lazy import cached_property

PATIENCE = 20.0  # for one method, while others are still to be tried
_AN_ARC, _A_DENSE_PRODUCT, _A_SPARSE_PRODUCT = 1.5e-9, 1e-10, 3e-10
_A_SQUARING = 1e-3  # beside its products
_MOST_STEPS = 300_000  # of uniformisation, beyond which the bound on its rounding error nears the default tolerance


class Costs:
    """Infinite where a method does not apply."""

    def __init__(self, rates: RateMatrix) -> None:
        self._rates = rates
        self._horizon = (0, 0.0)  # for so many times

    def to_step(self, time: float, most_steps: float = _MOST_STEPS) -> float:
        steps = uniformisation.steps(self._rates, time)
        return steps * (self._rates.arcs + self._rates.size + 20) * _AN_ARC if steps <= most_steps else math.inf

    def to_square(self, time: float) -> float:
        fits = self._rates.size <= squaring.MAX_SIZE
        return squaring.multiplications(self._rates, time) * _A_DENSE_PRODUCT if fits else math.inf

    def implicit(self, most_work: float) -> float:
        plan = dissection.plan(self._rates.pattern, [], most_work) if most_work else None
        fits = plan and machine.fits(plan.bytes)
        return 0.01 + implicit.multiplications(plan) * _A_SPARSE_PRODUCT if plan and fits else math.inf

    @cached_property
    def cheap_implicit(self) -> float:
        return self.implicit(gth.cheap_work(self._rates))

    def stepping_horizon(self, times: Collection[float]) -> float:
        """The latest of the times for which one pass of uniformisation beats solving each time up to it otherwise.

        The collection only grows from one call to the next.
        """
        if self._horizon[0] != len(times):
            ranked = reversed(list(enumerate(sorted(filter(None, times)), 1)))
            self._horizon = len(times), next((time for count, time in ranked if self._stepping_pays(time, count)), 0.0)
        return self._horizon[1]

    def _stepping_pays(self, time: float, count: int) -> bool:
        seconds, squaring_all = self.to_step(time), count * self.to_square(time) + max(0, count - 20) * _A_SQUARING
        return seconds < min(PATIENCE, squaring_all) and (seconds < 0.05 or seconds < count * self.cheap_implicit)
