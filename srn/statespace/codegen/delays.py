"""The code that gives the arguments of each `delay`. In its record, a transition with a delay has the rate 1."""

from __future__ import annotations

from typing import NamedTuple

from srn.language import syntax as s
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
    "weibull": [_Argument("shape"), _Argument("scale")],
    "lognormal": [_Argument("mu", test=""), _Argument("sigma")],
}


def write_delays(tables: Tables) -> dict[int, Delay]:
    """The delays, by the numbers of their transitions."""
    delays = {}
    for number, transition in enumerate(tables.net.transitions.values()):
        if isinstance(call := transition.delay, s.Call):
            entries = tuple(_write_argument(tables, transition, call, k) for k in range(len(call.arguments)))
            delays[number] = Delay(call.name, entries, call.at)
    return delays


def _write_argument(tables: Tables, transition: s.Transition, delay: s.Call, position: int) -> str:
    writer = ModelCode(tables, tables.net, arguments=1, entry=True)
    scope = {index.name: writer.firing_index(k) for k, index in enumerate(transition.family)}
    node, argument = delay.arguments[position], _ARGUMENTS[delay.name][position]
    subject = f"the {argument.name} in the delay of `{transition.name}`"
    value = writer.checked(argument.check, node, scope, subject)
    if argument.test:
        holds = writer.code.assign(argument.test.format(writer.value(delay.arguments[0], scope), value))
        writer.call("require", [holds], node, scope, f"{subject} must be {argument.demand}.")
    writer.code.line(f"return {value}")
    return writer.code.name
