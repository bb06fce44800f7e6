"""HTML in which text stays text: only what `tag` made, or what is wrapped in `Html`, is markup."""

from __future__ import annotations

import html
import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

Content: TypeAlias = "str | Iterable[Content] | None"

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


class Html(str):
    pass


def clean(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def join(*contents: Content) -> Html:
    return Html("".join(map(_markup, contents)))


def _markup(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else html.escape(clean(content))
    return join(*content or ())


def tag(name: str, /, *contents: Content, **attributes: object) -> Html:
    """In the name of an attribute, `_` stands for `-`; `class_` is `class`. One that is None is left out."""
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
    """`numbers` are the columns that hold them."""

    def row(kind: str, cells: Sequence[Content]) -> Html:
        return tag("tr", (tag(kind, cell, class_="n" if k in numbers else None) for k, cell in enumerate(cells)))

    whole = tag("table", tag("thead", row("th", head)), tag("tbody", (row("td", cells) for cells in rows)))
    return tag("div", whole, class_="scroll")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
