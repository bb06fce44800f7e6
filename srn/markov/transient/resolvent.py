"""The resolvent R = (I - Q/s)^-1 of a chain, by elimination or by iteration.

It is a stochastic matrix: p R is the distribution after a random time that is exponential with the rate s, the shift.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from srn.markov.direct.dissection import EliminationPlan
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.transient.elimination_cost import SECONDS_A_MULTIPLICATION, plan_within
from srn.markov.transient.sweeps import add_net_flows, sweep_both_ways
from srn.runtime import machine
from srn.runtime.native.kernel import F64

if TYPE_CHECKING:
    from srn.markov.transient.multilevel import Multilevel

LEAST_SCALE = 1e-292  # leaves sixteen digits above the subnormal numbers

# These are empirical.
_LATEST = 4  # rows of a basis
_DEPTH = 40  # of GMRES, which keeps twice as many vectors
_SWEEPS_A_STEP = 2  # each both ways, so that they outweigh the orthogonalisation
_MOST_GAIN = 1e-11  # that one round of GMRES is asked for, which rounding allows
_OVERSHOOT = 0.3  # a round aims at this share of the residual that is allowed
_MOST_ROUNDS = 12
_FIRST_SWEEPS = 4  # that find the sizes of the entries before the first solve
_PLAIN_ROUNDS = 4  # sweeps alone are too slow if a solve takes more rounds, or a round takes the whole depth...
_TRIAL, _TRIAL_GAIN = 12, 1e-2  # ...or this many steps gain less than this
_SWEEPS_TO_GROUP = 500  # the cost of forming the groups...
_BYTES_AN_ARC, _BYTES_A_STATE = 100, 400  # ...and its memory
_WORK_AN_ARC = 4e4  # multiplications of an elimination that costs as much as the groups and a few solves with them...
_WORK_AN_ARC_IF_BUSY = 2e5  # ...or a whole space of solves, which is expected...
_BUSY_AFTER = 12  # ...once there have been so many...
_BUSY_ACCURACY = 1e-6  # ...or if one must be more accurate than this


class Stalled(Exception):
    """The work allowed did not suffice."""


class _Slow(Exception):
    """Sweeps alone gain too little."""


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
    """Takes the rows of `basis` out of the vector, by Gram-Schmidt, and returns how much of each.

    A pass is repeated only if it took much away (Daniel, Gragg, Kaufman and Stewart, 1976). Most of a new Krylov vector
    lies along the latest rows, so these go first, and one pass over all is then mostly enough.
    """
    shares, latest = np.zeros(len(basis)), basis[-_LATEST:]
    shares[-_LATEST:] = latest @ vector
    vector -= shares[-_LATEST:] @ latest
    for _ in range(2):
        more = basis @ vector
        vector -= more @ basis
        shares += more
        if more @ more <= vector @ vector:
            break
    return shares


def _over(rates: RateMatrix, shift: float) -> RateMatrix:
    """Q/s. Each shift thus rounds the rates differently, and the unit of time causes no underflow."""
    return RateMatrix(rates.pattern, rates.label, rates.values / shift)


def _scale_like(shape: F64, vector: F64) -> F64:
    """A scale for the vector and its solution, if that has about this shape."""
    sizes = np.abs(vector)
    scale: F64 = np.maximum(shape * (sizes.sum() / shape.sum()), sizes)
    return np.maximum(scale, LEAST_SCALE)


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
    Once sweeps alone have proved too slow, the cycles of `multilevel` take their place, or elimination if that is
    likely to be cheaper.
    """

    is_exact = False

    def __init__(self, rates: RateMatrix, shift: float, allowance: Allowance, seconds_a_sweep: float) -> None:
        self._rates = _over(rates, shift)
        self._stay = 1 / (1 + self._rates.exit)
        self._allowance, self._seconds_a_sweep = allowance, seconds_a_sweep
        self._multilevel: Multilevel | None = None
        self._eliminated: Eliminated | None = None
        self._solves = 0
        self._can_group = machine.fits(_BYTES_AN_ARC * rates.arcs + _BYTES_A_STATE * rates.size)

    def apply(self, vector: F64, scale: F64 | None, accuracy: float) -> F64:
        self._solves += 1
        if self._multilevel and self._solves == _BUSY_AFTER:
            self._eliminate(_WORK_AN_ARC_IF_BUSY)
        if self._eliminated:
            return self._eliminated.apply(vector, scale, accuracy)
        try:
            return self._refined(vector, self._first_scale(vector) if scale is None else scale, accuracy)
        except _Slow:
            pass  # the vectors of the failed round are freed before the groups are formed
        self._eliminate(_WORK_AN_ARC_IF_BUSY if accuracy < _BUSY_ACCURACY else _WORK_AN_ARC)
        if self._eliminated:
            return self._eliminated.apply(vector, scale, accuracy)
        rough = self._group(np.abs(vector) if scale is None else scale)
        return self._refined(vector, _scale_like(rough, vector) if scale is None else scale, accuracy)

    def _eliminate(self, work_an_arc: float) -> None:
        """Eliminates, if that takes no more than this work and fits in the memory and the allowance."""
        most_work = min(work_an_arc * self._rates.arcs, self._allowance.seconds / 2 / SECONDS_A_MULTIPLICATION)
        if (plan := plan_within(self._rates, most_work)) and machine.fits(plan.bytes):
            self._allowance.spend(float(plan.work[-1]) * SECONDS_A_MULTIPLICATION)
            self._multilevel = None
            self._eliminated = Eliminated(self._rates, 1.0, plan)

    def _group(self, source: F64) -> F64:
        """Forms the groups, and returns a multiple of the rough solution for this source, on which they rest."""
        from srn.markov.transient.multilevel import Multilevel, rough_solution  # which many chains never need

        self._allowance.spend(_SWEEPS_TO_GROUP * self._seconds_a_sweep)
        rough = rough_solution(self._rates, source)
        self._multilevel, self._can_group = Multilevel(self._rates, rough), False
        return rough

    def _refined(self, vector: F64, scale: F64, accuracy: float) -> F64:
        size = len(vector)
        solution, residual = np.zeros(size), vector.copy()
        for _ in range(_PLAIN_ROUNDS + 1 if self._can_group else _MOST_ROUNDS):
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
        raise _Slow if self._can_group else Stalled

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
        return _scale_like(values, vector)

    def _step(self, flows: F64, values: F64) -> None:
        if self._multilevel is None:
            for _ in range(_SWEEPS_A_STEP):
                self._sweep(flows, values)
        else:
            self._allowance.spend(self._multilevel.work / self._rates.arcs * self._seconds_a_sweep)
            self._multilevel.cycle(flows, values)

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
            self._step(flows, corrections[count - 1])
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
            if self._can_group and (count == _DEPTH or (count == _TRIAL and gain > _TRIAL_GAIN)):
                raise _Slow
        if not np.diag(triangle).all():
            raise Stalled
        correction: F64 = length * np.linalg.solve(triangle[:-1], rotation[0, :-1]) @ corrections[:count]
        return correction
