"""Answers the queries of a net with schedules, and those of any net about a window of time that starts later."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.errors import LimitError, no_method
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.periodic.chain import Earnings, Moment, StoppedChain
from srn.markov.periodic.first_passage import FirstPassage
from srn.markov.periodic.stepping import NOTHING, Effort, Spread, added
from srn.markov.periodic.walk import Walker, to_accuracy
from srn.markov.rates import Mask
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import EXACT, NEGLIGIBLE, ROUNDOFF, Tolerance, Vector
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery
from srn.statespace.codegen.schedules import as_meant
from srn.statespace.periods import Earned, Periods
from srn.statespace.space import Reward, StateSpace
from srn.statespace.tabulation import OVERFLOW, RewardTable

_KEPT = 4  # chains that stop at some condition; empirical
_FOR_EACH_STEP = 100  # the tolerance of a whole vector is divided by this; empirical
_SUM_ROUNDING = 16 * ROUNDOFF  # of the terms of a reward in one state
_PLAINLY_WHOLE = 2**32  # a whole result below this is too unlikely to come of rounding

Measure = Callable[[Earned, Effort], Number]


class ScheduledSolver:
    def __init__(self, space: StateSpace, ctmc: Ctmc) -> None:
        if space.has_clock:
            what = "a `schedule`" if space.explored.flat_net.places.schedules else "`from`"
            raise no_method(
                Fault, f"{what} cannot be solved together with a `delay` other than `erlang`.", "Use `srn simulate`."
            )
        if ctmc.method == bobbio_trivedi.NAME:
            raise LimitError("a `schedule` and `from` are solved on the exact chain. Drop --method bobbio-trivedi.")
        self._space, self._periods = space, Periods(space, ctmc.method)
        initial = self._periods.split(space.initial)[0]
        self._whole = Walker(self._periods.chain, lambda _: Spread(initial, initial > 0))
        self._stopped: dict[tuple[bytes, float], tuple[StoppedChain, Walker]] = {}
        self.cuts: RewardTable | None = None  # truncation's table, for which a change that is cut earns 1 too

    def refuse_unsolvable(self, query: BoundQuery) -> None:
        match query.of.quantity if isinstance(query, q.Chance | q.Quantile | q.Deviation) else query:
            case q.Total() | q.Windowed() if not isinstance(query, q.Total | q.Windowed):
                reason = "under a `schedule`, the distribution of a `total` cannot be solved."
                raise no_method(Fault, reason, "Use `srn simulate`.")
            case q.Sojourn():
                what = "a `sojourn` cannot be solved. Divide the `mean` of its places by the `throughput` into them"
            case q.VarianceRate():
                what = f"`variance_rate` cannot be solved. Give `srn simulate` {q.VARIANCE_RATE_BY_TOTAL}"
            case q.TimeTo() | q.TimeToAbsorption() if isinstance(query, q.Deviation):
                reason = "under a `schedule`, the `deviation` of a time cannot be solved."
                raise no_method(Fault, reason, "Ask for a `quantile`, or use `srn simulate`.")
            case _:
                return
        raise Fault(f"under a `schedule`, {what}.")

    def answer(self, query: q.Expectation[Reward, float] | q.Windowed[Reward, float], target: Target) -> Ball:
        start = query.start if isinstance(query, q.Windowed) else 0.0
        match asked := query.of if isinstance(query, q.Windowed) else query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                return self._earned(reward, partial(self._at, time), target)
            case q.Total(reward, until, before):
                return self.total(reward, start, until, before, target)
            case q.Reach(condition, by):
                chain, walker = self._stopped_by(self._space.where(condition), start)
                return self._ball(self._found(partial(walker.at, _exact(by), chain.indicator(True)), target))
            case q.TimeTo(condition):
                return self._time_to(self._space.where(condition), target)
            case q.TimeToAbsorption():
                return self._time_to(self._periods.dead, target)
            case _:
                q.refuse(asked, "the solver for schedules")

    def total(
        self, reward: Reward, start: float, until: float, before: Reward | None, target: Target, watched: float = 0.0
    ) -> Ball:
        """`before` is looked for from the time `watched` on, which is no later than the `start`."""
        chain, walker = (None, self._whole) if before is None else self._stopped_by(self._space.where(before), watched)

        def restricted(earned: Earned) -> Earnings:
            return chain.restrict(earned.earnings) if chain else earned.earnings

        def total(earned: Earned, effort: Effort) -> Number:
            found = walker.total(as_meant(start), _exact(until), restricted(earned), effort)
            return added(found, Number(0.0 if start else earned.at_start))

        def drift(earned: Earned, effort: Effort) -> Number:
            return walker.at(None, restricted(earned), effort)

        return self._earned(reward, total, target, drift)

    def law(self, stops: Mask | None) -> Law:
        """That of the time until the net is in one of these states, or without any until it is dead."""
        stopped = self._stopped_by(self._periods.dead if stops is None else stops, 0.0)
        return FirstPassage(*stopped, as_meant, self._space.rounding)

    def probabilities(self, time: float, tolerance: Tolerance) -> Vector:
        """Those of all tangible states at a time, or their averages in the long run."""
        values, errors, method = *np.zeros((2, self._space.rates.size)), EXACT
        effort = Effort(tolerance.relative / _FOR_EACH_STEP, max(tolerance.absolute, NEGLIGIBLE) / _FOR_EACH_STEP)
        for kind, spread in self._whole.distribution(_exact(time), effort):
            states = self._periods.states[kind]
            values[states] += spread.values
            errors[states] += spread.relative * spread.values + spread.lost * spread.possible
            method = join_methods(method, spread.method)
        return Vector(values, method, errors=errors)

    def _at(self, time: float, earned: Earned, effort: Effort) -> Number:
        return self._whole.at(_exact(time), earned.earnings, effort)

    def _time_to(self, stops: Mask, target: Target) -> Ball:
        chain, walker = self._stopped_by(stops, 0.0)
        return self._ball(self._found(partial(walker.total, Fraction(0), None, chain.indicator(False)), target))

    def _stopped_by(self, stops: Mask, start: float) -> tuple[StoppedChain, Walker]:
        """The chain that runs freely until the `start`, and from then on stops in these states."""
        key = np.packbits(stops).tobytes(), start
        if key not in self._stopped:
            whole = self._whole
            chain = StoppedChain(whole.chain, self._periods.split(stops))
            moment = chain.locate(as_meant(start)) if start else Moment()
            entry = chain.entry(chain.period(moment).kind)
            self._stopped[key] = (
                chain,
                Walker(chain, lambda effort: whole.spread(moment, effort).changed(entry), moment),
            )
            if len(self._stopped) > _KEPT:
                del self._stopped[next(iter(self._stopped))]
        return self._stopped[key]

    def _found(self, solve: Callable[[Effort], Number], target: Target) -> Number:
        found = to_accuracy(solve, Accuracy(*target))
        if math.isnan(found.value) or (found.value == math.inf and found.error):
            raise Fault("overflow: this measure is finite, but beyond 1e308. Change the units.")
        return Number(math.inf) if found.value == math.inf else found

    def _earned(self, reward: Reward, measure: Measure, target: Target, drift: Measure | None = None) -> Ball:
        """Gains and losses are measured apart. If both are infinite, the sign of their `drift` decides."""
        table = reward if isinstance(reward, RewardTable) else self._space.tabulate(reward)
        if np.abs(table.earned).max() >= OVERFLOW:
            raise LimitError("a reward times its rate of firing overflows. Change the units.")

        def measured(own: np.ndarray, by: Measure) -> Number:
            if not own.any():
                return NOTHING
            earned = self._periods.earned(own)
            if reward is self.cuts:
                earned = earned._replace(earnings=earned.earnings._replace(on_change=self._periods.cut))
            return self._found(partial(by, earned), target)

        parts = np.maximum(table.earned, 0.0), np.maximum(-table.earned, 0.0)
        gains, losses = (measured(own, measure) for own in parts)
        if drift and gains.value == losses.value == math.inf:
            rate = self._ball(*(measured(own, drift) for own in (*parts, table.cancelled)))
            if abs(rate.value) <= rate.radius:  # finite if they balance exactly, and else infinite
                return Ball(0.0, math.inf, methods=rate.methods)
            return Ball(math.copysign(math.inf, rate.value), methods=rate.methods)
        return self._ball(gains, losses, measured(table.cancelled, measure))

    def _ball(self, gains: Number, losses: Number = NOTHING, cancelled: Number = NOTHING) -> Ball:
        """`cancelled` is the measure of what gains and losses within single states have hidden of each other."""
        value, method = gains.value - losses.value, join_methods(gains.method, losses.method)
        methods = frozenset(method.split("+"))
        is_whole = value % 1 == 0 and abs(value) < _PLAINLY_WHOLE
        if math.isinf(value) or (method == EXACT and is_whole and not (gains.error or losses.error or cancelled.value)):
            return Ball(value, methods=methods)
        size = gains.value + losses.value + cancelled.value
        error = gains.error + losses.error + (self._space.rounding + _SUM_ROUNDING) * size
        return Ball(value, error, cancellation=size - abs(value) if size < math.inf else 0.0, methods=methods)


def _exact(time: float) -> Fraction | None:
    return None if time == math.inf else as_meant(time)
