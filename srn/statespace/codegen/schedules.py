"""The schedules of a net, once their durations have values.

A schedule is a place of the marking that holds the number of its period, from 1. No transition moves it. Schedules
that change at one moment change together, and the immediate transitions that this enables fire at that same moment. A
net that has halted stays halted, while its schedules go on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from srn.language import syntax as s
from srn.language.source import Position
from srn.runtime.text import show
from srn.statespace.codegen.operations import Value

_SAME_TIME = 2.0**-50  # times that differ by this share are one moment, as 0.1 + 0.2 and 0.3 are meant to be


class Schedule(NamedTuple):
    """One schedule, or one copy's in a family of parts. Unless it `repeats`, its last period lasts for ever."""

    name: str
    at: Position
    position: int  # in the marking
    durations: tuple[float, ...]
    repeats: bool

    @property
    def ends(self) -> list[Fraction]:
        """When each period first ends, in exact arithmetic."""
        return list(accumulate(map(as_meant, self.durations)))


def as_meant(time: float) -> Fraction:
    """A simple fraction that is the time but for rounding, such as 1/10 or 1/3, and else the double itself."""
    exact = Fraction(time)
    simple = exact.limit_denominator(10**6)
    if abs(simple - exact) <= _SAME_TIME * exact:
        return simple
    decimal = Fraction(f"{time:.12g}")
    return decimal if abs(decimal - exact) <= _SAME_TIME * exact else exact


def checked(node: s.Schedule, name: str, position: int, durations: Value) -> Schedule:
    """The schedule, if its durations are a list of times. Only one that is never left may be infinite."""
    at = node.durations.at
    if not isinstance(durations, Sequence) or not durations or any(isinstance(d, Sequence) for d in durations):
        raise at.error(f"the schedule `{name}` needs a list of durations, such as `[8, 16]`.")
    for number, duration in enumerate(durations, 1):
        is_for_ever = number == len(durations) and not node.repeats
        if not (0 < duration < math.inf or (is_for_ever and duration == math.inf)):
            message = f"period {number} of `{name}` lasts {show(1.0 * duration)}, and must last a finite time above 0."
            raise at.error(f"{message} Correct it, or leave the period out.")
    return Schedule(name, node.at, position, tuple(1.0 * each for each in durations), node.repeats)
