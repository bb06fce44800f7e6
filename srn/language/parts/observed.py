"""Rewrites what queries observe in parts: rewards, firings and sums of places."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from srn.language import builtins
from srn.language import syntax as s
from srn.language.parts.expressions import Bound, Expressions, Names, equal, joined, names, subscripted
from srn.language.parts.references import Reference, find
from srn.language.source import Position
from srn.language.tree import steps_of


class Observed(Expressions):
    def query(self, node: s.Call, bound: Names) -> s.Expression:
        observes = builtins.QUERIES[node.name].observes
        orders = tuple(key for key in node.keywords if key.name == "order")  # whose value is a word
        keywords = self.keywords((key for key in node.keywords if key.name != "order"), bound) + orders
        node = replace(node, keywords=keywords)
        if len(node.arguments) != 1:
            return replace(node, arguments=self.each(node.arguments, bound))
        if observes == "transition":
            return self._throughput(node, bound)
        rewrite = {"reward": self._reward, "sum of places": self._places}.get(observes or "", self.expression)
        return replace(node, arguments=(rewrite(node.arguments[0], bound),))

    def _found(self, node: s.Expression, bound: Names) -> Reference | None:
        """The declaration that the expression names, if the checker cannot be left to find it."""
        steps = steps_of(node)
        if not steps or steps[0].name in bound or not self.scope.owner(steps[0].name):
            return None
        if len(steps) == 1 and self.is_left_to_checker(steps[0].name):
            return None
        return find(self.scope, steps, self.at(node.at))

    def _places(self, node: s.Expression, bound: Names) -> s.Expression:
        """The argument of `sojourn`, in which indices that are left out stand for all the members."""
        if isinstance(node, s.Operation):
            return replace(node, operands=tuple(self._places(each, bound) for each in node.operands))
        if isinstance(node, s.Fold):
            family, inside = self.family(node.family, bound)
            return s.Fold(node.at, node.name, self._places(node.body, inside), tuple(family))
        found = self._found(node, bound)
        if not (found and isinstance(found.node, s.Place | s.Shared)):
            return self.expression(node, bound)
        if isinstance(found.node, s.Shared) or None not in (picked := self._members(found, bound)):
            return subscripted(found.at, *self.place(found, bound))
        inside_part = self.of(found.owner)
        whole = [*inside_part.copies(), *inside_part.family(found.family, {})[0]]
        family = [
            index if value is None else s.Index(found.at, index.name, s.ListOf(found.at, (value,)), None)
            for index, value in zip(whole, picked, strict=True)
        ]
        name = self.scope.reach(found.owner, found.owner.flat(found.node.name))
        member = subscripted(found.at, name, names(found.at, (index.name for index in whole)))
        return s.Fold(found.at, "sum", member, tuple(family[len(found.start.indices) :]))

    def _members(self, found: Reference, bound: Names) -> list[s.Expression | None]:
        """The indices of the copy and of the member, with None for each that is left out."""
        if found.own and len(found.own) != len(found.family):
            raise found.needs_indices()
        return [*self.picked(found, bound), *(self.each(found.own, bound) or [None] * len(found.family))]

    def _throughput(self, node: s.Call, bound: Names) -> s.Expression:
        """With only some indices left out, it is the mean of a reward that counts the firings of those members."""
        subject = node.arguments[0]
        steps, at = steps_of(subject), self.at(subject.at)
        if not steps:
            return node  # which the checker refuses
        if len(steps) == 1 and not self.scope.holder:
            return replace(node, arguments=(subscripted(at, steps[0].name, self.each(steps[0].indices, bound)),))
        found = find(self.scope, steps, at, transition=True)
        name, picked = found.owner.flat(found.node.name), self._members(found, bound)
        if all(picked) or not any(picked):
            return replace(node, arguments=(subscripted(at, name, tuple(filter(None, picked))),))
        firings = s.Earnings(at, (_on(at, name, _formals(len(picked)), picked, s.Literal(at, 1.0)),))
        return self.guarded(s.Call(node.at, "mean", (firings,), node.keywords, built_in=True), found, bound)

    def earning(self, part: s.Earning) -> s.Earning:
        """One term of a reward. At a firing of any member but those that it names, it earns 0."""
        at = self.at(part.at)
        if part.transition is None:
            return s.Earning(at, None, (), self.expression(part.amount, {}))
        steps = (s.Step(at, part.transition, names(at, part.formals)),)
        found = find(self.scope, part.member.steps if isinstance(part, s.PartEarning) else steps, at, transition=True)
        if found.own and len(found.own) != len(found.family):
            raise found.needs_indices()
        indices = [*found.given, *(found.own or [None] * len(found.family))]
        formals = _formals(len(self.scope.indices) + len(indices))
        bound: dict[str, Bound] = {}
        picked: list[s.Expression | None] = [*names(at, self.scope.indices)]
        for position, index in enumerate(indices, len(picked)):
            if isinstance(index, s.Name):
                self._require_new(index, bound)
                formals[position] = s.PartIndex(f"on:{index.name}")
                bound[index.name] = Bound(formals[position])
            picked.append(None if isinstance(index, s.Name) else self.optional(index, {}))
        fixed = found._replace(given=tuple(None if isinstance(each, s.Name) else each for each in found.given))
        earning = _on(at, found.owner.flat(found.node.name), formals, picked, self.expression(part.amount, bound))
        return replace(earning, amount=self.guarded(earning.amount, fixed, {}))

    def _require_new(self, index: s.Name, bound: Names) -> None:
        if index.name in bound or self.scope.owner(index.name):
            advice = f"To pick a member, name the index `i`, say, and write `if i == {index.name} then … else 0`."
            message = f"`{index.name}` is already declared, and `on` needs new names for the indices. {advice}"
            raise self.at(index.at).error(message)

    def terms(self, node: s.Reward) -> list[tuple[s.Earning, s.Let]]:
        """Each term of a reward in a family of parts, with its amount as a function of the copy and the firing."""
        if (key := ("terms", node.name)) not in self.scope.done:
            self.scope.done[key] = list(self._terms(node))
        return self.scope.done[key]  # type: ignore[no-any-return]

    def _terms(self, node: s.Reward) -> Iterator[tuple[s.Earning, s.Let]]:
        for number, part in enumerate(map(self.earning, node.parts), 1):
            name = self.scope.dotted(f"{node.name} (term {number})")
            yield part, s.Let(self.at(node.at), name, (*self.scope.indices, *part.formals), part.amount)

    def _reward(self, node: s.Expression, bound: Names) -> s.Expression:
        """The first argument of a query that takes a reward, or else any expression."""
        found = self._found(node, bound)
        if not (found and isinstance(found.node, s.Reward)) or found.own:
            return self.expression(node, bound)
        at, owner = found.at, found.owner
        copy = self.copy_indices(found, bound)
        if not copy:
            return s.Name(at, self.scope.reach(owner, owner.flat(found.node.name)))
        if owner.host is not self.scope.host:
            raise at.error(f"`{found.dotted}` belongs to the run of the net around this one. Pass its mean instead.")
        parts = [
            replace(part, amount=s.Call(at, amount.name, (*copy, *names(at, part.formals))))
            for part, amount in self.of(owner).terms(found.node)
        ]
        zero = s.Literal(at, 0.0)
        if (guard := self.guarded(zero, found, bound)) is not zero or not parts:
            parts.append(s.Earning(at, None, (), guard))
        if any(part.transition for part in parts):
            return s.Earnings(at, tuple(parts))
        return joined("add", [part.amount for part in parts])


def _formals(indices: int) -> list[str]:
    """Names for the indices of a firing, which hide no other."""
    return [s.PartIndex(f"on:index{number}'") for number in range(1, indices + 1)]


def _on(
    at: Position, transition: str, formals: Sequence[str], picked: Sequence[s.Expression | None], amount: s.Expression
) -> s.Earning:
    """Earn the amount at the firings whose indices are those `picked`, where None matches any."""
    tests = [equal(s.Name(at, name), value) for name, value in zip(formals, picked, strict=True) if value]
    if tests:
        amount = s.Cases(at, (joined("and", tests),), (amount, s.Literal(at, 0.0)))
    return s.Earning(at, transition, tuple(formals), amount)
