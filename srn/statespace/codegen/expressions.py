"""Expressions to statements of generated code."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.statespace.codegen import questions
from srn.statespace.codegen.writer import Scope, Site, Writer

if TYPE_CHECKING:
    from srn.statespace.codegen.generator import Generator

# For each fold: its value when empty, and the operation that takes in one more term.
_FOLDS = {"sum": ("0.0", "add"), "product": ("1.0", "mul"), "min": ("inf", "min"), "max": ("-inf", "max")}


class Expressions:
    """Writes into one function. Each method returns the variable or literal that holds the result.

    With `hoist`, a part that is the same in every marking becomes a constant, evaluated once.
    """

    def __init__(self, generator: Generator, net: CheckedNet, code: Writer, hoist: bool = True) -> None:
        self.generator, self.net, self.code, self.hoist = generator, net, code, hoist

    def call(self, function: str, operands: Sequence[str], node: s.Node, scope: Scope, subject: str = "this") -> str:
        return self.code.assign(f"{function}({', '.join(operands)})", Site(node.at, subject, scope))

    def constant(self, number: int) -> str:
        return self.code.assign(f"const({number})")

    def _hoisted(self, parts: Sequence[s.Node], body: Callable[[Expressions], str]) -> str:
        return self.constant(self.generator.constant(self.net, body, any(map(self.net.needs_solving, parts))))

    def value(self, node: s.Expression, scope: Scope) -> str:
        if isinstance(node, s.Literal):
            return repr(node.value) if math.isfinite(node.value) else "inf" if node.value > 0 else "-inf"
        if isinstance(node, s.Name):
            return self._name(node, scope)
        if self.hoist and self.is_closed(node, scope):
            return self._hoisted([node], lambda inner: inner.value(node, {}))
        return getattr(self, f"_{type(node).__name__.lower()}")(node, scope)  # type: ignore[no-any-return]

    def values(self, nodes: Sequence[s.Expression], scope: Scope) -> list[str]:
        return [self.value(node, scope) for node in nodes]

    def checked(self, check: str, node: s.Expression, scope: Scope, subject: str) -> str:
        """The value, once the operation `check` has accepted it."""
        value = self.value(node, scope)
        if isinstance(node, s.Literal) and 0 <= node.value < 1 << 20 and node.value % 1 == 0:
            return repr(float(node.value))
        return self.call(check, [value], node, scope, subject)

    def condition(self, node: s.Expression, scope: Scope) -> str:
        value = self.value(node, scope)
        is_truth = isinstance(node, s.Operation) and (
            node.kind in ("comparison", "logic") or node.operators[0].name == "not"
        )
        return value if is_truth else self.call("holds", [value], node, scope)

    def is_closed(self, node: s.Node, scope: Scope) -> bool:
        return all(name not in scope for _, name, _ in self.net.free_names(node)) and not self.net.marking_read(node)

    def place(self, node: s.Node, name: str, indices: Sequence[s.Expression], scope: Scope) -> str:
        """The position of a place in the marking."""
        symbol = self.net.symbols[name]
        if not indices:
            return str(self.generator.single_places[symbol])
        if self.hoist and all(self.is_closed(index, scope) for index in indices):
            return self._fixed_place(node, name, indices)
        position = self.constant(self.generator.place_tables[symbol])
        for index in indices:
            position = self.call("locate", [position, self.value(index, scope)], index, scope, f"`{name}`")
        return position

    def _fixed_place(self, node: s.Node, name: str, indices: Sequence[s.Expression]) -> str:
        generator, needs_solving = self.generator, any(map(self.net.needs_solving, indices))
        number = generator.constant(self.net, lambda inner: inner.place(node, name, indices, {}), needs_solving)
        if id(node) in generator.unguarded_arcs and not needs_solving:
            generator.required_constants.append(number)
        return self.constant(number)

    @contextmanager
    def loops(self, family: Sequence[s.Index], scope: Scope, subject: str) -> Iterator[Scope]:
        """Open a loop for each index."""
        with ExitStack() as stack:
            for index in family:
                ends = self.values([index.first, index.last] if index.last else [index.first], scope)
                variable = self.code.variable()
                head = f"for {variable} in {'span' if index.last else 'each'}({', '.join(ends)})"
                stack.enter_context(self.code.block(head, Site(index.first.at, subject, scope)))
                scope = {**scope, index.name: variable}
            yield scope

    def _symbol(self, name: str, scope: Scope) -> Symbol | None:
        return None if name in scope else self.net.lookup(name)

    def _name(self, node: s.Name, scope: Scope) -> str:
        symbol = self._symbol(node.name, scope)
        if symbol is None:
            return scope.get(node.name, "inf")
        if symbol.is_constant:
            return self.constant(self.generator.named_constant(symbol))
        if isinstance(symbol.node, s.Place):
            return self.code.assign(f"m[{self.place(node, node.name, (), scope)}]")
        return self.call(self.generator.let(symbol), ["m", "out"], node, scope)

    def _subscript(self, node: s.Subscript, scope: Scope) -> str:
        symbol = self._symbol(node.base.name, scope) if isinstance(node.base, s.Name) else None
        if symbol and isinstance(symbol.node, s.Place):
            return self.code.assign(f"m[{self.place(node, symbol.name, node.indices, scope)}]")
        if symbol and isinstance(symbol.node, s.Measure):
            return self.ask(questions.Member(symbol), self.values(node.indices, scope), node, scope)
        result = self.value(node.base, scope)
        for index in node.indices:
            result = self.call("item", [result, self.value(index, scope)], index, scope)
        return result

    def ask(self, question: questions.Question, arguments: Sequence[str], node: s.Node, scope: Scope) -> str:
        self.generator.questions.append(question)
        self.generator.calls_back |= self.hoist
        return self.call("ask", [str(len(self.generator.questions) - 1), *arguments], node, scope)

    def _inner(self, node: s.Inner, scope: Scope) -> str:
        symbol = self.net.lookup(node.net)
        assert symbol and symbol.inner
        arguments = self.values([*(key.value for key in node.keywords), *node.indices], scope)
        return self.ask(questions.InnerMeasure(node, symbol.inner), arguments, node, scope)

    def _foreign(self, node: s.Foreign, scope: Scope) -> str:
        self.generator.foreign.append(node.function)
        self.generator.calls_back = True
        return self.call("python", ["m", str(len(self.generator.foreign) - 1)], node, scope)

    def _listof(self, node: s.ListOf, scope: Scope) -> str:
        return self.call("pack", self.values(node.items, scope), node, scope)

    def _call(self, node: s.Call, scope: Scope) -> str:
        if self.net.is_query(node):
            return self.ask(*self.generator.rewards.query(self, node, scope), node, scope)
        if symbol := self.net.lookup(node.name):
            return self.call(self.generator.let(symbol), ["m", "out", *self.values(node.arguments, scope)], node, scope)
        if node.name in (*_FOLDS, "any", "every") and len(node.arguments) == 1:
            over_list = (s.Index(node.at, "", node.arguments[0], None),)
            return self._fold(s.Fold(node.at, node.name, s.Name(node.at, ""), over_list), scope)
        result, *rest = self.values(node.arguments, scope)
        if node.name not in ("min", "max"):
            return self.call(node.name, [result, *rest], node, scope)
        for operand in rest:
            result = self.call(node.name, [result, operand], node, scope)
        return result

    def _fold(self, node: s.Fold, scope: Scope) -> str:
        empty, operation = _FOLDS.get(node.name, (str(node.name == "every"), ""))
        result = self.code.assign(empty)
        with self.loops(node.family, scope, f"this `{node.name}`") as inside:
            site = Site(node.at, "this", inside)
            if operation:
                self.code.line(f"{result} = {operation}({result}, {self.value(node.body, inside)})", site)
            else:
                with self.code.block(f"if {result}" if node.name == "every" else f"if not {result}", site):
                    self.code.line(f"{result} = {self.condition(node.body, inside)}")
        return result

    def _cases(self, node: s.Cases, scope: Scope) -> str:
        """Written as blocks one after another, so that a long chain of `else if` does not nest."""
        site, result, open_ = Site(node.at, "this", scope), self.code.assign("0.0"), self.code.assign("True")
        for condition, value in zip([*node.conditions, None], node.values, strict=True):
            with ExitStack() as stack:
                stack.enter_context(self.code.block(f"if {open_}", site))
                if condition:
                    stack.enter_context(self.code.block(f"if {self.condition(condition, scope)}", site))
                self.code.line(f"{result} = {self.value(value, scope)}")
                self.code.line(f"{open_} = False")
        return result

    def _operation(self, node: s.Operation, scope: Scope) -> str:
        first, *rest = node.operands
        steps = list(zip(node.operators, rest, strict=False))
        if node.operators[0].name == "not":
            return self.code.assign(f"not {self.condition(first, scope)}")
        if node.kind == "logic":
            return self._logic(first, steps, scope)
        result = self.value(first, scope)
        if node.kind == "unary":
            return self.call(node.operators[0].name, [result], node, scope)
        if node.kind == "comparison" and len(steps) > 1:
            return self._chained_comparison(result, steps, scope)
        for operator, operand in steps:
            result = self.call(operator.name, [result, self.value(operand, scope)], operator, scope)
        return result

    def _logic(self, first: s.Expression, steps: list[tuple[s.Name, s.Expression]], scope: Scope) -> str:
        result = self.code.assign(self.condition(first, scope))
        for operator, operand in steps:
            head = f"if {result}" if operator.name == "and" else f"if not {result}"
            with self.code.block(head, Site(operator.at, "this", scope)):
                self.code.line(f"{result} = {self.condition(operand, scope)}")
        return result

    def _chained_comparison(self, left: str, steps: list[tuple[s.Name, s.Expression]], scope: Scope) -> str:
        result = self.code.assign("True")
        for operator, operand in steps:
            with self.code.block(f"if {result}", Site(operator.at, "this", scope)):
                right = self.value(operand, scope)
                self.code.line(f"{result} = {self.call(operator.name, [left, right], operator, scope)}")
            left = right
        return result
