"""The stationary vector by elimination: every entry to a small relative error, down to about 1e-300."""

from __future__ import annotations

import math

import numpy as np

from srn.markov.direct import dissection
from srn.markov.direct.elimination import LEAST_PIVOT, Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import wide_range
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector, dot
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel
from srn.runtime.native.primitives import scramble

NAME = "gth"
MOST_WORK = 3e12  # multiplications, some minutes
_ATTEMPTS = 6
_UNLIKELY = 1e-20


def cheap_work(rates: RateMatrix) -> float:
    """The multiplications up to which elimination is preferred to iteration. 0 if it is plain that it needs more."""
    work = 3e9 + 4000.0 * rates.arcs
    return work if dissection.typical_width(rates.pattern) ** 3 <= 2 * work else 0.0


def factorise(rates: RateMatrix, most_work: float, upper: bool = False) -> tuple[Factors, F64] | None:
    """The factors of an irreducible chain, and its null vector, if that takes at most `most_work`.

    The last state should be a likely one. Otherwise the likely states are eliminated while the way from them to those
    that remain is so rare that it underflows. With `upper`, more is asked: solutions are measured from the last state.
    """
    if not most_work:
        return None
    last, result = [_wander(rates.size, *rates.arrays, rates.exit)], None
    for _ in range(_ATTEMPTS):
        plan = dissection.plan(rates.pattern, last, most_work)
        if plan is None or not machine.fits(plan.bytes):
            break
        factors = Factors(rates, plan, upper=upper)
        result = factors, factors.null_vector()
        likeliest, trap = int(result[1].argmax()), int(plan.order[factors.pivots[:-1].argmin()])
        if result[1][last[-1]] < (0.01 if upper else _UNLIKELY) * result[1][likeliest]:
            last = [state for state in last if state != likeliest] + [likeliest]
        elif factors.pivots[:-1].min() < 1e-100 * rates.exit[trap] and trap not in last:
            last.insert(0, trap)
        else:
            break
    return result


def _with_underflow(rates: RateMatrix, factors: Factors, found: Vector) -> Vector:
    """A product that underflows loses a little flow, which matters if it leads to states that are rarely left."""
    values, pivots, order = found.values, factors.pivots[:-1], factors.plan.order
    if pivots.min() <= LEAST_PIVOT * max(1.0, rates.exit.max()) or values[order[-1]] < _UNLIKELY * values.max():
        return found._replace(lost=math.inf)
    flow = 1e-322 * factors.plan.widest * max(1.0, dot(values, rates.exit))
    if values.min() > 1e-290 and (values[order[:-1]] * pivots).min() > 1e30 * flow:
        return found
    errors = factors.most_time(flow, singular=True)
    if not errors.max() < 0.1 / rates.size:
        return found._replace(lost=math.inf)
    return found._replace(errors=errors + 2 * errors.sum() * values)


class Gth:
    def __init__(self, rates: RateMatrix, most_work: float) -> None:
        self._rates, self._most_work = rates, most_work
        self._best, self._measured = self._run(rates), rates.size < 1000

    def _run(self, rates: RateMatrix) -> Vector | None:
        """The error allows for a rounding at every state, all the same way."""
        if (found := factorise(rates, self._most_work)) is None:
            return None
        factors, values = found
        return _with_underflow(rates, factors, Vector(values / values.sum(), NAME, ROUNDOFF * (8 + 3 * rates.size)))

    def solve(self, tolerance: Tolerance) -> Vector | None:
        if (best := self._best) is None:
            return None
        underflowed = (best.lost or best.errors is not None) and tolerance.error_over_tolerance(
            best._replace(relative=0.0)
        ) > 0.5
        if underflowed and (plan := dissection.plan(self._rates.pattern, [], wide_range.MOST_WORK)):
            values = wide_range.stationary(self._rates, plan)
            self._best, self._measured = Vector(values, NAME, 4 * ROUNDOFF, lost=1e-323 * len(values)), True
        elif best.relative > tolerance.relative / 2 and not self._measured:
            self._best = best._replace(relative=min(best.relative, self._measured_rounding(best.values)))
            self._measured = True
        return self._best

    def _measured_rounding(self, values: F64) -> float:
        """By a second elimination, in another unit of time."""
        if (second := self._run(self._rates.in_another_unit())) is None:
            return math.inf
        sound = values > 1e-290
        return float(16 * np.abs(second.values[sound] / values[sound] - 1).max() + 16 * ROUNDOFF * len(values) ** 0.5)


@kernel
def _wander(size: int, start: I64, target: I32, label: Labels, values: F64, exit_rate: F64) -> int:
    """Where a fixed pseudo-random walk of the chain ends."""
    state, seed = 0, 1
    for _ in range(size):
        seed = scramble(seed) | 1
        left, arc = (seed >> 10) * 2.0**-53 * exit_rate[state], start[state]
        while arc < start[state + 1] - 1 and left >= values[label[arc]]:
            left -= values[label[arc]]
            arc += 1
        state = target[arc]
    return state
