"""The kernel of failure biasing, for one probe in a net whose delays are all exponential.

An excursion leaves the initial marking, and ends on its return. Failures are made likely in it, and what it observes is
weighed by the likelihood ratio. With no horizon, a measure is the ratio of two means over excursions. With one, an
ordinary path sends out an excursion each time it is in the initial marking, and the excursion's firings are forced to
come before the horizon. So no weight is carried from one excursion to the next, however long the horizon.
"""

from __future__ import annotations

import math

from srn.analysis.simulation.chance import first_counter, uniform
from srn.analysis.simulation.steps import (
    AT,
    BEGUN,
    CUT,
    DRAW,
    ENDED,
    FAILED,
    FAILED_ENTRY,
    GOING,
    GROUP,
    IS_FAILURE,
    KEY,
    KIND,
    LAST_GROUP,
    LONG_RUN,
    MOST_TIMED,
    NO_RETURN,
    PER_TIME,
    PLACES,
    REACH,
    REPLICATION,
    STOP,
    STREAK,
    TALLY,
    TIME_TO,
    TIMED,
    TOO_FAST,
    TRANSITION,
    evaluate,
    fire,
    next_replication,
    record_value,
)
from srn.runtime.native.kernel import F64, I64, Entries, Entry, helper, kernel
from srn.runtime.native.primitives import call
from srn.statespace.codegen.records import NUMBER, RATE
from srn.statespace.packing import record_end

# `trip`. `NAMED` is whether the failures are, and `INVERTED` whether it is the opposite of the condition that is rare.
# `PLAIN` is whether the ordinary path is being followed, `AWAY` whether it or the excursion has left, and `SEEN`
# whether the excursion has met the condition. `CALM` counts its firings since the last failure.
HORIZON, NAMED, INVERTED, NOW, LEFT_AT, PLAIN, AWAY, SEEN, CALM, WEIGHT, FOUND, LASTED, TRIP = range(13)

_SLOW = 0.05  # unless failures are named, they are the firings whose rate is below this share of the highest


@helper
def _set_out(home: F64, marking: F64, counts: I64, trip: F64, plain: float) -> None:
    for place in range(counts[PLACES]):
        marking[place] = home[place]
    trip[NOW], trip[PLAIN], trip[WEIGHT] = trip[LEFT_AT], plain, 1.0
    trip[AWAY], trip[SEEN], trip[CALM] = 0.0, 0.0, 0.0


@helper
def _is_failure(transitions: I64, firings: F64, record: int, slow: float) -> bool:
    named = transitions[int(firings[record + NUMBER]) * TRANSITION + IS_FAILURE]
    return bool(named != 0 or firings[record + RATE] < slow)


@helper
def _choose(transitions: I64, firings: F64, counts: I64, trip: F64, flow: float, slow: float, biased: bool) -> int:
    """Failures share evenly a chance of 1/2, which falls to 1/3, 1/4… while none fires: in a net with fast cycles, a
    late failure would otherwise be as rare as before."""
    record, failures, ordinary = 1, 0, 0.0
    while record <= firings[0]:
        if biased and _is_failure(transitions, firings, record, slow):
            failures += 1
        else:
            ordinary += firings[record + RATE]
        record = record_end(firings, record)
    bias = max(1.0 - ordinary / flow, 1.0 / (2.0 + trip[CALM])) if failures else 0.0
    record, picked, left, chance, failed = 1, 1, uniform(counts), 1.0, False
    while record <= firings[0] and left >= 0.0:
        picked, failed = record, biased and _is_failure(transitions, firings, record, slow)
        chance = bias / failures if failed else (1.0 - bias) * firings[record + RATE] / ordinary
        left -= chance
        record = record_end(firings, record)
    if failures and chance > 0.0:
        trip[WEIGHT] *= firings[picked + RATE] / flow / chance
        trip[CALM] = 0.0 if failed else trip[CALM] + 1.0
    return picked


