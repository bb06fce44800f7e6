"""Holds the markings and arcs that a search has found so far, and makes room for more, since kernels cannot."""

from __future__ import annotations

import numpy as np

from srn.errors import LimitError
from srn.markov.building import finished_values, grown, new_label_cache
from srn.markov.rates import RateMatrix, SparsityPattern
from srn.runtime.native.kernel import I64
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.graph import Graph
from srn.statespace.orbits import Symmetry
from srn.statespace.packing import MAX_TOKENS, MAX_WIDTH, Layout, packed, repack
from srn.statespace.search import EMPTY, Limits, Rows, Table, fill_table

_LABELS_IN_A_BYTE = 255
_LABELS_IN_32_BITS = 2**31 - 1

# The rest are empirical. A probe that collides costs a mispredicted branch, so a small table is kept emptier than a
# large one, where memory counts for more.
_LEAST_SLOTS_A_MARKING = 2
_SLOTS_A_MARKING_IF_SMALL = 4
_SMALL_TABLE = 1 << 20  # markings
# Places that outgrow their fields one by one would have the keys packed again for each. When that has cost this many
# passes over the keys, and this many keys more, every field gains a bit each time.
_PASSES_TO_WIDEN_ALL = 4
_KEYS_TO_WIDEN_ALL = 100_000


class Store:
    """It starts with some markings found and none done, and with no room: call `reserve` before each search.

    Those are the initial one, unless a layout and keys are `held` already.
    """

    def __init__(self, flat_net: FlatNet, symmetry: Symmetry, held: tuple[Layout, I64] | None = None) -> None:
        self.flat_net = flat_net
        flat_net.follow_schedules()
        self.layout, self.keys = held or packed([flat_net.places.initial], symmetry)
        self.table = _no_table()
        self.rows = Rows(
            done=np.zeros(1, np.int64),
            found=np.full(1, len(self.keys) // self.layout.words),
            out_of_labels=np.zeros(1, np.int64),
            kinds=np.empty(0, np.uint8),
            start=np.zeros(1, np.int64),
            target=np.empty(0, np.int32),
            label=np.empty(0, np.uint8),
            values=np.zeros(1),
            cache=new_label_cache(),
        )
        self.limits = Limits(0, 0, _LABELS_IN_A_BYTE)
        self._growing: list[int] = []  # the places that have outgrown a field
        self._keys_repacked = 0

    @property
    def done(self) -> int:
        return int(self.rows.done[0])

    @property
    def found(self) -> int:
        return int(self.rows.found[0])

    @property
    def arcs(self) -> int:
        return int(self.rows.start[self.done])

    @property
    def bytes_held(self) -> int:
        """The size of the graph so far, without the hash table and the spare room."""
        rows = self.rows
        an_arc = rows.target.itemsize + rows.label.itemsize
        a_marking = self.keys.itemsize * self.layout.words + rows.start.itemsize + rows.kinds.itemsize
        return an_arc * self.arcs + a_marking * self.found

    def graph(self) -> Graph:
        """The graph so far. It has a key for each marking that is found, and a row for each that is done."""
        rows = self.rows
        pattern = SparsityPattern(rows.start[: self.done + 1], rows.target[: self.arcs], rooted=True)
        rates = RateMatrix(pattern, rows.label[: self.arcs], finished_values(rows.values))
        keys = self.keys[: self.found * self.layout.words]
        return Graph(self.flat_net, self.layout, keys, rows.kinds[: self.done], rates)

    def reserve(self, more_markings: int, more_arcs: int, most_firings: int) -> None:
        """Make room for this much more, and for the `most_firings` of the marking that passes the limit."""
        markings = self.found + more_markings + most_firings
        self.keys = grown(self.keys, self.found * self.layout.words, markings * self.layout.words)
        self._grow("start", self.done + 1, markings + 1)
        self._grow("kinds", self.done, markings)
        self._reserve_arcs(more_arcs + most_firings)
        if _LEAST_SLOTS_A_MARKING * markings > len(self.table.slots):
            slots_each = _SLOTS_A_MARKING_IF_SMALL if markings < _SMALL_TABLE else _LEAST_SLOTS_A_MARKING
            self._rehash((markings * slots_each).bit_length())
        self.limits = Limits(self.found + more_markings, self.arcs + more_arcs, self.limits.labels)

    def _reserve_arcs(self, room: int) -> None:
        """Any new arc may have a new rate, and so need a new label."""
        arcs = self.arcs
        labels = int(self.rows.values[0]) + 1
        self._grow("target", arcs, arcs + room)
        if self.rows.out_of_labels[0]:  # a byte no longer tells the rates apart
            self.rows.out_of_labels[0] = 0
            self.rows = self.rows._replace(label=self.rows.label[:arcs].astype(np.int32))
            self.limits = self.limits._replace(labels=_LABELS_IN_32_BITS)
        if labels + room > _LABELS_IN_32_BITS:
            raise LimitError("the net has more than 2^31 different rates. Make it smaller.")
        self._grow("label", arcs, arcs + room)
        self._grow("values", labels, labels + room)

    def _grow(self, field: str, used: int, needed: int) -> None:
        """Lengthen one array of `rows`. They are replaced one at a time, so that only one is ever held twice."""
        array = getattr(self.rows, field)
        if needed > len(array):
            self.rows = self.rows._replace(**{field: grown(array, used, needed)})

    def _rehash(self, bits: int) -> None:
        self.table = _no_table()  # frees the old one first
        self.table = Table(bits, np.full(1 << bits, EMPTY, np.int32))
        fill_table(self.found, self.layout.words, self.keys, self.table)

    def widen(self, state: int) -> None:
        """Pack the markings again, with fields that hold the successors of this one."""
        self._keys_repacked += self.found
        needed = self._widths_in_use()
        if self._keys_repacked > _PASSES_TO_WIDEN_ALL * self.found + _KEYS_TO_WIDEN_ALL:
            needed = [width + 1 for width in needed]
        for place, tokens in _counts_after_firings(self.graph(), state):
            if tokens.bit_length() > self.layout.widths[place]:
                needed[place] = max(needed[place], tokens.bit_length() + 1)
                self._growing.append(place)
            needed[place] = max(needed[place], tokens.bit_length())  # sorting may move the count to a narrower field
        layout = Layout([min(width, MAX_WIDTH) for width in needed], self._growing, self.layout.symmetry)
        keys = np.empty(len(self.keys) // self.layout.words * layout.words, np.int64)
        repack(self.found, self.layout.fields, self.keys, layout.fields, keys)
        self.layout, self.keys = layout, keys
        self._rehash(self.table.bits)

    def _widths_in_use(self) -> list[int]:
        """The width that each place needs so far. The union of all keys has the highest bit of each place's counts."""
        keys = self.keys[: self.found * self.layout.words].reshape(self.found, -1)
        union = self.layout.unpack(np.bitwise_or.reduce(keys, axis=0))[0].tolist()
        return [max(width, bits.bit_length()) for width, bits in zip(self.layout.needed, union, strict=True)]


def _no_table() -> Table:
    return Table(0, np.empty(0, np.int32))


def _counts_after_firings(graph: Graph, state: int) -> list[tuple[int, int]]:
    """Each place that a firing from this state touches, with its count afterwards.

    The sums are of integers, since a double would round 2^53 + 1 down to the limit.
    """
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
