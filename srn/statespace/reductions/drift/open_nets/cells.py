"""Covers the reachable markings with finitely many cells, in each of which the same firings are possible.

A few places are *open*, and the axis of each is cut into intervals. The other counts are the *phase*. A *region*
is a phase with an interval for each open place. It is one cell, or several if the net compares open places with each
other. The search follows firings from region to region, and begins again when it needs another cut or open place.
"""

from __future__ import annotations

import heapq
import itertools
import math
from bisect import bisect_right, insort
from collections.abc import Collection, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift.open_nets.firings import (
    Firing,
    Moves,
    Opening,
    over_one_denominator,
    read_firing,
    total_rate,
)
from srn.statespace.reductions.drift.open_nets.forms import Cut, Fork, Form, Reader, Unclear, constant
from srn.statespace.reductions.drift.open_nets.narrowing import narrow
from srn.statespace.reductions.drift.open_nets.phases import Phases
from srn.statespace.reductions.drift.open_nets.rules import Law, Rule, Rules

MOST_OPEN = 8  # beyond this, the cells and the core are too many
MOST_CELLS = 12_000  # the linear programs then take some seconds
MOST_WORK = 2_000_000  # rules looked up for a cell, over all beginnings: a few seconds
READING = 40  # a rule that must be read afresh is this much more work
MOST_CUTS = 150  # on one axis

FEW_CUTS = 4  # on an axis, and as many tokens in a place that it is compared with
HEADROOM = 64  # a place is open once it has this many more tokens than the whole net begins with
LARGEST_PHASE = 1000  # and in any case from this count on


Region = tuple[int, tuple[float, ...]]  # a phase, and the first count of the interval on each axis


class Step(NamedTuple):
    """The firings of a cell that have the same effect."""

    rate: Form
    is_sure: bool  # whether the rate is above 0 all over the cell
    phase: int
    moves: Moves
    targets: tuple[Region, ...]


class Cell(NamedTuple):
    """The markings of a region, from `lows` to `highs` on each axis, in which each form of `given` is 0 or more."""

    region: Region
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    given: tuple[Form, ...]
    is_vanishing: bool
    steps: tuple[Step, ...]
    haste: Form  # at least 1. The rates of the steps are the true ones times this.


