"""Passes over markings that are already known: to evaluate a reward, or to put new rates on the same arcs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.building import finished_values, label_of, new_label_cache
from srn.markov.rates import RateMatrix
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64, U8, Entry, lengthy_kernel
from srn.runtime.native.primitives import call
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.questions import Observable
from srn.statespace.codegen.records import RATE
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING, Graph, timed
from srn.statespace.packing import WORDS, fire, record_end, same, unpack

_CHANGED = -1
_SECONDS_A_MARKING = 3e-6  # of plain Python, at the least


def visit_all(graph: Graph, runner: Runner, visit: Callable[[int, int], int], *functions: str | None) -> bool:
    """`visit(first, last)` returns the state at which it stopped. False if it found that the graph has changed."""
    state, size = 0, graph.rates.size
    while state < size:
        runner.choose_path((size - state) * _SECONDS_A_MARKING)
        last = min(size, state + (1 << 20 if runner.compiled else 256))
        state = timed(runner, lambda first=state, last=last: visit(first, last))  # type: ignore[misc]
        if state == _CHANGED:
            return False
        if state < last:
            graph.recover(runner, state, *functions)
        progress.report(f"Evaluating the net in {size:,} markings: {state / size:.0%}")
    return True


def tabulate(graph: Graph, observable: Observable, potential: F64 | None = None) -> tuple[F64, F64]:
    """What each marking earns per unit of time, or a vanishing one per unit of weight; and how much its gains and
    losses cancelled, which their rounding errors do not.

    With `potential`, each firing earns instead the square of its reward plus the rise in potential.
    """
    squared = potential is not None
    rate_reward, impulse_reward = None if squared else observable.rate_reward, observable.impulse_reward
    transitions = graph.flat_net.program.transitions
    immediate = squared or any(transitions[number].immediate for number in observable.transitions)
    graph.flat_net.only(None if squared else observable.transitions)
    runner, result, cancelled = Runner(graph.flat_net), np.zeros(graph.rates.size), np.zeros(graph.rates.size)
    scratch = np.empty(graph.layout.words, np.int64)

    def visit(first: int, last: int) -> int:
        return _tabulate(
            runner.entry(runner.program.successors), runner.entry(rate_reward), runner.entry(impulse_reward),
            runner.memory, runner.marking, runner.firings, first, last, graph.layout.fields, graph.keys, graph.kinds,
            immediate, result, cancelled, squared,
            result if potential is None else potential, *graph.rates.arrays[:2], scratch,
        )  # fmt: skip

    try:
        visit_all(graph, runner, visit, rate_reward, impulse_reward)
    finally:
        graph.flat_net.only(None)
    return result, cancelled


def rerate(graph: Graph, flat_net: FlatNet) -> Graph | None:
    """The same markings and arcs with the rates of `flat_net`, or None if that has other markings or arcs."""
    old = graph.flat_net.places
    if (old.positions, old.initial) != (flat_net.places.positions, flat_net.places.initial):
        return None
    renewed = Graph(flat_net, graph.layout, graph.keys, graph.kinds, graph.rates)
    runner, cache, scratch = Runner(flat_net), new_label_cache(), np.empty(graph.layout.words, np.int64)
    label, values = np.empty(graph.rates.arcs, np.int32), np.zeros(graph.rates.arcs + 1)

    def visit(first: int, last: int) -> int:
        return _rerate(
            runner.entry(runner.program.successors), runner.memory, runner.marking, runner.firings, first, last,
            graph.layout.fields, graph.keys, graph.kinds, *graph.rates.arrays[:2], label, values, cache, scratch,
        )  # fmt: skip

    if not visit_all(renewed, runner, visit):
        return None
    renewed.rates = RateMatrix(graph.rates.pattern, label, finished_values(values))
    return renewed


@lengthy_kernel
def _tabulate(
    successors: Entry, rate_reward: Entry, impulse_reward: Entry, memory: F64, marking: F64, firings: F64,
    first: int, last: int, fields: I64, keys: I64, kinds: U8, immediate: int,
    result: F64, cancelled: F64, squared: int, potential: F64, start: I64, target: I32, scratch: I64,
) -> int:  # fmt: skip
    for state in range(first, last):
        if kinds[state] == VANISHING and not immediate:
            continue
        unpack(fields, keys, state, marking)
        total = call(rate_reward, memory, marking, firings, 0.0) if rate_reward and kinds[state] != VANISHING else 0.0
        if impulse_reward or squared:
            firings[0] = 0.0
            total += 0.0 * call(successors, memory, marking, firings, 0.0)  # NaN on failure
            record, arc, gross = 1, start[state], abs(total)
            while total == total and record <= firings[0]:
                earned = call(impulse_reward, memory, marking, firings, record - 1.0) if impulse_reward else 0.0
                if squared:
                    fire(fields, keys, state, firings, record, scratch, 0)
                    if not same(fields[WORDS], keys, state, scratch, 0):
                        earned += potential[target[arc]] - potential[state]
                        arc += 1
                    earned *= earned
                total = max(-1e308, min(total + firings[record + RATE] * earned, 1e308)) if earned == earned else earned
                gross += firings[record + RATE] * abs(earned)
                record = record_end(firings, record)
            if gross > abs(total):
                cancelled[state] = gross - abs(total)
        if total != total:
            return state
        result[state] = total
    return last


@lengthy_kernel
def _rerate(
    successors: Entry, memory: F64, marking: F64, firings: F64, first: int, last: int,
    fields: I64, keys: I64, kinds: U8, start: I64, target: I32,
    label: I32, values: F64, cache: I32, scratch: I64,
) -> int:  # fmt: skip
    for state in range(first, last):
        unpack(fields, keys, state, marking)
        firings[0] = 0.0
        vanishing = call(successors, memory, marking, firings, 0.0)
        if vanishing != vanishing:
            return state
        record, arc = 1, start[state]
        while record <= firings[0]:
            if not fire(fields, keys, state, firings, record, scratch, 0):
                return _CHANGED
            if not same(fields[WORDS], keys, state, scratch, 0):
                if arc == start[state + 1] or not same(fields[WORDS], keys, target[arc], scratch, 0):
                    return _CHANGED
                label[arc] = label_of(firings[record + RATE], values, cache)
                arc += 1
            record = record_end(firings, record)
        if arc != start[state + 1] or kinds[state] != (VANISHING if vanishing else TANGIBLE if firings[0] else DEAD):
            return _CHANGED
    return last
