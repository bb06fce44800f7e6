"""What immediate transitions need beyond "V does not rise": shocks, flags, and an end to every run of them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from srn.statespace.reductions.drift.failures.home import joined
from srn.statespace.reductions.drift.failures.moves import Move, MovingNet, Unproved
from srn.statespace.reductions.drift.failures.nodes import Node
from srn.statespace.reductions.drift.failures.region import Case, Region
from srn.statespace.unfold.ranges import Range

_TRUTHS = frozenset(("and", "or", "not", "lt", "le", "gt", "ge", "eq", "ne"))
_MAX_SPLITS = 16  # parts of a guard that are tried; empirical
_MAX_VALUES = 5000  # of one such part; empirical


class Shocks(NamedTuple):
    """Places that are empty in every tangible marking, and the immediate moves that fire only while one is marked.

    V is capped at its greatest value in a tangible marking, and a token in such a place takes it to that cap. These
    moves may then fail any number of parts.
    """

    places: set[int]
    moves: set[int]


def flag_places(net: MovingNet) -> set[int]:
    """The places of the pieces that only immediate transitions change, such as a flag for "the system is down"."""
    timed = {place for move in net.moves if not move.immediate for place in move.change}
    pieces = joined(range(len(net.bounds)), (move.change for move in net.moves))
    return {place for piece in pieces if len(piece) > 1 and timed.isdisjoint(piece) for place in piece}


def find_shocks(net: MovingNet, away: Collection[int]) -> Shocks:
    region = Region(net, away)
    immediates = {number: move for number, move in enumerate(net.moves) if move.immediate}

    def needs(move: Move, place: int) -> bool:
        return bool(move.enabled.reads >> place & 1) and not region.range_of(move.enabled, Case(counts={place: 0})).high

    def is_fleeting(place: int) -> bool:
        takers = (immediates[number] for number in net.takers[place] if number in immediates)
        return any(region.range_of(move.enabled, Case(place)).low > 0 for move in takers)

    failing = [m for m in immediates.values() if {gain > 0 for p, gain in m.change.items() if p in away} == {True}]
    fleeting = [place for place in sorted(away) if is_fleeting(place)] if failing else []
    places = {place for place in fleeting if any(needs(move, place) for move in failing)}
    return Shocks(places, {k for k, move in immediates.items() if any(needs(move, place) for place in places)})


def require_runs_to_end(net: MovingNet, away: Collection[int], shocks: Shocks) -> None:
    """Most immediate moves lower V. Those that need not must move tokens one way only, as long as they alone fire."""
    level = [m for m in net.moves if m.immediate and (shocks.places or not any(place in away for place in m.change))]
    changed = {place for move in level for place in move.change}
    pieces = joined(changed, (move.change for move in level))
    numbers = {place: number for number, piece in enumerate(pieces) for place in piece}
    groups: list[list[Move]] = [[] for _ in pieces]
    for move in level:
        groups[numbers[next(iter(move.change))]].append(move)
    region, moving = Region(net, away), sum(1 << place for place in changed)
    for label, enabled, amounts in net.idlers:
        if all(region.range_of(enabled, Case(fixed=(amount, Range(0.0, 0.0)))).high for amount in amounts):
            raise Unproved(f"the immediate transition `{label}` may fire for ever without a change")
    for group in groups:
        if _has_cycle(group) and not any(_parts_them(region, group, node) for node in _still_parts(group, moving)):
            raise Unproved(f"immediate transitions such as `{group[0].label}` may fire for ever")


def _has_cycle(moves: Iterable[Move]) -> bool:
    order: TopologicalSorter[int] = TopologicalSorter()
    for move in moves:
        for place in (place for place, gain in move.change.items() if gain > 0):
            order.add(place, *(other for other, gain in move.change.items() if gain < 0))
    try:
        order.prepare()
    except CycleError:
        return True
    return False


def _still_parts(moves: list[Move], moving: int) -> Iterator[Node]:
    """The outer whole-numbered parts of the guards that read none of the places in `moving`."""
    pending, left = [move.enabled for move in moves], _MAX_SPLITS
    for node in pending:
        if node.reads and not node.reads & moving and (node.form or node.name in _TRUTHS):
            yield node
            if not (left := left - 1):
                return
        if node.form is None and len(pending) < _MAX_VALUES:
            pending += node.operands


def _parts_them(region: Region, moves: list[Move], node: Node) -> bool:
    """Whether no value of the node lets the moves of a cycle all fire."""
    low, high = region.range_of(node)
    if not high - low <= _MAX_VALUES:
        return False
    cases = (Case(fixed=(node, Range(value, value))) for value in range(int(low), int(high) + 1))
    return not any(_has_cycle(m for m in moves if region.range_of(m.enabled, case).high > 0) for case in cases)
