"""Factorises and solves by sparse Gaussian elimination without subtraction (Grassmann, Taksar and Heyman, 1985).

The matrix is M = D - A, where A holds the rates between states and D their total rates out, which include absorption
rates out of the system. A pivot is found as the sum of what is left of its row, so every entry of the factors, and of
the solution for a non-negative right side, has a small relative error however stiff the chain (O'Cinneide, 1993).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from srn.markov.direct.dissection import EliminationPlan
from srn.markov.direct.fronts import LARGEST, LEAST_PIVOT, Matrix, Triangles, Workspace, eliminate_fronts
from srn.markov.rates import RateMatrix
from srn.markov.vectors import SMALLEST
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I32, I64, kernel

# All of these are empirical. Work is counted in multiplications.
_WORK_A_SLICE = 2e9  # between two reports of progress
_THREADED_ABOVE = 5e7  # less work does not repay a second thread and its workspace
_RESCALED_ABOVE = 1e100  # rescaling is a pass over the vector, so it is rare, but leaves room for one more large factor


class Factors:
    """M = L D U, for a chain with these `absorption` rates, in the order of the plan. D is in `pivots`.

    Without `upper`, U is not kept, and only `null_vector` and `most_time` can be used.
    """

    def __init__(
        self, rates: RateMatrix, plan: EliminationPlan, absorption: F64 | None = None, upper: bool = True
    ) -> None:
        machine.require_memory(plan.bytes, f"elimination of {rates.size:,} markings")
        self.plan = plan
        self.pivots = np.empty(rates.size)
        self._lower = np.empty(plan.entry_start[-1])
        self._upper = np.empty(plan.entry_start[-1] if upper else 0)
        self._shape = (len(plan.children), plan.first, plan.member_start, plan.members, plan.entry_start)
        self._matrix = Matrix(rates.label, rates.values, np.zeros(rates.size) if absorption is None else absorption)
        self._triangles = Triangles(self.pivots, self._lower, self._upper, upper)
        self._work_done = 0.0
        space = Workspace.for_plan(plan)
        done = self._run_halves(space) if self._can_use_two_threads() else 0
        self._run(space, done, len(plan.children))

    def _can_use_two_threads(self) -> bool:
        plan = self.plan
        if plan.work[-1] <= _THREADED_ABOVE or plan.children[-2] != 2:
            return False
        return machine.cores() > 1 and machine.fits(2 * plan.bytes)

    def _run_halves(self, space: Workspace) -> int:
        """Eliminate the two halves of the first cut, which share nothing, side by side. Returns the fronts done."""
        done = len(self.plan.children) - 2  # all but the cut itself and the hubs
        subtrees_waiting = np.cumsum(1 - self.plan.children[:done])
        middle = int(np.flatnonzero(subtrees_waiting == 1)[-1]) + 1
        second = Workspace.for_plan(self.plan)
        machine.in_threads(partial(self._run, space, 0, middle), partial(self._run, second, middle, done))
        space.take_over(second)
        return done

    def _run(self, space: Workspace, done: int, end: int) -> None:
        """Eliminate the fronts from `done` up to `end`, in slices between which progress is reported."""
        plan = self.plan
        while done < end:
            until = min(end, int(np.searchsorted(plan.work, plan.work[done] + _WORK_A_SLICE)) + 1)
            with np.errstate(all="ignore"):
                eliminate_fronts(done, until, plan, self._matrix, self._triangles, space)
            self._work_done += plan.work[until - 1] - (plan.work[done - 1] if done else 0.0)
            progress.report(f"Eliminating {len(plan.order):,} markings: {self._work_done / max(plan.work[-1], 1):.0%}")
            done = until

    def left_solve(self, vector: F64) -> F64:
        """The x with x M = vector."""
        return self._solve(vector, self._upper, self._lower, singular=False)

    def right_solve(self, vector: F64, singular: bool = False) -> F64:
        """The x with M x = vector. If M is `singular`, the last equation is dropped and the last unknown is 0."""
        return self._solve(vector, self._lower, self._upper, singular)

    def _solve(self, vector: F64, forward: F64, backward: F64, singular: bool) -> F64:
        x, gathered = vector[self.plan.order], np.empty(self.plan.widest)
        _forward(*self._shape, forward, x, gathered)
        if singular:
            x[-1] *= 0.0  # an overflow on the way here still shows, as NaN
        with np.errstate(over="ignore"):
            x /= np.maximum(self.pivots, LEAST_PIVOT)
        _backward(*self._shape, backward, x, gathered, 0)
        return x[self.plan.position]

    def null_vector(self) -> F64:
        """The x with x M = 0, for a chain without absorption. The last unknown is 1, unless all were scaled down."""
        x = np.zeros(len(self.pivots))
        x[-1] = 1.0
        _backward(*self._shape, self._lower, x, np.empty(self.plan.widest), len(x))
        return x[self.plan.position]

    def most_time(self, flow: float, singular: bool) -> F64:
        """A bound on the time that this much flow spends in each state, wherever it enters.

        The time counts until the flow is absorbed or, if M is `singular`, comes to the last state. The bound holds
        because forward substitution only passes flow on, so that no state receives more than all of it.
        """
        with np.errstate(over="ignore"):
            x = flow / np.maximum(self.pivots, LEAST_PIVOT) + SMALLEST
        if singular:
            x[-1] = 0.0
        _backward(*self._shape, self._lower, x, np.empty(self.plan.widest), 0)
        return x[self.plan.position]


@kernel
def _forward(
    fronts: int, first: I32, member_start: I64, members: I32, entry_start: I64, factor: F64, x: F64, gathered: F64
) -> None:
    """Substitute forwards in place: each entry in turn adds its multiples to the later ones of its front."""
    for front in range(fronts):
        base = member_start[front]
        width = member_start[front + 1] - base
        entry = entry_start[front]
        for j in range(width):
            gathered[j] = x[members[base + j]]
        for k in range(first[front + 1] - first[front]):
            amount = gathered[k]
            for j in range(width - k - 1):
                gathered[k + 1 + j] += amount * factor[entry + j]
            entry += width - k - 1
        for j in range(width):
            x[members[base + j]] = gathered[j]


@kernel
def _backward(
    fronts: int, first: I32, member_start: I64, members: I32, entry_start: I64, factor: F64, x: F64, gathered: F64,
    rescaled: int,
) -> None:  # fmt: skip
    """Substitute backwards in place: each entry gathers from the later ones of its front, in two independent sums.

    `rescaled` is 0, or the length of x if all of x is to be scaled down whenever an entry grows large.
    """
    for front in range(fronts - 1, -1, -1):
        base = member_start[front]
        width = member_start[front + 1] - base
        entry = entry_start[front + 1]
        for j in range(width):
            gathered[j] = x[members[base + j]]
        for k in range(first[front + 1] - first[front] - 1, -1, -1):
            length = width - k - 1
            entry -= length
            even = gathered[k]
            odd = factor[entry + length - 1] * gathered[width - 1] if length % 2 else 0.0
            for j in range(0, length - 1, 2):
                even += factor[entry + j] * gathered[k + 1 + j]
                odd += factor[entry + j + 1] * gathered[k + 2 + j]
            x[first[front] + k] = gathered[k] = min(even + odd, LARGEST) if rescaled else even + odd
            if rescaled and gathered[k] > _RESCALED_ABOVE:
                scale = 1.0 / gathered[k]
                for at in range(first[front] + k, rescaled):
                    x[at] *= scale
                for j in range(k, width):
                    gathered[j] *= scale
