"""Holds a net on its way from another tool's file to statements: its names, its parts and the warnings about them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

from srn.errors import ModelError, UsageError
from srn.formats.names import Names, is_identifier
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.language import builtins
from srn.language import syntax as s
from srn.language.source import Position, Source

_LISTED = 5  # names in one warning, which keeps it to about a line
_LISTED_NETS = 100  # in the message that asks for one of them, which should as a rule show all
_ORDER = (s.Param, s.Let, s.Place, s.Transition, s.Reward, s.Measure)  # of the finished statements

Choice = TypeVar("Choice")


def pick(nets: Mapping[str, Choice], requested: str | None, root: Element) -> Choice:
    """The net that the caller asked for, or the only one."""
    if not nets:
        raise root.at.error("there is no net in this file.")
    if requested is None and len(nets) == 1:
        return next(iter(nets.values()))
    if not isinstance(requested, str) or requested not in nets:
        fault = f"has {len(nets)} nets" if requested is None else f"has no net {quoted(str(requested))}"
        raise UsageError(f"{root.at.source.name} {fault}. Pick one with --net: {listed(nets, _LISTED_NETS)}.")
    return nets[requested]


def listed(names: Collection[str], most: int = _LISTED) -> str:
    shown = ", ".join(map(quoted, list(names)[:most]))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


class Draft:
    """A reader first `reserve`s the file's names and `declare`s each, and then adds statements in any order."""

    def __init__(self, source: Source, avoid: Collection[str] = ()) -> None:
        self.source = source
        self.avoid = avoid  # the built-ins that no declaration may hide
        self.built_ins: set[str] = set()  # that the statements use
        self.declared: set[str] = set()
        # The identifier for each name that an expression may use, or "" where the file gives it to several elements.
        self.values: dict[str, str] = {}
        self.places: dict[str, str] = {}
        self.transitions: dict[str, str] = {}
        self.varying: set[str] = set()  # the identifiers that read the marking
        self.initial: dict[str, float | None] = {}  # each place's tokens, where they are a plain number
        self.statements: list[s.Declaration] = []
        self.rules: list[s.Rule] = []
        self.unreadable: dict[str, tuple[str, ModelError]] = {}  # definitions and measures, each with its own name
        self._declared_transitions: set[str] = set()
        self._warnings: dict[str, tuple[Position, dict[str, None]]] = {}

    def reserve(self, names: Iterable[str], transitions: Iterable[str]) -> None:
        """Announce all the file's names, so that no identifier made up for one takes the spelling of another."""
        self.names = Names(names, self.avoid)
        self._transition_names = Names(transitions)

    def declare(self, known: dict[str, str], name: str, at: Position, spelling: str | None = None) -> str:
        """Enter a name in `known`, which is `values`, `places` or `transitions`, and return its identifier.

        The identifier is like `spelling` if that is given, and otherwise like the name.
        """
        if known is self.transitions:
            names, taken = self._transition_names, self._declared_transitions
        else:
            names, taken = self.names, self.declared
        identifier = names[name] if spelling is None else names.fresh(spelling)
        if identifier in taken:
            identifier = names.fresh(name)
        taken.add(identifier)
        known[name] = "" if name in known else identifier
        if known is self.places:
            self.varying.add(identifier)
        if identifier != name and name.isidentifier():
            self.warn(at, f"{name} → {identifier}", "renamed, because the name is taken.")
        return identifier

    def declare_value(self, name: str, at: Position) -> None:
        """Enter a name in `values`, for a format in which no two may be the same."""
        if name in self.values:
            raise at.error(f"{quoted(name)} is declared twice. Rename one of the two.")
        self.declare(self.values, name, at)

    def is_free(self, name: str) -> bool:
        """Whether a declaration could have this name as it is, and hide nothing."""
        return is_identifier(name) and name not in self.declared and name not in builtins.AVOIDED_BY_READERS

    def call(self, name: str, *arguments: s.Expression) -> s.Call:
        """A call of a built-in, which is noted so that none of the file's names hides it."""
        self.built_ins.add(name)
        return s.Call(arguments[0].at, name, arguments)

    def infinity(self, at: Position) -> s.Expression:
        self.built_ins.add("inf")
        return s.Name(at, "inf")

    def reads_marking(self, expression: s.Expression) -> bool:
        return not self.varying.isdisjoint(mentions(expression))

    def add(self, statement: s.Declaration) -> None:
        self.statements.append(statement)

    def place(self, at: Position, identifier: str, tokens: s.Expression) -> None:
        self.initial[identifier] = nodes.literal(tokens)
        self.add(s.Place(at, identifier, (), None if nodes.literal(tokens) == 0 else tokens))

    def attempt(self, name: str, identifier: str, translate: Callable[[], s.Declaration]) -> None:
        """Add a definition or a measure. If it cannot be read, that is an error only if the net needs it."""
        try:
            self.add(translate())
        except ModelError as error:
            self.unreadable[identifier] = name, error

    def settle_definitions(self) -> None:
        """Make a `let` of each parameter that turns out to read the marking."""
        self.varying.update(self._dependants(self.varying, s.Param))
        self.statements = [
            s.Let(each.at, each.name, None, each.default)
            if isinstance(each, s.Param) and each.default and each.name in self.varying
            else each
            for each in self.statements
        ]

    def _dependants(self, names: Iterable[str], *kinds: type[s.Declaration]) -> dict[str, str]:
        """These names and the declarations that use them, however indirectly, each with the name that it leads to."""
        users: dict[str, list[str]] = {}
        for statement in self.statements:
            for name in mentions(statement) if isinstance(statement, kinds) else ():
                users.setdefault(name, []).append(statement.name)
        found = {name: name for name in names}
        for name in (pending := list(found)):
            for user in users.get(name, ()):
                if user not in found:
                    found[user] = found[name]
                    pending.append(user)
        return found

    def warn(self, at: Position, name: str, message: str) -> None:
        """Warn about the element of this name. Elements with the same message share one warning."""
        self._warnings.setdefault(message, (at, {}))[1][name] = None

    def finish(self) -> tuple[tuple[s.Node, ...], tuple[str, ...]]:
        """The statements, by kind and then in the order of the file, and the warnings."""
        kept = self._without_unreadable() if self.unreadable else self.statements
        warnings = sorted(self._warnings.items(), key=lambda warning: warning[1][0].line)
        return (
            (*sorted(kept, key=lambda each: (_ORDER.index(type(each)), each.at.line, each.at.column)), *self.rules),
            tuple(f"{at.source.name}:{at.line}: {listed(names)}: {message}" for message, (at, names) in warnings),
        )

    def _without_unreadable(self) -> list[s.Declaration]:
        """Drop, with a warning, all that needs an unreadable definition. If a place or a transition does, fail."""
        lost = self._dependants(self.unreadable, s.Param, s.Let, s.Reward, s.Measure)
        for name, error in self.unreadable.values():
            reason = str(error).partition("\n")[0].removeprefix(f"{error.file}:{error.line}:{error.column}: ")
            at = Position(Source("", error.file), error.line, error.column)  # which may be the second of two files
            self.warn(at, name, f"skipped: {reason.removeprefix(f'in {quoted(name)}, ')}")
        kept: list[s.Declaration] = []
        for statement in self.statements:
            if isinstance(statement, s.Place | s.Transition):
                for name in mentions(statement):
                    if name in lost:
                        raise self.unreadable[lost[name]][1]
            elif statement.name in lost:
                needed = quoted(self.unreadable[lost[statement.name]][0])
                self.warn(statement.at, statement.name, f"skipped for want of {needed}.")
                continue
            kept.append(statement)
        return kept


def mentions(node: s.Node) -> list[str]:
    """The values and places that a node names. The argument of `throughput` is neither."""
    if isinstance(node, s.Let) and node.formals:  # a function that a reader wrote, of its arguments alone
        return []
    inside = list(node.walk())
    fired = {id(each.arguments[0]) for each in inside if isinstance(each, s.Call) and each.name == "throughput"}
    return [each.name for each in inside if isinstance(each, s.Name) and id(each) not in fired]
