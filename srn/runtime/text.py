"""Values as the words of a message."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def show(value: Any) -> str:
    """A number, a truth value or a list as the language writes it, to the 15 digits that a double always keeps."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(show, value))}]"
    value = getattr(value, "value", value)  # of a number that carries its error or its derivatives
    return str(value).lower() if isinstance(value, bool) else f"{value + 0:.15g}"


def describe(parameters: Mapping[str, Any]) -> str:
    """Settings of parameters, as in `load = 0.5, room = 4`."""
    return ", ".join(f"{name} = {show(value)}" for name, value in parameters.items())


def counted(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, whose plural ends in s unless another is given."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {plural or noun + 's'}"


def printable(text: str) -> str:
    """The text with a blank for each character that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(line: str, most: int) -> str:
    """The line in at most `most` characters, the last of which shows that it was cut."""
    return line if len(line) <= most else line[: most - 1].rstrip() + "…"
