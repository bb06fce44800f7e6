"""The code of `successors`, which lists the firings that a marking allows, as the records of `records.py`.

It follows the order of evaluation that the language defines: `halt`, the immediate transitions, then the timed ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from srn.language import syntax as s
from srn.language.net import HALTED
from srn.statespace.codegen.rewards import ModelCode
from srn.statespace.codegen.tables import EVER_POSITIVE, Tables
from srn.statespace.codegen.writer import Scope, Site

MAX_TERMS = 300  # of one side on one family: any two may be the same place, so the code grows with their square


def write_successors(writer: ModelCode) -> None:
    """Write `successors` into this entry. Its result is 1 if the marking is vanishing, and otherwise 0."""
    net, code = writer.net, writer.code
    flag = writer.tables.single_places[net.symbols[HALTED]] if HALTED in net.symbols else None
    running = code.assign("True" if flag is None else f"m[{flag}] == 0.0")
    for rule in net.rules:
        if rule.kind == "halt":
            with code.block(f"if {running}"):
                code.line(f"{running} = not {writer.condition(rule.condition, {})}")
    for immediate in (True, False):
        if members := [(k, t) for k, t in enumerate(net.transitions.values()) if t.immediate == immediate]:
            with code.block(f"if {running}"):
                _write_rank(writer, members)
                if immediate:
                    code.line(f"if {code.assign('written(out)')}: return 1.0")
    for rule in net.rules:
        if rule.kind == "assert" and (net.marking_read(rule.condition) or net.needs_solving(rule.condition)):
            _write_assertion(rule, writer)
        elif rule.kind == "assert":  # about parameters alone, so it is checked before anything that it protects
            writer.tables.preconditions.append(writer.new_constant(partial(_write_assertion, rule), False))
    _write_changes(writer, running, flag)
    code.line("return 0.0")


def _write_changes(writer: ModelCode, running: str, flag: int | None) -> None:
    """A firing for each period that may come next, from `Timetable.as_constant`. A halted net also sets its `flag`."""
    tables, code = writer.tables, writer.code
    if tables.timetable is None:
        return
    with code.block(f"if {writer.constant(tables.timetable[0])}"):
        both = code.assign(writer.constant(tables.timetable[1]))
        positions, table = (code.assign(f"item({both}, {k})") for k in (1.0, 2.0))
        position, moves, move = (code.variable() for _ in range(3))
        with code.block(f"for {position} in each({positions})"):
            code.line(f"{table} = locate({table}, m[{position}])")
        with code.block(f"for {moves} in each({table})"):
            count = code.assign("0")
            with code.block(f"for {move} in each({moves})"):
                code.line(f"{count} = {count} + 1")
            if flag is None:
                code.line(f"put(out, {tables.change}, 1.0, 0, {count})")
            else:
                gain = code.assign("0.0")
                code.line(f"if not {running}: {gain} = 1.0 + -m[{flag}]")
                code.line(f"put(out, {tables.change}, 1.0, 0, {count} + 1, {flag}, {gain})")
            with code.block(f"for {move} in each({moves})"):
                code.line(f"put(out, item({move}, 1.0), item({move}, 2.0))")


def write_rate(tables: Tables, node: s.Transition) -> str:
    """A function of a member's indices, that gives its rate, that of its stages, or its weight where it can fire."""
    return _TransitionCode(tables, 0, node, False, len(node.family)).write_rate()


def _write_assertion(rule: s.Rule, writer: ModelCode) -> str:
    failure = "this assertion does not hold. Correct the model or its parameters, or else the assertion."
    condition, copies = rule.condition, rule.at.source.copy
    family: Sequence[s.Index] = ()
    if copies and copies[1] and isinstance(condition, s.Fold):  # tested copy by copy, so that the error names one
        family, condition = condition.family, condition.body
    with writer.loops(family, {}, "this part") as scope:
        writer.call("require", [writer.condition(condition, scope)], rule, scope, failure)
    return "True"


