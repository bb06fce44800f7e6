"""Turns a chain that stops into one that starts again, so that stationary methods can find its times."""

from __future__ import annotations

import numpy as np

from srn.markov.rates import RateMatrix, SparsityPattern
from srn.runtime.native.kernel import F64


def restarted(rates: RateMatrix, absorption: F64, initial: F64) -> RateMatrix:
    """The chain with a new state 0, into which it is absorbed and which leads to the initial states.

    Any exit rate would do for that state. It gets the largest of the others, so that it adds no stiffness.
    """
    entered = np.flatnonzero(initial)
    restart_rate = float((rates.exit + absorption).max())
    start, target, label, values = rates.with_sink(absorption).arrays
    renumbered = (target + 1) % (rates.size + 1)  # the sink, which was last, becomes state 0
    pattern = SparsityPattern(
        np.append(0, len(entered) + start[:-1]), np.append(entered + 1, renumbered).astype(np.int32)
    )
    label = np.append(len(values) + np.arange(len(entered)), label).astype(np.int32)
    return RateMatrix(pattern, label, np.append(values, initial[entered] * restart_rate))
