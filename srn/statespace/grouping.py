"""Groups equal rows of a table, so that slow Python code runs once for each group and not once for each row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64
from srn.statespace.graph import Graph

T = TypeVar("T")

# These are empirical, and change only the time taken.
_CASES_TO_REGROUP = 64  # evaluated before groups are split again, so that one split takes in several new places
_CASES_A_REPORT = 1024
_CODES_A_ROW_TO_COUNT = 4  # where codes are no sparser, counting them is cheaper than sorting


def numbered(rows: int, columns: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], int]:
    """The group of each row, and the number of groups. Groups are numbered from 0, in lexicographic order.

    Each column is appended to a row's code as one more digit. The codes are then ranked, so they cannot overflow.
    """
    code = np.zeros(rows, np.int64)
    if not rows:
        return code, 0
    for column in columns:
        digits = _digits(column)
        code = code * (int(digits.max()) + 1) + digits
        if code.max() < _CODES_A_ROW_TO_COUNT * rows:
            code = (np.cumsum(np.bincount(code) > 0) - 1)[code]
        else:
            code = np.unique(code, return_inverse=True)[1]
    return code, int(code.max()) + 1


def _digits(column: NDArray[Any]) -> NDArray[Any]:
    """Whole numbers from 0 and below the length of the column, in the same order as its values."""
    if column.min() >= 0 and column.max() < len(column):
        whole = column.astype(np.int64)
        if (whole == column).all():
            return whole
    return np.unique(column, return_inverse=True)[1]


def distinct(rows: int, columns: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], list[int]]:
    """The group of each row, as from `numbered`, and one row of each group."""
    group, count = numbered(rows, columns)
    examples = np.empty(count, np.int64)
    examples[group] = np.arange(rows)
    return group, examples.tolist()


def grouped(
    graph: Graph, states: I32, indices: F64, function: Callable[[Sequence[float], list[float]], T]
) -> tuple[NDArray[Any], list[T]]:
    """Evaluate a function of a marking and some indices once for each distinct view that it takes of them.

    Returns the group of each row, and the result for each group. Markings that agree on the places that were read give
    the same result, so groups are split until no evaluation reads any other.
    """
    read: set[int] = set()
    while True:
        known = sorted(read)
        group, examples = distinct(len(states), [*indices.T, *(tokens_in(graph, states, place) for place in known)])
        results = []
        for row in examples:
            results.append(function(Watched(graph.marking(int(states[row])).tolist(), read), indices[row].tolist()))
            if len(read) > len(known) and len(results) > _CASES_TO_REGROUP:
                break
            if len(results) % _CASES_A_REPORT == 0:
                progress.report(f"Evaluating rates and rewards: {len(results):,} of {len(examples):,} cases")
        if len(read) == len(known):
            return group, results


def tokens_in(graph: Graph, states: I32, place: int) -> I64:
    """The count of one place in each of these states."""
    fields = graph.layout.fields
    counts: I64 = (graph.keys[fields.word[place] :: fields.words][states] >> fields.shift[place]) & fields.mask[place]
    return counts


class Watched(Sequence[float]):
    """A marking that notes which places are read."""

    def __init__(self, tokens: Sequence[float], read: set[int]) -> None:
        self._tokens = tokens
        self._read = read

    def __getitem__(self, place: Any) -> Any:
        self._read.add(place)
        return self._tokens[place]

    def __len__(self) -> int:
        return len(self._tokens)
