"""One level of multilevel aggregation: a chain stored by the arcs into each state, and the lumping of its states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I32, I64, Labels, kernel

TOTAL = 1e100  # of a vector, so that the products of small entries and small rates do not underflow
FLOOR = 1e-300  # no rate is less, and no entry is less than this part of the total, so every level is irreducible
_LEAST_ENTRY = FLOOR * TOTAL
_LARGEST_ENTRY = 1e290  # keeps sums finite while a vector is still far from its limit

# These are empirical.
_SIMILAR = 0.05  # the least ratio of two flows that count as similar
_LEAST_CHANCE = 0.02  # a state with no jump as likely as this is a hub, which joins no other state...
_MOST_HUBS = 0.25  # ...unless this part of all states are hubs, since the next level must be smaller


class Level(NamedTuple):
    """Arcs `start[i]` up to `start[i + 1]` enter state i. No rate of the finest level is above 1."""

    size: int
    start: I64
    source: I32
    rate: F64
    exit: F64

    def targets(self) -> I32:
        """The state that each arc enters."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.start))


def finest(rates: RateMatrix) -> Level:
    """The chain itself, in the unit of time in which the largest exit rate is between 1/2 and 1."""
    values = np.maximum(np.ldexp(rates.values, -np.frexp(rates.exit.max())[1]), FLOOR)
    start = np.append(0, np.cumsum(np.bincount(rates.pattern.target, minlength=rates.size)))
    level = Level(rates.size, start, np.empty(rates.arcs, np.int32), np.empty(rates.arcs), np.zeros(rates.size))
    _transpose(rates.pattern.start, rates.pattern.target, rates.label, values, start[:-1].copy(), level)
    return level


class Lumping:
    """Small groups of the states of a level, and the `coarse` level whose states they are.

    An arc is strong if it is at least `strong` times the fastest out of its state. Each state in turn, from the busiest
    down, gathers the free states that have a strong arc into it, and those left over follow a strong arc into a group.
    So all the states of a group get to its centre in a few likely jumps. A group therefore
    never spans a barrier: two wells meet only on a level where one has become a single state, which a sweep balances.

    A first round joins only states with similar flows. That keeps the steps of a steep slope apart, so that a coarser
    level can correct their proportions.
    """

    def __init__(self, fine: Level, vector: F64, strong: float) -> None:
        self._fine = fine
        flow, least_rate, centre = vector * fine.exit, np.zeros(fine.size), np.full(fine.size, -1, np.int32)
        order = np.argsort(-flow, kind="stable").astype(np.int32)
        _strong_rates(fine, strong, least_rate)
        is_hub = least_rate < _LEAST_CHANCE * strong * fine.exit
        if is_hub.sum() < _MOST_HUBS * fine.size:
            least_rate[is_hub] = np.inf
        for similar in (_SIMILAR, 0.0):
            _gather(fine, order, least_rate, flow, similar, centre)
            _follow(fine, least_rate, flow, similar, centre.copy(), centre)
        centre = np.where(centre < 0, np.arange(fine.size), centre)
        self.group = (np.cumsum(centre == np.arange(fine.size), dtype=np.int32) - np.int32(1))[centre]
        size = int(self.group.max()) + 1
        members = np.argsort(self.group, kind="stable").astype(np.int32)
        start, source = np.zeros(size + 1, np.int64), np.empty(len(fine.source), np.int32)
        self._coarse_arc = np.empty(len(fine.source), np.int32)
        _merge_arcs(fine, members, self.group, np.full(size, -1, np.int64), start, source, self._coarse_arc)
        self._flows = np.empty(start[-1] + 1)  # the first is that within the groups
        self.coarse = Level(size, start, source[: start[-1]].copy(), self._flows[1:], np.empty(size))

    def restrict(self, vector: F64) -> F64:
        """Give the coarse level the rates that this vector implies, and return the mass of each group.

        If the vector is stationary within each group, the coarse chain's stationary vector holds the true masses.
        """
        masses = sum_by(self.group, vector)
        self._flows[:] = 0.0
        self.coarse.exit[:] = 0.0
        _add_flows(self._fine, vector, self._coarse_arc, self._flows)
        _divide_flows(self.coarse, masses)
        return masses

    def prolong(self, vector: F64, masses: F64, new_masses: F64) -> F64:
        """The vector with each group rescaled to its new mass."""
        shares: F64 = vector / masses[self.group]
        shares *= new_masses[self.group]
        return np.maximum(shares, _LEAST_ENTRY)


