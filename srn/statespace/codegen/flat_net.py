"""A program with values for its constants: the net as exploration, rewards and simulation see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from time import perf_counter
from typing import Any, NamedTuple

from srn.errors import ModelError, together
from srn.statespace.codegen.operations import OPERATIONS, Fault, Value
from srn.statespace.codegen.places import Marking, Places, label
from srn.statespace.codegen.program import Linked, Program
from srn.statespace.codegen.records import HEADER, INDICES, MOVES, NUMBER, RATE
from srn.statespace.codegen.tables import EVER_POSITIVE, Transition


class Firing(NamedTuple):
    """A record of `successors`, unpacked. Each move is a position in the marking and the tokens that it gains."""

    transition: Transition
    indices: Sequence[float]
    rate: float
    moves: list[tuple[int, float]]

    @property
    def name(self) -> str:
        return label(self.transition.name, self.indices)

    def apply(self, marking: Sequence[float]) -> list[float]:
        result = list(marking)
        for position, gain in self.moves:
            result[position] += gain
        return result


class _Constants(dict[int, Value]):
    def __init__(self, evaluate: Callable[[int], Value]) -> None:
        self.evaluate = evaluate

    def __missing__(self, number: int) -> Value:
        self[number] = self.evaluate(number)
        return self[number]


class FlatNet:
    """Numbered places and transitions, and generated functions that run on plain doubles.

    `constant(number)` and `answer(number, arguments)` are called when the code first needs each value.
    """

    is_ever_positive: Callable[..., bool]  # of a marking and a member, for whoever sets `Program.any_time_slot`

    def __init__(
        self,
        program: Program,
        places: Places,
        constant: Callable[[int], Value],
        answer: Callable[[int, tuple[Value, ...]], float],
    ) -> None:
        self.program, self.places, self._answer = program, places, answer
        self.constants = _Constants(constant)
        self.constants.update(dict.fromkeys(program.wanted_flags.values(), 1.0))
        if program.timetable:
            self.constants.update(dict.fromkeys(program.timetable, 0.0))
        if program.rates_apart is not None:
            self.constants[program.rates_apart] = 0.0
        self.answers: dict[tuple[int, tuple[Value, ...]], float] = {}
        self.seconds_asking = 0.0  # which compiling this net would not save
        own = {"const": self.constants.__getitem__, "ask": self.ask, "python": self.call_python}
        self._operations = OPERATIONS | own
        self._linked = Linked(program, self._operations)
        self._require_constants()

    def with_operations(self, operations: dict[str, Callable[..., Value]]) -> FlatNet:
        """The same net, with the same constants and answers, whose code calls these operations instead."""
        other = copy(self)
        other._linked = Linked(self.program, self._operations | operations)
        return other

    def _require_constants(self) -> None:
        errors = []
        for number in self.program.required_constants:
            try:
                self.constants[number]
            except ModelError as error:
                errors.append(error)
        if errors:
            raise together(errors)

    def ask(self, number: int, *arguments: Value) -> float:
        """The answer to a question of the program, which is found once."""
        if (number, arguments) not in self.answers:
            began = perf_counter()
            self.answers[number, arguments] = self._answer(number, arguments)
            self.seconds_asking += perf_counter() - began
        return self.answers[number, arguments]

    def call_python(self, marking: Sequence[float], number: int, *member: float) -> float:
        if number == EVER_POSITIVE:
            return float(self.is_ever_positive(marking, *member))
        try:
            result = float(self.program.foreign[number](Marking(self.places.positions, marking)))
        except Fault:
            raise
        except Exception as failure:
            raise Fault(f"this Python function failed with {failure!r}.") from failure
        if math.isnan(result):
            raise Fault("this Python function returned NaN.")
        return result

    def reply(self, is_python: bool, number: int, arguments: tuple[Value, ...], marking: Sequence[float]) -> Any:
        """What compiled code asks for, if that takes no solving and does not fail."""
        if not is_python:
            return self.answers.get((number, arguments))
        try:
            return self.call_python(marking[: len(self.places.initial)], number, *arguments)
        except (Fault, ModelError):
            return None

    def follow_schedules(self) -> None:
        """Let `successors` list the start of the next period, if there is one, as a firing with the rate 1."""
        if (slots := self.program.timetable) and self.places.schedules and not self.constants[slots[0]]:
            self.constants.update(zip(slots, (1.0, self.places.timetable.as_constant()), strict=True))

    def only(self, transitions: Iterable[int] | None) -> None:
        """Let `successors` skip the other timed transitions, where no priority makes them matter."""
        wanted = self.program.wanted_flags if transitions is None else set(transitions)
        self.constants.update({slot: 1.0 * (k in wanted) for k, slot in self.program.wanted_flags.items()})

    def run(self, function: str, marking: Sequence[Any], out: Any, argument: int = 0) -> float:
        return float(self._linked.run(function, marking, out, argument))

    def run_as_is(self, function: str, marking: Any, out: Any) -> Value:
        """Run an entry on other operations, whose result need not be a double."""
        return self._linked.run(function, marking, out, 0)

    def run_member(self, function: str, marking: Sequence[float], indices: Sequence[float]) -> float:
        """Run a function that takes the indices of a member of a family."""
        return float(self._linked.run(function, marking, None, *indices))

    def delay_arguments(self, transition: int, indices: Sequence[float]) -> tuple[float, ...]:
        """The arguments of a member's delay. Those of `discrete` are its times, and then their chances."""

        def value(entry: str, position: int = 1) -> float:
            return self.run(entry, (), [transition, float(position), len(indices), 0, *indices])

        delay = self.program.delays[transition]
        if delay.distribution not in ("discrete", "expolynomial"):
            return tuple(map(value, delay.arguments))
        length, *lists = delay.arguments
        positions = range(1, int(value(length)) + 1)
        arguments = tuple(value(entry, position) for entry in lists for position in positions)
        if delay.distribution == "expolynomial":
            from srn.markov.regenerative.expolynomial import fault_of

            if fault := fault_of(arguments):
                raise delay.at.error(f"the density of `{self.program.transitions[transition].name}` {fault}")
        return arguments

    def firings(self, marking: Sequence[Any]) -> list[Firing]:
        out: list[Any] = []
        self.run(self.program.successors, marking, out)
        firings = []
        for at in starts(out):
            first_move = at + HEADER + out[at + INDICES]
            moves = out[first_move : first_move + 2 * out[at + MOVES]]
            pairs = list(zip(moves[::2], moves[1::2], strict=True))
            firings.append(
                Firing(self.program.transitions[out[at + NUMBER]], out[at + HEADER : first_move], out[at + RATE], pairs)
            )
        return firings


def starts(out: Sequence[Any]) -> Iterator[int]:
    """Where each record begins."""
    at = 0
    while at < len(out):
        yield at
        at += HEADER + out[at + INDICES] + 2 * out[at + MOVES]
