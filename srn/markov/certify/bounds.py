"""What the checkers take and return, and the rounding of exact numbers outwards to doubles."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from srn.markov.rates import Mask, RateMatrix
from srn.runtime.native.kernel import F64

UNIT = 1.01 * 2.0**-53  # k roundings change a number by at most k units, for any k below 1e13
TINY = 1e-322  # above what a few products lose by underflow

Exact = float | Fraction | Decimal


class NoProof(Exception):
    """No bound can be proved. The text says why, as the end of a sentence."""


def up(number: Exact) -> float:
    """The least double that is not below the number."""
    try:
        near = float(number)
    except OverflowError:
        near = math.inf if number > 0 else -math.inf
    return near if near >= number else math.nextafter(near, math.inf)


def down(number: Exact) -> float:
    """The greatest double that is not above the number. The minus sign of a decimal would round it."""
    return -up(number.copy_negate() if isinstance(number, Decimal) else -number)


class Bounds(NamedTuple):
    """A closed interval that is proved to hold a number."""

    low: float
    high: float

    @classmethod
    def around(cls, centre: float, radius: float) -> Bounds:
        """The least bounds that hold `centre ± radius`."""
        if radius == 0:
            return cls(centre, centre)
        if not (math.isfinite(centre) and math.isfinite(radius)):
            return ANYTHING
        return cls(down(Fraction(centre) - Fraction(radius)), up(Fraction(centre) + Fraction(radius)))

    def radius_about(self, value: float) -> float:
        """The distance from the value to the further end, rounded up."""
        if not all(map(math.isfinite, (value, *self))):
            return 0.0 if self.low == value == self.high else math.inf
        return up(max(Fraction(self.high) - Fraction(value), Fraction(value) - Fraction(self.low)))

    def meet(self, other: Bounds) -> Bounds:
        """The intersection, which holds the number if both do."""
        return Bounds(max(self.low, other.low), min(self.high, other.high))


ANYTHING = Bounds(-math.inf, math.inf)


class RewardBounds(NamedTuple):
    """In each state, the true reward lies within `value ± error_bound`."""

    value: F64
    error_bound: F64

    @property
    def is_zero(self) -> bool:
        return not (self.value.any() or self.error_bound.any())

    @classmethod
    def exactly(cls, value: F64 | Mask) -> RewardBounds:
        return cls(value.astype(float, copy=False), np.zeros(len(value)))

    def on(self, states: np.typing.NDArray[np.integer] | Mask) -> RewardBounds:
        return RewardBounds(self.value[states], self.error_bound[states])

    def only(self, kept: Mask) -> RewardBounds:
        """The same reward in the states that are kept, and 0 in the others."""
        return RewardBounds(self.value * kept, self.error_bound * kept)


def most_arcs(rates: RateMatrix) -> int:
    """The most arcs that leave one state, and so the most terms in a sum along a row."""
    return int(np.diff(rates.pattern.start).max())


def on_entering(rates: RateMatrix, prize: RewardBounds) -> RewardBounds:
    """The rate at which each state earns, if each jump earns the `prize` of its target.

    A sum of n products is wrong by at most n units of the sum of their sizes (Higham, 2002). A state from which no
    prize can be won keeps an exact 0.
    """
    terms = most_arcs(rates) + 4  # the four are for the roundings of the bound itself
    may_pay = (prize.value != 0) | (prize.error_bound != 0)
    underflow = np.where(rates.matvec(may_pay.astype(float)) > 0, terms * TINY, 0.0)
    error_bound = rates.matvec(prize.error_bound) + terms * UNIT * rates.matvec(np.abs(prize.value))
    return RewardBounds(rates.matvec(prize.value), error_bound * (1 + terms * UNIT) + underflow)
