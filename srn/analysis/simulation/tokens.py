"""Follows every token through a set of places, for the time that each spends there.

A firing is judged by what it does to the counts, as in `statespace.tagging`. Each place is a queue that holds the times
at which its tokens entered the set.
"""

from __future__ import annotations

from typing import NamedTuple

from srn.analysis.simulation.clocks import Timeline
from srn.analysis.simulation.random_numbers import mixed, uniform
from srn.analysis.simulation.steps import Cursor, Net, transition_of
from srn.runtime.native.kernel import F64, I64, helper, record
from srn.runtime.native.primitives import bits_of
from srn.statespace.codegen.records import HEADER, INDICES, MOVES

OUTSIDE = -1
UNKNOWN = -1.0
CHOICE_SLOTS = 1 << 14  # a power of 2. It is empirical, and changes no result.
_LOW_BITS = (1 << 32) - 1


@record
class Queues(NamedTuple):
    """The places of the set, by their numbers in it. Queue `n` is a ring in row `n` of `entered` and `carry`."""

    size: int
    room: int  # in each ring, a power of 2
    number: I64  # of each place of the net, or `OUTSIDE`
    place: I64  # of each queue
    head: I64
    length: I64
    entered: F64
    carry: F64  # what rounding had lost of that time, so that a stay keeps its digits late in a run


@record
class Effect(NamedTuple):
    """What a firing does to the set."""

    change: F64  # scratch, for each queue; 0 between firings
    taken: F64
    given: F64
    source: I64  # the queue that it takes from
    longest: F64  # of the queues that it gives to, afterwards
    entered: F64  # the time that the tokens which it gives carry with them
    carry: F64


@record
class Choices(NamedTuple):
    """Among how many of the first tokens a firing picks. Python works that out, and this table keeps the answers.

    An answer is filed under a hash of the firing and of the places that such answers have read for its transition.
    """

    is_random: int  # whether any token may be taken
    asks: I64  # for each transition, whether it may take another token than the first
    first_read: I64  # for each transition and one more, where its places start in `read`
    read: I64
    keys: I64
    answers: F64


@helper
def reset_queues(net: Net, queues: Queues) -> None:
    for number in range(queues.size):
        queues.head[number] = 0
        queues.length[number] = int(net.initial[queues.place[number]])
        for at in range(number * queues.room, number * queues.room + queues.length[number]):
            queues.entered[at] = queues.carry[at] = 0.0


@helper
def find_effect(net: Net, queues: Queues, effect: Effect, firing: int) -> None:
    first = firing + HEADER + int(net.firings[firing + INDICES])
    moves = int(net.firings[firing + MOVES])
    effect.taken[0] = effect.given[0] = effect.longest[0] = 0.0
    for k in range(moves):
        number = queues.number[int(net.firings[first + 2 * k])]
        if number != OUTSIDE:
            effect.change[number] += net.firings[first + 2 * k + 1]
    for k in range(moves):
        place = int(net.firings[first + 2 * k])
        number = queues.number[place]
        if number != OUTSIDE:
            change = effect.change[number]
            effect.change[number] = 0.0
            if change < 0.0:
                effect.taken[0] -= change
                effect.source[0] = number
            elif change > 0.0:
                effect.given[0] += change
                effect.longest[0] = max(effect.longest[0], net.marking[place] + change)


@helper
def choice_key(net: Net, choices: Choices, firing: int, source: int) -> int:
    transition = transition_of(net, firing)
    key = mixed(mixed(transition + 1) ^ source)
    for k in range(int(net.firings[firing + INDICES])):
        bits = bits_of(net.firings[firing + HEADER + k])
        key = mixed(mixed(key ^ ((bits >> 32) & _LOW_BITS)) ^ (bits & _LOW_BITS))
    for at in range(choices.first_read[transition], choices.first_read[transition + 1]):
        key = mixed(key ^ int(net.marking[choices.read[at]]))
    return int(key)


@helper
def candidates(net: Net, queues: Queues, choices: Choices, firing: int, source: int) -> float:
    """How many of the first tokens of the queue the firing may take, or `UNKNOWN`."""
    waiting = float(queues.length[source])
    if choices.is_random or waiting == 1.0:
        return waiting
    if not choices.asks[transition_of(net, firing)]:
        return 1.0
    key = choice_key(net, choices, firing, source)
    slot = key & (CHOICE_SLOTS - 1)
    if choices.keys[slot] != key:
        return UNKNOWN
    return min(waiting, float(choices.answers[slot]))


@helper
def take(cursor: Cursor, queues: Queues, effect: Effect, among: float, keeps_order: bool) -> None:
    """Take one of the first tokens from the source of the effect, each as likely, and note when it entered."""
    number = effect.source[0]
    row, mask, head = number * queues.room, queues.room - 1, queues.head[number]
    ahead = min(int(among * uniform(cursor.counter)), queues.length[number] - 1) if among > 1.0 else 0
    gap = row + ((head + ahead) & mask)
    effect.entered[0] = queues.entered[gap]
    effect.carry[0] = queues.carry[gap]
    while ahead > 0:
        ahead = ahead - 1 if keeps_order else 0
        at = row + ((head + ahead) & mask)
        queues.entered[gap] = queues.entered[at]
        queues.carry[gap] = queues.carry[at]
        gap = at
    queues.head[number] = (head + 1) & mask
    queues.length[number] -= 1


@helper
def time_since(timeline: Timeline, effect: Effect) -> float:
    """The stay of the token that was taken."""
    return max(0.0, float((timeline.now[0] - effect.entered[0]) + (timeline.carry[0] - effect.carry[0])))


@helper
def match_marking(net: Net, queues: Queues, effect: Effect, firing: int) -> None:
    """After the firing, let tokens join the ends of the queues that grew, and drop the first of any that shrank."""
    first = firing + HEADER + int(net.firings[firing + INDICES])
    mask = queues.room - 1
    for k in range(int(net.firings[firing + MOVES])):
        place = int(net.firings[first + 2 * k])
        number = queues.number[place]
        if number != OUTSIDE:
            length, wanted = queues.length[number], int(net.marking[place])
            for position in range(length, wanted):
                at = number * queues.room + ((queues.head[number] + position) & mask)
                queues.entered[at] = effect.entered[0]
                queues.carry[at] = effect.carry[0]
            queues.head[number] = (queues.head[number] + max(0, length - wanted)) & mask
            queues.length[number] = wanted
