"""The adjoint of a transient measure: what a change in any rate does to a reward at a time, or up to it.

A short horizon is differentiated through the steps of uniformisation, in reverse mode (Griewank and Walther, 2008): the
probabilities go forwards, the bias goes back, and each step gives one `Pair` of the two. A long one is differentiated
by a `Projection`, which counts only if it agrees with the transient solver from both sides.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from srn.markov.adjoint.steady import Pair
from srn.markov.ctmc import Ctmc
from srn.markov.direct import dissection
from srn.markov.steady import gth
from srn.markov.transient import uniformisation
from srn.markov.transient.method import Problem
from srn.markov.vectors import Tolerance, Vector, dot
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

# These are empirical.
_FEW_STEPS = 1000  # up to which uniformisation is used at once
_MOST_ARCS = 3e9  # steps times arcs that uniformisation may take, which is about a minute
_ARCS_A_STEP = 10_000  # the overhead of a step, as a number of arcs
_RATE_RISE = 0.037  # of the uniformisation rate with each effort, so that two efforts round differently
_FLOOR, _LEAST_FLOOR = 1e-30, 1e-300  # the Poisson tail left out. Each effort multiplies it by the first.
_SPANS = (10.0, 80.0, 640.0, 5000.0, 40_000.0)  # the time times the shift. An oscillation needs a high one...
_STRETCHES = (1.0, 1.37, 0.81)  # ...and each run multiplies it by one of these
_AGREEMENT = 1e-9  # relative, between a projection and the solver, beyond the solver's own error
_GOLDEN = 0.6180339887498949  # its multiples have fractional parts with no period

_PURPOSE = "the adjoint of a transient measure"


def runs(chain: Ctmc, reward: F64, time: float, accumulated: bool, tolerance: Tolerance) -> Iterator[Iterator[Pair]]:
    """The pairs of the reward at the time or, if `accumulated`, up to it, again and again while some method can.

    Their vectors have one row. Each run takes other steps, so the difference between two measures the error.
    """
    rates = chain.rates
    problem = Problem(rates, chain.initial, accumulated)
    if time == 0 or not rates.arcs or not reward.any():
        while True:
            yield iter([_at_start(reward * (time if accumulated else 1.0))])
    steps = uniformisation.steps(rates, time)
    found = 0
    if steps > _FEW_STEPS:
        for pairs in _projected(chain, problem, reward, time, tolerance):
            found += 1
            yield pairs
    if found < 2 and (steps <= _FEW_STEPS or steps * (rates.arcs + _ARCS_A_STEP) <= _MOST_ARCS):
        for effort in itertools.count():
            yield _uniformised(problem, reward, time, effort)


def _projected(
    chain: Ctmc, problem: Problem, reward: F64, time: float, tolerance: Tolerance
) -> Iterator[Iterator[Pair]]:
    """The runs that pass the checks, from the lowest span that gives two."""
    from srn.markov.adjoint.projection import Projection, Resolvents, scale_of
    from srn.markov.transient.resolvent import Stalled

    judge = _Judge(chain, reward, time, problem.accumulated, tolerance)
    most_work = gth.cheap_work(chain.rates)
    plan = dissection.plan(chain.rates.pattern, [], most_work) if most_work else None
    scales, found = None, 0
    for span in _SPANS:
        for stretch in _STRETCHES:
            try:
                solves = Resolvents(problem, span * stretch / time, plan)
                scales = scales or (scale_of(solves.forwards, chain.initial), scale_of(solves.backwards, reward))
                projection = Projection(problem, reward, time, span * stretch, solves, scales)
            except (Stalled, np.linalg.LinAlgError):
                break
            if not judge.accepts(projection.vector, projection.bias):
                break
            found += 1
            yield projection.pairs()
        if found >= 2:
            return


class _Judge:
    """Holds a solution and a bias against the transient solver, which sees every oscillation.

    The bias is also tried from a second state, since a change of rates can set off a mode that the start does not.
    """

    def __init__(self, chain: Ctmc, reward: F64, time: float, accumulated: bool, tolerance: Tolerance) -> None:
        from srn.markov.transient.spectrum import is_reversible

        self._reward = reward
        self._vector = chain.vector(time, accumulated, tolerance, set())
        self._solved: list[tuple[F64, Vector]] = [(chain.initial, self._vector)]
        if not is_reversible(chain.rates):
            chances = self._vector.values * (np.arange(1, len(reward) + 1) * _GOLDEN % 1)
            start = np.zeros(len(reward))
            start[np.where((chain.initial < 1) & (chain.rates.exit > 0), chances, -1.0).argmax()] = 1.0
            self._solved.append((start, Ctmc(chain.rates, start, None).vector(time, accumulated, tolerance, set())))

    def accepts(self, vector: F64, bias: F64) -> bool:
        apart, gross = np.abs(vector - self._vector.values), np.abs(self._reward)
        return all(
            _agrees(dot(apart, weight), self._vector, weight) for weight in (gross, np.ones(len(gross)))
        ) and all(
            _agrees(dot(start, bias) - dot(solved.values, self._reward), solved, gross)
            for start, solved in self._solved
        )


def _agrees(difference: float, solved: Vector, weight: F64) -> bool:
    size, error = solved.weigh(weight)
    return abs(difference) <= _AGREEMENT * size + error < math.inf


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
