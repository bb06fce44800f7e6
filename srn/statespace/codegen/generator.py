"""Writes all the functions of one net.

The source does not depend on the values of parameters: it reads them, and whatever follows from them alone, as
`const(number)`. So one program, compiled once, serves a whole sweep or fixpoint.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from srn.language import syntax as s
from srn.language.indices import unguarded_arcs
from srn.language.net import CheckedNet, Symbol
from srn.statespace.codegen.delays import write_delays
from srn.statespace.codegen.expressions import Expressions
from srn.statespace.codegen.questions import Question
from srn.statespace.codegen.rewards import Rewards
from srn.statespace.codegen.transitions import write_rate, write_successors
from srn.statespace.codegen.writer import Site, Writer


class Generator:
    def __init__(self, net: CheckedNet, with_rates: bool = False) -> None:
        """`with_rates` adds a function for the rate alone of each transition, and renumbers nothing."""
        self.net = net
        self.functions: list[Writer] = []
        self.entries: list[str] = []  # functions that kernels call
        self.constants: list[str | None] = []  # the function of each; without one, the caller supplies the value
        self.plain_constants: list[int] = []  # those that take no solving
        self.required_constants: list[int] = []  # those whose failure counts though no marking may need them
        self.preconditions: list[int] = []  # assertions that read no place
        self.unguarded_arcs = set(map(id, unguarded_arcs(net)))
        self.named_constants: dict[Symbol, int] = {}
        self.wanted_flags: dict[int, int] = {}  # timed transitions that `successors` skips when their constant is 0
        self.questions: list[Question] = []
        self.foreign: list[Callable[[Any], Any]] = []
        self.calls_back = False  # whether compiled code may need Python, for a question or a foreign function
        self.bodies: dict[Symbol, str] = {}  # of lets, families of measures and fixpoints
        self.members: dict[Symbol | str, str] = {}  # functions that list a family's indices in `out`
        self.rewards = Rewards(self)
        self._unwritten: deque[Callable[[], None]] = deque()  # a queue, as a chain of `let`s may be thousands long

        places = net.declared(s.Place)
        singles = [symbol for symbol in places if isinstance(symbol.node, s.Place) and not symbol.node.family]
        self.single_places = {symbol: position for position, symbol in enumerate(singles)}  # families come after them
        self.place_tables = {symbol: self.slot() for symbol in places if symbol not in self.single_places}
        self.plain_constants += self.place_tables.values()
        self.successors = write_successors(self)
        self.delays = write_delays(self)
        for symbol in [*net.captured, *net.symbols.values(), *net.added]:
            self._declaration(symbol)
        for name, transition in net.transitions.items():
            if transition.family and net.has_fixed_members(transition):
                self.members[name] = self._list_members(transition)
        self._finish()
        self.rates = [write_rate(self, transition) for transition in net.transitions.values() if with_rates]
        self._finish()

    def _finish(self) -> None:
        while self._unwritten:
            self._unwritten.popleft()()

    def function(self, net: CheckedNet, arguments: int = 0, entry: bool = False, hoist: bool = True) -> Expressions:
        self.functions.append(Writer(f"f{len(self.functions)}", arguments))
        if entry:
            self.entries.append(self.functions[-1].name)
        return Expressions(self, net, self.functions[-1], hoist)

    def slot(self) -> int:
        self.constants.append(None)
        return len(self.constants) - 1

    def wanted(self, transition: int) -> int:
        self.wanted_flags[transition] = self.slot()
        return self.wanted_flags[transition]

    def constant(self, net: CheckedNet, body: Callable[[Expressions], str], needs_solving: bool) -> int:
        if not needs_solving:
            self.plain_constants.append(len(self.constants))
        writer = self.function(net, hoist=False)
        self._unwritten.append(lambda: writer.code.line(f"return {body(writer)}"))
        self.constants.append(writer.code.name)
        return len(self.constants) - 1

    def named_constant(self, symbol: Symbol) -> int:
        """Of a fixpoint, the function gives the start."""
        if symbol not in self.named_constants:
            node = symbol.node
            body = getattr(node, "default", None) or getattr(node, "start", None) or getattr(node, "body", None)
            if body is None or symbol.net is not self.net:
                self.named_constants[symbol] = self.slot()
            else:
                self.named_constants[symbol] = self.constant(
                    self.net, lambda writer: writer.value(body, {}), symbol.needs_solving
                )
        return self.named_constants[symbol]

    def let(self, symbol: Symbol) -> str:
        assert isinstance(symbol.node, s.Let)
        return self._body(symbol, symbol.node.formals or (), symbol.node.body)

    def _body(self, symbol: Symbol, formals: tuple[str, ...], body: s.Expression) -> str:
        if symbol not in self.bodies:
            writer = self.function(symbol.net, len(formals))
            scope = dict(zip(formals, writer.code.arguments, strict=True))
            self._unwritten.append(lambda: writer.code.line(f"return {writer.value(body, scope)}"))
            self.bodies[symbol] = writer.code.name
        return self.bodies[symbol]

    def _declaration(self, symbol: Symbol) -> None:
        node = symbol.node
        if symbol.is_constant:
            self.named_constant(symbol)
        if symbol.net is not self.net:
            return
        if isinstance(node, s.Fixpoint):
            self._body(symbol, (), node.body)
        elif isinstance(node, s.Measure) and node.family:
            self._body(symbol, tuple(index.name for index in node.family), node.body)
        if isinstance(node, s.Place) or (isinstance(node, s.Measure) and node.family):
            self.members[symbol] = self._list_members(node)

    def _list_members(self, node: s.Place | s.Measure | s.Transition) -> str:
        """A function that calls `member(out, indices…)` for each member; of a place, with its tokens last."""
        writer = self.function(self.net, hoist=bool(node.family))
        subject = f"the family `{node.name}`"
        with writer.loops(node.family, {}, subject) as scope:
            fields = [writer.call("pos", [scope[index.name]], index, scope) for index in node.family]
            if isinstance(node, s.Place):
                tokens = node.tokens or s.Literal(node.at, 0.0)
                fields.append(writer.checked("count", tokens, scope, f"the number of tokens in `{node.name}`"))
            writer.code.line(f"member(out, {', '.join(fields)})", Site(node.at, subject, scope))
        return writer.code.name
