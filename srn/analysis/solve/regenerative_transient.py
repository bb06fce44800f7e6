"""Measures at a finite time of a net in which a clock with no stages runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.language import queries as q
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.rates import Mask
from srn.markov.regenerative.transient.equation import Earnings, Equation
from srn.markov.regenerative.transient.passage import FirstPassage
from srn.markov.regenerative.transient.solver import NAME, Curve
from srn.markov.regenerative.transient.ticking import simplified
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64
from srn.statespace.clocked import ClockedSpace
from srn.statespace.codegen.operations import Fault
from srn.statespace.space import Reward, RewardVector
from srn.statespace.tabulation import RewardTable

Expect = Callable[[q.Expectation[Reward, float], Target], Ball]

# These are empirical.
_KEPT = 12  # curves
_SUM_ROUNDING = 16 * ROUNDOFF

_NO_RATE = (
    "a fixed delay fires at sharp times, so what it fires has no rate at an instant. "
    "Count the firings with a reward `on` it, in `total(…, until=t)`."
)


class TransientSolver:
    """Queries that differ only in their times share one pass through time."""

    def __init__(self, space: ClockedSpace) -> None:
        self._space, self._process = space, space.process()
        self._size = self._process.rates.size
        self._equations: dict[bytes, Equation] = {}
        self._curves: dict[Hashable, Curve] = {}

    def answer(
        self, query: q.Expectation[Reward, float], target: Target, times: set[float], just_before: bool = False
    ) -> Ball:
        """The query has a finite time above 0. `times` are the others that it will be asked with."""
        stops, is_accumulated = np.zeros(self._size, bool), isinstance(query, q.Total)
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                vector = self._space.reward_vector(reward)
            case q.Total(reward, time, before):
                vector = self._space.reward_vector(reward)
                if before is not None:
                    stops = self._space.where(before)[: self._size]
            case q.Reach(condition, time):
                stops = self._space.where(condition)[: self._size]
                vector = RewardVector(self._padded(stops), 0.0)
            case _:
                raise AssertionError(query)

        def measure(reward: F64) -> Number:
            earnings = self._earnings(reward, stops, is_accumulated)
            curve = self._curve(earnings, stops)
            curve.expect(max(times | {time}))
            return curve.at(time, Accuracy(*target), just_before)

        gains, losses = measure(np.maximum(vector.rate, 0)), measure(np.maximum(-vector.rate, 0))
        at_start = vector.at_start if is_accumulated else 0.0
        value, size = gains.value - losses.value + at_start, gains.value + losses.value + abs(at_start)
        if vector.cancelled is not None:
            size += measure(vector.cancelled.rate).value
        if not math.isfinite(size):
            raise Fault("overflow: this measure is finite, but beyond 1e308. Change the units.")
        if isinstance(query, q.Probability | q.Reach):
            value = min(value, 1.0)
        error = gains.error + losses.error + (self._space.rounding + _SUM_ROUNDING) * size
        return Ball(value, error, cancellation=max(size - abs(value), 0.0), methods=frozenset({NAME}))

    def time_to(self, stops: Mask, expect: Expect) -> Law:
        """The law of the time until one of these tangible states. `expect` answers what has no time."""
        stops = stops[: self._size]
        earned = np.zeros(self._space.graph.rates.size)
        earned[self._space.tangible] = self._padded(stops)
        condition = RewardTable(earned, np.zeros(len(earned)))

        def solved(query: q.Expectation[Reward, float]) -> Callable[[Accuracy], Number]:
            def number(accuracy: Accuracy) -> Number:
                found = expect(query, Target(*accuracy))
                return Number(found.value, found.radius, join_methods(*found.methods))

            return number

        met, waiting = (
            self._curve(self._earnings(self._padded(side), stops, False), stops) for side in (stops, ~stops)
        )
        initial = self._process.initial
        at_once = float(initial[stops].sum() / initial.sum()), float(initial[~stops].sum() / initial.sum())
        usual = max(delay.typical for delay in self._process.delays)
        ever, mean = solved(q.Reach(condition, math.inf)), solved(q.TimeTo(condition))
        return FirstPassage(met, waiting, at_once, ever, mean, usual, waiting.longest(stops))

    def _padded(self, states: Mask) -> F64:
        """A reward of 1 in these states, and of nothing as a clock runs out."""
        return np.append(states, np.zeros(self._space.moments))

    def _earnings(self, reward: F64, stops: Mask, is_accumulated: bool) -> Earnings:
        """The last entries of `reward` are for the firings of clocks. A total earns nothing once it has stopped."""
        size = self._size
        at_firing = self._space.rates.matvec(np.append(np.zeros(size), reward[size:]))[:size] * ~stops
        return Earnings(reward[:size] * ~(stops & is_accumulated), at_firing, is_accumulated)

    def _curve(self, earnings: Earnings, stops: Mask) -> Curve:
        stopped = np.packbits(stops).tobytes()
        key = stopped, earnings.rate.tobytes(), earnings.at_firing.tobytes(), earnings.is_accumulated
        if key not in self._curves:
            if stopped not in self._equations:
                self._equations = {stopped: Equation(simplified(self._process.stopped_by(stops)))}
            equation = self._equations[stopped]
            for group in equation.groups:
                if group.shape.atoms and earnings.at_firing[group.states].any() and not earnings.is_accumulated:
                    raise Fault(_NO_RATE)
            if len(self._curves) >= _KEPT:
                del self._curves[next(iter(self._curves))]
            self._curves[key] = Curve(equation, earnings)
        return self._curves[key]
