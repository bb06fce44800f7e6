"""The net as a graph of operations on its places, in which equal parts are one node.

Two expressions are the same node if they differ at most in the order and the grouping of a sum, a product, a minimum, a
maximum, an `and` or an `or`. The transitions are operands of one root, in no order. So an exchange of places maps the
net onto itself if it maps that root onto itself, whatever the members are called and however they were written.
"""

from __future__ import annotations

import copy
import heapq
from collections.abc import Hashable, Iterable, Mapping, Sequence

from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.terms import Apply, Ask, Ref, Term
from srn.statespace.unfold.unfolded_net import Arc, Budget, Transition
from srn.statespace.unfold.unfolder import MAX_TERMS

ANYWHERE = -1  # the position of an operand whose order does not matter

_ASSOCIATIVE = ("add", "mul", "min", "max", "and", "or")
_COMMUTATIVE = (*_ASSOCIATIVE, "eq", "ne")
_MIRRORED = {"gt": "lt", "ge": "le"}


class Circuit:
    """The first nodes are the places, by their positions in the marking. Every node comes after its operands.

    `kinds` numbers the operations, the constants and, for places, the initial counts. `users` lists for each node the
    nodes that have it as an operand, each with the position. `extra` names what may be exchanged like a place, and
    is numbered after the places. `meanings` gives the term for each parameter that has kept its name.
    """

    def __init__(self, terms: BoundTerms, extra: Sequence[str] = (), meanings: Mapping[Ref, Term] = {}) -> None:
        positions = terms.flat_net.places.positions
        self._positions = {**positions, **{name: at for at, name in enumerate(extra, len(positions))}}
        self._meanings = meanings
        self.places = len(self._positions)
        self.kinds: list[int] = []
        self.operands: list[tuple[int, ...]] = []
        self.users: list[list[tuple[int, int]]] = []
        self._kinds: dict[Hashable, int] = {}
        self._nodes: dict[tuple[int, tuple[int, ...]], int] = {}
        self._of_terms: dict[int, tuple[int, Term]] = {}  # by id, each with the term, which keeps that id in use
        self._budget = Budget(MAX_TERMS, "the net is too large to write out.")
        timing = {each.position: (each.durations, each.repeats) for each in terms.flat_net.places.schedules}
        for position, tokens in enumerate((*terms.flat_net.places.initial, *[None] * len(extra))):
            self._append(self._kind(("place", timing.get(position, tokens))), ())
        checked = terms.flat_net.program.net.transitions
        self._transitions = {
            each.member.label: self._transition(each, has_clock=checked[each.member.origin.name].delay is not None)
            for each in terms.net.transitions
        }
        self._transition_nodes = frozenset(self._transitions.values())
        self._node("transitions", self._transitions.values(), ordered=False)
        self._node("halts", [self._term(halt.condition) for halt in terms.net.halts], ordered=False)
        self._node("assertions", [self._term(each) for each in terms.assertions], ordered=False)

    def observing(self, observed: Iterable[Earnings], fixed: Iterable[int] = ()) -> Circuit:
        """A larger circuit, whose exchanges also keep each of these rewards, and move none of the `fixed` places."""
        larger = copy.copy(self)
        for name in ("kinds", "operands", "_kinds", "_nodes", "_of_terms", "_budget"):
            setattr(larger, name, copy.copy(getattr(self, name)))
        larger.users = [list(users) for users in self.users]
        for number, (rate, impulses) in enumerate(observed):
            earners = [
                larger._node("earns", [self._transitions[member], larger._term(amount)])
                for member, amount in impulses.items()
            ]
            larger._node(("reward", number), [larger._term(rate), larger._node("impulses", earners, ordered=False)])
        larger._node("fixed", fixed)
        return larger

    def keeps(self, moved: Mapping[int, int]) -> bool:
        """Whether this permutation of places maps the start and every root onto itself."""
        return self._images(moved) is not None

    def is_idle(self, moved: Mapping[int, int]) -> bool:
        """Whether it keeps even every transition. The places that it exchanges then always hold the same counts."""
        images = self._images(moved)
        return images is not None and self._transition_nodes.isdisjoint(images)

    def _images(self, moved: Mapping[int, int]) -> dict[int, int] | None:
        """The nodes that a permutation of places maps onto others, or None if it does not keep the circuit.

        The image of each node above a moved place is looked up, operands first. A root is the only node of its kind, so
        if its image is another expression, that is not found. The work is that of the part of the net that moves.
        """
        if any(self.kinds[place] != self.kinds[image] for place, image in moved.items()):
            return None
        images = dict(moved)
        changes: dict[int, list[tuple[int, int]]] = {}  # for each waiting node, its operands that have other images
        waiting = sorted(moved)
        while waiting:
            node = heapq.heappop(waiting)
            image = images[node] if node < self.places else self._image(node, changes.pop(node), images)
            if image is None:
                return None
            if image == node:
                continue
            images[node] = image
            for user, position in self.users[node]:
                if user not in changes:
                    changes[user] = []
                    heapq.heappush(waiting, user)
                changes[user].append((node, position))
        return images

    def _image(self, node: int, changes: list[tuple[int, int]], images: Mapping[int, int]) -> int | None:
        is_ordered = changes[0][1] != ANYWHERE
        if not is_ordered and sorted(images[old] for old, _ in changes) == [old for old, _ in changes]:
            return node
        operands = [images.get(operand, operand) for operand in self.operands[node]]
        return self._nodes.get((self.kinds[node], tuple(operands if is_ordered else sorted(operands))))

    def _transition(self, transition: Transition, has_clock: bool) -> int:
        """A clock belongs to its transition and is not in the marking, so one that has a clock is of its own kind."""
        timing = transition.timing
        assert timing is not None
        sides = map(self._side, (transition.inputs, transition.outputs, transition.inhibit, timing.counted))
        clauses = [
            transition.guard,
            timing.rate,
            timing.priority,
            *([] if timing.servers is None else [timing.servers]),
        ]
        kind = ("transition", timing.immediate, transition.member.label if has_clock else None)
        return self._node(kind, [*sides, *map(self._term, clauses)])

    def _side(self, arcs: Iterable[Arc]) -> int:
        nodes = [self._node("arc", [self._term(arc.place), self._term(arc.multiplicity)]) for arc in arcs if arc.place]
        return self._node("side", nodes, ordered=False)

    def _term(self, term: Term) -> int:
        if isinstance(term, Ref) and term.kind == "param":
            term = self._meanings[term]
        if isinstance(term, Ref):
            return self._positions[term.label] if term.kind == "place" else self._node(term, ())
        assert not isinstance(term, Ask)
        if not isinstance(term, Apply):
            return self._node(term, ())
        if id(term) not in self._of_terms:
            self._of_terms[id(term)] = self._operation(term), term
        return self._of_terms[id(term)][0]

    def _operation(self, term: Apply) -> int:
        if term.name in _MIRRORED:
            return self._node(_MIRRORED[term.name], [self._term(each) for each in reversed(term.operands)])
        name = "add" if term.name == "sub" else term.name
        operands = self._flattened(name, term) if name in _ASSOCIATIVE else [*map(self._term, term.operands)]
        return self._node(name, operands, ordered=name not in _COMMUTATIVE)

    def _flattened(self, name: str, term: Apply) -> list[int]:
        """The operands of a row of one operation, however it is bracketed. A difference is a sum with a negation."""
        operands = []
        pending: list[Term] = [term]
        while pending:
            self._budget.spend(1)
            part = pending.pop()
            if isinstance(part, Apply) and part.name == name:
                pending += part.operands
            elif isinstance(part, Apply) and (name, part.name) == ("add", "sub"):
                pending.append(part.operands[0])
                operands.append(self._node("neg", [self._term(part.operands[1])]))
            else:
                operands.append(self._term(part))
        return operands

    def _node(self, operation: Hashable, operands: Iterable[int], ordered: bool = True) -> int:
        key = self._kind(operation), tuple(operands if ordered else sorted(operands))
        if key not in self._nodes:
            node = self._nodes[key] = self._append(*key)
            for position, operand in enumerate(key[1]):
                self.users[operand].append((node, position if ordered else ANYWHERE))
        return self._nodes[key]

    def _kind(self, operation: Hashable) -> int:
        return self._kinds.setdefault(operation, len(self._kinds))

    def _append(self, kind: int, operands: tuple[int, ...]) -> int:
        self.kinds.append(kind)
        self.operands.append(operands)
        self.users.append([])
        return len(self.kinds) - 1
