"""What generated code cannot compute itself, and asks for with `ask(number, *arguments)`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar, cast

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


class TimeArgument(NamedTuple):
    """Stands for a time in a query until it is asked: the position of its argument, or None if none was written."""

    position: int | None


BoundQuery: TypeAlias = Query[Observable, float]


class MeasureCall(NamedTuple):
    """A call such as `prob(…)`. Its arguments are values for the constants `slots`, and then its times.

    The slots are how the observed expression reads the indices around the call, as `k` in `prob(jobs == k)`.
    """

    node: s.Call
    query: Query[Observable, TimeArgument]
    slots: tuple[int, ...]
    times: int
    member_of: str | None  # for `throughput(t[i])`, the family in which the slots must name a member

    @property
    def at(self) -> Position:
        return self.node.at

    @property
    def function(self) -> str:
        """The name that the user wrote, for messages."""
        return self.node.name

    def bind(self, times: Sequence[Number]) -> Query[Observable, Number | float]:
        """The query with its times filled in."""
        filled = {
            name: math.inf if part.position is None else times[part.position]
            for name, part in vars(self.query).items()
            if isinstance(part, TimeArgument)
        }
        return cast(Query[Observable, Number | float], replace(self.query, **filled))  # type: ignore[arg-type]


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
