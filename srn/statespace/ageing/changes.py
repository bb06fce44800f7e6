"""The changes of period of a net that has both schedules and rates that read `time`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import count

import numpy as np

from srn.markov.periodic.chain import Period
from srn.markov.rates import Mask
from srn.runtime.native.kernel import I32, I64
from srn.statespace.ageing.timeline import Timeline
from srn.statespace.grouping import distinct, tokens_in
from srn.statespace.space import StateSpace


class Changes:
    """A `Calendar`. Each kind of period has a shape for each kind that can follow it."""

    def __init__(self, space: StateSpace, timeline: Timeline) -> None:
        graph, places = space.graph, space.graph.flat_net.places
        self._timetable = timetable = places.timetable
        states = np.arange(len(graph.kinds), dtype=np.int32)
        columns = [tokens_in(graph, states, each.position) for each in places.schedules]
        group, examples = distinct(len(states), columns)
        self._kind = np.array([timetable.kinds[tuple(int(each[k]) for each in columns)] for k in examples])[group]
        self._tangible_kind = self._kind[space.tangible]
        shortest = min((each.length for run in timetable.runs for each in run.periods), default=math.inf)
        self._shapes = {pair: timeline.new_change(1 / shortest) for pair in timetable.changes}
        self._coming = self._periods()
        self._listed: list[tuple[float, Period]] = []

    def shapes_of(self, source: I32, target: I32) -> I64:
        """The shapes of the firings that are changes, from their states in the graph."""
        kinds = self._kind[source], self._kind[target]
        group, examples = distinct(len(source), kinds)
        shapes: I64 = np.array([self._shapes[kinds[0][k], kinds[1][k]] for k in examples], np.int64)[group]
        return shapes

    def _periods(self) -> Iterator[tuple[float, Period]]:
        """Each period, after the time at which it ends."""
        time = Fraction(0)
        for run in self._timetable.runs:
            for _ in count() if run.times is None else range(run.times):
                for period in run.periods:
                    time += period.duration or 0
                    yield float(time) if period.duration else math.inf, period

    def _period(self, number: int) -> tuple[float, Period]:
        while len(self._listed) <= number:
            self._listed.append(next(self._coming))
        return self._listed[number]

    def change(self, number: int) -> tuple[float, int]:
        end, period = self._period(number)
        return end, self._shapes.get(period[:2], 0)

    def in_force(self, changes: int) -> Mask:
        return np.array(self._tangible_kind == self._period(changes)[1].kind)
