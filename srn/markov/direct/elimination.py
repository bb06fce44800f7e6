"""Sparse Gaussian elimination without subtraction (Grassmann, Taksar and Heyman, 1985), by dense fronts.

The matrix is M = D - A, where A holds the rates between states and D their total rates out, which include a `leak`
out of the system. A pivot is found as the sum of what is left of its row, so every entry of the factors, and of the
solution for a non-negative right side, has a small relative error however stiff the chain (O'Cinneide, 1993).
"""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np

from srn.markov.direct.dissection import Plan
from srn.markov.rates import RateMatrix
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I32, I64, Labels, helper, kernel, lengthy_kernel, vectorised

LEAST_PIVOT = 1e-305  # stands in for one that is 0, or has underflowed
_PANEL = 32  # pivots whose rows stay in the cache while they are applied
_WORK_A_SLICE = 2e9
_THREADED_ABOVE = 5e7


class _Workspace:
    """The front in hand, and a stack of what finished fronts leave to their parents."""

    def __init__(self, plan: Plan) -> None:
        self.dense, self.stack = np.empty(plan.widest * (plan.widest + 1)), np.empty(plan.stack)
        self.cursors, self.waiting = np.zeros(2, np.int64), np.empty(len(plan.children), np.int32)  # fronts and doubles
        self.local, self.spots = np.empty(len(plan.order), np.int32), np.empty(plan.widest + 1, np.int32)

    def take_over(self, other: _Workspace) -> None:
        (depth, top), (more, size) = self.cursors, other.cursors
        self.waiting[depth : depth + more], self.stack[top : top + size] = other.waiting[:more], other.stack[:size]
        self.cursors += other.cursors


class Factors:
    """M = L D U. Without `upper`, U is not kept, and only the stationary vector can be found."""

    def __init__(self, rates: RateMatrix, plan: Plan, leak: F64 | None = None, upper: bool = True) -> None:
        machine.require_memory(plan.bytes, f"elimination of {rates.size:,} markings")
        self.plan, size, fronts = plan, rates.size, len(plan.children)
        self.pivots, self._lower = np.empty(size), np.empty(plan.entry_start[-1])
        self._upper = np.empty(plan.entry_start[-1] if upper else 0)
        self._shape = (fronts, plan.first, plan.member_start, plan.members, plan.entry_start)
        leak = np.zeros(size) if leak is None else leak
        self._problem: tuple[Any, ...] = (*self._shape[1:], plan.children, plan.order, plan.position, *plan.neighbours)
        self._problem += (rates.label, rates.values, leak, upper, self.pivots, self._lower, self._upper)
        first, done, self._work_done = _Workspace(plan), 0, 0.0
        if (
            plan.work[-1] > _THREADED_ABOVE
            and plan.children[-2] == 2
            and machine.cores() > 1
            and machine.fits(2 * plan.bytes)
        ):
            second, done = _Workspace(plan), fronts - 2  # the two halves of the first cut share nothing
            middle = int(np.flatnonzero(np.cumsum(1 - plan.children[:done]) == 1)[-1]) + 1
            machine.in_threads(partial(self._run, first, 0, middle), partial(self._run, second, middle, done))
            first.take_over(second)
        self._run(first, done, fronts)

    def _run(self, space: _Workspace, done: int, last: int) -> None:
        plan = self.plan
        while done < last:
            until = min(last, int(np.searchsorted(plan.work, plan.work[done] + _WORK_A_SLICE)) + 1)
            arrays = *self._problem, space.cursors, space.waiting, space.local, space.spots, space.dense, space.stack
            with np.errstate(all="ignore"):
                _factorise(done, until, *cast(Any, arrays))
            self._work_done += plan.work[until - 1] - (plan.work[done - 1] if done else 0.0)
            progress.report(f"Eliminating {len(plan.order):,} markings: {self._work_done / max(plan.work[-1], 1):.0%}")
            done = until

    def left_solve(self, vector: F64) -> F64:
        """x with x M = vector."""
        return self._solve(vector, self._upper, self._lower, singular=False)

    def right_solve(self, vector: F64, singular: bool = False) -> F64:
        """x with M x = vector. If M is `singular`, the last equation is dropped and the last unknown is 0."""
        return self._solve(vector, self._lower, self._upper, singular)

    def _solve(self, vector: F64, forward: F64, backward: F64, singular: bool) -> F64:
        x, gathered = vector[self.plan.order], np.empty(self.plan.widest)
        _forward(*self._shape, forward, x, gathered)
        x[-1] *= not singular
        with np.errstate(over="ignore"):
            x /= np.maximum(self.pivots, LEAST_PIVOT)
        _backward(*self._shape, backward, x, gathered, 0)
        return x[self.plan.position]

    def null_vector(self) -> F64:
        """x with x M = 0, for a chain with no leak. The last unknown is 1, unless all had to be scaled down."""
        x = np.zeros(len(self.pivots))
        x[-1] = 1.0
        _backward(*self._shape, self._lower, x, np.empty(self.plan.widest), len(x))
        return x[self.plan.position]

    def most_time(self, flow: float, singular: bool) -> F64:
        """A bound on the time that this much flow spends in each state, wherever it enters, until it leaks or, if M
        is `singular`, comes to the last state."""
        with np.errstate(over="ignore"):
            x = flow / np.maximum(self.pivots, LEAST_PIVOT) + 5e-324
        x[-1] = 0.0 if singular else x[-1]
        _backward(*self._shape, self._lower, x, np.empty(self.plan.widest), 0)
        return x[self.plan.position]


