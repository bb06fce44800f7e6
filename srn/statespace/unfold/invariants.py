"""Finds the minimal non-negative place invariants, by Farkas' algorithm in whole numbers.

It starts from the single places, and cancels a column at a time by adding rows of opposite signs. A sum is minimal
unless the places of a third row lie among its own (Martínez and Silva, 1982). There may be exponentially many, so past
a limit it keeps only some of the sums. A row with no gains left is an invariant, whichever sums were kept.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from typing import TypeVar

K = TypeVar("K")
Weights = dict[str, int]  # by the labels of places

# All three are empirical. They trade a complete list against time and memory.
MAX_STEPS = 4_000_000  # for all the invariants; as many again are spent on some of them
MAX_EXTRA = 2000  # rows, beyond one for each place
_MAX_WEIGHT = 2**256


class _Row:
    """A weighted sum of places, and what it gains in each column. `anchor` is the place under which it is filed."""

    __slots__ = ("anchor", "gains", "size", "weights")

    def __init__(self, weights: Weights, gains: dict[int, int]) -> None:
        self.weights = weights
        self.gains = gains
        self.size = len(weights) + len(gains)
        self.anchor = ""


def minimal_invariants(places: Sequence[str], columns: Iterable[Weights]) -> tuple[list[Weights], bool]:
    """The weights of each, and whether that is all of them. If not, some may not be minimal."""
    farkas = _Farkas(places, columns)
    order = {place: k for k, place in enumerate(places)}
    found = [dict(sorted(weights.items(), key=lambda item: order[item[0]])) for weights in farkas.run()]
    return sorted(found, key=lambda weights: [order[place] for place in weights]), farkas.complete


class _Farkas:
    """Dicts stand for sets, so that the order of the work is the same in each run."""

    def __init__(self, places: Sequence[str], columns: Iterable[Weights]) -> None:
        self.complete = True
        self._steps = 0
        self._most_rows = len(places) + MAX_EXTRA
        self._rows: dict[_Row, None] = {}
        self._anchored: dict[str, dict[_Row, None]] = defaultdict(dict)  # each row under one of its places
        # For each column, the rows that fall in it and the rows that rise.
        self._signed: dict[int, tuple[dict[_Row, None], dict[_Row, None]]] = defaultdict(lambda: ({}, {}))
        self._sizes: dict[int, int] = defaultdict(int)  # of the rows that have a gain in each column
        self._changed: set[int] = set()  # the columns whose cost in the queue is out of date
        gains: dict[str, dict[int, int]] = {place: {} for place in places}
        for number, column in enumerate(dict.fromkeys(frozenset(column.items()) for column in columns)):
            for place, gain in column:
                gains[place][number] = gain
        for place in places:
            self._add(_Row({place: 1}, gains[place]))
        self._steps = 0

    def run(self) -> list[Weights]:
        """Cancel the cheapest column until none is left. Entries of the queue that are out of date are skipped."""
        queue: list[tuple[int, int, int]] = []
        while self._steps < 2 * MAX_STEPS:
            for column in self._changed:
                heapq.heappush(queue, self._cost(column))
            self._changed.clear()
            while queue and (queue[0] != self._cost(queue[0][2]) or not self._sizes[queue[0][2]]):
                heapq.heappop(queue)
            if not queue:
                break
            self._cancel(heapq.heappop(queue)[2])
        self.complete &= not any(row.gains for row in self._rows)
        return [row.weights for row in self._rows if not row.gains]

    def _cost(self, column: int) -> tuple[int, int, int]:
        """First the column that adds the fewest rows, and then the shortest."""
        falling, rising = map(len, self._signed[column])
        return falling * rising - falling - rising, self._sizes[column], column

    def _add(self, row: _Row) -> None:
        row.anchor = min(row.weights, key=lambda place: len(self._anchored[place]))
        self._rows[row] = self._anchored[row.anchor][row] = None
        for column, gain in row.gains.items():
            self._signed[column][gain > 0][row] = None
            self._sizes[column] += row.size
        self._changed.update(row.gains)
        self._steps += 2 * row.size

    def _remove(self, row: _Row) -> None:
        del self._rows[row], self._anchored[row.anchor][row]
        for column, gain in row.gains.items():
            del self._signed[column][gain > 0][row]
            self._sizes[column] -= row.size
        self._changed.update(row.gains)

    def _cancel(self, column: int) -> None:
        falling, rising = map(list, self._signed[column])
        sums = self._all_sums(column, falling, rising)
        if sums is None:
            self.complete = False
            sums = self._some_sums(column, falling, rising)
        for row in (*falling, *rising):
            self._remove(row)
        for row in sums:
            if max(row.weights.values()) < _MAX_WEIGHT:
                self._add(row)
            else:
                self.complete = False

    def _all_sums(self, column: int, falling: list[_Row], rising: list[_Row]) -> list[_Row] | None:
        """Every minimal sum, or None past a limit. Once one was passed, a column may give only two sums."""
        sums = []
        room = self._most_rows - len(self._rows) + len(falling) + len(rising)
        for a, b in product(falling, rising):
            if self._is_minimal(a, b):
                sums.append(self._sum(column, a, b))
            if len(sums) > room or self._steps > MAX_STEPS or (len(sums) > 2 and not self.complete):
                return None
        return sums

    def _some_sums(self, column: int, falling: list[_Row], rising: list[_Row]) -> list[_Row]:
        """Each row with the shortest of the other sign, so that the rows grow no more and every place stays in one."""
        a, b = (min(rows, key=lambda row: row.size) for rows in (falling, rising))
        pairs = dict.fromkeys([*((a, row) for row in rising), *((row, b) for row in falling)])
        return [self._sum(column, *pair) for pair in pairs if self._steps < 2 * MAX_STEPS and self._is_minimal(*pair)]

    def _is_minimal(self, a: _Row, b: _Row) -> bool:
        """A row whose places lie among these has its anchor among them, so only those rows are looked at."""
        places = (a.weights | b.weights).keys()
        self._steps += len(places)
        for place in places:
            for row in self._anchored[place]:
                self._steps += 1
                if row is not a and row is not b and row.weights.keys() <= places:
                    return False
        return True

    def _sum(self, column: int, a: _Row, b: _Row) -> _Row:
        """The least positive combination of a falling row and a rising one that gains nothing in the column."""
        self._steps += a.size + b.size
        x, y = b.gains[column], -a.gains[column]
        weights, gains = _weighted(x, a.weights, y, b.weights), _weighted(x, a.gains, y, b.gains)
        common = math.gcd(*weights.values())
        return _Row({k: v // common for k, v in weights.items()}, {k: v // common for k, v in gains.items()})


def _weighted(x: int, a: dict[K, int], y: int, b: dict[K, int]) -> dict[K, int]:
    return {key: total for key in a | b if (total := x * a.get(key, 0) + y * b.get(key, 0))}
