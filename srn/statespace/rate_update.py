"""Puts new rates on a graph that is already explored, as a sweep or a fixpoint needs. It takes no hash table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.building import finished_values, label_of, new_label_cache
from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64, I32, U8, lengthy_kernel
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.records import RATE
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph
from srn.statespace.packing import fire, record_end, same
from srn.statespace.successors import ABANDONED, NO_KIND, Arcs, Evaluator, evaluate, visit_all


class _NewRates(NamedTuple):
    label: I32  # of each arc
    values: F64  # with `cache`, as `label_of` takes them
    cache: I32


def rerate(graph: Graph, flat_net: FlatNet) -> Graph | None:
    """The same markings and arcs with the rates of `flat_net`, or None if that has other markings or arcs.

    Nothing is assumed about what has changed. If the initial marking is the same, and each known marking has the same
    successors in the same order, then by induction a new search would find this very graph.
    """
    old, new = graph.flat_net.places, flat_net.places
    if old.positions != new.positions or old.initial != new.initial:
        return None
    flat_net.follow_schedules()
    renewed = Graph(flat_net, graph.layout, graph.keys, graph.kinds, graph.rates)
    arcs = Arcs.of(graph)
    rates = _NewRates(np.empty(graph.rates.arcs, np.int32), np.zeros(graph.rates.arcs + 1), new_label_cache())

    def visit(net: Evaluator, first: int, last: int) -> int:
        return _rerate(net, first, last, graph.kinds, arcs, rates)

    if not visit_all(renewed, Runner(flat_net), visit):
        return None
    renewed.rates = RateMatrix(graph.rates.pattern, rates.label, finished_values(rates.values))
    return renewed


@lengthy_kernel
def _rerate(net: Evaluator, first: int, last: int, kinds: U8, arcs: Arcs, rates: _NewRates) -> int:
    """Label the arcs of the states from `first` up to `last`, and abandon the pass at any difference from the graph."""
    fields, keys, firings = net.fields, net.keys, net.firings
    for state in range(first, last):
        kind = evaluate(net, state)
        if kind == NO_KIND:
            return state
        at, arc = 1, arcs.start[state]
        while at <= firings[0]:
            if not fire(fields, keys, state, firings, at, arcs.after, 0):
                return ABANDONED
            if not same(fields.words, keys, state, arcs.after, 0):
                if arc == arcs.start[state + 1] or not same(fields.words, keys, arcs.target[arc], arcs.after, 0):
                    return ABANDONED
                rates.label[arc] = label_of(firings[at + RATE], rates.values, rates.cache)
                arc += 1
            at = record_end(firings, at)
        if arc != arcs.start[state + 1] or kind != kinds[state]:
            return ABANDONED
    return last
