"""The nets and the copies of a model, and which names each of them sees."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from srn.errors import ModelError, nearest
from srn.language import syntax as s
from srn.language.parser import MAX_NET_DEPTH
from srn.language.source import Position, Source

# Statements and terms in all the copies, where a family of parts counts once. A net that holds two parts of the one
# before it doubles them with each line. Empirical: this many take a few seconds to check.
MAX_TERMS = 200_000


@dataclass
class Expansion:
    """What all the scopes of one model share."""

    errors: list[ModelError] = field(default_factory=list)
    copied: list[Position] = field(default_factory=list)  # the nets that parts are copies of
    files: dict[int, tuple[s.Node, ...]] = field(default_factory=dict)  # each `use`d file, expanded once
    terms: int = 0

    def spend(self, terms: int, at: Position) -> None:
        self.terms += terms
        if self.terms > MAX_TERMS:
            advice = "Declare like parts as one family, as in `part web[i in 1..n]`."
            raise at.error(f"the parts of this model have over {MAX_TERMS:,} terms. {advice}")


class Scope:
    """A net that is solved by itself, or with `holder` and `part` the copies that one `part` statement makes.

    Names are looked up where the text stands: here, and then in `around`. What a copy declares goes into its `host`,
    the nearest net that is solved by itself. `within` are the nets on the way here, none of which may come again.
    """

    def __init__(
        self,
        expansion: Expansion,
        statements: Sequence[s.Node],
        around: Scope | None = None,
        within: tuple[s.Subnet, ...] = (),
        holder: Scope | None = None,
        part: s.Part | None = None,
    ) -> None:
        self.expansion, self.around, self.within, self.holder, self.part = expansion, around, within, holder, part
        self.host: Scope = holder.host if holder else self
        self.is_plain: bool = not holder and (around is None or around.is_plain)  # the checker sees the same names
        self.prefix = ""
        self.counts: tuple[int, ...] = ()
        self.indices: tuple[str, ...] = ()  # of this part and of those that hold it
        if holder and part:
            self.prefix = f"{holder.prefix}{part.name}."
            self.counts = (*holder.counts, len(part.family))
            depth = "'" * sum(1 for _ in self.hosts())
            self.indices = (*holder.indices, *(s.PartIndex(f"{self.prefix}{depth}:{i.name}") for i in part.family))
        self.names: dict[str, s.Declaration] = {}
        self.transitions: dict[str, s.Declaration] = {}
        self.statements = [node for node in statements if self._declare(node)]
        self.copies: dict[str, Scope] = {}
        self.done: dict[object, Any] = {}  # what has been rewritten for this scope
        self.extra: list[s.Node] = []  # of a host: the declarations that the rewriting adds
        self.locating: set[str] = set()  # of a host: the names that fail when read for a copy that does not exist
        self._sources: dict[Source, Source] = {}

    def _declare(self, node: s.Node) -> bool:
        if not isinstance(node, s.Declaration):
            return True
        first = (self.transitions if isinstance(node, s.Transition) else self.names).setdefault(node.name, node)
        if first is not node:
            message = f"`{node.name}` is already declared on line {first.at.line}. Rename one of the two."
            self.expansion.errors.append(node.at.error(message))
        return first is node

    def outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.around

    def hosts(self) -> Iterator[Scope]:
        """The nets in which the checker will look for a name that stands here, the nearest first."""
        host: Scope | None = self.host
        while host:
            yield host
            host = host.around.host if host.around else None

    def owner(self, name: str) -> Scope | None:
        return next((scope for scope in self.outwards() if name in scope.names), None)

    def flat(self, name: str) -> str:
        """What a declaration of this scope is called in its host."""
        return self.dotted(name) if self.holder else name

    def dotted(self, name: str) -> s.PartName:
        dotted = s.PartName(self.prefix + name)
        dotted.counts = self.counts
        return dotted

    def reach(self, owner: Scope, flat: str) -> str:
        """The name by which this scope's host finds a declaration of `owner`, past any that would hide it."""
        if owner.host is self.host:
            return flat
        hosts = list(self.hosts())
        between = hosts[: hosts.index(owner.host)]
        is_hidden = any(flat.partition(".")[0] in host.names for host in between)
        return "^" * len(between) + flat if is_hidden else flat

    def position(self, at: Position) -> Position:
        """The same position, in a text whose errors name this copy."""
        if not (self.holder and self.part):
            return at
        self.expansion.spend(1, self.part.at)
        if at.source not in self._sources:
            self._sources[at.source] = source = copy(at.source)
            source.copy = self.holder.dotted(self.part.name), self.indices
        return Position(self._sources[at.source], at.line, at.column)

    def copy_for(self, part: s.Part) -> Scope:
        """The scope of one of the parts that are declared here."""
        if part.name not in self.copies:
            owner, net = self._net_of(part)
            self.expansion.spend(1 + len(net.statements), part.at)
            self.expansion.copied.append(net.at)
            around = owner if net.path is None else None
            self.copies[part.name] = Scope(self.expansion, net.statements, around, (*self.within, net), self, part)
        return self.copies[part.name]

    def _net_of(self, part: s.Part) -> tuple[Scope, s.Subnet]:
        name, at = part.net.name, self.position(part.net.at)
        if not (owner := self.owner(name)):
            nets = [key for scope in self.outwards() for key, node in scope.names.items() if isinstance(node, s.Subnet)]
            advice = nearest(name, nets) or f' Declare it with `net {name} {{ … }}` or `use "…" as {name}`.'
            raise at.error(f"unknown net `{name}`.{advice}")
        net = owner.names[name]
        if not isinstance(net, s.Subnet):
            raise at.error(f"`{name}` is a {net.noun}, and a part is a copy of a `net` block or a `use`d file.")
        if any(net is each for each in self.within):
            names = [each.name for each in self.within]
            circle = " -> ".join([*names[names.index(name) :], name])
            raise at.error(f"`{name}` would be a part of itself: {circle}. Use a family of parts instead.")
        if len(self.within) >= MAX_NET_DEPTH:
            raise part.at.error(f"nets and parts may nest {MAX_NET_DEPTH} deep, and `{part.name}` lies deeper.")
        return owner, net
