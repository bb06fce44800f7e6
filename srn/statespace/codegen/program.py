"""The generated source of a net, ready to run, and the way back from a failed line to the model."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from itertools import accumulate
from types import TracebackType
from typing import TYPE_CHECKING, Any

from srn.errors import ModelError
from srn.language.net import CheckedNet
from srn.language.syntax import written
from srn.runtime.lazy import cached_property
from srn.runtime.native import jit
from srn.runtime.text import show
from srn.statespace.codegen.generator import generate
from srn.statespace.codegen.operations import STEPS_BEFORE_COUNTING, Fault, Loops, Value, whole
from srn.statespace.codegen.plain_sums import PlainSum, offered
from srn.statespace.codegen.tables import Tables

if TYPE_CHECKING:
    from srn.statespace.codegen.counting import Slices

# What LLVM takes, roughly and empirically. Plain code runs until it has cost as much (see `Runner.choose_path`).
_SECONDS_TO_COMPILE = 0.01
_SECONDS_TO_COMPILE_A_LINE = 5e-5
_LONG_SUM = 200  # terms, from which arrays are faster than a loop; empirical


class Program(Tables):
    """The functions of a net as Python code, and on request as machine code. Threads may share it."""

    def __init__(self, net: CheckedNet, with_rates: bool = False) -> None:
        super().__init__(net)
        generate(self, with_rates)
        lines = [line for function in self.functions for line in function.lines]
        self.sums: list[PlainSum] = []
        self._sites = [site for _, site in lines]  # those of the slices, and then those of the code
        self._filename = f"<srn program {id(self)}>"
        plain = list(offered(lines, self.sums))
        self.code = compile("\n" * len(lines) + "\n".join(text for text, _ in plain), self._filename, "exec")
        self._sites += [site for _, site in plain]
        self._native: jit.Code | None = None
        self._lock = threading.Lock()
        self.lines, self.plain_seconds = len(lines), 0.0
        self.seconds_to_compile = _SECONDS_TO_COMPILE + _SECONDS_TO_COMPILE_A_LINE * len(lines)

    def native(self) -> jit.Code:
        """The entries as machine code."""
        with self._lock:
            if self._native is None:
                from srn.statespace.codegen import lowering

                self._native = lowering.compile_entries({f.name: f for f in self.functions}, self.entries)
            return self._native

    @cached_property
    def slices(self) -> Slices:
        from srn.statespace.codegen.counting import Slices

        before = accumulate((len(function.lines) for function in self.functions), initial=0)
        pairs = zip(self.functions, before, strict=False)
        return Slices({f.name: (at, "\n".join(text for text, _ in f.lines)) for f, at in pairs}, self._filename)

    def explain(self, failure: Fault | TypeError) -> ModelError:
        """The error of the model behind a failure of its generated code.

        The innermost generated line in the traceback gives the position, and the frames give the indices there.
        """
        site, values = None, {}
        frame: TracebackType | None = failure.__traceback__
        while frame:
            if frame.tb_frame.f_code.co_filename == self._filename and (here := self._sites[frame.tb_lineno - 1]):
                site, variables = here, frame.tb_frame.f_locals
                values.update({name: variables[v] for name, v in here.scope.items() if name and v in variables})
            frame = frame.tb_next
        if site is None:
            raise failure
        text = str(failure) if isinstance(failure, Fault) else "a list stands where a number belongs. Pick an item."
        shown = {name: show(value) for name, value in values.items()}
        of_copy = site.at.source.copy[1] if site.at.source.copy else ()
        where = ", ".join(f"{written(name)} = {value}" for name, value in shown.items() if name not in of_copy)
        details = [f"where {where}"] if where else []
        return site.at.error(text.replace("{}", site.subject, 1), *details, indices=shown)


class Linked:
    """A program's functions, which can reach these operations and nothing else.

    `exact` turns the numbers that the operations work on into doubles, for the ends of ranges. An operation `total`,
    if there is one, is offered each long sum of plain arithmetic, and gives None to leave it to the loop.
    """

    def __init__(
        self, program: Program, operations: Mapping[str, Any], exact: Callable[[Value], Value] = tuple
    ) -> None:
        self._program, self._loops = program, Loops(self._count_ahead)
        self._call: tuple[str, Any, tuple[Value, ...], list[int]] = "", None, (), []  # with what `written` has said
        loops: dict[str, Any] = {"span": lambda *ends: self._loops.span(*exact(ends)), "each": self._loops.each}
        loops |= {"summed": self._summed, "written": self._written}
        self._exact, self._length = exact, operations["written"]
        self._names: dict[str, Any] = {**operations, **loops, "__builtins__": {}}
        exec(program.code, self._names)

    def run(self, function: str, marking: Any = None, out: Any = None, *arguments: Value) -> Value:
        loops = self._loops
        outer = loops.steps, loops.due, self._call
        loops.steps, loops.due, self._call = 0, STEPS_BEFORE_COUNTING, (function, marking, arguments, [])
        try:
            return self._names[function](marking, out, *arguments)
        except (Fault, TypeError) as failure:
            raise self._program.explain(failure) from failure.__cause__
        finally:
            loops.steps, loops.due, self._call = outer

    def _written(self, out: Any) -> Value:
        self._call[-1].append(length := self._length(out))
        return length

    def _count_ahead(self) -> bool:
        from srn.statespace.codegen.counting import count

        function, marking, arguments, written = self._call
        return count(self._program.slices, function, (marking, None, *arguments), self._names["const"], written)

    def _summed(self, number: int, first: Value, last: Value, *outside: Value) -> tuple[Value, Any]:
        """The sum and no turns, or else 0 and all the turns."""
        first, last = map(whole, self._exact((first, last)))
        turns = self._loops.span(first, last)
        if last - first >= _LONG_SUM and (total := self._names.get("total")):
            steps, constants = self._program.sums[number]
            given = [*map(self._names["const"], constants), *outside]
            if (found := total(steps, given, range(int(first), int(last) + 1))) is not None:
                return found, ()
        return 0.0, turns
