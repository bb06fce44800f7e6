"""How much a query changes with the rate of each firing, and with the reward of each marking and each firing.

The adjoint equations of `srn.markov.adjoint` give pairs of a time and a bias. The derivative by the rate of a firing is
the sum, over the pairs, of the time at its source times the bias that it gains (Cao and Chen, 1997). The derivative by
a reward is the time for which it is earned. Every result has two rows, of which the second is the error-estimate run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from srn.analysis.sensitivity.duals import ZERO, BothRuns
from srn.analysis.sensitivity.extension import Extension, Reward, factorise
from srn.markov import structure
from srn.markov.adjoint import steady, transient
from srn.markov.adjoint.steady import Pair
from srn.markov.ctmc import AbsorbingChain, Ctmc
from srn.markov.rates import RateMatrix
from srn.markov.vectors import Tolerance, dot, sum_by
from srn.runtime.native.kernel import F64, I32, kernel
from srn.statespace.space import StateSpace

# These are empirical. They trade the time of a transient adjoint against its error.
_EFFORTS, _EFFORTS_IF_LARGE = 7, 3
_LARGE = 5000  # states
_AGREEMENT = 10  # tolerances, within which two efforts in a row must agree

_ROWS = 0, 1


class Influence(NamedTuple):
    """The derivatives of a query by each firing's rate, by each marking's reward, by each firing's, and by the time."""

    rate: F64
    rate_reward: F64
    impulse_reward: F64 | None
    time: BothRuns = ZERO


class _Problem(NamedTuple):
    """A chain with a reward: that of the net, which has `size` states, or the one that is `stopped` in some of them."""

    chain: Ctmc
    reward: F64
    stopped: AbsorbingChain | None
    size: int

    def tangible_time(self, time: F64) -> F64:
        """A time of this chain, over the tangible markings. None is spent where it has stopped."""
        return self._tangible(time, 0.0)

    def tangible_bias(self, bias: F64) -> F64:
        """The same for a bias. Where the chain has stopped, it is that of the absorbing state, which is the last."""
        return self._tangible(bias, bias[-1])

    def _tangible(self, vector: F64, elsewhere: float) -> F64:
        if self.stopped is None:
            return vector
        whole = np.full(self.size, elsewhere)
        whole[self.stopped.states] = vector[: len(self.stopped.states)]
        return whole


class _Adjoint(NamedTuple):
    """The weight of each state's reward in a query, and the derivatives by the rates and the time at fixed rewards."""

    spent: F64
    by_rate: F64
    by_time: BothRuns = ZERO


