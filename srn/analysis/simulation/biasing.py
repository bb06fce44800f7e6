"""The kernel of failure biasing, for one estimator in a net whose delays are all exponential.

A regeneration cycle leaves the initial marking, and ends on its return. Failures are made likely in it, and what it
observes is weighed by the likelihood ratio, which keeps each mean as it was. This is balanced failure biasing
(Shahabuddin, 1994). Once a cycle has met the rare condition it runs unbiased, so that it soon returns.

With no horizon, a replication is one cycle, and a measure is the ratio of two means over cycles (Goyal, Shahabuddin,
Heidelberger, Nicola and Glynn, 1992). A stay counts with its expected length, which removes the variance of its delay.

With a horizon, an ordinary path sends out a cycle each time it is in the initial marking, and the cycle's firings are
forced to come before the horizon (Lewis and Böhm, 1984). What the cycles find is summed. So no weight is carried from
one cycle to the next, however long the horizon.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.analysis.simulation.observing import AT, LONG_RUN, REACH, TIME_TO
from srn.analysis.simulation.random_numbers import exponential, uniform
from srn.analysis.simulation.steps import (
    ENDED,
    FAILED,
    FIRST_FIRING,
    GOING,
    NO_RETURN,
    TOO_FAST,
    Cursor,
    Net,
    begin_replication,
    end_replication,
    evaluate,
    fire,
    integer,
    list_firings,
    real,
    reset_marking,
    transition_of,
)
from srn.analysis.simulation.tallies import Tally, add_replication
from srn.runtime.native.kernel import F64, I64, helper, kernel
from srn.statespace.codegen.records import RATE
from srn.statespace.packing import record_end

# Unless failures are named, they are the firings whose rate is below this share of the highest in their marking. Rare
# immediate firings always count. It is empirical: a larger share would bias repairs, and a smaller one miss failures.
_SLOW_SHARE = 0.05
_LEAST_WEIGHT = 1e-300  # a cycle with less is about to underflow, and can add nothing


class RareEvent(NamedTuple):
    """What the estimator waits for, and the failures that lead to it."""

    kind: int  # of the estimator
    horizon: float
    condition: int  # a number in `Net.functions`; with 0 the event is a dead marking
    usual: float  # the value of the condition that is not rare: 0, or 1 if its opposite is estimated
    failures_are_named: int
    is_named: I64  # for each transition


class Cycle(NamedTuple):
    """The state of the current regeneration cycle or ordinary path, and the sums of the replication."""

    now: F64
    began: F64  # when the ordinary path last came to the initial marking
    is_ordinary: I64  # whether it is the ordinary path that is being followed
    has_left: I64  # the initial marking
    has_met: I64  # the rare event
    since_failure: I64  # biased firings
    weight: F64  # the likelihood ratio
    numerator: F64  # the weighted time in the rare event, or the weighted number of times that it was met
    denominator: F64  # the weighted length of the cycle; for `REACH`, its weight if it met the event or died

    @classmethod
    def at_start(cls) -> Cycle:
        return cls(real(), real(), integer(), integer(), integer(), integer(), real(), real(), real())


@helper
def _set_out(net: Net, cycle: Cycle, is_ordinary: int) -> None:
    reset_marking(net)
    cycle.now[0] = cycle.began[0]
    cycle.is_ordinary[0] = is_ordinary
    cycle.weight[0] = 1.0
    cycle.has_left[0] = cycle.has_met[0] = cycle.since_failure[0] = 0


@helper
def _has_returned(net: Net, cycle: Cycle) -> bool:
    returned = cycle.has_left[0] != 0
    for place in range(net.places):
        returned = returned and net.marking[place] == net.initial[place]
    return bool(returned)


@helper
def _is_failure(net: Net, event: RareEvent, firing: int, slow: float) -> bool:
    return bool(event.is_named[transition_of(net, firing)] != 0 or net.firings[firing + RATE] < slow)


@helper
def _choose(net: Net, cursor: Cursor, event: RareEvent, cycle: Cycle, total_rate: float, slow: float) -> int:
    """Draw a firing, and multiply the weight by its true probability over that with which it was drawn.

    Failures share evenly a probability of 1/2, or their true one if that is more. It falls to 1/3, 1/4… while none
    fires: in a net with fast loops, a late failure would otherwise be as rare as before.
    """
    firings = net.firings
    is_biased = not (cycle.is_ordinary[0] or cycle.has_met[0])
    failures, other_rate = 0, 0.0
    firing = FIRST_FIRING
    while firing <= firings[0]:
        if is_biased and _is_failure(net, event, firing, slow):
            failures += 1
        else:
            other_rate += firings[firing + RATE]
        firing = record_end(firings, firing)
    of_failures = 0.0
    if failures:
        of_failures = max(1.0 - other_rate / total_rate, 1.0 / (2.0 + cycle.since_failure[0]))

    share = uniform(cursor.counter)
    probability, is_failure = 1.0, False
    picked = firing = FIRST_FIRING
    while firing <= firings[0] and share >= 0.0:
        picked = firing
        is_failure = is_biased and _is_failure(net, event, firing, slow)
        if is_failure:
            probability = of_failures / failures
        else:
            probability = (1.0 - of_failures) * firings[firing + RATE] / other_rate
        share -= probability
        firing = record_end(firings, firing)
    if failures and probability > 0.0:
        cycle.weight[0] *= firings[picked + RATE] / total_rate / probability
        cycle.since_failure[0] = 0 if is_failure else cycle.since_failure[0] + 1
    return picked


@helper
def _stay(cursor: Cursor, event: RareEvent, cycle: Cycle, holds: bool, total_rate: float) -> int:
    """Score a cycle's stay in a tangible marking, where the rare event `holds` or not. `ENDED` if it ends there."""
    kind, weight = event.kind, cycle.weight[0]
    if holds:
        cycle.has_met[0] = 1
        if kind in (REACH, TIME_TO):
            cycle.numerator[0] += weight
            if kind == REACH:
                cycle.denominator[0] += weight
            return ENDED
    time_left = max(0.0, event.horizon - cycle.now[0])
    if time_left < math.inf:
        # A stay that outlasts the horizon is scored by its probability, and the cycle goes on as one that does not.
        if holds and kind == AT:
            cycle.numerator[0] += weight * math.exp(-total_rate * time_left)
        in_time = -math.expm1(-total_rate * time_left)
        cycle.weight[0] *= in_time
        if cycle.weight[0] < _LEAST_WEIGHT:
            return ENDED
        cycle.now[0] -= math.log1p(-uniform(cursor.counter) * in_time) / total_rate
    elif not total_rate:
        cycle.denominator[0] += weight if kind == REACH else math.inf
        return NO_RETURN if kind == LONG_RUN else ENDED
    elif kind != REACH:
        cycle.denominator[0] += weight / total_rate
        if holds:
            cycle.numerator[0] += weight / total_rate
    return GOING


