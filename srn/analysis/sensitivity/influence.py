"""How much a query changes with the rate of each firing, and with the reward of each marking.

The adjoint equations are solved on the tangible markings. Here their vectors are extended to the vanishing ones, whose
weights then count like any rate. Every array has two rows, as in `markov.adjoint`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from srn.markov import structure
from srn.markov.adjoint import steady, transient
from srn.markov.adjoint.steady import Pair, Unavailable
from srn.markov.ctmc import AbsorbingChain, Ctmc
from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady import gth
from srn.markov.vectors import Tolerance, dot, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I32, kernel
from srn.statespace.graph import VANISHING
from srn.statespace.space import StateSpace

Spread = Callable[[F64, bool], F64]  # a vector of a chain to the tangible markings, told whether it is a worth


class Reward(NamedTuple):
    rate_reward: F64  # for each marking
    impulse_reward: F64 | None


class Influence(NamedTuple):
    """The derivatives of a query by each firing's rate, by each marking's reward, by each firing's, and by the time."""

    rate: F64
    rate_reward: F64
    impulse_reward: F64 | None
    time: complex = 0j


def _factors(rates: RateMatrix, states: Mask) -> Factors:
    within, leak = rates.submatrix(np.flatnonzero(states))
    if (plan := dissection.plan(within.pattern, [], gth.MOST_WORK)) is None:
        raise Unavailable
    return Factors(within, plan, leak)


