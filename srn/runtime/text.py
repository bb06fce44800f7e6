"""Values as the words of a message."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_LONGEST_WHOLE = 10**21  # the digits of a larger count are more than a reader takes in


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
    return f"{whole_number(number)} {plural or noun + 's'}"


def whole_number(number: int) -> str:
    """A count with commas, or to three digits if it is very large, as in `about 6.01e58`."""
    if number < _LONGEST_WHOLE:
        return f"{number:,}"
    from decimal import Decimal

    return f"about {Decimal(number):.2e}".replace("+", "")


def printable(text: str) -> str:
    """The text with a blank for each character that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(line: str, most: int) -> str:
    """The line in at most `most` characters, the last of which shows that it was cut."""
    return line if len(line) <= most else line[: most - 1].rstrip() + "…"
