"""The transitions of a net as rules that can be read over a box, and what their arcs alone say of the markings."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import NamedTuple

from srn.statespace.reductions.drift.open_nets.delays import mean_delay
from srn.statespace.reductions.drift.open_nets.forms import Unclear
from srn.statespace.unfold.bound_terms import BoundTerms
from srn.statespace.unfold.terms import Apply, Term, apply, is_known, labels
from srn.statespace.unfold.unfolded_net import Arc, Transition


class Rule(NamedTuple):
    name: str
    immediate: bool
    enabled: Term
    rate: Term  # of all its servers together, or its weight
    priority: Term
    gains: tuple[tuple[int, Term], ...]  # by position
    reads: tuple[int, ...]


class Law(NamedTuple):
    """In every reachable marking, the counts times these whole weights add up to the total."""

    weights: dict[int, int]
    total: int


class Rules:
    """It may raise `Unclear`. Nothing changes the `ignored` places."""

    def __init__(self, terms: BoundTerms, ignored: Collection[int]) -> None:
        places = terms.flat_net.places
        self.positions = dict(places.positions)
        self.names = {position: name for name, position in self.positions.items()}
        self.initial = tuple(0.0 if at in ignored else float(count) for at, count in enumerate(places.initial))
        self._net, self._ignored = terms.net, set(ignored)
        self._running = apply("not", apply("or", *(halt.condition for halt in terms.net.halts)))
        self.rules = [self._rule(each) for each in terms.net.transitions]
        self.delayed = sorted({each.member.origin.name for each in self._net.transitions if _has_delay(each)})

    def _rule(self, transition: Transition) -> Rule:
        timing = transition.timing
        assert timing is not None
        needs = [self._running, transition.guard]
        needs += [Apply("ge", (_place(arc), arc.multiplicity)) for arc in transition.inputs]
        for arc in transition.inhibit:
            needs.append(apply("or", apply("eq", arc.multiplicity, 0.0), Apply("lt", (_place(arc), arc.multiplicity))))
        rate = 1 / mean_delay(transition, self._net) if timing.delay else timing.rate
        if timing.servers is not None:
            rate = apply("mul", rate, apply("min", timing.servers, *map(_degree, timing.counted)))
        gains: dict[int, Term] = {}
        for operation, arcs in (("add", transition.outputs), ("sub", transition.inputs)):
            for arc in arcs:
                assert arc.place is not None
                if (place := self.positions[arc.place.label]) not in self._ignored:
                    gains[place] = apply(operation, gains.get(place, 0.0), arc.multiplicity)
        enabled = apply("and", *needs)
        read = labels("place", enabled, rate, timing.priority, *gains.values())
        reads = tuple(sorted({self.positions[name] for name in read}))
        moved = tuple((place, gain) for place, gain in sorted(gains.items()) if gain != 0)
        return Rule(transition.member.label, timing.immediate, enabled, rate, timing.priority, moved, reads)

    def stride(self, place: int) -> int:
        """A number that divides every change of the place's count."""
        gains = [gain for rule in self.rules for moved, gain in rule.gains if moved == place]
        return math.gcd(*(int(gain) if is_known(gain) else 1 for gain in gains)) or 1

    def laws(self, about: Collection[int]) -> list[Law]:
        """Place invariants that span all that invariants say about these places, given the counts of the others.

        Gauss-Jordan elimination takes its pivots among the other places first. So each of these places that is left
        free gives one invariant, and the invariants of the other free places do not involve them.
        """
        pivots: dict[int, dict[int, Fraction]] = {}
        for row in self._changes():
            for place in [place for place in row if place in pivots]:
                _subtract(row, row[place], pivots[place])
            if row:
                pivot = min(row, key=lambda place: (place in about, place))
                row = {place: value / row[pivot] for place, value in row.items()}
                for other in pivots.values():
                    if pivot in other:
                        _subtract(other, other[pivot], row)
                pivots[pivot] = row
        laws = []
        for free in (place for place in about if place not in pivots):
            weights = {free: Fraction(1), **{pivot: -row[free] for pivot, row in pivots.items() if free in row}}
            scale = math.lcm(*(each.denominator for each in weights.values()))
            whole = {place: int(each * scale) for place, each in weights.items()}
            laws.append(Law(whole, sum(each * int(self.initial[place]) for place, each in whole.items())))
        return laws

    def _changes(self) -> Iterable[dict[int, Fraction]]:
        """Vectors that span every change of the marking. A gain that varies may be anything."""
        for rule in self.rules:
            yield {place: Fraction(gain) for place, gain in rule.gains if is_known(gain)}
            yield from ({place: Fraction(1)} for place, gain in rule.gains if not is_known(gain))


def _subtract(row: dict[int, Fraction], times: Fraction, other: dict[int, Fraction]) -> None:
    for place, value in other.items():
        row[place] = row.get(place, 0) - times * value
        if not row[place]:
            del row[place]


def _has_delay(transition: Transition) -> bool:
    return bool(transition.timing and transition.timing.delay)


def _place(arc: Arc) -> Term:
    if arc.place is None:
        raise Unclear(f"an arc of `{arc.family}` goes to a place that depends on the marking")
    return arc.place


def _degree(arc: Arc) -> Term:
    """How many times over this input could be taken."""
    if arc.multiplicity == 1:
        return _place(arc)
    times = Apply("floor", (Apply("div", (_place(arc), arc.multiplicity)),))
    return apply("if", apply("eq", arc.multiplicity, 0.0), math.inf, times)
