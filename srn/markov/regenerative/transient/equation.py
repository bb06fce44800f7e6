"""The Markov renewal equation of a process (Çinlar, 1975; Choi, Kulkarni and Trivedi, 1994).

The process starts afresh when a clock starts, and at any moment in a state without one. Let v(t) hold the measure at
time t from each such start. Where a clock starts, v(t) = e(t) + ∫ K(dx) v(t - x): K(dx) is the chance that the next
start comes after x, and e(t) is what the first run of the clock contributes. The other states follow Kolmogorov's
backward equation. Unlike the flow of starts, v is a function: a fixed delay gives it jumps, but no atoms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov import structure
from srn.markov.rates import Mask
from srn.markov.regenerative.process import NO_CLOCK, RegenerativeProcess, from_sparse, sparse
from srn.markov.regenerative.transient.exponential import Exponential
from srn.markov.regenerative.transient.shapes import Shape, shape_of
from srn.runtime.native.kernel import F64, I64

# These keep the dense tables within about a gigabyte.
MOST_CLOCKED, MOST_STARTS = 600, 20_000


class Earnings(NamedTuple):
    """What each state earns in a unit of time, and as its clock runs out. Neither is negative."""

    rate: F64
    at_firing: F64
    is_accumulated: bool


class Clocked(NamedTuple):
    """The states in which clocks of one delay run. `rows` and `columns` are positions in v."""

    shape: Shape
    typical: float
    states: I64
    starts: I64  # among `states`
    rows: I64  # of those starts
    columns: I64  # of the starts that may follow
    exponential: Exponential
    losing: F64  # the rates from each state to each column, of the arcs that lose the clock
    fired: F64  # and the chances when it runs out


class Equation:
    """`states` are those of the process that v holds, and `plain` the positions in v of those without a clock."""

    def __init__(self, process: RegenerativeProcess) -> None:
        keeps = process.keeps_clock()
        keeping, losing = sparse(process.rates.select(keeps)), sparse(process.rates.select(~keeps))
        is_start = (process.clock == NO_CLOCK) | (process.initial > 0)
        is_start[losing.indices] = True
        is_start[process.fired.indices] = True
        arcs = from_sparse(sparse(process.rates) + process.fired).pattern
        reached = structure.reachable(arcs, process.initial > 0, np.ones(len(is_start), bool))
        self.reached, self.states = reached, np.flatnonzero(is_start & reached)
        self.size, self.initial = len(self.states), process.initial[self.states]
        _require(self.size, MOST_STARTS, "markings")
        losing, fired = losing[:, self.states], process.fired[:, self.states]
        self.plain = np.flatnonzero(process.clock[self.states] == NO_CLOCK)
        self.plain_rates = losing[self.states[self.plain]].tocoo()
        self.groups: list[Clocked] = []
        for delay in dict.fromkeys(process.delays):
            has_delay = np.array([*(each == delay for each in process.delays), False])
            states = np.flatnonzero(reached & has_delay[process.clock])
            if not len(starts := np.flatnonzero(is_start[states])):
                continue
            _require(len(states), MOST_CLOCKED, "markings with the same delay")
            columns = np.union1d(losing[states].indices, fired[states].indices).astype(np.int64)
            _require(len(columns), 2 * MOST_CLOCKED, "markings that follow the same delay")
            lost, after = (matrix[states][:, columns].toarray() for matrix in (losing, fired))
            exponential = Exponential(keeping[states][:, states].toarray(), lost.sum(axis=1))
            rows = np.searchsorted(self.states, states[starts])
            self.groups.append(
                Clocked(shape_of(delay), delay.typical, states, starts, rows, columns, exponential, lost, after)
            )
        fastest = float(process.rates.exit.max())
        self.shortest = min([1 / fastest if fastest else np.inf, *(group.typical for group in self.groups)])
        if self.shortest == np.inf:  # nothing ever happens
            self.shortest = 1.0

    def longest(self, stops: Mask) -> float:
        """The least upper bound of the time until these states of the process.

        Any run may last to the end of its delay, so this is the longest path between starts, and infinite on a cycle.
        """
        has_stopped = stops[self.states]
        if not has_stopped[self.plain].all():
            return np.inf
        longest = np.where(has_stopped, 0.0, np.inf)
        follows = [
            (group.exponential.reaches()[group.starts] & ~stops[group.states]) @ (group.losing + group.fired > 0)
            for group in self.groups
        ]
        while True:
            before = longest.copy()
            for group, leads in zip(self.groups, follows, strict=True):
                later = np.where(leads, longest[group.columns], 0.0).max(axis=1)
                longest[group.rows] = np.where(has_stopped[group.rows], 0.0, group.shape.end + later)
            if np.array_equal(before, longest):
                return float(longest[self.initial > 0].max())


def _require(count: int, most: int, what: str) -> None:
    if count > most:
        raise no_method(
            LimitError,
            f"with a `delay` other than `erlang`, a measure at a time is solved for up to {most:,} {what}, and this "
            f"net has {count:,}.",
        )
