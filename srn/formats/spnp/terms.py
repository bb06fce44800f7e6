"""Formulas of the marking and the parameters. Equal formulas are one object, so a part can be shared."""

from __future__ import annotations

from itertools import product
from typing import Any

from srn.formats.spnp.values import Number, Untranslatable
from srn.language.source import Position

COMPARISONS = {"lt": "ge", "ge": "lt", "gt": "le", "le": "gt", "eq": "ne", "ne": "eq"}  # each with its opposite
ALL = "*"  # pins every parameter
_TRUTHS = frozenset({*COMPARISONS, "and", "or", "not"})
_SAFE = _TRUTHS | {"number", "place", "global", "parm", "given", "time", "add", "sub", "mul", "neg", "if", "named"}
_KEEP_SIGN = frozenset({"add", "mul", "div", "mod", "trunc", "floor", "ceil", "min", "max", "named"})
_DEEPEST, _COSTLIEST = 2000, 100_000
_USUAL = 2.0**15  # a size of token counts and parameters, by which to tell the products that may overflow


class Term:
    """`arguments` are the terms among its `parts`. `cost` counts the operations, were no part shared.

    `natural` proves that it is not negative. `size` is only an estimate of how large it gets.
    """

    __slots__ = ("arguments", "at", "cost", "depth", "globals", "natural", "op", "parts", "size", "truth")

    def __init__(self, op: str, parts: tuple[Any, ...], at: Position) -> None:
        self.op, self.parts, self.at = op, parts, at
        self.arguments = arguments = tuple(part for part in parts if type(part) is Term)
        sizes = [a.size for a in arguments]
        self.depth: int = 1 + max((a.depth for a in arguments), default=0)
        self.cost: int = 1 + sum(a.cost for a in arguments)
        self.globals: frozenset[str] = frozenset(parts[:1] * (op == "global")).union(*(a.globals for a in arguments))
        values = arguments[op == "if" :]
        self.truth: bool = op in _TRUTHS or (op in ("if", "named") and all(a.truth for a in values))
        inherited = (op in _KEEP_SIGN or op == "if") and all(a.natural for a in values)
        self.natural: bool = self.truth or inherited or op in ("place", "abs") or (op == "number" and parts[0] >= 0)
        self.size: float = 1.0 if self.truth else _size(op, parts, sizes)


def _size(op: str, parts: tuple[Any, ...], sizes: list[float]) -> float:
    if op == "number":
        return float(abs(parts[0]))
    if op in ("add", "sub", "mul"):
        return sizes[0] * sizes[1] if op == "mul" else sizes[0] + sizes[1]
    return sizes[1] if op == "mod" else max(sizes, default=_USUAL)


class Terms:
    """Makes terms. A global is `pinned` once its value has shaped the run, for then no formula shows all its effect."""

    def __init__(self, at: Position) -> None:
        self.at = at  # of the terms to come
        self.pinned: set[str] = set()
        self._made: dict[tuple[Any, ...], Term] = {}
        self.true, self.false = self.make("number", True, "truth"), self.make("number", False, "truth")
        self.true.truth = self.false.truth = True

    def make(self, op: str, *parts: Any) -> Term:
        key = (op, parts, None if op in _SAFE else self.at)
        if key not in self._made:
            term = Term(op, parts, self.at)
            if term.depth > _DEEPEST or term.cost > _COSTLIEST:
                raise Untranslatable
            self._made[key] = term
        return self._made[key]

    def number(self, value: float) -> Term:
        if value != value:
            raise Untranslatable
        return self.make("number", float(value))

    def of(self, number: Number) -> Term:
        if number.term:
            return number.term
        assert number.value is not None
        return self.make("given", number.ball) if number.ball and number.ball.error else self.number(number.value)

    def known(self, number: Number) -> float:
        """The value, for a use that no formula follows."""
        if number.value is None:
            raise Untranslatable
        if number.term:
            self.pinned |= number.term.globals
        return number.value

    def nonzero(self, term: Term) -> Term:
        if term.op == "number":
            return self.true if term.parts[0] else self.false
        if term.op == "if" and all(branch.op == "number" for branch in term.arguments[1:]):
            return self.choose(term.arguments[0], *map(self.nonzero, term.arguments[1:]))
        return term if term.truth else self.make("gt" if term.natural else "ne", term, self.number(0))

    def negation(self, term: Term) -> Term:
        if term.op in COMPARISONS:
            return self.make(COMPARISONS[term.op], *term.arguments)
        if term.op == "number":
            return self.false if term.parts[0] else self.true
        return term.arguments[0] if term.op == "not" else self.make("not", term)

    def every(self, *terms: Term) -> Term:
        return self._logic("and", terms, self.true, self.false)

    def some(self, *terms: Term) -> Term:
        return self._logic("or", terms, self.false, self.true)

    def _logic(self, op: str, terms: tuple[Term, ...], neutral: Term, decisive: Term) -> Term:
        kept = [part for term in terms if term is not neutral for part in (term.arguments if term.op == op else [term])]
        if decisive in kept:
            return decisive
        return self.make(op, *kept) if kept[1:] else kept[0] if kept else neutral

    def choose(self, condition: Term, yes: Term, no: Term) -> Term:
        if yes is no or condition.op == "number":
            return no if condition is self.false else yes
        if all(term.truth or (term.op == "number" and term.parts[0] in (0, 1)) for term in (yes, no)):
            yes, no = self.nonzero(yes), self.nonzero(no)
            if no.op == "number":
                return self.some(self.negation(condition), yes) if no is self.true else self.every(condition, yes)
            if yes.op == "number":
                return self.some(condition, no) if yes is self.true else self.every(self.negation(condition), no)
        return self._factored(condition, yes, no) or self.make("if", condition, yes, no)

    def _factored(self, condition: Term, yes: Term, no: Term) -> Term | None:
        """`if (c) n += x` gives n + (if c then x else 0), so that a loop does not double the formula at each turn."""
        for op, neutral in (("add", 0), ("sub", 0), ("mul", 1)):
            splits = [[(t, self.number(neutral)), *[t.arguments] * (t.op == op)] for t in (yes, no)]
            for (base, x), (other, y) in product(*splits):
                if base is other and base.arguments:
                    return self.make(op, base, self.choose(condition, x, y))
        return None

    def named(self, name: str, term: Term) -> Term:
        """It becomes a `let`."""
        return self.make("named", name, term) if term.arguments else term
