"""What each transition does to the places, and what is known of the markings in which it fires."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.structure.symbolic import ONE, Form, Symbolic, at_most, combined, implied, linear
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term, is_known
from srn.analysis.unfold.unfolder import Scope
from srn.errors import ModelError
from srn.language import syntax as s
from srn.statespace.codegen.places import label

Column = dict[str, int]  # a number for each place, none of them 0
Gains = dict[str, Form]


@dataclass
class Effect:
    """Of a transition or a member of a family. Where an index is an unknown, it stands for all those members."""

    name: str
    limits: list[Form]  # each is at most 0 when it fires
    gains: Gains = field(default_factory=dict)
    choices: list[list[Gains]] = field(
        default_factory=list
    )  # where the marking picks places: one of each list is added
    counts: set[Term] = field(default_factory=set)  # unknowns that are 0 or more when it fires

    def is_count(self, term: Term) -> bool:
        return term == ONE or term in self.counts or (isinstance(term, Ref) and term.kind == "place")

    @property
    def touched(self) -> set[str]:
        return set(self.gains).union(*(gains for choice in self.choices for gains in choice))

    def use_equalities(self) -> None:
        """Where a guard says `a + b == 1`, put `1 - b` for `a` in the gains: `all a + all b` takes one token."""
        read = {term for form in self.gains.values() for term in form} - {ONE}
        limits = [limit for limit in self.limits if not read.isdisjoint(limit)]
        negated = {frozenset((term, -times) for term, times in limit.items()) for limit in limits}
        for zero in (limit for limit in limits if frozenset(limit.items()) in negated):
            for term in [term for term in zero if term in read and abs(zero[term]) == 1][:1]:
                forms = {p: [(1, form), (-form.get(term, 0) * zero[term], zero)] for p, form in self.gains.items()}
                self.gains = {place: form for place, parts in forms.items() if (form := combined(parts))}

    def columns(self) -> Iterator[tuple[Column, bool]]:
        """A weighted sum of tokens is kept if the weights times each column are 0.

        It cannot grow if, instead, some of the columns that come with True give less than 0.
        """
        for term, column in _by_term([(1, self.gains), *((1, choice[0]) for choice in self.choices)]).items():
            yield column, self.is_count(term)
        for choice in self.choices:
            for first, second in pairwise(choice):
                yield from ((column, False) for column in _by_term([(1, first), (-1, second)]).values())


def _by_term(parts: Sequence[tuple[int, Gains]]) -> dict[Term, Column]:
    columns: dict[Term, Column] = defaultdict(dict)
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
    """`off` names the members that parameters and indices alone disable. If `folded`, every index is an unknown."""

    def __init__(self, evaluation: Evaluation, settings: Collection[str], folded: bool) -> None:
        self._symbolic, self._folded, self._net = Symbolic(evaluation, settings), folded, evaluation.net
        self._evaluation, self._families = evaluation, dict[str, dict[tuple[float, ...], str]]()
        halts = (self._symbolic.number(rule.condition, {}) for rule in self._net.rules if rule.kind == "halt")
        running = [form for halt in halts for form in implied(halt, False)]
        self.effects: list[Effect] = []
        self.off: set[str] = set()
        for node in self._net.transitions.values():
            for scope, limits in self._members(node.family, {}, running):
                indices = [scope[index.name] for index in node.family]
                name = label(node.name, indices) if all(map(is_known, indices)) else f"{node.name}[…]"
                if effect := self._effect(node, scope, Effect(name, [*limits])):
                    self.effects.append(effect)
                else:
                    self.off.add(name)

    def _members(self, family: Sequence[s.Index], scope: Scope, limits: list[Form]) -> Iterator[tuple[Scope, Any]]:
        if not family:
            self._symbolic.spend(1 + len(limits))
            yield scope, limits
            return
        index, symbolic = family[0], self._symbolic
        if not self._folded and (listed := self._listed(index, scope)) is not None:
            for inside in listed:
                yield from self._members(family[1:], inside, limits)
            return
        value = symbolic.unknown(index, scope, "index" if index.last else "unknown")
        if index.last:
            first, last = symbolic.number(index.first, scope), symbolic.number(index.last, scope)
            limits = [*limits, *at_most(first, value), *at_most(value, last)]
        yield from self._members(family[1:], {**scope, index.name: value}, limits)

    def _listed(self, index: s.Index, scope: Scope) -> list[Scope] | None:
        listed = []
        try:
            for inside in self._symbolic.each([index], scope):
                self._symbolic.spend(1)
                listed.append(inside)
        except (Inexpressible, ModelError):
            return None
        return listed

    def _effect(self, node: s.Transition, scope: Scope, effect: Effect) -> Effect | None:
        """None if it can fire in no marking."""
        guard = self._symbolic.number(node.when, scope) if node.when else True
        speeds = [each for each in (node.rate, node.weight, node.servers) if each]
        fixed = [self._symbolic.number(each, scope) for each in speeds if not self._net.marking_read(each, scope)]
        if 0 in (guard, *fixed):
            return None
        effect.limits += implied(guard)
        moves: dict[tuple[Term, ...], list[tuple[int, Gains]]] = defaultdict(list)  # by indices, for each family
        for sign, side in ((-1, node.inputs), (1, node.outputs)):
            for arc in side:
                indices, place, times = self._arc(arc, scope)
                moves[indices].append((sign, {arc.place: (form := linear(times))}))
                effect.counts.update(term for term in form if form == {term: 1})
                if sign < 0 and place:
                    effect.limits += at_most(times, place)
                if isinstance(times, Apply) and times.name == "min":
                    effect.limits += (combined([(1, form), (-1, linear(most))]) for most in times.operands)
        barred: dict[Ref | None, list[Term]] = defaultdict(list)
        for _, place, times in (self._arc(arc, scope) for arc in node.inhibit):
            barred[place].append(times)
        for place, terms in barred.items() if None not in barred else ():  # terms on one place add up
            if place and (total := combined((1, linear(term)) for term in terms)).keys() == {ONE}:
                effect.limits.append(combined([(1, {place: 1, ONE: 1}), (-1, total)]))
        choices = [self._cases(indices, parts) for indices, parts in moves.items()]
        effect.gains = _added([(1, choice[0]) for choice in choices if len(choice) == 1])
        effect.choices = [choice for choice in choices if choice[1:]]
        effect.use_equalities()
        return effect if all(choices) else None

    def _arc(self, arc: s.Arc, scope: Scope) -> tuple[tuple[Term, ...], Ref | None, Term]:
        """Its indices, its place if that is the same in every marking, and its multiplicity."""
        self._symbolic.spend(2)
        indices = tuple(self._symbolic.number(index, scope) for index in arc.indices)
        member = self._family(arc.place).get(indices)  # type: ignore[arg-type]
        place = Ref("place", member) if member else None
        if arc.multiplicity is not None:
            return indices, place, self._symbolic.number(arc.multiplicity, scope)
        whole = s.Subscript(arc.at, s.Name(arc.at, arc.place), arc.indices)
        return indices, place, place or self._symbolic.unknown(whole if arc.place not in scope else arc, scope)

    def _family(self, name: str) -> dict[tuple[float, ...], str]:
        if name not in self._families:
            members = (tuple(indices) for *indices, _ in self._evaluation.members(self._net.symbols[name]))
            self._families[name] = {indices: label(name, indices) for indices in members}
        return self._families[name]

    def _cases(self, indices: tuple[Any, ...], parts: list[tuple[int, Gains]]) -> list[Gains]:
        """The gains of the arcs that have these indices, for each value that the indices may take."""
        families = [self._family(name) for _, gains in parts for name in gains]
        values = [indices] if all(map(is_known, indices)) else families[0].keys()
        self._symbolic.spend(len(values) * len(parts))
        total = _added(parts)
        return [
            {self._family(name)[value]: form for name, form in total.items()}
            for value in values
            if all(value in family for family in families)
            and all(given == own or not is_known(given) for given, own in zip(indices, value, strict=True))
        ]
