"""Expressions with no families, lists or functions of the model's own in them, as other tools have them.

A part that is known is computed at once, by the operations that generated code calls.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

from srn.statespace.codegen.operations import OPERATIONS


@dataclass(frozen=True)
class Ref:
    """A `place`, `param` or `transition`, by its label, such as `up[2]`."""

    kind: str
    label: str


@dataclass(frozen=True)
class Apply:
    """An operation, `if`, or a measure function. One that takes two operands may have more, taken from the left."""

    name: str
    operands: tuple[Term, ...]


Term: TypeAlias = float | bool | Ref | Apply

_NEUTRAL: dict[str, float] = {"add": 0.0, "mul": 1.0, "min": math.inf, "max": -math.inf, "and": True, "or": False}


class Inexpressible(Exception):
    """The text names what the other tool lacks."""


def apply(name: str, *operands: Term) -> Term:
    if name in _NEUTRAL:
        return _row(name, operands)
    first = operands[0]
    if name == "if" and is_known(first):
        return operands[1 if OPERATIONS["holds"](first) else 2]
    if all(map(is_known, operands)):
        return not OPERATIONS["holds"](first) if name == "not" else OPERATIONS[name](*operands)
    if name == "mod":
        return apply("sub", first, apply("mul", operands[1], apply("floor", apply("div", *operands))))
    if name == "pos" or (name, operands[-1]) in (("sub", 0), ("div", 1)):
        return first
    return Apply(name, operands)


def _row(name: str, operands: tuple[Term, ...]) -> Term:
    kept = [operand for operand in operands if operand != _NEUTRAL[name]]
    if name in ("and", "or") and any(map(is_known, kept)):
        return OPERATIONS["holds"](next(filter(is_known, kept)))  # type: ignore[no-any-return]
    if all(map(is_known, kept)):
        return reduce(OPERATIONS[name], kept, _NEUTRAL[name]) if kept else _NEUTRAL[name]
    if isinstance(kept[0], Apply) and kept[0].name == name:
        kept[:1] = kept[0].operands
    return Apply(name, tuple(kept)) if kept[1:] else kept[0]


def is_known(term: object) -> bool:
    return isinstance(term, float | bool)


def labels(kind: str, *terms: Term) -> Iterator[str]:
    """Of the places, parameters or transitions in the terms."""
    pending, seen = list(terms), set()
    while pending:
        term = pending.pop()
        if isinstance(term, Ref) and term.kind == kind:
            yield term.label
        elif isinstance(term, Apply) and id(term) not in seen:
            seen.add(id(term))
            pending += term.operands


def substitute(term: Term, parameters: Mapping[str, float]) -> Term:
    if not isinstance(term, Apply):
        return parameters[term.label] if isinstance(term, Ref) and term.kind == "param" else term
    if term.name == "if" and is_known(condition := substitute(term.operands[0], parameters)):
        return substitute(apply("if", condition, *term.operands[1:]), parameters)
    return apply(term.name, *(substitute(operand, parameters) for operand in term.operands))
