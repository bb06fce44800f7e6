"""Proves that a net grows without bound where a firing sequence shows it, and else names the places to look at.

A sequence that leads from a marking to a larger one is a candidate. In a plain Petri net it can be repeated for ever
(Karp and Miller, 1969), but guards, inhibitors and priorities may prevent that. `repetition` finds out.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srn.errors import ModelError, TooManyMarkings
from srn.runtime.native.kernel import I64
from srn.statespace.graph import Graph
from srn.statespace.packing import MAX_TOKENS, MAX_WIDTH

if TYPE_CHECKING:
    from srn.statespace.repetition import Cycle

# These are empirical. Larger values would find more proofs, and slow the search of every bounded net.
_LONGEST = 200  # markings in a candidate
_CANDIDATES = 4  # for each marking tried
_RECENT = 64  # markings, among which the fullest is tried
_EARLY = 2048  # markings, among which the ends of pumps are sought
_MOST_TRIED = 200  # places, when all that grow are sought
_PUMPS = 12  # that are tried from one marking

# These shape only the message. The sample bounds its memory, at a point where little may be left.
_COUNTS_A_SAMPLE = 2_000_000
_LEAST_SAMPLE = 16  # markings
_MOST_NAMES = 10


class Unbounded(ModelError):
    """The net has infinitely many markings. `places` names some that grow without bound."""

    places: tuple[str, ...] = ()


class _Proof(NamedTuple):
    path: list[int]  # the states of a firing sequence that can be repeated for ever
    growing: list[int]  # the places that it fills


def refuse_if_unbounded(graph: Graph) -> None:
    """Raise `Unbounded` if the path to the newest marking gives a proof, or that to the fullest of the recent ones.

    The graph may be unfinished. That no proof is found says nothing.
    """
    found = len(graph.key_rows)
    recent = graph.layout.unpack(graph.key_rows[-_RECENT:])
    if not recent.size:
        return
    fullest = found - len(recent) + int(recent.max(axis=1).argmax())
    for state in dict.fromkeys([found - 1, fullest]):
        path = graph.path_to(state)
        if proof := _proof(graph, path):
            raise _unbounded(graph, _earliest_proof(graph, path) or proof)
        if proof := _even_proof(graph, path):
            raise _unbounded(graph, proof)


def _even_proof(graph: Graph, path: list[int]) -> _Proof | None:
    """A stretch of the path that adds alike to several places, as where each job joins the shortest queue.

    It ends where the path first has all of them risen twice, and is often longer than the candidates of `_proof`.
    """
    markings = graph.layout.unpack(graph.key_rows[path[:_LONGEST]])
    has_risen = markings >= markings[0] + 2
    rising = has_risen.any(axis=0)
    last = int(has_risen[:, rising].all(axis=1).argmax())
    starts = np.flatnonzero((markings[last] - markings[:last] == rising).all(axis=1))
    return _repeated(graph, path[starts[-1] : last + 1]) if rising.sum() > 1 and len(starts) else None


def _repeated(graph: Graph, path: list[int]) -> _Proof | None:
    """The path as a proof, if it only adds tokens and can be repeated for ever."""
    cycle = _cycle(graph, path)
    if min(cycle.gains.values()) > 0 and cycle.stays_possible(dict.fromkeys(cycle.gains, MAX_TOKENS), in_step=True):
        return _Proof(path, list(cycle.gains))
    return None


def _earliest_proof(graph: Graph, path: list[int]) -> _Proof | None:
    """A proof nearer the start, for a shorter message. Bisection finds it, as one that holds mostly holds later too."""
    length = bisect_left(range(len(path)), True, lo=2, key=lambda length: bool(_proof(graph, path[:length])))
    return _proof(graph, path[:length])


def unbounded_places(graph: Graph) -> tuple[str, ...]:
    """The places that can be proved to grow, each on the paths to the first markings in which it has risen."""
    markings = graph.layout.unpack(graph.key_rows)
    proved: set[int] = set()
    for place in np.flatnonzero((markings > markings[0]).any(axis=0))[:_MOST_TRIED].tolist():
        for rise in range(_CANDIDATES):
            risen = np.flatnonzero(markings[:, place] > markings[0, place] + rise)
            if place not in proved and len(risen) and (proof := _proof(graph, graph.path_to(int(risen[0])), place)):
                proved.update(proof.growing)
    return _places(graph, list(proved))


def _proof(graph: Graph, path: list[int], place: int | None = None) -> _Proof | None:
    """An end of the path that can be repeated for ever, and fills the `place`. The shortest candidates are tried."""
    path = path[-_LONGEST:]
    markings = graph.layout.unpack(graph.key_rows[path])
    covered = np.flatnonzero((markings[:-1] <= markings[-1]).all(axis=1))[::-1]
    if place is not None:
        covered = covered[markings[covered, place] < markings[-1, place]]
    for first in covered[:_CANDIDATES].tolist():
        if proof := _repeated(graph, path[first:]):
            return proof
    return None


def _cycle(graph: Graph, path: list[int]) -> Cycle:
    from srn.statespace.repetition import Cycle

    return Cycle(graph, path)


def refuse_if_pumped_past(graph: Graph, limit: int) -> None:
    """Raise `TooManyMarkings` if firing sequences that only add tokens provably reach more markings than the limit.

    They are sought from the initial marking, and from one a little further on, as a net may need to start up.
    """
    early = graph.layout.unpack(graph.key_rows[:_EARLY])
    path = graph.path_to(len(early) - 1)[:_LONGEST]
    covered = [state for state in path[:-1] if (early[state] <= early[path[-1]]).all()]
    needed = math.log(limit) + graph.layout.symmetry.log_order  # no orbit has more markings than there are exchanges
    for base in dict.fromkeys([0, *covered[:1], *covered[_CANDIDATES : _CANDIDATES + 1]]):
        markings, extra = _pumped(_pumps(graph, early, base), needed)
        if math.log(markings) > needed:
            raise TooManyMarkings(
                f"the net has more than {limit:,} markings, the limit: repeated firings fill "
                f"{_names(graph, list(extra))} in at least {markings:.2g} ways.\n"
                "Raise --max-states, or bound these places more tightly with `when`. "
                "`srn simulate` needs no state space."
            )


def _pumps(graph: Graph, early: I64, base: int) -> list[Cycle]:
    """Sequences from the base to larger markings. Each fills a place that those before it do not."""
    gains = early - early[base]
    ends = np.flatnonzero((gains >= 0).all(axis=1))
    pumps: list[Cycle] = []
    filled = np.zeros(early.shape[1], bool)
    for _ in range(_PUMPS):
        ends = ends[(ends > base) & (gains[ends] > 0)[:, ~filled].any(axis=1)]
        if not len(ends):
            break
        path, ends = graph.path_to(int(ends[0])), ends[1:]
        if base in path[-_LONGEST:]:
            pump = _cycle(graph, path[path.index(base) :])
            if pump.start == early[base].tolist() and pump.stays_possible(pump.gains):
                pumps.append(pump)
                filled[list(pump.gains)] = True
    return pumps


def _pumped(pumps: list[Cycle], log_enough: float) -> tuple[float, Counter[int]]:
    """A number of markings that the pumps surely reach, and the tokens that they may add to each place.

    They are run one after another, each for any number of turns up to the most that it allows, whatever those before it
    have added. Their gains are linearly independent, so every choice of turns gives another marking.
    """
    markings = 1.0
    extra: Counter[int] = Counter()
    for pump in pumps:

        def added(half_bits: int, pump: Cycle = pump, before: Counter[int] = extra) -> Counter[int]:
            return before + Counter({place: int(gain * _turns(half_bits)) for place, gain in pump.gains.items()})

        def fails(half_bits: int, pump: Cycle = pump) -> bool:
            return max(added(half_bits).values()) > MAX_TOKENS // 2 or not pump.stays_possible(added(half_bits))

        if math.log(markings) <= log_enough and (good := bisect_left(range(2 * MAX_WIDTH), True, key=fails)):
            markings, extra = markings * (_turns(good - 1) + 1), added(good - 1)
    return markings, extra


def _turns(half_bits: int) -> int:
    return int(2 ** (half_bits / 2))


def _unbounded(graph: Graph, proof: _Proof) -> Unbounded:
    path, growing = proof
    message = (
        f"the net grows without bound: firing {graph.describe_path(path)} adds tokens to {_names(graph, growing)} "
        "and can be repeated for ever. Bound it with `when` or `inhibit` to list its markings. "
        "For measures, `srn solve` without --no-reduce keeps those that matter, and `srn simulate` needs none."
    )
    error = graph.located(graph.firing(path[0], path[1]).transition.at.error(message), path[0])
    refusal = Unbounded(str(error), error.file, error.line, error.column)
    refusal.places = _places(graph, growing)
    return refusal


def describe_growth(graph: Graph) -> str:
    """Name the places that reached a new height in the later half of the search, or else those that have grown."""
    early, late = (_highest_counts(graph, half) for half in np.array_split(graph.key_rows, 2))
    growing = np.flatnonzero(late > early)
    if not len(growing):
        growing = np.flatnonzero(late > graph.marking(0))
    if len(growing) and late.max() <= max(1, graph.marking(0).max()):
        varying = int((np.maximum(early, late) > 0).sum())
        return f"No place holds more than {late.max():,}: the markings are the combinations of {varying:,} places."
    if not len(growing):
        return "No place is growing."
    return f"Still growing: {_names(graph, growing.tolist())} (up to {late[growing].max(initial=0):,} tokens)."


def _highest_counts(graph: Graph, key_rows: I64) -> I64:
    """The highest count of each place, in an evenly spaced sample of these markings."""
    sample = max(_LEAST_SAMPLE, _COUNTS_A_SAMPLE // max(1, len(graph.layout.widths)))
    highest: I64 = graph.layout.unpack(key_rows[:: math.ceil(len(key_rows) / sample)]).max(axis=0)
    return highest


def _places(graph: Graph, positions: list[int]) -> tuple[str, ...]:
    chosen = set(positions)
    return tuple(name for name, at in graph.flat_net.places.positions.items() if at in chosen)


def _names(graph: Graph, places: list[int]) -> str:
    names = [f"`{name}`" for name in _places(graph, places)]
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        return f"{listed} and {len(names) - _MOST_NAMES} more"
    return listed
