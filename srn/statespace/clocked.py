"""The state space of a net with delays: a Markov chain if all are Erlang, and else a Markov regenerative process."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from srn.markov.building import narrowed
from srn.markov.rates import RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace import stages
from srn.statespace.clocks import NO_CLOCK, Clocks
from srn.statespace.codegen.questions import Observable
from srn.statespace.explore import state_limit
from srn.statespace.firings import Firings, list_firings
from srn.statespace.graph import TANGIBLE, VANISHING, Graph
from srn.statespace.grouping import grouped
from srn.statespace.space import StateSpace
from srn.statespace.tabulation import RewardTable, tabulate

if TYPE_CHECKING:
    from srn.markov.regenerative.process import RegenerativeProcess


class ClockedSpace(StateSpace):
    """Its states are the markings with the stages of their Erlang delays.

    Where a general clock runs, one more state stands for the moment at which it runs out, so that what follows and
    what is earned then are kept apart from the exponential firings. These moments come last. The arcs into and out of
    them carry 1, so once the vanishing states are removed, the rates out of a moment are probabilities.
    """

    def _graph_of_states(self, max_states: int | None) -> Graph:
        explored = self.explored
        self._net_firings = list_firings(explored)
        self._clocks = Clocks(explored, self._net_firings)
        expand = stages.expand
        if self._clocks.need_search:
            from srn.statespace import stage_search

            expand = stage_search.expand
        staged = expand(explored, self._net_firings, self._clocks, state_limit(max_states))
        clock_of_move = self._clocks.of_firing[staged.firing]
        general = np.flatnonzero(self._clocks.is_general[clock_of_move])
        self._staged_markings = staged.marking  # of the states that are not moments
        self._state_before_moment = staged.source[general]
        self._clock_of_moment = clock_of_move[general]
        self._moves = _with_moments(staged, general)
        self.has_clock = bool(len(general))
        self.moments = len(general)
        self.marking_of = self._moves.marking
        kinds = np.append(explored.kinds[staged.marking], np.full(len(general), TANGIBLE, np.uint8))
        keys = explored.key_rows[self._moves.marking].ravel()
        return Graph(explored.flat_net, explored.layout, keys, kinds, self._rate_matrix())

    def _rate_matrix(self) -> RateMatrix:
        """The moves as a matrix. Equal rates share a label, and label 0 is unused, as in an explored graph."""
        moves = self._moves
        arcs = RateMatrix.from_arcs(len(moves.marking), moves.source, moves.target, self.firings.rate)
        values, label = np.unique(arcs.values, return_inverse=True)
        values = np.append(0.0, values)
        return RateMatrix(arcs.pattern, narrowed(label.astype(np.int32) + 1, values), values)

    @cached_property
    def firings(self) -> Firings:
        """A row for each move. The net's code gives each clock the rate 1, which is scaled to that of its stages."""
        net_firings, moves = self._net_firings, self._moves
        clock = self._clocks.of_firing[moves.firing]
        return Firings(
            source=moves.source.astype(np.int32),
            target=moves.target.astype(np.int32),
            transition=net_firings.transition[moves.firing],
            rate=moves.rate * self._clocks.rates[clock],
            indices=net_firings.indices[moves.firing],
            completes=moves.completes,
            clocks=np.where(clock == NO_CLOCK, 1.0, moves.rate) if self._clocks.need_search else None,
        )

    def tabulate(self, observable: Observable, potential: F64 | None = None) -> RewardTable:
        """A state earns as its marking does, except that a delay earns only on the move that completes it."""
        by_marking = self._tabulate_markings(observable)  # which also raises any error of the reward
        if potential is None and observable.transitions.isdisjoint(self.explored.flat_net.program.delays):
            return by_marking
        size, moves = self.graph.rates.size, self._moves
        impulses = np.where(moves.completes, self._impulse_rewards(observable)[moves.firing], 0.0)
        if potential is not None:
            jumps = impulses + (potential[moves.target] - potential[moves.source])
            return RewardTable(sum_by(moves.source, self.firings.rate * jumps**2, size), np.zeros(size))
        rate_reward = self._tabulate_markings(Observable(observable.rate_reward)).earned
        with np.errstate(all="ignore"):  # an overflow is left for `reward_vector` to report
            terms = self.firings.rate * impulses
            earned = np.nan_to_num(rate_reward + sum_by(moves.source, terms, size), nan=np.inf)
            gross = np.abs(rate_reward) + sum_by(moves.source, np.abs(terms), size)
            return RewardTable(earned, np.maximum(gross - np.abs(earned), 0.0))

    def _tabulate_markings(self, observable: Observable) -> RewardTable:
        """Give each state the reward of its marking, and each moment none."""
        moments = np.zeros(len(self._clock_of_moment))
        columns = tabulate(self.explored, observable)
        return RewardTable(*(np.append(column[self._staged_markings], moments) for column in columns))

    def _impulse_rewards(self, observable: Observable) -> F64:
        """What each firing of the net earns."""
        firings, flat_net = self._net_firings, self.explored.flat_net

        def earned(transition: int, marking: Sequence[float], indices: list[float]) -> float:
            record = [transition, 0, 0, 0, *indices]  # a reward reads no more of it than these
            return flat_net.run(observable.impulse_reward or "", marking, record)

        result = np.zeros(len(firings.rate))
        for number in observable.transitions:
            rows = np.flatnonzero(firings.transition == number)
            group, values = grouped(self.explored, firings.source[rows], firings.indices[rows], partial(earned, number))
            result[rows] = np.array(values, float)[group]
        return result

    def process(self) -> RegenerativeProcess:
        """The Markov regenerative process over the tangible states that are not moments.

        The way into a moment and out again gives the probability of each state after a clock has run out.
        """
        from srn.markov.regenerative.delays import Delay
        from srn.markov.regenerative.process import RegenerativeProcess, product, sparse

        size = self.rates.size - len(self._clock_of_moment)
        tangible_number = np.cumsum(self.graph.kinds != VANISHING) - 1
        used, renumbered = np.unique(self._clock_of_moment, return_inverse=True)
        clock = np.full(size, NO_CLOCK)
        clock[tangible_number[self._state_before_moment]] = renumbered
        whole = sparse(self.rates)
        fired = product(whole[:size, size:], whole[size:, :size])
        delays = [Delay(*self._clocks.delays[k]) for k in used.tolist()]
        return RegenerativeProcess(self.rates.submatrix(np.arange(size))[0], fired, clock, delays, self.initial[:size])


def _with_moments(moves: stages.Staged, general: NDArray[np.intp]) -> stages.Staged:
    """Split each of the `general` moves in two: it leads to a new state, and is completed from there."""
    moments = len(moves.marking) + np.arange(len(general))
    target = moves.target.copy()
    target[general] = moments
    completes = moves.completes.copy()
    completes[general] = False
    return stages.Staged(
        marking=np.append(moves.marking, moves.marking[moves.source[general]]),
        source=np.append(moves.source, moments),
        target=np.append(target, moves.target[general]),
        firing=np.append(moves.firing, moves.firing[general]),
        completes=np.append(completes, np.ones(len(general), bool)),
        rate=np.append(moves.rate, moves.rate[general]),
    )
