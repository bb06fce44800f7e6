"""The stationary vector by elimination: every entry to a small relative error, down to about 1e-300."""

from __future__ import annotations

import math

import numpy as np

from srn import machine
from srn.markov import dissection
from srn.markov.elimination import LEAST_PIVOT, Factors
from srn.markov.rates import Rates
from srn.markov.vectors import ROUNDOFF, Goal, Vector
from srn.native.kernel import F64, I32, I64, kernel
from srn.native.primitives import scramble

NAME = "gth"
MOST_WORK = 3e12  # multiplications, some minutes
_ATTEMPTS = 6


def cheap_work(rates: Rates) -> float:
    """The multiplications up to which elimination is preferred to iteration. 0 if it is plain that it needs more."""
    work = 3e9 + 4000.0 * rates.arcs
    return work if dissection.typical_width(rates.pattern) ** 3 <= 2 * work else 0.0


def factorise(rates: Rates, most_work: float, upper: bool = False) -> tuple[Factors, F64] | None:
    """The factors of an irreducible chain, and its null vector, if that takes at most `most_work`.

    The last state should be a likely one. Otherwise the likely states are eliminated while the way from them to those
    that remain is so rare that it underflows.
    """
    last, result = [_wander(rates.size, *rates.arrays, rates.exit)], None
    for _ in range(_ATTEMPTS if most_work else 0):
        plan = dissection.plan(rates.pattern, last, most_work)
        if plan is None or not machine.fits(plan.bytes):
            break
        factors = Factors(rates, plan, upper=upper)
        result = factors, factors.null_vector()
        likeliest, trap = int(result[1].argmax()), int(plan.order[factors.pivots[:-1].argmin()])
        if result[1][last[-1]] < 1e-20 * result[1][likeliest]:
            last = [state for state in last if state != likeliest] + [likeliest]
        elif factors.pivots[:-1].min() < 1e-100 * rates.exit[trap] and trap not in last:
            last.insert(0, trap)
        else:
            break
    return result


class Gth:
    def __init__(self, rates: Rates, most_work: float) -> None:
        self._rates, self._most_work = rates, most_work
        self._first = self._run(rates)
        self._checked: Vector | None = None

    def _run(self, rates: Rates) -> Vector | None:
        found = factorise(rates, self._most_work)
        if found is None:
            return None
        factors, values = found
        least = float(factors.pivots[:-1].min())
        lost = math.inf if least <= LEAST_PIVOT else min(1.0, 1e-322 * max(rates.size, 100) / min(least, 1.0))
        return Vector(values / values.sum(), NAME, ROUNDOFF * (8 + 3 * rates.size), lost=lost)

    def solve(self, goal: Goal) -> Vector | None:
        """The error allows for a rounding at every state, all the same way. Where that misses the goal, it is measured
        instead, by a second elimination in another unit of time."""
        first, rates = self._first, self._rates
        if first is None or first.relative <= goal.tolerance / 2 or rates.size < 1000:
            return first
        if self._checked is None:
            second = self._run(rates.in_another_unit()) or first
            sound = first.values > 1e-290
            spread = float(np.abs(second.values[sound] / first.values[sound] - 1).max())
            self._checked = first._replace(relative=min(first.relative, 16 * spread + 16 * ROUNDOFF * rates.size**0.5))
        return self._checked


@kernel
def _wander(size: int, start: I64, target: I32, label: I32, values: F64, exit_rate: F64) -> int:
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
