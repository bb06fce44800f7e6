"""The calls that build a net, and the record that they leave."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from srn.errors import nearest
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.values import DOUBLE, ONE, ZERO, Function, Number, limit
from srn.language.source import Position
from srn.runtime.text import printable
from srn.statespace.codegen.operations import Fault

MAX_ELEMENTS = 100_000  # places, transitions and arcs


class Given(NamedTuple):
    """An argument, with the call that gave it."""

    value: Number | Function
    at: Position


@dataclass
class Transition:
    """`amount` is the rate or weight. It is multiplied by the tokens in `per`, and a `parm` replaces it."""

    at: Position
    immediate: bool | None = None
    amount: Given | None = None
    per: str | None = None
    parm: str | None = None
    delay: tuple[str, tuple[Number, ...]] | None = None
    priority: Given | None = None
    guard: Given | None = None
    arcs: dict[str, dict[str, Given]] = field(default_factory=lambda: {"i": {}, "o": {}, "h": {}})


@dataclass
class Net:
    places: dict[str, Given] = field(default_factory=dict)  # with their initial tokens
    transitions: dict[str, Transition] = field(default_factory=dict)
    halts: list[Given] = field(default_factory=list)
    parms: dict[str, Position] = field(default_factory=dict)
    bound: dict[str, Number] = field(default_factory=dict)
    restart: Given | None = None  # the rate from absorbing markings to the initial one

    def place(self, name: str) -> str:
        return _declared("place", name, self.places)

    def transition(self, name: str) -> Transition:
        return self.transitions[_declared("transition", name, self.transitions)]


def quoted(name: str) -> str:
    return f"`{printable(name)[:80]}`"


def _declared(kind: str, name: str, known: Mapping[str, object]) -> str:
    if name not in known:
        advice = printable(nearest(name[:80], list(known)[:1000])) or " Declare it first."
        raise Fault(f"there is no {kind} {quoted(name)}.{advice}")
    return name


class NetCalls:
    """`held` are the parameters that the user has set, and that `bind` must leave alone."""

    def __init__(self, c: Interpreter, held: Mapping[str, float]) -> None:
        self._c, self._held, self.net = c, held, Net()
        self.is_open, self.binds, self._elements = True, 0, 0

    def builtins(self) -> dict[str, Builtin]:
        calls: dict[str, tuple[str, Callable[..., None]]] = {
            "place": ("s", self._place),
            "init": ("si", self._init),
            "trans": ("s", partial(self._transition, None)),
            "imm": ("s", partial(self._transition, True)),
            "priority": ("si", partial(self._clause, "priority")),
            "guard": ("sf", partial(self._clause, "guard")),
            "enabling": ("sf", partial(self._clause, "guard")),
            "halting_condition": ("f", lambda function: self.net.halts.append(self._given(function))),
            "detval": ("sd", partial(self._delay, "deterministic")),
            "unifval": ("sdd", partial(self._delay, "uniform")),
            "parm": ("s", self._parm),
            "useparm": ("ss", self._useparm),
        }
        for prefix, immediate in (("rate", False), ("prob", True)):
            for suffix, takes in (("val", "sd"), ("dep", "sds"), ("fun", "sf")):
                calls[prefix + suffix] = takes, partial(self._amount, immediate)
        for side in "ioh":
            for prefix, takes in (("", "ss"), ("m", "ssi"), ("v", "ssf")):
                calls[f"{prefix}{side}arc"] = takes, partial(self._arc, side)
        built = {name: Builtin(takes, partial(self._build, name, run), None) for name, (takes, run) in calls.items()}
        return built | {"bind": Builtin("sd", self._bind, None)}

    def _build(self, name: str, run: Callable[..., None], *arguments: Any) -> None:
        if not self.is_open or self._c.state.written is not None:
            raise Fault(f"`{name}` changes the net, so it belongs in `net()`. To change a rate later, use `bind`.")
        self._elements += 1
        self._c.spend(10)
        if self._elements > MAX_ELEMENTS:
            raise limit(self._c.at, f"a net may be built by {MAX_ELEMENTS:,} calls. Check the loops of `net()`.")
        run(*arguments)

    def _given(self, value: Number | Function) -> Given:
        return Given(value, self._c.at)

    def _place(self, name: str) -> None:
        if name in self.net.places:
            raise Fault(f"the place {quoted(name)} is already declared on line {self.net.places[name].at.line}.")
        self.net.places[name] = self._given(ZERO)

    def _init(self, name: str, tokens: Number) -> None:
        self.net.places[self.net.place(name)] = self._given(tokens)

    def _transition(self, immediate: bool | None, name: str) -> None:
        t = self.net.transitions.setdefault(name, Transition(self._c.at))
        if t.immediate is not None and t.immediate != immediate:
            raise Fault(f"{quoted(name)} is already {'an immediate' if t.immediate else 'a timed'} transition.")
        t.immediate = immediate

    def _timing(self, immediate: bool, name: str) -> Transition:
        if immediate:
            self.net.transition(name)
        self._transition(immediate, name)
        if (t := self.net.transitions[name]).amount:
            raise Fault(f"{quoted(name)} got its {'weight' if immediate else 'rate'} on line {t.amount.at.line}.")
        return t

    def _amount(self, immediate: bool, name: str, amount: Number | Function, per: str | None = None) -> None:
        t = self._timing(immediate, name)
        t.amount, t.per = self._given(amount), None if per is None else self.net.place(per)

    def _delay(self, kind: str, name: str, *arguments: Number) -> None:
        t = self._timing(False, name)
        t.amount, t.delay = self._given(ONE), (kind, arguments)

    def _clause(self, clause: str, name: str, value: Number | Function) -> None:
        t = self.net.transition(name)
        if (earlier := getattr(t, clause)) and _plain(earlier.value) != _plain(value):
            raise Fault(f"{quoted(name)} got another {clause} on line {earlier.at.line}. Keep one.")
        setattr(t, clause, self._given(value))

    def _arc(self, side: str, name: str, place: str, multiplicity: Number | Function = ONE) -> None:
        arcs = self.net.transition(name).arcs[side]
        if self.net.place(place) in arcs:
            raise Fault(
                f"this arc is already on line {arcs[place].at.line}, and what SPNP makes of a second is not known. "
                f"Keep one, with `m{side}arc` for a multiplicity."
            )
        arcs[place] = self._given(multiplicity)

    def _parm(self, name: str) -> None:
        self.net.parms.setdefault(name, self._c.at)
        if name in self._held:
            self.net.bound[name] = Number(DOUBLE, self._held[name])

    def _useparm(self, name: str, parm: str) -> None:
        self.net.transition(name).parm = _declared("parameter", parm, self.net.parms)

    def _bind(self, name: str, value: Number) -> None:
        if self._c.state.written is not None:
            raise Fault("a function of the marking cannot call `bind`.")
        self.binds += 1
        if self._held.get(_declared("parameter", name, self.net.parms), value.value) == value.value:
            self.net.bound = {**self.net.bound, name: value}
        elif not self.is_open:
            self._c.warn(f"{quoted(name)} is held at the value that was set, so this `bind` has no effect.")


def _plain(value: Number | Function) -> object:
    return value.value if isinstance(value, Number) else value
