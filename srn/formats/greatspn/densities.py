"""Translates the delay of a general transition, which GreatSPN gives as a density in `x`.

A single named distribution keeps its name, and a sum of fixed times is `discrete`. All else is multiplied out into the
terms of an `expolynomial`, whose arguments stay formulas of the parameters.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import Any, NamedTuple

from srn.errors import ModelError
from srn.formats.greatspn.expressions import GreatSPN
from srn.formats.xml import nodes
from srn.formats.xml.document import quoted
from srn.formats.xml.expressions import Tree
from srn.formats.xml.wiring import Wired
from srn.language import builtins
from srn.language import syntax as s

_NAMED = {"I": 1, "DiracDelta": 1, "R": 2, "Rect": 2, "Uniform": 2, "Triangular": 2, "Erlang": 2}
_NAMED |= {"TruncatedExp": 2, "Pareto": 2}


class _Term(NamedTuple):
    """factor · x^power · exp(-rate · x). `ends` has one time for a fixed time, two for a range, and none for all."""

    factor: s.Expression
    power: s.Expression
    rate: s.Expression
    ends: tuple[s.Expression, ...] = ()


def read_delay(t: Wired, text: GreatSPN) -> None:
    """Add the transition with the delay that its element gives."""
    delay = t.element.get("delay", "1.0")
    tree = text.open(delay, t.element.where("delay"), t.label)
    name, arguments = _Density(t, text, delay).translate(tree)
    t.general(name, *arguments)


class _Density:
    def __init__(self, t: Wired, text: GreatSPN, delay: str) -> None:
        self.t, self.text, self.delay = t, text, delay
        self.zero, self.one, self.two = (nodes.number(text.at, k) for k in range(3))

    def translate(self, tree: Tree) -> tuple[str, list[s.Expression]]:
        if not self._varies(tree):
            raise self.text.error(f"{quoted(self.delay)} is no density. For a fixed time t, write `I[t]`.")
        if tree.data == "call" and tree.children[0] in _NAMED and (named := self._named(*tree.children)):
            return named
        terms, at = self._terms(tree), self.text.at
        if all(len(term.ends) == 1 and self._is_flat(term) for term in terms):
            times, chances = zip(*((term.ends[0], term.factor) for term in terms), strict=True)
            return "discrete", [s.ListOf(at, times), s.ListOf(at, chances)]
        rows: list[s.Expression] = []
        for factor, power, rate, ends in terms:
            ends = ends or (self.zero, self.text.draft.infinity(at))
            rows.append(s.ListOf(at, (factor, power, rate, ends[0], ends[-1])))
        return "expolynomial", rows

    def _refuse(self, reason: str) -> ModelError:
        forms = "It reads sums and products of `Pow[x, k]`, `Exp[-a * x]`, `R[a, b]` and the named distributions."
        return self.text.error(f"srn has no delay {quoted(self.delay)}: {reason}. {forms}")

    def _varies(self, tree: Any) -> bool:
        """Whether it is a function of the time."""
        time = [name for name in ("x", "X") if name not in self.text.draft.values]
        return any(
            (each.data == "call" and each.children[0] in _NAMED) or (each.data == "name" and each.children[0] in time)
            for each in tree.iter_subtrees()
        )

    def _constants(self, name: str, given: tuple[Any, ...]) -> list[s.Expression]:
        self.text.expect(name, _NAMED[name], len(given))
        if any(map(self._varies, given)):
            raise self._refuse(f"an argument of {quoted(name)} depends on the time")
        return [self.text.build(each) for each in given]

    def _named(self, name: Any, *given: Any) -> tuple[str, list[s.Expression]] | None:
        match str(name), self._constants(name, given):
            case "I" | "DiracDelta", time:
                return "deterministic", time
            case "Uniform", ends:
                return "uniform", ends
            case "Erlang", (rate, stages):
                return "erlang", [stages, rate]
            case "Triangular", (low, high):
                return "triangular", [low, self._middle(low, high), high]
            case "R" | "Rect", (low, high) if (start := nodes.literal(low)) is not None:
                return ("uniform", [low, high]) if nodes.literal(high) == start + 1 else None  # its height is 1
        return None

    def _middle(self, low: s.Expression, high: s.Expression) -> s.Expression:
        return _join("div", _join("add", low, high), self.two)

    def _expanded(self, name: str, given: tuple[Any, ...]) -> list[_Term]:
        """The terms of a named distribution."""
        zero, one, call = self.zero, self.one, self.text.draft.call
        a, b = arguments = (self._constants(name, given) * 2)[:2]
        match name:
            case "I" | "DiracDelta":
                return [_Term(one, zero, zero, (a,))]
            case "R" | "Rect":
                return [_Term(one, zero, zero, (a, b))]
            case "Uniform":
                return [_Term(_join("div", one, _join("sub", b, a)), zero, zero, (a, b))]
            case "Erlang":
                power = _join("sub", b, one)
                return [_Term(_join("div", _join("pow", *arguments), call("factorial", power)), power, a)]
            case "TruncatedExp":  # what would come later comes at the end
                return [_Term(a, zero, a, (zero, b)), _Term(one, zero, a, (b,))]
            case "Pareto":
                if (nodes.literal(b) or 0) <= 2:
                    self.t.warn(
                        "with a shape of 2 or less, `Pareto` has no variance, so simulated errors are too small."
                    )
                ends = a, self.text.draft.infinity(a.at)
                return [_Term(_join("mul", b, _join("pow", a, b)), _minus(_join("add", b, one)), zero, ends)]
        middle = self._middle(a, b)
        slope = _join("div", one, _join("pow", _join("sub", middle, a), self.two))
        rising = [_Term(slope, one, zero, (a, middle)), _Term(_minus(_join("mul", slope, a)), zero, zero, (a, middle))]
        falling = [_Term(_minus(slope), one, zero, (middle, b)), _Term(_join("mul", slope, b), zero, zero, (middle, b))]
        return rising + falling

    def _terms(self, tree: Any) -> list[_Term]:
        if not self._varies(tree):
            return [_Term(self.text.build(tree), self.zero, self.zero)]
        first, *rest = tree.children
        match tree.data, rest:
            case "name", _:
                return [_Term(self.one, self.one, self.zero)]
            case "negative", (operand,):
                return self._negated(operand)
            case "sum", _:
                terms = self._terms(first)
                for sign, part in zip(rest[::2], rest[1::2], strict=True):
                    terms += self._terms(part) if sign == "+" else self._negated(part)
                    self._limit(len(terms))
                return terms
            case "product", _:
                terms = self._terms(first)
                self._limit(len(rest))
                for sign, part in zip(rest[::2], rest[1::2], strict=True):
                    terms = self._product(terms, self._terms(part), divides=sign == "/")
                return terms
            case "call", _ if first in _NAMED:
                return self._expanded(str(first), tuple(rest))
            case "call", (exponent,) if first == "Exp":
                return [self._exponential(self._terms(exponent))]
            case "call", (base, exponent) if first == "Pow" and not self._varies(exponent):
                return self._power(self._terms(base), self.text.build(exponent))
        raise self._refuse(f"the time stands in {quoted(first) if tree.data == 'call' else 'a condition'}")

    def _limit(self, count: float) -> None:
        if count > builtins.MOST_TERMS:
            raise self._refuse(f"multiplied out, it has more than {builtins.MOST_TERMS} terms or factors")

    def _negated(self, tree: Tree) -> list[_Term]:
        return [term._replace(factor=_minus(term.factor)) for term in self._terms(tree)]

    def _is_flat(self, term: _Term) -> bool:
        return nodes.literal(term.power) == nodes.literal(term.rate) == 0

    def _product(self, left: list[_Term], right: list[_Term], divides: bool = False) -> list[_Term]:
        if divides and (len(right) > 1 or right[0].ends):
            raise self._refuse("it divides by a sum or a range of time")
        self._limit(len(left) * len(right))
        times, plus = ("div", "sub") if divides else ("mul", "add")
        if any(a.ends for a in left) and any(b.ends for b in right):
            raise self._refuse("it multiplies two ranges of time")
        return [
            _Term(
                _join(times, a.factor, b.factor),
                _join(plus, a.power, b.power),
                _join(plus, a.rate, b.rate),
                a.ends or b.ends,
            )
            for a in left
            for b in right
        ]

    def _exponential(self, exponent: list[_Term]) -> _Term:
        if any(each.ends or each.rate != self.zero or each.power not in (self.zero, self.one) for each in exponent):
            raise self._refuse("the argument of `Exp` is not linear in `x`")
        constant, slope = (
            reduce(lambda a, b: _join("add", a, b), [t.factor for t in exponent if t.power == power], self.zero)
            for power in (self.zero, self.one)
        )
        factor = self.one if constant == self.zero else self.text.draft.call("exp", constant)
        return _Term(factor, self.zero, _minus(slope))

    def _power(self, base: list[_Term], exponent: s.Expression) -> list[_Term]:
        factor, power, rate, ends = base[0]
        if len(base) == 1 and not ends:
            return [_Term(_join("pow", factor, exponent), _join("mul", power, exponent), _join("mul", rate, exponent))]
        count = nodes.literal(exponent)
        if count is None or count < 1 or count % 1:
            raise self._refuse("the power of a sum is not a whole number from 1 up")
        self._limit(count)
        return reduce(self._product, [base] * int(count))


def _minus(value: s.Expression) -> s.Expression:
    if isinstance(value, s.Operation) and value.operators[0].name == "neg":
        return value.operands[0]
    return value if nodes.literal(value) == 0 else nodes.unary("neg", value)


def _join(operator: str, left: s.Expression, right: s.Expression) -> s.Expression:
    """An operation, without the 0 or 1 that changes nothing, and worked out if it adds whole numbers."""
    a, b = nodes.literal(left), nodes.literal(right)
    if operator in ("add", "sub"):
        if a is not None and b is not None and a % 1 == b % 1 == 0 and math.isfinite(abs(a) + abs(b)):
            return nodes.number(left.at, a + b if operator == "add" else a - b)
        if a == 0:
            return right if operator == "add" else _minus(right)
        return left if b == 0 else nodes.joined(operator, left, right)
    if b == 1 or (operator, a) in (("mul", 0), ("pow", 1)):
        return left
    return right if (operator, a) == ("mul", 1) else nodes.joined(operator, left, right)
