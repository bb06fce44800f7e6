"""The clocks of a net: one for each transition with a `delay`, or member of such a family, that is ever enabled.

An Erlang clock is a row of exponential stages, and any number of those may run together. Every other clock is called
general. The solver needs the net to start afresh whenever one of those is set, so only one may run in a marking,
and it may not pause. With `servers`, what is here called one clock stands for all those of the transition.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from srn.errors import NoMethod, no_method
from srn.statespace.codegen.places import label
from srn.statespace.codegen.tables import Transition
from srn.statespace.firings import Firings
from srn.statespace.graph import Graph
from srn.statespace.grouping import numbered

NO_CLOCK = -1
SIMULATE = "Estimate it with `srn simulate`, or use an `erlang` delay, which is solved exactly."

_MARKINGS_TO_CHECK = 50_000  # for rivals, in plain code, after a search has failed; empirical, to bound the wait


class Clocks:
    """Numbers the clocks of a graph, and raises an error if they cannot be solved.

    `of_firing` gives the clock of each firing, and `delays` the distribution of each clock with its arguments. The
    arrays `stages`, `rates`, `is_general` and `resumes` have one more entry, the last, which `NO_CLOCK` selects.
    A clock that is not Erlang has one stage of rate 1 in them, as has `NO_CLOCK`.
    """

    def __init__(self, graph: Graph, firings: Firings) -> None:
        self._graph = graph
        self._firings = firings
        rows = np.flatnonzero(np.isin(firings.transition, list(graph.flat_net.program.delays)))
        clock_of_row, count = numbered(len(rows), [firings.transition[rows], *firings.indices[rows].T])
        self.of_firing = np.full(len(firings.rate), NO_CLOCK)
        self.of_firing[rows] = clock_of_row
        first_rows = rows[np.unique(clock_of_row, return_index=True)[1]].tolist()
        self.delays = [self._delay(row) for row in first_rows]
        one_stage = (1.0, 1.0)
        erlangs = [arguments if name == "erlang" else one_stage for name, arguments in self.delays]
        self.stages, self.rates = np.array([*erlangs, one_stage]).T
        self.is_general = np.array([*(name != "erlang" for name, _ in self.delays), False])
        declared = graph.flat_net.program.delays
        self.resumes = np.array([*(declared[firings.transition[row]].resume for row in first_rows), False])
        self.need_search = bool(self.resumes.any() or (firings.rate[rows] > 1).any())  # see `stage_search`
        self._refuse_repeated_members(rows, count)
        self._refuse_rivals()

    def _member(self, row: int) -> tuple[Transition, Sequence[float]]:
        transition = self._graph.flat_net.program.transitions[self._firings.transition[row]]
        return transition, self._firings.indices[row, : transition.indices].tolist()

    def _delay(self, row: int) -> tuple[str, tuple[float, ...]]:
        flat_net = self._graph.flat_net
        transition, indices = self._member(row)
        arguments = flat_net.delay_arguments(transition.number, indices)
        return flat_net.program.delays[transition.number].distribution, arguments

    def _refuse_repeated_members(self, rows: NDArray[np.intp], count: int) -> None:
        """A family over a list such as `[1, 1]` has two firings in one marking that would share a clock."""
        pairs = self._firings.source[rows].astype(np.int64) * count + self.of_firing[rows]
        order = np.argsort(pairs, kind="stable")
        repeated = rows[order[1:][np.diff(pairs[order]) == 0]]
        if len(repeated):
            transition, indices = self._member(int(repeated[0]))
            raise transition.at.error(f"`{label(transition.name, indices)}` is declared twice. Drop one index.")

    def _refuse_rivals(self) -> None:
        """Firings are in the order of their sources, so two general clocks of one marking are neighbours."""
        rows = np.flatnonzero(self.is_general[self.of_firing])
        sources = self._firings.source[rows]
        is_unsolved = (self._firings.rate[rows] > 1) | self.resumes[self.of_firing[rows]]
        is_unsolved[1:] |= np.diff(sources) == 0
        if is_unsolved.any():
            _refuse_rivals_in(self._graph, int(sources[is_unsolved.argmax()]))


def refuse_rivals(graph: Graph, markings: int) -> None:
    """Raise an error if two general clocks run together in one of the first markings of an unfinished graph."""
    for state in range(min(markings, _MARKINGS_TO_CHECK)):
        _refuse_rivals_in(graph, state)


def _refuse_rivals_in(graph: Graph, state: int) -> None:
    running = []
    for firing in graph.flat_net.firings(graph.marking(state).tolist()):
        delay = graph.flat_net.program.delays.get(firing.transition.number)
        if delay and delay.distribution != "erlang":
            if delay.resume:
                raise no_method(
                    delay.at.error, f"`{firing.name}` has `resume`, which cannot be solved for this delay.", SIMULATE
                )
            if firing.rate > 1:
                message = f"the `servers` of `{firing.name}` run several clocks together, and only one can be solved."
                raise graph.located(delay.at.error(f"{message} {SIMULATE}"), state) from NoMethod(message)
            running.append((firing.name, delay))
    if len(running) < 2:
        return
    (first, _), (second, delay) = running[:2]
    message = f"the clocks of `{first}` and `{second}` run together, and only one at a time can be solved."
    raise graph.located(delay.at.error(f"{message} {SIMULATE}"), state) from NoMethod(message)
