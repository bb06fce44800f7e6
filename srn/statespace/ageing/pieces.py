"""Cuts a term of the time into smooth pieces, and bounds the part of a piece that samples could miss.

A piece is the term with each decision in it taken as at the start: comparisons, `if`, `floor`, `min`, `abs` and items
of lists. It ends at the last double up to which intervals show all of them to come out the same, so no jump is missed.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from srn.statespace.ageing.formulas import ITEM, range_of
from srn.statespace.codegen.operations import OPERATIONS, Fault, holds, item
from srn.statespace.unfold.ranges import Range, applied
from srn.statespace.unfold.terms import Apply, Term, apply, is_known

_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_LOGARITHMS, _WAVES = ("log", "log10", "log2"), ("sin", "cos")
_MOST_TRIALS = 50_000  # of intervals, in search of the end of one piece: a choice, of about a second

# An operation is tame on a cell if the twenty samples of a step cannot miss what it does there. These are empirical.
_RATIO = 4.0  # between the ends of a divisor, or of the operand of a root or a logarithm
_EXPONENT = 8.0  # by which the logarithm of an exponential or a power may change; and the degree of a polynomial

_ON_ARRAYS: dict[str, Any] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power},
    **{"neg": np.negative, "sqrt": np.sqrt, "exp": np.exp, "log": np.log},
    **{"log10": np.log10, "log2": np.log2, "sin": np.sin, "cos": np.cos},
}


class Guard(NamedTuple):
    """A comparison of smooth terms, and how it comes out."""

    comparison: Apply
    truth: bool


def value_at(term: Term, time: float) -> float:
    """The value at an instant. It raises `Fault` where the net's code would."""
    return _Deciding(time).smooth(term)[1]


def piece_at(term: Term, time: float) -> tuple[Term, list[Guard]]:
    """A smooth term that equals this one at the time, and for as long as the guards hold."""
    deciding = _Deciding(time)
    return deciding.smooth(term, needs_value=False)[0], deciding.guards


class _Deciding:
    def __init__(self, time: float) -> None:
        self._time = time
        self.guards: list[Guard] = []

    def smooth(self, term: Term, needs_value: bool = True) -> tuple[Term, float]:
        """The smooth term, and its value if that is needed."""
        if not isinstance(term, Apply):
            return term, 1.0 * term if is_known(term) else self._time
        name, operands = term.name, term.operands
        if name == "if":
            return self.smooth(operands[1 if self._truth(operands[0]) else 2], needs_value)
        if name == ITEM:
            return self.smooth(item(operands[1:], self._constant(operands[0])), needs_value)
        if name in ("and", "or", "not"):
            truths = map(self._truth, operands)
            value = 1.0 * (all(truths) if name == "and" else any(truths) if name == "or" else not next(truths))
            return value, value
        if name in _ON_ARRAYS:
            terms, values = zip(*(self.smooth(each, needs_value) for each in operands), strict=True)
            return apply(name, *terms), _operate(OPERATIONS[name], values) if needs_value else math.nan
        parts = [self.smooth(each) for each in operands]
        if name in ("min", "max"):
            return reduce(lambda a, b: b if self._compare("lt" if name == "min" else "gt", b, a) else a, parts)
        if name == "abs":
            return (apply("neg", parts[0][0]), -parts[0][1]) if self._compare("lt", parts[0], (0.0, 0.0)) else parts[0]
        if name in _COMPARISONS:
            value = 1.0 * self._compare(name, *parts)
        else:
            value = OPERATIONS[name](parts[0][1])
            ends = (("ge", value), ("lt", value + 1)) if name == "floor" else (("le", value), ("gt", value - 1))
            for comparison, end in ends:
                self._compare(comparison, parts[0], (end, end))
        return value, value

    def _compare(self, name: str, a: tuple[Term, float], b: tuple[Term, float]) -> bool:
        truth = bool(OPERATIONS[name](a[1], b[1]))
        if a[0] != b[0] and not (is_known(a[0]) and is_known(b[0])):
            self.guards.append(Guard(Apply(name, (a[0], b[0])), truth))
        return truth

    def _constant(self, term: Term) -> float:
        smooth, value = self.smooth(term)
        if not is_known(smooth):
            raise Fault("an index or a condition must not change smoothly with `time`. Use `floor`, or compare it.")
        return value

    def _truth(self, term: Term) -> bool:
        return holds(self._constant(term))


