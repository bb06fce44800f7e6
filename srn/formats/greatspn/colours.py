"""Reads the coloured places, arcs and rates of a GreatSPN net. A net without colours passes through unchanged."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from srn.formats.colours.palette import Palette
from srn.formats.colours.transitions import ColouredWiring
from srn.formats.greatspn.colour_expressions import ColouredGreatSPN
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft, mentions
from srn.language import syntax as s

_MAX_STEPS = 200  # in working out the size of a class from constants, which ends a circle of them


class Colours:
    """`offered` gives the text of a template's default, by the template's name, or "" if it has none."""

    def __init__(self, draft: Draft, offered: Callable[[str], str]) -> None:
        self.draft = draft
        self.palette = Palette(draft, self._value)
        self.text = ColouredGreatSPN(self.palette)
        self.wiring = ColouredWiring(self.palette)
        self._offered = offered
        self._values: dict[s.Expression, float | None] = {}

    def declare(self, found: dict[str, list[Element]]) -> None:
        """Declare the classes, the variables and the domains of places. `found` has the net's nodes by tag."""
        places = [node for node in found["place"] if node.get("domain")]
        if not places and not found["color-var"]:
            return
        classes = self.text.classes
        classes.declare(found["color-class"], self.text.read)
        for node in found["color-var"]:
            name = node.require("name")
            if name in self.text.variables or name in self.draft.values:
                raise node.at.error(f"{quoted(name)} is declared twice. Rename one of the two.")
            colours = classes.simple(node.require("domain"), node.where("domain"))
            self.text.variables[name] = self.palette.identifier(name), colours
        classes.name_colours()
        for node in places:
            domain = classes.domain(node.get("domain"), node.where("domain"))
            self.palette.domains[self.wiring.places[node.get("name")]] = domain

    def _value(self, expression: s.Expression) -> float | None:
        """The value of sums and products of numbers and parameters, at the file's own defaults."""
        if expression not in self._values:
            self._values[expression] = self._evaluate(expression, iter(range(_MAX_STEPS, 0, -1)))
        return self._values[expression]

    def _evaluate(self, expression: s.Expression, steps: Any) -> float | None:
        if nodes.literal(expression) is not None or not next(steps, 0):
            return nodes.literal(expression)
        if isinstance(expression, s.Name):
            for each in self.draft.statements:
                if isinstance(each, s.Param) and each.name == expression.name and each.default:
                    return self._evaluate(each.default, steps)
            text = next(
                (self._offered(name) for name, ours in self.draft.values.items() if ours == expression.name), ""
            )
            return float(text) if text.isdecimal() and math.isfinite(float(text)) else None
        if not isinstance(expression, s.Operation) or expression.kind != "arithmetic":
            return None
        result, *rest = (self._evaluate(operand, steps) for operand in expression.operands)
        for sign, value in zip(expression.operators, rest, strict=True):
            if result is None or value is None:
                return None
            result = {"add": result + value, "sub": result - value, "mul": result * value}.get(sign.name)
        return result if result is not None and math.isfinite(result) else None

    def binding(self, *ends: str) -> AbstractContextManager[None]:
        """While this lasts, the variables that are read belong to the transition among these nodes."""
        return self.palette.binding(self.wiring.variables(*ends))

    def place(self, node: Element) -> None:
        name, text = self.wiring.places[node.get("name")], node.get("marking", "0")
        self.text.point_at(node.where("marking"), node.get("name"))
        self.palette.place(node.at, name, None if text == "0" else self.text.multiset(text, self.palette.domains[name]))

    def arc(self, arc: Element, tail: str, head: str, inhibits: bool) -> bool:
        """Connect the arc if its place is coloured, and say whether it is."""
        place = self.wiring.coloured_place(tail, head)
        if place:
            attribute = "mult" if arc.get("mult") else "multiplicity"
            self.text.point_at(arc.where(attribute), f"{tail} → {head}")
            tokens = self.text.multiset(arc.get(attribute, "1"), self.palette.domains[place])
            self.wiring.carry(arc, tail, head, tokens, inhibits)
        return bool(place)

    def keeps_servers(self, label: str, rate: s.Expression) -> bool:
        """Whether any member of a transition in a coloured net keeps its servers. It notes which of them do.

        GreatSPN's unfolder works out what depends on colours alone. Its solvers then give servers to each member whose
        rate has come down to a number or one real constant.
        """
        if not self.palette.domains and not self.text.variables:
            return False
        t = self.wiring.coloured[label]
        reals = {ours for name, ours in self.draft.values.items() if name not in self.text.integers}

        def is_plain(value: s.Expression) -> s.Expression:
            if isinstance(value, s.Cases) and all(t.variables.keys() >= set(mentions(c)) for c in value.conditions):
                *answers, last = map(is_plain, value.values)
                if all(answer == last for answer in answers):
                    return last
                return s.Cases(value.at, value.conditions, (*answers, last))
            constant = isinstance(value, s.Name) and value.name in reals
            return s.Literal(value.at, constant or t.variables.keys() >= set(mentions(value)))

        plain = is_plain(rate)
        if nodes.literal(plain) is None:
            t.served = plain
            t.warn("the colours whose rate is not a number or a real constant have one server, as in GreatSPN.")
        return nodes.literal(plain) != 0
