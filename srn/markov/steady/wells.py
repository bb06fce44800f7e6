"""Finds out, from its stationary vector, whether a chain has a well that sweeps would not cross."""

from __future__ import annotations

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import levels
from srn.markov.steady.blocks import Blocks
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64

# All of these are empirical.
BYTES_AN_ARC = 40  # of the two largest levels
_STRONG = 0.3  # for the `Lumping`
_DEEP = 1e-8  # a group is a well if less than this part of the jumps from its states leave it...
_WHOLE_BLOCK = 0.75  # ...and it is not just a block, of which it would hold more than this part


def has_deep_well(rates: RateMatrix, stationary: F64, blocks: Blocks | None) -> bool:
    """Lump the chain level by level. Each well becomes a single state on some level, and that state is seldom left."""
    level, masses = levels.finest(rates), levels.normalised(stationary)
    jumps = masses * level.exit
    block = np.zeros(rates.size, np.int32) if blocks is None else blocks.of_state
    block_mass = sum_by(block, masses)[block]
    while level.size > 2:
        lumping = levels.Lumping(level, masses, _STRONG)
        shares = masses / sum_by(lumping.group, masses)[lumping.group]
        block_mass = sum_by(lumping.group, shares * block_mass)
        level, masses, jumps = lumping.coarse, lumping.restrict(masses), sum_by(lumping.group, jumps)
        if ((masses * level.exit < _DEEP * jumps) & (masses < _WHOLE_BLOCK * block_mass)).any():
            return True
    return False
