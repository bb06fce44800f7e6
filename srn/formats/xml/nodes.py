"""Puts expressions together as the parser would from their text, so that a net equals its own printed form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from srn.language import syntax as s
from srn.language import tree
from srn.language.source import Position


def number(at: Position, value: float) -> s.Expression:
    """A number. The grammar has no negative literals, so a negative one is a negation."""
    return unary("neg", s.Literal(at, float(-value))) if value < 0 else s.Literal(at, float(value))


def literal(expression: s.Expression | None) -> float | None:
    """The value of a plain number, perhaps negated, or None for anything else."""
    if isinstance(expression, s.Operation) and expression.operators[0].name == "neg":
        value = literal(expression.operands[0])
        return None if value is None else -value
    return float(expression.value) if isinstance(expression, s.Literal) else None


def unary(operator: str, operand: s.Expression) -> s.Expression:
    return s.Operation(operand.at, "unary", (operand,), (s.Name(operand.at, operator),))


def row(operands: Sequence[s.Expression], operators: Sequence[str]) -> s.Expression:
    """Operands with the named operators between them, which are all of one rank."""
    return tree.row(operands, [s.Name(operands[0].at, name) for name in operators])


def joined(operator: str, *operands: s.Expression) -> s.Expression:
    return row(operands, [operator] * (len(operands) - 1))


def compared(left: s.Expression, operator: str, value: float) -> s.Expression:
    return joined(operator, left, number(left.at, value))


def cases(*parts: s.Expression) -> s.Expression:
    """An `if`, from conditions and values in turn and a last value. If that is an `if` too, the two become one."""
    conditions = parts[:-1:2]
    values = parts[1::2]
    otherwise = parts[-1]
    if isinstance(otherwise, s.Cases):
        return s.Cases(parts[0].at, conditions + otherwise.conditions, values + otherwise.values)
    return s.Cases(parts[0].at, conditions, (*values, otherwise))


def moved(node: Any, at: Position) -> Any:
    """The same syntax, all of it at one position."""
    if isinstance(node, s.Node):
        return replace(node, **{name: moved(value, at) for name, value in vars(node).items()} | {"at": at})
    return tuple(moved(item, at) for item in node) if type(node) is tuple else node