class Influences:
    """Solves the adjoint equations of the queries on one state space, to this relative tolerance."""

    def __init__(self, space: StateSpace, chain: Ctmc, tolerance: float) -> None:
        self.space = space
        self.chain = chain
        self._tolerance = tolerance
        self.firings = space.firings  # kept, since the space lists them anew each time
        self._extension = Extension(space, self.firings)

    def of(
        self, reward: Reward, time: float, accumulated: bool, stopped: AbsorbingChain | None = None, at_end: float = 0.0
    ) -> Influence:
        """The influence on the mean reward at a time or up to it. A chain that has stopped earns `at_end`."""
        folded = self._extension.folded(reward)
        if stopped is None:
            problem = _Problem(self.chain, folded, None, len(folded))
        else:
            problem = _Problem(stopped.ctmc, stopped.restrict(folded, at_end), stopped, len(folded))
        if time < math.inf:
            return self._influence(problem, self._at_a_time(problem, time, accumulated), reward, accumulated)
        found = self._influence(problem, self._in_the_end(problem, accumulated), reward, accumulated)
        if accumulated:
            self._mark_unbounded(problem, found)
        return found

    def _influence(self, problem: _Problem, adjoint: _Adjoint, reward: Reward, accumulated: bool) -> Influence:
        """Complete the adjoint by the impulse rewards: a faster firing earns its own more often, and those after it."""
        time = np.stack([self._extension.time(problem.tangible_time(row), accumulated) for row in adjoint.spent])
        if reward.impulse_reward is None:
            return Influence(adjoint.by_rate, time, None, adjoint.by_time)
        source, target = self.firings.source, self.firings.target
        ahead = self._extension.ahead(self._extension.earned(reward))
        at_source = time[:, source]
        by_rate = adjoint.by_rate
        by_rate += at_source * (reward.impulse_reward + (ahead[target] - ahead[source]))
        at_source *= self.firings.rate  # in place, since there may be many millions of firings
        return Influence(by_rate, time, at_source, adjoint.by_time)

    def _mark_unbounded(self, problem: _Problem, found: Influence) -> None:
        """A finite total for ever earns 0 in the closed classes. If that reward moved, it would be earned for ever."""
        recurrent = problem.chain.long_run.classes.recurrent.astype(float)
        lasting = self._extension.time(problem.tangible_time(recurrent)) > 0
        found.rate_reward[:, lasting] = math.inf
        if found.impulse_reward is not None:
            found.impulse_reward[:, lasting[self.firings.source]] = math.inf

    def _by_rate(self, problem: _Problem, pairs: Iterable[Pair]) -> F64:
        """The derivative by the rate of each firing, from pairs of one row."""
        total = np.zeros(len(self.firings.rate))
        for pair in pairs:
            time = self._extension.time(problem.tangible_time(pair.time), pair.at_start)
            bias = self._extension.bias(problem.tangible_bias(pair.bias))
            _add_products(len(total), self.firings.source, self.firings.target, time, bias, total)
        return total

    def _in_the_end(self, problem: _Problem, accumulated: bool) -> _Adjoint:
        """The adjoint of a total for ever, or of a long-run mean."""
        chain = problem.chain
        if accumulated:
            pairs = [steady.until_leaving(chain.long_run.occupation, problem.reward, self._tolerance)]
            spent = pairs[0].time
        else:
            spent, pairs = steady.long_run(chain.rates, chain.long_run, problem.reward, self._tolerance)
        rows = [[Pair(time[row], bias[row], at_start) for time, bias, at_start in pairs] for row in _ROWS]
        return _Adjoint(spent, np.stack([self._by_rate(problem, row) for row in rows]))

    def _at_a_time(self, problem: _Problem, time: float, accumulated: bool) -> _Adjoint:
        """The adjoint of a reward at a finite time, or up to it."""
        chain, reward = problem.chain, problem.reward
        tolerance = Tolerance((np.abs(reward), np.ones(len(reward))), self._tolerance)
        spent = steady.twice(chain.vector(time, accumulated, tolerance, set()))
        by_rate = self._transient_by_rate(problem, time, accumulated, tolerance)
        if accumulated:  # a total grows by the mean reward at its end
            by_time = [dot(row, reward) for row in steady.twice(chain.vector(time, False, tolerance, set()))]
        elif time > 0:  # more time is the same as faster rates, and this cancels less than the drift does
            by_time = [dot(row, self.firings.rate) / time for row in by_rate]
        else:
            by_time = [_drift(chain.rates, row, reward) for row in spent]
        return _Adjoint(spent, np.stack(by_rate), BothRuns(*by_time))

    def _transient_by_rate(
        self, problem: _Problem, time: float, accumulated: bool, tolerance: Tolerance
    ) -> tuple[F64, F64]:
        """Runs are made until two in a row agree. The one before the last serves as the error-estimate run."""
        runs = transient.runs(problem.chain, problem.reward, time, accumulated, tolerance)
        efforts = _EFFORTS if problem.chain.rates.size < _LARGE else _EFFORTS_IF_LARGE
        found = None
        for earlier, latest in pairwise(self._by_rate(problem, pairs) for pairs in islice(runs, efforts)):
            found = latest, earlier
            apart = dot(np.abs(latest - earlier), self.firings.rate)
            if apart <= _AGREEMENT * self._tolerance * dot(np.abs(latest), self.firings.rate):
                break
        if found is None:
            raise steady.Unavailable
        return found

    def of_variance(self, reward: Reward) -> Influence:
        """The influence on a variance rate, which is the long-run mean of the squared jumps J = g + Δh.

        With the jumps held fixed, that is a mean like any other. But the bias h moves too, as the Poisson equation
        dictates. The adjoint y of that equation tells what a change in its data does to the variance, through h. It is
        found with one likely marking left out, and then shifted to add up to 0, as a change in the mean requires.
        """
        extension, graph_rates = self._extension, self.space.graph.rates
        source, target, rate = self.firings.source, self.firings.target, self.firings.rate
        folded = extension.folded(reward)
        limit, (pair,) = steady.long_run(self.chain.rates, self.chain.long_run, folded, self._tolerance)
        impulse_reward = np.zeros(len(rate)) if reward.impulse_reward is None else reward.impulse_reward
        others = structure.classes(graph_rates.pattern).recurrent.copy()
        others[extension.padded(limit[0]).argmax()] = False
        factors = factorise(graph_rates, others) if others.any() else None
        by_rate, by_marking, by_firing = [], [], []
        for row in _ROWS:
            time = extension.time(limit[row])
            h = extension.bias(pair.bias[row], extension.earned(reward))
            jump = impulse_reward + (h[target] - h[source])
            by_jump = 2 * time[source] * rate * jump
            by_bias = sum_by(target, by_jump, len(h)) - sum_by(source, by_jump, len(h))
            y = np.zeros(len(h))
            if factors is not None:
                y[others] = factors.left_solve(by_bias[others])
            y -= y[self.space.tangible].sum() * time
            at_fixed_jumps = self.of(Reward(np.zeros(len(h)), jump * jump), math.inf, accumulated=False)
            by_rate.append(at_fixed_jumps.rate[row] + y[source] * jump)
            by_marking.append(y)
            by_firing.append(by_jump + y[source] * rate)
        return Influence(np.stack(by_rate), np.stack(by_marking), np.stack(by_firing))


def _drift(rates: RateMatrix, vector: F64, reward: F64) -> float:
    """How fast the mean reward changes: p Q r, summed arc by arc so that equal rewards cancel exactly."""
    source = rates.pattern.sources()
    return dot(vector[source] * rates.values[rates.label], reward[rates.pattern.target] - reward[source])


@kernel
def _add_products(count: int, source: I32, target: I32, time: F64, bias: F64, total: F64) -> None:
    for firing in range(count):
        total[firing] += time[source[firing]] * (bias[target[firing]] - bias[source[firing]])
