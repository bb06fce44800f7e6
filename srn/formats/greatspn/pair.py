"""Finds and reads the two files in which GreatSPN's solvers keep a net: `.net` for the graph, `.def` for formulas."""

from __future__ import annotations

import re
from pathlib import Path

from srn.errors import UsageError
from srn.formats.greatspn.net_file import Definitions, Formula, NetFile
from srn.formats.xml.document import Element
from srn.language.source import Position, Source

_RESULTS = "256"  # the heading that parts the formulas of transitions from the results
_ENTRY = re.compile(r"[ \t]*\|(?!\|)")
_HEADING = re.compile(r"\s*\|([0-9]{1,9})\s*")
_RESULT = re.compile(r"\s*\|\s*([^\s:]++)\s++[^\s:]++\s++[^\s:]++\s*+:(.*)", re.DOTALL)


def read(source: Source, file: Path | None, is_net: bool) -> tuple[Element, list[str]]:
    """The project that says what the two files say, and warnings, given either file."""
    suffix = ".def" if is_net else ".net"
    other = _beside(file, suffix) if file else None
    if is_net:
        net, definitions = source, _definitions(other) if other else None
    elif other:
        net, definitions = other, _definitions(source)
    else:
        fault = "this is GreatSPN's `.def` file, and the `.net` file that holds its net is missing."
        raise Position(source, 1, 1).error(f"{fault} Put the two in one folder, under one name.")
    graph = NetFile(net, definitions)
    return graph.project(), graph.warnings


def _beside(file: Path, suffix: str) -> Source | None:
    for path in (file.with_suffix(suffix), file.with_suffix(suffix.upper())):
        try:
            if path != file and path.is_file():
                return Source.read(path)
        except OSError as failure:
            raise UsageError(f"cannot read {path}: {failure.strerror}.") from None
    return None


def _definitions(source: Source) -> Definitions:
    """Each entry starts with `|`. Those of transitions come first, by number, and then `|256` and the results."""
    starts = [number for number, line in enumerate(source.lines) if _ENTRY.match(line)]
    found = Definitions({}, [])
    in_results = False
    for start, end in zip(starts, [*starts[1:], len(source.lines)], strict=False):
        at, first = Position(source, start + 1, 1), source.lines[start]
        rest = "\n".join(source.lines[start + 1 : end]).strip()
        if first.strip() == "|":  # only colours follow
            return found
        if in_results:
            if not (result := _RESULT.fullmatch(f"{first}\n{rest}")):
                raise at.error("a result is written as in `|busy 1.0 1.0 : P{#Queue > 0};`. Correct it.")
            found.results.append((result[1], Formula(result[2], at)))
        elif not (heading := _HEADING.fullmatch(first)):
            raise at.error("the number of a transition must follow this `|`, or 256 before the results. Correct it.")
        elif heading[1] == _RESULTS and (not rest or rest.startswith("%")):
            in_results = True
        elif int(heading[1]) in found.delays:
            raise at.error(f"transition {heading[1]} has two formulas. Remove one.")
        else:
            found.delays[int(heading[1])] = Formula(rest, at._replace(line=min(start + 2, end)))
    if not in_results:
        fault = "a `.def` file has a line `|256`, and this one has none."
        raise Position(source, len(source.lines), 1).error(f"{fault} It may have been cut short: copy it again.")
    return found
