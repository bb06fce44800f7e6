"""The stationary vector by the elimination of Grassmann, Taksar and Heyman (1985), known as GTH.

It never subtracts, so every entry has a small relative error however stiff the chain, down to about 1e-300. The
arithmetic is in `direct.elimination`. This file chooses the last states, and accounts for rounding and underflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.direct.fronts import LEAST_PIVOT
from srn.markov.rates import RateMatrix
from srn.markov.steady import wide_range
from srn.markov.vectors import NEAR_UNDERFLOW, ROUNDOFF, SMALLEST, Tolerance, Vector, dot, uniform
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel
from srn.runtime.native.primitives import scramble

NAME = "gth"

# Work is counted in multiplications. These limits are empirical.
MOST_WORK = 3e12  # some minutes
_CHEAP_WORK = 3e9  # too short a wait to be worth the lesser accuracy of an iteration...
_CHEAP_WORK_AN_ARC = 4000.0  # ...and what an iteration might well cost on top of that
_WIDTH_MARGIN = 2  # a front of width w costs w³ / 3, and a dissection has several that are as wide as a level

# The choice of the last states. These are empirical: stricter limits would cost more eliminations.
_ATTEMPTS = 6
_UNLIKELY = 1e-20  # the last state must be at least this likely, relative to the likeliest...
_UNLIKELY_AS_ORIGIN = 0.01  # ...or this, if solutions are measured from it, since their differences then cancel
_TRAPPED = 1e-100  # a pivot this far below its state's exit rate marks a region that is almost never left

# The error. The factors of safety are empirical.
_FIXED_ROUNDINGS = 8
_ROUNDINGS_A_STATE = 3  # a sum, a division and a product, all taken to err the same way
_MEASURED_FROM = 1000  # states; below this, the allowance above is too small to be worth a second elimination
_MEASURED_MARGIN = 16  # on the difference between two eliminations, and on √n roundings that both might share
_WIDE_ROUNDINGS = 4  # covers the rounding of a decimal to a double
_FLOW_LOST = 20 * SMALLEST  # by underflow, for each column of a front
_FLOW_MARGIN = 1e30  # a state through which this many times the lost flow passes is not affected by the loss
_MOST_MASS_LOST = 0.1  # beyond this, a bound to first order in the lost flow means nothing


class Factorised(NamedTuple):
    factors: Factors
    null_vector: F64  # a multiple of π


def cheap_work(rates: RateMatrix) -> float:
    """The multiplications up to which elimination is preferred to iteration, or 0 if it plainly needs more."""
    work = _CHEAP_WORK + _CHEAP_WORK_AN_ARC * rates.arcs
    return work if dissection.typical_width(rates.pattern) ** 3 <= _WIDTH_MARGIN * work else 0.0


def factorise(rates: RateMatrix, most_work: float, upper: bool = False) -> Factorised | None:
    """Eliminate an irreducible chain, if that takes at most `most_work`. With `upper`, the factors can solve systems.

    The last state should be a likely one. Otherwise the likely states are eliminated while the way from them to those
    that remain is so rare that it underflows. The first guess is the end of a random walk, and each elimination that
    shows a better choice is repeated with it.
    """
    if not most_work:
        return None
    last = [_wander(rates.size, *rates.arrays, rates.exit)]
    result = None
    for _ in range(_ATTEMPTS):
        plan = dissection.plan(rates.pattern, last, most_work)
        if plan is None or not machine.fits(plan.bytes):
            break
        factors = Factors(rates, plan, upper=upper)
        result = Factorised(factors, factors.null_vector())
        improved = _better_last(rates, result, last, _UNLIKELY_AS_ORIGIN if upper else _UNLIKELY)
        if improved is None:
            break
        last = improved
    return result


def _better_last(rates: RateMatrix, found: Factorised, last: list[int], unlikely: float) -> list[int] | None:
    """The states to keep until the end in another attempt, or None if these were good enough."""
    likeliest = int(found.null_vector.argmax())
    if found.null_vector[last[-1]] < unlikely * found.null_vector[likeliest]:
        return [state for state in last if state != likeliest] + [likeliest]
    pivots = found.factors.pivots[:-1]
    trap = int(found.factors.plan.order[pivots.argmin()])
    if pivots.min() < _TRAPPED * rates.exit[trap] and trap not in last:
        return [trap, *last]
    return None


def _eliminate(rates: RateMatrix, most_work: float) -> Vector | None:
    """The stationary vector, with an error that allows for rounding at every state and for underflow."""
    if (found := factorise(rates, most_work)) is None:
        return None
    rounding = ROUNDOFF * (_FIXED_ROUNDINGS + _ROUNDINGS_A_STATE * rates.size)
    return _with_underflow(rates, found.factors, Vector(found.null_vector / found.null_vector.sum(), NAME, rounding))


def _with_underflow(rates: RateMatrix, factors: Factors, found: Vector) -> Vector:
    """Add the error from products that underflowed.

    Each loses a little flow, which matters if it leads to states that are rarely left. The error of a state is the most
    time that the lost flow could have spent there, plus the effect of all such time on the normalisation.
    """
    values, pivots, order = found.values, factors.pivots[:-1], factors.plan.order
    if pivots.min() <= LEAST_PIVOT * max(1.0, rates.exit.max()) or values[order[-1]] < _UNLIKELY * values.max():
        return found._replace(lost=math.inf)
    flow = _FLOW_LOST * factors.plan.widest * max(1.0, dot(values, rates.exit))
    if values.min() > NEAR_UNDERFLOW and (values[order[:-1]] * pivots).min() > _FLOW_MARGIN * flow:
        return found
    errors = factors.most_time(flow, singular=True)
    if not errors.max() < _MOST_MASS_LOST / rates.size:
        return found._replace(lost=math.inf)
    return found._replace(errors=errors + 2 * errors.sum() * values)


class Gth:
    """Eliminates at once if that takes at most `most_work`, and does more only for a tolerance that needs it."""

    def __init__(self, rates: RateMatrix, most_work: float) -> None:
        self._rates = rates
        self._most_work = most_work
        self._best = _eliminate(rates, most_work)
        self._can_measure = rates.size >= _MEASURED_FROM

    def solve(self, tolerance: Tolerance) -> Vector | None:
        """If underflow takes over half the tolerance, eliminate with wide exponents. If rounding does, measure it."""
        if (best := self._best) is None:
            return None
        has_underflow = best.lost or best.errors is not None
        is_spoilt = has_underflow and tolerance.error_over_tolerance(best._replace(relative=0.0)) > 1 / 2
        if is_spoilt and (plan := dissection.plan(self._rates.pattern, [], wide_range.MOST_WORK)):
            values = wide_range.stationary(self._rates, plan)
            self._best = Vector(values, NAME, _WIDE_ROUNDINGS * ROUNDOFF, lost=2 * SMALLEST * len(values))
            self._can_measure = False
        elif self._can_measure and best.relative > tolerance.relative / 2:
            self._best = best._replace(relative=min(best.relative, self._measured_rounding(best.values)))
            self._can_measure = False
        return self._best

    def _measured_rounding(self, values: F64) -> float:
        """Estimate the relative error from a second elimination, in another unit of time."""
        if (second := _eliminate(self._rates.in_another_unit(), self._most_work)) is None:
            return math.inf
        sound = values > NEAR_UNDERFLOW
        difference = np.abs(second.values[sound] / values[sound] - 1).max()
        return float(_MEASURED_MARGIN * difference + _MEASURED_MARGIN * ROUNDOFF * len(values) ** 0.5)


@kernel
def _wander(size: int, start: I64, target: I32, label: Labels, values: F64, exit_rate: F64) -> int:
    """The state in which a fixed pseudo-random walk from state 0 ends, after as many jumps as there are states."""
    state, seed = 0, 1
    for _ in range(size):
        seed = scramble(seed) | 1
        left = uniform(seed) * exit_rate[state]
        arc = start[state]
        while arc < start[state + 1] - 1 and left >= values[label[arc]]:
            left -= values[label[arc]]
            arc += 1
        state = target[arc]
    return state
