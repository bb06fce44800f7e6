"""Colour refinement: nodes keep the same colour only while their operands and their users have the same colours.

No exchange maps a node onto one of another colour. The converse is false, as a ring shows, so colours only guide the
search (see McKay and Piperno, 2014).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from srn.statespace.reductions.symmetry.circuit import Circuit

Hashes = NDArray[np.uint64]

# A difference travels one link in a round, so a long pipeline takes many. These bound the work on one, empirically.
_LEAST_ROUNDS = 64
_MOST_LINKS_FOLLOWED = 2_000_000

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Knuth's multiplicative hashing
_HALF = np.uint64(32)


def refined_colours(circuit: Circuit) -> list[int] | None:
    """A colour for each node, or None if no two places share one or the colours do not settle."""
    links = [(node, user, position) for node, users in enumerate(circuit.users) for user, position in users]
    operand, user, position = np.array(links, np.int64).reshape(-1, 3).T
    upwards, downwards = (_mixed((2 * position + side).astype(np.uint64)) for side in (4, 5))
    colours = _mixed(np.array(circuit.kinds, np.uint64) + _ODD)
    known = 0
    for _ in range(_LEAST_ROUNDS + _MOST_LINKS_FOLLOWED // (1 + len(links))):
        if _distinct(colours[: circuit.places]) == circuit.places:
            return None
        if known == (known := _distinct(colours)):
            return list(colours.tolist())
        refined = colours.copy()
        np.add.at(refined, user, _mixed(colours[operand] + upwards))
        np.add.at(refined, operand, _mixed(colours[user] + downwards))
        colours = _mixed(refined)
    return None


def _distinct(colours: Hashes) -> int:
    ordered = np.sort(colours)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + min(1, len(ordered))


def _mixed(hashes: Hashes) -> Hashes:
    """Hashes whose sums tell multisets apart. A collision merges two colours, which can only lose a symmetry."""
    for _ in range(2):
        hashes = (hashes ^ (hashes >> _HALF)) * _ODD
    return hashes ^ (hashes >> _HALF)
