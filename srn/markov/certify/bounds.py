"""What the checkers take and return."""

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
    """The text says why, as the end of a sentence."""


def up(number: Exact) -> float:
    """The least double that is not below the number."""
    try:
        near = float(number)
    except OverflowError:
        near = math.inf if number > 0 else -math.inf
    return near if near >= number else math.nextafter(near, math.inf)


def down(number: Exact) -> float:
    return -up(number.copy_negate() if isinstance(number, Decimal) else -number)


class Bounds(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, centre: float, radius: float) -> Bounds:
        if radius == 0:
            return cls(centre, centre)
        if not (math.isfinite(centre) and math.isfinite(radius)):
            return ANYTHING
        return cls(down(Fraction(centre) - Fraction(radius)), up(Fraction(centre) + Fraction(radius)))

    def radius_about(self, value: float) -> float:
        if not all(map(math.isfinite, (value, *self))):
            return 0.0 if self.low == value == self.high else math.inf
        return up(max(Fraction(self.high) - Fraction(value), Fraction(value) - Fraction(self.low)))

    def meet(self, other: Bounds) -> Bounds:
        return Bounds(max(self.low, other.low), min(self.high, other.high))


ANYTHING = Bounds(-math.inf, math.inf)


class Reward(NamedTuple):
    """In each state, the true reward lies within `value ± doubt`."""

    value: F64
    doubt: F64

    @classmethod
    def exactly(cls, value: F64 | Mask) -> Reward:
        return cls(value.astype(float, copy=False), np.zeros(len(value)))

    def on(self, states: np.typing.NDArray[np.integer] | Mask) -> Reward:
        return Reward(self.value[states], self.doubt[states])

    def only(self, kept: Mask) -> Reward:
        return Reward(self.value * kept, self.doubt * kept)


def most_arcs(rates: RateMatrix) -> int:
    return int(np.diff(rates.pattern.start).max())


def on_entering(rates: RateMatrix, worth: Reward) -> Reward:
    """The rate at which each state earns, if each jump earns the `worth` of its target."""
    terms = most_arcs(rates) + 4
    earns = rates.matvec(1.0 * ((worth.value != 0) | (worth.doubt != 0))) > 0
    doubt = rates.matvec(worth.doubt) + terms * UNIT * rates.matvec(np.abs(worth.value))
    return Reward(rates.matvec(worth.value), doubt * (1 + terms * UNIT) + terms * TINY * earns)
