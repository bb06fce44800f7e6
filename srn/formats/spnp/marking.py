"""Functions of the marking: guards, rates, multiplicities and rewards, and the `mark`, `enabled` and `rate` in them.

One interpreter runs them in two ways. With no marking it gives a formula, which srn compiles like any other. Where that
fails, a `Fallback` runs the function in each marking.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from srn.errors import Error, LimitError
from srn.formats.spnp import families, options
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.library import CLibrary
from srn.formats.spnp.net import Argument, RecordedNet, RecordedTransition, quoted
from srn.formats.spnp.paths import PathState
from srn.formats.spnp.program import CProgram
from srn.formats.spnp.terms import ALL, Term, Untranslatable
from srn.formats.spnp.values import DOUBLE, INT, ONE, ZERO, Block, CValue, Function, Number
from srn.statespace.codegen.operations import Fault

MAX_STEPS = 1_000_000  # of one call in one marking; an empirical limit that ends an endless loop
STEPS_TO_TRANSLATE = 200_000  # empirical: more would find larger formulas, and waste more where there is none

Snapshot = Mapping[Block, list[CValue]]


class _Rank(NamedTuple):
    """An enabled transition keeps those of lower rank from firing. Immediate ones rank above all timed ones."""

    immediate: bool
    priority: float


class MarkingFunctions:
    """The functions of one net, as the variables stand at one `solve`.

    Rewards see the variables as they stand when asked for. With a `marking` each result is a value, and without one a
    formula. `in_net` says whether the running function is part of the net, and not a reward.
    """

    def __init__(
        self, c: Interpreter, net: RecordedNet, marking: Mapping[str, int] | None = None, in_net: bool = False
    ) -> None:
        self.c = c
        self.net = net
        self._marking = marking
        self._in_net = in_net
        self._known: dict[Hashable, Number] = {}
        self._running: list[str] = []
        self._ranks: dict[_Rank, list[str]] = {}

    def key(self, names: list[str]) -> Hashable:
        """All that these functions might read, but for the marking. While it stays equal, so do their formulas."""
        blocks, seen = self.c.reach(names)
        bound = self.net.bound.values() if seen & {"rate", "rate_1", "rate_2"} else ()
        return *(tuple(block.cells) for block in blocks), *bound

    def reward(self, name: str) -> Number:
        if (key := (name, self.key([name]))) not in self._known:
            self._known[key] = self._function(name)
        return self._known[key]

    def value(self, given: Argument) -> Number:
        """The value of an argument of a call in `net()`, which is a number or a function."""
        if isinstance(given.value, Number):
            return given.value
        if (name := given.value.name) not in self._known:
            was, self._in_net = self._in_net, True
            try:
                self._known[name] = self._function(name)
            finally:
                self._in_net = was
        return self._known[name]

    def _function(self, name: str) -> Number:
        """The value or the formula of a function. If it has no formula, a term that runs it in each marking."""
        if name in self._running:
            raise Fault(f"`{name}` needs its own value, by way of `enabled` or `rate`.")
        if self._marking is not None:
            return self.run(name)
        try:
            with self.c.within_steps(STEPS_TO_TRANSLATE):
                found = self.run(name)
                self.c.terms.of(found)  # a NaN has no formula
            return found
        except (Untranslatable, Fault, LimitError, RecursionError):
            pass  # a fault counts only if some marking meets it
        return self._in_each_marking(name)

    def run(self, name: str) -> Number:
        """Call a function in a state of its own, so that what it writes is dropped afterwards."""
        c = self.c
        at = c.at
        saved = c.state, c.outside, c.unreturned
        c.state = PathState((), {})
        c.outside = set()
        c.unreturned = options.PASSED if name == "assert" else None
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
        """Make the `Fallback` of a function. Through `rate` and `enabled` it may read all that the net does."""
        c = self.c
        blocks, seen = c.reach([name])
        if any(word.startswith(("rate", "enabled")) and word in c.builtins for word in seen):
            c.terms.pinned.add(ALL)
            blocks += c.reach(functions_of(self.net)).blocks
        c.point_at(c.program.functions[name].node)
        frozen = {block: [self._settled(cell) for cell in block.cells] for block in blocks}
        fallback = Fallback(c, replace(self.net), frozen, name, self._in_net)
        return Number(DOUBLE, None, c.terms.make("python", fallback))

    def _settled(self, cell: CValue) -> CValue:
        """The plain value of a cell, without its formula or its error."""
        if not (isinstance(cell, Number) and (cell.term or cell.ball)):
            return cell
        if cell.ball:
            self.c.warn("this function may read a solved value, whose error is not carried into the results.")
        return Number(cell.type, self.c.terms.known(cell))

    def condition(self, x: CValue) -> Term:
        assert isinstance(x, Number)
        if self._marking is not None:
            return self.c.terms.true if x.value else self.c.terms.false
        return self.c.terms.nonzero(self.c.terms.of(x))

    def _every(self, conditions: Iterable[Term]) -> Term:
        """The condition that all hold. Each is evaluated only if those before it can hold."""
        found = []
        for condition in conditions:
            found.append(condition)
            if condition is self.c.terms.false:
                break
        return self.c.terms.every(*found)

    def _number(self, condition: Term) -> Number:
        return Number(INT, int(condition.parts[0])) if condition.op == "number" else Number(INT, None, condition)

    def mark(self, place: str) -> Number:
        if self._marking is not None:
            return Number(INT, self._marking[self.net.place(place)])
        return Number(INT, None, self.c.terms.make("place", self.net.place(place)))

    def multiplicity(self, given: Argument) -> Number:
        return self.c.arithmetic.convert(self.value(given), INT)

    def amount(self, t: RecordedTransition) -> Number:
        """The rate or the weight, where the transition is enabled."""
        if t.parm is None:
            amount = self.value(t.amount) if t.amount else ONE
        elif self._marking is None:
            amount = Number(DOUBLE, None, self.c.terms.make("parm", t.parm))
        else:
            amount = self.net.bound[t.parm]
        amount = self.c.arithmetic.convert(amount, DOUBLE)
        return amount if t.per is None else self.c.arithmetic.binary("*", amount, self.mark(t.per))

    def running(self) -> Term:
        """The condition that no `halting_condition` halts the net."""
        return self._every(self.condition(self.value(halt)) for halt in self.net.halts)

    def _clauses(self, t: RecordedTransition) -> Iterator[Term]:
        """Yield what a transition's guard and arcs ask. An inhibitor of multiplicity 0 asks nothing."""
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
        """The condition that a transition has its tokens and a positive rate, whatever else is enabled."""
        if (enabled := self._has_tokens(name)) is self.c.terms.false:
            return enabled
        positive = self.c.arithmetic.binary(">", self.amount(self.net.transitions[name]), ZERO)
        return self.c.terms.every(enabled, self.condition(positive))

    def _rank(self, t: RecordedTransition) -> _Rank:
        return _Rank(bool(t.immediate), self.c.terms.known(self.value(t.priority)) if t.priority else 0)

    def _ranks_above(self, t: RecordedTransition) -> list[_Rank]:
        if not self._ranks:
            for name, u in self.net.transitions.items():
                self._ranks.setdefault(self._rank(u), []).append(name)
        self.c.spend(len(self._ranks))
        own = self._rank(t)
        return [rank for rank in self._ranks if rank > own]

    def enabled(self, name: str) -> Number:
        """SPNP's `enabled`. In a reward it heeds halting and priorities, and inside the net only guards and arcs."""
        c = self.c
        t = self.net.transition(name)
        own = self._has_tokens(name)
        ranks = self._ranks_above(t)
        if self._in_net:
            if ranks:
                c.warn("inside the net, `enabled` and `rate` are taken to look at guards and arcs, not at priorities.")
            return self._number(own)
        running = self.running()
        parts = running.arguments if running.op == "and" else [running]
        if self.net.halts and not all(part in c.state.path for part in parts):
            c.warn("in a marking that `halting_condition` halts, `enabled` and `rate` are taken to be 0.")
        # Rewards are earned in tangible markings, where no immediate transition is enabled.
        above = [other for rank in ranks if not rank.immediate for other in self._ranks[rank]]
        c.spend(len(above))
        if above:
            c.warn("a transition that one of higher priority keeps from firing is taken to be not enabled.")
        unopposed = (c.terms.negation(self.can_fire(other)) for other in above)
        return self._number(self._every(itertools.chain([running, own], unopposed)))

    def rate(self, name: str) -> Number:
        """SPNP's `rate`, which is 0 where the transition is not enabled."""
        t, enabled = self.net.transition(name), self.enabled(name)
        if t.delay:
            raise Fault(f"{quoted(name)} has a delay and no rate. Ask for `--measure 'throughput(…)'`.")
        if enabled.value == 0:
            return Number(DOUBLE, 0.0)
        if enabled.value == 1:
            return self.amount(t)
        terms = self.c.terms
        return Number(DOUBLE, None, terms.choose(terms.of(enabled), terms.of(self.amount(t)), terms.number(0)))


