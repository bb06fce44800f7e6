"""The code of queries, and of the rewards, conditions and throughputs that they observe."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from srn.language import queries
from srn.language import syntax as s
from srn.language.net import transition_of
from srn.statespace.codegen.expressions import Expressions
from srn.statespace.codegen.questions import MeasureCall, Observable, TimeArgument
from srn.statespace.codegen.records import HEADER
from srn.statespace.codegen.writer import Scope, Site


class ModelCode(Expressions):
    """Writes a function from any expression of a model, queries included."""

    def query(self, node: s.Call, scope: Scope) -> str:
        parts = _QueryParts(self, node, scope)
        query = queries.lower(node, parts)
        call = MeasureCall(node, query, tuple(parts.slots), len(parts.times), parts.member_of)
        return self.ask(call, [*parts.slots.values(), *parts.times], node, scope)

    def firing_index(self, position: int) -> str:
        """In an entry, an index of the firing whose record starts at its argument."""
        return self.code.assign(f"out[a0 + {HEADER + position}]")

    def is_firing(self, transition: str) -> str:
        """In an entry, whether that firing is of this transition."""
        return self.code.assign(f"out[a0] == {self.tables.transition_numbers[transition]}")


class _QueryParts:
    """Writes the parts of one query, as `queries.lower` asks for them.

    What is observed becomes an entry, which kernels call in every marking. It cannot see the variables of the function
    that asks the query, so each index that it reads is passed through a slot among the constants.
    """

    def __init__(self, caller: ModelCode, node: s.Call, scope: Scope) -> None:
        self._caller, self._tables, self._scope = caller, caller.tables, scope
        used = {name for _, name, observed in self._tables.net.free_names(node) if observed}
        self._captured = {name: self._tables.new_slot() for name in scope if name in used}
        self.slots = {slot: scope[name] for name, slot in self._captured.items()}  # each with the caller's variable
        self.times: list[str] = []
        self.member_of: str | None = None

    def time(self, node: s.Expression | None) -> TimeArgument:
        if node is None:
            return TimeArgument(None)
        self.times.append(self._caller.value(node, self._scope))
        return TimeArgument(len(self.times) - 1)

    def condition(self, node: s.Expression) -> Observable:
        return Observable(self._entry(lambda writer, scope: writer.condition(node, scope), self._captured))

    def reward(self, node: s.Expression) -> Observable:
        symbol = self._caller.declared(node, self._scope)
        if not (symbol and isinstance(symbol.node, s.Reward)):
            return self._earnings([s.Earning(node.at, None, (), node)], self._captured)
        if symbol.name not in self._tables.rewards:
            self._tables.rewards[symbol.name] = self._earnings(symbol.node.parts, {})
        return self._tables.rewards[symbol.name]

    def firings(self, node: s.Expression) -> Observable:
        """The reward that earns 1 whenever the transition, or the one member that is named, fires."""
        name, indices = transition_of(node)
        assert name is not None
        caller, scope = self._caller, self._scope
        slots = {self._tables.new_slot(): caller.call("pos", [caller.value(i, scope)], i, scope) for i in indices}
        if slots:
            self.slots |= slots
            self.member_of = name

        def body(writer: ModelCode, _: Scope) -> str:
            matches = writer.code.assign(writer.is_firing(name))
            for position, slot in enumerate(slots):
                with writer.code.block(f"if {matches}"):
                    writer.code.line(f"{matches} = {writer.firing_index(position)} == {writer.constant(slot)}")
            return matches

        return Observable(None, self._entry(body, {}), frozenset([self._tables.transition_numbers[name]]))

    def _entry(self, body: Callable[[ModelCode, Scope], str], captured: dict[str, int]) -> str:
        writer = ModelCode(self._tables, self._tables.net, arguments=1, entry=True)
        result = body(writer, {name: writer.constant(slot) for name, slot in captured.items()})
        writer.code.line(f"return {result}")
        return writer.code.name

    def _earnings(self, parts: Sequence[s.Earning], captured: dict[str, int]) -> Observable:
        def entry(chosen: list[s.Earning]) -> str | None:
            return self._entry(lambda writer, scope: _sum(writer, chosen, scope), captured) if chosen else None

        rates = [part for part in parts if not part.transition]
        impulses = [part for part in parts if part.transition]
        earners = frozenset(self._tables.transition_numbers[part.transition] for part in parts if part.transition)
        return Observable(entry(rates), entry(impulses), earners)


def _sum(writer: ModelCode, parts: list[s.Earning], scope: Scope) -> str:
    """The sum of the parts of a reward. One that names a transition counts only at its firings."""
    code = writer.code
    total = code.assign("0.0")
    for part in parts:
        with code.block(f"if {writer.is_firing(part.transition) if part.transition else True}"):
            inside = {**scope, **{name: writer.firing_index(k) for k, name in enumerate(part.formals)}}
            amount = writer.checked("finite", part.amount, inside, "this reward")
            code.line(f"{total} = add({total}, {amount})", Site(part.at, "this reward", inside))
    return total
