"""Turns Lark's report of a syntax error into a message that says what to write instead.

If the line shows a habit from another language, the message gives the corrected line. Otherwise it says in words what
the parser expected.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import lark

from srn.errors import ModelError, nearest
from srn.language import grammar, syntax_fixes
from srn.language.source import Position, Source
from srn.language.syntax_fixes import Correction

# Each further fix to a line parses the whole text again. These empirical limits keep the message prompt.
_MAX_FIXES = 12
_MAX_REPARSED = 100_000  # characters
_MAX_QUOTED = 40  # characters of an unexpected word, so that the message fits a line

_PUNCTUATION = {"RPAR": ")", "RSQB": "]", "RBRACE": "}", "COLON": ":", "EQUAL": "=", "LBRACE": "{", "_ARROW": "->"}


class _Stop(NamedTuple):
    """Where the parser stopped, and the terminals that could have stood there."""

    at: Position
    expected: set[str]
    at_end: bool

    @property
    def keywords(self) -> list[str]:
        """The expected keywords. Those that begin an expression or an arc are described as such, and left out here."""
        return [word for terminal, word in grammar.following_words().items() if terminal in self.expected]

    def correction(self) -> Correction | None:
        return syntax_fixes.correct(self.at, self.expected, self.keywords)


def syntax_error(source: Source, failure: lark.UnexpectedInput, parse: Callable[[Source], object]) -> ModelError:
    """The error to show for a failure of `parse`, which is tried again on corrected text."""
    stop = _stop(source, failure)
    if correction := stop.correction():
        if correction.other:
            other = _with_further_fixes(correction._replace(line=correction.other), parse, second=True).line
            correction = correction._replace(other=other)
        return _with_further_fixes(correction, parse).error()
    if stop.at_end:
        return stop.at.error(f"the text ends too soon. Expected {_expectation(stop)}.")
    return _unexpected(stop)


def _stop(source: Source, failure: lark.UnexpectedInput) -> _Stop:
    token = getattr(failure, "token", None)
    parser = getattr(failure, "interactive_parser", None)
    expected = set(parser.accepts() if parser else getattr(failure, "allowed", ()))
    if token is not None and token.type == "$END":
        return _Stop(Position(source, token.end_line or 1, token.end_column or 1), expected, at_end=True)
    return _Stop(Position(source, failure.line, failure.column), expected, at_end=False)


def _with_further_fixes(correction: Correction, parse: Callable[[Source], object], second: bool = False) -> Correction:
    """Correct the same line until it parses or no fix applies. The position and the reason stay those of the first."""
    source = correction.at.source
    number = correction.at.line
    if len(source.text) >= _MAX_REPARSED:
        return correction
    for _ in range(_MAX_FIXES):
        lines = [*source.lines[: number - 1], correction.line, *source.lines[number:]]
        corrected = Source("\n".join(lines), source.name)
        try:
            parse(corrected)
            break
        except lark.UnexpectedInput as failure:
            further = _stop(corrected, failure).correction()
        if further is None or further.at.line != number:
            break
        correction = correction._replace(line=(second and further.other) or further.line)
    return correction


def _unexpected(stop: _Stop) -> ModelError:
    at = stop.at
    rest = at.source.lines[at.line - 1][at.column - 1 :]
    word = re.match(r"\w+|->|\S", rest)
    found = word[0] if word else rest[:1]
    if found in grammar.reserved_words() and "NAME" in stop.expected:
        advice = "Put the `if` in parentheses." if found == "if" else "Choose another name, or add parentheses."
        return at.error(f"`{found}` is a reserved word and cannot stand here. {advice}")
    shown = f"`{found[:_MAX_QUOTED]}`" if found.isprintable() else f"character U+{ord(found[0]):04X}"
    return at.error(f"unexpected {shown}. Expected {_expectation(stop)}.{nearest(found, stop.keywords)}")


def _expectation(stop: _Stop) -> str:
    """The expected terminals in words. Operators, clauses and statements are each summed up in one phrase."""
    expected = stop.expected
    options = []
    if "_NONE" in expected:
        options.append("a place or `none`")
    elif "_ALL" in expected:
        options.append("a place")
    elif "NUMBER" in expected:
        options.append("an expression")
    elif "NAME" in expected:
        options.append("a name")
    if "STRING" in expected:
        options.append('a path in "quotes"')
    options += [f"`{sign}`" for terminal, sign in _PUNCTUATION.items() if terminal in expected]
    if "COMPARE" in expected:
        options.append("an operator")
    summed_up = {"and", "or"}
    if "SERVERS" in expected:
        options.append("a clause such as `rate` or `when`")
        summed_up.update(grammar.clause_words())
    if "_PARAM" in expected:
        options.append("a statement such as `place`, `timed` or `measure`")
        summed_up.update(grammar.statement_words())
    options += [f"`{word}`" for word in stop.keywords if word not in summed_up]
    if len(options) > 1:
        return f"{', '.join(options[:-1])} or {options[-1]}"
    return options[0] if options else "the end of the text"
