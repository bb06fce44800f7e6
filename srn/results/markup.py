"""HTML in which text stays text: only what `tag` made, or what is wrapped in `Html`, is markup."""

from __future__ import annotations

import html
import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

Content: TypeAlias = "str | Iterable[Content] | None"

# Control characters, halves of surrogate pairs, and the marks that turn the direction of writing.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


class Html(str):
    """Text that is markup already, and is not escaped again."""


def clean(text: str) -> str:
    """The text with a blank for each character that could garble a page."""
    return _UNPRINTABLE.sub(" ", text)


def join(*contents: Content) -> Html:
    """The contents one after another, with text escaped and None left out."""
    return Html("".join(map(_markup, contents)))


def _markup(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return html.escape(clean(content))
    return join(*content or ())


def tag(name: str, /, *contents: Content, **attributes: object) -> Html:
    """An element. In an attribute's name `_` stands for `-`, and `class_` is `class`. One that is None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(clean(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{join(*contents)}</{name}>")


def prose(message: str) -> Html:
    """A message of srn's, with what it has in backquotes as code."""
    return join(tag("code", part) if k % 2 else part for k, part in enumerate(re.split("`([^`\n]*)`", message)))


def table(head: Sequence[str], rows: Iterable[Sequence[Content]], numbers: Collection[int] = ()) -> Html:
    """A table that scrolls if it is wide. `numbers` are the columns that hold numbers, which the style sheet aligns."""

    def row(kind: str, cells: Sequence[Content]) -> Html:
        return tag("tr", (tag(kind, cell, class_="n" if k in numbers else None) for k, cell in enumerate(cells)))

    whole = tag("table", tag("thead", row("th", head)), tag("tbody", (row("td", cells) for cells in rows)))
    return tag("div", whole, class_="scroll")
