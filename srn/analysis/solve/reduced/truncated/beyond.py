"""What can be said of a net beyond its kept markings: how soon it comes back, and what it earns out there."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from srn.analysis.solve.binding import BoundNet
from srn.analysis.solve.reduced.truncated import returning
from srn.analysis.solve.reduced.truncated.losses import stops_of
from srn.analysis.solve.reduced.truncated.windows import Window
from srn.errors import ModelError
from srn.markov.regenerative.delays import Delay
from srn.runtime.native.kernel import F64, I64
from srn.statespace.codegen.questions import Observable
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift import endings, periods
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.truncation.kept import Kept, KeptSet
from srn.statespace.reductions.truncation.rewards import RewardBound, most_tokens
from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms
from srn.statespace.unfold.terms import Term

# These are empirical.
_HINTS = 1000  # likely markings, and as many again from the edge, that guide the search for evidence
_FURTHER = 4  # the net is taken to go seldom beyond this many times the counts that it is known or expected to reach

UNWRITTEN = Doubt("it has a Python function, or an index or a range that reads the marking, so it cannot be analysed")


class Beyond:
    """`terms` is None if the net cannot be written out. No set that is built here has over `most` markings."""

    def __init__(self, net: BoundNet, terms: BoundTerms | None, symmetry: Symmetry, is_unbounded: bool, most: int):
        self._terms, self._symmetry, self._is_unbounded, self._most = terms, symmetry, is_unbounded, most
        self._speeds, self.most_stages = _speeds_of_delays(net)
        speed = np.array([self._speeds.get(each.name, 1.0) for each in net.program.transitions] or [1.0])
        self.new_set: Callable[..., KeptSet] = partial(KeptSet, net.flat_net, symmetry, speed)
        self._evidence: dict[Hashable, Evidence | Doubt] = {}
        self._from_core: dict[object, float | Doubt] = {}
        self._homes: set[object] = set()

    def evidence(self, window: Window, kept: Kept, weights: F64, recur: bool) -> Evidence | Doubt:
        """A drift condition. Unless cuts `recur` for ever, it need only hold until the window ends."""
        from srn.statespace.reductions.drift.search import find_evidence

        if self._terms is None:
            return UNWRITTEN
        has_periods = bool(self._terms.flat_net.places.schedules)
        net = periods.with_random_periods(self._terms) if has_periods else self._terms
        if net is None:
            return Doubt("it has a `schedule` beside a `halt` or a timed `priority`, so srn seeks no drift condition")
        if self._terms.flat_net.program.net.ageing:
            return Doubt("a rate reads `time`, for which srn seeks no drift condition")
        doubts = []
        for key, terms in self._stand_ins(net, window, recur):
            if key not in self._evidence:
                likely, edge = (np.argsort(-each, kind="stable")[:_HINTS] for each in (weights, weights * kept.cut))
                seen = kept.graph.layout.unpack(kept.graph.key_rows[np.append(likely, edge)])
                is_open = self._is_unbounded or has_periods  # only the search for open nets knows of phases
                found = find_evidence(terms, self._symmetry, seen, is_open, self._symmetry.ignored)
                self._evidence[key] = periods.assumed(found) if has_periods else found
            if isinstance(found := self._evidence[key], Evidence):
                return found
            doubts.append(found)
        return doubts[0]

    def _stand_ins(self, terms: BoundTerms, window: Window, recur: bool) -> Iterator[tuple[Hashable, BoundTerms]]:
        """The net itself, and then those that differ from it only once the window has ended. Each has a key."""
        yield None, terms
        stop: Term = False
        with suppress(*UNWRITABLE):
            stop = stop if window.stop is None else terms.earnings(window.stop).rate
        halts = terms.net.halts
        ends_by_halting = bool(halts) and (window.stop is None or all(halt.condition == stop for halt in halts))
        if ends_by_halting and not recur:
            yield "going on", endings.going_on(terms)
        if (stop or ends_by_halting) and not recur and (other := endings.restarting(terms, stop, ends_by_halting)):
            yield (stop, ends_by_halting), other
        if window.to_death and (dead := endings.death(terms)) and (other := endings.restarting(terms, dead, True)):
            yield "after death", other

    def time_home(self, evidence: Evidence, window: Window, kept: Kept, home: I64) -> float | Doubt:
        """A bound on the mean time from a cut until the net is in the marking `home`, or the window has ended."""
        stops = stops_of(kept.graph, window)
        key = id(evidence), window, (np.packbits(stops).tobytes() if window.stop else None)
        is_new_home = (key, home.tobytes()) not in self._homes  # a small set may have offered one that is left for good
        if key not in self._from_core or (is_new_home and isinstance(self._from_core[key], Doubt)):
            self._homes.add((key, home.tobytes()))
            ends = partial(stops_of, window=window)
            self._from_core[key] = returning.time_from_core(
                evidence, home, self._symmetry, self.new_set, ends, self._most
            )
        if isinstance(from_core := self._from_core[key], Doubt):
            return from_core
        time = from_core + returning.time_from_edge(evidence, kept, ~stops)
        return time if time < math.inf else Doubt("the time that they take has no bound")

    def bound_on(self, reward: Observable) -> RewardBound | None:
        with suppress(*UNWRITABLE):
            if self._terms is not None:
                return RewardBound(self._terms, self._terms.earnings(reward), self._speeds)
        return None

    def usual_counts(self, kept: Kept, until: float | None) -> dict[str, float]:
        """The counts that the net seldom goes beyond: up to a finite time, or else where a drift holds it back."""
        assert self._terms is not None
        graph = kept.graph
        highest = graph.layout.unpack(np.bitwise_or.reduce(graph.key_rows, axis=0))[0] + 1.0
        if until is not None:
            highest[:] = most_tokens(self._terms, self._speeds, float(highest.sum()), until)
        return {name: _FURTHER * float(highest[at]) for name, at in graph.flat_net.places.positions.items()}


def _speeds_of_delays(net: BoundNet) -> tuple[dict[str, float], float]:
    """For each transition with a delay, one over the shortest mean of its members; and the most Erlang stages."""
    speeds, most_stages = {}, 1.0
    if net.program.change is not None and net.places.schedules:  # to guide the growth, a period is a delay too
        speeds[net.program.transitions[net.program.change].name] = 1 / net.places.timetable.mean_duration
    for number, delay in net.program.delays.items():
        transition, means = net.program.transitions[number], []
        members = net.members(transition.name) if transition.name in net.program.members else [()]
        for indices in (each for each in members if len(each) == transition.indices):
            with suppress(ModelError):  # which counts only if that member is ever enabled
                arguments = net.flat_net.delay_arguments(number, indices)
                is_erlang = delay.distribution == "erlang"
                means.append(Delay(delay.distribution, arguments).mean)
                most_stages = max(most_stages, arguments[0] if is_erlang else 1.0)
        speeds[transition.name] = 1 / min(means, default=1.0) if min(means, default=1.0) < math.inf else 1.0
    return speeds, most_stages
