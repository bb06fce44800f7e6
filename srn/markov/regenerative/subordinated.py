"""One run of a clock, from each state in which it may start: where it runs out, and the time in each state until then.

The states in which a clock runs fall into blocks with no arcs between them. Blocks of one size are solved together, by
stepping or by squaring, whichever is cheaper. Nothing is subtracted, so small chances keep their digits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from srn.markov import structure
from srn.markov.rates import Mask, RateMatrix
from srn.markov.regenerative.delays import Delay, Effort, beyond, mixed_steps
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64

_TERMS = 15  # of the series for a step, which holds a quarter of a jump on average


class Periods(NamedTuple):
    """Each array has the axes block, start and state."""

    ends: F64  # the chance that the clock runs out there
    times: F64
    rounding: float  # relative
    underflow: float = 0.0  # as a chance


class Blocks:
    """`members` has a row of states for each block. The clock can start only in its first `starts` columns."""

    def __init__(self, whole: RateMatrix, delay: Delay, members: I64, starts: int) -> None:
        self.delay, self.members, self.starts = delay, members, starts
        self.count, self.size = members.shape
        self._rates, self._leak = whole.submatrix(members.ravel())
        self._exit = self._rates.exit + self._leak

    def _pace(self, effort: Effort) -> float:
        return effort.pace(self.delay, float(self._exit.max()))

    def seconds(self, effort: Effort) -> dict[str, float]:
        """A guess for each method."""
        pace, entries = self._pace(effort), self.count * self.size * self.starts
        if not machine.fits(200.0 * entries):
            return dict.fromkeys((uniformisation.NAME, squaring.NAME), math.inf)
        a_step = 2e-5 + 1e-9 * self.starts * (self._rates.arcs + 6 * self._rates.size)
        a_product = 2e-5 + self.count * (2e-7 + 1e-10 * (self.size + 2 * self.starts) * self.size**2)
        products = _TERMS + math.log2(4 * (pace * self.delay.longest(effort.floor) + self.size))
        if self.delay.distribution not in ("deterministic", "uniform"):
            products *= min(self.delay.nodes_an_octave(self.size, effort), 300)
        fits = machine.fits(40.0 * self.count * self.size**2)
        return {
            uniformisation.NAME: self.delay.most_steps(pace, effort) * a_step,
            squaring.NAME: 2 * products * a_product if fits else math.inf,
        }

    def reachable(self) -> Mask:
        found, column = [], np.tile(np.arange(self.size), self.count)
        for start in range(self.starts):
            found.append(structure.reachable(self._rates.pattern, column == start, np.ones(len(column), bool)))
        return np.stack(found).reshape(self.starts, self.count, self.size).swapaxes(0, 1)

    def solve(self, method: str, effort: Effort) -> Periods:
        pace = self._pace(effort)
        if method == uniformisation.NAME:
            return self._stepped(pace, self.delay.steps(pace, self.size, effort))
        if self.delay.distribution == "uniform":
            return self._squared_uniform(pace)
        return self._squared_mixture(pace, *self.delay.mixture(pace, self.size, effort))

    def _stepped(self, pace: float, steps: F64) -> Periods:
        start, target, label, values = self._rates.arrays
        jumps = scipy.sparse.csr_array((values[label] / pace, target, start), shape=(self._rates.size,) * 2)
        step = (jumps + scipy.sparse.diags_array(1 - self._exit / pace)).T.tocsr()
        now = np.tile(np.eye(self.size, self.starts), (self.count, 1))
        ends, times = np.zeros_like(now), np.zeros_like(now)
        for done, (last, further) in enumerate(zip(steps.tolist(), beyond(steps).tolist(), strict=True)):
            if last:
                ends += last * now
            times += further * now
            now = step @ now
            if done % 64 == 0:
                progress.report(f"Stepping through a delay: {done / len(steps):.0%}")
        ends, times = (each.reshape(self.count, self.size, -1).swapaxes(1, 2) for each in (ends, times / pace))
        return Periods(ends, times, ROUNDOFF * (32 + 2 * len(steps)))

    def _jumps(self, pace: float) -> F64:
        """A stochastic matrix for each block, with a last state in which the clock is lost."""
        jumps, size, own = np.zeros((self.count, self.size + 1, self.size + 1)), self.size, np.arange(self.size)
        source, target = self._rates.pattern.sources(), self._rates.pattern.target
        np.add.at(jumps, (source // size, source % size, target % size), self._rates.values[self._rates.label] / pace)
        jumps[:, own, own] = 1 - self._exit.reshape(-1, size) / pace
        jumps[:, own, size], jumps[:, size, size] = self._leak.reshape(-1, size) / pace, 1.0
        return jumps

    def _first_rows(self) -> F64:
        return np.tile(np.eye(self.starts, self.size + 1), (self.count, 1, 1))

    def _squared(self, ends: F64, times: F64, squarings: int) -> Periods:
        rounding = 4 * ROUNDOFF * (squarings + _TERMS + math.sqrt(self.size))
        return Periods(ends[..., :-1], times[..., :-1], rounding, math.ldexp(1.0, min(squarings - 1070, 0)))

    def _squared_mixture(self, pace: float, nodes: F64, chances: F64) -> Periods:
        jumps, rows = self._jumps(pace), self._first_rows()
        step = 0.25 / (pace + self.size / self.delay.typical)
        ends, times, brief, most = np.zeros_like(rows), np.zeros_like(rows), nodes <= step, 0
        if brief.any():
            found = self._stepped(pace, mixed_steps(pace, nodes[brief], chances[brief], 1e-25))
            ends[..., :-1], times[..., :-1] = found.ends, found.times
        mantissas = np.frexp(nodes)[0]
        for mantissa in np.unique(mantissas[~brief]).tolist():
            chosen = ~brief & (mantissas == mantissa)
            chance_at = dict(zip(nodes[chosen].tolist(), chances[chosen].tolist(), strict=True))
            for count, (time, matrix, mean, _) in enumerate(_doublings(jumps, pace, rows, max(chance_at), step)):
                ends += chance_at.get(time, 0.0) * matrix[:, : self.starts]
                times += chance_at.get(time, 0.0) * time * mean
                most = max(most, count)
        return self._squared(ends, times, most)

    def _squared_uniform(self, pace: float) -> Periods:
        (low, high), jumps, rows = self.delay.arguments, self._jumps(pace), self._first_rows()
        step, times = 0.25 / (pace + self.size / high), np.zeros_like(rows)
        if low:
            _, matrix, mean, _ = _last(_doublings(jumps, pace, rows, low, step))
            rows, times = matrix[:, : self.starts], low * mean
        width, _, mean, fading = _last(_doublings(jumps, pace, rows, high - low, step))
        return self._squared(mean, times + width * fading, 2 * math.ceil(math.log2(high / step)))


def _last(doublings: Iterator[tuple[float, F64, F64, F64]]) -> tuple[float, F64, F64, F64]:
    for found in doublings:  # noqa: B007 (only one is held at a time)
        pass
    return found


def _doublings(jumps: F64, pace: float, rows: F64, until: float, step: float) -> Iterator[tuple[float, F64, F64, F64]]:
    """For times t that double from at most `step` up to `until`: t, the matrix E(t) of transition probabilities, and
    the means over u from 0 to t of rows E(u), and of rows E(u) (1 - u / t)."""
    time = math.ldexp(until, -max(0, math.ceil(math.log2(until / step))))
    order = np.arange(1, _TERMS + 1)
    jump_counts = np.cumprod([1.0, *(pace * time / order[:-1])]) * math.exp(-pace * time)
    once = np.cumsum((jump_counts / order)[::-1])[::-1]
    twice = np.cumsum(np.cumsum((jump_counts / (order * (order + 1)))[::-1]))[::-1]
    matrix, mean, fading = np.zeros_like(jumps), np.zeros_like(rows), np.zeros_like(rows)
    for k in reversed(range(_TERMS)):
        matrix = matrix @ jumps + jump_counts[k] * np.eye(jumps.shape[1])
        mean, fading = mean @ jumps + once[k] * rows, fading @ jumps + twice[k] * rows
    while True:
        matrix /= matrix.sum(axis=2, keepdims=True)  # or the rounding errors would double every time
        yield time, matrix, mean, fading
        if time >= until:
            return
        progress.report(f"Squaring the matrix of a delay, up to the time {time:.3g}")
        mean, fading = (mean + mean @ matrix) / 2, (fading + mean + fading @ matrix) / 4
        time, matrix = 2 * time, matrix @ matrix
