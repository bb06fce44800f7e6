"""The transitions of a net as moves, each with one fixed change of the marking, and the bounds that they keep."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

from srn.statespace.reductions.drift.delays import mean_of
from srn.statespace.reductions.drift.failures.nodes import Form, Node, Nodes, factorised
from srn.statespace.unfold.bound_terms import BoundTerms
from srn.statespace.unfold.invariants import minimal_invariants
from srn.statespace.unfold.unfolded_net import Arc, Timing, Transition

MAX_TOKENS = 2**20  # with `nodes._MAX_FACTOR`, it keeps linear forms exact


class Unproved(Exception):
    """The message is the reason of a `Doubt`."""


class Move(NamedTuple):
    """Where it is `enabled`, the marking changes at a mean rate of `change` times the product `above` over `below`.

    Transitions that differ only in a constant factor and in their outputs are one move, with the sum of their changes
    times those factors. The arcs of a transition that share a multiplicity which reads the marking are a move of their
    own, with that multiplicity as a factor.
    """

    label: str
    immediate: bool
    enabled: Node
    above: tuple[Node, ...]
    below: tuple[Node, ...]
    change: Form


class Invariant(NamedTuple):
    weights: dict[int, int]
    total: int


class MovingNet:
    """`bounds` and `invariants` hold in every marking that the net can reach. Ignored places keep their count."""

    def __init__(self, terms: BoundTerms, ignored: Collection[int]) -> None:
        self._positions = terms.flat_net.places.positions
        self.labels = sorted(self._positions, key=self._positions.__getitem__)
        self.initial = [int(count) for count in terms.flat_net.places.initial]
        self.ignored = frozenset(ignored)
        self.nodes = Nodes(self._positions)
        self._transitions = terms.net.transitions
        self._changes = [self._changes_of(each) for each in self._transitions]
        self.invariants = self._invariants()
        self.bounds = self._bounds()
        self.has_delays = any(_timing(each).delay for each in self._transitions)
        self.triggers: list[Node] = []  # for each immediate transition, where it is enabled
        self.idlers: list[tuple[str, Node, list[Node]]] = []  # those with no fixed change, and their multiplicities
        self._rivals = Counter(self._at(arc) for each in self._transitions for arc in each.inputs)
        self.moves = self._moves()
        self.takers: dict[int, list[int]] = defaultdict(list)  # the moves that lower each place
        for number, move in enumerate(self.moves):
            for place in (place for place, gain in move.change.items() if gain < 0):
                self.takers[place].append(number)

    def _at(self, arc: Arc) -> int:
        assert arc.place is not None
        return self._positions[arc.place.label]

    def _changes_of(self, transition: Transition) -> dict[Node | None, Form]:
        """The fixed change under None, and the change for each unit of each other multiplicity."""
        changes: dict[Node | None, Form] = defaultdict(lambda: defaultdict(float))
        for sign, arcs in ((-1, transition.inputs), (1, transition.outputs)):
            for arc in (arc for arc in arcs if self._at(arc) not in self.ignored):
                times = self.nodes.of(arc.multiplicity)
                if times.is_known:
                    if times.constant % 1 or times.constant < 0:
                        raise Unproved(f"`{transition.member.label}` has an arc that is not a count of tokens")
                    changes[None][self._at(arc)] += sign * times.constant
                else:
                    changes[times][self._at(arc)] += sign
        return {times: kept for times, form in changes.items() if (kept := {p: g for p, g in form.items() if g})}

    def _invariants(self) -> list[Invariant]:
        columns = [
            {self.labels[p]: int(g) for p, g in form.items()} for each in self._changes for form in each.values()
        ]
        found = []
        for named in minimal_invariants(self.labels, columns)[0]:
            weights = {self._positions[label]: weight for label, weight in named.items()}
            total = sum(weight * self.initial[place] for place, weight in weights.items())
            if max(total, *weights.values()) <= MAX_TOKENS:
                found.append(Invariant(weights, total))
        return sorted(found, key=lambda each: len(each.weights))

    def _bounds(self) -> list[int]:
        """From the invariants, or from the guards and inhibitors of all that adds to a place."""
        bounds: list[float] = list(self.initial)
        for transition, changes in zip(self._transitions, self._changes, strict=True):
            ceilings = dict(self._ceilings(transition))
            for times, form in changes.items():
                for place in (place for place, gain in form.items() if gain > 0):
                    most = ceilings.get(place, math.inf) + form[place] if times is None else math.inf
                    bounds[place] = max(bounds[place], most)
        for weights, total in self.invariants:
            for place, weight in weights.items():
                bounds[place] = min(bounds[place], total // weight)
        for label, bound in zip(self.labels, bounds, strict=True):
            if bound > MAX_TOKENS:
                raise Unproved(f"no bound was found on `{label}`")
        return [int(bound) for bound in bounds]

    def _ceilings(self, transition: Transition) -> Iterator[tuple[int, float]]:
        """Places, and counts that they do not pass where it is enabled."""
        pending = [self.nodes.of(transition.guard)]
        while pending:
            node = pending.pop()
            if node.name == "and":
                pending += node.operands
            elif node.name in ("lt", "le", "eq") and node.operands[1].is_known:
                form, most = node.operands[0].form or {}, node.operands[1].constant - node.operands[0].constant
                if math.isfinite(most) and all(times >= 1 for times in form.values()):
                    yield from ((place, math.ceil(most) - 1 if node.name == "lt" else most // 1) for place in form)
        for arc in transition.inhibit:
            if (times := self.nodes.of(arc.multiplicity)).is_known and times.constant >= 1:
                yield self._at(arc), times.constant - 1

    def _moves(self) -> list[Move]:
        nodes = self.nodes
        speeds = [self._speed(each) for each in self._transitions]
        enablings = [self._enabled(each, *speed[1:]) for each, speed in zip(self._transitions, speeds, strict=True)]
        unblocked = self._unblocked(enablings)
        merged: dict[Hashable, Move] = {}
        for transition, (number, above, below), enabled, changes in zip(
            self._transitions, speeds, enablings, self._changes, strict=True
        ):
            timing = _timing(transition)
            rank = nodes.of(timing.priority)
            if timing.immediate:
                self.triggers.append(enabled)
                if None not in changes:
                    self.idlers.append((transition.member.label, enabled, [times for times in changes if times]))
            elif rank in unblocked:
                enabled = nodes.apply("and", enabled, unblocked[rank])
            if timing.delay:
                self._require_persistent(transition, rank in unblocked)
            for times, form in changes.items():
                factors = (*above, times) if times else tuple(above)
                key = timing.immediate, rank, enabled, factors, tuple(below), frozenset(p for p in form if form[p] < 0)
                blank = Move(transition.member.label, timing.immediate, enabled, factors, tuple(below), {})
                change = merged.setdefault(key, blank).change
                for place, gain in form.items():
                    change[place] = change.get(place, 0.0) + number * gain
        return list(merged.values())

    def _speed(self, transition: Transition) -> tuple[float, list[Node], list[Node]]:
        timing, nodes = _timing(transition), self.nodes
        if timing.delay:
            if not 0 < (mean := mean_of(timing.delay)) < math.inf or timing.servers is not None:
                raise Unproved(f"the delay of `{transition.member.label}` has no mean that could stand for it")
            return 1 / mean, [], []
        number, above, below = factorised(nodes.of(timing.rate))
        if timing.servers is not None:
            limits = [] if timing.servers == math.inf else [nodes.of(timing.servers)]
            for arc in timing.counted:
                place, times = nodes.place(self._at(arc)), nodes.of(arc.multiplicity)
                if not times.is_known:
                    raise Unproved(f"the servers of `{transition.member.label}` count an arc that reads the marking")
                limits.append(place if times.constant == 1 else nodes.apply("floor", nodes.apply("div", place, times)))
            above.append(nodes.apply("min", *limits) if limits else Node("unknown"))
        return number, above, below

    def _enabled(self, transition: Transition, above: list[Node], below: list[Node]) -> Node:
        nodes, zero = self.nodes, self.nodes.number(0.0)
        needs = [nodes.apply("ne", nodes.of(transition.guard), zero)]
        for arc in transition.inputs:
            if (times := nodes.of(arc.multiplicity)).place != self._at(arc):
                needs.append(nodes.apply("ge", nodes.place(self._at(arc)), times))
        for arc in transition.inhibit:
            times = nodes.of(arc.multiplicity)
            is_below = nodes.apply("lt", nodes.place(self._at(arc)), times)
            needs.append(nodes.apply("or", is_below, nodes.apply("eq", times, zero)))
        return nodes.apply("and", *needs, *(nodes.apply("ne", factor, zero) for factor in (*above, *below)))

    def _unblocked(self, enablings: list[Node]) -> dict[Node, Node]:
        """For each priority of timed transitions but the highest, where none of a higher one is enabled."""
        ranks: dict[Node, list[Node]] = defaultdict(list)
        for transition, enabled in zip(self._transitions, enablings, strict=True):
            if not _timing(transition).immediate:
                if not (rank := self.nodes.of(_timing(transition).priority)).is_known:
                    raise Unproved(f"the priority of `{transition.member.label}` reads the marking")
                ranks[rank].append(enabled)
        order = sorted(ranks, key=lambda rank: -rank.constant)
        some = [self.nodes.apply("or", *ranks[rank]) for rank in order]
        return {rank: self.nodes.apply("not", self.nodes.apply("or", *some[:k])) for k, rank in enumerate(order) if k}

    def _require_persistent(self, transition: Transition, may_be_blocked: bool) -> None:
        """A delay that starts again whenever it is disturbed may take far longer than its mean."""
        is_shared = any(
            self._rivals[self._at(arc)] > 1 or self.nodes.of(arc.multiplicity).reads for arc in transition.inputs
        )
        if may_be_blocked or is_shared or transition.inhibit or self.nodes.of(transition.guard).reads:
            raise Unproved(f"another firing may interrupt the delay of `{transition.member.label}`")


def _timing(transition: Transition) -> Timing:
    assert transition.timing is not None
    return transition.timing
