"""The embedded chain of a process (Ajmone Marsan and Chiola, 1987; Choi, Kulkarni and Trivedi, 1994).

The process forgets its past whenever a clock starts, and in every state without one. From one such moment to the next
it moves as a semi-Markov process, whose long-run and absorption measures depend on the mean holding times alone. So
they are those of the Markov chain whose rates are the chances of the next start over the mean time until it.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from srn.markov.regenerative.delays import Effort
from srn.markov.regenerative.process import NO_CLOCK, EquivalentCtmc, Process, Sparse, from_sparse, product, sparse
from srn.markov.regenerative.subordinated import Blocks
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I64

NAME = "embedding"

_SECONDS_AN_ENTRY = 1e-6  # to build and to solve the embedded chain


class Embedding:
    """`method` may name the way to solve the periods."""

    def __init__(self, process: Process, method: str | None) -> None:
        self._process, keeps = process, process.keeps_clock()
        self._methods = [method] if method in (squaring.NAME, uniformisation.NAME) else None
        self._restarting = sparse(process.rates.select(~keeps))
        self._is_start = (process.clock == NO_CLOCK) | (process.initial > 0)
        self._is_start[self._restarting.indices] = self._is_start[process.fired.indices] = True
        self._blocks = self._find_blocks(sparse(process.rates.select(keeps)))

    def _find_blocks(self, keeping: Sparse) -> list[Blocks]:
        process = self._process
        block = scipy.sparse.csgraph.connected_components(keeping, directed=False)[1]
        size = np.bincount(block)[block]
        delays = list(dict.fromkeys(process.delays))
        number = {delay: k for k, delay in enumerate(delays)}
        delay = np.array([*(number[each] for each in process.delays), NO_CLOCK])[process.clock]
        order = np.lexsort((~self._is_start, block, size, delay))[np.count_nonzero(delay == NO_CLOCK) :]
        groups = np.split(order, 1 + np.flatnonzero(np.diff(delay[order]) | np.diff(size[order])))
        tables = [states.reshape(-1, size[states[0]]) for states in groups if len(states)]
        return [
            Blocks(process.rates, delays[delay[members[0, 0]]], members, starts)
            for members in tables
            if (starts := int(self._is_start[members].sum(axis=1).max()))
        ]

    def _choice(self, blocks: Blocks, effort: Effort) -> tuple[float, str]:
        seconds = blocks.seconds(effort)
        return min((seconds[method], method) for method in self._methods or seconds)

    def seconds(self, effort: Effort) -> float:
        entries = [blocks.count * blocks.size * blocks.starts for blocks in self._blocks]
        eliminating = sum(3e-10 * blocks.count * blocks.starts**3 for blocks in self._blocks)
        return sum(self._choice(b, effort)[0] for b in self._blocks) + _SECONDS_AN_ENTRY * sum(entries) + eliminating

    def solve(self, effort: Effort) -> EquivalentCtmc:
        process, size = self._process, len(self._is_start)
        plain = np.flatnonzero(process.clock == NO_CLOCK)
        parts, rounding = [(plain, plain, np.zeros(len(plain)), np.ones(len(plain)))], 0.0
        for blocks in self._blocks:
            *entries, own_rounding = self._entries(blocks, effort)
            parts.append(tuple(entries))  # type: ignore[arg-type]
            rounding = max(rounding, own_rounding)
        start, state, ends, times = map(np.concatenate, zip(*parts, strict=True))
        holding, starts = sum_by(start, times, size)[start], np.flatnonzero(self._is_start)
        time, firings = (
            scipy.sparse.csr_array((np.maximum(each / holding, 5e-324 * (each > 0)), (start, state)), (size, size))
            for each in (times, ends)
        )
        time, firings = time[starts], firings[starts]
        rates = product(firings, process.fired, effort.twin) + product(time, self._restarting, effort.twin)
        return EquivalentCtmc(from_sparse(rates[:, starts]), process.initial[starts], starts, time, firings, rounding)

    def _entries(self, blocks: Blocks, effort: Effort) -> tuple[I64, I64, F64, F64, float]:
        found = blocks.solve(self._choice(blocks, effort)[1], effort)
        wanted = blocks.reachable() & self._is_start[blocks.members[:, : blocks.starts, None]]
        block, start, state = np.nonzero(wanted)
        allowance = effort.allowance(len(block), int(blocks.members[0, 0]), found.underflow)
        times = found.times[wanted] + np.maximum(allowance[::-1] * blocks.delay.typical, 5e-324)
        members = blocks.members
        return members[block, start], members[block, state], found.ends[wanted] + allowance, times, found.rounding
