"""A program with values for its constants: the net that exploration and rewards see."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from srn.codegen.memory import Memory
from srn.codegen.operations import OPERATIONS, Fault, Loops, Value, show
from srn.codegen.program import Program
from srn.codegen.transitions import HEADER, INDICES, MOVES, NUMBER, RATE
from srn.errors import LimitError, ModelError, together
from srn.language import syntax as s
from srn.language.net import Symbol
from srn.native.kernel import F64, Entry, policy

MAX_PLACES = 1_000_000


def label(name: str, indices: Sequence[float]) -> str:
    return f"{name}[{','.join(show(1.0 * index) for index in indices)}]" if indices else name


class Firing(NamedTuple):
    transition: s.Transition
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


class Marking(Mapping[str, int]):
    """What a Python function of the marking receives: `m["idle"]`, `m["up[2]"]`, `m["up", 2]` or `m.idle`."""

    def __init__(self, positions: Mapping[str, int], tokens: Sequence[float]) -> None:
        self.__positions, self.__tokens = positions, tokens

    def __getitem__(self, place: str | tuple[Any, ...]) -> int:
        return int(self.__tokens[self.__positions[place if isinstance(place, str) else label(place[0], place[1:])]])

    def __getattr__(self, place: str) -> int:
        if place.startswith("_Marking__") or place not in self.__positions:
            raise AttributeError(f"there is no place `{place}`")
        return self[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__positions)

    def __len__(self) -> int:
        return len(self.__positions)


class Places:
    """Where each place lies in the marking, from the indices and tokens of the members of each declaration."""

    def __init__(self, program: Program, members: Callable[[Symbol], Iterable[Sequence[float]]]) -> None:
        self.positions: dict[str, int] = {}  # in the order of declaration
        self.initial = [0.0] * len(program.single_places)
        self.tables: dict[int, Value] = {}
        for symbol in program.net.declared(s.Place):
            for *indices, tokens in members(symbol):
                if not indices:
                    self.positions[symbol.name] = program.single_places[symbol]
                    self.initial[program.single_places[symbol]] = tokens
                    continue
                table = self.tables.setdefault(program.place_tables[symbol], {})
                for index in indices[:-1]:
                    table = table.setdefault(index, {})
                if label(symbol.name, indices) in self.positions:
                    raise symbol.node.at.error(f"`{label(symbol.name, indices)}` is declared twice. Drop one index.")
                table[indices[-1]] = self.positions[label(symbol.name, indices)] = len(self.initial)
                self.initial.append(tokens)
            if len(self.initial) > MAX_PLACES:
                raise symbol.node.at.error(f"`{symbol.name}` takes the net past its limit of {MAX_PLACES:,} places.")
        for slot in program.place_tables.values():
            self.tables.setdefault(slot, {})


class _Constants(dict[int, Value]):
    def __init__(self, evaluate: Callable[[int], Value]) -> None:
        self.evaluate = evaluate

    def __missing__(self, number: int) -> Value:
        self[number] = self.evaluate(number)
        return self[number]


class Instance:
    """`constant(number)` and `answer(number, arguments)` are called when the code first needs each value."""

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
        self.answers: dict[tuple[int, tuple[Value, ...]], float] = {}
        self.seconds_asking = 0.0  # which compiling this net would not save
        self._transitions = list(program.net.transitions.values())
        self._loops = Loops()
        own = {"const": self.constants.__getitem__, "ask": self._ask, "python": self._python}
        self._functions = program.link(OPERATIONS | own | {"span": self._loops.span, "each": self._loops.each})
        self._require_constants()

    def _require_constants(self) -> None:
        errors = []
        for number in self.program.required_constants:
            try:
                self.constants[number]
            except ModelError as error:
                errors.append(error)
        if errors:
            raise together(errors)

    def _ask(self, number: int, *arguments: Value) -> float:
        if (number, arguments) not in self.answers:
            began = perf_counter()
            self.answers[number, arguments] = self._answer(number, arguments)
            self.seconds_asking += perf_counter() - began
        return self.answers[number, arguments]

    def _python(self, marking: Sequence[float], number: int) -> float:
        try:
            result = float(self.program.foreign[number](Marking(self.places.positions, marking)))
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
            return self._python(marking[: len(self.places.initial)], number)
        except Fault:
            return None

    def only(self, transitions: Iterable[int] | None) -> None:
        """Let `successors` skip the other timed transitions, where no priority makes them matter."""
        wanted = self.program.wanted_flags if transitions is None else set(transitions)
        self.constants.update({slot: 1.0 * (k in wanted) for k, slot in self.program.wanted_flags.items()})

    def run(self, function: str, marking: Sequence[Any], out: Any, argument: int = 0) -> float:
        self._loops.steps = 0
        try:
            return float(self._functions[function](marking, out, argument))
        except (Fault, TypeError) as failure:
            raise self.program.explain(failure) from failure.__cause__

    def firings(self, marking: Sequence[Any]) -> list[Firing]:
        out: list[Any] = []
        self.run(self.program.successors, marking, out)
        firings = []
        for at in starts(out):
            first_move = at + HEADER + out[at + INDICES]
            moves = out[first_move : first_move + 2 * out[at + MOVES]]
            pairs = list(zip(moves[::2], moves[1::2], strict=True))
            firings.append(
                Firing(self._transitions[out[at + NUMBER]], out[at + HEADER : first_move], out[at + RATE], pairs)
            )
        return firings


def starts(out: Sequence[Any]) -> Iterator[int]:
    """Where each record begins."""
    at = 0
    while at < len(out):
        yield at
        at += HEADER + out[at + INDICES] + 2 * out[at + MOVES]


class Runner:
    """What a kernel needs to call the model's code, in plain or compiled form, and to recover when that fails."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.program = instance, instance.program
        self.marking = np.zeros(max(1, len(instance.places.initial)))
        self.compiled = False
        self._room = 256
        self._progress = (-1, -1, -1)
        self._prepare()

    def _prepare(self) -> None:
        self.firings = np.zeros(1 + self._room)
        self.memory = self.firings
        if self.compiled:
            instance = self.instance
            self._memory = Memory(len(self.program.constants), instance.constants, instance.reply, self._room)
            self.memory = self._memory.array

    def twin(self) -> Runner:
        """The same with memory of its own, for another thread."""
        twin = copy(self)
        twin.marking = self.marking.copy()
        twin._prepare()
        return twin

    def choose_path(self, seconds_ahead: float = 0.0) -> None:
        """Switch to machine code once the plain path has cost, or will cost, as much as compiling."""
        worthwhile = self.program.plain_seconds + seconds_ahead > self.program.seconds_to_compile
        if not self.compiled and (worthwhile or policy.forced) and policy.compiled(seconds_ahead):
            self.compiled = True
            self._prepare()

    def entry(self, function: str | None) -> Entry:
        if function is None:
            return 0
        if self.compiled:
            return self.program.native().address(f"entry_{function}")
        return lambda marking, firings, at: self._plain(function, marking, firings, int(at))

    def _plain(self, function: str, marking: Sequence[float], firings: Any, at: int) -> float:
        out = [] if function == self.program.successors else firings[1:]
        try:
            result = self.instance.run(function, marking, out, at)
        except Exception:  # `recover` meets it again, and adds the marking to the message
            return math.nan
        if isinstance(out, list):
            if len(out) > self._room:
                return math.nan
            self.firings[: 1 + len(out)] = [len(out), *out]
        return result

    def recover(self, state: int, marking: F64, per_time: str | None = None, per_firing: str | None = None) -> None:
        """Run the plain code where a kernel failed. That raises the model's error, or finds what was missing."""
        if self.compiled and self._memory.escaped:
            raise self._memory.escaped[0]
        instance, tokens = self.instance, marking.tolist()
        out: list[Any] = []
        vanishing = instance.run(self.program.successors, tokens, out) if per_firing or not per_time else False
        if per_time and not vanishing:
            instance.run(per_time, tokens, out)
        for at in starts(out) if per_firing else ():
            instance.run(per_firing or "", tokens, out, at)
        progress = (state, len(instance.constants), len(instance.answers))
        if progress == self._progress or len(out) > self._room:
            self._room = 2 * max(self._room, len(out))
        if self._room > 1 << 28:
            raise LimitError("one marking needs more than 2 GB for its firings and lists. Make its families smaller.")
        self._progress = progress
        self._prepare()
