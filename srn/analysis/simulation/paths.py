"""The kernel that follows paths of a net, one firing after another."""

from __future__ import annotations

import math

from srn.analysis.simulation.chance import first_counter, uniform
from srn.analysis.simulation.clocks import (
    CARRY,
    CHANCE,
    EARLY,
    END,
    FLOW,
    LEFT,
    LENGTH,
    NOW,
    OPEN,
    RECORD,
    RUNNING,
    WARM,
    advance,
    first_clock,
    passes,
    update_watch,
    wind_clocks,
)
from srn.analysis.simulation.observing import (
    DONE,
    EARLY_VALUE,
    LIVE,
    PATH,
    STATE,
    UNTIL,
    VALUE,
    earn,
    observe,
    stop_probes,
)
from srn.analysis.simulation.steps import (
    BEGUN,
    CUT,
    DISTRIBUTION,
    DRAW,
    ENDED,
    FAILED,
    FAILED_ENTRY,
    GOING,
    GROUP,
    KEY,
    LAST_GROUP,
    MOST_TIMED,
    PLACES,
    PROBES,
    REPLICATION,
    STREAK,
    TALLY,
    TIMED,
    TOO_FAST,
    TRANSITION,
    fire,
    next_replication,
    record_value,
)
from srn.runtime.native.kernel import F64, I64, Entries, Entry, helper, kernel
from srn.runtime.native.primitives import call
from srn.statespace.codegen.records import NUMBER, RATE
from srn.statespace.packing import record_end


@helper
def _begin(initial: F64, marking: F64, counts: I64, times: F64, shape: I64, path: F64) -> None:
    counts[BEGUN], counts[DRAW] = 1, first_counter(counts[KEY], counts[GROUP], counts[REPLICATION])
    for place in range(counts[PLACES]):
        marking[place] = initial[place]
    times[NOW], times[CARRY], times[END], shape[RUNNING], shape[OPEN] = 0.0, 0.0, 0.0, 0, counts[PROBES]
    if times[LENGTH] > 0.0:  # a random start gives every phase of a periodic net the same chance
        eighth = times[LENGTH] / 8.0
        times[EARLY] = eighth * (1.0 + 0.5 * (uniform(counts) + uniform(counts)))
        times[WARM] = times[EARLY] + eighth
    for probe in range(counts[PROBES]):
        row = probe * PATH
        if times[LENGTH] > 0.0:
            path[row + UNTIL] = times[WARM] + 0.75 * times[LENGTH]
        path[row + STATE], path[row + VALUE], path[row + EARLY_VALUE] = LIVE, 0.0, 0.0
        times[END] = max(times[END], path[row + UNTIL])


@helper
def _pick(transitions: I64, firings: F64, share: float) -> int:
    """The record without a delay in which the running sum of the rates passes `share`."""
    record, picked = 1, 0
    while record <= firings[0] and share >= 0.0:
        if not transitions[int(firings[record + NUMBER]) * TRANSITION + DISTRIBUTION]:
            picked = record
            share -= firings[record + RATE]
        record = record_end(firings, record)
    return picked


@helper
def _overlap(now: float, wait: float, begin: float, end: float) -> float:
    if begin <= now and now + wait <= end:
        return wait
    return max(0.0, min(now + wait, end) - max(now, begin))


@helper
def _step(
    successors: Entry, entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, transitions: I64,
    probes: I64, counts: I64, times: F64, shape: I64, clocks: F64, path: F64, watch: F64,
) -> int:  # fmt: skip
    firings[0], counts[FAILED_ENTRY] = 0.0, 0
    vanishing = call(successors, memory, marking, firings, 0.0)
    if vanishing != vanishing:
        return FAILED
    tangible, now = vanishing == 0.0, times[NOW]
    if tangible:
        status = stop_probes(entries, memory, marking, firings, bindings, probes, counts, shape, path)
        if status != GOING:
            return status
    record, flow, choices, running = 1, 0.0, 0, 0
    while record <= firings[0]:
        if transitions[int(firings[record + NUMBER]) * TRANSITION + DISTRIBUTION]:
            running += 1
        else:
            flow, choices = flow + firings[record + RATE], choices + 1
        record = record_end(firings, record)
    if flow == math.inf:
        return TOO_FAST
    if choices > (0 if tangible else 1):
        times[CHANCE] = min(times[CHANCE], now + (1e-300 if tangible else 0.0))
    wait = 0.0 if not tangible else -math.log(uniform(counts)) / flow if flow else math.inf
    expired = -1
    if running:
        if (
            wind_clocks(entries, memory, marking, firings, bindings, transitions, counts, times, shape, clocks, watch)
            < 0
        ):
            return FAILED
        first = first_clock(clocks, shape, running, counts, times)
        if clocks[first + LEFT] <= wait:
            wait, expired = clocks[first + LEFT], first
    then = now + wait
    beyond = passes(then, times[END])
    if expired >= 0 and not beyond:
        record = int(clocks[expired + RECORD])
    else:  # beyond the end, it serves a probe of the rate of firings
        record = _pick(transitions, firings, flow * uniform(counts) if choices > 1 else 0.0)
    if then >= times[EARLY]:
        if observe(entries, memory, marking, firings, bindings, probes, counts, path, tangible, then, record):
            return FAILED
        early, late = _overlap(now, wait, times[EARLY], times[WARM]), _overlap(now, wait, times[WARM], times[END])
        if tangible:
            times[FLOW] = flow
        earn(probes, counts, times, shape, path, wait, early, late)
        counted = then >= times[WARM]
        if not tangible:
            early, late = (0.0, 1.0) if counted else (1.0, 0.0)
        if times[LENGTH] > 0.0:
            fired = record if counted and not beyond else 0
            update_watch(transitions, firings, counts, shape, watch, early, late, fired)
    if not shape[OPEN] or not record:
        return ENDED
    if tangible:
        advance(times, shape, clocks, running, wait, expired)
        counts[TIMED] += 1
    counts[STREAK] = 0 if tangible else counts[STREAK] + 1
    return fire(firings, record, marking, counts)


@kernel
def follow(
    successors: Entry, entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, transitions: I64,
    probes: I64, initial: F64, counts: I64, tally: F64, times: F64, shape: I64, clocks: F64, path: F64, watch: F64,
    steps: int,
) -> int:  # fmt: skip
    """Go on for so many steps. Returns `ENDED` once every replication of every group has."""
    for _ in range(steps):
        if not counts[BEGUN]:
            _begin(initial, marking, counts, times, shape, path)
        draw = counts[DRAW]
        status = _step(
            successors, entries, memory, marking, firings, bindings, transitions,
            probes, counts, times, shape, clocks, path, watch,
        )  # fmt: skip
        if status > ENDED:
            counts[DRAW] = draw
            return status
        if status == ENDED or counts[TIMED] > counts[MOST_TIMED]:
            for probe in range(counts[PROBES]):
                row, at = probe * PATH, (counts[GROUP] * counts[PROBES] + probe) * TALLY
                value, early = path[row + VALUE], path[row + EARLY_VALUE]
                if times[LENGTH] > 0.0:
                    value, early = value / (0.75 * times[LENGTH]), early / (0.125 * times[LENGTH])
                record_value(tally, at, value, early)
                tally[at + CUT] += 0.0 if path[row + STATE] == DONE else 1.0
            next_replication(counts)
            if counts[GROUP] == counts[LAST_GROUP]:
                return ENDED
    return GOING
