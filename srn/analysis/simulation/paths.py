"""The kernel that follows paths of a net, one firing after another.

The exponential firings of a marking are drawn by the direct method (Gillespie, 1977): one delay at their total rate,
and then one firing in proportion to its rate. That delay races the clocks of the other firings. It has no memory, so it
can be drawn anew in each marking. Immediate firings are drawn in the same way by their weights, and take no time.
"""

from __future__ import annotations

import math

from srn.analysis.simulation.activity import Monitor, note_stay
from srn.analysis.simulation.changes import (
    bound_rates,
    chance_to_keep,
    change_periods,
    evaluate_ageing_rewards,
    list_unless_halted,
    next_period,
    note_idleness,
    reset_calendar,
    set_true_rates,
    waits_for_death,
)
from srn.analysis.simulation.clocks import (
    INSTANT,
    NO_CLOCK,
    Clocks,
    Timeline,
    advance_clocks,
    advance_time,
    first_clock,
    has_clock,
    note_randomness,
    passes,
    wind_clocks,
)
from srn.analysis.simulation.observing import (
    AT,
    DONE,
    LIVE,
    Estimators,
    Scores,
    earn,
    evaluate_rewards,
    stop_estimators,
)
from srn.analysis.simulation.random_numbers import exponential, uniform
from srn.analysis.simulation.steps import (
    ENDED,
    FAILED,
    FIRST_FIRING,
    GOING,
    NO_FIRING,
    NO_RETURN,
    TOO_FAST,
    Cursor,
    Net,
    begin_replication,
    end_replication,
    fire,
    list_firings,
    reset_marking,
    transition_of,
)
from srn.analysis.simulation.tallies import Tally, add_replication
from srn.runtime.native.kernel import helper, kernel
from srn.statespace.codegen.records import RATE
from srn.statespace.packing import record_end

# The shares of a long run's length that its early part and the part that counts take. The early part starts after one
# to two times its own length. They are empirical: a longer warm-up leaves less bias, and wastes more of the run.
EARLY_SHARE = 0.125
COUNTED_SHARE = 0.75


@helper
def begin_path(net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline) -> None:
    """Start a path. The parts of a long run start at random, so that no phase of a periodic net is favoured."""
    begin_replication(cursor)
    reset_marking(net)
    if net.calendar.varies:
        reset_calendar(net)
    timeline.now[0] = timeline.carry[0] = timeline.end[0] = 0.0
    if timeline.length > 0.0:
        early_length = EARLY_SHARE * timeline.length
        timeline.early[0] = early_length * (1.0 + 0.5 * (uniform(cursor.counter) + uniform(cursor.counter)))
        timeline.warm[0] = timeline.early[0] + early_length
    scores.unfinished[0] = estimators.size
    for number in range(estimators.size):
        until = estimators.time[number]
        if timeline.length > 0.0:
            until = timeline.warm[0] + COUNTED_SHARE * timeline.length
        scores.until[number] = until
        scores.state[number] = LIVE
        scores.value[number] = scores.early_value[number] = 0.0
        timeline.end[0] = max(timeline.end[0], until)


@helper
def _count_firings(net: Net, clocks: Clocks) -> tuple[float, int, int]:
    """The total rate or weight of the firings without a clock, their number, and the number of those with one."""
    total_rate, choices, running = 0.0, 0, 0
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        if clocks.are_used and has_clock(net, firing):
            running += 1
        else:
            total_rate += net.firings[firing + RATE]
            choices += 1
        firing = record_end(net.firings, firing)
    return total_rate, choices, running


@helper
def _pick(net: Net, running: int, share: float) -> int:
    """The firing without a clock at which the running sum of the rates passes `share`, or else the last, if any."""
    picked = NO_FIRING
    firing = FIRST_FIRING
    while firing <= net.firings[0] and share >= 0.0:
        if not (running and has_clock(net, firing)):
            picked = firing
            share -= net.firings[firing + RATE]
        firing = record_end(net.firings, firing)
    return picked


@helper
def _overlap(now: float, wait: float, begin: float, end: float) -> float:
    """How much of a stay lies between two times. A stay that lies wholly between them is not rounded."""
    if begin <= now and now + wait <= end:
        return wait
    return max(0.0, min(now + wait, end) - max(now, begin))


