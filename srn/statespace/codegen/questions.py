"""What generated code cannot compute itself, and asks for with `ask(number, *arguments)`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.language.queries import Query
from srn.language.source import Position

Number = TypeVar("Number")


class Observable(NamedTuple):
    """The generated functions of a reward or a condition. A condition is a rate reward of 1 where it holds."""

    rate_reward: str | None
    impulse_reward: str | None = None
    transitions: frozenset[int] = frozenset()  # whose firings earn something


class Subject(NamedTuple):
    """What an `Observable` was written from, so that it can be unfolded."""

    parts: Sequence[s.Earning]
    slots: Mapping[str, int]  # of the indices that the parts read, by name
    member: tuple[int, ...] = ()  # the slots of the indices of the one member whose firings count
    counts_tokens: bool = False  # whether the part is a sum of places, in which a family stands for its members


class Argument(NamedTuple):
    """Stands for a number in a query until it is asked: its position, or None for a time that was not written."""

    position: int | None


BoundQuery: TypeAlias = Query[Observable, float]


class MeasureCall(NamedTuple):
    """A call such as `prob(…)`. Its arguments are values for the constants `slots`, and then its numbers.

    The slots are how the observed expression reads the indices around the call, as `k` in `prob(jobs == k)`.
    """

    node: s.Call
    query: Query[Observable, Argument]
    slots: tuple[int, ...]
    is_time: tuple[bool, ...]  # for each of those numbers
    member_of: str | None  # for `throughput(t[i])`, the family in which the slots must name a member

    @property
    def at(self) -> Position:
        return self.node.at

    @property
    def function(self) -> str:
        """The name that the user wrote, for messages."""
        return self.node.name

    def bind(self, numbers: Sequence[Number]) -> Query[Observable, Number | float]:
        """The query with its numbers filled in."""
        return cast(Query[Observable, Number | float], _filled(self.query, numbers))


def _filled(part: Any, numbers: Sequence[object]) -> Any:
    if isinstance(part, Argument):
        return math.inf if part.position is None else numbers[part.position]
    if type(part) is tuple:
        return tuple(_filled(item, numbers) for item in part)
    if hasattr(part, "__dataclass_fields__"):
        return type(part)(**{name: _filled(field, numbers) for name, field in vars(part).items()})
    return part


def parts_of(query: object) -> Iterator[object]:
    """A query and all that is in it, at any depth: quantities, observables and numbers."""
    yield query
    if hasattr(query, "__dataclass_fields__"):
        for field in vars(query).values():
            yield from parts_of(field)


class Member(NamedTuple):
    """A member of a family of measures. The arguments are its indices."""

    family: Symbol


class InnerMeasure(NamedTuple):
    """A measure of an inner net. The arguments are the values of `parameters`, and then the indices of the measure."""

    net: CheckedNet
    name: str  # of the net
    parameters: tuple[Symbol, ...]
    measure: Symbol
    at: Position


Question: TypeAlias = MeasureCall | Member | InnerMeasure
