"""Expressions put together as the parser would from their text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from srn.language import syntax as s
from srn.language.source import Position

_KINDS = dict.fromkeys(("add", "sub", "mul", "div", "mod", "pow"), "arithmetic") | {"and": "logic", "or": "logic"}


def number(at: Position, value: float) -> s.Expression:
    return unary("neg", s.Literal(at, float(-value))) if value < 0 else s.Literal(at, float(value))


def literal(expression: s.Expression | None) -> float | None:
    """The value of a plain number."""
    if isinstance(expression, s.Operation) and expression.operators[0].name == "neg":
        value = literal(expression.operands[0])
        return None if value is None else -value
    return float(expression.value) if isinstance(expression, s.Literal) else None


def unary(operator: str, operand: s.Expression) -> s.Expression:
    return s.Operation(operand.at, "unary", (operand,), (s.Name(operand.at, operator),))


def row(operands: Sequence[s.Expression], operators: Sequence[str]) -> s.Expression:
    """Operands with operators of one rank between them."""
    if not operators:
        return operands[0]
    at, kind = operands[0].at, _KINDS.get(operators[0], "comparison")
    return s.Operation(at, kind, tuple(operands), tuple(s.Name(at, name) for name in operators))


def joined(operator: str, *operands: s.Expression) -> s.Expression:
    return row(operands, [operator] * (len(operands) - 1))


def compared(left: s.Expression, operator: str, value: float) -> s.Expression:
    return joined(operator, left, number(left.at, value))


def cases(*parts: s.Expression) -> s.Expression:
    """From conditions and values in turn, and a last value."""
    last = parts[-1]
    conditions, values = (last.conditions, last.values) if isinstance(last, s.Cases) else ((), (last,))
    return s.Cases(parts[0].at, (*parts[:-1:2], *conditions), (*parts[1::2], *values))


def walk(node: s.Node) -> Iterator[s.Node]:
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += node.children()


def moved(node: Any, at: Position) -> Any:
    """The same syntax, all of it at one position."""
    if isinstance(node, s.Node):
        return replace(node, **{name: moved(value, at) for name, value in vars(node).items()} | {"at": at})
    return tuple(moved(item, at) for item in node) if type(node) is tuple else node
