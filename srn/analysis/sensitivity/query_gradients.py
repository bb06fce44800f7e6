"""The gradient of a query is the sum of those of all the rates and rewards, each weighed by its influence.

A rate or a reward is run on duals only once for each distinct view that it takes of the marking. The influences of the
firings or markings that share a view are added up first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.sensitivity import duals
from srn.analysis.sensitivity.duals import BothRuns, Dual, Gradient, accumulate, plain
from srn.analysis.sensitivity.extension import Reward
from srn.analysis.sensitivity.influence import Influence, Influences
from srn.language import queries as q
from srn.markov.adjoint.steady import Unavailable
from srn.markov.ctmc import AbsorbingChain
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import Observable
from srn.statespace.graph import VANISHING
from srn.statespace.grouping import grouped

_SUM_ROUNDING = 16 * ROUNDOFF  # of a sum of influences, relative to its terms. Empirical.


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


class _AtRest(Exception):
    """Every seed that reaches a reward has turned out to have no derivative."""


class QueryGradients:
    """Differentiates the queries on one state space.

    `run(function, marking, out, *arguments)` runs generated code on duals. `rates` names the rate function of each
    transition, or is None where no seed reaches it.
    """

    def __init__(self, influences: Influences, run: Callable[..., Value], rates: Sequence[str | None]) -> None:
        self._influences = influences
        self._run = run
        self._rate_functions = rates
        self._space = influences.space
        self._graph = influences.space.graph
        self._index_counts = [transition.indices for transition in self._graph.flat_net.program.transitions]

    def of(self, query: q.Query[Observable, Value], moves: Callable[[], bool]) -> Gradient:
        """The gradient of a query, whose times may be duals. `moves` tells if a seed reaches what it observes."""
        influences = self._influences
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                seen = self._observe(reward, moves)
                return self._sum(seen, influences.of(seen.reward, plain(time), accumulated=False), time)
            case q.Total(reward, until, before):
                seen = self._observe(reward, moves)
                stopped = None if before is None else self._stopped_by(self._observe(before, moves))
                return self._sum(
                    seen, influences.of(seen.reward, plain(until), accumulated=True, stopped=stopped), until
                )
            case q.Reach(condition, by):
                seen = self._observe(condition, moves)
                nothing = Reward(np.zeros(self._graph.rates.size), None)
                found = influences.of(nothing, plain(by), accumulated=False, stopped=self._stopped_by(seen), at_end=1.0)
                return self._sum(seen, found, by)
            case q.TimeTo(condition):
                seen = self._observe(condition, moves)
                return self._sum(seen, self._of_time_until(self._stopped_by(seen)))
            case q.TimeToAbsorption():
                return self._sum(None, self._of_time_until(influences.chain.stopped_by(self._space.dead)))
            case q.VarianceRate(reward):
                seen = self._observe(reward, moves)
                return self._sum(seen, influences.of_variance(seen.reward))
            case q.Windowed() | q.Sojourn() | q.Chance() | q.Quantile() | q.Deviation():
                raise Unavailable  # these are differentiated by differences
            case _:
                q.refuse(query, "the differentiator")

    def _stopped_by(self, condition: _Seen) -> AbsorbingChain:
        return self._influences.chain.stopped_by(condition.reward.rate_reward[self._space.tangible] > 0)

    def _of_time_until(self, stopped: AbsorbingChain) -> Influence:
        """A mean time is the total of a reward of 1 in every tangible marking."""
        one = Reward((self._graph.kinds != VANISHING).astype(float), None)
        return self._influences.of(one, math.inf, accumulated=True, stopped=stopped)

    def _sum(self, seen: _Seen | None, influence: Influence, time: Value = math.inf) -> Gradient:
        """The chain rule: the gradient of each rate, each reward and the time, weighed by its influence."""
        total: Gradient = {}
        clocks = self._influences.firings.clocks
        _add_tables(total, self._rates, influence.rate if clocks is None else influence.rate * clocks)
        if seen is not None:
            _add_tables(total, seen.in_markings, influence.rate_reward)
            if influence.impulse_reward is not None:
                _add_tables(total, seen.at_firings, influence.impulse_reward)
        accumulate(total, influence.time, duals.gradient(time))
        return total

    @cached_property
    def _rates(self) -> list[_Table]:
        """A table for each transition whose rate or weight may move."""

        def rate(function: str, marking: Sequence[float], indices: list[float]) -> Value:
            return self._run(function, marking, None, *indices)

        moving = [(transition, name) for transition, name in enumerate(self._rate_functions) if name]
        return [self._by_firing(transition, partial(rate, name), all_stages=True) for transition, name in moving]

    def _by_firing(
        self, transition: int, function: Callable[[Sequence[float], list[float]], Value], all_stages: bool = False
    ) -> _Table:
        """A function at the firings of a transition. Every Erlang stage has a rate, but only the last one earns."""
        firings = self._influences.firings
        chosen = firings.transition == transition
        if not all_stages:
            chosen &= firings.completes
        rows = np.flatnonzero(chosen)
        indices = firings.indices[rows, : self._index_counts[transition]]
        return _Table(rows, *grouped(self._graph, firings.source[rows], indices, function))

    def _observe(self, subject: Observable, moves: Callable[[], bool]) -> _Seen:
        """Tabulate a reward or a condition. Its part in the markings is run on duals only while a seed `moves` it."""

        def earned(transition: int, marking: Sequence[float], indices: list[float]) -> Value:
            record = [transition, 0, 0, 0, *indices]  # of a firing, as far as a reward reads it
            return self._run(subject.impulse_reward, marking, record, 0)

        impulse_reward = [self._by_firing(k, partial(earned, k)) for k in sorted(subject.transitions)]
        at_firings = _filled(len(self._influences.firings.rate), impulse_reward) if impulse_reward else None
        if subject.rate_reward and moves():
            with suppress(_AtRest):
                table = self._in_markings(subject.rate_reward, moves)
                return _Seen(Reward(_filled(self._graph.rates.size, [table]), at_firings), [table], impulse_reward)
        in_markings, _ = self._space.tabulate(Observable(subject.rate_reward))  # compiled code will do
        return _Seen(Reward(in_markings, at_firings), [], impulse_reward)

    def _in_markings(self, function: str, moves: Callable[[], bool]) -> _Table:
        def earned(marking: Sequence[float], _: list[float]) -> Value:
            if not moves():
                raise _AtRest
            return self._run(function, marking, None, 0)

        rows = np.flatnonzero(self._graph.kinds != VANISHING).astype(np.int32)
        return _Table(rows, *grouped(self._graph, rows, np.empty((len(rows), 0)), earned))


def _filled(size: int, tables: Iterable[_Table]) -> F64:
    """The plain results of some tables in one vector, with 0 in the rows that none has."""
    values = np.zeros(size)
    for table in tables:
        values[table.rows] = np.array([plain(result) for result in table.results], float)[table.group]
    return values


def _add_tables(total: Gradient, tables: Iterable[_Table], influence: F64) -> None:
    """Add the gradient of each result, times the summed influence of the rows that have it.

    Both runs would round that sum alike, so the error-estimate run is moved by what the rounding may be.
    """
    for table in tables:
        if any(type(result) is Dual for result in table.results):
            first, second = (row[table.rows] for row in influence)
            second += _SUM_ROUNDING * np.abs(second)
            sums = (sum_by(table.group, terms, len(table.results)).tolist() for terms in (first, second))
            for slope, result in zip(map(BothRuns, *sums), table.results, strict=True):
                accumulate(total, slope, duals.gradient(result))
