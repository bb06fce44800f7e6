"""Subordinated chains: how the exponential rates move a process during one run of a clock (German, 2000).

From each state in which a clock may start, they give where it runs out, and the time in each state until then. The
states in which a clock runs fall into blocks with no arcs between them. Blocks of one size are solved together, by
uniformisation or by squaring, or start by start (see `following`).
Nothing is subtracted, so small chances keep their digits.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from srn.markov import structure
from srn.markov.rates import Mask, RateMatrix
from srn.markov.regenerative import following
from srn.markov.regenerative.delays import FLOORS, Delay, Effort, beyond, mixed_steps
from srn.markov.regenerative.process import ClockRuns, Sparse, sparse
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64

_JUMPS_A_STEP = 0.25  # on average, in the step that is squared, even on a path through every state
_TERMS = 15  # of the series for that step. Derived: the rest is below the rounding.
_LEAST_EXPONENT = -1070  # an underflow loses less than 2 to this power, and each squaring doubles the loss

# The rest is empirical. The prices are fixed, so that the choice of method does not depend on the machine's speed.
_SECONDS_A_CALL = 2e-5  # of numpy, for a step or a product
_SECONDS_AN_ARC = 1e-9
_ARCS_A_STATE = 6  # the work on a state in a step, as a number of arcs
_SECONDS_A_BLOCK = 2e-7
_SECONDS_A_MULTIPLICATION = 1e-10
_BYTES_A_RESULT = 200.0  # for a pair of a start and a state, with its entries in the embedded chain
_BYTES_A_DENSE_ENTRY = 40.0  # five matrices of doubles
_WORTH_A_TRIAL, _LONGEST_TRIAL = 0.3, 20.0  # seconds of the other methods, between which following is tried for longer
_REPORT_EVERY = 64  # steps
_ROUNDINGS_ONCE, _ROUNDINGS_A_STEP, _ROUNDINGS_A_PRODUCT = 32, 2, 4


class _Doubling(NamedTuple):
    """The transition probabilities E(t) at one time t, and two means over u from 0 to t, for some rows of starts."""

    time: float
    matrix: F64
    mean: F64  # of rows E(u)
    fading: F64  # of rows E(u) (1 - u / t)


class SubordinatedChains:
    """Blocks of one size and one delay.

    `members` has a row of states for each block. The clock can start only in its first `starts` columns.
    """

    def __init__(self, whole: RateMatrix, delay: Delay, members: I64, starts: int) -> None:
        self.delay = delay
        self.members = members
        self.starts = starts
        self.count: int = members.shape[0]
        self.size: int = members.shape[1]
        self._rates, self._absorption = whole.submatrix(members.ravel())
        self._exit = self._rates.exit + self._absorption
        self._trials: dict[int, float] = {}  # the seconds that following would take, by level

    def _uniformisation_rate(self, effort: Effort) -> float:
        return effort.uniformisation_rate(self.delay, float(self._exit.max()))

    def seconds(self, effort: Effort) -> dict[str, float]:
        """A guess at the cost of each method, by its name. It is infinite if the memory would not do."""
        if not machine.fits(_BYTES_A_RESULT * (self.count * self.size * self.starts)):
            return dict.fromkeys((uniformisation.NAME, squaring.NAME), math.inf)
        seconds = {uniformisation.NAME: self._seconds_to_step(effort), squaring.NAME: self._seconds_to_square(effort)}
        if (least := min(seconds.values())) > _WORTH_A_TRIAL:
            if effort.level not in self._trials:
                trial = self._following(effort).seconds(self._origins(), min(least, _LONGEST_TRIAL))
                self._trials[effort.level] = trial
            seconds[following.NAME] = self._trials[effort.level]
        return seconds

    def _origins(self) -> I64:
        return self.size * np.arange(self.count)[:, None] + np.arange(self.starts)

    def _following(self, effort: Effort) -> following.Following:
        rate = following.uniformisation_rate(self.delay, float(self._exit.max()), effort)
        return following.Following(self._step(rate), rate, self.size, self.delay, effort)

    def _step(self, rate: float) -> Sparse:
        return (sparse(self._rates) / rate + scipy.sparse.diags_array(1 - self._exit / rate)).tocsr()

    def _seconds_to_step(self, effort: Effort) -> float:
        arcs = self._rates.arcs + _ARCS_A_STATE * self._rates.size
        a_step = _SECONDS_A_CALL + _SECONDS_AN_ARC * self.starts * arcs
        return self.delay.most_steps(self._uniformisation_rate(effort), effort) * a_step

    def _seconds_to_square(self, effort: Effort) -> float:
        if not machine.fits(_BYTES_A_DENSE_ENTRY * self.count * self.size**2):
            return math.inf
        a_block = _SECONDS_A_BLOCK + _SECONDS_A_MULTIPLICATION * (self.size + 2 * self.starts) * self.size**2
        jumps = self._uniformisation_rate(effort) * self.delay.longest(effort.floor) + self.size
        products = _TERMS + math.log2(jumps / _JUMPS_A_STEP)
        products *= self.delay.runs(self.size, effort)
        return 2 * products * (_SECONDS_A_CALL + self.count * a_block)

    def reachable(self) -> Mask:
        """Tells for each block, start and state whether a path leads from the start to the state."""
        column = np.tile(np.arange(self.size), self.count)
        everywhere = np.ones(len(column), bool)
        found = [structure.reachable(self._rates.pattern, column == start, everywhere) for start in range(self.starts)]
        return np.stack(found).reshape(self.starts, self.count, self.size).swapaxes(0, 1)

    def solve(self, method: str, effort: Effort) -> ClockRuns:
        rate = self._uniformisation_rate(effort)
        if method == following.NAME:
            if found := self._following(effort).solve(self._origins()):
                return found
            self._trials[effort.level] = math.inf
            seconds = self.seconds(effort)
            method = min(seconds, key=seconds.__getitem__)
        if method == uniformisation.NAME:
            return self._stepped(rate, self.delay.steps(rate, self.size, effort))
        if self.delay.distribution == "uniform":
            return self._squared_uniform(rate)
        return self._squared_mixture(rate, *self.delay.mixture(rate, self.size, effort))

    def _stepped(self, rate: float, steps: F64) -> ClockRuns:
        """Uniformisation from all starts at once, given the chance of each number of steps before the clock runs out.

        The vector after k steps counts towards the ends with the chance of exactly k, and towards the times with the
        chance of more, over the rate.
        """
        step = self._step(rate).T.tocsr()
        now = np.tile(np.eye(self.size, self.starts), (self.count, 1))
        ends, times = np.zeros_like(now), np.zeros_like(now)
        for done, (exactly, more) in enumerate(zip(steps.tolist(), beyond(steps).tolist(), strict=True)):
            if exactly:
                ends += exactly * now
            times += more * now
            now = step @ now
            if done % _REPORT_EVERY == 0:
                progress.report(f"Stepping through a delay: {done / len(steps):.0%}")
        ends, times = (each.reshape(self.count, self.size, -1).swapaxes(1, 2) for each in (ends, times / rate))
        return ClockRuns(ends, times, ROUNDOFF * (_ROUNDINGS_ONCE + _ROUNDINGS_A_STEP * len(steps)))

    def _jumps(self, rate: float) -> F64:
        """The stochastic matrix of one step in each block, with a last state in which the clock is lost."""
        size, own = self.size, np.arange(self.size)
        source, target = self._rates.pattern.sources(), self._rates.pattern.target
        jumps = np.zeros((self.count, size + 1, size + 1))
        np.add.at(jumps, (source // size, source % size, target % size), self._rates.values[self._rates.label] / rate)
        jumps[:, own, own] = 1 - self._exit.reshape(-1, size) / rate
        jumps[:, own, size] = self._absorption.reshape(-1, size) / rate
        jumps[:, size, size] = 1.0
        return jumps

    def _start_rows(self) -> F64:
        """A unit row for each block and start."""
        return np.tile(np.eye(self.starts, self.size + 1), (self.count, 1, 1))

    def _short_step(self, rate: float) -> float:
        return _JUMPS_A_STEP / (rate + self.size / self.delay.typical)

    def _squared(self, ends: F64, times: F64, squarings: int) -> ClockRuns:
        """Drops the last state, and adds the errors of so many squarings."""
        rounding = _ROUNDINGS_A_PRODUCT * ROUNDOFF * (squarings + _TERMS + math.sqrt(self.size))
        underflow = math.ldexp(1.0, min(squarings + _LEAST_EXPONENT, 0))
        return ClockRuns(ends[..., :-1], times[..., :-1], rounding, underflow)

    def _squared_mixture(self, rate: float, nodes: F64, chances: F64) -> ClockRuns:
        """Squaring, for a mixture of fixed times. Times with one mantissa lie on one run of doublings.

        Those that are shorter than the first step are left to uniformisation.
        """
        jumps, rows, step = self._jumps(rate), self._start_rows(), self._short_step(rate)
        ends, times = np.zeros_like(rows), np.zeros_like(rows)
        brief = nodes <= step
        if brief.any():
            found = self._stepped(rate, mixed_steps(rate, nodes[brief], chances[brief], FLOORS[0]))
            ends[..., :-1], times[..., :-1] = found.ends, found.times
        mantissas = np.frexp(nodes)[0]
        most_squarings = 0
        for mantissa in np.unique(mantissas[~brief]).tolist():
            chosen = ~brief & (mantissas == mantissa)
            chance_at = dict(zip(nodes[chosen].tolist(), chances[chosen].tolist(), strict=True))
            for squarings, reached in enumerate(_doublings(jumps, rate, rows, max(chance_at), step)):
                chance = chance_at.get(reached.time, 0.0)
                ends += chance * reached.matrix[:, : self.starts]
                times += chance * reached.time * reached.mean
                most_squarings = max(most_squarings, squarings)
        return self._squared(ends, times, most_squarings)

    def _squared_uniform(self, rate: float) -> ClockRuns:
        """Squaring, for a uniform delay: up to its lower end, and then across its width.

        There the clock runs out at a uniform time, and still runs with a chance that falls linearly.
        """
        low, high = self.delay.arguments
        jumps, rows, step = self._jumps(rate), self._start_rows(), self._short_step(rate)
        times = np.zeros_like(rows)
        if low:
            before = _last(_doublings(jumps, rate, rows, low, step))
            rows = before.matrix[:, : self.starts]
            times = low * before.mean
        during = _last(_doublings(jumps, rate, rows, high - low, step))
        squarings = 2 * math.ceil(math.log2(high / step))
        return self._squared(during.mean, times + during.time * during.fading, squarings)


def _last(doublings: Iterator[_Doubling]) -> _Doubling:
    return deque(doublings, maxlen=1)[0]


def _doublings(jumps: F64, rate: float, rows: F64, until: float, step: float) -> Iterator[_Doubling]:
    """The solution at times that double from at most `step` up to `until`.

    The first comes from the series of uniformisation. For each later one, split the time in half: the second half is
    the first, followed by E(t).
    """
    time = math.ldexp(until, -max(0, math.ceil(math.log2(until / step))))
    order = np.arange(1, _TERMS + 1)
    jump_counts = np.cumprod([1.0, *(rate * time / order[:-1])]) * math.exp(-rate * time)
    mean_weights = np.cumsum((jump_counts / order)[::-1])[::-1]
    fading_weights = np.cumsum(np.cumsum((jump_counts / (order * (order + 1)))[::-1]))[::-1]
    matrix, mean, fading = np.zeros_like(jumps), np.zeros_like(rows), np.zeros_like(rows)
    for k in reversed(range(_TERMS)):
        matrix = matrix @ jumps + jump_counts[k] * np.eye(jumps.shape[1])
        mean = mean @ jumps + mean_weights[k] * rows
        fading = fading @ jumps + fading_weights[k] * rows
    while True:
        matrix /= matrix.sum(axis=2, keepdims=True)  # or the rounding errors would double every time
        yield _Doubling(time, matrix, mean, fading)
        if time >= until:
            return
        progress.report(f"Squaring the matrix of a delay, up to the time {time:.3g}")
        fading = (fading + mean + fading @ matrix) / 4
        mean = (mean + mean @ matrix) / 2
        matrix = matrix @ matrix
        time *= 2
