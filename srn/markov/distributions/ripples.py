"""Estimates how fine a regular ripple a distribution can have, which an inversion must not stop short of.

A ripple needs something that repeats almost exactly: a cycle of many stages, or an impulse that little else blurs.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64

_FADED = 25.0  # a ripple that has shrunk by e to this power is below any tolerance that an inversion can meet
_BLURRED = 8 * _FADED  # the same, with an empirical margin for visits that are not independent
_CENTRES = 64  # levels that are tried, beside their mean; empirical


def phases(chain: RewardChain) -> int:
    """About the most stages of a cycle: the depth of a breadth-first search, or 1 if the arcs form a tree."""
    moves = chain.with_arcs((chain.source != chain.target) & ~chain.vanishing[chain.source])
    edges = np.unique(np.minimum(moves.source, moves.target) * chain.size + np.maximum(moves.source, moves.target))
    if len(edges) < np.count_nonzero(~chain.vanishing) and not chain.impulse.any():
        return 1
    seen, depth = np.arange(chain.size) == 0, 1
    while len(new := chain.target[seen[chain.source] & ~seen[chain.target]]):
        seen[new], depth = True, depth + 1
    return depth


def in_time(exit_rates: F64, time: float, stages: int) -> float:
    """The highest frequency in time that lasts until the horizon.

    In a cycle of k stages of rate q, a frequency ω fades at the rate ω² / 2q, and the lowest is 2π q / k.
    """
    lasting = exit_rates[2 * math.pi**2 * exit_rates * time <= _FADED * stages**2]
    return math.sqrt(2 * _FADED * float(lasting.max(initial=0.0)) / time)


def in_reward(chain: RewardChain, spent: F64, lattice: float) -> float:
    """The frequency from which rate rewards blur the impulses, or that of their `lattice` (0 if none) if it is lower.

    A stay in a state is exponential, and so shrinks a frequency by the size of its characteristic function. Only the
    difference between its level and the others' counts, since the stays add up to the horizon.
    """
    if not chain.impulse.any():
        return 0.0
    moves = chain.with_arcs(chain.source != chain.target)
    exit_rates = sum_by(moves.source, moves.rate, chain.size)
    visited = spent * exit_rates > 0
    levels, rates, visits = chain.reward[visited], exit_rates[visited], (spent * exit_rates)[visited]
    highest = 2 * math.pi / lattice if lattice else math.inf
    if visits.sum() <= _BLURRED or levels.min() == levels.max():
        return highest
    centres = np.append(levels[np.argsort(-visits / rates)[:_CENTRES]], np.average(levels, weights=visits / rates**2))
    spreads = np.abs(levels - centres[:, None]) / rates
    frequency = 1 / math.sqrt(float(spreads[-1] ** 2 @ visits))
    while frequency < min(highest, _BLURRED / spreads[spreads > 0].min()):
        if ((1 - 1 / np.hypot(1, frequency * spreads)) @ visits).min() > _BLURRED:
            return frequency
        frequency *= math.sqrt(2)
    return highest
