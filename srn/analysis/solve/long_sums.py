"""Adds up a long sum of plain arithmetic with all its terms at once, where `balls` would take them one by one.

Each term is the same double as there, and they are added in the same order, so the sum is the same. The rules for the
radii are those of `balls`, on arrays. Whatever is not finite is left to the loop, which also explains it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.solve import balls
from srn.markov.vectors import ROUNDOFF
from srn.statespace.codegen.operations import Value

_BLOCK = 1 << 14  # terms at a time, so that the arrays stay in the cache
_ROUNDINGS = {"pow": 1, "exp": 1, "log": 1, "sqrt": 1, "log10": 2, "log2": 2, "sin": 2, "cos": 2}  # as in `balls`


class _Terms(NamedTuple):
    """Values, and below one another their `error`, `rounding` and `cancellation`."""

    value: Any
    parts: Any

    @property
    def radius(self) -> Any:
        return self.parts[0] + self.parts[1]


def _result(value: Any, rounding: Any, *terms: tuple[Any, _Terms], cancellation: Any = 0.0) -> _Terms:
    parts = np.zeros((3, len(value)))
    parts[1], parts[2] = rounding, cancellation
    for slope, operand in terms:
        parts += slope * operand.parts
    if not (np.isfinite(value).all() and np.isfinite(parts).all()):
        raise ValueError
    return _Terms(value, parts)


def _lost(a: Any, b: Any, total: Any) -> tuple[Any, Any]:
    """What the addition has rounded away, and what it has cancelled."""
    part = total - a
    return abs((a - (total - part)) + (b - part)), np.maximum(0.0, abs(a) + abs(b) - abs(total))


def _are_whole(value: Any, *operands: Any) -> Any:
    whole = (np.floor(value) == value) & (abs(value) < balls.ALL_WHOLE)
    for each in operands:
        whole &= (np.floor(each) == each) & (abs(each) < balls.ALL_WHOLE)
    return whole


def _function(name: str, operands: Sequence[_Terms]) -> _Terms:
    """The values come from `math`, whose last digit may differ from that of numpy. The chords need no such care."""
    values = np.broadcast_arrays(*(each.value for each in operands))
    value = np.fromiter(map(getattr(math, name), *(each.tolist() for each in values)), float)
    function, terms = getattr(np, "power" if name == "pow" else name), []
    for at, operand in enumerate(operands):
        radius = operand.radius
        if name in ("sin", "cos"):
            other = np.cos if name == "sin" else np.sin
            terms.append((np.minimum(1.0, abs(other(values[0])) + radius) * (radius > 0), operand))
        elif radius.any():
            if name == "pow" and at == 0 and np.any((values[1] < 0) & (radius >= abs(values[0]))):
                raise ValueError  # a pole lies between the ends
            step = np.maximum(radius, balls.SHORTEST_CHORD * abs(values[at]))
            ends = (function(*values[:at], values[at] + side, *values[at + 1 :]) for side in (-step, step))
            rise = np.maximum(*(abs(end - value) for end in ends))
            terms.append((np.where(radius > 0, balls.CHORD_MARGIN * rise / step, 0.0), operand))
    underflowed = (value == 0) & (name == "exp" or (name == "pow" and values[0] != 0))
    rounding = _ROUNDINGS[name] * balls.LIBRARY_ROUNDINGS * ROUNDOFF * abs(value) + balls.LEAST
    return _result(value, rounding * (underflowed | ~_are_whole(value, *values)), *terms)


def _apply(name: str, operands: Sequence[_Terms]) -> _Terms:
    if name in _ROUNDINGS:
        return _function(name, operands)
    a, b = operands[0], operands[-1]
    if name in ("neg", "abs"):
        return _Terms(0.0 - a.value if name == "neg" else abs(a.value), a.parts)
    if name in ("add", "sub"):
        other = b.value if name == "add" else -b.value
        lost, cancelled = _lost(a.value, other, value := a.value + other + 0.0)
        return _result(value, lost, (1.0, a), (1.0, b), cancellation=cancelled)
    value = a.value * b.value if name == "mul" else a.value / b.value
    exact = ((value != 0) & _are_whole(value, a.value, b.value)) | (a.value == 0) | (b.value == 0)
    rounding = (ROUNDOFF * abs(value) + balls.LEAST) * ~exact
    if name == "mul":
        return _result(value, rounding, (abs(b.value) + b.radius, a), (abs(a.value), b))
    by_dividend = 1 / np.maximum(0.0, abs(b.value) - b.radius)
    return _result(value, rounding, (by_dividend, a), (by_dividend * abs(value), b))


def total(steps: Sequence[tuple[str, Sequence[int]]], given: Sequence[Value], turns: range) -> Value | None:
    """The sum over the turns, or None. The values are numbered: the index, the `given` ones, and then the steps'.

    The last value is the term.
    """
    if any(type(each) is tuple for each in given):
        return None
    numbers = [balls.ball(each) for each in given]
    fixed = [_Terms(np.array([b.value]), np.array([[b.error], [b.rounding], [b.cancellation]])) for b in numbers]
    so_far, parts = 0.0, np.zeros(3)
    try:
        with np.errstate(all="ignore"):
            for first in range(turns.start, turns.stop, _BLOCK):
                index = np.arange(first, min(first + _BLOCK, turns.stop)).astype(float)
                values = [_Terms(index, np.zeros((3, 1))), *fixed]
                for name, operands in steps:
                    values.append(_apply(name, [values[k] for k in operands]))
                terms = np.broadcast_to(values[-1].value, index.shape)
                sums = np.cumsum(np.concatenate([[so_far], terms]))  # one after another, unlike `np.sum`
                lost, cancelled = _lost(sums[:-1], terms, sums[1:])
                parts += _result(sums[1:], lost, (1.0, values[-1]), cancellation=cancelled).parts.sum(axis=1)
                so_far = float(sums[-1])
    except (ValueError, OverflowError):
        return None
    methods = frozenset[str]().union(*(each.methods for each in numbers))
    error, rounding, cancellation = parts.tolist()
    return balls.Ball(so_far, error, rounding, cancellation, methods) if error or rounding or methods else so_far


def follows(operations: Mapping[str, Any]) -> bool:
    """Whether these are the operations whose rules are followed here, and not those of proofs or of derivatives."""
    return all(operations[name] is operation for name, operation in balls.ARITHMETIC.items())
