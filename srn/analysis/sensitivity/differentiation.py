"""A solved net's measures with their derivatives: its generated code, run once more on dual numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from srn.analysis.sensitivity import duals, structural
from srn.analysis.sensitivity.duals import ONE, Dual, Gradient, accumulate, combine, plain
from srn.analysis.sensitivity.influence import Influences
from srn.analysis.sensitivity.query_gradients import QueryGradients
from srn.analysis.sensitivity.structural import entries
from srn.analysis.solve.balls import centre
from srn.analysis.solve.solver import Solver
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.runtime.lazy import cached_property
from srn.statespace.codegen import questions
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.program import Linked, Program

Seed = tuple[Symbol, tuple[int, ...]]  # a parameter, and the path to an entry of it

STRUCTURAL = "changes the state space"
ROUGH = "counts something, or lies where a formula steps or bends"


class Context:
    """What the nets of one analysis share. `dropped` holds the seeds that have no derivative, each with the reason."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.dropped: dict[Hashable, str] = {}
        self.programs: dict[CheckedNet, Program] = {}
        self.inner: dict[Hashable, Differentiated] = {}

    def drop(self, seeds: Iterable[Hashable], reason: str = ROUGH) -> None:
        for seed in seeds:
            if self.dropped.get(seed) != STRUCTURAL:
                self.dropped[seed] = reason


