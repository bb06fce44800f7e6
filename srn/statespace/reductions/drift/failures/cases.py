"""Splits the tangible markings outside the core into cases, and bounds the rates of the moves in each.

The places that are *away* are put in an order. The case of a place is that it is marked and all before it are empty, so
each marking with a token away has a case. A place takes its turn once its case makes sure of the moves that empty it,
or enables an immediate transition, so that it holds no tangible marking.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from srn.statespace.reductions.drift.failures.moves import Move, MovingNet, Unproved
from srn.statespace.reductions.drift.failures.nodes import Node
from srn.statespace.reductions.drift.failures.region import Case, Region, Sum
from srn.statespace.unfold.ranges import Range

# All are empirical, and trade the sharpness of the bound against time.
_MAX_STAGES = 10  # how often the greatest rates are found anew
_MAX_WEATHER = 6  # places that the failure rates read, and that get a stage each
_MAX_NEIGHBOURS = 16  # the places of an invariant that counts as one part
_BIN_RATIO = 1.05  # between the ends of a range of a shared sum


class Demand(NamedTuple):
    """In the case of `place`, moves go at least at the rates `least`, and at most at those of its stage less `spared`.

    Places that share a crew have one case, in which the true rates are at least a weighted mean of their demands'.
    """

    place: int
    stage: int
    least: dict[int, float]
    spared: dict[int, float]


class Cases:
    """`stages` holds the greatest rate of each timed move that may raise V. `region` ends as that of the core."""

    def __init__(self, net: MovingNet, away: Collection[int]) -> None:
        self._net, self._away = net, away
        self.region = Region(net, away)
        self.stages: list[dict[int, float]] = []
        self.demands: list[Demand] = []
        self._pending = {place: None for place in sorted(away) if net.bounds[place]}
        self._neighbours: dict[int, set[int]] = defaultdict(set)
        for weights, _ in net.invariants:
            for place in weights if len(weights) <= _MAX_NEIGHBOURS else ():
                self._neighbours[place].update(other for other in weights if other not in away)
        self._raising = [
            number
            for number, move in enumerate(net.moves)
            if not move.immediate and any(gain > 0 and place in away for place, gain in move.change.items())
        ]
        for place in self._weather():
            self._pass([place], every=True)
        backwards = False
        while self._pending:
            order = sorted(self._pending, reverse=backwards)
            if not self._pass(order, every=True) and not self._pass(order, every=False):
                raise Unproved(self._obstacle())
            backwards = not backwards
        self.region.refresh()

    def _weather(self) -> list[int]:
        """The few places that failure rates read. They go first, so that the other cases have the calm rates."""
        read = 0
        for move in (self._net.moves[number] for number in self._raising):
            if not any(gain < 0 and place in self._away for place, gain in move.change.items()):
                for node in (move.enabled, *move.above, *move.below):
                    read |= node.reads
        found = [place for place in self._pending if read >> place & 1]
        return found if len(found) <= _MAX_WEATHER else []

    def _pass(self, order: list[int], every: bool) -> bool:
        """Give each place its turn if `every` timed move that lowers it is sure, or else if one is."""
        self.region.refresh()
        if len(self.stages) < _MAX_STAGES:
            self.stages.append({number: self._most(number) for number in self._raising})
        before = len(self._pending)
        self._tried: set[Sum] = set()
        is_stale = False
        for place in order:
            if place in self._pending and not self._settle(place, every):
                if is_stale:
                    self.region.refresh()
                is_stale = is_stale and self._settle(place, every)
            else:
                is_stale = True
        return len(self._pending) < before

    def _settle(self, place: int, every: bool) -> bool:
        if self._is_vanishing(place):
            return self._close([place])
        shared = self._shared_sum(place)
        if shared and shared not in self._tried:
            self._tried.add(shared)
            if self._share(shared, every):
                return True
        if shared and every:
            return False
        least = {number: self._rate(move, Case(place)).low for number, move in self._timed(place)}
        if not _suffices(least, every):
            return False
        stage = self.stages[-1]
        near = {k for other in self._neighbours[place] for k in self._net.takers[other] if k in stage}
        most = {k: self._rate(self._net.moves[k], Case(place)).high for k in near}
        spared = {k: stage[k] - rate for k, rate in most.items() if rate < stage[k] < math.inf}
        self.demands.append(Demand(place, len(self.stages) - 1, least, spared))
        return self._close([place])

    def _close(self, places: list[int]) -> bool:
        for place in places:
            del self._pending[place]
            self.region.empty(place)
        return True

    def _timed(self, place: int) -> Iterator[tuple[int, Move]]:
        return ((k, self._net.moves[k]) for k in self._net.takers[place] if not self._net.moves[k].immediate)

    def _is_vanishing(self, place: int) -> bool:
        moves = (self._net.moves[number] for number in self._net.takers[place])
        return any(move.immediate and self.region.range_of(move.enabled, Case(place)).low > 0 for move in moves)

    def _rate(self, move: Move, case: Case | None) -> Range:
        enabled = self.region.range_of(move.enabled, case)
        if enabled.high == 0:
            return enabled
        rate = self.region.product(move.above, move.below, case)
        return Range(rate.low if enabled.low > 0 else 0.0, rate.high)

    def _most(self, number: int) -> float:
        """A move that lowers a place fires only where that is marked, which keeps a sum below the line from 0."""
        move = self._net.moves[number]
        most = self._rate(move, None).high
        if most == math.inf:
            taken = (place for place, gain in move.change.items() if gain < 0)
            return min((self._rate(move, Case(place)).high for place in taken), default=most)
        return most

    def _shared_sum(self, place: int) -> Sum | None:
        """A count of tokens away, with this place and others in it, that the rates of its moves read."""
        for _, move in self._timed(place):
            for node in (node for factor in (*move.below, *move.above) for node in factor.sums()):
                total = self.region.spellings(node)[1][0]
                is_count = total.form.get(place, 0) > 0 and len(total.form) > 1 and total.low == 0
                if is_count and (total in self._tried or all(other in self._away for other in total.form)):
                    return total
        return None

    def _share(self, total: Sum, every: bool) -> bool:
        """Settle all the places of a sum J = Σ a(p) m(p) in the one case J ≥ 1.

        A move of p at the rate r is at the rate ρ = r J / (a(p) m(p)) for the share a(p) m(p) / J, and the shares add
        up to 1. The least ρ is found over narrow ranges of J. A move counts for only one place.
        """
        places = [place for place in sorted(total.form) if place in self._pending]
        known: dict[object, float] = {}
        used: set[int] = set()
        demands = []
        for place in (place for place in places if not self._is_vanishing(place)):
            least = {}
            for number, move in self._timed(place):
                if number not in used:
                    used.add(number)
                    is_sure = self.region.range_of(move.enabled, Case(place)).low > 0
                    least[number] = self._full_rate(move, place, total, known) if is_sure else 0.0
            if not _suffices(least, every):
                return False
            demands.append(Demand(place, len(self.stages) - 1, least, {}))
        self.demands += demands
        return self._close(places)

    def _full_rate(self, move: Move, place: int, total: Sum, known: dict[object, float]) -> float:
        above: list[Node] = list(move.above)
        tokens = self.region.bounds[place]
        if (own := self._net.nodes.place(place)) in above:
            above.remove(own)
            tokens = 1

        def least(marked: int | None) -> float:
            rates = ((j, self.region.product(above, move.below, Case(marked, (total, j)))) for j in _bins(total.high))
            return min(rate.low * j.low / min(tokens, j.high) for j, rate in rates)

        key = tuple(above), move.below, tokens
        if key not in known:
            known[key] = least(None)
        return (known[key] or least(place)) / total.form[place]

    def _obstacle(self) -> str:
        place = min(self._pending, key=lambda place: len(self._net.takers[place]))
        label, takers = self._net.labels[place], self._net.takers[place]
        if not takers:
            return f"no transition takes tokens from `{label}`"
        return f"`{self._net.moves[takers[0]].label}` may be unable to fire while `{label}` is marked"


def _suffices(least: dict[int, float], every: bool) -> bool:
    return any(least.values()) and (all(least.values()) or not every)


def _bins(most: float) -> Iterator[Range]:
    low = 1.0
    while low <= most:
        high = min(most, low * _BIN_RATIO // 1)
        yield Range(low, high)
        low = high + 1
