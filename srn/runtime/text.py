"""Values as the words of a message."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def show(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(show, value))}]"
    value = getattr(value, "value", value)  # of a number that carries its error or its derivatives
    return str(value).lower() if isinstance(value, bool) else f"{value + 0:.15g}"


def describe(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {show(value)}" for name, value in parameters.items())


def printable(text: str) -> str:
    """The text with a blank for each character that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(line: str, most: int) -> str:
    return line if len(line) <= most else line[: most - 1].rstrip() + "…"
