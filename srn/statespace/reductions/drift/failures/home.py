"""Guesses the marking in which all works, and lists the core. The proof does not rest on the guesses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from srn.errors import ModelError
from srn.runtime.native.kernel import I64
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.reductions.drift.failures.moves import Invariant, MovingNet, Unproved
from srn.statespace.reductions.drift.failures.nodes import Node
from srn.statespace.reductions.drift.failures.region import Case, Region

# All are empirical.
MAX_CORE = 512  # markings
_MAX_TRIALS = 200_000  # counts tried in listing the core
_MAX_WALK = 3_000_000  # steps times places
_QUIET_CYCLES = 6  # the walk ends once so many cycles in a row lead back to one marking
_NEARLY_AS_FAST = 0.1  # of the fastest rate, for a firing to count as a repair in `_leap`
_MAX_SIDE = 12  # places of a side piece
_BUSY = 0.05  # a piece that leaves its home at this share of the rate of its return is no rare failure


def find_home(flat_net: FlatNet, net: MovingNet, start: Sequence[int]) -> tuple[int, ...]:
    """Follow the fastest firing. Round a cycle, stop before the slowest firing, and never take that one again."""
    marking = _leap(flat_net, net, tuple(start))
    path: list[tuple[tuple[int, ...], float, str]] = []
    visited: dict[tuple[int, ...], int] = {}
    banned: set[str] = set()
    home, quiet = marking, 0
    for _ in range(min(_MAX_WALK // len(marking), 20 * len(marking) + 2000)):
        if marking in visited:
            marking, _, name = min(path[visited[marking] :], key=lambda step: step[1])
            banned.add(name)
            home, quiet = marking, quiet + 1 if marking == home else 0
            path, visited = [], {}
        try:
            firings = sorted(flat_net.firings([1.0 * count for count in marking]), key=lambda each: -each.rate)
        except ModelError:
            break
        fastest = next((each for each in firings if each.name not in banned), None)
        if fastest is None or quiet >= _QUIET_CYCLES:
            break
        visited[marking] = len(path)
        path.append((marking, math.inf if fastest.transition.immediate else fastest.rate, fastest.name))
        after = fastest.apply(marking)
        marking = tuple(net.initial[p] if p in net.ignored else int(count) for p, count in enumerate(after))
    return home


def _leap(flat_net: FlatNet, net: MovingNet, start: tuple[int, ...]) -> tuple[int, ...]:
    """A short cut from a start with many parts down: make all the fast firings at once, if all is then far slower."""
    after = [1.0 * count for count in start]
    try:
        firings = flat_net.firings(after)
        fastest = max((each.rate for each in firings), default=0.0)
        for firing in (each for each in firings if each.rate >= _NEARLY_AS_FAST * fastest):
            if all(after[place] + gain >= 0 for place, gain in firing.moves):
                after = firing.apply(after)
        is_slower = all(each.rate < _NEARLY_AS_FAST * fastest for each in flat_net.firings(after))
    except ModelError:
        return start
    if not is_slower or any(count > bound for count, bound in zip(after, net.bounds, strict=True)):
        return start
    return tuple(map(int, after))


def side_places(net: MovingNet, away: Collection[int]) -> set[int]:
    """The places of the small pieces, such as a load that comes and goes, that are often away from home."""
    region, found = Region(net, away), set()
    for piece in joined(range(len(net.bounds)), (move.change for move in net.moves)):
        speeds: dict[bool, list[float]] = {True: [], False: []}
        for place in piece if len(piece) <= _MAX_SIDE else ():
            moves = (net.moves[number] for number in net.takers[place] if not net.moves[number].immediate)
            if rates := [-m.change[place] * region.product(m.above, m.below, Case(place)).high for m in moves]:
                speeds[place in away].append(sum(rates))
        if speeds[True] and speeds[False] and max(speeds[False]) > _BUSY * min(speeds[True]):
            found.update(piece)
    return found


def list_core(net: MovingNet, away: Collection[int], region: Region) -> I64:
    """Every tangible marking with no token away that the invariants and the bounds allow, and perhaps a few more."""
    rest = [place for place in range(len(net.bounds)) if place not in away]
    sums: dict[int, list[Invariant]] = defaultdict(list)
    for weights, total in net.invariants:
        kept = Invariant({place: weight for place, weight in weights.items() if place not in away}, total)
        for place in kept.weights:
            sums[place].append(kept)
    triggers = [node for node in net.triggers if region.range_of(node).high > 0]
    pieces = joined(rest, (each.weights for listed in sums.values() for each in listed))
    choices, size = [], 1
    for piece in pieces:
        reads = sum(1 << place for place in piece)
        found = list(_fillings(net, piece, sums))
        if len(found) > 1:
            near = [node for node in triggers if node.reads & reads]
            found = [counts for counts in found if not _is_vanishing(region, near, counts)]
        choices.append(found)
        size *= len(found)
        if not 0 < size <= MAX_CORE:
            raise Unproved(f"places such as `{net.labels[piece[0]]}` give too many markings without a failure")
    core = np.zeros((size, len(net.bounds)), np.int64)
    for row, chosen in zip(core, product(*choices), strict=True):
        counts = {place: count for each in chosen for place, count in each.items()}
        row[list(counts)] = list(counts.values())
    return core


def _is_vanishing(region: Region, triggers: list[Node], counts: dict[int, int]) -> bool:
    return any(region.range_of(node, Case(counts=counts)).low > 0 for node in triggers)


def _fillings(net: MovingNet, piece: list[int], sums: dict[int, list[Invariant]]) -> Iterator[dict[int, int]]:
    """By backtracking: each count is one with which the places still to be filled can meet every invariant."""
    pending: list[dict[int, int]] = [{}]
    trials = 0
    while pending:
        counts = pending.pop()
        if len(counts) == len(piece):
            yield counts
            continue
        place = piece[len(counts)]
        low, high = 0, net.bounds[place]
        for weights, total in sums[place]:
            left = total - sum(weight * counts.get(other, 0) for other, weight in weights.items())
            room = sum(y * net.bounds[other] for other, y in weights.items() if other != place and other not in counts)
            low, high = max(low, -((room - left) // weights[place])), min(high, left // weights[place])
        trials += max(high - low + 1, 0) * (1 + len(counts))
        if trials > _MAX_TRIALS:
            raise Unproved(f"places such as `{net.labels[place]}` give too many markings without a failure")
        pending += [{**counts, place: count} for count in range(low, high + 1)]


def joined(places: Iterable[int], links: Iterable[Collection[int]]) -> list[list[int]]:
    """The sets of places that the links join."""
    sets = {place: [place] for place in places}
    for link in links:
        members = {id(sets[place]): sets[place] for place in link}.values()
        largest = max(members, key=len, default=[])
        for other in (each for each in members if each is not largest):
            largest += other
            sets.update(dict.fromkeys(other, largest))
    return [sorted(each) for each in {id(each): each for each in sets.values()}.values()]
