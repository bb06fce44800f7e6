"""The Poisson equation of a chain with vanishing states, by way of the chain on its tangible states alone.

The vanishing unknowns are eliminated in a block: what is earned in them is credited to the tangible states that lead
there, the smaller equation is solved, and the vanishing unknowns follow by substitution.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.poisson import Poisson
from srn.runtime.native.kernel import F64

_MOST_STEPS = 100  # and so the longest run of vanishing states; empirical, and each step is a pass over their arcs
_SETTLED = 1e-15  # a relative change of a few roundings


class Unsettled(Exception):
    """The vanishing states form loops that are seldom left, or very long runs."""


class ThroughVanishing:
    """`poisson` and `stationary` are those of the chain on the tangible states. `rates` is over all states."""

    def __init__(self, rates: RateMatrix, vanishing: Mask, poisson: Poisson, stationary: F64) -> None:
        self._rates = rates
        self._poisson = poisson
        self._tangible = ~vanishing
        self._vanishing = np.flatnonzero(vanishing)
        self._among, _ = rates.submatrix(self._vanishing)
        self._exit = rates.exit[self._vanishing]
        self.stationary = self._spread(stationary, self._tangible)
        inflow = rates.rmatvec(self.stationary)[self._vanishing]
        self.stationary[self._vanishing] = self._settle(inflow, self._among.rmatvec)

    def solve(self, deviation: F64, *, enough: float) -> F64 | None:
        """The bias of every state, as `Poisson.solve` gives it."""
        own = deviation[self._vanishing]
        until_tangible = self._spread(self._settle(own, self._among.matvec), self._vanishing)
        credited = deviation + self._rates.matvec(until_tangible)
        found = self._poisson.solve(credited[self._tangible], enough=enough)
        if found is None:
            return None
        bias = self._spread(found, self._tangible)
        bias[self._vanishing] = self._settle(own + self._rates.matvec(bias)[self._vanishing], self._among.matvec)
        return bias

    def _spread(self, values: F64, states: Mask | np.typing.NDArray[np.intp]) -> F64:
        whole = np.zeros(self._rates.size)
        whole[states] = values
        return whole

    def _settle(self, source: F64, passed: Callable[[F64], F64]) -> F64:
        """Solve x · exit = source + passed(x) over the vanishing states by Jacobi's iteration.

        Without loops it is exact after as many steps as the longest run has states.
        """
        x = source / self._exit
        for _ in range(_MOST_STEPS):
            before = x
            x = (source + passed(before)) / self._exit
            if np.abs(x - before).max() <= _SETTLED * np.abs(x).max():
                return x
        raise Unsettled