def _eliminate_with_numpy(dense: Any, width: int, own: int, pivots: Any, first: int) -> None:
    block = np.asarray(dense)[: width * (width + 1)].reshape(width, width + 1)
    for k in range(own):
        row = block[k, k + 1 :]
        pivots[first + k] = pivot = float(np.add.accumulate(row)[-1])
        row /= max(pivot, LEAST_PIVOT)
        block[k + 1 :, k + 1 :] += block[k + 1 :, k, None] * row


@helper
def _multipliers(dense: F64, row: int, stride: int, k: int) -> tuple[float, float, float, float]:
    """Bring a row's entries under the pivots k to k + 3 up to date, and return them."""
    r0, r1, r2 = k * stride + k, (k + 1) * stride + k, (k + 2) * stride + k
    a = dense[row + k]
    b = dense[row + k + 1] + a * dense[r0 + 1]
    c = dense[row + k + 2] + a * dense[r0 + 2] + b * dense[r1 + 2]
    d = dense[row + k + 3] + a * dense[r0 + 3] + b * dense[r1 + 3] + c * dense[r2 + 3]
    dense[row + k + 1], dense[row + k + 2], dense[row + k + 3] = b, c, d
    return a, b, c, d


@helper
def _apply_to_two(dense: F64, row: int, stride: int, low: int, high: int) -> None:
    """Add to this row and the next their multiples of the pivot rows, four at a time: loading those is the cost."""
    for k in range(low, high, 4):
        a, b, c, d = _multipliers(dense, row, stride, k)
        e, f, g, h = _multipliers(dense, row + stride, stride, k)
        for j in range(k + 4, stride if a + b + c + d + e + f + g + h > 0.0 else 0):
            at = k * stride + j
            w, x, y, z = dense[at], dense[at + stride], dense[at + 2 * stride], dense[at + 3 * stride]
            first, second = dense[row + j], dense[row + stride + j]
            dense[row + j] = first + a * w + b * x + c * y + d * z
            dense[row + stride + j] = second + e * w + f * x + g * y + h * z


@helper
def _apply(dense: F64, row: int, stride: int, low: int, high: int) -> None:
    """Add to a row its multiples of the pivot rows `low` up to `high`."""
    for k in range(low, high):
        a = dense[row + k]
        for j in range(k + 1, stride if a > 0.0 else 0):
            dense[row + j] += a * dense[k * stride + j]


@vectorised(_eliminate_with_numpy)
def _eliminate(dense: F64, width: int, own: int, pivots: F64, first: int) -> None:
    """Eliminate the first `own` states of a front, whose last column is the leak. Its diagonal means nothing."""
    stride = width + 1
    for panel in range(0, own, _PANEL):
        end = min(own, panel + _PANEL)
        for i in range(panel, width):
            together = panel + (min(i - (i - panel) % 2, end) - panel) // 4 * 4  # the pivots that a pair of rows shares
            if (i - panel) % 2 == 0 and i + 1 == width:
                together = panel
            elif (i - panel) % 2 == 0:
                _apply_to_two(dense, i * stride, stride, panel, together)
            _apply(dense, i * stride, stride, together, min(i, end))
            if i < end:
                pivot = 0.0
                for j in range(i + 1, stride):
                    pivot += dense[i * stride + j]
                pivots[first + i] = pivot
                for j in range(i + 1, stride):
                    dense[i * stride + j] /= max(pivot, LEAST_PIVOT)


