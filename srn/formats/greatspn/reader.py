"""GreatSPN's projects."""

from __future__ import annotations

import math
from functools import partial

from srn.formats.greatspn.expressions import GreatSPN
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft, listed, mentions, pick
from srn.formats.xml.expressions import NUMBER
from srn.formats.xml.wiring import Wired, Wiring
from srn.language import syntax as s
from srn.language.source import Position

_COMPOSED = ("algebra", "algebra2", "unfolding", "multinet")
_NODES = ("place", "transition", "constant", "template", "text-box", "color-class", "color-var")
_UNFOLD = "and srn has no colours. Unfold the net in GreatSPN, and save the result."


def read(root: Element, wanted: str | None, draft: Draft) -> None:
    net = _choose(root, wanted, draft)
    alone = len(list(root.all("gspn"))) == 1
    pages = [page for page in root.all("measures") if page.get("gspn-name", net.get("name") * alone) == net.get("name")]
    _Reader(net, pages, draft).read()


def _choose(root: Element, wanted: str | None, draft: Draft) -> Element:
    nets: dict[str, Element] = {}
    for net in root.all("gspn"):
        if nets.setdefault(net.get("name"), net) is not net:
            raise net.at.error(f"two nets are called {quoted(net.get('name'))}. Rename one.")
    for page in root.children:
        if page.tag in _COMPOSED and wanted in (None, page.get("name")):
            fault = "srn does not build a net from other pages. Have GreatSPN save it as a net of its own."
            if wanted is not None:
                raise page.at.error(f"{quoted(wanted)} is an `{page.tag}` page, and {fault}")
            draft.warn(page.at, page.get("name"), f"not read: {fault}")
    measured = {page.get("gspn-name") for page in root.all("measures")}
    if wanted is None and len(nets) > 1 and len(measured) == 1 and measured <= nets.keys():
        wanted = measured.pop()
        draft.warn(nets[wanted].at, wanted, f"read because the measures are for it. --net picks among {listed(nets)}.")
    return pick(nets, wanted, root)


