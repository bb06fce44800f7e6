"""A chain in which each rate is a constant times one of a few functions of time, its shapes."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from srn.markov.rates import Mask
from srn.markov.vectors import sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64


class Cell(NamedTuple):
    """A stretch of time on which the shapes are smooth, but for a part of each whose integral is at most `rough`."""

    end: float
    rough: F64
    is_off: Mask  # the shapes that are 0 throughout
    blur: float = 0.0  # if it ends at a jump, the share of the time since the last one that rounding leaves open


class Shapes(Protocol):
    """Functions of time, by their numbers. Those that nothing asks for have the weight 0, and are left at 0."""

    def __len__(self) -> int: ...

    def cell(self, start: float, end: float, weights: F64, allowed: float) -> Cell:
        """A cell up to `end` or less, in which no `rough` times its weight is above `allowed`, if doubles permit."""

    def values(self, times: F64, weights: F64) -> F64:
        """A row for each shape, at times within the last cell."""

    def at(self, shape: int, time: float) -> float:
        """The value at one instant."""

    def far_mean(self, shape: int, start: float) -> float:
        """An estimate of the mean value between `start` and twice that."""


class Calendar(Protocol):
    """Changes of period. The arcs of one have a shape of their own that is 0, and their constants are chances."""

    def change(self, number: int) -> tuple[float, int]:
        """The time and the shape of a change, from number 0. After the last, the time is infinite."""

    def in_force(self, changes: int) -> Mask:
        """The states of the period after so many changes."""


class Reward(NamedTuple):
    """The state of each row earns its amount times its shape in a unit of time. A state may have many rows."""

    state: I64
    shape: I64
    amount: F64

    @classmethod
    def of(cls, amounts: F64 | Mask, shape: int = 0) -> Reward:
        """One amount for each state. Shape 0 is always the constant 1."""
        states = np.flatnonzero(amounts)
        return cls(states, np.full(len(states), shape), amounts[states].astype(float))

    def only(self, states: Mask) -> Reward:
        kept = states[self.state]
        return Reward(self.state[kept], self.shape[kept], self.amount[kept])

    def largest(self, shapes: int) -> F64:
        """For each shape, the most that one state earns by it."""
        keys, row = np.unique(self.state * shapes + self.shape, return_inverse=True)
        result = np.zeros(shapes)
        np.maximum.at(result, keys % shapes, sum_by(row, np.abs(self.amount), len(keys)))
        return result


class VaryingChain:
    """An outlet is a state with a shape. `arcs` has a row for each, with the constants of its rates into all states."""

    def __init__(self, shapes: Shapes, state: I64, shape: I64, arcs: Any, calendar: Calendar | None) -> None:
        self.calendar = calendar
        arcs = arcs.tocoo()
        kept = (state[arcs.row] != arcs.col) & (arcs.data > 0)
        used, row = np.unique(arcs.row[kept], return_inverse=True)
        self.shapes, self.state, self.shape, self.size = shapes, state[used], shape[used], int(arcs.shape[1])
        self.arcs = scipy.sparse.coo_array((arcs.data[kept], (row, arcs.col[kept])), shape=(len(used), self.size))
        self.exit = sum_by(row, self.arcs.data, len(used))  # of each outlet

    def stopped_by(self, stops: Mask) -> VaryingChain:
        """The same states, with no way out of these."""
        arcs = self.arcs.copy()
        arcs.data[stops[self.state[arcs.row]]] = 0.0
        return VaryingChain(self.shapes, self.state, self.shape, arcs, self.calendar)

    def changed(self, chances: F64, shape: int) -> F64:
        """The chances after a change of period."""
        moves = self.shape == shape
        result: F64 = self.arcs.T @ (chances[self.state] * moves)
        stays = np.ones(self.size, bool)
        stays[self.state[moves]] = False
        return result + chances * stays

    def _flow_matrix(self, kind: type) -> Any:
        """From the outlets to the gains and losses of the states."""
        outlet, rate = self.arcs.row, self.arcs.data.astype(kind)
        places = np.append(self.arcs.col, self.state[outlet]), np.append(outlet, outlet)
        return scipy.sparse.csr_array((np.append(rate, -rate), places), shape=(self.size, len(self.state)))

    @cached_property
    def _flows(self) -> Any:
        return self._flow_matrix(np.float64)

    @cached_property
    def _long_flows(self) -> Any:
        return self._flow_matrix(np.longdouble)

    def derivative(self, chances: F64, factors: F64, is_long: bool = False) -> F64:
        """p Q for a vector, or for each column, given the value of each outlet's shape.

        With `is_long` the sums are taken in extended precision, as flows that nearly balance need.
        """
        weighed = np.take(chances, self.state, axis=0)
        weighed *= factors
        result: F64 = (self._long_flows if is_long else self._flows) @ weighed
        return result.astype(float, copy=False)

    def exits(self, values: F64) -> F64:
        """The rate out of each state, for these values of the shapes."""
        return sum_by(self.state, self.exit * values[self.shape], self.size)

    def frozen(self, values: F64) -> Any:
        """The transposed generator for these values of the shapes."""
        outlets = len(self.state)
        spread = scipy.sparse.csr_array((values[self.shape], self.state, np.arange(outlets + 1)), (outlets, self.size))
        return self._flows @ spread

    def reached(self, states: Mask, shapes: Mask | None = None, backwards: bool = False) -> Mask:
        """The states that these lead to, or that lead to these, by the arcs of some shapes or of all."""
        from scipy.sparse.csgraph import breadth_first_order

        kept = slice(None) if shapes is None else shapes[self.shape[self.arcs.row]]
        source, target = (self.state[self.arcs.row][kept], self.arcs.col[kept])[:: -1 if backwards else 1]
        first = np.flatnonzero(states)
        ends = np.append(source, np.full(len(first), self.size)), np.append(target, first)
        graph = scipy.sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(self.size + 1,) * 2)
        result = np.zeros(self.size + 1, bool)
        result[breadth_first_order(graph, self.size, return_predecessors=False)] = True
        return result[:-1]

    @cached_property
    def band(self) -> float:
        """The width of the chain: the root mean square of how far back a state has a neighbour, in a good order."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        moves = self.exits(np.ones(len(self.shapes))) > 0  # an absorbing state costs no fill, whatever leads to it
        kept = moves[self.arcs.col]
        ends = self.state[self.arcs.row][kept], self.arcs.col[kept]
        graph = scipy.sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(self.size,) * 2)
        position = np.argsort(reverse_cuthill_mckee(graph))
        first, second = position[ends[0]], position[ends[1]]
        back = np.zeros(self.size)
        np.maximum.at(back, np.maximum(first, second), np.abs(first - second))
        return float(np.sqrt(np.mean(back**2)))
