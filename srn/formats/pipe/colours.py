"""Reads a PIPE net with several classes of token. Each place becomes a family with a member for each class.

While the transitions are read, each member goes by a name of its own, so that PIPE's rules for weights and servers
apply class by class. `finish` then writes those names as members.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from srn.formats.colours import multisets as m
from srn.formats.colours.palette import Palette, member
from srn.formats.pipe.values import PIPE, by_class, value_of
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.wiring import Wired, Wiring, totals
from srn.language import syntax as s


class TokenClasses:
    def __init__(self, net: Element, text: PIPE, wiring: Wiring, palette: Palette) -> None:
        self.text = text
        self.wiring = wiring
        self.palette = palette
        self.domain = (m.ColourClass("class", 1, nodes.number(net.at, len(text.colours))),)
        self.members: dict[str, tuple[str, int]] = {}  # the place and the class for each passing name
        palette.domains.update(dict.fromkeys(wiring.places.values(), self.domain))
        for name, number in text.colours.items():
            palette.named(net.at, name, nodes.number(net.at, number))
        text.member = self._member

    def _member(self, place: str, number: int) -> str:
        name = f"{place}[{number}]"
        self.members[name] = place, number
        self.palette.draft.varying.add(name)
        self.palette.draft.initial[name] = None
        return name

    def _counts(self, node: Element, tag: str, default: str) -> list[tuple[int, s.Expression]]:
        """The number of each class in a label, with its count. A count without a class is one of `Default`."""
        holder = value_of(node, tag)
        at = (holder or node).at
        found = []
        for name, count in by_class(holder) if holder else [("", default)]:
            if count == "0":
                continue
            if (name or "Default") not in self.text.colours:
                raise at.error(f"the net has several classes of token, so {quoted(node.get('id'))} must name one.")
            found.append((self.text.colours[name or "Default"], self.text.read(count, at, node.get("id"))))
        return found

    def place(self, node: Element) -> bool:
        if any(extra.get("markingDefinition") for extra in node.all("toolspecific")):
            raise node.at.error("a marking parameter does not say which class of token it means. Write the counts.")

        def term(number: int, count: s.Expression) -> m.Term:
            return m.Term((nodes.number(node.at, number),), lambda _: count)

        terms = tuple(term(*each) for each in self._counts(node, "initialMarking", "0"))
        self.palette.place(node.at, self.wiring.places[node.get("id")], m.Multiset(node.at, self.domain, terms))
        return True

    def arc(self, arc: Element, source: str, target: str, inhibits: bool) -> bool:
        self.wiring.connect(arc, source, target, nodes.number(arc.at, 1), inhibits)
        t = self.wiring.transitions[source if source in self.wiring.transitions else target]
        side = t.inhibitors if inhibits else t.inputs if source in self.wiring.places else t.outputs
        place = side.pop().place
        side += [s.Arc(arc.at, self._member(place, k), (), count) for k, count in self._counts(arc, "inscription", "1")]
        if inhibits:
            reading = "the inhibitor's weight counts for each class, as in PIPE 4. PIPE 5 blocks at one token of any."
            self.palette.draft.warn(arc.at, arc.get("id"), reading)
        return True

    def guard(self, t: Wired) -> None:
        """A capacity holds for the tokens of all classes together."""
        changes: dict[str, list[tuple[str, s.Expression]]] = {}
        for sign, side in (("add", t.outputs), ("sub", t.inputs)):
            for name, count in totals(side).items():
                changes.setdefault(self.members[name][0], []).append((sign, count))
        for place, parts in changes.items():
            if parts[0][0] == "add" and place in self.text.capacities:
                after = nodes.row([s.Name(t.element.at, place), *(each[1] for each in parts)], [p[0] for p in parts])
                t.guards.append(nodes.compared(after, "le", self.text.capacities[place]))

    def finish(self) -> None:
        draft = self.palette.draft
        draft.statements = [self._written(statement) for statement in draft.statements]

    def _written(self, node: Any) -> Any:
        """The same syntax, with members in place of their passing names, and sums in place of whole places."""
        if isinstance(node, s.Name) and node.name in self.members:
            place, number = self.members[node.name]
            return member(node.at, place, (nodes.number(node.at, number),))
        if isinstance(node, s.Name) and node.name in self.palette.domains:
            return self.palette.in_place(node.at, node.name)
        if isinstance(node, s.Operation):  # whose operators are names too
            return replace(node, operands=self._written(node.operands))
        if isinstance(node, s.Arc):
            place, number = self.members[node.place]
            return s.Arc(node.at, place, (nodes.number(node.at, number),), self._written(node.multiplicity))
        if isinstance(node, s.Node):
            return replace(node, **{name: self._written(value) for name, value in vars(node).items()})
        return tuple(map(self._written, node)) if type(node) is tuple else node
