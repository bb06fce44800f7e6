"""Counts the markings of a net from those of its pieces.

Any tangible markings of the pieces occur together. After a timed firing, only the piece that fired can be in a
vanishing marking. Only at the start can several be, and then the pieces with the higher priority come to rest first.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.reduced.independent.nets import PieceNet
from srn.analysis.solve.reduced.independent.sources import Declined
from srn.markov.structure import reachable
from srn.statespace.graph import VANISHING
from srn.statespace.orbits import NO_SYMMETRY
from srn.statespace.reductions.pieces import Piece
from srn.statespace.unfold.terms import Term, is_known


class Start(NamedTuple):
    """The markings that a piece can meet before any time passes."""

    vanishing: int
    met_again: int  # how many of those a timed firing can lead to as well
    tangible: int
    priorities: list[Term]  # of the firings between them


class Counts(NamedTuple):
    tangible: int
    vanishing: int  # those that a timed firing can lead to
    start: Start | None  # if it starts in a vanishing marking


def of_piece(piece: Piece, net: PieceNet) -> Counts:
    space = net.solver.chain.space
    if space.explored.kinds[0] != VANISHING or net.overflow:
        return Counts(space.whole_counts["tangible"], space.whole_counts["vanishing"], None)
    graph = net.chain_under(NO_SYMMETRY).space.explored
    vanishing, pattern = graph.kinds == VANISHING, graph.rates.pattern
    early = reachable(pattern, np.arange(pattern.size) == 0, vanishing)
    late = reachable(pattern, ~vanishing, np.ones(pattern.size, bool)) & vanishing
    markings = (graph.marking(state).tolist() for state in np.flatnonzero(early & vanishing).tolist())
    fired = {graph.flat_net.firings(marking)[0].transition.number for marking in markings}
    priorities = [timing.priority for number in fired if (timing := piece.transitions[number].timing)]
    start = Start(
        int((early & vanishing).sum()), int((early & late).sum()), int((early & ~vanishing).sum()), priorities
    )
    return Counts(int((~vanishing).sum()), int(late.sum()), start)


def of_whole(pieces: Sequence[Counts]) -> dict[str, int]:
    tangible = prod(each.tangible for each in pieces)
    later = sum(each.vanishing * (tangible // each.tangible) for each in pieces if each.vanishing)
    starts = [each.start for each in pieces if each.start]
    return {"tangible": tangible, "vanishing": later + (_only_at_the_start(starts) if starts else 0)}


def _only_at_the_start(starts: list[Start]) -> int:
    """The pieces of one priority interleave freely, while those above are at rest and those below have not moved.

    A marking of the last priority in which just one piece is still vanishing may be met later too.
    """
    levels: dict[float, list[Start]] = {}
    for start in starts:
        priority = start.priorities[0] if len(starts) > 1 else 1.0
        if not is_known(priority) or (len(starts) > 1 and any(each != priority for each in start.priorities)):
            raise Declined
        levels.setdefault(priority, []).append(start)
    count, at_rest = 0, 1
    for _, level in sorted(levels.items(), reverse=True):
        resting = prod(each.tangible for each in level)
        count += at_rest * (prod(each.vanishing + each.tangible for each in level) - resting)
        at_rest *= resting
    return count - sum(each.met_again * (at_rest // each.tangible) for each in levels[min(levels)])
