"""One run of a clock, by uniformisation from one start at a time, on the likely states alone and until it is at rest.

This suits a long queue under a long-tailed delay: the likely states are few, and the queue is full long before the
delay's longest time. Steps keep the order between vectors, so if one step changes no entry by more than the share δ,
j more steps change none by more than about jδ. All later steps can then be given the same vector.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.regenerative import kernels
from srn.markov.regenerative.delays import Delay, Effort
from srn.markov.regenerative.process import ClockRuns, Sparse
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I64

NAME = "following"

# All of these are empirical.
_STILL = 4 * ROUNDOFF  # a change that rounding alone may cause in a step
_DROPPED = 1e-7  # times the floor is the chance below which a state is dropped, so that all drops stay below the floor
_FIRST_STEPS, _GROWTH, _MOST_STEPS = 512, 4, 600_000  # for which weights are tabulated
_MARGINS = (1.002, 1.0023)  # of the rate of steps, in the first run and the error-estimate run
_FEWEST_STEPS = 1e-3  # in a typical delay
_TRIAL_STARTS = 3
_TRIAL_SHARE = 0.05  # of the cost of the best other method, after which a trial is given up
_SECONDS_AN_ARC, _SECONDS_AN_ENTRY, _SECONDS_A_START = 5e-9, 5e-9, 5e-5
_ROUNDINGS_ONCE, _ROUNDINGS_A_STEP = 32, 2


def uniformisation_rate(delay: Delay, fastest: float, effort: Effort) -> float:
    """Idle steps spread the chances over more states, so there are as few as can be."""
    return _MARGINS[effort.is_error_estimate] * max(fastest, _FEWEST_STEPS / delay.typical)


class Following:
    """`step` is the matrix of one step at this `rate`, for blocks of one `size` that lie end to end."""

    def __init__(self, step: Sparse, rate: float, size: int, delay: Delay, effort: Effort) -> None:
        self._arrays = step.indptr.astype(np.int64), step.indices.astype(np.int32), step.data
        self._rate, self._size, self._delay, self._effort = rate, size, delay, effort
        self._active, self._vectors = np.empty(2 * step.shape[0], np.int32), np.zeros(2 * step.shape[0])
        self._ends, self._times = np.zeros((2, step.shape[0]))
        self._weights = delay.step_weights(rate, _FIRST_STEPS, effort)

    def _run(self, origin: int, most_arcs: float = math.inf) -> tuple[F64, F64, F64] | None:
        """The ends and times in the block, and the kernel's outcome. Gives None if the run would be too long."""
        first = origin - origin % self._size
        ends, times = self._ends[first : first + self._size], self._times[first : first + self._size]
        while True:
            ends[:] = times[:] = 0.0
            outcome, counts = np.zeros(3), len(self._weights)
            at_rest = kernels.follow(
                len(self._ends), origin, *self._arrays, counts, self._weights.ravel(), _DROPPED * self._effort.floor,
                _STILL, self._active, self._vectors, self._ends, self._times, outcome,
            )  # fmt: skip
            if at_rest or not self._weights[-1, 2]:
                return ends, times, outcome
            if _GROWTH * counts > _MOST_STEPS or _GROWTH * outcome[1] > most_arcs:
                return None
            self._weights = self._delay.step_weights(self._rate, _GROWTH * counts, self._effort)

    def seconds(self, origins: I64, rival_seconds: float) -> float:
        """A guess at the cost, from the arcs that are followed from a few of the starts."""
        arcs = 0.0
        for origin in origins.ravel()[np.linspace(0, origins.size - 1, _TRIAL_STARTS).astype(int)].tolist():
            if (found := self._run(origin, _TRIAL_SHARE * rival_seconds / _SECONDS_AN_ARC)) is None:
                return math.inf
            arcs += found[2][1] / _TRIAL_STARTS
        return origins.size * (_SECONDS_A_START + _SECONDS_AN_ENTRY * self._size + _SECONDS_AN_ARC * arcs)

    def solve(self, origins: I64) -> ClockRuns | None:
        """The runs from `origins`, which has a row for each block. Gives None if one of them would be too long."""
        ends, times = np.empty((2, origins.size, self._size))
        most = np.zeros(3)
        for row, origin in enumerate(origins.ravel().tolist()):
            if (found := self._run(origin)) is None:
                return None
            ends[row], times[row], outcome = found
            most = np.maximum(most, outcome)
            progress.report(f"Stepping through a delay: {row / origins.size:.0%}")
        steps, _, dropped = most.tolist()
        mean = self._delay.mean
        rounding = ROUNDOFF * (_ROUNDINGS_ONCE + _ROUNDINGS_A_STEP * steps) + _STILL * self._rate * mean
        shape = (*origins.shape, self._size)
        lost = dropped * max(1.0, mean / self._delay.typical)
        return ClockRuns(ends.reshape(shape), times.reshape(shape) / self._rate, rounding, lost)