@helper
def stay(
    net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, clocks: Clocks,
    monitor: Monitor,
) -> int:  # fmt: skip
    """Stay in the current marking. Returns minus the firing that is to leave it, or a status such as `ENDED`.

    With `GOING`, time has passed and nothing fires: a period or a cell has ended, or a firing was thinned out.
    """
    varies, now = net.calendar.varies, timeline.now[0]
    vanishing = list_unless_halted(net) if varies else list_firings(net)
    if math.isnan(vanishing):
        return FAILED
    tangible = vanishing == 0.0
    period_end = change = next_period(net, timeline) if varies else math.inf
    if tangible and estimators.can_stop:
        status = stop_estimators(net, estimators, scores, now, passes(period_end, now))
        if status != GOING:
            return status
    if varies and tangible:
        cell_end = bound_rates(net, estimators, scores, now)
        if math.isnan(cell_end):
            return FAILED
        change = min(period_end, cell_end)

    # Draw how long the stay lasts.
    total_rate, choices, running = _count_firings(net, clocks)
    if total_rate == math.inf:
        return TOO_FAST
    wait = 0.0
    if tangible:
        wait = exponential(cursor.counter, total_rate)
        if choices > 0:
            note_randomness(timeline, INSTANT)
    elif choices > 1:
        note_randomness(timeline, 0.0)
    expired = NO_CLOCK
    if tangible and clocks.are_used:
        running = wind_clocks(net, cursor, timeline, clocks, monitor)
        if running < 0:
            return FAILED
    if running:
        first = first_clock(cursor, timeline, clocks, running)
        if clocks.left[first] <= wait:
            wait = clocks.left[first]
            expired = first

    # Draw the firing that ends it. Past the end of the path, one is still needed for an impulse reward at a time.
    # A clock that runs out just as a period ends fires first.
    then = now + wait
    is_cut = False
    if change < math.inf and tangible:
        is_cut = then >= change if expired == NO_CLOCK else passes(then, change)
        if is_cut:
            then, wait, expired = change, max(0.0, change - now), NO_CLOCK
    is_past_end = passes(then, timeline.end[0])
    if varies and tangible and is_past_end:
        is_cut = False
        if net.firings[0] and waits_for_death(estimators):
            return NO_RETURN
        if estimators.kind[0] == AT and estimators.impulse_reward[0]:  # it has the paths to itself
            if not set_true_rates(net, timeline.end[0]):
                return FAILED
            total_rate, choices, _ = _count_firings(net, clocks)
    if is_cut:
        firing = NO_FIRING
    elif expired != NO_CLOCK and not is_past_end:
        firing = int(clocks.firing[expired])
    else:
        firing = _pick(net, running, total_rate * uniform(cursor.counter) if choices > 1 else 0.0)
        if varies and not is_past_end and net.transitions.ageing[transition_of(net, firing)]:
            chance = chance_to_keep(net, firing, now, then)
            if math.isnan(chance):
                return FAILED
            if uniform(cursor.counter) >= chance:
                firing = NO_FIRING

    # Observe both.
    if then >= timeline.early[0]:
        if not evaluate_rewards(net, estimators, scores, tangible, now, then, firing):
            return FAILED
        if varies and tangible and not evaluate_ageing_rewards(net, cursor, estimators, scores, timeline, then):
            return FAILED
        early = _overlap(now, wait, timeline.early[0], timeline.warm[0])
        late = _overlap(now, wait, timeline.warm[0], timeline.end[0])
        if tangible:
            scores.total_rate[0] = total_rate
        earn(estimators, scores, timeline, wait, early, late)
        if timeline.length > 0.0:
            is_warm = then >= timeline.warm[0]
            if not tangible:
                early, late = (0.0, 1.0) if is_warm else (1.0, 0.0)
            note_stay(net, cursor, monitor, early, late, firing if is_warm and not is_past_end else NO_FIRING)
    if varies:
        note_idleness(net, estimators, scores, then)

    if not scores.unfinished[0] or (firing == NO_FIRING and (is_past_end or not varies)):
        return ENDED
    if tangible:
        if clocks.are_used:
            advance_clocks(clocks, running, wait, expired)
        advance_time(timeline, wait)
        cursor.timed[0] += 1
        cursor.streak[0] = 0
    else:
        cursor.streak[0] += 1
    if firing == NO_FIRING:
        cursor.events[0] += 1
        if is_cut and change == period_end:
            change_periods(net, timeline, change)
        elif is_cut:
            timeline.now[0] = change
            timeline.carry[0] = 0.0
        return GOING
    return -firing


@helper
def tally_path(cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, tally: Tally) -> None:
    for number in range(estimators.size):
        value, early_value = scores.value[number], scores.early_value[number]
        if timeline.length > 0.0:
            value /= COUNTED_SHARE * timeline.length
            early_value /= EARLY_SHARE * timeline.length
        at = cursor.group[0] * estimators.size + number
        add_replication(tally, at, value, early_value, scores.state[number] != DONE)


@kernel
def follow(
    net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, clocks: Clocks,
    monitor: Monitor, tally: Tally, steps: int,
) -> int:  # fmt: skip
    """Go on for so many steps. Returns `GOING`, or `ENDED` once every replication has, or what stopped a step."""
    for _ in range(steps):
        if not cursor.has_begun[0]:
            begin_path(net, cursor, estimators, scores, timeline)
            clocks.running[0] = 0
        counter = cursor.counter[0]
        status = stay(net, cursor, estimators, scores, timeline, clocks, monitor)
        if status < 0:
            status = fire(net, cursor, -status)
        if status > ENDED:
            cursor.counter[0] = counter
            return status
        if status == ENDED or cursor.timed[0] > cursor.most_timed:
            tally_path(cursor, estimators, scores, timeline, tally)
            if end_replication(cursor):
                return ENDED
    return GOING
