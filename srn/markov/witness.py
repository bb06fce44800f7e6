"""Finds the vectors with which `srn.markov.certify.ratio` encloses a ratio. A mistake here can only widen a bound."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.markov.certify.bounds import Bounds, RewardBounds
from srn.markov.certify.ratio import Ratio, Witness, enclose, excess, residual
from srn.markov.steady.poisson import Poisson
from srn.markov.steady.through_vanishing import ThroughVanishing
from srn.markov.vectors import NEGLIGIBLE, dot
from srn.runtime.native.kernel import F64

# These are empirical. They trade solves of the Poisson equation against the width of a bound.
_ROUNDS = 8
_FREE_ROUNDS = 3  # after which a round must halve the residual, or is the last
_SHARE = 1 / 8  # of the target, that a residual may take if a second witness has to bound its mean
_OVERSHOOT = 0.03  # a solve is asked to bring the residual down to this share of what is allowed
_TIGHTEST, _LOOSEST = 1e-13, 1e-3  # the relative accuracy that is asked of one solve


class Search:
    """Iterative refinement (Wilkinson, 1963) of the Poisson equation on one chain.

    The solution is held as the sum of two vectors, so its residual can fall below the rounding of one.
    """

    def __init__(self, poisson: Poisson | ThroughVanishing, stationary: F64) -> None:
        self._poisson = poisson
        self._stationary = stationary

    def enclose(self, ratio: Ratio, tolerance: float) -> Bounds:
        """Bounds on the ratio, which should be within the relative tolerance.

        They come from the largest residual if that will do. Otherwise a second witness bounds the residual's mean. It
        is solved for a reward that is raised by some room, so that its own residual leaves the inequality true.
        """
        b = ratio.b.value
        divisor = self._mean(b)
        target = max(tolerance * self._mean(np.abs(ratio.a.value)), NEGLIGIBLE * divisor)
        allowed = target / divisor * b if b.min() > 0 else target * _SHARE
        first = self._refine(ratio, lambda left: left.error_bound + allowed)
        found = enclose(ratio, first)
        if found.radius_about(first.gain) <= 2 * target / divisor:
            return found
        left = excess(residual(ratio, first))
        room = left + max(self._mean(left), target * _SHARE)
        second = self._refine(ratio._replace(a=RewardBounds.exactly(left + room)), lambda _: room / 2)
        return found.meet(enclose(ratio, first, second))

    def _mean(self, vector: F64) -> float:
        return dot(self._stationary, vector)

    def _refine(self, ratio: Ratio, allowed: Callable[[RewardBounds], F64]) -> Witness:
        """Improves a witness until its residual is within what is allowed in every state, or stops falling.

        The mean of the residual goes into g, and the rest is solved for and goes into h.
        """
        b, zeros = ratio.b.value, np.zeros(ratio.rates.size)
        witness = Witness(0.0, zeros, zeros)
        before = math.inf
        for done in range(_ROUNDS):
            left = residual(ratio, witness)
            error_over_tolerance = float((np.abs(left.value) / allowed(left)).max())
            has_stalled = done >= _FREE_ROUNDS and error_over_tolerance > before / 2
            if has_stalled or not error_over_tolerance > 1:
                break
            before = error_over_tolerance
            shift = self._mean(left.value) / self._mean(b)
            enough = min(max(_OVERSHOOT / error_over_tolerance, _TIGHTEST), _LOOSEST)
            step = self._poisson.solve(left.value - shift * b, enough=enough)
            if step is None:
                break
            witness = _moved(witness, shift, step)
        return witness


def _moved(witness: Witness, shift: float, step: F64) -> Witness:
    """Adds the shift to g and the step to h. What that sum loses to rounding goes to the low part (Knuth's two-sum)."""
    high = witness.high + step
    part = high - witness.high
    return Witness(witness.gain + shift, high, witness.low + ((witness.high - (high - part)) + (step - part)))
