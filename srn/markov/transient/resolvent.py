"""The resolvent R = (I - Q/s)^-1 of a chain, by elimination or by iteration.

It is a stochastic matrix: p R is the distribution after a random time that is exponential with the rate s, the shift.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from srn.markov.direct.dissection import EliminationPlan
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.transient.sweeps import add_net_flows, sweep_both_ways
from srn.runtime.native.kernel import F64

LEAST_SCALE = 1e-292  # leaves sixteen digits above the subnormal numbers

# These are empirical.
_DEPTH = 40  # of GMRES, which keeps twice as many vectors
_SWEEPS_A_STEP = 2  # each both ways, so that they outweigh the orthogonalisation
_MOST_GAIN = 1e-11  # that one round of GMRES is asked for, which rounding allows
_OVERSHOOT = 0.3  # a round aims at this share of the residual that is allowed
_MOST_ROUNDS = 12
_FIRST_SWEEPS = 4  # that find the sizes of the entries before the first solve


class Stalled(Exception):
    """The work allowed did not suffice."""


class Allowance:
    """A count of the work that is left, in guessed seconds."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise Stalled


class Resolvent(Protocol):
    is_exact: bool  # but for rounding, whatever accuracy is asked

    def apply(self, vector: F64, scale: F64 | None, accuracy: float) -> F64:
        """The vector times R, with errors of about `accuracy` times the scale, or else times the result itself."""


def orthogonalise(vector: F64, basis: F64) -> F64:
    """Takes the rows of `basis` out of the vector, by Gram-Schmidt done twice, and returns how much of each."""
    shares: F64 = basis @ vector
    vector -= shares @ basis
    again: F64 = basis @ vector
    vector -= again @ basis
    return shares + again


def _over(rates: RateMatrix, shift: float) -> RateMatrix:
    """Q/s. Each shift thus rounds the rates differently, and the unit of time causes no underflow."""
    return RateMatrix(rates.pattern, rates.label, rates.values / shift)


class Eliminated:
    """By elimination without subtraction."""

    is_exact = True

    def __init__(self, rates: RateMatrix, shift: float, plan: EliminationPlan) -> None:
        self._factors = Factors(_over(rates, shift), plan, np.ones(rates.size))

    def apply(self, vector: F64, scale: F64 | None, accuracy: float) -> F64:
        return self._factors.left_solve(vector)


class Iterated:
    """GMRES (Saad and Schultz, 1986) on Gauss-Seidel sweeps, within iterative refinement (Wilkinson, 1963).

    The error is the residual times R. As R is stochastic, a small residual means a small error however stiff the chain.
    """

    is_exact = False

    def __init__(self, rates: RateMatrix, shift: float, allowance: Allowance, seconds_a_sweep: float) -> None:
        self._rates = _over(rates, shift)
        self._stay = 1 / (1 + self._rates.exit)
        self._allowance, self._seconds_a_sweep = allowance, seconds_a_sweep

    def apply(self, vector: F64, scale: F64 | None, accuracy: float) -> F64:
        size = len(vector)
        scale = self._first_scale(vector) if scale is None else scale
        solution, residual = np.zeros(size), vector.copy()
        for _ in range(_MOST_ROUNDS):
            scale = np.maximum(scale, np.abs(solution))
            excess = float(np.linalg.norm(residual / scale)) / accuracy
            if excess <= 1:
                return solution
            if not math.isfinite(excess):
                break
            correction = self._correction(residual, scale, accuracy)
            solution += correction
            low = np.zeros(size)
            add_net_flows(size, self._rates.arrays, correction, residual, low)
            residual = (residual - correction) + low
        raise Stalled

    def _sweep(self, flows: F64, values: F64) -> None:
        self._allowance.spend(2 * self._seconds_a_sweep)
        sweep_both_ways(len(flows), self._rates.arrays, self._stay, flows, values)

    def _first_scale(self, vector: F64) -> F64:
        """Sweeps until no further state is reached. The values are too small, but alike in that."""
        flows, values = np.abs(vector), np.zeros(len(vector))
        sweeps = reached = 0
        while sweeps < _FIRST_SWEEPS or reached < np.count_nonzero(values):
            reached, sweeps = int(np.count_nonzero(values)), sweeps + 1
            self._sweep(flows, values)
        values *= np.abs(vector).sum() / values.sum()
        return np.maximum(np.maximum(values, np.abs(vector)), LEAST_SCALE)

    def _correction(self, residual: F64, scale: F64, accuracy: float) -> F64:
        """One round of GMRES. Each flow is measured against that through its state, so no sweep makes it larger."""
        size, through = len(residual), scale / self._stay
        depth = min(_DEPTH, size)
        basis, corrections = np.empty((depth + 1, size)), np.empty((depth, size))
        hessenberg = np.zeros((depth + 1, depth))
        length = float(np.linalg.norm(residual / through))
        basis[0] = residual / through / length
        for count in range(1, depth + 1):
            flows = basis[count - 1] * through
            corrections[count - 1] = 0.0
            for _ in range(_SWEEPS_A_STEP):
                self._sweep(flows, corrections[count - 1])
            flows /= -through
            hessenberg[:count, count - 1] = orthogonalise(flows, basis[:count])
            hessenberg[count - 1, count - 1] += 1
            hessenberg[count, count - 1] = rest = np.linalg.norm(flows)
            basis[count] = flows / rest if rest else flows
            rotation, triangle = np.linalg.qr(hessenberg[: count + 1, :count], mode="complete")
            gain = abs(rotation[0, -1])
            if gain < _MOST_GAIN:
                break
            left = np.linalg.norm(rotation[:, -1] @ basis[: count + 1] / self._stay)
            if length * gain * left < _OVERSHOOT * accuracy:
                break
        if not np.diag(triangle).all():
            raise Stalled
        correction: F64 = length * np.linalg.solve(triangle[:-1], rotation[0, :-1]) @ corrections[:count]
        return correction
