"""What the two simulating kernels share: the layout of their arrays, and the parts of a step.

A step first calls all the model's code that it needs, and only then changes anything. So one that fails can be taken
again, with the same random numbers, once the plain code has found what was missing.
"""

from __future__ import annotations

import math

from srn.runtime.native.kernel import F64, I64, Entries, helper
from srn.runtime.native.primitives import call
from srn.statespace.codegen.operations import MAX_COUNT
from srn.statespace.codegen.records import HEADER, INDICES, MOVES

# What a step or a kernel returns.
GOING, ENDED, FAILED, TOO_MANY_TOKENS, TOO_FAST, NO_RETURN = range(6)

# A row of `probes`: the kind; the entries of its reward and of the condition that ends it, or 0; and the one transition
# whose firings earn, or -1.
KIND, PER_TIME, PER_FIRING, STOP, EARNER, PROBE = range(6)
LONG_RUN, AT, TOTAL, REACH, TIME_TO = range(5)

# A row of `transitions`: the distribution, the entries of its arguments, and whether it is named as a failure, or has
# members that are watched one by one.
DISTRIBUTION, FIRST, SECOND, IS_FAILURE, BY_MEMBER, TRANSITION = range(6)

# `counts` starts with the counter of the random numbers. `STREAK` counts immediate firings since the last timed one.
DRAW, KEY, GROUP, LAST_GROUP, REPLICATION, FIRST_REPLICATION, LAST_REPLICATION = range(7)
PROBES, BEGUN, EVENTS, TIMED, MOST_TIMED, STREAK, FAILED_ENTRY, FAILED_AT, PLACES, COUNTS = range(7, 17)

# A row of `tally`, for one group and probe. `BESIDE` sums what a long run earned just before its warm-up ended, or with
# failure biasing the denominator of a ratio. `CUT` counts the replications that were cut short.
SUM, BESIDE, LEAST, MOST, AT_LEAST, AT_MOST, CUT, TALLY = range(8)
SAME = 1e-11  # values that differ by less, relatively, differ by rounding


@helper
def evaluate(
    entries: Entries, bindings: I64, entry: int, memory: F64, marking: F64, firings: F64, at: int, counts: I64
) -> float:
    """Call an entry for the record at `at`, with the values that its query captured in their slots."""
    for k in range(bindings[3 * entry]):
        memory[bindings[3 * entry + 1] + k] = memory[bindings[3 * entry + 2] + k]
    result = call(entries[entry], memory, marking, firings, at - 1.0)
    if result != result:
        counts[FAILED_ENTRY], counts[FAILED_AT] = entry, at - 1
    return result


@helper
def fire(firings: F64, record: int, marking: F64, counts: I64) -> int:
    move = record + HEADER + int(firings[record + INDICES])
    for _ in range(int(firings[record + MOVES])):
        place = int(firings[move])
        if firings[move + 1] > MAX_COUNT - marking[place]:
            counts[FAILED_AT] = record - 1
            return TOO_MANY_TOKENS
        marking[place] += firings[move + 1]
        move += 2
    counts[EVENTS] += 1
    return GOING


@helper
def record_value(tally: F64, row: int, value: float, beside: float) -> None:
    tally[row + SUM] += value
    tally[row + BESIDE] += beside
    rounding = SAME * abs(value) if abs(value) < math.inf else 0.0
    if value < tally[row + LEAST] - rounding:
        tally[row + LEAST], tally[row + AT_LEAST] = value, 0.0
    if value > tally[row + MOST] + rounding:
        tally[row + MOST], tally[row + AT_MOST] = value, 0.0
    if value <= tally[row + LEAST] + rounding:
        tally[row + AT_LEAST] += 1.0
    if value >= tally[row + MOST] - rounding:
        tally[row + AT_MOST] += 1.0


@helper
def next_replication(counts: I64) -> None:
    counts[BEGUN], counts[TIMED], counts[STREAK] = 0, 0, 0
    counts[REPLICATION] += 1
    if counts[REPLICATION] == counts[LAST_REPLICATION]:
        counts[REPLICATION] = counts[FIRST_REPLICATION]
        counts[GROUP] += 1
