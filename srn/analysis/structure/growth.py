"""What `srn check` says of an unbounded net: the places that grow, and what `srn solve` will do about them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress

from srn.analysis.solve.binding import BoundNet
from srn.errors import LimitError, ModelError
from srn.statespace.explore import Exploration
from srn.statespace.reductions.counters import counters_of
from srn.statespace.unboundedness import Unbounded, unbounded_places
from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms

# These are empirical. They bound the search for further places that grow.
_MOST_MARKINGS = 3000
_MOST_COUNTS = 3_000_000  # markings times places
_MOST_NAMES = 30


def growth_notes(net: BoundNet, proof: Unbounded) -> Iterator[str]:
    places = list(net.places.positions)
    growing, counters = set(proof.places), frozenset[str]()
    with suppress(LimitError, ModelError):
        search = Exploration(net.flat_net, None, clocks_may_race=True)
        growing.update(unbounded_places(search.beginning(min(_MOST_MARKINGS, _MOST_COUNTS // len(places)))))
    with suppress(*UNWRITABLE):
        counters = counters_of(BoundTerms(net))
    yield f"proved to have no bound: {_listed(places, growing)}. Other places without a bound above may have none too."
    if counters:
        yield f"nothing in the net reads {_listed(places, counters)}. `srn solve` leaves that out of the marking."
    if growing - counters:
        yield (
            "`srn solve` truncates the net: it keeps the markings that matter, and its error covers the rest. "
            "For a long-run measure it must also show that the net is stable."
        )


def _listed(places: list[str], chosen: Collection[str]) -> str:
    names = [f"`{place}`" for place in places if place in chosen]
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
