"""Writes terms as the text of a typed language, where whole numbers, real numbers and truth values do not mix."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar, NamedTuple

from srn.errors import LimitError
from srn.formats.guarded_net import GuardedNet
from srn.formats.names import Names
from srn.language.queries import Throughput
from srn.statespace.unfold.terms import Apply, Ask, Inexpressible, Ref, Term

# Of all parts, each counted once for each part around it. It is an empirical bound on time and memory.
MAX_CHARACTERS = 200_000_000
INTEGER_LIMIT = 2**31  # the tools' integers have 32 bits
_MAX_INTEGER_LITERAL = 1000  # a larger literal is written as a real; a product of three of these still fits

QUERY, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(7)  # the ranks, from the one that binds most loosely
_RANKS = {"or": _OR, "and": _AND, "add": _SUM, "sub": _SUM, "mul": _PRODUCT, "div": _PRODUCT}
_RANKS |= dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), _COMPARISON)
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "ne": "!="}
_OF_REALS = ("sqrt", "exp", "log", "log10", "log2", "pow")


class Typed(NamedTuple):
    """A piece of text, with its type and the rank of its outermost operator."""

    text: str
    kind: type  # bool, int or float
    rank: int = _ATOM

    def at_least(self, rank: int) -> str:
        """The text, in parentheses if it binds more loosely than this."""
        return self.text if self.rank >= rank else f"({self.text})"


class Infix:
    """A subclass gives one tool's spellings. `whole` names the parameters that are declared as integers."""

    KEYWORDS: ClassVar[Collection[str]]
    SIGNS: ClassVar[Mapping[str, str]]  # of `and`, `or` and `eq`
    FORMS: ClassVar[Mapping[str, str]]  # of functions, `if`, `true`, `false` and `place`

    def __init__(self, net: GuardedNet, whole: Collection[str] = ()) -> None:
        self.whole = whole
        self._names = Names(avoid=self.KEYWORDS)
        self._characters = 0
        refs = [Ref("place", place) for place in net.places]
        refs += [Ref("param", name) for name in net.parameters]
        refs += [Ref("transition", t.label) for t in net.transitions]
        refs.sort(key=lambda ref: not (ref.label.isascii() and ref.label.isidentifier()))  # these keep their spelling
        self.names = {ref: self.fresh(ref.label) for ref in refs}

    def fresh(self, wish: str) -> str:
        """An ASCII name that nothing else has: `λ[2]` becomes `lambda_2`."""
        letters = (c for c in unicodedata.normalize("NFKD", wish) if not unicodedata.combining(c))
        plain = "".join(c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in letters)
        return self._names.fresh(plain.replace("lamda", "lambda"))  # Unicode spells it without the b

    def truth(self, term: Term) -> Typed:
        typed = self.typed(term)
        return typed if typed.kind is bool else Typed(f"{typed.at_least(_SUM)} != 0", bool, _COMPARISON)

    def number(self, term: Term) -> Typed:
        typed = self.typed(float(term) if isinstance(term, bool) else term)
        return Typed(self.FORMS["if"].format(typed.text, 1, 0), int) if typed.kind is bool else typed

    def real(self, term: Term) -> Typed:
        if isinstance(term, float | bool):
            return _signed(decimal(term), float)
        typed = self.number(term)
        return typed if typed.kind is float else Typed(f"1.0 * {typed.at_least(_ATOM)}", float, _PRODUCT)

    def count(self, term: Term) -> Typed:
        """An integer, for a term whose value is whole. One of real type is rounded to the nearest."""
        if isinstance(term, float) and abs(term) >= INTEGER_LIMIT:
            raise Inexpressible("a count of 2^31 or more")
        if isinstance(term, float) and term % 1 == 0:
            return _signed(str(int(term)), int)
        typed = self.number(term)
        return typed if typed.kind is int else Typed(self.FORMS["floor"].format(f"{typed.text} + 0.5"), int)

    def typed(self, term: Term) -> Typed:
        """The term in the type that it has of itself. `truth`, `number`, `real` and `count` convert that."""
        if isinstance(term, bool):
            return Typed(self.FORMS[str(term).lower()], bool)
        if isinstance(term, float):
            return self.count(term) if abs(term) <= _MAX_INTEGER_LITERAL and term % 1 == 0 else self.real(term)
        if isinstance(term, Ref):
            typed = self.reference(term)
        elif isinstance(term, Ask):
            typed = self.query(term)
        else:
            typed = self._operation(term)
        self._characters += len(typed.text)
        if self._characters > MAX_CHARACTERS:
            raise LimitError("with its families and priorities written out, the net is too long. Make it smaller.")
        return typed

    def reference(self, ref: Ref) -> Typed:
        if ref.kind == "place":
            return Typed(self.FORMS["place"].format(self.names[ref]), int)
        return Typed(self.names[ref], int if ref.label in self.whole else float)

    def query(self, ask: Ask) -> Typed:
        """Refuse a query as part of an expression. To the tools, a throughput is the mean of a reward."""
        function = "mean" if isinstance(ask.query, Throughput) else ask.function
        raise Inexpressible(f"`{function}` here")

    def overflows(self, name: str, integers: Sequence[Term]) -> bool:
        """Whether this sum, difference or product of integers may pass 32 bits on the way, and so needs reals."""
        return False

    def _operation(self, term: Apply) -> Typed:
        name, operands = term.name, term.operands
        if name in _RANKS:
            return self._row(name, operands)
        if name == "not":
            return Typed(f"(!{self.truth(operands[0]).at_least(_ATOM)})", bool)
        if name == "neg":
            operand = self.number(operands[0])
            return Typed(f"(-{operand.at_least(_ATOM)})", operand.kind)
        if name not in self.FORMS:
            raise Inexpressible(f"`{name}` here")
        if name == "if":
            values = [self.number(operand) for operand in operands[1:]]
            text = self.FORMS[name].format(self.truth(operands[0]).text, *(value.text for value in values))
            return Typed(text, _kind(values))
        values = list(map(self.real if name in _OF_REALS else self.number, operands))
        kind = int if name in ("floor", "ceil") else _kind(values)
        return Typed(self._call(name, [value.text for value in values]), kind)

    def _call(self, name: str, texts: list[str]) -> str:
        """A `min` or `max` of many becomes a balanced tree of pairs, so that the tool's parser need not go deep."""
        if len(texts) > 2:
            texts = [self._call(name, half) if len(half) > 1 else half[0] for half in (texts[::2], texts[1::2])]
        return self.FORMS[name].format(*texts)

    def _row(self, name: str, operands: tuple[Term, ...]) -> Typed:
        """Operators group from the left, but comparisons not at all. A division is never one of integers."""
        rank = _RANKS[name]
        first, *rest = map(self.truth if rank <= _AND else self.number, operands)
        whole = next((k for k, value in enumerate([first, *rest]) if value.kind is not int), len(operands))
        if rank >= _SUM and whole > 1 and (name == "div" or self.overflows(name, operands[:whole])):
            first = self.real(operands[0])
        first_rank = rank + 1 if rank == _COMPARISON else rank
        texts = [first.at_least(first_rank), *(value.at_least(rank + 1) for value in rest)]
        kind = bool if rank <= _COMPARISON else _kind([first, *rest])
        return Typed(f" {self.SIGNS.get(name) or _SIGNS[name]} ".join(texts), kind, rank)


def _kind(values: list[Typed]) -> type:
    return int if all(value.kind is int for value in values) else float


def _signed(text: str, kind: type) -> Typed:
    return Typed(f"({text})" if text.startswith("-") else text, kind)


def decimal(value: float) -> str:
    """The shortest text that reads back as this double, with a point and a digit on each side of it."""
    if math.isinf(value):
        raise Inexpressible("`inf` here")
    digits, e, exponent = repr(value + 0.0).partition("e")
    if "." not in digits:
        digits += ".0"
    return f"{digits}{e}{exponent}"
