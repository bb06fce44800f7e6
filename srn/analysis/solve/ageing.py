"""Answers the queries on a net in which a rate of a transition or of a reward reads `time`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.distributions import answer_by_law
from srn.analysis.solve.options import Options
from srn.errors import UsageError, no_method
from srn.language import queries as q
from srn.markov.distributions.discrete import Discrete
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.rates import Mask
from srn.markov.varying.chain import Reward
from srn.markov.varying.lifetime import Lifetime
from srn.markov.varying.measures import METHOD, Found, Lingers, Measures, Watch
from srn.markov.vectors import EXACT, ROUNDOFF
from srn.runtime.native.kernel import F64
from srn.statespace.ageing.timeline import Shape
from srn.statespace.ageing.varying import VaryingSpace
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.space import StateSpace
from srn.statespace.unfold.terms import Ref

_NO_LONG_RUN = "a rate reads `time`, so there is no long run to measure. Give a time, with `at`, `by` or `until`."
_LINGERS = (
    "a rate reads `time`, and the chance that is left could not be shown to die out as the time goes on. "
    "Ask up to a time, as with `reach(c, by=t)` or `total(r, until=t)`."
)


class AgeingSolver:
    def __init__(self, space: StateSpace, options: Options) -> None:
        _require_solvable(space, options)
        self._space, self.varying = space, VaryingSpace(space)
        self._elapsed = self.varying.timeline.number(Shape(Ref("time", "time"), False, 1.0, "", None))
        self.measures = Measures(self.varying.chain, space.initial, space.rounding)

    def answer(self, query: BoundQuery, target: Target) -> Ball:
        try:
            return self._answer(query, Accuracy(*target))
        except Lingers:
            raise Fault(_LINGERS) from None

    def _answer(self, query: BoundQuery, accuracy: Accuracy) -> Ball:
        match query:
            case q.Probability(observed, time) | q.Mean(observed, time) | q.Throughput(observed, time):
                found = self.measures.mean(self.varying.reward(observed)[0], _finite(time), accuracy)
                return _ball(found, is_chance=isinstance(query, q.Probability))
            case q.Total() | q.Reach():
                return self._from(query, 0.0, accuracy)
            case q.Windowed(of, start):
                return self._from(of, start, accuracy)
            case q.TimeTo() | q.TimeToAbsorption():
                return _ball(self._lifetime(query).mean(accuracy))
            case q.Chance(of) | q.Quantile(of) | q.Deviation(of):
                return answer_by_law(query, self._maker(query, of.quantity), Target(*accuracy), set())
            case q.VarianceRate() | q.Sojourn():
                raise Fault("a rate reads `time`, so there is no long run to measure. Ask for a `total` with `until`.")
            case _:
                q.refuse(query, "the solver for rates that read `time`")

    def _from(
        self, query: q.Total[Observable, float] | q.Reach[Observable, float], start: float, accuracy: Accuracy
    ) -> Ball:
        if isinstance(query, q.Reach):
            stops = self._space.where(query.condition)
            watch = Watch(stops, start)
            if query.by == math.inf:
                return _ball(self.measures.ever(watch, accuracy), is_chance=True)
            return _ball(self.measures.mean(Reward.of(stops), query.by, accuracy, watch), is_chance=True)
        reward, at_start = self.varying.reward(query.reward)
        watch = Watch(None if query.before is None else self._space.where(query.before), start, stops_at_once=True)
        found = self.measures.total(reward, query.until, accuracy, watch)
        if at_start and not start:
            rounding = (self._space.rounding + ROUNDOFF) * abs(at_start) + ROUNDOFF * found.gross
            found = Found(
                found.value + at_start, found.gross + abs(at_start), found.relative + rounding, found.absolute
            )
        return _ball(found)

    def _maker(self, query: BoundQuery, quantity: q.Quantity[Observable, float]) -> Callable[[], Law]:
        return lambda: self.law(quantity, is_searched=isinstance(query, q.Quantile))

    def law(self, quantity: q.Quantity[Observable, float], is_searched: bool = True) -> Law:
        if isinstance(quantity, q.TimeTo | q.TimeToAbsorption):
            return self._lifetime(quantity, is_searched)
        if not isinstance(quantity, q.Snapshot):
            raise no_method(Fault, "with a rate that reads `time`, the distribution of this quantity cannot be solved.")
        time = _finite(quantity.at)

        def expectation(values: F64, accuracy: Accuracy) -> Number:
            if values.min() == values.max():
                return Number(float(values[0]))
            return self.measures.mean(Reward.of(values), time, accuracy).number

        return Discrete(self._space.reward_vector(quantity.value).rate, expectation)

    def _lifetime(self, query: q.TimeTo[Observable] | q.TimeToAbsorption, is_searched: bool = False) -> Lifetime:
        stops: Mask = self._space.where(query.condition) if isinstance(query, q.TimeTo) else self._dead()
        return Lifetime(self.measures, stops, self._elapsed, is_searched)

    def _dead(self) -> Mask:
        if not self.varying.chain.calendar:
            return self._space.dead
        from srn.statespace.periods import Periods

        return Periods(self._space, None).dead


def _require_solvable(space: StateSpace, options: Options) -> None:
    net = space.explored.flat_net.program.net
    assert net.time_mention
    if space.has_clock:
        advice = "Use `srn simulate`, with measures at or up to a time."
        raise no_method(Fault, "a `delay` other than `erlang` cannot be solved together with `time`.", advice)
    if options.method not in (None, "auto"):
        raise UsageError(f"rates that read `time` have a method of their own. Drop --method {options.method}.")
    ranked = next((t for t in net.transitions.values() if t.priority and not t.immediate), None)
    if ranked and net.ageing:
        raise ranked.at.error(
            "priorities of timed transitions cannot be solved together with a rate that reads `time`. "
            "Say with `when` where each may fire."
        )


def _finite(time: float) -> float:
    if time == math.inf:
        raise Fault(_NO_LONG_RUN)
    return time


def _ball(found: Found, is_chance: bool = False) -> Ball:
    value = float(np.clip(found.value, 0.0, 1.0)) if is_chance else found.value
    cancellation = max(found.gross - abs(found.value), 0.0) if found.error else 0.0
    return Ball(
        float(value),
        float(found.error),
        cancellation=cancellation,
        methods=frozenset({METHOD if found.error else EXACT}),
    )
