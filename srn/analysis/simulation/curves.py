"""Cuts time into cells for a rate that reads it, and bounds the rate in each.

The model's code is run on an interval of time. That encloses every value in it, so no jump or spike can hide between
points. A cell is halved until each decision comes out one way and the bound is close, down to a single double.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from srn.analysis.simulation.changes import LAST_TIME
from srn.errors import ModelError
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.operations import OPERATIONS
from srn.statespace.repetition import _OPERATIONS, _Interval, _range, _Undecided
from srn.statespace.unfold.ranges import Range

# A rate may be infinite at 0. The time before this one is then left out, if it holds less than this of the integral.
_FIRST_TIME, _NEGLIGIBLE = 1e-150, 1e-9
_MOST_POINTS = 200  # cells of one double in a row, after which intervals are taken to say nothing about the rate

# These are empirical. They trade cells against rejected firings and variance, and bias nothing.
_FIRST_CELLS = 64  # in the first piece of a curve; each further piece has twice as many
_WASTED = 0.05  # firings that a cell with a loose bound may be expected to reject
_SPREAD = 0.3  # of a rate in a cell, over its size
_SHARE_OF_REWARD = 1e-3  # that the spread in one cell may amount to
_SAMPLES = 16  # for a first guess at that reward


class _Cell(NamedTuple):
    start: float
    end: float
    low: float
    high: float

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


def _remainder(a: Any, b: Any) -> Any:
    """Within one turn a remainder rises with its dividend."""
    if not isinstance(a, _Interval) or isinstance(b, _Interval):
        return _OPERATIONS["mod"](a, b)
    low, high = (OPERATIONS["mod"](end, b) for end in a.ends)
    if not (low <= high and a.ends.high - a.ends.low < abs(b) / 2):
        raise _Undecided
    return _Interval(Range(low, high))


def _amount(value: Any) -> Any:
    """An interval may dip below 0 where the rate does not. Its ends in time are checked as points."""
    return value if isinstance(value, _Interval) and value.ends.high >= 0 else OPERATIONS["amount"](value)


class _Reading:
    """A marking that notes its places in the order in which they are first read."""

    def __init__(self, marking: Sequence[float]) -> None:
        self._marking = marking
        self.read: dict[int, None] = {}

    def __getitem__(self, place: int) -> float:
        self.read[place] = None
        return self._marking[place]


class Piece(NamedTuple):
    """Cells in a row, by their ends and bounds. They hold for every marking that agrees in the places `read`."""

    ends: list[float]
    bounds: list[float]
    read: list[int]


class Cutter:
    """Cuts the curves of one net up to a `horizon`. A piece depends only on the arguments that ask for it."""

    def __init__(self, flat_net: FlatNet, horizon: float) -> None:
        self._flat_net = flat_net
        self._net = flat_net.with_operations(_OPERATIONS | {"mod": _remainder, "amount": _amount})
        self._horizon = min(horizon, LAST_TIME)

    def piece(self, function: str, marking: Sequence[float], record: list[float], start: float, number: int) -> Piece:
        """The piece that begins at `start`, for the rate of the firing in `record`, or with none, for a reward."""
        reading, slot = _Reading(marking), self._flat_net.program.time_slot
        assert slot is not None

        def over(low: float, high: float) -> Range:
            self._net.constants[slot] = _Interval(Range(low, high)) if low < high else low
            try:
                return _range(self._net.run_as_is(function, reading, record))
            finally:
                self._net.constants[slot] = 0.0

        cells = self._cells(over, start, _FIRST_CELLS << number, None if record else self._guess(over))
        return Piece([cell.end for cell in cells], [max(0.0, cell.high) for cell in cells], list(reading.read))

    def _guess(self, over: Callable[[float, float], Range]) -> float:
        """Roughly the size of a reward's integral."""
        width, total = (self._horizon if self._horizon < LAST_TIME else 1.0) / _SAMPLES, 0.0
        for time in (width * (k + 0.5) for k in range(_SAMPLES)):
            with suppress(ModelError):
                total += width * over(time, time).size
        return total

    def _cells(
        self, over: Callable[[float, float], Range], time: float, most: int, reward: float | None
    ) -> list[_Cell]:
        """It stops at a fault, which is raised only if a path comes to ask for what follows."""

        def is_close(cell: _Cell) -> bool:
            spread, allowed = cell.high - cell.low, _WASTED if reward is None else _SHARE_OF_REWARD * reward
            return spread <= _SPREAD * cell.size or spread * (cell.end - cell.start) <= allowed

        cells: list[_Cell] = []
        width, points = time or min(self._horizon, 1.0), 0
        for _ in range(most):
            if time >= self._horizon:
                return [*cells, _Cell(time, math.inf, 0.0, 0.0)]
            try:
                cell, is_point = self._cell_from(over, time, width, is_close)
            except ModelError:
                if cells:
                    break
                raise
            points = points + 1 if is_point else 0
            if points > min(_MOST_POINTS, most // 2):
                raise self._refusal(f"no bound on a rate was found just after the time {time:.6g}")
            time, width = cell.end, (16 if cell.low == cell.high else 2) * (cell.end - cell.start)
            if reward is not None:
                reward += max(0.0, cell.low, -cell.high) * (cell.end - cell.start)
            if cells:
                last = cells[-1]
                joined = _Cell(last.start, cell.end, min(last.low, cell.low), max(last.high, cell.high))
                if is_close(joined):
                    cells.pop()
                    cell = joined
            cells.append(cell)
        return cells

    def _cell_from(
        self, over: Callable[[float, float], Range], time: float, width: float, is_close: Callable[[_Cell], bool]
    ) -> tuple[_Cell, bool]:
        """The first cell that will do as the width is halved, and whether it is a single point."""
        least = max(math.ulp(time), _FIRST_TIME)
        while width > least:
            end = min(time + width, self._horizon)
            with suppress(_Undecided, ModelError):
                last = math.nextafter(end, 0.0)
                over(last, last)
                if is_close(cell := _Cell(time, end, *over(time, last))):
                    return cell, False
            width /= 2
        value = over(time or least, time or least)
        if not time and value.size * least > _NEGLIGIBLE:
            raise self._refusal("a rate grows too fast towards the time 0 to be added up")
        return _Cell(time, time + least, *value), True

    def _refusal(self, what: str) -> ModelError:
        mention = self._flat_net.program.net.time_mention
        assert mention
        return mention.at.error(f"{what}. Write it with plain arithmetic on `time`, or use a `schedule` or a `delay`.")
