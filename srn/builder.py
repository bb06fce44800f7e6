"""Builds a model in Python code. It makes the same syntax nodes as the parser, so both are checked and solved alike."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from srn.analysis.checked import CheckedModel
from srn.errors import UsageError
from srn.language import syntax as s
from srn.language.parser import MAX_NET_DEPTH, parse_part
from srn.language.source import Position, Source
from srn.language.tree import MAX_DEPTH, impulse, steps_of
from srn.model import Model
from srn.statespace.codegen.places import Marking

Expression: TypeAlias = "str | float | Sequence[Expression] | Callable[[Marking], float]"
Arcs: TypeAlias = "str | Sequence[str] | Mapping[str, Expression] | None"

_LARGEST = 1e308  # just below the largest double; the test against it keeps out NaN and integers that would overflow


class Net:
    """Each method adds the statement of its name, and returns the net, so that calls can be chained.

    A name may declare a family, as in "up[i in 1..n]". An expression is text, a number, a list, or a function of the
    `Marking`. Arcs are text such as "2 * a + b", a list of places, or a mapping from places to multiplicities.
    """

    def __init__(self) -> None:
        self._statements: list[s.Node] = []
        self._depth = 0  # of the nets inside it

    def build(self) -> Model:
        """Check the net. Later changes to it do not reach the model."""
        return Model(CheckedModel(tuple(self._statements), parsed=False), {})

    def _add(self, statement: s.Node) -> Net:
        self._statements.append(statement)
        return self

    def param(self, name: str, default: Expression | None = None) -> Net:
        head = _Head("param", name)
        return self._add(s.Param(head.at, head.name, head.optional(default)))

    def let(self, name: str, value: Expression) -> Net:
        """The name may declare a function, as in "f(a, b)"."""
        head = _Head("let", name, formals=True)
        return self._add(s.Let(head.at, head.name, head.formals, head.expression(value)))

    def place(self, name: str, tokens: Expression | None = None) -> Net:
        head = _Head("place", name, family=True)
        return self._add(s.Place(head.at, head.name, head.family, head.optional(tokens)))

    def schedule(self, name: str, durations: Expression, *, repeat: bool = False) -> Net:
        """The name stands for the number of the current period, from 1. `durations` is a list, or the text of one."""
        head = _Head("schedule", name)
        first = s.Literal(head.at, 1.0)
        return self._add(s.Schedule(head.at, head.name, (), first, head.expression(durations), bool(repeat)))

    def timed(
        self,
        name: str,
        inputs: Arcs = None,
        outputs: Arcs = None,
        *,
        rate: Expression | None = None,
        delay: str | None = None,
        resume: bool = False,
        servers: Expression | None = None,
        priority: Expression | None = None,
        when: Expression | None = None,
        inhibit: Arcs = None,
    ) -> Net:
        """`inputs` may hold both sides, as in "up -> down". Give a `rate`, or a `delay` such as "uniform(1, 2)".

        With `resume`, the clock of the delay pauses while the transition is disabled.
        """
        clauses = {"rate": rate, "delay": delay, "servers": servers, "priority": priority, "when": when}
        return self._transition(name, False, inputs, outputs, inhibit, resume, **clauses)

    def immediate(
        self,
        name: str,
        inputs: Arcs = None,
        outputs: Arcs = None,
        *,
        weight: Expression | None = None,
        priority: Expression | None = None,
        when: Expression | None = None,
        inhibit: Arcs = None,
    ) -> Net:
        return self._transition(name, True, inputs, outputs, inhibit, weight=weight, priority=priority, when=when)

    def _transition(
        self,
        name: str,
        immediate: bool,
        inputs: Arcs,
        outputs: Arcs,
        inhibit: Arcs,
        resume: Any = False,
        **clauses: Any,
    ) -> Net:
        head = _Head("immediate" if immediate else "timed", name, family=True)
        if isinstance(inputs, str) and outputs is None and "->" in inputs:
            inputs, _, outputs = inputs.partition("->")
        sides = head.arcs(inputs), head.arcs(outputs), head.arcs(inhibit)
        given: dict[str, Any] = {word: head.optional(value) for word, value in clauses.items()}
        if not isinstance(resume, bool):
            raise head.at.error("`resume` takes True or False.")
        return self._add(s.transition_class(resume)(head.at, head.name, immediate, head.family, *sides, **given))

    def reward(self, name: str, *, rate: Expression | None = None, on: Mapping[str, Expression] | None = None) -> Net:
        """`on` maps a transition, as "t", "u[i, k]" or "web.fail", to what each firing earns."""
        head = _Head("reward", name)
        if not isinstance(on, Mapping | None):
            raise head.at.error('`on` takes a mapping from transitions to amounts, such as `{"t": 1}`.')
        parts = [] if rate is None else [s.Earning(head.at, None, (), head.expression(rate))]
        for transition, amount in (on or {}).items():
            target = head.expression(transition)
            steps = steps_of(target)
            if not steps or (len(steps) == 1 and not all(isinstance(each, s.Name) for each in steps[0].indices)):
                raise target.at.error("a transition must stand here, as `t` or with names for its indices, `u[i, k]`.")
            parts.append(impulse(steps, head.expression(amount)))
        return self._add(s.Reward(head.at, head.name, tuple(parts)))

    def measure(self, name: str, value: Expression) -> Net:
        """To measure a Python function, name it with `let` or `reward`, and use that name in the text."""
        head = _Head("measure", name, family=True)
        return self._add(s.Measure(head.at, head.name, head.family, head.expression(value)))

    def fixpoint(self, name: str, value: Expression, *, start: Expression) -> Net:
        head = _Head("fixpoint", name)
        return self._add(s.Fixpoint(head.at, head.name, head.expression(value), head.expression(start)))

    def net(self, name: str, inner: Net) -> Net:
        head = _Head("net", name)
        if not isinstance(inner, Net):
            raise UsageError(f"the inner net `{name}` must be an `srn.Net`.")
        if inner._depth >= MAX_NET_DEPTH:
            raise head.at.error(f"nets may nest {MAX_NET_DEPTH} deep, and those in `{name}` lie deeper.")
        self._depth = max(self._depth, inner._depth + 1)
        return self._add(s.Subnet(head.at, head.name, tuple(inner._statements)))

    def part(
        self, name: str, net: str | Net, arguments: Mapping[str, Expression] | None = None, /, **named: Expression
    ) -> Net:
        """Put in a copy of `net`, or one for each index, as in "web[i in 1..20]".

        `net` is a `Net`, or the name that the method `net` gave to one. The arguments give its parameters their values
        and its shared places their places, as in `crew="technicians"`.
        """
        head = _Head("part", name, family=True)
        if not isinstance(net, str | Net):
            raise UsageError(f"the part `{name}` must be a copy of an `srn.Net`, or of an inner net given by its name.")
        if not isinstance(arguments, Mapping | None):
            raise head.at.error('a part takes keywords, or a mapping from names to values, such as `{"mttf": 100}`.')
        given = {**(arguments or {}), **named}.items()
        keywords = tuple(s.Keyword(head.at, _Head("param", key).name, head.expression(value)) for key, value in given)
        if isinstance(net, Net):
            inner, net = net, self._name_for(f"{head.name}_net")
            self.net(net, inner)
        return self._add(s.Part(head.at, head.name, head.family, s.Name(head.at, _Head("net", net).name), keywords))

    def _name_for(self, wish: str) -> str:
        taken = {node.name for node in self._statements if isinstance(node, s.Declaration)}
        while wish in taken:
            wish += "_"
        return wish

    def shared(self, *names: str) -> Net:
        """Declare places that belong to whichever net has this one as a part."""
        for head in [_Head("shared place", name) for name in names]:
            self._add(s.Shared(head.at, head.name))
        return self

    def halt(self, when: Expression) -> Net:
        head = _Head("halt", "when")
        return self._add(s.Rule(head.at, "halt", head.expression(when)))

    def require(self, condition: Expression) -> Net:
        """The statement `assert`."""
        head = _Head("assert", "condition")
        return self._add(s.Rule(head.at, "assert", head.expression(condition)))


class _Head:
    """The name of one statement, which also turns the statement's other parts into syntax.

    The parts are parsed one by one, so no text can add a statement of its own. `family` and `formals` say whether this
    kind of name may have indices and arguments.
    """

    def __init__(self, kind: str, text: str, family: bool = False, formals: bool = False) -> None:
        if not isinstance(text, str):
            raise UsageError(f"the name of a {kind} is text, not {text!r}.")
        self._label = f"<{kind} {text.partition('[')[0]}>"
        self.at = Position(Source(text, self._label), 1, 1)
        name, indices, self.formals = parse_part(self.at.source, "head")
        self.name = str(name)
        self.family = indices or ()
        if (self.family and not family) or (self.formals is not None and not formals):
            raise self.at.error(f"a {kind} cannot have {'indices' if self.family else 'arguments'}.")

    def optional(self, given: Any) -> s.Expression | None:
        return None if given is None else self.expression(given)

    def expression(self, given: Any, depth: int = 0) -> s.Expression:
        """The syntax for text, a number, a list or array of these, or a Python function of the marking."""
        if depth > MAX_DEPTH:
            raise self.at.error(f"this list is nested more than {MAX_DEPTH} deep. Flatten it.")
        if isinstance(given, np.ndarray | np.generic):
            given = given.tolist()
        if isinstance(given, str):
            return parse_part(Source(given, self._label), "expression")  # type: ignore[no-any-return]
        if isinstance(given, Real) and (abs(given) < _LARGEST or abs(given) == math.inf):  # type: ignore[operator]
            return s.Literal(self.at, given if isinstance(given, bool) else float(given))
        if isinstance(given, list | tuple | range):
            return s.ListOf(self.at, tuple(self.expression(item, depth + 1) for item in given))
        if callable(given):
            return s.Foreign(self.at, given)
        raise self.at.error(
            f"{given!r:.60} is no expression. Give text, a number, a list or a function of the marking."
        )

    def arcs(self, given: Arcs) -> tuple[s.Arc, ...]:
        """The arcs of one side, from text, a list of places, or a mapping from places to multiplicities."""
        if isinstance(given, str):
            return parse_part(Source(given.strip() or "none", self._label), "side")  # type: ignore[no-any-return]
        if isinstance(given, Mapping):
            pairs = [(arc, self.expression(times)) for place, times in given.items() for arc in self.arcs(place)]
            if any(arc.multiplicity != s.Literal(arc.at, 1.0) for arc, _ in pairs):
                raise self.at.error(
                    "the keys of a mapping of arcs are bare places, and its values their multiplicities."
                )
            return tuple(replace(arc, multiplicity=times) for arc, times in pairs)
        if not isinstance(given, list | tuple | None) or not all(isinstance(place, str) for place in given or ()):
            raise self.at.error(f"{reprlib.repr(given)} gives no arcs. Give text, a list of places or a mapping.")
        return tuple(arc for place in given or () for arc in self.arcs(place))
