"""The adjoint of a transient measure: the pairs of `adjoint`, one for each step of a method, forwards and then back."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from srn.markov.adjoint.steady import Pair, Unavailable
from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.transient import implicit, uniformisation
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

_FEW_STEPS, _MOST_ARCS = 1000, 3e10


def pairs(rates: RateMatrix, initial: F64, reward: F64, time: float, accumulated: bool, effort: int) -> Iterator[Pair]:
    """Vectors have one row here. Calls with different efforts use different steps."""
    if time == 0 or not rates.arcs:
        return iter([Pair(0 * initial, reward * (time if accumulated else 1.0), at_start=True)])
    steps = uniformisation.steps(rates, time)
    most_work = gth.cheap_work(rates) if steps * rates.arcs < _MOST_ARCS else gth.MOST_WORK / 10
    if steps > _FEW_STEPS and most_work and (plan := dissection.plan(rates.pattern, [], most_work)):
        return _implicit(rates, plan, initial, reward, time, accumulated, 8 << effort)
    if steps * rates.arcs > _MOST_ARCS:
        raise Unavailable
    return _uniformised(rates, initial, reward, time, accumulated, effort)


def _uniformised(
    rates: RateMatrix, initial: F64, reward: F64, time: float, accumulated: bool, effort: int
) -> Iterator[Pair]:
    """The forward vectors are kept at intervals, and computed again on the way back."""
    pace = uniformisation.pace(rates) * (1 + 0.037 * effort)
    first, weights = uniformisation.poisson(pace * time, max(1e-300, 1e-30 ** (1 + effort)))
    weights = np.append(np.zeros(first), weights)
    weights = np.cumsum(weights[:0:-1])[::-1] / pace if accumulated else weights
    stay, interval = 1 - rates.exit / pace, math.isqrt(len(weights)) + 1
    machine.require_memory(16.0 * interval * rates.size, "the adjoint of a transient measure")

    def forwards(vector: F64, count: int) -> Iterator[F64]:
        for _ in range(count):
            yield vector
            vector = vector * stay + rates.rmatvec(vector) / pace

    kept = [vector for step, vector in enumerate(forwards(initial, len(weights))) if step % interval == 0]
    worth = np.zeros(rates.size)
    for low in range((len(kept) - 1) * interval, -1, -interval):
        run = list(forwards(kept.pop(), min(interval, len(weights) - low)))
        for step in range(len(run) - 1, -1, -1):
            yield Pair(run[step] / pace, worth)
            worth = weights[low + step] * reward + worth * stay + rates.matvec(worth) / pace
        progress.report(f"Stepping back through time: {1 - low / len(weights):.0%}")
    yield Pair(0 * initial, worth, at_start=True)


def _implicit(
    rates: RateMatrix, plan: dissection.Plan, initial: F64, reward: F64, time: float, accumulated: bool, count: int
) -> Iterator[Pair]:
    """Each solve of `implicit` is u = t R, with R = (I - hQ/x)^-1 and dR = R (h/x) dQ R."""
    step = time / count
    leak = implicit.X / step
    machine.require_memory(8.0 * count * rates.size, "the adjoint of a transient measure")
    factors = Factors(rates, plan, np.full(rates.size, leak))

    def stages(term: F64) -> list[F64]:
        solved = []
        for _ in implicit.WEIGHTS:
            solved.append(factors.left_solve(term * leak))
            term = term - solved[-1]
        return solved

    starts = [initial]
    for _ in range(count - 1):
        starts.append(np.dot(implicit.WEIGHTS, stages(starts[-1])))
    worth = reward * (not accumulated)
    while starts:
        of_term = np.zeros(rates.size)
        for solved, weight, earning in zip(
            stages(starts.pop())[::-1], implicit.WEIGHTS[::-1], implicit.INTEGRAL_WEIGHTS[::-1], strict=True
        ):
            back = factors.right_solve((weight * worth + accumulated * earning * step * reward - of_term) * leak)
            yield Pair(solved / leak, back)
            of_term = of_term + back
        worth = of_term
        progress.report(f"Stepping back through time: {1 - len(starts) / count:.0%}")
    yield Pair(0 * initial, worth, at_start=True)
