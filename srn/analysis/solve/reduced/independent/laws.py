"""The distributions that independent pieces give: of the time until an event, and of an expression of the marking."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.reduced.independent.integrals import Integral, integrate
from srn.analysis.solve.reduced.independent.sources import Combined, Declined, Source, weighed
from srn.markov.distributions.discrete import Discrete, square_root
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

_FOR_MOMENTS = 64  # a variance is a difference of moments, so they are found this much more accurately; empirical


class Lifetime(Law):
    """The time until an event that is never undone. The outcomes of `event` are that it is still to come, and not."""

    def __init__(self, event: Source) -> None:
        self._event = event

    @property
    def _is_certain(self) -> bool:
        return not self._event.lasting[0]

    def by(self, time: float, has_come: bool, relative: float) -> Ball:
        """The chance that it has come by then, or that it has not."""
        if time == math.inf and (lasting := self._event.lasting).sum() == 1:
            return Ball(float(lasting[int(has_come)]), methods=frozenset(["exact"]))
        chances = self._event.at(np.array([time]), relative)[:, :, 0]
        if time == 0 and not chances[0].all():
            return Ball(float(chances[0, int(has_come)] > 0), methods=frozenset(["exact"]))
        found = weighed(self._event, 1.0 * (np.arange(2) == has_come), chances)
        found.value = min(found.value, 1.0)
        return found

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        """Only 0 and infinity are atoms."""
        counts_equals_as_above = above == inclusive
        if x < 0 or (x == 0 and counts_equals_as_above):
            return Number(float(above))
        if x == math.inf and not counts_equals_as_above:
            return Number(float(not above))
        return _number(self.by(x, not above, accuracy.relative))

    def mean(self, relative: float) -> Ball:
        """The integral of the chance that it is still to come."""
        if not self._is_certain:
            return Ball(math.inf, methods=frozenset(["exact"]))
        if not self.by(0.0, False, relative).value:
            return Ball(0.0, methods=frozenset(["exact"]))
        [value], [error], _ = self._moments(1, relative)
        return Ball(float(value), float(error), methods=frozenset(self._event.methods))

    def deviation(self, accuracy: Accuracy) -> Number:
        """From E[T] = ∫ S(t) dt and E[T²] = 2 ∫ t S(t) dt, where S(t) = P(T > t)."""
        if not self._is_certain:
            return Number(math.inf)
        if not self.by(0.0, False, accuracy.relative).value:
            return Number(0.0)
        found = self._moments(2, accuracy.relative / _FOR_MOMENTS)
        (mean, half_square), (mean_error, half_error) = found.value.tolist(), found.error.tolist()
        error = 2 * half_error + mean_error * (2 * mean + mean_error) + 8 * ROUNDOFF * half_square
        return square_root(Number(2 * half_square - mean**2, error, join_methods(*self._event.methods)))

    def _moments(self, count: int, relative: float) -> Integral:
        powers = np.arange(count)[:, None]
        return integrate(self._event, lambda times, chances: times**powers * chances[0], math.inf, relative)

    def typical(self) -> float:
        return 1 / self._event.pace

    def atoms(self, low: float, high: float) -> F64:
        return np.zeros(1) if low <= 0 <= high else np.empty(0)


def snapshot(expression: Combined, time: float, relative: float) -> Law:
    """The law of an expression at a time."""
    chances = expression.at(np.array([time]), relative)[:, :, 0]
    may_occur = np.ones(len(expression.values), bool)
    if time == math.inf and not chances[0].all():
        with suppress(Declined):
            may_occur = expression.lasting

    def expectation(values: F64, accuracy: Accuracy) -> Number:
        possible = values[may_occur]
        if possible.min() == possible.max():
            return Number(float(possible[0]))
        return _number(weighed(expression, values, chances))

    return Discrete(expression.values, expectation)


def _number(ball: Ball) -> Number:
    return Number(ball.value, ball.radius, join_methods(*ball.methods))
