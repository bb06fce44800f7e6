"""Follows one token through a set of places: the tagged chain, whose time to absorption is that token's sojourn.

A state of the tagged chain is a state of the net, the place that holds the tagged token, and its position in the queue
there. The chain starts as the net stands just after an arrival in the long run, each arrival counting as often as it
happens, and ends when the token departs (see Melamed and Yadin, 1984).

A firing is judged by what it does to the counts. One more token in the set is an arrival, one fewer a departure, and
one fewer here and one more there a move. A token joins the end of a queue.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.markov import structure
from srn.markov.censoring import censor
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime import machine
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.places import label
from srn.statespace.codegen.questions import Observable
from srn.statespace.graph import VANISHING
from srn.statespace.grouping import Watched, grouped, tokens_in
from srn.statespace.space import StateSpace
from srn.statespace.tabulation import RewardTable

_NOWHERE = -1
_BYTES_AN_ARC = 150.0  # at the peak of building the chain; empirical

# Why no token can be followed. The simulator gives the same reasons.
NO_ARRIVALS = "no token enters these places in the long run, so none can be followed. For one passage, use `time_to`."


def why_a_batch(transition: str, taken: int, given: int) -> str:
    kind = "a batch"
    if taken and given and taken != given:
        kind = "a fork" if given > taken else "a join"
    return (
        f"`{transition}` takes {taken} of these tokens and gives {given}, which is {kind}, so no single token can be "
        "followed. `sojourn` by itself still gives the mean, by Little's law."
    )


def why_ambiguous(transition: str) -> str:
    return (
        f"the rate of `{transition}` reads the place that it takes from, so it is ambiguous which token it takes. "
        "Write it with `servers`, or add `order=fifo` (always the first) or `order=random` (any) to `sojourn`."
    )


def why_no_order(transition: str) -> str:
    return (
        f"`{transition}` has a `delay` with `servers`, and srn does not follow which token each clock belongs to. "
        "`sojourn` by itself still gives the mean, by Little's law."
    )


def places_in(space: StateSpace, tokens: Observable) -> tuple[int, ...]:
    """The positions in the marking of the places whose tokens are summed."""
    read: set[int] = set()
    flat_net = space.graph.flat_net
    assert tokens.rate_reward
    flat_net.run(tokens.rate_reward, Watched(flat_net.places.initial, read), [])
    return tuple(sorted(read))


class TaggedChain(NamedTuple):
    """Over the states in which time passes. The last is that of having departed."""

    rates: RateMatrix
    initial: F64
    depth: int  # the most vanishing states that a rate has passed through


class _Arcs(NamedTuple):
    source: NDArray[Any]
    target: NDArray[Any]
    rate: F64


class Passage:
    """What the firings of a net do to the tokens in some places, which are numbered here as in `places`."""

    def __init__(self, space: StateSpace, places: Sequence[int]) -> None:
        self._space, self._graph, self._places = space, space.graph, places
        self._firings = firings = space.firings
        everywhere = np.arange(self._graph.rates.size, dtype=np.int32)
        machine.require_memory(8.0 * len(places) * len(everywhere), "following a token")
        self._counts = [tokens_in(self._graph, everywhere, place) for place in places]
        self._taken, self._given = np.zeros((2, len(firings.rate)), np.int64)  # by each firing
        self._taken_from, self._given_to = np.full((2, len(firings.rate)), _NOWHERE)
        for number, counts in enumerate(self._counts):
            change = counts[firings.target] - counts[firings.source]
            self._taken += np.maximum(-change, 0)
            self._given += np.maximum(change, 0)
            self._taken_from[change < 0], self._given_to[change > 0] = number, number

    def held(self) -> RewardTable:
        """The reward that is the number of tokens in the set, wherever time passes."""
        held = np.zeros(self._graph.rates.size)
        for counts in self._counts:
            held += counts
        held[self._graph.kinds == VANISHING] = held[len(held) - self._space.moments :] = 0.0
        return RewardTable(held, np.zeros(len(held)))

    def arrivals(self) -> RewardTable:
        """The reward that earns 1 for each token that the set gains."""
        gained = np.maximum(self._given - self._taken, 0)
        earned = sum_by(self._firings.source, self._firings.rate * gained, self._graph.rates.size)
        return RewardTable(earned, np.zeros(len(earned)))

    def tagged_chain(self, time: F64, order: str | None, most_states: int) -> TaggedChain | None:
        """The chain of one token, or None if none arrives.

        `time` is the long-run share of time in each state, and for a vanishing one its visits over its total weight.
        State 0 is a vanishing root, whose weights are the flows of the arrivals.
        """
        firings = self._firings
        recurrent = structure.classes(self._graph.rates.pattern).recurrent
        live = recurrent[firings.source]
        self._refuse_batches(live)
        arriving = np.flatnonzero(live & (self._given > self._taken))
        if not len(arriving):
            return None
        queues = [self._queue(number, recurrent, order) for number in range(len(self._places))]
        size = 1
        for queue in queues:
            size = queue.number_states_from(size)
        if size > most_states:
            raise Fault(f"following one token takes {size:,} states, more than the limit. Raise --max-states.")
        arcs = sum(int(queue.positions[firings.source].sum()) for queue in queues)
        machine.require_memory(_BYTES_AN_ARC * arcs, f"following one token through {size:,} states")
        flows = time[firings.source[arriving]] * firings.rate[arriving]
        if not flows.any():
            raise Fault("these tokens arrive too rarely for doubles, below 1e-300.")
        parts = [_Arcs(np.zeros(len(arriving), int), self._joined(queues, arriving, size), flows / flows.max())]
        parts += [part for number in range(len(queues)) for part in self._arcs(queues, number, size)]
        rates = RateMatrix.from_arcs(size + 1, *(np.concatenate(column) for column in zip(*parts, strict=True)))
        is_vanishing = self._graph.kinds == VANISHING
        vanishing = np.concatenate([[True], *(np.repeat(is_vanishing, queue.positions) for queue in queues), [False]])
        censored = censor(rates, vanishing)
        return TaggedChain(censored.rates, censored.initial, censored.depth)

    def _refuse_batches(self, live: Mask) -> None:
        for row in np.flatnonzero(live & ((self._taken > 1) | (self._given > 1)))[:1].tolist():
            raise Fault(why_a_batch(self._name(row), int(self._taken[row]), int(self._given[row])))

    def _name(self, row: int) -> str:
        transition = self._graph.flat_net.program.transitions[self._firings.transition[row]]
        return label(transition.name, self._firings.indices[row, : transition.indices].tolist())

    def _queue(self, number: int, possible: Mask, order: str | None) -> _Queue:
        """The place as a queue. Each firing that takes from it picks among the first few tokens, its `window`."""
        counts, firings = np.where(possible, self._counts[number], 0), self._firings
        waiting = counts[firings.source].astype(float)
        if order == "random":
            return _Queue(counts, waiting, is_ordered=False)
        window = np.minimum(waiting, 1.0)
        choosing = (self._taken_from == number) & (waiting > 1)
        flat_net = self._graph.flat_net
        for transition, delay in flat_net.program.delays.items():
            if delay.has_servers and len(rows := np.flatnonzero(choosing & (firings.transition == transition))):
                raise Fault(why_no_order(self._name(int(rows[0]))))
        for transition, service in flat_net.program.service.items():
            rows = np.flatnonzero(choosing & (firings.transition == transition))
            indices = firings.indices[rows, : flat_net.program.transitions[transition].indices]
            if service.servers:
                run = partial(flat_net.run_member, service.servers)
                group, servers = grouped(self._graph, firings.source[rows], indices, run)
                window[rows] = np.minimum(np.array(servers)[group], waiting[rows])
            elif service.rate and order is None:
                self._refuse_ambiguous(service.rate, rows, indices, self._places[number])
        return _Queue(counts, window, is_ordered=bool((window < waiting)[choosing].any()))

    def _refuse_ambiguous(self, rate: str, rows: NDArray[Any], indices: F64, place: int) -> None:
        """A rate that reads its own queue may stand for several servers, for sharing, or for one that speeds up."""

        def reads_own_place(marking: Sequence[float], indices: list[float]) -> bool:
            read: set[int] = set()
            self._graph.flat_net.run_member(rate, Watched(marking, read), indices)
            return place in read

        group, reads = grouped(self._graph, self._firings.source[rows], indices, reads_own_place)
        if any(reads):
            name = self._name(rows[np.array(reads)[group].argmax()])
            raise Fault(why_ambiguous(name))

    def _joined(self, queues: Sequence[_Queue], rows: NDArray[Any], departed: int) -> I64:
        """Where a token is that these firings move: at the end of the queue that they give to, or else departed."""
        states = np.full(len(rows), departed)
        for number, queue in enumerate(queues):
            into = self._given_to[rows] == number
            after = self._firings.target[rows[into]]
            states[into] = queue.first[after] + queue.positions[after] - 1
        return states

    def _arcs(self, queues: Sequence[_Queue], number: int, departed: int) -> list[_Arcs]:
        """The arcs out of the states in which the token is in one queue, where each firing does one of three things.

        It takes the tagged token, takes one ahead of it, or leaves its position alone. The chances of the three are
        shares of the firing's window, and each is computed by itself.
        """
        queue, firings = queues[number], self._firings
        repeats = queue.positions[firings.source]
        rows = np.repeat(np.arange(len(repeats)), repeats)
        ahead = np.arange(len(rows)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        source = queue.first[firings.source[rows]] + ahead
        same = queue.first[firings.target[rows]] + ahead
        takes, rate = self._taken_from[rows] == number, firings.rate[rows]
        window = np.where(takes, queue.window[rows], 1.0)
        own = np.where(takes, np.clip(window - ahead, 0.0, 1.0) / window, 0.0)
        earlier = np.where(takes, np.minimum(ahead, window) / window, 0.0)
        other = np.where(takes, np.maximum(window - ahead - 1, 0.0) / window, 1.0)
        outcomes = [(self._joined(queues, rows, departed), own), (same - 1, earlier), (same, other)]
        return [_Arcs(source[share > 0], target[share > 0], (rate * share)[share > 0]) for target, share in outcomes]


class _Queue:
    """One place of the set. If it is not ordered, each token is as likely to be taken, and one position stands for all.

    In state s of the net, the tagged states of its positions are numbered from `first[s]`.
    """

    def __init__(self, counts: I64, window: F64, is_ordered: bool) -> None:
        self.window = window
        self.positions = counts if is_ordered else np.minimum(counts, 1)
        self._start = 0

    def number_states_from(self, start: int) -> int:
        """Returns the number after the last."""
        self._start = start
        return start + int(self.positions.sum())

    @cached_property
    def first(self) -> I64:
        return self._start + np.cumsum(self.positions) - self.positions
