"""Finds the parameters whose least change would change the state space."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from srn.analysis.solve.balls import centre
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.statespace import revisit
from srn.statespace.codegen.operations import Value

_NUDGE = 1e-7


def suspects(net: CheckedNet) -> set[Symbol]:
    """What is read by anything that decides on arcs: all but the sums and products that make up rates."""
    pending: list[tuple[s.Node, CheckedNet, bool]] = [(node, net, True) for node in net.rules if node.kind == "halt"]
    pending += [(symbol.node, net, True) for symbol in net.declared(s.Place)]
    for t in net.transitions.values():
        pending += [(node, net, node is not t.rate and node is not t.weight) for node in t.children()]
    seen: set[tuple[Symbol, bool]] = set()
    while pending:
        node, scope, decides = pending.pop()
        symbol = scope.lookup(node.name) if isinstance(node, s.Name | s.Call) else None
        if symbol and isinstance(symbol.node, s.Let | s.Param) and (symbol, decides) not in seen:
            seen.add((symbol, decides))
            pending += [(child, symbol.net, decides) for child in symbol.node.children()]
        positive = isinstance(node, s.Operation) and all(o.name in ("add", "mul", "div") for o in node.operators)
        harmless = positive or isinstance(node, s.Subscript | s.ListOf | s.Inner | s.Keyword)
        pending += [(child, scope, decides or not harmless) for child in node.children()]
    return {symbol for symbol, decides in seen if decides}


def entries(value: Value, path: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Value]]:
    """The numbers in a value, each with the path that leads to it through any lists."""
    if isinstance(value, tuple):
        for k, item in enumerate(value):
            yield from entries(item, (*path, k))
    else:
        yield path, value


def entry(value: Value, path: tuple[int, ...]) -> Value:
    return entry(value[path[0]], path[1:]) if path else value


def replaced(value: Value, path: tuple[int, ...], new: Value) -> Value:
    if not path:
        return new
    return (*value[: path[0]], replaced(value[path[0]], path[1:], new), *value[path[0] + 1 :])


def changes_the_graph(base: Evaluation, given: Mapping[Symbol, Value], symbol: Symbol, path: tuple[int, ...]) -> bool:
    """`given` holds the fixpoints too."""
    whole = centre(base.value(symbol))
    for step in (_NUDGE, -_NUDGE):
        moved = replaced(whole, path, entry(whole, path) + step * (abs(entry(whole, path)) or 1.0))
        try:
            other = Evaluation(base.attempt, base.net, {**given, symbol: moved}, lambda crossing: crossing.unmoved)
            if revisit.rerate(base.build_chain().space.explored, other.flat_net) is None:
                return True
        except ModelError:
            return True
    return False
