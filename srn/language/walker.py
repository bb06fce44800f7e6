"""The one walk over expressions. It resolves names and tells the forms apart; a subclass says what each becomes.

The code generator makes lines of code of them, and the unfolder formulas.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol

V = TypeVar("V")


class Walker(ABC, Generic[V]):
    """`scope` holds what the indices and a function's arguments stand for. They hide declarations of the same name."""

    net: CheckedNet

    def walk(self, node: s.Expression, scope: Mapping[str, V]) -> V:
        match node:
            case s.Literal():
                return self.literal(node.value)
            case s.Name():
                return self._name(node, scope)
            case s.Operation(kind="logic"):
                return self.logic(node, scope)
            case s.Operation(kind="comparison"):
                return self.comparison(node, scope)
            case s.Operation():
                return self.arithmetic(node, scope)
            case s.Subscript():
                return self._subscript(node, scope)
            case s.Call():
                return self._call(node, scope)
            case s.Fold():
                return self.fold(node, scope)
            case s.Cases():
                return self.cases(node, scope)
            case s.ListOf():
                return self.list_of(node, scope)
            case s.Inner():
                return self.inner_measure(node, scope)
            case s.Foreign():
                return self.foreign(node, scope)
            case _:
                raise TypeError(f"no walk is defined for {type(node).__name__}")

    def declared(self, node: s.Expression, scope: Mapping[str, V]) -> Symbol | None:
        """The declaration that the expression names, if it is a name and no index hides it."""
        if isinstance(node, s.Name) and node.name not in scope:
            return self.net.lookup(node.name)
        return None

    def _name(self, node: s.Name, scope: Mapping[str, V]) -> V:
        if node.name in scope:
            return scope[node.name]
        symbol = self.net.lookup(node.name)
        if symbol is None:  # the only built-ins that are no functions
            return self.time(node) if node.name == builtins.TIME else self.literal(builtins.CONSTANTS[node.name])
        if isinstance(symbol.node, s.Place):
            return self.tokens(node, symbol, (), scope)
        return self.definition(node, symbol, scope)

    def _subscript(self, node: s.Subscript, scope: Mapping[str, V]) -> V:
        symbol = self.declared(node.base, scope)
        if symbol and isinstance(symbol.node, s.Place):
            return self.tokens(node, symbol, node.indices, scope)
        if symbol and isinstance(symbol.node, s.Measure):
            return self.member_of_measures(node, symbol, scope)
        return self.item(node, scope)

    def _call(self, node: s.Call, scope: Mapping[str, V]) -> V:
        if self.net.is_query(node):
            return self.query(node, scope)
        if self.net.is_time(node):
            return self.time(node)
        if symbol := self.net.named_by(node):
            return self.let_call(node, symbol, scope)
        if node.name in builtins.FOLDS and len(node.arguments) == 1:  # `sum(xs)` is `sum(x for x in xs)`
            over_list = (s.Index(node.at, "", node.arguments[0], None),)
            return self.fold(s.Fold(node.at, node.name, s.Name(node.at, ""), over_list), scope)
        return self.function(node, scope)

    @abstractmethod
    def literal(self, value: float | bool) -> V: ...

    @abstractmethod
    def time(self, node: s.Node) -> V:
        """The time since the start."""

    @abstractmethod
    def tokens(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression], scope: Mapping[str, V]) -> V:
        """The tokens in a place, or in one member of a family of places."""

    @abstractmethod
    def definition(self, node: s.Name, symbol: Symbol, scope: Mapping[str, V]) -> V:
        """A parameter, a fixpoint, or a `let` or measure that takes no arguments."""

    @abstractmethod
    def let_call(self, node: s.Call, symbol: Symbol, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def member_of_measures(self, node: s.Subscript, family: Symbol, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def inner_measure(self, node: s.Inner, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def query(self, node: s.Call, scope: Mapping[str, V]) -> V:
        """A call that `queries.lower` takes."""

    @abstractmethod
    def function(self, node: s.Call, scope: Mapping[str, V]) -> V:
        """A built-in function of numbers, or `len`. `min` and `max` may have any number of arguments."""

    @abstractmethod
    def foreign(self, node: s.Foreign, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def list_of(self, node: s.ListOf, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def item(self, node: s.Subscript, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def fold(self, node: s.Fold, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def cases(self, node: s.Cases, scope: Mapping[str, V]) -> V: ...

    @abstractmethod
    def logic(self, node: s.Operation, scope: Mapping[str, V]) -> V:
        """A row of `and`, or of `or`. An operand counts only if those before it leave the outcome open."""

    @abstractmethod
    def comparison(self, node: s.Operation, scope: Mapping[str, V]) -> V:
        """One comparison, or a row such as `a < b <= c`."""

    @abstractmethod
    def arithmetic(self, node: s.Operation, scope: Mapping[str, V]) -> V:
        """A row of operators, taken from the left, or one unary operator, which may be `not`."""
