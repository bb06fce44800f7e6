"""Decides whether a firing sequence stays possible when places hold more tokens.

The generated code is run on each marking of the sequence with an interval in each such place. The answer is yes if
every decision comes out the same for the whole interval, and no operation can fail in it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

from srn.errors import Error
from srn.statespace.codegen.operations import OPERATIONS
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS
from srn.statespace.unfold.ranges import Range, applied


class _Undecided(Exception):
    """The outcome may differ within an interval, or intervals lack the operation."""


def _range(value: Any) -> Range:
    return value.ends if isinstance(value, _Interval) else Range(1.0 * value, 1.0 * value)


def _on_intervals(name: str) -> Callable[..., Any]:
    """An operation of the generated code that takes intervals too. A result of one value is a plain number.

    Ranges ignore operands for which there is no result. Those show at a corner, or else as an infinite end.
    """
    plain = OPERATIONS[name]

    def operation(*operands: Any) -> Any:
        if not any(isinstance(each, _Interval) for each in operands):
            return plain(*operands)
        ranges = [_range(each) for each in operands]
        for corner in product(*ranges):
            plain(*corner)
        ends = applied(name, ranges)
        if not all(map(math.isfinite, ends)) or (name in ("div", "mod") and ranges[1].low <= 0 <= ranges[1].high):
            raise _Undecided
        return ends.low if ends.low == ends.high else _Interval(ends)

    return operation


_ARITHMETIC = ("add", "sub", "mul", "div", "mod", "pow", "sqrt", "exp", "log", "floor", "ceil", "abs", "min", "max")
_OPERATIONS = {name: _on_intervals(name) for name in (*_ARITHMETIC, "log10", "log2", "sin", "cos", "round")}


class _Interval:
    """Stands in for a double in generated code. It has the operators that the code and its checks use directly."""

    def __init__(self, ends: Range) -> None:
        self.ends = ends
        self.escaped = False  # into a Python function of the marking, which may catch the exception

    def __int__(self) -> int:
        self.escaped = True
        raise _Undecided

    def __pos__(self) -> _Interval:
        return self

    def __abs__(self) -> Any:
        return _OPERATIONS["abs"](self)

    def __hash__(self) -> int:
        raise _Undecided

    def __bool__(self) -> bool:
        return _decide("ne", self, 0.0)

    def __getattr__(self, name: str) -> Any:
        raise _Undecided


def _decide(comparison: str, a: Any, b: Any) -> bool:
    truth = applied(comparison, [_range(a), _range(b)])
    if truth.low != truth.high:
        raise _Undecided
    return bool(truth.low)


for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(_Interval, f"__{_name}__", lambda a, b, name=_name: _decide(name, a, b))
for _method, _name in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    setattr(_Interval, f"__{_method}__", lambda a, b, name=_name: _OPERATIONS[name](a, b))
    setattr(_Interval, f"__r{_method}__", lambda a, b, name=_name: _OPERATIONS[name](b, a))


class Cycle:
    """The firings along a path, and the true markings that they pass through, which end in that of its last state.

    Under a symmetry these differ from the sorted markings of the path, in which a place may be another at each step.
    """

    def __init__(self, graph: Graph, path: list[int]) -> None:
        self._net = graph.flat_net.with_operations(_OPERATIONS)
        self._firings = graph.firings_along(path)
        end = graph.marking(path[-1]).tolist()
        self._markings: list[list[float]] = []
        marking = end
        for firing in reversed(self._firings):
            marking = list(marking)
            for place, gain in reversed(firing.moves):
                marking[place] -= gain if graph.layout.widths[place] else 0.0  # an ignored place stays at 0
            self._markings.insert(0, marking)
        self.start = marking
        self.gains = {place: b - a for place, (a, b) in enumerate(zip(marking, end, strict=True)) if a != b}

    def stays_possible(self, extra: Mapping[int, float]) -> bool:
        """Whether each firing stays enabled, with the same moves, with up to this many more tokens in these places."""
        for firing, counts in zip(self._firings, self._markings, strict=True):
            intervals = {p: _Interval(Range(counts[p], min(counts[p] + more, MAX_TOKENS))) for p, more in extra.items()}
            self._net.only([firing.transition.number])
            try:
                firings = self._net.firings([intervals.get(place, count) for place, count in enumerate(counts)])
                if not any(f.name == firing.name and f.moves == firing.moves for f in firings):
                    return False
            except (_Undecided, Error, TypeError):
                return False
            finally:
                self._net.only(None)
            if any(interval.escaped for interval in intervals.values()):
                return False
        return True
