"""The measures of a net as functions of its probes: the queries that paths must answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.analysis.simulation.steps import AT, LONG_RUN, REACH, TIME_TO, TOTAL
from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.binding import Asked, BoundNet
from srn.analysis.solve.request import Request
from srn.language import queries as q
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.program import Program
from srn.statespace.codegen.questions import BoundQuery, MeasureCall, Observable

SIMULATED = "simulation"
KINKED = "kink"  # among the methods of a number that passed through an operation with a corner or a step

_KINKS = ("min", "max", "abs", "floor", "ceil", "mod")


class Refusal(Exception):
    """The cause of a fault that no estimate could mend."""


class Watched(NamedTuple):
    """What a path does for a query: it earns the `reward` until the `time`, or until the condition `stop` holds."""

    kind: int
    reward: Observable | None
    stop: Observable | None
    time: float
    is_probability: bool = False


def watched(query: BoundQuery) -> Watched:
    match query:
        case q.Probability(condition, time):
            return Watched(AT if time < math.inf else LONG_RUN, condition, None, time, is_probability=True)
        case q.Mean(reward, time) | q.Throughput(reward, time):
            return Watched(AT if time < math.inf else LONG_RUN, reward, None, time)
        case q.Total(reward, until, before):
            return Watched(TOTAL, reward, before, until)
        case q.Reach(condition, by):
            return Watched(REACH, None, condition, by, is_probability=True)
        case q.TimeTo(condition):
            return Watched(TIME_TO, None, condition, math.inf)
        case q.TimeToAbsorption():
            return Watched(TIME_TO, None, None, math.inf)
        case q.VarianceRate():
            raise Fault(
                "`variance_rate` cannot be simulated. Use `srn solve`, or pick other measures with --measure."
            ) from Refusal()
        case _:
            q.refuse(query, "the simulator")


class Probe(NamedTuple):
    """A question, by its number in the program, with its arguments. It holds no code, so it travels to workers."""

    question: int
    captured: tuple[Value, ...]
    watched: Watched

    def call(self, program: Program) -> MeasureCall:
        call = program.questions[self.question]
        assert isinstance(call, MeasureCall)
        return call

    @property
    def time(self) -> float:
        return self.watched.time


def _is_simulated(value: Value) -> bool:
    return any(map(_is_simulated, value)) if isinstance(value, tuple) else SIMULATED in getattr(value, "methods", ())


def _marking_kinks(operations: dict[str, Any]) -> dict[str, Any]:
    def marked(operation: Callable[..., Value]) -> Callable[..., Value]:
        def run(*operands: Value) -> Value:
            result = operation(*operands)
            return result.widened(0.0, frozenset({KINKED})) if _is_simulated(result) else result

        return run

    return operations | {name: marked(operations[name]) for name in _KINKS}


class Probed(BoundNet):
    """The net's constants and measures, with `observed` answering for its chain. Inner nets are solved as ever."""

    def __init__(self, request: Request, observed: Callable[[Probe], Ball], cross: Callable[[Crossing], float]) -> None:
        given, solver = request.given, request.solver
        for symbol in request.net.fixpoints:
            if symbol not in given:
                raise symbol.at.error(
                    f"the fixpoint `{symbol.name}` cannot be simulated. Hold it with --set {symbol.name}=…, or move "
                    "it into an inner net, which is solved."
                )
        self._observed = observed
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
        return self._observed(Probe(asked.number, asked.captured, watched(asked.query)))
