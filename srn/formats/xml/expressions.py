"""Translates what the expressions of GreatSPN, PIPE and TimeNET have in common."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import lark

from srn.errors import ModelError, nearest
from srn.formats.xml import nodes
from srn.formats.xml.document import MAX_QUOTED, Element, quoted
from srn.formats.xml.draft import Draft
from srn.language import syntax as s
from srn.language.source import Position
from srn.language.tree import BEYOND_A_DOUBLE, OPERATORS, is_beyond_a_double
from srn.runtime import files

MAX_DEPTH = 60  # below the parser's own limit, since a translation can nest deeper than its source; empirical
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_OPERATORS = OPERATORS | {"&&": "and", "||": "or", "=": "eq", "/=": "ne", "<>": "ne"}

Tree = lark.Tree[lark.Token]


@cache
def _parser(grammar: str) -> lark.Lark:
    return lark.Lark((files.shipped("grammar") / f"{grammar}.lark").read_text(encoding="utf-8"), parser="lalr")


class Translator:
    """Turns one tool's expressions into syntax. A subclass names its grammar, and adds the rules that are its own.

    `build` calls the method that has the name of a rule, with children that are not yet built, so that a rule can set
    the context in which they are read. Every node stands at the position of the whole expression in the file.
    """

    grammar: ClassVar[str]
    functions: ClassVar[Mapping[str, tuple[str, int]]]  # srn's name for each, and how many arguments it takes
    at: Position

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.owner = ""
        self.in_measure = False  # true in a measure, but false again inside its `P{…}` and `E{…}`

    def read(self, text: str, at: Position, owner: str) -> s.Expression:
        """Translate a text that stands at this position. `owner` names its element for messages."""
        return self.build(self.open(text, at, owner))

    def attribute(self, element: Element, name: str, default: str, owner: str) -> s.Expression:
        return self.read(element.get(name, default), element.where(name), owner)

    def point_at(self, at: Position, owner: str) -> None:
        """Set the position of the nodes and errors to come, and the element that messages name."""
        self.at = at
        self.owner = owner

    def open(self, text: str, at: Position, owner: str) -> Tree:
        """Parse without translating, for a caller that must first look at the tree."""
        self.point_at(at, owner)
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
        """Give one of the translator's attributes this value for the length of a `with` block."""
        before = getattr(self, name)
        setattr(self, name, value)
        try:
            yield
        finally:
            setattr(self, name, before)

    def number(self, digits: str) -> s.Expression:
        if is_beyond_a_double(digits):
            raise self.error(f"{quoted(digits)} {BEYOND_A_DOUBLE}")
        return s.Literal(self.at, float(digits))

    def name(self, name: str) -> s.Expression:
        return s.Name(self.at, self.look_up(name, self.draft.values, "constant"))

    def tokens(self, name: str) -> s.Expression:
        return s.Name(self.at, self.look_up(name, self.draft.places, "place"))

    def look_up(self, name: str, known: Mapping[str, str], kind: str) -> str:
        """The identifier for one of the file's names. `kind` says in a message what was looked for."""
        if name not in known:
            advice = ""
            if not self.draft.unreadable and len(name) <= MAX_QUOTED:  # the search is slow, so only for the first fault
                advice = nearest(name, filter(str.isprintable, known))
            raise self.error(f"there is no {kind} {quoted(name)}.{advice or ' Declare it, or correct its spelling.'}")
        if not known[name]:
            raise self.error(f"{quoted(name)} could mean several elements. Rename all but one.")
        return known[name]

    def sum(self, *parts: Any) -> s.Expression:
        return nodes.row([self.build(part) for part in parts[::2]], [_OPERATORS[sign.lower()] for sign in parts[1::2]])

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
            noun = "argument" if count == 1 else "arguments"
            raise self.error(f"{quoted(name)} takes {count} {noun}, not {given}.")

    def query(self, name: str, subject: s.Expression) -> s.Expression:
        """A call of `prob`, `mean` or `throughput`."""
        return self.draft.call(name, subject)

    def mean(self, amount: s.Expression, condition: s.Expression | None) -> s.Expression:
        """The mean of an amount, given the condition if there is one."""
        if condition is None:
            return self.query("mean", amount)
        return self.given(self.query("mean", nodes.cases(condition, amount, nodes.number(self.at, 0))), condition)

    def given(self, joint: s.Expression, condition: s.Expression) -> s.Expression:
        """E[X | C] = E[X; C] / P(C), where `joint` is E[X; C], the average that counts 0 wherever C does not hold."""
        reading = "an average with a condition is read as conditional: it is divided by the condition's probability."
        self.draft.warn(self.at, self.owner, reading)
        return nodes.joined("div", joint, self.query("prob", condition))
