"""An unfolded net in the shape that other tools need: `halt`, and the priorities that they lack, become guards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from srn.statespace.unfold.terms import Inexpressible, Ref, Term, apply, is_known, reads_marking
from srn.statespace.unfold.unfolded_net import (
    Arc,
    InexpressibleStatement,
    Origin,
    Timing,
    Transition,
    UnfoldedNet,
    blaming,
)

_NO_LIMIT = 1e9  # stands for the infinite enabling degree of an arc that takes nothing, as the tools have no `inf`
_MAX_PRIORITY = 1e6  # larger priorities are replaced by their ranks; arbitrary, but far inside a 32-bit integer

Arcs = dict[Ref, Term]  # the multiplicity for each place


@dataclass
class GuardedTransition:
    """`guard` and `priority` take the place of those that the model gave."""

    origin: Origin
    label: str
    guard: Term
    priority: Term
    inputs: Arcs
    outputs: Arcs
    inhibit: Arcs
    timing: Timing

    @property
    def counted(self) -> Arcs:
        """The inputs that say how many servers are busy."""
        return _by_place(self.timing.counted)

    @property
    def has_speed(self) -> Term:
        """The condition that the rate and the servers are above 0, as far as the marking or a plain 0 decides that."""
        factors = (factor for factor in (self.timing.rate, self.timing.servers) if factor is not None)
        return apply("and", *(apply("gt", factor, 0.0) for factor in factors if factor == 0 or reads_marking(factor)))

    @property
    def enabled(self) -> Term:
        """The condition that it can fire. An inhibitor arc of multiplicity 0 blocks nothing."""
        held = [apply("ge", place, times) for place, times in self.inputs.items() if place != times]
        free = [apply("or", apply("eq", times, 0.0), apply("lt", p, times)) for p, times in self.inhibit.items()]
        return apply("and", self.guard, *held, *free, self.has_speed)

    @property
    def speed(self) -> Term:
        """The rate of all its busy servers together."""
        if self.timing.servers is None:
            return self.timing.rate
        degrees = [_enabling_degree(place, times) for place, times in self.counted.items()]
        return apply("mul", self.timing.rate, apply("min", self.timing.servers, *degrees))


def _enabling_degree(place: Ref, times: Term) -> Term:
    """How many times over the place could feed an arc. Even the case that is not taken never divides by 0."""
    if times == 1:
        return place
    whole_times = apply("floor", apply("div", place, apply("max", times, 1.0)))
    return apply("if", apply("gt", times, 0.0), whole_times, _NO_LIMIT)


def _by_place(side: Sequence[Arc]) -> Arcs:
    return {arc.place: arc.multiplicity for arc in side if arc.place}


class GuardedNet:
    """What the writer for `tool` writes, from the net that `unfold` gave. `warnings` names each measure left out."""

    def __init__(self, net: UnfoldedNet, tool: str) -> None:
        self._tool = tool
        self.parameters = net.parameters
        self.places = {place.member.label: place for place in net.places}
        self.measures = net.measures
        running = _running(net)
        self.transitions = [_guarded(transition, running) for transition in net.transitions]
        _guard_by_priority([t for t in self.transitions if not t.timing.immediate])
        _rank([t for t in self.transitions if t.timing.immediate])
        self.warnings = [self._warning(measure, lack) for measure, lack in net.left_out]

    @property
    def counts(self) -> list[Term]:
        """The initial tokens, and the multiplicities."""
        sides = (side for t in self.transitions for side in (t.inputs, t.outputs, t.inhibit))
        return [*(place.tokens for place in self.places.values()), *(n for side in sides for n in side.values())]

    @contextmanager
    def leaving_out(self, measure: str) -> Iterator[None]:
        """If the block cannot write this measure, warn and go on."""
        try:
            yield
        except Inexpressible as lack:
            self.warnings.append(self._warning(measure, str(lack)))

    def _warning(self, measure: str, lack: str) -> str:
        return f"the measure `{measure}` is left out: {self._tool} has no counterpart of {lack}."


@contextmanager
def writing_for(tool: str) -> Iterator[None]:
    """Turn a statement that the block cannot write into an error that names it and the tool."""
    try:
        yield
    except InexpressibleStatement as lack:
        owner = f"`{lack.origin.name}`" if lack.origin.name else "this rule"
        raise lack.origin.at.error(
            f"{owner} cannot be written for {tool}, which has no counterpart of {lack}.",
            "Convert to .srn, which holds any net. If every delay is exponential or Erlang and no rate reads `time`, "
            ".mtx holds its chain.",
        ) from None


def _running(net: UnfoldedNet) -> Term:
    """The condition that no `halt` holds."""
    negations = []
    for halt in net.halts:
        with blaming(halt.origin):
            negations.append(apply("not", halt.condition))
    return apply("and", *negations)


def _guarded(transition: Transition, running: Term) -> GuardedTransition:
    member, timing = transition.member, transition.timing
    assert timing
    with blaming(member.origin):
        guard = apply("and", running, transition.guard)
    inputs, outputs, inhibit = map(_by_place, (transition.inputs, transition.outputs, transition.inhibit))
    return GuardedTransition(member.origin, member.label, guard, timing.priority, inputs, outputs, inhibit, timing)


def _rank(immediates: Sequence[GuardedTransition]) -> None:
    """Leave whole priorities from 1 up, in the same order. If the marking decides any, guards take their place."""
    priorities = {t.priority for t in immediates}
    known = sorted(filter(is_known, priorities))
    if len(known) < len(priorities):
        _guard_by_priority(immediates)
    elif not all(isinstance(p, float) and 1 <= p < _MAX_PRIORITY and p % 1 == 0 for p in known):
        ranks: dict[Term, float] = {priority: float(rank) for rank, priority in enumerate(known, 1)}
        for t in immediates:
            t.priority = ranks[t.priority]


def _guard_by_priority(rivals: Sequence[GuardedTransition]) -> None:
    """Give all the same priority, and add to each guard that no rival of a higher one is enabled."""
    by_priority: dict[Term, list[Term]] = {}
    for t in rivals:
        by_priority.setdefault(t.priority, []).append(t.enabled)
    enabled = {priority: apply("or", *terms) for priority, terms in by_priority.items()}
    for t in rivals:
        others = ((priority, term) for priority, term in enabled.items() if priority != t.priority)
        outranked = apply("or", *(apply("and", term, apply("gt", priority, t.priority)) for priority, term in others))
        t.guard = apply("and", t.guard, apply("not", outranked))
        t.priority = 1.0
