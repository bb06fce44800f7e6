"""Transient probabilities of a large stiff chain, in a few long steps whatever the horizon.

With R = (I - hQ/x)^-1, exp(hQ) is close to R Σ L_k(x) (I - R)^k, where L_k are the Laguerre polynomials (Nørsett,
1974). Eleven terms with x = 6.6 make a method of order 10 that is L-stable, and one elimination of the M-matrix
I - hQ/x serves all its steps. The error is measured by a second run with longer steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from srn.markov.direct import dissection
from srn.markov.direct.dissection import Plan
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.vectors import ROUNDOFF, Vector
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

NAME = "implicit"
LEVELS = 9
_THREADED_ABOVE = 200_000  # entries of a factor
X, _TERMS, _STEPS = 6.6, 11, 8


def _laguerre() -> list[float]:
    values = [1.0, 1 - X]
    for k in range(1, _TERMS - 1):
        values.append(((2 * k + 1 - X) * values[k] - k * values[k - 1]) / (k + 1))
    return values


WEIGHTS = _laguerre()
INTEGRAL_WEIGHTS = [(a - b) / X for a, b in zip(WEIGHTS, [*WEIGHTS[1:], 0.0], strict=True)]


def applies(rates: RateMatrix, time: float) -> bool:
    """The rate of steps, and its share of the other rates, must be well within the range of doubles."""
    return 1e-285 < time < 1e285 / max(1.0, float(rates.exit.max()))


def multiplications(plan: Plan) -> float:
    return 2 * float(plan.work[-1]) + 4 * 2.5 * _STEPS * _TERMS * 2 * float(plan.entry_start[-1])


def solve(rates: RateMatrix, initial: F64, times: Sequence[float], accumulated: bool, level: int) -> list[Vector]:
    plan = dissection.plan(rates.pattern, [], math.inf)
    assert plan is not None
    gaps = np.diff(times, prepend=0.0)
    rough = [math.ceil((_STEPS << level) * (gap / time) - 1e-6) or 1 for gap, time in zip(gaps, times, strict=True)]
    fine = [math.ceil(1.5 * count) for count in rough]
    runs = [partial(list[F64], _run(rates, plan, initial, gaps, counts, accumulated)) for counts in (rough, fine)]
    side_by_side = plan.entry_start[-1] > _THREADED_ABOVE and machine.fits(3 * plan.bytes)
    checks, found = machine.in_threads(*runs) if side_by_side else [run() for run in runs]
    results = []
    for time, check, values, steps in zip(times, checks, found, np.cumsum(fine).tolist(), strict=True):
        underflow = 1e-305 + 1e-322 * (time * max(1.0, float(rates.exit.max())))
        errors = 2 * np.abs(values - check) + np.maximum(-values, 0.0)
        rounding = ROUNDOFF * (200 * steps + 4 * rates.size**0.5)
        results.append(Vector(np.maximum(values, 0.0), NAME, rounding, errors, underflow * float(values.sum())))
    return results


def _run(rates: RateMatrix, plan: Plan, initial: F64, gaps: F64, counts: list[int], accumulated: bool) -> Iterator[F64]:
    now, spent, factored_for = initial, np.zeros(rates.size), 0.0
    for gap, count in zip(gaps, counts, strict=True):
        if abs(gap / count - factored_for) > 1e-14 * factored_for:
            factors, factored_for = None, gap / count  # the old ones go before the new ones come
            factors = Factors(rates, plan, np.full(rates.size, X / factored_for))
        assert factors is not None
        for step in range(count):
            term, now = now, np.zeros(rates.size)
            for weight, integral_weight in zip(WEIGHTS, INTEGRAL_WEIGHTS, strict=True):
                solved = factors.left_solve(term * (X / factored_for))
                now += weight * solved
                spent += (integral_weight * factored_for) * solved
                term = term - solved
            progress.report(f"Stepping through time: {step + 1} of {count} long steps")
        yield spent.copy() if accumulated else now
