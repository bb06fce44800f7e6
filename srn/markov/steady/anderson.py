"""Anderson acceleration (Anderson, 1965; Walker and Ni, 2011) of an iteration on a long vector.

The next vector is the combination of the last few results whose residual is least. The coefficients are fitted on a
weighted sample of the entries, so that the only work on whole vectors is the combination itself.
"""

from __future__ import annotations

import numpy as np

from srn.runtime.native.kernel import F64, I64, kernel

# All of these are empirical.
_SAMPLE = 8192  # draws: far more than there are coefficients to fit, and few beside the length of a long vector
_BLOCK = 1024  # entries combined at a time, so that their partial sums stay in the cache
_RIDGE = 1e-13  # added to the unit diagonal of the normal equations, which turn singular as the iteration converges
_LEAST_KEPT = 0.1  # the part of a positive entry that is left however far below 0 the extrapolation points


def sample(importance: F64) -> tuple[I64, F64]:
    """Draw entries at even steps of their cumulative importance, which is overwritten.

    Returns the entries, and how often each was drawn.
    """
    cumulative = np.cumsum(importance, out=importance)
    drawn = np.searchsorted(cumulative, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * cumulative[-1])
    entries, times = np.unique(np.minimum(drawn, len(cumulative) - 1), return_counts=True)
    return entries, times.astype(float)


class Anderson:
    """Combines the latest result with `depth` earlier ones. If `positive`, no entry is allowed to reach 0."""

    def __init__(self, size: int, depth: int, positive: bool) -> None:
        self._results = np.empty((depth + 1, size))
        self._positive = positive
        self.restart(np.empty(0, np.int64), np.empty(0))

    def restart(self, entries: I64, weights: F64) -> None:
        """Forget the past, and from now on fit the residual at these entries, with these weights."""
        self.entries = entries
        self._weights = weights
        self._residuals = np.zeros((len(self._results), len(entries)))
        self._steps = 0

    @property
    def spare(self) -> F64:
        """A vector that is free until the next call of `accelerate`."""
        return self._results[self._steps % len(self._results)]  # type: ignore[no-any-return]

    def accelerate(self, before: F64, vector: F64) -> None:
        """`vector` came by one step from a vector that held `before` at the sampled entries. It is replaced."""
        slot = self._steps % len(self._results)
        self._residuals[slot] = (vector[self.entries] - before) * self._weights
        self._steps += 1
        held = min(self._steps, len(self._results))
        shares = self._fit(slot, held)
        _combine(len(vector), held, slot, shares, self._results, vector, self._positive, np.empty(_BLOCK))

    def _fit(self, latest: int, held: int) -> F64:
        """The shares s that minimise the norm of r[latest] + Σ s[k] (r[k] - r[latest]) over the held residuals r.

        They come from the normal equations, with columns scaled to unit length. They are 0 if a column has no length.
        """
        others = [k for k in range(held) if k != latest]
        changes = self._residuals[others] - self._residuals[latest]
        lengths = np.sqrt(np.einsum("ki,ki->k", changes, changes))
        shares = np.zeros(held)
        if others and lengths.min() > 0 and np.isfinite(lengths).all():
            changes /= lengths[:, None]
            gram = np.einsum("ki,li->kl", changes, changes) + _RIDGE * np.eye(len(others))
            shares[others] = -np.linalg.solve(gram, np.einsum("ki,i->k", changes, self._residuals[latest])) / lengths
        return shares


@kernel
def _combine(
    size: int, held: int, slot: int, shares: F64, results: F64, vector: F64, positive: int, moves: F64
) -> None:
    """Store the vector as the result in `slot`, then move it towards each held result by that one's share."""
    for first in range(0, size, _BLOCK):
        length = min(_BLOCK, size - first)
        for i in range(length):
            results[slot * size + first + i] = vector[first + i]
            moves[i] = 0.0
        for k in range(held):
            share = shares[k]
            for i in range(length if share else 0):
                moves[i] += share * (results[k * size + first + i] - vector[first + i])
        for i in range(length):
            moved = vector[first + i] + moves[i]
            vector[first + i] = max(moved, _LEAST_KEPT * vector[first + i]) if positive else moved
