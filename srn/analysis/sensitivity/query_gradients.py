"""The gradient of a query: those of all the rates and rewards, each weighed by its influence."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.sensitivity import duals
from srn.analysis.sensitivity.duals import Dual, Gradient, accumulate, plain
from srn.analysis.sensitivity.influence import Influence, Influences, Reward
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import Observable, Query
from srn.statespace.firings import grouped
from srn.statespace.graph import VANISHING


class _Table(NamedTuple):
    """A function's results at some markings or firings: `rows` says which, and `group` which result each has."""

    rows: Any
    group: Any
    results: list[Value]


class QueryGradients:
    """`run(function, marking, out, *arguments)` runs generated code on duals. `rates` names the rate function of each
    transition, or is None where no seed reaches it."""

    def __init__(self, influences: Influences, run: Callable[..., Value], rates: Sequence[str | None]) -> None:
        self._influences, self._run, self._rate_functions = influences, run, rates
        self._space, self._graph = influences.space, influences.space.graph
        self._widths = [len(t.family) for t in self._graph.flat_net.program.net.transitions.values()]

    def of(self, query: Query, time: Value, moves: bool) -> Gradient:
        """`moves` says whether any seed reaches what the query observes."""
        reward, rate_reward, impulse_reward = self._observe(query.subject, moves)
        found = self._influence(query, reward, plain(time), moves)
        total: Gradient = {}
        for tables, weights in (
            (self._rates, found.rate),
            (rate_reward, found.rate_reward),
            (impulse_reward, found.impulse_reward),
        ):
            for table in tables:
                _add_table(total, table, weights)
        accumulate(total, found.time, duals.gradient(time))
        return total

    @cached_property
    def _rates(self) -> list[_Table]:
        def rate(function: str, marking: Sequence[float], indices: list[float]) -> Value:
            return self._run(function, marking, None, *indices)

        return [self._by_firing(k, partial(rate, name), True) for k, name in enumerate(self._rate_functions) if name]

    def _by_firing(
        self, transition: int, function: Callable[[Sequence[float], list[float]], Value], all_stages: bool = False
    ) -> _Table:
        firings = self._influences.firings
        rows = np.flatnonzero((firings.transition == transition) & (all_stages | firings.completes))
        indices = firings.indices[rows, : self._widths[transition]]
        return _Table(rows, *grouped(self._graph, firings.source[rows], indices, function))

    def _observe(self, subject: Observable | None, moves: bool) -> tuple[Reward, list[_Table], list[_Table]]:
        if subject is None:
            return Reward(np.zeros(self._graph.rates.size), None), [], []

        def earned(transition: int, marking: Sequence[float], indices: list[float]) -> Value:
            return self._run(subject.impulse_reward, marking, [transition, 0, 0, 0, *indices], 0)

        impulse_reward = [self._by_firing(k, partial(earned, k)) for k in sorted(subject.transitions)]
        at_firings = _filled(len(self._influences.firings.rate), impulse_reward) if impulse_reward else None
        if not (moves and subject.rate_reward):  # compiled code will do
            in_markings, _ = self._space.tabulate(Observable(subject.rate_reward, None, frozenset()))
            return Reward(in_markings, at_firings), [], impulse_reward
        rows = np.flatnonzero(self._graph.kinds != VANISHING).astype(np.int32)
        found = grouped(
            self._graph, rows, np.empty((len(rows), 0)), lambda m, _: self._run(subject.rate_reward, m, None, 0)
        )
        rate_reward = [_Table(rows, *found)]
        return Reward(_filled(self._graph.rates.size, rate_reward), at_firings), rate_reward, impulse_reward

    def _influence(self, query: Query, reward: Reward, time: float, moves: bool) -> Influence:
        name, influences, tangible = query.node.name, self._influences, self._space.tangible
        if name == "variance_rate":
            return influences.of_variance(reward)
        if name in ("reach", "time_to", "mtta"):
            stopped = influences.chain.stopped_by(
                self._space.dead if name == "mtta" else reward.rate_reward[tangible] > 0
            )
            clock = Reward((self._graph.kinds != VANISHING) * float(name != "reach"), None)
            return influences.of(clock, stopped, float(name == "reach"), time, accumulated=name != "reach")
        before = query.before and influences.chain.stopped_by(
            self._observe(query.before, moves)[0].rate_reward[tangible] > 0
        )
        return influences.of(reward, before, 0.0, time, accumulated=name == "total")


def _filled(size: int, tables: Iterable[_Table]) -> F64:
    values = np.zeros(size)
    for table in tables:
        values[table.rows] = np.array([plain(result) for result in table.results], float)[table.group]
    return values


def _add_table(total: Gradient, table: _Table, weights: F64 | None) -> None:
    """The second sum is moved by the rounding that a sum of its terms may have."""
    if weights is not None and any(type(result) is Dual for result in table.results):
        first, second = (row[table.rows] for row in weights)
        second += 16 * ROUNDOFF * np.abs(second)
        sums = (sum_by(table.group, terms, len(table.results)).tolist() for terms in (first, second))
        for a, b, result in zip(*sums, table.results, strict=True):
            accumulate(total, complex(a, b), duals.gradient(result))
