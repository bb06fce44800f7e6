"""Parses XML into elements that know their positions. No entity is expanded, and no other file is opened."""

from __future__ import annotations

import codecs
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from xml.parsers import expat

from defusedxml.ElementTree import DefusedXMLParser, ParseError

from srn.errors import ModelError
from srn.language.source import Position, Source
from srn.runtime.text import printable

MAX_ELEMENTS = 1_000_000  # an empirical bound on the memory that a file can take
MAX_DEPTH = 100  # readers recurse into pages, and must stay within Python's stack
MAX_QUOTED = 80  # characters of a file's text in a message, which is about a line
_PROLOGUE = 1000  # bytes that are searched for the declaration; ample for blank lines or a comment before it

_DECLARATION = re.compile(r"<\?xml\s[^<>]*>")
_ENCODING = re.compile(rb"""<\?xml\s[^<>]*?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_TAG = re.compile(r"<[^\s/>]+")
_ATTRIBUTE = re.compile(r"""\s+([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_ASCII = rb"<a b='c'>\u0041 +A-.xn--a</a>"  # which UTF-16, UTF-7 and Python's own escapes would read otherwise


def quoted(text: str) -> str:
    """A file's text as a message shows it."""
    ellipsis = "…" if len(text) > MAX_QUOTED else ""
    return f"`{printable(text[:MAX_QUOTED])}{ellipsis}`"


@dataclass(eq=False, slots=True)
class Element:
    """An XML element. The tag is without its namespace, and the text without blanks around it."""

    tag: str
    attributes: dict[str, str]
    at: Position
    line_starts: Sequence[int]
    text: str = ""
    children: list[Element] = field(default_factory=list)

    def all(self, *path: str) -> Iterator[Element]:
        """The elements at the end of this path of tags."""
        for child in self.children:
            if child.tag == path[0]:
                yield from child.all(*path[1:]) if path[1:] else (child,)

    def first(self, *path: str) -> Element | None:
        return next(self.all(*path), None)

    def get(self, name: str, default: str = "") -> str:
        """The value of an attribute. One that is blank counts as absent."""
        return self.attributes.get(name, "").strip() or default

    def require(self, name: str) -> str:
        if not self.get(name):
            raise self.at.error(f"this {quoted(self.tag)} has no `{name}`. Give it one.")
        return self.get(name)

    def where(self, name: str) -> Position:
        """The position of an attribute's value, or of the element if it has no such attribute."""
        source = self.at.source
        found = _TAG.match(source.text, self.line_starts[self.at.line - 1] + self.at.column - 1)
        while found and name in self.attributes and (found := _ATTRIBUTE.match(source.text, found.end())):
            if found[1] == name:
                line = bisect_right(self.line_starts, found.start(2))
                return Position(source, line, found.start(2) - self.line_starts[line - 1] + 2)
        return self.at


def decode(content: bytes, guess: Source) -> Source:
    """The text in its declared encoding, unless the bytes show that an editor has since saved it in another.

    `guess` is the text as it reads without the declaration.
    """
    declared = _ENCODING.search(content[:_PROLOGUE])
    if not declared or content.startswith(codecs.BOM_UTF8):
        return guess
    with suppress(UnicodeDecodeError):
        if not content.decode("utf-8").isascii():
            return guess
    try:
        encoding = codecs.lookup(declared[1].decode()).name
    except LookupError:
        if content.isascii():
            return guess
        raise Position(guess, 1, 1).error("srn does not know this encoding. Save the file as UTF-8.") from None
    with suppress(ValueError, LookupError):
        if encoding not in ("iso8859-1", "unicode-escape") and _ASCII.decode(encoding) == _ASCII.decode():
            return Source(content.decode(encoding), guess.name)
    return guess  # Windows-1252, which is what files that declare ISO-8859-1 hold


def parse(source: Source) -> Element:
    # The declaration has done its work. Blanks in its place let anything stand before it, and move no position.
    """The root element of the text."""
    text = _DECLARATION.sub(lambda found: re.sub(".", " ", found[0]), source.text, count=1).rstrip("\0\x1a \n")
    builder = _Builder(source)
    try:
        builder.parser.feed(text.encode("utf-8", "surrogatepass"))
        builder.parser.close()
    except ParseError as failure:
        line, column = failure.position
        raise builder.fault(Position(source, min(line, len(source.lines)), column + 1), failure.code) from None
    return builder.root


class _Builder:
    """The parser's target: it calls `start`, `data` and `end` as it reads."""

    root: Element

    def __init__(self, source: Source) -> None:
        self.source = source
        self.count = 0
        self.line_starts = [0, *accumulate(len(line) + 1 for line in source.lines)]
        self.open: list[tuple[Element, list[str]]] = []  # the unclosed elements, each with its text so far
        self.parser = DefusedXMLParser(target=self, encoding="utf-8")
        self.expat = self.parser.parser
        self.expat.StartDoctypeDeclHandler = self._refuse_declarations

    def _here(self) -> Position:
        return Position(self.source, self.expat.CurrentLineNumber, self.expat.CurrentColumnNumber + 1)

    def _refuse_declarations(self, name: str, system: str | None, public: str | None, inside: bool) -> None:
        if inside or system:
            raise self._here().error("srn expands no entities and follows no references. Remove the DOCTYPE.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition("}")[2], attributes, self._here(), self.line_starts)
        self.count += 1
        if self.count > MAX_ELEMENTS:
            raise element.at.error(f"a file may have {MAX_ELEMENTS:,} XML elements, and this one has more.")
        if len(self.open) >= MAX_DEPTH:
            raise element.at.error(f"XML elements may nest {MAX_DEPTH} deep, and this one lies deeper.")
        if self.open:
            self.open[-1][0].children.append(element)
        else:
            self.root = element
        self.open.append((element, []))

    def data(self, text: str) -> None:
        self.open[-1][1].append(text)

    def end(self, tag: str) -> None:
        element, parts = self.open.pop()
        element.text = "".join(parts).strip()

    def fault(self, at: Position, code: int) -> ModelError:
        reason = expat.ErrorString(code)
        if self.open and reason in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
            return at.error(f"the file ends inside {quoted(self.open[-1][0].tag)}. It was cut short: copy it again.")
        advice = "In a value, write `<` as `&lt;` and `&` as `&amp;`." if "token" in reason else "Correct it."
        return at.error(f"this is not valid XML: {reason}. {advice}")
