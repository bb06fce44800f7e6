"""Works out what follows from which symbol uses which.

That is: cycles, an order of evaluation, which symbols read the marking or need a solution, and which constants an
inner net takes from the nets around it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol

# Definitions that are evaluated one inside the other. Evaluation recurses, and must stay within Python's stack.
MAX_NESTED_DEFINITIONS = 100
# Calls that one call of a `let` leads to. Each line that uses the one before it twice doubles them. Empirical.
MAX_CALLS = 1_000_000
_MAX_CYCLES = 20  # that are reported; each costs one more sort, and `together` shows no more errors than this
_MAX_SHOWN = 30  # names of one cycle in its message


class StandIns(NamedTuple):
    """Symbols for the parts of a net that use names but have none.

    `behaviour` uses the places and all that the transitions and rules mention, and every query uses `behaviour`. So a
    rate that depends on a measure of its own net shows as a cycle. A fixpoint itself uses only its start value, and
    what its equation mentions is put down to one of `equations`, which nothing uses. That is how it breaks the cycle.
    """

    behaviour: Symbol
    equations: list[Symbol]


def analyse(nets: Mapping[CheckedNet, StandIns], errors: list[ModelError]) -> None:
    """Fill in each net's `order` and `captured`, and the facts of each symbol. Outer nets come first in `nets`."""
    members = {
        net: [*net.symbols.values(), *net.added, stand_ins.behaviour, *stand_ins.equations]
        for net, stand_ins in nets.items()
    }
    # A `net` block uses what its members take from outside. Those may be blocks too, so inner nets come first.
    for net in reversed(list(members)):
        for symbol in net.symbols.values():
            if symbol.inner and symbol.inner.outer is net:
                symbol.uses = dict(_outside_uses(symbol.inner, members[symbol.inner]))
    behaviours = {stand_ins.behaviour for stand_ins in nets.values()}
    order = _ordered([symbol for symbols in members.values() for symbol in symbols], behaviours, errors)
    for symbol in order:
        symbol.net.order.append(symbol)
        _derive_facts(symbol)
    measured = _measured(order, behaviours)
    for net, symbols in members.items():
        net.captured = _captured(net, symbols)
        for used, mention in _outside_uses(net, symbols):
            if used.reads_marking or used in measured:
                message = f"`{used.name}` belongs to the run of the net around this one. Pass it as an argument."
                if isinstance(used.node, s.Place):
                    message += " A part takes a place through `shared`."
                errors.append(mention.at.error(message))
    if error := _too_much_nesting(order):
        errors.append(error)


def _derive_facts(symbol: Symbol) -> None:
    """Set `reads_marking` and `needs_solving`. They must be known for all the symbols that this one uses."""
    node = symbol.node
    if isinstance(node, s.Let):
        symbol.reads_marking = symbol.net.marking_read(node.body, node.formals or ()) is not None
        symbol.reads_time = symbol.reads_marking and symbol.net.time_read(node.body, node.formals or ()) is not None
    else:
        symbol.reads_marking = isinstance(node, s.Place)
    if isinstance(node, s.Fixpoint | s.Subnet) or any(used.needs_solving for used in symbol.uses):
        symbol.needs_solving = True


def _measured(order: Sequence[Symbol], behaviours: set[Symbol]) -> set[Symbol]:
    """The symbols that belong to a run of their net: measures, rewards, and each `let` that uses one or a query."""
    measured = set(behaviours)
    for symbol in order:
        node = symbol.node
        if isinstance(node, s.Measure | s.Reward) or (isinstance(node, s.Let) and not measured.isdisjoint(symbol.uses)):
            measured.add(symbol)
    return measured


def _outside_uses(net: CheckedNet, symbols: Sequence[Symbol]) -> Iterator[tuple[Symbol, s.Node]]:
    """The symbols of other nets that these members of `net` use, each with its mention."""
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


def _ordered(symbols: list[Symbol], behaviours: set[Symbol], errors: list[ModelError]) -> list[Symbol]:
    """A topological order, in which each symbol follows those that it uses.

    Each cycle is reported and cut, so that the other checks can go on. With too many cycles the order is empty.
    """
    graph = {symbol: dict(symbol.uses) for symbol in symbols}
    for _ in range(_MAX_CYCLES):
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as found:
            cycle = found.args[1][:0:-1]  # each uses the next, and the last the first
            errors.append(_cycle_error(cycle, behaviours))
            del graph[cycle[-1]][cycle[0]]
    return []


def _cycle_error(cycle: list[Symbol], behaviours: set[Symbol]) -> ModelError:
    """A cycle through a net's behaviour is told from there, so that the error points into the transition at fault."""
    start = next((k for k, symbol in enumerate(cycle) if symbol in behaviours), 0)
    cycle = cycle[start:] + cycle[:start]
    mention = cycle[0].uses[cycle[1 % len(cycle)]]
    path = " -> ".join(symbol.name for symbol in [*cycle[:_MAX_SHOWN], cycle[0]])
    if cycle[0] in behaviours:
        advice = "A transition may use a measure only through a fixpoint: `fixpoint x = … start …`."
        return mention.at.error(f"the net depends on its own measure: {path}. {advice}")
    return mention.at.error(f"these definitions form a cycle: {path}. Break it, or make one of them a `fixpoint`.")


def _too_much_nesting(order: list[Symbol]) -> ModelError | None:
    """The error for the first symbol whose evaluation would recurse too deep, or make too many calls."""
    depth: dict[Symbol, int] = {}
    calls: dict[Symbol, int] = {}
    for symbol in order:
        node = symbol.node
        if symbol.is_constant and not symbol.needs_solving:
            depth[symbol] = 0  # such constants are computed ahead of time, in this order and without recursion
        else:
            depth[symbol] = 1 + max((depth.get(used, 0) for used in symbol.uses), default=0)
        if isinstance(node, s.Let) and not symbol.is_constant:
            called = (symbol.net.lookup(name) for _, name, _ in symbol.net.free_names(node.body, node.formals or ()))
            calls[symbol] = 1 + sum(calls.get(used, 0) for used in called if used)
        if depth[symbol] > MAX_NESTED_DEFINITIONS and node.at:  # without transitions the behaviour has no position
            return node.at.error(f"more than {MAX_NESTED_DEFINITIONS} definitions lie inside this one. Use a fold.")
        if calls.get(symbol, 0) > MAX_CALLS:
            return node.at.error(f"`{node.name}` unfolds into over {MAX_CALLS:,} calls. Simplify it.")
    return None
