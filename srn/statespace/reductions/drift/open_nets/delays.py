"""When a transition with a delay may stand in a drift condition as an exponential one with the same mean."""

from __future__ import annotations

import math

from srn.statespace.reductions.drift.delays import mean_of
from srn.statespace.reductions.drift.open_nets.forms import Unclear
from srn.statespace.unfold.terms import Term, apply, is_known, labels
from srn.statespace.unfold.unfolded_net import Arc, Transition, UnfoldedNet


def mean_delay(transition: Transition, net: UnfoldedNet) -> float:
    """The mean of a delay that always runs to its end. Only then does it fire once in each mean that a clock runs."""
    timing, name = transition.timing, transition.member.label
    assert timing is not None and timing.delay is not None
    others = [each for each in net.transitions if each is not transition]
    may_stop = _may_drop_clocks(transition) or any(_may_disable(other, transition) for other in others)
    if net.halts or (may_stop and not timing.delay.resume):
        raise Unclear(f"the `delay` of `{name}` may be cut short, so its mean does not tell how often it fires")
    if 0 < (mean := mean_of(timing.delay)) < math.inf:
        return mean
    raise Unclear(f"the `delay` of `{name}` has no mean that could stand for it")


def _may_drop_clocks(delayed: Transition) -> bool:
    """Whether its own firing, or a change in its `servers`, may end more than the one clock that has run out."""
    assert delayed.timing is not None
    if delayed.timing.servers is None:
        return False
    terms = delayed.timing.servers, delayed.timing.priority, delayed.guard, *_amounts(delayed.inputs).values()
    return bool(delayed.inhibit) or not all(map(is_known, terms))


def _may_disable(other: Transition, delayed: Transition) -> bool:
    assert other.timing is not None and delayed.timing is not None
    if not other.timing.immediate and other.timing.priority != delayed.timing.priority:
        return True
    needed, barring = (_amounts(arcs) for arcs in (delayed.inputs, delayed.inhibit))
    read = set(labels("place", delayed.guard, delayed.timing.priority, *needed.values(), *barring.values()))
    taken, given = _amounts(other.inputs), _amounts(other.outputs)
    for place in taken.keys() | given.keys():
        gain = apply("sub", given.get(place, 0.0), taken.get(place, 0.0))
        may_fall = gain < 0 if is_known(gain) else place in taken
        may_rise = gain > 0 if is_known(gain) else place in given
        if (may_fall and (place in needed or place in read)) or (may_rise and (place in barring or place in read)):
            return True
    return False


def _amounts(arcs: tuple[Arc, ...]) -> dict[str, Term]:
    return {arc.place.label: arc.multiplicity for arc in arcs if arc.place}
