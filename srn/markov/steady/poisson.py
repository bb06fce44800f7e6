"""The Poisson equation Q h = -d of an irreducible chain, for a d whose stationary mean is 0.

The deviation d is a reward less its mean. The solution h is the bias vector: h[i] is how much more of d the chain earns
in all if it starts in state i, up to a constant. No error is estimated here; the callers measure or prove their own.
"""

from __future__ import annotations

import numpy as np

from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import anderson, gauss_seidel, gth
from srn.markov.steady.blocks import Blocks, find_blocks
from srn.markov.vectors import dot, sum_by
from srn.runtime import machine, progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

# All of these are empirical. Residuals are means under the stationary vector, relative to that of the deviation's size.
_SWEEPS = 4  # in a step, between two accelerations
_DEPTH = 6  # of the acceleration: more saves steps, and each level costs a vector
_ENOUGH = 1e-14  # a residual of about a hundred roundings
_LEAST_GAIN = 0.9  # a step gains if it leaves less than this part of the least residual so far
_STEPS_WITHOUT_GAIN = 10  # after which a residual is accepted if it is below one of the next two
_ACCEPTABLE = 1e-10
_ROUNDING_OF_TERMS = 1e-15  # relative to the terms of Q h, which can be far larger than the deviation
_LARGEST_BIAS = 1e290  # beyond this, a pivot has underflowed or sums of the bias would overflow


class Poisson:
    """Solves by elimination if that is cheap, or if the stationary vector was not `iterated`. Else it iterates."""

    def __init__(self, rates: RateMatrix, stationary: F64, iterated: bool) -> None:
        self._rates = rates
        self._stationary = stationary
        self._factors = _factors(rates, gth.cheap_work(rates) if iterated else gth.MOST_WORK)

    def solve(self, deviation: F64, near: F64 | None = None, enough: float = _ENOUGH) -> F64 | None:
        """The bias vector, or None if no method gets there.

        An iteration starts from half of `near`, so that it ends somewhere else and the difference shows its error. It
        may stop when the mean residual is `enough` times the mean size of the deviation.
        """
        if self._rates.size == 1 or not deviation.any():
            return np.zeros(self._rates.size)
        if self._factors is None:
            start = 0 * deviation if near is None else near / 2
            if not self._has_deep_well and (bias := self._iterate(deviation, start, enough)) is not None:
                return bias
            self._factors = _factors(self._rates, gth.MOST_WORK)
        if self._factors is None:
            return None
        bias = self._factors.right_solve(deviation, singular=True)
        return bias if np.abs(bias).max() < _LARGEST_BIAS else None

    @cached_property
    def _has_deep_well(self) -> bool:
        """An iteration would miss the large bias of such a well, and its mean residual need not show that."""
        from srn.markov.steady import wells  # which chains that are eliminated never need

        if not machine.fits(wells.BYTES_AN_ARC * self._rates.arcs):
            return False  # aggregation did not fit either, so sweeps have found the stationary vector
        return wells.has_deep_well(self._rates, self._stationary, None if self._coarse is None else self._coarse[0])

    @cached_property
    def _coarse(self) -> tuple[Blocks, F64, Factors] | None:
        """The blocks of a stiff chain, each state's share of its block, and the factors of the chain between blocks."""
        blocks = find_blocks(self._rates)
        if blocks is None:
            return None
        shape = blocks.shape(self._stationary)
        factors = _factors(blocks.chain(shape, blocks.crossing_rates(self._rates)), gth.MOST_WORK)
        return None if factors is None else (blocks, shape, factors)

    def _correction(self, residual: F64) -> F64 | float:
        """The correction that is constant on each block. It removes the slow part of the error, which sweeps do not."""
        if self._coarse is None:
            return 0.0
        blocks, shape, factors = self._coarse
        of_blocks = factors.right_solve(sum_by(blocks.of_state, shape * residual), singular=True)
        correction: F64 = of_blocks[blocks.of_state]
        return correction

    def _iterate(self, deviation: F64, bias: F64, enough: float) -> F64 | None:
        """Improve `bias` in place by accelerated Gauss-Seidel, until the residual is `enough` or only rounding."""
        rates, stationary = self._rates, self._stationary
        flows = stationary * rates.exit
        accelerator = anderson.Anderson(rates.size, _DEPTH, positive=False)
        entries, times = anderson.sample(flows / flows.sum() + stationary)
        accelerator.restart(entries, np.sqrt(times))
        scale = dot(stationary, np.abs(deviation))
        residual = np.empty(rates.size)
        least, steps_without_gain = np.inf, 0
        for step in range(int(gauss_seidel.patience(rates))):
            before = bias[entries]
            left = self._step(deviation, bias, residual)
            steps_without_gain = 0 if left < _LEAST_GAIN * least else steps_without_gain + 1
            least = min(least, left)
            if left <= enough * scale:
                return bias
            if steps_without_gain > _STEPS_WITHOUT_GAIN:
                rounding = _ROUNDING_OF_TERMS * dot(flows, np.abs(bias))
                if left <= max(_ACCEPTABLE * scale, rounding):
                    return bias
            accelerator.accelerate(before, bias)
            progress.report(f"Solving the Poisson equation: {step * _SWEEPS:,} sweeps, residual {left / scale:.0e}")
        return None

    def _step(self, deviation: F64, bias: F64, residual: F64) -> float:
        """Sweep, correct and centre the bias. Returns the mean size of the residual that the sweeps left.

        The residual's own mean is not counted: it is that of the deviation, and no bias can change it.
        """
        rates, stationary = self._rates, self._stationary
        for _ in range(_SWEEPS):
            _sweep(rates.size, *rates.arrays, rates.exit, deviation, bias)
        _residual(rates.size, *rates.arrays, deviation, bias, residual)
        bias += self._correction(residual)
        bias -= dot(stationary, bias)
        return dot(stationary, np.abs(residual - dot(stationary, residual)))


def _factors(rates: RateMatrix, most_work: float) -> Factors | None:
    if rates.size == 1 or (found := gth.factorise(rates, most_work, upper=True)) is None:
        return None
    return found.factors


@kernel
def _sweep(
    size: int, start: I64, target: I32, label: Labels, values: F64, exit_rate: F64, deviation: F64, h: F64
) -> None:
    """Sweep backwards, since the bias of a state depends on those after it. Differences keep the terms small."""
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
