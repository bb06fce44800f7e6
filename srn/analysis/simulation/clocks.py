"""Time along a path, and the clocks of the delays that are not exponential.

A clock is set when its transition becomes enabled in a tangible marking, and runs for as long as the transition stays
enabled in tangible markings. This is the race policy with enabling memory (Ajmone Marsan and others, 1989).
With `servers`, a transition has a clock for each enabling, and those that started first are the ones that go on. With
`resume`, a clock that does not go on is paused and not dropped, which is age memory.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.analysis.simulation.activity import Monitor, note_bounded_delay
from srn.analysis.simulation.expolynomial import draw_expolynomial
from srn.analysis.simulation.random_numbers import (
    DETERMINISTIC,
    DISCRETE,
    EXPOLYNOMIAL,
    EXPONENTIAL,
    TRIANGULAR,
    UNIFORM,
    draw_delay,
    uniform,
)
from srn.analysis.simulation.steps import FIRST_FIRING, Cursor, Net, evaluate, integer, real, transition_of
from srn.errors import LimitError
from srn.runtime.native.kernel import F64, I64, helper, record
from srn.statespace.codegen.records import HEADER, INDICES, RATE
from srn.statespace.packing import record_end

NO_CLOCK = -1
INSTANT = 1e-300  # added to the time 0, it stands for any time just after it
_NO_TRANSITION = -1
_MOST_CLOCKS = 100_000  # of the servers of a marking. It is a choice: each step takes time in proportion to them.
# Times that are this near together, relatively, are taken to be the same, as 0.1 + 0.2 and 0.3 are meant to be. It is
# empirical: well above the rounding of a few thousand sums, and below any difference that a model is likely to mean.
_TIE = 1e-12


@record
class Timeline(NamedTuple):
    """The times of the current path.

    A long run has an early part from `early` to `warm`, and then the part that counts, until `end`. The early part is
    the last of the warm-up, and serves only to be compared with what follows. On other paths both times are 0.
    """

    length: float  # of a long run, and otherwise 0
    now: F64
    carry: F64  # what rounding has lost of `now`
    early: F64
    warm: F64
    end: F64
    first_random: F64  # the first time at which any path so far depended on a random number

    @classmethod
    def at_start(cls, length: float) -> Timeline:
        return cls(
            float(length), now=real(), carry=real(), early=real(), warm=real(), end=real(), first_random=real(math.inf)
        )


@record
class Clocks(NamedTuple):
    """The running clocks. Clock `n` has the two slots `2 * n` and `2 * n + 1` in each of the long arrays.

    One `side` holds the clocks of the last tangible marking, and a step writes those of its own on the other. So a step
    that fails leaves them as they were. Paused clocks follow the others, and those of one firing are oldest first.
    """

    are_used: int  # whether the net has any delay that needs one
    most_indices: int  # of any transition
    room: int  # for so many clocks
    running: I64  # how many there are, with the paused ones
    written: I64  # the same for the other side
    wanted: I64  # the clocks for which a step has found no room
    side: I64
    left: F64  # the time until it runs out
    rounding: F64  # how far off `left` may be, for a fixed or discrete delay; any other has 0, and ties with none
    firing: I64
    goes_on: I64  # whether the step has written it on the other side
    transition: I64
    indices: F64  # `most_indices` for each slot, which say what member of a family it belongs to

    @classmethod
    def none(cls, are_used: bool, most_indices: int) -> Clocks:
        reals, integers = np.zeros(0), np.zeros(0, np.int64)
        counts = integer(), integer(), integer(), integer()
        return cls(int(are_used), most_indices, 0, *counts, reals, reals, integers, integers, integers, reals)

    @property
    def lack_room(self) -> bool:
        return bool(self.wanted[0] > self.room)

    def with_room(self, clocks: int) -> Clocks:
        """The same clocks, in arrays that can hold so many, and with some to spare those that were wanted."""
        if self.lack_room and self.wanted[0] > _MOST_CLOCKS:
            raise LimitError(f"more than {_MOST_CLOCKS:,} clocks run at once. Give the delay fewer `servers`.")
        missing = 2 * max(clocks, 2 * int(self.wanted[0])) - len(self.left)
        if missing <= 0:
            return self
        reals, integers = np.zeros(missing), np.zeros(missing, np.int64)
        return self._replace(
            room=self.room + missing // 2,
            left=np.append(self.left, reals),
            rounding=np.append(self.rounding, reals),
            firing=np.append(self.firing, integers),
            goes_on=np.append(self.goes_on, integers),
            transition=np.append(self.transition, integers),
            indices=np.append(self.indices, np.zeros(missing * self.most_indices)),
        )


@helper
def passes(then: float, until: float) -> bool:
    """Whether `then` is later than `until`. A firing at the very time of an estimator has happened by that time."""
    return then > until * (1.0 + _TIE) or then == math.inf


@helper
def note_randomness(timeline: Timeline, after: float) -> None:
    """Note that the path depends on a random number from the time `after` past now."""
    timeline.first_random[0] = min(timeline.first_random[0], timeline.now[0] + after)


@helper
def has_clock(net: Net, firing: int) -> bool:
    return bool(net.transitions.distribution[transition_of(net, firing)] != EXPONENTIAL)


@helper
def _find_clock(net: Net, clocks: Clocks, firing: int, start: int, turns: int) -> int:
    """The number of the firing's next clock among so many from `start` on, around the end, or `NO_CLOCK`."""
    running = clocks.running[0]
    for turn in range(turns):
        number = start + turn if start + turn < running else start + turn - running
        slot = 2 * number + clocks.side[0]
        same = clocks.transition[slot] == transition_of(net, firing)
        for k in range(int(net.firings[firing + INDICES])):
            same = same and clocks.indices[slot * clocks.most_indices + k] == net.firings[firing + HEADER + k]
        if same:
            return int(number)
    return NO_CLOCK


