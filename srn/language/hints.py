"""Syntax errors that say what to write instead."""

from __future__ import annotations

import re
from collections.abc import Callable

import lark

from srn.errors import ModelError, nearest
from srn.language.source import Position, Source, printable

RESERVED = frozenset({"if", "then", "else", "and", "or", "not", "true", "false", "all", "none", "for", "in"})

_STATEMENTS = ("param", "let", "place", "timed", "immediate", "reward", "measure", "fixpoint", "net", "use", "halt")
_CLAUSES = ("rate", "servers", "weight", "priority", "when", "inhibit", "delay")
_WORDS = (*_STATEMENTS, *_CLAUSES, "assert", "start", "as", "on", "then", "else", "for", "in", "and", "or")
_PUNCTUATION = {"RPAR": ")", "RSQB": "]", "RBRACE": "}", "COLON": ":", "EQUAL": "=", "LBRACE": "{"}

# What people type out of habit: a pattern that covers the offending character, its replacement, and the reason.
_HABITS = [
    (r"\s*&&?\s*", " and ", "conditions are joined with `and`"),
    (r"\s*\|\|?\s*", " or ", "conditions are joined with `or`"),
    (r"<>", "!=", "`!=` tests for a difference"),
    (r"=<", "<=", "this comparison is written `<=`"),
    (r"!(?!=)\s*", "not ", "a condition is negated with `not`"),
    (r"//", "#", "a comment starts with `#`"),
    (r"\s*;", "", "statements need no `;`"),
    (r"[→⟶]", "->", "an arrow is typed `->`"),
    (r"[×·]", "*", "a product is typed `*`"),
    (r"[−–]", "-", "a minus is typed `-`"),
    (r"≤", "<=", "this comparison is typed `<=`"),
    (r"≥", ">=", "this comparison is typed `>=`"),
]
_FAMILY_HABITS = [
    (r"(?<=\w)\[([0-9]+)\]", r"[i in 1..\1]", "a family is declared with a named index"),
    (r"(?<=\w)\[([0-9]+\s*\.\.)", r"[i in \1", "a family is declared with a named index"),
]
_ARC_HABITS = [
    (r"\s*,\s*", " + ", "the terms of a side are joined with `+`"),
    (r"(?<![\w.])([0-9]+)\s*([^\W\d])", r"\1 * \2", "a multiplicity is followed by `*`"),
    (r"->\s*((?:rate|weight)\s+[\w(.])", r"-> none \1", "a side without places is written `none`"),
    (r"([\w.]+\s*[/^%]\s*[\w.]+)(?=\s*\*)", r"(\1)", "a multiplicity that is computed stands in parentheses"),
]


def syntax_error(source: Source, failure: lark.UnexpectedInput) -> ModelError:
    token = getattr(failure, "token", None)
    parser = getattr(failure, "interactive_parser", None)
    expected = set(parser.accepts() if parser else getattr(failure, "allowed", ()))
    if token is not None and token.type == "$END":
        at = Position(source, token.end_line or 1, token.end_column or 1)
        return at.error(f"the text ends too soon. Expected {_describe(expected)}.")
    at = Position(source, failure.line, failure.column)
    rest = source.lines[at.line - 1][at.column - 1 :]
    found = match[0] if (match := re.match(r"\w+|->|\S", rest)) else rest[:1]
    return decimal_comma(at) or _habit(at, found, expected) or _unexpected(at, found, expected)


def decimal_comma(at: Position) -> ModelError | None:
    grouped, decimal = r"(?<![\w.])[1-9][0-9]{0,2}(,[0-9]{3}){2,}\b", r"(?<![\w.])([0-9]+),([0-9]+)(?!\.)"
    return _correction(
        at, grouped, lambda match: match[0].replace(",", ""), "a number is written without separators"
    ) or _correction(at, decimal, r"\1.\2", "a number is written with a decimal point, not a comma")


def _correction(
    at: Position, pattern: str, replacement: str | Callable[[re.Match[str]], str], reason: str
) -> ModelError | None:
    """The error with the corrected line, if a match of the pattern covers the position."""
    line = at.source.lines[at.line - 1]
    if len(line) > 1000:
        return None
    for match in re.finditer(pattern, line):
        if match.start() < at.column <= match.end():
            new = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
            corrected = line[: match.start()] + new + line[match.end() :]
            return at.error(f"{reason}.", "Write:", f"    {printable(corrected)}")
    return None


def _habit(at: Position, found: str, expected: set[str]) -> ModelError | None:
    habits = list(_HABITS)
    if expected == {"NAME"}:
        habits += _FAMILY_HABITS
    if "STAR" in expected and "COMPARE" not in expected:
        habits += _ARC_HABITS
    if "COMPARE" in expected:
        habits.append((r"=(?![=>])", "==", "`==` tests for equality"))
    for word in _keywords(expected):
        habits.append((rf"\b(?i:{word})\b", word, "keywords are written in small letters"))
        habits.append((rf"\b{word}(?=[0-9])", f"{word} ", f"`{found}` is one name, and a keyword is a whole word"))
    return next(filter(None, (_correction(at, *habit) for habit in habits)), None)


def _keywords(expected: set[str]) -> list[str]:
    return [word for word in _WORDS if {word.upper(), f"_{word.upper()}"} & expected]


def _unexpected(at: Position, found: str, expected: set[str]) -> ModelError:
    if found in RESERVED and "NAME" in expected:
        advice = "Put the `if` in parentheses." if found == "if" else "Choose another name, or add parentheses."
        return at.error(f"`{found}` is a reserved word and cannot stand here. {advice}")
    shown = f"`{found[:40]}`" if found.isprintable() else f"character U+{ord(found[0]):04X}"
    return at.error(f"unexpected {shown}. Expected {_describe(expected)}.{nearest(found, _keywords(expected))}")


def _describe(expected: set[str]) -> str:
    options = []
    if "_NONE" in expected or "_ALL" in expected:
        options.append("a place" + " or `none`" * ("_NONE" in expected))
    elif "NUMBER" in expected:
        options.append("an expression")
    elif "NAME" in expected:
        options.append("a name")
    if "STRING" in expected:
        options.append('a path in "quotes"')
    options += [f"`{sign}`" for name, sign in _PUNCTUATION.items() if name in expected]
    if "STAR" in expected and "COMPARE" not in expected and "RATE" not in expected:
        options.append("`->`")
    if "COMPARE" in expected:
        options.append("an operator")
    grouped = {"and", "or"}
    if "SERVERS" in expected:
        options.append("a clause such as `rate` or `when`")
        grouped.update(_CLAUSES)
    if "_PARAM" in expected:
        options.append("a statement such as `place`, `timed` or `measure`")
        grouped.update(_STATEMENTS, ["assert"])
    options += [f"`{word}`" for word in _keywords(expected) if word not in grouped]
    return " or ".join(filter(None, [", ".join(options[:-1]), *options[-1:]])) or "the end of the text"
