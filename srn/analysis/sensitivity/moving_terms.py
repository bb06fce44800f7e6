"""A bound net as terms in which two constants are alike only if both their values and their gradients are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from srn.analysis.sensitivity import duals
from srn.analysis.sensitivity.duals import Dual
from srn.language import syntax as s
from srn.language.net import Symbol
from srn.statespace.codegen.operations import Value
from srn.statespace.unfold.bound_terms import OPAQUE, Valued
from srn.statespace.unfold.terms import Apply, Ref, Term, apply, is_known
from srn.statespace.unfold.unfolder import ONLY_OF_NUMBERS, Bound, Scope, Unfolded


class Source(NamedTuple):
    """A net on duals: its constants by symbol and by number, and what is told of seeds that have no derivative."""

    bound: Bound
    value: Callable[[Symbol], Value]
    constant: Callable[[int], Value]
    drop: Callable[[Iterable[Hashable]], None]


class Moving(Valued):
    """A constant that a wanted seed reaches is a parameter. `meanings` spells each as its value and its slopes.

    There each seed is a place, with the label that `seeds` gives it, so that an exchange can move it with its member.
    `hides_seeds` says that there is an inner net or a query in the terms, which may depend on any seed in any way.
    """

    def __init__(self, source: Source, is_wanted: Callable[[Hashable], bool]) -> None:
        super().__init__(source.bound)
        self._source, self._is_wanted = source, is_wanted
        self._operations = duals.operations(source.drop)
        self._names: dict[Hashable, Ref] = {}
        self._duals: dict[Ref, Dual] = {}
        self._constants: dict[Symbol, Unfolded] = {}
        self._inner = {}  # two inner measures of one value may have two gradients, so all stay opaque
        self.meanings: dict[Ref, Term] = {}
        self.seeds: dict[Hashable, str] = {}
        self.hides_seeds = False

    def named(self, value: Value) -> Unfolded:
        """A number or a list, with a name for each number that moves."""
        if isinstance(value, tuple):
            return tuple(map(self.named, value))
        gradient = {seed: slope for seed, slope in duals.gradient(value).items() if slope and self._is_wanted(seed)}
        number: float = duals.plain(value)
        if not gradient:
            return number
        dual = Dual(number, gradient)
        if (key := duals.key(dual)) not in self._names:
            name = self._names[key] = Ref("param", str(len(self._names)))
            self._duals[name], self.parameters[name.label] = dual, number
            slopes = (Apply("slope", (self._place(seed), *duals.runs(slope))) for seed, slope in gradient.items())
            self.meanings[name] = Apply("moving", (number, Apply("add", tuple(slopes))))
        return self._names[key]

    def _place(self, seed: Hashable) -> Ref:
        return Ref("place", self.seeds.setdefault(seed, f"seed {len(self.seeds)}"))

    def constant(self, symbol: Symbol) -> Unfolded:
        if symbol not in self._constants:
            self._constants[symbol] = self.named(self._source.value(symbol))
        return self._constants[symbol]

    def slot(self, number: int) -> Unfolded:
        return self.named(self._source.constant(number))

    def term(self, node: s.Expression, scope: Scope) -> Unfolded:
        found = super().term(node, scope)
        self.hides_seeds |= isinstance(found, Apply) and found.name == OPAQUE
        return found

    def walk(self, node: s.Expression, scope: Scope) -> Unfolded:
        """What does not read the marking is computed on duals, which notices where it steps or bends."""
        found = super().walk(node, scope)
        value = self._computed(found) if isinstance(found, Apply) else None
        return found if value is None else self.named(value)

    def settled(self, term: Term) -> Term:
        """A range, an index or a decision allows no small change."""
        value = self._computed(term)
        return term if value is None else self._operations["settle"](value)

    def function(self, node: s.Call, scope: Scope) -> Unfolded:
        if node.name in ONLY_OF_NUMBERS:  # the chance in a `binomial` may move
            return apply(node.name, *(self.number(argument, scope) for argument in node.arguments))
        return super().function(node, scope)

    def _computed(self, term: Term) -> Value | None:
        """The term as a number or a dual, or None if it holds anything but constants."""
        if not isinstance(term, Apply):
            return term if is_known(term) else self._duals.get(term) if isinstance(term, Ref) else None
        given = []
        for operand in term.operands:
            if (value := self._computed(operand)) is None:
                return None
            given.append(value)
        if term.name not in self._operations or term.name in ("and", "or", "not", "if"):
            return apply(term.name, *map(self._operations["settle"], given))
        operation = self._operations[term.name]
        if term.name not in ("add", "mul", "min", "max"):
            return operation(*given)
        result, *rest = given
        for value in rest:
            result = operation(result, value)
        return result
