"""Terms: expressions with no families, lists or functions of the model's own in them, as other tools have them.

A part that is known is computed at once, by the operations that generated code calls, so the two agree on its value.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Literal, TypeAlias, TypeGuard

from srn.language.builtins import FOLDS
from srn.language.queries import Query
from srn.statespace.codegen.operations import OPERATIONS, holds

Kind = Literal["place", "param", "transition", "time", "index", "unknown"]


@dataclass(frozen=True)
class Ref:
    """A name, such as `up[2]`. A place stands for its tokens, and a transition for its firings per unit of time.

    Only `symbolic` makes the last two kinds: an `index` is some whole number, and an `unknown` any value at all.
    """

    kind: Kind
    label: str


@dataclass(frozen=True)
class Apply:
    """One of the `OPERATIONS`, or `if`, `not`, `and` or `or`. That of a fold takes any number of operands, in order."""

    name: str
    operands: tuple[Term, ...]


@dataclass(frozen=True)
class Ask:
    """The answer to a query. `function` is the measure function that the model called, and is for messages only."""

    function: str
    query: Query[Term, float]

    @property
    def operands(self) -> tuple[Term, ...]:
        """What the query observes, and its times."""
        return tuple(part for part in vars(self.query).values() if part is not None)


Term: TypeAlias = float | bool | Ref | Apply | Ask

_NEUTRAL = {fold.operation: fold.empty for fold in FOLDS.values()}


class Inexpressible(Exception):
    """A part of the model has no form as a term, or as another tool's text. The message is a noun phrase for it."""


def is_known(term: object) -> TypeGuard[float]:
    """Whether it is a number or a truth value."""
    return isinstance(term, float | bool)


def is_place(term: Term) -> TypeGuard[Ref]:
    return isinstance(term, Ref) and term.kind == "place"


def apply(name: str, *operands: Term) -> Term:
    """The operation on these terms: its value if they are known, or else a term with no needless parts.

    It raises `Fault` where generated code would. A remainder and `round` are spelt with `floor` and `ceil`, exactly.
    """
    if name in _NEUTRAL:
        return _row(name, operands)
    first, last = operands[0], operands[-1]
    if name == "if" and is_known(first):
        return operands[1] if holds(first) else operands[2]
    if name == "not" and is_known(first):
        return not holds(first)
    if all(map(is_known, operands)):
        value: Term = OPERATIONS[name](*operands)
        return value
    if name == "mod":
        return apply("sub", first, apply("mul", last, apply("floor", apply("div", first, last))))
    if name == "round":
        return apply("ceil", apply("div", apply("floor", apply("mul", 2.0, first)), 2.0))
    if name == "pos" or (name, last) in (("sub", 0), ("div", 1)):
        return first
    return Apply(name, operands)


def _row(name: str, operands: tuple[Term, ...]) -> Term:
    """Drop the neutral operands. Only a row in first place is merged, so that the order of the roundings stays."""
    kept = [operand for operand in operands if operand != _NEUTRAL[name]]
    if not kept:
        return _NEUTRAL[name]
    if name in ("and", "or") and any(map(is_known, kept)):
        return holds(next(filter(is_known, kept)))  # it is not neutral, so it decides
    if all(map(is_known, kept)):
        return reduce(OPERATIONS[name], kept, _NEUTRAL[name])
    if isinstance(kept[0], Apply) and kept[0].name == name:
        kept[:1] = kept[0].operands
    return kept[0] if len(kept) == 1 else Apply(name, tuple(kept))


def labels(kind: Kind, *terms: Term) -> Iterator[str]:
    """The labels of the references of this kind in the terms, perhaps repeated. A shared part is visited once."""
    pending = list(terms)
    seen = set()
    while pending:
        term = pending.pop()
        if isinstance(term, Ref) and term.kind == kind:
            yield term.label
        elif isinstance(term, Apply | Ask) and id(term) not in seen:
            seen.add(id(term))
            pending += term.operands


def reads_marking(term: Term) -> bool:
    return any(labels("place", term))


def substitute(term: Term, parameters: Mapping[str, float]) -> Term:
    """The term with values in place of the parameters outside its queries. A case that is not taken cannot fault."""
    if isinstance(term, Ref) and term.kind == "param":
        return parameters[term.label]
    if not isinstance(term, Apply):
        return term
    if term.name == "if" and is_known(condition := substitute(term.operands[0], parameters)):
        return substitute(apply("if", condition, *term.operands[1:]), parameters)
    return apply(term.name, *(substitute(operand, parameters) for operand in term.operands))
