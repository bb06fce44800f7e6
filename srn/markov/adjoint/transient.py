"""The adjoint of a transient measure: what a change in any rate does to a reward at a time, or up to it.

The steps of a transient method are differentiated in reverse mode (Griewank and Walther, 2008). The probabilities go
forwards, the bias goes back, and each step gives one `Pair` of the two.
"""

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
from srn.markov.transient.method import Problem
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

# These are empirical.
_FEW_STEPS = 1000  # up to which uniformisation is used without a look at the implicit method
_MOST_ARCS = 3e10  # steps times arcs that uniformisation may take, which is some minutes
_ELIMINATION_DIVISOR = 10  # of the most work for an elimination, since each effort needs one
_RATE_RISE = 0.037  # of the uniformisation rate with each effort, so that two efforts round differently
_FLOOR, _LEAST_FLOOR = 1e-30, 1e-300  # the Poisson tail left out. Each effort multiplies it by the first.

_PURPOSE = "the adjoint of a transient measure"


def pairs(rates: RateMatrix, initial: F64, reward: F64, time: float, accumulated: bool, effort: int) -> Iterator[Pair]:
    """The pairs of the reward at the time or, if `accumulated`, up to it. Their vectors have one row.

    Calls with different efforts use different steps, so the difference of their results measures the error.
    """
    problem = Problem(rates, initial, accumulated)
    if time == 0 or not rates.arcs:
        return iter([_at_start(reward * (time if accumulated else 1.0))])
    steps = uniformisation.steps(rates, time)
    most_work = gth.cheap_work(rates) if steps * rates.arcs < _MOST_ARCS else gth.MOST_WORK / _ELIMINATION_DIVISOR
    if steps > _FEW_STEPS and most_work and (plan := dissection.plan(rates.pattern, [], most_work)):
        return _implicit(problem, plan, reward, time, implicit.STEPS << effort)
    if steps * rates.arcs > _MOST_ARCS:
        raise Unavailable
    return _uniformised(problem, reward, time, effort)


def _at_start(bias: F64) -> Pair:
    """The pair that weighs a change of the initial distribution alone."""
    return Pair(np.zeros(len(bias)), bias, at_start=True)


def _uniformised(problem: Problem, reward: F64, time: float, effort: int) -> Iterator[Pair]:
    """The measure is Σ w[k] p Pᵏ r. As dP = dQ / λ, step k pairs p Pᵏ / λ with the bias Σ w[k + 1 + j] Pʲ r.

    Of n forward vectors one in √n is kept, and the others are computed again on the way back.
    """
    rates = problem.rates
    rate = uniformisation.uniformisation_rate(rates) * (1 + _RATE_RISE * effort)
    window = uniformisation.poisson(rate * time, max(_LEAST_FLOOR, _FLOOR ** (1 + effort)))
    weights = np.append(np.zeros(window.first), window.weights)
    if problem.accumulated:
        weights = uniformisation.tails(weights) / rate
    stay = 1 - rates.exit / rate
    interval = math.isqrt(len(weights)) + 1
    machine.require_memory(16.0 * interval * rates.size, _PURPOSE)

    def forwards(vector: F64, count: int) -> Iterator[F64]:
        for _ in range(count):
            yield vector
            vector = vector * stay + rates.rmatvec(vector) / rate

    kept = [vector for step, vector in enumerate(forwards(problem.initial, len(weights))) if step % interval == 0]
    bias = np.zeros(rates.size)
    for low in range((len(kept) - 1) * interval, -1, -interval):
        run = list(forwards(kept.pop(), min(interval, len(weights) - low)))
        for step in reversed(range(len(run))):
            yield Pair(run[step] / rate, bias)
            bias = weights[low + step] * reward + bias * stay + rates.matvec(bias) / rate
        progress.report(f"Stepping back through time: {1 - low / len(weights):.0%}")
    yield _at_start(bias)


def _implicit(
    problem: Problem, plan: dissection.EliminationPlan, reward: F64, time: float, count: int
) -> Iterator[Pair]:
    """Differentiates `count` steps of the implicit method, and gives a pair for each of their solves.

    A solve is u = t R, with R = (I - hQ/x)^-1 and so dR = R (h/x) dQ R. It pairs u h/x with R times the bias of u.
    """
    rates = problem.rates
    step = time / count
    shift = implicit.POLE / step
    machine.require_memory(8.0 * count * rates.size, _PURPOSE)
    factors = Factors(rates, plan, np.full(rates.size, shift))

    def stages(term: F64) -> list[F64]:
        solved = []
        for _ in implicit.WEIGHTS:
            solved.append(factors.left_solve(term * shift))
            term = term - solved[-1]
        return solved

    starts = [problem.initial]
    for _ in range(count - 1):
        starts.append(np.dot(implicit.WEIGHTS, stages(starts[-1])))
    bias = np.zeros(rates.size) if problem.accumulated else reward
    while starts:
        term_bias = np.zeros(rates.size)
        solved = stages(starts.pop())
        for k in reversed(range(len(solved))):
            earned = implicit.WEIGHTS[k] * bias
            if problem.accumulated:
                earned = earned + implicit.INTEGRAL_WEIGHTS[k] * step * reward
            back = factors.right_solve((earned - term_bias) * shift)
            yield Pair(solved[k] / shift, back)
            term_bias = term_bias + back
        del solved  # before the stages of the next step are made
        bias = term_bias
        progress.report(f"Stepping back through time: {1 - len(starts) / count:.0%}")
    yield _at_start(bias)
