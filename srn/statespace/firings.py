"""Every firing in every marking, and the markings grouped by what a function reads of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from srn.markov.building import grown
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I32, I64, Entry, lengthy_kernel
from srn.runtime.native.primitives import call
from srn.statespace.codegen.questions import Observable
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER, RATE
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph
from srn.statespace.packing import FIRST, WORDS, fire, record_end, same, unpack
from srn.statespace.revisit import visit_all

T = TypeVar("T")


class Firings(NamedTuple):
    """Those that change nothing too. `indices` has a row for each, padded with zeros.

    Of an Erlang delay, each stage is listed, and `completes` marks those with which the transition fires.
    """

    source: I32
    target: I32
    transition: I32
    rate: F64
    indices: F64
    completes: NDArray[np.bool_] | bool = True


def list_firings(graph: Graph) -> Firings:
    width = max((t.indices for t in graph.flat_net.program.transitions), default=0)
    machine.require_memory((80.0 + 8 * width) * graph.rates.arcs, "the table of firings")
    runner, listed, scratch = Runner(graph.flat_net), np.zeros(1, np.int64), np.empty(graph.layout.words, np.int64)
    columns: list[Any] = [*(np.empty(0, np.int32) for _ in range(3)), np.empty(0), np.empty(0)]

    def visit(first: int, last: int) -> int:
        while True:
            used, most = int(listed[0]), len(runner.firings) // HEADER
            room = graph.rates.arcs + 1 if used <= graph.rates.arcs else 2 * used
            columns[:] = [
                grown(c, used * w, (room + most) * w) for c, w in zip(columns, (1, 1, 1, 1, width), strict=True)
            ]
            first = _list(
                runner.entry(runner.program.successors), runner.memory, runner.marking, runner.firings, first, last,
                graph.layout.fields, graph.keys, *graph.rates.arrays[:2], scratch, listed, room, width, *columns,
            )  # fmt: skip
            if first == last or listed[0] < room:
                return first

    visit_all(graph, runner, visit)
    count = int(listed[0])
    source, target, transition, rate = (column[:count] for column in columns[:4])
    return Firings(source, target, transition, rate, columns[4][: count * width].reshape(count, width))


def most_firings(graph: Graph, observable: Observable) -> int:
    """A bound on the firings that earn something in any one marking."""
    transitions = graph.flat_net.program.transitions
    if not any(transitions[number].indices for number in observable.transitions):
        return len(observable.transitions)
    runner, most = Runner(graph.flat_net), np.zeros(1, np.int64)

    def visit(first: int, last: int) -> int:
        code = runner.entry(runner.program.successors), runner.memory, runner.marking, runner.firings
        return _count(*code, first, last, graph.layout.fields, graph.keys, most)

    visit_all(graph, runner, visit)
    return int(most[0])


class _Watched(Sequence[float]):
    """A marking that notes which places are read."""

    def __init__(self, tokens: list[float], read: set[int]) -> None:
        self._tokens, self._read = tokens, read

    def __getitem__(self, place: Any) -> Any:
        self._read.add(place)
        return self._tokens[place]

    def __len__(self) -> int:
        return len(self._tokens)


def grouped(
    graph: Graph, states: I32, indices: F64, function: Callable[[Sequence[float], list[float]], T]
) -> tuple[NDArray[Any], list[T]]:
    """Evaluate a function of a marking and some indices once for each distinct view that it takes of them.

    Returns the group of each row, and the result for each group. Markings that agree on the places that were read give
    the same result, so groups are split until no evaluation reads any other.
    """
    read: set[int] = set()
    while True:
        known, results = set(read), []
        group, count = numbered(len(states), [*indices.T, *_fields(graph, states, known)])
        example = np.empty(count, np.int64)
        example[group] = np.arange(len(group))
        for row in example.tolist():
            results.append(function(_Watched(graph.marking(int(states[row])).tolist(), read), indices[row].tolist()))
            if len(read) > len(known) and len(results) > 64:
                break
            if len(results) % 1024 == 0:
                progress.report(f"Differentiating rates and rewards: {len(results):,} of {count:,} cases")
        if len(read) == len(known):
            return group, results


def _fields(graph: Graph, states: I32, places: set[int]) -> Iterator[I64]:
    for place in sorted(places):
        word, shift, mask = graph.layout.fields[FIRST + 3 * place : FIRST + 3 * place + 3]
        yield (graph.keys[word :: graph.layout.words][states] >> shift) & mask


def numbered(rows: int, columns: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], int]:
    """A number from 0 for each distinct row, and how many there are."""
    code, count = np.zeros(rows, np.int64), min(rows, 1)
    for column in columns if rows else ():
        whole = column.astype(np.int64) if column.min() >= 0 and column.max() < rows else None
        values = whole if whole is not None and (whole == column).all() else np.unique(column, return_inverse=True)[1]
        code = code * (int(values.max()) + 1) + values
        if code.max() < 4 * rows:  # no sorting is needed
            code = (np.cumsum(np.bincount(code) > 0) - 1)[code]
        else:
            code = np.unique(code, return_inverse=True)[1]
        count = int(code.max()) + 1
    return code, count


@lengthy_kernel
def _list(
    successors: Entry, memory: F64, marking: F64, firings: F64, first: int, last: int,
    fields: I64, keys: I64, start: I64, target: I32, scratch: I64, listed: I64, room: int, width: int,
    sources: I32, targets: I32, transitions: I32, rates: F64, indices: F64,
) -> int:  # fmt: skip
    for state in range(first, last):
        unpack(fields, keys, state, marking)
        firings[0] = 0.0
        outcome = call(successors, memory, marking, firings, 0.0)
        if listed[0] >= room or outcome != outcome:
            return state
        record, arc = 1, start[state]
        while record <= firings[0]:
            row = listed[0]
            sources[row], targets[row], transitions[row] = state, state, int(firings[record + NUMBER])
            rates[row] = firings[record + RATE]
            fire(fields, keys, state, firings, record, scratch, 0)
            if not same(fields[WORDS], keys, state, scratch, 0):
                targets[row] = target[arc]
                arc += 1
            for k in range(width):
                indices[row * width + k] = firings[record + HEADER + k] if k < firings[record + INDICES] else 0.0
            listed[0] += 1
            record = record_end(firings, record)
    return last


@lengthy_kernel
def _count(
    successors: Entry, memory: F64, marking: F64, firings: F64, first: int, last: int, fields: I64, keys: I64, most: I64
) -> int:
    for state in range(first, last):
        unpack(fields, keys, state, marking)
        firings[0] = 0.0
        vanishing = call(successors, memory, marking, firings, 0.0)
        if vanishing != vanishing:
            return state
        record, count = 1, 0
        while record <= firings[0]:
            record, count = record_end(firings, record), count + 1
        most[0] = max(most[0], count)
    return last
