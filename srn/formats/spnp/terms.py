"""Terms are the formulas of the marking and the parameters that running the C code leaves behind.

Equal terms are one object (hash-consing), so `is` compares them and a part can be shared. `lowering.py` writes them in
srn's language.
"""

from __future__ import annotations

from itertools import product
from typing import Any, Literal, Protocol

from srn.analysis.solve.balls import Ball
from srn.language.source import Position

# fmt: off
Op = Literal[
    "number", "place", "transition",
    "global", "parm", "time",  # a variable of the file, a parameter of SPNP, and the time of the latest `solve`
    "given", "python",  # a solved value with its error, and a C function that runs in each marking
    "add", "sub", "mul", "div", "mod", "pow", "neg", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not",
    "exp", "log", "sqrt", "floor", "ceil", "trunc", "abs", "min", "max",
    "if", "list", "item", "named",
    "deterministic", "uniform",  # delays
    "mean", "prob", "throughput",  # queries of a subject at a time
    "until", "before", "mtta",  # a reward accumulated up to a time or a condition, and the mean time to absorption
]
# fmt: on

_OPPOSITES: dict[Op, Op] = {"lt": "ge", "ge": "lt", "gt": "le", "le": "gt", "eq": "ne", "ne": "eq"}
COMPARISONS = frozenset(_OPPOSITES)
ALL = "*"  # pins every parameter
_TRUTHS = frozenset({*COMPARISONS, "and", "or", "not"})
# These cannot fail, so equal ones are shared wherever they stand. The others keep their positions, for messages.
_SAFE = _TRUTHS | {"number", "place", "global", "parm", "given", "time", "add", "sub", "mul", "neg", "if", "named"}
_KEEP_SIGN = frozenset({"add", "mul", "div", "mod", "trunc", "floor", "ceil", "min", "max", "named"})
_NEUTRAL: dict[Op, int] = {"add": 0, "sub": 0, "mul": 1}  # the right operand that changes nothing

# A larger formula is given up, and its function runs in each marking. These empirical limits trade the time to
# translate and compile against the time to explore.
_DEEPEST = 2000
_COSTLIEST = 100_000
_USUAL = 2.0**15  # the assumed size of a token count or a parameter: a product of two fits an `int`, and of three not


class Untranslatable(Exception):
    """The run needs a value that is only a formula, or a formula that srn's language lacks."""


class Quantity(Protocol):
    """What `Terms` reads of a number of C."""

    value: float | None
    term: Term | None
    ball: Ball | None


class Term:
    """An operation on its `parts`. `arguments` are those of them that are terms.

    `cost` counts the operations, were no part shared. `globals` are the file's variables in it. `truth` says that it is
    a condition, and `natural` proves that it is not negative. `size` is only an estimate of how large it gets.
    """

    __slots__ = ("arguments", "at", "cost", "depth", "globals", "natural", "op", "parts", "size", "truth")

    def __init__(self, op: Op, parts: tuple[Any, ...], at: Position) -> None:
        self.op: Op = op
        self.parts = parts
        self.at = at
        self.arguments = arguments = tuple(part for part in parts if type(part) is Term)
        self.depth: int = 1 + max((a.depth for a in arguments), default=0)
        self.cost: int = 1 + sum(a.cost for a in arguments)
        self.globals: frozenset[str] = frozenset(parts if op == "global" else ()).union(*(a.globals for a in arguments))
        values = arguments[1:] if op == "if" else arguments
        self.truth: bool = op in _TRUTHS or (op in ("if", "named") and all(a.truth for a in values))
        inherited = (op in _KEEP_SIGN or op == "if") and all(a.natural for a in values)
        self.natural: bool = self.truth or inherited or op in ("place", "abs") or (op == "number" and parts[0] >= 0)
        self.size: float = 1.0 if self.truth else _size(op, parts, [a.size for a in arguments])


def _size(op: Op, parts: tuple[Any, ...], sizes: list[float]) -> float:
    match op:
        case "number":
            return float(abs(parts[0]))
        case "add" | "sub":
            return sizes[0] + sizes[1]
        case "mul":
            return sizes[0] * sizes[1]
        case "mod":
            return sizes[1]
    return max(sizes, default=_USUAL)


class Terms:
    """Makes and simplifies terms.

    A global variable is `pinned` once its value has steered the run. No formula then shows all its effect, so it cannot
    be varied as a parameter.
    """

    def __init__(self, at: Position) -> None:
        self.at = at  # of the terms to come
        self.pinned: set[str] = set()
        self._made: dict[tuple[Any, ...], Term] = {}
        self.true, self.false = self.make("number", True, "truth"), self.make("number", False, "truth")
        self.true.truth = self.false.truth = True

    def make(self, op: Op, *parts: Any) -> Term:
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

    def of(self, number: Quantity) -> Term:
        """The formula of a number. A solved value keeps its error, as a term `given`."""
        if number.term:
            return number.term
        assert number.value is not None
        return self.make("given", number.ball) if number.ball and number.ball.error else self.number(number.value)

    def known(self, number: Quantity) -> float:
        """The value of a number, for a use that no formula follows. This pins the variables that it depends on."""
        if number.value is None:
            raise Untranslatable
        if number.term:
            self.pinned |= number.term.globals
        return number.value

    def nonzero(self, term: Term) -> Term:
        """The condition that a term is not 0, which is what C means by true."""
        if term.op == "number":
            return self.true if term.parts[0] else self.false
        if term.op == "if" and all(branch.op == "number" for branch in term.arguments[1:]):
            return self.choose(term.arguments[0], *map(self.nonzero, term.arguments[1:]))
        return term if term.truth else self.make("gt" if term.natural else "ne", term, self.number(0))

    def negation(self, term: Term) -> Term:
        if term.op in COMPARISONS:
            return self.make(_OPPOSITES[term.op], *term.arguments)
        if term.op == "number":
            return self.false if term.parts[0] else self.true
        return term.arguments[0] if term.op == "not" else self.make("not", term)

    def every(self, *terms: Term) -> Term:
        return self._logic("and", terms, self.true, self.false)

    def some(self, *terms: Term) -> Term:
        return self._logic("or", terms, self.false, self.true)

    def _logic(self, op: Op, terms: tuple[Term, ...], neutral: Term, decisive: Term) -> Term:
        kept = [part for term in terms if term is not neutral for part in (term.arguments if term.op == op else [term])]
        if decisive in kept:
            return decisive
        if len(kept) > 1:
            return self.make(op, *kept)
        return kept[0] if kept else neutral

    def choose(self, condition: Term, yes: Term, no: Term) -> Term:
        """The formula `if condition then yes else no`. Between truth values it becomes `and` or `or`."""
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
        for op in _NEUTRAL:
            for (base, x), (other, y) in product(self._splits(yes, op), self._splits(no, op)):
                if base is other and base.arguments:
                    return self.make(op, base, self.choose(condition, x, y))
        return None

    def _splits(self, term: Term, op: Op) -> list[tuple[Term, ...]]:
        """The pairs of operands on which `op` gives this term."""
        trivial = term, self.number(_NEUTRAL[op])
        return [trivial, term.arguments] if term.op == op else [trivial]

    def named(self, name: str, term: Term) -> Term:
        """The same formula, marked to become a `let` of this name if it is used twice."""
        return self.make("named", name, term) if term.arguments else term
