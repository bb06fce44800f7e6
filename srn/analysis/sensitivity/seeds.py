"""The numbers by which derivatives are taken, and the reasons why one may have none."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from srn.language.net import Symbol
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.places import label

Path = tuple[int, ...]  # the positions that lead through any lists to one number

STRUCTURAL = "changes the state space"
ROUGH = "counts something, or lies where a formula steps or bends"
TOO_LARGE = "sets members apart, which leaves too many markings"


class Seed(NamedTuple):
    """A parameter, or one entry of a parameter that is a list."""

    symbol: Symbol
    path: Path

    @property
    def name(self) -> str:
        return label(self.symbol.name, [position + 1 for position in self.path])


class Dropping:
    """`dropped` holds the seeds that have no derivative, each with the reason."""

    def __init__(self) -> None:
        self.dropped: dict[Hashable, str] = {}

    def drop(self, seeds: Iterable[Hashable], reason: str = ROUGH) -> None:
        """A change of the state space says most, so no other reason replaces it."""
        for seed in seeds:
            if self.dropped.get(seed) != STRUCTURAL:
                self.dropped[seed] = reason


def entries(value: Value, path: Path = ()) -> Iterator[tuple[Path, Value]]:
    """The numbers in a value, each with its path."""
    if isinstance(value, tuple):
        for position, item in enumerate(value):
            yield from entries(item, (*path, position))
    else:
        yield path, value


def entry(value: Value, path: Path) -> Value:
    for position in path:
        value = value[position]
    return value


def replaced(value: Value, path: Path, new: Value) -> Value:
    """The value with another number at the end of this path."""
    if not path:
        return new
    position = path[0]
    return (*value[:position], replaced(value[position], path[1:], new), *value[position + 1 :])
