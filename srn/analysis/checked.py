"""A model whose statements have been checked: the first step of every command."""

from __future__ import annotations

import re
from typing import Any

from srn.analysis import selection
from srn.analysis.selection import MeasureSpec, RequestedMeasure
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
        self.statements, self.net, self.parsed = statements, check(statements), parsed
        self.warnings = warnings
        self.programs: dict[CheckedNet, Program] = {}
        self._latest: tuple[tuple[MeasureSpec, ...], CheckedNet, list[RequestedMeasure]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CheckedModel, (self.statements, self.parsed, self.warnings)

    def select(self, specs: tuple[MeasureSpec, ...]) -> tuple[CheckedNet, list[RequestedMeasure]]:
        """The net with the measures that `specs` add, and those to report. The last selection is remembered."""
        latest = self._latest
        if latest is None or latest[0] != specs:
            latest = self._latest = specs, *selection.select(self.statements, self.net, specs)
            self.programs = {net: program for net, program in self.programs.copy().items() if net is self.net}
        return latest[1:]

    def identity(self) -> list[str]:
        """The text of each file without its comments and layout. Stored sweeps depend on this staying as it is."""
        if not self.parsed:
            return [repr(self.statements)]
        sources: dict[Source, None] = {}
        lists = {id(self.statements): self.statements}
        pending = list(lists.values())
        for statements in pending:
            for node in statements:
                sources[node.at.source] = None
                if isinstance(node, s.Subnet) and id(node.statements) not in lists:
                    pending.append(lists.setdefault(id(node.statements), node.statements))
        return [" ".join(re.findall(r"\w+|\S", re.sub("#.*", "", source.text))) for source in sources]
