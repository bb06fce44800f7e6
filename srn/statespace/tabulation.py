"""Evaluates a reward or a condition in every marking of a graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, U8, Entry, helper, lengthy_kernel
from srn.runtime.native.primitives import call
from srn.statespace.codegen.questions import Observable
from srn.statespace.codegen.records import RATE
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.packing import record_end, unpack
from srn.statespace.successors import NO_KIND, Arcs, Evaluator, evaluate, has_arc, visit_all

# A sum that overflows is held at this size, where the caller can tell. Infinities of both signs would make a NaN,
# which here means that the net's code failed.
OVERFLOW = 1e308


class RewardTable(NamedTuple):
    """A reward in each state: per unit of time, or in a vanishing marking per unit of weight."""

    earned: F64
    cancelled: F64  # the sum of the sizes of its terms, less its own size: gains and losses cancel, their errors do not


class _Reward(NamedTuple):
    rate_reward: Entry  # 0 if there is none, and so for the next
    impulse_reward: Entry
    in_vanishing: int  # whether a vanishing marking can earn anything
    squared: int  # whether `potential` is given
    potential: F64


def tabulate(graph: Graph, observable: Observable, potential: F64 | None = None) -> RewardTable:
    """What each marking earns: its rate reward, and for each firing the rate times the impulse reward.

    No time is spent in a vanishing marking, so the rate reward is not evaluated there. With `potential`, there is no
    rate reward at all, and each firing earns the square of its impulse reward plus the rise in potential along its
    arc. The variance of an accumulated reward is made of those squares.
    """
    flat_net = graph.flat_net
    impulse_reward = observable.impulse_reward
    if potential is None:
        rate_reward = observable.rate_reward
        in_vanishing = any(flat_net.program.transitions[number].immediate for number in observable.transitions)
        flat_net.only(observable.transitions)
    else:
        rate_reward = None
        in_vanishing = True
        flat_net.only(None)
    runner = Runner(flat_net)
    arcs = Arcs.of(graph)
    table = RewardTable(np.zeros(graph.rates.size), np.zeros(graph.rates.size))
    squared = potential is not None
    potentials = np.empty(0) if potential is None else potential

    def visit(net: Evaluator, first: int, last: int) -> int:
        reward = _Reward(runner.entry(rate_reward), runner.entry(impulse_reward), in_vanishing, squared, potentials)
        return _tabulate(net, first, last, graph.kinds, arcs, reward, table)

    try:
        visit_all(graph, runner, visit, rate_reward, impulse_reward)
    finally:
        flat_net.only(None)
    return table


@lengthy_kernel
def _tabulate(net: Evaluator, first: int, last: int, kinds: U8, arcs: Arcs, reward: _Reward, table: RewardTable) -> int:
    """Fill the table from `first` up to `last`. Returns `last`, or the state in which the net's code failed."""
    needs_firings = reward.impulse_reward != 0 or reward.squared != 0
    for state in range(first, last):
        if kinds[state] == VANISHING and not reward.in_vanishing:
            continue
        if not needs_firings:
            unpack(net.fields, net.keys, state, net.marking)
        elif evaluate(net, state) == NO_KIND:
            return state
        total = 0.0
        if reward.rate_reward and kinds[state] != VANISHING:
            total = call(reward.rate_reward, net.memory, net.marking, net.firings, 0.0)
        if needs_firings and total == total:
            total = _add_impulses(net, state, arcs, reward, total, table.cancelled)
        if total != total:
            return state
        table.earned[state] = total
    return last


@helper
def _add_impulses(net: Evaluator, state: int, arcs: Arcs, reward: _Reward, total: float, cancelled: F64) -> float:
    """The total with what the firings in `net.firings` earn, or NaN on failure. Notes how much of it cancelled."""
    firings = net.firings
    gross = abs(total)
    at, arc = 1, arcs.start[state]
    while at <= firings[0]:
        earned = 0.0
        if reward.impulse_reward:  # it counts from the first record, and not from the length before that
            earned = call(reward.impulse_reward, net.memory, net.marking, firings, at - 1.0)
        if reward.squared:
            if has_arc(net, arcs, state, at, arc):
                earned += reward.potential[arcs.target[arc]] - reward.potential[state]
                arc += 1
            earned *= earned
        if earned != earned:
            return earned
        total = max(-OVERFLOW, min(total + firings[at + RATE] * earned, OVERFLOW))
        gross += firings[at + RATE] * abs(earned)
        at = record_end(firings, at)
    if gross > abs(total):
        cancelled[state] = gross - abs(total)
    return total
