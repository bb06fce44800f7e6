"""Writes a net as a project of the GreatSPN editor."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import ClassVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from srn.analysis.solve.request import Request
from srn.formats.greatspn.lowering import Lowering
from srn.formats.greatspn.written_densities import density
from srn.formats.guarded_net import GuardedNet, GuardedTransition, writing_for
from srn.formats.infix import Infix, Typed, decimal
from srn.language import queries as q
from srn.statespace.unfold.terms import Apply, Ask, Inexpressible, Ref, Term, apply, is_known, labels, reads_marking
from srn.statespace.unfold.unfolded_net import blaming

_TOOL = "GreatSPN"
_KEYWORDS = """Abs Acos Act All Asin Atan Binomial CN Call Card Ceil Cos DiracDelta Erlang Exp FBA Factorial False Floor
Fract FromList FromTable FromTimeTable I If Infinite Log Max Min Mod PROB_TA Pareto Pow R Rect Round Sin Sqrt
Subclass Tan Triangular True TruncatedExp Uniform agent circular clock enum ever in is ordered unordered when x"""
_INTEGER_LIMIT = 2**31
_TIGHT = Typed("", int).rank  # the rank of what needs no brackets
# The grid of the drawing, in the editor's units. The sizes are empirical, and leave room for a label at each node.
_MARGIN = 4.0
_COLUMN_WIDTH = 7.0
_ROW_HEIGHT = 5.0


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    """Only writing the net shows which parameters must be integers or give way to values, so it is repeated."""
    frozen: set[str] = set()
    integers: set[str] = set()
    with writing_for(_TOOL):
        while True:
            net = GuardedNet(request.unfolded(frozen), _TOOL)
            writer = _GreatSpn(net, integers)
            project = writer.project(path.stem)
            if writer.lower.frozen <= frozen and writer.lower.integers <= integers:
                break
            frozen |= writer.lower.frozen
            integers |= writer.lower.integers
    indent(project)
    return {path: ['<?xml version="1.0" encoding="UTF-8"?>\n', tostring(project, "unicode"), "\n"]}, net.warnings


class _GreatSpn(Infix):
    """One page with the net, and one with its measures. A parameter that is counted or compared is an integer."""

    KEYWORDS = _KEYWORDS.split()
    SIGNS: ClassVar = {"and": "&&", "or": "||", "eq": "=="}
    FORMS: ClassVar = {
        **{"true": "True", "false": "False", "place": "#{}", "if": "If[{}, {}, {}]", "rem": "Mod[{}, {}]"},
        **{name: f"{name.title()}[{{}}, {{}}]" for name in ("min", "max", "pow")},
        **{name: f"{name.title()}[{{}}]" for name in ("floor", "ceil", "abs", "sqrt", "exp")},
    }

    def __init__(self, net: GuardedNet, integers: Collection[str]) -> None:
        super().__init__(net, integers)
        self.lower = Lowering(net.parameters)
        self._net = net
        self._layout = _layout(net)

    def typed(self, term: Term) -> Typed:
        if isinstance(term, float) and term % 1 == 0 and abs(term) < _INTEGER_LIMIT:
            return self.count(term)
        if isinstance(term, Apply) and term.name == "quot":
            return Typed("({} / {})".format(*(self.number(each).at_least(_TIGHT) for each in term.operands)), int)
        if isinstance(term, Apply) and term.name == "holds":
            return super().typed(Apply("eq", (*term.operands, 1.0)))
        return super().typed(term)

    def real(self, term: Term) -> Typed:
        """The solver reads no exponent in a formula."""
        if is_known(term):
            return Typed(_in_full(term) if term >= 0 else f"({_in_full(term)})", float)
        return super().real(term)

    def _rate(self, term: Term) -> str:
        self.lower.logic = True
        return self.real(self.lower.real(term)).text

    def _multiplicity(self, term: Term) -> str:
        self.lower.logic = False
        return self.count(self.lower.count(term)).text

    def _plain_count(self, term: Term) -> str:
        """A count for a place where the editor passes on only a number or a constant."""
        if isinstance(term, Apply):
            self.lower.frozen.update(labels("param", term))
            return self.count(term).text
        return self._multiplicity(term)

    @contextmanager
    def _checking(self, name: str) -> Iterator[None]:
        """Warn if the block writes what the solver cannot take."""
        before = self.lower.failures
        yield
        if self.lower.failures > before:
            self._reject(name, "it compares or rounds real numbers that are no simple ratios of counts")

    def _reject(self, name: str, fault: str) -> None:
        warning = f"GreatSPN's editor takes `{name}`, but its solver MC4CSLTA does not, because {fault}."
        if warning not in self._net.warnings[-1:]:
            self._net.warnings.append(warning)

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
            kind, text = ("INTEGER", str(int(value))) if name in self.whole else ("REAL", _in_full(value))
            yield self._node("constant", Ref("param", name), consttype=kind, value=text)

    def _places(self) -> Iterator[Element]:
        for place, (member, tokens) in self._net.places.items():
            with blaming(member.origin):
                marking = {} if tokens == 0 else {"marking": self._plain_count(tokens)}
            yield self._node("place", Ref("place", place), **marking)

    def _transitions(self) -> Iterator[Element]:
        for t in self._net.transitions:
            with blaming(t.origin), self._checking(t.label):
                attributes = self._timing(t)
                guard = apply("and", t.guard, t.has_speed) if t.timing.immediate else t.guard
                if guard is not True:
                    self.lower.logic = False
                    attributes["guard"] = self.truth(self.lower.truth(guard)).text
            yield self._node("transition", Ref("transition", t.label), **attributes)

    def _timing(self, t: GuardedTransition) -> dict[str, str]:
        """GreatSPN's solvers ignore the servers of all but the plainest transitions, so the rest get one server."""
        rate, servers = t.timing.rate, t.timing.servers
        if t.timing.immediate:
            if reads_marking(rate):
                self._reject(t.label, "its weight reads the marking")
            return {"type": "IMM", "weight": self._rate(rate), "priority": self.count(t.priority).text}
        if t.timing.delay:
            if t.timing.delay.resume or servers not in (None, 1):
                raise Inexpressible(f"a delay with `{'resume' if t.timing.delay.resume else 'servers'}`")
            return {"type": "GEN", "delay": density(t.timing.delay, self._rate, self._plain_count)}
        is_real = isinstance(rate, Ref) and rate.kind == "param" and rate.label not in self.whole
        plain_rate = is_real or isinstance(rate, float)
        plain_arcs = t.counted == t.inputs and all(isinstance(times, float) for times in t.inputs.values())
        if plain_rate and plain_arcs and isinstance(servers, float) and (servers == math.inf or servers % 1 == 0):
            count = "Infinite" if servers == math.inf else self.count(servers).text
            return {"type": "EXP", "delay": self.real(rate).text, "nservers": count}
        return {"type": "EXP", "delay": self._rate(t.speed), "nservers": "1"}

    def _arcs(self, t: GuardedTransition) -> Iterator[Element]:
        name = self.names[Ref("transition", t.label)]
        for kind, side in (("INPUT", t.inputs), ("OUTPUT", t.outputs), ("INHIBITOR", t.inhibit)):
            for place, times in side.items():
                if kind == "INHIBITOR" and not self._never_zero(times):  # there, a multiplicity of 0 always blocks
                    times = apply("if", apply("gt", times, 0.0), times, apply("add", place, 1.0))
                tail, head = (name, self.names[place]) if kind == "OUTPUT" else (self.names[place], name)
                with blaming(t.origin), self._checking(t.label):
                    mult = {} if times == 1 else {"mult": self._multiplicity(times)}
                if times != 0:  # the solver refuses an arc of 0
                    yield Element("arc", {"head": head, "kind": kind, "tail": tail, **mult})

    def _never_zero(self, times: Term) -> bool:
        """Whether an inhibitor can be written as it is. One that is the number 0 is left out."""
        return is_known(times) or (
            isinstance(times, Ref) and times.kind == "param" and self._net.parameters[times.label] > 0
        )

    def _formulas(self) -> Iterator[Element]:
        for measure, term in self._net.measures.items():
            self.lower.logic = True
            with self._net.leaving_out(measure), self._checking(measure):
                yield Element("formula", comment=measure, expr=self._index(term), language="PERFORMANCE_INDEX")

    def _index(self, term: Term) -> str:
        """A sum or difference of long-run probabilities, mean counts and throughputs."""
        match term:
            case Apply("add" | "sub", (first, *rest)) if not any(map(_is_sum, rest)):
                sign = " + " if term.name == "add" else " - "
                return sign.join(map(self._index, [first, *rest]))
            case Ask(query=query) if text := self._long_run(query):
                return text
        raise Inexpressible("anything but sums of long-run probabilities, mean counts and throughputs")

    def _long_run(self, query: q.Query[Term, float]) -> str | None:
        """The query as a performance index, if GreatSPN has one for it."""
        match query:
            case q.Probability(condition, at):
                return f"P{{{self.truth(self.lower.truth(condition)).text}}}" if at == math.inf else None
            case q.Mean(reward, at) | q.Throughput(reward, at):
                return self._mean(reward) if at == math.inf else None
            case q.Total() | q.Reach() | q.Windowed() | q.TimeTo() | q.TimeToAbsorption() | q.VarianceRate():
                return None
            case q.Sojourn() | q.Chance() | q.Quantile() | q.Deviation():
                return None
            case _:
                q.refuse(query, "the writer for GreatSPN")

    def _mean(self, reward: Term) -> str | None:
        if isinstance(reward, Ref) and reward.kind == "transition":
            return f"X{{{self.names[reward]}}}"
        if not any(labels("transition", reward)) and self.number(reward).kind is int:
            return f"E{{{self.count(self.lower.count(reward)).text}}}"
        return None


