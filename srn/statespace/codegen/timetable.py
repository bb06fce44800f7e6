"""Lays the schedules of a net over one another. Each combination of their periods is a *kind* of period."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from srn.errors import LimitError
from srn.markov.periodic.chain import Period, Run
from srn.statespace.codegen.schedules import Schedule

MAX_PERIODS = 20_000  # that are listed. Each costs a step of the solver in every pass through a cycle.


class Timetable:
    """`kinds` numbers the combinations, the first of which is that at time 0. `runs` says when each one holds.

    Between two changes of schedules that do not repeat, the others go round with the least common multiple of their
    cycles. So each such stretch is one cycle that is passed many times, and some odd periods at both ends.
    """

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        self._schedules = schedules
        # The last period of a schedule that does not repeat has no end, and neither has the only one of a cycle.
        self._repeats = [each.repeats and len(each.durations) > 1 for each in schedules]
        self._ends = [
            each.ends if repeats else each._replace(durations=each.durations[:-1]).ends
            for each, repeats in zip(schedules, self._repeats, strict=True)
        ]
        self.kinds: dict[tuple[int, ...], int] = {}
        self.runs: list[Run] = []
        self._listed = 0
        cycles = [ends[-1] for ends, repeats in zip(self._ends, self._repeats, strict=True) if repeats]
        cycle = Fraction(math.lcm(*(c.numerator for c in cycles)), math.gcd(*(c.denominator for c in cycles)) or 1)
        once = {end for ends, repeats in zip(self._ends, self._repeats, strict=True) if not repeats for end in ends}
        time = Fraction(0)
        for end in sorted(once):
            if cycles and end - time > 3 * cycle:
                time = self._add(time, self._at(time)[1] or end, 1)
                time = self._add(time, time + cycle, math.ceil((end - time) / cycle) - 1)
            time = self._add(time, end, 1)
        kind, change = self._at(time)
        if change is None:
            self.runs.append(Run((Period(kind, kind, None),), None))
        else:
            time = self._add(time, change, 1) if time else time
            self._add(time, time + cycle, None)

    def _at(self, time: Fraction) -> tuple[int, Fraction | None]:
        """The kind of period at a time, and when it ends."""
        numbers, changes = [], []
        for ends, repeats in zip(self._ends, self._repeats, strict=True):
            within = time % ends[-1] if repeats else time
            numbers.append(bisect_right(ends, within) + 1)
            changes += [time - within + end for end in ends[numbers[-1] - 1 : numbers[-1]]]
        return self.kinds.setdefault(tuple(numbers), len(self.kinds)), min(changes, default=None)

    def _add(self, start: Fraction, end: Fraction, times: int | None) -> Fraction:
        """Add the periods between two changes as a run. Returns the time after it."""
        periods, time = [], start
        kind, change = self._at(time)
        while change is not None and time < end:
            following, later = self._at(change)
            periods.append(Period(kind, following, change - time))
            time, kind, change = change, following, later
            self._listed += 1
            if self._listed > MAX_PERIODS:
                names = ", ".join(dict.fromkeys(f"`{each.name}`" for each in self._schedules[:5]))
                raise LimitError(
                    f"the schedules ({names}) go through more than {MAX_PERIODS:,} periods before they repeat "
                    "together. Make the length of each cycle divide the longest, or use `srn simulate`."
                )
        self.runs.append(Run(tuple(periods), times))
        return start + (times or 1) * (end - start)

    @property
    def changes(self) -> list[tuple[int, int]]:
        """Each kind of period with each kind that ever follows it."""
        return list(dict.fromkeys(each[:2] for run in self.runs for each in run.periods if each.duration))

    @property
    def mean_duration(self) -> float:
        lengths = [each.length for run in self.runs for each in run.periods if each.duration]
        return sum(lengths) / len(lengths) if lengths else 1.0

    def as_constant(self) -> tuple[Any, ...]:
        """For the generated code: the positions of the schedules, and a table by the value of each in turn.

        The table ends in the changes that may come next. Each is a list of moves, which are a position and its gain.
        """
        positions, kinds = [each.position for each in self._schedules], list(self.kinds)
        leaves: list[list[tuple[tuple[int, float], ...]]] = [[] for _ in kinds]
        for kind, following in self.changes:
            steps = zip(positions, kinds[kind], kinds[following], strict=True)
            leaves[kind].append(tuple((position, 1.0 * (new - old)) for position, old, new in steps if new != old))
        table: dict[float, Any] = {}
        for numbers, leaf in zip(kinds, leaves, strict=True):
            inner = table
            for number in numbers[:-1]:
                inner = inner.setdefault(1.0 * number, {})
            inner[1.0 * numbers[-1]] = tuple(leaf)
        return tuple(positions), table
