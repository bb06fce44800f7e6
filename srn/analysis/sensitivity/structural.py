"""Finds the parameters whose least change would change the state space, and which therefore have no derivative.

A look at the syntax clears most parameters. Each of the others is moved a little, and the known markings are visited
again to see whether they still have the same arcs.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from srn.analysis.sensitivity import duals
from srn.analysis.sensitivity.seeds import Seed, entries, entry, replaced
from srn.analysis.solve.balls import centre
from srn.analysis.solve.binding import Given
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.statespace import rate_update
from srn.statespace.graph import Graph

_NUDGE = 1e-7  # relative, or absolute at 0. Empirical: far above rounding, and below any gap that a model means.


class _Use(NamedTuple):
    """An expression, the net whose names it sees, and whether its value may decide on an arc."""

    node: s.Node
    scope: CheckedNet
    decides: bool


def doubtful(
    base: Evaluation, given: Given, seeds: Sequence[Seed], dropped: Collection[Hashable]
) -> dict[Seed, set[Hashable]]:
    """The inputs of a net that must be tested, each with the seeds that reach it. `given` holds duals."""
    if not base.net.declared(s.Place):
        return {}
    inputs = {Seed(symbol, path): duals.seeds(each) for symbol in given for path, each in entries(given[symbol])}
    inputs |= {seed: {seed} for seed in seeds}
    suspected = suspects(base.net)
    return {
        each: reaching
        for each, reaching in inputs.items()
        if reaching.difference(dropped)
        and (each.symbol in suspected or entry(centre(base.value(each.symbol)), each.path) == 0)
    }


def suspects(net: CheckedNet) -> set[Symbol]:
    """The parameters and `let`s that are read by anything that may decide on an arc.

    That is all of a place, a transition or a `halt`, but for the sums, products and quotients that make up rates and
    weights. A factor of 0 can still remove an arc, so a parameter that is 0 must be tested though it is no suspect.
    """
    pending = [_Use(rule, net, True) for rule in net.rules if rule.kind == "halt"]
    pending += [_Use(place.node, net, True) for place in net.declared(s.Place)]
    for t in net.transitions.values():
        pending += [_Use(node, net, node is not t.rate and node is not t.weight) for node in t.children()]
    seen: set[tuple[Symbol, bool]] = set()
    while pending:
        node, scope, decides = pending.pop()
        symbol = scope.lookup(node.name) if isinstance(node, s.Name | s.Call) else None
        if symbol and isinstance(symbol.node, s.Let | s.Param) and (symbol, decides) not in seen:
            seen.add((symbol, decides))
            pending += [_Use(child, symbol.net, decides) for child in symbol.node.children()]
        children_decide = decides or not _is_harmless(node)
        pending += [_Use(child, scope, children_decide) for child in node.children()]
    return {symbol for symbol, decides in seen if decides}


def _is_harmless(node: s.Node) -> bool:
    """Whether it keeps positive operands positive, or hands them on to what is checked by itself."""
    if isinstance(node, s.Operation):
        return all(operator.name in ("add", "mul", "div") for operator in node.operators)
    return isinstance(node, s.Subscript | s.ListOf | s.Inner | s.Keyword)


def changes_the_graph(base: Evaluation, given: Given, seed: Seed, graph: Graph | None = None) -> bool:
    """Whether a nudge either way gives other arcs in the markings of the graph, or an invalid net.

    Without a graph, only the places and their initial tokens are compared. `given` holds the fixpoints too.
    """
    whole = centre(base.value(seed.symbol))
    value = entry(whole, seed.path)
    for step in (_NUDGE, -_NUDGE):
        moved = {**given, seed.symbol: replaced(whole, seed.path, value + step * (abs(value) or 1.0))}
        try:
            other = Evaluation(base.attempt, base.net, moved, lambda crossing: crossing.unmoved)
            if (other.places.positions, other.places.initial) != (base.places.positions, base.places.initial):
                return True
            if graph is not None and rate_update.rerate(graph, other.flat_net) is None:
                return True
        except ModelError:
            return True
    return False
