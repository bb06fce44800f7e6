"""The kernel that follows paths as `paths` does, for one estimator, and writes down draws of its random quantity."""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.analysis.simulation.activity import Monitor
from srn.analysis.simulation.clocks import Clocks, Timeline, passes
from srn.analysis.simulation.observing import DONE, Estimators, Scores
from srn.analysis.simulation.paths import begin_path, stay, tally_path
from srn.analysis.simulation.steps import ENDED, GOING, NO_FIRING, NO_RETURN, Cursor, Net, end_replication, fire
from srn.analysis.simulation.tallies import SAME, Tally
from srn.analysis.simulation.tokens import (
    UNKNOWN,
    Choices,
    Effect,
    Queues,
    candidates,
    choice_key,
    find_effect,
    match_marking,
    reset_queues,
    take,
    time_since,
)
from srn.runtime.native.kernel import F64, I64, helper, kernel, record

# What a draw is. The first is the value of a whole path. The others come from the part of a long run that counts: the
# reward in a marking, weighed by the stay there; a 0 weighed by the tokens that arrive; and the stay of one leaving.
OF_PATHS, OF_MARKINGS, OF_ARRIVALS, OF_TOKENS = range(4)

# What the kernel may return besides the statuses in `steps`. After each, it goes on where it stopped.
DRAWN, NEEDS_ROOM, NEEDS_CHOICE, MET_BATCH = range(NO_RETURN + 1, NO_RETURN + 5)


@record
class Draws(NamedTuple):
    """The draws that Python has not yet taken, which are all of one group, and the kernel's own state."""

    source: int
    room: int
    written: I64
    group: I64
    value: F64
    weight: F64
    is_cut: I64  # whether the path was cut short, so that its value is only what it had earned by then
    replication: I64
    peak: F64  # the largest size that the value of this path has had
    steps: I64  # that are left to take
    pending: I64  # the firing that is drawn and has not yet moved its tokens, or `NO_FIRING`
    key: I64  # of the choice that it needs
    knows_batch: I64  # whether Python has been told of a batch in this group


@helper
def _write(cursor: Cursor, draws: Draws, value: float, weight: float, is_cut: bool) -> None:
    at = draws.written[0]
    draws.value[at] = value
    draws.weight[at] = weight
    draws.is_cut[at] = 1 if is_cut else 0
    draws.replication[at] = cursor.replication[0]
    draws.group[0] = cursor.group[0]
    draws.written[0] = at + 1


@helper
def _pass_tokens(
    net: Net, cursor: Cursor, timeline: Timeline, draws: Draws, queues: Queues, effect: Effect, choices: Choices
) -> int:
    """Take the token that the pending firing takes. Unless this returns `GOING`, nothing has changed."""
    firing = int(draws.pending[0])
    find_effect(net, queues, effect, firing)
    taken, given = effect.taken[0], effect.given[0]
    counts = passes(timeline.now[0], timeline.warm[0])
    if draws.source == OF_ARRIVALS:
        if counts and given > taken:
            _write(cursor, draws, 0.0, given - taken, False)
        return GOING
    if effect.longest[0] > queues.room:
        return NEEDS_ROOM
    effect.entered[0] = timeline.now[0]
    effect.carry[0] = timeline.carry[0]
    if taken > 1.0 or given > 1.0:
        return MET_BATCH if counts and not draws.knows_batch[0] else GOING
    if taken:
        among = candidates(net, queues, choices, firing, effect.source[0])
        if among == UNKNOWN:
            draws.key[0] = choice_key(net, choices, firing, effect.source[0])
            return NEEDS_CHOICE
        take(cursor, queues, effect, among, not choices.is_random)
        if counts and not given:
            _write(cursor, draws, time_since(timeline, effect), 1.0, False)
    return GOING


@kernel
def follow_drawing(
    net: Net, cursor: Cursor, estimators: Estimators, scores: Scores, timeline: Timeline, clocks: Clocks,
    monitor: Monitor, tally: Tally, draws: Draws, queues: Queues, effect: Effect, choices: Choices,
) -> int:  # fmt: skip
    """Go on for `draws.steps`. Draws are handed over only when they fill their room or their group ends."""
    while draws.steps[0] > 0:
        if draws.written[0] == draws.room:
            return DRAWN
        if not cursor.has_begun[0]:
            begin_path(net, cursor, estimators, scores, timeline)
            clocks.running[0] = 0
            draws.peak[0] = 0.0
            if draws.source == OF_TOKENS:
                reset_queues(net, queues)
        status = GOING
        if draws.pending[0] == NO_FIRING:
            counter, since = cursor.counter[0], max(timeline.now[0], timeline.warm[0])
            status = stay(net, cursor, estimators, scores, timeline, clocks, monitor)
            if status > ENDED:
                cursor.counter[0] = counter
                return status
            if status < 0:
                draws.pending[0] = -status
            until = timeline.end[0] if status == ENDED else timeline.now[0]
            if draws.source == OF_MARKINGS and since < until < math.inf:
                _write(cursor, draws, scores.rate[0], until - since, False)
        if draws.pending[0] != NO_FIRING:
            if draws.source >= OF_ARRIVALS:
                status = _pass_tokens(net, cursor, timeline, draws, queues, effect, choices)
                if status != GOING:
                    return status
            firing = int(draws.pending[0])
            draws.pending[0] = NO_FIRING
            status = fire(net, cursor, firing)
            if status != GOING:
                return status
            if draws.source == OF_TOKENS:
                match_marking(net, queues, effect, firing)
        draws.steps[0] -= 1
        draws.peak[0] = max(draws.peak[0], abs(scores.value[0]))
        if status == ENDED or cursor.timed[0] > cursor.most_timed:
            if draws.source == OF_PATHS:
                if abs(scores.value[0]) < SAME * draws.peak[0]:
                    scores.value[0] = 0.0  # gains and losses have cancelled, but for rounding
                _write(cursor, draws, scores.value[0], 1.0, scores.state[0] != DONE)
            tally_path(cursor, estimators, scores, timeline, tally)
            group = cursor.group[0]
            if end_replication(cursor):
                return ENDED
            if cursor.group[0] != group:
                draws.knows_batch[0] = 0
                return DRAWN
    return GOING
