"""The measures of a net as functions of its probes: the queries that paths must answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.analysis.simulation.steps import AT, LONG_RUN, REACH, TIME_TO, TOTAL
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.request import Request
from srn.analysis.solve.steps import require_settings
from srn.language import syntax as s
from srn.statespace.codegen import questions
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.program import Program

SIMULATED = "simulation"
KINKED = "kink"  # among the methods of a number that passed through an operation with a corner or a step

_KINKS = ("min", "max", "abs", "floor", "ceil", "mod")
_KINDS = {"total": TOTAL, "reach": REACH, "time_to": TIME_TO, "mtta": TIME_TO}


class Refusal(Exception):
    """The cause of a fault that no estimate could mend."""


class Probe(NamedTuple):
    """A query, by its number in the program, with its arguments."""

    question: int
    captured: tuple[Value, ...]
    time: float

    def query(self, program: Program) -> questions.Query:
        query = program.questions[self.question]
        assert isinstance(query, questions.Query)
        return query

    def kind(self, program: Program) -> int:
        return _KINDS.get(self.query(program).node.name, AT if self.time < math.inf else LONG_RUN)

    def is_probability(self, program: Program) -> bool:
        return self.query(program).node.name in ("prob", "reach")


def _is_simulated(value: Value) -> bool:
    return any(map(_is_simulated, value)) if isinstance(value, tuple) else SIMULATED in getattr(value, "methods", ())


class Probed(Evaluation):
    """The net's constants and measures, with `observed` answering for its chain. Inner nets are solved as ever."""

    def __init__(self, request: Request, observed: Callable[[Probe], Ball], cross: Callable[[Crossing], float]) -> None:
        net = request.solver.top
        require_settings(net, request.settings)
        for symbol in net.declared(s.Fixpoint):
            if symbol.name not in request.settings:
                raise symbol.node.at.error(
                    f"the fixpoint `{symbol.name}` cannot be simulated. Hold it with --set {symbol.name}=…, or move "
                    "it into an inner net, which is solved."
                )
        self._observed, self._number = observed, 0
        super().__init__(
            request.solver, net, {net.symbols[name]: value for name, value in request.settings.items()}, cross
        )

    def _operations(self, cross: Callable[[Crossing], float]) -> dict[str, Any]:
        def marked(operation: Callable[..., Value]) -> Callable[..., Value]:
            def run(*operands: Value) -> Value:
                result = operation(*operands)
                return result.widened(0.0, frozenset({KINKED})) if _is_simulated(result) else result

            return run

        operations = super()._operations(cross)
        return operations | {name: marked(operations[name]) for name in _KINKS}

    def ask(self, number: int, *given: Value) -> Value:
        if _is_simulated(given):
            raise Fault(
                "a simulated measure cannot be the argument, time or index of another. Estimate it first, and pass "
                "it as a parameter."
            ) from Refusal()
        self._number = number
        return super().ask(number, *given)

    def _answer(self, query: questions.Query, captured: tuple[Value, ...], time: float) -> Ball:
        if query.node.name == "variance_rate":
            raise Fault(
                "`variance_rate` cannot be simulated. Use `srn solve`, or pick other measures with --measure."
            ) from Refusal()
        return self._observed(Probe(self._number, captured, 1.0 * time))
