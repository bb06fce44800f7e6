"""The Markov chain of a net, over its tangible markings."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, ModelError
from srn.markov.censoring import TimelessTrap, censor
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.native.kernel import F64, I64
from srn.statespace import revisit
from srn.statespace.codegen.questions import Observable
from srn.statespace.firings import Firings, list_firings
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING, Graph


class RewardVector(NamedTuple):
    rate: F64  # in each tangible marking, with what the firings out of it earn
    at_start: float  # by immediate firings at time 0
    cancelled: RewardVector | None = None  # how much larger both would be if no gain met a loss in them


def holds_in_vanishing(graph: Graph, condition: Observable) -> bool:
    """Whether it holds in a marking that no measure observes. It need have no value there, and then does not."""
    swapped = np.where(graph.kinds == VANISHING, np.uint8(TANGIBLE), np.uint8(VANISHING))
    try:
        hidden = Graph(graph.flat_net, graph.layout, graph.keys, swapped, graph.rates)
        return bool(revisit.tabulate(hidden, condition)[0].any())
    except ModelError:
        return False


class StateSpace:
    """`graph` has the states of the chain, and `explored` the markings. They differ only in a net with delays."""

    has_clock = False  # whether a delay that has no stages is ever running
    marking_of: I64 | None = None  # for each state of the graph

    def __init__(self, explored: Graph, max_states: int | None, previous: StateSpace | None = None) -> None:
        """Remove the vanishing markings. `previous` has the same markings and arcs, and lends its sparsity pattern."""
        self.explored = explored
        self.graph = self._expanded(max_states)
        if self.graph.rates.values.max() > 1e290:
            raise LimitError("a rate or weight is above 1e290, too near the largest double. Change the units.")
        self.vanishing = int(np.count_nonzero(self.graph.kinds == VANISHING))
        self.tangible: Mask | slice = self.graph.kinds != VANISHING if self.vanishing else slice(None)
        self.rounding = 0.0  # the relative error that the removal of vanishing markings leaves in the rates
        if not self.vanishing:
            self.rates, self.initial = self.graph.rates, np.zeros(self.graph.rates.size)
            self.initial[0] = 1.0
            return
        try:
            self.rates, self.initial, _, depth = censor(self.graph.rates, self._hidden)
        except TimelessTrap as trapped:
            state = trapped.args[0] if self.marking_of is None else int(self.marking_of[trapped.args[0]])
            raise self.explored.trap_error(state) from None
        self.rounding = 8 * ROUNDOFF * (depth + 1)
        if previous and previous.graph.rates.pattern is self.graph.rates.pattern:
            self.rates = RateMatrix(previous.rates.pattern, self.rates.label, self.rates.values)

    def _expanded(self, max_states: int | None) -> Graph:
        return self.explored

    @property
    def counts(self) -> dict[str, int]:
        vanishing = int(np.count_nonzero(self.explored.kinds == VANISHING))
        return {"tangible": len(self.explored.kinds) - vanishing, "vanishing": vanishing}

    @property
    def firings(self) -> Firings:
        return list_firings(self.graph)

    def tabulate(self, observable: Observable, potential: F64 | None = None) -> tuple[F64, F64]:
        """As `revisit.tabulate`, for every state of the graph."""
        return revisit.tabulate(self.graph, observable, potential)

    def where(self, condition: Observable) -> Mask:
        return self.reward_vector(condition).rate > 0

    @property
    def _hidden(self) -> Mask:
        return self.graph.kinds == VANISHING  # type: ignore[no-any-return]

    @property
    def dead(self) -> Mask:
        return self.graph.kinds[self.tangible] == DEAD  # type: ignore[no-any-return]

    def markings(self, once: bool = False) -> Iterator[I64]:
        """The marking of each tangible state, or each of them `once`, in blocks of rows.

        There is a column for each place, in the order of declaration.
        """
        graph = self.explored if once else self.graph
        keys = graph.keys.reshape(-1, graph.layout.words)[graph.kinds != VANISHING if self.vanishing else slice(None)]
        columns = list(graph.flat_net.places.positions.values())
        rows = 1 + 200_000 // (1 + len(columns))
        return (graph.layout.unpack(keys[at : at + rows])[:, columns] for at in range(0, len(keys), rows))

    def by_marking(self, vector: F64) -> F64:
        """A vector over the tangible states, summed over the stages of each marking."""
        if self.marking_of is None:
            return vector
        markings = self.marking_of[self.tangible][: len(vector)]
        return sum_by(markings, vector, len(self.explored.kinds))[np.flatnonzero(self.explored.kinds != VANISHING)]

    def without(self, transitions: Collection[int]) -> RateMatrix:
        """The rates between the same markings, but for those of some timed transitions."""
        firings = self.firings
        of_arc = firings.transition[firings.source != firings.target]
        rates = self.graph.rates.select(~np.isin(of_arc, list(transitions)))
        return censor(rates, self._hidden).rates if self.vanishing else rates

    def _folded(self, reward: F64) -> F64:
        """With what vanishing markings earn added to the markings that lead to them."""
        return (
            censor(self.graph.rates, self._hidden, reward).earned
            if self.vanishing and reward[self._hidden].any()
            else reward
        )

    def _at_start(self, folded: F64) -> float:
        return float(folded[0]) if self.graph.kinds[0] == VANISHING else 0.0

    def reward_vector(self, observable: Observable, potential: F64 | None = None) -> RewardVector:
        """See `revisit.tabulate` for `potential`, which is given here for the tangible markings."""
        graph = self.graph
        if potential is not None and self.vanishing:
            known = np.zeros(graph.rates.size)
            known[self.tangible] = potential
            known = self._folded(self.tabulate(observable)[0] + graph.rates.matvec(known)).copy()
            known[self.tangible], potential = potential, known
        own, cancelled = self.tabulate(observable, potential)
        earned = self._folded(own)
        if not -1e308 < earned.min() <= earned.max() < 1e308:
            raise LimitError("a reward times its rate of firing overflows. Change the units.")
        if not (cancelled.any() or (earned is not own and own.min() < 0 < own.max())):
            return RewardVector(earned[self.tangible], self._at_start(earned))
        cancelled = np.maximum(self._folded(np.abs(own) + cancelled) - np.abs(earned), 0.0)
        hidden_losses = RewardVector(cancelled[self.tangible], self._at_start(cancelled))
        return RewardVector(earned[self.tangible], self._at_start(earned), hidden_losses)
