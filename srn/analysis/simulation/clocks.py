"""Time along a path: the clocks of the delays that run, and a record of how long each transition was enabled."""

from __future__ import annotations

import math

from srn.analysis.simulation.chance import DETERMINISTIC, UNIFORM, draw_delay, mixed, uniform
from srn.analysis.simulation.steps import BY_MEMBER, DISTRIBUTION, FIRST, GROUP, SECOND, TRANSITION, evaluate
from srn.runtime.native.kernel import F64, I64, Entries, helper
from srn.runtime.native.primitives import bits_of
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER
from srn.statespace.packing import record_end

# `times`. A long run is compared between `EARLY` and `WARM` with the part that counts, from `WARM` to `END`.
# `CHANCE` is the first time at which chance had a say in any path. `CARRY` is what rounding has lost of `NOW`.
NOW, CARRY, EARLY, WARM, END, LENGTH, CHANCE, FLOW, TIMES = range(9)

# `shape`: the clocks that run, the side of `clocks` that holds them, the width of one, and the rows of `watch`.
RUNNING, SIDE, WIDTH, MEMBER_ROWS, WATCH_ROWS, OPEN, SHAPE = range(7)

# A clock: the time left, how far off rounding may have put that, its record, its transition, and then the indices.
LEFT, SLACK, RECORD, OWNER, CLOCK = range(5)

# A row of `watch`, for one group and transition or member: how long it was enabled in the two parts of the runs (an
# immediate one: how often), its firings, its longest bounded delay, and the transition's number.
ENABLED_EARLY, ENABLED, FIRED, LONGEST, WATCHED, WATCH = range(6)

_TIE = 1e-12  # fixed delays that end this near together, relative to their lengths, end together


@helper
def passes(then: float, until: float) -> bool:
    """A firing at the very time of a probe has happened by then."""
    return then > until * (1.0 + _TIE) or then == math.inf


@helper
def _watch_row(transitions: I64, firings: F64, record: int, counts: I64, shape: I64) -> int:
    row = int(firings[record + NUMBER])
    if transitions[row * TRANSITION + BY_MEMBER]:
        for k in range(int(firings[record + INDICES])):
            row = mixed(row ^ ((bits_of(firings[record + HEADER + k]) >> 20) & 0xFFFFFFFFFFF))
        row = shape[WATCH_ROWS] - 1 - (row & (shape[MEMBER_ROWS] - 1))
    return int((counts[GROUP] * shape[WATCH_ROWS] + row) * WATCH)


@helper
def update_watch(
    transitions: I64, firings: F64, counts: I64, shape: I64, watch: F64, early: float, late: float, fired: int
) -> None:
    record = 1
    while record <= firings[0]:
        row = _watch_row(transitions, firings, record, counts, shape)
        watch[row + ENABLED_EARLY] += early
        watch[row + ENABLED] += late
        watch[row + FIRED] += 1.0 if record == fired else 0.0
        watch[row + WATCHED] = firings[record + NUMBER]
        record = record_end(firings, record)


@helper
def _find_clock(clocks: F64, shape: I64, firings: F64, record: int, start: int) -> int:
    """The number of the record's running clock, or -1. Clocks keep their order, so the search begins at `start`."""
    for turn in range(shape[RUNNING]):
        number = start + turn if start + turn < shape[RUNNING] else start + turn - shape[RUNNING]
        at = (2 * number + shape[SIDE]) * shape[WIDTH]
        same = clocks[at + OWNER] == firings[record + NUMBER]
        for k in range(int(firings[record + INDICES])):
            same = same and clocks[at + CLOCK + k] == firings[record + HEADER + k]
        if same:
            return int(number)
    return -1


@helper
def wind_clocks(
    entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, transitions: I64,
    counts: I64, times: F64, shape: I64, clocks: F64, watch: F64,
) -> int:  # fmt: skip
    """Write the clocks of this marking on the other side. Returns their number, or -1 on failure."""
    record, running, start = 1, 0, 0
    while record <= firings[0]:
        row = int(firings[record + NUMBER]) * TRANSITION
        distribution = transitions[row + DISTRIBUTION]
        if distribution:
            at = (2 * running + 1 - shape[SIDE]) * shape[WIDTH]
            found = _find_clock(clocks, shape, firings, record, start)
            if found >= 0:
                old, start = (2 * found + shape[SIDE]) * shape[WIDTH], found + 1
                clocks[at + LEFT], clocks[at + SLACK] = clocks[old + LEFT], clocks[old + SLACK]
            else:
                first = evaluate(entries, bindings, transitions[row + FIRST], memory, marking, firings, record, counts)
                second = 0.0
                if distribution != DETERMINISTIC and first == first:
                    entry = transitions[row + SECOND]
                    second = evaluate(entries, bindings, entry, memory, marking, firings, record, counts)
                    times[CHANCE] = min(times[CHANCE], times[NOW] + 1e-300)
                if first != first or second != second:
                    return -1
                clocks[at + LEFT] = draw_delay(counts, distribution, first, second)
                clocks[at + SLACK] = _TIE * first if distribution == DETERMINISTIC else 0.0
                if distribution <= UNIFORM:
                    longest = _watch_row(transitions, firings, record, counts, shape) + LONGEST
                    watch[longest] = max(watch[longest], first, second)
                    watch[longest - LONGEST + WATCHED] = firings[record + NUMBER]
            clocks[at + RECORD], clocks[at + OWNER] = record, firings[record + NUMBER]
            for k in range(int(firings[record + INDICES])):
                clocks[at + CLOCK + k] = firings[record + HEADER + k]
            running += 1
        record = record_end(firings, record)
    return running


@helper
def first_clock(clocks: F64, shape: I64, running: int, counts: I64, times: F64) -> int:
    """Where the clock that runs out first is. Those that run out with it are set to the same time, and one is drawn."""
    begin, step = (1 - shape[SIDE]) * shape[WIDTH], 2 * shape[WIDTH]
    first = begin
    for number in range(running):
        at = begin + number * step
        if clocks[at + LEFT] < clocks[first + LEFT]:
            first = at
    left, cancellation, tied = clocks[first + LEFT], clocks[first + SLACK], 0
    for number in range(running):
        at = begin + number * step
        if clocks[at + LEFT] <= left + (
            cancellation + clocks[at + SLACK] if cancellation and clocks[at + SLACK] else 0.0
        ):
            clocks[at + LEFT] = left
            tied += 1
            if tied > 1:
                times[CHANCE] = min(times[CHANCE], times[NOW] + 0.5 * left)
            if tied == 1 or uniform(counts) * tied < 1.0:
                first = at
    return int(first)


@helper
def advance(times: F64, shape: I64, clocks: F64, running: int, wait: float, expired: int) -> None:
    shape[SIDE], shape[RUNNING] = 1 - shape[SIDE], running
    for number in range(running):
        clocks[(2 * number + shape[SIDE]) * shape[WIDTH] + LEFT] -= wait
    if expired >= 0:
        clocks[expired + OWNER] = -1.0
    now, added = times[NOW], wait + times[CARRY]
    times[NOW] = now + added
    times[CARRY] = added - (times[NOW] - now)
