"""Recognises what people type out of habit from other languages, and gives the line as it should be.

A fix only goes into an error message. srn never solves a text that it has corrected.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from srn.errors import ModelError
from srn.language import grammar
from srn.language.source import Position

_MAX_LINE = 1000  # characters; an empirical limit, since some patterns take more than linear time


class Fix(NamedTuple):
    """A replacement for text that matches `pattern` and covers the offending character."""

    pattern: str
    replacement: str | Callable[[re.Match[str]], str]
    reason: str
    other: Callable[[re.Match[str]], str] | None = None  # a second reading, where the text has two


def _without_separators(match: re.Match[str]) -> str:
    return re.sub(r",(?=[0-9])", "", match[0]).replace(";", ",")


def _with_points(match: re.Match[str]) -> str:
    pointed = re.sub(r",([0-9]+)", lambda digits: "." + (digits[1].rstrip("0") or "0"), match[0])
    return pointed.replace(";", ",")


def without_thousands(values: str) -> str:
    """Numbers with commas between them, with each group such as `,000` joined to the number before it."""
    return re.sub(r"(?<=[0-9]),(?=0[0-9]{2}(?![0-9]))", "", values)


_THOUSANDS = r"[1-9][0-9]{0,2},[0-9]{3}"
_NO_COMMA = "a number is written without a comma, which could separate thousands or be a decimal point"
_LIST_OF_THOUSANDS = Fix(
    rf"\[\s*-?{_THOUSANDS}(?:(?:,\s|;)\s*-?{_THOUSANDS})+\s*\]", _without_separators, _NO_COMMA, _with_points
)
_POINT = "a number is written with a decimal point, not a comma"
_DECIMAL = r"-?[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?"
_LIST_OF_DECIMALS = Fix(
    rf"\[\s*{_DECIMAL}(?:(?:,\s|;)\s*{_DECIMAL})+\s*\]",
    lambda match: re.sub(r",(?=[0-9])", ".", match[0]).replace(";", ","),
    f"{_POINT}. If these are whole numbers, put a space after each comma",
)
_NUMBERS = [
    _LIST_OF_THOUSANDS,
    Fix(
        r"\[[1-9][0-9]{0,2}(?:,0[0-9]{2})+(?:,[1-9][0-9]{0,2}(?:,0[0-9]{2})+)+\]",
        lambda match: without_thousands(match[0]).replace(",", ", "),
        "a comma separates values, so a number is written without one",
        _without_separators,
    ),
    _LIST_OF_DECIMALS,
    Fix(
        r"(?<![\w.])[1-9][0-9]{0,2}(?:(?:,[0-9]{3}){2,}|(?:[\s'’][0-9]{3})+)\b",
        lambda match: re.sub(r"\D", "", match[0]),
        "a number is written without separators",
    ),
    Fix(
        r"(?<![\w.])[1-9][0-9]{0,2}(?:\.[0-9]{3})+,[0-9]+",
        lambda match: match[0].replace(".", "").replace(",", "."),
        f"{_POINT}, and without separators",
    ),
    Fix(rf"(?<![\w.]){_THOUSANDS}\.[0-9]+", _without_separators, "a number is written without separators"),
    Fix(rf"(?<![\w.]){_THOUSANDS}(?![\w.])", _without_separators, _NO_COMMA, _with_points),
    Fix(r"(?<![\w.])([0-9]+),([0-9]+)(?!\.)", r"\1.\2", _POINT),
]
_ANYWHERE = [
    Fix(r"\s*(?:&&?|∧)\s*", " and ", "conditions are joined with `and`"),
    Fix(r"\s*(?:\|\|?|∨)\s*", " or ", "conditions are joined with `or`"),
    Fix(r"<>|/=|~=", "!=", "`!=` tests for a difference"),
    Fix(r"=<", "<=", "this comparison is written `<=`"),
    Fix(r"(?:!(?!=)|¬)\s*", "not ", "a condition is negated with `not`"),
    Fix(r"//", "#", "a comment starts with `#`"),
    Fix(r"(.*?)\s*/\*\s*(.*?)\s*\*/(.*)", lambda m: f"{m[1]}{m[3]}  # {m[2]}".strip(), "a comment starts with `#`"),
    Fix(r"/\*|^\s*%", "#", "each line of a comment starts with `#`"),
    Fix(r"\s*;", "", "statements need no `;`"),
    Fix(
        r"""^(\s*)(?:include|import)\s+["']((?:[^"']*/)?(\w+)[^"'/]*)["']""",
        r'\1use "\2" as \3',
        "another file is read with `use`, as a net. `part copy = name()` then puts its places and transitions in",
    ),
    Fix(r"\ball(?=\s*\()", "every", "that a condition holds for all is written `every`"),
    Fix(r":=", "=", "a value is given with `=`"),
    Fix(r"·", "*", "a product is typed `*`"),
    Fix(r"∞", "inf", "infinity is typed `inf`"),
    Fix(r"'([^']*)'", r'"\1"', "a path stands in double quotes"),
    Fix(r"[⁻⁺]?[⁰¹²³⁴-⁹]+", lambda m: "^" + unicodedata.normalize("NFKC", m[0]), "a power is typed with `^`"),
    Fix(r"[！-～]+", lambda m: unicodedata.normalize("NFKC", m[0]), "these are full-width characters"),
    Fix(r"\x1b\[[0-9;]*m", "", "the file holds a terminal's colour codes"),
]
_IN_A_FAMILY = [
    Fix(r"(?<=\w)\[([0-9]+)\]", r"[i in 1..\1]", "a family is declared with a named index"),
    Fix(r"(?<=\w)\[([0-9]+\s*\.\.)", r"[i in \1", "a family is declared with a named index"),
]
_IN_ARCS = [
    Fix(r"=+>|--+>", "->", "an arrow is typed `->`"),
    Fix(r"\s*,\s*", " + ", "the terms of a side are joined with `+`"),
    Fix(r"(?<![\w.])([0-9]+)\s*([^\W\d])", r"\1 * \2", "a multiplicity is followed by `*`"),
    Fix(r"->\s*((?:rate|weight)\s+[\w(.])", r"-> none \1", "a side without places is written `none`"),
    Fix(r"([\w.]+\s*[/^%]\s*[\w.]+)(?=\s*\*)", r"(\1)", "a multiplicity that is computed stands in parentheses"),
]
_SMALL = "keywords are written in small letters"

