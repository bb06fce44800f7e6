"""Reads TimeNET's extended deterministic and stochastic Petri nets (eDSPN), with their definitions and measures."""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar

from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft, pick
from srn.formats.xml.expressions import Translator, Tree
from srn.formats.xml.wiring import Wired, Wiring
from srn.language import syntax as s

_TRANSITIONS = ("exponentialTransition", "immediateTransition", "deterministicTransition", "generalTransition")
_OTHERS = ("place", "arc", "inhibit", "measure", "definition", "comment", "graphics", "label")
_DELAYS = {("DETERMINISTIC", 1): "deterministic", ("UNIFORM", 2): "uniform"}


class _TimeNET(Translator):
    """Translates by grammar/timenet.lark."""

    grammar = "timenet"
    functions: ClassVar = {
        spelling: (name, count)
        for name, count in {"min": 2, "max": 2, "abs": 1, "floor": 1, "ceil": 1, "sqrt": 1, "exp": 1}.items()
        for spelling in (name, name.upper())
    }

    def tokens(self, name: str) -> s.Expression:
        """Translate `#name`. In a measure the name may be that of a transition, and then means its throughput."""
        if self.in_measure and name in self.draft.transitions and name not in self.draft.places:
            return self.draft.call("throughput", s.Name(self.at, self.look_up(name, self.draft.transitions, "")))
        return super().tokens(name)

    def average(self, kind: str, body: Tree, restriction: Tree | None) -> s.Expression:
        """Translate `P{body IF restriction}` or `E{body IF restriction}`."""
        if not self.in_measure:
            raise self.error("`P{…}` and `E{…}` can stand only in a measure, and not inside one another.")
        with self.setting("in_measure", False):
            subject = self.build(body)
            condition = None if restriction is None else self.build(restriction)
        if kind[0] == "E":
            if self._multiplies_tokens(subject):
                reading = "`E{…}` is read as the mean of the whole, not from a mean for each place."
                self.draft.warn(self.at, self.owner, reading)
            return self.mean(subject, condition)
        if condition is None:
            return self.query("prob", subject)
        return self.given(self.query("prob", nodes.joined("and", subject, condition)), condition)

    def _multiplies_tokens(self, subject: s.Expression) -> bool:
        return any(
            isinstance(node, s.Operation)
            and node.operators[0].name in ("mul", "div")
            and sum(map(self.draft.reads_marking, node.operands)) > 1
            for node in subject.walk()
        )


def read(root: Element, requested: str | None, draft: Draft) -> None:
    if (kind := root.get("netclass")) != "eDSPN":
        fault = "is coloured (SCPN), and srn has no colours" if kind == "SCPN" else f"is of the class {quoted(kind)}"
        raise root.at.error(f"this TimeNET model {fault}. Of TimeNET's classes, srn reads eDSPN.")
    _Reader(pick({root.get("id", "0"): root}, requested, root), draft).read()


def _label(node: Element) -> str:
    return (node.first("label") or node).get("text") or node.require("id")


