"""Finds the names that are declared and never mentioned."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, assert_never

from srn.language import syntax as s
from srn.language.net import HALTED, CheckedNet, Symbol


def unused_names(top: CheckedNet, with_aliases: bool) -> Iterator[dict[str, Any]]:
    """The unused names of a net and its inner nets.

    An alias is a `let` of a bare name, which the readers of other tools' files make of each label.
    """
    paths = _paths(top)
    used = {symbol for net in paths for symbol in _mentioned(net)}
    copies = [symbol.at for symbol in used if symbol and isinstance(symbol.name, s.PartName)]
    used_in_parts = {(at.source.name, at.line, at.column) for at in (*copies, *top.copied)}
    for net, path in paths.items():
        for symbol in net.symbols.values():
            at = symbol.at
            if isinstance(symbol.name, s.PartName) or (at.source.name, at.line, at.column) in used_in_parts:
                continue  # what a part has is reported once, in the net that it is a copy of
            is_alias = isinstance(symbol.node, s.Let) and isinstance(symbol.node.body, s.Name)
            if symbol not in used and (with_aliases or not is_alias) and (kind := _keyword(symbol.node)):
                yield {"kind": kind, "name": symbol.name, "net": path or None, "file": at.source.name, "line": at.line}


def _paths(top: CheckedNet) -> dict[CheckedNet, str]:
    """Each net with the dotted path of names that first leads to it."""
    paths = {top: ""}
    pending = [top]
    for net in pending:
        for symbol in net.declared(s.Subnet):
            if symbol.inner and symbol.inner not in paths:
                paths[symbol.inner] = f"{paths[net]}.{symbol.name}".lstrip(".")
                pending.append(symbol.inner)
    return paths


def _keyword(node: s.Node) -> str | None:
    """The word that declares it, or None for a statement that does its work without being mentioned."""
    match statement := s.as_statement(node):
        case s.Param():
            return "param"
        case s.Let():
            return "let"
        case s.Schedule():
            return "schedule"
        case s.Place():
            return None if statement.name == HALTED else "place"
        case s.Reward():
            return "reward"
        case s.Fixpoint():
            return "fixpoint"
        case s.Subnet():
            return "net"
        case s.Measure() | s.Transition() | s.Rule():
            return None
        case _:
            assert_never(statement)


def _mentioned(net: CheckedNet) -> Iterator[Symbol | None]:
    """The checker counts every place as used by the net, with its declaration as the mention. So look at those anew."""
    yield from (used for user in net.order for used, mention in user.uses.items() if mention is not used.node)
    for transition in net.transitions.values():
        yield from (net.lookup(arc.place) for arc in (*transition.inputs, *transition.outputs, *transition.inhibit))
    for node in (*net.transitions.values(), *net.rules, *(symbol.node for symbol in net.symbols.values())):
        names = _names_read(net, node)
        if "" in names:  # a Python function, which may read any place
            yield from net.places
        else:
            yield from map(net.lookup, names)


def _names_read(net: CheckedNet, node: s.Node) -> set[str]:
    """The free names of a statement that may read the marking."""
    match statement := s.as_statement(node):
        case s.Transition() | s.Measure():
            bound = [index.name for index in statement.family]
        case s.Let():
            bound = list(statement.formals or ())
        case s.Reward() | s.Fixpoint() | s.Rule():
            bound = []
        case s.Param() | s.Place() | s.Subnet():
            return set()
        case _:
            assert_never(statement)
    return {name for _, name, _ in net.free_names(statement, bound)}
