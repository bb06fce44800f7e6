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
from srn.markov.regenerative.transient.leaping import Leap, period_of
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I64

# These are empirical. Seconds are guessed from the size of the work, and never measured.
_NARROWEST = 1e-12  # of a cell, relative to the time at which it begins
_STRETCH = 1.25  # of a cell, if that lets it reach a break
_EDGE_MARGIN = 30  # times the tolerance, by which a polynomial may miss the value that it should begin with
_SMOOTH = 0.03  # the share of the tolerance below which a break is forgotten
_PATIENCE = 4  # cells of one width, after which a wider one is tried in any case
_KEPT_ENTRIES = 20_000_000  # of the systems of recent widths
_FIRST_LEAP = 64  # breaks, after which a leap is considered, and again whenever their number has doubled
_LEAP_MARGIN = 30  # times the tolerance, to which the cells of a leap must still fit
_MOST_UNSOLVED = 8  # cells too wide to be solved, after which no wider ones are hoped for
_ROUNDINGS_A_PERIOD = 2
_MOST_IN_A_PERIOD = 1600  # values
_SECONDS_A_COLUMN = 1e-4
_SECONDS_A_CELL, _SECONDS_A_PIECE, _SECONDS_AN_ENTRY, _SECONDS_A_PRODUCT = 1.5e-3, 8e-5, 2e-8, 1e-10


