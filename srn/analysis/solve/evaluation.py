"""One net with a value for every parameter and fixpoint. Each value is computed once, on demand."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.markov_solver import Queries
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.markov.ctmc import Ctmc
from srn.runtime.lazy import cached_property
from srn.runtime.text import show
from srn.statespace.codegen import questions
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.places import MAX_PLACES, Places, label
from srn.statespace.codegen.program import Linked
from srn.statespace.space import StateSpace, holds_in_vanishing

if TYPE_CHECKING:
    from srn.analysis.solve.certify import Certifier
    from srn.analysis.solve.regenerative import Regenerative
    from srn.analysis.solve.session import Solver


class Postponed(Exception):
    """A query at a time was met while times were being gathered."""


class Evaluation:
    def __init__(
        self, solver: Solver, net: CheckedNet, given: Mapping[Symbol, Value], cross: Callable[[Crossing], float]
    ) -> None:
        self.solver, self.net, self.program = solver, net, solver.program(net)
        self.gathering_times = False
        self.notes: dict[int, str] = {}  # by the query that each is about
        self._constants = {self.program.named_constants[symbol]: value for symbol, value in given.items()}
        self._arguments = frozenset((p, given[p]) for p in net.declared(s.Param) if p in given)
        self._answers: dict[Hashable, Value] = {}
        self._members: dict[Symbol | str, dict[tuple[float, ...], None]] = {}
        self._proves = solver.proves(net)
        operations = self._operations(cross)
        self._settle = operations["settle"]
        own = {"const": self._constant, "ask": self.ask, "member": self._add_member}
        self._run = Linked(self.program, operations | own, self._settle).run
        for symbol in net.order:  # in this order, a long chain of definitions needs no deep recursion
            if symbol.is_constant and not symbol.needs_solving and not isinstance(symbol.node, s.Measure):
                self._try_constant(self.program.named_constants[symbol])
        for number in self.program.preconditions:
            self._constant(number)

    def _operations(self, cross: Callable[[Crossing], float]) -> dict[str, Any]:
        if not self._proves:
            return balls.operations(cross)
        from srn.analysis.solve import proved

        return proved.operations(cross)

    def _try_constant(self, number: int) -> None:
        try:
            self._constant(number)
        except ModelError as error:  # it counts only if the value is ever needed
            self._constants[number] = error

    def _constant(self, number: int) -> Value:
        if number not in self._constants:
            function = self.program.constants[number]
            self._constants[number] = self._run(function) if function else self.places.tables[number]
        if isinstance(value := self._constants[number], ModelError):
            raise value.with_traceback(None)
        return value

    def value(self, symbol: Symbol, indices: Sequence[float] = ()) -> Value:
        """Of a constant, or of a member of a family of measures."""
        if not indices:
            return self._constant(self.program.named_constants[symbol])
        if (key := (symbol, tuple(indices))) not in self._answers:
            self._require_member(symbol, symbol.name, indices)
            self._answers[key] = self._run(self.program.bodies[symbol], None, None, *indices)
        return self._answers[key]

    def equation(self, fixpoint: Symbol) -> Value:
        return self._run(self.program.bodies[fixpoint])

    def _add_member(self, out: list[tuple[float, ...]], *fields: Value) -> None:
        if len(out) >= MAX_PLACES:
            raise Fault(f"{{}} has more than {MAX_PLACES:,} members. Make its ranges smaller.")
        out.append(self._settle(fields))

    def _list(self, family: Symbol | str) -> list[tuple[float, ...]]:
        listed: list[tuple[float, ...]] = []
        self._run(self.program.members[family], None, listed)
        return listed

    def members(self, family: Symbol | str) -> Mapping[tuple[float, ...], None]:
        """The indices of a family of measures, or of transitions by its name."""
        if family not in self._members:
            self._members[family] = dict.fromkeys(self._list(family))
        return self._members[family]

    def _require_member(self, family: Symbol | str, name: str, indices: Sequence[float]) -> None:
        if family in self.program.members and tuple(indices) not in self.members(family):
            raise Fault(
                f"there is no `{label(name, indices)}`: that index is not in its family. Correct it, or guard it."
            )

    @cached_property
    def places(self) -> Places:
        return Places(self.program, self._list)

    @cached_property
    def flat_net(self) -> FlatNet:
        def answer(number: int, arguments: tuple[Value, ...]) -> float:
            return float(self._settle(self.ask(number, *arguments)))

        flat_net = FlatNet(self.program, self.places, lambda number: self._settle(self._constant(number)), answer)
        for number in self.program.plain_constants:  # compiled code would have to stop for each one that is missing
            self._try_constant(number)
            if not isinstance(value := self._constants[number], ModelError):
                flat_net.constants[number] = self._settle(value)
        return flat_net

    @cached_property
    def chain(self) -> tuple[StateSpace, Ctmc]:
        return self.solver.chain(self.net, self.flat_net, self._arguments)

    @cached_property
    def _certifier(self) -> Certifier:
        from srn.analysis.solve.certify import Certifier

        return Certifier(*self.chain, *self.solver.aim(self.net))

    @cached_property
    def _regenerative(self) -> Regenerative:
        from srn.analysis.solve.regenerative import Regenerative

        return Regenerative(*self.chain)

    def ask(self, number: int, *given: Value) -> Value:
        question, arguments = self.program.questions[number], self._settle(given)
        if isinstance(question, questions.Member):
            return self.value(question.family, arguments)
        if (number, arguments) not in self._answers:
            if isinstance(question, questions.Query):
                self._answers[number, arguments] = self._query(question, arguments)
            else:
                self._answers[number, arguments] = self._inner(question, arguments)
        return self._answers[number, arguments]

    def _query(self, query: questions.Query, arguments: tuple[Value, ...]) -> Ball:
        captured, time = arguments[: len(query.slots)], arguments[-1] if query.has_time else math.inf
        if not time >= 0:
            raise Fault(f"a time must be 0 or more, and this is {show(time)}.")
        if query.member_of:
            self._require_member(query.member_of, query.member_of, captured)
        return self._answer(query, captured, time)

    def _answer(self, query: questions.Query, captured: tuple[Value, ...], time: float) -> Ball:
        stops = query.before or query.node.name == "reach"
        key = (self.net, (id(query), captured) if stops else query.node.name == "total")
        expected = self.solver.expected_times.setdefault(key, set())
        if self.gathering_times and time < math.inf:
            expected.add(time)
            raise Postponed
        space, ctmc = self.chain
        self.flat_net.constants.update(zip(query.slots, captured, strict=True))
        tolerance, absolute = self.solver.aim(self.net)
        if space.has_clock:
            answer = self._regenerative.answer(query, 1.0 * time, tolerance, absolute)
            answer = answer.unproved("there is no proof for a `delay` other than `erlang`")
        else:
            answer = Queries(space, ctmc, tolerance, absolute, expected).answer(query, 1.0 * time)
            answer = self._certifier.certify(query, 1.0 * time, answer) if self._proves else answer
        self.solver.note(answer, tolerance, absolute)
        if space.vanishing and abs(answer.value) in (0, math.inf) and self.net is self.solver.top:
            self._note_if_unobserved(query, space)
        return answer

    def _note_if_unobserved(self, query: questions.Query, space: StateSpace) -> None:
        if id(query) in self.notes or not (condition := query.condition):
            return
        if not space.where(condition).any() and holds_in_vanishing(space.explored, condition):
            at = query.node.at
            self.notes[id(query)] = (
                f"{at.source.name}:{at.line}: the condition of this `{query.node.name}` holds only in vanishing "
                "markings, which no measure observes. Count the firings that pass through, or mark a place on the way."
            )

    def _inner(self, question: questions.InnerMeasure, arguments: tuple[Value, ...]) -> Value:
        node, net = question
        given = {net.symbols[key.name]: value for key, value in zip(node.keywords, arguments, strict=False)}
        shown = ", ".join(f"{symbol.name} = {show(value)}" for symbol, value in given.items())
        given |= {symbol: self._settle(self.value(symbol)) for symbol in net.captured}
        try:
            return self.solver.inner_measure(net.symbols[node.measure], given, arguments[len(node.keywords) :])
        except ModelError as error:
            context = f"while solving `{node.net}({shown})`, at {node.at.source.name}:{node.at.line}"
            raise ModelError(f"{error}\n{context}", error.file, error.line, error.column) from error.__cause__
