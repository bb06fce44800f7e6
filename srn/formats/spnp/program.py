"""Parses a C file with pycparser, and notes what can be told of it without running it."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from pycparser import c_ast, c_lexer, c_parser

from srn.formats.spnp.tokens import CToken
from srn.formats.spnp.values import limit_error
from srn.language.source import Position
from srn.runtime.text import printable

CNode = Any  # a node of pycparser, which has no annotations

TOO_DEEP = "this C is nested too deeply. Split it into functions."
_LONGEST_TOKEN = 10_000  # characters; an empirical guard for the regular expressions of pycparser's lexer

_TYPES = (
    "typedef double rate_type, probability_type, reward_type; typedef int enabling_type, FILE;"
    "typedef unsigned long size_t;"
)


class Definition(NamedTuple):
    """The definition of a function. `mentions` are all the names in it, and `own` those that it declares."""

    node: CNode
    mentions: frozenset[str]
    own: frozenset[str]


def walk(node: CNode) -> Iterator[CNode]:
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(list(node))


class CProgram:
    """The declarations and the functions of a preprocessed file. `digest` identifies its tokens."""

    def __init__(self, tokens: Sequence[CToken], start: Position) -> None:
        tokens = list(_with_implicit_int(tokens))
        self.start = start
        self._positions = [start, start, *(token.at for token in tokens)]  # by line of `_parse`, where 1 is `_TYPES`
        self.digest = hashlib.sha256(" ".join(token.value for token in tokens).encode(errors="replace")).hexdigest()
        self.declarations: list[CNode] = self._parse(tokens).ext
        self.functions: dict[str, Definition] = {}
        self.assigned: dict[str, CNode] = {}  # where each global variable is first changed, or its address taken
        self.calls: list[CNode] = []  # by name, of what the calling function does not declare
        for node in self.declarations:
            if isinstance(node, c_ast.FuncDef):
                self._add_function(node)
            else:
                self._survey(list(walk(node)), frozenset())

    def at(self, node: CNode) -> Position:
        line = getattr(getattr(node, "coord", None), "line", 0)
        return self._positions[min(line, len(self._positions) - 1)]

    def _parse(self, tokens: Sequence[CToken]) -> CNode:
        """Each token stands on a line of its own, so that the parser's line numbers lead back to the tokens."""
        latest = 0

        class Lexer(c_lexer.CLexer):  # type: ignore[misc]
            def token(self) -> Any:
                nonlocal latest
                token = super().token()
                latest = token.lineno if token else len(tokens) + 1
                return token

        for token in tokens:
            if token.value in ("#", "##") or token.type == "OPEN_STRING" or len(token.value) > _LONGEST_TOKEN:
                raise _syntax_error(token)
        try:
            return c_parser.CParser(lexer=Lexer).parse("\n".join([_TYPES, *(token.value for token in tokens)]), "")
        except RecursionError:
            raise limit_error(self._positions[latest], TOO_DEEP) from None
        except Exception as failure:  # on some malformed declarations, pycparser fails with other errors than its own
            found = re.match(r":(\d+)", str(failure))
            raise _syntax_error(tokens[max(0, min(int(found[1]) if found else latest, len(tokens) + 1) - 2)]) from None

    def _add_function(self, node: CNode) -> None:
        if node.decl.name in self.functions:
            raise self.at(node).error(f"`{node.decl.name}` is defined twice. Drop one.")
        if not isinstance(node.decl.type, c_ast.FuncDecl):
            raise self.at(node).error("a function needs parentheses after its name.")
        nodes = list(walk(node))
        variables = (n for n in nodes if isinstance(n, c_ast.Decl) and not isinstance(n.type, c_ast.FuncDecl))
        own = frozenset(n.name for n in variables if "extern" not in n.storage) | {p.name for p in formals(node)}
        self.functions[node.decl.name] = Definition(
            node, frozenset(n.name for n in nodes if isinstance(n, c_ast.ID)), own
        )
        self._survey(nodes, own)

    def _survey(self, nodes: list[CNode], own: frozenset[str]) -> None:
        """Note the calls among these nodes, and the global variables that they may change."""
        for node in nodes:
            target = None
            if isinstance(node, c_ast.Assignment):
                target = node.lvalue
            elif isinstance(node, c_ast.UnaryOp) and node.op in ("++", "--", "p++", "p--", "&"):
                target = node.expr
            elif isinstance(node, c_ast.FuncCall) and isinstance(node.name, c_ast.ID) and node.name.name not in own:
                self.calls.append(node)
            if isinstance(target, c_ast.ID) and target.name not in own:
                self.assigned.setdefault(target.name, node)


def formals(definition: CNode) -> list[CNode]:
    """The parameters of a function. Each is a declaration or, in the old style of C, a bare name, which is an int."""
    listed = definition.decl.type.args.params if definition.decl.type.args else []
    declared = {node.name: node for node in definition.param_decls or ()}
    return [declared.get(node.name, node) for node in listed if getattr(node, "name", None)]


def _with_implicit_int(tokens: Sequence[CToken]) -> Iterator[CToken]:
    """Put `int` before each function that has no type, as old C allows."""
    depth, previous = 0, ";"
    for token, following in pairwise([*tokens, *tokens[-1:]]):
        starts = depth == 0 and previous in (";", "}", "static", "extern")
        if starts and token.type == "CPP_ID" and following.value == "(" and not _is_type(token.value):
            yield CToken("CPP_ID", "int", *token.at)
        depth += (token.value == "{") - (token.value == "}")
        previous = token.value
        yield token


def _is_type(word: str) -> bool:
    return word.endswith("_type") or word in ("int", "double", "float", "void", "char", "long", "short", "unsigned")


def _syntax_error(token: CToken) -> Exception:
    advice = "Look for a missing `;`, bracket or quote just before it, or a type that is not declared."
    return token.at.error(f"this is not valid C, at `{printable(token.value)[:40]}`. {advice}")
