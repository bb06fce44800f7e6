"""What every method is asked for, and what it returns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, kernel

ROUNDOFF = 2.0**-53
NEGLIGIBLE = 1e-300  # an error below this meets any tolerance: doubles end at 1e-308
_LONG, _GROUP = 100_000, 16


def dot(a: F64, b: F64) -> float:
    """Summed in small groups and then in pairs, so the rounding error is a few units whatever the length."""
    with np.errstate(all="ignore"):
        if len(a) < _LONG or len(a) != len(b) or not (a.flags.c_contiguous and b.flags.c_contiguous):
            return float((a * b).sum())
        sums, whole = np.empty(len(a) // _GROUP), len(a) // _GROUP * _GROUP
        _group_products(len(sums), a, b.astype(float, copy=False), sums)
        return float(sums.sum() + (a[whole:] * b[whole:]).sum())


@kernel
def _group_products(groups: int, a: F64, b: F64, sums: F64) -> None:
    for group in range(groups):
        even = odd = 0.0
        for at in range(group * _GROUP, (group + 1) * _GROUP, 2):
            even += a[at] * b[at]
            odd += a[at + 1] * b[at + 1]
        sums[group] = even + odd


def sum_by(group: np.typing.NDArray[np.integer], terms: F64, groups: int = 0) -> F64:
    return np.bincount(group, terms, groups).astype(float, copy=False)


class Vector(NamedTuple):
    """Probabilities or times, one for each state.

    Entry i is wrong by at most `relative * values[i] + errors[i]`, plus a share of `lost`, which may lie anywhere.
    """

    values: F64
    method: str
    relative: float = 0.0
    errors: F64 | None = None
    lost: float = 0.0

    def weigh(self, weight: F64) -> tuple[float, float]:
        """The sum of the entries with these non-negative weights, and its error."""
        size = dot(self.values, weight)
        if not (heaviest := float(weight.max(initial=0.0))):
            return 0.0, 0.0
        error = (self.relative + 16 * ROUNDOFF) * size + self.lost * heaviest
        error += 0.0 if self.errors is None else dot(self.errors, weight)
        error += 5e-324 * len(weight) * (size < 1e-290)  # products that underflowed
        return size, float(error) if error == error else math.inf

    def absolute_errors(self) -> F64:
        """Without `lost`."""
        return self.relative * self.values + (0.0 if self.errors is None else self.errors)


class Tolerance(NamedTuple):
    """Each weighted sum must be right to the tolerance. With no weights, every entry must."""

    weights: tuple[F64, ...]
    relative: float
    absolute: float = 0.0

    def error_over_tolerance(self, vector: Vector) -> float:
        """How many times too large the error is. At most 1 if the goal is met."""
        floor = max(self.absolute, NEGLIGIBLE)
        if self.weights:
            return max(error / max(self.relative * size, floor) for size, error in map(vector.weigh, self.weights))
        with np.errstate(over="ignore"):
            ratios = (vector.absolute_errors() + vector.lost) / np.maximum(self.relative * vector.values, floor)
        return float(ratios.max())

    def is_met_but_for_rounding(self, vector: Vector) -> bool:
        """If so, more effort would not help."""
        return (
            self._replace(relative=max(self.relative, 1e-12)).error_over_tolerance(vector._replace(relative=0.0)) <= 0.5
        )

    def on(self, states: np.typing.NDArray[np.integer] | slice) -> Tolerance:
        return self._replace(weights=tuple(weight[states] for weight in self.weights))

    def tightened(self, factor: float) -> Tolerance:
        return Tolerance(self.weights, self.relative / factor, self.absolute / factor)


def better(tolerance: Tolerance, held: Vector | None, new: Vector) -> Vector:
    return new if held is None or tolerance.error_over_tolerance(new) <= tolerance.error_over_tolerance(held) else held