def _write_rank(writer: ModelCode, members: list[tuple[int, s.Transition]]) -> None:
    """Try the immediate or the timed transitions, from the highest priority down, until some can fire.

    A transition's function takes the priority on trial and the highest one found below it, and returns the latter.
    """
    code, ranked = writer.code, any(transition.priority for _, transition in members)
    functions = [(k, t, _TransitionCode(writer.tables, k, t, ranked).write()) for k, t in members]
    if not ranked:
        for number, transition, function in functions:
            wanted = "True"
            if not transition.immediate:
                writer.tables.wanted_flags[number] = writer.tables.new_slot()
                wanted = writer.constant(writer.tables.wanted_flags[number])
            code.line(f"if {wanted}: {function}(m, out, 0.0, 0.0)")
        return
    level = code.assign("inf")
    with code.block(f"while {level} > -inf"):
        below = code.assign("-inf")
        for _, _, function in functions:
            code.line(f"{below} = {function}(m, out, {level}, {below})")
        code.line(f"{level} = {below}")
        code.line(f"if {code.assign('written(out)')}: {level} = -inf")


class _Term(NamedTuple):
    arc: s.Arc
    place: str
    multiplicity: str
    total: str  # with the earlier terms on the same place


class _TransitionCode:
    """Writes the function of one transition. It is `ranked` if any transition of its kind has a priority."""

    def __init__(self, tables: Tables, number: int, node: s.Transition, ranked: bool, arguments: int = 2) -> None:
        self.number, self.node, self.ranked = number, node, ranked
        self.writer = ModelCode(tables, tables.net, arguments)
        self.code = self.writer.code
        self.scope: Scope = {}

    def write(self) -> str:
        with self.writer.loops(self.node.family, {}, f"the family `{self.node.name}`") as self.scope:
            self._member()
        self.code.line("return a1")
        return self.code.name

    def write_rate(self) -> str:
        self.scope = {index.name: name for index, name in zip(self.node.family, self.code.arguments, strict=True)}
        if isinstance(delay := self.node.delay, s.Call) and delay.name == "erlang":
            self.writer.checked("count", delay.arguments[0], self.scope, "this")  # which has no derivative
            if self.node.servers:  # nor has their number
                self._rate(self._side(self.node.inputs))
            self.code.line(f"return {self.writer.value(delay.arguments[1], self.scope)}")
        else:
            self.code.line(f"return {self._rate(self._side(self.node.inputs) if self.node.servers else [])}")
        return self.code.name

    def _skip_if(self, condition: str) -> None:
        self.code.line(f"if {condition}: {'continue' if self.node.family else 'return a1'}")

    def _member(self) -> None:
        """Evaluate the clauses in order, stop at the first that disables the member, and else put its record."""
        node, writer = self.node, self.writer
        priority = node.priority or s.Literal(node.at, 1.0)
        late_priority = writer.net.marking_read(priority, self.scope) is not None  # it may be undefined while disabled
        if self.ranked and not late_priority:
            self._priority(priority)
        if node.when:
            self._skip_if(f"not {writer.condition(node.when, self.scope)}")
        inputs = self._side(node.inputs, must_hold=True)
        self._inhibitors(self._side(node.inhibit))
        if late_priority:
            self._priority(priority)
        rate = self._rate(inputs, may_be_apart=node.name in writer.net.ageing)
        self._skip_if(f"{rate} == 0.0")
        outputs = self._side(node.outputs)
        indices = [self._number(self.scope[index.name], index) for index in node.family]
        moves = [f"{t.place}, -{t.multiplicity}" for t in inputs] + [f"{t.place}, {t.multiplicity}" for t in outputs]
        fields = [str(self.number), rate, str(len(indices)), str(len(moves)), *indices, *moves]
        self.code.line(f"put(out, {', '.join(fields)})")

    def _number(self, variable: str, index: s.Index) -> str:
        return variable if index.last else self.writer.call("pos", [variable], index, self.scope)

    def _priority(self, priority: s.Expression) -> None:
        """Skip the member unless it has the priority on trial, `a0`, and keep the highest below that in `a1`."""
        value = self.writer.checked("finite", priority, self.scope, f"the priority of `{self.node.name}`")
        with self.code.block(f"if {value} < a0"):
            self.code.line(f"if {value} > a1: a1 = {value}")
        self._skip_if(f"{value} != a0")

    def _side(self, arcs: Sequence[s.Arc], must_hold: bool = False) -> list[_Term]:
        """The terms of one side. With `must_hold`, the member is skipped at the first place that has too few."""
        terms: list[_Term] = []
        on_place: dict[str, list[_Term]] = {}
        for arc in arcs:
            place = self.writer.position(arc, self.writer.net.symbols[arc.place], arc.indices, self.scope)
            if arc.multiplicity is None:
                multiplicity = self.code.assign(f"m[{place}]")
            else:
                subject = f"the multiplicity of `{arc.place}` in `{self.node.name}`"
                multiplicity = self.writer.checked("count", arc.multiplicity, self.scope, subject)
            term = _Term(arc, place, multiplicity, multiplicity)
            earlier = on_place.setdefault(arc.place, [])
            term = term._replace(total=self._with_same_place(term, earlier))
            earlier.append(term)
            terms.append(term)
            if must_hold and arc.multiplicity is not None:
                self._skip_if(f"m[{place}] < {term.total}")
        return terms

    def _with_same_place(self, term: _Term, others: Sequence[_Term]) -> str:
        """The term's multiplicity, with those of the others that turn out to be on its place."""
        others = [other for other in others if other is not term and _may_coincide(term.arc, other.arc)]
        if len(others) >= MAX_TERMS:
            raise term.arc.at.error(f"one side may have {MAX_TERMS} terms that could be the same place. Join some.")
        total = self.code.assign(term.multiplicity) if others else term.multiplicity
        for other in others:
            with self.code.block(f"if {other.place} == {term.place}"):
                if None in (term.arc.multiplicity, other.arc.multiplicity):
                    failure = f"`all` cannot be combined with another term on the same member of `{term.arc.place}`."
                    self.code.line("require(False)", Site(term.arc.at, failure, self.scope))
                self.code.line(f"{total} = {total} + {other.multiplicity}")
        return total

    def _inhibitors(self, terms: list[_Term]) -> None:
        for term in terms:
            total = self._with_same_place(term, [other for other in terms if other.arc.place == term.arc.place])
            with self.code.block(f"if {total} > 0.0"):
                self._skip_if(f"m[{term.place}] >= {total}")

    def _at_any_time(self, rate: str) -> None:
        """For exploration, put 1 for a rate that is ever positive. Python is asked only if it is 0 at the time set."""
        tables, code = self.writer.tables, self.code
        assert tables.any_time_slot is not None
        assert self.node.rate
        tables.calls_back = True
        with code.block(f"if {self.writer.constant(tables.any_time_slot)}"):
            code.line(f"if {rate} > 0.0: {rate} = 1.0")
            with code.block(f"if {rate} == 0.0"):
                indices = [self._number(self.scope[index.name], index) for index in self.node.family]
                arguments = ["m", str(EVER_POSITIVE), str(self.number), *indices]
                code.line(f"{rate} = {self.writer.call('python', arguments, self.node.rate, self.scope)}")

    def _rate(self, inputs: list[_Term], may_be_apart: bool = False) -> str:
        """The rate or weight, times the busy servers: the least of their number and the enabling degree."""
        node, writer = self.node, self.writer
        subject = f"the {'weight' if node.immediate else 'rate'} of `{node.name}`"
        clause = node.rate or node.weight or s.Literal(node.at, 1.0)
        if may_be_apart and writer.tables.rates_apart is not None:
            rate = self.code.assign("1.0")
            with self.code.block(f"if {writer.constant(writer.tables.rates_apart)} == 0.0"):
                self.code.line(f"{rate} = {writer.checked('amount', clause, self.scope, subject)}")
        else:
            rate = writer.checked("amount", clause, self.scope, subject)
        if node.name in writer.net.ageing:
            self._at_any_time(rate)
        if node.servers is None:
            return rate
        degree = self.code.assign("inf")
        for term in inputs:
            if term.arc.multiplicity is not None:
                with self.code.block(f"if {term.total} > 0.0"):
                    times = self.code.assign(f"m[{term.place}]")
                    if term.total != "1.0":
                        times = self.code.assign(f"floor({self.code.assign(f'{times} / {term.total}')})")
                    self.code.line(f"{degree} = min({degree}, {times})")
        failure = f"`servers` needs an input arc to count, and every arc of `{node.name}` has multiplicity 0 here."
        writer.call("require", [self.code.assign(f"{degree} < inf")], node.servers, self.scope, failure)
        busy = writer.call("min", [writer.value(node.servers, self.scope), degree], node.servers, self.scope)
        check = "count" if node.delay else "amount"  # each has a clock of its own
        busy = writer.call(check, [busy], node.servers, self.scope, f"the number of servers of `{node.name}`")
        return writer.call("mul", [rate, busy], node.servers, self.scope)


def _may_coincide(a: s.Arc, b: s.Arc) -> bool:
    pairs = zip(a.indices, b.indices, strict=True)
    return not any(isinstance(i, s.Literal) and isinstance(j, s.Literal) and i != j for i, j in pairs)
