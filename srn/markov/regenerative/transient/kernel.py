"""One run of a clock as a function of its age, in polynomials on cells that are as wide as accuracy allows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.markov.regenerative.transient.basis import basis
from srn.markov.regenerative.transient.equation import Clocked, Earnings
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# These are empirical.
_MOST_CELLS, _MOST_ENTRIES = 3000, 60_000_000
_MASS_MARGIN = 100  # times the tolerance, by which a cell's chance may miss: this only looks for a peak between nodes
_NARROWEST = 1e-12  # of a cell, relative to the age at which it begins
_TIME_NOISE = 2e-15  # the relative shift of the nodes that rounding may cause, with a margin
_LEAST_FLOOR = 1e-294
ROOMY = 1e-3  # after a cell that uses less than this share of its tolerance, the next is twice as wide


class OutOfWork(LimitError):
    """The solution cannot be followed as far as was asked."""


class Fineness(NamedTuple):
    """Functions are followed to the relative `tolerance`, but one below `floor` only as if it had that size."""

    order: int
    tolerance: float
    floor: float
    seconds: float  # the most work, as guessed from its size


class Break(NamedTuple):
    """An age at which the kernel is not smooth."""

    age: float
    atom: F64 | None  # the chances of the next start just then
    jump: F64  # of what the run contributes


class Kernel:
    """The table reaches to the end of the delay, or until what is left of the run is negligible.

    `running` is the chance that the run goes on, and `earned` what it contributes, which is `final` beyond the table.
    Both have the axes cell, node and start. `density` is that of the next start, by start, cell, node and next start.
    """

    def __init__(self, group: Clocked, earnings: Earnings, fineness: Fineness, shortest: float, horizon: float) -> None:
        """A chance in one run counts as often as runs fit in the `horizon`, so the floor here is lower."""
        floor = fineness.floor * (shortest / horizon) / (horizon if earnings.is_accumulated else 1.0)
        self.group, self._basis = group, basis(fineness.order)
        self._fineness = fineness._replace(floor=max(floor, _LEAST_FLOOR))
        self._rate, self._at_firing = earnings.rate[group.states], earnings.at_firing[group.states]
        self._is_accumulated = earnings.is_accumulated
        self._finest = fineness.tolerance * shortest
        self.breaks: list[Break] = []
        self.final = np.zeros(len(group.starts))
        self.is_cut = False
        self._steps: dict[float, F64] = {}
        with np.errstate(all="ignore"):
            edges, cells = self._tabulate(shortest)
        self.edges = np.array(edges)
        self.density, self.running, self.earned = (np.array(each) for each in zip(*cells, strict=True))
        used = np.flatnonzero(self.density.any(axis=(1, 2, 3)))
        first, end = (used[0], used[-1] + 1) if len(used) else (0, 0)
        self.density = np.ascontiguousarray(self.density[first:end].transpose(2, 0, 1, 3))
        self.density_edges = self.edges[first : end + 1]
        self._steps.clear()

    def _tabulate(self, width: float) -> tuple[list[float], list[tuple[F64, F64, F64]]]:
        shape, (_, tolerance, floor, _) = self.group.shape, self._fineness
        now = np.eye(len(self.group.states))[self.group.starts]  # where the run is, if the clock has not run out
        edges, cells = [0.0], list[tuple[F64, F64, F64]]()
        stops = [age for age in shape.breaks if age > 0]
        while (age := edges[-1]) < shape.end:
            if shape.above(np.array([age]))[0] * now.sum(axis=1).max() < tolerance * floor:
                self.is_cut = True
                break
            end = stops[0] if stops and stops[0] - age < 1.25 * width else age + width
            is_least = end - age <= max(self._finest, _NARROWEST * age)
            matrices = now @ self._step(end - age)
            density, running, earned, excess = self._cell(age, end, matrices[:-1], is_least)
            if not excess <= 1 and not is_least:
                width = min(width, end - age) / 2
                continue
            if self._is_accumulated:
                gained = (end - age) * earned
                earned, self.final = (
                    self.final + self._basis.integral @ gained,
                    self.final + self._basis.weights @ gained,
                )
            cells.append((density, running, earned))
            edges.append(end)
            now = matrices[-1]
            if stops and end == stops[0]:
                self._add_break(stops.pop(0), now)
            if excess < ROOMY or width <= age / 2 or is_least:
                width *= 2
            if len(cells) > _MOST_CELLS or len(cells) * density.size > _MOST_ENTRIES:
                raise OutOfWork("one run of a clock is too intricate to be followed in time")
            progress.report("Tabulating a delay")
        return edges, cells

    def _step(self, width: float) -> F64:
        """The transition matrices to the nodes of a cell, and to its end."""
        if width not in self._steps:
            if len(self._steps) > 2:
                del self._steps[next(iter(self._steps))]
            self._steps[width] = self.group.exponential.at(width * np.append(self._basis.nodes, 1.0))
        return self._steps[width]

    def _cell(self, age: float, end: float, where: F64, is_least: bool) -> tuple[F64, F64, F64, float]:
        """The three functions at the nodes, and how many times too rough they are.

        A density that is infinite at 0 is replaced by its mean in the first cell.
        """
        group, own, (_, tolerance, floor, _) = self.group, self._basis, self._fineness
        ages, ends = age + (end - age) * own.nodes, np.array([age, end])
        firing, surviving = group.shape.density(ages), group.shape.above(ages)
        mass = missed = 0.0
        if not group.shape.atoms:
            below, above = group.shape.below(ends), group.shape.above(ends)
            tail = below if below[1] < above[0] else above
            mass = abs(float(tail[1] - tail[0]))
            if is_least and not age:
                firing = np.full(own.order, mass / end)
            missed = abs((end - age) * float(own.weights @ firing) - mass) / max(float(tail.max()), floor)
        running, ending = surviving[:, None, None] * where, firing[:, None, None] * where
        density = running @ group.losing + ending @ group.fired
        earned = running @ self._rate + ending @ self._at_firing
        excess = missed / (_MASS_MARGIN * tolerance)
        for values, least in ((density, floor / end), (running.sum(axis=2), floor), (earned, floor)):
            flat = values.reshape(own.order, -1)
            noise = _TIME_NOISE * end / (end - age) * np.ptp(flat, axis=0)
            allowed = tolerance * np.maximum(flat.max(axis=0), least) + noise
            excess = max(excess, float((own.roughness(flat) / allowed).max(initial=0.0)))
        return density, running.sum(axis=2), earned, excess

    def _add_break(self, age: float, where: F64) -> None:
        shape = self.group.shape
        chance = shape.atoms.get(age, 0.0)
        if self._is_accumulated:
            jump = chance * (where @ self._at_firing)
            self.final = self.final + jump
        else:
            before, after = shape.density(np.array([math.nextafter(age, 0), age]))
            jump = where @ ((after - before) * self._at_firing - chance * self._rate)
        self.breaks.append(Break(age, chance * (where @ self.group.fired) if chance else None, jump))