class _Reader:
    def __init__(self, net: Element, draft: Draft) -> None:
        self.net = net
        self.draft = draft
        self.text = _TimeNET(draft)
        self.wiring = Wiring(draft)
        self.places: set[str] = set()
        self.averages: dict[str, str] = {}  # for a definition that reads the marking, the `let` of its average
        self.pending: list[str] = []  # the keys of `averages`; it grows while their `let`s are written

    def read(self) -> None:
        definitions, measures = self._declare()
        for node, name in definitions:
            self.draft.attempt(node.get("name"), name, partial(self._definition, node, name))
        self.draft.settle_definitions()
        for node in self.net.all("place"):
            tokens = self.text.attribute(node, "initialMarking", "0", _label(node))
            self.draft.place(node.at, self.wiring.places[node.get("id")], tokens)
        for node in self.net.children:
            if node.tag in ("arc", "inhibit"):
                self._arc(node)
        for transition in self.wiring.transitions.values():
            self._transition(transition)
        for node, name in measures:
            self.draft.values.setdefault(node.get("name"), name)  # from here on, one measure may use another
        for node, name in measures:
            self.draft.attempt(node.get("name"), name, partial(self._measure, node, name))
        bodies = {let.name: let.body for let in self.draft.statements if isinstance(let, s.Let)}
        for name in self.pending:
            self.draft.add(s.Let(bodies[name].at, self.averages[name], None, self._averaged(bodies[name])))

    def _declare(self) -> tuple[list[tuple[Element, str]], list[tuple[Element, str]]]:
        """Give each element its identifier, and return the definitions and the measures with theirs."""
        for node in self.net.children:
            if node.tag not in (*_TRANSITIONS, *_OTHERS):
                raise node.at.error(f"an eDSPN net has no {quoted(node.tag)} that srn knows. Remove it.")
        definitions, places, measures = (list(self.net.all(tag)) for tag in ("definition", "place", "measure"))
        transitions = [node for node in self.net.children if node.tag in _TRANSITIONS]
        named = [node.require("name") for node in definitions] + [node.get("name") for node in measures]
        self.draft.reserve([*named, *map(_label, places)], map(_label, transitions))
        defined = [(node, self.draft.declare(self.draft.values, node.get("name"), node.at)) for node in definitions]
        self.places = {self.wiring.place(node, node.require("id"), _label(node)) for node in places}
        for node in transitions:
            self.wiring.transition(node, node.require("id"), _label(node))
        return defined, [(node, self.draft.declare({}, node.get("name"), node.at)) for node in measures]

    def _definition(self, node: Element, name: str) -> s.Param:
        return s.Param(node.at, name, self.text.attribute(node, "expression", "", node.get("name")))

    def _arc(self, arc: Element) -> None:
        inscription = arc.first("inscription") or arc
        if not inscription.attributes.get("text", "1").strip():
            fault = f"the inscription of arc {quoted(arc.get('id'))} is empty, which TimeNET refuses too."
            raise inscription.where("text").error(f"{fault} Write its multiplicity, such as 1.")
        weight = self.text.attribute(inscription, "text", "1", f"arc {arc.get('id')}")
        self.wiring.connect(arc, arc.require("fromNode"), arc.require("toNode"), weight, arc.tag == "inhibit")

    def _transition(self, t: Wired) -> None:
        node = t.element
        value = partial(self.text.attribute, node, owner=t.label)
        if node.get("enablingFunction"):
            t.guards.append(value("enablingFunction", ""))
        if node.tag == "immediateTransition":
            return t.immediate(value("weight", "1"), value("priority", "1"))
        if node.tag == "exponentialTransition":
            return self._exponential(t, value("delay", "1"))
        self._general(t)

    def _general(self, t: Wired) -> None:
        node = t.element
        if node.get("preemptionPolicy", "PRD") != "PRD":
            fault = f"{quoted(t.label)} resumes its delay after an interruption, and in srn a delay starts afresh."
            raise node.where("preemptionPolicy").error(f"{fault} If nothing can interrupt it, write PRD.")
        if node.tag == "deterministicTransition":
            return t.general("deterministic", self.text.attribute(node, "delay", "1", t.label))
        delay = node.get("delay", "UNIFORM(0, 1)")
        name, *arguments = self.text.open(delay, node.where("delay"), t.label).children if "(" in delay else [""]
        if not isinstance(name, str) or (form := (name.upper(), len(arguments))) not in _DELAYS:
            fault = f"srn has no delay {quoted(delay)} for {quoted(t.label)}."
            raise node.where("delay").error(f"{fault} It reads DETERMINISTIC(t) and UNIFORM(a, b).")
        t.general(_DELAYS[form], *map(self.text.build, arguments))

    def _exponential(self, t: Wired, delay: s.Expression) -> None:
        kind = t.element.get("serverType", "ExclusiveServer")
        if kind not in ("ExclusiveServer", "InfiniteServer"):
            raise t.element.where("serverType").error("`serverType` is ExclusiveServer or InfiniteServer.")
        servers = math.inf if kind == "InfiniteServer" else 1
        if servers > 1 and self.draft.reads_marking(delay):
            if not self.wiring.serves_one(t):
                t.warn("read with one server, as TimeNET ignores InfiniteServer when the delay depends on the marking.")
            servers = 1
        elif servers > 1 and not t.takes_tokens:
            t.warn("read with one server, since InfiniteServer has no input arc whose tokens it could count.")
        t.exponential(_reciprocal(delay), servers)

    def _measure(self, node: Element, name: str) -> s.Measure:
        with self.text.setting("in_measure", True):
            return s.Measure(
                node.at, name, (), self._averaged(self.text.attribute(node, "expression", "", node.get("name")))
            )

    def _averaged(self, node: s.Expression) -> s.Expression:
        """TimeNET averages each place and each condition on its own, and does the arithmetic afterwards."""
        if not self._unobserved(node):
            return node
        if isinstance(node, s.Name) and node.name not in self.places:
            if node.name not in self.averages:
                self.averages[node.name] = self.draft.names.fresh(f"mean {node.name}")
                self.pending.append(node.name)
            return s.Name(node.at, self.averages[node.name])
        if isinstance(node, s.Call):
            return s.Call(node.at, node.name, tuple(map(self._averaged, node.arguments)))
        if not isinstance(node, s.Operation):
            return self.draft.call("mean", node)
        if node.kind != "arithmetic" and node.operators[0].name != "neg":
            return self.draft.call("prob", node)
        return s.Operation(node.at, node.kind, tuple(map(self._averaged, node.operands)), node.operators)

    def _unobserved(self, node: s.Node) -> bool:
        """Whether it reads the marking outside any `P{…}` or `E{…}`."""
        if isinstance(node, s.Call) and node.name in ("prob", "mean", "throughput"):
            return False
        if isinstance(node, s.Name):
            return node.name in self.draft.varying
        return any(map(self._unobserved, node.children()))


def _reciprocal(delay: s.Expression) -> s.Expression:
    """The rate for a mean delay. A quotient is turned over, so that the delay `1 / r` gives exactly `r`."""
    if isinstance(delay, s.Operation) and [operator.name for operator in delay.operators] == ["div"]:
        above, below = delay.operands
        return below if nodes.literal(above) == 1 else nodes.joined("div", below, above)
    return delay if nodes.literal(delay) == 1 else nodes.joined("div", nodes.number(delay.at, 1), delay)