@lengthy_kernel
def _factorise(
    done: int, until: int, first: I32, member_start: I64, members: I32, entry_start: I64, children: I32,
    order: I32, position: I32, start: I64, other: I32, arcs: I32, label: Labels, values: F64, leak: F64,
    keep_upper: int, pivots: F64, lower: F64, upper: F64,
    cursors: I64, waiting: I32, local: I32, spots: I32, dense: F64, stack: F64,
) -> None:  # fmt: skip
    depth, top = cursors[0], cursors[1]
    for front in range(done, until):
        width, own = member_start[front + 1] - member_start[front], first[front + 1] - first[front]
        stride = width + 1
        for k in range(width):
            local[members[member_start[front] + k]] = k
        for at in range(width * stride):
            dense[at] = 0.0
        for k in range(own):  # the arcs between this state and later ones
            state = order[first[front] + k]
            dense[k * stride + width] = leak[state]
            for at in range(start[state], start[state + 1]):
                if position[other[at]] > first[front] + k:
                    j, arc = local[position[other[at]]], arcs[at]
                    dense[k * stride + j if arc >= 0 else j * stride + k] += values[label[arc if arc >= 0 else ~arc]]
        for _ in range(children[front]):  # what the children's eliminations added
            depth -= 1
            child = waiting[depth]
            border = member_start[child] + first[child + 1] - first[child]
            rest = member_start[child + 1] - border
            for j in range(rest):
                spots[j] = local[members[border + j]]
            spots[rest] = width
            top -= rest * (rest + 1)
            for i in range(rest):
                row, source = spots[i] * stride, top + i * (rest + 1)
                for j in range(rest + 1):
                    dense[row + spots[j]] += stack[source + j]
        _eliminate(dense, width, own, pivots, first[front])
        entry = entry_start[front]
        for k in range(own):
            scale = 1.0 / max(pivots[first[front] + k], LEAST_PIVOT)
            for j in range(k + 1, width):
                lower[entry + j - k - 1] = min(dense[j * stride + k] * scale, 1e305)
            for j in range(k + 1, width if keep_upper else 0):
                upper[entry + j - k - 1] = dense[k * stride + j]
            entry += width - k - 1
        for i in range(own, width):
            for j in range(stride - own):
                stack[top + j] = dense[i * stride + own + j]
            top += stride - own
        waiting[depth] = front
        depth += 1
    cursors[0], cursors[1] = depth, top


@kernel
def _forward(
    fronts: int, first: I32, member_start: I64, members: I32, entry_start: I64, factor: F64, x: F64, gathered: F64
) -> None:
    for front in range(fronts):
        base, width, entry = member_start[front], member_start[front + 1] - member_start[front], entry_start[front]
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
    """If `rescaled` is the length of x, all of x is scaled down whenever an entry grows large."""
    for front in range(fronts - 1, -1, -1):
        base, width, entry = member_start[front], member_start[front + 1] - member_start[front], entry_start[front + 1]
        for j in range(width):
            gathered[j] = x[members[base + j]]
        for k in range(first[front + 1] - first[front] - 1, -1, -1):
            length = width - k - 1
            entry -= length
            even, odd = gathered[k], factor[entry + length - 1] * gathered[width - 1] if length % 2 else 0.0
            for j in range(0, length - 1, 2):
                even += factor[entry + j] * gathered[k + 1 + j]
                odd += factor[entry + j + 1] * gathered[k + 2 + j]
            x[first[front] + k] = gathered[k] = min(even + odd, 1e305) if rescaled else even + odd
            if rescaled and gathered[k] > 1e100:
                scale = 1.0 / gathered[k]
                for at in range(first[front] + k, rescaled):
                    x[at] *= scale
                for j in range(k, width):
                    gathered[j] *= scale
