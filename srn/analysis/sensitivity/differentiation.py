"""Gives the measures of a solved net with their derivatives, by running its generated code once more on dual numbers.

The value of each query is taken from the solution, and its gradient from `query_gradients`. An inner net is
differentiated in the same way, with duals for its arguments. Fixpoints follow by the implicit function theorem.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.sensitivity import duals, structural
from srn.analysis.sensitivity.duals import BY_ITSELF, ZERO, BothRuns, Dual, Gradient, accumulate, combine, plain
from srn.analysis.sensitivity.influence import Influences
from srn.analysis.sensitivity.query_gradients import QueryGradients
from srn.analysis.sensitivity.seeds import STRUCTURAL, Dropping, Seed, entry, replaced
from srn.analysis.solve.balls import centre
from srn.analysis.solve.binding import Given
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.solver import Solver
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.program import Linked, Program
from srn.statespace.codegen.questions import InnerMeasure, MeasureCall, Member

if TYPE_CHECKING:
    from srn.analysis.sensitivity.reduced_gradients import ReducedGradients


class Context(Dropping):
    """What the nets of one analysis share."""

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self.solver = solver
        self._programs: dict[CheckedNet, Program] = {}
        self._inner: dict[Hashable, Differentiated] = {}

    def program(self, net: CheckedNet) -> Program:
        """The net's code, which unlike that of a solve has a function for the rate of each transition."""
        if net not in self._programs:
            self._programs[net] = Program(net, with_rates=True)
        return self._programs[net]

    def inner(self, net: CheckedNet, given: Given) -> Differentiated:
        key = net, frozenset((symbol, duals.key(value)) for symbol, value in given.items())
        if key not in self._inner:
            self._inner[key] = Differentiated(self, net, given)
        return self._inner[key]


