"""Finds a few places whose tokens have the same sojourn as those of many like places.

To follow a token, its places must stay where they are, which would leave no symmetry to `sojourn(waiting)` over a whole
family. But a token keeps to one *strand*: a set of the places that no transition links to the others. If the strands
can be exchanged, each has the same law and the same share of the arrivals, so one of them stands for all.
"""

from __future__ import annotations

from collections.abc import Collection

from srn.statespace.orbits import Symmetry
from srn.statespace.unfold.bound_terms import BoundTerms


def stand_in(terms: BoundTerms, followed: Collection[int], symmetry: Symmetry) -> tuple[int, ...]:
    """One strand of the `followed` positions if it stands for all, and else all. `symmetry` must keep their sum."""
    positions = terms.flat_net.places.positions
    strand_of = {place: [place] for place in sorted(followed)}
    for transition in terms.net.transitions:
        places = (positions[arc.place.label] for arc in (*transition.inputs, *transition.outputs) if arc.place)
        linked = sorted(
            {id(strand_of[each]): strand_of[each] for each in places if each in strand_of}.values(), key=len
        )
        for smaller in linked[:-1]:
            linked[-1] += smaller
            strand_of.update(dict.fromkeys(smaller, linked[-1]))
    strands = list({id(strand): strand for strand in strand_of.values()}.values())
    if len(strands) > 1:
        in_orbit = symmetry.level_out([place == strands[0][0] for place in range(len(positions))])
        if all(any(in_orbit[place] for place in strand) for strand in strands):
            return tuple(sorted(strands[0]))
    return tuple(strand_of)
