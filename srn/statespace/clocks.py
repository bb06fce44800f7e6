"""The clocks of a net: one for each transition with a `delay`, or member of such a family, that is ever enabled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from srn.statespace.codegen.places import label
from srn.statespace.codegen.tables import Transition
from srn.statespace.firings import Firings, numbered
from srn.statespace.graph import Graph

NONE = -1
SIMULATE = "Estimate it with `srn simulate`, or use an `erlang` delay, which is solved exactly."


class Clocks:
    """The arrays that describe clocks have one more entry, the last, which `NONE` selects."""

    def __init__(self, graph: Graph, firings: Firings) -> None:
        self._graph, self._firings, flat_net = graph, firings, graph.flat_net
        rows = np.flatnonzero(np.isin(firings.transition, list(flat_net.program.delays)))
        self.of_firing = np.full(len(firings.rate), NONE)
        self.of_firing[rows], count = numbered(len(rows), [firings.transition[rows], *firings.indices[rows].T])
        first_rows = rows[np.unique(self.of_firing[rows], return_index=True)[1]].tolist()
        self._transitions = flat_net.program.transitions
        self.delays = [self._delay(row) for row in first_rows]
        erlangs = [arguments if name == "erlang" else (1.0, 1.0) for name, arguments in self.delays]
        self.stages, self.rates = np.array([*erlangs, (1.0, 1.0)]).T
        self.is_general = np.array([*(name != "erlang" for name, _ in self.delays), False])
        self._refuse_twins(rows, count)
        general = np.flatnonzero(self.is_general[self.of_firing])
        for second in general[1:][np.diff(firings.source[general]) == 0][:1].tolist():
            _refuse_rivals_in(graph, int(firings.source[second]))

    def _member(self, row: int) -> tuple[Transition, Sequence[float]]:
        transition = self._transitions[self._firings.transition[row]]
        return transition, self._firings.indices[row, : transition.indices].tolist()

    def _delay(self, row: int) -> tuple[str, tuple[float, ...]]:
        number, flat_net = int(self._firings.transition[row]), self._graph.flat_net
        arguments = flat_net.delay_arguments(number, self._member(row)[1])
        return flat_net.program.delays[number].distribution, arguments

    def _refuse_twins(self, rows: np.typing.NDArray[np.intp], count: int) -> None:
        pairs = self._firings.source[rows].astype(np.int64) * count + self.of_firing[rows]
        order = np.argsort(pairs, kind="stable")
        for row in rows[order[1:][np.diff(pairs[order]) == 0][:1]].tolist():
            transition, indices = self._member(row)
            raise transition.at.error(f"`{label(transition.name, indices)}` is declared twice. Drop one index.")


def refuse_rivals(graph: Graph, markings: int) -> None:
    """Raise the error if two clocks that have no stages run together in one of the first markings."""
    for state in range(min(markings, 50_000)):
        _refuse_rivals_in(graph, state)


def _refuse_rivals_in(graph: Graph, state: int) -> None:
    running = [
        (firing.name, delay)
        for firing in graph.flat_net.firings(graph.marking(state).tolist())
        if (delay := graph.flat_net.program.delays.get(firing.transition.number)) and delay.distribution != "erlang"
    ]
    if len(running) < 2:
        return
    (first, _), (second, delay) = running[:2]
    message = f"the clocks of `{first}` and `{second}` run together, and only one at a time can be solved. {SIMULATE}"
    raise graph.located(delay.at.error(message), state) from None
