"""What the estimators earn along a path, and when each has seen enough.

An impulse reward at a given time is a rate: the sum, over the enabled firings, of each one's rate times what it and the
immediate firings after it earn. A path estimates that by one more firing, drawn as ever, times the total rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.analysis.simulation.clocks import Timeline, passes
from srn.analysis.simulation.steps import (
    ENDED,
    FAILED,
    FIRST_FIRING,
    GOING,
    NO_FIRING,
    Net,
    evaluate,
    integer,
    real,
    transition_of,
)
from srn.runtime.native.kernel import F64, I64, helper, record

# The kinds of estimator. A path gives each of these, in turn: its mean reward over a long run; its reward at a time;
# the reward that it accumulates; 1 if it meets a condition in time; and the time until it does, or until it dies.
LONG_RUN, AT, TOTAL, REACH, TIME_TO = range(5)

# The states of an estimator on a path. In the last, its time has come, and it waits for what one more firing earns.
DONE, LIVE, LAST_FIRING = range(3)

ANY_TRANSITION = -1


@record
class Estimators(NamedTuple):
    """What each estimator observes. Rewards and conditions are numbers in `Net.functions`."""

    size: int
    can_stop: int  # whether `stop_estimators` can ever finish one of them
    kind: I64
    time: F64
    start: F64  # of its window
    rate_reward: I64
    ageing_reward: I64  # in place of that, if it reads `time`
    impulse_reward: I64
    stop: I64  # the condition that ends it
    earner: I64  # the only transition whose firings earn, which saves calls for the others, or `ANY_TRANSITION`


def can_stop(kind: int, has_condition: bool, has_impulse: bool) -> bool:
    """Whether an estimator can end on reaching a marking, and not only when its time comes."""
    return has_condition or kind == TIME_TO or (kind == AT and has_impulse)


@record
class Scores(NamedTuple):
    """What each estimator has seen of the current path."""

    unfinished: I64  # how many are not `DONE`
    total_rate: F64  # of the exponential firings in the last tangible marking
    state: I64
    until: F64
    value: F64
    early_value: F64  # what a long run earned in its early part
    rate: F64  # what it earns in this step for each unit of time
    impulse: F64  # and by the firing that ends the step

    @classmethod
    def empty(cls, size: int) -> Scores:
        return cls(integer(), real(), np.zeros(size, np.int64), *np.zeros((5, size)))


@helper
def _finish(scores: Scores, number: int) -> None:
    scores.state[number] = DONE
    scores.unfinished[0] -= 1


@helper
def stop_estimators(net: Net, estimators: Estimators, scores: Scores, now: float, is_seen: bool) -> int:
    """Finish the estimators that end in this tangible marking. Returns `ENDED` if none is left.

    A marking is not seen if its period is over at this very moment.
    """
    for number in range(estimators.size):
        state = scores.state[number]
        if state == LAST_FIRING:
            _finish(scores, number)
        elif not is_seen or (estimators.kind[number] == REACH and passes(estimators.start[number], now)):
            continue
        elif state == LIVE and estimators.stop[number]:
            holds = evaluate(net, estimators.stop[number], FIRST_FIRING)
            if math.isnan(holds):
                return FAILED
            if holds:
                if estimators.kind[number] == REACH:
                    scores.value[number] += 1.0
                _finish(scores, number)
        elif state == LIVE and estimators.kind[number] == TIME_TO and not (net.firings[0] or net.calendar.size):
            _finish(scores, number)  # it has no condition, so it waited for this dead marking
    return GOING if scores.unfinished[0] else ENDED


@helper
def evaluate_rewards(
    net: Net, estimators: Estimators, scores: Scores, tangible: bool, now: float, then: float, firing: int
) -> bool:
    """Note each estimator's rewards for a stay that `firing` ends at the time `then`. Returns False on failure."""
    for number in range(estimators.size):
        kind, state = estimators.kind[number], scores.state[number]
        rate = 1.0 if tangible and kind == TIME_TO else 0.0
        impulse = 0.0
        if state == LAST_FIRING or (state == LIVE and (kind != AT or passes(then, scores.until[number]))):
            if tangible and estimators.rate_reward[number]:
                rate = evaluate(net, estimators.rate_reward[number], FIRST_FIRING)
                if math.isnan(rate):
                    return False
            if estimators.impulse_reward[number] and firing != NO_FIRING:
                earner = estimators.earner[number]
                if earner == ANY_TRANSITION or earner == transition_of(net, firing):
                    impulse = evaluate(net, estimators.impulse_reward[number], firing)
                    if math.isnan(impulse):
                        return False
        start = estimators.start[number]
        if kind == REACH and state == LIVE and tangible and passes(start, now) and passes(then, start):
            rate = evaluate(net, estimators.stop[number], FIRST_FIRING)  # as its window opens
            if math.isnan(rate):
                return False
        scores.rate[number] = rate
        scores.impulse[number] = impulse
    return True


@helper
def earn(estimators: Estimators, scores: Scores, timeline: Timeline, wait: float, early: float, late: float) -> None:
    """Add the noted rewards for a stay of length `wait`, and finish the estimators whose time comes during it.

    `early` and `late` are how much of the stay falls in each part of a long run.
    """
    now = timeline.now[0]
    then = now + wait
    for number in range(estimators.size):
        kind, state = estimators.kind[number], scores.state[number]
        rate, impulse = scores.rate[number], scores.impulse[number]
        if state == LAST_FIRING:
            scores.value[number] += scores.total_rate[0] * impulse
        elif state == LIVE:
            is_over = passes(then, scores.until[number])
            if kind == LONG_RUN:
                fires_late = then > timeline.warm[0] and not is_over
                fires_early = timeline.early[0] < then <= timeline.warm[0]
                scores.value[number] += rate * late + (impulse if fires_late else 0.0)
                scores.early_value[number] += rate * early + (impulse if fires_early else 0.0)
            elif kind in (TOTAL, TIME_TO):
                span = max(0.0, scores.until[number] - now) if is_over else wait
                start = estimators.start[number]
                if start > now:
                    span = max(0.0, span - (start - now))
                    impulse = 0.0 if passes(start, then) else impulse
                accrued = rate * span if rate else 0.0  # the span may be infinite
                scores.value[number] += accrued + (0.0 if is_over else impulse)
            elif kind == AT and is_over:
                scores.value[number] = rate + scores.total_rate[0] * impulse
            elif kind == REACH and rate:
                scores.value[number] = 1.0
                is_over = True
            if is_over and kind == AT and estimators.impulse_reward[number] and scores.total_rate[0]:
                scores.state[number] = LAST_FIRING
            elif is_over:
                _finish(scores, number)
