"""The code of queries, and of the rewards, conditions and throughputs that they observe."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from srn.language import queries
from srn.language import syntax as s
from srn.language.net import transition_of
from srn.statespace.codegen.expressions import Expressions
from srn.statespace.codegen.questions import Argument, MeasureCall, Observable, Subject
from srn.statespace.codegen.records import HEADER
from srn.statespace.codegen.writer import Scope, Site

_HAS_NO_ONE_VALUE = "this reward reads `time`, so only its means and totals are solved. Use `srn simulate`."


class ModelCode(Expressions):
    """Writes a function from any expression of a model, queries included."""

    def query(self, node: s.Call, scope: Scope) -> str:
        arguments = _Arguments()
        query = queries.lower(node, _QueryParts(self, scope, arguments))
        call = MeasureCall(node, query, tuple(arguments.slots), tuple(arguments.is_time), arguments.member_of)
        return self.ask(call, [*arguments.slots.values(), *arguments.numbers], node, scope)

    def firing_index(self, position: int) -> str:
        """In an entry, an index of the firing whose record starts at its argument."""
        return self.code.assign(f"out[a0 + {HEADER + position}]")

    def is_firing(self, transition: str) -> str:
        """In an entry, whether that firing is of this transition."""
        return self.code.assign(f"out[a0] == {self.tables.transition_numbers[transition]}")


class _Arguments:
    """The variables that the caller of one query passes to it."""

    def __init__(self) -> None:
        self.slots: dict[int, str] = {}
        self.numbers: list[str] = []
        self.is_time: list[bool] = []
        self.member_of: str | None = None


class _QueryParts:
    """Writes the parts of one query, as `queries.lower` asks for them.

    What is observed becomes an entry, which kernels call in every marking. It cannot see the variables of the function
    that asks the query, so each index that it reads is passed through a slot among the constants.
    """

    def __init__(self, caller: ModelCode, scope: Scope, arguments: _Arguments) -> None:
        self._caller, self._tables, self._arguments = caller, caller.tables, arguments
        self.net, self.bound = caller.net, scope
        self._slots: dict[str, int] = {}

    def inside(self, formals: Sequence[str], arguments: Sequence[s.Expression]) -> _QueryParts:
        scope = dict(zip(formals, self._caller.values(arguments, self.bound), strict=True))
        return _QueryParts(self._caller, scope, self._arguments)

    def time(self, node: s.Expression | None) -> Argument:
        return Argument(None) if node is None else self._pass(self._caller.value(node, self.bound), is_time=True)

    def number(self, node: s.Expression) -> Argument:
        value = self._caller.call("pos", [self._caller.value(node, self.bound)], node, self.bound)  # which is no list
        return self._pass(value, is_time=False)

    def _pass(self, variable: str, is_time: bool) -> Argument:
        self._arguments.numbers.append(variable)
        self._arguments.is_time.append(is_time)
        return Argument(len(self._arguments.numbers) - 1)

    def _captured(self, node: s.Expression) -> dict[str, int]:
        """The slot of each index that an observed expression reads. The slots keep the order of the indices."""
        used = {name for _, name, _ in self.net.free_names(node)}
        for name in self.bound:
            if name in used and name not in self._slots:
                self._slots[name] = self._tables.new_slot()
                self._arguments.slots[self._slots[name]] = self.bound[name]
        return {name: slot for name, slot in self._slots.items() if name in used}

    def condition(self, node: s.Expression) -> Observable:
        captured = self._captured(node)
        entry = self._entry(lambda writer, scope: writer.condition(node, scope), captured)
        return self._written(Observable(entry), Subject([s.Earning(node.at, None, (), node)], captured))

    def places(self, node: s.Expression) -> Observable:
        """The sum of the tokens in some places. To follow one of them, it must be known how each is served."""
        self._tables.follows_tokens = True
        captured = self._captured(node)
        entry = self._entry(lambda writer, scope: _tokens(writer, node, scope), captured)
        subject = Subject([s.Earning(node.at, None, (), node)], captured, counts_tokens=True)
        return self._written(Observable(entry), subject)

    def reward(self, node: s.Expression) -> Observable:
        if isinstance(node, s.Earnings):
            return self._earnings(node.parts, self._captured(node))
        symbol = self._caller.declared(node, self.bound)
        if not (symbol and isinstance(symbol.node, s.Reward)):
            return self._earnings([s.Earning(node.at, None, (), node)], self._captured(node))
        if symbol.name not in self._tables.rewards:
            self._tables.rewards[symbol.name] = self._earnings(symbol.node.parts, {})
        return self._tables.rewards[symbol.name]

    def firings(self, node: s.Expression) -> Observable:
        """The reward that earns 1 whenever the transition, or the one member that is named, fires."""
        name, indices = transition_of(node)
        assert name is not None
        caller, scope = self._caller, self.bound
        slots = {self._tables.new_slot(): caller.call("pos", [caller.value(i, scope)], i, scope) for i in indices}
        if slots:
            self._arguments.slots |= slots
            self._arguments.member_of = name

        def body(writer: ModelCode, _: Scope) -> str:
            matches = writer.code.assign(writer.is_firing(name))
            for position, slot in enumerate(slots):
                with writer.code.block(f"if {matches}"):
                    writer.code.line(f"{matches} = {writer.firing_index(position)} == {writer.constant(slot)}")
            return matches

        observable = Observable(None, self._entry(body, {}), frozenset([self._tables.transition_numbers[name]]))
        each_firing = s.Earning(node.at, name, (), s.Literal(node.at, 1.0))
        return self._written(observable, Subject([each_firing], {}, tuple(slots)))

    def _written(self, observable: Observable, subject: Subject) -> Observable:
        self._tables.subjects[observable] = subject
        return observable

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
        observable = Observable(entry(rates), entry(impulses), earners)
        if observable.rate_reward and any(self.net.time_read(part.amount, captured) for part in rates):
            self._tables.time_rewards.add(observable.rate_reward)
        return self._written(observable, Subject(parts, captured))


def _sum(writer: ModelCode, parts: list[s.Earning], scope: Scope) -> str:
    """The sum of the parts of a reward. One that names a transition counts only at its firings."""
    code = writer.code
    total = code.assign("0.0")
    for part in parts:
        with code.block(f"if {writer.is_firing(part.transition) if part.transition else True}"):
            inside = {**scope, **{name: writer.firing_index(k) for k, name in enumerate(part.formals)}}
            if writer.tables.any_time_slot is not None and writer.net.time_read(part.amount, inside):
                has_time = code.assign(f"not {writer.constant(writer.tables.any_time_slot)}")
                writer.call("require", [has_time], part.amount, inside, _HAS_NO_ONE_VALUE)
            amount = writer.checked("finite", part.amount, inside, "this reward")
            code.line(f"{total} = add({total}, {amount})", Site(part.at, "this reward", inside))
    return total


def _tokens(writer: ModelCode, node: s.Expression, scope: Scope) -> str:
    """The value of a sum of places, in which the name of a family stands for all its members."""
    symbol = writer.declared(node, scope)
    if symbol and isinstance(symbol.node, s.Place) and (family := symbol.node.family):
        member = s.Subscript(node.at, node, tuple(s.Name(node.at, index.name) for index in family))
        return writer.value(s.Fold(node.at, "sum", member, family), {})
    if not isinstance(node, s.Operation | s.Fold):
        return writer.value(node, scope)
    total = writer.code.assign("0.0")
    with writer.loops(node.family if isinstance(node, s.Fold) else (), scope, "this `sum`") as inside:
        for term in [node.body] if isinstance(node, s.Fold) else node.operands:
            writer.code.line(f"{total} = {total} + {_tokens(writer, term, inside)}")
    return total
