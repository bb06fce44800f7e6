"""Where the eigenvalues of a chain can lie, and so how fast an oscillation can be that lasts for a given time."""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.transient.arnoldi import DEAD
from srn.runtime.native.kernel import F64, I32, I64

_BALANCED = 1e-11  # flows that differ by this share are equal but for rounding


class Spectrum:
    """A mode of frequency y decays at a rate of at least y²/2Λ, where Λ is the largest exit rate (Gershgorin, 1931),
    and at least yπ/n among n states (Dmitriev and Dynkin, 1946). A reversible chain does not oscillate at all.
    """

    def __init__(self, rates: RateMatrix) -> None:
        self._fastest, self._size = float(rates.exit.max()), rates.size
        self._is_real = is_reversible(rates)

    def highest_frequency(self, time: float) -> float:
        """That of a mode which is not dead at the time."""
        if self._is_real:
            return 0.0
        return min(math.sqrt(2 * DEAD * self._fastest * time), DEAD * self._size / math.pi) / time

    def least_decay(self, frequencies: F64, time: float) -> F64:
        """The logarithm of the factor by which modes of these frequencies have shrunk at the time, at the least."""
        if self._is_real:
            return np.zeros(len(frequencies))
        turns = frequencies * time
        return turns * np.maximum(np.minimum(frequencies / (2 * self._fastest), 1.0), math.pi / self._size)


def is_reversible(rates: RateMatrix) -> bool:
    """Whether some weights balance each arc with its reverse (Kolmogorov, 1936). Arcs to absorbing states are left out.

    The weights are found along the tree in which each state hangs from its first neighbour. That spans a chain which
    is numbered breadth first; on others the answer may be a needless no.
    """
    size, pattern = rates.size, rates.pattern
    kept = np.flatnonzero((rates.exit[pattern.target] > 0) & (rates.arc_rates() > 0))
    source, target, rate = pattern.sources()[kept], pattern.target[kept], rates.values[rates.label[kept]]

    def pairs(low: I32, high: I32) -> tuple[I64, F64]:
        """The pairs with low < high, in order, and the logarithm of the total rate of each."""
        arcs = np.flatnonzero(low < high)
        keys, which = np.unique(high[arcs].astype(np.int64) * size + low[arcs], return_inverse=True)
        return keys, np.log(np.bincount(which, rate[arcs]))

    (keys, up), (reverse_keys, down) = pairs(source, target), pairs(target, source)
    if not np.array_equal(keys, reverse_keys):
        return False
    high, low = np.divmod(keys, size)
    first = np.flatnonzero(np.diff(high, prepend=-1))
    parent, weight = np.arange(size), np.zeros(size)
    parent[high[first]], weight[high[first]] = low[first], (up - down)[first]
    while (parent[parent] != parent).any():
        weight, parent = weight + weight[parent], parent[parent]
    return bool((np.abs(weight[high] - weight[low] - (up - down)) <= _BALANCED * (1 + np.abs(weight[high]))).all())
