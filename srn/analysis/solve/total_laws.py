"""Makes the law of a `total`, up to a finite time or over all time."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from srn.markov.distributions import lifetime, moments
from srn.markov.distributions.accumulated import Accumulated
from srn.markov.distributions.law import Law
from srn.markov.distributions.reward_chain import RewardChain


def key_of(chain: RewardChain, until: float) -> Hashable:
    """Totals with the same key have the same law. The code of a reward does not tell, since it may read an index."""
    return until, *(np.asarray(column).tobytes() for column in chain)


def law_of(chain: RewardChain, until: float, method: str | None) -> Law:
    if until == math.inf:
        return lifetime.law(chain, method)
    return Accumulated(chain, until, method, partial(moments.deviation, chain, until, method))
