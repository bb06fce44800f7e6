"""Writes some pieces of a net as the statements of a net of their own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from srn.language import syntax as s
from srn.language.builtins import TERM_WIDTH
from srn.language.checker import check
from srn.language.source import Position
from srn.statespace.reductions.pieces import Group, Pieces, expressions_of
from srn.statespace.unfold.bound_terms import Earnings
from srn.statespace.unfold.terms import Apply, Ref, Term, is_known
from srn.statespace.unfold.unfolded_net import Arc, Transition

_KINDS = dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), "comparison") | {"and": "logic", "or": "logic"}


class Observed(NamedTuple):
    """What a query looks at. `function` is `prob` for a condition, `mean` for a reward and `sojourn` for places."""

    function: str
    earnings: Earnings
    at: Position


class Written:
    """The net of a group of pieces, with one measure for each thing observed, in order, and no other.

    Its numbers are parameters, whose `values` are kept apart. Unless it is `named`, its places and transitions are
    numbered, so pieces of the same shape have equal `statements`. The names that srn adds begin with `#`, as no name
    of a model can. With `halt`, the net stops where that holds.
    """

    def __init__(
        self, pieces: Pieces, group: Group, observed: Sequence[Observed], halt: Observed | None, named: bool
    ) -> None:
        self._pieces, self._named = pieces, named
        self.statements: list[s.Node] = []
        self.values: list[float] = []
        self._names: dict[tuple[str, str], str] = {}
        self._lets: dict[int, str] = {}
        chosen = [pieces.all[number] for number in sorted(group)]
        transitions = [each for piece in chosen for each in piece.transitions]
        timings = [each.timing for each in transitions if each.timing and not each.timing.immediate]
        self._ranks_timed = any(each.priority != timings[0].priority or not is_known(each.priority) for each in timings)
        assertions = [each for piece in chosen for each in piece.assertions]
        terms = [term for each in transitions for term in expressions_of(each)] + [term for _, term in assertions]
        terms += [term for each in observed for term in (each.earnings.rate, *each.earnings.impulses.values())]
        terms += [] if halt is None else [halt.earnings.rate]
        self._uses = _count_uses(terms)
        arcs = (arc for each in transitions for arc in (*each.inputs, *each.outputs, *each.inhibit))
        places = [place for piece in chosen for place in piece.places] + [arc.place.label for arc in arcs if arc.place]
        for place in dict.fromkeys(places):
            at = pieces.origins[place].at
            self.statements.append(s.Place(at, self._name("place", place), (), self._term(pieces.tokens[place], at)))
        for transition in transitions:
            self.statements.append(self._transition(transition))
        for number, condition in assertions:
            at = pieces.asserted_at[number]
            self.statements.append(s.Rule(at, "assert", self._term(condition, at)))
        if halt is not None:
            self.statements.append(s.Rule(halt.at, "halt", self._term(halt.earnings.rate, halt.at)))
        for number, each in enumerate(observed):
            call = s.Call(each.at, each.function, (self._subject(each, f"#reward{number}"),), built_in=True)
            self.statements.append(s.Measure(each.at, f"#measure{number}", (), call))

    def _name(self, kind: str, label: str) -> str:
        return self._names.setdefault((kind, label), label if self._named else f"#{kind}{len(self._names)}")

    def _transition(self, transition: Transition) -> s.Transition:
        timing, at = transition.timing, transition.member.origin.at
        assert timing
        counted = {arc.place for arc in timing.counted}
        speed = None if timing.delay else self._term(timing.rate, at)
        is_ranked = timing.priority != 1 if timing.immediate else self._ranks_timed
        delay = None
        if timing.delay:
            arguments = tuple(self._term(x, at) for x in timing.delay.arguments)
            if timing.delay.distribution == "discrete":
                half = len(arguments) // 2
                arguments = (s.ListOf(at, arguments[:half]), s.ListOf(at, arguments[half:]))
            elif timing.delay.distribution == "expolynomial":
                starts = range(0, len(arguments), TERM_WIDTH)
                arguments = tuple(s.ListOf(at, arguments[k : k + TERM_WIDTH]) for k in starts)
            delay = s.Call(at, timing.delay.distribution, arguments)
        return s.transition_class(bool(timing.delay and timing.delay.resume))(
            at,
            self._name("transition", transition.member.label),
            timing.immediate,
            family=(),
            inputs=tuple(self._arc(arc, at, may_take_all=arc.place not in counted) for arc in transition.inputs),
            outputs=tuple(self._arc(arc, at) for arc in transition.outputs),
            inhibit=tuple(self._arc(arc, at) for arc in transition.inhibit),
            rate=None if timing.immediate else speed,
            servers=None if timing.servers is None else self._term(timing.servers, at),
            weight=speed if timing.immediate else None,
            priority=self._term(timing.priority, at) if is_ranked else None,
            when=None if transition.guard == 1 else self._term(transition.guard, at),
            delay=delay,
        )

    def _arc(self, arc: Arc, at: Position, may_take_all: bool = False) -> s.Arc:
        assert arc.place
        times = None if may_take_all and arc.multiplicity == arc.place else self._term(arc.multiplicity, at)
        return s.Arc(at, self._name("place", arc.place.label), (), times)

    def _subject(self, observed: Observed, name: str) -> s.Expression:
        """The expression, or where firings earn, the name of a new reward."""
        (rate, impulses), at = observed.earnings, observed.at
        if not impulses:
            return self._term(rate, at)
        parts = [s.Earning(at, self._name("transition", t), (), self._term(x, at)) for t, x in impulses.items()]
        if rate != 0:
            parts.append(s.Earning(at, None, (), self._term(rate, at)))
        self.statements.append(s.Reward(at, name, tuple(parts)))
        return s.Name(at, name)

    def _term(self, term: Term, at: Position) -> s.Expression:
        if isinstance(term, Ref):
            if ("place", term.label) in self._names:
                return s.Name(at, self._name("place", term.label))
            term = self._pieces.tokens[term.label]  # a constant
        if is_known(term):
            return s.Literal(at, term) if term in (0, 1) else self._parameter(term, at)
        assert isinstance(term, Apply)
        if self._uses[id(term)] < 2:
            return self._operation(term, at)
        if id(term) not in self._lets:
            body = self._operation(term, at)
            self._lets[id(term)] = f"#let{len(self._lets)}"
            self.statements.append(s.Let(at, self._lets[id(term)], None, body))
        return s.Name(at, self._lets[id(term)])

    def _parameter(self, value: float, at: Position) -> s.Name:
        name = f"#{len(self.values)}"
        self.values.append(value)
        self.statements.append(s.Param(at, name, None))
        return s.Name(at, name)

    def _operation(self, term: Apply, at: Position) -> s.Expression:
        """A function is written as an operator too, since no declared name can hide one of those."""
        operands = tuple(self._term(operand, at) for operand in term.operands)
        if term.name == "if":
            return s.Cases(at, operands[:1], operands[1:])
        kind = _KINDS.get(term.name, "arithmetic" if len(operands) > 1 else "unary")
        return s.Operation(at, kind, operands, (s.Name(at, term.name),) * max(len(operands) - 1, 1))


class Shape:
    """The checked net of some statements, which serves every piece that differs only in its names and numbers."""

    def __init__(self, written: Written) -> None:
        self._statements = written.statements
        self.net = check(written.statements)
        self.parameters = [self.net.symbols[f"#{number}"] for number in range(len(written.values))]
        self.calls = [node.body for node in written.statements if isinstance(node, s.Measure)]

    def has_the_names_of(self, written: Written) -> bool:
        pairs = zip(self._statements, written.statements, strict=True)
        return all(own == other and own.at == other.at for own, other in pairs)


def _count_uses(terms: list[Term]) -> Counter[int]:
    """How often each operation is used, by its identity. One that is shared becomes a `let`."""
    uses = Counter[int]()
    pending = list(terms)
    while pending:
        if isinstance(term := pending.pop(), Apply):
            uses[id(term)] += 1
            if uses[id(term)] == 1:
                pending += term.operands
    return uses
