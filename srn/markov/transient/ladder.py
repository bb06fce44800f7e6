"""Goes through time in rungs, each of which has its own shift and its own Arnoldi space.

A space with a low shift takes a fast oscillation for something that dies at once, and a larger one agrees with it. So
agreement is not enough: a rung ends only when its space also leaves no room for a mode at any frequency that could
last. The first shift is near the highest such frequency. Later ones are lower, since what decays fast has gone by then
and no longer hides what oscillates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srn.markov.transient.arnoldi import Arnoldi
from srn.markov.transient.head_start import HeadStart, Stretch
from srn.markov.transient.method import Problem
from srn.markov.transient.resolvent import LEAST_SCALE, Allowance, Resolvent
from srn.markov.transient.rung import LEAST_SPAN, Effort, Rung
from srn.markov.transient.spectrum import Spectrum
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# All of these are empirical. The span of a rung is its length times its shift.
_MOST_SPAN = 5000.0  # as the rounding grows with it
_SHIFT_A_FREQUENCY = 1 / 4
_SHIFT_AN_AGE = 2.0  # a later shift is this over the time that has passed
_SHARED = 4.0  # a rung serves times up to this multiple of its first one, which must make do with the scale of the last
_SMOOTHINGS = 5  # solves that find the scale
_ROUGH = 0.1  # the accuracy of those solves
_RETREAT = 8.0  # a rung that came nowhere is tried again with a shift this much higher
_SECONDS_AN_ENTRY = 1e-9  # of the basis, for each new vector...
_SECONDS_A_SMALL_ENTRY = 1e-7  # ...and of the small matrix, as that vector's share of the checks


class Point(NamedTuple):
    values: F64
    errors: F64


class Ladder:
    """One run from time 0. It raises `Stalled` if the allowance runs out."""

    def __init__(
        self,
        problem: Problem,
        spectrum: Spectrum,
        resolvent: Callable[[float], Resolvent],
        effort: Effort,
        allowance: Allowance,
        head_start: HeadStart,
    ) -> None:
        self._head_start = head_start
        self._problem, self._spectrum, self._effort, self._allowance = problem, spectrum, effort, allowance
        self._make_resolvent = resolvent
        self._held: tuple[float, Resolvent] | None = None
        self._time, self._now = 0.0, problem.initial
        self._spent = Point(np.zeros(len(self._now)), np.zeros(len(self._now)))
        self._highest_scale = np.zeros(len(self._now))
        self._carried = 0.0  # the errors of the rungs so far, relative to the scale

    def climb(self, times: Sequence[float]) -> Iterator[Point]:
        """The solution at each of the times, which are in rising order."""
        ahead, effort = list(times), self._effort
        shift = _SHIFT_A_FREQUENCY * self._spectrum.highest_frequency(ahead[0]) * effort.stretch
        may_skip = 2 * self._head_start.time < ahead[0]
        if may_skip and self._head_start.found:
            self._skip(self._head_start.found)
        while ahead:
            last = max(time for time in ahead if time <= _SHARED * ahead[0])
            length = last - self._time
            if effort.rungs > 1:
                length /= math.ceil(length / ahead[0] * effort.rungs - 1 / _SHARED) or 1
            shift = max(shift, LEAST_SPAN * effort.stretch / length)
            length = min(length, _MOST_SPAN * effort.stretch / shift)
            rung = self._rung(shift, length, ahead[0])
            if not rung.span and may_skip and not self._time:
                self._skip(self._head_start.take())
                continue
            if not rung.span:
                shift *= _RETREAT
                continue
            end = last if rung.span >= (last - self._time) * shift else self._time + rung.span / shift
            while ahead and ahead[0] <= end:
                yield self._point(rung, ahead.pop(0) - self._time, self._problem.accumulated)
            self._move(rung, end)
            shift = max(_SHIFT_AN_AGE / end, _SHIFT_A_FREQUENCY * rung.oscillation(rung.span) * shift) * effort.stretch

    def _skip(self, stretch: Stretch) -> None:
        self._time, self._now, self._carried = stretch.time, stretch.now.values, stretch.now.relative
        if stretch.spent:
            self._spent = Point(stretch.spent.values, stretch.spent.absolute_errors())

    def _resolvent(self, shift: float) -> Resolvent:
        if self._held is None or self._held[0] != shift:
            self._held = None  # the old factors go before the new ones come
            self._held = shift, self._make_resolvent(shift)
        return self._held[1]

    def _scale(self, length: float) -> F64:
        """About the most that each probability comes to within the rung.

        With few rungs no scale ever falls, or the errors that one rung leaves would be solved for by the next. With
        many that is worth while, since a probability that has fallen far then keeps its digits.
        """
        resolvent = self._resolvent(LEAST_SPAN * self._effort.stretch / length)
        smooth = np.abs(self._now)
        scale = np.maximum(smooth, LEAST_SCALE)
        for done in range(_SMOOTHINGS):
            smooth = np.abs(resolvent.apply(smooth, scale if done else None, _ROUGH))
            scale = np.maximum(scale, smooth)
        if self._effort.rungs == 1:
            scale = self._highest_scale = np.maximum(scale, self._highest_scale)
        return scale

    def _rung(self, shift: float, length: float, asked: float) -> Rung:
        """A space that has converged for the length or a part of it, with an eye on the next time that is asked."""
        scale = self._scale(length)
        space = Arnoldi(self._resolvent(shift), self._now, scale, self._effort.most)
        rung = Rung(space, scale, shift, self._spectrum, self._time, asked, self._effort)
        for _ in rung.converge(length * shift):
            self._allowance.spend(space.size * (_SECONDS_AN_ENTRY * len(scale) + _SECONDS_A_SMALL_ENTRY * space.size))
            progress.report(f"Stepping through time: at {self._time:.3g} of {asked:.3g}, with {space.size} vectors")
        return rung

    def _point(self, rung: Rung, gap: float, accumulated: bool) -> Point:
        """The solution a gap after the start of the rung. It is rescaled to the total that it must have."""
        fit, row = rung.fit(gap * rung.shift), int(accumulated)
        values = rung.space.expand(fit.rows[row])
        values *= self._problem.initial.sum() / values.sum()
        relative = self._carried + fit.rounding + rung.unseen(gap * rung.shift)
        errors = np.abs(rung.space.expand(fit.change[row])) + relative * np.maximum(rung.scale, values)
        if accumulated:
            return Point(self._spent.values + gap * values, self._spent.errors + gap * errors)
        return Point(values, errors)

    def _move(self, rung: Rung, end: float) -> None:
        gap = end - self._time
        if self._problem.accumulated:
            self._spent = self._point(rung, gap, accumulated=True)
        self._now = self._point(rung, gap, accumulated=False).values
        fit = rung.fit(gap * rung.shift)
        self._carried += fit.error + fit.rounding + rung.unseen(gap * rung.shift)
        self._time = end
