"""A Pygments lexer for `.srn`. It follows grammar/srn.lark, where most keywords are ordinary names too."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, include, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from srn.language import builtins

_LETTER = r"(?:\w|[^\x00-\xb6\xb8-\u02ff\u2000-\u2bff\u3000\s])"
_NAME, _END = rf"[^\W\d]{_LETTER}*", rf"(?!{_LETTER})"
_DECLARING = ("param", "let", "place", "timed", "immediate", "reward", "measure", "fixpoint", "net", "use")
_CLAUSES = ("rate", "servers", "weight", "priority", "when", "delay", "inhibit", "start", "as", "on", "assert")
_FUNCTIONS = (*sorted(builtins.NAMES - {"inf"}), *builtins.DELAYS)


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
            (words((*_CLAUSES, "then", "else", "for"), suffix=_END), Keyword, "operand"),
            (words(("and", "or", "in"), suffix=_END), Operator.Word, "operand"),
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
            (r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", Number, "#pop"),
            (r'"[^"\n]*"', String, "#pop"),
            (r"[-+]", Operator),
            (r"[(\[]", Punctuation),
            (r"[)\]{}]", Punctuation, "#pop"),
            (r".", Text),
        ],
    }
