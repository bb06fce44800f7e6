"""Holds a model's text in one normal form, and makes the errors that point at a position in it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from srn.errors import ModelError
from srn.runtime.text import printable

MAX_CHARACTERS = 20_000_000  # counted in characters; an empirical bound on the time and memory that parsing takes
_SHOWN = 160  # characters of a line in a message, which is about two lines of a terminal
_MAX_CORRECTED = 4 * _SHOWN  # a corrected line is shown whole, so a longer one gets no correction
# Byte-order and direction marks, and hints at where to break a line.
_INVISIBLE = "[\ufeff\u200b\u200e\u200f\u2060\xad]"
# The marks of UTF-32 come first, since one of them starts with a mark of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class _Spelled(Protocol):
    def spelled(self, indices: Sequence[str], separator: str) -> str: ...


class Source:
    """Text with its name, in one form whatever its line endings and however its accents were composed."""

    # In a copy of a part: the part's name, and the names of its indices. Each error in this text then names the copy.
    copy: tuple[_Spelled, tuple[str, ...]] | None = None

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        if len(text) > MAX_CHARACTERS:
            raise ModelError(f"{name}:1:1: a model may have at most {MAX_CHARACTERS:,} characters.", name, 1, 1)
        text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")  # DOS ends a file with Ctrl-Z
        if not text.isascii():
            text = re.sub("[\x85\u2028\u2029]", "\n", re.sub(_INVISIBLE, "", text))
        self.text = unicodedata.normalize("NFC", text)
        self.lines = self.text.split("\n")

    @classmethod
    def decode(cls, content: bytes, name: str) -> Source:
        """Read bytes by their byte-order mark, or as UTF-16 if they start with a zero, or UTF-8, or Windows-1252."""
        encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
        if encoding is None and b"\0" in content[:2]:
            encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
        try:
            return cls(content.decode(encoding or "utf-8"), name)
        except UnicodeDecodeError:
            return cls(content.decode(encoding or "cp1252", errors="replace"), name)

    @classmethod
    def read(cls, path: Path) -> Source:
        return cls.decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    """The file's content, cut off where even at four bytes a character, after a mark, it must be too large."""
    with path.open("rb") as file:
        return file.read(4 * MAX_CHARACTERS + 8)


class Position(NamedTuple):
    """A place in a text. Lines and columns count from 1."""

    source: Source
    line: int
    column: int

    def error(self, message: str, *details: str, indices: Mapping[str, str] | None = None) -> ModelError:
        """An error that starts with this position and shows its line. The details follow, a line each.

        In a part, it names the copy, by the values in `indices` as far as they are known.
        """
        text = self.source.lines[self.line - 1]
        skipped = max(0, self.column - _SHOWN // 2) if len(text) > _SHOWN else 0
        shown = printable(text[skipped : skipped + _SHOWN])
        lines = [f"{self.source.name}:{self.line}:{self.column}: {message}"]
        if shown.strip():
            lines += [f"    {shown}", "    " + " " * (self.column - 1 - skipped) + "^"]
        if self.source.copy:
            part, names = self.source.copy
            values = [(indices or {}).get(name, name.rpartition(":")[2]) for name in names]
            lines.append(f"in the part `{part.spelled(values, ',')}`")
        return ModelError("\n".join([*lines, *details]), self.source.name, self.line, self.column)

    def correction(self, message: str, line: str, other: str | None = None) -> ModelError:
        """An error that also shows the line as it should be, and any `other` way to read it."""
        second = ("or:", f"    {printable(other)}") if other else ()
        return self.error(message, "Write:", f"    {printable(line)}", *second)

    def replacing(self, pattern: str, replacement: str, message: str) -> ModelError:
        """An error with the line corrected by this replacement, or a plain one if the pattern does not match here."""
        line = self.source.lines[self.line - 1]
        if len(line) > _MAX_CORRECTED or not (match := re.compile(pattern).match(line, self.column - 1)):
            return self.error(message)
        return self.correction(message, line[: match.start()] + match.expand(replacement) + line[match.end() :])