class Differentiated:
    """What `binding.BoundNet` is for numbers with errors, this is for duals. `given` may hold them too.

    The net has been solved, so its indices and times need no checks, and they keep their derivatives. While the code
    runs, each fixpoint is a seed of its own, which `measure` takes out again.
    """

    def __init__(self, context: Context, net: CheckedNet, given: Given, seeds: Sequence[Seed] = ()) -> None:
        self._context = context
        self._net = net
        values = {symbol: plain(value) for symbol, value in given.items()}
        self._base = context.solver.solution(net, values).base
        self._program = context.program(net)
        self._unknowns: dict[Symbol, Hashable] = {  # each fixpoint that is not held, with its seed
            symbol: (self, symbol) for symbol in net.declared(s.Fixpoint) if symbol not in given
        }
        solved = {symbol: centre(self._base.value(symbol)) for symbol in self._unknowns}
        self._held = values | solved
        self._doubtful = structural.doubtful(self._base, given, seeds, context.dropped)
        self._drop_structural(None if not self._doubtful or self._base.reduced else self._base.build_chain())

        numbers = self._program.named_constants
        self._given = {numbers[symbol]: value for symbol, value in given.items()}
        for symbol, own in self._unknowns.items():
            self._given[numbers[symbol]] = Dual(solved[symbol], {own: BY_ITSELF})
        self._seeds: dict[int, list[Seed]] = {}
        for seed in seeds:
            if seed not in context.dropped:
                self._seeds.setdefault(numbers[seed.symbol], []).append(seed)
        self._constants: dict[int, Value] = {}
        self._answers: dict[Hashable, Value] = {}
        self._link()

    def _drop_structural(self, chain: SolvedChain | None) -> None:
        """Drop the seeds that reach any input of this net whose least change would change this chain, or the places."""
        graph = chain.space.explored if chain else None
        for each, reaching in self._doubtful.items():
            is_open = any(self._context.dropped.get(seed) != STRUCTURAL for seed in reaching)
            if is_open and structural.changes_the_graph(self._base, self._held, each, graph):
                self._context.drop(reaching, STRUCTURAL)

    def _link(self) -> None:
        """Give the code its operations, and compute the plain constants, so that `_moves` can see their seeds."""
        operations = duals.operations(self._context.drop)
        own: dict[str, Any] = {
            "const": self._constant,
            "ask": self._ask,
            "member": lambda listed, *fields: listed.append(fields),
            "python": lambda marking, number: self._base.flat_net.call_python(marking, number),
        }
        self._settle = operations["settle"]
        self._run = Linked(self._program, operations | own, self._settle).run
        for symbol in self._net.plain_constants():
            with suppress(ModelError):  # a fault counts only if the value is ever needed
                self._value(symbol)

    def indices(self, measure: Symbol) -> list[tuple[Value, ...]]:
        """The indices of each member of a measure. They may follow parameters, as times often do."""
        if measure.is_constant:
            return [()]
        listed: list[tuple[Value, ...]] = []
        self._run(self._program.members[measure], None, listed)
        return listed

    def measure(self, symbol: Symbol, indices: Sequence[Value]) -> Value:
        """A measure with its whole gradient, in which each fixpoint follows the seeds by the chain rule."""
        value = self._value(symbol, indices)
        total = dict(duals.gradient(value))
        for unknown, gradient in self._fixpoint_gradients.items():
            if unknown in self._context.dropped:
                self._context.drop(gradient)
            if unknown in total:
                accumulate(total, total.pop(unknown), gradient)
        return combine(plain(value), [(1.0, total)])

    @cached_property
    def _fixpoint_gradients(self) -> dict[Hashable, Gradient]:
        """The gradient of each fixpoint, by its seed. Since x = g(x, θ), it solves (I - ∂g/∂x) dx = ∂g/∂θ."""
        own = list(self._unknowns.values())
        images = [duals.gradient(self._run(self._program.bodies[symbol])) for symbol in self._unknowns]
        others = list(dict.fromkeys(seed for image in images for seed in image if seed not in own))
        gradients: dict[Hashable, Gradient] = {unknown: {} for unknown in own}
        if not others:
            return gradients
        size = len(own)
        partials = np.array([[image.get(seed, ZERO) for seed in (*own, *others)] for image in images])
        try:
            first, second = (np.linalg.solve(np.eye(size) - m[:, :size], m[:, size:]) for m in duals.runs(partials))
        except np.linalg.LinAlgError:
            self._context.drop(others)
            return gradients
        for row, unknown in enumerate(own):
            slopes = map(BothRuns, first[row], second[row])
            gradients[unknown] = {seed: slope for seed, slope in zip(others, slopes, strict=True) if slope}
        return gradients

    def _constant(self, number: int) -> Value:
        """A parameter that is a seed keeps the gradient of its default too, since it follows what that uses."""
        if number not in self._constants:
            if number in self._given:
                value = self._given[number]
            else:
                function = self._program.constants[number]
                value = self._run(function) if function else self._base.places.tables[number]
            for seed in self._seeds.get(number, ()):
                old = entry(value, seed.path)
                value = replaced(value, seed.path, Dual(plain(old), {**duals.gradient(old), seed: BY_ITSELF}))
            self._constants[number] = value
        return self._constants[number]

    def _value(self, symbol: Symbol, indices: Sequence[Value] = ()) -> Value:
        if not indices:
            return self._constant(self._program.named_constants[symbol])
        key = symbol, duals.key(tuple(indices))
        if key not in self._answers:
            self._answers[key] = self._run(self._program.bodies[symbol], None, None, *indices)
        return self._answers[key]

    def _ask(self, number: int, *arguments: Value) -> Value:
        """What generated code calls for whatever it cannot compute itself."""
        question = self._program.questions[number]
        if isinstance(question, Member):
            return self._value(question.family, arguments)
        key = number, duals.key(arguments)
        if key not in self._answers:
            if isinstance(question, MeasureCall):
                self._answers[key] = self._query(number, question, arguments)
            else:
                self._answers[key] = self._inner_measure(question, arguments)
        return self._answers[key]

    def _inner_measure(self, question: InnerMeasure, arguments: tuple[Value, ...]) -> Value:
        passed = dict(zip(question.parameters, arguments, strict=False))
        captured = {symbol: self._value(symbol) for symbol in question.net.captured}
        inner = self._context.inner(question.net, passed | captured)
        return inner.measure(question.measure, arguments[len(question.parameters) :])

    def _query(self, number: int, call: MeasureCall, arguments: tuple[Value, ...]) -> Value:
        """The solved value of a query with its gradient. An infinite one has none."""
        value = centre(self._base.ask(number, *plain(arguments)))
        if math.isinf(value):
            return value
        captured, times = arguments[: len(call.slots)], arguments[len(call.slots) :]
        in_slots = self._settle(captured) if call.member_of else captured  # the index of a transition cannot move
        self._constants.update(zip(call.slots, in_slots, strict=True))
        self._base.flat_net.constants.update(zip(call.slots, plain(captured), strict=True))
        observed = [*call.node.arguments, *(keyword for keyword in call.node.keywords if keyword.name == "before")]
        known: dict[int, bool] = {}  # by the number of dropped seeds, on which alone it depends

        def moves() -> bool:
            if (dropped := len(self._context.dropped)) not in known:
                known[dropped] = bool(duals.seeds(captured)) or self._moves(observed)
            return known[dropped]

        if self._base.reduced:
            return combine(value, [(1.0, self._reduced_gradients.of(call, captured, times, moves))])
        return combine(value, [(1.0, self._query_gradients.of(call.bind(times), moves))])

    @cached_property
    def _query_gradients(self) -> QueryGradients:
        return self._gradients_on(self._base.build_chain())

    @cached_property
    def _reduced_gradients(self) -> ReducedGradients:
        from srn.analysis.sensitivity.moving_terms import Source
        from srn.analysis.sensitivity.reduced_gradients import ReducedGradients

        def on_chain(chain: SolvedChain) -> QueryGradients:
            self._drop_structural(chain)
            return self._gradients_on(chain)

        source = Source(self._base, self._value, self._constant, self._context.drop)
        return ReducedGradients(self._base, source, self._context, on_chain)

    def _gradients_on(self, chain: SolvedChain) -> QueryGradients:
        rates: list[str | None] = []
        for t, function in zip(self._net.transitions.values(), self._program.rates, strict=True):
            timing = filter(None, (t.rate, t.weight, t.servers, t.delay))
            rates.append(function if self._moves(timing) else None)
        tolerance = self._context.solver.attempt.target(self._net).relative
        return QueryGradients(Influences(*chain, tolerance), self._run, rates)

    def _moves(self, nodes: Iterable[s.Node]) -> bool:
        """Whether a seed may reach any of these expressions. If none does, they need not be run on duals."""
        pending = [(self._net, node) for node in nodes]
        seen: set[Symbol] = set()
        while pending:
            net, node = pending.pop()
            if isinstance(node, s.Inner) or net.is_query(node):
                return True
            if isinstance(node, s.Name | s.Call) and (symbol := net.lookup(node.name)):
                if symbol.needs_solving or isinstance(symbol.node, s.Measure) or self._has_seeds(symbol):
                    return True
                if not (symbol.is_constant or symbol in seen or isinstance(symbol.node, s.Place)):
                    seen.add(symbol)
                    pending.append((symbol.net, symbol.node))
            pending += [(net, child) for child in node.children()]
        return False

    def _has_seeds(self, symbol: Symbol) -> bool:
        """Whether it is a constant whose value has a gradient by a seed that has not been dropped."""
        if not symbol.is_constant or (number := self._program.named_constants.get(symbol)) is None:
            return False
        return bool(duals.seeds(self._constants.get(number, self._given.get(number))) - self._context.dropped.keys())
