"""Keeps what states earn apart from what firings earn. A mean needs only their sum, and a distribution needs both."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import Mask
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.questions import Observable
from srn.statespace.firings import Firings
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.grouping import grouped
from srn.statespace.space import StateSpace


def reward_chain(space: StateSpace, reward: Observable, stops: Mask | None = None) -> RewardChain:
    """The states of the graph that can be reached, with the vanishing ones if firings earn anything.

    `stops` selects from the tangible states. These then earn nothing and have no arcs, but the firings that lead to
    them count. The space must have no clock but those of Erlang delays.
    """
    space.reward_vector(reward)  # raises any error of the reward, with the marking behind it
    earned = space.tabulate(Observable(reward.rate_reward)).earned
    if reward.impulse_reward:
        chain, tangible = _with_firings(space, reward, earned), space.tangible
    else:
        chain, tangible = _without_firings(space, earned[space.tangible]), slice(-space.rates.size, None)
    stopped = np.zeros(chain.size, bool)
    if stops is not None:
        stopped[tangible] = stops
    return chain.with_arcs(~stopped[chain.source])._replace(reward=np.where(stopped, 0.0, chain.reward)).trimmed()


def _with_firings(space: StateSpace, reward: Observable, earned: F64) -> RewardChain:
    firings = space.firings
    source, target = firings.source.astype(np.int64), firings.target.astype(np.int64)
    impulse = impulses(space.graph, firings, reward)
    return RewardChain(earned, space.graph.kinds == VANISHING, source, target, firings.rate, impulse)


def _without_firings(space: StateSpace, earned: F64) -> RewardChain:
    """The chain of the tangible states, after one vanishing state that chooses the start if that is not state 0."""
    rates = space.rates
    source, target, rate = rates.pattern.sources().astype(np.int64), rates.pattern.target, rates.arc_rates()
    added = int(space.graph.kinds[0] == VANISHING)
    first = np.flatnonzero(space.initial) if added else np.zeros(0, np.int64)
    return RewardChain(
        reward=np.append(np.zeros(added), earned),
        vanishing=np.arange(rates.size + added) < added,
        source=np.append(np.zeros(len(first), np.int64), source + added),
        target=np.append(first, target).astype(np.int64) + added,
        rate=np.append(space.initial[first], rate),
        impulse=np.zeros(len(first) + len(rate)),
        rounding=space.rounding,
    )


def impulses(graph: Graph, firings: Firings, reward: Observable) -> F64:
    """What each firing earns. Of the stages of an Erlang delay, only the last earns."""

    def earned(transition: int, marking: Sequence[float], indices: list[float]) -> float:
        record = [transition, 0, 0, 0, *indices]  # a reward reads no more of it than these
        return graph.flat_net.run(reward.impulse_reward or "", marking, record)

    result = np.zeros(len(firings.rate))
    for number in reward.transitions:
        rows = np.flatnonzero((firings.transition == number) & firings.completes)
        group, values = grouped(graph, firings.source[rows], firings.indices[rows], partial(earned, number))
        result[rows] = np.array(values, float)[group]
    return result
