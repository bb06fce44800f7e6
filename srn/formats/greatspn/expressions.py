"""Translates GreatSPN's expressions, in which a division truncates wherever a whole number is expected."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, ClassVar

from lark import Tree as AnyTree

from srn.formats.greatspn import quirks
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft
from srn.formats.xml.expressions import Translator, Tree
from srn.language import parser
from srn.language import syntax as s
from srn.language.source import Source

_MAX_ROW = 20  # parts in a row of divisions or implications, each of which nests the translation deeper; empirical
_CONDITIONS = ("equivalence", "implication", "disjunction", "conjunction", "denial", "comparison", "truth")
_ROUNDING = ("Ceil", "Floor", "Round")
_REWRITTEN = ("delay", "weight", "expr")  # the attributes that the editor parses and writes anew for its solvers
_EXTERNAL = re.compile(r"^FN:|\b(?:Call|FBA|FromList|FromTable|FromTimeTable)\s*\[")
_TOWARDS_ZERO = {  # as in Java, with the built-ins that each uses
    "quotient": ("if a / b < 0 then ceil(a / b) else floor(a / b)", ("ceil", "floor")),
    "remainder": ("if a < 0 then -(-a % abs(b)) else a % abs(b)", ("abs",)),
}


class GreatSPN(Translator):
    """Translates by grammar/greatspn.lark."""

    grammar = "greatspn"
    functions: ClassVar = {
        name: (name.lower(), 1) for name in ("Abs", "Factorial", "Ceil", "Floor", "Sqrt", "Exp", "Log")
    }
    functions |= {"Min": ("min", 2), "Max": ("max", 2), "Binomial": ("choose", 2)}

    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self.integers: set[str] = set()  # the constants and templates of that type
        self.whole = False  # whether a whole number is expected here
        self.time: tuple[s.Keyword, ...] = ()  # the `at` of the measure being read, if it is transient
        self.from_editor = True  # false for a file that goes to the solvers as it is
        self.rewritten = False  # whether the editor would rewrite the formula being read
        self._helpers: dict[str, str] = {}  # the identifier of each of `_TOWARDS_ZERO` that has been declared

    def attribute(self, element: Element, name: str, default: str, owner: str) -> s.Expression:
        with self.setting("rewritten", name in _REWRITTEN):
            return super().attribute(element, name, default, owner)

    def parse(self, text: str) -> Tree:
        """The tree that GreatSPN's solver comes to see, with a warning where that is not plain from the text."""
        if _EXTERNAL.search(text):
            fault = f"{quoted(text)} needs external code or data, which srn does not run or open."
            raise self.error(f"{fault} Write its value, or a formula.")
        tree = super().parse(text)
        if not self.from_editor or self.in_measure or not ("-" in text or "Fract" in text):
            return tree
        widened, loose_fraction = quirks.find(text)
        if loose_fraction and self.rewritten:
            self._warn("`Fract[a, b]` is read as `(a) / (b)`. GreatSPN's solvers get it with no brackets.")
        if widened == text:
            return tree
        if self.rewritten:
            self._warn("`-a + b` is read as `-(a + b)`, as GreatSPN does here. If `(-a) + b` is meant, write that.")
            return super().parse(widened)
        self._warn("`-a + b` is read as `(-a) + b`. GreatSPN's editor, unlike its solvers, takes `-(a + b)` here.")
        return tree

    def _warn(self, message: str) -> None:
        self.draft.warn(self.at, self.owner, message)

    def integer(self, element: Element, name: str, default: str, owner: str) -> s.Expression:
        """Translate an attribute that holds a whole number."""
        with self.setting("whole", True):
            return self.attribute(element, name, default, owner)

    def _is_integer(self, tree: Any) -> bool:
        """Whether GreatSPN gives this expression an integer type. In a comparison of integers, divisions truncate."""
        if not isinstance(tree, AnyTree) or tree.data in ("tokens", *_CONDITIONS):
            return True
        first = tree.children[0]
        if tree.data in ("number", "name"):
            return str(first).isdigit() or first in self.integers
        if tree.data == "call" and first in (*_ROUNDING, "Sqrt", "Exp", "Log"):
            return first in _ROUNDING
        return all(map(self._is_integer, tree.children))

    def truth(self, word: str) -> s.Expression:
        return s.Literal(self.at, word == "True")

    def tokens(self, name: str) -> s.Expression:
        if self.in_measure:
            raise self.error("tokens are counted only inside `P{…}` or `E{…}`.")
        return super().tokens(name)

    def comparison(self, *parts: Any) -> s.Expression:
        with self.setting("whole", all(map(self._is_integer, parts))):
            return self.sum(*parts)

    def implication(self, *parts: Tree) -> s.Expression:
        result, *rest = map(self.build, self._few(parts))
        for part in rest:
            result = nodes.joined("or", nodes.unary("not", result), part)
        return result

    def equivalence(self, *parts: Tree) -> s.Expression:
        result, *rest = map(self.build, self._few(parts))
        for part in rest:
            result = nodes.joined("eq", result, part)
        return result

    def _few(self, parts: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(parts) > _MAX_ROW:
            raise self.error("too many divisions or implications stand in one row. Simplify it.")
        return parts

    def product(self, *parts: Any) -> s.Expression:
        if not self.whole or "/" not in parts[1::2]:
            return self.sum(*parts)
        result = self.build(self._few(parts)[0])
        for sign, part in zip(parts[1::2], map(self.build, parts[2::2]), strict=True):
            result = self._divide(result, part) if sign == "/" else nodes.joined("mul", result, part)
        return result

    def _never_negative(self, *operands: s.Expression) -> bool:
        """Whether each is a literal or a count of tokens, so that rounding down is rounding towards zero."""
        return all(isinstance(each, s.Literal) or getattr(each, "name", "") in self.draft.varying for each in operands)

    def _divide(self, a: s.Expression, b: s.Expression) -> s.Expression:
        if not self.whole:
            return nodes.joined("div", a, b)
        if self._never_negative(a, b):
            return self.draft.call("floor", nodes.joined("div", a, b))
        return self._helper("quotient", a, b)

    def _helper(self, name: str, *arguments: s.Expression) -> s.Expression:
        """A call of one of `_TOWARDS_ZERO`, which is declared as a `let` at its first use."""
        if name not in self._helpers:
            text, built_ins = _TOWARDS_ZERO[name]
            self._helpers[name] = self.draft.names.fresh(name)
            self.draft.built_ins.update(built_ins)
            body = nodes.moved(parser.parse_part(Source(text, name), "expression"), self.at)
            self.draft.add(s.Let(self.at, self._helpers[name], ("a", "b"), body))
        return s.Call(self.at, self._helpers[name], arguments)

    def call(self, name: str, *arguments: Tree) -> s.Expression:
        if name == "Binomial":
            self._warn("`Binomial` is the binomial coefficient. GreatSPN's solver gives 0 where that is 1.")
        if name == "If":
            self.expect(name, 3, len(arguments))
            return self.cases(*arguments)
        with self.setting("whole", self.whole and name not in _ROUNDING):
            if name not in ("Round", "Mod", "Pow", "Fract"):
                return super().call(name, *arguments)
            self.expect(name, 1 if name == "Round" else 2, len(arguments))
            operands = [self.build(argument) for argument in arguments]
        if name == "Round":
            return self.draft.call("floor", nodes.joined("add", *operands, nodes.number(self.at, 0.5)))
        if name == "Mod":
            plain = self._never_negative(*operands)
            return nodes.joined("mod", *operands) if plain else self._helper("remainder", *operands)
        return nodes.joined("pow", *operands) if name == "Pow" else self._divide(*operands)

    def index(self, factor: Tree | None, text: str) -> s.Expression:
        """Translate a performance index such as `P{…}`, with the factor that may stand before it."""
        if not self.in_measure:
            raise self.error("`P{…}`, `E{…}` and `X{…}` can stand only in a measure.")
        with self.setting("in_measure", False), self.setting("whole", True):
            value = self._average(text[0], text[text.index("{") + 1 : -1].strip())
        return value if factor is None else nodes.joined("mul", self.build(factor), value)

    def query(self, name: str, subject: s.Expression) -> s.Expression:
        return replace(self.draft.call(name, subject), keywords=self.time)

    def given(self, joint: s.Expression, condition: s.Expression) -> s.Expression:
        """GreatSPN sums over the markings where the condition holds, and leaves it at that."""
        self._warn("it counts 0 where the condition fails, as in GreatSPN, and is not divided by its probability.")
        return joint

    def _average(self, kind: str, body: str) -> s.Expression:
        """Translate the inside of `P{condition}`, `E{amount / condition}` or `X{transition / condition}`."""
        if kind == "P":
            return self.query("prob", self.build(self.parse(body)))
        subject, _, rest = body.partition("/") if kind == "X" else self._split(body)
        condition = self.build(self.parse(rest.strip())) if rest else None
        if kind == "E":
            return self.mean(self.build(self.parse(subject.strip())), condition)
        transition = self.look_up(subject.strip(), self.draft.transitions, "transition")
        if condition is None:
            return self.query("throughput", s.Name(self.at, transition))
        reward = self.draft.names.fresh(f"firings of {transition}")
        self.draft.add(s.Reward(self.at, reward, (s.Earning(self.at, transition, (), condition),)))
        return self.given(self.query("mean", s.Name(self.at, reward)), condition)

    def _split(self, body: str) -> tuple[str, str, str]:
        """Partition `amount / condition` at the last `/` outside brackets that comes before anything logical."""
        depth = 0
        slash = None
        for found in re.finditer(r"[][()/<>=!&|]", body):
            depth += (found[0] in "([") - (found[0] in ")]")
            if depth == 0 and found[0] == "/":
                slash = found.start()
            elif depth == 0 and found[0] not in ")]":
                break
        if slash is None or self.parse(body[slash + 1 :].strip()).data not in _CONDITIONS:
            return body, "", ""
        return body[:slash], "/", body[slash + 1 :]
