"""How many terms there can be in the reward of one marking, which bounds its rounding."""

from __future__ import annotations

import numpy as np

from srn.codegen.instance import Runner
from srn.codegen.questions import Observable
from srn.native.kernel import F64, I64, Entry, lengthy_kernel
from srn.native.primitives import call
from srn.statespace.graph import Graph
from srn.statespace.packing import record_end, unpack
from srn.statespace.revisit import _visit_all


def most_firings(graph: Graph, observable: Observable) -> int:
    """A bound on the firings that earn something in any one marking."""
    transitions = list(graph.instance.program.net.transitions.values())
    if not any(transitions[number].family for number in observable.transitions):
        return len(observable.transitions)
    runner, most = Runner(graph.instance), np.zeros(1, np.int64)

    def visit(first: int, last: int) -> int:
        code = runner.entry(runner.program.successors), runner.memory, runner.marking, runner.firings
        return _count(*code, first, last, graph.layout.fields, graph.keys, most)

    _visit_all(graph, runner, visit)
    return int(most[0])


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
