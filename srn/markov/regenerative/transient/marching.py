"""The renewal equation, solved by the discontinuous Galerkin method in time (Brunner and Schötzau, 2006).

On each cell the solution is a polynomial, whose residual is orthogonal to all polynomials of its degree. Cells end at
the jumps and bends that fixed delays cause, and are halved until each state's polynomial is smooth relative to its own
size. The method is implicit, so once the solution has settled a cell may be far wider than any delay.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.regenerative.transient import convolution
from srn.markov.regenerative.transient.basis import basis
from srn.markov.regenerative.transient.breaks import Breaks
from srn.markov.regenerative.transient.cell import CellSystem
from srn.markov.regenerative.transient.convolution import SAME_TIME
from srn.markov.regenerative.transient.equation import Earnings, Equation
from srn.markov.regenerative.transient.kernel import ROOMY, Fineness, Kernel, OutOfWork
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# These are empirical. Seconds are guessed from the size of the work, and never measured.
_NARROWEST = 1e-12  # of a cell, relative to the time at which it begins
_STRETCH = 1.25  # of a cell, if that lets it reach a break
_EDGE_MARGIN = 30  # times the tolerance, by which a polynomial may miss the value that it should begin with
_SMOOTH = 0.03  # the share of the tolerance below which a break is forgotten
_PATIENCE = 4  # cells of one width, after which a wider one is tried in any case
_KEPT_ENTRIES = 20_000_000  # of the systems of recent widths
_MOST_SECONDS = 40.0
_SECONDS_A_CELL, _SECONDS_A_PIECE, _SECONDS_AN_ENTRY, _SECONDS_A_PRODUCT = 1.5e-3, 8e-5, 2e-8, 1e-10


class March:
    """The solution from time 0, which is carried on as later times are asked for."""

    def __init__(self, equation: Equation, earnings: Earnings, fineness: Fineness, horizon: float) -> None:
        """`horizon` is about the longest time. A chance in one run of a clock counts as often as runs fit in it."""
        self._equation, self.fineness, self._basis = equation, fineness, basis(fineness.order)
        self._shortest = self._width = min(equation.shortest, horizon)
        for_kernels = fineness._replace(floor=max(fineness.floor * self._shortest / horizon, 1e-290))
        self.kernels = [Kernel(group, earnings, for_kernels, self._shortest) for group in equation.groups]
        rate = earnings.rate[equation.states]
        self._source = rate[equation.plain] * earnings.is_accumulated
        self._value = np.zeros(equation.size) if earnings.is_accumulated else rate.copy()  # just after the last cell
        for kernel in self.kernels:
            if not earnings.is_accumulated and earnings.at_firing[kernel.group.states].any():
                self._value[kernel.group.rows] = self._basis.at_start @ kernel.earned[0]
        self._breaks = Breaks(self.kernels, self._value)
        self.jumps = {0.0: self._value}  # at each break that was passed
        self.count = 0  # of the cells
        self._edges = np.zeros(1)
        self._coefficients = np.zeros((0, fineness.order, equation.size, 2))  # of the solution, and of the constant 1
        self._systems: dict[str, CellSystem] = {}
        self._seconds, self._alike = 0.0, 0

    def at(self, time: float) -> tuple[float, float]:
        """The measure just before and just after a time, and so the same twice except at a jump."""
        while self._edges[self.count] <= time * (1 + SAME_TIME):
            progress.report(f"Following a delay through time: {self._edges[self.count] / time:.0%}")
            self._advance()
        edges, initial = self._edges[: self.count + 1], self._equation.initial
        cell = int(np.searchsorted(edges, time * (1 + SAME_TIME), "right")) - 1
        after = self._values(np.array([cell]), np.array([max(time, edges[cell])]))[0]
        before = after
        if cell and time <= edges[cell] * (1 + SAME_TIME) and (jump := self.jumps.get(edges[cell])) is not None:
            before = self._coefficients[cell - 1, :, :, 0].sum(axis=0)
            is_continuous = (jump == 0) & (after != 0)  # the side that is exactly 0, if there is one, serves for both
            after = np.where(is_continuous, before, after)
            before = np.where(jump == 0, after, before)
        return float(initial @ before), float(initial @ after)

    def _values(self, cells: np.ndarray, times: F64) -> F64:
        local = (times - self._edges[cells]) / (self._edges[cells + 1] - self._edges[cells])
        return np.asarray(np.einsum("tk,tks->ts", self._basis.legendre(local), self._coefficients[cells, :, :, 0]))

    def _advance(self) -> None:
        """Add one cell."""
        start, stop = float(self._edges[self.count]), self._breaks.next()
        least = max(self.fineness.tolerance * self._shortest, _NARROWEST * start)
        while True:
            if self._seconds > _MOST_SECONDS:
                raise OutOfWork(f"the solution still jumps or swings at time {start:.3g}, after {self.count:,} steps")
            end = stop if stop - start < _STRETCH * self._width else start + self._width
            values = self._solved(start, end - start)
            excess = math.inf if values is None else self._excess(start, values)
            if values is not None and (excess <= 1 or end - start <= least):
                break
            self._width, self._alike = min(self._width, end - start) / (2 if excess < 1 / ROOMY else 4), 0
        self._append(end, values)
        self._alike += 1
        if end - start > self._width / 2 and (excess < ROOMY or self._alike >= _PATIENCE or end - start <= least):
            self._width, self._alike = 2 * self._width, 0
        if start and start in self.jumps and self._is_smooth(start):
            self._breaks.forget(start)
        self._value = self._basis.at_end @ values
        if end == stop == self._breaks.next():
            self.jumps[end] = self._breaks.cross()

    def _solved(self, start: float, width: float) -> F64 | None:
        """The values at the nodes of the next cell, with a column for each state."""
        equation, own, system = self._equation, self._basis, self._system(width)
        right, leak = np.zeros((2, equation.size, own.order))
        right[equation.plain] = np.outer(self._value[equation.plain], system.entering) + self._source[:, None]
        leak[equation.plain] = system.entering
        for kernel in self.kernels:
            earned, running = convolution.first_run(kernel, own, start, width)
            if self.count:
                edges, coefficients = self._edges[: self.count + 1], self._coefficients[: self.count]
                earlier, pieces = convolution.past(kernel, own, edges, coefficients, width)
                earned, running = earned + earlier[:, :, 0], running + earlier[:, :, 1]
                self._seconds += _SECONDS_A_PIECE * pieces + _SECONDS_A_PRODUCT * own.order * kernel.density.size
            right[kernel.group.rows], leak[kernel.group.rows] = earned.T, running.T
        self._seconds += _SECONDS_A_CELL + _SECONDS_AN_ENTRY * system.entries
        values = system.solve(right, leak, self.fineness.floor)
        return None if values is None else values.T

    def _system(self, width: float) -> CellSystem:
        if (key := f"{width:.13e}") not in self._systems:
            if sum(system.entries for system in self._systems.values()) > _KEPT_ENTRIES:
                self._systems.clear()
            system = self._systems[key] = CellSystem(self._equation, self.kernels, self._basis, width)
            self._seconds += _SECONDS_A_CELL + _SECONDS_A_PRODUCT * system.work + _SECONDS_AN_ENTRY * system.entries
        return self._systems[key]

    def _allowed(self, values: F64) -> F64:
        return np.asarray(self.fineness.tolerance * np.maximum(np.abs(values).max(axis=0), self.fineness.floor))

    def _excess(self, start: float, values: F64) -> float:
        """How many times too rough a cell is. After a break, a wrong first value shows a change too quick to see."""
        excess = self._basis.roughness(values) / self._allowed(values)
        if (jump := self.jumps.get(start)) is not None:
            missed = np.abs(self._basis.at_start @ values - (self._value + jump if start else jump))
            excess = np.maximum(excess, missed / (_EDGE_MARGIN * self._allowed(np.vstack([values, self._value]))))
        return float(excess.max())

    def _is_smooth(self, time: float) -> bool:
        """Whether one polynomial fits both sides of the break before the last cell."""
        reach = float(np.diff(self._edges[self.count - 2 : self.count + 1]).min())
        offsets = reach * (self._basis.nodes - 0.5)
        values = self._values(self.count - 2 + (offsets > 0), time + offsets)
        roughness = self._basis.roughness(values) + np.abs(self.jumps[time])
        return bool((roughness < _SMOOTH * self._allowed(values)).all())

    def _append(self, end: float, values: F64) -> None:
        if self.count == len(self._coefficients):
            room = np.zeros((self.count + 1, *self._coefficients.shape[1:]))
            room[:, 0, :, 1] = 1.0
            self._coefficients = np.concatenate([self._coefficients, room])
            self._edges = np.append(self._edges, np.zeros(len(room)))
        self._coefficients[self.count, :, :, 0] = self._basis.to_coefficients @ values
        self.count += 1
        self._edges[self.count] = end
