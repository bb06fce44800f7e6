"""Makes a family of each coloured transition, with one member for each way to give its variables colours."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from srn.formats.colours.multisets import Multiset, all_of, any_of, compare, times, total
from srn.formats.colours.palette import Palette, Variables, index, member
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.wiring import Wired, Wiring
from srn.language import syntax as s


@dataclass(kw_only=True)
class ColouredTransition(Wired):
    """Each member has servers and clocks of its own, as in the unfolded net."""

    palette: Palette
    variables: Variables = field(default_factory=dict)
    coloured_inhibitors: list[s.Arc] = field(default_factory=list)
    served: s.Expression | None = None  # the members for which this is false have one server

    def exponential(self, rate: s.Expression, servers: float = 1) -> None:
        """`servers` needs an input. Where some member may have none, the busy servers are written into the rate."""
        sure = any(nodes.literal(arc.multiplicity) for arc in self.inputs)
        if servers == 1 or sure or not self.takes_tokens or not (self.variables or any(a.indices for a in self.inputs)):
            return super().exponential(rate, servers)
        at = rate.at
        self.palette.spend(at, len(self.inputs) ** 2)
        limit = self.draft.infinity(at) if servers == math.inf else nodes.number(at, servers)
        degrees, takes = [], []
        for arc in self.inputs:
            weight = self._taken_with(arc)
            degree = self.draft.call("floor", nodes.joined("div", member(at, arc.place, arc.indices), weight))
            takes.append(nodes.compared(weight, "gt", 0))
            degrees.append(nodes.cases(takes[-1], degree, limit))
        counted = all_of(at, filter(None, [self.served, any_of(at, takes)]))
        busy = nodes.cases(counted, self.draft.call("min", limit, *degrees), nodes.number(at, 1))
        self._add(False, rate=nodes.joined("mul", rate, busy))

    def _taken_with(self, arc: s.Arc) -> s.Expression:
        """The sum of the input terms that name the same place and colour as this one."""
        parts = []
        for other in self.inputs:
            if other.place == arc.place and other.multiplicity:
                same = [compare(a, "eq", b) for a, b in zip(arc.indices, other.indices, strict=True)]
                parts.append(times(other.multiplicity, all_of(arc.at, same)))
        return total(arc.at, parts)

    def _add(self, immediate: bool, **clauses: Any) -> None:
        if self.served and "servers" in clauses:
            clauses["servers"] = nodes.cases(self.served, clauses["servers"], nodes.number(self.served.at, 1))
        super()._add(immediate, **clauses)
        plain = self.draft.statements.pop()
        assert isinstance(plain, s.Transition)
        self.palette.spend(plain.at, self.palette.size(tuple(self.variables.values())), "transitions")
        family = tuple(index(plain.at, name, colours) for name, colours in sorted(self.variables.items()))
        self.draft.add(replace(plain, family=family, inhibit=(*plain.inhibit, *self.coloured_inhibitors)))


class ColouredWiring(Wiring):
    def __init__(self, palette: Palette) -> None:
        super().__init__(palette.draft)
        self.palette = palette
        self.coloured: dict[str, ColouredTransition] = {}  # the same as `transitions`

    def transition(self, element: Element, key: str, label: str, spelling: str | None = None) -> None:
        super().transition(element, key, label, spelling)
        name = self.transitions[key].name
        coloured = ColouredTransition(self.draft, element, label, name, palette=self.palette)
        self.transitions[key] = self.coloured[key] = coloured

    def variables(self, *ends: str) -> Variables:
        """Those of the transition at one end of an arc."""
        return next((self.coloured[key].variables for key in ends if key in self.coloured), {})

    def coloured_place(self, *ends: str) -> str | None:
        """The identifier of the place at one end of an arc, if it is coloured."""
        return next((self.places[key] for key in ends if self.places.get(key) in self.palette.domains), None)

    def carry(self, arc: Element, source: str, target: str, tokens: Multiset, inhibits: bool) -> None:
        """Connect an arc of a coloured place. An inhibitor looks only at the colours that it names."""
        self.connect(arc, source, target, nodes.number(arc.at, 1), inhibits)
        t = self.coloured[source if source in self.coloured else target]
        side = t.inhibitors if inhibits else t.outputs if source in self.coloured else t.inputs
        place = side.pop().place
        if inhibits:
            side = t.coloured_inhibitors
            if any(each.place == place for each in side):
                raise arc.at.error(f"two inhibitors lead from {quoted(source)} to {quoted(target)}. Make them one.")
        side += self.palette.arcs(arc.at, place, tokens)
