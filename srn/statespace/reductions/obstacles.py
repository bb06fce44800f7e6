"""Says what stands in the way of a reduction, for the refusal of a net that is too large.

These are explanations and no proofs: no number depends on them. Members are compared by their *shapes*, which are
their terms with each place replaced by its family. Pieces are what the arcs alone would join.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from srn.runtime.text import counted
from srn.statespace.codegen.places import family_of
from srn.statespace.reductions.symmetry.blocks import find_symmetry, is_kept
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings
from srn.statespace.unfold.terms import Apply, Term, is_known, is_place, labels
from srn.statespace.unfold.unfolded_net import Transition, UnfoldedNet

_MOST_SAID = 3  # obstacles to symmetry; the families of one model tend to repeat the same one
_MOST_NAMED = 3  # members in one sentence
_FEWEST_MEMBERS = 3  # exchanging two saves half at most, which is not worth a remark
_MOST_READ = 200  # transitions whose expressions are searched for places, since each may read every place
_IN_ORDER = ("if", "sub", "div", "pow", "lt", "le", "gt", "ge")  # of any other operation, operands count in no order


def obstacles(terms: BoundTerms) -> list[str]:
    """Sentences on why members cannot be exchanged, and why pieces are not independent. None if neither came near."""
    found = [f"Against symmetry: {each}." for each in islice(_asymmetries(terms.net), _MOST_SAID)]
    return found + [f"Against independence: {each}." for each in islice(_ties(terms.net), 1)]


def tells_apart(terms: BoundTerms, observed: Iterable[Earnings]) -> bool:
    """Whether the net has exchanges that these rewards do not keep."""
    circuit = Circuit(terms)
    symmetry = find_symmetry(circuit)
    return not is_kept(circuit.observing(observed), symmetry, symmetry.classes)


def _arcs(transition: Transition) -> list[str]:
    return [arc.place.label for arc in (*transition.inputs, *transition.outputs, *transition.inhibit) if arc.place]


def _clauses(transition: Transition) -> dict[str, list[Term]]:
    """The terms of a transition, by what a message calls them."""
    timing = transition.timing
    assert timing
    sides = {"input arcs": transition.inputs, "output arcs": transition.outputs, "inhibitor arcs": transition.inhibit}
    return {
        "weight" if timing.immediate else "rate": [timing.rate],
        "guard": [transition.guard],
        "priority": [timing.priority],
        "servers": [] if timing.servers is None else [timing.servers],
        "delay": list(timing.delay.arguments) if timing.delay else [],
        **{name: [Apply("div", (a.place, a.multiplicity)) for a in arcs if a.place] for name, arcs in sides.items()},
    }


class _Shapes:
    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._known: dict[int, tuple[int, Term]] = {}  # by id, each with the term, which keeps that id in use

    def of(self, term: Term) -> int:
        if not isinstance(term, Apply):
            return self._number(family_of(term.label) if is_place(term) else term)
        if id(term) not in self._known:
            operands = [self.of(each) for each in term.operands]
            key = term.name, *(operands if term.name in _IN_ORDER else sorted(operands))
            self._known[id(term)] = self._number(key), term
        return self._known[id(term)][0]

    def _number(self, key: Hashable) -> int:
        return self._numbers.setdefault(key, len(self._numbers))


def _asymmetries(net: UnfoldedNet) -> Iterator[str]:
    """What sets members apart. Their links to one another are looked at only if they are alike in all else."""
    tokens: dict[str, dict[str, Hashable]] = defaultdict(dict)
    for place in net.places:
        tokens[family_of(place.member.label)][place.member.label] = place.tokens
    tokens = {name: members for name, members in tokens.items() if len(members) >= _FEWEST_MEMBERS}
    order = {place: k for k, place in enumerate(place for members in tokens.values() for place in members)}
    families: dict[str, list[Transition]] = defaultdict(list)
    for each in net.transitions:
        if each.member.label != family_of(each.member.label) and not order.keys().isdisjoint(_arcs(each)):
            families[family_of(each.member.label)].append(each)
    found = [text for name, members in families.items() for text in _unlike(name, members, order)]
    found += [text for each in tokens.values() for text in _odd_ones(each, {}, "its initial tokens", "initial tokens")]
    yield from found
    if not found:
        yield from islice(_missing(net, families), 1)
        yield from islice(_singled_out(net, tokens), 1)


def _unlike(name: str, members: Sequence[Transition], order: Mapping[str, int]) -> Iterator[str]:
    """The clauses in which the members of a family of transitions differ. Each goes by its part, or its first place."""
    if len(members) < _FEWEST_MEMBERS:
        return
    if any(each.timing and each.timing.delay for each in members):
        yield f"each member of `{name}` has a `delay`, and members with clocks are never exchanged"
        return
    shapes, names = _Shapes(), {}
    clauses: dict[str, dict[str, Hashable]] = defaultdict(dict)
    for each in members:
        label = each.member.label
        part = label.rpartition("].")[0]
        names[label] = f"{part}]" if part else min(filter(order.__contains__, _arcs(each)), key=order.__getitem__)
        for clause, terms in _clauses(each).items():
            clauses[clause][label] = tuple(sorted(map(shapes.of, terms)))
    short = members[0].member.label.rpartition("].")[2]
    for clause, found in clauses.items():
        subject = f"the {clause} of `{family_of(short)}`"
        yield from _odd_ones(found, names, subject, subject)


def _odd_ones(shapes: Mapping[str, Hashable], names: Mapping[str, str], of_one: str, of_many: str) -> Iterator[str]:
    """A sentence on the members whose shape is not the commonest, if there are any."""
    kinds = Counter(shapes.values())
    usual, alike = kinds.most_common(1)[0]
    odd = list(dict.fromkeys(names.get(member, member) for member, shape in shapes.items() if shape != usual))
    first = next(iter(shapes))
    family = family_of(names.get(first, first))
    if alike == 1:
        yield f"the members of `{family}` all differ in {of_many}, as when an index is used as a number or in a list"
    elif len(odd) == 1:
        yield f"`{odd[0]}` differs from the others in {of_one}"
    elif 1 < len(odd) <= _MOST_NAMED:
        yield f"{', '.join(f'`{each}`' for each in odd[:-1])} and `{odd[-1]}` differ from the others in {of_many}"
    elif odd:
        yield f"the members of `{family}` are of {len(kinds)} kinds, which differ in {of_many}"


def _missing(net: UnfoldedNet, families: Mapping[str, Sequence[Transition]]) -> Iterator[str]:
    """With more indices, a guard such as `i != j` treats all members alike, so only single ones count."""
    for member in net.disabled:
        if len(member.indices) == 1 and len(families.get(family_of(member.label), ())) >= _FEWEST_MEMBERS:
            yield f"`{member.label}` differs from the others in that its guard or its rate never lets it fire"


def _indices(label: str) -> set[str]:
    return set(",".join(re.findall(r"\[(.*?)\]", label)).split(","))


def _singled_out(net: UnfoldedNet, families: Mapping[str, Mapping[str, Hashable]]) -> Iterator[str]:
    """The transitions and halts that use a member with none of their own indices, and not all the others too."""
    users = [(f"`{t.member.label}`", _indices(t.member.label), _terms(t)) for t in net.transitions[:_MOST_READ]]
    users += [(f"the `halt` on line {each.origin.at.line}", set(), [each.condition]) for each in net.halts]
    for user, own, terms in users:
        used = dict.fromkeys(labels("place", *terms))
        for name in dict.fromkeys(map(family_of, used)):
            others = [place for place in families.get(name, ()) if own.isdisjoint(_indices(place))]
            chosen = [place for place in others if place in used]
            if 0 < len(chosen) < len(others):
                why = "so the members have neighbours, as in a ring or a line" if "[" in user else "and not the others"
                yield f"{user} uses `{chosen[0]}`, {why}"


def _terms(transition: Transition) -> list[Term]:
    return [term for terms in _clauses(transition).values() for term in terms]


def _ties(net: UnfoldedNet) -> Iterator[str]:
    """What joins the pieces that the arcs leave apart, or else the one place through which the arcs join many."""
    pieces = _pieces(net)
    if (count := len(set(pieces.values()))) < 2:
        for hub, _ in Counter(place for each in net.transitions for place in _arcs(each)).most_common(1):
            if (count := len(set(_pieces(net, hub).values()))) >= _FEWEST_MEMBERS:
                yield f"{count:,} pieces of the net share the place `{hub}`"
        return
    apart = f"no arc joins the {counted(count, 'piece')} of the net, but"
    for each in net.transitions[:_MOST_READ]:
        own = {pieces[place] for place in _arcs(each)}
        for clause, terms in _clauses(each).items():
            for place in labels("place", *terms):
                if own and place in pieces and pieces[place] not in own:
                    yield f"{apart} `{each.member.label}` reads `{place}` in its {clause}"
    for halt in net.halts:
        if halt.condition != 0:
            yield f"{apart} the `halt` on line {halt.origin.at.line} stops them all"
    timed = [(each.member.label, each.timing.priority) for each in net.transitions if _is_timed(each) and each.timing]
    for label, priority in timed:
        if not is_known(priority) or priority != timed[0][1]:
            yield f"{apart} `{label}` has another priority than `{timed[0][0]}`, so one holds up the other"


def _is_timed(transition: Transition) -> bool:
    return transition.timing is not None and not transition.timing.immediate


def _pieces(net: UnfoldedNet, without: str = "") -> dict[str, str]:
    """For each place that has an arc, the first place of those that arcs join to it."""
    neighbours: dict[str, list[str]] = defaultdict(list)
    for each in net.transitions:
        places = [place for place in _arcs(each) if place != without]
        for place in places:
            neighbours[place].append(places[0])
            neighbours[places[0]].append(place)
    pieces: dict[str, str] = {}
    for first in neighbours:
        pending = [first]
        while pending:
            if (place := pending.pop()) not in pieces:
                pieces[place] = first
                pending += neighbours[place]
    return pieces
