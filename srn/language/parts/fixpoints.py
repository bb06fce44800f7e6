"""Gives each copy in a family of parts a fixpoint of its own.

The language has no families of fixpoints, so these are written out, which takes a range that the text alone shows.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import prod

from srn.language import printer
from srn.language import syntax as s
from srn.language.parts.expressions import equal, joined, names
from srn.language.parts.scopes import Scope

MAX_COPIES = 100  # each is an unknown, and each step of the search solves the net once for every unknown


def members(family: Sequence[s.Index]) -> list[tuple[float, ...]] | None:
    """The indices of each member, if the ranges are plain numbers and there are 1 to `MAX_COPIES` members."""
    ranges = [_values(index) for index in family]
    return list(product(*ranges)) if 0 < prod(map(len, ranges)) <= MAX_COPIES else None


def _values(index: s.Index) -> list[float]:
    first, last = index.first, index.last
    if isinstance(first, s.Literal) and isinstance(last, s.Literal) and abs(last.value - first.value) < MAX_COPIES:
        return [float(k) for k in range(int(first.value), int(last.value) + 1)]
    items = first.items if isinstance(first, s.ListOf) and last is None else ()
    values = [float(item.value) for item in items if isinstance(item, s.Literal)]
    return values if len(values) == len(items) else []


def for_each(fixpoint: s.Fixpoint, scope: Scope, copies: Sequence[tuple[float, ...]]) -> list[s.Declaration]:
    """First the function that picks a copy's unknown, then the unknowns, such as `web[1].x`, and what they call."""
    at, name = fixpoint.at, fixpoint.name
    assert isinstance(name, s.PartName)
    word = name.rpartition(".")[2]
    equation = s.Let(at, scope.dotted(f"{word} (equation)"), scope.indices, fixpoint.body)
    start = s.Let(at, scope.dotted(f"{word} (start)"), scope.indices, fixpoint.start)
    unknowns, tests = [], []
    for copy in copies:
        indices = tuple(s.Literal(at, value) for value in copy)
        own = s.PartName(name.spelled([printer.number(value) for value in copy], ","))
        unknowns.append(s.Fixpoint(at, own, s.Call(at, equation.name, indices), s.Call(at, start.name, indices)))
        tests.append(joined("and", list(map(equal, names(at, scope.indices), indices))))
    values = names(at, (unknown.name for unknown in unknowns))
    return [
        s.Let(at, name, scope.indices, s.Cases(at, tuple(tests), (*values, values[-1]))),
        equation,
        start,
        *unknowns,
    ]
