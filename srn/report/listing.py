"""Lists the text of a model and of the files that it uses, highlighted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.c_cpp import CLexer

from srn.analysis.checked import CheckedModel
from srn.formats.sniff import format_of
from srn.language import printer
from srn.language import syntax as s
from srn.language.source import Source
from srn.report.lexer import SrnLexer
from srn.results.blocks import remark
from srn.results.markup import Html, clean, join, tag

_MOST_CHARACTERS = 300_000  # of all the files together


class _Listing(NamedTuple):
    title: str
    text: str
    is_c: bool = False


def source_of(model: CheckedModel) -> Source | None:
    """The file or text that the model was read from. A net that was built in Python has none."""
    if not model.statements:
        return None
    source = model.statements[0].at.source
    return source if model.parsed or format_of(source.text) != "srn" else None


def listings(model: CheckedModel) -> Html:
    """Each text under its title, for as long as there is room."""
    room = _MOST_CHARACTERS
    parts = []
    for title, text, is_c in _listings(model):
        shown = _cut(text, room)
        room -= len(shown)
        parts += [tag("h3", title), _highlighted(shown, is_c)]
        if shown != text:
            return join(parts, remark(f"The listing stops here, at {_MOST_CHARACTERS:,} characters."))
    return join(parts)


def _cut(text: str, room: int) -> str:
    """As much of the text as fits, in whole lines unless even the first is too long."""
    if len(text) <= room:
        return text
    return text[:room].rpartition("\n")[0] or text[:room]


def _highlighted(text: str, is_c: bool) -> Html:
    """Each line is an element of its own, so that the style sheet can number it."""
    lexer = (CLexer if is_c else SrnLexer)(stripnl=False)
    lines = highlight(clean(text.rstrip()), lexer, HtmlFormatter(nowrap=True)).removesuffix("\n").split("\n")
    return tag("pre", ([tag("span", Html(line), class_="line"), "\n"] for line in lines), class_="source")


def _listings(model: CheckedModel) -> Iterator[_Listing]:
    """The model's own file, unless it is XML, then its translation if it is not `.srn`, and then the files it uses."""
    source = source_of(model)
    if source and (model.parsed or format_of(source.text) == "cspl"):
        yield _Listing(PurePath(source.name).name, source.text, is_c=not model.parsed)
    if not model.parsed:
        yield _Listing("The net in the .srn language", printer.model(model.statements))
    yield from _used(model.statements, set())


def _used(statements: Sequence[s.Node], seen: set[object]) -> Iterator[_Listing]:
    """The files of the inner nets at any depth, each once."""
    for net in statements:
        if isinstance(net, s.Subnet) and net.statements and (key := net.file or id(net.statements)) not in seen:
            seen.add(key)
            if net.path:
                yield _Listing(net.path, net.statements[0].at.source.text)
            yield from _used(net.statements, seen)