class Differentiated:
    """`given` may hold duals. While the code runs, each fixpoint is a seed too; `measure` takes those out again."""

    def __init__(
        self, context: Context, net: CheckedNet, given: Mapping[Symbol, Value], seeds: Sequence[Seed] = ()
    ) -> None:
        self.context, self.net = context, net
        values = {symbol: plain(value) for symbol, value in given.items()}
        self.base = context.solver.solution(net, values).base
        self.program = context.programs.get(net) or context.programs.setdefault(net, Program(net, with_rates=True))
        self._unknowns = [symbol for symbol in net.declared(s.Fixpoint) if symbol not in given]
        solved = {symbol: centre(self.base.value(symbol)) for symbol in self._unknowns}
        self._drop_structural(given, seeds, values | solved)
        given = {**given, **{symbol: Dual(value, {(self, symbol): ONE}) for symbol, value in solved.items()}}
        self._given = {self.program.named_constants[symbol]: value for symbol, value in given.items()}
        self._seeds: dict[int, list[Seed]] = {}
        for seed in (seed for seed in seeds if seed not in context.dropped):
            self._seeds.setdefault(self.program.named_constants[seed[0]], []).append(seed)
        self._constants: dict[int, Value] = {}
        self._answers: dict[Hashable, Value] = {}
        operations = duals.operations(context.drop)
        own: dict[str, Any] = {"const": self._constant, "ask": self._ask, "python": self._python}
        own["member"] = lambda out, *fields: out.append(fields)
        self._fixed = operations["fixed"]
        self._run = Linked(self.program, operations | own, self._fixed).run
        for symbol in net.plain_constants():
            with suppress(ModelError):
                self._value(symbol)

    def _drop_structural(
        self, given: Mapping[Symbol, Value], seeds: Sequence[Seed], values: Mapping[Symbol, Value]
    ) -> None:
        if not self.net.declared(s.Place):
            return
        inputs = {(symbol, path): duals.seeds(entry) for symbol in given for path, entry in entries(given[symbol])}
        suspects = structural.suspects(self.net)
        for (symbol, path), reaching in (inputs | {seed: {seed} for seed in seeds}).items():
            if reaching - self.context.dropped.keys():
                value = structural.entry(centre(self.base.value(symbol)), path)
                if (symbol in suspects or value == 0) and structural.changes_the_graph(self.base, values, symbol, path):
                    self.context.drop(reaching, STRUCTURAL)

    def _python(self, marking: Sequence[float], number: int) -> float:
        return self.base.flat_net.call_python(marking, number)

    def _constant(self, number: int) -> Value:
        if number not in self._constants:
            if number in self._given:
                value = self._given[number]
            else:
                function = self.program.constants[number]
                value = self._run(function) if function else self.base.places.tables[number]
            for seed in self._seeds.get(number, ()):
                entry = structural.entry(value, seed[1])
                value = structural.replaced(value, seed[1], Dual(plain(entry), {**duals.gradient(entry), seed: ONE}))
            self._constants[number] = value
        return self._constants[number]

    def _value(self, symbol: Symbol, indices: Sequence[Value] = ()) -> Value:
        if not indices:
            return self._constant(self.program.named_constants[symbol])
        if (key := (symbol, duals.key(tuple(indices)))) not in self._answers:
            self._answers[key] = self._run(self.program.bodies[symbol], None, None, *indices)
        return self._answers[key]

    def indices(self, family: Symbol) -> list[tuple[Value, ...]]:
        """The members of a family of measures. Their indices may follow parameters, as times often do."""
        listed: list[tuple[Value, ...]] = []
        self._run(self.program.members[family], None, listed)
        return listed

    def measure(self, symbol: Symbol, indices: Sequence[Value]) -> Value:
        value = self._value(symbol, indices)
        total = dict(duals.gradient(value))
        for unknown, gradient in self._following.items():
            if unknown in self.context.dropped:
                self.context.drop(gradient)
            if unknown in total:
                accumulate(total, total.pop(unknown), gradient)
        return combine(plain(value), [(1.0, total)])

    @cached_property
    def _following(self) -> dict[Hashable, Gradient]:
        """The gradient of each fixpoint: from x = g(x, θ), (I - ∂g/∂x) dx = ∂g/∂θ."""
        own: list[Hashable] = [(self, symbol) for symbol in self._unknowns]
        images = [duals.gradient(self._run(self.program.bodies[symbol])) for symbol in self._unknowns]
        others = [seed for seed in dict.fromkeys(seed for image in images for seed in image) if seed not in own]
        if not others:
            return {seed: {} for seed in own}
        matrix, size = np.array([[image.get(seed, 0j) for seed in (*own, *others)] for image in images]), len(own)
        try:
            first, second = (
                np.linalg.solve(np.eye(size) - m[:, :size], m[:, size:]) for m in (matrix.real, matrix.imag)
            )
        except np.linalg.LinAlgError:
            self.context.drop(others)
            return {seed: {} for seed in own}
        rows = zip(own, (first + 1j * second).tolist(), strict=True)
        return {seed: {other: d for other, d in zip(others, row, strict=True) if d} for seed, row in rows}

    def _ask(self, number: int, *arguments: Value) -> Value:
        question = self.program.questions[number]
        if isinstance(question, questions.Member):
            return self._value(question.family, arguments)
        if (key := (number, duals.key(arguments))) not in self._answers:
            if isinstance(question, questions.MeasureCall):
                self._answers[key] = self._query(number, question, arguments)
            else:
                self._answers[key] = self._inner(question, arguments)
        return self._answers[key]

    def _inner(self, question: questions.InnerMeasure, arguments: tuple[Value, ...]) -> Value:
        net = question.net
        given = dict(zip(question.parameters, arguments, strict=False))
        given |= {symbol: self._value(symbol) for symbol in net.captured}
        key = net, frozenset((symbol, duals.key(value)) for symbol, value in given.items())
        if key not in self.context.inner:
            self.context.inner[key] = Differentiated(self.context, net, given)
        return self.context.inner[key].measure(question.measure, arguments[len(question.parameters) :])

    def _moves(self, nodes: Iterable[s.Node]) -> bool:
        """Whether a seed may reach any of these expressions."""
        pending, seen = [(self.net, node) for node in nodes], set()
        while pending:
            net, node = pending.pop()
            symbol = net.lookup(node.name) if isinstance(node, s.Name | s.Call) else None
            if (
                isinstance(node, s.Inner)
                or net.is_query(node)
                or (symbol and (symbol.needs_solving or isinstance(symbol.node, s.Measure)))
            ):
                return True
            if symbol and symbol.is_constant:
                number = self.program.named_constants.get(symbol, -1)
                if duals.seeds(self._constants.get(number, self._given.get(number))):
                    return True
            elif symbol and symbol not in seen and not isinstance(symbol.node, s.Place):
                seen.add(symbol)
                pending.append((symbol.net, symbol.node))
            pending += [(net, child) for child in node.children()]
        return False

    @cached_property
    def _gradients(self) -> QueryGradients:
        pairs = zip(self.net.transitions.values(), self.program.rates, strict=True)
        rates = [
            name if self._moves(filter(None, (t.rate, t.weight, t.servers, t.delay))) else None for t, name in pairs
        ]
        return QueryGradients(
            Influences(*self.base.build_chain(), self.context.solver.attempt.target(self.net).relative),
            self._run,
            rates,
        )

    def _query(self, number: int, query: questions.MeasureCall, arguments: tuple[Value, ...]) -> Value:
        value = centre(self.base.ask(number, *plain(arguments)))
        if math.isinf(value):
            return value
        captured = arguments[: len(query.slots)]
        self._constants.update(zip(query.slots, self._fixed(captured) if query.member_of else captured, strict=True))
        self.base.flat_net.constants.update(zip(query.slots, plain(captured), strict=True))
        observed = [*query.node.arguments, *(key for key in query.node.keywords if key.name == "before")]
        moves = bool(duals.seeds(captured)) or self._moves(observed)
        return combine(value, [(1.0, self._gradients.of(query.bind(arguments[len(query.slots) :]), moves))])
