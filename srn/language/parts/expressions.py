"""Rewrites the expressions of one scope so that they mean the same in its host."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from srn.language import builtins
from srn.language import syntax as s
from srn.language.parts.references import Reference, find
from srn.language.parts.scopes import Scope
from srn.language.source import Position
from srn.language.tree import row, steps_of


class Bound(NamedTuple):
    """An index or a formal argument, with its name in the host, and its range if it has one."""

    name: str
    range: tuple[s.Expression, s.Expression | None] | None = None


Names = Mapping[str, Bound]
Indices = tuple[s.Expression, ...]


class Expressions(ABC):
    """Looks names up in `scope`. Errors name the copy `blamed`, which for a part's arguments is that part."""

    def __init__(self, scope: Scope, blamed: Scope | None = None) -> None:
        self.scope = scope
        self.at = (blamed or scope).position

    def of(self, scope: Scope, blamed: Scope | None = None) -> Self:
        return type(self)(scope, blamed)

    @abstractmethod
    def takes_indices(self, node: s.Declaration) -> bool:
        """Whether a `let`, a parameter or an inner net of this scope differs from copy to copy."""

    @abstractmethod
    def shared_place(self, node: s.Shared) -> tuple[Scope, str, Indices]:
        """The place that was given for it: its scope, its name in the host, and its indices."""

    @abstractmethod
    def copies(self) -> tuple[s.Index, ...]:
        """The family of all the copies that this scope stands for."""

    @abstractmethod
    def query(self, node: s.Call, bound: Names) -> s.Expression: ...

    def bind(self, name: str) -> str:
        """An index keeps its name unless that would hide one which the rewriting may put inside its reach."""
        hides = name in builtins.NAMES or any(name in host.names for host in self.scope.hosts())
        return s.PartIndex(f":{name}") if hides else name

    def family(self, family: Sequence[s.Index], bound: Names, names: Sequence[str] = ()) -> tuple[list[s.Index], Names]:
        """The family, with these `names` for its indices if they are given, and what is bound inside it."""
        indices = []
        for index, name in zip(family, names or [self.bind(each.name) for each in family], strict=True):
            first, last = self.expression(index.first, bound), self.optional(index.last, bound)
            indices.append(s.Index(self.at(index.at), name, first, last))
            bound = {**bound, index.name: Bound(name, (first, last))}
        return indices, bound

    def optional(self, node: s.Expression | None, bound: Names) -> s.Expression | None:
        return None if node is None else self.expression(node, bound)

    def each(self, nodes: Iterable[s.Expression], bound: Names) -> Indices:
        return tuple(self.expression(node, bound) for node in nodes)

    def keywords(self, keywords: Iterable[s.Keyword], bound: Names) -> tuple[s.Keyword, ...]:
        return tuple(s.Keyword(self.at(key.at), key.name, self.expression(key.value, bound)) for key in keywords)

    def expression(self, node: s.Expression, bound: Names) -> s.Expression:
        at = self.at(node.at)
        if steps := steps_of(node):
            return self._value(steps, at, bound)
        match node:
            case s.Member():
                return self._declared(find(self.scope, node.steps, at), node.arguments, bound)
            case s.Call():
                return self._call(replace(node, at=at), bound)
            case s.Operation():
                operators = tuple(s.Name(self.at(operator.at), operator.name) for operator in node.operators)
                return s.Operation(at, node.kind, self.each(node.operands, bound), operators)
            case s.Cases():
                return s.Cases(at, self.each(node.conditions, bound), self.each(node.values, bound))
            case s.ListOf():
                return s.ListOf(at, self.each(node.items, bound))
            case s.Subscript():
                return s.Subscript(at, self.expression(node.base, bound), self.each(node.indices, bound))
            case s.Fold():
                family, inside = self.family(node.family, bound)
                return s.Fold(at, node.name, self.expression(node.body, inside), tuple(family))
            case s.Inner():
                return self._inner(replace(node, at=at), bound)
            case s.Foreign() if self.scope.holder:
                raise at.error("a Python function cannot stand in a part, whose places have other names. Give text.")
        return replace(node, at=at)

    def is_left_to_checker(self, name: str) -> bool:
        """Whether the checker will find just what the text means by this name, be that a declaration or a fault."""
        if isinstance(name, s.PartName) or "." in name:  # in a measure that srn made from the expanded net
            return True
        owner = self.scope.owner(name)
        return self.scope.is_plain and not (owner and isinstance(owner.names[name], s.Part))

    def _value(self, steps: Sequence[s.Step], at: Position, bound: Names) -> s.Expression:
        name = steps[0].name
        if len(steps) == 1 and (name in bound or self.is_left_to_checker(name)):
            return subscripted(at, bound[name].name if name in bound else name, self.each(steps[0].indices, bound))
        if name in bound:
            raise at.error(f"`{name}` is an index here, not a part. Rename the index.")
        if len(steps) == 1 and name in builtins.NAMES and not self.scope.owner(name):
            if name == builtins.TIME and not steps[0].indices:
                return s.Call(at, name, (), built_in=True)  # which no name of the host can hide
            if name not in builtins.CONSTANTS or steps[0].indices:
                raise at.error(f"`{name}` is built in, and cannot stand like this. Call a function: `{name}(…)`.")
            return s.Literal(at, builtins.CONSTANTS[name])
        return self._declared(find(self.scope, steps, at), None, bound)

    def _call(self, node: s.Call, bound: Names) -> s.Expression:
        name = node.name
        is_built_in = node.built_in or (name in builtins.NAMES and not self.scope.owner(name))
        if is_built_in and name == builtins.TIME and not node.built_in:
            raise node.at.error("`time` is a value, not a function. To multiply, write `time * (…)`.")
        if is_built_in and not self.scope.is_plain:
            node = replace(node, built_in=True)
        if is_built_in and name in builtins.QUERIES:
            return self.query(node, bound)
        if name in bound:
            raise node.at.error(f"`{name}` is a value here, not a function. To multiply, write `{name} * (…)`.")
        if is_built_in or self.is_left_to_checker(name):
            return replace(
                node, arguments=self.each(node.arguments, bound), keywords=self.keywords(node.keywords, bound)
            )
        value = self._declared(find(self.scope, [s.Step(node.at, name)], node.at), node.arguments, bound)
        if node.keywords:
            raise self.at(node.keywords[0].at).error(f"`{name}` takes no named argument. To compare, write `==`.")
        return value

    def _declared(self, found: Reference, arguments: Indices | None, bound: Names) -> s.Expression:
        """The value of a declaration, or with `arguments` of a call of it."""
        node, owner, at = found.node, found.owner, found.at
        _require_value(found, arguments)
        if isinstance(node, s.Place | s.Shared):
            value = subscripted(at, *self.place(found, bound))
            return self.guarded(value, found, bound) if isinstance(node, s.Shared) else value
        name = self.scope.reach(owner, owner.flat(node.name))
        if isinstance(node, s.Measure):
            return subscripted(at, name, self.indices(found, bound))
        given = self.copy_indices(found, bound)
        if not self.of(owner).takes_indices(node):
            given = ()
        value = s.Name(at, name)
        if given or arguments is not None:
            value = s.Call(at, name, (*given, *self.each(arguments or (), bound)))
        if found.own:
            value = s.Subscript(at, value, self.each(found.own, bound))
        return value if name in owner.host.locating else self.guarded(value, found, bound)

    def picked(self, found: Reference, bound: Names) -> list[s.Expression | None]:
        """The indices that say which copy is meant, with None for each that is left out."""
        return [*names(found.at, found.start.indices), *(self.optional(each, bound) for each in found.given)]

    def copy_indices(self, found: Reference, bound: Names) -> Indices:
        if None in found.given:
            raise found.needs_indices()
        return tuple(filter(None, self.picked(found, bound)))

    def indices(self, found: Reference, bound: Names) -> Indices:
        """All the indices of one place or measure: those of its copy, then its own."""
        if len(found.own) != len(found.family):
            raise found.needs_indices()
        return (*self.copy_indices(found, bound), *self.each(found.own, bound))

    def place(self, found: Reference, bound: Names) -> tuple[str, Indices]:
        owner, name, indices = self.locate(found, bound)
        return self.scope.reach(owner, name), indices

    def locate(self, found: Reference, bound: Names) -> tuple[Scope, str, Indices]:
        """A place's scope, name and indices. For a shared place they are those of the place that it stands for."""
        if not isinstance(found.node, s.Place | s.Shared):
            raise found.at.error(f"`{found.dotted}` is a {found.node.noun}, and a place must stand here.")
        indices = self.indices(found, bound)
        if not (isinstance(found.node, s.Shared) and found.owner.holder):
            return found.owner, found.owner.flat(found.node.name), indices
        owner, name, formal = self.of(found.owner).shared_place(found.node)
        actual = dict(zip(found.owner.indices, indices, strict=True))
        return owner, name, tuple(_substituted(each, actual) for each in formal)

    def guarded(self, value: s.Expression, found: Reference, bound: Names) -> s.Expression:
        """The value, made to fail if the copy that is named does not exist.

        Each part has a family of measures of its own name, and it is an error to read one that is no member.
        """
        at, copy, picked = found.at, found.owner, self.picked(found, bound)
        while copy.holder and not any(picked[len(copy.holder.indices) : len(copy.indices)]):
            copy = copy.holder  # to the last part that is given indices
        known = len(found.start.indices)
        if len(copy.indices) <= known or not (copy.holder and copy.part):
            return value
        family = self.of(copy).copies()[known:]
        ranges = [(index.first, index.last) for index in family]
        written = [bound.get(each.name) if isinstance(each, s.Name) else None for each in found.given]
        if all(index and index.range == whole for index, whole in zip(written, ranges, strict=False)):
            return value  # each index runs over just the range of the part
        name = self.scope.reach(copy, copy.holder.dotted(copy.part.name))
        pairs = list(zip(names(at, copy.indices), picked, strict=False))
        exists = equal(subscripted(at, name, tuple(given or index for index, given in pairs)), s.Literal(at, 1.0))
        if not all(given for _, given in pairs):  # then it is enough that one of the outer parts has that member
            matches = joined("and", [equal(index, given) for index, given in pairs[known:] if given])
            exists = joined("or", [s.Fold(at, "any", matches, family), s.Fold(at, "every", exists, family)])
        self.scope.expansion.spend(sum(1 for _ in value.walk()), at)  # it stands twice, which multiplies when nested
        return s.Cases(at, (exists,), (value, value))

    def _inner(self, node: s.Inner, bound: Names) -> s.Inner:
        """`net(…).measure`. A net that reads what differs between copies gets their indices as arguments."""
        name, keywords = node.net, self.keywords(node.keywords, bound)
        if self.scope.owner(name) or not self.is_left_to_checker(name):
            found = find(self.scope, [s.Step(node.at, name)], node.at)
            net, owner = found.node, found.owner
            if not isinstance(net, s.Subnet):
                advice = f" Write `{name}.{node.measure}`." if isinstance(net, s.Part) else ""
                raise node.at.error(f"`{name}` is a {net.noun}, not a net.{advice}")
            if shared := next((each.name for each in net.statements if isinstance(each, s.Shared)), None):
                advice = f"Put it in with `part copy = {name}({shared} = …)`, and read `copy.{node.measure}`."
                raise node.at.error(f"`{name}` has the shared place `{shared}`, so it cannot be solved apart. {advice}")
            if self.of(owner).takes_indices(net):
                keywords += tuple(s.Keyword(node.at, index, s.Name(node.at, index)) for index in owner.indices)
            name = self.scope.reach(owner, owner.flat(name))
        return s.Inner(node.at, name, keywords, node.measure, self.each(node.indices, bound))


