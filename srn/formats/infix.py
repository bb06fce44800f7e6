"""Terms as text in a typed language, where whole numbers, real numbers and truth values do not mix."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term
from srn.errors import LimitError
from srn.formats.flat import FlatNet
from srn.formats.names import Names

MAX_CHARACTERS = 200_000_000  # of all parts, each counted once for each part around it
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(6)
_RANKS = {"or": _OR, "and": _AND, "add": _SUM, "sub": _SUM, "mul": _PRODUCT, "div": _PRODUCT}
_RANKS |= dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), _COMPARISON)
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "ne": "!="}
_REAL = ("sqrt", "exp", "log", "pow")


class Typed(NamedTuple):
    text: str
    kind: type  # bool, int or float
    rank: int = _ATOM

    def at_least(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"


class Infix:
    """A subclass gives one tool's spellings. `whole` names the parameters that are declared as integers."""

    KEYWORDS: ClassVar[Collection[str]]
    SIGNS: ClassVar[Mapping[str, str]]  # of `and`, `or` and `eq`
    FORMS: ClassVar[Mapping[str, str]]  # of functions, `if`, `true`, `false` and `place`

    def __init__(self, net: FlatNet, whole: Collection[str] = ()) -> None:
        self.whole, self._names, self._characters = whole, Names(avoid=self.KEYWORDS), 0
        kinds = {"place": [*net.places], "param": [*net.parameters], "transition": [t.label for t in net.transitions]}
        refs = [Ref(kind, each) for kind, listed in kinds.items() for each in listed]
        refs.sort(key=lambda ref: not (ref.label.isascii() and ref.label.isidentifier()))  # these keep their spelling
        self.names = {ref: self.fresh(ref.label) for ref in refs}

    def fresh(self, wish: str) -> str:
        """In ASCII: `λ[2]` becomes `lambda_2`."""
        letters = (c for c in unicodedata.normalize("NFKD", wish) if not unicodedata.combining(c))
        plain = "".join(c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in letters)
        return self._names.fresh(plain.replace("lamda", "lambda"))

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
        """For a term whose value is whole."""
        if isinstance(term, float) and abs(term) >= 2**31:
            raise Inexpressible("a count of 2^31 or more")
        if isinstance(term, float) and term % 1 == 0:
            return _signed(str(int(term)), int)
        typed = self.number(term)
        return typed if typed.kind is int else Typed(self.FORMS["floor"].format(f"{typed.text} + 0.5"), int)

    def typed(self, term: Term) -> Typed:
        if isinstance(term, bool):
            return Typed(self.FORMS[str(term).lower()], bool)
        if isinstance(term, float):  # a product of large integers could overflow
            return self.count(term) if abs(term) <= 1000 and term % 1 == 0 else self.real(term)
        typed = self.reference(term) if isinstance(term, Ref) else self.operation(term)
        self._characters += len(typed.text)
        if self._characters > MAX_CHARACTERS:
            raise LimitError("with its families and priorities written out, the net is too long. Make it smaller.")
        return typed

    def reference(self, ref: Ref) -> Typed:
        if ref.kind == "place":
            return Typed(self.FORMS["place"].format(self.names[ref]), int)
        return Typed(self.names[ref], int if ref.label in self.whole else float)

    def operation(self, term: Apply) -> Typed:
        name, operands = term.name, term.operands
        if name in _RANKS:
            return self._row(name, operands)
        if name == "not":
            return Typed(f"(!{self.truth(operands[0]).at_least(_ATOM)})", bool)
        if name == "neg":
            return Typed(f"(-{(typed := self.number(operands[0])).at_least(_ATOM)})", typed.kind)
        if name not in self.FORMS:
            raise Inexpressible(f"`{name.split()[0]}` here")
        if name == "if":
            values = [self.number(operand) for operand in operands[1:]]
            return Typed(
                self.FORMS[name].format(self.truth(operands[0]).text, *(v.text for v in values)), _kind(values)
            )
        values = [(self.real if name in _REAL else self.number)(operand) for operand in operands]
        return Typed(self._call(name, [value.text for value in values]), _kind(values, name))

    def _call(self, name: str, texts: list[str]) -> str:
        if len(texts) > 2:
            texts = [self._call(name, half) if half[1:] else half[0] for half in (texts[::2], texts[1::2])]
        return self.FORMS[name].format(*texts)

    def _row(self, name: str, operands: tuple[Term, ...]) -> Typed:
        rank = _RANKS[name]
        first, *rest = values = [(self.truth if rank <= _AND else self.number)(operand) for operand in operands]
        if name == "div" and _kind(values) is int:
            first = self.real(operands[0])
        texts = [first.at_least(rank + (rank == _COMPARISON)), *(value.at_least(rank + 1) for value in rest)]
        kind = bool if rank <= _COMPARISON else _kind([first, *rest])
        return Typed(f" {self.SIGNS.get(name) or _SIGNS[name]} ".join(texts), kind, rank)


def _kind(values: list[Typed], function: str = "") -> type:
    return int if function in ("floor", "ceil") or all(value.kind is int for value in values) else float


def _signed(text: str, kind: type) -> Typed:
    return Typed(f"({text})" if text.startswith("-") else text, kind)


def decimal(value: float) -> str:
    """Always with a point, and a digit on each side of it."""
    if math.isinf(value):
        raise Inexpressible("`inf` here")
    digits, e, exponent = repr(value + 0.0).partition("e")
    return f"{digits}{'.0' * ('.' not in digits)}{e}{exponent}"
