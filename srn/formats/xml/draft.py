"""A net on its way from another tool's file to statements: its names, its parts and the warnings about them."""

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

_LISTED = 5  # names in one warning
_ORDER = (s.Param, s.Let, s.Place, s.Transition, s.Reward, s.Measure)

Choice = TypeVar("Choice")


def pick(nets: Mapping[str, Choice], wanted: str | None, root: Element) -> Choice:
    """The net that the caller asked for, or the only one."""
    if not nets:
        raise root.at.error("there is no net in this file.")
    if wanted is None and len(nets) == 1:
        return next(iter(nets.values()))
    if not isinstance(wanted, str) or wanted not in nets:
        fault = f"has {len(nets)} nets" if wanted is None else f"has no net {quoted(str(wanted))}"
        raise UsageError(f"{root.at.source.name} {fault}. Pick one with --net: {listed(nets, 100)}.")
    return nets[wanted]


def listed(names: Collection[str], most: int = _LISTED) -> str:
    return ", ".join(map(quoted, list(names)[:most])) + f" and {len(names) - most} more" * (len(names) > most)


class Draft:
    """A reader first `reserve`s the file's names and `declare`s each, and then adds statements in any order."""

    def __init__(self, source: Source, avoid: Collection[str] = ()) -> None:
        self.source, self.avoid = source, avoid
        self.built_ins: set[str] = set()  # that the statements use
        self.declared: set[str] = set()
        # The identifier for each name that an expression may use, or "" where the file gives it to several elements.
        self.values: dict[str, str] = {}
        self.places: dict[str, str] = {}
        self.transitions: dict[str, str] = {}
        self.varying: set[str] = set()  # the identifiers that read the marking
        self.initial: dict[str, float | None] = {}  # each place's tokens, where they are a plain number
        self.statements: list[s.Declaration] = []
        self.unreadable: dict[str, tuple[str, ModelError]] = {}  # definitions and measures, each with its own name
        self._fired: set[str] = set()
        self._warnings: dict[str, tuple[Position, dict[str, None]]] = {}

    def reserve(self, names: Iterable[str], transitions: Iterable[str]) -> None:
        self.names, self._transition_names = Names(names, self.avoid), Names(transitions)

    def declare(self, known: dict[str, str], name: str, at: Position, spelling: str | None = None) -> str:
        """Enter a name in `values`, `places` or `transitions`, and return its identifier."""
        apart = known is self.transitions
        names, taken = (self._transition_names, self._fired) if apart else (self.names, self.declared)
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

    def is_free(self, name: str) -> bool:
        """Whether a declaration could have this name as it is, and hide nothing."""
        return is_identifier(name) and name not in self.declared and name not in builtins.NAMES

    def call(self, name: str, *arguments: s.Expression) -> s.Call:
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
        """Elements with the same message share one warning."""
        self._warnings.setdefault(message, (at, {}))[1][name] = None

    def finish(self) -> tuple[tuple[s.Node, ...], tuple[str, ...]]:
        """The statements and the warnings."""
        lost = self._dependants(self.unreadable, s.Param, s.Let, s.Reward, s.Measure) if self.unreadable else {}
        for name, error in self.unreadable.values():
            reason = str(error).partition("\n")[0].removeprefix(f"{error.file}:{error.line}:{error.column}: ")
            at = Position(self.source, error.line, error.column)
            self.warn(at, name, f"skipped: {reason.removeprefix(f'in {quoted(name)}, ')}")
        kept = []
        for statement in self.statements:
            if lost and isinstance(statement, s.Place | s.Transition):
                for name in filter(lost.__contains__, mentions(statement)):
                    raise self.unreadable[lost[name]][1]
            elif statement.name in lost:
                needed = quoted(self.unreadable[lost[statement.name]][0])
                self.warn(statement.at, statement.name, f"skipped for want of {needed}.")
                continue
            kept.append(statement)
        warnings = sorted(self._warnings.items(), key=lambda warning: warning[1][0].line)
        return (
            tuple(sorted(kept, key=lambda each: (_ORDER.index(type(each)), each.at.line, each.at.column))),
            tuple(f"{at.source.name}:{at.line}: {listed(names)}: {message}" for message, (at, names) in warnings),
        )


def mentions(node: s.Node) -> list[str]:
    """The values and places that it names."""
    if isinstance(node, s.Let) and node.formals:  # a function that a reader wrote, of its arguments alone
        return []
    inside = list(nodes.walk(node))
    fired = {id(each.arguments[0]) for each in inside if isinstance(each, s.Call) and each.name == "throughput"}
    return [each.name for each in inside if isinstance(each, s.Name) and id(each) not in fired]