class Influences:
    def __init__(self, space: StateSpace, chain: Ctmc, tolerance: float) -> None:
        self.space, self.chain, self.tolerance = space, chain, tolerance
        self.firings = space.firings
        self._raw, self._hidden = space.graph.rates, space.graph.kinds == VANISHING

    @cached_property
    def _instant(self) -> Factors:
        return _factors(self._raw, self._hidden)

    def _extended(self, vector: F64) -> F64:
        whole = np.zeros(self._raw.size)
        whole[self.space.tangible] = vector
        return whole

    def _time(self, tangible: F64, at_start: bool = False) -> F64:
        """Of a vanishing marking, this is its visits over its total weight."""
        time = self._extended(tangible)
        if self.space.vanishing:
            arriving = self._raw.rmatvec(time)
            arriving[0] += at_start
            time[self._hidden] = self._instant.left_solve(arriving[self._hidden])
        return time

    def _worth(self, tangible: F64, earned: F64 | float = 0.0) -> F64:
        worth = self._extended(tangible)
        if self.space.vanishing:
            worth[self._hidden] = self._instant.right_solve((self._raw.matvec(worth) + earned)[self._hidden])
        return worth

    def _earned(self, reward: Reward) -> F64:
        if reward.impulse_reward is None:
            return reward.rate_reward
        return reward.rate_reward + sum_by(
            self.firings.source, self.firings.rate * reward.impulse_reward, self._raw.size
        )

    def _folded(self, reward: Reward) -> F64:
        earned = self._earned(reward)
        ahead = self._raw.matvec(self._worth(np.zeros(self.chain.rates.size), earned)) if self.space.vanishing else 0.0
        return (earned + ahead)[self.space.tangible]

    def _weigh(self, pairs: Iterable[Pair], spread: Spread) -> F64:
        total = np.zeros(len(self.firings.rate))
        for time, worth, at_start in pairs:
            time, worth = self._time(spread(time, False), at_start), self._worth(spread(worth, True))
            _add_products(len(total), self.firings.source, self.firings.target, time, worth, total)
        return total

    def _direct(self, time: F64, reward: Reward, rate: F64, by_time: complex = 0j) -> Influence:
        """Add what the rates do to the rewards of firings. `time` is over all markings."""
        at_firing = None
        if reward.impulse_reward is not None:
            ahead, at_firing = (
                self._worth(np.zeros(self.chain.rates.size), self._earned(reward)),
                time[:, self.firings.source],
            )
            rate += at_firing * (reward.impulse_reward + (ahead[self.firings.target] - ahead[self.firings.source]))
            at_firing *= self.firings.rate
        return Influence(rate, time, at_firing, by_time)

    def of(
        self, reward: Reward, stopped: AbsorbingChain | None, at_end: float, time: float, accumulated: bool
    ) -> Influence:
        """For the mean reward at a time or up to it, in the chain that may be stopped and then earn `at_end`."""
        chain, folded = stopped.chain if stopped else self.chain, self._folded(reward)
        own = stopped.restrict(folded, at_end) if stopped else folded

        def spread(vector: F64, is_worth: bool) -> F64:
            if not stopped:
                return vector
            whole = np.full(len(folded), vector[-1] * is_worth)
            whole[stopped.states] = vector[: len(stopped.states)]
            return whole

        if time < math.inf:
            spent, rate, by_time = self._at_a_time(chain, own, spread, time, accumulated)
        else:
            spent, rate, by_time = *self._in_the_end(chain, own, spread, accumulated), 0j
        times = np.stack([self._time(spread(row, False), accumulated) for row in spent])
        found = self._direct(times, reward, rate, by_time)
        if accumulated and time == math.inf:  # a reward of 0 in a closed class would be earned for ever if it moved
            lasting = self._time(spread(chain.long_run.classes.recurrent.astype(float), False)) > 0
            found.rate_reward[:, lasting] = math.inf
            if found.impulse_reward is not None:
                found.impulse_reward[:, lasting[self.firings.source]] = math.inf
        return found

    def _in_the_end(self, chain: Ctmc, reward: F64, spread: Spread, accumulated: bool) -> tuple[F64, F64]:
        if accumulated:
            pairs = [steady.until_leaving(chain.long_run.occupation, reward, self.tolerance)]
            spent = pairs[0].time
        else:
            spent, pairs = steady.long_run(chain.rates, chain.long_run, reward, self.tolerance)
        rows = [self._weigh([Pair(p.time[row], p.worth[row], p.at_start) for p in pairs], spread) for row in (0, 1)]
        return spent, np.stack(rows)

    def _at_a_time(
        self, chain: Ctmc, reward: F64, spread: Spread, time: float, accumulated: bool
    ) -> tuple[F64, F64, complex]:
        """The effort rises until two in a row agree."""
        goal = Tolerance((np.abs(reward), np.ones(len(reward))), self.tolerance)
        spent = steady.twice(chain.vector(time, accumulated, goal, set()))
        rows: list[F64] = []
        for effort in range(7 if chain.rates.size < 5000 else 3):
            pairs = transient.pairs(chain.rates, chain.initial, reward, time, accumulated, effort)
            rows = [self._weigh(pairs, spread), *rows[:1]]
            apart, size = (dot(np.abs(part), self.firings.rate) for part in (rows[0] - rows[-1], rows[0]))
            if effort and apart <= 10 * self.tolerance * size:
                break
        if accumulated:
            by_time = [dot(row, reward) for row in steady.twice(chain.vector(time, False, goal, set()))]
        elif time:  # more time is the same as faster rates, and this cancels less than the drift does
            by_time = [dot(row, self.firings.rate) / time for row in rows]
        else:
            by_time = [_drift(chain.rates, row, reward) for row in spent]
        return spent, np.stack(rows), complex(*by_time)

    def of_variance(self, reward: Reward) -> Influence:
        """The variance rate is the mean of the squared jumps J = g + Δh, and h answers to a second adjoint equation."""
        source, target, rate = self.firings.source, self.firings.target, self.firings.rate
        limit, (pair,) = steady.long_run(self.chain.rates, self.chain.long_run, self._folded(reward), self.tolerance)
        impulse_reward = np.zeros(len(rate)) if reward.impulse_reward is None else reward.impulse_reward
        recurrent, rows = structure.classes(self._raw.pattern).recurrent.copy(), []
        recurrent[self._extended(limit[0]).argmax()] = False
        factors = _factors(self._raw, recurrent) if recurrent.any() else None
        for row in (0, 1):
            time, h = self._time(limit[row]), self._worth(pair.worth[row], self._earned(reward))
            jump = impulse_reward + (h[target] - h[source])
            pull = 2 * time[source] * rate * jump
            y, net = np.zeros(len(h)), sum_by(target, pull, len(h)) - sum_by(source, pull, len(h))
            if factors:
                y[recurrent] = factors.left_solve(net[recurrent])
            y -= y[self.space.tangible].sum() * time
            squares = self.of(Reward(0 * time, jump * jump), None, 0.0, math.inf, False)
            rows.append((squares.rate[row] + y[source] * jump, y, pull + y[source] * rate))
        by_rate, by_marking, by_firing = (np.stack(parts) for parts in zip(*rows, strict=True))
        return Influence(by_rate, by_marking, by_firing)


def _drift(rates: RateMatrix, vector: F64, reward: F64) -> float:
    source = rates.pattern.sources()
    return dot(vector[source] * rates.values[rates.label], reward[rates.pattern.target] - reward[source])


@kernel
def _add_products(count: int, source: I32, target: I32, time: F64, worth: F64, total: F64) -> None:
    for firing in range(count):
        total[firing] += time[source[firing]] * (worth[target[firing]] - worth[source[firing]])
