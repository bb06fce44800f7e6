"""Highlights `.srn` text for Pygments. The keywords come from the grammar, where most are ordinary names too."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, include, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from srn.language import builtins, grammar

_NAME = rf"[^\W\d]{grammar.name_character()}*"
_END = rf"(?!{grammar.name_character()})"  # of a word
_DECLARING = [word for word in grammar.statement_words() if word not in ("halt", "assert")]
_OPERATORS = ("and", "or", "in")
_FUNCTIONS = (*sorted(builtins.NAMES - {*builtins.VALUES}), *builtins.DELAYS)


class SrnLexer(RegexLexer):
    """A name never directly follows an expression. So a word is a keyword in `root`, and a name in `operand`."""

    name = "srn"
    aliases: ClassVar[list[str]] = ["srn"]
    filenames: ClassVar[list[str]] = ["*.srn"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "blank": [(r"\s+", Whitespace), (r"#[^\n]*", Comment.Single)],
        "root": [
            include("blank"),
            (words(_DECLARING, suffix=_END), Keyword.Declaration, "operand"),
            (rf"halt{_END}", Keyword),
            (words(_OPERATORS, suffix=_END), Operator.Word, "operand"),
            (words(grammar.following_words().values(), suffix=_END), Keyword, "operand"),  # all the others
            (_NAME, Name),
            (r"[)\]{}]", Punctuation),
            (r"->|\.\.|\*\*|[<>=!]=|[-+*/%^<>=]", Operator, "operand"),
            (r"[(\[,:.]", Punctuation, "operand"),
            (r".", Text, "operand"),
        ],
        "operand": [
            include("blank"),
            (words(("if", "all"), suffix=_END), Keyword),
            (rf"not{_END}", Operator.Word),
            (words(("true", "false", "none", "inf"), suffix=_END), Keyword.Constant, "#pop"),
            (words(_FUNCTIONS, suffix=r"(?=\()"), Name.Builtin),
            (_NAME, Name, "#pop"),
            (grammar.pattern("NUMBER"), Number, "#pop"),
            (r'"[^"\n]*"', String, "#pop"),
            (r"[-+]", Operator),
            (r"[(\[]", Punctuation),
            (r"[)\]{}]", Punctuation, "#pop"),
            (r".", Text),
        ],
    }
