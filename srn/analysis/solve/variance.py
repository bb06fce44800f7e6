"""The variance rate of a reward: how fast the variance of its total grows in the long run.

The total less its mean, plus the bias h of the present state, is a martingale that moves only at firings (Glynn and
Meyn, 1996). Here h solves the Poisson equation Q h = -d, for the deviation d of the reward from its mean. So the
variance grows at the mean rate of the squared jumps (g + Δh)², where g is what a firing earns. The error is measured by
solving again with the data of the equation moved by their own errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.markov.ctmc import Ctmc
from srn.markov.steady import gth
from srn.markov.steady.longrun import expectation
from srn.markov.steady.poisson import Poisson
from srn.markov.vectors import ROUNDOFF, Tolerance, dot
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import Observable
from srn.statespace.space import StateSpace

Formula = Callable[[F64, F64], F64]  # from the deviation and the bias, a reward whose mean is the variance rate

# These are empirical.
_TIGHTENING = 50  # of the tolerance for a mean, whose error the Poisson equation magnifies
_USELESS = 0.01  # the error in the whole probability from which the stationary vector is not worth going on with
_NOISE = 8  # roundoffs by which the error-estimate runs move each reward and each bias, at most
_RUNS = ((1.0, 3), (-1.0, 1))  # for each such run, the way in which it moves the mean, and any seed of its own
_MARGIN = 2  # on the changes that those runs show
_SUM_ROUNDING = 16 * ROUNDOFF  # of the squared earnings of firings, relative to their sum

# These follow from the range and the precision of doubles.
_UNDERFLOW = 1e-322  # what the products of one state may lose: some twenty of the least doubles
_LEAST_BIAS, _MOST_BIAS = 1e-100, 1e100  # between which its square, times a rate of the same range, is a double
_UNSEEN = 1e-16  # a share of the result that is below its last digit


class _Deviation(NamedTuple):
    """The reward less its mean, with the error of that mean, and the stationary vector that gave it."""

    values: F64
    error: float
    stationary: F64


class VarianceSolver:
    """Solves one variance rate, on a chain with a single closed class. Vectors are over the states of that class."""

    def __init__(self, space: StateSpace, ctmc: Ctmc, reward: Observable, tolerance: float) -> None:
        classes = ctmc.long_run.classes
        if (count := classes.closed.sum()) > 1:
            raise Fault(f"`variance_rate` needs a single closed class, and this net can end in any of {count}.")
        self._space = space
        self._ctmc = ctmc
        self._observable = reward
        self._tolerance = tolerance
        self._states = np.flatnonzero(classes.recurrent)
        self._rates = ctmc.rates.submatrix(self._states)[0] if len(classes.closed) > 1 else ctmc.rates
        vector = space.reward_vector(reward)
        self._reward = vector.rate[self._states]
        self._gross = np.abs(self._reward)  # the size of its terms, before gains met losses
        if vector.cancelled is not None:
            self._gross += vector.cancelled.rate[self._states]
        self._squared_impulses = self._squared_jumps(np.zeros(len(self._states)))

    def solve(self) -> Ball:
        """The variance rate. Its error is infinite if the stationary vector or the bias cannot be found."""
        whole = self._mean(np.ones(len(self._states)))
        unknown = Ball(0.0, math.inf, methods=whole.methods)
        if not whole.error < _USELESS:
            return unknown
        deviation = self._deviation()
        poisson = Poisson(self._rates, deviation.stationary, iterated=gth.NAME not in whole.methods)
        if (bias := poisson.solve(deviation.values)) is None:
            return unknown
        formula = self._formula(deviation, bias)
        terms = formula(deviation.values, bias)
        result = self._mean(terms)

        def change(direction: float, seed: int) -> float:
            """How far the result moves in one error-estimate run."""
            noise = np.random.default_rng(seed).uniform(-_NOISE * ROUNDOFF, _NOISE * ROUNDOFF, (2, len(bias)))
            moved = self._moved(deviation, direction, noise[0])
            if (other := poisson.solve(moved, near=bias)) is None:
                return math.inf
            return abs(dot(deviation.stationary, formula(moved, other * (1 + noise[1])) - terms))

        changes = sum(change(direction, seed) for direction, seed in _RUNS)
        of_impulses = dot(deviation.stationary, self._squared_impulses)
        error = result.error + _MARGIN * changes + _SUM_ROUNDING * of_impulses
        if deviation.values.any():
            error += _UNDERFLOW * len(bias)
        value = max(result.value, 0.0)
        return Ball(value, float(error), cancellation=max(0.0, of_impulses - value), methods=result.methods)

    def _on_all_states(self, vector: F64) -> F64:
        result = np.zeros(self._ctmc.rates.size)
        result[self._states] = vector
        return result

    def _mean(self, reward: F64) -> Ball:
        reward = self._on_all_states(reward)
        vector = self._ctmc.long_run.solve(Tolerance((np.abs(reward),), self._tolerance / _TIGHTENING))
        value, error, size = expectation(vector, reward)
        return Ball(value, error + self._space.rounding * size, methods=frozenset(vector.method.split("+")))

    def _deviation(self) -> _Deviation:
        """Rewards are measured from that of the likeliest state, whose deviation may be far below their rounding."""
        long_run = self._ctmc.long_run
        everywhere = self._on_all_states(np.ones(len(self._states)))
        likeliest = long_run.solve(Tolerance((everywhere,), self._tolerance)).values[self._states].argmax()
        shifted = self._on_all_states(self._reward - self._reward[likeliest])
        vector = long_run.solve(Tolerance((np.abs(shifted), everywhere), self._tolerance / _TIGHTENING))
        mean, error, size = expectation(vector, shifted)
        error += self._space.rounding * size
        return _Deviation(shifted[self._states] - mean, error, vector.values[self._states])

    def _moved(self, deviation: _Deviation, direction: float, noise: F64) -> F64:
        """The deviation with each reward moved by its rounding, and the mean by its error.

        A rate reward is exact as given. An impulse reward has been multiplied by rates, and has their rounding.
        """
        rounding = (ROUNDOFF + self._space.rounding / _NOISE) * self._gross
        moves = np.where(self._squared_impulses > 0, rounding, 0.0) * noise / ROUNDOFF
        return moves + (deviation.values - dot(deviation.stationary, moves) + direction * deviation.error)

    def _squared_jumps(self, bias: F64) -> F64:
        """For each state, the sum over its firings of the rate times (g + Δh)²."""
        return self._space.reward_vector(self._observable, self._on_all_states(bias)).rate[self._states]

    def _formula(self, deviation: _Deviation, bias: F64) -> Formula:
        """The squared jumps as they stand, or multiplied out, whichever rounds less.

        As they stand they cancel nothing, but where h is huge and the chain fast they hold mostly the rounding of h.
        With vanishing markings, the rates do not tell how fast it is.
        """
        stationary = deviation.stationary
        of_bias = 2 * abs(dot(stationary * deviation.values, bias))
        of_impulses = dot(stationary, self._squared_impulses)
        with np.errstate(over="ignore"):
            rounding = dot(stationary * self._rates.exit * (ROUNDOFF * bias), ROUNDOFF * bias)
        in_range = _LEAST_BIAS < np.abs(bias).max() < _MOST_BIAS
        if in_range and rounding <= _UNSEEN * (of_bias + of_impulses) and not self._space.vanishing:
            return lambda _, h: self._squared_jumps(h)
        scale = math.sqrt(of_impulses) / math.sqrt(of_bias) if of_bias else 0.0

        def multiplied_out(d: F64, h: F64) -> F64:
            """The mean of Δh² is that of 2 d h, and 2 g Δh is a difference of squares, in a scale that suits g."""
            terms = self._squared_impulses + 2 * d * h
            if scale:
                terms += (self._squared_jumps(scale * h) - self._squared_jumps(-scale * h)) / (2 * scale)
            return terms

        return multiplied_out
