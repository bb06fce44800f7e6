"""Finds the parts of a formula that GreatSPN's editor reads otherwise than arithmetic does.

The editor rewrites rates, weights and measures on their way to a solver, and copies guards and arcs as they are.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from srn.formats.xml.expressions import NUMBER

_TOKEN = re.compile(rf"\{{[^{{}}]*\}}|{NUMBER.pattern}|(?:#\s*)?\w+|(?:\+\+|--)(?!\s*[-\w#(.])|<?->|\S")
_SIGNS = ("+", "-", "*", "/")


class Quirks(NamedTuple):
    widened: str  # the text, with brackets around all that each leading minus takes in the editor
    loose_fraction: bool  # whether a `Fract[a, b]` changes its value when it becomes `a / b` with no brackets


@dataclass
class _Level:
    """What lies between two brackets, or between `when` and its last `;`."""

    opener: str
    minuses: list[int] = field(default_factory=list)  # the positions of the leading ones that still take more
    wide: int = 0  # how many of the first of them take more than in arithmetic
    is_factor: bool = False  # whether one of them follows a `*` or a `/`
    at_end: bool = False  # past the comma, or the `ever`


def find(text: str) -> Quirks:
    """The quirks of a formula that is known to parse. In the editor a leading minus binds more loosely than a sum."""
    levels = [_Level("")]
    brackets: dict[int, str] = {}  # to put in before each position
    loose = after_value = False
    previous = ""
    for found in _TOKEN.finditer(f"{text})"):
        token, level = found[0], levels[-1]
        if token in ("++", "--"):  # the next or the previous colour
            continue
        is_word = token[-1].isalnum() or token[-1] in "_.}"
        if token == "-" and not after_value:
            level.minuses.append(found.end())
            level.is_factor |= previous in ("*", "/")
        elif token in _SIGNS:
            if token in "+-" or level.is_factor:
                level.wide = len(level.minuses)
            loose |= level.opener == "Fract" and (token in "+-" or level.at_end)
        elif token in ("(", "[") or (token == "when" and previous != ";"):
            levels.append(_Level(previous if token == "[" else token))
        elif is_word:
            loose |= token == "Fract" and previous == "/"
            level.at_end |= token == "ever"
        else:
            for start in level.minuses[: level.wide]:
                brackets[start] = "("
            brackets[found.start()] = ")" * level.wide
            level.minuses, level.wide, level.is_factor = [], 0, False
            level.at_end |= token == ","
            if token in ")]" or (token == ";" and level.at_end):
                levels.pop()
        after_value = (is_word and token not in ("when", "ever")) or token in ")];"
        previous = token
    cuts = sorted(brackets)
    pieces = (text[start:end] + brackets[end] for start, end in zip([0, *cuts], cuts, strict=False))
    return Quirks("".join(pieces), loose)
