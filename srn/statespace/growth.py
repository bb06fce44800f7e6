"""Nets that grow without bound: a proof where a firing sequence gives one, and otherwise the places to look at.

A sequence that leads from a marking to a larger one is a candidate. It is a proof if it can be repeated for ever,
which guards, inhibitors and priorities may prevent. To find out, the generated code is run on each marking of the
sequence with an interval, from its count up to 2^53, in each growing place. The proof stands if every decision comes
out the same for the whole interval.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise
from operator import add, mul, sub, truediv
from typing import Any

import numpy as np

from srn.errors import Error, ModelError
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS

_LONGEST = 200  # firings in a candidate
_CANDIDATES = 4  # for each marking tried


class Unbounded(ModelError):
    """The net has infinitely many markings."""


class _Undecided(Exception):
    pass


def _ends(value: Any) -> tuple[float, float]:
    return (value.low, value.high) if isinstance(value, _Interval) else (value, value)


def _at_corners(operation: Callable[[float, float], float], a: Any, b: Any) -> _Interval:
    if operation is truediv and _ends(b)[0] <= 0 <= _ends(b)[1]:
        raise _Undecided
    corners = [operation(x, y) for x in _ends(a) for y in _ends(b)]
    if any(map(math.isnan, corners)):
        raise _Undecided
    return _Interval(min(corners), max(corners))


def _decide(surely: bool, surely_not: bool) -> bool:
    if not (surely or surely_not):
        raise _Undecided
    return surely


class _Interval:
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.escaped = False  # into a Python function of the marking, which may catch the exception

    def __int__(self) -> int:
        self.escaped = True
        raise _Undecided

    def __pos__(self) -> _Interval:
        return self

    def __abs__(self) -> _Interval:
        return _Interval(max(self.low, -self.high, 0.0), max(-self.low, self.high))

    def __floordiv__(self, one: float) -> _Interval:
        return _Interval(self.low // one, self.high // one)

    def __lt__(self, other: Any) -> bool:
        return _decide(self.high < _ends(other)[0], self.low >= _ends(other)[1])

    def __gt__(self, other: Any) -> bool:
        return _decide(self.low > _ends(other)[1], self.high <= _ends(other)[0])

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __eq__(self, other: Any) -> bool:
        return _decide(False, self.low > _ends(other)[1] or self.high < _ends(other)[0])

    def __hash__(self) -> int:
        raise _Undecided

    def __bool__(self) -> bool:
        return self != 0

    def __getattr__(self, name: str) -> Any:
        raise _Undecided


for _operation in (add, sub, mul, truediv):
    setattr(_Interval, f"__{_operation.__name__}__", lambda a, b, op=_operation: _at_corners(op, a, b))
    setattr(_Interval, f"__r{_operation.__name__}__", lambda a, b, op=_operation: _at_corners(op, b, a))


def refuse_if_unbounded(graph: Graph) -> None:
    found = len(graph.keys) // graph.layout.words
    recent = graph.layout.unpack(graph.keys[-min(found, 64) * graph.layout.words :])
    if not recent.size:
        return
    fullest = found - len(recent) + int(recent.max(axis=1).argmax())
    for state in dict.fromkeys([found - 1, fullest]):
        path = graph.path_to(state)
        if proof := _proof(graph, path):
            raise _unbounded(graph, *(_earliest_proof(graph, path) or proof))


def _earliest_proof(graph: Graph, path: list[int]) -> tuple[list[int], list[int]] | None:
    """By bisection, as a proof that holds at one point of a path mostly holds at all later ones."""
    length = bisect_left(range(len(path)), True, lo=2, key=lambda length: bool(_proof(graph, path[:length])))
    return _proof(graph, path[:length])


def _proof(graph: Graph, path: list[int]) -> tuple[list[int], list[int]] | None:
    """An end of the path that can be repeated for ever, and the places that it fills."""
    path = path[-_LONGEST:]
    markings = graph.layout.unpack(graph.keys.reshape(-1, graph.layout.words)[path])
    covered = np.flatnonzero((markings[:-1] <= markings[-1]).all(axis=1))[::-1]
    for first in covered[:_CANDIDATES].tolist():
        growing = np.flatnonzero(markings[-1] > markings[first]).tolist()
        if _repeats(graph, path[first:], growing):
            return path[first:], growing
    return None


def _unbounded(graph: Graph, path: list[int], growing: list[int]) -> Unbounded:
    message = (
        f"the net grows without bound: firing {graph.describe_path(path)} adds tokens to {_names(graph, growing)} "
        "and can be repeated for ever. Bound it with `when` or `inhibit`, or use `srn simulate`."
    )
    error = graph.located(graph.firing(*path[:2]).transition.at.error(message), path[0])
    return Unbounded(str(error), error.file, error.line, error.column)


def _repeats(graph: Graph, path: list[int], growing: list[int]) -> bool:
    flat_net = graph.flat_net
    for source, target in pairwise(path):
        firing, marking = graph.firing(source, target), graph.marking(source).tolist()
        for place in growing:
            marking[place] = _Interval(marking[place], MAX_TOKENS)
        flat_net.only([firing.transition.number])
        try:
            if not any(f.name == firing.name and f.moves == firing.moves for f in flat_net.firings(marking)):
                return False
        except (_Undecided, Error, TypeError):
            return False
        finally:
            flat_net.only(None)
        if any(marking[place].escaped for place in growing):
            return False
    return True


def _names(graph: Graph, places: list[int], most: int = 10) -> str:
    chosen = set(places)
    names = [f"`{name}`" for name, at in graph.flat_net.places.positions.items() if at in chosen]
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def describe(graph: Graph) -> str:
    """Name the places that reached a new height in the later part of the search, or else those that have grown."""
    keys = graph.keys.reshape(-1, graph.layout.words)
    sample = max(16, 2_000_000 // max(1, len(graph.layout.widths)))
    early, late = (
        graph.layout.unpack(part[:: -(-len(part) // sample)]).max(axis=0) for part in np.array_split(keys, 2)
    )
    growing = np.flatnonzero(late > early)
    if not len(growing):
        growing = np.flatnonzero(late > graph.marking(0))
    return f"Still growing: {_names(graph, growing.tolist())} (up to {late[growing].max(initial=0):,} tokens)."
