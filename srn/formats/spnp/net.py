"""SPNP's calls that build a net, and the record that they leave. Functions are only named here, and run later."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from srn.errors import nearest
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.terms import Op
from srn.formats.spnp.values import DOUBLE, ONE, ZERO, Function, Number, limit_error
from srn.language.source import Position
from srn.runtime.text import printable
from srn.statespace.codegen.operations import Fault

MAX_CALLS = 100_000  # that build a net; an empirical limit that ends an endless loop
_STEPS_OF_A_CALL = 10
_MOST_COMPARED = 1000  # names among which a misspelt one is looked for, which takes time for each


class Argument(NamedTuple):
    """An argument of one of SPNP's calls, with the position of that call."""

    value: Number | Function
    at: Position


class Delay(NamedTuple):
    distribution: Op
    arguments: tuple[Number, ...]


@dataclass
class RecordedTransition:
    """What the calls have said of a transition so far.

    `amount` is the rate or weight. It is multiplied by the tokens in `per`, and a `parm` replaces it. `arcs` holds the
    multiplicities by place, under SPNP's letters for input, output and inhibitor arcs.
    """

    at: Position
    immediate: bool | None = None
    amount: Argument | None = None
    per: str | None = None
    parm: str | None = None
    delay: Delay | None = None
    priority: Argument | None = None
    guard: Argument | None = None
    arcs: dict[str, dict[str, Argument]] = field(default_factory=lambda: {"i": {}, "o": {}, "h": {}})


@dataclass
class RecordedNet:
    """What the calls have said of the net. `bound` holds the values of the `parms`, and is replaced, never changed."""

    places: dict[str, Argument] = field(default_factory=dict)  # with their initial tokens
    transitions: dict[str, RecordedTransition] = field(default_factory=dict)
    halts: list[Argument] = field(default_factory=list)
    parms: dict[str, Position] = field(default_factory=dict)
    bound: dict[str, Number] = field(default_factory=dict)
    restart: Argument | None = None  # the rate from absorbing markings to the initial one

    def place(self, name: str) -> str:
        return _declared("place", name, self.places)

    def transition(self, name: str) -> RecordedTransition:
        return self.transitions[_declared("transition", name, self.transitions)]


def quoted(name: str) -> str:
    return f"`{printable(name)[:80]}`"


def _declared(kind: str, name: str, known: Mapping[str, object]) -> str:
    if name not in known:
        advice = printable(nearest(name[:80], list(known)[:_MOST_COMPARED])) or " Declare it first."
        raise Fault(f"there is no {kind} {quoted(name)}.{advice}")
    return name


class NetCalls:
    """Records the calls in `net`. `held` are the parameters that the user has set, which `bind` must leave alone."""

    def __init__(self, c: Interpreter, held: Mapping[str, float]) -> None:
        self.net = RecordedNet()
        self.is_open = True  # until `net()` has ended
        self.binds = 0  # the calls of `bind` so far
        self._c = c
        self._held = held
        self._calls = 0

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
        if not self.is_open or self._c.in_marking_function:
            raise Fault(f"`{name}` changes the net, so it belongs in `net()`. To change a rate later, use `bind`.")
        self._calls += 1
        self._c.spend(_STEPS_OF_A_CALL)
        if self._calls > MAX_CALLS:
            raise limit_error(self._c.at, f"a net may be built by {MAX_CALLS:,} calls. Check the loops of `net()`.")
        run(*arguments)

    def _given(self, value: Number | Function) -> Argument:
        return Argument(value, self._c.at)

    def _place(self, name: str) -> None:
        if name in self.net.places:
            raise Fault(f"the place {quoted(name)} is already declared on line {self.net.places[name].at.line}.")
        self.net.places[name] = self._given(ZERO)

    def _init(self, name: str, tokens: Number) -> None:
        self.net.places[self.net.place(name)] = self._given(tokens)

    def _transition(self, immediate: bool | None, name: str) -> None:
        t = self.net.transitions.setdefault(name, RecordedTransition(self._c.at))
        if t.immediate is not None and t.immediate != immediate:
            raise Fault(f"{quoted(name)} is already {'an immediate' if t.immediate else 'a timed'} transition.")
        t.immediate = immediate

    def _timing(self, immediate: bool, name: str) -> RecordedTransition:
        """The transition that is to get a rate or a weight. A rate also declares it, and a weight does not."""
        if immediate:
            self.net.transition(name)
        self._transition(immediate, name)
        if (t := self.net.transitions[name]).amount:
            raise Fault(f"{quoted(name)} got its {'weight' if immediate else 'rate'} on line {t.amount.at.line}.")
        return t

    def _amount(self, immediate: bool, name: str, amount: Number | Function, per: str | None = None) -> None:
        t = self._timing(immediate, name)
        t.amount = self._given(amount)
        t.per = None if per is None else self.net.place(per)

    def _delay(self, distribution: Op, name: str, *arguments: Number) -> None:
        t = self._timing(False, name)
        t.amount = self._given(ONE)
        t.delay = Delay(distribution, arguments)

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
        if self._c.in_marking_function:
            raise Fault("a function of the marking cannot call `bind`.")
        self.binds += 1
        if self._held.get(_declared("parameter", name, self.net.parms), value.value) == value.value:
            self.net.bound = {**self.net.bound, name: value}
        elif not self.is_open:
            self._c.warn(f"{quoted(name)} is held at the value that was set, so this `bind` has no effect.")


def _plain(value: Number | Function) -> object:
    return value.value if isinstance(value, Number) else value
