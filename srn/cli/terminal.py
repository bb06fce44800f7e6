"""What a command says beside its answer: warnings, failures, progress, a CSPL file's questions, the exit status."""

from __future__ import annotations

import io
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import TYPE_CHECKING, TextIO

import click

from srn.runtime import progress
from srn.runtime.text import describe

if TYPE_CHECKING:
    from srn import Point

# Both are empirical. A short command shows no progress, and the line changes no faster than it can be read.
_SECONDS_BEFORE_PROGRESS = 0.4
_SECONDS_BETWEEN_UPDATES = 0.1
_USUAL_COLUMNS = 80  # for a terminal that does not tell its width
_LONGEST_ANSWER = 1 << 20  # bytes; an endless line must not fill the memory


class Status(IntEnum):
    """The exit statuses."""

    DONE = 0
    WRONG_MODEL = 1
    WRONG_USAGE = 2
    LIMIT = 3  # the tolerance, the limit on markings, or the machine
    INTERNAL_ERROR = 70  # EX_SOFTWARE of sysexits.h
    INTERRUPTED = 130  # what shells give for a program that SIGINT ended


def _columns(stream: TextIO) -> int:
    """The width of the terminal that shows this output, or 0 if none does. Windows calls NUL a terminal of no size."""
    with suppress(AttributeError, OSError, ValueError):
        if stream.isatty():
            return os.get_terminal_size(stream.fileno()).columns or _USUAL_COLUMNS
    return 0


def choose_encoding(stream: TextIO) -> None:
    """Files and pipes get UTF-8, whatever the locale. A terminal keeps its encoding, with escapes for what it lacks."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=stream.encoding if _columns(stream) else "utf-8", errors="backslashreplace")


def warn(warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
    """Prints each text on standard error, unless this command has printed it before."""
    said = click.get_current_context().meta.setdefault("srn.said", set())
    for kind, texts in (("warning", warnings), ("note", notes)):
        for text in texts:
            if text not in said:
                said.add(text)
                click.echo(f"{kind}: {text}", err=True)


def warn_of_points(points: Iterable[Point]) -> None:
    """Prints the warnings, the notes and the failure of each point, with where it lies."""
    for point in points:
        if not (point.warnings or point.notes or point.failure):
            continue
        where = f"at {describe(point.parameters)}:"
        warn([f"{where} {text}" for text in point.warnings], [f"{where} {text}" for text in point.notes])
        if point.failure:
            click.echo(f"failed {where}\n{point.failure}", err=True)


@contextmanager
def progress_line() -> Iterator[progress.Listener]:
    """A listener that rewrites one line of a terminal in place. An empty message clears the line.

    If standard error is no terminal, it prints only the notice of the first compilation.
    """
    on_terminal = _columns(sys.stderr) > 0
    due = time.monotonic() + _SECONDS_BEFORE_PROGRESS
    shown = 0  # characters on the line, which the next text must cover

    def write(text: str) -> None:
        nonlocal shown
        if text or shown:
            text = text[: (_columns(sys.stderr) or _USUAL_COLUMNS) - 1]
            sys.stderr.write(f"\r{text.ljust(shown)}\r")
            sys.stderr.flush()
        shown = len(text)

    def listen(message: str) -> None:
        nonlocal due
        if not message:
            write("")
        elif message == progress.COMPILING:
            write("")
            click.echo(f"{message}.", err=True)
        elif on_terminal and time.monotonic() > due:
            due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            write(message)

    try:
        yield listen
    finally:
        write("")


class Prompter:
    """Answers the questions of a CSPL file from standard input, a word for each."""

    def __init__(self) -> None:
        self._words: list[str] = []  # the rest of the line that was read last, in reverse

    def __call__(self, prompt: str) -> str | None:
        click.echo(f"{prompt} ", err=True, nl=False)
        while not self._words and sys.stdin and (line := sys.stdin.buffer.readline(_LONGEST_ANSWER)):
            self._words = line.decode("utf-8-sig", errors="replace").split()[::-1]
        if not (sys.stdin and sys.stdin.isatty()):
            click.echo(err=True)
        return self._words.pop() if self._words else None
