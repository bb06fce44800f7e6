"""The Poisson equation of a chain with hidden states, by way of the chain without them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.poisson import Poisson
from srn.runtime.native.kernel import F64

_LONGEST = 100  # runs of hidden states


class Unsettled(Exception):
    """The hidden states form loops that are seldom left, or very long runs."""


class ThroughVanishing:
    """`poisson` and `stationary` are those of the other states alone."""

    def __init__(self, rates: RateMatrix, hidden: Mask, poisson: Poisson, stationary: F64) -> None:
        self._rates, self._shown, self._poisson = rates, ~hidden, poisson
        self._states = np.flatnonzero(hidden)
        self._among, self._exit = rates.submatrix(self._states)[0], rates.exit[self._states]
        self.stationary = self._spread(stationary, self._shown)
        self.stationary[self._states] = self._settle(rates.rmatvec(self.stationary)[self._states], self._among.rmatvec)

    def solve(self, deviation: F64, *, enough: float) -> F64 | None:
        own = deviation[self._states]
        ahead = self._spread(self._settle(own, self._among.matvec), self._states)
        found = self._poisson.solve((deviation + self._rates.matvec(ahead))[self._shown], enough=enough)
        if found is None:
            return None
        h = self._spread(found, self._shown)
        h[self._states] = self._settle(own + self._rates.matvec(h)[self._states], self._among.matvec)
        return h

    def _spread(self, values: F64, states: Mask | np.typing.NDArray[np.intp]) -> F64:
        whole = np.zeros(self._rates.size)
        whole[states] = values
        return whole

    def _settle(self, source: F64, passed: Callable[[F64], F64]) -> F64:
        """x over the hidden states, with x · exit = source + passed(x)."""
        x = source / self._exit
        for _ in range(_LONGEST):
            x, before = (source + passed(x)) / self._exit, x
            if np.abs(x - before).max() <= 1e-15 * np.abs(x).max():
                return x
        raise Unsettled
