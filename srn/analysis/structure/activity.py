"""Finds which transitions fire in the reachability graph, and how fast."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from srn.markov.rates import RateMatrix, SparsityPattern
from srn.statespace.codegen.places import label
from srn.statespace.firings import Firings, list_firings
from srn.statespace.graph import Graph
from srn.statespace.grouping import numbered

# The size of a block. Both are empirical, and trade memory against the cost of each call.
_ARCS_A_BLOCK = 500_000
_ARCS_A_MARKING = 10  # what a marking counts for, at the least


class Activity:
    """`fired` has the indices of the members that fire, under each transition that does.

    Of a family whose members depend on the marking, there may be any number, so they are not listed.
    """

    def __init__(self, graph: Graph) -> None:
        self._flat_net = graph.flat_net
        net = graph.flat_net.program.net
        self._transitions = list(net.transitions.values())
        self._delays = graph.flat_net.program.delays
        self._is_listed = np.array([net.has_fixed_members(t) or bool(t.delay) for t in self._transitions], bool)
        self._has_rate = np.array([bool(t.rate) and t.name not in net.ageing for t in self._transitions], bool)
        self._general = [number for number, delay in self._delays.items() if delay.distribution != "erlang"]
        self._rates: list[tuple[float, str]] = []
        self.fired: dict[str, set[tuple[float, ...]]] = {}
        self.clocks_race = False
        for firings in _blocks(graph):
            self._note(firings)
        for number, delay in self._delays.items():
            name = self._transitions[number].name
            for indices in sorted(self.fired.get(name, ())):
                arguments = self._flat_net.delay_arguments(number, indices)  # which also finds any fault in them
                if delay.distribution == "erlang":
                    self._rates.append((arguments[1], label(name, indices)))

    def _member(self, firings: Firings, row: int) -> tuple[str, tuple[float, ...]]:
        transition = self._transitions[firings.transition[row]]
        return transition.name, tuple(firings.indices[row, : len(transition.family)].tolist())

    def _note(self, firings: Firings) -> None:
        """Note the members that fire in a block, its extreme rates, and whether two clocks run in one marking."""
        if (change := self._flat_net.program.change) is not None:
            own = firings.transition != change
            firings = Firings(*(column[own] for column in firings[:5]))
        indices = np.where(self._is_listed[firings.transition, None], firings.indices, 0)
        group, count = numbered(len(indices), [firings.transition, *indices.T])
        examples = np.empty(count, np.int64)
        examples[group] = np.arange(len(group))
        for name, member in (self._member(firings, row) for row in examples.tolist()):
            self.fired.setdefault(name, set()).add(member)
        rows = np.flatnonzero(self._has_rate[firings.transition] & (firings.target != firings.source))
        if len(rows):
            for row in rows[[firings.rate[rows].argmin(), firings.rate[rows].argmax()]]:
                self._rates.append((float(firings.rate[row]), label(*self._member(firings, row))))
        general = np.isin(firings.transition, self._general)
        self.clocks_race |= bool((np.diff(firings.source[general]) == 0).any() or (firings.rate[general] > 1).any())

    def stiffness(self) -> dict[str, Any] | None:
        """The extreme rates among the exponential firings that change the marking, and the stages of Erlang delays."""
        if not self._rates:
            return None
        (low, slowest), (high, fastest) = (pick(self._rates, key=lambda pair: pair[0]) for pick in (min, max))
        return {"fastest": fastest, "fastest_rate": high, "slowest": slowest, "slowest_rate": low, "ratio": high / low}


def _blocks(graph: Graph) -> Iterator[Firings]:
    """The firings of a few markings at a time, as all of them would take five times the memory of the graph.

    Each arc of a block leads to a copy of its target's key, after those of the block's own markings.
    """
    start, target = graph.rates.pattern.start, graph.rates.pattern.target
    first = 0
    while first < len(graph.kinds):
        last = int(np.searchsorted(start, start[first] + max(1, _ARCS_A_BLOCK // graph.layout.words)))
        last = min(last, first + _ARCS_A_BLOCK // _ARCS_A_MARKING, len(graph.kinds))
        labels = graph.rates.label[start[first] : start[last]]
        copies = np.arange(len(labels), dtype=np.int32) + np.int32(last - first)
        pattern = SparsityPattern(start[first : last + 1] - start[first], copies)
        rows = np.append(np.arange(first, last), target[start[first] : start[last]]).astype(np.int64)
        keys, kinds = graph.key_rows[rows].ravel(), graph.kinds[first:last]
        yield list_firings(
            Graph(graph.flat_net, graph.layout, keys, kinds, RateMatrix(pattern, labels, graph.rates.values))
        )
        first = last
