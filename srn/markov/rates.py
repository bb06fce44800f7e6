"""The rate matrix of a chain: the off-diagonal part of its generator, stored by compressed rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from srn.markov.building import narrowed
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel, record

T = TypeVar("T")
Mask = NDArray[np.bool_]

# Any factor near 1 serves whose binary digits have no pattern. This one is the solution of cos x = x.
_OTHER_UNIT = 0.7390851332151607


@record
class Arcs(NamedTuple):
    """A rate matrix as kernels take it, whole or unpacked. `SparsityPattern` and `RateMatrix` explain the fields."""

    start: I64
    target: I32
    label: Labels
    values: F64


class SparsityPattern:
    """Which states have arcs to which. Arcs `start[i]` up to `start[i + 1]` leave state i, and none is a loop.

    What depends on the pattern alone is remembered here, so that it outlives a change of rates.
    """

    def __init__(self, start: I64, target: I32, rooted: bool = False) -> None:
        self.start = start
        self.target = target
        self.rooted = rooted  # whether state 0 is known to reach all the others
        self.size = len(start) - 1
        self._remembered: dict[object, Any] = {}

    def remember(self, key: object, compute: Callable[[], T]) -> T:
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]  # type: ignore[no-any-return]

    def sources(self) -> I32:
        """The state that each arc leaves."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.start))


class RateMatrix:
    """Arc a has the rate `values[label[a]]`: few distinct rates occur, so this is narrower than a double an arc.

    The diagonal is never stored. It would have to be found by subtraction, which is where digits are lost.
    """

    def __init__(self, pattern: SparsityPattern, label: Labels, values: F64) -> None:
        self.pattern = pattern
        self.label = label
        self.values = values
        self.size = pattern.size
        self.arcs = len(label)
        self.arrays = Arcs(pattern.start, pattern.target, label, values)

    @classmethod
    def from_arcs(cls, size: int, source: NDArray[Any], target: NDArray[Any], rate: F64) -> RateMatrix:
        """Build from arcs in any order. Loops and zero rates are dropped, and parallel arcs stay apart."""
        kept = np.flatnonzero((source != target) & (rate > 0))
        kept = kept[np.argsort(source[kept], kind="stable")]
        start = np.concatenate([[0], np.cumsum(np.bincount(source[kept], minlength=size))])
        pattern = SparsityPattern(start, target[kept].astype(np.int32))
        return cls(pattern, np.arange(len(kept), dtype=np.int32), rate[kept])

    def arc_rates(self) -> F64:
        """The rate of each arc, as a new array."""
        return self.values[self.label]

    @cached_property
    def exit(self) -> F64:
        """The total rate out of each state, which is the generator's diagonal but for the sign."""
        result = np.empty(self.size)
        _add_rows(self.size, self.pattern.start, self.label, self.values, result)
        return result

    def matvec(self, vector: F64) -> F64:
        """For each state, the sum over its arcs of the rate times the vector's entry at the target."""
        result = np.empty(self.size)
        _gather(self.size, *self.arrays, vector, result)
        return result

    def rmatvec(self, vector: F64) -> F64:
        """For each state, the sum over the arcs into it of the rate times the vector's entry at the source."""
        result = np.zeros(self.size)
        _scatter(self.size, *self.arrays, vector, result)
        return result

    def submatrix(self, states: NDArray[Any]) -> tuple[RateMatrix, F64]:
        """The arcs among these states, renumbered in the order given, and the rate at which each state leaves them."""
        states = states.astype(np.int32, copy=False)
        number = np.full(self.size, -1, np.int32)
        number[states] = np.arange(len(states), dtype=np.int32)
        most = int((self.pattern.start[states + 1] - self.pattern.start[states]).sum())
        start = np.zeros(len(states) + 1, np.int64)
        target, label = np.empty(most, np.int32), np.empty(most, self.label.dtype)
        absorption = np.zeros(len(states))
        _restrict(len(states), states, number, *self.arrays, start, target, label, absorption)
        return RateMatrix(SparsityPattern(start, target[: start[-1]]), label[: start[-1]], self.values), absorption

    def with_sink(self, absorption: F64) -> RateMatrix:
        """The chain with one more state, the last, which each state enters at its absorption rate."""
        absorbed = np.flatnonzero(absorption)
        row_ends = self.pattern.start[absorbed + 1]
        distinct, which = np.unique(absorption[absorbed], return_inverse=True)
        values = np.append(self.values, distinct)
        label = narrowed(np.insert(self.label.astype(np.int32), row_ends, len(self.values) + which), values)
        start = self.pattern.start + np.append(0, np.cumsum(absorption > 0))
        pattern = SparsityPattern(np.append(start, start[-1]), np.insert(self.pattern.target, row_ends, self.size))
        return RateMatrix(pattern, label, values)

    def select(self, arcs: Mask) -> RateMatrix:
        """The same states with only these arcs."""
        start = np.append(0, np.cumsum(arcs))[self.pattern.start]
        return RateMatrix(SparsityPattern(start, self.pattern.target[arcs]), self.label[arcs], self.values)

    def in_another_unit(self) -> RateMatrix:
        """The same chain but for the unit of time, so that every operation on it rounds differently."""
        return RateMatrix(self.pattern, self.label, self.values * _OTHER_UNIT)

    def dense(self) -> F64:
        matrix = np.zeros((self.size, self.size))
        np.add.at(matrix, (self.pattern.sources(), self.pattern.target), self.arc_rates())
        return matrix


@kernel
def _add_rows(size: int, start: I64, label: Labels, values: F64, result: F64) -> None:
    for state in range(size):
        total = 0.0
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]]
        result[state] = total


@kernel
def _gather(size: int, start: I64, target: I32, label: Labels, values: F64, vector: F64, result: F64) -> None:
    for state in range(size):
        total = 0.0
        for arc in range(start[state], start[state + 1]):
            total += values[label[arc]] * vector[target[arc]]
        result[state] = total


@kernel
def _scatter(size: int, start: I64, target: I32, label: Labels, values: F64, vector: F64, result: F64) -> None:
    for state in range(size):
        weight = vector[state]
        for arc in range(start[state], start[state + 1]):
            result[target[arc]] += values[label[arc]] * weight


@kernel
def _restrict(
    size: int, states: I32, number: I32, start: I64, target: I32, label: Labels, values: F64,
    new_start: I64, new_target: I32, new_label: Labels, absorption: F64,
) -> None:  # fmt: skip
    """Copy the rows of `states`, with targets renumbered. Arcs to a state whose `number` is -1 become absorption."""
    arcs = 0
    for row in range(size):
        for arc in range(start[states[row]], start[states[row] + 1]):
            if number[target[arc]] < 0:
                absorption[row] += values[label[arc]]
            else:
                new_target[arcs], new_label[arcs] = number[target[arc]], label[arc]
                arcs += 1
        new_start[row + 1] = arcs
