"""Answers a query on a Markov chain, as a reward weighed by a vector of that chain."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.language import queries as q
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask
from srn.markov.steady.longrun import expectation
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault
from srn.statespace.space import Reward, RewardVector

_STRUCTURAL = frozenset({"exact"})  # the method of what the arcs alone decide
_SUM_ROUNDING = 16 * ROUNDOFF  # of a weighted sum, relative to its terms (see `vectors.dot`)
_PLAINLY_WHOLE = 2**32  # a whole reward below this is too unlikely to be a result of rounding
_SUBNORMAL, _LEAST = 1e-307, 5e-324  # below the first, a product may be off by the second whatever its size


class Observed(Protocol):
    """What the states of a chain mean to a net. A full state space meets this, and so does one that stands for it."""

    @property
    def rounding(self) -> float:
        """The relative error that building the chain has left in its rates."""

    @property
    def dead(self) -> Mask: ...

    def where(self, condition: Reward) -> Mask: ...

    def reward_vector(self, observable: Reward) -> RewardVector: ...


class MarkovSolver:
    """`times` are the others at which the same vector will be asked for, so that one pass can find them all."""

    def __init__(self, states: Observed, ctmc: Ctmc, target: Target, times: set[float] | None = None) -> None:
        self._states, self._ctmc, self._target = states, ctmc, target
        self._times = set() if times is None else times

    def answer(self, query: q.Expectation[Reward, float]) -> Ball:
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                return self._earned(reward, lambda vector: self._at(self._ctmc, vector.rate, time))
            case q.Total(reward, until, before):
                stops = None if before is None else self._states.where(before)
                return self._earned(reward, lambda vector: self._total(vector, stops, until))
            case q.Reach(condition, by):
                return self._reach(self._states.where(condition), by)
            case q.TimeTo(condition):
                return self._time_to(self._states.where(condition))
            case q.TimeToAbsorption():
                return self._time_to(self._states.dead)
            case _:
                q.refuse(query, "the solver")

    def _earned(self, reward: Reward, measure: Callable[[RewardVector], Ball]) -> Ball:
        """The measure of a reward. Where gains met losses within one state, the rounding is that of their sizes."""
        vector = self._states.reward_vector(reward)
        net, cancelled = measure(vector), vector.cancelled
        if cancelled is None:
            return net
        rounding = self._states.rounding + _SUM_ROUNDING
        if math.isinf(net.value):
            drift, lost_rate = (self._at(self._ctmc, each.rate, math.inf).value for each in (vector, cancelled))
            if abs(drift) > rounding * lost_rate:  # no rounding could change its sign
                return net
        lost = measure(cancelled)
        error = net.error + rounding * (lost.value + lost.radius)
        return Ball(net.value, error, net.rounding, net.cancellation + lost.value, net.methods)

    def _at(self, ctmc: Ctmc, reward: F64, time: float) -> Ball:
        """The mean reward at a time, which may be infinite. If all possible states earn the same, nothing is solved."""
        if time == 0 or (time == math.inf and len(ctmc.long_run.classes.closed) > 1):
            possible = reward[ctmc.long_run.classes.recurrent if time else ctmc.initial > 0]
            if possible.min() == possible.max():
                reward = possible[:1]
        return self._weigh(lambda tolerance: ctmc.vector(time, False, tolerance, self._times), reward, 1.0)

    def _reach(self, stops: Mask, time: float) -> Ball:
        """The chance of being absorbed, in the chain that stops where the condition holds."""
        absorbing = self._ctmc.stopped_by(stops)
        return self._at(absorbing.ctmc, absorbing.restrict(np.zeros(len(stops)), 1.0), time)

    def _time_to(self, stops: Mask) -> Ball:
        """The sum of the mean times spent in each state before absorption, if that is certain."""
        absorbing = self._ctmc.stopped_by(stops)
        if not absorbing.is_certain:
            return Ball(math.inf, methods=_STRUCTURAL)
        return self._weigh(absorbing.occupation.solve, absorbing.restrict(np.ones(len(stops))))

    def _total(self, vector: RewardVector, stops: Mask | None, time: float) -> Ball:
        """The reward weighed by the times spent. For ever, it is finite only if the closed classes earn nothing."""
        ctmc, reward, at_start = self._ctmc, vector.rate, vector.at_start
        if stops is not None:
            absorbing = ctmc.stopped_by(stops)
            ctmc, reward = absorbing.ctmc, absorbing.restrict(reward)
        if time < math.inf:
            return self._weigh(
                lambda tolerance: ctmc.vector(time, True, tolerance, self._times), reward, time, at_start
            )
        lasting = reward[ctmc.long_run.classes.recurrent]
        if not lasting.any():
            return self._weigh(lambda tolerance: ctmc.long_run.occupation.solve(tolerance), reward, offset=at_start)
        if lasting.min() >= 0 or lasting.max() <= 0:
            return Ball(math.copysign(math.inf, lasting.sum()), methods=_STRUCTURAL)
        drift = self._at(ctmc, reward, math.inf)
        if abs(drift.value) > drift.radius:
            return Ball(math.copysign(math.inf, drift.value), methods=drift.methods)
        return Ball(0.0, math.inf, methods=drift.methods)  # finite if gains and losses balance exactly, else infinite

    def _weigh(
        self, solve: Callable[[Tolerance], Vector], reward: F64, mass: float = math.inf, offset: float = 0.0
    ) -> Ball:
        """`offset` plus the reward weighed by the vector that `solve` finds.

        If the entries of the vector are known to add up to `mass`, the result lies between the least and the greatest
        reward times that, which limits the error however the method fared.
        """
        least, most = float(reward.min()), float(reward.max())
        if least == most and (least == 0 or mass < math.inf):
            return self._uniform(least, mass, offset)
        vector = solve(Tolerance((np.abs(reward) if least < 0 else reward,), *self._target))
        value, error, size = expectation(vector, reward)
        if not math.isfinite(size):
            raise Fault("overflow: this measure is finite, but beyond 1e308. Change the units.")
        if mass < math.inf:
            value = min(max(value, least * mass), most * mass)
            error = min(error, max(value - least * mass, most * mass - value) + _SUM_ROUNDING * size)
        size += abs(offset)
        error += self._states.rounding * size + (ROUNDOFF * size if offset else 0.0)
        error *= 1 + self._states.rounding + _SUM_ROUNDING  # a rough method's error is tight, and is rounded too
        cancellation = max(0.0, size - abs(value + offset))
        return Ball(value + offset, error, cancellation=cancellation, methods=frozenset(vector.method.split("+")))

    def _uniform(self, reward: float, mass: float, offset: float) -> Ball:
        """The same where every state earns alike, so that only rounding is left."""
        value = reward * mass if reward else reward  # 0 even for an infinite mass
        is_exact = mass == 1 and reward % 1 == 0 and abs(reward) < _PLAINLY_WHOLE
        rounded = abs(offset) if is_exact else abs(value) + abs(offset)
        error = (self._states.rounding + 2 * ROUNDOFF) * rounded
        if reward and mass and abs(value) < _SUBNORMAL:
            error += _LEAST
        return Ball(value + offset, error, methods=_STRUCTURAL)
