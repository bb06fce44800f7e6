"""The Poisson equation Q h = -d of an irreducible chain, for a d whose stationary mean is 0.

h[i] is how much more of d the chain earns in all if it starts in state i, up to a constant.
"""

from __future__ import annotations

import numpy as np

from srn import progress
from srn.markov import aggregation, anderson, gth
from srn.markov.rates import Rates
from srn.markov.vectors import dot, sum_by
from srn.native.kernel import F64, I32, I64, kernel

_SWEEPS, _DEPTH = 4, 6


def solve(rates: Rates, stationary: F64, deviation: F64, method: str | None) -> F64 | None:
    """None if no method gets there. `method` is the one that found the stationary vector."""
    if rates.size == 1 or not deviation.any():
        return np.zeros(rates.size)
    direct = gth.factorise(rates, gth.MOST_WORK, upper=True) if method == gth.NAME else None
    if not direct and (found := _iterate(rates, stationary, deviation)) is not None:
        return found
    direct = direct or gth.factorise(rates, gth.MOST_WORK, upper=True)
    return direct[0].right_solve(deviation, singular=True) if direct else None


def _iterate(rates: Rates, stationary: F64, deviation: F64) -> F64 | None:
    """Gauss-Seidel with acceleration, and with a correction that is constant on each block if the chain is stiff."""
    size, blocks = rates.size, aggregation.find_blocks(rates)
    coarse = None
    if blocks:
        shape = blocks.shape(stationary)
        coarse = gth.factorise(blocks.chain(shape, blocks.crossing_rates(rates)), gth.MOST_WORK, upper=True)
    accelerator = anderson.Anderson(size, _DEPTH, positive=False)
    entries, times = anderson.sample(stationary * rates.exit / dot(stationary, rates.exit) + stationary)
    accelerator.restart(entries, np.sqrt(times))
    h, residual = np.zeros(size), np.empty(size)
    scale, best, since_best = dot(stationary, np.abs(deviation)), np.inf, 0
    for step in range(int(min(max(4e9 / rates.arcs, 1000), 20_000))):
        before = h[entries]
        for _ in range(_SWEEPS):
            _sweep(size, *rates.arrays, rates.exit, deviation, h)
        _residual(size, *rates.arrays, deviation, h, residual)
        if blocks and coarse:
            h += coarse[0].right_solve(sum_by(blocks.of_state, shape * residual), singular=True)[blocks.of_state]
        h -= dot(stationary, h)
        left = dot(stationary, np.abs(residual - dot(stationary, residual)))
        best, since_best = min(best, left), 0 if left < 0.9 * best else since_best + 1
        rounding = 1e-15 * dot(stationary * rates.exit, np.abs(h))
        if left <= 1e-14 * scale or (since_best > 10 and left <= max(1e-10 * scale, rounding)):
            return h
        accelerator.accelerate(before, h)
        progress.report(f"Solving the Poisson equation: {step * _SWEEPS:,} sweeps, residual {left / scale:.0e}")
    return None


@kernel
def _sweep(size: int, start: I64, target: I32, label: I32, values: F64, exit_rate: F64, deviation: F64, h: F64) -> None:
    for state in range(size - 1, -1, -1):
        total = deviation[state]
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]] * (h[target[arc]] - h[state])
        h[state] += total / exit_rate[state]


@kernel
def _residual(size: int, start: I64, target: I32, label: I32, values: F64, deviation: F64, h: F64, result: F64) -> None:
    for state in range(size):
        total = deviation[state]
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]] * (h[target[arc]] - h[state])
        result[state] = total