@helper
def _stay(kind: int, counts: I64, trip: F64, holds: bool, flow: float) -> int:
    """Score an excursion's stay in a tangible marking. `ENDED` if the excursion ends there."""
    weight, left = trip[WEIGHT], max(0.0, trip[HORIZON] - trip[NOW])
    trip[SEEN] = 1.0 if holds else trip[SEEN]
    if holds and kind in (REACH, TIME_TO):
        trip[FOUND] += weight
        trip[LASTED] += weight if kind == REACH else 0.0
        return ENDED
    if left < math.inf:
        trip[FOUND] += weight * math.exp(-flow * left) if holds and kind == AT else 0.0
        in_time = -math.expm1(-flow * left)
        trip[WEIGHT] *= in_time
        if trip[WEIGHT] < 1e-300:
            return ENDED
        trip[NOW] -= math.log1p(-uniform(counts) * in_time) / flow
    elif not flow:
        trip[LASTED] += weight if kind == REACH else math.inf
        return NO_RETURN if kind == LONG_RUN else ENDED
    elif kind != REACH:
        trip[LASTED] += weight / flow
        trip[FOUND] += weight / flow if holds else 0.0
    return GOING


@helper
def _step(
    successors: Entry, entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, transitions: I64,
    probes: I64, home: F64, counts: I64, trip: F64,
) -> int:  # fmt: skip
    firings[0], counts[FAILED_ENTRY] = 0.0, 0
    vanishing = call(successors, memory, marking, firings, 0.0)
    if vanishing != vanishing:
        return FAILED
    record, flow, highest = 1, 0.0, 0.0
    while record <= firings[0]:
        flow, highest = flow + firings[record + RATE], max(highest, firings[record + RATE])
        record = record_end(firings, record)
    if flow == math.inf:
        return TOO_FAST
    if not vanishing:
        kind, entry = probes[KIND], probes[STOP] + probes[PER_TIME]
        value = evaluate(entries, bindings, entry, memory, marking, firings, 1, counts) if entry else 1.0 * (not flow)
        if value != value:
            return FAILED
        holds, back = value != trip[INVERTED], trip[AWAY] != 0.0
        for place in range(counts[PLACES]):
            back = back and marking[place] == home[place]
        if trip[PLAIN] and back:
            trip[LEFT_AT] = trip[NOW]
            _set_out(home, marking, counts, trip, 0.0)
            return GOING
        if trip[PLAIN]:
            trip[NOW] += -math.log(uniform(counts)) / flow if flow else math.inf
            if trip[NOW] > trip[HORIZON] or (holds and kind == REACH):
                return ENDED
        else:
            status = ENDED if back else _stay(kind, counts, trip, holds, flow)
            if status == ENDED and trip[HORIZON] < math.inf:
                _set_out(home, marking, counts, trip, 1.0)
                return GOING
            if status != GOING:
                return status
        trip[AWAY] = 1.0
        counts[TIMED] += 1
    counts[STREAK] = counts[STREAK] + 1 if vanishing else 0
    slow = _SLOW * highest if vanishing or not trip[NAMED] else 0.0
    record = _choose(transitions, firings, counts, trip, flow, slow, trip[PLAIN] + trip[SEEN] == 0.0)
    return fire(firings, record, marking, counts)


@kernel
def follow_biased(
    successors: Entry, entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, transitions: I64,
    probes: I64, home: F64, counts: I64, tally: F64, trip: F64, steps: int,
) -> int:  # fmt: skip
    """Go on for so many steps. Returns `ENDED` once every replication of every group has."""
    for _ in range(steps):
        if not counts[BEGUN]:
            counts[BEGUN], counts[DRAW] = 1, first_counter(counts[KEY], counts[GROUP], counts[REPLICATION])
            trip[LEFT_AT], trip[FOUND], trip[LASTED] = 0.0, 0.0, 0.0
            _set_out(home, marking, counts, trip, 0.0)
        status = _step(successors, entries, memory, marking, firings, bindings, transitions, probes, home, counts, trip)
        if status > ENDED:
            return status
        if status == ENDED or counts[TIMED] > counts[MOST_TIMED]:
            record_value(tally, counts[GROUP] * TALLY, trip[FOUND], trip[LASTED] if trip[HORIZON] == math.inf else 1.0)
            tally[counts[GROUP] * TALLY + CUT] += 0.0 if status == ENDED else 1.0
            next_replication(counts)
            if counts[GROUP] == counts[LAST_GROUP]:
                return ENDED
    return GOING
