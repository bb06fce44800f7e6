"""Runs a stationary iteration until its error, and not merely its residual, is small.

A part of the chain that is entered and left very rarely keeps whatever mass the start gave it, and the residual does
not show this. So the iteration is run twice, side by side: from the first state alone, and from flow spread unevenly
over all states, in another unit of time so that it rounds differently too. The error is taken from the difference
between the two, from the size of the last step, and from the rounding that the slowest change seen would magnify. Until
their flows agree, nothing is claimed at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import anderson
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector, dot
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, kernel
from srn.runtime.native.primitives import scramble

_DEPTH = 4  # of the acceleration
_LEAN_DEPTH = 2  # where memory counts for more
_LEAN_ABOVE = 20_000_000  # states
_THREADED_ABOVE = 50_000  # arcs


class Step(Protocol):
    name: str
    sweeps: int  # its cost, in passes over the matrix
    margin: float  # the error, in units of the difference between two runs

    def __call__(self, flows: F64, values: F64) -> None:
        """Advance `flows`, a non-negative vector, in place. Overwrite `values` with the multiple of π that it gives."""

    def disagreement(self, flows: F64, others: F64) -> float:
        """Above 1 if two runs differ so much that a part of the chain may hold the wrong mass in both."""


class _Run:
    def __init__(self, method: Callable[[RateMatrix], Step], rates: RateMatrix, flows: F64, depth: int) -> None:
        self.step, self.flows, self.values = method(rates), flows, np.zeros(len(flows))
        self._log_unit = math.log(rates.values.max())
        self.stays = [math.inf, math.inf]  # the logarithm of the mean stay in a state, after the last two steps
        self.anderson = anderson.Anderson(len(flows), depth, positive=True)
        self.reset()

    def reset(self) -> None:
        self.change = math.inf  # in the last step: the largest relative one, of the whole or of a sum in the goal
        self._moved = math.inf  # of the whole
        self._fitted_at: F64 | None = None
        self._in_transit = False
        self._best, self._since_best, self._rest = math.inf, 0, 0
        self._trial: list[float] = []  # what moved in each step with acceleration, while that was much

    def advance(self, tolerance: Tolerance) -> None:
        """Afterwards the spare vector holds how much each value changed."""
        self._accelerate(tolerance)
        self._before, changes = self.flows[self.anderson.entries], self.anderson.spare
        for _ in range(3 if self._in_transit else 1):  # there is little to watch on the way
            self.step(self.flows, changes)
        flow, time = self.flows.sum(), changes.sum()
        self.stays = [self.stays[1], math.log(time) - math.log(flow) + self._log_unit]
        self._moved = _normalise(len(changes), 1 / flow, self.flows, 1 / time, changes, self.values)
        self.sums = [dot(self.values, weight) + 1e-300 for weight in tolerance.weights]
        self.change = max(
            [self._moved, *(dot(changes, w) / s for w, s in zip(tolerance.weights, self.sums, strict=True))]
        )

    def _accelerate(self, tolerance: Tolerance) -> None:
        """Acceleration only holds up mass that is still on its way to where it belongs. If it does not help at first,
        it rests until little moves. It also rests a while whenever it stops helping."""
        self._since_best = 0 if self.change < self._best else self._since_best + 1
        self._best, self._rest = min(self._best, self.change), self._rest - 1
        stalled = len(self._trial) >= 7 and self._trial[-1] > self._trial[-7] / 3
        if 1e-3 < self._moved < 0.3 and not stalled:
            self._trial.append(self._moved)
        self._in_transit = stalled and self._moved > 1e-3
        if self._since_best > 40 and tolerance.weights and not self._in_transit:
            self._rest, self._best = 10, math.inf
        if self._moved > 0.3 or self._rest > 0 or self._in_transit:
            self._fitted_at = None
        elif self._fitted_at is None or self._drift(self._fitted_at) > 0.7:
            self._resample(tolerance)
        else:
            self.anderson.accelerate(self._before, self.flows)

    def _drift(self, fitted_at: F64) -> float:
        return float(np.abs(np.log((self.flows[self.anderson.entries] + 1e-280) / fitted_at)).mean())

    def _resample(self, tolerance: Tolerance) -> None:
        """Fit relative residuals, where the flow is and where the goal's sums come from."""
        importance = self.anderson.spare
        np.add(self.flows, 0.0 if tolerance.weights else 1 / len(importance), out=importance)
        for weight, total in zip(tolerance.weights, self.sums, strict=True):
            _add_shares(len(importance), self.values, weight, total, importance)
        entries, times = anderson.sample(importance)
        self._fitted_at = self.flows[entries] + 1e-280
        self.anderson.restart(entries, np.sqrt(times) / self._fitted_at)


