"""Tells the format of a model from its content."""

from __future__ import annotations

import re
from typing import Literal

# Blanks and C comments. The repeats are bounded and never backtrack, so that no text makes the search slow.
_GAP = r"(?:\s|/\*(?:[^*]|\*(?!/)){0,2000}+\*/|//[^\n]{0,2000}+){0,2000}+"
# A comment of either language, which is passed over, or the start of a function that every CSPL file defines.
_C_FUNCTION = re.compile(rf"#[^\n]*|/\*[^\n*]*+|\b(net|ac_final){_GAP}\({_GAP}(?:void{_GAP})?\){_GAP}\{{")
_GREATSPN = re.compile(r"\s*+\|(?:(0\|)|[0-9]++[ \t]*+\n)")
_PRISM = re.compile(r"^[ \t]*+(?:(?:ctmc|dtmc|mdp|pta)[ \t]*+(?://|$)|endmodule\b)", re.MULTILINE)


def format_of(text: str) -> Literal["srn", "xml", "cspl", "net", "def"]:
    """No `.srn` text starts with `<` or `|`, or has a `{` after the `()` of a call."""
    if text.lstrip().startswith("<"):
        return "xml"
    if start := _GREATSPN.match(text):
        return "net" if start[1] else "def"
    return "cspl" if any(match[1] for match in _C_FUNCTION.finditer(text)) else "srn"


def prism_line(text: str) -> int | None:
    """The line that shows a text to be PRISM's. Its words are names in srn, so ask only once parsing has failed."""
    found = _PRISM.search(text)
    return text.count("\n", 0, found.start()) + 1 if found else None
