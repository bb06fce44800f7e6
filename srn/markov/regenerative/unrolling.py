"""A process as a sparse chain, for clocks that run in too many states to embed.

Uniformised, the process makes k steps before its clock runs out with some chance a[k], and more with the chance b[k].
Let the chain count these steps, and let the clock run out after k of them at the rate pace · a[k] / b[k]. It then
spends as long in each state as the process does, on average, and leaves by the same ways with the same chances.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from srn.markov import structure
from srn.markov.rates import RateMatrix
from srn.markov.regenerative.delays import Effort, beyond
from srn.markov.regenerative.process import EquivalentCtmc, Process, product
from srn.markov.steady import gth
from srn.markov.vectors import ROUNDOFF
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64

NAME = "unrolling"


class Unrolling:
    def __init__(self, process: Process) -> None:
        self._process = process
        self._fastest = np.zeros(len(process.delays) + 1)  # the last is for the states without a clock
        np.maximum.at(self._fastest, process.clock, process.rates.exit)
        self._sizes = np.bincount(process.clock % len(self._fastest), minlength=len(self._fastest))

    def _paces(self, effort: Effort) -> list[float]:
        return [effort.pace(delay, float(self._fastest[k])) for k, delay in enumerate(self._process.delays)]

    def seconds(self, effort: Effort) -> float:
        rates, pairs = self._process.rates, zip(self._process.delays, self._paces(effort), strict=True)
        states = float(self._sizes @ np.array([*(delay.most_steps(pace, effort) for delay, pace in pairs), 1.0]))
        arcs = states * (2 + rates.arcs / rates.size)
        return 1e-6 * arcs if states < 2e9 and machine.fits(150 * arcs) else math.inf

    def _hazards(self, effort: Effort) -> list[F64]:
        """For each clock, its rate after each number of steps. The last count stands for all higher ones."""
        hazards: list[F64] = []
        for delay, pace, size in zip(self._process.delays, self._paces(effort), self._sizes.tolist(), strict=False):
            steps = delay.steps(pace, size, effort) if size else np.ones(1)
            steps = np.append(steps[: 1 + np.count_nonzero(beyond(steps) > effort.floor)], 0.0)
            steps += effort.allowance(len(steps), seed=len(hazards))
            hazards.append(np.maximum(pace * (steps[:-1] / beyond(steps)[:-1]), 5e-324))
        return hazards

    def solve(self, effort: Effort) -> EquivalentCtmc:
        process, hazards = self._process, [*self._hazards(effort), np.zeros(1)]
        rates, clock, lengths = process.rates, process.clock, np.array([len(each) for each in hazards])
        length = lengths[clock]
        first, (origin, count) = np.cumsum(length) - length, _repeated(length)
        states = np.arange(len(origin))
        hazard = np.concatenate(hazards)[(np.cumsum(lengths) - lengths)[clock[origin]] + count]
        time = scipy.sparse.csr_array((np.ones(len(states)), (states, origin)), (len(states), rates.size))
        firings = scipy.sparse.csr_array((hazard, (states, origin)), time.shape)
        firings.eliminate_zeros()
        fired = product(firings, process.fired, effort.twin).tocoo()

        source = rates.pattern.sources()
        arc, steps = _repeated(length[source])
        after = np.minimum(steps + 1, length[source[arc]] - 1) * process.keeps_clock()[arc]
        idling = (np.append(self._paces(effort), 0.0)[clock] - rates.exit)[origin] * (count < length[origin] - 1)
        whole = RateMatrix.from_arcs(
            len(states),
            np.concatenate([first[source[arc]] + steps, states, fired.row]),
            np.concatenate([first[rates.pattern.target[arc]] + after, states + 1, first[fired.col]]),
            np.concatenate([rates.values[rates.label[arc]], idling, fired.data]),
        )
        initial = process.initial[origin] * (count == 0)
        kept = np.flatnonzero(structure.reachable(whole.pattern, initial > 0, np.ones(len(states), bool)))
        if not gth.cheap_work(whole):  # it will be iterated, so let one sweep carry a period to its end
            kept = kept[np.argsort(count[kept], kind="stable")]
        rounding = ROUNDOFF * (32 + 4 * int(lengths.max()))
        return EquivalentCtmc(
            whole.submatrix(kept)[0], initial[kept], origin[kept], time[kept], firings[kept], rounding
        )


def _repeated(times: I64) -> tuple[I64, I64]:
    """Each position as many times as given, and a count from 0 within each."""
    position = np.repeat(np.arange(len(times)), times)
    return position, np.arange(len(position)) - (np.cumsum(times) - times)[position]
