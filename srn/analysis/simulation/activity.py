"""How long each transition was enabled in long runs, and how often it fired. `longruns` judges the warm-up by this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.analysis.simulation.random_numbers import mixed
from srn.analysis.simulation.steps import FIRST_FIRING, Cursor, Net, transition_of
from srn.runtime.native.kernel import F64, helper, record
from srn.runtime.native.primitives import bits_of
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER
from srn.statespace.packing import record_end

# An index is hashed by the top 44 bits of its double, which tell apart all whole numbers below 2^33.
_DROPPED_BITS = 20
_KEPT_BITS = (1 << 44) - 1


@record
class Activity(NamedTuple):
    """Each field has a row for each group, and a column for each transition or member of a family.

    An immediate transition is enabled for no time, so for it the first two fields count markings instead.
    """

    enabled_early: F64  # the time for which it was enabled in the early part of the runs
    enabled: F64  # the same in the part that counts
    fired: F64  # in the part that counts
    longest: F64  # the largest bound on a delay that it drew, where its distribution has one
    transition: F64  # its number

    @classmethod
    def empty(cls, groups: int, columns: int) -> Activity:
        return cls(*np.zeros((len(cls._fields), groups, columns)))

    def merged(self, other: Activity) -> Activity:
        """The activity in the runs of both."""
        return Activity(
            enabled_early=self.enabled_early + other.enabled_early,
            enabled=self.enabled + other.enabled,
            fired=self.fired + other.fired,
            longest=np.maximum(self.longest, other.longest),
            transition=np.maximum(self.transition, other.transition),
        )


@record
class Monitor(NamedTuple):
    """An `Activity` as a kernel fills it. Members of families are hashed into its last `member_columns` columns."""

    activity: Activity
    columns: int
    member_columns: int  # a power of 2


@helper
def _position(net: Net, cursor: Cursor, monitor: Monitor, firing: int) -> int:
    """The flat position of a firing's transition or member in the fields of the activity."""
    column = transition_of(net, firing)
    if net.transitions.members[column]:
        for k in range(int(net.firings[firing + INDICES])):
            column = mixed(column ^ ((bits_of(net.firings[firing + HEADER + k]) >> _DROPPED_BITS) & _KEPT_BITS))
        column = monitor.columns - 1 - (column & (monitor.member_columns - 1))
    return int(cursor.group[0] * monitor.columns + column)


@helper
def note_stay(net: Net, cursor: Cursor, monitor: Monitor, early: float, late: float, fired: int) -> None:
    """Credit all that is enabled with a stay, which is split between the two parts of a run and ends with `fired`."""
    activity = monitor.activity
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        at = _position(net, cursor, monitor, firing)
        activity.enabled_early[at] += early
        activity.enabled[at] += late
        if firing == fired:
            activity.fired[at] += 1.0
        activity.transition[at] = net.firings[firing + NUMBER]
        firing = record_end(net.firings, firing)


@helper
def note_bounded_delay(net: Net, cursor: Cursor, monitor: Monitor, firing: int, bound: float) -> None:
    activity = monitor.activity
    at = _position(net, cursor, monitor, firing)
    activity.longest[at] = max(activity.longest[at], bound)
    activity.transition[at] = net.firings[firing + NUMBER]