def _operate(operation: Any, operands: Any) -> Any:
    return operation(*operands) if len(operands) == 1 else reduce(operation, operands)


def last_holding(guard: Guard, start: float, limit: float) -> float:
    """The last time up to `limit` until which the guard holds, as it does at `start`."""
    width = limit - start
    for _ in range(_MOST_TRIALS):
        if start >= limit:
            return limit
        following = math.nextafter(start, math.inf)
        end = max(min(start + width, limit), following)
        if range_of(guard.comparison, Range(end if end == following else start, end)) == (guard.truth, guard.truth):
            start, width = end, 2 * (end - start)
        elif end == following:
            sides = (range_of(each, Range(end, end)) for each in guard.comparison.operands)
            return end if next(sides) == next(sides) else start  # `time < 5` holds until 5
        else:
            width = min(width, end - start) / 4
    raise Fault(
        "its two sides stay so close that the times at which a comparison changes cannot be found. Simplify it."
    )


def on_array(term: Term, times: Any) -> Any:
    """The values of a smooth term. They are not finite where it has none."""
    if not isinstance(term, Apply):
        return 1.0 * term if is_known(term) else times
    return _operate(_ON_ARRAYS[term.name], [on_array(each, times) for each in term.operands])


def wildness(term: Term, times: Range) -> tuple[Range, float]:
    """The range of a smooth term, and by how much it may differ from a tame function at these times.

    A narrow bump or a pole takes an exponential, a quotient or a power whose operand has a wide range. Such an
    operation counts as wild by the whole width of its own range, and that is carried outwards by the slopes.
    """
    if not isinstance(term, Apply):
        return range_of(term, times), 0.0
    ranges, wild = zip(*(wildness(each, times) for each in term.operands), strict=True)
    name, result = term.name, applied(term.name, ranges)
    width = result.high - result.low if result.high != result.low else 0.0
    if not _is_tame(name, ranges):
        return result, width
    if not any(wild):
        return result, 0.0
    if name in ("add", "sub", "neg"):
        return result, min(width, sum(wild))
    shares = sum(each / (ends.size or 1.0) for each, ends in zip(wild, ranges, strict=True))
    if name == "exp":
        carried = result.size * wild[0]
    elif name in _WAVES:
        carried = wild[0]
    elif name in _LOGARITHMS:
        carried = _RATIO * shares
    elif name == "pow":
        carried = width if wild[1] else _RATIO * ranges[1].size * result.size * shares
    else:
        carried = _RATIO * result.size * shares
    return result, min(width, carried) if carried == carried else width


def _is_tame(name: str, ranges: tuple[Range, ...]) -> bool:
    if name == "exp":
        return ranges[0].high - ranges[0].low <= _EXPONENT
    if name in _WAVES:
        return ranges[0].high - ranges[0].low <= math.pi
    if name in ("div", "sqrt", *_LOGARITHMS):
        return _is_narrow(ranges[-1])
    if name != "pow":
        return True
    base, exponent = ranges
    if exponent.low == exponent.high and exponent.low in range(int(_EXPONENT) + 1):
        return True
    if not _is_narrow(base):
        return False
    logarithm = applied("mul", [exponent, applied("log", [applied("abs", [base])])])
    return logarithm.high - logarithm.low <= _EXPONENT


def _is_narrow(ends: Range) -> bool:
    least = max(ends.low, -ends.high)
    return least > 0 and ends.size <= _RATIO * least < math.inf
