"""Stochastic reward nets solved in fractions, straight from the definitions. Shares no code with srn."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction


class Timeless(Exception):
    """A loop of immediate transitions has no exit."""


@dataclass
class Transition:
    """Every callable takes the marking, a tuple. An arc is (place, multiplicity), with None for `all`."""

    name: str
    immediate: bool
    inputs: list
    outputs: list
    inhibit: list
    rate: Callable
    guard: Callable
    priority: Callable
    servers: float | None
    index: int | None = None

    def firing(self, marking):
        """The rate or weight and the next marking, or None if disabled."""
        if not self.guard(marking):
            return None
        taken, given, barred = (_tokens(side, marking) for side in (self.inputs, self.outputs, self.inhibit))
        if any(marking[p] < k for p, k in taken.items()) or any(0 < k <= marking[p] for p, k in barred.items()):
            return None
        rate = Fraction(self.rate(marking))
        if self.servers is not None:
            counted = _tokens([arc for arc in self.inputs if arc[1] is not None], marking)
            rate *= min([self.servers] + [marking[p] // k for p, k in counted.items() if k])
        return (rate, tuple(n - taken[p] + given[p] for p, n in enumerate(marking))) if rate else None


def _tokens(arcs, marking):
    total = Counter()
    for place, multiplicity in arcs:
        total[place] += marking[place] if multiplicity is None else multiplicity(marking)
    return total


def _firings(transitions, marking):
    enabled = [((t.immediate, t.priority(marking)), t, *f) for t in transitions if (f := t.firing(marking))]
    top = max((rank for rank, *_ in enabled), default=None)
    return [firing for rank, *firing in enabled if rank == top]


def _solve(rows, right):
    """Gauss-Jordan elimination on rows that are dicts from unknown to coefficient."""
    for pivot, row in rows.items():
        scale = row.pop(pivot)
        row = rows[pivot] = {column: value / scale for column, value in row.items()}
        right[pivot] /= scale
        for key, other in rows.items():
            if key != pivot and (factor := other.pop(pivot, 0)):
                for column, value in row.items():
                    other[column] = other.get(column, 0) - factor * value
                right[key] -= factor * right[pivot]
    return right


class Solution:
    """The jump chain over all markings, vanishing ones included, as a semi-Markov process."""

    def __init__(self, transitions, initial, halt):
        self.initial, self.firings = initial, {}
        pending = [initial]
        while pending:
            if (marking := pending.pop()) not in self.firings:
                self.firings[marking] = [] if halt(marking) else _firings(transitions, marking)
                pending += [after for *_, after in self.firings[marking]]
        self.vanishing = {m for m, firings in self.firings.items() if firings and firings[0][0].immediate}

    def _reachable(self, start):
        seen, pending = {start}, [start]
        while pending:
            new = {after for *_, after in self.firings[pending.pop()]} - seen
            seen |= new
            pending += new
        return frozenset(seen)

    def _occupancy(self, markings, inflow):
        """x with: x[m] * (total rate out of m) = inflow[m] + what flows in from the other `markings`."""
        rows = {m: {m: sum(rate for _, rate, _ in self.firings[m])} for m in markings}
        for m in markings:
            for _, rate, after in self.firings[m]:
                if after in rows:
                    rows[after][m] = rows[after].get(m, 0) - rate
        return _solve(rows, {m: Fraction(inflow.get(m, 0)) for m in markings})

    def _flow(self, occupancy):
        flow = Counter()
        for m, x in occupancy.items():
            for _, rate, after in self.firings[m]:
                flow[after] += x * rate
        return flow

    def solve(self):
        """Sets `share`: of a tangible marking its probability, of a vanishing one its firings per unit of weight."""
        reach = {m: self._reachable(m) for m in self.firings}
        self.closed = {seen for m, seen in reach.items() if all(m in reach[other] for other in seen)}
        if any(members <= self.vanishing for members in self.closed):
            raise Timeless
        passing = set(self.firings).difference(*self.closed)
        entering = self._flow(self._occupancy(passing, {self.initial: 1})) + Counter([self.initial])
        self.share = {}
        for members in self.closed:
            anchor = {min(members): Fraction(1)}
            x = anchor | self._occupancy(members - set(anchor), self._flow(anchor))
            scale = sum(entering[m] for m in members) / sum(x[m] for m in members - self.vanishing)
            self.share |= {m: x[m] * scale for m in members}

    def mean(self, rate_reward=lambda marking: 0, impulse_reward=lambda transition, marking: 0):
        return sum(
            x
            * (
                rate_reward(m) * (m not in self.vanishing)
                + sum(r * impulse_reward(t, m) for t, r, _ in self.firings[m])
            )
            for m, x in self.share.items()
        )
