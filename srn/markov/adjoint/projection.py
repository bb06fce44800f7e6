"""The adjoint of a transient measure at a long horizon, from two spaces of shift-and-invert Arnoldi.

With the resolvent R = (I - Q/s)^-1, the measure is p f(R) r for a known function f, and dR = R (dQ/s) R. One space
grows from p by R on the right, and another from r by R on the left, and R acts on them as small matrices H and G. The
derivative of f couples the two by the corner block of f([[H, e eᵀ], [0, Gᵀ]]) (Mathias, 1996; Kressner, 2019).

A space with a low shift can miss an oscillation altogether, so the caller must check what it gives.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from srn.markov.adjoint.steady import Pair
from srn.markov.direct.dissection import EliminationPlan
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.transient import arnoldi, uniformisation
from srn.markov.transient.method import Problem
from srn.markov.transient.resolvent import Allowance, Iterated, Stalled, orthogonalise
from srn.markov.vectors import ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

Solve = Callable[[F64, F64 | None, float], F64]  # as `Resolvent.apply`

# All of these are empirical.
_MOST_VECTORS = 200  # in each space
_CHECK_EVERY, _CHECK_SHARE = 3, 1 / 5  # convergence is checked after so many more vectors, or this share if more
_PATIENCE, _HOPELESS = 48, 1e-5  # spaces that still change this much at this size are given up for a higher shift...
_HIGH_SPAN = 3000.0  # ...unless their span is this high, where convergence is slow anyway
_TARGET = 1e-13  # for the relative change in the coupling, and for the first solves
_LOOSEST = 1e-6  # later solves may be as much less accurate as their vectors count less, down to this
_ROUNDINGS_A_STEP = 16  # of the small exponential
_CLOSED = 4 * ROUNDOFF  # a new direction that is this short is rounding
_SMOOTHINGS, _ROUGH = 5, 0.1  # the solves that find the scale of each entry, and their accuracy
_LEAST_SCALE = 1e-100  # relative to the largest, so that a product of two scales does not underflow
_SECONDS_TO_ITERATE = 60.0  # guessed from counts


class Resolvents:
    """R from both sides: by elimination if there is a plan, and else by iteration."""

    def __init__(self, problem: Problem, shift: float, plan: EliminationPlan | None) -> None:
        self._rates = rates = RateMatrix(problem.rates.pattern, problem.rates.label, problem.rates.values / shift)
        self._allowance = Allowance(_SECONDS_TO_ITERATE)
        self.forwards: Solve
        self.backwards: Solve
        if plan is None:
            self.forwards = self._iterated(rates)
            self.backwards = self._by_reversal(scale_of(self.forwards, problem.initial))
        else:
            factors = Factors(rates, plan, np.ones(rates.size))
            self.forwards = lambda vector, scale, accuracy: factors.left_solve(vector)
            self.backwards = lambda vector, scale, accuracy: factors.right_solve(vector)

    def _iterated(self, rates: RateMatrix) -> Solve:
        return Iterated(rates, 1.0, self._allowance, uniformisation.seconds_a_step(rates)).apply

    def _by_reversal(self, weight: F64) -> Solve:
        """The iteration needs a chain, and the transpose of Q is none. But let w = f R for positive weights f.

        Then f (R b) = (w b) R', entry by entry, where R' belongs to the chain with the rate w[i] q[i, j] / f[j] from j
        to i.
        """
        rates = self._rates
        moved = self.forwards(weight, weight, _TARGET * rates.size**0.5)
        source, target = rates.pattern.sources(), rates.pattern.target
        flows = moved[source] * rates.arc_rates() / weight[target]
        solve = self._iterated(RateMatrix.from_arcs(rates.size, target, source, flows))

        def backwards(vector: F64, scale: F64 | None, accuracy: float) -> F64:
            return solve(moved * vector, None if scale is None else weight * scale, accuracy) / weight

        return backwards


def scale_of(solve: Solve, start: F64) -> F64:
    """About the most that each entry comes to in a few solves."""
    smooth = np.abs(start)
    scale: F64 = np.maximum(smooth, _LEAST_SCALE * smooth.max())
    for done in range(_SMOOTHINGS):
        smooth = np.abs(solve(smooth, scale if done else None, _ROUGH))
        scale = np.maximum(scale, smooth)
    return scale


class _Space:
    """An orthonormal basis, in which each entry is measured against its scale so that small ones keep their digits."""

    def __init__(self, solve: Solve, start: F64, scale: F64) -> None:
        self._solve, self._scale = solve, scale
        self._length = float(np.linalg.norm(start / scale))
        most = min(_MOST_VECTORS, len(start))
        self._basis, self._hessenberg = np.zeros((most + 1, len(start))), np.zeros((most + 1, most))
        self._basis[0] = start / scale / self._length
        self.size, self.is_closed = 0, False

    def grow(self, size: int, accuracy: float) -> None:
        while self.size < size and not self.is_closed:
            old, self.size = self.size, self.size + 1
            machine.require_memory(8.0 * len(self._scale), "the adjoint of a transient measure")
            vector = self._solve(self._basis[old] * self._scale, self._scale, accuracy) / self._scale
            self._hessenberg[: self.size, old] = orthogonalise(vector, self._basis[: self.size])
            rest = float(np.linalg.norm(vector))
            self.is_closed = rest <= _CLOSED or self.size == len(vector)
            if not self.is_closed:
                self._hessenberg[self.size, old], self._basis[self.size] = rest, vector / rest

    @property
    def small(self) -> F64:
        return self._hessenberg[: self.size, : self.size]

    def expand(self, coefficients: F64) -> F64:
        return (coefficients @ self._basis[: len(coefficients)]) * (self._length * self._scale)

    def expand_solved(self, coefficients: F64) -> F64:
        """The same with R applied once more, which takes no solve."""
        return self.expand(self._hessenberg[: self.size + 1, : self.size] @ coefficients)


class Projection:
    """Grows both spaces until their coupling has converged, or raises `Stalled`. `span` is the time times the shift.

    `vector` is then the solution from the initial distribution, and `bias` the measure from each state.
    """

    def __init__(
        self, problem: Problem, reward: F64, time: float, span: float, solves: Resolvents, scales: tuple[F64, F64]
    ) -> None:
        self._ahead = ahead = _Space(solves.forwards, problem.initial, scales[0])
        self._back = back = _Space(solves.backwards, reward, scales[1])
        self._shift = span / time
        size, change, earlier = 0, 1.0, np.zeros((0, 0))
        while True:
            size = min(_MOST_VECTORS, size + max(_CHECK_EVERY, int(_CHECK_SHARE * size)))
            for space in (ahead, back):
                space.grow(size, min(_TARGET / change, _LOOSEST))
            whole, rounding = _function(ahead.small, back.small, span, problem.accumulated)
            coupling = whole[: ahead.size, ahead.size :]
            difference = coupling.copy()
            difference[: len(earlier), : earlier.shape[1]] -= earlier
            change, earlier = min(1.0, float(np.linalg.norm(difference) / np.linalg.norm(coupling))), coupling
            if change <= _TARGET + rounding or (ahead.is_closed and back.is_closed):
                break
            if size == _MOST_VECTORS or (size >= _PATIENCE and change > _HOPELESS and span < _HIGH_SPAN):
                raise Stalled
            progress.report(f"Differentiating at a long horizon, with {size} vectors")
        if problem.accumulated:
            whole *= time
        self._coupling = coupling
        self.vector = ahead.expand(whole[: ahead.size, 0])
        self.bias = back.expand(whole[ahead.size, ahead.size :])

    def pairs(self) -> Iterator[Pair]:
        for unit, row in zip(np.eye(self._ahead.size), self._coupling, strict=True):
            yield Pair(self._ahead.expand_solved(unit) / self._shift, self._back.expand_solved(row))
        yield Pair(np.zeros(len(self.bias)), self.bias, at_start=True)


def _function(ahead: F64, back: F64, span: float, mean: bool) -> tuple[F64, float]:
    """exp(span (I - M^-1)) or its mean over the span, for the block matrix M, and the relative rounding in it.

    The steps are those of `Arnoldi.advance`, on whole matrices.
    """
    first = len(ahead)
    block = np.zeros((first + len(back),) * 2)
    block[:first, :first], block[first:, first:], block[0, first] = ahead, back.T, 1.0
    modes = 1 - 1 / np.concatenate([np.linalg.eigvals(ahead), np.linalg.eigvals(back)]).astype(complex)
    lasts = (np.abs(modes.real) * span < arnoldi.DEAD) & np.isfinite(modes.imag)
    halvings = arnoldi.halvings_for(span, float(modes.imag[lasts].max(initial=0.0)))
    identity = np.eye(len(block))
    moved = math.ldexp(span, -halvings) * (block - identity)
    product, sums = identity.astype(complex), np.zeros(block.shape, complex)
    for over_pole, over_zero in arnoldi.pade():
        solved = np.linalg.solve(block - over_pole * moved, product) * (over_pole - over_zero)
        sums += solved
        product += moved @ solved
    step, average = product.real.copy(), block @ sums.real
    for _ in range(halvings):
        if mean:
            average = (average + step @ average) / 2
        step = step @ step
    return average if mean else step, math.ldexp(_ROUNDINGS_A_STEP * ROUNDOFF, halvings)
