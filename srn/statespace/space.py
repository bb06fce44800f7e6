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

    def earnings(self, observable: Observable, potential: F64 | None = None) -> Earnings:
        """See `revisit.tabulate` for `potential`, which is given here for the tangible markings."""
        graph = self.graph
        if potential is not None and self.vanishing:
            known = np.zeros(graph.rates.size)
            known[self.tangible] = potential
            known = censor(
                graph.rates, self._hidden, revisit.tabulate(graph, observable) + graph.rates.expect(known)
            ).earned
            known[self.tangible], potential = potential, known
        earned = revisit.tabulate(graph, observable, potential)
        if self.vanishing and earned[self._hidden].any():
            earned = censor(graph.rates, self._hidden, earned).earned
        if not -1e308 < earned.min() <= earned.max() < 1e308:
            raise LimitError("a reward times its rate of firing overflows. Change the units.")
        return Earnings(earned[self.tangible], float(earned[0]) if graph.kinds[0] == VANISHING else 0.0)
