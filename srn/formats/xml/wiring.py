"""Gathers the arcs, which the tools list apart from the transitions, and makes the statement of each transition."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from srn.errors import ModelError
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft
from srn.language import syntax as s
from srn.language.source import Position

# Empirical limits on the search for a safe place, which keep the time for a file linear. Giving up costs a warning.
_MAX_ARCS = 300  # that one search looks at
_MAX_SEARCHES = 5  # for one transition


@dataclass
class Wired:
    """A transition with its arcs. `label` is the file's name for it, and `name` its identifier.

    A reader ends with one call of `immediate`, `exponential` or `general`, which adds the statement to the draft.
    """

    draft: Draft
    element: Element
    label: str
    name: str
    inputs: list[s.Arc] = field(default_factory=list)
    outputs: list[s.Arc] = field(default_factory=list)
    inhibitors: list[s.Arc] = field(default_factory=list)
    guards: list[s.Expression] = field(default_factory=list)

    def warn(self, message: str) -> None:
        self.draft.warn(self.element.at, self.label, message)

    @property
    def takes_tokens(self) -> bool:
        return any(nodes.literal(arc.multiplicity) != 0 for arc in self.inputs)

    def too_few_servers(self, at: Position) -> ModelError:
        return at.error(f"{quoted(self.label)} needs a whole number of servers from 1 up.")

    def immediate(self, weight: s.Expression, priority: s.Expression) -> None:
        if nodes.literal(weight) == 0:
            self.warn("a weight of 0 means that it never fires. To Storm it means a choice that is left open.")
        given = {"weight": weight, "priority": priority}
        self._add(True, **{clause: value for clause, value in given.items() if nodes.literal(value) != 1})

    def general(self, name: str, *arguments: s.Expression) -> None:
        """Add the transition with a delay from the distribution of this name."""
        for argument in filter(self.draft.reads_marking, arguments):
            fault = f"the delay of {quoted(self.label)} depends on the marking, and in srn only an exponential one may."
            raise argument.at.error(f"{fault} Use a guarded transition for each value.")
        self._add(False, delay=s.Call(arguments[0].at, name, arguments))

    def exponential(self, rate: s.Expression, servers: float = 1) -> None:
        """Add the transition with this rate a server. If no input arc has tokens to count, there is one server."""
        if servers == 1 or not self.takes_tokens or all(map(_flushes, self.inputs)):
            return self._add(False, rate=rate)
        limit = self.draft.infinity(rate.at) if servers == math.inf else nodes.number(rate.at, servers)
        weights = totals(self.inputs)
        if all(self.draft.reads_marking(weight) or nodes.literal(weight) == 0 for weight in weights.values()):
            return self._add(False, rate=nodes.joined("mul", rate, self._busy(weights, limit)))
        self._add(False, rate=rate, servers=limit)

    def _busy(self, weights: dict[str, s.Expression], limit: s.Expression) -> s.Expression:
        """The number of busy servers written out, for arcs that may all come to 0, which `servers` refuses."""
        degrees = [
            nodes.cases(
                nodes.compared(weight, "gt", 0),
                self.draft.call("floor", nodes.joined("div", s.Name(weight.at, place), weight)),
                limit,
            )
            for place, weight in weights.items()
        ]
        counts = nodes.joined("or", *(nodes.compared(weight, "gt", 0) for weight in weights.values()))
        return nodes.cases(counts, self.draft.call("min", limit, *degrees), nodes.number(limit.at, 1))

    def _add(self, immediate: bool, **clauses: Any) -> None:
        """Add the statement. A second inhibitor on a place becomes a guard, and `p * p` may become `all p`."""
        inhibit: dict[str, s.Arc] = {}
        guards = [guard for guard in self.guards if guard != s.Literal(guard.at, True)]
        for arc in self.inhibitors:
            if inhibit.setdefault(arc.place, arc) is not arc and arc.multiplicity:  # each blocks; terms would add up
                below = nodes.joined("lt", s.Name(arc.at, arc.place), arc.multiplicity)
                guards.append(nodes.joined("or", nodes.compared(arc.multiplicity, "eq", 0), below))
        terms = Counter(arc.place for arc in self.inputs)
        inputs = tuple(
            replace(arc, multiplicity=None)
            if _flushes(arc) and terms[arc.place] == 1 and "servers" not in clauses
            else arc
            for arc in self.inputs
        )
        arcs = inputs, tuple(self.outputs), tuple(inhibit.values())
        when = nodes.joined("and", *guards) if guards else None
        self.draft.add(s.Transition(self.element.at, self.name, immediate, (), *arcs, when=when, **clauses))


def _flushes(arc: s.Arc) -> bool:
    """Whether the arc's multiplicity is the number of tokens in its own place."""
    return arc.multiplicity == s.Name(arc.at, arc.place)


