"""Every method is given a `Tolerance`, and returns a `Vector` that carries its error. This file defines both."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64, helper, kernel

ROUNDOFF = 2.0**-53  # the largest relative error of one operation on doubles
SMALLEST = 5e-324  # the least positive double, and so the most that an operation loses when it underflows
NEGLIGIBLE = 1e-300  # an error below this meets any tolerance: doubles end at 1e-308
NEAR_UNDERFLOW = 1e-290  # above this, a loss of `SMALLEST` in each of 2^53 terms is less than one rounding
ROUNDING_LEVEL = 1e-12  # a relative error that no method can be relied on to better; empirical

EXACT = "exact"  # the name of the method when nothing had to be computed

_GROUP = 16  # products that `dot` adds in a row; few, since the rounding error grows with their number
_LONG = 100_000  # from this length `dot` avoids a temporary vector, at the cost of calling a kernel; empirical
_DOT_ROUNDINGS = 16  # allowed for `dot`; an estimate, as pairwise sums seldom come near their worst case


def dot(a: F64, b: F64) -> float:
    """The inner product, summed in small groups and then in pairs, so that rounding hardly grows with the length."""
    with np.errstate(all="ignore"):
        if len(a) < _LONG or len(a) != len(b) or not (a.flags.c_contiguous and b.flags.c_contiguous):
            return float((a * b).sum())
        sums = np.empty(len(a) // _GROUP)
        whole = len(sums) * _GROUP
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
    """The sum of the terms in each group, for at least `groups` groups."""
    return np.bincount(group, terms, groups).astype(float, copy=False)


@helper
def uniform(word: int) -> float:
    """A number in [0, 1), made of the top 53 of the 63 bits that `scramble` gives."""
    return (word >> 10) * ROUNDOFF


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
        error = (self.relative + _DOT_ROUNDINGS * ROUNDOFF) * size + self.lost * heaviest
        if self.errors is not None:
            error += dot(self.errors, weight)
        if size < NEAR_UNDERFLOW:
            error += SMALLEST * len(weight)
        return size, math.inf if math.isnan(error) else float(error)

    def absolute_errors(self) -> F64:
        """The error of each entry, not counting `lost`."""
        errors = self.relative * self.values
        return errors if self.errors is None else errors + self.errors


class Tolerance(NamedTuple):
    """The accuracy asked of a vector: the larger of a relative and an absolute error.

    It applies to the vector's sum under each of the non-negative `weights`. Without any, it applies to each entry.
    """

    weights: tuple[F64, ...]
    relative: float
    absolute: float = 0.0

    def error_over_tolerance(self, vector: Vector) -> float:
        """How many times too large the error is. At most 1 if the tolerance is met."""
        floor = max(self.absolute, NEGLIGIBLE)
        if self.weights:
            return max(error / max(self.relative * size, floor) for size, error in map(vector.weigh, self.weights))
        with np.errstate(over="ignore"):
            ratios = (vector.absolute_errors() + vector.lost) / np.maximum(self.relative * vector.values, floor)
        return float(ratios.max())

    def is_met_but_for_rounding(self, vector: Vector) -> bool:
        """Whether the errors other than rounding take at most half the tolerance, so that more effort cannot help."""
        attainable = self._replace(relative=max(self.relative, ROUNDING_LEVEL))
        return attainable.error_over_tolerance(vector._replace(relative=0.0)) <= 1 / 2

    def on(self, states: np.typing.NDArray[np.integer] | slice) -> Tolerance:
        """The same tolerance for a vector over these states alone."""
        return self._replace(weights=tuple(weight[states] for weight in self.weights))

    def tightened(self, factor: float) -> Tolerance:
        return Tolerance(self.weights, self.relative / factor, self.absolute / factor)


def better(tolerance: Tolerance, held: Vector | None, new: Vector) -> Vector:
    """The vector that comes nearer to the tolerance. A tie goes to the new one."""
    if held is None or tolerance.error_over_tolerance(new) <= tolerance.error_over_tolerance(held):
        return new
    return held
