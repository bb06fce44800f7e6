"""SPNP's calls that solve and print.

What is only printed waits until the net changes, so that one pass serves all rewards and times. What C code gets, from
`expected`, is solved at once. With no engine, the run is a rehearsal: results stay formulas, and become the model's
measures.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from srn.analysis.solve.balls import Ball
from srn.errors import ModelError
from srn.formats.spnp.engine import Answer, Engine, NetToSolve
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.library import may_print
from srn.formats.spnp.lowering import identifiers
from srn.formats.spnp.marking import MarkingFunctions, functions_of
from srn.formats.spnp.net import NetCalls, quoted
from srn.formats.spnp.options import SpnpOptions
from srn.formats.spnp.shape import Located, Shape, absorbing, shape_of
from srn.formats.spnp.terms import Term, Untranslatable
from srn.formats.spnp.values import DOUBLE, Function, Number, limit_error
from srn.statespace.codegen.operations import Fault

# These are empirical, and serve to end an endless loop in `ac_final`.
MAX_SOLVES = 10_000
MAX_RESULTS = 100_000
_STEPS_OF_A_RESULT = 20
_STEPS_OF_A_SOLVE = 1000

_FOR_EVER = Number(DOUBLE, math.inf)
_DUMPS = ("pr_net_info", "pr_rg_info", "pr_mc_info", "pr_parms", "print_qcol", "print_qrow", "print_rgraph")


@dataclass
class Printed:
    """One printed result. It has a `query` if srn is to solve it, and a `value` once that is done or C gave one."""

    label: str
    time: float | None  # of the latest `solve`
    query: Located | None
    value: Answer | Number | None = None
    in_table: bool = False


class _Shaped(NamedTuple):
    reads: Hashable  # all that the net's functions might have read
    shape: Shape


class Solving:
    """Runs the calls of `ac_final`. `solved` is the net of the latest `solve`, and `printed` the results so far."""

    def __init__(self, c: Interpreter, calls: NetCalls, options: SpnpOptions, engine: Engine | None) -> None:
        self.functions = MarkingFunctions(c, calls.net)
        self.printed: list[Printed] = []
        self.solved: NetToSolve | None = None
        self.is_final = False
        self._c = c
        self._calls = calls
        self._options = options
        self._engine = engine
        self._time = _FOR_EVER
        self._simulated = False
        self._waiting: list[Printed] = []
        self._known: dict[tuple[Term, float | None], Number] = {}  # by query and time
        self._latest: _Shaped | None = None
        self._solves = 0
        self._binds = 0  # the calls of `bind` before the latest `solve`
        named = (call.args.exprs[0] for call in c.program.calls if call.name.name == "expected" and call.args)
        self._likely = sorted({str(getattr(node, "name", "")) for node in named} & c.program.functions.keys())

    def builtins(self) -> dict[str, Builtin]:
        calls: dict[str, tuple[str, Callable[..., Any]]] = {
            "solve": ("d", self.solve),
            "time_value": ("d", self.solve),
            "expected": ("f", self._expected),
            "cum_abs": ("f", lambda f: self._value(self._until_absorption(f))),
            "pr_expected": ("sf", partial(self._print, self._mean)),
            "pr_cum_expected": ("sf", partial(self._print, self._accumulated)),
            "pr_time_avg_expected": ("sf", partial(self._print, self._averaged)),
            "pr_cum_abs": ("sf", partial(self._print, self._until_absorption)),
            "pr_mtta": ("s", partial(self._print, self._time_to_absorption)),
            "pr_std_average": ("", self._table),
        }
        found = {name: Builtin(takes, partial(self._final, name, run), DOUBLE) for name, (takes, run) in calls.items()}
        return found | dict.fromkeys(_DUMPS, Builtin("", lambda: None)) | {"pr_value": Builtin("sd", self._pr_value)}

    def _final(self, name: str, run: Callable[..., Any], *arguments: Any) -> Any:
        if not self.is_final or self._c.in_marking_function:
            raise Fault(f"`{name}` belongs in `ac_final()`.")
        if self.solved is None and run != self.solve:
            self._solve_unasked()
        return run(*arguments)

    def net(self) -> NetToSolve:
        """The net as the variables and the parameters stand. Its formulas are kept while what they read is the same."""
        c, at = self._c, self._c.at
        net = replace(self._calls.net)
        functions = MarkingFunctions(c, net)
        reads = functions.key([*functions_of(net), "assert"])
        if self._latest is None or self._latest.reads != reads:
            self.functions = functions
            self._latest = _Shaped(reads, shape_of(functions))
        self.functions.net = net
        c.terms.at = at
        return NetToSolve(self._latest.shape, net.bound, net.parms)

    def _solve_unasked(self) -> None:
        """Solve for a file that has not called `solve`. Older files do not, and nor do those that simulate."""
        length = self._options.number("FOP_SIM_LENGTH")
        self._simulated = self._options.is_on("IOP_SIMULATION")
        if self._simulated and length is None:
            raise Fault("the file asks for a simulation, and sets no `FOP_SIM_LENGTH`. Set it, or call `solve`.")
        self.solve(length if self._simulated and length else _FOR_EVER)
        if self._simulated:
            self._c.warn("in place of a simulation, the net is taken from time 0 to `FOP_SIM_LENGTH`.")

    def solve(self, time: Number) -> None:
        """Fix the net and the time of the results to come. A rehearsal cannot follow a change of the net."""
        self._solves += 1
        if self._solves > MAX_SOLVES:
            raise limit_error(
                self._c.at, f"a file may call `solve` {MAX_SOLVES:,} times, and has not ended. Check its loops."
            )
        if time.value is None:
            raise Untranslatable
        if not time.value >= 0:
            raise Fault(f"a time must be 0 or more, and this is {time.value:g}.")
        before, net = self._latest, self.net()
        if before and before.shape != net.shape and self._binds == self._calls.binds:
            self._c.warn("a variable that the net's functions read has changed. The net is taken to change with it.")
        if self.solved and not net.is_like(self.solved):
            if self._engine is None:
                raise Untranslatable
            self._flush()
            self._known.clear()
        if self.solved is None or self._engine:
            self.solved = net
        self._time = time
        self._binds = self._calls.binds
        for t in self._calls.net.transitions.values():
            if t.parm is not None and self._engine and t.parm not in net.bound:
                raise Fault(f"the parameter {quoted(t.parm)} has no value yet. Give it one with `bind`, or with --set.")

    def close_net(self) -> None:
        self._calls.is_open = False
        self._binds = self._calls.binds

    def conclude(self) -> None:
        """Solve what still waits. A file that prints no result gets those of any model without measures."""
        assert self._engine
        if self.solved is None:
            self._solve_unasked()
        if not self.printed:
            self._table(in_full=False)
        self._flush()
        if self._engine.latest is None:  # the markings are still to be counted and checked
            self._value(self._observed(self._c.terms.true))

    def _flush(self) -> None:
        if self._waiting and self._engine and self.solved:
            answers = self._engine.answers(self.solved, [each.query for each in self._waiting if each.query])
            for each, answer in zip(self._waiting, answers, strict=True):
                each.value = answer
        self._waiting = []

    def _reward(self, function: Function) -> Term:
        at, reward = self._c.at, self.functions.reward(function.name)
        self._c.terms.at = at
        return self._c.terms.of(reward)

    def _observed(self, reward: Term, time: Term | None = None) -> Term:
        """The query for the mean of a reward at a time or, in place of a simulation, its average up to then."""
        terms = self._c.terms
        if self._simulated and self._options.is_on("IOP_SIM_CUMULATIVE", default=True) and self._time.value:
            self._c.warn("as `IOP_SIM_CUMULATIVE` is not off, a mean is taken to be the average over that time.")
            return terms.make("div", terms.make("until", reward, terms.of(self._time)), terms.of(self._time))
        return terms.make("prob" if reward.truth else "mean", reward, time or terms.of(self._time))

    def _mean(self, function: Function) -> Term:
        return self._observed(self._reward(function))

    def _accumulated(self, function: Function) -> Term:
        if self._time.value == math.inf:
            return self._until_absorption(function)
        return self._c.terms.make("until", self._reward(function), self._c.terms.of(self._time))

    def _averaged(self, function: Function) -> Term:
        if self._time.value in (0, math.inf):
            self._c.terms.known(self._time)
            return self._mean(function)
        return self._c.terms.make("div", self._accumulated(function), self._c.terms.of(self._time))

    def _until_absorption(self, function: Function) -> Term:
        return self._c.terms.make("before", self._reward(function), absorbing(self.functions))

    def _time_to_absorption(self) -> Term:
        """The query of `pr_mtta`. A net that restarts is never absorbed, so it is timed up to its first restart."""
        terms = self._c.terms
        if self._calls.net.restart:
            return terms.make("before", terms.number(1), absorbing(self.functions))
        return terms.make("mtta")

    def _add(self, printed: Printed) -> None:
        if len(self.printed) >= MAX_RESULTS:
            raise limit_error(
                self._c.at, f"a file may print {MAX_RESULTS:,} results, and has not ended. Check its loops."
            )
        self._c.spend(_STEPS_OF_A_RESULT)
        self.printed.append(printed)
        if printed.value is None:
            self._waiting.append(printed)

    def _print(self, query: Callable[..., Term], label: str, *function: Function) -> None:
        self._add(Printed(label, self._time.value, Located(query(*function), self._c.at)))

    def _pr_value(self, label: str, value: Number) -> None:
        if may_print(self._c):
            query = None if self._engine else Located(self._c.terms.of(value), self._c.at)
            self._add(Printed(label, self._time.value if self.solved else None, query, value))

    def _table(self, in_full: bool = True) -> None:
        """Print the table of `pr_std_average` or, without `in_full`, what any model without measures reports."""
        assert self.solved
        terms, net = self._c.terms, self._calls.net
        names = identifiers(self.solved.shape, net.parms)
        cells = {}
        for name, place in names.places.items():
            tokens = terms.make("place", name)
            cells[f"tokens[{place}]"] = self._observed(tokens)
            if in_full:
                cells[f"nonempty[{place}]"] = self._observed(terms.nonzero(tokens))
        for name, t in net.transitions.items():
            if t.immediate and in_full:
                continue
            throughput = terms.make("throughput", terms.make("transition", name), terms.of(self._time))
            if self._simulated and in_full:
                throughput = self._observed(terms.of(self.functions.rate(name)))
            cells[f"throughput[{names.transitions[name]}]"] = throughput
            if in_full:
                cells[f"enabled[{names.transitions[name]}]"] = self._observed(terms.of(self.functions.enabled(name)))
        for label, query in cells.items():
            self._add(Printed(label, self._time.value, Located(query, self._c.at), in_table=True))

    def _expected(self, function: Function) -> Number:
        """SPNP's `expected`. The time is a parameter of its query, so that a loop over times compiles once."""
        if self._engine is None or self._time.ball:
            return self._value(self._mean(function))
        time = self._c.terms.make("time")
        query = self._observed(self._reward(function), time)
        if (query, self._time.value) not in self._known and len(self._likely) > 1:
            rewards = [self._reward(Function(name)) for name in self._likely]
            try:  # the other rewards that the file names will soon be asked for, and cost little more
                self._ask([*(self._observed(reward, time) for reward in rewards if reward.op != "python"), query])
            except ModelError:
                self._likely = []
        return self._value(query)

    def _value(self, query: Term) -> Number:
        if self._engine is None:
            return Number(DOUBLE, None, query)
        if (query, self._time.value) not in self._known:
            self._ask([query])
        return self._known[query, self._time.value]

    def _ask(self, queries: list[Term]) -> None:
        """Solve these queries at once, and keep each value with its error for C's arithmetic."""
        assert self._engine and self.solved and self._time.value is not None
        self._c.spend(_STEPS_OF_A_SOLVE)
        located = [Located(query, self._c.at) for query in queries]
        answers = self._engine.answers(self.solved, located, self._time.value, for_c=True)
        for query, (found, _) in zip(queries, answers, strict=True):
            ball = Ball(found.value, found.error, methods=frozenset(found.method.split("+")))
            self._known[query, self._time.value] = Number(DOUBLE, found.value, None, ball)
