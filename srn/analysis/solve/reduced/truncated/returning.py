"""Bounds the mean time that the net takes to come home, from wherever a cut firing would have led.

A drift condition bounds the time to its core, and says nothing of what happens in there. So the way from each marking
of the core to one *home* marking is solved on a kept set of its own. Let a be the longest mean time from the core until
home or a cut, p the highest chance that a cut comes first, and t the time from a cut back to the core. Then no mean
time from the core exceeds (a + p t) / (1 - p). Compare Infanger, Glynn and Liu (2022).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.analysis.solve.reduced.truncated.losses import ROUGHLY
from srn.errors import ModelError
from srn.markov import structure
from srn.markov.rates import Mask
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.vectors import Tolerance
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.operations import Fault
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.truncation.kept import Kept, KeptSet

# These are empirical.
_MOST_ESCAPING = 0.5  # the chance p that is accepted
_GROWTH = 4  # of the set in one round
_EDGE_SAMPLE = 2000  # markings with cut firings, whose times to the core are compared
_FOLLOWED = 20  # of those, the ones with the longest times, whose firings are followed one step further
_MARGIN = 1.25  # on the longest time that is seen


def time_from_edge(evidence: Evidence, kept: Kept, inside: Mask, seeds: int = 1) -> float:
    """The longest time to the core from the markings next to those that the seeds reach while they stay `inside`."""
    reached = structure.reachable(kept.graph.rates.pattern, np.arange(len(inside)) < seeds, inside)
    edge = np.flatnonzero(reached & inside & (kept.cut > 0))
    if not len(edge):
        return 0.0
    graph = kept.graph
    sample = edge[np.linspace(0, len(edge) - 1, min(len(edge), _EDGE_SAMPLE)).astype(int)]
    markings = graph.layout.unpack(graph.key_rows[sample])
    furthest = markings[np.argsort(evidence.time_to_core(markings))[-_FOLLOWED:]].astype(float).tolist()
    beyond = [firing.apply(marking) for marking in furthest for firing in graph.flat_net.firings(marking)]
    markings = np.array(furthest + beyond, np.int64)
    markings[:, list(graph.layout.symmetry.ignored)] = 0
    return _MARGIN * float(evidence.time_to_core(markings).max())


def time_from_core(
    evidence: Evidence, home: I64, symmetry: Symmetry, new_set: Callable[[I64], KeptSet],
    ends: Callable[[Graph], Mask], most: int,
) -> float | Doubt:  # fmt: skip
    """A bound on the mean time from any marking of the core to the marking `home`, or to one that `ends` picks.

    The sums of a and of p over the core stand in for their largest, since one solution gives those.
    """
    starts = np.vstack([home, *evidence.core])
    starts[:, list(symmetry.ignored)] = 0
    rows = starts.tolist()
    if symmetry.classes:
        rows = [[row[at] for at in symmetry.sorting(row)] for row in rows]
    seeds = np.array(list(dict.fromkeys(map(tuple, rows))), np.int64)
    try:
        found = new_set(seeds)
        while True:
            kept = found.linked(with_speeds=True)
            inside = ~ends(kept.graph)
            inside[0] = False
            times = _times(kept, inside, len(seeds))
            if isinstance(times, Doubt):
                return times
            escaping, time = float(times @ kept.cut), float(times[kept.graph.kinds != VANISHING].sum())
            if escaping <= _MOST_ESCAPING:
                outside = escaping and escaping * time_from_edge(evidence, kept, inside, len(seeds))
                return (time + outside) / (1 - escaping)
            size = found.size
            found.weigh(kept, times)
            found.grow(_MOST_ESCAPING / escaping / _GROWTH, min(most, _GROWTH * size))
            if found.size <= size:
                return Doubt(f"the way back from the less likely markings takes more than {size:,} of them to follow")
    except (ModelError, Fault) as fault:
        return Doubt(f"a marking that it may reach has a fault ({str(fault).splitlines()[0]})")


def _times(kept: Kept, inside: Mask, seeds: int) -> F64 | Doubt:
    """The time in each marking before the chain is cut or leaves those `inside`, summed over all seeds as starts."""
    rates = kept.graph.rates.with_sink(kept.cut)
    initial, inside = (np.arange(rates.size) < seeds).astype(float), np.append(inside, False)
    states = np.flatnonzero(structure.reachable(rates.pattern, initial > 0, inside) & inside)
    within, leaving = rates.submatrix(states)
    stuck = structure.classes(within.with_sink(leaving).pattern).recurrent[:-1] if len(states) else np.zeros(0, bool)
    if stuck.any():
        marking = kept.graph.describe_marking(int(states[stuck.argmax()]), most=8)
        return Doubt(f"it may reach the marking {marking}, from which there is no way back")
    timed = 1.0 * np.append(kept.graph.kinds != VANISHING, False)
    found = OccupationTimes(rates, initial, inside, None).solve(Tolerance((timed,), ROUGHLY))
    times: F64 = (found.values + found.absolute_errors())[:-1]
    return times if np.isfinite(times).all() else Doubt("some markings have no way back, or one that takes over 1e300")
