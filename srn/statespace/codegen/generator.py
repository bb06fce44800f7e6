"""Writes all the functions of one net.

The source does not depend on the values of parameters: it reads them, and whatever follows from them alone, as
`const(number)`. So one program, compiled once, serves a whole sweep or fixpoint.
"""

from __future__ import annotations

from srn.language import syntax as s
from srn.language.net import Symbol
from srn.statespace.codegen.delays import write_delays
from srn.statespace.codegen.rewards import ModelCode
from srn.statespace.codegen.tables import Service, Tables
from srn.statespace.codegen.transitions import write_rate, write_successors
from srn.statespace.codegen.writer import Site


def generate(tables: Tables, with_rates: bool) -> None:
    """Fill the tables. `with_rates` adds a function for the rate of each transition, last, so it renumbers nothing."""
    net = tables.net
    writer = ModelCode(tables, net, arguments=1, entry=True)
    if net.time_mention:
        tables.any_time_slot = writer.new_constant(lambda _: "0.0", needs_solving=False)
    write_successors(writer)
    tables.successors = writer.code.name
    tables.delays = write_delays(tables)
    for symbol in [*net.captured, *net.symbols.values(), *net.added]:
        _write_declaration(writer, symbol)
    for name, transition in net.transitions.items():
        if transition.family and net.has_fixed_members(transition):
            tables.members[name] = _write_members(tables, transition)
    tables.write_queued()
    if tables.follows_tokens:
        timed = ((number, node) for number, node in enumerate(net.transitions.values()) if node.rate)
        tables.service = {number: _write_service(tables, node) for number, node in timed}
        tables.write_queued()
    _write_changes(tables)
    if with_rates:
        tables.rates = [write_rate(tables, transition) for transition in net.transitions.values()]
        tables.write_queued()


def _write_changes(tables: Tables) -> None:
    """The entries with which the simulator follows `time`, and that which tells a halted net from a dead one."""
    net = tables.net
    for name in net.ageing:
        node, writer = net.transitions[name], ModelCode(tables, net, arguments=1, entry=True)
        scope = {index.name: writer.firing_index(k) for k, index in enumerate(node.family)}
        assert node.rate
        writer.code.line(f"return {writer.checked('amount', node.rate, scope, f'the rate of `{name}`')}")
        tables.ageing_rates[tables.transition_numbers[name]] = writer.code.name
    if halts := [rule for rule in net.rules if rule.kind == "halt"]:
        writer = ModelCode(tables, net, arguments=1, entry=True)
        for rule in halts:
            writer.code.line(f"if {writer.condition(rule.condition, {})}: return 1.0")
        writer.code.line("return 0.0")
        tables.halts = writer.code.name
    tables.write_queued()


def _write_declaration(writer: ModelCode, symbol: Symbol) -> None:
    """Write what a caller may ask for by name. A `let` that reads the marking is written where it is first used."""
    tables, node = writer.tables, symbol.node
    if symbol.is_constant:
        writer.named_constant(symbol)
    if symbol.net is not tables.net:
        return
    if isinstance(node, s.Fixpoint):
        writer.body(symbol, (), node.body)
    elif isinstance(node, s.Measure) and node.family:
        writer.body(symbol, symbol.index_names, node.body)
        tables.members[symbol] = _write_members(tables, node)
    elif isinstance(node, s.Place):
        tables.members[symbol] = _write_members(tables, node)


def _write_members(tables: Tables, node: s.Place | s.Measure | s.Transition) -> str:
    """A function that calls `member(out, indices…)` for each member; for a place, with its tokens last.

    A schedule has its durations in place of the tokens.
    """
    writer = ModelCode(tables, tables.net, hoist=bool(node.family))
    subject = f"the family `{node.name}`"
    with writer.loops(node.family, {}, subject) as scope:
        fields = [writer.call("pos", [scope[index.name]], index, scope) for index in node.family]
        if isinstance(node, s.Schedule):
            fields.append(writer.value(node.durations, scope))
        elif isinstance(node, s.Place):
            tokens = node.tokens or s.Literal(node.at, 0.0)
            fields.append(writer.checked("count", tokens, scope, f"the number of tokens in `{node.name}`"))
        writer.code.line(f"member(out, {', '.join(fields)})", Site(node.at, subject, scope))
    return writer.code.name


def _write_service(tables: Tables, node: s.Transition) -> Service:
    writer = ModelCode(tables, tables.net, len(node.family))
    scope = {index.name: name for index, name in zip(node.family, writer.code.arguments, strict=True)}
    clause = node.servers or node.rate
    assert clause
    writer.code.line(f"return {writer.value(clause, scope)}")
    return Service(writer.code.name, None) if node.servers else Service(None, writer.code.name)
