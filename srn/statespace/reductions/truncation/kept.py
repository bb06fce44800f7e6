"""The set of markings that truncation keeps. It grows where the most probability flows out of it.

This is the finite state projection of Munsky and Khammash (2006), with the set chosen by flows and not by distance. How
the set is chosen decides only how large it must be: the caller measures what is lost from it.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from srn.errors import ModelError, TooManyMarkings
from srn.markov.building import finished_values, grown, narrowed, new_label_cache
from srn.markov.rates import Mask, RateMatrix, SparsityPattern
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import Graph
from srn.statespace.grouping import tokens_in
from srn.statespace.orbits import Symmetry
from srn.statespace.packing import Layout, packed
from srn.statespace.reductions.truncation.growth import LEFT_OUT, UNNUMBERED, UNWEIGHED, Flows, Links, Pass, admit, link
from srn.statespace.search import FAILED, TOO_NARROW
from srn.statespace.store import Store
from srn.statespace.successors import Evaluator

_LEAST_FLOW = 1e-305  # near the end of the doubles

_NO_SPEED = 1e-200  # keeps a timed firing from being admitted, and still lets immediate ones share out a flow

# These are empirical.
_FIRST_STEP = 8.0  # by which the threshold falls between two passes. It is squared after a pass that admits few,
_FEW = 1 / 16  # that is, less than this share of the markings.
_LONG_STEP, _RETURNS = 1e4, 0.6  # from such a step on, the set is taken to be long and thin, with many second visits
_LEAST_GROWTH = 1.1  # of the set in one round, so that poor guesses cannot stall it
_MARKINGS_A_PLAIN_CALL, _MARKINGS_A_COMPILED_CALL = 64, 1 << 16
_SECONDS_A_MARKING = 5e-5  # of plain Python, at the least
_BYTES_AN_ARC = 40.0  # to link and to solve
_MOST_OVERRUN = 100_000  # markings beyond the budget, which immediate firings may add since they are never cut


class Kept(NamedTuple):
    """A graph of kept markings. `cut` is the rate of the cut firings of each, and `fastest` that of the fastest one."""

    graph: Graph
    cut: F64
    fastest: F64


class KeptSet:
    """It starts with the `seeds`, which are different sorted markings of equal weight, or else with the initial one.

    `speed` gives each transition the factor that makes a rate of the 1 that the net's code gives to a delay.
    """

    def __init__(self, flat_net: FlatNet, symmetry: Symmetry, speed: F64, seeds: I64 | None = None) -> None:
        rows = [flat_net.places.initial] if seeds is None else seeds.tolist()
        self._flat_net, self._speed, self._seeds = flat_net, speed, len(rows)
        flat_net.follow_schedules()
        self._runner = Runner(flat_net)
        self._hold(*packed(rows, symmetry))
        self._flows = Flows(np.full(len(rows), UNWEIGHED), np.ones(len(rows)), *np.zeros((2, len(rows))))
        self._pass(math.inf, math.inf, 0.0, len(rows))

    @property
    def size(self) -> int:
        return self._store.found

    def _hold(self, layout: Layout, keys: I64) -> None:
        self._store = Store(self._flat_net, layout.symmetry, (layout, keys))
        self._store.reserve(1, 0, self._runner.most_firings)

    def weigh(self, kept: Kept, weights: F64 | None = None) -> None:
        """Hold just these markings, with the times that a solution has found for them, if there is one yet."""
        self._hold(kept.graph.layout, kept.graph.keys.copy())
        weights = np.zeros(len(kept.cut)) if weights is None else np.maximum(weights, 0.0)
        self._flows = Flows(weights, np.zeros(len(weights)), weights * kept.fastest, weights * kept.cut)

    def grow(self, share: float, budget: int) -> None:
        """Admit markings until the flow out of the set is guessed to be this share of what it is, within a budget."""
        periods = len(self._flat_net.places.timetable.kinds) if self._flat_net.places.schedules else 1
        before = self.size
        self._admit(share, min(budget, before + max(1, (budget - before) // periods)))
        if periods > 1 and self.size > before:
            self._follow_periods(budget)

    def _follow_periods(self, budget: int) -> None:
        """Admit wherever the end of a period leads. That takes all of a marking's chance at once, and has no rate."""
        speed, size = self._speed, self.size
        self._speed = np.where(np.arange(len(speed)) == self._flat_net.program.change, 1.0, _NO_SPEED)
        self._flows = Flows(*np.ones((4, size)))
        try:
            self._pass(math.sqrt(_NO_SPEED), 1.0, 0.0, budget)
        finally:
            self._speed = speed

    def _admit(self, share: float, budget: int) -> None:
        before = self.size
        wanted = share * self._flows.lost[:before].sum()
        heaviest, step = float(self._flows.weight[:before].max()), _FIRST_STEP
        threshold = math.inf
        while self.size < budget and threshold > _LEAST_FLOW:
            size = self.size
            if size >= _LEAST_GROWTH * before and self._flows.lost[:size].sum() <= wanted:
                return
            if not (largest := min(threshold, float(self._flows.largest[:size].max()))):
                return
            threshold = max(largest / step, _LEAST_FLOW)
            self._pass(threshold, heaviest, _RETURNS if step > _LONG_STEP else 0.0, budget)
            step = min(step * step, 1e100) if self.size - size < _FEW * size else step

    def _pass(self, threshold: float, heaviest: float, returns: float, budget: int) -> None:
        """Afterwards the firings of every marking have been listed, so its faults are raised and its counts fit."""
        store, runner, status = self._store, self._runner, np.zeros(1, np.int64)
        state = 0
        while state < store.found:
            if store.found > 2 * budget + _MOST_OVERRUN:
                raise TooManyMarkings(
                    f"immediate transitions lead through more than {store.found:,} markings with no time passing, "
                    "and only timed ones can be cut short. Bound them with `when`."
                )
            step = self._step(budget - state)
            store.reserve(step, 0, runner.most_firings + 1)
            room = store.found + step
            self._flows = Flows(*(grown(each, store.found, room + runner.most_firings) for each in self._flows))
            work = Pass(store.rows.found, status, threshold, heaviest, returns, budget, room, self._speed)
            state = runner.timed(partial(admit, self._evaluator(), store.table, self._flows, work, state, state + step))
            if status[0] == FAILED:
                self._recover(state)
            elif status[0] == TOO_NARROW:
                store.widen(state)
            progress.report(f"Keeping the markings that matter: {store.found:,}")

    def _step(self, ahead: int) -> int:
        self._runner.choose_path(min(ahead, self.size) * _SECONDS_A_MARKING)
        return min(_MARKINGS_A_COMPILED_CALL, 16 * self.size) if self._runner.compiled else _MARKINGS_A_PLAIN_CALL

    def _evaluator(self) -> Evaluator:
        return Evaluator.of(self._runner, self._store.layout, self._store.keys)

    def _recover(self, marking: int) -> None:
        """Find what the net's code lacked. For a fault, linking meets it again and can say how it is reached."""
        try:
            self._runner.recover(marking, self._store.graph().marking(marking))
        except ModelError:
            if self._seeds == 1:
                self.linked()
            raise

    def linked(self, left_out: Mask | None = None, with_speeds: bool = False) -> Kept:
        """The graph of the markings that the seeds reach without those `left_out`. The seeds come first.

        `with_speeds`, its delays have become exponential.
        """
        size, runner, speed = self.size, self._runner, self._speed
        state_of = np.full(size, UNNUMBERED, np.int32)
        if left_out is not None:
            state_of[left_out] = LEFT_OUT
        marking_of = np.empty(size, np.int32)
        state_of[: self._seeds] = marking_of[: self._seeds] = np.arange(self._seeds)
        links = Links(
            np.full(1, self._seeds), state_of, marking_of, np.empty(size, np.uint8), np.empty(size), np.empty(size),
            np.zeros(size + 1, np.int64), 0, np.empty(0, np.int32), np.empty(0, np.int32), np.zeros(1),
            new_label_cache(), speed, speed if with_speeds else np.ones(len(speed)),
        )  # fmt: skip
        state = 0
        while state < links.found[0]:
            last = state + self._step(size - state)
            links = _with_room(links, state, runner.most_firings)
            state = runner.timed(partial(link, self._evaluator(), self._store.table, links, size, state, last))
            if state < min(last, links.found[0]) and links.start[state] < links.room:
                self._graph(links, state).recover(runner, state)
        graph = self._graph(links, state)
        if with_speeds and len(self._flat_net.places.schedules) == 1:
            graph.rates = _with_own_durations(graph)
        return Kept(graph, links.cut[:state], links.fastest[:state])

    def _graph(self, links: Links, done: int) -> Graph:
        arcs, values = int(links.start[done]), finished_values(links.values)
        pattern = SparsityPattern(links.start[: done + 1], links.target[:arcs], rooted=self._seeds == 1)
        keys = self._store.graph().key_rows[links.marking_of[: links.found[0]]].ravel()
        rates = RateMatrix(pattern, narrowed(links.label[:arcs], values), values)
        return Graph(self._flat_net, self._store.layout, keys, links.kinds[:done], rates)


def _with_own_durations(graph: Graph) -> RateMatrix:
    """The rates, where each period of the only schedule ends at one over its own duration, and not over the mean."""
    (schedule,), rates = graph.flat_net.places.schedules, graph.rates
    period = tokens_in(graph, np.arange(rates.size, dtype=np.int32), schedule.position)
    before = period[rates.pattern.sources()]
    label = np.where(before != period[rates.pattern.target], len(rates.values) + before - 1, rates.label)
    values = np.append(rates.values, 1 / np.array(schedule.durations))
    return RateMatrix(rates.pattern, narrowed(label.astype(np.int32), values), values)


def _with_room(links: Links, done: int, most_firings: int) -> Links:
    """The same links with room for as many arcs again, and for those of the state that passes that."""
    arcs, labels = int(links.start[done]), int(links.values[0]) + 1
    room = arcs + max(arcs // 2, len(links.kinds))
    machine.require_memory(_BYTES_AN_ARC * (room - arcs), "the markings that matter")
    return links._replace(
        room=room,
        target=grown(links.target, arcs, room + most_firings),
        label=grown(links.label, arcs, room + most_firings),
        values=grown(links.values, labels, labels + room - arcs + most_firings),
    )