def totals(arcs: list[s.Arc]) -> dict[str, s.Expression]:
    """The sum of the arcs' multiplicities for each place."""
    terms: dict[str, list[s.Expression]] = {}
    for arc in arcs:
        terms.setdefault(arc.place, []).extend(filter(None, [arc.multiplicity]))
    return {place: nodes.joined("add", *each) for place, each in terms.items()}


class Wiring:
    """The places and transitions, by the keys that arcs know them by."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.places: dict[str, str] = {}
        self.transitions: dict[str, Wired] = {}

    def _check_new(self, element: Element, key: str) -> None:
        if key in self.places or key in self.transitions:
            raise element.at.error(f"{quoted(key)} stands for two nodes, so arcs cannot tell them apart. Rename one.")

    def place(self, element: Element, key: str, label: str, spelling: str | None = None) -> str:
        self._check_new(element, key)
        self.places[key] = self.draft.declare(self.draft.places, label, element.at, spelling)
        return self.places[key]

    def transition(self, element: Element, key: str, label: str, spelling: str | None = None) -> None:
        self._check_new(element, key)
        name = self.draft.declare(self.draft.transitions, label, element.at, spelling)
        self.transitions[key] = Wired(self.draft, element, label, name)

    def connect(self, arc: Element, source: str, target: str, weight: s.Expression, inhibits: bool) -> None:
        for key in (source, target):
            if key not in self.places and key not in self.transitions:
                raise arc.at.error(f"this arc ends at {quoted(key)}, which is no place or transition. Remove the arc.")
        if source in self.places and target in self.transitions:
            place = source
            wired = self.transitions[target]
            arcs = wired.inhibitors if inhibits else wired.inputs
        elif source in self.transitions and target in self.places and not inhibits:
            place = target
            arcs = self.transitions[source].outputs
        else:
            rule = "an arc joins a place and a transition"
            if inhibits:
                rule = "an inhibitor leads from a place to a transition"
            raise arc.at.error(f"{rule}, but this one leads from {quoted(source)} to {quoted(target)}. Redraw it.")
        arcs.append(s.Arc(arc.at, self.places[place], (), weight))

    def serves_one(self, transition: Wired) -> bool:
        """Whether an input place provably never holds two tokens, so that the number of servers cannot matter."""
        arcs = transition.inputs[:_MAX_SEARCHES]
        return any(self._is_safe(arc.place) for arc in arcs if nodes.literal(arc.multiplicity))

    @cached_property
    def _feeders(self) -> dict[str, list[Wired]]:
        """The transitions that have an output arc to each place."""
        feeders: dict[str, list[Wired]] = {place: [] for place in self.places.values()}
        for transition in self.transitions.values():
            for arc in transition.outputs:
                feeders[arc.place].append(transition)
        return feeders

    def _is_safe(self, place: str) -> bool:
        """Whether the place provably never holds two tokens. False means only that no proof was found.

        If no firing adds to the total of a set of places, the total never exceeds its first value. The search grows
        such a set greedily: for each transition that would add to it, it takes in one of that transition's input
        places. The result is then verified, so a poor choice cannot give a wrong answer.
        """
        initial = self.draft.initial
        group = [place]
        effort = 0
        for member in group:
            for feeder in self._feeders[member]:
                effort += len(feeder.inputs) + len(feeder.outputs)
                if effort > _MAX_ARCS:
                    return False
                if _gain(feeder, group) > 0:
                    sources = [arc.place for arc in feeder.inputs if arc.place not in group]
                    if sources:  # prefer one that starts with the token, and then one that starts empty
                        group.append(min(sources, key=lambda source: (initial[source] != 1, initial[source] != 0)))
        tokens = [initial[member] for member in group]
        closed = all(_gain(feeder, group) <= 0 for member in group for feeder in self._feeders[member])
        return closed and None not in tokens and sum(filter(None, tokens)) <= 1


def _gain(transition: Wired, places: list[str]) -> float:
    """The most tokens that a firing can add to these places together."""
    added, taken = (
        [nodes.literal(arc.multiplicity) for arc in side if arc.place in places]
        for side in (transition.outputs, transition.inputs)
    )
    return math.inf if None in added else sum(filter(None, added)) - sum(filter(None, taken))
