"""Answers a query of an inner net for many initial markings from one chain.

A tagged customer is solved once for each number of others ahead of it. If some parameters set the initial marking and
nothing else, all those chains are parts of one, on which the backward equations give the answer from every marking.
That chain is explored from twice the largest arguments so far, so only a few are needed however far they grow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import Asked, BoundNet, Given
from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.language import queries as q
from srn.language.net import CheckedNet, Symbol
from srn.markov.adjoint import backward
from srn.markov.vectors import Vector
from srn.statespace.codegen.questions import BoundQuery, MeasureCall, Observable
from srn.statespace.explore import explore
from srn.statespace.space import StateSpace

Bind = Callable[[Given], BoundNet]  # the same net with other arguments

# These are empirical.
_MOST_MARKINGS = 300_000  # of a shared chain, which may be larger than any that is needed
_PATIENCE = 4  # questions to a family before it gets a chain
_USEFUL = 2  # a chain that gave fewer answers was wasted, and the next one waits for twice as many questions


class Shared(NamedTuple):
    """An answer, and the most that it could be from any marking."""

    answer: Ball
    ceiling: float


class _Table(NamedTuple):
    positions: dict[str, int]
    rows: dict[bytes, int]  # by the tokens of each tangible marking in which the query has not ended
    vector: Vector
    ceiling: float

    def look_up(self, net: BoundNet) -> Shared | None:
        places = net.places
        tokens = np.array([places.initial[at] for at in places.positions.values()], float)
        if places.positions != self.positions or (row := self.rows.get(tokens.tobytes())) is None:
            return None
        values, method, relative, errors, _ = self.vector
        assert errors is not None
        value = min(float(values[row]), self.ceiling)
        return Shared(Ball(value, relative * value + float(errors[row]), methods=frozenset({method})), self.ceiling)


class _Family:
    """One query on nets that differ in their initial markings alone."""

    def __init__(self) -> None:
        self.table: _Table | None = None
        self.largest: dict[Symbol, float] = {}
        self.asked = self.answered = 0  # the second by the present table
        self.next_try: float = _PATIENCE


class Starts:
    """The shared chains of one attempt."""

    def __init__(self, max_states: int | None) -> None:
        self._limit = int(min(max_states or math.inf, _MOST_MARKINGS))
        self._starting: dict[Hashable, frozenset[Symbol]] = {}
        self._families: dict[Hashable, _Family] = {}
        self._was_too_large = False  # the last chain that was tried

    def answer(self, net: BoundNet, asked: Asked, bind: Bind) -> Shared | None:
        """The answer from a shared chain, or None if the net has to be solved by itself."""
        question = net.net, asked.number
        if question not in self._starting:
            is_plain = not (net.program.delays or net.program.foreign or net.net.time_mention or net.net.fixpoints)
            self._starting[question] = _starting_parameters(net.net, asked.call) if is_plain else frozenset()
        own = {p: value for p, value in net.given.items() if p in self._starting[question] and type(value) is float}
        if not own:
            return None
        others = frozenset(item for item in net.given.items() if item[0] not in own)
        family = self._families.setdefault((question, asked.captured, asked.numbers, others), _Family())
        family.asked += 1
        family.largest = {p: max(value, family.largest.get(p, value)) for p, value in own.items()}
        if family.table and (found := family.table.look_up(net)):
            family.answered += 1
            return found
        if family.asked < family.next_try:
            return None
        if family.answered < _USEFUL:
            family.next_try = 2 * family.asked
        family.answered = 0
        for given in ({**net.given, **{p: 2 * value for p, value in family.largest.items()}}, net.given):
            if (table := self._table(bind, given, asked)) and (found := table.look_up(net)):
                family.table = table
                return found
        family.next_try = math.inf if self._was_too_large else 2 * family.asked  # a reduction may still solve each net
        return None

    def _table(self, bind: Bind, given: Given, asked: Asked) -> _Table | None:
        """The answers on the chain of these arguments. They are a guess, so a fault in that net is not reported."""
        self._was_too_large = False
        try:
            flat_net = bind(given).flat_net
            flat_net.constants.update(zip(asked.call.slots, asked.captured, strict=True))
            space = StateSpace(explore(flat_net, self._limit), self._limit)
            return _solve(space, asked.query)
        except (ModelError, LimitError) as failure:
            self._was_too_large = isinstance(failure, TooManyMarkings)
            return None


def _solve(space: StateSpace, query: BoundQuery) -> _Table | None:
    """None for a query that the backward equations do not suit."""
    size = space.rates.size
    stops, reward = np.zeros(size, bool), np.ones(size)
    subject: Observable | None = None
    match query:
        case q.Probability(subject, time) | q.Mean(subject, time) | q.Throughput(subject, time) if time < math.inf:
            pass
        case q.Reach(condition, time):
            reward = space.where(condition).astype(float)
            stops = (reward > 0) | space.dead
        case q.Total(subject, time, before):
            stops = stops if before is None else space.where(before)
        case q.TimeTo(condition):
            stops, time = space.where(condition), math.inf
        case q.TimeToAbsorption():
            stops, time = space.dead, math.inf
        case _:
            return None
    if subject is not None:
        reward, _, cancelled = space.reward_vector(subject)
        if cancelled is not None or reward.min() < 0:
            return None
        stops = stops | (space.dead & (reward == 0))
    accumulated = isinstance(query, q.Total | q.TimeTo | q.TimeToAbsorption)
    if time < math.inf:
        vector = backward.at_a_time(space.rates, stops, reward, time, accumulated)
    else:
        vector = backward.in_the_end(space.rates, stops, reward, accumulated)
    if vector is None or not np.isfinite(vector.values).all():
        return None
    markings = np.concatenate(list(space.markings())).astype(float)
    rows = {markings[row].tobytes(): row for row in np.flatnonzero(~stops).tolist()}
    vector = vector._replace(relative=vector.relative + space.rounding)
    ceiling = math.inf if accumulated else float(reward.max())
    return _Table(space.explored.flat_net.places.positions, rows, vector, ceiling)


def _starting_parameters(net: CheckedNet, call: MeasureCall) -> frozenset[Symbol]:
    """The parameters that no transition, rule or part of the query reads, or none if any of those needs solving."""
    parts = [*net.transitions.values(), *net.rules, *call.node.arguments, *call.node.keywords]
    if any(map(net.needs_solving, [*parts, *(place.node for place in net.places)])):
        return frozenset()
    pending = [net.lookup(name) for part in parts for _, name, _ in net.free_names(part)]
    read: set[Symbol] = set()
    while pending:
        symbol = pending.pop()
        if symbol and symbol not in read and symbol not in net.places:
            read.add(symbol)
            pending += symbol.uses
    return frozenset(net.parameters) - read
