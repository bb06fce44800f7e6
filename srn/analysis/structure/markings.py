"""Finds what the reachability graph shows of tokens, dead markings and closed classes."""

from __future__ import annotations

from typing import Any

import numpy as np

from srn.markov.rates import Mask
from srn.markov.structure import classes
from srn.statespace.firings import list_firings
from srn.statespace.graph import DEAD, VANISHING, Graph
from srn.statespace.untimed import is_untimed

# How much a report shows, chosen so that it stays readable.
_EXAMPLES = 5
_FIRINGS_SHOWN = 100
_COUNTS_A_BLOCK = 500_000  # unpacked at a time; empirical, and trades memory against the cost of each call


def token_ranges(graph: Graph) -> dict[str, tuple[int, int]]:
    """The fewest and the most tokens in each place, in any marking."""
    step = graph.layout.words * (1 + _COUNTS_A_BLOCK // (1 + len(graph.layout.widths)))
    low = high = graph.marking(0).astype(np.int64)
    for at in range(0, len(graph.keys), step):
        block = graph.layout.unpack(graph.keys[at : at + step])
        low, high = np.minimum(low, block.min(axis=0)), np.maximum(high, block.max(axis=0))
    return {place: (int(low[at]), int(high[at])) for place, at in graph.flat_net.places.positions.items()}


def dead(graph: Graph) -> Mask:
    """The markings in which nothing can fire, in this period of the schedules or in any later one."""
    if not graph.flat_net.places.schedules:
        return np.asarray(graph.kinds == DEAD)
    from srn.statespace.periods import dead_states

    return dead_states(graph, list_firings(graph))[0]


def _marking(graph: Graph, state: int) -> dict[str, int]:
    tokens = graph.marking(state).tolist()
    return {place: int(tokens[at]) for place, at in graph.flat_net.places.positions.items() if tokens[at]}


def nearest(graph: Graph, among: Mask) -> dict[str, Any] | None:
    """The marking among these that the fewest firings reach, which is the first as the search is breadth first."""
    if not among.any():
        return None
    path = graph.path_to(int(among.argmax()))
    sequence = graph.describe_path(path, _FIRINGS_SHOWN)
    return {"marking": _marking(graph, path[-1]), "firings": len(path) - 1, "sequence": sequence}


def observed(graph: Graph) -> Mask:
    """The markings that count for the classes: the tangible ones, or all in a net that has no time."""
    return np.logical_or(graph.kinds != VANISHING, is_untimed(graph.flat_net))  # type: ignore[no-any-return]


def closed_classes(graph: Graph) -> tuple[tuple[int, ...], tuple[dict[str, int], ...]]:
    """The number of `observed` markings in each, the largest first, and one marking of each of the first few."""
    found = classes(graph.rates.pattern)
    is_observed = observed(graph)
    sizes = np.bincount(found.of_state[is_observed], minlength=len(found.closed))
    if (trapped := (found.closed & (sizes == 0))[found.of_state]).any():  # a timeless trap
        raise graph.trap_error(int(trapped.argmax()))
    states = np.flatnonzero(is_observed & found.recurrent)
    first = np.full(len(sizes), len(graph.kinds))
    np.minimum.at(first, found.of_state[states], states)
    closed = np.flatnonzero(found.closed)
    closed = closed[np.lexsort((first[closed], -sizes[closed]))]
    return tuple(sizes[closed].tolist()), tuple(_marking(graph, state) for state in first[closed[:_EXAMPLES]].tolist())
