"""The Markov chain of a net, over its tangible markings."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from srn.codegen.instance import Instance
from srn.codegen.questions import Observable
from srn.codegen.transitions import NUMBER
from srn.errors import LimitError
from srn.markov.censoring import Trapped, censor
from srn.markov.rates import Mask, Rates
from srn.markov.vectors import ROUNDOFF
from srn.native.kernel import F64, I64
from srn.statespace import revisit
from srn.statespace.explore import explore
from srn.statespace.graph import DEAD, VANISHING, Graph


class Earnings(NamedTuple):
    rate: F64  # in each tangible marking, with what the firings out of it earn
    at_start: float  # by immediate firings at time 0
    cancelled: Earnings | None = None  # how much larger both would be if no gain met a loss in them


class StateSpace:
    def __init__(self, instance: Instance, max_states: int | None, previous: StateSpace | None = None) -> None:
        """Explore the net, unless it differs from `previous` in its rates alone."""
        self.graph: Graph = (previous and revisit.rerate(previous.graph, instance)) or explore(instance, max_states)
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
        except Trapped as trapped:
            raise self.graph.trap_error(trapped.args[0]) from None
        self.rounding = 8 * ROUNDOFF * (depth + 1)
        if previous and previous.graph.rates.pattern is self.graph.rates.pattern:
            self.rates = Rates(previous.rates.pattern, self.rates.label, self.rates.values)

    @property
    def _hidden(self) -> Mask:
        return self.graph.kinds == VANISHING  # type: ignore[no-any-return]

    @property
    def dead(self) -> Mask:
        return self.graph.kinds[self.tangible] == DEAD  # type: ignore[no-any-return]

    def markings(self) -> Iterator[I64]:
        """The tangible markings in blocks of rows, with a column for each place in the order of declaration."""
        keys = self.graph.keys.reshape(-1, self.graph.layout.words)[self.tangible]
        columns = list(self.graph.instance.places.positions.values())
        rows = 1 + 200_000 // (1 + len(columns))
        return (self.graph.layout.unpack(keys[at : at + rows])[:, columns] for at in range(0, len(keys), rows))

    def without(self, transitions: Collection[int]) -> Rates:
        """The rates between the same markings, but for those of some timed transitions."""
        numbers = revisit.arc_fields(self.graph, NUMBER)
        assert numbers is not None
        rates = self.graph.rates.select(~np.isin(numbers.values, list(transitions))[numbers.label])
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

    def earnings(self, observable: Observable, potential: F64 | None = None) -> Earnings:
        """See `revisit.tabulate` for `potential`, which is given here for the tangible markings."""
        graph = self.graph
        if potential is not None and self.vanishing:
            known = np.zeros(graph.rates.size)
            known[self.tangible] = potential
            known = self._folded(revisit.tabulate(graph, observable)[0] + graph.rates.expect(known)).copy()
            known[self.tangible], potential = potential, known
        own, cancelled = revisit.tabulate(graph, observable, potential)
        earned = self._folded(own)
        if not -1e308 < earned.min() <= earned.max() < 1e308:
            raise LimitError("a reward times its rate of firing overflows. Change the units.")
        if not (cancelled.any() or (earned is not own and own.min() < 0 < own.max())):
            return Earnings(earned[self.tangible], self._at_start(earned))
        cancelled = np.maximum(self._folded(np.abs(own) + cancelled) - np.abs(earned), 0.0)
        hidden_losses = Earnings(cancelled[self.tangible], self._at_start(cancelled))
        return Earnings(earned[self.tangible], self._at_start(earned), hidden_losses)
