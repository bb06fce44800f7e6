"""Lists every firing in every marking of a graph, with the transition behind it, which the graph does not keep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.markov.building import grown
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, I64, lengthy_kernel
from srn.statespace.codegen.questions import Observable
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER, RATE
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph
from srn.statespace.packing import record_end
from srn.statespace.successors import NO_KIND, Arcs, Evaluator, evaluate, has_arc, visit_all

_BYTES_A_FIRING = 80.0  # an empirical allowance for a row without its indices, and for what callers derive from it


class Firings(NamedTuple):
    """A row for each firing, in the order of their sources. One that changes nothing has its source as its target.

    `indices` tells the members of a family apart, and is padded with zeros. Of an Erlang delay each stage is listed,
    and `completes` marks those with which the transition fires.
    """

    source: I32
    target: I32
    transition: I32
    rate: F64
    indices: F64
    completes: NDArray[np.bool_] | bool = True
    clocks: F64 | None = None  # of a delay with `servers`, how many stand in that stage; `rate` is that of them all


class _Columns(NamedTuple):
    """`Firings` while they are listed. No marking is begun once `rows[0]` has reached `limit`."""

    rows: I64
    limit: int
    width: int  # of a row of `indices`
    source: I32
    target: I32
    transition: I32
    rate: F64
    indices: F64

    def with_limit(self, limit: int, most_firings: int) -> _Columns:
        """The same rows, with room up to a new limit and for the `most_firings` of the marking that passes it."""
        used, room = int(self.rows[0]), limit + most_firings
        return self._replace(
            limit=limit,
            source=grown(self.source, used, room),
            target=grown(self.target, used, room),
            transition=grown(self.transition, used, room),
            rate=grown(self.rate, used, room),
            indices=grown(self.indices, used * self.width, room * self.width),
        )

    def finished(self) -> Firings:
        rows = int(self.rows[0])
        indices = self.indices[: rows * self.width].reshape(rows, self.width)
        return Firings(self.source[:rows], self.target[:rows], self.transition[:rows], self.rate[:rows], indices)


def list_firings(graph: Graph) -> Firings:
    """All firings of the graph. There is one for each arc, and room is doubled if others change nothing."""
    width = max((transition.indices for transition in graph.flat_net.program.transitions), default=0)
    machine.require_memory((_BYTES_A_FIRING + 8 * width) * graph.rates.arcs, "the table of firings")
    runner = Runner(graph.flat_net)
    arcs = Arcs.of(graph)
    no_numbers, no_doubles = np.empty(0, np.int32), np.empty(0)
    columns = _Columns(np.zeros(1, np.int64), 0, width, no_numbers, no_numbers, no_numbers, no_doubles, no_doubles)

    def visit(net: Evaluator, first: int, last: int) -> int:
        nonlocal columns
        while True:
            used = int(columns.rows[0])
            limit = graph.rates.arcs + 1 if used <= graph.rates.arcs else 2 * used
            columns = columns.with_limit(limit, runner.most_firings)
            first = _list(net, first, last, arcs, columns)
            if first == last or columns.rows[0] < limit:
                return first

    visit_all(graph, runner, visit)
    return columns.finished()


def most_firings(graph: Graph, observable: Observable) -> int:
    """A bound on the firings that earn something in any one marking.

    A single transition has one at most. The members of a family may depend on the marking, so there all are counted.
    """
    transitions = graph.flat_net.program.transitions
    if not any(transitions[number].indices for number in observable.transitions):
        return len(observable.transitions)
    most = np.zeros(1, np.int64)
    visit_all(graph, Runner(graph.flat_net), lambda net, first, last: _count(net, first, last, most))
    return int(most[0])


@lengthy_kernel
def _list(net: Evaluator, first: int, last: int, arcs: Arcs, columns: _Columns) -> int:
    """Append the firings of the states from `first` up to `last`. Returns the first state that is not listed."""
    firings, width = net.firings, columns.width
    for state in range(first, last):
        row = columns.rows[0]
        if row >= columns.limit or evaluate(net, state) == NO_KIND:
            return state
        at, arc = 1, arcs.start[state]
        while at <= firings[0]:
            columns.source[row] = state
            columns.target[row] = state
            columns.transition[row] = int(firings[at + NUMBER])
            columns.rate[row] = firings[at + RATE]
            if has_arc(net, arcs, state, at, arc):
                columns.target[row] = arcs.target[arc]
                arc += 1
            for k in range(width):
                columns.indices[row * width + k] = firings[at + HEADER + k] if k < firings[at + INDICES] else 0.0
            row += 1
            at = record_end(firings, at)
        columns.rows[0] = row
    return last


@lengthy_kernel
def _count(net: Evaluator, first: int, last: int, most: I64) -> int:
    """Raise `most[0]` to the number of firings of each state from `first` up to `last`."""
    for state in range(first, last):
        if evaluate(net, state) == NO_KIND:
            return state
        at, count = 1, 0
        while at <= net.firings[0]:
            at = record_end(net.firings, at)
            count += 1
        most[0] = max(most[0], count)
    return last
