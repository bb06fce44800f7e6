"""Takes a distribution, with its error, through one period and across the change at its end.

Each step is a linear map with no negative entry that keeps the total mass. So an error that is a share of every entry
stays that share, and misplaced mass stays that much: the errors of the steps just add up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.markov import structure
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.law import Number
from srn.markov.periodic.chain import Change, Earnings, Period, PeriodicChain
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.longrun import join_methods
from srn.markov.transient import uniformisation
from srn.markov.vectors import EXACT, ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64

# These are empirical.
_FEW_STEPS = 20_000  # of uniformisation, for which no other method is worth planning
_ROUNDINGS_A_CHANGE = 8
NOTHING = Number(0.0)


class Effort(NamedTuple):
    """The error that one step may add to an entry: a share of it, or else the `floor`."""

    relative: float
    floor: float


class Spread(NamedTuple):
    """Chances or times. Each is wrong by at most the share `relative`, plus its part of `lost`.

    `possible` holds the states that can have any, however little.
    """

    values: F64
    possible: Mask
    relative: float = 0.0
    lost: float = 0.0
    method: str = EXACT

    def weigh(self, weight: F64) -> Number:
        value, error = Vector(self.values, "", self.relative, lost=self.lost).weigh(weight * self.possible)
        return Number(value, error, self.method if value or error else EXACT)

    def followed_by(self, found: Vector, possible: Mask, effort: Effort, growth: float = 1.0) -> Spread:
        """What a method has `found` from this one, by a map that multiplies any mass by `growth`."""
        values, share, excess = np.where(possible, np.maximum(found.values, 0.0), 0.0), 0.0, 0.0
        if found.errors is not None:
            is_close = possible & (values > 0) & (found.errors <= effort.relative * values)
            share = float((found.errors[is_close] / values[is_close]).max(initial=0.0))
            excess = float(found.errors[possible & ~is_close].sum())
        relative = self.relative + (found.relative + share) * (1 + self.relative)
        lost = growth * self.lost + (found.lost + excess) * (1 + self.relative)
        return Spread(values, possible, relative, lost, join_methods(self.method, found.method))

    def times(self, factor: float) -> Spread:
        return self._replace(values=self.values * factor, relative=self.relative + ROUNDOFF, lost=self.lost * factor)

    def changed(self, change: Change) -> Spread:
        relative = self.relative + _ROUNDINGS_A_CHANGE * ROUNDOFF
        return self._replace(values=change.of(self.values), possible=change.image(self.possible), relative=relative)


def added(a: Number, b: Number) -> Number:
    """An infinite term with no error is one that the arcs have decided, and so is the sum."""
    if (math.inf, 0.0) in (a[:2], b[:2]):
        return Number(math.inf)
    value = a.value + b.value
    rounding = ROUNDOFF * value if a.value and b.value and value < math.inf else 0.0
    return Number(value, a.error + b.error + rounding, join_methods(a.method, b.method))


def scaled(number: Number, factor: float) -> Number:
    return Number(number.value * factor, (number.error + ROUNDOFF * number.value) * factor, number.method)


def reachable(rates: RateMatrix, states: Mask) -> Mask:
    return structure.reachable(rates.pattern, states, np.ones(rates.size, bool))


def advance(chain: PeriodicChain, kind: int, start: Spread, time: float, accumulated: bool, effort: Effort) -> Spread:
    """The chances after a time within a period of this kind or, if `accumulated`, the times spent in its states."""
    rates, mass, growth = chain.rates[kind], float(start.values.sum()), time if accumulated else 1.0
    if not (time and rates.exit[start.possible].any()):
        return start.times(time) if accumulated else start
    possible, initial = reachable(rates, start.possible), start.values / (mass or 1.0)
    if not mass:
        return start._replace(possible=possible, lost=start.lost * growth)
    if chain.method in (None, uniformisation.NAME) and uniformisation.steps(rates, time) < _FEW_STEPS:
        found = uniformisation.solve(rates, initial, [time], accumulated, uniformisation.level_for(effort.floor))[0]
    else:
        tolerance = Tolerance((), effort.relative, effort.floor * growth)
        found = Ctmc(rates, initial, chain.method).vector(time, accumulated, tolerance, set())
    errors = None if found.errors is None else found.errors * mass
    found = Vector(found.values * mass, found.method, found.relative + 2 * ROUNDOFF, errors, found.lost * mass)
    return start.followed_by(found, possible, effort, growth)


def earned_within(
    chain: PeriodicChain, kind: int, start: Spread, time: float, earnings: Earnings | None, effort: Effort
) -> Number:
    if earnings is None or not time or not earnings.rates[kind].any():
        return NOTHING
    return advance(chain, kind, start, time, True, effort).weigh(earnings.rates[kind])


def finish(
    chain: PeriodicChain, period: Period, start: Spread, time: float, earnings: Earnings | None, effort: Effort
) -> tuple[Spread, Number]:
    """Through the last `time` of a period and into the next. Returns the chances there, and what was earned."""
    key = period.kind, period.following
    earned = earned_within(chain, period.kind, start, time, earnings, effort)
    end = advance(chain, period.kind, start, time, False, effort)
    if earnings is not None and key in earnings.on_change:
        earned = added(earned, end.weigh(earnings.on_change[key]))
    return end.changed(chain.changes[key]), earned


def one_cycle(
    chain: PeriodicChain, periods: Sequence[Period], start: Spread, earnings: Earnings | None, effort: Effort
) -> tuple[Spread, Number]:
    total = NOTHING
    for period in periods:
        start, earned = finish(chain, period, start, period.length, earnings, effort)
        total = added(total, earned)
    return start, total
