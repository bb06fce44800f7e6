"""Ranges of nodes over the markings in which some places are known to be empty."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from srn.statespace.reductions.drift.failures.moves import MovingNet, Unproved
from srn.statespace.reductions.drift.failures.nodes import Form, Node
from srn.statespace.unfold.ranges import ANY_NUMBER, Range, applied

_MAX_STEPS = 3_000_000  # operands looked at; empirical, some seconds


class Sum:
    """A linear form without its constant, and its range in the region. There is one object for each."""

    def __init__(self, form: Form, bounds: list[int]) -> None:
        self.form = form
        self.low = sum(times * bounds[place] for place, times in form.items() if times < 0)
        self.high = sum(times * bounds[place] for place, times in form.items() if times > 0)


class Case(NamedTuple):
    """The part of a region in which a place is marked, a sum or a node lies in a range, or counts are given."""

    marked: int | None = None
    shared: tuple[Sum, Range] | None = None
    counts: Mapping[int, int] | None = None
    fixed: tuple[Node, Range] | None = None


class Region:
    """It starts as all that the bounds allow, and only shrinks, so a range that is out of date still holds.

    A place that is not `away`, and is the only such place of an invariant, is also written in terms of the others.
    That is how a crew is known to be idle once no part is being repaired.
    """

    def __init__(self, net: MovingNet, away: Collection[int]) -> None:
        self.bounds = list(net.bounds)
        self._written: dict[int, tuple[Form, int]] = {}
        self._moved_by = [1 << place for place in range(len(net.bounds))]
        for weights, total in net.invariants:
            rest = [place for place in weights if place not in away]
            if len(rest) == 1 and weights[rest[0]] == 1 and rest[0] not in self._written:
                self._written[rest[0]] = {p: -1.0 * y for p, y in weights.items() if p in away}, total
                for place in weights:
                    self._moved_by[place] |= 1 << rest[0]
        self._sums: dict[frozenset[tuple[int, float]], Sum] = {}
        self._sums_with: dict[int, list[Sum]] = defaultdict(list)
        self._spellings: dict[Node, list[tuple[Sum, float]]] = {}
        self._known: dict[Node, Range] = {}
        self._steps = 0

    def empty(self, place: int) -> None:
        for each in self._sums_with.pop(place, ()):
            amount = each.form[place] * self.bounds[place]
            each.low, each.high = each.low - min(amount, 0.0), each.high - max(amount, 0.0)
        self.bounds[place] = 0

    def refresh(self) -> None:
        self._known.clear()

    def spellings(self, node: Node) -> list[tuple[Sum, float]]:
        """A linear node as a sum and a constant: first as it stands, and then through the invariants."""
        if node not in self._spellings:
            assert node.form is not None
            form: Form = defaultdict(float)
            constant = node.constant
            for place, times in node.form.items():
                others, total = self._written.get(place, ({place: 1.0}, 0))
                constant += times * total
                for other, weight in others.items():
                    form[other] += times * weight
            self._spellings[node] = [(self._sum(node.form), node.constant), (self._sum(form), constant)]
        return self._spellings[node]

    def _sum(self, form: Form) -> Sum:
        key = frozenset(item for item in form.items() if item[1])
        if key not in self._sums:
            made = self._sums[key] = Sum(dict(key), self.bounds)
            for place in made.form:
                self._sums_with[place].append(made)
        return self._sums[key]

    def range_of(self, node: Node, case: Case | None = None) -> Range:
        if case is None:
            return self._range(node, Case(), 0, {})
        is_local = case.shared is None and case.counts is None and case.marked is not None
        return self._range(
            node, case, self._moved_by[case.marked or 0] if is_local else -1, dict([case.fixed] if case.fixed else [])
        )

    def product(self, above: Iterable[Node], below: Iterable[Node], case: Case | None = None) -> Range:
        """The range of a rate, which is never negative."""
        result = Range(1.0, 1.0)
        for name, factors in (("mul", above), ("div", below)):
            for factor in factors:
                result = applied(name, [result, self.range_of(factor, case)])
        return Range(max(result.low, 0.0) if result.low < math.inf else 0.0, max(result.high, 0.0))

    def _range(self, node: Node, case: Case, changed: int, in_case: dict[Node, Range]) -> Range:
        known = in_case
        if not node.reads & changed:
            known, case = self._known, _NO_CASE
        if node not in known:
            self._steps += 1 + (len(node.operands) if node.form is None else 0)
            if self._steps > _MAX_STEPS:
                raise Unproved("the guards and rates have too many cases to try")
            if node.is_known:
                known[node] = Range(node.constant, node.constant)
            elif node.form:
                lows, highs = zip(*(self._linear(*each, case) for each in self.spellings(node)), strict=True)
                known[node] = Range(max(lows), min(highs)) if max(lows) <= min(highs) else Range(lows[0], highs[0])
            elif node.operands:
                known[node] = applied(node.name, [self._range(each, case, changed, in_case) for each in node.operands])
            else:
                known[node] = ANY_NUMBER
        return known[node]

    def _linear(self, total: Sum, constant: float, case: Case) -> tuple[float, float]:
        low, high = total.low, total.high
        if case.marked is not None and self.bounds[case.marked]:
            times = total.form.get(case.marked, 0.0)
            low, high = low + max(times, 0.0), high + min(times, 0.0)
        if case.shared and case.shared[0] is total:
            low, high = case.shared[1]
        for place, count in (case.counts or {}).items():
            times = total.form.get(place, 0.0)
            most = times * self.bounds[place]
            low, high = low + times * count - min(most, 0.0), high + times * count - max(most, 0.0)
        return low + constant, high + constant


_NO_CASE = Case()
