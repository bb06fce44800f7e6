"""Follows the chances of a varying chain through time, and what it earns, with their errors.

Each step is taken whole and in two halves. The halves are kept, and a share of the difference is their error. That is
split into a part that is relative to each chance, and a rest. The forward equation is linear and keeps chances
positive and their sum fixed, so neither part grows afterwards: the errors of the steps just add up.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.markov.rates import Mask
from srn.markov.varying import collocation
from srn.markov.varying.chain import Cell, Reward, VaryingChain
from srn.markov.varying.collocation import Collocation, Step
from srn.markov.vectors import ROUNDOFF, SMALLEST, sum_by
from srn.runtime import progress
from srn.runtime.native.kernel import F64

MOST_STEPS = 100_000  # of one trajectory: a choice, of a few minutes for a small chain

# Where rates are smooth, halving the steps divides their error by 128 at the least. This leaves a margin.
_OF_THE_DIFFERENCE = 1 / 16
_STABLE = 3.0  # mean holding times in an explicit step: half its interval of stability, as eigenvalues reach twice that
_SAME_TIME = 2.0**-49  # a time that misses a change of period by this share is meant to be that change
_UPWARDS = 1 + 16 * ROUNDOFF
_LONG_ROUNDOFF = float(np.finfo(np.longdouble).eps) / 2

# These are empirical.
_ORDER = 9  # by which the next length is chosen: between the orders of the method for stiff and for other chains
_MOST_GROWTH, _MOST_SHRINKING, _CAUTION = 4.0, 8.0, 0.8
_ROUNDINGS = 8  # of each chance in a step
_INSTANT = 16  # units in the last place of the time. A step this short cannot be halved.
_LARGE = 1000  # states, from which explicit steps are worth their import
_WORTH_SOLVING = 8  # explicit steps that one step of collocation must replace
_KEPT_NUMBERS = 20_000_000  # in the points from which a later question can go on


class Fineness(NamedTuple):
    """The error that one step may add: a share of each chance, and a little to their sum."""

    relative: float
    floor: float


class Point(NamedTuple):
    """Each true chance is within `relative` of its own, but for errors whose sizes add up to `absolute`."""

    time: float
    chances: F64
    was_on: Mask  # the shapes that have not been 0 all along
    relative: float = 0.0
    absolute: float = 0.0
    earned: float = 0.0
    gross: float = 0.0  # the same with losses counted as gains
    earned_relative: float = 0.0  # the errors of `earned` that a smaller `Fineness.relative` would lessen,
    earned_absolute: float = 0.0  # and those that a smaller floor would
    length: float = math.inf  # of the step to try next
    changes: int = 0  # of period, so far


class _Doubled(NamedTuple):
    """A step, with the errors of its chances and of what it has earned."""

    end: F64
    errors: F64
    left: F64 | float  # by the iteration, which no shorter step would lessen
    rounding: float  # relative
    earned: F64  # net and gross
    earned_error: float
    ceiling: float  # the most that a unit of chance could have earned


class Trajectory:
    """It keeps some of the points that it has passed, so times may be asked in any order."""

    def __init__(self, chain: VaryingChain, start: Point, fineness: Fineness, reward: Reward | None = None) -> None:
        self._chain, self._fineness, self._reward = chain, fineness, reward
        self._points = [start]
        self._collocation = Collocation(chain)
        shapes = len(chain.shapes)
        self._fastest = Reward(chain.state, chain.shape, chain.exit).largest(shapes)
        self._richest = reward.largest(shapes) if reward else np.zeros(shapes)
        self._weights = self._fastest + self._richest / (self._richest.max() or 1.0)
        self._steps = 0
        self._explicit_until, self._patience = 0, _WORTH_SOLVING  # in steps, after collocation has not paid

    def at(self, time: float, before_change: bool = False) -> Point:
        """If a period ends at the time, the point is in the next one, unless it is asked for `before_change`."""
        point = self._points[bisect_right(self._points, time, key=lambda each: each.time) - 1]
        calendar = self._chain.calendar
        with np.errstate(all="ignore"):
            while True:
                when, shape = calendar.change(point.changes) if calendar else (math.inf, 0)
                when = time if abs(when - time) <= _SAME_TIME * time else when
                if when <= point.time and not (before_change and when == time):
                    point = self._changed(point, shape)
                elif point.time < time:
                    point = self._advanced(point, min(when, time))
                    self._keep(point)
                else:
                    return point

    def _keep(self, point: Point) -> None:
        if point.time > self._points[-1].time:
            self._points.append(point)
            if len(self._points) > max(4, _KEPT_NUMBERS // (self._chain.size + 100)):
                del self._points[1:-1:2]

    def _changed(self, point: Point, shape: int) -> Point:
        """The point after a change of period, with what its immediate firings earn."""
        terms = np.zeros(0)
        if reward := self._reward:
            terms = (reward.amount * point.chances[reward.state])[reward.shape == shape]
        gross = float(np.abs(terms).sum())
        return point._replace(
            chances=self._chain.changed(point.chances, shape),
            was_on=point.was_on | (np.arange(len(point.was_on)) == shape),
            relative=point.relative + _ROUNDINGS * ROUNDOFF,
            earned=point.earned + float(terms.sum()),
            gross=point.gross + gross,
            earned_relative=point.earned_relative + point.relative * gross,
            earned_absolute=point.earned_absolute + point.absolute * float(self._richest[shape]),
            changes=point.changes + 1,
        )

    def _advanced(self, point: Point, limit: float) -> Point:
        """The point after one step whose error is small enough."""
        time, length = point.time, point.length
        while True:
            self._count_step(time)
            instant = _INSTANT * math.ulp(time)
            end = min(time + max(length, instant), limit)
            cell = self._chain.shapes.cell(time, end, self._weights, self._fineness.floor)
            if cell.end - time <= 2 * instant:
                return self._over_instant(point, cell)
            tried = cell.end - time
            cell, is_explicit = self._method(time, cell)
            taken = cell.end - time
            doubled = self._doubled(point, taken, is_explicit)
            excess = self._excess(point, doubled, math.ulp(cell.end) / taken) if doubled else math.inf
            factor = _CAUTION * excess ** (-1 / _ORDER) if excess else math.inf
            if doubled and excess <= 1:
                is_cut = tried < length / 2 < math.inf  # by a jump, or by the time asked for
                further = max(taken * min(factor, _MOST_GROWTH), length if is_cut else 0.0)
                if taken < tried and factor > 1:  # held back by stability alone
                    further = max(further, 2 * tried)
                return self._accepted(point, cell, doubled, excess)._replace(length=_rounded(further))
            length = _rounded(taken * max(factor, 1 / _MOST_SHRINKING if doubled else 1 / _MOST_GROWTH))
            if not (doubled or self._collocation.factorises):
                self._explicit_until, self._patience = self._steps + self._patience, 2 * self._patience

    def _count_step(self, time: float) -> None:
        self._steps += 1
        progress.report(f"Following rates that change with time: at {time:.4g}, step {self._steps:,}")
        if self._steps > MOST_STEPS:
            raise LimitError(
                f"following the rates that read `time` takes over {MOST_STEPS:,} steps, which reach only the time "
                f"{time:.4g}. Ask for an earlier time, or write rates that repeat with a `schedule`."
            )

    def _method(self, time: float, cell: Cell) -> tuple[Cell, bool]:
        """Whether to step explicitly, and the part of the cell in which that is stable."""
        if self._chain.size < _LARGE:
            return cell, False
        length = cell.end - time
        values = self._chain.shapes.values(time + length * collocation.NODES, self._weights)
        steps = length * float(self._chain.exits(values.max(axis=1)).max()) / _STABLE
        if cell.rough.any() and not time:  # a rate may be infinite at 0, which explicit steps would evaluate
            return cell, False
        if steps <= 1:
            return cell, True
        if steps < _WORTH_SOLVING or self._steps < self._explicit_until:
            return cell._replace(blur=0.0, end=max(time + length / steps, math.nextafter(time, math.inf))), True
        return cell, False

    def _scale(self, chances: F64) -> F64:
        return self._fineness.relative * np.abs(chances) + self._fineness.floor / math.sqrt(len(chances))

    def _doubled(self, point: Point, length: float, is_explicit: bool) -> _Doubled | None:
        chain, start, nodes, weights = self._chain, point.chances, collocation.NODES, collocation.WEIGHTS
        if is_explicit:
            from srn.markov.varying import explicit

            nodes, weights = explicit.NODES, explicit.WEIGHTS
        times = point.time + length * np.concatenate([nodes, nodes / 2, (nodes + 1) / 2])
        values = np.split(chain.shapes.values(times, self._weights), 3, axis=1)
        exits = chain.exits(values[0] @ weights)
        is_long = ROUNDOFF * length * float(exits @ start) > self._fineness.relative / 100
        steps: list[Step] = []
        for k, (span, each) in enumerate(zip((length, length / 2, length / 2), values, strict=True)):
            first = steps[1].end if k == 2 else start
            if is_explicit:
                step: Step | None = explicit.step(chain, first, span, each)
            else:
                guess = np.column_stack([start, steps[0].stages]) @ collocation.HALVES[k - 1] if k else None
                step = self._collocation.step(first, span, each, self._scale, is_long, guess)
            if step is None:
                return None
            steps.append(step)
        whole, former, latter = steps
        errors = _OF_THE_DIFFERENCE * np.abs(whole.end - latter.end)
        firings = length * abs(float(exits @ (whole.stages @ weights)))  # each of which rounds the chance that it moves
        rounding = _ROUNDINGS * ROUNDOFF + 2 * firings * (_LONG_ROUNDOFF if is_long and not is_explicit else ROUNDOFF)
        earned = [self._earned(step, each * weights) for step, each in zip(steps, values, strict=True)]
        kept = length * (earned[1] + earned[2]) / 2
        error = _OF_THE_DIFFERENCE * abs(length * earned[0][0] - kept[0])
        ceiling = length * float(self._richest @ np.abs(np.hstack(values)).max(axis=1))
        return _Doubled(
            np.maximum(latter.end, 0.0), errors, former.left + latter.left, rounding, kept, float(error), ceiling
        )

    def _earned(self, step: Step, weighted: F64) -> F64:
        if self._reward is None:
            return np.zeros(2)
        state, shape, amount = self._reward
        terms = amount * np.einsum("ij,ij->i", step.stages[state], weighted[shape])
        return np.array([terms.sum(), np.abs(terms).sum()])

    def _excess(self, point: Point, step: _Doubled, blur: float) -> float:
        """How many times too large the error of a step is. No shorter step would lessen what rounding leaves.

        `blur` is the rounding of the time, as a share of the step.
        """
        relative, floor = self._fineness
        noise = step.rounding * step.end + blur * np.abs(step.end - point.chances)
        excess = float((np.maximum(step.errors - noise, 0.0) / self._scale(step.end)).max())
        gross = point.gross + float(step.earned[1])
        if step.earned_error > step.rounding * gross + blur * step.earned[1]:
            excess = max(excess, step.earned_error / (relative * gross + floor * step.ceiling + SMALLEST))
        return excess if excess == excess else math.inf

    def _accepted(self, point: Point, cell: Cell, step: _Doubled, excess: float) -> Point:
        errors = step.errors + step.left + cell.blur * np.abs(step.end - point.chances)
        share = max(excess, float((errors / self._scale(step.end)).max())) * self._fineness.relative * _UPWARDS
        rest = float(np.maximum(errors - share * step.end, 0.0).sum())
        relative = point.relative + share + step.rounding
        absolute = point.absolute + rest + 2 * min(float(self._fastest @ cell.rough), 1.0)
        net, gross = step.earned.tolist()
        own = min(step.earned_error, share * (point.gross + gross))
        beyond = absolute * step.ceiling + step.earned_error - own + float(self._richest @ cell.rough)
        return Point(
            cell.end, step.end, point.was_on | ~cell.is_off, relative, absolute, point.earned + net,
            point.gross + gross, point.earned_relative + (relative + cell.blur) * gross + own,
            point.earned_absolute + beyond, changes=point.changes,
        )  # fmt: skip

    def _over_instant(self, point: Point, cell: Cell) -> Point:
        """Nothing moves in a cell that is as short as the rounding of the time, but for what a rough shape might."""
        chain, was_on = self._chain, point.was_on
        moved = float(point.chances @ np.minimum(chain.exits(cell.rough), 1.0))
        earned = 0.0
        if self._reward:
            state, shape, amount = self._reward
            earned = float(sum_by(shape, np.abs(amount) * point.chances[state], len(cell.rough)) @ cell.rough)
        return point._replace(
            time=cell.end,
            was_on=was_on | (cell.rough > 0),
            absolute=point.absolute + 2 * moved,
            earned_absolute=point.earned_absolute + earned,
            length=max(point.length, _MOST_GROWTH * (cell.end - point.time)),
        )


def _rounded(length: float) -> float:
    """Down to one of two lengths in each octave, so that steps recur and their factors serve again."""
    if not 0 < length < math.inf:
        return length
    fraction, exponent = math.frexp(length)
    return math.ldexp(0.75 if fraction >= 0.75 else 0.5, exponent)