def _in_full(value: float) -> str:
    text = format(Decimal(decimal(float(value))), "f")
    return text if "." in text else f"{text}.0"


def _is_sum(term: Term) -> bool:
    return isinstance(term, Apply) and term.name in ("add", "sub")


def _layout(net: GuardedNet) -> dict[Ref, tuple[float, float]]:
    """The x and y of each node. Each column is filled from the top."""
    heights: dict[int, int] = {}
    positions = {}
    for ref, column in _columns(net).items():
        heights[column] = heights.get(column, 0) + 1
        positions[ref] = (_MARGIN + _COLUMN_WIDTH * column, _ROW_HEIGHT * heights[column])
    return positions


def _columns(net: GuardedNet) -> dict[Ref, int]:
    """Parameters stand first. The other nodes follow by their breadth-first distance from a marked place."""
    marked_first = sorted(net.places, key=lambda place: not net.places[place].tokens)
    following: dict[Ref, list[Ref]] = {Ref("place", place): [] for place in marked_first}
    for t in net.transitions:
        following[Ref("transition", t.label)] = list(t.outputs)
        for place in t.inputs:
            following[place].append(Ref("transition", t.label))
    columns = {Ref("param", name): 0 for name in net.parameters}
    for root in (ref for ref in following if ref not in columns):
        columns[root] = 2 if root.kind == "transition" else 1
        queue = [root]
        for ref in queue:
            new = [each for each in following[ref] if each not in columns]
            queue += new
            columns |= dict.fromkeys(new, columns[ref] + 1)
    return columns