# Other tools write the tokens of a place as `#p` or `#(p)`. What precedes the `#` tells that from a comment.
_TOKENS = r"#(?:\(([^\W\d]\w*)\)|([^\W\d]\w*))"
_NEEDS_OPERAND = r"(?:[*/^%(<>=≤≥≠×]|\b(?:rate|weight|when|servers|priority))\s*"
_MAY_PRECEDE_OPERAND = rf"(?:{_NEEDS_OPERAND}|(?:[-+,:\[→−]|\b(?:and|or|not|if|then|else|inhibit))\s*)"


class Correction(NamedTuple):
    """Where a line is wrong and why, and the whole line as it should be."""

    at: Position
    reason: str
    line: str
    other: str | None = None  # the line by a second reading

    def error(self) -> ModelError:
        return self.at.correction(f"{self.reason}.", self.line, self.other)


def correct(at: Position, expected: Collection[str], keywords: Collection[str]) -> Correction | None:
    """Correct a syntax error at which these terminals were expected, with these keywords among them."""
    return _token_sign_before(at) or _first_that_applies(at, _fixes(expected, keywords))


def decimal_comma(at: Position) -> Correction | None:
    """Correct a number at this position that has a decimal comma, or separators between its thousands."""
    return _first_that_applies(at, _NUMBERS)


def list_of_decimals(at: Position) -> Correction | None:
    """Correct a list such as `[0,5, 1,5]`, which parses as twice as many whole numbers."""
    return _first_that_applies(at, [_LIST_OF_THOUSANDS, _LIST_OF_DECIMALS])


def token_sign(at: Position, places: Collection[str]) -> Correction | None:
    """Correct `#p` for one of these places, in a line that parses because the next one supplies the operand."""
    correction = _token_sign(at, _NEEDS_OPERAND)
    if correction is None:
        return None
    named = re.match(_TOKENS, at.source.lines[at.line - 1][correction.at.column - 1 :])
    return correction if named and (named[1] or named[2]) in places else None


def _token_sign_before(at: Position) -> Correction | None:
    """Look for `#p` in the previous line of code and in this one. It starts a comment, so the error shows later."""
    lines = at.source.lines
    earlier = (number for number in range(at.line - 1, 0, -1) if lines[number - 1].partition("#")[0].strip())
    previous = at._replace(line=next(earlier, at.line))
    return _token_sign(previous, _MAY_PRECEDE_OPERAND) or _token_sign(at, _MAY_PRECEDE_OPERAND)


def _token_sign(at: Position, before: str) -> Correction | None:
    """Correct a `#p` that directly follows the pattern `before` in this line."""
    line = at.source.lines[at.line - 1]
    code, sign, rest = line.partition("#")
    if len(line) > _MAX_LINE or not (re.match(_TOKENS, sign + rest) and re.search(f"{before}$", code)):
        return None
    reason = "`#` starts a comment, and a place's name alone is its number of tokens. Before a comment, write `# `"
    return Correction(at._replace(column=len(code) + 1), reason, re.sub(_TOKENS, r"\1\2", line))


def _fixes(expected: Collection[str], keywords: Collection[str]) -> Iterator[Fix]:
    """The fixes that make sense where these terminals are expected, in the order in which they are tried."""
    yield from _NUMBERS + _ANYWHERE
    if set(expected) == {"NAME"}:
        yield from _IN_A_FAMILY
    if "_ARROW" in expected or ("STAR" in expected and "COMPARE" not in expected):
        yield from _IN_ARCS
    if "COMPARE" in expected:
        equality = "`==` tests for equality"
        # In `prob(p = 0 and …)`, the first `=` is taken for that of a named argument.
        yield Fix(r"\b((?:prob|reach|time_to)\(\s*\w+\s*)=([^=][^,]*)", r"\1==\2", equality)
        yield Fix(r"=(?![=>])", "==", equality)
    for word in keywords:
        yield Fix(rf"\b(?i:{word})\b", word, _SMALL)
        yield Fix(rf"\b{word}(?=[0-9])", f"{word} ", f"`{word}` is a whole word, so a space must follow it")
    for word in sorted(grammar.reserved_words()):  # `NOT` is taken for a name, so the error shows at what follows
        yield Fix(rf"\b(?!{word})(?i:{word})(\s+\S)", rf"{word}\1", _SMALL)


def _first_that_applies(at: Position, fixes: Iterable[Fix]) -> Correction | None:
    line = at.source.lines[at.line - 1]
    if len(line) > _MAX_LINE:
        return None
    for pattern, replacement, reason, other in fixes:
        for match in re.finditer(pattern, line):
            if match.start() < at.column <= match.end():
                new = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
                before, after = line[: match.start()], line[match.end() :]
                return Correction(at, reason, before + new + after, before + other(match) + after if other else None)
    return None