def functions_of(net: RecordedNet) -> list[str]:
    """The names of the functions that are part of a net."""
    given: list[Argument | None] = [*net.halts]
    for t in net.transitions.values():
        given += [t.amount, t.guard, *(arc for side in t.arcs.values() for arc in side.values())]
    return sorted({each.value.name for each in given if each and isinstance(each.value, Function)})


def builtins(c: Interpreter, current: Callable[[], MarkingFunctions]) -> dict[str, Builtin]:
    """SPNP's `mark`, `enabled` and `rate`, which ask whatever `current` gives at the time of the call."""

    def functions(name: str) -> MarkingFunctions:
        if not c.in_marking_function:
            raise Fault(f"`{name}` needs a marking. Put it into a function, and pass that to `expected`.")
        return current()

    return {
        "mark": Builtin("s", lambda place: functions("mark").mark(place)),
        "enabled": Builtin("s", lambda transition: functions("enabled").enabled(transition)),
        "rate": Builtin("s", lambda transition: functions("rate").rate(transition), DOUBLE),
    }


class _Caller(Interpreter):
    """An interpreter that knows only what a function of the marking may call."""

    functions: MarkingFunctions  # in the marking at hand

    def __init__(self, program: CProgram) -> None:
        super().__init__(program)
        self.builtins = families.extended(self, CLibrary(self).builtins() | builtins(self, lambda: self.functions))
        self.constant = options.constant
        self.most_steps = MAX_STEPS


