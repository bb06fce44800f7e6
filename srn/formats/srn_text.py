"""Writes a model as `.srn` text, with its families and definitions as they were given."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from srn.analysis.checked import CheckedModel
from srn.analysis.selection import is_coloured, select
from srn.analysis.solve.request import Request, Settings
from srn.formats.names import Names
from srn.language import printer
from srn.language import syntax as s
from srn.language.source import Position
from srn.runtime.text import printable
from srn.statespace.codegen.operations import Value

_COMMENT_WIDTH = 110  # so that a comment fits in a line of 120 characters


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    return {path: [to_text(request.model, request.settings, path.resolve().parent)]}, ()


def to_text(model: CheckedModel, settings: Settings, folder: Path) -> str:
    """What was set becomes the default. `use` gets paths from `folder`, and a reader's warnings become comments."""
    for name in (name for name in settings if "." in name):
        advice = "Give it as an argument in the `part` statement."
        raise model.net.symbols[name].at.error(f"text cannot say that the fixpoint `{name}` is held. {advice}")
    names = Names(model.net.symbols)
    statements = [_with_plain_name(_with_setting(node, settings), names) for node in model.statements]
    _require_printable(statements, hides_inf=False)
    statements += _sums_over_colours(model)
    lines = [line for warning in model.warnings for line in textwrap.wrap(printable(warning), _COMMENT_WIDTH)]
    comments = [f"# {line}\n" for line in lines]
    if comments:
        comments.append("\n")
    return "".join(comments) + printer.model(_seen_from(folder, statements))


def _sums_over_colours(model: CheckedModel) -> list[s.Measure]:
    """The default measures of a coloured net. Text does not say which indices are colours, so they are spelled out."""
    if not any(map(is_coloured, model.statements)) or model.net.declared(s.Measure):
        return []
    names = Names(avoid=model.net.symbols)
    measures = (each.symbol.node for each in select(model.statements, model.net, ()).measures)
    return [replace(each, name=names.fresh(each.name)) for each in measures if isinstance(each, s.Measure)]


def _with_setting(node: s.Node, settings: Settings) -> s.Node:
    if isinstance(node, s.Param | s.Fixpoint) and node.name in settings:
        return s.Param(node.at, node.name, _literal(settings[node.name], node.at))
    return node


def _with_plain_name(node: s.Node, names: Names) -> s.Node:
    """A reader may give a measure the name of a default one, such as `tokens[p]`, which text cannot declare."""
    return replace(node, name=names.fresh(node.name)) if isinstance(node, s.Measure) and "[" in node.name else node


def _literal(value: Value, at: Position) -> s.Expression:
    return s.ListOf(at, tuple(_literal(item, at) for item in value)) if type(value) is tuple else s.Literal(at, value)


def _seen_from(folder: Path, statements: Sequence[s.Node]) -> tuple[s.Node, ...]:
    """The statements, with the path of each `use` made relative to the folder."""

    def moved(net: s.Subnet) -> s.Subnet:
        if net.file is None:
            return replace(net, statements=_seen_from(folder, net.statements))
        path = Path(os.path.relpath(net.file, folder)).as_posix()
        if '"' in path or not path.isprintable():
            raise net.at.error(f"`use` cannot spell the path {path!r}. Write the new file beside this one.")
        return replace(net, path=path)

    return tuple(moved(node) if isinstance(node, s.Subnet) else node for node in statements)


def _require_printable(statements: Sequence[s.Node], hides_inf: bool) -> None:
    """Refuse what would not read back. `hides_inf` says that an outer net declares the name `inf`."""
    names = (node.name for node in statements if isinstance(node, s.Declaration) and not isinstance(node, s.Transition))
    hides_inf = hides_inf or "inf" in names
    for statement in statements:
        if isinstance(statement, s.Subnet):
            _require_printable(() if statement.path else statement.statements, hides_inf)
            continue
        owner = f"`{statement.name}`" if isinstance(statement, s.Declaration) else "this rule"
        for node in statement.walk():
            if isinstance(node, s.Foreign):
                raise node.at.error(f"{owner} uses a function that has no form as text. Give it as an expression.")
            if hides_inf and isinstance(node, s.Literal) and math.isinf(node.value):
                raise node.at.error(f"{owner} needs the built-in `inf`, which the model hides. Rename its `inf`.")
