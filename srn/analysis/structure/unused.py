"""Names that are declared and never mentioned."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol

_KINDS = {s.Param: "param", s.Let: "let", s.Place: "place", s.Reward: "reward", s.Fixpoint: "fixpoint", s.Subnet: "net"}


def unused_names(top: CheckedNet, with_aliases: bool) -> Iterator[dict[str, Any]]:
    """An alias is a `let` of a bare name, which the readers of other tools' files make of each label."""
    nets = {top: ""}
    pending = [top]
    for net in pending:
        for symbol in net.declared(s.Subnet):
            if symbol.inner and symbol.inner not in nets:
                nets[symbol.inner] = f"{nets[net]}.{symbol.name}".lstrip(".")
                pending.append(symbol.inner)
    used = {symbol for net in nets for symbol in _mentioned(net)}
    for net, path in nets.items():
        for symbol in net.symbols.values():
            is_alias = isinstance(symbol.node, s.Let) and isinstance(symbol.node.body, s.Name)
            if symbol not in used and (with_aliases or not is_alias) and (kind := _KINDS.get(type(symbol.node))):
                at = symbol.node.at
                yield {"kind": kind, "name": symbol.name, "net": path or None, "file": at.source.name, "line": at.line}


def _mentioned(net: CheckedNet) -> Iterator[Symbol | None]:
    """The checker counts every place as used by the net, with its declaration as the mention. So look at those anew."""
    yield from (used for user in net.order for used, mention in user.uses.items() if mention is not used.node)
    for transition in net.transitions.values():
        yield from (net.lookup(arc.place) for arc in (*transition.inputs, *transition.outputs, *transition.inhibit))
    declared = [symbol.node for symbol in net.symbols.values() if isinstance(symbol.node, s.Let | s.Reward | s.Measure)]
    for node in (*net.transitions.values(), *net.rules, *declared, *(each.node for each in net.declared(s.Fixpoint))):
        bound = [index.name for index in getattr(node, "family", ())] + [*(getattr(node, "formals", None) or ())]
        names = {name for _, name, _ in net.free_names(node, bound)}
        yield from net.declared(s.Place) if "" in names else map(net.lookup, names)  # a Python function may read any