class Fallback:
    """A C function as a Python function of the marking, with its own copy of the variables that it might read."""

    def __init__(self, c: Interpreter, net: RecordedNet, frozen: Snapshot, name: str, in_net: bool) -> None:
        self._program = c.program
        self._shared = c.globals, c.statics, c.warnings
        self._net = net
        self._frozen = frozen
        self._name = name
        self._in_net = in_net
        self._idle: list[_Caller] = []  # each thread that calls takes one

    def __repr__(self) -> str:
        """Stored sweeps hash this text, so it holds the code and the data, and no address."""
        values = [[getattr(cell, "value", None) for cell in cells] for cells in self._frozen.values()]
        return f"<C function {self._name} of {self._program.digest} with {sorted(map(repr, values))}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def __call__(self, marking: Mapping[str, int]) -> float:
        try:
            c = self._idle.pop()
        except IndexError:
            c = _Caller(self._program)
            c.globals, c.statics, c.warnings = self._shared
            c.frozen = self._frozen
        tokens = dict(zip(self._net.places, marking.values(), strict=True))  # by the file's names of the places
        c.functions = MarkingFunctions(c, self._net, tokens, self._in_net)
        c.steps = 0
        try:
            with c.located():
                return float(c.terms.known(c.functions.run(self._name)))
        except Error as error:
            raise Fault(f"`{self._name}` fails in a marking:\n{error}") from None
        finally:
            self._idle.append(c)
