"""Turns GreatSPN's `.net` file into the elements of the project that says the same, so that one reader serves both."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from srn.errors import ModelError
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.expressions import NUMBER
from srn.language.source import Position, Source

# The format's codes.
_UNSET = -7134  # as the value of a parameter
_IN_DEF = -510  # as a rate: the `.def` file has its formula
_GENERAL = 127  # as the group of a transition
_FIRST_PARAMETER = 20_000  # as a multiplicity: the first marking parameter

_SIGNS = {"&": "&&", "and": "&&", "|": "||", "or": "||", "~": "!", "not": "!", "/=": "!=", "<>": "!=", "=": "=="}
_SIGNS |= {"p{": "P{", "e{": "E{", "x{": "X{", "'": "_prime"}
_TOKEN = re.compile(r"//[^\n]*|&&|\|\||[<>=!/]=|<>|[pex]\{|\w+|[&|~=']")


class Formula(NamedTuple):
    text: str
    at: Position


class Definitions(NamedTuple):
    """What a `.def` file holds."""

    delays: dict[int, Formula]  # by the number of the transition
    results: list[tuple[str, Formula]]


@dataclass(eq=False, slots=True)
class _Node(Element):
    """An element whose attributes may stand in the other file."""

    elsewhere: dict[str, Position] = field(default_factory=dict)

    def where(self, name: str) -> Position:
        return self.elsewhere.get(name, self.at)


class NetFile:
    """The file has a line for each thing, and the counts that say how many lines follow."""

    def __init__(self, source: Source, definitions: Definitions | None) -> None:
        self.definitions = definitions
        self.warnings: list[str] = []
        self.at = Position(source, 1, 1)
        self._lines = ((number, line.split()) for number, line in enumerate(source.lines, 1) if line.strip())
        self._nodes: list[Element] = []
        self._arcs: list[Element] = []
        self._names: set[str] = set()

    def project(self) -> Element:
        start = self.at
        if self._line(1, "the mark `|0|`") != ["|0|"]:
            raise self.at.error("GreatSPN's `.net` file starts with the line `|0|`. Copy the file again.")
        while not self._line(1, "the `|` that ends the comment")[0].startswith("|"):
            pass
        letter, *counts = self._line(6, "the line of counts")
        if letter != "f":
            raise self._fault("the line of counts, which starts with `f`,")
        marks, places, rates, transitions, groups, *more = map(self._count, counts)
        self._marks = [self._parameter("INTEGER") for _ in range(marks)]
        self._places = [self._place() for _ in range(places)]
        self._rates = [self._parameter("REAL") for _ in range(rates)]
        self._priorities = [self._count(self._line(4, "a group")[3]) for _ in range(groups)]
        for number in range(1, transitions + 1):
            self._transition(number)
        if not any(more) and (extra := next(self._lines, None)):  # else the names of layers follow
            raise start._replace(line=extra[0]).error("the counts after `f` leave this line over. Correct them.")
        self.at = start
        net = self._element(
            "gspn", self._element("nodes", *self._nodes), self._element("edges", *self._arcs), name="net"
        )
        net.attributes["solver-syntax"] = "true"
        return self._element("project", net, self._element("measures", self._element("formulas", *self._results())))

    def _results(self) -> list[Element]:
        if self.definitions is None:
            self._warn("no `.def` file lies beside it, so the net is read without its result definitions.")
            return []
        formulas: list[Element] = []
        for name, (text, at) in self.definitions.results:
            self.at = at
            formulas.append(self._element("formula", name=name, expr=self._text(text), language="PERFORMANCE_INDEX"))
        return formulas

    def _warn(self, message: str) -> None:
        self.warnings.append(f"{self.at.source.name}:{self.at.line}: {message}")

    def _element(self, tag: str, *children: Element, **attributes: str) -> _Node:
        return _Node(tag, attributes, self.at, (), children=list(children))

    def _fault(self, wanted: str) -> ModelError:
        return self.at.error(f"{wanted} should stand here. Correct the line, or save the net again from GreatSPN.")

    def _line(self, least: int, wanted: str) -> list[str]:
        """The words of the next line that has any."""
        number, words = next(self._lines, (0, []))
        if not number:
            raise self.at.error(f"the file ends where {wanted} should follow. It was cut short: copy it again.")
        self.at = self.at._replace(line=number)
        if len(words) < least:
            raise self._fault(f"{wanted}, of {least} fields or more,")
        return words

    def _integer(self, word: str) -> int:
        if not re.fullmatch(r"-?[0-9]{1,15}", word):
            raise self._fault(f"a whole number, and not {quoted(word)},")
        return int(word)

    def _count(self, word: str) -> int:
        if self._integer(word) < 0:
            raise self._fault(f"a number from 0 up, and not {quoted(word)},")
        return int(word)

    def _real(self, word: str) -> float:
        if not NUMBER.fullmatch(word.removeprefix("-")):
            raise self._fault(f"a number such as 1.5, and not {quoted(word)},")
        return float(word)

    def _numbered(self, things: list[str] | list[int], number: float, kind: str) -> str:
        if not 1 <= number <= len(things) or number % 1:
            raise self.at.error(f"this line refers to {kind} {number:g}, and the net has {len(things)}. Correct it.")
        return str(things[int(number) - 1])

    def _name(self, word: str) -> str:
        """Tags for composing nets may follow a `|`."""
        name = word.partition("|")[0].replace("'", "_prime")
        self._names.add(name)
        return name

    def _text(self, formula: str) -> str:
        """A formula in the editor's spelling."""
        text = _TOKEN.sub(self._respelled, formula)
        text = " ".join(text.split()).rstrip("; ")
        if text.startswith("ever "):
            return text.removeprefix("ever ")
        return f"{text};" if re.search(r"\bever\b[^;]*+$", text) else text

    def _respelled(self, token: re.Match[str]) -> str:
        if token[0].startswith("//"):
            return ""
        return token[0] if token[0] in self._names else _SIGNS.get(token[0], token[0])

    def _after_layers(self, words: list[str]) -> str:
        """The text that may follow a list of layers, which ends in 0, and the two coordinates of the text."""
        end = next((k for k, word in enumerate(words) if self._count(word) == 0), len(words))
        rest = words[end + 1 :]
        if len(rest) in (1, 2):
            raise self._fault("two coordinates and a formula, or nothing more,")
        for word in rest[:2]:
            self._real(word)
        return " ".join(rest[2:])

    def _parameter(self, kind: str) -> str:
        word, value, *_ = self._line(4, "a marking parameter" if kind == "INTEGER" else "a rate parameter")
        name = self._name(word)
        if (self._integer(value) if kind == "INTEGER" else self._real(value)) == _UNSET:
            self._nodes.append(self._element("template", name=name, type=kind))
        else:
            self._nodes.append(self._element("constant", name=name, consttype=kind, value=value))
        return name

    def _place(self) -> str:
        words = self._line(6, "a place")
        name, tokens = self._name(words[0]), self._integer(words[1])
        if self._after_layers(words[6:]):
            fault = f"place {quoted(name)} is coloured, and srn reads no colours from a `.net` file."
            raise self.at.error(f"{fault} Open the `.PNPRO` project, which GreatSPN's editor can make from this pair.")
        marking = self._numbered(self._marks, -tokens, "marking parameter") if tokens < 0 else str(tokens)
        self._nodes.append(self._element("place", name=name, marking=marking))
        return name

    def _transition(self, number: int) -> None:
        words = self._line(12, "a transition")
        node = self._element("transition", name=self._name(words[0]))
        self._nodes.append(node)
        servers, group, inputs = self._integer(words[2]), self._count(words[3]), self._count(words[4])
        if guard := self._after_layers(words[12:]):
            node.attributes["guard"] = self._text(guard.rstrip("; ").removeprefix("[").removesuffix("]"))
        if group and servers not in (0, 1):
            raise self.at.error(f"{quoted(words[0])} is not exponential, so it has one server. Write 1 for {servers}.")
        kind = "EXP" if not group else "GEN" if group == _GENERAL else "IMM"
        node.attributes["type"] = kind
        if kind == "IMM":
            node.attributes["priority"] = self._numbered(self._priorities, group, "group")
        key = "weight" if kind == "IMM" else "delay"
        if formula := self._formula(words[1], number):
            value, node.elsewhere[key] = self._text(formula.text), formula.at
            if not value:
                raise formula.at.error(f"the formula of {quoted(words[0])} is empty. Write one.")
            if kind == "EXP" and servers != 1:
                self._warn(f"{quoted(words[0])}: read with one server, since its rate is a formula.")
            servers = 1
        else:
            value = f"I[{self._rate(words[1])}]" if kind == "GEN" else self._rate(words[1])
        by_load = [value, *(self._rate(self._line(1, "the rate for a load")[0]) for _ in range(-servers - 1))]
        taken = [self._arc(node, "INPUT") for _ in range(inputs)]
        for side in ("OUTPUT", "INHIBITOR"):
            count, *more = self._line(1, f"the number of {side.lower()} arcs")
            if more:
                raise self._fault(f"only the number of {side.lower()} arcs")
            for _ in range(self._count(count)):
                self._arc(node, side)
        node.attributes[key] = _load_dependent(by_load, taken, node) if servers < -1 else value
        if kind == "EXP":
            node.attributes["nservers"] = str(max(servers, 1)) if servers else "Infinite"

    def _formula(self, word: str, number: int) -> Formula | None:
        if word == "*":
            return Formula(" ".join(self._line(1, "a formula")), self.at)
        if self._real(word) != _IN_DEF:
            return None
        if self.definitions is None:
            fault = "this transition's formula is in the `.def` file, which is missing."
            raise self.at.error(f"{fault} Put the two files in one folder, under one name.")
        if number not in self.definitions.delays:
            raise self.at.error(f"the `.def` file has no formula `|{number}` for this transition. Add it.")
        return self.definitions.delays[number]

    def _rate(self, word: str) -> str:
        value = self._real(word)
        return self._numbered(self._rates, -value, "rate parameter") if value < 0 else word.removeprefix("-")

    def _arc(self, transition: Element, kind: str) -> tuple[str, str]:
        """Add an arc, and return its place and multiplicity. A minus before that only changes the drawing."""
        words = self._line(3, "an arc")
        count, place = abs(self._integer(words[0])), self._numbered(self._places, self._integer(words[1]), "place")
        if count == 0:
            raise self.at.error("GreatSPN takes no arc of multiplicity 0. Remove the arc.")
        is_parameter = 0 <= count - _FIRST_PARAMETER < len(self._marks)
        times = self._marks[count - _FIRST_PARAMETER] if is_parameter else str(count)
        times = self._text(self._after_layers(words[3:])) or times
        tail, head = (transition.get("name"), place) if kind == "OUTPUT" else (place, transition.get("name"))
        self._arcs.append(self._element("arc", kind=kind, tail=tail, head=head, mult=times))
        for _ in range(self._count(words[2])):
            if len(point := self._line(2, "a bend point")) > 2:
                raise self._fault("a bend point, of two coordinates,")
            self._real(point[0])
        return place, times


def _load_dependent(rates: list[str], inputs: list[tuple[str, str]], node: Element) -> str:
    """The rate for each enabling degree from 1 up. The last also serves the higher degrees."""
    if not inputs:
        raise node.at.error(f"the rate of {quoted(node.get('name'))} depends on its load, so it needs an input arc.")
    degree = ["||".join(f"#{place} < {k} * ({times})" for place, times in inputs) for k in range(2, len(rates) + 1)]
    return (
        "".join(f"when {below} : {rate}; " for below, rate in zip(degree, rates, strict=False)) + f"ever {rates[-1]};"
    )
