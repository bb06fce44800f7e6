"""Functions of the marking: guards, rates, multiplicities and rewards, and the `mark`, `enabled` and `rate` in them.

One interpreter runs them in two ways. With no marking it gives a formula. Where that fails, a `Fallback` runs the
function in each marking.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from srn.errors import Error, LimitError
from srn.formats.spnp import families, options
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.library import Library
from srn.formats.spnp.net import Given, Net, Transition, quoted
from srn.formats.spnp.paths import State
from srn.formats.spnp.terms import ALL, Term
from srn.formats.spnp.values import DOUBLE, INT, ONE, ZERO, Block, Function, Number, Untranslatable, Value
from srn.statespace.codegen.operations import Fault

MAX_STEPS = 1_000_000  # of one call
STEPS_TO_TRANSLATE = 200_000

Snapshot = Mapping[Block, list[Value]]


class Functions:
    """Those of one net, as the variables stand at one `solve`. Rewards see the variables as they stand when asked."""

    def __init__(self, c: Interpreter, net: Net, marking: Mapping[str, int] | None = None) -> None:
        self.c, self.net, self.marking = c, net, marking
        self.in_net = False  # whether the running function is part of the net, and not a reward
        self._known: dict[Hashable, Number] = {}
        self._running: list[str] = []
        self._ranks: dict[tuple[bool, float], list[str]] = {}

    def key(self, names: list[str]) -> Hashable:
        """All that these functions might read, but for the marking."""
        blocks, seen = self.c.reach(names)
        bound = self.net.bound.values() if seen & {"rate", "rate_1", "rate_2"} else ()
        return *(tuple(block.cells) for block in blocks), *bound

    def reward(self, name: str) -> Number:
        if (key := (name, self.key([name]))) not in self._known:
            self._known[key] = self._function(name)
        return self._known[key]

    def value(self, given: Given) -> Number:
        """Of an argument of a call in `net()`."""
        if isinstance(given.value, Number):
            return given.value
        if (name := given.value.name) not in self._known:
            was, self.in_net = self.in_net, True
            try:
                self._known[name] = self._function(name)
            finally:
                self.in_net = was
        return self._known[name]

    def _function(self, name: str) -> Number:
        c = self.c
        if name in self._running:
            raise Fault(f"`{name}` needs its own value, by way of `enabled` or `rate`.")
        if self.marking is not None:
            return self.run(name)
        most, c.most_steps = c.most_steps, min(c.most_steps, c.steps + STEPS_TO_TRANSLATE)
        try:
            found = self.run(name)
            c.terms.of(found)
            return found
        except (Untranslatable, Fault, LimitError, RecursionError):
            pass  # a fault counts only if some marking meets it
        finally:
            c.most_steps = most
        return self._in_each_marking(name)

    def run(self, name: str) -> Number:
        c = self.c
        saved, at = (c.state, c.outside, c.unreturned), c.at
        c.state, c.outside, c.unreturned = State((), {}), set(), options.PASSED if name == "assert" else None
        self._running.append(name)
        try:
            c.point_at(definition := c.program.functions[name].node)
            if not isinstance(found := c.call(name, []), Number):
                c.point_at(definition)
                raise Fault(f"`{name}` ends without returning a number. Add a `return` for every case.")
        finally:
            c.state, c.outside, c.unreturned = saved
            self._running.pop()
        c.terms.at = at
        return found

    def _in_each_marking(self, name: str) -> Number:
        c, (blocks, seen) = self.c, self.c.reach([name])
        if any(word.startswith(("rate", "enabled")) and word in c.builtins for word in seen):
            c.terms.pinned.add(ALL)
            blocks += c.reach(functions_of(self.net))[0]
        c.point_at(c.program.functions[name].node)
        frozen = {block: [self._settled(cell) for cell in block.cells] for block in blocks}
        fallback = Fallback(c, replace(self.net), frozen, name, self.in_net)
        return Number(DOUBLE, None, c.terms.make("python", fallback))

    def _settled(self, cell: Value) -> Value:
        if not (isinstance(cell, Number) and (cell.term or cell.ball)):
            return cell
        if cell.ball:
            self.c.warn("this function may read a solved value, whose error is not carried into the results.")
        return Number(cell.type, self.c.terms.known(cell))

    def condition(self, x: Value) -> Term:
        assert isinstance(x, Number)
        if self.marking is not None:
            return self.c.terms.true if x.value else self.c.terms.false
        return self.c.terms.nonzero(self.c.terms.of(x))

    def _every(self, conditions: Iterable[Term]) -> Term:
        """Each is evaluated only if those before it can hold."""
        found = []
        for condition in conditions:
            found.append(condition)
            if condition is self.c.terms.false:
                break
        return self.c.terms.every(*found)

    def _number(self, condition: Term) -> Number:
        return Number(INT, int(condition.parts[0])) if condition.op == "number" else Number(INT, None, condition)

    def mark(self, place: str) -> Number:
        if self.marking is not None:
            return Number(INT, self.marking[self.net.place(place)])
        return Number(INT, None, self.c.terms.make("place", self.net.place(place)))

    def multiplicity(self, given: Given) -> Number:
        return self.c.arithmetic.convert(self.value(given), INT)

    def amount(self, t: Transition) -> Number:
        """The rate or the weight, where the transition is enabled."""
        if t.parm is None:
            amount = self.value(t.amount) if t.amount else ONE
        elif self.marking is None:
            amount = Number(DOUBLE, None, self.c.terms.make("parm", t.parm))
        else:
            amount = self.net.bound[t.parm]
        amount = self.c.arithmetic.convert(amount, DOUBLE)
        return amount if t.per is None else self.c.arithmetic.binary("*", amount, self.mark(t.per))

    def running(self) -> Term:
        return self._every(self.condition(self.value(halt)) for halt in self.net.halts)

    def _clauses(self, t: Transition) -> Iterator[Term]:
        compare = self.c.arithmetic.binary
        if t.guard:
            yield self.condition(self.value(t.guard))
        for place, arc in t.arcs["i"].items():
            yield self.condition(compare(">=", self.mark(place), self.multiplicity(arc)))
        for place, arc in t.arcs["h"].items():
            most = self.multiplicity(arc)
            below = self.condition(compare("<", self.mark(place), most))
            yield self.c.terms.some(self.condition(compare("==", most, ZERO)), below)

    def _has_tokens(self, name: str) -> Term:
        return self.c.terms.named(f"{name}_enabled", self._every(self._clauses(self.net.transition(name))))

    def can_fire(self, name: str) -> Term:
        """Whatever else is enabled."""
        if (enabled := self._has_tokens(name)) is self.c.terms.false:
            return enabled
        positive = self.c.arithmetic.binary(">", self.amount(self.net.transitions[name]), ZERO)
        return self.c.terms.every(enabled, self.condition(positive))

    def _rank(self, t: Transition) -> tuple[bool, float]:
        return bool(t.immediate), self.c.terms.known(self.value(t.priority)) if t.priority else 0

    def _ranks_above(self, t: Transition) -> list[tuple[bool, float]]:
        if not self._ranks:
            for name, u in self.net.transitions.items():
                self._ranks.setdefault(self._rank(u), []).append(name)
        self.c.spend(len(self._ranks))
        own = self._rank(t)
        return [rank for rank in self._ranks if rank > own]

    def enabled(self, name: str) -> Number:
        c, t = self.c, self.net.transition(name)
        own, ranks = self._has_tokens(name), self._ranks_above(t)
        if self.in_net:
            if ranks:
                c.warn("inside the net, `enabled` and `rate` are taken to look at guards and arcs, not at priorities.")
            return self._number(own)
        running = self.running()
        if not all(part in c.state.path for part in (running.arguments if running.op == "and" else [running])):
            self._warn_of_halting()
        above = [other for rank in ranks if not rank[0] for other in self._ranks[rank]]  # rewards see no immediate one
        c.spend(len(above))
        if above:
            c.warn("a transition that one of higher priority keeps from firing is taken to be not enabled.")
        unopposed = (c.terms.negation(self.can_fire(other)) for other in above)
        return self._number(self._every(part for parts in ([running, own], unopposed) for part in parts))

    def _warn_of_halting(self) -> None:
        if self.net.halts:
            self.c.warn("in a marking that `halting_condition` halts, `enabled` and `rate` are taken to be 0.")

    def rate(self, name: str) -> Number:
        t, enabled = self.net.transition(name), self.enabled(name)
        if t.delay:
            raise Fault(f"{quoted(name)} has a delay and no rate. Ask for `--measure 'throughput(…)'`.")
        if enabled.value == 0:
            return Number(DOUBLE, 0.0)
        if enabled.value == 1:
            return self.amount(t)
        terms = self.c.terms
        return Number(DOUBLE, None, terms.choose(terms.of(enabled), terms.of(self.amount(t)), terms.number(0)))


def functions_of(net: Net) -> list[str]:
    given: list[Given | None] = [*net.halts]
    for t in net.transitions.values():
        given += [t.amount, t.guard, *(arc for side in t.arcs.values() for arc in side.values())]
    return sorted({each.value.name for each in given if each and isinstance(each.value, Function)})


def builtins(c: Interpreter, current: Callable[[], Functions]) -> dict[str, Builtin]:
    def reader(name: str) -> Callable[[str], Value]:
        def read(subject: str) -> Value:
            if c.state.written is None:
                raise Fault(f"`{name}` needs a marking. Put it into a function, and pass that to `expected`.")
            return getattr(current(), name)(subject)  # type: ignore[no-any-return]

        return read

    return {name: Builtin("s", reader(name), DOUBLE if name == "rate" else INT) for name in ("mark", "enabled", "rate")}


class Fallback:
    """A C function as a Python function of the marking, with its own copy of the variables that it might read."""

    def __init__(self, c: Interpreter, net: Net, frozen: Snapshot, name: str, in_net: bool) -> None:
        self._program, self._globals, self._statics, self._warnings = c.program, c.globals, c.statics, c.warnings
        self._net, self._frozen, self._name, self._in_net = net, frozen, name, in_net
        self._idle: list[tuple[Interpreter, list[Functions]]] = []  # each caller's thread takes one

    def __repr__(self) -> str:
        values = [[getattr(cell, "value", None) for cell in cells] for cells in self._frozen.values()]
        return f"<C function {self._name} of {self._program.digest} with {sorted(map(repr, values))}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def _interpreter(self) -> tuple[Interpreter, list[Functions]]:
        c, current = Interpreter(self._program), list[Functions]()
        c.globals, c.statics, c.warnings, c.frozen = self._globals, self._statics, self._warnings, self._frozen
        c.builtins = Library(c).builtins() | builtins(c, lambda: current[0])
        c.builtins |= families.builtins(c, c.builtins)
        c.constant, c.most_steps = options.constant, MAX_STEPS
        return c, current

    def __call__(self, marking: Mapping[str, int]) -> float:
        try:
            c, current = self._idle.pop()
        except IndexError:
            c, current = self._interpreter()
        current[:] = [Functions(c, self._net, dict(zip(self._net.places, marking.values(), strict=True)))]
        c.steps, current[0].in_net = 0, self._in_net
        try:
            with c.located():
                return float(c.terms.known(current[0].run(self._name)))
        except Error as error:
            raise Fault(f"`{self._name}` fails in a marking:\n{error}") from None
        finally:
            self._idle.append((c, current))
