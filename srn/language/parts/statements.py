"""Rewrites the statements of a net, and of the parts in it, into statements of that net alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar, assert_never

from srn.errors import ModelError, nearest
from srn.language import syntax as s
from srn.language.parts import fixpoints
from srn.language.parts.expressions import Bound, Indices, Names, names
from srn.language.parts.observed import Observed
from srn.language.parts.references import find
from srn.language.parts.scopes import MAX_TERMS, Scope
from srn.language.tree import steps_of

T = TypeVar("T")
_CLAUSES = ("rate", "servers", "weight", "priority", "when")


class Statements(Observed):
    def net(self) -> tuple[s.Node, ...]:
        """The statements of a net that is solved by itself."""
        return (*self._all(), *self.scope.extra)

    def _all(self) -> list[s.Node]:
        rewritten: list[s.Node] = []
        for node in self.scope.statements:
            try:
                rewritten += self._statement(node)
            except ModelError as error:
                if self.scope.expansion.terms > MAX_TERMS:
                    raise
                self.scope.expansion.errors.append(error)
        return rewritten

    def _statement(self, node: s.Node) -> Iterator[s.Node]:
        scope, at = self.scope, self.at(node.at)
        match statement := node if isinstance(node, s.Part | s.Shared) else s.as_statement(node):
            case s.Part():
                yield from self.of(scope.copy_for(statement))._part()
            case s.Shared() if scope.holder:
                self.shared_place(statement)
            case s.Shared():  # so that the net can be checked by itself, though never solved
                yield s.Place(at, statement.name, (), None)
            case s.Param() | s.Let() | s.Fixpoint():
                yield self._once(statement, self._definition)
            case s.Schedule():
                family, bound = self._members_of(statement)
                durations = self.expression(statement.durations, bound)
                yield replace(statement, at=at, name=scope.flat(statement.name), family=family, durations=durations)
            case s.Place():
                family, bound = self._members_of(statement)
                yield s.Place(at, scope.flat(statement.name), family, self.optional(statement.tokens, bound))
            case s.Transition():
                yield self._transition(statement)
            case s.Measure():
                yield self.measure(statement)
            case s.Reward() if scope.indices:
                yield from (amount for _, amount in self.terms(statement))
            case s.Reward():
                yield s.Reward(at, scope.flat(statement.name), tuple(map(self.earning, statement.parts)))
            case s.Rule():
                condition = self.expression(statement.condition, {})
                if scope.indices:
                    condition = s.Fold(at, "any" if statement.kind == "halt" else "every", condition, self.copies())
                yield s.Rule(at, statement.kind, condition)
            case s.Subnet():
                if not scope.holder:  # one in a part is added when it is first solved apart
                    yield self._subnet(statement)
            case _:
                assert_never(statement)

    def _once(self, node: s.Declaration, rewrite: Callable[[s.Declaration], T]) -> T:
        """Rewrite a declaration when it is first needed. Until that is done, it is entered as None."""
        done = self.scope.done
        if done.get(node.name) is None:
            done[node.name] = None
            done[node.name] = rewrite(node)
        return done[node.name]  # type: ignore[no-any-return]

    def _is_under_way(self, node: s.Declaration) -> bool:
        return self.scope.done.get(node.name, True) is None

    # A part and its arguments.

    def _part(self) -> Iterator[s.Node]:
        """All that the copies declare, and the family of measures by which `guarded` tests for a copy."""
        holder, part = self.scope.holder, self.scope.part
        assert holder and part
        self._check_arguments(part)
        yield s.Measure(part.at, holder.dotted(part.name), self.copies(), s.Literal(part.at, 1.0))
        yield from self._all()

    def _check_arguments(self, part: s.Part) -> None:
        known = [name for name, node in self.scope.names.items() if isinstance(node, s.Param | s.Fixpoint | s.Shared)]
        seen = set()
        for key in part.keywords:
            if key.name not in known:
                advice = nearest(key.name, known) or f" It takes {', '.join(known) or 'none'}."
                raise self.at(key.at).error(f"`{part.net.name}` has no argument `{key.name}`.{advice}")
            if key.name in seen:
                raise self.at(key.at).error(f"`{key.name}` is given twice. Drop one.")
            seen.add(key.name)

    def _outside(self) -> tuple[Statements, tuple[s.Index, ...], Names]:
        """How to rewrite the `part` statement: in the scope that holds it, with the part's family and its indices."""
        scope, holder, part = self.scope, self.scope.holder, self.scope.part
        assert holder and part
        outside = self.of(holder, scope)
        if (key := ("family",)) not in scope.done:
            scope.done[key] = None
            try:
                own, bound = outside.family(part.family, {}, scope.indices[len(holder.indices) :])
            finally:
                del scope.done[key]
            scope.done[key] = (*self.of(holder).copies(), *own), bound
        if scope.done[key] is None:
            raise part.at.error(f"the number of copies of `{part.name}` depends on one of them. Use a parameter.")
        family, bound = scope.done[key]
        return outside, family, bound

    def copies(self) -> tuple[s.Index, ...]:
        return self._outside()[1] if self.scope.holder else ()

    def _argument(self, node: s.Declaration) -> s.Expression | None:
        """What the `part` statement gives for a declaration, as it is written. It must give what has no default."""
        part = self.scope.part
        if part is None:
            return None
        given = next((key.value for key in part.keywords if key.name == node.name), None)
        if given is None and (isinstance(node, s.Shared) or (isinstance(node, s.Param) and node.default is None)):
            lack = "is a shared place" if isinstance(node, s.Shared) else "has no default"
            raise self.at(part.net.at).error(f"`{node.name}` {lack}. Give it: `{part.net.name}({node.name} = …)`.")
        return given

    def shared_place(self, node: s.Shared) -> tuple[Scope, str, Indices]:
        if self._is_under_way(node):
            raise self.at(node.at).error(f"the shared place `{node.name}` is given as itself. Give a declared `place`.")
        try:
            return self._once(node, self._shared_place)
        except ModelError:
            del self.scope.done[node.name]
            raise

    def _shared_place(self, node: s.Declaration) -> tuple[Scope, str, Indices]:
        """An index that is more than a number or a name becomes a function of the copy."""
        given = self._argument(node)
        assert given
        outside, _, bound = self._outside()
        at, steps = self.at(given.at), steps_of(given)
        if not steps or steps[0].name in bound:
            raise at.error(f"`{node.name}` is a shared place, so it takes a place, or one member of a family.")
        owner, name, indices = outside.locate(find(outside.scope, steps, at), bound)
        simple = []
        for number, index in enumerate(indices, 1):
            if not isinstance(index, s.Literal | s.Name):
                function = self.scope.dotted(f"{node.name} (index {number})")
                self.scope.host.extra.append(s.Let(at, function, self.scope.indices, index))
                index = s.Call(at, function, names(at, self.scope.indices))
            simple.append(index)
        return owner, name, tuple(simple)

    # Definitions. One that is the same in all copies takes no indices, so a constant stays a constant.

    def takes_indices(self, node: s.Declaration) -> bool:
        scope = self.scope
        if isinstance(node, s.Subnet) and scope.holder:
            return self._is_under_way(node) or self._once(node, self._add_subnet)
        if not scope.indices:
            return False
        if isinstance(node, s.Fixpoint) and not self._argument(node):
            return fixpoints.members(self.copies()) is not None
        if self._is_under_way(node):  # a cycle, which the checker reports
            return True
        rewritten = self._once(node, self._definition)
        return isinstance(rewritten, s.Let) and (rewritten.formals or ())[: len(scope.indices)] == scope.indices

    def _reads_indices(self, node: s.Node) -> bool:
        return any(isinstance(each, s.Name) and each.name in self.scope.indices for each in node.walk())

    def _definition(self, node: s.Declaration) -> s.Declaration:
        scope, at, name = self.scope, self.at(node.at), self.scope.flat(node.name)
        formals = None
        if given := self._argument(node):
            outside, _, bound = self._outside()
            body = outside.expression(given, bound)
        elif isinstance(node, s.Fixpoint):
            return self._fixpoint(node)
        elif isinstance(node, s.Let):
            formals = None if node.formals is None else tuple(map(self.bind, node.formals))
            body = self.expression(node.body, {each: Bound(self.bind(each)) for each in node.formals or ()})
        else:
            assert isinstance(node, s.Param)
            if not (scope.holder and node.default):
                return s.Param(at, name, self.optional(node.default, {}))
            body = self.expression(node.default, {})
        if self._reads_indices(body):
            formals = (*scope.indices, *(formals or ()))
            if any(self._locates(each) for each in body.walk()):
                scope.host.locating.add(name)
        return s.Let(at, name, formals, body)

    def _locates(self, node: s.Node) -> bool:
        """Whether it reads a place or a measure of this copy, itself or through a `let`."""
        if isinstance(node, s.Subscript) and isinstance(node.base, s.Name):
            name = node.base.name
            return name.startswith(self.scope.prefix) and node.indices[0] == s.Name(node.at, self.scope.indices[0])
        is_own = isinstance(node, s.Call) and node.name.startswith(self.scope.prefix)
        return is_own and isinstance(node, s.Call) and node.name in self.scope.host.locating

    def _fixpoint(self, node: s.Fixpoint) -> s.Declaration:
        at = self.at(node.at)
        fixpoint = s.Fixpoint(at, self.scope.flat(node.name), *self.each([node.body, node.start], {}))
        if self.scope.indices and (members := fixpoints.members(self.copies())):
            picker, *others = fixpoints.for_each(fixpoint, self.scope, members)
            self.scope.host.extra += others
            return picker
        if self._reads_indices(fixpoint):
            raise at.error(
                f"each copy needs a fixpoint `{node.name}` of its own, so the part's range must be plain numbers, with "
                f"1 to {fixpoints.MAX_COPIES} copies. Or declare one fixpoint beside the `part`, and pass it as "
                f"`{node.name} = …`."
            )
        return fixpoint

    def _subnet(self, node: s.Subnet) -> s.Subnet:
        scope, files = self.scope, self.scope.expansion.files
        if node.path is None:
            statements = self.of(Scope(scope.expansion, node.statements, scope, (*scope.within, node))).net()
            if not scope.is_plain:
                scope.expansion.spend(sum(1 for _ in node.walk()), node.at)
        else:
            if id(node.statements) not in files:
                files[id(node.statements)] = self.of(Scope(scope.expansion, node.statements)).net()
            statements = files[id(node.statements)]
        return replace(node, name=scope.flat(node.name), statements=statements)

    def _add_subnet(self, node: s.Declaration) -> bool:
        """Add an inner net of a part to the host, and say whether it has the indices of the copy as parameters."""
        assert isinstance(node, s.Subnet)
        net = self._subnet(node)
        if differs := net.path is None and self._reads_indices(net):
            net = replace(net, statements=(*net.statements, *(s.Param(net.at, i, None) for i in self.scope.indices)))
        self.scope.host.extra.append(net)
        return differs

    # Families.

    def _members_of(self, node: s.Place | s.Measure | s.Transition) -> tuple[tuple[s.Index, ...], Names]:
        own, bound = self.family(node.family, {})
        return (*self.copies(), *own), bound

    def measure(self, node: s.Measure) -> s.Measure:
        family, bound = self._members_of(node)
        return s.Measure(self.at(node.at), self.scope.flat(node.name), family, self.expression(node.body, bound))

    def _transition(self, node: s.Transition) -> s.Transition:
        family, bound = self._members_of(node)
        sides = [tuple(self._arc(arc, bound) for arc in side) for side in (node.inputs, node.outputs, node.inhibit)]
        rate, servers, weight, priority, when = (self.optional(getattr(node, word), bound) for word in _CLAUSES)
        delay = node.delay
        if isinstance(delay, s.Call):  # the name of a distribution is no declaration
            delay = replace(delay, at=self.at(delay.at), arguments=self.each(delay.arguments, bound))
        head = self.at(node.at), self.scope.flat(node.name), node.immediate, family
        return type(node)(*head, sides[0], sides[1], sides[2], rate, servers, weight, priority, when, delay)

    def _arc(self, arc: s.Arc, bound: Names) -> s.Arc:
        at, multiplicity = self.at(arc.at), self.optional(arc.multiplicity, bound)
        if not isinstance(arc, s.PartArc) and self.is_left_to_checker(arc.place):
            return s.Arc(at, arc.place, self.each(arc.indices, bound), multiplicity)
        steps = arc.member.steps if isinstance(arc, s.PartArc) else (s.Step(at, arc.place, arc.indices),)
        return s.Arc(at, *self.place(find(self.scope, steps, at), bound), multiplicity)
