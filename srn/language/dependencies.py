"""What follows from who uses whom: cycles, an order of evaluation, and what an inner net takes from outside."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol

MAX_CHAIN = 100  # definitions that are evaluated one inside the other
MAX_CALLS = 1_000_000  # that one call of a `let` leads to


def analyse(unnamed: Mapping[CheckedNet, Sequence[Symbol]], errors: list[ModelError]) -> None:
    """Fill in the facts of every symbol. `unnamed` gives each net's stand-ins, the chain first."""
    members = {net: [*net.symbols.values(), *net.added, *unnamed[net]] for net in unnamed}
    for net in reversed(list(members)):  # inner nets first
        for symbol in net.symbols.values():
            if symbol.inner and symbol.inner.outer is net:
                symbol.uses = dict(_outside_uses(symbol.inner, members[symbol.inner]))
    chains = {stand_ins[0] for stand_ins in unnamed.values()}
    order = _ordered([symbol for symbols in members.values() for symbol in symbols], chains, errors)
    measured = set(chains)
    for symbol in order:
        node = symbol.node
        symbol.net.order.append(symbol)
        symbol.reads_marking = isinstance(node, s.Place) or (
            isinstance(node, s.Let) and symbol.net.marking_read(node.body, node.formals or ()) is not None
        )
        symbol.needs_solving |= isinstance(node, s.Fixpoint | s.Subnet) or any(u.needs_solving for u in symbol.uses)
        if isinstance(node, s.Measure | s.Reward) or (isinstance(node, s.Let) and not measured.isdisjoint(symbol.uses)):
            measured.add(symbol)
    for net, symbols in members.items():
        net.captured = _captured(net, symbols)
        for used, mention in _outside_uses(net, symbols):
            if used.reads_marking or used in measured:
                message = f"`{used.name}` belongs to the run of the net around this one. Pass it as an argument."
                errors.append(mention.at.error(message))
    _check_depth(order, errors)


def _outside_uses(net: CheckedNet, symbols: Sequence[Symbol]) -> Iterator[tuple[Symbol, s.Node]]:
    return ((used, node) for symbol in symbols for used, node in symbol.uses.items() if used.net is not net)


def _captured(net: CheckedNet, symbols: Sequence[Symbol]) -> list[Symbol]:
    """The outer constants that the net reads, itself or through the functions and nets that it calls."""
    reached = list(dict(_outside_uses(net, symbols)))
    seen = set(reached)
    for symbol in reached:
        if not symbol.is_constant:
            reached += [used for used in symbol.uses if used not in seen]
            seen.update(symbol.uses)
    return [symbol for symbol in reached if symbol.is_constant]


def _ordered(symbols: list[Symbol], chains: set[Symbol], errors: list[ModelError]) -> list[Symbol]:
    graph = {symbol: dict(symbol.uses) for symbol in symbols}
    for _ in range(20):
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as found:
            cycle = found.args[1][:0:-1]  # each uses the next, and the last the first
            first = next((k for k, symbol in enumerate(cycle) if symbol in chains), None)
            errors.append(_cycle_error(cycle[first:] + cycle[:first] if first else cycle, first is not None))
            del graph[cycle[-1]][cycle[0]]
    return []


def _cycle_error(cycle: list[Symbol], through_chain: bool) -> ModelError:
    mention = cycle[0].uses[cycle[1 % len(cycle)]]
    path = " -> ".join(symbol.name for symbol in [*cycle[:30], cycle[0]])
    if through_chain:
        advice = "A transition may use a measure only through a fixpoint: `fixpoint x = … start …`."
        return mention.at.error(f"the net depends on its own measure: {path}. {advice}")
    return mention.at.error(f"these definitions form a cycle: {path}. Break it, or make one of them a `fixpoint`.")


def _check_depth(order: list[Symbol], errors: list[ModelError]) -> None:
    depth: dict[Symbol, int] = {}
    calls: dict[Symbol, int] = {}
    for symbol in order:
        ahead_of_time = symbol.is_constant and not symbol.needs_solving
        depth[symbol] = 0 if ahead_of_time else 1 + max((depth.get(used, 0) for used in symbol.uses), default=0)
        if isinstance(node := symbol.node, s.Let) and not symbol.is_constant:
            called = (symbol.net.lookup(name) for _, name, _ in symbol.net.free_names(node.body, node.formals or ()))
            calls[symbol] = 1 + sum(calls.get(used, 0) for used in called if used)
        if depth[symbol] > MAX_CHAIN and symbol.node.at:
            return errors.append(node.at.error(f"more than {MAX_CHAIN} definitions lie inside this one. Use a fold."))
        if calls.get(symbol, 0) > MAX_CALLS:
            return errors.append(node.at.error(f"`{node.name}` unfolds into over {MAX_CALLS:,} calls. Simplify it."))
