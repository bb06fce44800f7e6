"""Binds the parameters of a net, and does the arithmetic of its constants and measures."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from srn.analysis.solve.balls import Ball, centre
from srn.errors import ModelError
from srn.language import queries as q
from srn.language.net import Symbol
from srn.runtime.lazy import cached_property
from srn.runtime.text import describe, show
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import Fault, Value, whole
from srn.statespace.codegen.places import MAX_PLACES, Places, label
from srn.statespace.codegen.program import Linked, Program
from srn.statespace.codegen.questions import BoundQuery, InnerMeasure, MeasureCall, Member, parts_of

Given = Mapping[Symbol, Value]  # the values of the parameters and fixpoints that the caller sets
Indices = tuple[float, ...]
InnerSolver = Callable[[Symbol, Given, Sequence[float]], Ball]  # a measure of an inner net, and its indices


class Asked(NamedTuple):
    """The question of this number in a program, with its arguments."""

    number: int
    call: MeasureCall
    captured: tuple[Value, ...]  # for the slots of the call
    numbers: tuple[float, ...]

    @property
    def query(self) -> BoundQuery:
        return self.call.bind(self.numbers)


def _check_windows(query: BoundQuery) -> None:
    for part in parts_of(query):
        if isinstance(part, q.Windowed):
            word, end = ("by", part.of.by) if isinstance(part.of, q.Reach) else ("until", part.of.until)
            if part.start > end:
                raise Fault(f"`from` is {show(part.start)}, which is later than `{word}`, {show(end)}. Exchange them.")
            if part.start == math.inf:
                raise Fault("`from` must be a finite time. For the long run, use `prob` or `mean`.")


def _total(operations: Mapping[str, Any], *arguments: Any) -> Value | None:
    from srn.analysis.solve import long_sums

    return long_sums.total(*arguments) if long_sums.follows(operations) else None


class BoundNet(ABC):
    """A net with a value for every parameter and fixpoint. Each other value is computed once, when it is first needed.

    Its generated code runs on `operations`, which carry errors (see `balls`). Where the code meets a query, it calls
    `answer`: a subclass says whether that solves a chain, reads a simulation, or only takes note.
    """

    def __init__(self, program: Program, given: Given, operations: Mapping[str, Any], solve_inner: InnerSolver) -> None:
        self.program, self.net, self.given, self.solve_inner = program, program.net, given, solve_inner
        self._constants = {program.named_constants[symbol]: value for symbol, value in given.items()}
        self._answers: dict[Hashable, Value] = {}
        self._members: dict[Symbol | str, dict[Indices, None]] = {}
        self._prepared = 0  # the answers of another net that `prepare_like` has been through
        self._settle = operations["settle"]  # gives the plain double for a number with an error
        own: dict[str, Any] = {"const": self.constant, "ask": self.ask, "member": self._add_member}
        own["total"] = partial(_total, operations)
        self._run = Linked(program, {**operations, **own}, self._settle).run
        for symbol in self.net.plain_constants():
            self._try_constant(program.named_constants[symbol])
        for number in program.preconditions:
            self.constant(number)

    @abstractmethod
    def answer(self, asked: Asked) -> Value:
        """The value of a query. It is called once for each question and set of arguments."""

    def constant(self, number: int) -> Value:
        if number not in self._constants:
            if number == self.program.time_slot and self.net.time_mention:
                advice = "Use `srn solve` or `srn simulate`, with measures up to a time."
                raise self.net.time_mention.at.error(
                    f"this rate changes with `time`, which cannot be done here. {advice}"
                )
            function = self.program.constants[number]
            self._constants[number] = self._run(function) if function else self.places.tables[number]
        if isinstance(value := self._constants[number], ModelError):
            raise value.with_traceback(None)
        return value

    def _try_constant(self, number: int) -> None:
        """Compute it ahead of need. A fault is kept, and counts only if the value is ever needed."""
        try:
            self.constant(number)
        except ModelError as error:
            self._constants[number] = error

    def value(self, symbol: Symbol, indices: Sequence[float] = ()) -> Value:
        """The value of a parameter, a constant `let` or a measure, or of one member of a family of measures."""
        if not indices:
            return self.constant(self.program.named_constants[symbol])
        key = symbol, tuple(indices)
        if key not in self._answers:
            if key[1] not in self.members(symbol):
                indices = tuple(map(whole, indices))
            self._require_member(symbol, symbol.name, indices)
            self._answers[key] = self._run(self.program.bodies[symbol], None, None, *indices)
        return self._answers[key]

    def centre(self, symbol: Symbol) -> Value:
        """The value of a constant, without its error."""
        return centre(self.value(symbol))

    def equation(self, fixpoint: Symbol) -> Value:
        """What the right side of a fixpoint gives."""
        return self._run(self.program.bodies[fixpoint])

    def members(self, family: Symbol | str) -> Mapping[Indices, None]:
        """The indices of a family of measures, or of a family of transitions by its name, in order."""
        if family not in self._members:
            self._members[family] = dict.fromkeys(self._list(family))
        return self._members[family]

    def indices(self, measure: Symbol) -> Sequence[Indices]:
        """As `members`, but a measure that is no family has one member, with no indices."""
        return [()] if measure.is_constant else list(self.members(measure))

    def _list(self, family: Symbol | str) -> list[Indices]:
        listed: list[Indices] = []
        self._run(self.program.members[family], None, listed)
        return listed

    def _add_member(self, listed: list[Indices], *fields: Value) -> None:
        if len(listed) >= MAX_PLACES:
            raise Fault(f"{{}} has more than {MAX_PLACES:,} members. Make its ranges smaller.")
        listed.append(self._settle(fields))

    def _require_member(self, family: Symbol | str, name: str, indices: Sequence[float]) -> None:
        if family in self.program.members and tuple(indices) not in self.members(family):
            member = label(name, indices)
            raise Fault(f"there is no `{member}`: that index is not in its family. Correct it, or guard it.")

    @cached_property
    def places(self) -> Places:
        return Places(self.program, self._list)

    @cached_property
    def flat_net(self) -> FlatNet:
        """The net on plain doubles. What it still needs, such as a measure inside a reward, it asks of this one."""

        def constant(number: int) -> Value:
            return self._settle(self.constant(number))

        def answer(number: int, arguments: tuple[Value, ...]) -> float:
            return float(self._settle(self.ask(number, *arguments)))

        flat_net = FlatNet(self.program, self.places, constant, answer)
        for number in self.program.plain_constants:  # compiled code would have to stop for each one that is missing
            self._try_constant(number)
            if not isinstance(self._constants[number], ModelError):
                flat_net.constants[number] = constant(number)
        return self._completed(flat_net)

    def _completed(self, flat_net: FlatNet) -> FlatNet:
        """A subclass may give the flat net more that it needs."""
        return flat_net

    def ask(self, number: int, *given: Value) -> Value:
        """What generated code calls for whatever it cannot compute itself."""
        question, arguments = self.program.questions[number], self._settle(given)
        if isinstance(question, Member):
            return self.value(question.family, arguments)
        key = number, arguments
        if key not in self._answers:
            if isinstance(question, MeasureCall):
                self._answers[key] = self.answer(self._asked(number, question, arguments))
            else:
                self._answers[key] = self._inner_measure(question, arguments)
        return self._answers[key]

    def prepare_like(self, other: BoundNet) -> None:
        """Fetch the inner measures that the other's chain has needed, for each of which a kernel would have to stop."""
        answers, wanted = self.flat_net.answers, other.flat_net.answers
        for number, arguments in list(islice(wanted, self._prepared, None)):
            if isinstance(self.program.questions[number], InnerMeasure):
                with suppress(ModelError):  # it counts only if the value is needed here too
                    answers[number, arguments] = float(self._settle(self.ask(number, *arguments)))
        self._prepared = len(wanted)

    def _asked(self, number: int, call: MeasureCall, arguments: tuple[Value, ...]) -> Asked:
        captured, numbers = arguments[: len(call.slots)], arguments[len(call.slots) :]
        for time, is_time in zip(numbers, call.is_time, strict=True):
            if is_time and not time >= 0:
                raise Fault(f"a time must be 0 or more, and this is {show(time)}.")
        if call.member_of:
            self._require_member(call.member_of, call.member_of, captured)
        asked = Asked(number, call, captured, tuple(1.0 * number for number in numbers))
        if any(call.is_time):
            _check_windows(asked.query)
        return asked

    def _inner_measure(self, question: InnerMeasure, arguments: tuple[Value, ...]) -> Ball:
        passed = dict(zip(question.parameters, arguments, strict=False))
        captured = {symbol: self._settle(self.value(symbol)) for symbol in question.net.captured}
        try:
            return self.solve_inner(question.measure, passed | captured, arguments[len(question.parameters) :])
        except ModelError as error:
            shown = describe({symbol.name: value for symbol, value in passed.items()})
            context = f"while solving `{question.name}({shown})`, at {question.at.source.name}:{question.at.line}"
            raise ModelError(f"{error}\n{context}", error.file, error.line, error.column) from error.__cause__