class March:
    """The solution from time 0, which is carried on as later times are asked for."""

    def __init__(self, equation: Equation, earnings: Earnings, fineness: Fineness, horizon: float) -> None:
        """`horizon` is about the longest time that will be asked for."""
        self._equation, self.fineness, self._basis = equation, fineness, basis(fineness.order)
        self._shortest = self._width = min(equation.shortest, horizon)
        self.kernels = [Kernel(group, earnings, fineness, self._shortest, horizon) for group in equation.groups]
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
        self._unsolved: list[float] = []  # the widths of the cells that were too wide to be solved
        self._leap: Leap | None = None
        self._next_leap = _FIRST_LEAP
        self.drift = 0.0  # the relative error of the last answer from rounding, in a leap or in the time

    def jump_times(self) -> list[float]:
        return [time for time, jump in self.jumps.items() if self._equation.initial @ jump]

    def at(self, time: float) -> tuple[float, float]:
        """The measure just before and just after a time, and so the same twice except at a jump."""
        self.drift = 0.0
        while self._edges[self.count] <= time * (1 + SAME_TIME):
            if self._edges[self.count] in self.jumps and len(self.jumps) >= self._next_leap and self._leap is None:
                self._next_leap, self._leap = 2 * len(self.jumps), self._leap_to(time)
            if found := self._leaped(time):
                return found
            self._require_in_reach(time)
            progress.report(f"Following a delay through time: {self._edges[self.count] / time:.0%}")
            self._advance()
        edges, initial = self._edges[: self.count + 1], self._equation.initial
        cell = int(np.searchsorted(edges, time * (1 + SAME_TIME), "right")) - 1
        after = self._values(np.array([cell]), np.array([max(time, edges[cell])]))[0]
        before = after
        if time > edges[cell] * (1 + SAME_TIME) or edges[cell] not in self.jumps:  # shifted edges have been rounded
            moved = self._values(np.array([cell]), np.array([time + 2 * math.ulp(time)]))[0]
            self.drift = min(abs(float(initial @ (moved - after))) / max(abs(float(initial @ after)), NEGLIGIBLE), 1.0)
        if cell and time <= edges[cell] * (1 + SAME_TIME) and (jump := self.jumps.get(edges[cell])) is not None:
            before = self._coefficients[cell - 1, :, :, 0].sum(axis=0)
            is_continuous = (jump == 0) & (after != 0)  # the side that is exactly 0, if there is one, serves for both
            after = np.where(is_continuous, before, after)
            before = np.where(jump == 0, after, before)
        return float(initial @ before), float(initial @ after)

    def _require_in_reach(self, time: float) -> None:
        """Rounding limits the width of a cell, so it is known early if they would be too many."""
        if len(self._unsolved) >= _MOST_UNSOLVED:
            widest = max(*self._unsolved[-_MOST_UNSOLVED:], self._width)
            if (time - self._edges[self.count]) / widest * _SECONDS_A_CELL > self.fineness.seconds:
                raise OutOfWork(f"rounding allows no step longer than about {widest:.0e}")

    def _values(self, cells: I64, times: F64) -> F64:
        local = (times - self._edges[cells]) / (self._edges[cells + 1] - self._edges[cells])
        return np.asarray(np.einsum("tk,tks->ts", self._basis.legendre(local), self._coefficients[cells, :, :, 0]))

    def _advance(self) -> None:
        """Add one cell."""
        start, stop = float(self._edges[self.count]), self._breaks.next()
        least = max(self.fineness.tolerance * self._shortest, _NARROWEST * start)
        while True:
            if self._seconds > self.fineness.seconds:
                raise OutOfWork(f"the solution still jumps or swings at time {start:.3g}, after {self.count:,} steps")
            end = stop if stop - start < _STRETCH * self._width else start + self._width
            so_far = self._edges[: self.count + 1], self._coefficients[: self.count]
            values = self._solved(*so_far, end - start, np.ones(1))[:, :, 0]
            excess = self._excess(start, values)
            if excess <= 1 or (end - start <= least and excess < math.inf):
                break
            if np.isnan(values).any():
                self._unsolved.append(end - start)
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

    def _solved(self, edges: F64, coefficients: F64, width: float, earns: F64) -> F64:
        """The values in the cell after these, with the axes node, state and function. They are nan if it is too wide.

        The last function of `coefficients` is the constant 1. Each of the others takes the earnings times `earns`.
        """
        equation, own, system = self._equation, self._basis, self._system(width)
        plain = equation.plain
        right, leak = np.zeros((len(earns), equation.size, own.order)), np.zeros((equation.size, own.order))
        before = coefficients[-1, :, :, :-1].sum(axis=0).T if len(coefficients) else self._value[None]
        right[:, plain] = before[:, plain, None] * system.entering + np.outer(earns, self._source)[:, :, None]
        leak[plain] = system.entering
        for kernel in self.kernels:
            earned, running = convolution.first_run(kernel, own, float(edges[-1]), width)
            gained = earned[:, :, None] * earns
            if len(coefficients):
                earlier, pieces = convolution.past(kernel, own, edges, coefficients, width)
                gained, running = gained + earlier[:, :, :-1], running + earlier[:, :, -1]
                self._seconds += _SECONDS_A_PIECE * pieces + _SECONDS_A_PRODUCT * own.order * kernel.density.size
            right[:, kernel.group.rows], leak[kernel.group.rows] = gained.T, running.T
        self._seconds += _SECONDS_A_CELL + _SECONDS_AN_ENTRY * system.entries
        return np.array([system.solve(each, leak, self.fineness.floor) for each in right]).T

    def _leap_to(self, time: float) -> Leap | None:
        """A leap from the last break, if the breaks repeat and that is cheaper than going on."""
        passed = self._breaks.passed
        count = period_of(passed, max(float(kernel.edges[-1]) for kernel in self.kernels))
        if count is None:
            return None
        begin, edges = passed[-1 - count], self._edges[: self.count + 1]
        first = int(np.searchsorted(edges, float(begin)))
        values = self._basis.legendre(self._basis.nodes) @ self._coefficients[first : self.count, :, :, 0]
        squarings = math.log2(time / edges[-1]) + math.log2(len(passed))
        seconds = values.size * (_SECONDS_A_COLUMN * len(values) + _SECONDS_A_PRODUCT * squarings * values.size**2)
        if values.size > _MOST_IN_A_PERIOD or seconds > self._seconds * (time / edges[-1] - 1):
            return None
        self._seconds += seconds
        return Leap(self._basis, edges[first:], values, begin, passed[-1] - begin, self._solved)

    def _leaped(self, time: float) -> tuple[float, float] | None:
        """The measure by a leap, unless its cells are too wide for the solution at that time."""
        if self._leap is None:
            return None
        count = self._leap.periods(time)
        if not all(
            (self._basis.roughness(v) <= _LEAP_MARGIN * self._allowed(v)).all() for v in self._leap.values(count)
        ):
            self._leap = None
            return None
        self.drift = _ROUNDINGS_A_PERIOD * ROUNDOFF * count
        before, after = (float(self._equation.initial @ side) for side in self._leap.at(time))
        return before, after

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
