"""Transient probabilities of a large stiff chain, from some dozens of linear systems whatever the horizon.

`ladder` goes through time, `arnoldi` makes each of its rungs, and `resolvent` solves the systems. The error is that
which each rung measures, plus the difference from a second run with other shifts and rungs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from srn.markov.direct import dissection
from srn.markov.steady import gth
from srn.markov.transient import uniformisation
from srn.markov.transient.elimination_cost import SECONDS_A_MULTIPLICATION, hopeful_work
from srn.markov.transient.head_start import HeadStart
from srn.markov.transient.method import Method, Tier
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import machine
from srn.runtime.lazy import cached_property

if TYPE_CHECKING:
    from srn.markov.transient.ladder import Point
    from srn.markov.transient.resolvent import Allowance, Resolvent
    from srn.markov.transient.spectrum import Spectrum

NAME = "implicit"

# All of these are empirical. The effort trades the time of a solve against the chance that it meets the tolerance.
_FIRST_TARGET, _LATER_TARGET = 1e-12, 1e-13  # for the error of a rung, at level 0 and above it
_RUNGS_A_LEVEL = 4  # each level takes this many times as many rungs, whose scales then fit small chances better
_FEWEST_LEVELS, _MOST_LEVELS = 2, 5
_OTHER_STRETCH = 1.37  # of the shifts of the second run. Any that rounds differently would do.
_MOST_VECTORS, _FEWEST_VECTORS = 700, 50  # in a space, as memory allows
_WORKING_VECTORS = 100  # beside those, for an iteration

_SECONDS_TO_START = 0.01
_SOLVE_PENALTY = 4  # a multiplication costs this much more in a triangular solve than in the elimination
_ELIMINATIONS, _SOLVES = 4, 100  # in both runs together
_SWEEPS = 6000  # in both runs together, if they iterate...
_OSCILLATING = 4  # ...and this many times more if they must look for oscillations
_USUAL_ALLOWANCE, _ALLOWANCE = 60.0, 20  # a level is given up after so many seconds, or this multiple of the guess
_DEAR_SHARE = 1 / 4  # of the most work for an elimination, unless the method was asked for by name

_SAFETY = 2  # the error holds this many times the difference between the runs
_ROUNDINGS_A_FRONT = 4  # for each state of a dense front, of which a plane has about √n
_LOST, _LOST_A_JUMP = 1e-305, 1e-322  # the share of the mass that may underflow, at once and with each jump
_SHORTEST, _MOST_JUMPS = 1e-285, 1e285  # keep the shift, and its share of the other rates, well within the doubles


class Implicit(Method):
    """Solves its systems by elimination. Its cost hardly depends on the time."""

    name = NAME

    def applies(self, time: float) -> bool:
        return _SHORTEST < time < _MOST_JUMPS / self._fastest

    def seconds(self, time: float, tier: Tier) -> float:
        if tier is Tier.CHEAP:
            return self._cheap_seconds
        if tier is Tier.DEAR:
            return self._seconds_within(gth.MOST_WORK * _DEAR_SHARE)
        return self._seconds_within(gth.MOST_WORK)

    def hopeful_seconds(self) -> float:
        """A low guess, which needs no order of elimination."""
        return self._seconds_for(hopeful_work(self.problem.rates), 0.0)

    def levels(self, time: float, seconds: float, budget: float) -> range:
        return range(int(min(max(1 + math.log(budget / seconds, _RUNGS_A_LEVEL), _FEWEST_LEVELS), _MOST_LEVELS)))

    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        """A time that the runs do not reach within their allowance has an infinite error."""
        from srn.markov.transient.ladder import Ladder  # which planning does not need
        from srn.markov.transient.resolvent import Allowance, Stalled
        from srn.markov.transient.rung import Effort

        effort = Effort(_LATER_TARGET if level else _FIRST_TARGET, _RUNGS_A_LEVEL**level, self._most_vectors())
        runs: list[list[Point]] = [[], []]
        wanted = times
        for points, stretch in zip(runs, (1.0, _OTHER_STRETCH), strict=True):
            allowance = Allowance(self._allowance(times[-1]) / 2)
            resolvent = self._resolvent(allowance)
            ladder = Ladder(
                self.problem, self._spectrum, resolvent, effort._replace(stretch=stretch), allowance, self._head_start
            )
            with np.errstate(all="ignore"), suppress(Stalled, np.linalg.LinAlgError):
                points.extend(ladder.climb(wanted) if wanted else ())
            wanted = times[: len(points)]
        found = [self._with_errors(*each) for each in zip(times, *runs, strict=False)]
        return found + [Vector(np.zeros(self.problem.rates.size), NAME, lost=math.inf)] * (len(times) - len(found))

    def _resolvent(self, allowance: Allowance) -> Callable[[float], Resolvent]:
        from srn.markov.transient.resolvent import Eliminated

        plan = dissection.plan(self.problem.rates.pattern, [], math.inf)
        assert plan is not None

        def eliminated(shift: float) -> Resolvent:
            allowance.spend(float(plan.work[-1]) * SECONDS_A_MULTIPLICATION)
            return Eliminated(self.problem.rates, shift, plan)

        return eliminated

    def _allowance(self, time: float) -> float:
        """No more than uniformisation would take, unless that is within the guess for this method."""
        rates, guess = self.problem.rates, self.seconds(time, Tier.NAMED)
        stepping = uniformisation.steps(rates, time) * uniformisation.seconds_a_step(rates)
        most = max(_USUAL_ALLOWANCE, _ALLOWANCE * guess)
        return most if self.problem.method == NAME else min(most, max(stepping, 2 * guess, 1.0))

    def _most_vectors(self) -> int:
        size = self.problem.rates.size
        for count in range(_MOST_VECTORS, _FEWEST_VECTORS, -_FEWEST_VECTORS):
            if machine.fits(8.0 * size * (count + _WORKING_VECTORS)):
                return count
        machine.require_memory(8.0 * size * _FEWEST_VECTORS, f"the implicit method on {size:,} markings")
        return _FEWEST_VECTORS

    @cached_property
    def _head_start(self) -> HeadStart:
        return HeadStart(self.problem)

    @cached_property
    def _spectrum(self) -> Spectrum:
        from srn.markov.transient.spectrum import Spectrum

        return Spectrum(self.problem.rates)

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
        size = self.problem.rates.size
        plan = dissection.plan(self.problem.rates.pattern, [], most_work)
        if plan is None or not machine.fits(plan.bytes + 8.0 * size * _FEWEST_VECTORS):
            return math.inf
        return self._seconds_for(float(plan.work[-1]), float(plan.entry_start[-1]))

    def _seconds_for(self, work: float, entries: float) -> float:
        eliminating = _ELIMINATIONS * work
        solving = _SOLVE_PENALTY * _SOLVES * (2 * entries + _FEWEST_VECTORS * self.problem.rates.size)
        return _SECONDS_TO_START + (eliminating + solving) * SECONDS_A_MULTIPLICATION

    def _with_errors(self, time: float, point: Point, check: Point) -> Vector:
        """The first run's values. A negative one is raised to 0."""
        values = point.values
        errors = point.errors + _SAFETY * np.abs(values - check.values) + np.maximum(-values, 0.0)
        rounding = ROUNDOFF * _ROUNDINGS_A_FRONT * self.problem.rates.size**0.5
        underflow = _LOST + _LOST_A_JUMP * (time * self._fastest)
        if stretch := self._head_start.found:
            underflow += stretch.now.lost
        return Vector(np.maximum(values, 0.0), NAME, rounding, errors, underflow * float(values.sum()))


class IteratedImplicit(Implicit):
    """Solves its systems by iteration, for a chain that is too wide to eliminate."""

    def seconds(self, time: float, tier: Tier) -> float:
        if not machine.fits(8.0 * self.problem.rates.size * (_FEWEST_VECTORS + _WORKING_VECTORS)):
            return math.inf
        return _SECONDS_TO_START + _SWEEPS * uniformisation.seconds_a_step(self.problem.rates)

    def beats(self, seconds: float, time: float) -> bool:
        """Whether it is likely to take less. Finding out whether the chain may oscillate is costly, so that is last."""
        guess = self.seconds(time, Tier.CHEAP)
        return guess <= seconds and (_OSCILLATING * guess <= seconds or not self._spectrum.highest_frequency(time))

    def _resolvent(self, allowance: Allowance) -> Callable[[float], Resolvent]:
        from srn.markov.transient.resolvent import Iterated

        rates = self.problem.rates
        return partial(Iterated, rates, allowance=allowance, seconds_a_sweep=uniformisation.seconds_a_step(rates))
