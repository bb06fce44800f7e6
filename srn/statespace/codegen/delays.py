"""The code that gives the arguments of each `delay`. In its record, a transition with a delay has the rate 1."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from srn.language import syntax as s
from srn.statespace.codegen.transitions import HEADER

if TYPE_CHECKING:
    from srn.statespace.codegen.generator import Generator

# For each argument: its name, and what it must be beside finite. `{1}` is the argument, and `{0}` the first one.
_POSITIVE = ("{1} > 0.0", "above 0")
_ARGUMENTS: dict[str, list[tuple[str, str, str]]] = {
    "deterministic": [("time", "{1} > 0.0", "above 0. A transition that takes no time is `immediate`")],
    "uniform": [
        ("lower end", "{1} >= 0.0", "0 or more"),
        ("upper end", "{1} > {0}", "above the lower one. For a fixed time, use `deterministic`"),
    ],
    "erlang": [("number of stages", "{1} > 0.0", "1 or more"), ("rate", *_POSITIVE)],
    "weibull": [("shape", *_POSITIVE), ("scale", *_POSITIVE)],
    "lognormal": [("mu", "", ""), ("sigma", *_POSITIVE)],
}


class DelayCode(NamedTuple):
    """Each of `arguments` is an entry, whose own argument is where a firing of the transition starts in `out`."""

    distribution: str
    arguments: tuple[str, ...]


def write_delays(generator: Generator) -> dict[int, DelayCode]:
    """By the numbers of the transitions."""
    return {
        number: DelayCode(t.delay.name, tuple(_write(generator, t, t.delay, k) for k in range(len(t.delay.arguments))))
        for number, t in enumerate(generator.net.transitions.values())
        if isinstance(t.delay, s.Call)
    }


def _write(generator: Generator, transition: s.Transition, delay: s.Call, position: int) -> str:
    writer = generator.function(generator.net, arguments=1, entry=True)
    scope = {index.name: writer.code.assign(f"out[a0 + {HEADER + k}]") for k, index in enumerate(transition.family)}
    node, (name, test, demand) = delay.arguments[position], _ARGUMENTS[delay.name][position]
    subject = f"the {name} in the delay of `{transition.name}`"
    value = writer.checked("count" if (delay.name, position) == ("erlang", 0) else "finite", node, scope, subject)
    if test:
        holds = writer.code.assign(test.format(writer.value(delay.arguments[0], scope), value))
        writer.call("require", [holds], node, scope, f"{subject} must be {demand}.")
    writer.code.line(f"return {value}")
    return writer.code.name
