"""The ratio π·a / π·b for the stationary vector π of an irreducible chain, enclosed by residuals.

Since π Q = 0, any number g and vector h give π·a / π·b = g + π·r / π·b, where r = a - g b + Q h. So if |r| ≤ e in each
state, the ratio is within π·e / π·b of g. That is a ratio again, and is at most γ if e - γ b + Q s ≤ 0 for some s.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov.certify.bounds import TINY, UNIT, Bounds, RewardBounds
from srn.markov.certify.kernels import add_drift
from srn.markov.rates import RateMatrix
from srn.runtime.native.kernel import F64


class Ratio(NamedTuple):
    """Asks for π·a / π·b. The reward `b` is nowhere negative, and somewhere positive."""

    rates: RateMatrix
    a: RewardBounds
    b: RewardBounds


class Witness(NamedTuple):
    """A guess at g, and at h as the sum of two vectors."""

    gain: float
    high: F64
    low: F64


def residual(ratio: Ratio, witness: Witness) -> RewardBounds:
    """The residual r = a - g b + Q h, with a bound on its error.

    A term is rounded at most three times, and once more for each arc as it is added up. The spare units, here and
    below, cover the roundings of the bound itself.
    """
    rates, a, b = ratio
    gain, high, low = witness
    total = a.value - gain * b.value
    gross = np.abs(a.value) + abs(gain) * b.value
    add_drift(rates.size, *rates.arrays, high, low, total, gross)
    roundings = np.diff(rates.pattern.start) + 8.0
    error_bound = roundings * (UNIT * gross + TINY) + a.error_bound + abs(gain) * b.error_bound
    return RewardBounds(total, error_bound * (1 + 8 * UNIT))


def excess(left: RewardBounds) -> F64:
    """A vector e with |r| ≤ e in each state."""
    return (np.abs(left.value) + left.error_bound) * (1 + 4 * UNIT)


def enclose(ratio: Ratio, first: Witness, second: Witness | None = None) -> Bounds:
    """Bounds on the ratio, which hold whatever the witnesses are, and are narrow if they are good.

    `first` is (g, h). `second` is (γ, s), and is needed only where b has zeros or g is far below a.
    """
    left = RewardBounds.exactly(excess(residual(ratio, first)))
    if second is None:
        return Bounds.around(first.gain, _most(left, ratio.b))
    radius = abs(second.gain) + _most(residual(ratio._replace(a=left), second), ratio.b)
    return Bounds.around(first.gain, radius * (1 + 4 * UNIT))


def _most(left: RewardBounds, b: RewardBounds) -> float:
    """A number c > 0 with left ≤ c b in every state, or infinity. A rounded sum has the sign of the exact one."""
    top, bottom = left.value + left.error_bound, b.value - b.error_bound
    above = ~(top <= 0)
    if not (np.isfinite(top).all() and (bottom[above] > 0).all()):
        return math.inf
    return float((top[above] / bottom[above]).max(initial=0.0)) * (1 + 8 * UNIT) + TINY
