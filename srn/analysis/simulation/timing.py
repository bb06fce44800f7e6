"""Lays out the schedules and the curves of a net for the kernels in `changes`, and says what cannot be simulated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from srn.analysis.simulation.changes import NO_CELL, NO_KEY
from srn.analysis.simulation.steps import Calendar, Curves, integer, real
from srn.errors import LimitError
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.program import Program
from srn.statespace.codegen.questions import Observable

if TYPE_CHECKING:
    from srn.analysis.simulation.curves import Piece
    from srn.statespace.codegen.schedules import Schedule

_MOST_CELLS = 1 << 24  # of all curves. It is a choice: 256 MB.
_MOST_TURNS = 100_000  # of the longest schedule in a common cycle that long runs keep to; empirical


def varies(program: Program) -> bool:
    """Whether anything changes with time alone."""
    return bool(program.net.schedules or program.net.time_mention)


def reads_time(program: Program, reward: Observable | None) -> bool:
    if not (reward and program.net.time_mention and (subject := program.subjects.get(reward))):
        return False
    return any(program.net.time_read(part.amount, [*subject.slots, *part.formals]) for part in subject.parts)


def common_cycle(schedules: Sequence[Schedule]) -> float:
    """The time after which all the repeating schedules start together, or 0 if there are none."""
    lengths = [each.ends[-1] for each in schedules if each.repeats]
    if not lengths:
        return 0.0
    above, below = math.lcm(*(each.numerator for each in lengths)), math.gcd(*(each.denominator for each in lengths))
    return above / below if above < below << 1000 else math.inf


def cycle_of_runs(schedules: Sequence[Schedule]) -> float:
    """Of which long runs take whole numbers: the common cycle, or if that is out of reach, the longest schedule."""
    longest = max((float(each.ends[-1]) for each in schedules if each.repeats), default=0.0)
    common = common_cycle(schedules)
    return common if common <= _MOST_TURNS * longest else longest


def _ends(schedule: Schedule) -> list[float]:
    if schedule.repeats:
        return [*map(float, schedule.ends)]
    return [*map(float, schedule._replace(durations=schedule.durations[:-1]).ends), math.inf]


def last_change(schedules: Sequence[Schedule]) -> float:
    """Of the schedules that run once."""
    return max((end for each in schedules if not each.repeats for end in _ends(each)[:-1]), default=0.0)


def calendar(program: Program, schedules: Sequence[Schedule], halts: int, last_start: float) -> Calendar:
    """`halts` is the number of a function, and `last_start` the latest `from` of the estimators."""
    ends = [_ends(each) for each in schedules]
    return Calendar(
        varies=int(varies(program)),
        size=len(schedules),
        halts=halts,
        settled=max(last_change(schedules), last_start),
        cycle=common_cycle(schedules),
        position=np.array([each.position for each in schedules], np.int64),
        first=np.cumsum([0, *map(len, ends)], dtype=np.int64),
        ends=np.array([end for own in ends for end in own], np.float64),
        length=np.array([own[-1] if each.repeats else 0.0 for each, own in zip(schedules, ends, strict=True)]),
        cycles=np.zeros(len(schedules)),
        next=np.zeros(len(schedules)),
        idle_since=real(),
        is_halted=integer(),
    )


class CurveTable:
    """The pieces that kernels have asked for. Each lies behind one entry for every place that it read."""

    def __init__(self, time_slot: int) -> None:
        keys, first, last = np.full((3, 2), NO_KEY, np.int64)
        wanted = integer(NO_KEY), integer(), integer()
        self.curves = Curves(time_slot, real(), 1, keys, first, last, np.zeros(1), np.zeros(1), *wanted)
        self._entries: dict[int, tuple[int, int]] = {}
        self._cells = 0

    def file(self, piece: Piece) -> None:
        """Answer for the wanted key: with the next place that the piece read, or after the last, with its cells."""
        key, depth = int(self.curves.wanted_key[0]), int(self.curves.wanted_depth[0])
        self.curves.wanted_key[0] = NO_KEY
        self._entries[key] = (piece.read[depth], NO_CELL) if depth < len(piece.read) else self._store(piece)
        if 2 * len(self._entries) <= self.curves.mask:
            self._enter(key)
            return
        size = 4 * (self.curves.mask + 1)
        keys, first, last = np.full((3, size), NO_KEY, np.int64)
        self.curves = self.curves._replace(mask=size - 1, keys=keys, first=first, last=last)
        for each in self._entries:
            self._enter(each)

    def _enter(self, key: int) -> None:
        curves = self.curves
        slot = key & curves.mask
        while curves.keys[slot] != NO_KEY:
            slot = (slot + 1) & curves.mask
        curves.keys[slot] = key
        curves.first[slot], curves.last[slot] = self._entries[key]

    def _store(self, piece: Piece) -> tuple[int, int]:
        first, self._cells = self._cells, self._cells + len(piece.ends)
        if self._cells > _MOST_CELLS:
            raise LimitError("the rates that read `time` take too many forms. Let them read fewer places.")
        if self._cells > len(self.curves.ends):
            spare: F64 = np.zeros(self._cells)
            ends, bounds = np.append(self.curves.ends, spare), np.append(self.curves.bounds, spare)
            self.curves = self.curves._replace(ends=ends, bounds=bounds)
        self.curves.ends[first : self._cells] = piece.ends
        self.curves.bounds[first : self._cells] = piece.bounds
        return first, self._cells - 1


def require_simulable(program: Program, is_biased: bool) -> None:
    net = program.net
    if is_biased and varies(program):
        at, what = (net.time_mention.at, "`time`") if net.time_mention else (net.schedules[0].at, "a `schedule`")
        raise at.error(f"failure biasing cannot follow {what}. Drop --failure-biasing, or use `srn solve`.")
    for node in net.transitions.values():
        if net.ageing and node.priority and not node.immediate:
            raise node.priority.at.error(
                "the `priority` of a timed transition cannot be simulated beside a rate that reads `time`. Write it "
                "as a guard, with `when`."
            )
