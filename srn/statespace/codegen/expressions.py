"""Turns expressions into statements of generated code, one operation to a line."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Self

from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.language.walker import Walker
from srn.statespace.codegen import questions
from srn.statespace.codegen.tables import Tables
from srn.statespace.codegen.writer import Scope, Site

_PLAINLY_VALID = 1 << 20  # a whole literal below this passes every check of a count, an amount or a priority


class Expressions(Walker[str]):
    """Writes one new function. Each method returns the variable or literal that holds its result.

    With `hoist`, a part that is the same in every marking becomes a constant, which is evaluated once. An `entry` is a
    function that kernels call. `net` is where names are looked up, which for an outer net's `let` is that net.
    """

    def __init__(
        self, tables: Tables, net: CheckedNet, arguments: int = 0, entry: bool = False, hoist: bool = True
    ) -> None:
        self.tables, self.net, self.hoist = tables, net, hoist
        self.code = tables.new_function(arguments, entry)

    def value(self, node: s.Expression, scope: Scope) -> str:
        if self.hoist and not isinstance(node, s.Literal | s.Name) and self._is_closed(node, scope):
            number = self.new_constant(lambda inner: inner.value(node, {}), self.net.needs_solving(node))
            return self.constant(number)
        return self.walk(node, scope)

    def values(self, nodes: Sequence[s.Expression], scope: Scope) -> list[str]:
        return [self.value(node, scope) for node in nodes]

    def checked(self, check: str, node: s.Expression, scope: Scope, subject: str) -> str:
        """The value, once the operation `check` has accepted it. `subject` names it if that fails."""
        if isinstance(node, s.Literal) and 0 <= node.value < _PLAINLY_VALID and node.value % 1 == 0:
            return repr(float(node.value))
        return self.call(check, [self.value(node, scope)], node, scope, subject)

    def condition(self, node: s.Expression, scope: Scope) -> str:
        """The value, checked to be true or false unless its operator makes it so."""
        value = self.value(node, scope)
        if isinstance(node, s.Operation) and (node.kind in ("comparison", "logic") or node.operators[0].name == "not"):
            return value
        return self.call("holds", [value], node, scope)

    def call(self, function: str, operands: Sequence[str], node: s.Node, scope: Scope, subject: str = "this") -> str:
        return self.code.assign(f"{function}({', '.join(operands)})", Site(node.at, subject, scope))

    def ask(self, question: questions.Question, arguments: Sequence[str], node: s.Node, scope: Scope) -> str:
        self.tables.questions.append(question)
        self.tables.calls_back |= self.hoist  # code that does not hoist is a constant's, which no kernel runs
        return self.call("ask", [str(len(self.tables.questions) - 1), *arguments], node, scope)

    @contextmanager
    def loops(self, family: Sequence[s.Index], scope: Scope, subject: str) -> Iterator[Scope]:
        """Open a loop for each index, and give the scope inside them."""
        with ExitStack() as stack:
            for index in family:
                if index.last:
                    turns = f"span({', '.join(self.values([index.first, index.last], scope))})"
                else:
                    turns = f"each({self.value(index.first, scope)})"
                variable = self.code.variable()
                stack.enter_context(self.code.block(f"for {variable} in {turns}", Site(index.first.at, subject, scope)))
                scope = {**scope, index.name: variable}
            yield scope

    # Constants and definitions, which are functions of their own.

    def constant(self, number: int) -> str:
        return self.code.assign(f"const({number})")

    def new_constant(self, body: Callable[[Self], str], needs_solving: bool, net: CheckedNet | None = None) -> int:
        """The number of a constant whose function `body` writes."""
        writer = type(self)(self.tables, net or self.net, hoist=False)
        self.tables.write_later(lambda: writer.code.line(f"return {body(writer)}"))
        number = self.tables.new_slot(writer.code.name)
        if not needs_solving:
            self.tables.plain_constants.append(number)
        return number

    def named_constant(self, symbol: Symbol) -> int:
        """The number of a declared constant. One of an outer net, or with no default, is a slot for the caller."""
        tables = self.tables
        if symbol not in tables.named_constants:
            first = _first_value(symbol.node)
            if first is None or symbol.net is not tables.net:
                number = tables.new_slot()
            else:
                number = self.new_constant(lambda writer: writer.value(first, {}), symbol.needs_solving, tables.net)
            tables.named_constants[symbol] = number
        return tables.named_constants[symbol]

    def body(self, symbol: Symbol, formals: Sequence[str], body: s.Expression) -> str:
        """The name of the function of a `let`, of a family of measures, or of the equation of a fixpoint."""
        if symbol not in self.tables.bodies:
            writer = type(self)(self.tables, symbol.net, len(formals))
            scope = dict(zip(formals, writer.code.arguments, strict=True))
            self.tables.write_later(lambda: writer.code.line(f"return {writer.value(body, scope)}"))
            self.tables.bodies[symbol] = writer.code.name
        return self.tables.bodies[symbol]

    def _is_closed(self, node: s.Node, scope: Scope) -> bool:
        """Whether it reads neither an index nor the marking."""
        return all(name not in scope for _, name, _ in self.net.free_names(node)) and not self.net.marking_read(node)

    def _let(self, node: s.Node, symbol: Symbol, arguments: Sequence[s.Expression], scope: Scope) -> str:
        assert isinstance(symbol.node, s.Let)
        function = self.body(symbol, symbol.node.formals or (), symbol.node.body)
        return self.call(function, ["m", "out", *self.values(arguments, scope)], node, scope)

    # Places.

    def position(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression], scope: Scope) -> str:
        """Where a place lies in the marking."""
        if not indices:
            return str(self.tables.single_places[place])
        if self.hoist and all(self._is_closed(index, scope) for index in indices):
            return self._fixed_position(node, place, indices)
        position = self.constant(self.tables.place_tables[place])
        for index in indices:
            position = self.call("locate", [position, self.value(index, scope)], index, scope, f"`{place.name}`")
        return position

    def _fixed_position(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression]) -> str:
        needs_solving = any(map(self.net.needs_solving, indices))
        number = self.new_constant(lambda inner: inner.position(node, place, indices, {}), needs_solving)
        if self.tables.is_unguarded_arc(node) and not needs_solving:
            self.tables.required_constants.append(number)
        return self.constant(number)

    # The forms of an expression, as `Walker` tells them apart.

    def literal(self, value: float | bool) -> str:
        return repr(value)  # an infinite one reads the name `inf`, which is among the operations

    def time(self, node: s.Node) -> str:
        assert self.tables.time_slot is not None
        return self.constant(self.tables.time_slot)

    def tokens(self, node: s.Node, place: Symbol, indices: Sequence[s.Expression], scope: Scope) -> str:
        return self.code.assign(f"m[{self.position(node, place, indices, scope)}]")

    def definition(self, node: s.Name, symbol: Symbol, scope: Scope) -> str:
        if symbol.is_constant:
            return self.constant(self.named_constant(symbol))
        return self._let(node, symbol, (), scope)

    def let_call(self, node: s.Call, symbol: Symbol, scope: Scope) -> str:
        return self._let(node, symbol, node.arguments, scope)

    def member_of_measures(self, node: s.Subscript, family: Symbol, scope: Scope) -> str:
        return self.ask(questions.Member(family), self.values(node.indices, scope), node, scope)

    def inner_measure(self, node: s.Inner, scope: Scope) -> str:
        symbol = self.net.lookup(node.net)
        assert symbol and symbol.inner
        inner = symbol.inner
        parameters = tuple(inner.symbols[keyword.name] for keyword in node.keywords)
        question = questions.InnerMeasure(inner, node.net, parameters, inner.symbols[node.measure], node.at)
        arguments = self.values([*(keyword.value for keyword in node.keywords), *node.indices], scope)
        return self.ask(question, arguments, node, scope)

    def function(self, node: s.Call, scope: Scope) -> str:
        result, *rest = self.values(node.arguments, scope)
        if node.name not in builtins.FOLDS:
            return self.call(node.name, [result, *rest], node, scope)
        for operand in rest:  # `min` and `max` take two at a time
            result = self.call(node.name, [result, operand], node, scope)
        return result

    def foreign(self, node: s.Foreign, scope: Scope) -> str:
        self.tables.foreign.append(node.function)
        self.tables.calls_back = True
        return self.call("python", ["m", str(len(self.tables.foreign) - 1)], node, scope)

    def list_of(self, node: s.ListOf, scope: Scope) -> str:
        return self.call("pack", self.values(node.items, scope), node, scope)

    def item(self, node: s.Subscript, scope: Scope) -> str:
        result = self.value(node.base, scope)
        for index in node.indices:
            result = self.call("item", [result, self.value(index, scope)], index, scope)
        return result

    def fold(self, node: s.Fold, scope: Scope) -> str:
        operation, empty = builtins.FOLDS[node.name]
        result = self.code.assign(self.literal(empty))
        with self.loops(node.family, scope, f"this `{node.name}`") as inside:
            site = Site(node.at, "this", inside)
            if operation in ("and", "or"):
                self._unless_decided(result, operation, node.body, site)
            else:
                self.code.line(f"{result} = {operation}({result}, {self.value(node.body, inside)})", site)
        return result

    def cases(self, node: s.Cases, scope: Scope) -> str:
        """The cases are blocks one after another, so that a long row of `else if` does not nest."""
        site = Site(node.at, "this", scope)
        result, undecided = self.code.assign("0.0"), self.code.assign("True")
        for condition, value in zip([*node.conditions, None], node.values, strict=True):
            with ExitStack() as stack:
                stack.enter_context(self.code.block(f"if {undecided}", site))
                if condition:
                    stack.enter_context(self.code.block(f"if {self.condition(condition, scope)}", site))
                self.code.line(f"{result} = {self.value(value, scope)}")
                self.code.line(f"{undecided} = False")
        return result

    def logic(self, node: s.Operation, scope: Scope) -> str:
        result = self.code.assign(self.condition(node.operands[0], scope))
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            self._unless_decided(result, operator.name, operand, Site(operator.at, "this", scope))
        return result

    def _unless_decided(self, result: str, operation: str, operand: s.Expression, site: Site) -> None:
        """Take one more operand into an `and` or an `or`, and evaluate it only if it matters."""
        with self.code.block(f"if {result}" if operation == "and" else f"if not {result}", site):
            self.code.line(f"{result} = {self.condition(operand, site.scope)}")

    def comparison(self, node: s.Operation, scope: Scope) -> str:
        if len(node.operators) == 1:
            return self.arithmetic(node, scope)
        left, result = self.value(node.operands[0], scope), self.code.assign("True")
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            with self.code.block(f"if {result}", Site(operator.at, "this", scope)):
                right = self.value(operand, scope)
                self.code.line(f"{result} = {self.call(operator.name, [left, right], operator, scope)}")
            left = right
        return result

    def arithmetic(self, node: s.Operation, scope: Scope) -> str:
        first, *rest = node.operands
        if node.operators[0].name == "not":
            return self.code.assign(f"not {self.condition(first, scope)}")
        result = self.value(first, scope)
        if not rest:
            return self.call(node.operators[0].name, [result], node, scope)
        for operator, operand in zip(node.operators, rest, strict=True):
            result = self.call(operator.name, [result, self.value(operand, scope)], operator, scope)
        return result


def _first_value(node: s.Declaration) -> s.Expression | None:
    """What gives a constant its value unless the caller does. For a fixpoint that is its start."""
    if isinstance(node, s.Param):
        return node.default
    if isinstance(node, s.Fixpoint):
        return node.start
    assert isinstance(node, s.Let | s.Measure)
    return node.body
