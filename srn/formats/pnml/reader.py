"""Reads PNML: PIPE's and Storm's stochastic nets, and the standard's untimed ones.

PIPE 4, PIPE 5 and Storm give some labels different meanings. Where that could change a result, a warning says which
meaning was taken.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import partial

from srn.formats.colours.palette import Palette
from srn.formats.colours.transitions import ColouredWiring
from srn.formats.names import is_identifier
from srn.formats.pipe.colours import TokenClasses
from srn.formats.pipe.values import PIPE, text_of, value_of
from srn.formats.pipe.weights import idle_at_weight_zero, truncate_weights
from srn.formats.pnml.parts import Parts, key_in, kind_of
from srn.formats.pnml.symmetric import Symmetric
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft, pick
from srn.formats.xml.wiring import Wired, totals
from srn.language import syntax as s


def read(root: Element, requested: str | None, draft: Draft) -> None:
    """Read one net into the draft. It is requested by its id, by its number if it has no id of its own, or by name."""
    nets: dict[str, Element] = {}
    for number, net in enumerate(root.all("net"), 1):
        key = net.get("id")
        if not key or key in nets:
            key = str(number)
        nets[key] = net
    named = [key for key, net in nets.items() if text_of(net, "name") == requested]
    if len(named) == 1 and requested not in nets:
        requested = named[0]
    _Reader(pick(nets, requested, root), draft).read()


class _Reader:
    def __init__(self, net: Element, draft: Draft) -> None:
        self.net = net
        self.draft = draft
        self.text = PIPE(draft)
        self.palette = Palette(draft)
        self.wiring = ColouredWiring(self.palette)
        self.colours: Symmetric | TokenClasses | None = None
        self.parts = Parts(net, draft)
        self.by_storm = self.parts.by_storm()
        self.untimed = self.parts.untimed()
        self.overfull: set[str] = set()  # places that may start above their capacity
        ranked = any(value_of(node, "priority") for node in self.parts.transitions)
        self.usual_priority = 0 if ranked and (self.by_storm or not net.get("id")) else 1  # PIPE 5 writes no id

    def read(self) -> None:
        self._check_colours()
        self._declare()
        if self.parts.symmetric:
            self.colours = Symmetric(self.parts, self.wiring)
        elif len(self.text.colours) > 1:
            self.colours = TokenClasses(self.net, self.text, self.wiring, self.palette)
        for node in self.parts.places:
            if (capacity := self.text.whole(node, "capacity", 0)) > 0:
                self.text.capacities[self.wiring.places[node.get("id")]] = capacity
        for node in self.parts.definitions:
            name = _defined(node)
            self.draft.attempt(name, self.draft.values[name], partial(self._definition, node, name))
        self.draft.settle_definitions()
        for node in self.parts.places:
            self._place(node)
        for node in self.parts.arcs:
            self._arc(node)
        for transition in self.wiring.transitions.values():
            self._transition(transition)
        self._warn_about_priorities()
        if isinstance(self.colours, TokenClasses):
            self.colours.finish()
        self._keep_labels()
        name = self.net.get("id", "net")
        if self.untimed:
            self.draft.warn(self.net.at, name, "the net is untimed, so each transition is given rate 1 and one server.")
        elif self.parts.transitions and not any(node.first("timed") for node in self.parts.transitions):
            self.draft.warn(self.net.at, name, "no transition has `timed`, so all are immediate, as in PIPE.")

    def _check_colours(self) -> None:
        self.text.classes.update(node.get("id") for node in self.parts.tokens)
        for group, tag in ((self.parts.places, "initialMarking"), (self.parts.arcs, "inscription")):
            for node in group:
                self.text.check_colours(node, tag)

    def _declare(self) -> None:
        """Give each element its identifier. That is its id, or its label if only the label can be spelt."""
        names = [*map(_defined, self.parts.definitions), *(key_in(node, "id") for node in self.parts.places)]
        self.draft.reserve(names, [key_in(node, "id") for node in self.parts.transitions])
        for node in self.parts.definitions:
            self.draft.declare_value(_defined(node), node.at)
        for node in self.parts.definitions:
            self.draft.values.setdefault(node.get("id"), self.draft.values[_defined(node)])
        for declare, group in (
            (self.wiring.place, self.parts.places),
            (self.wiring.transition, self.parts.transitions),
        ):
            for node in group:
                key, label = node.get("id"), text_of(node, "name")
                spelling = label if is_identifier(label) and not key.isidentifier() else None
                declare(node, key, key, spelling or (None if key else "unnamed"))

    def _keep_labels(self) -> None:
        """Make a place's label another name for it. A label that is another node's id gets a warning instead."""
        counts = Counter(text_of(node, "name") for node in self.parts.places)
        for group, keys in ((self.parts.places, self.wiring.places), (self.parts.transitions, self.wiring.transitions)):
            for node in group:
                key, label = node.get("id"), text_of(node, "name")
                if label != key and label in keys:
                    reading = "results and --measure go by the id, on the left, and not by the label, on the right."
                    self.draft.warn(node.at, f"{key} = {label}", reading)
                elif node.tag == "place" and counts[label] == 1 and self.draft.is_free(label):
                    self.draft.add(s.Let(node.at, label, None, self.palette.in_place(node.at, self.wiring.places[key])))

    def _definition(self, node: Element, name: str) -> s.Param:
        value = self.text.read(node.get("expression"), node.where("expression"), name)
        return s.Param(node.at, self.draft.values[name], value)

    def _parameter(self, node: Element, attribute: str) -> s.Expression | None:
        """The definition that PIPE's `toolspecific` data name in place of a value, if there is one."""
        for extra in node.all("toolspecific"):
            if name := extra.get(attribute):
                self.text.point_at(extra.where(attribute), node.get("id"))
                return self.text.name(name)
        return None

    def _place(self, node: Element) -> None:
        if self.colours and self.colours.place(node):
            return
        name = self.wiring.places[node.get("id")]
        tokens = self._parameter(node, "markingDefinition") or self.text.count(node, "initialMarking", 0)
        self.draft.place(node.at, name, tokens)
        if (count := nodes.literal(tokens)) is None or count > self.text.capacities.get(name, math.inf):
            self.overfull.add(name)

    def _arc(self, arc: Element) -> None:
        kind = kind_of(arc)
        name = arc.get("id")
        if kind not in ("normal", "inhibitor", "inhibition"):
            fault = f"arc {quoted(name)} is of the kind {quoted(kind)}."
            raise arc.at.error(f"{fault} srn reads ordinary arcs and inhibitors.")
        source, target = self.parts.end(arc, "source"), self.parts.end(arc, "target")
        if self.colours and self.colours.arc(arc, source, target, kind != "normal"):
            return
        weight = self.text.count(arc, "inscription", 1)
        self.wiring.connect(arc, source, target, weight, kind != "normal")
        if self.untimed or nodes.literal(weight) == 1:
            return
        if kind == "inhibitor":
            self.draft.warn(arc.at, name, "the inhibitor's weight counts, as in PIPE 4. PIPE 5 blocks at one token.")
        if self.by_storm and arc.first("inscription", "text"):
            self.draft.warn(arc.at, name, "the weight in `text` counts. Storm would take 1.")

    def _transition(self, t: Wired) -> None:
        node = t.element
        if not self.untimed and not self.by_storm:
            truncate_weights(t)
        if self.colours:
            self.colours.guard(t)
        else:
            self._guard_capacities(t)
        if self.untimed:
            return t.exponential(nodes.number(node.at, 1))
        for place, weight in totals(t.inputs).items():
            if not self.by_storm and not nodes.literal(weight):
                t.warn("an input place must hold a token even when the arc's weight is 0, as in PIPE 5.")
                t.guards.append(nodes.compared(s.Name(weight.at, place), "gt", 0))
        rate = self._rate(t)
        if not _flag(node, "timed"):
            return t.immediate(rate, nodes.number(node.at, self._priority(node)))
        self._exponential(t, rate)

    def _exponential(self, t: Wired, rate: s.Expression) -> None:
        node = t.element
        servers = math.inf if _flag(node, "infiniteServer") else self.text.whole(node, "numberOfServers", 1)
        if servers < 1:
            raise t.too_few_servers(node.at)
        if servers > 1 and not t.takes_tokens:
            t.warn("read with one server, since there is no input arc whose tokens servers could count.")
        elif servers == math.inf and nodes.literal(rate) != 1:
            t.warn(
                "an infinite server fires at its rate times the enabling degree, as in PIPE 5. PIPE 4.3 drops the rate."
            )
        elif 1 < servers < math.inf:
            t.warn("`numberOfServers` counts. PIPE 4, PIPE 5 and Storm would take one server.")
        if servers == math.inf and not self.by_storm:
            idle_at_weight_zero(t)
        t.exponential(rate, servers)

    def _rate(self, t: Wired) -> s.Expression:
        """The label `rate`, which for an immediate transition holds its weight."""
        if parameter := self._parameter(t.element, "rateDefinition"):
            return parameter
        if holder := value_of(t.element, "rate"):
            return self.text.read(holder.text, holder.at, t.label)
        return nodes.number(t.element.at, 1)

    def _guard_capacities(self, t: Wired) -> None:
        """Add a guard for each output place that the firing could take above its capacity."""
        taken = totals(t.inputs)
        for place, added in totals(t.outputs).items():
            if (capacity := self.text.capacities.get(place)) is None:
                continue
            tokens = s.Name(added.at, place)
            removed = taken.get(place, nodes.number(added.at, 0))
            plus, minus = nodes.literal(added), nodes.literal(removed)
            if plus is None or minus is None:
                if minus == 0:
                    after = nodes.joined("add", tokens, added)
                else:
                    after = nodes.row([tokens, added, removed], ["add", "sub"])
                t.guards.append(nodes.compared(after, "le", capacity))
            elif plus > minus or place in self.overfull:
                t.guards.append(nodes.compared(tokens, "lt", capacity + 1 - plus + minus))
            else:
                continue
            if self.by_storm:
                t.warn("a full output place blocks the firing, as in PIPE. Storm lets it pass the capacity.")

    def _priority(self, node: Element) -> float:
        return self.text.whole(node, "priority", self.usual_priority)

    def _warn_about_priorities(self) -> None:
        timed = [node for node in self.parts.transitions if self.untimed or _flag(node, "timed")]
        if len({self._priority(node) for node in timed}) > 1:
            for node in filter(lambda node: value_of(node, "priority") and self._priority(node) != 1, timed):
                self.draft.warn(node.at, node.get("id"), "a timed transition's priority is ignored, as in PIPE 5.")
        immediate = [node for node in self.parts.transitions if not (self.untimed or _flag(node, "timed"))]
        bare = [node for node in immediate if not value_of(node, "priority")]
        if any(value_of(node, "priority") and self._priority(node) in (0, 1) for node in immediate):
            for node in bare:
                reading = (
                    f"no priority is given, so it is {self._priority(node):g}. PIPE 4 takes 1; PIPE 5 and Storm take 0."
                )
                self.draft.warn(node.at, node.get("id"), reading)


def _defined(definition: Element) -> str:
    """The name that a definition declares."""
    return definition.get("name") or definition.require("id")


def _flag(node: Element, tag: str) -> bool:
    word = text_of(node, tag).lower()
    if word not in ("", "true", "false"):
        raise (value_of(node, tag) or node).at.error(f"`{tag}` of {quoted(node.get('id'))} must be true or false.")
    return word == "true"
