"""One run of multilevel aggregation (Horton and Leutenegger, 1994), with acceleration.

A cycle sweeps a chain, lumps its states into small groups, treats the chain between the groups in the same way, and
rescales each group to the mass that this finds. The coarsest chain is eliminated. The stationary vector is a fixed
point, and nothing is subtracted. What is slow on one level, such as a rare arc or the way over a barrier, is an
ordinary jump on a coarser one, so the rate of convergence depends neither on stiffness nor on the depth of a well.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import anderson, gth, levels
from srn.markov.steady.levels import TOTAL, Level, Lumping
from srn.runtime.native.kernel import F64

LEAST_COMPARED = 1e-280  # smaller probabilities count as equal, since the floor may have a part in them

# All of these are empirical. Changes and drifts are the largest logarithm of a ratio, over all states.
DEPTH = 8  # of the acceleration
_COARSEST = 200  # states, which are eliminated in about the time of a sweep
_MOST_DRIFT = 2.0  # since the groups were formed, beyond which they are formed again
_MOST_EXTRAPOLATED = 1.0  # the change that acceleration may add to that of a cycle
_FAR = 0.5  # after a larger change, past cycles say too little about the next for acceleration...
_SWEEPS_WHILE_FAR = 8  # ...and it takes this many sweeps each way for the groups' shapes not to mislead a coarser level
_SAMPLE = 8192  # states, at most, on which the acceleration is fitted
_TWICE_BELOW = 1 / 3  # a level with less than this part of the arcs of the one above is cheap enough for two cycles


def log_ratios(a: F64, b: F64) -> F64:
    return np.log((a + LEAST_COMPARED * TOTAL) / (b + LEAST_COMPARED * TOTAL))


class Cycles:
    """Improves `vector`, which adds up to `TOTAL`. `strong` is as for `Lumping`."""

    def __init__(self, finest: Level, vector: F64, strong: float) -> None:
        self._finest = finest
        self._strong = strong
        self.vector = self._next = self._grouped_at = levels.normalised(vector)
        self.change = math.inf  # in the last cycle
        self._lumpings: list[Lumping] = []
        self._anderson = anderson.Anderson(finest.size, DEPTH, positive=False)

    def advance(self) -> None:
        """Take one cycle. The acceleration works on logarithms, so the least likely state counts as much as any."""
        before = self._next
        if not self._lumpings or np.abs(log_ratios(before, self._grouped_at)).max() > _MOST_DRIFT:
            self._lumpings.clear()
            self._grouped_at = before
        if not self._lumpings or self.change > _FAR:
            entries = np.arange(0, len(before), 1 + len(before) // _SAMPLE)
            self._anderson.restart(entries, np.ones(len(entries)))
        self.vector = self._cycle(0, self._finest, before.copy())
        logs, logs_before = log_ratios(self.vector, self._grouped_at), log_ratios(before, self._grouped_at)
        self.change = float(np.abs(logs - logs_before).max())
        moved = logs.copy()
        self._anderson.accelerate(logs_before[self._anderson.entries], moved)
        extrapolated = np.clip(moved - logs, -_MOST_EXTRAPOLATED, _MOST_EXTRAPOLATED)
        self._next = levels.normalised(self.vector * np.exp(extrapolated))

    def _cycle(self, depth: int, level: Level, vector: F64) -> F64:
        if level.size <= _COARSEST:
            return _eliminated(level)
        vector = self._smoothed(level, vector)
        if depth == len(self._lumpings):
            self._lumpings.append(Lumping(level, vector, self._strong))
        lumping = self._lumpings[depth]
        coarse, masses = lumping.coarse, lumping.restrict(vector)
        new_masses = self._cycle(depth + 1, coarse, masses.copy())
        if coarse.size > _COARSEST and len(coarse.source) < _TWICE_BELOW * len(level.source):
            new_masses = self._cycle(depth + 1, coarse, new_masses)
        return self._smoothed(level, lumping.prolong(vector, masses, new_masses))

    def _smoothed(self, level: Level, vector: F64) -> F64:
        """The vector after sweeps in each direction. The argument is overwritten."""
        for _ in range(_SWEEPS_WHILE_FAR if self.change > _FAR else 1):
            levels.sweep(level, vector, False)
            levels.sweep(level, vector, True)
        return levels.normalised(vector)


def _eliminated(level: Level) -> F64:
    if level.size == 1:
        return np.full(1, TOTAL)
    rates = RateMatrix.from_arcs(level.size, level.source, level.targets(), level.rate)
    if (found := gth.factorise(rates, gth.MOST_WORK)) is None:
        raise MemoryError
    return levels.normalised(found.null_vector)
