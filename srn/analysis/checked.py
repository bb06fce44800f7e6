"""Holds a model whose statements have been checked, which is the first step of every command."""

from __future__ import annotations

import re
from typing import Any

from srn.analysis import selection
from srn.analysis.selection import MeasureSpec, Selection
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import CheckedNet
from srn.language.source import Source
from srn.statespace.codegen.program import Program


class CheckedModel:
    """The statements of a model, checked, with their generated code. Models made by `set` share it.

    It is `parsed` if it came from `.srn` text. `warnings` say how another tool's file was read.
    """

    def __init__(self, statements: tuple[s.Node, ...], parsed: bool = True, warnings: tuple[str, ...] = ()) -> None:
        self.statements = statements
        self.parsed = parsed
        self.warnings = warnings
        self.net = check(statements)
        self.programs: dict[CheckedNet, Program] = {}
        self._latest: tuple[tuple[MeasureSpec, ...], Selection] | None = None  # one value, since threads share it

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the statements are pickled. The net and its code are made again from them."""
        return CheckedModel, (self.statements, self.parsed, self.warnings)

    def select(self, specs: tuple[MeasureSpec, ...]) -> Selection:
        """The net with the measures that `specs` add, and those to report.

        The last selection is remembered, so that a loop over settings generates its code once. The code of earlier
        selections is dropped, so that a loop over measures does not fill the memory.
        """
        latest = self._latest
        if latest is None or latest[0] != specs:
            latest = self._latest = specs, selection.select(self.statements, self.net, specs)
            self.programs = {net: program for net, program in self.programs.copy().items() if net is self.net}
        return latest[1]

    def identity(self) -> list[str]:
        """The text of each file without its comments and layout. Stored sweeps depend on this staying as it is."""
        if not self.parsed:
            return [repr(self.statements)]
        return [" ".join(re.findall(r"\w+|\S", re.sub("#.*", "", source.text))) for source in self._sources()]

    def _sources(self) -> list[Source]:
        """The model's file and those that it uses, breadth first. Nets that share their statements are walked once."""
        sources: dict[Source, None] = {}
        seen = {id(self.statements)}
        pending = [self.statements]
        for statements in pending:
            for node in statements:
                sources[node.at.source] = None
                if isinstance(node, s.Subnet) and id(node.statements) not in seen:
                    seen.add(id(node.statements))
                    pending.append(node.statements)
        return list(sources)
