"""The markings and arcs found so far, in arrays that grow."""

from __future__ import annotations

from typing import Any

import numpy as np

from srn.errors import LimitError
from srn.markov.building import finished_values, grown, new_label_cache
from srn.markov.rates import RateMatrix, SparsityPattern
from srn.runtime.native.kernel import Labels
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS, Layout, repack
from srn.statespace.search import BITS, DONE, FOUND, MOST_LABELS, UNTIL_ARCS, UNTIL_FOUND, fill_table


class Store:
    def __init__(self, flat_net: FlatNet) -> None:
        self.flat_net = flat_net
        self.counts, self.limits = np.array([0, 1], np.int64), np.array([0, 0, 255, 0], np.int64)
        self.layout = Layout([max(1, int(tokens).bit_length()) for tokens in flat_net.places.initial])
        self.keys = np.array(self.layout.pack(flat_net.places.initial), np.int64)
        self.table = np.empty(0, np.int32)
        self.start, self.kinds = np.zeros(1, np.int64), np.empty(0, np.uint8)
        self.target = np.empty(0, np.int32)
        self.label: Labels = np.empty(0, np.uint8)
        self.values, self.cache = np.zeros(1), new_label_cache()
        self._growing: list[int] = []
        self._repacked = 0

    @property
    def done(self) -> int:
        return int(self.counts[DONE])

    @property
    def found(self) -> int:
        return int(self.counts[FOUND])

    @property
    def arcs(self) -> int:
        return int(self.start[self.done])

    @property
    def arrays(self) -> tuple[Any, ...]:
        """As `search` takes them."""
        arcs = self.start, self.target, self.label, self.values, self.cache
        return self.counts, self.limits, self.keys, self.table, self.kinds, *arcs

    def graph(self) -> Graph:
        pattern = SparsityPattern(self.start[: self.done + 1], self.target[: self.arcs], rooted=True)
        rates = RateMatrix(pattern, self.label[: self.arcs], finished_values(self.values))
        keys = self.keys[: self.found * self.layout.words]
        return Graph(self.flat_net, self.layout, keys, self.kinds[: self.done], rates)

    def reserve(self, more: int, more_arcs: int, most_firings: int) -> None:
        """Make room for this much more, and for the firings of the marking that passes the limit."""
        done, found, arcs, words, labels = self.done, self.found, self.arcs, self.layout.words, int(self.values[0]) + 1
        markings, room = found + more + most_firings, more_arcs + most_firings
        self.keys = grown(self.keys, found * words, markings * words)
        self.start, self.kinds = grown(self.start, done + 1, markings + 1), grown(self.kinds, done, markings)
        self.target = grown(self.target, arcs, arcs + room)
        if not self.limits[MOST_LABELS]:  # a byte no longer tells the rates apart
            self.label, self.limits[MOST_LABELS] = self.label[:arcs].astype(np.int32), 2**31 - 1
        if labels + room >= 2**31:
            raise LimitError("the net has more than 2^31 different rates. Make it smaller.")
        self.label = grown(self.label, arcs, arcs + room)
        self.values = grown(self.values, labels, labels + room)
        if 2 * markings > len(self.table):  # a small table is kept emptier, as a probe costs a mispredicted branch
            self._rehash((markings * (4 if markings < 1 << 20 else 2)).bit_length())
        self.limits[UNTIL_FOUND], self.limits[UNTIL_ARCS] = found + more, arcs + more_arcs

    def _rehash(self, bits: int) -> None:
        del self.table
        self.table, self.limits[BITS] = np.full(1 << bits, -1, np.int32), bits
        fill_table(self.found, self.layout.words, self.keys, self.table, bits)

    def widen(self, state: int) -> None:
        """Pack the markings again, with fields that hold the successors of this one."""
        graph, found = self.graph(), self.found
        self._repacked += found
        generous = self._repacked > 4 * found + 100_000  # places outgrow their fields one by one: widen them all
        highest = self.layout.unpack(np.bitwise_or.reduce(graph.keys.reshape(found, -1), axis=0))[0].tolist()
        needed = [max(w, tokens.bit_length()) + generous for w, tokens in zip(self.layout.needed, highest, strict=True)]
        for place, tokens in _counts_after_firings(graph, state):
            if tokens.bit_length() > self.layout.widths[place]:
                needed[place] = max(needed[place], tokens.bit_length() + 1)
                self._growing.append(place)
        layout = Layout([min(width, MAX_TOKENS.bit_length()) for width in needed], self._growing)
        keys = np.empty(len(self.keys) // self.layout.words * layout.words, np.int64)
        repack(found, self.layout.fields, self.keys, layout.fields, keys)
        self.layout, self.keys = layout, keys
        self._rehash(int(self.limits[BITS]))


def _counts_after_firings(graph: Graph, state: int) -> list[tuple[int, int]]:
    marking = graph.marking(state).tolist()
    found: list[tuple[int, int]] = []
    for firing in graph.flat_net.firings(marking):
        counts = {place: int(marking[place]) for place, _ in firing.moves}
        for place, gain in firing.moves:
            counts[place] += int(gain)
        for place, tokens in counts.items():
            if tokens > MAX_TOKENS:
                name = next(name for name, at in graph.flat_net.places.positions.items() if at == place)
                message = f"`{firing.name}` puts more than 2^53 tokens in `{name}`. Bound it with `when`."
                raise graph.located(firing.transition.at.error(message), state)
        found += counts.items()
    return found
