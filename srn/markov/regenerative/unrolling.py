"""A Markov regenerative process as a sparse chain, for clocks that run in too many states to embed.

Uniformised at the rate λ, the process makes k steps before its clock runs out with some chance a[k], and more with the
chance b[k]. Let the chain count these steps, and let the clock run out after k of them at the rate λ a[k] / b[k]. It
then spends as long in each state as the process does, on average, and leaves by the same ways with the same chances.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from srn.markov import structure
from srn.markov.rates import RateMatrix
from srn.markov.regenerative.delays import Effort, beyond
from srn.markov.regenerative.process import LEAST_DOUBLE, EquivalentCtmc, RegenerativeProcess, Sparse, product
from srn.markov.steady import gth
from srn.markov.vectors import ROUNDOFF
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64

NAME = "unrolling"

_MOST_STATES = 2e9  # derived: states are numbered in 32 bits

# These are empirical.
_SECONDS_AN_ARC = 1e-6  # to build and to solve the chain
_BYTES_AN_ARC = 150  # while it is built
_ROUNDINGS_ONCE, _ROUNDINGS_A_STEP = 32, 4


class Unrolling:
    """Builds the equivalent CTMC whose states are pairs of a state of the process and a count of steps."""

    def __init__(self, process: RegenerativeProcess) -> None:
        self._process = process
        # Both have an entry for each clock, and a last one for the states without a clock.
        self._fastest = np.zeros(len(process.delays) + 1)
        np.maximum.at(self._fastest, process.clock, process.rates.exit)
        self._sizes = np.bincount(process.clock % len(self._fastest), minlength=len(self._fastest))

    def _uniformisation_rates(self, effort: Effort) -> list[float]:
        delays = self._process.delays
        return [effort.uniformisation_rate(delay, float(self._fastest[k])) for k, delay in enumerate(delays)]

    def seconds(self, effort: Effort) -> float:
        """A guess at the cost of building the equivalent CTMC and solving it, or infinity if it is too large."""
        rates = self._process.rates
        clocks = zip(self._process.delays, self._uniformisation_rates(effort), strict=True)
        counts = [delay.most_steps(rate, effort) for delay, rate in clocks]
        states = float(self._sizes @ np.array([*counts, 1.0]))
        arcs = states * (2 + rates.arcs / rates.size)  # a state has its own arcs, an idle step and a firing
        if states < _MOST_STATES and machine.fits(_BYTES_AN_ARC * arcs):
            return _SECONDS_AN_ARC * arcs
        return math.inf

    def _hazards(self, effort: Effort) -> list[F64]:
        """For each clock, its rate after each number of steps. The last count stands for all higher ones."""
        hazards = []
        for clock, rate in enumerate(self._uniformisation_rates(effort)):
            size = int(self._sizes[clock])
            steps = self._process.delays[clock].steps(rate, size, effort) if size else np.ones(1)
            steps = np.append(steps[: 1 + np.count_nonzero(beyond(steps) > effort.floor)], 0.0)
            steps += effort.allowance(len(steps), seed=clock)
            hazards.append(np.maximum(rate * (steps[:-1] / beyond(steps)[:-1]), LEAST_DOUBLE))
        return hazards

    def solve(self, effort: Effort) -> EquivalentCtmc:
        """The pairs that can be reached from the initial states, with a count of 0."""
        process = self._process
        hazards = [*self._hazards(effort), np.zeros(1)]
        lengths = np.array([len(each) for each in hazards])
        copies = lengths[process.clock]
        origin, count = _repeated(copies)
        states = np.arange(len(origin))
        hazard = np.concatenate(hazards)[_offsets(lengths)[process.clock[origin]] + count]
        time = scipy.sparse.csr_array((np.ones(len(states)), (states, origin)), (len(states), process.rates.size))
        firings = scipy.sparse.csr_array((hazard, (states, origin)), time.shape)
        firings.eliminate_zeros()

        whole = self._rates(copies, origin, count, firings, effort)
        initial = np.where(count == 0, process.initial[origin], 0.0)
        kept = np.flatnonzero(structure.reachable(whole.pattern, initial > 0, np.ones(len(states), bool)))
        if not gth.cheap_work(whole):  # it will be iterated, so let one sweep carry a run of the clock to its end
            kept = kept[np.argsort(count[kept], kind="stable")]
        rates = whole.submatrix(kept)[0]
        rounding = ROUNDOFF * (_ROUNDINGS_ONCE + _ROUNDINGS_A_STEP * int(lengths.max()))
        return EquivalentCtmc(rates, initial[kept], origin[kept], time[kept], firings[kept], rounding)

    def _rates(self, copies: I64, origin: I64, count: I64, firings: Sparse, effort: Effort) -> RateMatrix:
        """The arcs between the pairs: those of the process, idle steps, and firings.

        An idle step, or an arc that keeps the clock, raises the count. Any other arc sets it to 0.
        """
        process, rates = self._process, self._process.rates
        states, first = np.arange(len(origin)), _offsets(copies)
        fired = product(firings, process.fired, effort.is_error_estimate).tocoo()
        source = rates.pattern.sources()
        arc, before = _repeated(copies[source])
        after = np.where(process.keeps_clock()[arc], np.minimum(before + 1, copies[source[arc]] - 1), 0)
        idle_rates = np.append(self._uniformisation_rates(effort), 0.0)[process.clock] - rates.exit
        idling = np.where(count < copies[origin] - 1, idle_rates[origin], 0.0)
        return RateMatrix.from_arcs(
            len(states),
            np.concatenate([first[source[arc]] + before, states, fired.row]),
            np.concatenate([first[rates.pattern.target[arc]] + after, states + 1, first[fired.col]]),
            np.concatenate([rates.values[rates.label[arc]], idling, fired.data]),
        )


def _offsets(lengths: I64) -> I64:
    """Where each of some runs of these lengths begins, if they are laid end to end."""
    return np.cumsum(lengths) - lengths


def _repeated(copies: I64) -> tuple[I64, I64]:
    """Each position as many times as given, and a count from 0 within each."""
    position = np.repeat(np.arange(len(copies)), copies)
    return position, np.arange(len(position)) - _offsets(copies)[position]
