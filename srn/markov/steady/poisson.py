"""The Poisson equation Q h = -d of an irreducible chain, for a d whose stationary mean is 0.

h[i] is how much more of d the chain earns in all if it starts in state i, up to a constant.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import aggregation, anderson, gth
from srn.markov.vectors import dot, sum_by
from srn.runtime import progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

_SWEEPS, _DEPTH = 4, 6


class Poisson:
    """By elimination if that is cheap, or if it took elimination to find the stationary vector. Else by iteration."""

    def __init__(self, rates: RateMatrix, stationary: F64, iterated: bool) -> None:
        self._rates, self._stationary = rates, stationary
        self._factors = _factors(rates, gth.cheap_work(rates) if iterated else gth.MOST_WORK)

    def solve(self, deviation: F64, near: F64 | None = None, enough: float = 1e-14) -> F64 | None:
        """None if no method gets there. An iteration starts from half of `near`, so that it ends somewhere else.

        It may stop when the mean residual is `enough` times the mean size of the deviation.
        """
        if self._rates.size == 1 or not deviation.any():
            return np.zeros(self._rates.size)
        if not self._factors:
            if (h := self._iterate(deviation, 0 * deviation if near is None else near / 2, enough)) is not None:
                return h
            self._factors = _factors(self._rates, gth.MOST_WORK)
        h = self._factors.right_solve(deviation, singular=True) if self._factors else None
        return h if h is not None and np.abs(h).max() < 1e290 else None

    @cached_property
    def _coarse(self) -> Callable[[F64], F64 | float]:
        """From a residual, the correction that is constant on each block of a stiff chain."""
        if blocks := aggregation.find_blocks(self._rates):
            shape, of_state = blocks.shape(self._stationary), blocks.of_state
            if factors := _factors(blocks.chain(shape, blocks.crossing_rates(self._rates)), gth.MOST_WORK):
                return lambda residual: factors.right_solve(sum_by(of_state, shape * residual), singular=True)[of_state]
        return lambda _: 0.0

    def _iterate(self, deviation: F64, h: F64, enough: float) -> F64 | None:
        """Gauss-Seidel with acceleration, until the residual is only rounding."""
        rates, stationary = self._rates, self._stationary
        flows, residual = stationary * rates.exit, np.empty(rates.size)
        accelerator = anderson.Anderson(rates.size, _DEPTH, positive=False)
        entries, times = anderson.sample(flows / flows.sum() + stationary)
        accelerator.restart(entries, np.sqrt(times))
        scale, best, since_best = dot(stationary, np.abs(deviation)), np.inf, 0
        for step in range(int(min(max(4e9 / rates.arcs, 1000), 20_000))):
            before = h[entries]
            for _ in range(_SWEEPS):
                _sweep(rates.size, *rates.arrays, rates.exit, deviation, h)
            _residual(rates.size, *rates.arrays, deviation, h, residual)
            h += self._coarse(residual)
            h -= dot(stationary, h)
            left = dot(stationary, np.abs(residual - dot(stationary, residual)))
            best, since_best = min(best, left), 0 if left < 0.9 * best else since_best + 1
            if left <= enough * scale or (
                since_best > 10 and left <= max(1e-10 * scale, 1e-15 * dot(flows, np.abs(h)))
            ):
                return h
            accelerator.accelerate(before, h)
            progress.report(f"Solving the Poisson equation: {step * _SWEEPS:,} sweeps, residual {left / scale:.0e}")
        return None


def _factors(rates: RateMatrix, most_work: float) -> Factors | None:
    found = gth.factorise(rates, most_work, upper=True) if rates.size > 1 else None
    return found[0] if found else None


@kernel
def _sweep(
    size: int, start: I64, target: I32, label: Labels, values: F64, exit_rate: F64, deviation: F64, h: F64
) -> None:
    for state in range(size - 1, -1, -1):
        total = deviation[state]
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]] * (h[target[arc]] - h[state])
        h[state] += total / exit_rate[state]


@kernel
def _residual(
    size: int, start: I64, target: I32, label: Labels, values: F64, deviation: F64, h: F64, result: F64
) -> None:
    for state in range(size):
        total = deviation[state]
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]] * (h[target[arc]] - h[state])
        result[state] = total
