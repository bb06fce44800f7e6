"""C's preprocessing tokens, in the form that pcpp takes.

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


class Token:
    """pcpp moves the `source` and `lineno` of a macro's tokens to where the macro is used."""

    def __init__(self, kind: str, value: str, source: Source | None, line: int, column: int) -> None:
        self.type, self.value, self.source, self.lineno = kind, value, source, line
        self._written = source, line, column

    @property
    def at(self) -> Position:
        assert self.source
        if self._written[:2] == (self.source, self.lineno):
            return Position(self.source, self.lineno, self._written[2])
        return start_of(self.source, self.lineno)


def start_of(source: Source, line: int) -> Position:
    text = source.lines[line - 1][:200]
    return Position(source, line, len(text) - len(text.lstrip()) + 1)


def tokenize(text: str, source: Source | None = None) -> Iterator[Token]:
    line, start = 1, 0
    for match in _TOKEN.finditer(text):
        kind, value = match.lastgroup or "", match[0]
        spliced = value[1:-1] if kind == "CPP_LINECONT" else value.replace("\\\n", "")
        token = Token(kind, spliced, source, line, match.start() - start + 1)
        if kind == "OPEN_COMMENT" and source:
            raise token.at.error("this comment never ends. Close it with `*/`.")
        yield token
        if "\n" in value:
            line, start = line + value.count("\n"), match.start() + value.rindex("\n") + 1


class Lexer:
    def input(self, text: str) -> None:
        self._tokens = tokenize(text)

    def token(self) -> Token | None:
        return next(self._tokens, None)

    def clone(self) -> Lexer:
        return Lexer()
