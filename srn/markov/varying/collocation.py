"""One step of p' = p Q(t) by Radau IIA collocation (Hairer and Wanner, 1996), which suits any stiffness.

The stages solve a linear system. It is solved by correcting defects with Q frozen in the middle of the step, where it
falls into one system of the chain's size for each eigenvalue of the method. Those are factorised, or if the chain is
too wide for that, replaced by their diagonals. Only the defect decides the result, so each chance keeps its own digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from srn.markov.varying.chain import VaryingChain
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

STAGES = 7  # for an order of 13, which suits errors near 1e-12 a step

# These are empirical.
_DENSE = 48  # states, up to which a dense inverse is quicker than sparse factors
_WIDEST = 250  # band of a chain that is factorised
_MOST_ITERATIONS, _MOST_BY_DIAGONALS = 24, 80
_STALE = 6  # iterations, after which factors are not used again
_SETTLED = 0.02  # of the allowed error, which the iteration may leave
_KEPT_FACTORS = 4
_NOISE = 32 * ROUNDOFF  # of a correction, relative to the chance


class Step(NamedTuple):
    """The chances at the end, a column of them for each node, and a bound on what the iteration has left."""

    end: F64
    stages: F64
    left: F64 | float = 0.0


def interpolation(nodes: F64, points: F64) -> F64:
    """The matrix that takes a row of values at the nodes to that of their polynomial at the points."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    rows = [np.prod(np.delete(points[:, None] - nodes, k, axis=1), axis=1) for k in range(len(nodes))]
    result: F64 = np.array(rows) / gaps.prod(axis=1)[:, None]
    return result


def _tableau() -> tuple[F64, F64, F64]:
    """The nodes, the weights, and the matrix that takes the rises since the start to the slopes at the nodes."""
    series = np.append(np.zeros(STAGES - 1), [-1.0, 1.0])
    roots = np.sort(legendre.legroots(series).real)
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    nodes = np.append((roots[:-1] + 1) / 2, 1.0)
    points = np.append(0.0, nodes).astype(np.longdouble)
    gaps = points[:, None] - points + np.eye(STAGES + 1)
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    np.fill_diagonal(slopes, (1 / gaps).sum(axis=1) - 1)
    gauss, weights = legendre.leggauss(STAGES)
    return nodes, interpolation(nodes, (gauss + 1) / 2) @ weights / 2, slopes[1:, 1:].T.astype(float)


NODES, WEIGHTS, _SLOPES = _tableau()
HALVES = [interpolation(np.append(0.0, NODES), (NODES + k) / 2) for k in (0, 1)]  # from a whole step to its halves

_eigenvalues, _vectors = np.linalg.eig(_SLOPES)
_upper = _eigenvalues.imag >= 0  # the others are their conjugates
_SHIFTS = _eigenvalues[_upper]
_back = np.linalg.inv(_vectors)[_upper] * np.where(_SHIFTS.imag > 0, 2, 1)[:, None]
# Real matrices, for complex numbers that are held as pairs.
_INTO = np.ascontiguousarray(_vectors[:, _upper]).view(float)
_BACK = np.ascontiguousarray(_back.conj().T).view(float).T

Solve = Callable[[Any], Any]  # from a column for each of the shifts to the same


class Collocation:
    def __init__(self, chain: VaryingChain) -> None:
        self._chain = chain
        self.factorises = chain.size <= _WIDEST or chain.band <= _WIDEST
        self._solvers: dict[float, Solve] = {}  # by the length of the step

    def step(
        self, start: F64, length: float, values: F64, scale: Callable[[F64], F64], is_long: bool, guess: F64 | None
    ) -> Step | None:
        """None if the iteration does not settle. `values` are those of the shapes at the nodes.

        `scale` gives the error that each of some chances may have. `guess` is of the stages.
        """
        key = float(f"{length:.3g}")
        old = self._solvers.pop(key, None)
        for solve in ([old] if old else []) + [None]:
            solve = solve or self._solver(length, values[:, STAGES // 2])
            step, iterations = self._iterate(solve, start, length * values[self._chain.shape], scale, is_long, guess)
            if step:
                if iterations <= _STALE and self.factorises:
                    self._solvers = dict([*self._solvers.items(), (key, solve)][-_KEPT_FACTORS:])
                return step
        return None

    def _iterate(
        self, solve: Solve, start: F64, factors: F64, scale: Callable[[F64], F64], is_long: bool, guess: F64 | None
    ) -> tuple[Step | None, int]:
        stages = np.repeat(start[:, None], STAGES, axis=1) if guess is None else guess
        sizes = [math.inf, math.inf]
        for done in range(1, 1 + (_MOST_ITERATIONS if self.factorises else _MOST_BY_DIAGONALS)):
            defect = self._chain.derivative(stages, factors, is_long)
            defect -= (stages - start[:, None]) @ _SLOPES
            change = np.ascontiguousarray(solve((defect @ _INTO).view(complex))).view(float) @ _BACK
            stages += change
            end = stages[:, -1].copy()
            moved = np.abs(change, out=change) @ WEIGHTS + change[:, -1]
            size = float((np.maximum(moved - _NOISE * np.maximum(start, end), 0.0) / scale(end)).max())
            if not math.isfinite(size):
                break
            # Over two iterations, since those by diagonals may alternate. What is left is a geometric series.
            ratio = math.sqrt(size / sizes[-2]) if done > 2 else max(size / sizes[-1], 0.5)
            ahead = max(1.0, ratio / (1 - ratio)) if ratio < 1 else math.inf
            if not size or (size * ahead <= _SETTLED and (done > 1 or self.factorises)):
                return Step(end, stages, moved * (ahead if size else 1.0)), done
            sizes.append(size)
        return None, 0

    def _solver(self, length: float, values: F64) -> Solve:
        chain = self._chain
        if not self.factorises:
            inverse = 1 / (_SHIFTS + length * chain.exits(values)[:, None])
            return lambda columns: np.multiply(columns, inverse, out=columns)
        if chain.size <= _DENSE:
            frozen = length * chain.derivative(np.eye(chain.size), values[chain.shape, None])
            inverses = np.linalg.inv(_SHIFTS[:, None, None] * np.eye(chain.size) - frozen)
            return lambda columns: np.einsum("kij,jk->ik", inverses, columns)
        from scipy.sparse.linalg import splu

        frozen, identity = length * chain.frozen(values), scipy.sparse.eye_array(chain.size)
        # The diagonal dominates each column, so no pivots need be sought.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factors = [splu((shift * identity - frozen).tocsc(), **options) for shift in _SHIFTS]
        return lambda columns: np.column_stack([each.solve(columns[:, k]) for k, each in enumerate(factors)])
