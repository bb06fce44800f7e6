"""A net as a project of the GreatSPN editor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from srn.analysis.solve.request import Request
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term, apply, labels
from srn.formats.flat import FlatNet, Transition, expressing, flatten
from srn.formats.infix import Infix, decimal

_TOOL = "GreatSPN"
_KEYWORDS = """Abs Acos Act All Asin Atan Binomial CN Call Card Ceil Cos Erlang Exp FBA Factorial False Floor Fract
FromList FromTable FromTimeTable I If Infinite Log Max Min Mod PROB_TA Pareto Pow R Round Sin Sqrt Subclass Tan
Triangular True TruncatedExp Uniform agent circular clock enum ever in is ordered unordered when x"""


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    net = flatten(request, _TOOL)
    project = _GreatSpn(net).project(path.stem)
    indent(project)
    return {path: ['<?xml version="1.0" encoding="UTF-8"?>\n', tostring(project, "unicode"), "\n"]}, net.warnings


class _GreatSpn(Infix):
    KEYWORDS = _KEYWORDS.split()
    SIGNS: ClassVar = {"and": "&&", "or": "||", "eq": "=="}
    FORMS: ClassVar = {
        **{"true": "True", "false": "False", "place": "#{}", "if": "If[{}, {}, {}]"},
        **{name: f"{name.title()}[{{}}, {{}}]" for name in ("min", "max", "pow")},
        **{name: f"{name.title()}[{{}}]" for name in ("floor", "ceil", "abs", "sqrt", "exp")},
    }

    def __init__(self, net: FlatNet) -> None:
        super().__init__(net, {name for name in labels("param", *net.counts) if net.parameters[name] % 1 == 0})
        self._net, self._layout = net, _layout(net)

    def project(self, title: str) -> Element:
        name = self.fresh(title)
        project = Element("project", name=name, version="121")
        page = SubElement(project, "gspn", name=name)
        SubElement(page, "nodes").extend([*self._constants(), *self._places(), *self._transitions()])
        SubElement(page, "edges").extend(arc for t in self._net.transitions for arc in self._arcs(t))
        measures = SubElement(project, "measures", {"gspn-name": name, "name": self.fresh("measures")})
        SubElement(measures, "assignments")
        SubElement(measures, "greatspn")
        SubElement(measures, "formulas").extend([*self._formulas()] or [Element("formula", language="ALL")])
        return project

    def _node(self, tag: str, ref: Ref, **attributes: str) -> Element:
        x, y = self._layout[ref]
        return Element(tag, {"name": self.names[ref], **attributes, "x": str(x), "y": str(y)})

    def _constants(self) -> Iterator[Element]:
        for name, value in self._net.parameters.items():
            kind, text = ("INTEGER", str(int(value))) if name in self.whole else ("REAL", decimal(value))
            yield self._node("constant", Ref("param", name), consttype=kind, value=text)

    def _places(self) -> Iterator[Element]:
        for place, (node, tokens) in self._net.places.items():
            with expressing(node, _TOOL):
                marking = {} if tokens == 0 else {"marking": self.count(tokens).text}
            yield self._node("place", Ref("place", place), **marking)

    def _transitions(self) -> Iterator[Element]:
        for t in self._net.transitions:
            with expressing(t.node, _TOOL):
                guard = apply("and", t.guard, t.live if t.node.immediate else True)
                attributes = self._timing(t) | ({} if guard is True else {"guard": self.truth(guard).text})
            yield self._node("transition", Ref("transition", t.label), **attributes)

    def _timing(self, t: Transition) -> dict[str, str]:
        if t.node.immediate:
            return {"type": "IMM", "weight": self.real(t.rate).text, "priority": self.count(t.priority).text}
        if t.delay:
            return {"type": "GEN", "delay": self._density(t.delay)}
        is_real = isinstance(t.rate, Ref) and t.rate.kind == "param" and t.rate.label not in self.whole
        plain_rate = is_real or isinstance(t.rate, float)
        plain_arcs = t.counted == t.inputs and all(isinstance(times, float) for times in t.inputs.values())
        whole_servers = isinstance(t.servers, float) and (t.servers == math.inf or t.servers % 1 == 0)
        if plain_rate and plain_arcs and whole_servers and t.servers:
            servers = "Infinite" if t.servers == math.inf else self.count(t.servers).text
            return {"type": "EXP", "delay": self.real(t.rate).text, "nservers": servers}
        return {"type": "EXP", "delay": self.real(t.speed).text, "nservers": "1"}  # its solvers would ignore any more

    def _density(self, delay: Apply) -> str:
        first, last = (self.real(delay.operands[k]).text for k in (0, -1))
        if delay.name == "erlang":
            return f"Erlang[{last}, {self.count(delay.operands[0]).text}]"
        if delay.name not in ("deterministic", "uniform"):
            raise Inexpressible(f"a `{delay.name}` delay")
        return f"Uniform[{first}, {last}]" if delay.name == "uniform" else f"I[{first}]"

    def _arcs(self, t: Transition) -> Iterator[Element]:
        name = self.names[Ref("transition", t.label)]
        for kind, side in (("INPUT", t.inputs), ("OUTPUT", t.outputs), ("INHIBITOR", t.inhibit)):
            for place, times in side.items():
                if kind == "INHIBITOR" and any(labels("place", times)):  # there, a multiplicity of 0 always blocks
                    times = apply("if", apply("gt", times, 0.0), times, apply("add", place, 1.0))
                tail, head = (name, self.names[place]) if kind == "OUTPUT" else (self.names[place], name)
                with expressing(t.node, _TOOL):
                    mult = {} if times == 1 else {"mult": self.count(times).text}
                yield Element("arc", {"head": head, "kind": kind, "tail": tail, **mult})

    def _formulas(self) -> Iterator[Element]:
        for measure, term in self._net.measures.items():
            with self._net.leaving_out(measure):
                yield Element("formula", comment=measure, expr=self._index(term), language="PERFORMANCE_INDEX")

    def _index(self, term: Term) -> str:
        """A sum or difference of long-run probabilities, mean counts and throughputs."""
        match term:
            case Apply("add" | "sub", (first, *rest)) if not any(_is_sum(each) for each in rest):
                return f" {'+' if term.name == 'add' else '-'} ".join(map(self._index, [first, *rest]))
            case Apply("prob", (condition,)):
                return f"P{{{self.truth(condition).text}}}"
            case Apply("mean", (Ref("transition") as fired,)):
                return f"X{{{self.names[fired]}}}"
            case Apply("mean", (reward,)) if not any(labels("transition", reward)):
                if (typed := self.number(reward)).kind is int:
                    return f"E{{{typed.text}}}"
        raise Inexpressible("anything but sums of long-run probabilities, mean counts and throughputs")


def _is_sum(term: Term) -> bool:
    return isinstance(term, Apply) and term.name in ("add", "sub")


def _layout(net: FlatNet) -> dict[Ref, tuple[float, float]]:
    """In columns, by the distance along arcs from a marked place."""
    following: dict[Ref, list[Ref]] = {
        Ref("place", p): [] for p in sorted(net.places, key=lambda p: not net.places[p][1])
    }
    for t in net.transitions:
        following[Ref("transition", t.label)] = list(t.outputs)
        for place in t.inputs:
            following[place].append(Ref("transition", t.label))
    columns: dict[Ref, int] = {Ref("param", name): 0 for name in net.parameters}
    for root in (ref for ref in following if ref not in columns):
        columns[root], queue = 1 + (root.kind == "transition"), [root]
        for ref in queue:
            queue += (new := [each for each in following[ref] if each not in columns])
            columns |= dict.fromkeys(new, columns[ref] + 1)
    heights: dict[int, int] = {}
    positions = {}
    for ref, column in columns.items():
        heights[column] = heights.get(column, 0) + 1
        positions[ref] = (4.0 + 7.0 * column, 5.0 * heights[column])
    return positions
