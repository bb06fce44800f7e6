"""Runs a stationary iteration until its error, and not merely its residual, is small.

A part of the chain that is entered and left very rarely keeps whatever mass the start gave it, and the residual does
not show this. So the iteration is run twice, side by side: from the first state alone, and from flow spread unevenly
over all states, in another unit of time so that it rounds differently too. The error is taken from the difference
between the two, from the size of the last step, and from the rounding that the slowest change seen would magnify. Until
their flows agree, nothing is claimed at all. The result is an estimate of the error, not a proof.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady.run import MOVED_LITTLE, Run, Step
from srn.markov.steady.stopping import LIMITS, History, Stop, reason_to_stop
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, Tolerance, Vector, uniform
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, kernel
from srn.runtime.native.primitives import scramble

# Time and memory. These do not enter the error. All are empirical but the count of vectors.
_DEPTH = 4  # of the acceleration: more saves steps, but each level costs a vector in each run
_LEAN_DEPTH = 2  # where memory counts for more...
_LEAN_ABOVE = 20_000_000  # ...as it does with this many states
_OTHER_VECTORS = 9  # flows, values, exit rates and the latest result in each run, and the errors
_THREADED_ABOVE = 50_000  # arcs; with fewer, a step is over too soon to repay starting a thread
_ARRIVED = 1e-18  # a run that changes less than this, far below one rounding, waits while the other travels
_STATES_COMPARED = 4096  # at most, to measure the slowness after every step without a pass over whole vectors

# The error. The form of each term is derived, in `_estimate`; these factors of safety are empirical. Smaller ones would
# save steps, and risk an error that does not cover the truth.
_TAIL_MARGIN = 2  # on the sum of the steps still to come
_MAGNIFIED_ROUNDINGS = 16  # that one step is taken to commit in each entry, before the slowness magnifies them
_FIXED_ROUNDINGS = 1024  # allowed in any case, for the rates themselves and the normalisation
_ROUNDINGS_A_SWEEP = 4  # which add up over the sweeps that it takes to forget them
# An estimate that has dropped far below the tolerance in one step may have done so by chance, as when both runs circle
# on a ring. It is widened, at no cost, up to this share of the tolerance and by at most this factor.
_SPARE, _MOST_SPARE_MARGIN = 0.5, 8
_RATE_SHARE = 3  # the rate of convergence is measured over the last third of the steps...
_RATE_STEPS = 3  # ...but over at least this many
_STAY_WEIGHT = 1e3  # mean stays agree if their logarithms differ by less than the reciprocal of this
_MOST_DISAGREEMENT = 1e300  # stands in for infinity, so that ratios of two disagreements are numbers


class Iteration:
    """The stationary vector of an irreducible chain, by the steps that `step_for` makes for its rates.

    It gives up after `patience` passes over the matrix, unless the end is then in sight, and `stop` then says why.
    """

    def __init__(self, rates: RateMatrix, step_for: Callable[[RateMatrix], Step], patience: float) -> None:
        depth = _affordable_depth(rates.size)
        first, spread = np.zeros(rates.size), np.empty(rates.size)
        first[0] = 1.0
        _fill_unevenly(rates.size, spread)
        self._threaded = rates.arcs > _THREADED_ABOVE and machine.cores() > 1
        rescaled = rates.in_another_unit()
        self._side_by_side([lambda: rates.exit, lambda: rescaled.exit])
        self._runs = Run(step_for, rates, first, depth), Run(step_for, rescaled, spread, depth)
        self._step = self._runs[0].step
        self._patience = patience
        self._changes: list[float] = []  # for each step, the larger change of the two runs
        self._slowness = 1.0  # the most steps that the runs have been apart, at the speed they were then moving
        self._result: Vector | None = None
        self.stop: Stop | None = None

    def solve(self, tolerance: Tolerance) -> Vector:
        """Carry on from where the last call ended. If the runs do not agree, all the mass is reported as `lost`."""
        if self._result is not None and tolerance.error_over_tolerance(self._result) <= 1:
            return self._result
        for run in self._runs:
            run.reset()
            if self._result is not None:
                run.values = run.values.copy()  # the last result keeps its own
        self._result = None
        distance = self._iterate(tolerance)
        result = self._estimate(unfinished=distance > 1)
        if result.errors is not None and 0 < (used := tolerance.error_over_tolerance(result)) < _SPARE:
            np.multiply(result.errors, min(_SPARE / used, _MOST_SPARE_MARGIN), out=result.errors)
        self._result = result._replace(lost=0.0 if self._disagreement() <= 1 else 1.0)
        return self._result

    def _iterate(self, tolerance: Tolerance) -> float:
        """Take steps until the tolerance is met or there is a reason to stop. Returns the last distance from it."""
        self.stop = None
        distances: list[float] = []
        while True:
            self._advance(tolerance)
            steps = len(distances) + 1
            distance = self._distance(tolerance, ends_window=steps % LIMITS.window == 0)
            if distance <= 1:
                return distance
            distances.append(distance)
            spent = steps * self._step.sweeps / self._patience
            self.stop = reason_to_stop(History(distances, self._changes, self._slowness, tolerance.relative, spent))
            if self.stop is not None:
                return distance

    def _advance(self, tolerance: Tolerance) -> None:
        one_travels = MOVED_LITTLE < max(run.change for run in self._runs) < math.inf
        moving = [run for run in self._runs if not (one_travels and run.change < _ARRIVED)]
        self._side_by_side([partial(run.advance, tolerance) for run in moving])
        self._changes.append(max(run.change for run in self._runs))
        self._slowness = max(self._slowness, self._steps_apart())
        sweeps = len(self._changes) * self._step.sweeps
        progress.report(f"Iterating ({self._step.name}): {sweeps:,} sweeps, changing by {self._changes[-1]:.0e}")

    def _side_by_side(self, jobs: Sequence[Callable[[], object]]) -> None:
        if self._threaded:
            machine.in_threads(*jobs)
        else:
            for job in jobs:
                job()

    def _distance(self, tolerance: Tolerance, ends_window: bool) -> float:
        """The factor by which the tolerance is missed, by the first of three ever more costly tests that fails.

        The size of the step alone would flatter a slow iteration, so the error is estimated once in each window.
        """
        by_change = _TAIL_MARGIN * self._changes[-1] / tolerance.relative
        if not (by_change <= 1 or ends_window):
            return by_change
        by_error = tolerance.error_over_tolerance(self._estimate())
        if by_error <= 1:
            return self._disagreement()
        return by_error

    def _disagreement(self) -> float:
        """Above 1 if the runs differ in their flows, or in the mean stay in a state during the last two steps.

        A slow state can hold all the time on a trace of the flow. Only the mean stay shows that trace changing.
        """
        one, other = self._runs
        of_flows = self._step.disagreement(one.flows, other.flows)
        log_stays = one.log_stays + other.log_stays
        of_stays = _STAY_WEIGHT * (max(log_stays) - min(log_stays))
        return min(max(of_flows, of_stays), _MOST_DISAGREEMENT)

    def _steps_to_come(self) -> float:
        """What all the steps still to come add up to, in units of the last one.

        At the recent rate of convergence r this is the geometric series 1 / (1 - r). It is capped at the number of
        steps taken, which cannot show a slower rate than that.
        """
        steps = len(self._changes)
        span = min(steps - 1, max(_RATE_STEPS, steps // _RATE_SHARE))
        then, now = self._changes[-1 - span], self._changes[-1]
        rate = (now / then) ** (1 / span) if now < then else 1.0
        return 1 / max(1 - rate, 1 / steps)

    def _steps_apart(self) -> float:
        """The distance between the runs over the size of their last steps, in a sample of states or in a sum.

        Acceleration hides how slow the iteration is from the rate of convergence, but not from this ratio.
        """
        one, other = self._runs
        some = slice(None, None, 1 + len(one.values) // _STATES_COMPARED)
        apart = float(np.abs(one.values[some] - other.values[some]).sum())
        moved = one.changes[some].sum() + other.changes[some].sum() + ROUNDOFF * one.values[some].sum()
        sums_apart = max((abs(a - b) / max(a, b) for a, b in zip(one.sums, other.sums, strict=True)), default=0.0)
        sums_moved = one.change + other.change + ROUNDOFF
        return max(apart / (float(moved) + NEGLIGIBLE), sums_apart / sums_moved)

    def _estimate(self, unfinished: bool = False) -> Vector:
        """The values of the run that changed less, with an error for each that has three terms.

        They are the difference between the runs, the steps still to come, and the rounding of one step magnified by
        the slowness. In an `unfinished` iteration a small step may be chance, so the larger of the two runs' counts.
        """
        best, other = sorted(self._runs, key=lambda run: run.change)
        changes = np.maximum(best.changes, other.changes) if unfinished else best.changes
        to_come = self._steps_to_come()
        tail = _TAIL_MARGIN * max(to_come, self._slowness)
        magnified = _MAGNIFIED_ROUNDINGS * ROUNDOFF * self._slowness
        errors = np.empty(len(best.values))
        _errors(len(errors), best.values, other.values, changes, self._step.margin, tail, magnified, errors)
        rounding = ROUNDOFF * (_FIXED_ROUNDINGS + _ROUNDINGS_A_SWEEP * to_come * self._step.sweeps)
        return Vector(best.values, self._step.name, rounding, errors)


def _affordable_depth(size: int) -> int:
    """The depth of acceleration for a chain of this size. Raises if not even the lean one fits in memory."""

    def bytes_for(depth: int) -> int:
        return 8 * (2 * depth + _OTHER_VECTORS) * size

    depth = _DEPTH if size < _LEAN_ABOVE and machine.fits(bytes_for(_DEPTH)) else _LEAN_DEPTH
    machine.require_memory(bytes_for(depth), f"iteration on {size:,} markings")
    return depth


@kernel
def _fill_unevenly(size: int, flows: F64) -> None:
    """Give each state from half to one and a half of an even share, so that no symmetry of the chain is inherited."""
    seed = 1
    for state in range(size):
        seed = scramble(seed) | 1
        flows[state] = (0.5 + uniform(seed)) / size


@kernel
def _errors(
    size: int, best: F64, other: F64, changes: F64, margin: float, tail: float, relative: float, errors: F64
) -> None:
    for state in range(size):
        errors[state] = margin * abs(best[state] - other[state]) + tail * changes[state] + relative * best[state]