class Cover:
    """`search` fills `cells`, or raises `Unclear`. The axes are the `open` places, in that order."""

    def __init__(self, rules: Rules, symmetry: Symmetry, capped: Collection[int] = ()) -> None:
        self.rules, self._symmetry, self._capped = rules, symmetry, capped
        self._limit = min(sum(each for each in rules.initial if each < LARGEST_PHASE) + HEADROOM, LARGEST_PHASE)
        self.cuts = {place: [0.0] for place, count in enumerate(rules.initial) if count >= LARGEST_PHASE}
        self.loose: set[int] = set()  # the open places that are read by rates which are known only within an interval
        self.cells: list[Cell] = []
        self._work = 0
        self._readings = [itemgetter(*rule.reads) if rule.reads else len for rule in rules.rules]
        self._is_ranked = len({repr(rule.priority) for rule in rules.rules if not rule.immediate}) > 1
        self._reopen()

    def _reopen(self) -> None:
        if len(self.cuts) > MOST_OPEN:
            raise Unclear(f"more than {MOST_OPEN} places have no small bound")
        self.open = sorted(self.cuts)
        self.phases = Phases(self._symmetry, self.open)
        self._firings: list[dict[object, Firing | None]] = [{} for _ in self.rules.rules]
        self._laws: list[Law] = []
        if self.open and self.phases.is_symmetric(self.rules.initial):  # or a sorted marking might break them
            self._laws = self.rules.laws(self.open)

    def cut(self, place: int, at: float) -> None:
        if at not in self.cuts[place]:
            insort(self.cuts[place], at)

    def search(self) -> None:
        while True:
            try:
                if self._search():
                    return
            except Opening as need:
                self.cuts = {place: [0.0] for place in (*self.cuts, need.place)}
                self._reopen()

    def _search(self) -> bool:
        """Whether it needed no new cut. If it did, it has gone on only to find more of them.

        The phases with the most tokens in one place come first, so that a place that must be open shows early.
        """
        initial, is_complete = self.rules.initial, True
        first = self.phases.number(initial), tuple(self._pieces(p, initial[p], initial[p])[0] for p in self.open)
        self.cells, self.loose, found, pending = [], set(), {first}, [(0.0, first)]
        while pending:
            order, region = heapq.heappop(pending)
            try:
                cells = list(self._cells(region))
            except Cut as need:
                if len(self.cuts[need.place]) > MOST_CUTS or need.at in self.cuts[need.place]:
                    raise Unclear(f"the net changes at too many counts of `{self.rules.names[need.place]}`") from None
                self.cut(need.place, need.at)
                heapq.heappush(pending, (order, region))
                is_complete = False
                continue
            self.cells += cells
            for target in {target for cell in cells for step in cell.steps for target in step.targets} - found:
                phase = self.phases.markings[target[0]]
                if max(phase) > self._limit:
                    for place, count in enumerate(phase):
                        if count > (LARGEST_PHASE if place in self._capped else self._limit):
                            raise Opening(place)
                found.add(target)
                heapq.heappush(pending, (-max(map(float.__sub__, phase, initial)), target))
        return is_complete

    def _pieces(self, place: int, low: float, high: float) -> list[float]:
        """The first counts of the intervals that meet this range."""
        cuts = self.cuts[place]
        return cuts[bisect_right(cuts, max(low, 0.0)) - 1 : bisect_right(cuts, max(high, 0.0))]

    def capped(self) -> list[int]:
        """The open places that nothing adds to beyond a modest count, which could be part of the phase instead."""
        rising = set()
        for cell in self.cells:
            endless = {place for place, high in zip(self.open, cell.highs, strict=True) if high >= LARGEST_PHASE}
            gaining = (place for step in cell.steps for place, move in step.moves if move.slopes or move.low > 0)
            rising |= endless.intersection(gaining)
        return [place for place in self.open if place not in rising and self.rules.initial[place] < LARGEST_PHASE]

    def _cells(self, region: Region) -> Iterator[Cell]:
        lows, highs = list(self.phases.markings[region[0]]), list(self.phases.markings[region[0]])
        for place, low in zip(self.open, region[1], strict=True):
            above = self.cuts[place][bisect_right(self.cuts[place], low) :]
            lows[place], highs[place] = low, above[0] - 1 if above else math.inf
        if self._laws and not narrow(lows, highs, self._lawful(lows)):
            return
        varying = (
            form._replace(slopes=tuple(each for each in form.slopes if lows[each[0]] < highs[each[0]]))
            for form in self._lawful(lows)
        )
        pending = [tuple(form for form in varying if form.slopes)]
        while pending:
            given = pending.pop()
            self._work += len(self.rules.rules) + READING
            if len(self.cells) >= MOST_CELLS or self._work > MOST_WORK:
                raise Unclear("the net has too many different cases to check")
            try:
                yield self._cell(region, lows, highs, given)
            except Fork as need:
                for side in (need.form, need.form.times(-1.0).plus(constant(-1.0))):
                    if narrow(list(lows), list(highs), (*given, side)):
                        pending.append((*given, side))

    def _lawful(self, lows: Sequence[float]) -> list[Form]:
        forms = []
        for weights, total in self._laws:
            excess = float(sum(weight * int(lows[place]) for place, weight in weights.items()) - total)
            slopes = tuple((place, float(weights[place])) for place in self.open if place in weights)
            forms += [form := Form(excess, excess, slopes, True), form.times(-1.0)]
        return forms

    def _cell(self, region: Region, lows: list[float], highs: list[float], given: tuple[Form, ...]) -> Cell:
        reader = Reader(self.rules.positions, lows, highs, given)
        firings: list[Firing] = []
        for immediate in (True, False):
            for rule, reading, known in zip(self.rules.rules, self._readings, self._firings, strict=True):
                if rule.immediate == immediate:
                    key = reading(lows), reading(highs), given
                    if key not in known:
                        self._work += READING + 2 * len(rule.reads)
                        known[key] = self._firing(rule, reader)
                    if firing := known[key]:
                        firings.append(firing)
            if firings:
                break
        top = max((each.rank for each in firings), default=(False, 0.0))
        alike: dict[tuple[int, Moves], list[Firing]] = {}
        firings, haste = over_one_denominator([each for each in firings if each.rank == top])
        for each in firings:
            alike.setdefault((self.phases.after(region[0], each.gains), each.moves), []).append(each)
            if each.rate.low < each.rate.high:
                self.loose.update(place for place in each.reads if place in self.cuts)
        steps = []
        self._work += len(alike) * (READING + len(lows)) // 4
        for (phase, moves), same in alike.items():
            starts = [[start] for start in region[1]]
            for place, move in moves:
                own = Form(lows[place], lows[place], ((place, 1.0),) if lows[place] < highs[place] else ())
                starts[self.open.index(place)] = self._pieces(place, *reader.span(own.plus(move)))
            targets = tuple((phase, each) for each in itertools.product(*starts))
            steps.append(Step(total_rate(same), any(each.is_sure for each in same), phase, moves, targets))
        box = (tuple(ends[place] for place in self.open) for ends in (lows, highs))
        return Cell(region, next(box), next(box), given, top[0], tuple(steps), haste)

    def _firing(self, rule: Rule, reader: Reader) -> Firing | None:
        """A place that is compared with an open one needs a cut for each of its counts, so it is opened sooner."""
        try:
            return read_firing(rule, reader, self.cuts, self._is_ranked)
        except Cut as need:
            for place in rule.reads if len(self.cuts[need.place]) > FEW_CUTS else ():
                if place not in (*self.cuts, *self._capped) and reader.lows[place] >= self._limit - HEADROOM + FEW_CUTS:
                    raise Opening(place) from None
            raise
