"""Lets kernels run the net's code on packed markings, during the search and in every later pass over the graph."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64, Entry, helper, record
from srn.runtime.native.primitives import call
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING, Graph
from srn.statespace.packing import Fields, Layout, fire, same, unpack

NO_KIND = -1  # in place of a marking's kind: the net's code failed there
ABANDONED = -1  # in place of the state at which a pass stopped: it is not to go on

# These are empirical. Between two calls of a kernel, progress is shown and plain code may give way to machine code.
_MARKINGS_A_PLAIN_CALL = 256
_MARKINGS_A_COMPILED_CALL = 1 << 20
_SECONDS_A_MARKING = 3e-6  # of plain Python, at the least


@record
class Evaluator(NamedTuple):
    """The net's code, the arrays that it works in, and the packed markings that it is run on."""

    successors: Entry
    memory: F64
    marking: F64
    firings: F64  # item 0 is the number of items in use after it, which are the records of `codegen.records`
    fields: Fields
    keys: I64

    @classmethod
    def of(cls, runner: Runner, layout: Layout, keys: I64) -> Evaluator:
        """It serves for one call of a kernel, since a runner replaces its arrays when it compiles or recovers."""
        entry = runner.entry(runner.program.successors)
        return cls(entry, runner.memory, runner.marking, runner.firings, layout.fields, keys)


@record
class Arcs(NamedTuple):
    """The arcs of a graph, for a pass that matches them with firings.

    The firings of a marking always come in the same order, and the search gave an arc to each that leads to another
    marking of the graph. So the k-th such firing belongs to the k-th arc, and no target has to be looked up.
    """

    start: I64
    target: I32
    after: I64  # room for one key, the marking after a firing

    @classmethod
    def of(cls, graph: Graph) -> Arcs:
        return cls(graph.rates.pattern.start, graph.rates.pattern.target, np.empty(graph.layout.words, np.int64))


@helper
def evaluate(net: Evaluator, state: int) -> int:
    """Put the marking of a state in `net.marking` and its firings in `net.firings`. Returns its kind, or `NO_KIND`."""
    unpack(net.fields, net.keys, state, net.marking)
    net.firings[0] = 0.0
    vanishing = call(net.successors, net.memory, net.marking, net.firings, 0.0)
    if vanishing != vanishing:
        return NO_KIND
    if vanishing:
        return VANISHING
    return TANGIBLE if net.firings[0] else DEAD


@helper
def has_arc(net: Evaluator, arcs: Arcs, state: int, at: int, arc: int) -> bool:
    """Whether the firing whose record starts `at` is that of `arc`, the first of the state that is not yet matched.

    If not, it changes nothing, or truncation has cut it. The graph must be that of the same net.
    """
    if arc == arcs.start[state + 1] or not fire(net.fields, net.keys, state, net.firings, at, arcs.after, 0):
        return False
    return same(net.fields.words, net.keys, arcs.target[arc], arcs.after, 0)


def visit_all(
    graph: Graph,
    runner: Runner,
    visit: Callable[[Evaluator, int, int], int],
    rate_reward: str | None = None,
    impulse_reward: str | None = None,
) -> bool:
    """Make a pass over all markings of a graph. Returns False if it was abandoned.

    `visit(net, first, last)` handles the states from `first` up to `last`, and returns `last`, `ABANDONED`, or a state
    in which the net's code failed. There the failure is raised or mended, and the pass goes on from the same state.
    The rewards name the other functions that `visit` calls.
    """

    def visit_with_current_code(first: int, last: int) -> int:
        return visit(Evaluator.of(runner, graph.layout, graph.keys), first, last)

    state, size = 0, graph.rates.size
    while state < size:
        runner.choose_path((size - state) * _SECONDS_A_MARKING)
        step = _MARKINGS_A_COMPILED_CALL if runner.compiled else _MARKINGS_A_PLAIN_CALL
        last = min(size, state + step)
        state = runner.timed(partial(visit_with_current_code, state, last))
        if state == ABANDONED:
            return False
        if state < last:
            graph.recover(runner, state, rate_reward, impulse_reward)
        progress.report(f"Evaluating the net in {size:,} markings: {state / size:.0%}")
    return True
