"""The code of what queries observe: rewards, conditions and throughputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import transition_of
from srn.statespace.codegen.expressions import Expressions
from srn.statespace.codegen.questions import Observable, Query
from srn.statespace.codegen.transitions import HEADER
from srn.statespace.codegen.writer import Scope, Site

if TYPE_CHECKING:
    from srn.statespace.codegen.generator import Generator


class Rewards:
    def __init__(self, generator: Generator) -> None:
        self.generator, self.net = generator, generator.net
        self._numbers = {name: number for number, name in enumerate(self.net.transitions)}
        self._declared: dict[str, Observable] = {}

    def query(self, caller: Expressions, node: s.Call, scope: Scope) -> tuple[Query, list[str]]:
        """The question that a call such as `prob(…)` asks, and the variables that are its arguments."""
        observes = builtins.QUERIES[node.name].observes
        times = caller.values([key.value for key in node.keywords if key.name != "before"], scope)
        if observes == "transition":
            name, indices = transition_of(node.arguments[0])
            slots = tuple(self.generator.slot() for _ in indices)
            query = Query(node, self._firings(name or "", slots), None, slots, bool(times), name if slots else None)
            numbers = [caller.call("pos", [caller.value(index, scope)], index, scope) for index in indices]
            return query, [*numbers, *times]
        used = {name for _, name, observed in self.net.free_names(node) if observed}
        captured = {name: self.generator.slot() for name in scope if name in used}
        subject = before = None
        if observes == "condition":
            subject = self._condition(node.arguments[0], captured)
        elif observes == "reward":
            subject = self._reward(node.arguments[0], captured)
        for key in node.keywords:
            if key.name == "before":
                before = self._condition(key.value, captured)
        query = Query(node, subject, before, tuple(captured.values()), bool(times), None)
        return query, [*(scope[name] for name in captured), *times]

    def _entry(self, body: Callable[[Expressions, Scope], str], captured: dict[str, int]) -> str:
        """A function that kernels call. Its argument is where a firing starts in `out`."""
        writer = self.generator.function(self.net, arguments=1, entry=True)
        result = body(writer, {name: writer.constant(slot) for name, slot in captured.items()})
        writer.code.line(f"return {result}")
        return writer.code.name

    def _condition(self, node: s.Expression, captured: dict[str, int]) -> Observable:
        return Observable(self._entry(lambda writer, scope: writer.condition(node, scope), captured), None, frozenset())

    def _reward(self, node: s.Expression, captured: dict[str, int]) -> Observable:
        symbol = self.net.lookup(node.name) if isinstance(node, s.Name) and node.name not in captured else None
        if not (symbol and isinstance(symbol.node, s.Reward)):
            return self._parts([s.Earning(node.at, None, (), node)], captured)
        if symbol.name not in self._declared:
            self._declared[symbol.name] = self._parts(symbol.node.parts, {})
        return self._declared[symbol.name]

    def _parts(self, parts: Sequence[s.Earning], captured: dict[str, int]) -> Observable:
        def entry(chosen: list[s.Earning]) -> str | None:
            return self._entry(lambda writer, scope: self._sum(writer, chosen, scope), captured) if chosen else None

        rate_reward, impulse_reward = [p for p in parts if not p.transition], [p for p in parts if p.transition]
        transitions = frozenset(self._numbers[part.transition or ""] for part in impulse_reward)
        return Observable(entry(rate_reward), entry(impulse_reward), transitions)

    def _sum(self, writer: Expressions, parts: list[s.Earning], scope: Scope) -> str:
        code = writer.code
        total = code.assign("0.0")
        for part in parts:
            with code.block(f"if {self._is_firing(writer, part.transition) if part.transition else True}"):
                inside = {**scope, **{name: self._index(writer, k) for k, name in enumerate(part.formals)}}
                amount = writer.checked("finite", part.amount, inside, "this reward")
                code.line(f"{total} = add({total}, {amount})", Site(part.at, "this reward", inside))
        return total

    def _firings(self, transition: str, slots: tuple[int, ...]) -> Observable:
        def body(writer: Expressions, _: Scope) -> str:
            matches = writer.code.assign(self._is_firing(writer, transition))
            for k, slot in enumerate(slots):
                with writer.code.block(f"if {matches}"):
                    writer.code.line(f"{matches} = {self._index(writer, k)} == {writer.constant(slot)}")
            return matches

        return Observable(None, self._entry(body, {}), frozenset([self._numbers[transition]]))

    def _is_firing(self, writer: Expressions, transition: str) -> str:
        return writer.code.assign(f"out[a0] == {self._numbers[transition]}")

    def _index(self, writer: Expressions, k: int) -> str:
        return writer.code.assign(f"out[a0 + {HEADER + k}]")
