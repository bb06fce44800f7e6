"""The inner loops of truncation: admit the markings into which much flows, and link those that are kept.

A firing whose target is not kept is *cut*. It gets no arc, so the chain stays where it is. Its *flow* is its rate times
the weight of its marking, which is the time that the chain spends there. No firing of a vanishing marking is cut.
"""

from __future__ import annotations

from typing import NamedTuple

from srn.markov.building import label_of
from srn.runtime.native.kernel import F64, I32, I64, U8, helper, lengthy_kernel
from srn.statespace.codegen.records import NUMBER, RATE
from srn.statespace.graph import VANISHING
from srn.statespace.packing import WORD_BITS, digest, fire, record_end, same
from srn.statespace.search import EMPTY, FAILED, FINE, TOO_NARROW, Table
from srn.statespace.successors import NO_KIND, Evaluator, evaluate

UNWEIGHED = -1.0  # the weight of a marking whose firings have not been listed yet
LEFT_OUT, UNNUMBERED = -2, -1  # in place of the state of a marking in the linked graph


class Flows(NamedTuple):
    """What is known or guessed of each marking in the table."""

    weight: F64
    inflow: F64  # so far, while it is `UNWEIGHED`
    largest: F64  # flow of a cut firing; infinite while it is `UNWEIGHED`
    lost: F64  # the flow of all its cut firings


class Pass(NamedTuple):
    """A firing is admitted if its flow reaches `threshold`, and while fewer than `budget` markings are `found`."""

    found: I64
    status: I64  # why it stopped at a marking
    threshold: float
    heaviest: float  # no new marking weighs more
    returns: float  # the most of a new marking's rates that is taken to come back to it, as a share
    budget: int
    room: int  # no marking is begun once this many are found
    speed: F64  # of each transition: the factor that turns the 1 of a delay into a rate


class Links(NamedTuple):
    """The graph of the kept markings, numbered in the order of a breadth-first search among them."""

    found: I64
    state_of: I32  # for each marking of the table
    marking_of: I32  # for each state, as are the next four
    kinds: U8
    cut: F64  # the sum of the rates of its cut firings, each times the speed of its transition
    fastest: F64  # the largest term of that sum
    start: I64
    room: int  # no state is begun once there are this many arcs
    target: I32
    label: I32
    values: F64  # with `cache`, as `label_of` takes them
    cache: I32
    speed: F64
    scale: F64  # of each transition, for the rates of the arcs


@helper
def _slot(net: Evaluator, table: Table, spare: int) -> int:
    """The slot of the table that holds the key in the `spare` row of the keys, or else the empty one for it."""
    words, keys = net.fields.words, net.keys
    slot = digest(words, keys, spare) >> (WORD_BITS - table.bits)
    while table.slots[slot] != EMPTY and not same(words, keys, table.slots[slot], keys, spare):
        slot = (slot + 1) & ((1 << table.bits) - 1)
    return slot


@helper
def _guessed_weight(net: Evaluator, table: Table, flows: Flows, work: Pass, state: int, kind: int) -> float:
    """The flow into a new marking over its rate out. With all its rates that errs low, as it counts no second visit.

    In a birth-death process, it is exact with only the rate back to older markings.
    """
    firings, spare = net.firings, work.found[0]
    at, total, back = 1, 0.0, 0.0
    while at <= firings[0]:
        if fire(net.fields, net.keys, state, firings, at, net.keys, spare):
            other = table.slots[_slot(net, table, spare)]
            rate = firings[at + RATE] * work.speed[int(firings[at + NUMBER])]
            total += rate if other != state else 0.0
            back += rate if EMPTY < other < state else 0.0
        at = record_end(firings, at)
    if total == 0.0:
        return 0.0
    if kind == VANISHING:
        return flows.inflow[state] / total  # type: ignore[no-any-return]
    return min(work.heaviest, flows.inflow[state] / max(back, (1 - work.returns) * total))


@lengthy_kernel
def admit(net: Evaluator, table: Table, flows: Flows, work: Pass, first: int, last: int) -> int:
    """Go through the markings from `first` up to `last`, new ones too. Returns the first that is not done."""
    firings = net.firings
    state = first
    work.status[0] = FINE
    while state < min(last, work.found[0]) and work.found[0] < work.room:
        is_new = flows.weight[state] == UNWEIGHED
        if is_new or (flows.largest[state] >= work.threshold and work.found[0] < work.budget):
            kind = evaluate(net, state)
            if kind == NO_KIND:
                work.status[0] = FAILED
                return state
            weight = _guessed_weight(net, table, flows, work, state, kind) if is_new else flows.weight[state]
            at, largest, lost = 1, 0.0, 0.0
            while at <= firings[0]:
                spare = work.found[0]
                if not fire(net.fields, net.keys, state, firings, at, net.keys, spare):
                    work.status[0] = TOO_NARROW
                    return state
                slot = _slot(net, table, spare)
                flow = weight * firings[at + RATE] * work.speed[int(firings[at + NUMBER])]
                if table.slots[slot] != EMPTY:
                    flows.inflow[table.slots[slot]] += flow
                elif kind == VANISHING or (flow >= work.threshold and spare < work.budget):
                    table.slots[slot] = spare
                    flows.weight[spare] = UNWEIGHED
                    flows.inflow[spare] = flow
                    work.found[0] = spare + 1
                else:
                    largest = max(largest, flow)
                    lost += flow
                at = record_end(firings, at)
            flows.weight[state] = weight
            flows.largest[state] = largest
            flows.lost[state] = lost
        state += 1
    return state


@lengthy_kernel
def link(net: Evaluator, table: Table, links: Links, spare: int, first: int, last: int) -> int:
    """Store the arcs of the states from `first` up to `last`. Returns the first that is not done."""
    firings = net.firings
    state = first
    while state < min(last, links.found[0]) and links.start[state] < links.room:
        marking = links.marking_of[state]
        kind = evaluate(net, marking)
        if kind == NO_KIND:
            return state
        at, arc, cut, fastest = 1, links.start[state], 0.0, 0.0
        while at <= firings[0]:
            fits = fire(net.fields, net.keys, marking, firings, at, net.keys, spare)
            other = table.slots[_slot(net, table, spare)] if fits else EMPTY
            rate, transition = firings[at + RATE], int(firings[at + NUMBER])
            if other == EMPTY or links.state_of[other] == LEFT_OUT:
                cut += rate * links.speed[transition]
                fastest = max(fastest, rate * links.speed[transition])
            elif other != marking:
                if links.state_of[other] == UNNUMBERED:
                    links.state_of[other] = links.found[0]
                    links.marking_of[links.found[0]] = other
                    links.found[0] += 1
                links.target[arc] = links.state_of[other]
                links.label[arc] = label_of(rate * links.scale[transition], links.values, links.cache)
                arc += 1
            at = record_end(firings, at)
        links.kinds[state] = kind
        links.cut[state] = cut
        links.fastest[state] = fastest
        state += 1
        links.start[state] = arc
    return state
