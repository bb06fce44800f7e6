"""The code that gives the arguments of each `delay`.

In its record, a transition with a delay has the number of its running clocks for a rate. Without `servers` that is 1.
"""

from __future__ import annotations

from typing import NamedTuple

from srn.language import syntax as s
from srn.language import tree
from srn.statespace.codegen.records import HEADER, RATE
from srn.statespace.codegen.rewards import ModelCode
from srn.statespace.codegen.tables import Delay, Tables


class _Argument(NamedTuple):
    """What an argument of a delay must be. In `test`, `{1}` stands for the argument and `{0}` for the first one."""

    name: str
    test: str = "{1} > 0.0"
    demand: str = "above 0"
    check: str = "finite"  # the operation that accepts it first


_ARGUMENTS = {
    "deterministic": [_Argument("time", demand="above 0. A transition that takes no time is `immediate`")],
    "uniform": [
        _Argument("lower end", "{1} >= 0.0", "0 or more"),
        _Argument("upper end", "{1} > {0}", "above the lower one. For a fixed time, use `deterministic`"),
    ],
    "erlang": [_Argument("number of stages", demand="1 or more", check="count"), _Argument("rate")],
    "triangular": [
        _Argument("lower end", "{1} >= 0.0", "0 or more"),
        _Argument("mode", "{1} >= {0}", "at least the lower end. The order is `triangular(a, mode, b)`"),
        _Argument("upper end", "{1} > {0}", "above the lower one. For a fixed time, use `deterministic`"),
    ],
    "gamma": [_Argument("shape"), _Argument("rate")],
    "weibull": [_Argument("shape"), _Argument("scale")],
    "lognormal": [_Argument("mu", test=""), _Argument("sigma")],
    "discrete": [
        _Argument("time", demand="above 0. What takes no time needs an `immediate` transition"),
        _Argument("chance", "{1} >= 0.0", "0 or more"),
    ],
}
_ROUNDED = 1e-9  # by which the chances of a discrete delay may miss 1, so that thirds can be written as decimals


def write_delays(tables: Tables) -> dict[int, Delay]:
    """The delays, by the numbers of their transitions."""
    delays = {}
    for number, transition in enumerate(tables.net.transitions.values()):
        if isinstance(call := transition.delay, s.Call):
            if call.name == "discrete":
                entries = [_write_length(tables, transition, call)]
                entries += [_write_item(tables, transition, call, k) for k in range(len(call.arguments))]
            elif call.name == "expolynomial":
                entries = _write_terms(tables, transition, call)
            else:
                entries = [_write_argument(tables, transition, call, k) for k in range(len(call.arguments))]
            delays[number] = Delay(call.name, tuple(entries), call.at, transition.resume, bool(transition.servers))
    return delays


def _entry(tables: Tables, transition: s.Transition) -> tuple[ModelCode, dict[str, str]]:
    writer = ModelCode(tables, tables.net, arguments=1, entry=True)
    return writer, {index.name: writer.firing_index(k) for k, index in enumerate(transition.family)}


def _write_argument(tables: Tables, transition: s.Transition, delay: s.Call, position: int) -> str:
    writer, scope = _entry(tables, transition)
    node, argument = delay.arguments[position], _ARGUMENTS[delay.name][position]
    subject = f"the {argument.name} in the delay of `{transition.name}`"
    value = writer.checked(argument.check, node, scope, subject)
    if argument.test:
        holds = writer.code.assign(argument.test.format(writer.value(delay.arguments[0], scope), value))
        writer.call("require", [holds], node, scope, f"{subject} must be {argument.demand}.")
    if position == 2:  # of a triangular delay
        holds = writer.code.assign(f"{value} >= {writer.value(delay.arguments[1], scope)}")
        message = f"{subject} must be at least the mode. The order is `triangular(a, mode, b)`."
        writer.call("require", [holds], node, scope, message)
    writer.code.line(f"return {value}")
    return writer.code.name


def _write_length(tables: Tables, transition: s.Transition, delay: s.Call) -> str:
    """The length of a discrete delay's two lists, once they are known to fit together."""
    writer, scope = _entry(tables, transition)
    times, chances = delay.arguments

    def of(function: str, node: s.Expression) -> str:
        return writer.value(s.Call(node.at, function, (node,), built_in=True), scope)

    length = of("len", times)
    holds = writer.code.assign(f"{length} == {of('len', chances)}")
    message = f"the delay of `{transition.name}` needs as many chances as times, as in `discrete([1, 5], [0.9, 0.1])`."
    writer.call("require", [holds], chances, scope, message)
    total = of("sum", chances)
    for test in (f"{total} >= {1 - _ROUNDED!r}", f"{1 + _ROUNDED!r} >= {total}"):
        message = f"the chances in the delay of `{transition.name}` must add up to 1."
        writer.call("require", [writer.code.assign(test)], chances, scope, message)
    writer.code.line(f"return {length}")
    return writer.code.name


def _write_item(tables: Tables, transition: s.Transition, delay: s.Call, position: int) -> str:
    writer, scope = _entry(tables, transition)
    node, argument = delay.arguments[position], _ARGUMENTS[delay.name][position]
    subject = f"a {argument.name} in the delay of `{transition.name}`"
    item = s.Subscript(node.at, node, (s.Name(node.at, ""),))
    value = writer.checked(argument.check, item, {**scope, "": writer.firing_index(RATE - HEADER)}, subject)
    holds = writer.code.assign(argument.test.format("", value))
    writer.call("require", [holds], node, scope, f"{subject} must be {argument.demand}.")
    writer.code.line(f"return {value}")
    return writer.code.name


def _write_terms(tables: Tables, transition: s.Transition, delay: s.Call) -> list[str]:
    """How many numbers the terms of an expolynomial have, and one of them. The flat net checks them as a whole."""
    at = delay.at
    items = tuple(item for term in delay.arguments if isinstance(term, s.ListOf) for item in term.items)
    entries = []
    for node in s.Literal(at, float(len(items))), _chosen(items, 1):
        writer, scope = _entry(tables, transition)
        writer.code.line(f"return {writer.value(node, {**scope, '': writer.firing_index(RATE - HEADER)})}")
        entries.append(writer.code.name)
    return entries


def _chosen(items: tuple[s.Expression, ...], first: int) -> s.Expression:
    """The item at the position that is asked for, found by halving, so that no other is computed."""
    if len(items) == 1:
        return items[0]
    at, half = items[0].at, len(items) // 2
    is_early = tree.row([s.Name(at, ""), s.Literal(at, float(first + half))], [s.Name(at, "lt")])
    return s.Cases(at, (is_early,), (_chosen(items[:half], first), _chosen(items[half:], first + half)))
