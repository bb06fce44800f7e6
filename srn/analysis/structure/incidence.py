"""The incidence matrix: what each transition does to the places, and what is known of the markings in which it fires.

A multiplicity may depend on the marking, so an entry is a linear form and not a number. A transition then gives one
column of numbers for each term in its forms (compare Ciardo, 1994, on marking-dependent arc cardinality).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from srn.analysis.structure.linear import ONE, Form, at_most, combined, implied, linear
from srn.language.net import HALTED
from srn.statespace.codegen.places import Places
from srn.statespace.unfold.terms import Apply, Ref, Term, is_known, is_place
from srn.statespace.unfold.unfolded_net import Arc, Budget, Member, Transition, UnfoldedNet

Weights = dict[str, int]  # a number for each place, none of them 0
Gains = dict[str, Form]  # what a firing adds to each place


class Column(NamedTuple):
    """A firing adds some multiple of `gains` to the marking. If `is_forward`, that multiple is never negative.

    So a weighted sum of tokens is kept if the weights times each column are 0. It cannot grow if, instead, some of the
    forward columns give less than 0.
    """

    gains: Weights
    is_forward: bool


@dataclass
class Effect:
    """What one transition of the unfolded net does."""

    name: str
    limits: list[Form]  # each is at most 0 when it fires
    gains: Gains = field(default_factory=dict)
    # Where the marking picks the places, a firing also adds one item of each of these lists.
    choices: list[list[Gains]] = field(default_factory=list)
    counts: set[Term] = field(default_factory=set)  # terms that are 0 or more when it fires, as they are multiplicities

    def is_count(self, term: Term) -> bool:
        return term == ONE or term in self.counts or is_place(term)

    @property
    def touched(self) -> set[str]:
        """The places whose tokens it may change."""
        return set(self.gains).union(*(gains for choice in self.choices for gains in choice))

    def use_equalities(self) -> None:
        """Where a guard says `a + b == 1`, put `1 - b` for `a` in the gains: `all a + all b` takes one token."""
        read = {term for form in self.gains.values() for term in form} - {ONE}
        limits = [limit for limit in self.limits if not read.isdisjoint(limit)]
        negated = {frozenset((term, -times) for term, times in limit.items()) for limit in limits}
        for zero in (limit for limit in limits if frozenset(limit.items()) in negated):
            pivot = next((term for term in zero if term in read and abs(zero[term]) == 1), None)
            if pivot is not None:
                self._eliminate(pivot, zero)

    def _eliminate(self, pivot: Term, zero: Form) -> None:
        """Add to each gain the multiple of `zero` that takes the pivot out of it."""
        reduced = {
            place: combined([(1, form), (-form.get(pivot, 0) * zero[pivot], zero)])
            for place, form in self.gains.items()
        }
        self.gains = {place: form for place, form in reduced.items() if form}

    def columns(self) -> Iterator[Column]:
        """The columns of a firing that takes the first item of each choice, then the differences between items."""
        for term, gains in _by_term([(1, self.gains), *((1, choice[0]) for choice in self.choices)]).items():
            yield Column(gains, self.is_count(term))
        for choice in self.choices:
            for first, second in pairwise(choice):
                yield from (Column(gains, False) for gains in _by_term([(1, first), (-1, second)]).values())


def _by_term(parts: Sequence[tuple[int, Gains]]) -> dict[Term, Weights]:
    columns: dict[Term, Weights] = defaultdict(dict)
    for place, form in _added(parts).items():
        for term, times in form.items():
            columns[term][place] = times
    return columns


def _added(parts: Sequence[tuple[int, Gains]]) -> Gains:
    by_place = defaultdict(list)
    for sign, gains in parts:
        for place, form in gains.items():
            by_place[place].append((sign, form))
    return {place: total for place, forms in by_place.items() if (total := combined(forms))}


class Incidence:
    """The `effects` of a net's transitions. `off` names the members that parameters and indices alone disable."""

    def __init__(self, net: UnfoldedNet, budget: Budget) -> None:
        self._budget = budget
        self._families: dict[str, dict[tuple[Term, ...], str]] = defaultdict(dict)  # labels, by name and indices
        for member, _ in net.places:
            self._families[member.origin.name][member.indices] = member.label
        self._running = [form for halt in net.halts for form in implied(halt.condition, holds=False)]
        self.effects: list[Effect] = []
        self.off = {member.label for member in net.disabled}
        budget.spend(sum(1 + len(self._member_limits(member)) for member in net.disabled))
        for transition in net.transitions:
            if effect := self._effect(transition):
                self.effects.append(effect)
            else:
                self.off.add(transition.member.label)

    def _member_limits(self, member: Member) -> list[Form]:
        """No `halt` holds, and each index lies in its range."""
        limits = list(self._running)
        for index, first, last in member.ranges:
            limits += [*at_most(first, index), *at_most(index, last)]
        return limits

    def _effect(self, transition: Transition) -> Effect | None:
        """None if an arc names a place that the net does not have."""
        effect = Effect(transition.member.label, self._member_limits(transition.member))
        self._budget.spend(1 + len(effect.limits))
        effect.limits += implied(transition.guard)
        moves: dict[tuple[Term, ...], list[tuple[int, Gains]]] = defaultdict(list)  # by indices; gains of families
        for sign, side in ((-1, transition.inputs), (1, transition.outputs)):
            for arc in side:
                times, form = arc.multiplicity, linear(arc.multiplicity)
                moves[arc.indices].append((sign, {arc.family: form}))
                effect.counts.update(term for term in form if form == {term: 1})
                if sign < 0 and arc.place:
                    effect.limits += at_most(times, arc.place)
                if isinstance(times, Apply) and times.name == "min":
                    effect.limits += (combined([(1, form), (-1, linear(most))]) for most in times.operands)
        effect.limits += _inhibitor_limits(transition.inhibit)
        choices = [self._cases(indices, parts) for indices, parts in moves.items()]
        effect.gains = _added([(1, choice[0]) for choice in choices if len(choice) == 1])
        effect.choices = [choice for choice in choices if len(choice) > 1]
        effect.use_equalities()
        return effect if all(choices) else None

    def _cases(self, indices: tuple[Term, ...], parts: list[tuple[int, Gains]]) -> list[Gains]:
        """The gains of the arcs that have these indices, for each value that the indices may take."""
        families = [self._families[name] for _, gains in parts for name in gains]
        values = [indices] if all(map(is_known, indices)) else families[0].keys()
        self._budget.spend(len(values) * len(parts))
        total = _added(parts)
        return [
            {self._families[name][value]: form for name, form in total.items()}
            for value in values
            if all(value in family for family in families)
            and all(given == own or not is_known(given) for given, own in zip(indices, value, strict=True))
        ]


def period_changes(places: Places) -> Iterator[Effect]:
    """Time raises each schedule up to its last period, and may mark the net as halted. Bounds need no way back."""
    most = {each.name: len(each.durations) for each in places.schedules}
    most |= {HALTED: 1} if HALTED in places.positions else {}
    for name, last in most.items():
        yield Effect(name, list(at_most(Ref("place", name), last - 1.0)), {name: {ONE: 1}})


def _inhibitor_limits(arcs: Sequence[Arc]) -> Iterator[Form]:
    """A place holds fewer tokens than the sum of its inhibitor arcs, if that is a number other than 0.

    An arc whose place the marking picks may add to any of the sums, and then nothing follows.
    """
    forms: dict[Term, list[Form]] = defaultdict(list)
    for arc in arcs:
        if arc.place is None:
            return
        forms[arc.place].append(linear(arc.multiplicity))
    for place, parts in forms.items():
        total = combined((1, part) for part in parts)
        if total.keys() == {ONE}:
            yield combined([(1, {place: 1, ONE: 1}), (-1, total)])