@helper
def _draw_discrete(net: Net, cursor: Cursor, firing: int, length: int) -> tuple[float, float]:
    """One of the times of a discrete delay, and the longest that has a chance. The first is NaN on failure."""
    transition, rate = transition_of(net, firing), net.firings[firing + RATE]
    share, drawn, longest = uniform(cursor.counter), 0.0, 0.0
    for position in range(length):
        net.firings[firing + RATE] = position + 1.0  # which is where the model's code looks for it
        time = evaluate(net, net.transitions.second_argument[transition], firing)
        chance = time if math.isnan(time) else evaluate(net, net.transitions.third_argument[transition], firing)
        if math.isnan(chance):
            return chance, chance
        if chance > 0.0:
            drawn = time if share > 0.0 else drawn
            longest = max(longest, time)
            share -= chance
    net.firings[firing + RATE] = rate
    return drawn, longest


@helper
def _set_clock(
    net: Net, cursor: Cursor, timeline: Timeline, clocks: Clocks, monitor: Monitor, firing: int, slot: int
) -> bool:
    """Draw the delay of a firing that is newly enabled. Returns False if the model's code failed."""
    transition = transition_of(net, firing)
    distribution = net.transitions.distribution[transition]
    first, second, third = evaluate(net, net.transitions.first_argument[transition], firing), 0.0, 0.0
    if math.isnan(first):
        return False
    if distribution == EXPOLYNOMIAL:
        time, longest, is_fixed = draw_expolynomial(net, cursor, firing, int(first))
        note_randomness(timeline, INSTANT)
        clocks.left[slot], clocks.rounding[slot] = time, _TIE * time if is_fixed else 0.0
        if longest < math.inf:
            note_bounded_delay(net, cursor, monitor, firing, longest)
        return True
    is_discrete = distribution == DISCRETE
    if is_discrete:
        first, second = _draw_discrete(net, cursor, firing, int(first))
    elif distribution != DETERMINISTIC:
        second = evaluate(net, net.transitions.second_argument[transition], firing)
    if distribution == TRIANGULAR and not math.isnan(second):
        third = evaluate(net, net.transitions.third_argument[transition], firing)
    if math.isnan(second) or math.isnan(third):
        return False
    if distribution != DETERMINISTIC:
        note_randomness(timeline, INSTANT)
    can_tie = is_discrete or distribution == DETERMINISTIC
    clocks.left[slot] = draw_delay(cursor.counter, distribution, first, second, third)
    clocks.rounding[slot] = _TIE * first if can_tie else 0.0
    if can_tie or distribution == UNIFORM or distribution == TRIANGULAR:  # noqa: SIM109
        note_bounded_delay(net, cursor, monitor, firing, max(first, max(second, third)))
    return True


