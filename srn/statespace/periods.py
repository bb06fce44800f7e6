"""Sorts the states of a net by the periods of its schedules.

The search takes each change of period for a firing with the rate 1. So once the vanishing markings are removed, an arc
between two kinds of period carries a chance, and every other arc a true rate. A net without schedules has one period.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.censoring import censor
from srn.markov.periodic.chain import Change, Earnings, Period, PeriodicChain, Run
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.operations import Fault
from srn.statespace.firings import Firings
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.space import StateSpace

_ROWS_A_BLOCK = 10_000  # markings that are unpacked at once; empirical


class Earned(NamedTuple):
    earnings: Earnings
    at_start: float  # by immediate firings at time 0


class Periods:
    """`chain` has the tangible states of each kind of period, in the order of the state space.

    Truncation may have cut a change. Such a state goes to the first one of the next period, and is listed in `cut`. A
    period of which nothing was kept has one state that stands for no marking.
    """

    def __init__(self, space: StateSpace, method: str | None) -> None:
        self._space = space
        places = space.explored.flat_net.places
        runs, pairs, count = [Run((Period(0, 0, None),), None)], [], 1
        self._kind_in_graph = np.zeros(space.graph.rates.size, np.int64)
        if places.schedules:
            runs, pairs, count = places.timetable.runs, places.timetable.changes, len(places.timetable.kinds)
            self._kind_in_graph = self._kinds()
        kind = self._kind_in_graph[space.tangible]
        self.states = _groups(kind, count)
        self._number = np.zeros(len(kind), np.int64)
        for states in self.states:
            self._number[states] = np.arange(len(states))
        empty = RateMatrix.from_arcs(1, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        rates = [space.rates.submatrix(each)[0] if len(each) else empty for each in self.states]
        self._pairs = pairs
        self.cut: dict[tuple[int, int], F64] = {}
        changes = {}
        source, target, chance = space.rates.pattern.sources(), space.rates.pattern.target, space.rates.arc_rates()
        for pair, arcs in self._crossing(kind[source], kind[target]).items():
            own = self._number[source[arcs]]
            missing = np.bincount(own, minlength=rates[pair[0]].size) == 0
            if len(cut := np.flatnonzero(missing)):
                self.cut[pair] = 1.0 * missing
            ends = np.append(own, cut), np.append(self._number[target[arcs]], 0 * cut)
            changes[pair] = Change(*ends, np.append(chance[arcs], np.ones(len(cut))), rates[pair[1]].size)
        self.chain = PeriodicChain(rates, changes, runs, method)

    def _kinds(self) -> I64:
        graph = self._space.graph
        places, keys = graph.flat_net.places, graph.key_rows
        columns = [each.position for each in places.schedules]
        found = []
        for first in range(0, len(keys), _ROWS_A_BLOCK):
            rows = graph.layout.unpack(keys[first : first + _ROWS_A_BLOCK])[:, columns]
            distinct, which = np.unique(rows, axis=0, return_inverse=True)
            found.append(np.array([places.timetable.kinds[tuple(row)] for row in distinct.tolist()])[which.ravel()])
        return np.concatenate(found)

    def _crossing(self, source: I64, target: I64) -> dict[tuple[int, int], I64]:
        """The arcs of each change, given the kinds at the ends of all arcs."""
        arcs, count = np.flatnonzero(source != target), len(self.states)
        pairs = sorted(self._pairs)
        which = np.searchsorted([a * count + b for a, b in pairs], source[arcs] * count + target[arcs])
        return {pair: arcs[chosen] for pair, chosen in zip(pairs, _groups(which, len(pairs)), strict=False)}

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """A vector over the tangible states as one for each kind of period."""
        return [vector[states] if len(states) else np.zeros(1, vector.dtype) for states in self.states]

    def earned(self, own: F64) -> Earned:
        """The reward of a table with no negative entry. What a change sets off is kept apart from the rates."""
        space, graph = self._space, self._space.graph
        is_vanishing = graph.kinds == VANISHING
        if not own[is_vanishing].any():
            return Earned(Earnings(self.split(own[space.tangible])), 0.0)
        source, target, kind = graph.rates.pattern.sources(), graph.rates.pattern.target, self._kind_in_graph
        folded = censor(graph.rates.select(kind[source] == kind[target]), is_vanishing, own).earned
        number, on_change = self._number[np.cumsum(~is_vanishing) - 1], {}
        for pair, arcs in self._crossing(kind[source], kind[target]).items():
            impulses = folded[target[arcs]] * is_vanishing[target[arcs]]
            if impulses.any():
                on_change[pair] = sum_by(number[source[arcs]], impulses, self.chain.rates[pair[0]].size)
        return Earned(Earnings(self.split(folded[space.tangible]), on_change), float(folded[0] * is_vanishing[0]))

    @cached_property
    def dead(self) -> Mask:
        """The tangible states in which nothing fires, now or in any later period."""
        space = self._space
        surely, maybe = dead_states(space.graph, space.firings)
        if not np.array_equal(surely, maybe):
            raise Fault(
                "under these schedules, the marking alone does not tell whether anything will ever fire again, so "
                "`mtta` cannot be solved. Say when the net has ended, with `time_to(condition)`."
            )
        return np.array(surely[space.tangible])


def dead_states(graph: Graph, firings: Firings) -> tuple[Mask, Mask]:
    """The states in which nothing will ever fire: by every way in which periods follow one another, and by some."""
    size, is_change = graph.rates.size, firings.transition == graph.flat_net.program.change
    source, target = firings.source[is_change], firings.target[is_change]
    surely = maybe = quiet = np.bincount(firings.source[~is_change], minlength=size) == 0
    ways = np.bincount(source, minlength=size)
    while True:
        still = quiet & (np.bincount(source[surely[target]], minlength=size) == ways)
        perhaps = quiet & (np.bincount(source[maybe[target]], minlength=size) >= np.minimum(ways, 1))
        if np.array_equal(still, surely) and np.array_equal(perhaps, maybe):
            return surely, maybe
        surely, maybe = still, perhaps


def _groups(group: I64, count: int) -> list[I64]:
    """The positions of the members of each group, in rising order."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=count))[:-1])
