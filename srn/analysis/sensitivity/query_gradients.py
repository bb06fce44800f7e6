"""The gradient of a query: those of all the rates and rewards, each weighed by its influence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.sensitivity import duals
from srn.analysis.sensitivity.duals import Dual, Gradient, accumulate, plain
from srn.analysis.sensitivity.influence import Influence, Influences, Reward
from srn.language import queries as q
from srn.markov.ctmc import AbsorbingChain
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import Observable
from srn.statespace.firings import grouped
from srn.statespace.graph import VANISHING


class _Table(NamedTuple):
    """A function's results at some markings or firings: `rows` says which, and `group` which result each has."""

    rows: Any
    group: Any
    results: list[Value]


class _Seen(NamedTuple):
    """A reward or a condition: its values, and the tables of duals behind them."""

    reward: Reward
    in_markings: list[_Table]
    at_firings: list[_Table]


class QueryGradients:
    """`run(function, marking, out, *arguments)` runs generated code on duals. `rates` names the rate function of each
    transition, or is None where no seed reaches it."""

    def __init__(self, influences: Influences, run: Callable[..., Value], rates: Sequence[str | None]) -> None:
        self._influences, self._run, self._rate_functions = influences, run, rates
        self._space, self._graph = influences.space, influences.space.graph
        self._widths = [t.indices for t in self._graph.flat_net.program.transitions]

    def of(self, query: q.Query[Observable, Value], moves: bool) -> Gradient:
        """The gradient of a query, whose times may be duals. `moves` says whether a seed reaches what it observes."""
        influences = self._influences
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                seen = self._observe(reward, moves)
                return self._sum(seen, influences.of(seen.reward, None, 0.0, plain(time), accumulated=False), time)
            case q.Total(reward, until, before):
                seen = self._observe(reward, moves)
                stopped = None if before is None else self._stopped_by(self._observe(before, moves))
                return self._sum(seen, influences.of(seen.reward, stopped, 0.0, plain(until), accumulated=True), until)
            case q.Reach(condition, by):
                seen, nothing = self._observe(condition, moves), Reward(np.zeros(self._graph.rates.size), None)
                found = influences.of(nothing, self._stopped_by(seen), 1.0, plain(by), accumulated=False)
                return self._sum(seen, found, by)
            case q.TimeTo(condition):
                seen = self._observe(condition, moves)
                return self._sum(seen, self._of_time_until(self._stopped_by(seen)))
            case q.TimeToAbsorption():
                return self._sum(None, self._of_time_until(influences.chain.stopped_by(self._space.dead)))
            case q.VarianceRate(reward):
                seen = self._observe(reward, moves)
                return self._sum(seen, influences.of_variance(seen.reward))
            case _:
                q.refuse(query, "the differentiator")

    def _stopped_by(self, condition: _Seen) -> AbsorbingChain:
        return self._influences.chain.stopped_by(condition.reward.rate_reward[self._space.tangible] > 0)

    def _of_time_until(self, stopped: AbsorbingChain) -> Influence:
        clock = Reward((self._graph.kinds != VANISHING).astype(float), None)
        return self._influences.of(clock, stopped, 0.0, math.inf, accumulated=True)

    def _sum(self, seen: _Seen | None, influence: Influence, time: Value = math.inf) -> Gradient:
        """The chain rule: the gradient of each rate, each reward and the time, weighed by its influence."""
        total: Gradient = {}
        weighed: list[tuple[list[_Table], F64 | None]] = [(self._rates, influence.rate)]
        if seen:
            weighed += [(seen.in_markings, influence.rate_reward), (seen.at_firings, influence.impulse_reward)]
        for tables, weights in weighed:
            for table in tables:
                _add_table(total, table, weights)
        accumulate(total, influence.time, duals.gradient(time))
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

    def _observe(self, subject: Observable, moves: bool) -> _Seen:
        def earned(transition: int, marking: Sequence[float], indices: list[float]) -> Value:
            return self._run(subject.impulse_reward, marking, [transition, 0, 0, 0, *indices], 0)

        impulse_reward = [self._by_firing(k, partial(earned, k)) for k in sorted(subject.transitions)]
        at_firings = _filled(len(self._influences.firings.rate), impulse_reward) if impulse_reward else None
        if not (moves and subject.rate_reward):  # compiled code will do
            in_markings, _ = self._space.tabulate(Observable(subject.rate_reward))
            return _Seen(Reward(in_markings, at_firings), [], impulse_reward)
        rows = np.flatnonzero(self._graph.kinds != VANISHING).astype(np.int32)
        found = grouped(
            self._graph, rows, np.empty((len(rows), 0)), lambda m, _: self._run(subject.rate_reward, m, None, 0)
        )
        rate_reward = [_Table(rows, *found)]
        return _Seen(Reward(_filled(self._graph.rates.size, rate_reward), at_firings), rate_reward, impulse_reward)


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
