"""Collects generated lines, each with the place in the model that it came from.

No text of the model reaches the source: names are numbered, and numbers are written by `repr`. A line holds one
operation at most, so the line of a traceback says which part of the model failed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from srn.language.source import Position

# Python compiles no more than 100 levels of indentation, and 20 loops one inside the other. Blocks that have no site
# are not checked, so these leave a margin for them.
MAX_INDENTATION = 90
MAX_LOOPS = 16

Scope = Mapping[str, str]  # the model's indices and arguments, and the variables that hold them


class Site(NamedTuple):
    """What an error says about a generated line that fails."""

    at: Position
    subject: str  # what is being computed, such as "the rate of `serve`"
    scope: Scope


class Writer:
    """Writes one function. Each takes the marking `m` and the list of firings `out` before its own arguments."""

    def __init__(self, name: str, arguments: int = 0) -> None:
        self.name = name
        self.arguments = [f"a{number}" for number in range(arguments)]
        self.lines: list[tuple[str, Site | None]] = [(f"def {name}({', '.join(['m', 'out', *self.arguments])}):", None)]
        self._depth = 1
        self._loops = 0
        self._variables = 0

    def line(self, text: str, site: Site | None = None) -> None:
        self.lines.append((" " * self._depth + text, site))

    def variable(self) -> str:
        self._variables += 1
        return f"v{self._variables}"

    def assign(self, value: str, site: Site | None = None) -> str:
        """Write an assignment to a new variable, and return its name."""
        variable = self.variable()
        self.line(f"{variable} = {value}", site)
        return variable

    @contextmanager
    def block(self, head: str, site: Site | None = None) -> Iterator[None]:
        """Put the lines that are written meanwhile under `head`, which starts a condition or a loop."""
        self.line(f"{head}:", site)
        loops_outside = self._loops
        self._depth += 1
        if not head.startswith(("if", "else")):
            self._loops += 1
        if site and (self._depth > MAX_INDENTATION or self._loops > MAX_LOOPS):
            raise site.at.error("conditions or indices are nested too deeply here. Name a part with `let`.")
        yield
        self._depth -= 1
        self._loops = loops_outside