class _Reader:
    def __init__(self, net: Element, pages: list[Element], draft: Draft) -> None:
        self.net, self.pages, self.draft = net, pages, draft
        self.text, self.wiring = GreatSPN(draft), Wiring(draft)
        self.nodes: dict[str, list[Element]] = {tag: [] for tag in _NODES}

    def read(self) -> None:
        self._sort_nodes()
        self._declare()
        for constant in self.nodes["constant"]:
            name = constant.get("name")
            self.draft.attempt(name, self.draft.values[name], partial(self._constant, constant, name))
        for place in self.nodes["place"]:
            name = place.get("name")
            self.draft.place(place.at, self.wiring.places[name], self.text.integer(place, "marking", "0", name))
        for edges in self.net.all("edges"):
            for arc in edges.children:
                self._arc(arc)
        self.draft.settle_definitions()
        for transition in self.wiring.transitions.values():
            self._transition(transition)
        self._measures()
        self._templates()

    def _sort_nodes(self) -> None:
        for node in (node for group in self.net.all("nodes") for node in group.children):
            name = quoted(node.get("name"))
            if node.tag not in _NODES:
                raise node.at.error(f"{name} is a {quoted(node.tag)}, which srn does not know. Remove it.")
            if node.tag in ("place", "constant") and node.get("domain"):
                raise node.at.error(f"{node.tag} {name} is coloured, {_UNFOLD}")
            if node.tag == "place" and node.get("type", "DISCRETE") != "DISCRETE":
                raise node.at.error(f"place {name} is fluid, and srn has only whole tokens. Make it discrete.")
            if node.tag != "template" or node.get("type", "REAL") in ("INTEGER", "REAL"):
                self.nodes[node.tag].append(node)

    def _declare(self) -> None:
        values, places = self.nodes["template"] + self.nodes["constant"], self.nodes["place"]
        transitions = [node.require("name") for node in self.nodes["transition"]]
        self.draft.reserve([node.require("name") for node in values + places], transitions)
        for node in values:
            name = node.get("name")
            if name in self.draft.values:
                raise node.at.error(f"{quoted(name)} is declared twice. Rename one of the two.")
            self.draft.declare(self.draft.values, name, node.at)
            if node.get("consttype", node.get("type")) == "INTEGER":
                self.text.integers.add(name)
        for node in places:
            self.wiring.place(node, node.get("name"), node.get("name"))
        for node, name in zip(self.nodes["transition"], transitions, strict=True):
            self.wiring.transition(node, name, name)

    def _constant(self, node: Element, name: str) -> s.Param:
        with self.text.setting("whole", name in self.text.integers):
            return s.Param(
                node.at, self.draft.values[name], self.text.read(node.require("value"), node.where("value"), name)
            )

    def _arc(self, arc: Element) -> None:
        tail, head, kind = arc.require("tail"), arc.require("head"), arc.get("kind", arc.get("type"))
        if kind not in ("INPUT", "OUTPUT", "INHIBITOR"):
            raise arc.at.error("the `kind` of an arc is INPUT, OUTPUT or INHIBITOR. Give this arc one of them.")
        weight = self.text.integer(arc, "mult" if arc.get("mult") else "multiplicity", "1", f"{tail} → {head}")
        self.wiring.connect(arc, tail, head, weight, kind == "INHIBITOR")
        if (kind == "OUTPUT") != (head in self.wiring.places):
            raise arc.at.error(f"an {kind} arc cannot lead from {quoted(tail)} to {quoted(head)}. Swap its ends.")

    def _transition(self, t: Wired) -> None:
        node, kind = t.element, t.element.require("type")
        if node.get("guard", "True") != "True":
            t.guards.append(self.text.attribute(node, "guard", "", t.label))
        if kind == "IMM":
            t.immediate(
                self.text.attribute(node, "weight", "1", t.label), self.text.integer(node, "priority", "1", t.label)
            )
        elif kind == "EXP":
            self._exponential(t)
        elif kind == "GEN":
            self._general(t)
        else:
            fault = "is fluid" if kind == "CONT" else f"has the type {quoted(kind)}"
            raise node.at.error(f"transition {quoted(t.label)} {fault}. srn reads the types EXP, IMM and GEN.")

    def _exponential(self, t: Wired) -> None:
        delay, count = t.element.get("delay", "1"), t.element.get("nservers", "Infinite")
        rate = self.text.attribute(t.element, "delay", "1", t.label)
        servers = {"infinite": math.inf, "single": 1.0}.get(count.lower())
        if servers is None:
            servers = nodes.literal(self.text.integer(t.element, "nservers", "", t.label))
        if servers is not None and (servers < 1 or not (servers.is_integer() or servers == math.inf)):
            raise t.element.where("nservers").error(f"{quoted(t.label)} needs a whole number of servers from 1 up.")
        if servers is None:
            self._one_server(t, rate, "`nservers` is not a number. For more servers, write the number.")
        elif servers == 1:
            t.exponential(rate)
        elif not NUMBER.fullmatch(delay) and (delay not in self.draft.values or delay in self.text.integers):
            self._one_server(t, rate, "the rate is not a number or a real constant. For more servers, make it one.")
        elif t.takes_tokens or not t.inhibitors:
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

    def _general(self, t: Wired) -> None:
        delay = t.element.get("delay", "1.0")
        tree = self.text.open(delay, t.element.where("delay"), t.label)
        name, *given = tree.children
        if tree.data == "call" and (name, len(given)) in (("I", 1), ("Uniform", 2), ("R", 2), ("Erlang", 2)):
            arguments = [self.text.build(argument) for argument in given]
            if name == "I":
                return t.general("deterministic", *arguments)
            if name == "Erlang":
                return t.general("erlang", *reversed(arguments))
            low, high = map(nodes.literal, arguments)
            if name == "Uniform" or (low is not None and high == low + 1):  # R has height 1, whatever its width
                return t.general("uniform", *arguments)
        raise self.text.error(f"srn has no delay {quoted(delay)}. It reads I[t], Uniform[a, b] and Erlang[rate, k].")

    def _measures(self) -> None:
        formulas = [(page, formula) for page in self.pages for formula in page.all("formulas", "formula")]
        indices = [each for each in formulas if each[1].get("language") == "PERFORMANCE_INDEX"]
        for number, (page, formula) in enumerate(indices, 1):
            name = self.draft.names.fresh(formula.get("name", f"measure{number}"))
            self.draft.attempt(formula.get("expr", name), name, partial(self._measure, page, formula, name))
        for page, formula in formulas:
            language = formula.get("language")
            if language == "ALL" and (indices or _transient(page)):
                asked = "`mean(P, at=t)`" if _transient(page) else "`tokens[P]` or `throughput[T]`"
                self.draft.warn(formula.at, "ALL", f"these results are given on request: --measure with {asked}.")
            elif language != "PERFORMANCE_INDEX" and formula.get("expr"):
                self.draft.warn(formula.at, formula.get("expr"), f"skipped: srn reads no {quoted(language)} formulas.")

    def _measure(self, page: Element, formula: Element, name: str) -> s.Measure:
        time: tuple[s.Keyword, ...] = ()
        if solver := _transient(page):
            time = (s.Keyword(solver.at, "at", self.text.attribute(solver, "time-T", "1", name)),)
        with self.text.setting("time", time):
            return s.Measure(formula.at, name, (), self.text.attribute(formula, "expr", "", formula.get("expr", name)))

    def _templates(self) -> None:
        """Last, because only those that something uses need a value, or a word about it."""
        used = {name for statement in self.draft.statements for name in mentions(statement)}
        assigned: dict[str, list[Element]] = {}
        for assignment in (each for page in self.pages for each in page.all("assignments", "assignment")):
            assigned.setdefault(assignment.get("varname"), []).append(assignment)
        for node in self.nodes["template"]:
            name, identifier = node.get("name"), self.draft.values[node.get("name")]
            choices = [choice for each in assigned.get(name, ()) if (choice := self._choice(each))]
            if not choices and node.get("last-binding"):
                note = "no measures page gives a value, so the one last typed in the editor is the default."
                choices = [(node, "last-binding", node.get("last-binding"), f"{note} --set gives another.")]
            if not choices:
                if identifier in used:
                    self.draft.add(s.Param(node.at, identifier, None))
                continue
            element, attribute, value, note = choices[0]
            if len({choice[2] for choice in choices}) > 1:
                note = "the measures pages give different values, and the first is the default. --set gives another."
            if note and identifier in used:
                self.draft.warn(element.at, f"{name} = {value}", note)
            with self.text.setting("whole", name in self.text.integers):
                self.draft.attempt(name, identifier, partial(self._template, node, value, element.where(attribute)))

    def _template(self, node: Element, value: str, at: Position) -> s.Param:
        return s.Param(node.at, self.draft.values[node.get("name")], self.text.read(value, at, node.get("name")))

    def _choice(self, assignment: Element) -> tuple[Element, str, str, str] | None:
        """Where an assignment's first value stands, that value, and a warning if there are more."""
        model = assignment.get("bind-model", "SINGLE_VALUE")
        attribute = {"MULTIPLE_VALUES": "multiple-vals", "RANGE": "range-from"}.get(model, "single-val")
        value = every = assignment.get(attribute)
        if model == "MULTIPLE_VALUES":
            value, every = value.partition(",")[0].strip(), "".join(value.split())
        elif model == "RANGE":
            every = f"{value}:{assignment.get('range-to')}:{assignment.get('range-step', '1')}"
        sweep = quoted(f"--over {self.draft.values[assignment.get('varname')]}={every}")
        note = f"this is the first of several values. For them all, run `srn sweep` with {sweep}."
        return (assignment, attribute, value, note * (every != value)) if value else None


def _transient(page: Element) -> Element | None:
    """The settings of the page's solver, if they ask for the results at a time."""
    return next((solver for solver in page.children if solver.get("sol-time") == "TRANSIENT"), None)
