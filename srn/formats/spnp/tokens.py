"""Cuts C into preprocessing tokens, in the form that pcpp takes.

pcpp's own lexer cuts `1e-3` into four tokens, so that a macro `e` would change it, and it knows no columns.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from srn.language.source import Position, Source

_TOKEN = re.compile(
    r"""(?P<CPP_WS>\n|[^\S\n]+)
      | (?P<CPP_LINECONT>\\[ \t]*\n)
      | (?P<CPP_COMMENT1>/\*.*?\*/)
      | (?P<OPEN_COMMENT>/\*.*)
      | (?P<CPP_COMMENT2>//(?:\\\n|[^\n])*+)
      | (?P<CPP_STRING>"(?:[^"\\\n]|\\.)*+")
      | (?P<CPP_CHAR>'(?:[^'\\\n]|\\.){1,8}+')
      | (?P<OPEN_STRING>"(?:[^"\\\n]|\\.)*+)
      | (?P<CPP_INTEGER>\.?[0-9](?:[eEpP][-+]|[\w.])*+)
      | (?P<CPP_ID>\w+)
      | (?P<CPP_DPOUND>\#\#)
      | (?P<OTHER>\.\.\.|<<=?|>>=?|->|\+\+|--|&&|\|\||[-+*/%&|^<>=!]=|.)""",
    re.VERBOSE | re.DOTALL,
)
BLANK = ("CPP_WS", "CPP_LINECONT", "CPP_COMMENT1", "CPP_COMMENT2")
_DEEPEST_INDENT = 200  # no more of a line is read to find its start, since a line may be megabytes long


class CToken:
    """A token with the attributes that pcpp reads. pcpp moves `source` and `lineno` to where a macro is used."""

    def __init__(self, kind: str, value: str, source: Source | None, line: int, column: int) -> None:
        self.type = kind
        self.value = value
        self.source, self.lineno = source, line
        self._written = source, line
        self._column = column

    @property
    def at(self) -> Position:
        """Where the token was written or, if it comes from a macro, the start of the line that uses the macro."""
        assert self.source
        if self._written == (self.source, self.lineno):
            return Position(self.source, self.lineno, self._column)
        text = self.source.lines[self.lineno - 1][:_DEEPEST_INDENT]
        return Position(self.source, self.lineno, len(text) - len(text.lstrip()) + 1)


def tokenize(text: str, source: Source | None = None) -> Iterator[CToken]:
    """Yield the tokens of a text, blanks included, with the lines that end in a backslash spliced."""
    line, start = 1, 0
    for match in _TOKEN.finditer(text):
        kind, value = match.lastgroup or "", match[0]
        spliced = value[1:-1] if kind == "CPP_LINECONT" else value.replace("\\\n", "")
        token = CToken(kind, spliced, source, line, match.start() - start + 1)
        if kind == "OPEN_COMMENT" and source:
            raise token.at.error("this comment never ends. Close it with `*/`.")
        yield token
        if "\n" in value:
            line, start = line + value.count("\n"), match.start() + value.rindex("\n") + 1


class Lexer:
    """Offers `tokenize` under the interface that pcpp expects of a lexer."""

    def input(self, text: str) -> None:
        self._tokens = tokenize(text)

    def token(self) -> CToken | None:
        return next(self._tokens, None)

    def clone(self) -> Lexer:
        return Lexer()
