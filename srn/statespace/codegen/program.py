"""The generated source of a net, ready to run, and the way back from a failed line to the model."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any

from srn.errors import ModelError
from srn.language.net import CheckedNet
from srn.language.syntax import written
from srn.runtime.native import jit
from srn.runtime.text import show
from srn.statespace.codegen.generator import generate
from srn.statespace.codegen.operations import Fault, Loops, Value
from srn.statespace.codegen.tables import Tables

# What LLVM takes, roughly and empirically. Plain code runs until it has cost as much (see `Runner.choose_path`).
_SECONDS_TO_COMPILE = 0.01
_SECONDS_TO_COMPILE_A_LINE = 5e-5


class Program(Tables):
    """The functions of a net as Python code, and on request as machine code. Threads may share it."""

    def __init__(self, net: CheckedNet, with_rates: bool = False) -> None:
        super().__init__(net)
        generate(self, with_rates)
        lines = [line for function in self.functions for line in function.lines]
        self._sites = [site for _, site in lines]
        self._filename = f"<srn program {id(self)}>"
        self.code = compile("\n".join(text for text, _ in lines), self._filename, "exec")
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

    `exact` turns the numbers that the operations work on into doubles, for the ends of ranges.
    """

    def __init__(
        self, program: Program, operations: Mapping[str, Any], exact: Callable[[Value], Value] = tuple
    ) -> None:
        self._program, self._loops = program, Loops()
        loops = {"span": lambda *ends: self._loops.span(*exact(ends)), "each": self._loops.each}
        self._names: dict[str, Any] = {**operations, **loops, "__builtins__": {}}
        exec(program.code, self._names)

    def run(self, function: str, marking: Any = None, out: Any = None, *arguments: Value) -> Value:
        steps, self._loops.steps = self._loops.steps, 0
        try:
            return self._names[function](marking, out, *arguments)
        except (Fault, TypeError) as failure:
            raise self._program.explain(failure) from failure.__cause__
        finally:
            self._loops.steps = steps
