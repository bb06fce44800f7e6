"""Finds the indices of places that the text alone shows to be wrong.

A wrong index is an error only where it is evaluated: `up[3]` may stand behind `when n > 2`. So only what nothing guards
is checked here, and the rest is checked in the marking that evaluates it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet

_MAX_SHOWN = 8  # members of a family in a message
# How many operands are evaluated before an operation may stop short: one of `a or b`, and two of `a < b < c`.
_BEFORE_SHORT_CIRCUIT = {"logic": 1, "comparison": 2}


def unguarded_arcs(net: CheckedNet) -> Iterator[s.Arc]:
    """The arcs that no `when`, and no empty family, could keep out of use."""
    for transition in net.transitions.values():
        if not (transition.when or transition.family):
            yield from (*transition.inputs, *transition.outputs, *transition.inhibit)


def check(net: CheckedNet) -> Iterator[ModelError]:
    """An error for each unguarded index that is a number, and that its family, given in numbers too, lacks."""
    roots: list[s.Node] = [*unguarded_arcs(net), *net.rules]
    roots += [t.when for t in net.transitions.values() if t.when and not t.family]
    nodes = [symbol.node for symbol in (*net.symbols.values(), *net.added)]
    roots += [node.body for node in nodes if isinstance(node, s.Measure) and not node.family]
    roots += [part for node in nodes if isinstance(node, s.Reward) for part in node.parts if not part.transition]
    for node in _always_evaluated(roots):
        if isinstance(node, s.Arc):
            yield from _outside_family(net, node.place, node.indices)
        elif isinstance(node, s.Subscript) and isinstance(node.base, s.Name):
            yield from _outside_family(net, node.base.name, node.indices)


def _always_evaluated(roots: list[s.Node]) -> Iterator[s.Node]:
    """The roots, and those of their parts that no `if`, short circuit or empty fold can skip."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, s.Cases):
            pending.append(node.conditions[0])
        elif isinstance(node, s.Operation):
            pending += node.operands[: _BEFORE_SHORT_CIRCUIT.get(node.kind)]
        elif not isinstance(node, s.Fold):
            pending += node.children()


def _outside_family(net: CheckedNet, name: str, indices: Sequence[s.Expression]) -> Iterator[ModelError]:
    symbol = net.symbols.get(name)
    family = symbol.node.family if symbol and isinstance(symbol.node, s.Place) else ()
    for index, declared in zip(indices, family, strict=False):
        if isinstance(index, s.Literal) and (members := _members_without(index.value, declared)):
            message = f"`{name}` has no member with the index {index.value:.15g} (it has {members})."
            yield index.at.error(f"{message} Guard it, or correct it.")


def _members_without(value: float, index: s.Index) -> str | None:
    """The members in words, if they are written as numbers and `value` is not among them."""
    first, last = index.first, index.last
    if isinstance(first, s.Literal) and isinstance(last, s.Literal):
        inside = first.value <= value <= last.value and value % 1 == 0
        return None if inside else f"{first.value:.15g}..{last.value:.15g}"
    if isinstance(first, s.ListOf) and last is None:
        members = [item.value for item in first.items if isinstance(item, s.Literal)]
        if len(members) == len(first.items) and value not in members:
            shown = [f"{member:.15g}" for member in members[:_MAX_SHOWN]]
            if len(members) > _MAX_SHOWN:
                shown.append("…")
            return ", ".join(shown) or "none"
    return None
