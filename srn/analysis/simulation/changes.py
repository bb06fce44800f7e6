"""What changes along a path though nothing fires: the periods of schedules, and the rates that read `time`.

A stay ends early at the next change. Exponential delays have no memory and clocks go on, so that alters no path's law.

A rate that reads `time` has a curve: cells of time, each with a bound on the rate (see `curves`). Its firings are drawn
at that bound, and each is kept with the chance of the true rate over the bound. This is thinning (Lewis and Shedler,
1979), which is exact.
"""

from __future__ import annotations

import math

from srn.analysis.simulation.clocks import Timeline, note_randomness, passes
from srn.analysis.simulation.observing import AT, LIVE, TIME_TO, TOTAL, Estimators, Scores
from srn.analysis.simulation.random_numbers import mixed, uniform
from srn.analysis.simulation.steps import FIRST_FIRING, NO_FIRING, Cursor, Net, evaluate, list_firings, transition_of
from srn.runtime.native.kernel import helper
from srn.runtime.native.primitives import bits_of
from srn.statespace.codegen.records import HEADER, INDICES, RATE
from srn.statespace.packing import record_end

NO_KEY = NO_CELL = -1
LAST_TIME = 1e300  # at which a rate is evaluated
_LOW_BITS = (1 << 32) - 1


@helper
def reset_calendar(net: Net) -> None:
    calendar = net.calendar
    calendar.is_halted[0] = 0
    calendar.idle_since[0] = 0.0
    for number in range(calendar.size):
        calendar.cycles[number] = 0.0
        calendar.next[number] = calendar.ends[calendar.first[number]]


@helper
def list_unless_halted(net: Net) -> float:
    """As `list_firings`. A net that has halted stays so, whatever its schedules do to the condition."""
    calendar = net.calendar
    if calendar.is_halted[0]:
        net.firings[0] = 0.0
        return 0.0
    vanishing = list_firings(net)
    if calendar.halts and vanishing == 0.0 and not net.firings[0]:
        halts = evaluate(net, calendar.halts, FIRST_FIRING)
        if math.isnan(halts):
            return halts
        calendar.is_halted[0] = 1 if halts else 0
    return vanishing


@helper
def next_period(net: Net, timeline: Timeline) -> float:
    """When a schedule next changes. A path with no end ignores that once it has been idle in every period to come."""
    calendar = net.calendar
    first = math.inf
    for number in range(calendar.size):
        first = min(first, calendar.next[number])
    if timeline.end[0] == math.inf and not net.firings[0]:
        seen_all = max(calendar.idle_since[0], calendar.settled) + calendar.cycle
        if passes(timeline.now[0], seen_all):
            return math.inf
    return first


@helper
def change_periods(net: Net, timeline: Timeline, time: float) -> None:
    """Move the path to this time exactly, and each schedule that changes then to its next period."""
    calendar = net.calendar
    timeline.now[0] = time
    timeline.carry[0] = 0.0
    for number in range(calendar.size):
        if not passes(calendar.next[number], time):
            first, place = calendar.first[number], calendar.position[number]
            period = int(net.marking[place])  # the next one, counted from 0
            if first + period == calendar.first[number + 1]:
                period = 0
                calendar.cycles[number] += 1.0
            net.marking[place] = period + 1.0
            calendar.next[number] = calendar.cycles[number] * calendar.length[number] + calendar.ends[first + period]


@helper
def _value_at(net: Net, function: int, firing: int, time: float) -> float:
    net.curves.time[0] = time
    if net.curves.time_slot >= 0:
        net.memory[net.curves.time_slot] = time
    return evaluate(net, function, firing)


@helper
def _with_number(key: int, number: float) -> int:
    bits = bits_of(number)
    return mixed(mixed(key ^ ((bits >> 32) & _LOW_BITS)) ^ (bits & _LOW_BITS))


