"""The text of a model, highlighted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import PurePath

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


def source_of(text: CheckedModel) -> Source | None:
    """The file or text that the model was read from. A net that was built in Python has none."""
    source = text.statements[0].at.source if text.statements else None
    return source if source and (text.parsed or format_of(source.text) != "srn") else None


def listings(text: CheckedModel) -> Html:
    room, parts = _MOST_CHARACTERS, []
    for title, content, is_c in _texts(text):
        shown = content if len(content) <= room else content[:room].rpartition("\n")[0] or content[:room]
        room -= len(shown)
        lexer = (CLexer if is_c else SrnLexer)(stripnl=False)
        lines = highlight(clean(shown.rstrip()), lexer, HtmlFormatter(nowrap=True)).removesuffix("\n").split("\n")
        numbered = ([tag("span", Html(line), class_="line"), "\n"] for line in lines)
        parts += [tag("h3", title), tag("pre", numbered, class_="source")]
        if shown != content:
            return join(parts, remark(f"The listing stops here, at {_MOST_CHARACTERS:,} characters."))
    return join(parts)


def _texts(text: CheckedModel) -> Iterator[tuple[str, str, bool]]:
    source = source_of(text)
    if source and (text.parsed or format_of(source.text) == "cspl"):
        yield PurePath(source.name).name, source.text, not text.parsed
    if not text.parsed:
        yield "The net in the .srn language", printer.model(text.statements), False
    yield from _used(text.statements, set())


def _used(statements: Sequence[s.Node], seen: set[object]) -> Iterator[tuple[str, str, bool]]:
    for net in statements:
        if isinstance(net, s.Subnet) and net.statements and (key := net.file or id(net.statements)) not in seen:
            seen.add(key)
            if net.path:
                yield net.path, net.statements[0].at.source.text, False
            yield from _used(net.statements, seen)
