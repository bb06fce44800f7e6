"""Decides whether a firing sequence stays possible when places hold more tokens.

The generated code is run on each marking of the sequence with an interval in each such place. The answer is yes if
every decision comes out the same for the whole interval, and no operation can fail in it. Where the places
grow in step, each count is also known as a line in the number of turns, so that they can be compared with each other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

from srn.errors import Error
from srn.statespace.codegen.operations import OPERATIONS
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS
from srn.statespace.unfold.ranges import Range, applied


class _Undecided(Exception):
    """The outcome may differ within an interval, or intervals lack the operation."""


class _Line(NamedTuple):
    """A whole number that is `start` in the first turn of a sequence, and gains `slope` in each further one."""

    start: float
    slope: float


def _line(value: Any) -> _Line | None:
    if isinstance(value, _Interval):
        return value.line
    return _Line(value, 0.0) if value % 1 == 0 and abs(value) < MAX_TOKENS else None


def _line_of(name: str, operands: tuple[Any, ...]) -> _Line | None:
    """The result of an operation as a line, if it is one in every turn."""
    if name in ("min", "max"):  # a fold begins with an infinity, which any number replaces
        neutral = math.inf if name == "min" else -math.inf
        operands = tuple(each for each in operands if isinstance(each, _Interval) or each != neutral)
    lines = [line for each in operands if (line := _line(each))]
    if len(lines) < len(operands):
        return None
    a, b = lines[0], lines[-1]
    if name == "add":
        return reduce(lambda a, b: _Line(a.start + b.start, a.slope + b.slope), lines)
    if name == "sub":
        return _Line(a.start - b.start, a.slope - b.slope)
    if name == "mul" and len(lines) == 2 and not (a.slope and b.slope):
        return _Line(a.start * b.start, a.start * b.slope + a.slope * b.start)
    if name in ("min", "max"):
        extreme = _Line(*map(min if name == "min" else max, zip(*lines, strict=True)))
        return extreme if extreme in lines else None
    return None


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
        if (line := _line_of(name, operands)) and not line.slope:
            return line.start
        return ends.low if ends.low == ends.high else _Interval(ends, line)

    return operation


_ARITHMETIC = ("add", "sub", "mul", "div", "mod", "pow", "sqrt", "exp", "log", "floor", "ceil", "abs", "min", "max")
_OPERATIONS = {name: _on_intervals(name) for name in (*_ARITHMETIC, "log10", "log2", "sin", "cos", "round")}


class _Interval:
    """Stands in for a double in generated code. It has the operators that the code and its checks use directly."""

    def __init__(self, ends: Range, line: _Line | None = None) -> None:
        self.ends, self.line = ends, line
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
    if truth.low != truth.high and (excess := _line_of("sub", (a, b))):
        last = math.copysign(math.inf, excess.slope) if excess.slope else excess.start
        truth = applied(comparison, [Range(*sorted((excess.start, last))), Range(0.0, 0.0)])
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

    def stays_possible(self, extra: Mapping[int, float], in_step: bool = False) -> bool:
        """Whether each firing stays enabled, with the same moves, with up to this many more tokens in these places.

        `in_step`, those are only the tokens that earlier turns of this same sequence have added.
        """
        for firing, counts in zip(self._firings, self._markings, strict=True):
            intervals = {p: _Interval(Range(counts[p], min(counts[p] + more, MAX_TOKENS))) for p, more in extra.items()}
            for place, interval in intervals.items() if in_step else ():
                interval.line = _Line(counts[place], self.gains[place])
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
