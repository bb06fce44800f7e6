"""The Markov chain of a net, over its tangible markings, and the rewards on it.

No time passes in a vanishing marking. So the chain is the reachability graph watched only in its tangible markings,
which `markov.censoring` computes (see Ajmone Marsan, Conte and Balbo, 1984). What immediate firings earn goes to the
tangible markings that lead to them, in proportion to the rates at which they do.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from srn.errors import LimitError, ModelError
from srn.markov.censoring import TimelessTrap, censor
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.questions import Observable
from srn.statespace.firings import Firings, list_firings
from srn.statespace.graph import DEAD, TANGIBLE, VANISHING, Graph
from srn.statespace.tabulation import OVERFLOW, RewardTable, tabulate
from srn.statespace.untimed import refuse_if_untimed

# These are empirical.
_LARGEST_RATE = 1e290  # leaves room below the largest double for the sums and products of the solvers
_ROUNDINGS_A_LEVEL = 8  # an allowance for each vanishing marking that a rate passes through
_COUNTS_A_BLOCK = 200_000  # token counts that are unpacked at once: memory against calls of numpy


Reward: TypeAlias = Observable | RewardTable  # as code of the model, or as its values in the states of `graph`


class RewardVector(NamedTuple):
    """A reward as the solvers take it. Impulse rewards have become rates, which leaves every mean the same."""

    rate: F64  # in each tangible marking, with what the firings out of it earn
    at_start: float  # by immediate firings at time 0
    cancelled: RewardVector | None = None  # how much larger both would be if no gain met a loss in them


def holds_in_vanishing(graph: Graph, condition: Observable) -> bool:
    """Whether a condition holds in some vanishing marking, where no measure observes it.

    It need not have a value in such markings. If it fails in one, the answer is no.
    """
    swapped = np.where(graph.kinds == VANISHING, np.uint8(TANGIBLE), np.uint8(VANISHING))
    inverse = Graph(graph.flat_net, graph.layout, graph.keys, swapped, graph.rates)
    try:
        return bool(tabulate(inverse, condition).earned.any())
    except ModelError:
        return False


def _in_blocks(graph: Graph, key_rows: I64) -> Iterator[I64]:
    """These markings unpacked, some rows at a time."""
    rows = 1 + _COUNTS_A_BLOCK // (1 + len(graph.layout.widths))
    return (graph.layout.unpack(key_rows[at : at + rows]) for at in range(0, len(key_rows), rows))


class StateSpace:
    """The chain of a net, with the way back from its states to the markings.

    `explored` is the graph of the markings, and `graph` that of the states, vanishing ones included. They differ only
    in a net with delays. `rates` and `initial` are the chain, over the states that `tangible` selects from `graph`.
    """

    has_clock = False  # whether a delay that has no stages is ever running
    moments = 0  # the last states of `graph`, which stand for the moments at which such a clock runs out
    marking_of: I64 | None = None  # for each state of `graph`, its number in `explored`, if the two differ

    def __init__(self, explored: Graph, max_states: int | None, previous: StateSpace | None = None) -> None:
        """Remove the vanishing markings. `previous` has the same markings and arcs, and lends its sparsity pattern."""
        self.explored = explored
        self.graph = self._graph_of_states(max_states)
        if self.graph.rates.values.max() > _LARGEST_RATE:
            raise LimitError("a rate or weight is above 1e290, too near the largest double. Change the units.")
        self.vanishing = int(np.count_nonzero(self._is_vanishing))
        self.tangible: Mask | slice = slice(None)
        self.rounding = 0.0  # the relative error that the removal of vanishing markings leaves in the rates
        if self.vanishing:
            self._remove_vanishing(previous)
        else:
            self.rates: RateMatrix = self.graph.rates
            self.initial: F64 = np.zeros(self.rates.size)
            self.initial[0] = 1.0

    def _graph_of_states(self, max_states: int | None) -> Graph:
        """Without delays, the marking is all that the future depends on."""
        return self.explored

    def _remove_vanishing(self, previous: StateSpace | None) -> None:
        try:
            censored = censor(self.graph.rates, self._is_vanishing)
        except TimelessTrap as trap:
            refuse_if_untimed(self.explored.flat_net)
            state = trap.args[0] if self.marking_of is None else int(self.marking_of[trap.args[0]])
            raise self.explored.trap_error(state) from None
        self.tangible = ~self._is_vanishing
        self.rates = censored.rates
        self.initial = censored.initial
        self.rounding = _ROUNDINGS_A_LEVEL * ROUNDOFF * (censored.depth + 1)
        if previous and previous.graph.rates.pattern is self.graph.rates.pattern:
            self.rates = RateMatrix(previous.rates.pattern, self.rates.label, self.rates.values)

    @property
    def _is_vanishing(self) -> Mask:
        return self.graph.kinds == VANISHING  # type: ignore[no-any-return]

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of markings of both kinds, whatever their stages."""
        vanishing = int(np.count_nonzero(self.explored.kinds == VANISHING))
        return {"tangible": len(self.explored.kinds) - vanishing, "vanishing": vanishing}

    @property
    def whole_counts(self) -> dict[str, int]:
        """As `counts`, but with all the markings of each orbit."""
        graph, symmetry = self.explored, self.explored.layout.symmetry
        if not symmetry.classes:
            return self.counts
        is_vanishing = graph.kinds == VANISHING
        kinds = {"tangible": ~is_vanishing, "vanishing": is_vanishing}
        return {name: symmetry.count(_in_blocks(graph, graph.key_rows[chosen])) for name, chosen in kinds.items()}

    @property
    def dead(self) -> Mask:
        """The tangible states in which nothing can fire."""
        return self.graph.kinds[self.tangible] == DEAD  # type: ignore[no-any-return]

    @property
    def firings(self) -> Firings:
        """The firings between the states of `graph`."""
        return list_firings(self.graph)

    def markings(self, once: bool = False) -> Iterator[I64]:
        """The marking of each tangible state, or each of them `once`, in blocks of rows.

        There is a column for each place, in the order of declaration.
        """
        graph = self.explored if once else self.graph
        keys = graph.key_rows
        if self.vanishing:
            keys = keys[graph.kinds != VANISHING]
        columns = list(graph.flat_net.places.positions.values())
        return (block[:, columns] for block in _in_blocks(graph, keys))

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
        return censor(rates, self._is_vanishing).rates if self.vanishing else rates

    def tabulate(self, observable: Observable, potential: F64 | None = None) -> RewardTable:
        """What each state of `graph` earns by itself. `tabulation.tabulate` explains `potential`."""
        return tabulate(self.graph, observable, potential)

    def where(self, condition: Reward) -> Mask:
        """The tangible states in which a condition holds."""
        return self.reward_vector(condition).rate > 0

    def reward_vector(self, observable: Reward, potential: F64 | None = None) -> RewardVector:
        """The reward in each tangible state. `potential` is as for `tabulate`, but for the tangible states only."""
        if isinstance(observable, RewardTable):
            own, cancelled = observable
        else:
            if potential is not None and self.vanishing:
                potential = self._extended_to_vanishing(potential, observable)
            own, cancelled = self.tabulate(observable, potential)
        earned = self._folded(own)
        if not -OVERFLOW < earned.min() <= earned.max() < OVERFLOW:
            raise LimitError("a reward times its rate of firing overflows. Change the units.")
        if cancelled.any() or (earned is not own and own.min() < 0 < own.max()):
            gross = self._folded(np.abs(own) + cancelled)
            return self._on_chain(earned, self._on_chain(np.maximum(gross - np.abs(earned), 0.0)))
        return self._on_chain(earned)

    def _extended_to_vanishing(self, potential: F64, observable: Observable) -> F64:
        """The potential in every state of `graph`.

        That of a vanishing state is the mean of what is earned until a tangible one, plus the potential there.
        """
        known = np.zeros(self.graph.rates.size)
        known[self.tangible] = potential
        extended = self._folded(self.tabulate(observable).earned + self.graph.rates.matvec(known)).copy()
        extended[self.tangible] = potential
        return extended

    def _folded(self, reward: F64) -> F64:
        """The reward with what vanishing states earn added to those that lead to them; the same array if nothing."""
        if self.vanishing and reward[self._is_vanishing].any():
            return censor(self.graph.rates, self._is_vanishing, reward).earned
        return reward

    def _on_chain(self, folded: F64, cancelled: RewardVector | None = None) -> RewardVector:
        at_start = float(folded[0]) if self.graph.kinds[0] == VANISHING else 0.0
        return RewardVector(folded[self.tangible], at_start, cancelled)
