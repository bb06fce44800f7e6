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
from srn.markov.direct.dissection import EliminationPlan
from srn.markov.direct.elimination import Factors
from srn.markov.steady import gth
from srn.markov.transient.method import Method, Tier
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import machine, progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

NAME = "implicit"
POLE = 6.6  # the x of the formula, where R has its pole as a function of hQ
_TERMS = 11

# The rest is empirical. The effort trades the time of a solve against the chance that it meets the tolerance.
STEPS = 8  # of the rough run at level 0. Each level doubles them.
_FINER = 1.5  # the run that gives the result takes this many times as many
_FEWEST_LEVELS, _MOST_LEVELS = 2, 9
_COUNT_SLACK = 1e-6  # so that rounding does not raise a whole number of steps by one
_SAME_STEP = 1e-14  # steps that differ by this share, which is rounding, use the same factors
_THREADED_ABOVE = 200_000  # entries of a factor, from which the two runs repay a second thread

_SECONDS_TO_START = 0.01
_SECONDS_A_MULTIPLICATION = 3e-10
_SOLVE_PENALTY = 4  # a multiplication costs this much more in a triangular solve than in the elimination
_DEAR_SHARE = 1 / 4  # of the most work for an elimination, unless the method was asked for by name

_SAFETY = 2  # the error is taken as this many times the difference between the runs
_ROUNDINGS_A_STEP = 200  # the terms have both signs, and are larger than their sum
_ROUNDINGS_A_FRONT = 4  # for each state of a dense front, of which a plane has about √n
_LOST, _LOST_A_JUMP = 1e-305, 1e-322  # the share of the mass that may underflow, at once and with each jump
_SHORTEST, _MOST_JUMPS = 1e-285, 1e285  # keep x / h, and its share of the other rates, well within the doubles


def _laguerre() -> list[float]:
    """L_k(x) for each term, by the three-term recurrence."""
    values = [1.0, 1 - POLE]
    for k in range(1, _TERMS - 1):
        values.append(((2 * k + 1 - POLE) * values[k] - k * values[k - 1]) / (k + 1))
    return values


WEIGHTS = _laguerre()
# The same terms with these weights give the mean of exp(uQ) over the step, as Q = (x/h) (I - R^-1).
INTEGRAL_WEIGHTS = [(a - b) / POLE for a, b in zip(WEIGHTS, [*WEIGHTS[1:], 0.0], strict=True)]


class Implicit(Method):
    """Its cost is that of the elimination, and does not depend on the time."""

    name = NAME

    def applies(self, time: float) -> bool:
        return _SHORTEST < time < _MOST_JUMPS / self._fastest

    def seconds(self, time: float, tier: Tier) -> float:
        if tier is Tier.CHEAP:
            return self._cheap_seconds
        if tier is Tier.DEAR:
            return self._seconds_within(gth.MOST_WORK * _DEAR_SHARE)
        return self._seconds_within(gth.MOST_WORK)

    def levels(self, time: float, seconds: float, budget: float) -> range:
        return range(int(min(max(math.log2(budget / seconds), _FEWEST_LEVELS), _MOST_LEVELS)))

    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        """Steps from each time to the next. No step is longer than it would be if its time were solved alone."""
        plan = dissection.plan(self.problem.rates.pattern, [], math.inf)
        assert plan is not None
        gaps = np.diff(times, prepend=0.0)
        shares = [gap / time for gap, time in zip(gaps, times, strict=True)]
        rough = [max(1, math.ceil((STEPS << level) * share - _COUNT_SLACK)) for share in shares]
        fine = [math.ceil(_FINER * count) for count in rough]
        runs = [partial(list[F64], self._run(plan, gaps, counts)) for counts in (rough, fine)]
        if plan.entry_start[-1] > _THREADED_ABOVE and machine.fits(3 * plan.bytes):
            checks, found = machine.in_threads(*runs)
        else:
            checks, found = (run() for run in runs)
        steps = np.cumsum(fine).tolist()
        return [self._with_errors(*each) for each in zip(times, found, checks, steps, strict=True)]

    @cached_property
    def _fastest(self) -> float:
        return max(1.0, float(self.problem.rates.exit.max()))

    @cached_property
    def _cheap_seconds(self) -> float:
        return self._seconds_within(gth.cheap_work(self.problem.rates))

    def _seconds_within(self, most_work: float) -> float:
        """The cost of level 0, if an elimination takes at most `most_work` multiplications and fits in memory."""
        if not most_work:
            return math.inf
        plan = dissection.plan(self.problem.rates.pattern, [], most_work)
        if plan is None or not machine.fits(plan.bytes):
            return math.inf
        eliminating = 2 * float(plan.work[-1])  # once for each run
        triangular_solves = (1 + _FINER) * STEPS * _TERMS * 2
        solving = _SOLVE_PENALTY * triangular_solves * float(plan.entry_start[-1])
        return _SECONDS_TO_START + (eliminating + solving) * _SECONDS_A_MULTIPLICATION

    def _with_errors(self, time: float, values: F64, check: F64, steps: int) -> Vector:
        """The fine run's values, with the distance to the rough run as their error. A negative one is raised to 0."""
        errors = _SAFETY * np.abs(values - check) + np.maximum(-values, 0.0)
        rounding = ROUNDOFF * (_ROUNDINGS_A_STEP * steps + _ROUNDINGS_A_FRONT * self.problem.rates.size**0.5)
        underflow = _LOST + _LOST_A_JUMP * (time * self._fastest)
        return Vector(np.maximum(values, 0.0), NAME, rounding, errors, underflow * float(values.sum()))

    def _run(self, plan: EliminationPlan, gaps: F64, counts: list[int]) -> Iterator[F64]:
        """Crosses each gap in its count of equal steps, and gives the solution at its end."""
        rates = self.problem.rates
        now, spent = self.problem.initial, np.zeros(rates.size)
        step = 0.0
        for gap, count in zip(gaps, counts, strict=True):
            if abs(gap / count - step) > _SAME_STEP * step:
                step = gap / count
                factors = None  # the old ones go before the new ones come
                factors = Factors(rates, plan, np.full(rates.size, POLE / step))
            assert factors is not None
            for done in range(count):
                term, now = now, np.zeros(rates.size)
                for weight, integral_weight in zip(WEIGHTS, INTEGRAL_WEIGHTS, strict=True):
                    solved = factors.left_solve(term * (POLE / step))
                    now += weight * solved
                    spent += (integral_weight * step) * solved
                    term = term - solved
                progress.report(f"Stepping through time: {done + 1} of {count} long steps")
            yield spent.copy() if self.problem.accumulated else now
