"""The arithmetic of elimination, by the multifrontal method (Duff and Reid, 1983).

Each front is a dense block with one more column for absorption. It is assembled from the arcs of its own states and
from what its children left on a stack. Its own states are eliminated, and the rest goes on the stack for its parent.
Every entry is a rate or a chance, so nothing is subtracted, and the diagonal is never read.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from srn.markov.direct.dissection import EliminationPlan
from srn.runtime.native.kernel import F64, I32, I64, Labels, helper, lengthy_kernel, vectorised

LEAST_PIVOT = 1e-305  # stands in for one that is 0, or has underflowed; its reciprocal is finite
LARGEST = 1e305  # stands in for a number that would overflow, so that its product with 0 is still 0
_PANEL = 32  # pivots whose rows stay in the cache while they are applied; empirical


class Matrix(NamedTuple):
    """The numbers of the matrix. Its pattern is in the plan."""

    label: Labels
    values: F64
    absorption: F64


class Triangles(NamedTuple):
    """The factors, front by front: for each pivot, its column of L and its row of U, without their signs."""

    pivots: F64
    lower: F64
    upper: F64
    keeps_upper: int


class Workspace(NamedTuple):
    """The front in hand, and a stack of what finished fronts leave to their parents."""

    dense: F64
    local: I32  # for a position in the order, its index in the front in hand
    spots: I32  # for a column of a child's block, its index in the front in hand
    waiting: I32  # the fronts on the stack
    depth: I64  # one entry: their number
    stack: F64
    top: I64  # one entry: the doubles on the stack

    @classmethod
    def for_plan(cls, plan: EliminationPlan) -> Workspace:
        return cls(
            dense=np.empty(plan.widest * (plan.widest + 1)),
            local=np.empty(len(plan.order), np.int32),
            spots=np.empty(plan.widest + 1, np.int32),
            waiting=np.empty(len(plan.children), np.int32),
            depth=np.zeros(1, np.int64),
            stack=np.empty(plan.stack),
            top=np.zeros(1, np.int64),
        )

    def take_over(self, other: Workspace) -> None:
        """Put the other's stack on top of this one."""
        fronts, doubles = other.depth[0], other.top[0]
        self.waiting[self.depth[0] :][:fronts] = other.waiting[:fronts]
        self.stack[self.top[0] :][:doubles] = other.stack[:doubles]
        self.depth[0] += fronts
        self.top[0] += doubles


def _eliminate_with_numpy(dense: Any, width: int, own: int, pivots: Any, first: int) -> None:
    """The plain form of `_eliminate`. It adds in the same order, which `accumulate` does and `sum` would not."""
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
    """Eliminate the first `own` states of a front, and write their pivots from `first` on.

    A pivot is the sum of what is left of its row, which is then divided by it. Pivots are applied a panel at a time,
    and to two rows at once, but each entry gets its terms in the order of the pivots, as in the textbook loop.
    """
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


@helper
def _assemble(front: int, width: int, plan: EliminationPlan, matrix: Matrix, dense: F64, local: I32) -> None:
    """Start a front from its own states' absorption rates, and their arcs to and from later states."""
    start, other, arcs = plan.neighbours.start, plan.neighbours.other, plan.neighbours.arc
    position, label, values = plan.position, matrix.label, matrix.values
    first, stride = plan.first[front], width + 1
    for k in range(width):
        local[plan.members[plan.member_start[front] + k]] = k
    for at in range(width * stride):
        dense[at] = 0.0
    for k in range(plan.first[front + 1] - first):
        state = plan.order[first + k]
        dense[k * stride + width] = matrix.absorption[state]
        for at in range(start[state], start[state + 1]):
            if position[other[at]] > first + k:
                j, arc = local[position[other[at]]], arcs[at]
                dense[k * stride + j if arc >= 0 else j * stride + k] += values[label[arc if arc >= 0 else ~arc]]


@helper
def _add_child(width: int, plan: EliminationPlan, space: Workspace) -> None:
    """Take the top block off the stack, and add it to the front in hand."""
    dense, spots, stack = space.dense, space.spots, space.stack
    space.depth[0] -= 1
    child = space.waiting[space.depth[0]]
    border = plan.member_start[child] + plan.first[child + 1] - plan.first[child]
    rest = plan.member_start[child + 1] - border
    for j in range(rest):
        spots[j] = space.local[plan.members[border + j]]
    spots[rest] = width
    space.top[0] -= rest * (rest + 1)
    top = space.top[0]
    for i in range(rest):
        row, source = spots[i] * (width + 1), top + i * (rest + 1)
        for j in range(rest + 1):
            dense[row + spots[j]] += stack[source + j]


@helper
def _store(dense: F64, width: int, own: int, triangles: Triangles, first: int, entry: int) -> None:
    """Copy the columns and rows of the pivots from `first` on into the factors, from their `entry` on."""
    lower, upper, stride = triangles.lower, triangles.upper, width + 1
    for k in range(own):
        scale = 1.0 / max(triangles.pivots[first + k], LEAST_PIVOT)
        for j in range(k + 1, width):
            lower[entry + j - k - 1] = min(dense[j * stride + k] * scale, LARGEST)
        if triangles.keeps_upper:
            for j in range(k + 1, width):
                upper[entry + j - k - 1] = dense[k * stride + j]
        entry += width - k - 1


@helper
def _push_rest(front: int, width: int, own: int, space: Workspace) -> None:
    """Put the block of the states that remain, the Schur complement, on the stack."""
    dense, stack, top, stride = space.dense, space.stack, space.top[0], width + 1
    for i in range(own, width):
        for j in range(stride - own):
            stack[top + j] = dense[i * stride + own + j]
        top += stride - own
    space.top[0] = top
    space.waiting[space.depth[0]] = front
    space.depth[0] += 1


@lengthy_kernel
def eliminate_fronts(
    done: int, until: int, plan: EliminationPlan, matrix: Matrix, triangles: Triangles, space: Workspace
) -> None:
    """Eliminate the fronts from `done` up to `until`. The children of each must be on top of the stack by its turn."""
    for front in range(done, until):
        width = plan.member_start[front + 1] - plan.member_start[front]
        own = plan.first[front + 1] - plan.first[front]
        _assemble(front, width, plan, matrix, space.dense, space.local)
        for _ in range(plan.children[front]):
            _add_child(width, plan, space)
        _eliminate(space.dense, width, own, triangles.pivots, plan.first[front])
        _store(space.dense, width, own, triangles, plan.first[front], plan.entry_start[front])
        _push_rest(front, width, own, space)