def normalised(vector: F64) -> F64:
    scaled: F64 = vector * (TOTAL / vector.sum())
    return np.maximum(scaled, _LEAST_ENTRY)


@kernel
def sweep(level: Level, vector: F64, backwards: int) -> None:
    """One sweep of Gauss-Seidel, in place."""
    size, start, source, rate, exit_rate = level
    for step in range(size):
        state = size - 1 - step if backwards else step
        inflow = 0.0
        for arc in range(start[state], start[state + 1]):
            inflow += vector[source[arc]] * rate[arc]
        vector[state] = max(min(inflow, _LARGEST_ENTRY * exit_rate[state]) / exit_rate[state], _LEAST_ENTRY)


@kernel
def _transpose(start: I64, target: I32, label: Labels, values: F64, filled: I64, level: Level) -> None:
    for state in range(level.size):
        for arc in range(start[state], start[state + 1]):
            at = filled[target[arc]]
            filled[target[arc]] = at + 1
            level.source[at] = state
            level.rate[at] = values[label[arc]]
            level.exit[state] += values[label[arc]]


@kernel
def _strong_rates(level: Level, strong: float, least_rate: F64) -> None:
    size, start, source, rate, _ = level
    for arc in range(start[size]):
        least_rate[source[arc]] = max(least_rate[source[arc]], strong * rate[arc])


@kernel
def _gather(level: Level, order: I32, least_rate: F64, flow: F64, similar: float, centre: I32) -> None:
    """Form groups of the free states, whose `centre` is -1. A state that gathers nothing stays free."""
    size, start, source, rate, _ = level
    for turn in range(size):
        state = order[turn]
        if centre[state] < 0:
            for arc in range(start[state], start[state + 1]):
                other = source[arc]
                if centre[other] < 0 and rate[arc] >= least_rate[other] and flow[other] >= similar * flow[state]:
                    centre[other] = state
                    centre[state] = state


@kernel
def _follow(level: Level, least_rate: F64, flow: F64, similar: float, gathered: I32, centre: I32) -> None:
    """Let free states join the groups that were `gathered`.

    If `similar` is 0 only hubs stay free, since a free state at the end of a strong arc would have gathered the rest.
    """
    size, start, source, rate, _ = level
    for state in range(size):
        if gathered[state] >= 0:
            for arc in range(start[state], start[state + 1]):
                other = source[arc]
                if centre[other] < 0 and rate[arc] >= least_rate[other] and flow[other] >= similar * flow[state]:
                    centre[other] = gathered[state]


@kernel
def _merge_arcs(fine: Level, members: I32, group: I32, latest: I64, start: I64, source: I32, coarse_arc: I32) -> None:
    """List the arcs between groups. `coarse_arc` counts them from 1, and is 0 for an arc within a group."""
    count = 0
    for at in range(fine.size):
        state = members[at]
        own = group[state]
        for arc in range(fine.start[state], fine.start[state + 1]):
            other = group[fine.source[arc]]
            if other == own:
                coarse_arc[arc] = 0
                continue
            if latest[other] < start[own]:
                latest[other] = count
                source[count] = other
                count += 1
            coarse_arc[arc] = latest[other] + 1
        start[own + 1] = count


@kernel
def _add_flows(fine: Level, vector: F64, coarse_arc: I32, flows: F64) -> None:
    size, start, source, rate, _ = fine
    for arc in range(start[size]):
        flows[coarse_arc[arc]] += vector[source[arc]] * rate[arc]


@kernel
def _divide_flows(level: Level, masses: F64) -> None:
    """Turn the flow that each arc holds into a rate, and add up the exit rates."""
    size, start, source, rate, exit_rate = level
    for arc in range(start[size]):
        rate[arc] = max(rate[arc] / masses[source[arc]], FLOOR)
        exit_rate[source[arc]] += rate[arc]