@helper
def _step(net: Net, cursor: Cursor, event: RareEvent, cycle: Cycle) -> int:
    """Take one firing, or change between the ordinary path and a cycle. Returns `ENDED` if the replication ends."""
    vanishing = list_firings(net)
    if math.isnan(vanishing):
        return FAILED
    total_rate, highest = 0.0, 0.0
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        total_rate += net.firings[firing + RATE]
        highest = max(highest, net.firings[firing + RATE])
        firing = record_end(net.firings, firing)
    if total_rate == math.inf:
        return TOO_FAST

    if vanishing:
        cursor.streak[0] += 1
    else:
        value = 0.0 if total_rate else 1.0
        if event.condition:
            value = evaluate(net, event.condition, FIRST_FIRING)
            if math.isnan(value):
                return FAILED
        holds = value != event.usual
        has_returned = _has_returned(net, cycle)
        if cycle.is_ordinary[0]:
            if has_returned:
                cycle.began[0] = cycle.now[0]
                _set_out(net, cycle, 0)
                return GOING
            cycle.now[0] += exponential(cursor.counter, total_rate)
            if cycle.now[0] > event.horizon or (holds and event.kind == REACH):
                return ENDED
        else:
            status = ENDED if has_returned else _stay(cursor, event, cycle, holds, total_rate)
            if status == ENDED and event.horizon < math.inf:
                _set_out(net, cycle, 1)
                return GOING
            if status != GOING:
                return status
        cycle.has_left[0] = 1
        cursor.timed[0] += 1
        cursor.streak[0] = 0

    slow = _SLOW_SHARE * highest if vanishing or not event.failures_are_named else 0.0
    return fire(net, cursor, _choose(net, cursor, event, cycle, total_rate, slow))


@kernel
def follow_biased(net: Net, cursor: Cursor, event: RareEvent, cycle: Cycle, tally: Tally, steps: int) -> int:
    """Go on for so many steps. Returns `GOING`, or `ENDED` once every replication has, or what stopped a step."""
    for _ in range(steps):
        if not cursor.has_begun[0]:
            begin_replication(cursor)
            cycle.began[0] = cycle.numerator[0] = cycle.denominator[0] = 0.0
            _set_out(net, cycle, 0)
        status = _step(net, cursor, event, cycle)
        if status > ENDED:
            return status
        if status == ENDED or cursor.timed[0] > cursor.most_timed:
            denominator = cycle.denominator[0] if event.horizon == math.inf else 1.0
            add_replication(tally, cursor.group[0], cycle.numerator[0], denominator, status != ENDED)
            if end_replication(cursor):
                return ENDED
    return GOING
