"""Proves that a net grows without bound where a firing sequence shows it, and else names the places to look at.

A sequence that leads from a marking to a larger one is a candidate. In a plain Petri net it can be repeated for ever
(Karp and Miller, 1969), but guards, inhibitors and priorities may prevent that. To find out, the generated code is run
on each marking of the sequence with an interval, from its count up to 2^53, in each growing place. The proof stands if
every decision comes out the same for the whole interval.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise
from operator import add, mul, sub, truediv
from typing import Any, NamedTuple

import numpy as np

from srn.errors import Error, ModelError
from srn.runtime.native.kernel import I64
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS

# These are empirical. Larger values would find more proofs, and slow the search of every bounded net.
_LONGEST = 200  # markings in a candidate
_CANDIDATES = 4  # for each marking tried
_RECENT = 64  # markings, among which the fullest is tried

# These shape only the message. The sample bounds its memory, at a point where little may be left.
_COUNTS_A_SAMPLE = 2_000_000
_LEAST_SAMPLE = 16  # markings
_MOST_NAMES = 10


class Unbounded(ModelError):
    """The net has infinitely many markings."""


class _Undecided(Exception):
    """The outcome may differ within an interval, or intervals lack the operation."""


def _ends(value: Any) -> tuple[float, float]:
    return (value.low, value.high) if isinstance(value, _Interval) else (value, value)


def _at_corners(operation: Callable[[float, float], float], a: Any, b: Any) -> _Interval:
    """The range of an operation that is monotone in each operand, and so has its extremes at the corners."""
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
    """Every number from `low` to `high`. It stands in for a double in the functions of `codegen.operations`.

    Rounding is monotone, so ends that are computed in doubles enclose what the net computes for any count between them.
    """

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high
        self.escaped = False  # into a Python function of the marking, which may catch the exception

    def __int__(self) -> int:
        self.escaped = True
        raise _Undecided

    def __pos__(self) -> _Interval:
        return self

    def __abs__(self) -> _Interval:
        return _Interval(max(self.low, -self.high, 0.0), max(-self.low, self.high))

    def __floordiv__(self, one: float) -> _Interval:
        """Only `floor` and `ceil` divide so, and they divide by 1."""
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


class _Proof(NamedTuple):
    path: list[int]  # the states of a firing sequence that can be repeated for ever
    growing: list[int]  # the places that it fills


def refuse_if_unbounded(graph: Graph) -> None:
    """Raise `Unbounded` if the path to the newest marking gives a proof, or that to the fullest of the recent ones.

    The graph may be unfinished. That no proof is found says nothing.
    """
    found = len(graph.key_rows)
    recent = graph.layout.unpack(graph.key_rows[-_RECENT:])
    if not recent.size:
        return
    fullest = found - len(recent) + int(recent.max(axis=1).argmax())
    for state in dict.fromkeys([found - 1, fullest]):
        path = graph.path_to(state)
        if proof := _proof(graph, path):
            raise _unbounded(graph, _earliest_proof(graph, path) or proof)


def _earliest_proof(graph: Graph, path: list[int]) -> _Proof | None:
    """A proof nearer the start, for a shorter message. Bisection finds it, as one that holds mostly holds later too."""
    length = bisect_left(range(len(path)), True, lo=2, key=lambda length: bool(_proof(graph, path[:length])))
    return _proof(graph, path[:length])


def _proof(graph: Graph, path: list[int]) -> _Proof | None:
    """An end of the path that can be repeated for ever. The shortest candidates are tried."""
    path = path[-_LONGEST:]
    markings = graph.layout.unpack(graph.key_rows[path])
    covered = np.flatnonzero((markings[:-1] <= markings[-1]).all(axis=1))[::-1]
    for first in covered[:_CANDIDATES].tolist():
        growing = np.flatnonzero(markings[-1] > markings[first]).tolist()
        if _repeats(graph, path[first:], growing):
            return _Proof(path[first:], growing)
    return None


def _repeats(graph: Graph, path: list[int], growing: list[int]) -> bool:
    """Whether each firing of the path stays enabled, with the same moves, however full the growing places become."""
    flat_net = graph.flat_net
    for source, target in pairwise(path):
        firing = graph.firing(source, target)
        marking = graph.marking(source).tolist()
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


def _unbounded(graph: Graph, proof: _Proof) -> Unbounded:
    path, growing = proof
    message = (
        f"the net grows without bound: firing {graph.describe_path(path)} adds tokens to {_names(graph, growing)} "
        "and can be repeated for ever. Bound it with `when` or `inhibit`, or use `srn simulate`."
    )
    error = graph.located(graph.firing(path[0], path[1]).transition.at.error(message), path[0])
    return Unbounded(str(error), error.file, error.line, error.column)


def describe_growth(graph: Graph) -> str:
    """Name the places that reached a new height in the later half of the search, or else those that have grown."""
    early, late = (_highest_counts(graph, half) for half in np.array_split(graph.key_rows, 2))
    growing = np.flatnonzero(late > early)
    if not len(growing):
        growing = np.flatnonzero(late > graph.marking(0))
    return f"Still growing: {_names(graph, growing.tolist())} (up to {late[growing].max(initial=0):,} tokens)."


def _highest_counts(graph: Graph, key_rows: I64) -> I64:
    """The highest count of each place, in an evenly spaced sample of these markings."""
    sample = max(_LEAST_SAMPLE, _COUNTS_A_SAMPLE // max(1, len(graph.layout.widths)))
    highest: I64 = graph.layout.unpack(key_rows[:: math.ceil(len(key_rows) / sample)]).max(axis=0)
    return highest


def _names(graph: Graph, places: list[int]) -> str:
    chosen = set(places)
    names = [f"`{name}`" for name, at in graph.flat_net.places.positions.items() if at in chosen]
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        return f"{listed} and {len(names) - _MOST_NAMES} more"
    return listed
