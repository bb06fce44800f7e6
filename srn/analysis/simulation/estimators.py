"""Estimators, which are the queries that paths must answer, and a net's measures as functions of their estimates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.analysis.simulation.clocks import INSTANT
from srn.analysis.simulation.observing import AT, LONG_RUN, REACH, TIME_TO, TOTAL
from srn.analysis.simulation.timing import reads_time
from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.binding import Asked, BoundNet
from srn.analysis.solve.request import Request
from srn.language import queries as q
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.program import Program
from srn.statespace.codegen.questions import BoundQuery, MeasureCall, Observable

# Marks that travel among the methods of a ball: that it rests on an estimate, and that it then passed through one of
# the operations with a corner or a step.
SIMULATED = "simulation"
KINKED = "kink"

_CLEARANCE = 1e-9  # relative; well above the `SAME` within which a value counts as equal to a bound
_KINKS = ("min", "max", "abs", "floor", "ceil", "round", "mod")


class Refusal(Exception):
    """The cause of a fault that no estimate could mend."""


class Statistic(NamedTuple):
    """What is asked of the distribution of a bare random quantity."""

    function: str  # "prob", "quantile", "deviation" or "mean"
    low: tuple[float, bool] = (-math.inf, True)  # the bounds of a chance, each with whether it is inclusive
    high: tuple[float, bool] = (math.inf, True)
    share: float = 0.0  # of a quantile
    is_sojourn: bool = False  # whether the quantity is the stay of a token in the places that the reward counts
    order: str | None = None  # of that sojourn


class Observation(NamedTuple):
    """What a path does for a query: it earns the `reward` until the `time`, or until the condition `stop` holds."""

    kind: int  # one of those in `observing`
    reward: Observable | None
    stop: Observable | None
    time: float
    is_probability: bool = False
    statistic: Statistic | None = None  # None for the mean of what paths earn
    start: float = 0.0  # of the window in which it counts


def observation_for(query: BoundQuery) -> Observation:
    match query:
        case q.Probability(condition, time):
            return Observation(AT if time < math.inf else LONG_RUN, condition, None, time, is_probability=True)
        case q.Mean(reward, time) | q.Throughput(reward, time):
            return Observation(AT if time < math.inf else LONG_RUN, reward, None, time)
        case q.Total(reward, until, before):
            return Observation(TOTAL, reward, before, until)
        case q.Reach(condition, by):
            return Observation(REACH, None, condition, by, is_probability=True)
        case q.TimeTo(condition):
            return Observation(TIME_TO, None, condition, math.inf)
        case q.TimeToAbsorption():
            return Observation(TIME_TO, None, None, math.inf)
        case q.Windowed(of, start):
            return observation_for(of)._replace(start=start)
        case q.VarianceRate():
            raise Fault(
                f"`variance_rate` cannot be simulated. Ask for {q.VARIANCE_RATE_BY_TOTAL}. "
                "For exponential and `erlang` delays, `srn solve` finds it."
            ) from Refusal()
        case q.Sojourn():
            return _observing(query, Statistic("mean"))
        case q.Chance() | q.Quantile() | q.Deviation():
            try:
                return _observing(query.of.quantity, _statistic_for(query))
            except Fault as fault:
                raise fault from Refusal()
        case _:
            q.refuse(query, "the simulator")


def _statistic_for(query: q.OfDistribution[Observable, float]) -> Statistic:
    from srn.analysis.solve import distributions  # which other measures never need

    reverses = distributions.is_reversed(query.of.steps)
    match query:
        case q.Chance():
            return Statistic("prob", *distributions.interval(query))
        case q.Quantile(share=share):
            distributions.require_share(share)
            if share == 1:
                raise Fault(
                    "the `quantile` for a share of 1 is the greatest possible value, which no sample can show. "
                    "Ask for a share below 1, such as 0.999."
                )
            return Statistic("quantile", share=1 - share if reverses else share)
        case q.Deviation():
            return Statistic("deviation")
        case _:
            q.refuse(query, "the simulator")


def _observing(quantity: q.Quantity[Observable, float], statistic: Statistic) -> Observation:
    """The paths for a statistic are those for a mean. For a sojourn, that is the mean number of its tokens."""
    match quantity:
        case q.Sojourn(tokens, order):
            seen = observation_for(q.Mean(tokens, math.inf))
            statistic = statistic._replace(is_sojourn=True, order=order)
        case q.Snapshot(value, at):
            seen = observation_for(q.Mean(value, at))
        case _:
            seen = observation_for(quantity)
    if seen.kind == TIME_TO and statistic.function == "prob":
        (low, _), high = statistic.low, statistic.high
        seen = seen._replace(time=just_past(low if high == (math.inf, True) else high[0]))
    return seen._replace(is_probability=statistic.function == "prob", statistic=statistic)


def just_past(time: float) -> float:
    """A horizon at which a path is known to have outlasted this time, whatever the rounding."""
    return max(time, 0.0) * (1 + _CLEARANCE) + INSTANT


class Estimator(NamedTuple):
    """A question, by its number in the program, with its arguments. It holds no code, so it travels to workers."""

    question: int
    captured: tuple[Value, ...]
    observation: Observation

    def call(self, program: Program) -> MeasureCall:
        call = program.questions[self.question]
        assert isinstance(call, MeasureCall)
        return call

    @property
    def time(self) -> float:
        return self.observation.time


def uncrossed(crossing: Crossing) -> float:
    """The answer to a crossing that keeps to the centres: a decision is not reversed, and a number is not moved."""
    return 0.0 if crossing.decision else crossing.value


def _is_simulated(value: Value) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_simulated, value))
    return SIMULATED in getattr(value, "methods", ())


def _marking_kinks(operations: dict[str, Any]) -> dict[str, Any]:
    """The operations on balls, with those that are not smooth marking their results as `KINKED`."""

    def marked(operation: Callable[..., Value]) -> Callable[..., Value]:
        def run(*operands: Value) -> Value:
            result = operation(*operands)
            return result.widened(0.0, frozenset({KINKED})) if _is_simulated(result) else result

        return run

    return operations | {name: marked(operations[name]) for name in _KINKS}


def _may_count_a_clock(program: Program, reward: Observable) -> bool:
    """Whether the end of a delay may earn the reward, itself or by an immediate firing after it.

    A path knows the rates of the exponential firings at an instant, but not how likely a clock is to run out then.
    """
    earners = (program.transitions[number] for number in reward.transitions)
    return bool(program.delays) and any(each.number in program.delays or each.immediate for each in earners)


class EstimatedNet(BoundNet):
    """The net's constants and measures, with `estimate` answering its queries. Inner nets are solved as ever."""

    def __init__(
        self, request: Request, estimate: Callable[[Estimator], Ball], cross: Callable[[Crossing], float]
    ) -> None:
        given, solver = request.given, request.solver
        for symbol in request.net.fixpoints:
            if symbol not in given:
                raise symbol.at.error(
                    f"the fixpoint `{symbol.name}` cannot be simulated. Hold it with --set {symbol.name}=…, or move "
                    "it into an inner net, which is solved."
                )
        self._estimate = estimate
        operations = _marking_kinks(balls.operations(cross))
        super().__init__(solver.cache.program(request.net), given, operations, solver.attempt.solve_inner)

    def ask(self, number: int, *given: Value) -> Value:
        if _is_simulated(given):
            raise Fault(
                "a simulated measure cannot be the argument, time or index of another. Estimate it first, and pass "
                "it as a parameter."
            ) from Refusal()
        return super().ask(number, *given)

    def answer(self, asked: Asked) -> Ball:
        query = asked.query
        seen = observation_for(query)
        if seen.kind == LONG_RUN and (self.net.ageing or reads_time(self.program, seen.reward)):
            raise Fault(
                "a net whose rates read `time` has no long run. Ask for a measure at or up to a time, as with `at=` "
                "or `until=`, or write rates that repeat with a `schedule`."
            ) from Refusal()
        if seen.kind == TOTAL and seen.statistic and reads_time(self.program, seen.reward):
            raise Fault(
                "the distribution of a `total` whose reward reads `time` cannot be simulated. Ask for its mean, or "
                "let the reward read a `schedule`."
            ) from Refusal()
        if seen.kind == AT and seen.reward and _may_count_a_clock(self.program, seen.reward):
            raise Fault(
                "the rate at one instant of firings that a `delay` may cause cannot be simulated. Count them in a "
                "short window with a reward `on` the transition, as in `total(r, from=a, until=b) / (b - a)`."
            ) from Refusal()
        found = self._estimate(Estimator(asked.number, asked.captured, seen))
        if isinstance(query, q.Quantile | q.Deviation) and query.of.steps:
            from srn.analysis.solve.distributions import scaled

            return scaled(found, query.of.steps, shifts=isinstance(query, q.Quantile))
        return found
