"""The variance rate of a reward.

The reward less its mean, plus the solution h of the Poisson equation, is a martingale that moves only at firings. Its
variance grows at the mean rate of its squared jumps: of g + Δh, where g is what the firing earns. The error is measured
by solving again with the data of the equation moved by their own errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.markov.ctmc import Ctmc
from srn.markov.steady.longrun import expectation
from srn.markov.steady.poisson import Poisson
from srn.markov.vectors import ROUNDOFF, Tolerance, dot
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import Observable
from srn.statespace.space import StateSpace

Terms = Callable[[F64, F64], F64]  # from the deviation and h, a reward whose long-run mean is the variance rate


class VarianceSolver:
    """Vectors are over the states of the closed class."""

    def __init__(self, space: StateSpace, chain: Ctmc, subject: Observable, tolerance: float) -> None:
        classes = chain.long_run.classes
        if (count := classes.closed.sum()) > 1:
            raise Fault(f"`variance_rate` needs a single closed class, and this net can end in any of {count}.")
        self._space, self._chain, self._subject, self._tolerance = space, chain, subject, tolerance
        self._states = np.flatnonzero(classes.recurrent)
        self._rates = chain.rates.submatrix(self._states)[0] if len(classes.closed) > 1 else chain.rates
        earnings = space.reward_vector(subject)
        self._reward = earnings.rate[self._states]
        self._gross = np.abs(self._reward) + (earnings.cancelled.rate[self._states] if earnings.cancelled else 0.0)
        self._firings = self._squared_jumps(0 * self._reward)

    def solve(self) -> Ball:
        whole = self._mean(np.ones(len(self._states)))
        if not whole.error < 0.01:
            return Ball(0.0, math.inf, methods=whole.methods)
        deviation, doubt, stationary = self._deviation()
        poisson = Poisson(self._rates, stationary, iterated="gth" not in whole.methods)
        if (h := poisson.solve(deviation)) is None:
            return Ball(0.0, math.inf, methods=whole.methods)
        formula = self._formula(stationary, deviation, h)
        terms = formula(deviation, h)
        result, changes = self._mean(terms), []
        for sign in (1.0, -1.0):
            noise = np.random.default_rng(int(2 + sign)).uniform(-8 * ROUNDOFF, 8 * ROUNDOFF, (2, len(h)))
            moved = self._rounding_of_reward() * noise[0] / ROUNDOFF
            moved += deviation - dot(stationary, moved) + sign * doubt
            other = poisson.solve(moved, near=h)
            change = math.inf if other is None else dot(stationary, formula(moved, other * (1 + noise[1])) - terms)
            changes.append(abs(change))
        parts, value = dot(stationary, self._firings), max(result.value, 0.0)
        error = result.error + 2 * sum(changes) + 16 * ROUNDOFF * parts
        error += 1e-322 * len(h) * bool(deviation.any())  # products that underflowed
        return Ball(value, float(error), cancellation=max(0.0, parts - value), methods=result.methods)

    def _spread(self, vector: F64) -> F64:
        result = np.zeros(self._chain.rates.size)
        result[self._states] = vector
        return result

    def _mean(self, reward: F64) -> Ball:
        reward = self._spread(reward)
        vector = self._chain.long_run.solve(Tolerance((np.abs(reward),), self._tolerance / 50))
        value, error, size = expectation(vector, reward)
        return Ball(value, error + self._space.rounding * size, methods=frozenset(vector.method.split("+")))

    def _deviation(self) -> tuple[F64, float, F64]:
        """The reward less its mean, the error of that mean, and the stationary vector.

        Rewards are measured from that of the likeliest state, whose own deviation may be far below their rounding.
        """
        long_run, everywhere = self._chain.long_run, self._spread(np.ones(len(self._states)))
        likeliest = long_run.solve(Tolerance((everywhere,), self._tolerance)).values[self._states].argmax()
        shifted = self._spread(self._reward - self._reward[likeliest])
        vector = long_run.solve(Tolerance((np.abs(shifted), everywhere), self._tolerance / 50))
        mean, error, size = expectation(vector, shifted)
        return shifted[self._states] - mean, error + self._space.rounding * size, vector.values[self._states]

    def _rounding_of_reward(self) -> F64:
        """A reward per unit of time is exact as given. One per firing has been multiplied by rates."""
        return (ROUNDOFF + self._space.rounding / 8) * self._gross * (self._firings > 0)

    def _squared_jumps(self, h: F64) -> F64:
        return self._space.reward_vector(self._subject, self._spread(h)).rate[self._states]

    def _formula(self, stationary: F64, deviation: F64, h: F64) -> Terms:
        """Squared jumps cancel nothing, but where h is huge and the chain fast they hold mostly the rounding of h.
        With vanishing markings, the rates do not tell how fast it is."""
        of_h, of_firings = 2 * abs(dot(stationary * deviation, h)), dot(stationary, self._firings)
        with np.errstate(over="ignore"):
            rounding = dot(stationary * self._rates.exit * (ROUNDOFF * h), ROUNDOFF * h)
        in_range = 1e-100 < np.abs(h).max() < 1e100
        if in_range and rounding <= 1e-16 * (of_h + of_firings) and not self._space.vanishing:
            return lambda _, h: self._squared_jumps(h)
        scale = math.sqrt(of_firings) / math.sqrt(of_h) if of_h else 0.0

        def expanded(deviation: F64, h: F64) -> F64:
            """The mean of Δh² is that of 2 d h, and 2 g Δh is a difference of squares, in a scale that suits g."""
            terms = self._firings + 2 * deviation * h
            if scale:
                terms += (self._squared_jumps(scale * h) - self._squared_jumps(-scale * h)) / (2 * scale)
            return terms

        return expanded
