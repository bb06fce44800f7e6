"""A net with its families written out, and with `halt` and the priorities of timed transitions turned into guards."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from srn.analysis.solve.request import Request
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term, apply, is_known, labels, substitute
from srn.analysis.unfold.unfolder import Scope, Unfolder
from srn.language import builtins
from srn.language import syntax as s
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.places import label

Arcs = dict[Ref, Term]


@dataclass
class Transition:
    node: s.Transition
    label: str
    guard: Term
    inputs: Arcs
    outputs: Arcs
    inhibit: Arcs
    counted: Arcs  # the inputs that `servers` counts
    rate: Term  # or weight
    servers: Term | None
    priority: Term
    delay: Apply | None
    live: Term = field(default=True)  # whether the rate is above 0

    @property
    def enabled(self) -> Term:
        held = [apply("ge", place, times) for place, times in self.inputs.items() if place != times]
        free = [apply("or", apply("eq", times, 0.0), apply("lt", p, times)) for p, times in self.inhibit.items()]
        return apply("and", self.guard, *held, *free, self.live)

    @property
    def speed(self) -> Term:
        """The rate, with that of every busy server."""
        if self.servers is None:
            return self.rate
        degrees = [_degree(place, times) for place, times in self.counted.items()]
        return apply("mul", self.rate, apply("min", self.servers, *degrees))


def _degree(place: Ref, times: Term) -> Term:
    if times == 1:
        return place
    return apply("if", apply("gt", times, 0.0), apply("floor", apply("div", place, apply("max", times, 1.0))), 1e9)


@contextmanager
def expressing(node: s.Node, tool: str) -> Iterator[None]:
    """Refuses a statement by its name."""
    try:
        yield
    except Inexpressible as lack:
        owner = f"`{node.name}`" if isinstance(node, s.Declaration) else "this rule"
        raise node.at.error(
            f"{owner} cannot be written for {tool}, which has no counterpart of {lack}.",
            "Convert to .mtx, which holds the chain of any net with exponential or Erlang delays.",
        ) from None
    except Fault as fault:
        raise node.at.error(str(fault).replace("{}", "this")) from None


class FlatNet:
    """Use `flatten`. `warnings` names each measure that is left out."""

    def __init__(self, request: Request, tool: str, frozen: Collection[str]) -> None:
        self.tool, self._net = tool, request.net
        held = dict.fromkeys(self._net.declared(s.Fixpoint), math.nan)  # a use of one is refused
        self._unfolder = Unfolder(request.unsolved({**held, **request.given}), request.settings, frozen)
        self.parameters, self.needed = self._unfolder.parameters, self._unfolder.needed
        self.places = dict(self._places())
        self._running = apply("and", *self._halts())
        self.transitions = [member for node in self._net.transitions.values() for member in self._members(node)]
        for immediate in (False, True):
            _rank([member for member in self.transitions if member.node.immediate == immediate], immediate)
        self.warnings: list[str] = []
        self.measures = dict(self._measures())

    @property
    def counts(self) -> list[Term]:
        """The initial tokens, and the multiplicities."""
        arcs = (side for t in self.transitions for side in (t.inputs, t.outputs, t.inhibit))
        return [*(tokens for _, tokens in self.places.values()), *(times for side in arcs for times in side.values())]

    @contextmanager
    def leaving_out(self, measure: str) -> Iterator[None]:
        try:
            yield
        except Inexpressible as lack:
            self.warnings.append(f"the measure `{measure}` is left out: {self.tool} has no counterpart of {lack}.")

    def _term(self, node: s.Expression, scope: Scope) -> Term:
        return self._unfolder.number(node, scope)

    def _places(self) -> Iterator[tuple[str, tuple[s.Place, Term]]]:
        for node in (symbol.node for symbol in self._net.declared(s.Place)):
            assert isinstance(node, s.Place)
            with expressing(node, self.tool):
                for scope in self._unfolder.each(node.family, {}):
                    member = label(node.name, self._unfolder.indices(node.family, scope))
                    yield member, (node, self._term(node.tokens, scope) if node.tokens else 0.0)

    def _halts(self) -> Iterator[Term]:
        for rule in self._net.rules:
            if rule.kind == "halt":
                with expressing(rule, self.tool):
                    yield apply("not", self._unfolder.settled(self._term(rule.condition, {})))

    def _members(self, node: s.Transition) -> Iterator[Transition]:
        listed = self._unfolder.members[node.name] = []
        with expressing(node, self.tool):
            for scope in self._unfolder.each(node.family, {}):
                indices = self._unfolder.indices(node.family, scope)
                if member := self._member(node, label(node.name, indices), scope):
                    listed.append(indices)
                    yield member
        if len(set(listed)) < len(listed):
            raise node.at.error(f"two members of `{node.name}` have the same indices. Make them one.")

    def _member(self, node: s.Transition, name: str, scope: Scope) -> Transition | None:
        """None if it can fire in no marking."""
        guard = self._unfolder.settled(self._term(node.when, scope)) if node.when else True
        if guard == 0:
            return None
        speed = node.rate or node.weight
        rate = self._term(speed, scope) if speed else 1.0
        if self._is_zero(rate):
            return None
        delay = None
        if isinstance(node.delay, s.Call) and node.delay.name in builtins.DELAYS:
            delay = Apply(node.delay.name, tuple(self._term(argument, scope) for argument in node.delay.arguments))
        counted = [arc for arc in node.inputs if arc.multiplicity is not None and node.servers]
        sides = node.inputs, node.outputs, node.inhibit, counted
        inputs, outputs, inhibit, counts = (self._arcs(side, scope) for side in sides)
        servers = self._term(node.servers, scope) if node.servers else None
        priority = self._unfolder.settled(self._term(node.priority, scope)) if node.priority else 1.0
        guard = apply("and", self._running, guard)
        member = Transition(node, name, guard, inputs, outputs, inhibit, counts, rate, servers, priority, delay)
        factors = [rate] if member.servers is None else [rate, member.servers]
        varying = [factor for factor in factors if any(labels("place", factor))]
        member.live = apply("and", *(apply("gt", factor, 0.0) for factor in varying))
        return None if self._is_zero(factors[-1]) else member

    def _is_zero(self, term: Term) -> bool:
        with suppress(Fault):  # a guard may keep it from being evaluated
            if not any(labels("place", term)) and substitute(term, self.parameters) == 0:
                return self._unfolder.settled(term) == 0
        return False

    def _arcs(self, side: Sequence[s.Arc], scope: Scope) -> Arcs:
        arcs: Arcs = {}
        for arc in side:
            place = self._unfolder.place(arc, arc.place, arc.indices, scope)
            times = place if arc.multiplicity is None else self._term(arc.multiplicity, scope)
            arcs[place] = apply("add", arcs.get(place, 0.0), times)
        return {place: times for place, times in arcs.items() if not self._is_zero(times)}

    def _measures(self) -> Iterator[tuple[str, Term]]:
        for node in (symbol.node for symbol in self._net.declared(s.Measure)):
            assert isinstance(node, s.Measure)
            with self.leaving_out(node.name):
                for scope in self._unfolder.each(node.family, {}):
                    yield label(node.name, self._unfolder.indices(node.family, scope)), self._term(node.body, scope)


def _rank(members: Sequence[Transition], has_priorities: bool) -> None:
    """Leaves whole priorities from 1 up, if the tool has them and they are fixed. Otherwise guards take their place."""
    priorities = {member.priority for member in members}
    if has_priorities and all(map(is_known, priorities)):
        if not all(isinstance(p, float) and p >= 1 and p % 1 == 0 and p < 1e6 for p in priorities):
            ranks = {p: float(rank) for rank, p in enumerate(sorted(priorities), 1)}  # type: ignore[type-var]
            for member in members:
                member.priority = ranks[member.priority]
        return
    rivals: dict[Term, list[Term]] = {}
    for member in members:
        rivals.setdefault(member.priority, []).append(member.enabled)
    enabled = {priority: apply("or", *terms) for priority, terms in rivals.items()}
    for member in members:
        others = ((p, term) for p, term in enabled.items() if p != member.priority)
        outranked = apply("or", *(apply("and", term, apply("gt", p, member.priority)) for p, term in others))
        member.guard, member.priority = apply("and", member.guard, apply("not", outranked)), 1.0


def flatten(request: Request, tool: str, frozen: Iterable[str] = ()) -> FlatNet:
    """A parameter whose value decides what is written is a number wherever it stands, so none can be half changed."""
    flat = FlatNet(request, tool, frozen := set(frozen))
    return FlatNet(request, tool, frozen | flat.needed) if flat.needed else flat
