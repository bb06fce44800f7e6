"""The method of stages where a clock may pause (`resume`), or a transition may have several clocks (`servers`).

The stages are then no longer a matter of the marking alone, so the states are found by a search. A state is a marking
with, for each delayed transition, the stages of its clocks, oldest first. A tangible marking that enables it n times
runs the first n. It starts those that are missing, and drops the others or, with `resume`, keeps them paused.

The order of age matters only where some of a transition's clocks go on and others do not. Until the search meets
such a step it keeps the stages sorted, which lumps the kⁿ orders of n clocks with k stages into far fewer states.
"""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np

from srn.runtime import machine, progress
from srn.runtime.native.kernel import I64
from srn.statespace.clocks import NO_CLOCK, Clocks
from srn.statespace.firings import Firings
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.stages import Staged, too_many

_MOST_STATES = 1_000_000  # It is a choice: the search is plain Python, and takes about a minute for so many.
_BYTES_A_STATE, _BYTES_A_STAGE, _BYTES_A_MOVE = 500, 8, 200  # empirical allowances, with the arrays made of them
_CHECK_EVERY = 4096  # states
_LARGEST_LOG = 690.0  # of a count in a message, so that it is still a double

Stages = tuple[int, ...]
Standing = tuple[tuple[int, Stages], ...]  # by ascending clock, for those that have any stages
State = tuple[int, Standing]


class _OrderMatters(Exception):
    """A step has kept only some of the clocks of the delay that is its argument."""


def expand(graph: Graph, firings: Firings, clocks: Clocks, limit: int) -> Staged:
    """The states and moves of a graph with its stages. Raises `LimitError` if there are more than `limit` states."""
    ordered: set[int] = set()
    while True:
        try:
            return _Search(graph, firings, clocks, ordered, limit).run()
        except _OrderMatters as found:
            ordered.add(found.args[0])


class _Search:
    def __init__(self, graph: Graph, firings: Firings, clocks: Clocks, ordered: set[int], limit: int) -> None:
        self._ordered, self._limit = ordered, limit
        self._stages = [int(count) for count in clocks.stages.tolist()]
        self._resumes = clocks.resumes.tolist()
        self._is_vanishing = (graph.kinds == VANISHING).tolist()
        self._first_firing = np.searchsorted(firings.source, np.arange(len(graph.kinds) + 1)).tolist()
        self._target = firings.target.tolist()
        clock = np.where(clocks.stages[clocks.of_firing] > 1, clocks.of_firing, NO_CLOCK)  # one stage is no memory
        self._clock = clock.tolist()
        self._enablings: list[dict[int, int]] = [{} for _ in self._is_vanishing]
        for row in np.flatnonzero(clock != NO_CLOCK).tolist():
            self._enablings[firings.source[row]][self._clock[row]] = int(firings.rate[row])
        self._rate = firings.rate

    def run(self) -> Staged:
        self._refuse_beyond_limit(math.fsum(map(self._ways, self._enablings)))
        states = [self._entered(0, {})]
        numbers = {states[0]: 0}
        columns = array("q")
        stages = 0
        for source, state in enumerate(states):
            for firing, after, completes, count in self._moves(state):
                if (target := numbers.setdefault(after, len(states))) == len(states):
                    states.append(after)
                    stages += sum(len(each) for _, each in after[1])
                columns.extend((source, target, firing, completes, count))
            if source % _CHECK_EVERY == _CHECK_EVERY - 1:
                self._refuse_beyond_limit(len(states))
                needed = _BYTES_A_STATE * len(states) + _BYTES_A_STAGE * stages + _BYTES_A_MOVE * len(columns) / 5
                machine.require_memory(needed, "the stages of the Erlang delays")
                progress.report(f"Finding the stages of the delays: {len(states):,} states")
        self._refuse_beyond_limit(len(states))
        return self._in_order_of_markings(np.array([marking for marking, _ in states]), columns)

    def _in_order_of_markings(self, marking: I64, columns: array[int]) -> Staged:
        source, target, firing, completes, count = np.array(columns, np.int64).reshape(-1, 5).T
        by_marking = np.argsort(marking, kind="stable")
        number = np.argsort(by_marking)
        order = np.argsort(number[source], kind="stable")
        rate = np.where(count > 0, count, self._rate[firing])[order]
        moves = number[source][order], number[target][order], firing[order], completes[order] > 0
        return Staged(marking[by_marking], *moves, rate)

    def _ways(self, enablings: dict[int, int]) -> float:
        """How many ways the running clocks of a marking can stand. Each is reached, since any clock may be quicker."""
        logarithm = 0.0
        for clock, count in enablings.items():
            stages = self._stages[clock]
            if clock in self._ordered:
                logarithm += count * math.log(stages)
            else:
                logarithm += math.lgamma(count + stages) - math.lgamma(count + 1) - math.lgamma(stages)
        return round(math.exp(min(logarithm, _LARGEST_LOG)), 0) if enablings else 0.0

    def _refuse_beyond_limit(self, count: float) -> None:
        if count > _MOST_STATES:
            limit = f"{_MOST_STATES:,} for `resume` and `servers`"
            raise too_many(count, f", beyond the limit of {limit}. Use fewer stages or servers")
        if count > self._limit:
            raise too_many(count, f", beyond the limit of {self._limit:,}. Raise --max-states or use fewer stages")

    def _moves(self, state: State) -> Iterator[tuple[int, State, bool, int]]:
        """Each firing's row, the next state, whether it fires, and how many clocks can take that step, if any."""
        marking, standing = state
        held = dict(standing)
        for firing in range(self._first_firing[marking], self._first_firing[marking + 1]):
            clock, target = self._clock[firing], self._target[firing]
            if clock == NO_CLOCK:
                yield firing, self._entered(target, held), True, 0
                continue
            own = held[clock]
            for position, count in self._steps(clock, own[: self._enablings[marking][clock]]):
                before, after = own[:position], own[position + 1 :]
                if own[position] == self._stages[clock] - 1:
                    yield firing, self._entered(target, {**held, clock: before + after}), True, count
                else:
                    moved = {**held, clock: (*before, own[position] + 1, *after)}
                    yield firing, (marking, tuple(moved.items())), False, count

    def _steps(self, clock: int, running: Stages) -> list[tuple[int, int]]:
        """Positions, and how many clocks each stands for. Falling stages stay sorted if the first of equals moves."""
        if clock in self._ordered:
            return [(position, 1) for position in range(len(running))]
        return [(running.index(stage), count) for stage, count in Counter(running).items()]

    def _entered(self, marking: int, held: dict[int, Stages]) -> State:
        """The state in which a marking is entered with these clocks. A vanishing one only carries them."""
        if not self._is_vanishing[marking]:
            enablings = self._enablings[marking]
            held = {
                clock: self._adjusted(clock, held.get(clock, ()), enablings.get(clock, 0))
                for clock in held.keys() | enablings.keys()
            }
        return marking, tuple(sorted(pair for pair in held.items() if pair[1]))

    def _adjusted(self, clock: int, stages: Stages, count: int) -> Stages:
        """The clocks of a delay that is now enabled so many times. One paused in its first stage is as good as new."""
        if 0 < count < len(stages) and clock not in self._ordered:
            raise _OrderMatters(clock)
        kept = len(stages) if self._resumes[clock] else count
        while kept > count and not stages[kept - 1]:
            kept -= 1
        return stages[:kept] + (0,) * (count - len(stages))