@helper
def _cell(net: Net, function: int, firing: int, now: float) -> int:
    """The cell of a function's curve that holds `now`. If that is not yet known, it says so and returns `NO_CELL`."""
    curves = net.curves
    key, start, piece = mixed(function), 0.0, 0
    if firing != NO_FIRING:
        for k in range(int(net.firings[firing + INDICES])):
            key = _with_number(key, net.firings[firing + HEADER + k])
    key_of_piece, depth = key, 0
    while True:
        slot = key & curves.mask
        while curves.keys[slot] != key and curves.keys[slot] != NO_KEY:
            slot = (slot + 1) & curves.mask
        if curves.keys[slot] == NO_KEY:
            net.failed_function[0] = function
            net.failed_firing[0] = firing
            curves.wanted_key[0] = key
            curves.wanted_piece[0] = piece
            curves.wanted_depth[0] = depth
            curves.time[0] = start
            return NO_CELL
        low, high = curves.first[slot], curves.last[slot]
        if high == NO_CELL:
            key = _with_number(key, net.marking[low])
            depth += 1
        elif now >= curves.ends[high]:
            key_of_piece = mixed(key_of_piece ^ mixed(key))
            key, start, piece, depth = key_of_piece, curves.ends[high], piece + 1, 0
        else:
            while low < high:
                middle = (low + high) >> 1
                if now < curves.ends[middle]:
                    high = middle
                else:
                    low = middle + 1
            return int(low)


@helper
def bound_rates(net: Net, estimators: Estimators, scores: Scores, now: float) -> float:
    """Put a bound in place of each rate that reads `time`. Returns when the first cell ends, or NaN on failure."""
    end = math.inf
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        function = net.transitions.ageing[transition_of(net, firing)]
        if function:
            cell = _cell(net, function, firing, now)
            if cell == NO_CELL:
                return math.nan
            net.firings[firing + RATE] *= net.curves.bounds[cell]
            end = min(end, net.curves.ends[cell])
        firing = record_end(net.firings, firing)
    for number in range(estimators.size):
        if estimators.ageing_reward[number] and estimators.kind[number] == TOTAL and scores.state[number] == LIVE:
            cell = _cell(net, estimators.ageing_reward[number], NO_FIRING, now)
            if cell == NO_CELL:
                return math.nan
            end = min(end, net.curves.ends[cell])
    return end


@helper
def set_true_rates(net: Net, time: float) -> bool:
    """List the firings again, with the rates that they have at this time. Returns False on failure."""
    if math.isnan(list_unless_halted(net)):
        return False
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        function = net.transitions.ageing[transition_of(net, firing)]
        if function:
            rate = _value_at(net, function, firing, time)
            if math.isnan(rate):
                return False
            net.firings[firing + RATE] *= rate
        firing = record_end(net.firings, firing)
    return True


@helper
def chance_to_keep(net: Net, firing: int, now: float, then: float) -> float:
    """For a firing that was drawn at the bound on its rate. It is NaN on failure."""
    function = net.transitions.ageing[transition_of(net, firing)]
    return float(_value_at(net, function, firing, then) / net.curves.bounds[_cell(net, function, firing, now)])


@helper
def evaluate_ageing_rewards(
    net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, then: float
) -> bool:
    """Note the rates of the rewards that read `time`. Returns False on failure.

    A total takes the rate at a random moment of the stay, whose mean is the mean rate over the stay, with no bias.
    """
    for number in range(estimators.size):
        if estimators.ageing_reward[number] and scores.state[number] == LIVE:
            time = scores.until[number]
            counts = passes(then, time)
            if estimators.kind[number] != AT:
                begin, end = max(timeline.now[0], estimators.start[number]), min(then, time)
                counts = begin < end
                time = min(begin + uniform(cursor.counter) * (end - begin), LAST_TIME)
                note_randomness(timeline, 0.0)
                net.calendar.idle_since[0] = then
            if counts:
                scores.rate[number] = _value_at(net, estimators.ageing_reward[number], FIRST_FIRING, time)
                if math.isnan(scores.rate[number]):
                    return False
    return True


@helper
def note_idleness(net: Net, estimators: Estimators, scores: Scores, then: float) -> None:
    """Keep the time since which nothing was enabled or earned. If the stay never ends, the net died at that time."""
    is_idle = not net.firings[0]
    for number in range(estimators.size):
        is_idle = is_idle and not (estimators.kind[number] == TOTAL and scores.rate[number])
    if not is_idle:
        net.calendar.idle_since[0] = then
    elif then == math.inf and waits_for_death(estimators):
        scores.value[0] = net.calendar.idle_since[0]


@helper
def waits_for_death(estimators: Estimators) -> bool:
    """Whether the paths are those of `mtta`, which has them to itself."""
    return bool(estimators.kind[0] == TIME_TO and not estimators.stop[0])
