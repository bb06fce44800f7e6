"""What the two simulating kernels share: the net as they see it, their place in a batch, and the parts of a step.

A step first calls all the model's code that it needs, and only then changes anything. So one that fails can be taken
again, with the same random numbers, once the plain code has found what was missing.

A kernel can change only arrays, and must resume where it stopped. So each number that changes is a field of a record
that holds an array of one element, and is read as `cursor.group[0]`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.analysis.simulation.random_numbers import first_counter
from srn.runtime.native.kernel import F64, I64, Entries, Entry, helper, record
from srn.runtime.native.primitives import call
from srn.statespace.codegen.operations import MAX_COUNT
from srn.statespace.codegen.records import HEADER, INDICES, MOVES, NUMBER

# What a step or a kernel returns. Those after `ENDED` need Python's attention.
GOING, ENDED, FAILED, TOO_MANY_TOKENS, TOO_FAST, NO_RETURN = range(6)

NO_FIRING, FIRST_FIRING = 0, 1  # positions in `Net.firings`


def integer(value: int = 0) -> I64:
    """An integer that a kernel can change."""
    return np.array([value], np.int64)


def real(value: float = 0.0) -> F64:
    """A double that a kernel can change."""
    return np.array([value], np.float64)


@record
class Functions(NamedTuple):
    """The model's functions that a kernel may call, by number. The number 0 stands for no function.

    Estimators of one query share its code, and differ in the values that they captured, as `k` in `prob(jobs == k)`.
    So before each call these are copied from their `source` in the memory to the `slots` where the code reads them.
    """

    entries: Entries
    captured: I64  # how many values
    source: I64
    slots: I64


@record
class Transitions(NamedTuple):
    """What the kernels know of each transition, by its number."""

    distribution: I64  # of its delay; an immediate transition counts as `EXPONENTIAL`, since it has no clock either
    first_argument: I64  # the functions that give the arguments of the distribution
    second_argument: I64
    third_argument: I64
    resumes: I64  # whether its clocks pause while it is disabled
    has_servers: I64  # whether it may have several clocks
    ageing: I64  # the function that gives its rate, if that reads `time`
    members: I64  # how many it has, if it is a family whose members are known beforehand, and otherwise 0


@record
class Calendar(NamedTuple):
    """The schedules, and how far the current path has come in each."""

    varies: int  # whether the net has a schedule or reads `time`
    size: int
    halts: int  # the function that says whether a `halt` holds
    settled: float  # the time after which only repeating schedules change anything
    cycle: float  # that those have in common
    position: I64  # in the marking
    first: I64  # for each schedule and one more, where its periods start in `ends`
    ends: F64  # in the first cycle
    length: F64  # of its cycle
    cycles: F64  # that it has completed
    next: F64  # the time of its next change
    idle_since: F64
    is_halted: I64


@record
class Curves(NamedTuple):
    """A hash table of the pieces of curves. An entry holds cells, or with no `last` one, a place to add to the key."""

    time_slot: int  # in the memory, or -1 for plain code
    time: F64  # for which the model's code was last called, or at which the wanted piece starts
    mask: int
    keys: I64
    first: I64
    last: I64
    ends: F64  # of each cell
    bounds: F64
    wanted_key: I64  # that a step did not find
    wanted_piece: I64  # how many came before it on its curve
    wanted_depth: I64  # how many places were in its key


@record
class Net(NamedTuple):
    """The model's code, with the marking of the current path.

    `successors` writes the firings of the marking to `firings`: first the length of their records, and then those
    (see `codegen.records`). A firing is known by the position at which its record starts.
    """

    successors: Entry
    functions: Functions
    transitions: Transitions
    calendar: Calendar
    curves: Curves
    places: int
    initial: F64
    marking: F64
    firings: F64
    memory: F64
    failed_function: I64  # after a step has failed, the function that did, or 0 for `successors`
    failed_firing: I64  # and the firing that it concerned


@record
class Cursor(NamedTuple):
    """Which replications a kernel is to run in each of some groups, and how far it has come."""

    key: int  # of the random numbers
    first_group: int
    groups: int
    first_replication: int
    replication_limit: int  # one more than the last
    most_timed: int  # timed firings, after which a replication is cut short
    group: I64  # counted from `first_group`
    replication: I64
    has_begun: I64
    counter: I64  # of the random numbers
    timed: I64  # firings in this replication
    streak: I64  # immediate firings since the last timed one
    events: I64  # firings in all replications

    @classmethod
    def at_start(cls, key: int, groups: range, replications: range, most_timed: int) -> Cursor:
        return cls(
            key=key,
            first_group=groups.start,
            groups=len(groups),
            first_replication=replications.start,
            replication_limit=replications.stop,
            most_timed=most_timed,
            group=integer(),
            replication=integer(replications.start),
            has_begun=integer(),
            counter=integer(),
            timed=integer(),
            streak=integer(),
            events=integer(),
        )


@helper
def begin_replication(cursor: Cursor) -> None:
    cursor.has_begun[0] = 1
    cursor.counter[0] = first_counter(cursor.key, cursor.first_group + cursor.group[0], cursor.replication[0])


@helper
def end_replication(cursor: Cursor) -> bool:
    """Move on to the next replication. Returns whether this was the last of the last group."""
    cursor.has_begun[0] = cursor.timed[0] = cursor.streak[0] = 0
    cursor.replication[0] += 1
    if cursor.replication[0] == cursor.replication_limit:
        cursor.replication[0] = cursor.first_replication
        cursor.group[0] += 1
    return bool(cursor.group[0] == cursor.groups)


@helper
def reset_marking(net: Net) -> None:
    for place in range(net.places):
        net.marking[place] = net.initial[place]


@helper
def list_firings(net: Net) -> float:
    """Fill `net.firings`. Returns 1 if the marking is vanishing, 0 if it is tangible, and NaN on failure."""
    net.firings[0] = 0.0
    vanishing = call(net.successors, net.memory, net.marking, net.firings, 0.0)
    if math.isnan(vanishing):
        net.failed_function[0] = 0
    return vanishing


@helper
def transition_of(net: Net, firing: int) -> int:
    return int(net.firings[firing + NUMBER])


@helper
def evaluate(net: Net, function: int, firing: int) -> float:
    """The value of a function in the current marking, or NaN on failure. One of the marking alone ignores `firing`."""
    functions = net.functions
    for k in range(functions.captured[function]):
        net.memory[functions.slots[function] + k] = net.memory[functions.source[function] + k]
    result = call(functions.entries[function], net.memory, net.marking, net.firings, float(firing - FIRST_FIRING))
    if math.isnan(result):
        net.failed_function[0] = function
        net.failed_firing[0] = firing
    return result


@helper
def fire(net: Net, cursor: Cursor, firing: int) -> int:
    """Move the tokens. Returns `GOING`, unless a count would outgrow the whole numbers that doubles hold."""
    firings, marking = net.firings, net.marking
    move = firing + HEADER + int(firings[firing + INDICES])
    for _ in range(int(firings[firing + MOVES])):
        place, gain = int(firings[move]), firings[move + 1]
        if gain > MAX_COUNT - marking[place]:
            net.failed_firing[0] = firing
            return TOO_MANY_TOKENS
        marking[place] += gain
        move += 2
    cursor.events[0] += 1
    return GOING
