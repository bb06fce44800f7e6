"""The embedded chain of a regenerative process (Ajmone Marsan and Chiola, 1987; Choi, Kulkarni and Trivedi, 1994).

The process forgets its past whenever a clock starts, and in every state without one. From one such moment to the next
it moves as a semi-Markov process, whose long-run and absorption measures depend on the mean holding times alone. So
they are those of the Markov chain whose rates are the chances of the next start over the mean time until it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from srn.markov.regenerative.delays import Effort
from srn.markov.regenerative.process import (
    LEAST_DOUBLE,
    NO_CLOCK,
    EquivalentCtmc,
    RegenerativeProcess,
    Sparse,
    from_sparse,
    product,
    sparse,
)
from srn.markov.regenerative.subordinated import SubordinatedChains
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I64

NAME = "embedding"

# Both are empirical, and only rank this method against unrolling.
_SECONDS_AN_ENTRY = 1e-6  # to build and to solve the embedded chain
_SECONDS_A_MULTIPLICATION = 3e-10  # to eliminate its dense blocks


class _Entries(NamedTuple):
    """For pairs of a start and a state: the chance that the clock runs out in the state, and the mean time there."""

    start: I64
    state: I64
    ends: F64
    times: F64


class Embedding:
    """Builds the equivalent CTMC on the states in which the process starts afresh.

    `method` may name the way to solve the subordinated chains. Otherwise the cheaper is taken for each group of them.
    """

    def __init__(self, process: RegenerativeProcess, method: str | None) -> None:
        self._process = process
        self._method = method
        keeps = process.keeps_clock()
        self._restarting = sparse(process.rates.select(~keeps))
        self._is_start = (process.clock == NO_CLOCK) | (process.initial > 0)
        self._is_start[self._restarting.indices] = True
        self._is_start[process.fired.indices] = True
        self._groups = self._find_groups(sparse(process.rates.select(keeps)))

    def _find_groups(self, keeping: Sparse) -> list[SubordinatedChains]:
        """The components of the arcs that keep a clock, grouped by delay and size. Each lists its starts first."""
        process = self._process
        block = scipy.sparse.csgraph.connected_components(keeping, directed=False)[1]
        size = np.bincount(block)[block]
        delays = list(dict.fromkeys(process.delays))
        number = {delay: k for k, delay in enumerate(delays)}
        delay = np.array([*(number[each] for each in process.delays), NO_CLOCK])[process.clock]
        order = np.lexsort((~self._is_start, block, size, delay))[np.count_nonzero(delay == NO_CLOCK) :]
        groups = []
        for states in np.split(order, 1 + np.flatnonzero(np.diff(delay[order]) | np.diff(size[order]))):
            if self._is_start[states].any():
                members = states.reshape(-1, size[states[0]])
                starts = int(self._is_start[members].sum(axis=1).max())
                groups.append(SubordinatedChains(process.rates, delays[delay[states[0]]], members, starts))
        return groups

    def _choice(self, group: SubordinatedChains, effort: Effort) -> tuple[float, str]:
        """The guessed seconds for a group, and the name of its method."""
        seconds = group.seconds(effort)
        if self._method in (squaring.NAME, uniformisation.NAME):
            return seconds[self._method], self._method
        return min((cost, method) for method, cost in seconds.items())

    def seconds(self, effort: Effort) -> float:
        """A guess at the cost of building the equivalent CTMC and solving it."""
        subordinated = sum(self._choice(group, effort)[0] for group in self._groups)
        entries = sum(group.count * group.size * group.starts for group in self._groups)
        eliminating = sum(_SECONDS_A_MULTIPLICATION * group.count * group.starts**3 for group in self._groups)
        return subordinated + _SECONDS_AN_ENTRY * entries + eliminating

    def solve(self, effort: Effort) -> EquivalentCtmc:
        """The next start follows a firing, or an arc that loses the clock. The rates of both ways are added."""
        process, size = self._process, len(self._is_start)
        entries, rounding = self._all_entries(effort)
        holding = sum_by(entries.start, entries.times, size)[entries.start]
        starts = np.flatnonzero(self._is_start)

        def per_unit_of_time(amounts: F64) -> Sparse:
            shares = np.maximum(amounts / holding, np.where(amounts > 0, LEAST_DOUBLE, 0.0))
            return scipy.sparse.csr_array((shares, (entries.start, entries.state)), (size, size))[starts]

        time, firings = per_unit_of_time(entries.times), per_unit_of_time(entries.ends)
        rates = product(firings, process.fired, effort.is_error_estimate) + product(
            time, self._restarting, effort.is_error_estimate
        )
        return EquivalentCtmc(from_sparse(rates[:, starts]), process.initial[starts], starts, time, firings, rounding)

    def _all_entries(self, effort: Effort) -> tuple[_Entries, float]:
        """The entries of every start, and their relative rounding error. A state without a clock has only itself."""
        plain = np.flatnonzero(self._process.clock == NO_CLOCK)
        parts = [_Entries(plain, plain, np.zeros(len(plain)), np.ones(len(plain)))]
        rounding = 0.0
        for group in self._groups:
            entries, own_rounding = self._entries(group, effort)
            parts.append(entries)
            rounding = max(rounding, own_rounding)
        return _Entries._make(map(np.concatenate, zip(*parts, strict=True))), rounding

    def _entries(self, group: SubordinatedChains, effort: Effort) -> tuple[_Entries, float]:
        """Every state that a start can reach gets an entry above 0, however small its true chance."""
        members = group.members
        found = group.solve(self._choice(group, effort)[1], effort)
        possible = group.reachable() & self._is_start[members[:, : group.starts, None]]
        block, start, state = np.nonzero(possible)
        allowance = effort.allowance(len(block), int(members[0, 0]), found.underflow)
        ends = found.ends[possible] + allowance
        times = found.times[possible] + np.maximum(allowance[::-1] * group.delay.typical, LEAST_DOUBLE)
        return _Entries(members[block, start], members[block, state], ends, times), found.rounding
