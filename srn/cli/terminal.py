"""What goes to standard error: warnings, failures, progress, and the questions of a CSPL file."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from srn.runtime import progress

if TYPE_CHECKING:
    from srn import Point


def warn(warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
    """Each text once in a command."""
    said = click.get_current_context().meta.setdefault("srn.said", set())
    for kind, texts in (("warning", warnings), ("note", notes)):
        for text in texts:
            if text not in said:
                said.add(text)
                click.echo(f"{kind}: {text}", err=True)


def report_trouble(points: Iterable[Point]) -> None:
    from srn.runtime.text import describe

    for point in points:
        warn(
            *([f"at {describe(point.parameters)}: {text}" for text in texts] for texts in (point.warnings, point.notes))
        )
        if point.failure:
            click.echo(f"failed at {describe(point.parameters)}:\n{point.failure}", err=True)


@contextmanager
def progress_line() -> Iterator[progress.Listener]:
    """One line on a terminal that is rewritten in place. Elsewhere, only the notice of the first compilation."""
    on_terminal, due, shown = sys.stderr.isatty(), time.monotonic() + 0.4, 0

    def write(text: str) -> None:
        nonlocal shown
        if text or shown:
            text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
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
            due = time.monotonic() + 0.1
            write(message)

    try:
        yield listen
    finally:
        write("")


class Prompter:
    """Answers the questions of a CSPL file from standard input, a word for each."""

    def __init__(self) -> None:
        self._words: list[str] = []

    def __call__(self, prompt: str) -> str | None:
        click.echo(f"{prompt} ", err=True, nl=False)
        while not self._words and sys.stdin and (line := sys.stdin.buffer.readline(1 << 20)):
            self._words = line.decode("utf-8-sig", errors="replace").split()[::-1]
        if not (sys.stdin and sys.stdin.isatty()):
            click.echo(err=True)
        return self._words.pop() if self._words else None
