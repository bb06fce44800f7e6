"""One run of a stationary iteration: its steps, and the rules for when Anderson acceleration is applied to them.

The rules affect only the speed of convergence. `iteration` judges the result by comparing two runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import anderson
from srn.markov.vectors import NEGLIGIBLE, Tolerance, dot
from srn.runtime.native.kernel import F64, kernel

# All of these are empirical. "Moved" is the mass that one step moves: the L1 distance between successive vectors.
_MOVED_MUCH = 0.3  # above this, past steps say too little about the next for acceleration to extrapolate from them
MOVED_LITTLE = 1e-3  # below this, the mass is about where it belongs
_PROBATION_STEPS = 7  # between those two, acceleration is kept only if in every so many steps...
_PROBATION_GAIN = 3  # ...what moves falls by this factor
_STEPS_IN_TRANSIT = 3  # taken at once while mass travels unaccelerated, which saves measuring each of them
_STEPS_WITHOUT_GAIN = 40  # after which acceleration counts as stuck...
_STEPS_OF_REST = 10  # ...and plain steps take over for this long
_MOST_DRIFT = 0.7  # mean |log ratio| of the sampled flows, about a factor of 2, at which their weights are out of date
_LEAST_FLOW = 1e-280  # added to a flow before dividing by it, with room left for the quotient to be finite


class Step(Protocol):
    """One step of an iterative method. It works on flows: the probability flux that waits to enter each state."""

    name: str
    sweeps: int  # its cost, in passes over the matrix
    margin: float  # the error, in units of the difference between two runs

    def __call__(self, flows: F64, values: F64) -> None:
        """Advance `flows`, a non-negative vector, in place. Overwrite `values` with the multiple of π that it gives."""

    def disagreement(self, flows: F64, others: F64) -> float:
        """Above 1 if two runs differ so much that a part of the chain may hold the wrong mass in both."""


class Run:
    """An iteration from the given flows. `depth` is the number of earlier steps that the acceleration combines."""

    def __init__(self, step_for: Callable[[RateMatrix], Step], rates: RateMatrix, flows: F64, depth: int) -> None:
        self.step = step_for(rates)
        self.flows = flows
        self.values = np.zeros(len(flows))  # the latest approximation of π
        self.sums: list[float] = []  # of the values, under each weight of the tolerance
        self.log_stays = [math.inf, math.inf]  # the logarithm of the mean stay in a state, after the last two steps
        self._log_unit = math.log(rates.values.max())  # makes stays comparable between units of time
        self._anderson = anderson.Anderson(len(flows), depth, positive=True)
        self.reset()

    def reset(self) -> None:
        """Keep the vector but forget how it converged, as is needed when the tolerance changes."""
        self.change = math.inf  # in the last step: the largest relative one, of the whole vector or of one of the sums
        self._moved = math.inf
        self._fitted_at: F64 | None = None  # the sampled flows when their weights were set
        self._in_transit = False
        self._probation: list[float] = []  # what moved in each accelerated step, while that was more than a little
        self._least_change = math.inf
        self._steps_since_least = 0
        self._rest = 0  # steps until acceleration resumes

    @property
    def changes(self) -> F64:
        """How much each value changed in the last step. To save memory this borrows a vector of the acceleration."""
        return self._anderson.spare

    def advance(self, tolerance: Tolerance) -> None:
        """Accelerate if that is likely to help, take a step, and measure what it changed."""
        self._accelerate(tolerance)
        self._sampled_before = self.flows[self._anderson.entries]
        new = self._anderson.spare
        for _ in range(_STEPS_IN_TRANSIT if self._in_transit else 1):
            self.step(self.flows, new)
        flow, time = self.flows.sum(), new.sum()
        self.log_stays = [self.log_stays[1], math.log(time) - math.log(flow) + self._log_unit]
        self._moved = _normalise(len(new), 1 / flow, self.flows, 1 / time, new, self.values)
        weights = tolerance.weights
        self.sums = [dot(self.values, weight) + NEGLIGIBLE for weight in weights]
        of_sums = [dot(self.changes, weight) / total for weight, total in zip(weights, self.sums, strict=True)]
        self.change = max([self._moved, *of_sums])

    def _accelerate(self, tolerance: Tolerance) -> None:
        self._watch_transit()
        self._watch_gain(tolerance)
        if self._moved > _MOVED_MUCH or self._rest > 0 or self._in_transit:
            self._fitted_at = None
        elif self._fitted_at is None or self._drift(self._fitted_at) > _MOST_DRIFT:
            self._resample(tolerance)
        else:
            self._anderson.accelerate(self._sampled_before, self.flows)

    def _watch_transit(self) -> None:
        """Acceleration only holds up mass that is still on its way to where it belongs.

        So if it does not help at first, it is left off until little moves.
        """
        recent = self._probation[-_PROBATION_STEPS:]
        has_failed = len(recent) == _PROBATION_STEPS and recent[-1] > recent[0] / _PROBATION_GAIN
        if MOVED_LITTLE < self._moved < _MOVED_MUCH and not has_failed:
            self._probation.append(self._moved)
        self._in_transit = has_failed and self._moved > MOVED_LITTLE

    def _watch_gain(self, tolerance: Tolerance) -> None:
        """Rest the acceleration for a while whenever it has stopped helping."""
        self._rest -= 1
        if self.change < self._least_change:
            self._least_change = self.change
            self._steps_since_least = 0
        else:
            self._steps_since_least += 1
        if self._steps_since_least > _STEPS_WITHOUT_GAIN and tolerance.weights and not self._in_transit:
            self._rest = _STEPS_OF_REST
            self._least_change = math.inf

    def _drift(self, fitted_at: F64) -> float:
        return float(np.abs(np.log((self.flows[self._anderson.entries] + _LEAST_FLOW) / fitted_at)).mean())

    def _resample(self, tolerance: Tolerance) -> None:
        """Restart the acceleration so that it fits relative residuals in the states that matter.

        Those are where the flow is, and where the sums come from. If there are no sums, all states matter alike.
        """
        importance = self._anderson.spare
        even_share = 0.0 if tolerance.weights else 1 / len(importance)
        np.add(self.flows, even_share, out=importance)
        for weight, total in zip(tolerance.weights, self.sums, strict=True):
            _add_shares(len(importance), self.values, weight, total, importance)
        entries, times = anderson.sample(importance)
        self._fitted_at = self.flows[entries] + _LEAST_FLOW
        self._anderson.restart(entries, np.sqrt(times) / self._fitted_at)


@kernel
def _normalise(size: int, flow_scale: float, flows: F64, scale: float, new: F64, values: F64) -> float:
    """Scale the flows, move the scaled `new` into `values`, and leave the changes in its place. Returns their sum."""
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
