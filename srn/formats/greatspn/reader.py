"""Reads a net and its measures from a GreatSPN project. Constants and templates become parameters."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

from srn.formats.greatspn.colours import Colours
from srn.formats.greatspn.densities import read_delay
from srn.formats.greatspn.measures import read_measures
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft, listed, mentions, pick
from srn.formats.xml.expressions import NUMBER
from srn.formats.xml.wiring import Wired
from srn.language import syntax as s
from srn.language.source import Position

_COMPOSED = ("algebra", "algebra2", "unfolding", "multinet")
_NODES = ("place", "transition", "constant", "template", "text-box", "color-class", "color-var")


def read(root: Element, requested: str | None, draft: Draft) -> None:
    net = _choose(root, requested, draft)
    implied = net.get("name") if len(list(root.all("gspn"))) == 1 else ""  # for a page that names no net
    pages = [page for page in root.all("measures") if page.get("gspn-name", implied) == net.get("name")]
    _Reader(net, pages, draft).read()


def _choose(root: Element, requested: str | None, draft: Draft) -> Element:
    """The requested net, or the only one, or the one that all the pages of measures are for."""
    nets: dict[str, Element] = {}
    for net in root.all("gspn"):
        if nets.setdefault(net.get("name"), net) is not net:
            raise net.at.error(f"two nets are called {quoted(net.get('name'))}. Rename one.")
    for page in root.children:
        if page.tag in _COMPOSED and requested in (None, page.get("name")):
            fault = "srn does not build a net from other pages. Have GreatSPN save it as a net of its own."
            if requested is not None:
                raise page.at.error(f"{quoted(requested)} is an `{page.tag}` page, and {fault}")
            draft.warn(page.at, page.get("name"), f"not read: {fault}")
    measured = {page.get("gspn-name") for page in root.all("measures")}
    if requested is None and len(nets) > 1 and len(measured) == 1 and measured <= nets.keys():
        requested = measured.pop()
        reason = f"read because the measures are for it. --net picks among {listed(nets)}."
        draft.warn(nets[requested].at, requested, reason)
    return pick(nets, requested, root)


class _Default(NamedTuple):
    """A value that the file offers for a template: where it stands, its text, and a warning or ""."""

    element: Element
    attribute: str
    value: str
    note: str


class _Reader:
    def __init__(self, net: Element, pages: list[Element], draft: Draft) -> None:
        self.net = net
        self.pages = pages  # of measures
        self.draft = draft
        self.colours = Colours(draft, self._offered)
        self.text = self.colours.text
        self.wiring = self.colours.wiring
        self.text.from_editor = not net.get("solver-syntax")
        self.nodes: dict[str, list[Element]] = {tag: [] for tag in _NODES}

    def read(self) -> None:
        self._sort_nodes()
        self._declare()
        self.colours.declare(self.nodes)
        for constant in self.nodes["constant"]:
            name = constant.get("name")
            self.draft.attempt(name, self.draft.values[name], partial(self._constant, constant))
        for place in self.nodes["place"]:
            name = place.get("name")
            if place.get("domain"):
                self.colours.place(place)
                continue
            self.draft.place(place.at, self.wiring.places[name], self.text.integer(place, "marking", "0", name))
        for edges in self.net.all("edges"):
            for arc in edges.children:
                with self.colours.binding(arc.get("tail"), arc.get("head")):
                    self._arc(arc)
        self.draft.settle_definitions()
        for transition in self.wiring.transitions.values():
            with self.colours.binding(transition.label):
                self._transition(transition)
        read_measures(self.pages, self.text)
        self._templates()

    def _sort_nodes(self) -> None:
        for node in (node for group in self.net.all("nodes") for node in group.children):
            name = quoted(node.get("name"))
            if node.tag not in _NODES:
                raise node.at.error(f"{name} is a {quoted(node.tag)}, which srn does not know. Remove it.")
            if node.tag == "constant" and node.get("domain"):
                self.text.constants[node.require("name")] = node
                continue
            if node.tag == "place" and node.get("type", "DISCRETE") != "DISCRETE":
                raise node.at.error(f"place {name} is fluid, and srn has only whole tokens. Make it discrete.")
            if node.tag != "template" or node.get("type", "REAL") in ("INTEGER", "REAL"):
                self.nodes[node.tag].append(node)

    def _declare(self) -> None:
        values = self.nodes["template"] + self.nodes["constant"]
        places = self.nodes["place"]
        transitions = [node.require("name") for node in self.nodes["transition"]]
        self.draft.reserve([node.require("name") for node in values + places], transitions)
        for node in values:
            name = node.get("name")
            self.draft.declare_value(name, node.at)
            if node.get("consttype", node.get("type")) == "INTEGER":
                self.text.integers.add(name)
        for node in places:
            self.wiring.place(node, node.get("name"), node.get("name"))
        for node, name in zip(self.nodes["transition"], transitions, strict=True):
            self.wiring.transition(node, name, name)

    def _constant(self, node: Element) -> s.Param:
        return self._parameter(node, node.require("value"), node.where("value"))

    def _parameter(self, node: Element, value: str, at: Position) -> s.Param:
        """The statement for a constant or a template, whose value stands at this position."""
        name = node.get("name")
        with self.text.setting("whole", name in self.text.integers):
            return s.Param(node.at, self.draft.values[name], self.text.read(value, at, name))

    def _arc(self, arc: Element) -> None:
        tail, head = arc.require("tail"), arc.require("head")
        kind = arc.get("kind", arc.get("type"))
        if kind not in ("INPUT", "OUTPUT", "INHIBITOR"):
            raise arc.at.error("the `kind` of an arc is INPUT, OUTPUT or INHIBITOR. Give this arc one of them.")
        if not self.colours.arc(arc, tail, head, kind == "INHIBITOR"):
            weight = self.text.integer(arc, "mult" if arc.get("mult") else "multiplicity", "1", f"{tail} → {head}")
            self.wiring.connect(arc, tail, head, weight, kind == "INHIBITOR")
            if kind == "INHIBITOR" and not nodes.literal(weight):  # at 0 it always blocks, and one of srn's never does
                self.wiring.transitions[head].guards.append(nodes.compared(weight, "ne", 0))
        if (kind == "OUTPUT") != (head in self.wiring.places):
            raise arc.at.error(f"an {kind} arc cannot lead from {quoted(tail)} to {quoted(head)}. Swap its ends.")

    def _transition(self, t: Wired) -> None:
        node = t.element
        kind = node.require("type")
        if node.get("guard", "True") != "True":
            t.guards.append(self.text.attribute(node, "guard", "", t.label))
        if kind == "IMM":
            t.immediate(
                self.text.attribute(node, "weight", "1", t.label), self.text.integer(node, "priority", "1", t.label)
            )
        elif kind == "EXP":
            self._exponential(t)
        elif kind == "GEN":
            read_delay(t, self.text)
        else:
            fault = "is fluid" if kind == "CONT" else f"has the type {quoted(kind)}"
            raise node.at.error(f"transition {quoted(t.label)} {fault}. srn reads the types EXP, IMM and GEN.")

    def _exponential(self, t: Wired) -> None:
        """Add the transition with as many servers as GreatSPN's solvers use, which may be fewer than the file says."""
        delay = t.element.get("delay", "1")
        count = t.element.get("nservers", "Infinite")
        rate = self.text.attribute(t.element, "delay", "1", t.label)
        servers = {"infinite": math.inf, "single": 1.0}.get(count.lower())
        if servers is None:
            servers = nodes.literal(self.text.integer(t.element, "nservers", "", t.label))
        if servers is not None and (servers < 1 or not (servers.is_integer() or servers == math.inf)):
            raise t.too_few_servers(t.element.where("nservers"))
        plain = NUMBER.fullmatch(delay) or (delay in self.draft.values and delay not in self.text.integers)
        if servers is None:
            self._one_server(t, rate, "`nservers` is not a number. For more servers, write the number.")
        elif servers == 1:
            t.exponential(rate)
        elif not (plain or self.colours.keeps_servers(t.label, rate)):
            self._one_server(t, rate, "the rate is not a number or a real constant. For more servers, make it one.")
        elif t.takes_tokens or not (t.inhibitors or self.wiring.coloured[t.label].coloured_inhibitors):
            t.exponential(rate, servers)
        elif servers == math.inf:
            t.warn("read with one server. With an inhibitor and no input, GreatSPN's solvers take a huge number.")
            t.exponential(rate)
        else:
            t.warn("every server is busy, since there is an inhibitor but no input. Storm refuses such a net.")
            t.exponential(nodes.joined("mul", nodes.number(rate.at, servers), rate))

    def _one_server(self, t: Wired, rate: s.Expression, reason: str) -> None:
        if t.takes_tokens and not self.wiring.serves_one(t):
            t.warn(f"read with one server, as GreatSPN's solvers do when {reason}")
        t.exponential(rate)

    def _templates(self) -> None:
        """Add the templates. They come last, because only those that something uses need a value, or a warning."""
        used = {name for statement in self.draft.statements for name in mentions(statement)}
        assigned: dict[str, list[Element]] = {}
        for assignment in (each for page in self.pages for each in page.all("assignments", "assignment")):
            assigned.setdefault(assignment.get("varname"), []).append(assignment)
        for node in self.nodes["template"]:
            name = node.get("name")
            self._template(node, assigned.get(name, []), is_used=self.draft.values[name] in used)

    def _offered(self, name: str) -> str:
        """The text of the default that `_template` will give a template, or ""."""
        assignments = (each for page in self.pages for each in page.all("assignments", "assignment"))
        defaults = (self._assigned(each) for each in assignments if each.get("varname") == name)
        typed = (node.get("last-binding") for node in self.nodes["template"] if node.get("name") == name)
        return next((each.value for each in defaults if each), next(typed, ""))

    def _template(self, node: Element, assignments: list[Element], is_used: bool) -> None:
        """Its default is the first value that a page of measures assigns, or else the last one typed in the editor."""
        name = node.get("name")
        identifier = self.draft.values[name]
        defaults = [default for each in assignments if (default := self._assigned(each))]
        if not defaults and node.get("last-binding"):
            note = "no measures page gives a value, so the one last typed in the editor is the default."
            defaults = [_Default(node, "last-binding", node.get("last-binding"), f"{note} --set gives another.")]
        if not defaults:
            if is_used:
                self.draft.add(s.Param(node.at, identifier, None))
            return
        element, attribute, value, note = defaults[0]
        if len({default.value for default in defaults}) > 1:
            note = "the measures pages give different values, and the first is the default. --set gives another."
        if note and is_used:
            self.draft.warn(element.at, f"{name} = {value}", note)
        self.draft.attempt(name, identifier, partial(self._parameter, node, value, element.where(attribute)))

    def _assigned(self, assignment: Element) -> _Default | None:
        """An assignment's first value, with a warning if there are more."""
        model = assignment.get("bind-model", "SINGLE_VALUE")
        attribute = {"MULTIPLE_VALUES": "multiple-vals", "RANGE": "range-from"}.get(model, "single-val")
        value = every = assignment.get(attribute)
        if model == "MULTIPLE_VALUES":
            value, every = value.partition(",")[0].strip(), "".join(value.split())
        elif model == "RANGE":
            every = f"{value}:{assignment.get('range-to')}:{assignment.get('range-step', '1')}"
        if not value:
            return None
        note = ""
        if every != value:
            sweep = quoted(f"--over {self.draft.values[assignment.get('varname')]}={every}")
            note = f"this is the first of several values. For them all, run `srn sweep` with {sweep}."
        return _Default(assignment, attribute, value, note)
