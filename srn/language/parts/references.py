"""Finds the declaration that `up`, `web[3].up` or `row.node.fail` names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from srn.errors import ModelError, nearest
from srn.language import syntax as s
from srn.language.parts.scopes import Scope
from srn.language.source import Position

_MAX_LISTED = 12  # names in a message


class Reference(NamedTuple):
    """A declaration, and which copies of it are meant."""

    at: Position
    start: Scope  # where the first name is declared; its indices are those of the copy in which the reference stands
    owner: Scope
    node: s.Declaration
    given: tuple[s.Expression | None, ...]  # the further indices of `owner` as written, and None where left out
    own: tuple[s.Expression, ...]  # the indices after the last name
    steps: Sequence[s.Step]

    @property
    def family(self) -> tuple[s.Index, ...]:
        return self.node.family if isinstance(self.node, s.Place | s.Measure | s.Transition) else ()

    @property
    def dotted(self) -> str:
        return ".".join(step.name for step in self.steps)

    def needs_indices(self) -> ModelError:
        """The error for indices that are missing, or too many."""
        scope, words = self.start, []
        for step in self.steps[:-1]:
            scope = scope.copies[step.name]
            words.append(_form(step.name, scope.part.family if scope.part else ()))
        if None not in self.given and not self.family:
            return self.at.error(f"`{self.dotted}` is no family, so it takes no index.")
        form = ".".join([*words, _form(self.node.name, self.family)])
        return self.at.error(f"`{self.dotted}` is a family. Name a member: `{form}`.{_over_all(form)}")


def find(scope: Scope, steps: Sequence[s.Step], at: Position, transition: bool = False) -> Reference:
    """Follow the steps from a scope. With `transition`, the last names a transition, which has its own namespace."""
    first, last = steps[0], steps[-1]
    start = scope if transition else scope.owner(first.name)
    if start is None:
        known = [name for each in scope.outwards() for name in each.names]
        if first.name in scope.transitions and len(steps) == 1:
            raise at.error(f"`{first.name}` is a transition. Its rate of firing is `throughput({first.name})`.")
        advice = nearest(first.name, known) or " Declare it, or correct its spelling."
        raise at.error(f"unknown {'part' if len(steps) > 1 else 'name'} `{first.name}`.{advice}")
    owner = start
    given: list[s.Expression | None] = []
    for step in steps[:-1]:
        part = owner.names.get(step.name)
        if not isinstance(part, s.Part):
            raise _not_a_part(owner, step.name, last.name, at)
        if step.indices and len(step.indices) != len(part.family):
            form = _form(step.name, part.family)
            fault = f"is a family. Name a member: `{form}`" if part.family else "is no family, so it takes no index"
            raise at.error(f"`{step.name}` {fault}.")
        given += step.indices or [None] * len(part.family)
        owner = owner.copy_for(part)
    table = owner.transitions if transition else owner.names
    if last.name not in table:
        raise _missing(owner, steps, at, transition)
    return Reference(at, start, owner, table[last.name], tuple(given), last.indices, steps)


def _form(name: str, family: Sequence[s.Index]) -> str:
    return f"{name}[{', '.join(index.name for index in family)}]" if family else name


def _not_a_part(owner: Scope, name: str, wanted: str, at: Position) -> ModelError:
    node = owner.names.get(name)
    if node is None:
        parts = [key for key, each in owner.names.items() if isinstance(each, s.Part)]
        return at.error(f"unknown part `{name}`.{nearest(name, parts) or ' Declare it, or correct its spelling.'}")
    if isinstance(node, s.Subnet):
        advice = f"Read its measure as `{name}().{wanted}`, or put it in: `part copy = {name}()`."
        return at.error(f"`{name}` is a net, not a part. {advice}")
    return at.error(f"`{name}` is a {node.noun}, not a part, so no `.` may follow it.")


def _missing(owner: Scope, steps: Sequence[s.Step], at: Position, transition: bool) -> ModelError:
    name, path = steps[-1].name, ".".join(step.name for step in steps[:-1])
    known = list(owner.transitions if transition else owner.names)
    if not path:
        return at.error(f"unknown transition `{name}`.{nearest(name, known)}")
    if name in owner.transitions:
        return at.error(f"`{path}.{name}` is a transition. Its rate of firing is `throughput({path}.{name})`.")
    listed = ", ".join(known if len(known) <= _MAX_LISTED else [*known[:_MAX_LISTED], "…"])
    advice = nearest(name, known) or f" It has {listed or 'none'}."
    return at.error(f"`{path}` has no {'transition ' if transition else ''}`{name}`.{advice}")


def _over_all(member: str) -> str:
    """How to run over the members of a family, one of which is written like this."""
    indices = [name.strip() for names in re.findall(r"\[(.*?)\]", member) for name in names.split(",")]
    return f" Or run over them, as in `sum({member} for {', '.join(f'{name} in …' for name in indices)})`."
