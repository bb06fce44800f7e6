"""Writes a `RewardChain` by hand."""

import numpy as np

from srn.markov.distributions.reward_chain import RewardChain


def earning(reward, arcs, vanishing=()):
    """Each arc is its source, target, rate and impulse."""
    source, target, rate, impulse = np.array(arcs, float).T
    hidden = np.isin(np.arange(len(reward)), vanishing)
    return RewardChain(np.array(reward, float), hidden, source.astype(np.int64), target.astype(np.int64), rate, impulse)
