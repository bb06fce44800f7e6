"""A net that stands in for one under a repeating schedule: each period ends at random, after the same mean time.

Far from the start of a queue, its growth depends on the share of the time that each period takes, which is the same in
both. That the one net comes back if the other does is an assumption, and the note on the result says so.
"""

from __future__ import annotations

from copy import copy

from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.unfold.bound_terms import BoundTerms
from srn.statespace.unfold.terms import Ref, apply
from srn.statespace.unfold.unfolded_net import Arc, Member, Origin, Timing, Transition


def assumed(found: Evidence | Doubt) -> Evidence | Doubt:
    """What has been shown of the stand-in, as a statement about the net."""
    if isinstance(found, Doubt):
        return found._replace(reason=f"{found.reason}, on average over the periods")
    return found._replace(rests_on=f"{found.rests_on}, if each period is taken as exponential with the same mean")


def with_random_periods(terms: BoundTerms) -> BoundTerms | None:
    """None unless there is just one schedule, which repeats, and nothing could hold up the end of a period."""
    net, (schedule, *others) = terms.net, terms.flat_net.places.schedules
    timed = [each.timing for each in net.transitions if each.timing and not each.timing.immediate]
    if others or not schedule.repeats or net.halts or any(each.priority != 1 for each in timed):
        return None
    place, last = Ref("place", schedule.name), len(schedule.durations)
    changes = []
    for period, duration in enumerate(schedule.durations, 1):
        member = Member(Origin("(next period)", schedule.at), (1.0 * period,))
        taken, given = ((Arc(schedule.name, (), place, 1.0 * count),) for count in (period, period % last + 1))
        timing = Timing(False, 1 / duration, None, (), 1.0, None)
        changes.append(Transition(member, apply("eq", place, 1.0 * period), taken, given, (), timing))
    other = copy(terms)
    other.net = net._replace(transitions=(*net.transitions, *changes))
    return other
