"""Chooses the lumped chains on which the adjoint equations of a query give its true derivatives.

That the values of a net are symmetric is not enough, as a seed may reach one member only. So the symmetry is proved on
terms that hold the gradient of each constant, and an exchange may move seeds along with places. Seeds that it exchanges
have equal derivatives. To move them all together keeps the symmetry, so the sum of their derivatives is right on the
lumped chain, though each by itself is not. Each is therefore their mean. A seed with no like holds its member still.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from srn.analysis.sensitivity.duals import ZERO, Gradient
from srn.analysis.sensitivity.moving_terms import Moving, Source
from srn.analysis.sensitivity.seeds import TOO_LARGE, Dropping
from srn.markov.adjoint.steady import Unavailable
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import Observable
from srn.statespace.orbits import Class, Symmetry
from srn.statespace.reductions.symmetry.blocks import find_symmetry
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.unfold.bound_terms import BoundTerms, Earnings

_MOST_ORBITS = 20_000_000  # of a chain that the solve did not need. Its table of firings would take tens of gigabytes.

Orbit = frozenset[Hashable]  # seeds that are exchanged with one another


class Lumping(NamedTuple):
    """A symmetry of the places, and the seeds for which its chain serves.

    With `serves_rest`, it also serves those that reach no constant of the net, such as the seeds of an inner net.
    """

    symmetry: Symmetry
    orbits: tuple[Orbit, ...]
    serves_rest: bool = True


def lumpings(
    source: Source,
    dropping: Dropping,
    observed: Sequence[Observable],
    times: Sequence[Value],
    by_values: Symmetry,
    markings: int,
) -> list[Lumping]:
    """One lumping for all seeds, or one for each seed where that promises fewer markings in all.

    `by_values` is the symmetry under which the query was solved. If it is the same, its chain is used again.
    `markings` counts the whole net. A seed that alone leaves too many of them is dropped.
    """

    def lumping(is_wanted: Callable[[Hashable], bool]) -> tuple[Lumping, bool]:
        moving = Moving(source, is_wanted)
        found = _proved(moving, source, observed, times)
        return found._replace(symmetry=known.setdefault(_form(found.symmetry), found.symmetry)), moving.hides_seeds

    def is_live(seed: Hashable) -> bool:
        return seed not in dropping.dropped

    def is_hopeless(symmetry: Symmetry) -> bool:
        return symmetry != by_values and math.log(markings) - symmetry.log_order > math.log(_MOST_ORBITS)

    known = {_form(by_values): by_values}
    together, hides_seeds = lumping(is_live)
    seeds = [seed for orbit in together.orbits for seed in orbit]
    if hides_seeds and is_hopeless(together.symmetry):
        raise Unavailable
    if hides_seeds or by_values.log_order - together.symmetry.log_order <= math.log(1 + len(seeds)):
        return [together]
    apart: dict[Symmetry, list[Orbit]] = {}
    for seed in filter(is_live, sorted(seeds, key=repr)):
        apart.setdefault(lumping({seed}.__contains__)[0].symmetry, []).append(frozenset([seed]))
    if hopeless := [seed for each in filter(is_hopeless, apart) for orbit in apart[each] for seed in orbit]:
        dropping.drop(hopeless, TOO_LARGE)
        return lumpings(source, dropping, observed, times, by_values, markings)
    gains = [together.symmetry.log_order - each.log_order for each in apart]
    if not gains or (not is_hopeless(together.symmetry) and (max(gains) >= 0 or sum(map(math.exp, gains)) >= 1)):
        return [together]
    return [Lumping(symmetry, tuple(orbits), serves_rest=False) for symmetry, orbits in apart.items()]


def shared_out(lumping: Lumping, on_chain: Gradient) -> Gradient:
    """The derivatives by the seeds that a lumping serves, from what the adjoint equations give on its chain."""
    found = dict(on_chain) if lumping.serves_rest else {}
    for orbit in lumping.orbits:
        if terms := [slope for seed, slope in on_chain.items() if seed in orbit]:
            found |= dict.fromkeys(orbit, sum(terms, ZERO) / len(orbit))
    return found


def _proved(moving: Moving, source: Source, observed: Sequence[Observable], times: Sequence[Value]) -> Lumping:
    terms = BoundTerms(source.bound, moving)
    rewards = [terms.earnings(each) for each in observed]
    rewards += [Earnings(time, {}) for time in map(moving.named, times) if not isinstance(time, tuple)]
    labels = list(moving.seeds.values())
    circuit = Circuit(terms, labels, moving.meanings)
    places = circuit.places - len(labels)
    found = find_symmetry(circuit.observing(rewards, range(places, circuit.places) if moving.hides_seeds else ()))
    return Lumping(_of_places(found, places), _orbits(found, dict(enumerate(moving.seeds, places))))


def _of_places(symmetry: Symmetry, places: int) -> Symmetry:
    """The same exchanges without the seeds, whose positions come after those of the places."""
    before = [0, *accumulate(position < places for position in symmetry.row)]
    classes = (
        Class(before[each.start], each.blocks, before[each.start + each.size] - before[each.start], each.level)
        for each in symmetry.classes
    )
    kept = tuple(each for each in classes if each.size)
    return Symmetry(tuple(position for position in symmetry.row if position < places) if kept else (), kept)


def _orbits(symmetry: Symmetry, seeds: dict[int, Hashable]) -> tuple[Orbit, ...]:
    """The orbits of the seeds at these positions."""
    orbits = {position: frozenset([seed]) for position, seed in seeds.items()}
    positions = {seed: position for position, seed in seeds.items()}
    for each in symmetry.classes:
        for column in _columns(symmetry, each):
            if column[0] in orbits:
                joined = frozenset().union(*(orbits[position] for position in column))
                orbits |= {positions[seed]: joined for seed in joined}
    return tuple(dict.fromkeys(orbits.values()))


def _columns(symmetry: Symmetry, chosen: Class) -> Iterable[tuple[int, ...]]:
    """The positions of a class that are exchanged with one another."""
    return (symmetry.row[at : chosen.end : chosen.size] for at in range(chosen.start, chosen.start + chosen.size))


def _form(symmetry: Symmetry) -> Hashable:
    """Equal only for the same exchanges, whatever the order of the row: the blocks and the columns of each class."""

    def of_class(each: Class) -> Hashable:
        blocks = (symmetry.row[at : at + each.size] for at in range(each.start, each.end, each.size))
        return frozenset(map(frozenset, blocks)), frozenset(map(frozenset, _columns(symmetry, each)))

    return frozenset(map(of_class, symmetry.classes))