@helper
def _keep_paused(net: Net, clocks: Clocks, written: int) -> int:
    """Write the clocks that pause after the `written` ones. Returns how many there are then."""
    side = clocks.side[0]
    for number in range(clocks.running[0]):
        old, slot = 2 * number + side, 2 * written + 1 - side
        transition = clocks.transition[old]
        if transition != _NO_TRANSITION and net.transitions.resumes[transition] and not clocks.goes_on[old]:
            clocks.left[slot] = clocks.left[old]
            clocks.rounding[slot] = clocks.rounding[old]
            clocks.transition[slot] = transition
            for k in range(clocks.most_indices):
                clocks.indices[slot * clocks.most_indices + k] = clocks.indices[old * clocks.most_indices + k]
            written += 1
    return written


@helper
def wind_clocks(net: Net, cursor: Cursor, timeline: Timeline, clocks: Clocks, monitor: Monitor) -> int:
    """Write the clocks of this marking on the other side, old ones as they stand. Returns how many run, or -1.

    That is a failure of the model's code, or a lack of room. A firing's rate is the number of its clocks.
    """
    side, held = clocks.side[0], clocks.running[0]
    for number in range(held):
        clocks.goes_on[2 * number + side] = 0
    running, start = 0, 0  # clocks keep their order, so `start` is a good guess at where the next one is
    firing = FIRST_FIRING
    while firing <= net.firings[0]:
        if has_clock(net, firing):
            count, turns = int(net.firings[firing + RATE]), held
            if running + count + held > clocks.room:
                clocks.wanted[0] = running + count + held
                return -1
            if net.transitions.has_servers[transition_of(net, firing)]:
                start = 0
            for _ in range(count):
                slot = 2 * running + 1 - side
                found = _find_clock(net, clocks, firing, start, turns)
                turns = 0 if found == NO_CLOCK else held - found - 1
                if found != NO_CLOCK:
                    old = 2 * found + side
                    clocks.left[slot] = clocks.left[old]
                    clocks.rounding[slot] = clocks.rounding[old]
                    clocks.goes_on[old] = 1
                    start = found + 1
                elif not _set_clock(net, cursor, timeline, clocks, monitor, firing, slot):
                    return -1
                clocks.firing[slot] = firing
                clocks.transition[slot] = transition_of(net, firing)
                for k in range(int(net.firings[firing + INDICES])):
                    clocks.indices[slot * clocks.most_indices + k] = net.firings[firing + HEADER + k]
                running += 1
        firing = record_end(net.firings, firing)
    clocks.written[0] = _keep_paused(net, clocks, running)
    return running


@helper
def first_clock(cursor: Cursor, timeline: Timeline, clocks: Clocks, running: int) -> int:
    """The slot of the clock that runs out first, among the `running` ones that `wind_clocks` has just written.

    Clocks that tie with it are set to the same time, and one of them is drawn by reservoir sampling: the k-th takes
    the place of the choice so far with probability 1/k, which leaves each as likely as the others.
    """
    side = 1 - clocks.side[0]
    first = side
    if running == 1:
        return int(first)
    for number in range(running):
        if clocks.left[2 * number + side] < clocks.left[first]:
            first = 2 * number + side
    left, rounding = clocks.left[first], clocks.rounding[first]
    tied = 0
    for number in range(running):
        slot = 2 * number + side
        allowance = rounding + clocks.rounding[slot] if rounding and clocks.rounding[slot] else 0.0
        if clocks.left[slot] <= left + allowance:
            clocks.left[slot] = left
            tied += 1
            if tied > 1:
                note_randomness(timeline, 0.5 * left)  # safely before the tie
            if tied == 1 or uniform(cursor.counter) * tied < 1.0:
                first = slot
    return int(first)


@helper
def advance_clocks(clocks: Clocks, running: int, wait: float, expired: int) -> None:
    """Let the time `wait` pass on the clocks that were just written, and stop the one in the slot `expired`, if any."""
    side = 1 - clocks.side[0]
    clocks.side[0] = side
    clocks.running[0] = clocks.written[0]
    for number in range(running):
        clocks.left[2 * number + side] -= wait
    if expired != NO_CLOCK:
        clocks.transition[expired] = _NO_TRANSITION


@helper
def advance_time(timeline: Timeline, wait: float) -> None:
    """Add to the time with compensation (Kahan, 1965), so that fixed delays still add up after many firings."""
    now = timeline.now[0]
    added = wait + timeline.carry[0]
    then = now + added
    timeline.now[0] = then
    timeline.carry[0] = added - (then - now)
