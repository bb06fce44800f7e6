"""Finds the vectors with which `srn.markov.certify.ratio` encloses a ratio. A mistake here can only widen a bound."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.markov.certify.bounds import Bounds, Reward
from srn.markov.certify.ratio import Ratio, Witness, enclose, excess, residual
from srn.markov.steady.poisson import Poisson
from srn.markov.steady.through_vanishing import ThroughVanishing
from srn.markov.vectors import NEGLIGIBLE, dot
from srn.runtime.native.kernel import F64

_ROUNDS = 8


class Search:
    """Iterative refinement on one chain, with the solution held as the sum of two vectors."""

    def __init__(self, poisson: Poisson | ThroughVanishing, stationary: F64) -> None:
        self._poisson, self._stationary = poisson, stationary

    def enclose(self, ratio: Ratio, tolerance: float) -> Bounds:
        """By the largest residual if that will do, and else by a second witness for its mean."""
        b, weight = ratio.b.value, self._mean(ratio.b.value)
        aim = max(tolerance * self._mean(np.abs(ratio.a.value)), NEGLIGIBLE * weight)
        allowed = aim / weight * b if b.min() > 0 else aim / 8
        first = self._refine(ratio, lambda left: left.doubt + allowed)
        found = enclose(ratio, first)
        if found.radius_about(first.gain) <= 2 * aim / weight:
            return found
        left = excess(residual(ratio, first))
        room = left + max(self._mean(left), aim / 8)
        second = self._refine(ratio._replace(a=Reward.exactly(left + room)), lambda _: room / 2)
        return found.meet(enclose(ratio, first, second))

    def _mean(self, vector: F64) -> float:
        return dot(self._stationary, vector)

    def _refine(self, ratio: Ratio, allowed: Callable[[Reward], F64]) -> Witness:
        """Until the residual is within what is allowed in every state, or stops falling."""
        b, zeros = ratio.b.value, np.zeros(ratio.rates.size)
        witness, before = Witness(0.0, zeros, zeros), math.inf
        for done in range(_ROUNDS):
            left = residual(ratio, witness)
            error_over_tolerance = float((np.abs(left.value) / allowed(left)).max())
            if not error_over_tolerance > 1 or (done > 2 and error_over_tolerance > before / 2):
                break
            shift, before = self._mean(left.value) / self._mean(b), error_over_tolerance
            step = self._poisson.solve(
                left.value - shift * b, enough=min(max(0.03 / error_over_tolerance, 1e-13), 1e-3)
            )
            if step is None:
                break
            witness = _moved(witness, shift, step)
        return witness


def _moved(witness: Witness, shift: float, step: F64) -> Witness:
    """What the sum loses to rounding goes into the low part (Knuth's two-sum)."""
    high = witness.high + step
    part = high - witness.high
    return Witness(witness.gain + shift, high, witness.low + ((witness.high - (high - part)) + (step - part)))
