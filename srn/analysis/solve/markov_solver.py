"""The measure functions, each as a reward weighed by a vector of the chain."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.variance import VarianceRate
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask
from srn.markov.steady.longrun import expectation
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import Observable, Query
from srn.statespace.space import RewardVector, StateSpace

_STRUCTURAL = frozenset({"exact"})


class Queries:
    """Answers one query. `expected` are the other times for which it will be asked."""

    def __init__(self, space: StateSpace, chain: Ctmc, tolerance: float, absolute: float, expected: set[float]) -> None:
        self.space, self.chain, self.expected = space, chain, expected
        self.tolerance, self.absolute = tolerance, absolute

    def answer(self, query: Query, time: float) -> Ball:
        name, subject = query.node.name, query.subject
        if subject is None:
            return self._time_to(self.space.dead)
        if name == "total":
            before = query.before and self.space.where(query.before)
            return self._earned(subject, lambda earnings: self._total(earnings, before, time))
        if name == "reach":
            return self._reach(self.space.where(subject), time)
        if name == "time_to":
            return self._time_to(self.space.where(subject))
        if name == "variance_rate":
            return VarianceRate(self.space, self.chain, subject, self.tolerance).solve()
        return self._earned(subject, lambda earnings: self._at(self.chain, earnings.rate, time))

    def _earned(self, subject: Observable, measure: Callable[[RewardVector], Ball]) -> Ball:
        earnings = self.space.earnings(subject)
        net = measure(earnings)
        if earnings.cancelled is None or (math.isinf(net.value) and self._has_clear_sign(earnings)):
            return net
        lost = measure(earnings.cancelled)
        rounding = (self.space.rounding + 16 * ROUNDOFF) * (lost.value + lost.radius)
        return Ball(net.value, net.error + rounding, net.rounding, net.cancellation + lost.value, net.methods)

    def _has_clear_sign(self, earnings: RewardVector) -> bool:
        assert earnings.cancelled is not None
        drift, lost = (self._at(self.chain, each.rate, math.inf).value for each in (earnings, earnings.cancelled))
        return abs(drift) > (self.space.rounding + 16 * ROUNDOFF) * lost

    def _weigh(
        self, solve: Callable[[Tolerance], Vector], reward: F64, total: float = math.inf, offset: float = 0.0
    ) -> Ball:
        """The entries of the vector are known to add up to `total`, which limits the error however the method fared."""
        low, high = float(reward.min()), float(reward.max())
        if low == high and (low == 0 or total < math.inf):
            value = low and low * total
            whole = total == 1 and low % 1 == 0 and abs(low) < 2**32  # too unlikely a result of rounding
            rounding = (self.space.rounding + 2 * ROUNDOFF) * (abs(value) * (not whole) + abs(offset))
            rounding += 5e-324 * (low != 0 and total != 0 and abs(value) < 1e-307)
            return Ball(value + offset, rounding, methods=_STRUCTURAL)
        vector = solve(Tolerance((np.abs(reward) if low < 0 else reward,), self.tolerance, self.absolute))
        value, error, size = expectation(vector, reward)
        if not math.isfinite(size):
            raise Fault("overflow: this measure is finite, but beyond 1e308. Change the units.")
        if total < math.inf:
            value = min(max(value, low * total), high * total)
            error = min(error, max(value - low * total, high * total - value) + 16 * ROUNDOFF * size)
        size += abs(offset)
        error += self.space.rounding * size + (offset and ROUNDOFF * size)
        error *= 1 + self.space.rounding + 16 * ROUNDOFF  # a rough method's error is tight, and is rounded too
        return Ball(
            value + offset,
            error,
            cancellation=max(0.0, size - abs(value + offset)),
            methods=frozenset(vector.method.split("+")),
        )

    def _at(self, chain: Ctmc, reward: F64, time: float) -> Ball:
        if time == 0 or (time == math.inf and len(chain.long_run.classes.closed) > 1):
            possible = reward[chain.long_run.classes.recurrent if time else chain.initial > 0]
            reward = possible[:1] if possible.min() == possible.max() else reward  # no solving, if all earn the same
        return self._weigh(lambda goal: chain.vector(time, False, goal, self.expected), reward, 1.0)

    def _reach(self, target: Mask, time: float) -> Ball:
        stopped = self.chain.stopped_by(target)
        return self._at(stopped.chain, stopped.restrict(np.zeros(len(target)), 1.0), time)

    def _time_to(self, target: Mask) -> Ball:
        stopped = self.chain.stopped_by(target)
        if not stopped.is_certain:
            return Ball(math.inf, methods=_STRUCTURAL)
        return self._weigh(stopped.occupation.solve, stopped.restrict(np.ones(len(target))))

    def _total(self, earnings: RewardVector, before: Mask | None, time: float) -> Ball:
        chain, (reward, at_start, _) = self.chain, earnings
        if before is not None:
            stopped = chain.stopped_by(before)
            chain, reward = stopped.chain, stopped.restrict(reward)
        if time < math.inf:
            return self._weigh(lambda goal: chain.vector(time, True, goal, self.expected), reward, time, at_start)
        lasting = reward[chain.long_run.classes.recurrent]
        if not lasting.any():
            return self._weigh(lambda goal: chain.long_run.occupation.solve(goal), reward, offset=at_start)
        if lasting.min() >= 0 or lasting.max() <= 0:
            return Ball(math.copysign(math.inf, lasting.sum()), methods=_STRUCTURAL)
        drift = self._at(chain, reward, math.inf)
        if abs(drift.value) > drift.radius:
            return Ball(math.copysign(math.inf, drift.value), methods=drift.methods)
        return Ball(0.0, math.inf, methods=drift.methods)  # finite if gains and losses balance exactly, else infinite
