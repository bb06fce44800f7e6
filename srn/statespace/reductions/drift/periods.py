"""A net that stands in for one under schedules: each period ends at random, after the same mean time.

Far from the start of a queue, its growth depends on the share of the time that each period takes, which is the same in
both. That the one net comes back if the other does is an assumption, and the note on the result says so.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from copy import copy

from srn.statespace.codegen.timetable import Timetable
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
    """None if something could hold up the end of a period."""
    net, places = terms.net, terms.flat_net.places
    timed = [each.timing for each in net.transitions if each.timing and not each.timing.immediate]
    if net.halts or any(each.priority != 1 for each in timed):
        return None
    kinds, changes = list(places.timetable.kinds), list[Transition]()
    labels = {position: label for label, position in places.positions.items()}
    names = [(each.name, Ref("place", labels[each.position])) for each in places.schedules]
    for (kind, following), rate in _rates_of_change(places.timetable).items():
        member = Member(Origin("(next period)", places.schedules[0].at), (1.0 + len(changes),))
        taken, given = (
            tuple(Arc(name, (), place, 1.0 * count) for (name, place), count in zip(names, kinds[each], strict=True))
            for each in (kind, following)
        )
        holds = apply("and", *(apply("eq", arc.place, arc.multiplicity) for arc in taken if arc.place))
        changes.append(Transition(member, holds, taken, given, (), Timing(False, rate, None, (), 1.0, None)))
    other = copy(terms)
    other.net = net._replace(transitions=(*net.transitions, *changes))
    return other


def _rates_of_change(timetable: Timetable) -> dict[tuple[int, int], float]:
    """How often one kind of period gives way to another, in a unit of its time. The last cycle counts for its kinds."""
    *runs, last = timetable.runs
    lasting = {each.kind for each in last.periods}
    earlier = [each for run in runs for each in run.periods if each.kind not in lasting]
    periods = [each for each in (*earlier, *last.periods) if each.duration]
    times: defaultdict[int, float] = defaultdict(float)
    for each in periods:
        times[each.kind] += each.length
    counts = Counter((each.kind, each.following) for each in periods)
    return {change: count / times[change[0]] for change, count in counts.items()}