def names(at: Position, words: Iterable[str]) -> Indices:
    return tuple(s.Name(at, word) for word in words)


def subscripted(at: Position, name: str, indices: Indices) -> s.Expression:
    return s.Subscript(at, s.Name(at, name), indices) if indices else s.Name(at, name)


def joined(operator: str, operands: Sequence[s.Expression]) -> s.Expression:
    return row(operands, [s.Name(operands[0].at, operator)] * (len(operands) - 1))


def equal(a: s.Expression, b: s.Expression) -> s.Expression:
    return joined("eq", [a, b])


def _substituted(node: s.Expression, values: Mapping[str, s.Expression]) -> s.Expression:
    """An index of a shared place, which is a number, a name, or a call with names for its arguments."""
    if isinstance(node, s.Call):
        return replace(node, arguments=tuple(_substituted(each, values) for each in node.arguments))
    return values.get(node.name, node) if isinstance(node, s.Name) else node


def _require_value(found: Reference, arguments: Indices | None) -> None:
    """Refuse what has no value, and a call that does not fit its function."""
    node, name = found.node, found.dotted
    formals = node.formals if isinstance(node, s.Let) else None
    if isinstance(node, s.Part):
        example = f"{name}[…].x" if node.family else f"{name}.x"
        raise found.at.error(f"`{name}` is a part. Name something in it, as in `{example}`.")
    if isinstance(node, s.Subnet):
        raise found.at.error(f"`{name}` is a net. Read one of its measures where it is declared: `{node.name}().m`.")
    if isinstance(node, s.Reward):
        raise found.at.error(f"`{name}` is a reward. It stands alone in a measure, as in `mean({name})`.")
    if formals is None and arguments is not None:
        raise found.at.error(f"`{name}` is a {node.noun}, not a function. To multiply, write `*`.")
    if formals is not None and (arguments is None or len(arguments) != len(formals)):
        raise found.at.error(f"`{name}` is a function. Call it: `{name}({', '.join(formals)})`.")
