"""What the tools' expressions have in common. Each public method of a `Translator` builds the rule of its name."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import lark

from srn.errors import ModelError, nearest
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft
from srn.language import syntax as s
from srn.language.source import Position
from srn.runtime import files

MAX_DEPTH = 60
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "&&": "and", "||": "or", "and": "and"}
OPERATORS |= {"or": "or", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq", "==": "eq"}
OPERATORS |= {"!=": "ne", "/=": "ne", "<>": "ne"}

Tree = lark.Tree[lark.Token]


@cache
def _parser(grammar: str) -> lark.Lark:
    return lark.Lark((files.shipped("grammar") / f"{grammar}.lark").read_text(encoding="utf-8"), parser="lalr")


class Translator:
    """Every node of an expression stands at the position of its text in the file."""

    grammar: ClassVar[str]
    functions: ClassVar[Mapping[str, tuple[str, int]]]  # srn's name for each, and how many arguments it takes
    at: Position

    def __init__(self, draft: Draft) -> None:
        self.draft, self.owner = draft, ""

    def read(self, text: str, at: Position, owner: str) -> s.Expression:
        """`owner` names the element for messages."""
        return self.build(self.open(text, at, owner))

    def attribute(self, element: Element, name: str, default: str, owner: str) -> s.Expression:
        return self.read(element.get(name, default), element.where(name), owner)

    def open(self, text: str, at: Position, owner: str) -> Tree:
        self.at, self.owner = at, owner
        return self.parse(text)

    def parse(self, text: str) -> Tree:
        if NUMBER.fullmatch(text):  # most files have nothing else, and need no grammar
            return lark.Tree("number", [lark.Token("NUMBER", text)])
        try:
            tree = _parser(self.grammar).parse(text)
        except lark.UnexpectedInput as failure:
            ended = isinstance(failure, lark.UnexpectedToken) and failure.token.type == "$END"
            fault = "it ends too soon" if ended else f"{quoted(text[failure.pos_in_stream :])} cannot stand there"
            advice = "Write decimals with a point." if re.search("[0-9],[0-9]", text) else "Correct it."
            raise self.error(f"cannot read {quoted(text)}: {fault}. {advice}") from None
        level = [tree]
        for _ in range(MAX_DEPTH):
            if not (level := [child for each in level for child in each.children if isinstance(child, lark.Tree)]):
                return tree
        raise self.error(f"an expression may nest {MAX_DEPTH} deep, and this one nests deeper. Simplify it.")

    def error(self, message: str) -> ModelError:
        return self.at.error(f"in {quoted(self.owner)}, {message}")

    def build(self, tree: Any) -> s.Expression:
        built: s.Expression = getattr(self, tree.data)(*tree.children)
        return built

    @contextmanager
    def setting(self, name: str, value: object) -> Iterator[None]:
        before = getattr(self, name)
        setattr(self, name, value)
        try:
            yield
        finally:
            setattr(self, name, before)

    def number(self, digits: str) -> s.Expression:
        value = float(digits)
        if math.isinf(value) or (value == 0 and re.match("[0.]*[1-9]", digits)):
            raise self.error(f"{quoted(digits)} is beyond the range of a double, 1e-308 to 1e308. Change units.")
        return s.Literal(self.at, value)

    def name(self, name: str) -> s.Expression:
        return s.Name(self.at, self.look_up(name, self.draft.values, "constant"))

    def tokens(self, name: str) -> s.Expression:
        return s.Name(self.at, self.look_up(name, self.draft.places, "place"))

    def look_up(self, name: str, known: Mapping[str, str], kind: str) -> str:
        if name not in known:
            advice = "" if self.draft.unreadable or len(name) > 80 else nearest(name, filter(str.isprintable, known))
            raise self.error(f"there is no {kind} {quoted(name)}.{advice or ' Declare it, or correct its spelling.'}")
        if not known[name]:
            raise self.error(f"{quoted(name)} could mean several elements. Rename all but one.")
        return known[name]

    def sum(self, *parts: Any) -> s.Expression:
        return nodes.row([self.build(part) for part in parts[::2]], [OPERATORS[sign.lower()] for sign in parts[1::2]])

    def product(self, *parts: Any) -> s.Expression:
        return self.sum(*parts)

    def comparison(self, *parts: Any) -> s.Expression:
        return self.sum(*parts)

    disjunction = conjunction = power = sum

    def negative(self, sign: str, operand: Tree) -> s.Expression:
        return nodes.unary("neg", self.build(operand))

    def denial(self, operand: Tree) -> s.Expression:
        return nodes.unary("not", self.build(operand))

    def cases(self, *parts: Tree) -> s.Expression:
        return nodes.cases(*map(self.build, parts))

    def call(self, name: str, *arguments: Tree) -> s.Expression:
        if name not in self.functions:
            raise self.error(f"srn has no function for {quoted(name)}. Write its value, or another formula.")
        ours, count = self.functions[name]
        self.expect(name, count, len(arguments))
        return self.draft.call(ours, *map(self.build, arguments))

    def expect(self, name: str, count: int, given: int) -> None:
        if given != count:
            raise self.error(f"{quoted(name)} takes {count} argument{'s' * (count != 1)}, not {given}.")

    def given(self, joint: s.Expression, chance: s.Expression) -> s.Expression:
        """An average under a condition, from that over the markings where it holds and the chance that it does."""
        reading = "an average with a condition is read as conditional: it is divided by the condition's probability."
        self.draft.warn(self.at, self.owner, reading)
        return nodes.joined("div", joint, chance)
