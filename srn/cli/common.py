"""What the commands share: the options of a model, and the terminal."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

import srn
from srn import progress

if TYPE_CHECKING:
    from srn.model import Model

Command = TypeVar("Command", bound=Callable[..., Any])


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _count(text: str) -> int:
    number = float(text.replace(",", ""))
    if number % 1 != 0:
        raise ValueError(f"{text} is not a whole number.")
    return int(number)


model_options = options(
    click.argument("path", metavar="MODEL", type=click.Path(allow_dash=True, readable=False)),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter, as in load=1/480."),
    click.option("--max-states", type=_count, metavar="N", help="Stop beyond N markings. [default: what memory holds]"),
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
)
tolerance_option = click.option("--tolerance", default=1e-9, show_default=True, help="The relative error to reach.")
solve_options = options(
    click.option(
        "--measure", "measures", multiple=True, metavar="M", help="Pick a measure, or add one: 'm = prob(p > 0)'."
    ),
    tolerance_option,
    click.option("--abs-tolerance", default=0.0, show_default=True, help="An absolute error that is good enough."),
    click.option("--method", default="auto", metavar="NAME", help="Use this numerical method where it applies."),
    click.option(
        "--slow",
        multiple=True,
        metavar="T,U",
        callback=lambda _, __, given: [name.strip() for names in given for name in names.split(",")],
        help="The slow transitions, for --method bobbio-trivedi.",
    ),
)


def assignment(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise srn.UsageError(f"{flag} takes NAME=VALUE, and got {text!r}.")
    return name.strip(), value


def open_model(path: str, settings: Sequence[str]) -> Model:
    values = dict(assignment(text, "--set") for text in settings)
    model = srn.parse(sys.stdin.buffer.read(1 << 27), name="<stdin>") if path == "-" else srn.load(path)
    return model.set(values)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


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
        if message == progress.COMPILING:
            write("")
            click.echo(f"{message}.", err=True)
        elif on_terminal and time.monotonic() > due:
            due = time.monotonic() + 0.1
            write(message)

    try:
        yield listen
    finally:
        write("")
