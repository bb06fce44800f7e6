"""The places of a net once its families have their sizes, and the names of members."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from srn.language.net import Symbol
from srn.language.syntax import PartName, Schedule
from srn.runtime.lazy import cached_property
from srn.runtime.text import show
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.program import Program

if TYPE_CHECKING:
    from srn.statespace.codegen import schedules
    from srn.statespace.codegen.timetable import Timetable

MAX_PLACES = 1_000_000


def label(name: str, indices: Sequence[float]) -> str:
    """The name of a member of a family, such as `up[1,2]`, or `row[1].node[2].up` in a part."""
    if not indices:
        return name
    shown = [show(1.0 * index) for index in indices]
    return name.spelled(shown, ",") if isinstance(name, PartName) else f"{name}[{','.join(shown)}]"


def family_of(member: str) -> str:
    """The name of the declaration that a `label` belongs to."""
    return re.sub(r"\[[^\]]*\]", "", member)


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
        self.schedules: list[schedules.Schedule] = []
        for symbol in program.net.places:
            for *indices, tokens in members(symbol):
                if isinstance(symbol.node, Schedule):
                    position = len(self.initial) if indices else program.single_places[symbol]
                    self._add_schedule(symbol.node, indices, position, tokens)
                    tokens = 1.0
                if not indices:
                    self.positions[symbol.name] = program.single_places[symbol]
                    self.initial[program.single_places[symbol]] = tokens
                    continue
                table = self.tables.setdefault(program.place_tables[symbol], {})
                for index in indices[:-1]:
                    table = table.setdefault(index, {})
                if label(symbol.name, indices) in self.positions:
                    raise symbol.at.error(f"`{label(symbol.name, indices)}` is declared twice. Drop one index.")
                table[indices[-1]] = self.positions[label(symbol.name, indices)] = len(self.initial)
                self.initial.append(tokens)
            if len(self.initial) > MAX_PLACES:
                raise symbol.at.error(f"`{symbol.name}` takes the net past its limit of {MAX_PLACES:,} places.")
        for slot in program.place_tables.values():
            self.tables.setdefault(slot, {})

    def _add_schedule(self, node: Schedule, indices: Sequence[float], position: int, durations: Value) -> None:
        from srn.statespace.codegen import schedules

        self.schedules.append(schedules.checked(node, label(node.name, indices), position, durations))

    @cached_property
    def timetable(self) -> Timetable:
        from srn.statespace.codegen.timetable import Timetable

        return Timetable(self.schedules)

    def describe(self, marking: Sequence[float], most: int = 30) -> str:
        """Words to follow "the marking"."""
        held = [f"{name} = {int(marking[at])}" for name, at in self.positions.items() if marking[at]]
        if not held:
            return f"in which every place ({_first(list(self.positions), most)}) is empty"
        return _first(held, most)


def _first(items: Sequence[str], most: int) -> str:
    return ", ".join(items if len(items) <= most else [*items[:most], "…"])
