"""The inner loops of the checkers. The bounds in `ratio` and `stepping` count their roundings, one by one."""

from __future__ import annotations

from typing import NamedTuple

from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel, lengthy_kernel


class StepMatrix(NamedTuple):
    """The matrix P = I + Q / λ, by rows. Arc a has the chance `jumps[label[a]]`, and `stay` is the diagonal."""

    start: I64
    target: I32
    label: Labels
    jumps: F64
    stay: F64
    size: int


@kernel
def add_drift(
    size: int, start: I64, target: I32, label: Labels, values: F64, high: F64, low: F64, total: F64, gross: F64
) -> None:
    """Adds Q h to `total`, for h = high + low, and the sizes of its terms to `gross`."""
    for state in range(size):
        net, sizes = total[state], gross[state]
        for arc in range(start[state], start[state + 1]):
            large, small = high[target[arc]] - high[state], low[target[arc]] - low[state]
            net += values[label[arc]] * (large + small)
            sizes += values[label[arc]] * (abs(large) + abs(small))
        total[state], gross[state] = net, sizes


@lengthy_kernel
def take_steps(
    matrix: StepMatrix, reward: F64, error_bound: F64,
    floor: float, vectors: F64, extent: int, first: int, steps: int, sums: F64,
) -> int:  # fmt: skip
    """Takes steps of the uniformised chain, from step number `first` on, and returns the new extent.

    `vectors` holds the present one, which is 0 from `extent` on, and zeros for the next. Each step has four `sums`: of
    the reward, its size, its error bound, and the mass that lay below `floor` and was dropped.
    """
    start, target, label, jumps, stay, size = matrix
    for step in range(steps):
        now, then = (first + step) % 2 * size, (first + step + 1) % 2 * size
        net = gross = unsure = dropped = 0.0
        furthest = 0
        for state in range(extent):
            mass = vectors[now + state]
            vectors[now + state] = 0.0
            if mass < floor:
                dropped += mass
                continue
            net += mass * reward[state]
            gross += mass * abs(reward[state])
            unsure += mass * error_bound[state]
            vectors[then + state] += mass * stay[state]
            furthest = max(furthest, state)
            for arc in range(start[state], start[state + 1]):
                vectors[then + target[arc]] += mass * jumps[label[arc]]
                furthest = max(furthest, target[arc])
        sums[4 * step], sums[4 * step + 1], sums[4 * step + 2], sums[4 * step + 3] = net, gross, unsure, dropped
        extent = furthest + 1
    return extent