class Iteration:
    """It gives up after `patience` passes over the matrix, unless the end is then in sight."""

    def __init__(self, rates: RateMatrix, step: Callable[[RateMatrix], Step], patience: float) -> None:
        size = rates.size
        depth = _DEPTH if size < _LEAN_ABOVE and machine.fits(8 * (2 * _DEPTH + 9) * size) else _LEAN_DEPTH
        machine.require_memory(8 * (2 * depth + 9) * size, f"iteration on {size:,} markings")
        first, spread = np.zeros(size), np.empty(size)
        first[0] = 1.0
        _fill_unevenly(size, spread)
        self._threaded = rates.arcs > _THREADED_ABOVE and machine.cores() > 1
        other = rates.in_another_unit()
        self._each([lambda: rates.exit, lambda: other.exit])
        self._runs = _Run(step, rates, first, depth), _Run(step, other, spread, depth)
        self._step, self._patience = self._runs[0].step, patience
        self._changes: list[float] = []  # one for each step
        self._slowness = 1.0  # the most steps that the runs have been apart, at the pace they were then moving
        self._result: Vector | None = None

    def _each(self, tasks: Sequence[Callable[[], object]]) -> list[object]:
        return machine.in_threads(*tasks) if self._threaded else [task() for task in tasks]

    def solve(self, tolerance: Tolerance) -> Vector | None:
        if self._result and tolerance.error_over_tolerance(self._result) <= 1:
            return self._result
        for run in self._runs:
            run.reset()
            run.values = run.values.copy() if self._result else run.values  # the last result keeps its own
        distances: list[float] = []  # how far each step left the goal, as a factor
        while True:
            self._result = None
            change = self._advance(tolerance)
            distance = 2 * change / tolerance.relative
            if distance <= 1 or len(distances) % 8 == 7:
                distance = tolerance.error_over_tolerance(self._estimate())
                if distance <= 1 and (distance := self._disagreement()) <= 1:
                    break
            distances.append(max(distance, 1.0))
            if self._is_hopeless(distances, change, tolerance):
                break
        result = self._estimate(unfinished=distance > 1)
        self._result = result._replace(lost=0.0 if self._disagreement() <= 1 else 1.0)
        return self._result

    def _disagreement(self) -> float:
        """A slow state can hold all the time on a trace of the flow. Only the mean stay shows that trace changing."""
        stays = [stay for run in self._runs for stay in run.stays]
        of_flows = self._step.disagreement(*(run.flows for run in self._runs))
        return min(max(of_flows, 1e3 * (max(stays) - min(stays))), 1e300)

    def _advance(self, tolerance: Tolerance) -> float:
        waiting = 1e-3 < max(run.change for run in self._runs) < math.inf  # one that has arrived waits for the other
        turns = [partial(run.advance, tolerance) for run in self._runs if not (waiting and run.change < 1e-18)]
        self._each(turns)
        self._changes.append(max(run.change for run in self._runs))
        self._slowness = max(self._slowness, self._steps_apart())
        sweeps = len(self._changes) * self._step.sweeps
        progress.report(f"Iterating ({self._step.name}): {sweeps:,} sweeps, changing by {self._changes[-1]:.0e}")
        return self._changes[-1]

    def _steps_to_come(self) -> float:
        """What all the steps still to come add up to, in units of the last one, at the recent rate of convergence."""
        span = min(len(self._changes) - 1, max(3, len(self._changes) // 3))
        then, now = self._changes[-1 - span], self._changes[-1]
        rate = (now / then) ** (1 / span) if now < then else 1.0
        return 1 / max(1 - rate, 1 / len(self._changes))

    def _steps_apart(self) -> float:
        """Acceleration hides how slow the iteration is. This shows it, from a sample and from the goal's sums."""
        one, other = self._runs
        some = slice(None, None, 1 + len(one.values) // 4096)
        moved = one.anderson.spare[some].sum() + other.anderson.spare[some].sum() + ROUNDOFF * one.values[some].sum()
        sums = max((abs(a - b) / max(a, b) for a, b in zip(one.sums, other.sums, strict=True)), default=0.0)
        apart = float(np.abs(one.values[some] - other.values[some]).sum())
        return max(apart / (float(moved) + 1e-300), sums / (one.change + other.change + ROUNDOFF))

    def _estimate(self, unfinished: bool = False) -> Vector:
        """In an `unfinished` iteration a small step may be chance, so the larger of the two counts."""
        best, other = sorted(self._runs, key=lambda run: run.change)
        errors, to_come = np.empty(len(best.values)), self._steps_to_come()
        factors = self._step.margin, 2 * max(to_come, self._slowness), 16 * ROUNDOFF * self._slowness
        changes = np.maximum(best.anderson.spare, other.anderson.spare) if unfinished else best.anderson.spare
        _errors(len(errors), best.values, other.values, changes, *factors, errors)
        return Vector(best.values, self._step.name, ROUNDOFF * (1024 + 4 * to_come * self._step.sweeps), errors)

    def _is_hopeless(self, distances: list[float], change: float, tolerance: Tolerance) -> bool:
        steps = len(distances)
        if steps % 8 or steps < 16:
            return False
        if ROUNDOFF * self._slowness > max(tolerance.relative, 1e-9):
            return True
        earlier, now = max(distances[steps // 2 - 8 : steps // 2]), max(distances[-8:])
        at_rest = change < 1e-14 or now * tolerance.relative > 1e6 * max(self._changes[-8:])
        if at_rest and now > earlier / 2:
            return True
        spent = steps * self._step.sweeps / self._patience
        return spent > 8 or (spent > 1 and (now >= earlier or now * (now / earlier) ** 4 >= 1))


@kernel
def _fill_unevenly(size: int, flows: F64) -> None:
    seed = 1
    for state in range(size):
        seed = scramble(seed) | 1
        flows[state] = (0.5 + (seed >> 10) * 2.0**-53) / size


@kernel
def _normalise(size: int, flow_scale: float, flows: F64, scale: float, new: F64, values: F64) -> float:
    """Move `new` into `values`, and leave the changes in its place. Returns their sum."""
    moved = 0.0
    for state in range(size):
        flows[state] *= flow_scale
        value = new[state] * scale
        new[state] = abs(value - values[state])
        values[state] = value
        moved += new[state]
    return moved


@kernel
def _add_shares(size: int, values: F64, weight: F64, total: float, shares: F64) -> None:
    for state in range(size):
        shares[state] += values[state] * weight[state] / total


@kernel
def _errors(
    size: int, best: F64, other: F64, changes: F64, margin: float, factor: float, relative: float, errors: F64
) -> None:
    for state in range(size):
        errors[state] = margin * abs(best[state] - other[state]) + factor * changes[state] + relative * best[state]
