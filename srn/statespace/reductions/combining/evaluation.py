"""The operations of terms on arrays, with the values of `OPERATIONS`. NaN stands for a fault.

A fault spreads like any value, but for where `if`, `and` or `or` would not have looked at it. So it reaches the top of
a term just where generated code would have raised it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import TypeVar

import numpy as np

from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.operations import OPERATIONS, Fault, holds
from srn.statespace.reductions.combining.work import CALL, Work
from srn.statespace.unfold.terms import Apply, Ref, Term

T = TypeVar("T")

FOLDS = ("add", "mul", "min", "max", "and", "or")
DECIDING = {"and": 0.0, "or": 1.0}  # the value after which no further operand is looked at
COMPARISONS: dict[str, np.ufunc] = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
_ARITHMETIC: dict[str, np.ufunc] = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_FAULTLESS: dict[str, np.ufunc] = {
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "neg": np.negative,
    "pos": np.positive,
}
_KEY_LIMIT = 2**62


def compute(name: str, operands: Sequence[F64], work: Work) -> F64:
    """One operation, on two operands if it is a fold. An array of length 1 stands for a constant."""
    first, last = operands[0], operands[-1]
    result: F64
    if name in _ARITHMETIC:
        with np.errstate(all="ignore"):
            result = _ARITHMETIC[name](first, last) + 0.0
        if not np.isfinite(result).all():
            result[np.isinf(result) & np.isfinite(first) & np.isfinite(last)] = np.nan
            if name == "div":
                result = np.where(last == 0, np.nan, result)
    elif name in _FAULTLESS:
        result = _FAULTLESS[name](*operands) + 0.0
    elif name in COMPARISONS:
        result = np.where(np.isnan(first) | np.isnan(last), np.nan, COMPARISONS[name](first, last))
    elif name in DECIDING:
        result = np.where(first == 1 - DECIDING[name], _truth(last), _truth(first))
    elif name == "not":
        result = 1 - _truth(first)
    elif name == "if":
        result = np.where(first == 1, operands[1], np.where(first == 0, last, np.nan))
    else:
        result = _one_by_one(OPERATIONS[name], np.broadcast_arrays(*operands), work)
    return result


def _truth(values: F64) -> F64:
    return np.where((values == 0) | (values == 1), values, np.nan)


def _one_by_one(operation: Callable[..., float], operands: Sequence[F64], work: Work) -> F64:
    """numpy's `exp` and the like may differ from Python's in the last bit, so each distinct case is a plain call."""
    rows, classes = distinct_rows([np.unique(each, return_inverse=True)[1] for each in operands])
    work.spend(CALL * len(rows))
    results = np.full(len(rows), np.nan)
    for position, case in enumerate(zip(*(each[rows].tolist() for each in operands), strict=True)):
        try:
            results[position] = np.nan if any(map(math.isnan, case)) else operation(*case)
        except Fault:
            continue
    return results[classes]


def distinct_rows(columns: Sequence[I64]) -> tuple[I64, I64]:
    """For columns of small numbers from 0 on: one row of each class of equal rows, and the class of each row."""
    key, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        base = int(column.max()) + 1
        if span * base > _KEY_LIMIT:
            key, span = np.unique(key, return_inverse=True)[1], len(key)
        key, span = key * base + column, span * base
    if span > 4 * len(key):
        _, rows, classes = np.unique(key, return_index=True, return_inverse=True)
        return rows, classes
    member = np.full(span, -1)  # the keys are dense enough to do without sorting
    member[key] = np.arange(len(key))
    taken = member >= 0
    return member[taken], (np.cumsum(taken) - 1)[key]


def postorder(root: T, parts: Callable[[T], Sequence[T]]) -> Iterator[T]:
    """Each object once, after its parts, which come from left to right."""
    seen = {id(root)}
    stack = [(root, iter(parts(root)))]
    while stack:
        for part in stack[-1][1]:
            if id(part) not in seen:
                seen.add(id(part))
                stack.append((part, iter(parts(part))))
                break
        else:
            yield stack.pop()[0]


def subterms(term: Term) -> Iterator[Term]:
    return postorder(term, lambda each: each.operands if isinstance(each, Apply) else ())


def evaluate(term: Term, marking: Mapping[str, float]) -> float:
    """The value in one marking, by the plain operations. It is how a fault gets its message."""
    results: dict[int, float | Fault] = {}

    def value(part: Term) -> float:
        if isinstance(result := results[id(part)], Fault):
            raise result
        return result

    for part in subterms(term):
        try:
            if isinstance(part, Apply):
                results[id(part)] = _applied(part, value)
            elif isinstance(part, Ref):
                results[id(part)] = marking[part.label]
            else:
                assert isinstance(part, float | int)
                results[id(part)] = part
        except Fault as fault:
            results[id(part)] = fault
    return value(term)


def _applied(term: Apply, value: Callable[[Term], float]) -> float:
    values = map(value, term.operands)
    if term.name == "if":
        return value(term.operands[1 if holds(next(values)) else 2])
    if term.name == "not":
        return not holds(next(values))
    if term.name in DECIDING:
        return (all if term.name == "and" else any)(map(holds, values))
    operation: Callable[..., float] = OPERATIONS[term.name]
    return reduce(operation, values) if term.name in FOLDS else operation(*values)
