"""Finds the kept markings from which every way back has been cut.

The truncated chain would stay in those for ever, which does not matter for a short time but would decide its long run.
They are left out, and come back once the set has grown far enough to show where they lead.
"""

from __future__ import annotations

import numpy as np

from srn.markov import structure
from srn.markov.rates import Mask, RateMatrix
from srn.statespace.graph import VANISHING
from srn.statespace.reductions.truncation.kept import Kept

_LEAST_CLASS, _LEAST_SHARE = 8, 0.02  # markings, and of the largest class. A smaller one is taken for a trap; empirical


def truly_closed(kept: Kept) -> Mask:
    """The states of the closed classes in which nothing is cut. The whole net never leaves those either."""
    classes = structure.classes(kept.graph.rates.pattern)
    has_cut = np.bincount(classes.of_state, kept.cut > 0) > 0
    closed: Mask = (classes.closed & ~has_cut)[classes.of_state]
    return closed


def large_classes(kept: Kept) -> Mask:
    """Those in which the whole net may well stay for good. The largest can be a passing one, such as a start-up."""
    of_state = structure.classes(kept.graph.rates.pattern).of_state
    sizes = np.bincount(of_state)
    is_large = sizes >= max(_LEAST_CLASS, _LEAST_SHARE * sizes.max())
    is_large[sizes.argmax()] = True
    chosen: Mask = is_large[of_state]
    return chosen


def trapped(kept: Kept, ends: Mask) -> Mask:
    """The states that lead to none of the `ends`, and the vanishing ones that have lost a firing."""
    pattern = kept.graph.rates.pattern
    classes = structure.classes(pattern)
    count = len(classes.closed)
    leads = np.bincount(classes.of_state, ends, count) > 0
    if not leads.all():
        source, target = classes.of_state[pattern.sources()], classes.of_state[pattern.target]
        backwards = RateMatrix.from_arcs(count, target, source, np.ones(len(source)))
        leads = structure.reachable(backwards.pattern, leads, np.ones(count, bool))
    found: Mask = ~leads[classes.of_state] | ((kept.graph.kinds == VANISHING) & (kept.cut > 0))
    return found
