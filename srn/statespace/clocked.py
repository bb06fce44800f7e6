"""The state space of a net with delays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from srn.markov.building import narrowed
from srn.markov.rates import RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace import revisit, stages
from srn.statespace.clocks import NONE, Clocks
from srn.statespace.codegen.questions import Observable
from srn.statespace.explore import MAX_MARKINGS, default_max_states
from srn.statespace.firings import Firings, grouped, list_firings
from srn.statespace.graph import TANGIBLE, VANISHING, Graph
from srn.statespace.space import StateSpace

if TYPE_CHECKING:
    from srn.markov.regenerative.process import Process


class ClockedSpace(StateSpace):
    """Its states are the markings with the stages of their Erlang delays.

    Where another clock runs, one more state stands for the moment at which it runs out, so that what follows and what
    is earned then are kept apart from the exponential firings. These states come last, and their rates are chances.
    """

    def _expanded(self, max_states: int | None) -> Graph:
        explored, self._listed = self.explored, list_firings(self.explored)
        self._clocks = clocks = Clocks(explored, self._listed)
        limit = min(max_states or default_max_states(), MAX_MARKINGS)
        moves = stages.expand(explored, self._listed, clocks, limit)
        self._size, general = len(moves.marking), np.flatnonzero(clocks.is_general[clocks.of_firing[moves.firing]])
        self._waiting, self._running = moves.source[general], clocks.of_firing[moves.firing[general]]
        self._moves = moves = _with_moments(moves, general)
        self.has_clock, self.marking_of = bool(len(general)), moves.marking
        kinds = np.append(explored.kinds[moves.marking[: self._size]], np.full(len(general), TANGIBLE, np.uint8))
        arcs = RateMatrix.from_arcs(len(kinds), moves.source, moves.target, self.firings.rate)
        values, label = np.unique(arcs.values, return_inverse=True)
        values, keys = np.append(0.0, values), explored.keys.reshape(-1, explored.layout.words)[moves.marking]
        rates = RateMatrix(arcs.pattern, narrowed(label.astype(np.int32) + 1, values), values)
        return Graph(explored.flat_net, explored.layout, keys.ravel(), kinds, rates)

    @cached_property
    def firings(self) -> Firings:
        listed, moves = self._listed, self._moves
        rate = (listed.rate * self._clocks.rates[self._clocks.of_firing])[moves.firing]
        source, target = moves.source.astype(np.int32), moves.target.astype(np.int32)
        return Firings(
            source, target, listed.transition[moves.firing], rate, listed.indices[moves.firing], moves.completes
        )

    def tabulate(self, observable: Observable, potential: F64 | None = None) -> tuple[F64, F64]:
        size, moves = self.graph.rates.size, self._moves
        own, cancelled = self._spread(revisit.tabulate(self.explored, observable))  # which also finds any fault
        if potential is None and observable.transitions.isdisjoint(self.explored.flat_net.program.delays):
            return own, cancelled
        earned = self._earned(observable)[moves.firing] * moves.completes
        if potential is not None:
            jumps = earned + (potential[moves.target] - potential[moves.source])
            return sum_by(moves.source, self.firings.rate * jumps**2, size), np.zeros(size)
        rate_reward, _ = self._spread(revisit.tabulate(self.explored, Observable(observable.rate_reward)))
        with np.errstate(all="ignore"):
            terms = self.firings.rate * earned
            own = np.nan_to_num(rate_reward + sum_by(moves.source, terms, size), nan=np.inf)
            return own, np.maximum(np.abs(rate_reward) + sum_by(moves.source, np.abs(terms), size) - np.abs(own), 0.0)

    def _spread(self, by_marking: Sequence[F64]) -> list[F64]:
        return [np.append(each[self._moves.marking[: self._size]], np.zeros(len(self._waiting))) for each in by_marking]

    def _earned(self, observable: Observable) -> F64:
        """By each firing of the net."""
        listed, flat_net = self._listed, self.explored.flat_net

        def earned(transition: int, marking: Sequence[float], indices: list[float]) -> float:
            return flat_net.run(observable.impulse_reward or "", marking, [transition, 0, 0, 0, *indices])

        result = np.zeros(len(listed.rate))
        for number in observable.transitions:
            rows = np.flatnonzero(listed.transition == number)
            group, values = grouped(self.explored, listed.source[rows], listed.indices[rows], partial(earned, number))
            result[rows] = np.array(values, float)[group]
        return result

    def process(self) -> Process:
        """Over the tangible states but the moments."""
        from srn.markov.regenerative.delays import Delay
        from srn.markov.regenerative.process import Process, product, sparse

        size = self.rates.size - len(self._waiting)
        number = np.cumsum(self.graph.kinds != VANISHING) - 1
        clock = np.full(size, NONE)
        used, clock[number[self._waiting]] = np.unique(self._running, return_inverse=True)
        whole = sparse(self.rates)
        fired = product(whole[:size, size:], whole[size:, :size])
        delays = [Delay(*self._clocks.delays[k]) for k in used.tolist()]
        return Process(self.rates.submatrix(np.arange(size))[0], fired, clock, delays, self.initial[:size])


def _with_moments(moves: stages.Staged, general: np.typing.NDArray[np.intp]) -> stages.Staged:
    """Each of the `general` moves leads to a new state, and is completed from there."""
    moments = len(moves.marking) + np.arange(len(general))
    target, completes = moves.target.copy(), moves.completes.copy()
    target[general], completes[general] = moments, False
    return stages.Staged(
        np.append(moves.marking, moves.marking[moves.source[general]]),
        np.append(moves.source, moments),
        np.append(target, moves.target[general]),
        np.append(moves.firing, moves.firing[general]),
        np.append(completes, np.ones(len(general), bool)),
    )
