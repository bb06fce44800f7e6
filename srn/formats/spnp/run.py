"""Runs a CSPL file once, in SPNP's order: the global variables, `options`, `net`, `ac_init`, `ac_reach`, `ac_final`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from pycparser import c_ast

from srn.errors import UsageError, nearest
from srn.formats.spnp import families, marking, options
from srn.formats.spnp.engine import Engine
from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.library import CLibrary, Exit
from srn.formats.spnp.net import NetCalls, quoted
from srn.formats.spnp.program import CNode, CProgram
from srn.formats.spnp.shape import Located, review
from srn.formats.spnp.solving import Solving
from srn.formats.spnp.terms import Untranslatable
from srn.formats.spnp.values import DOUBLE, INT, CValue, Number, Pointer, Scalar, limit_error
from srn.runtime.text import printable
from srn.statespace.codegen.operations import Fault

Ask = Callable[[str], float | str | None]

_MOST_WARNINGS = 100  # that are shown

# What to do without the calls that srn knows and does not run, by patterns of their names.
_REFUSED = {
    r"(det|unif|erl|weib|logn|norm|gam|bet|cau|par|geom|pois|bino|negb|hyper|hypo)(val|dep|fun)|affected": (
        "Of SPNP's other delays, srn reads `detval` and `unifval`. Write the rest in a .srn file, with `delay`."
    ),
    r"f(place|init|bound|break|mark)|[fd][mv]?[ioh]arc": "srn has no fluid places.",
    r"pr_sens_expected|pr_std_average_der|sens_expected": "For derivatives, drop it and run `srn sensitivity`.",
    r"pr_std_cum_average": "Use `pr_cum_expected` for each reward.",
    r"set_prob\w*": "To start from a distribution, begin the net with immediate transitions.",
    r"f?scanf|gets|fgets|getchar": "To read a number, use `input` or `finput`.",
    r"[mc]alloc|free": "Use an array.",
    r"fopen|fclose": "A model cannot open files. Print with `printf`, and redirect the output.",
}


class Overrides(NamedTuple):
    """What the user has set, by the names in the file."""

    macros: Mapping[str, float] = {}
    variables: Mapping[str, float] = {}
    parms: Mapping[str, float] = {}


class Run:
    """One run of a file. `answers` are the first ones to `input`, and are extended by what `ask` gives.

    With no engine it is a rehearsal, in which each variable that could be a parameter carries a formula.
    """

    def __init__(
        self, program: CProgram, settings: Overrides, answers: Sequence[str], ask: Ask | None, engine: Engine | None
    ) -> None:
        self.c = c = Interpreter(program)
        self.answers = list(answers)
        self.variables: dict[str, Number] = {}  # those that can be set, with their first values
        self.defaults: dict[str, Located] = {}  # the same values as formulas
        self._ask = ask
        self._asked = 0
        self._settings = settings
        self._is_rehearsal = engine is None
        self._calls = NetCalls(c, settings.parms)
        self._options = options.SpnpOptions(c)
        self.library = CLibrary(c, silent=self._is_rehearsal)
        self.solving = Solving(c, self._calls, self._options, engine)
        old = "parameters" in program.functions and "options" not in program.functions  # there `input` gives a double
        plain = {
            **self.library.builtins(),
            **self._calls.builtins(),
            **self._options.builtins(),
            **self.solving.builtins(),
            **marking.builtins(c, lambda: self.solving.functions),
            "pr_message": Builtin("v", self.library.puts),
            "input": Builtin("s", lambda prompt: self._input(prompt, whole=not old), DOUBLE if old else INT),
            "finput": Builtin("s", lambda prompt: self._input(prompt, whole=False), DOUBLE),
        }
        c.builtins = families.extended(c, plain)
        c.constant = options.constant

    @contextmanager
    def located(self) -> Iterator[None]:
        """Turn whatever stops the run into one of srn's errors, at the position where the run stands."""
        try:
            with self.c.located():
                yield
        except Untranslatable:
            message = "this is too large a formula, or not a number. Check it, or make it smaller."
            raise limit_error(self.c.at, message) from None

    def _refuse_other_calls(self) -> None:
        """Refuse each call of an unknown function before anything runs, even one that is never reached."""
        c = self.c
        declared = (n for n in c.program.declarations if isinstance(n, c_ast.Decl))
        known = {*c.builtins, *c.program.functions, *(n.name for n in declared if isinstance(n.type, c_ast.PtrDecl))}
        for call in c.program.calls:
            if (name := call.name.name) not in known:
                advice = next((f" {text}" for pattern, text in _REFUSED.items() if re.fullmatch(pattern, name)), "")
                advice = advice or f" A model may only compute and print.{nearest(name, known - {None})}"
                raise c.program.at(call).error(f"`{name}` is no function of this file, nor one that srn runs.{advice}")
        if "net" not in c.program.functions:
            raise c.program.start.error("a CSPL file defines the function `net()`, and this one does not.")

    def _input(self, prompt: str, whole: bool) -> CValue:
        if self.c.in_marking_function:
            raise Fault("a function of the marking cannot ask for input.")
        if self._asked == len(self.answers):
            answer = self._ask(printable(prompt).strip()) if self._ask else None
            if answer is None:
                raise Fault(
                    f"there is no answer to {quoted(prompt.strip())}. Give one number for each question on standard "
                    "input, or in Python as `inputs=[…]`."
                )
            self.answers.append(str(answer).strip())
        answer = self.answers[self._asked]
        self._asked += 1
        value = float(answer) if re.fullmatch(r"[-+]?(\d++\.?\d*|\.\d+)([eE][-+]?\d+)?", answer, re.ASCII) else math.inf
        if math.isinf(value) or (whole and value % 1):
            kind = "a whole number" if whole else "a number, such as 0.25"
            raise Fault(f"the answer to {quoted(prompt.strip())} must be {kind}, and is {quoted(answer)}.")
        return self.c.convert(Number(DOUBLE, value), INT if whole else DOUBLE)

    def _declare(self, node: CNode) -> None:
        """Declare a global. One that is a number, has an initialiser and is never assigned can be set by the user."""
        c = self.c
        c.declare(node)
        name, place = node.name, c.globals.get(node.name)
        if not (getattr(node, "init", None) and isinstance(place, Pointer) and isinstance(place.target, Scalar)):
            return
        value = c.read(place)
        if name in c.program.assigned or not isinstance(value, Number) or value.term or value.value != value.value:
            return
        if (given := self._settings.variables.get(name)) is not None:
            if not place.target.real and not (given % 1 == 0 and place.target.holds(given)):
                raise UsageError(f"`{name}` is an integer in the file, and cannot hold {given:g}.")
            value = c.arithmetic.convert(Number(DOUBLE, given), place.target)
        self.variables[name] = value
        self.defaults[name] = Located(c.terms.of(value), c.at)
        c.write(place, Number(value.type, value.value, c.terms.make("global", name)) if self._is_rehearsal else value)

    def _call(self, name: str) -> None:
        if body := self.c.program.functions.get(name):
            self.c.point_at(body.node)
            self.c.call(name, [])

    def build(self) -> None:
        """Run all that comes before `ac_final`."""
        c, net = self.c, self._calls.net
        self._refuse_other_calls()
        try:
            for node in c.program.declarations:
                if isinstance(node, c_ast.Decl | c_ast.Typedef):
                    self._declare(node)
            for name in ("parameters", "options", "net"):
                self._call(name)
            if self._options.is_on("FOP_ABS_RET_M0"):
                net.restart = self._options.given["FOP_ABS_RET_M0"]
            review(self.solving.functions)
            self.solving.close_net()
            self._call("ac_init")
            self.solving.net()
            self._call("ac_reach")
        except Exit:
            raise Fault("the file calls `exit` before it solves anything.") from None

    def finish(self) -> None:
        """Run `ac_final`."""
        self.solving.is_final = True
        with suppress(Exit):
            self._call("ac_final")

    def warnings(self) -> tuple[str, ...]:
        shown = list(self.c.warnings.items())[:_MOST_WARNINGS]
        return tuple(f"{at.source.name}:{at.line}: {text}" for text, at in shown)
