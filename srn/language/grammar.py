"""The text of grammar/srn.lark, and the keywords and patterns that it defines.

Error messages, the printer and the highlighter take their words from here, so a keyword is spelt in the grammar alone.
They are read from the text, which needs no parser, and only on demand, so a solve pays nothing for them.
"""

from __future__ import annotations

import re
from functools import cache

from srn.runtime import files


@cache
def text() -> str:
    return (files.shipped("grammar") / "srn.lark").read_text(encoding="utf-8")


@cache
def keywords() -> dict[str, str]:
    """The word of each terminal that is one whole word, by the terminal's name and in the grammar's order."""
    return dict(re.findall(r"^([A-Z_]+): /([a-z_]+)\\b/$", text(), re.MULTILINE))


@cache
def opening(rule: str) -> tuple[str, ...]:
    """The keywords that stand first in the alternatives of a rule, each of which must have a line of its own."""
    alternatives = _definition(rule).split("\n")
    starts = [re.findall(r"[\s|]*(\([^)]*\)|\S+)", alternative)[0] for alternative in alternatives]
    terminals = re.findall(r"[A-Z_]+", " ".join(starts))
    return tuple(keywords()[terminal] for terminal in terminals if terminal in keywords())


def statement_words() -> tuple[str, ...]:
    return opening("statement")


def clause_words() -> tuple[str, ...]:
    """The clauses of a transition, in the order in which they are printed."""
    return opening("clause")


@cache
def following_words() -> dict[str, str]:
    """As `keywords`, without those that begin an expression or an arc, such as `if` and `all`."""
    beginning = {word for rule in ("expression", "negation", "side", "term") for word in opening(rule)}
    return {terminal: word for terminal, word in keywords().items() if word not in beginning}


@cache
def reserved_words() -> frozenset[str]:
    """The words that NAME excludes. Every other keyword is also an ordinary name."""
    return frozenset(re.findall(r"\(\?!\(\?:([a-z|]+)\)", pattern("NAME"))[0].split("|"))


def name_character() -> str:
    """The regular expression for any character of a name but the first. It is the group that NAME repeats."""
    name = pattern("NAME")
    return name[name.rindex("(?:") :].removesuffix("*")


def pattern(terminal: str) -> str:
    """The regular expression that defines a terminal."""
    return _definition(terminal).removeprefix("/").removesuffix("/")


def _definition(name: str) -> str:
    """What follows the colon of a rule or a terminal, with the indented lines that continue it."""
    (definition,) = re.findall(rf"^\??{name}: (.*(?:\n +\|.*)*)", text(), re.MULTILINE)
    return str(definition)
