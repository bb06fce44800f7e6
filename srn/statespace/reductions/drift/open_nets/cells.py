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
from srn.statespace.reductions.drift.open_nets.forms import Cut, Fork, Form, Reader, Unclear, constant
from srn.statespace.reductions.drift.open_nets.phases import Gains, Phases
from srn.statespace.reductions.drift.open_nets.rules import Law, Rule, Rules
from srn.statespace.unfold.terms import Apply

MOST_OPEN = 8  # beyond this, the cells and the core are too many
MOST_CELLS = 12_000  # the linear programs then take some seconds
MOST_WORK = 2_000_000  # rules looked up for a cell, over all beginnings: a few seconds
READING = 40  # a rule that must be read afresh is this much more work
MOST_CUTS = 150  # on one axis
FEW_CUTS = 4
HEADROOM = 64  # a place is open once it has this many more tokens than the whole net begins with
LARGEST_PHASE = 1000  # and in any case from this count on
TIGHTENINGS = 3  # rounds of narrowing a box. More would only drop a few more empty ones.

Region = tuple[int, tuple[float, ...]]  # a phase, and the first count of the interval on each axis
Moves = tuple[tuple[int, Form], ...]  # the gains of the open places, by position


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


class _Firing(NamedTuple):
    rank: tuple[bool, float]
    rate: Form
    is_sure: bool
    gains: Gains
    moves: Moves
    fraction: tuple[Form, Form] | None  # the exact rate, where `rate` is only a range
    reads: tuple[int, ...]


class _Opening(Exception):
    def __init__(self, place: int) -> None:
        self.place = place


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
        self._firings: list[dict[object, _Firing | None]] = [{} for _ in self.rules.rules]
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
            except _Opening as need:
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
                            raise _Opening(place)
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
        firings: list[_Firing] = []
        for immediate in (True, False):
            for rule, reading, known in zip(self.rules.rules, self._readings, self._firings, strict=True):
                if rule.immediate == immediate:
                    key = reading(lows), reading(highs), given
                    if key not in known:
                        self._work += READING + 2 * len(rule.reads)
                        known[key] = self._firing_or_opening(rule, reader, lows, highs)
                    if firing := known[key]:
                        firings.append(firing)
            if firings:
                break
        top = max((each.rank for each in firings), default=(False, 0.0))
        alike: dict[tuple[int, Moves], list[_Firing]] = {}
        firings, haste = _over_one_denominator([each for each in firings if each.rank == top])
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
            steps.append(Step(_total(same), any(each.is_sure for each in same), phase, moves, targets))
        box = (tuple(ends[place] for place in self.open) for ends in (lows, highs))
        return Cell(region, next(box), next(box), given, top[0], tuple(steps), haste)

    def _firing_or_opening(self, rule: Rule, reader: Reader, lows: list[float], highs: list[float]) -> _Firing | None:
        """A place that is compared with an open one needs a cut for each of its counts, so it is opened sooner."""
        try:
            return self._firing(rule, reader, lows, highs)
        except Cut as need:
            for place in rule.reads if len(self.cuts[need.place]) > FEW_CUTS else ():
                if place not in (*self.cuts, *self._capped) and lows[place] >= self._limit - HEADROOM + FEW_CUTS:
                    raise _Opening(place) from None
            raise

    def _firing(self, rule: Rule, reader: Reader, lows: Sequence[float], highs: Sequence[float]) -> _Firing | None:
        if not reader.holds(rule.enabled):
            return None
        rate, priority, is_sure = reader.form(rule.rate), reader.form(rule.priority), True
        try:
            if reader.span(rate).low <= 0 and not reader.holds(Apply("gt", (rule.rate, 0.0))):
                return None
        except Unclear:
            if rule.immediate or self._is_ranked:  # it is not known what it blocks
                raise
            is_sure = False
        if not rate.slopes:
            rate = rate._replace(low=max(rate.low, 0.0))
        if not priority.is_constant or not math.isfinite(rate.low + sum(slope for _, slope in rate.slopes)):
            raise Unclear(f"the rate or priority of `{rule.name}` could not be bounded for large counts")
        fraction = reader.fraction(rule.rate) if rate.low < rate.high else None
        gains, moves = [], []
        for place, term in rule.gains:
            gain = reader.form(term)
            if gain.low != gain.high or (gain.slopes and not gain.whole):
                raise Unclear(f"the tokens that `{rule.name}` moves could not be followed for large counts")
            if place in self.cuts:
                moves.append((place, gain))
            elif gain.is_constant:
                gains.append((place, gain.low))
            elif all(highs[read] - lows[read] < HEADROOM for read, _ in gain.slopes):
                raise Cut(gain.slopes[0][0], lows[gain.slopes[0][0]] + 1)
            else:
                raise _Opening(place)
        return _Firing((rule.immediate, priority.low), rate, is_sure, tuple(gains), tuple(moves), fraction, rule.reads)


def _over_one_denominator(firings: list[_Firing]) -> tuple[list[_Firing], Form]:
    """Multiply all the rates by a denominator that makes them affine, as with processor sharing, if there is one."""
    denominators = {each.fraction[1] for each in firings if each.fraction}
    if len(denominators) != 1 or not all(each.fraction or each.rate.is_constant for each in firings):
        return firings, constant(1.0)
    haste = denominators.pop()
    rates = (each.fraction[0] if each.fraction else haste.times(each.rate.low) for each in firings)
    return [each._replace(rate=rate) for each, rate in zip(firings, rates, strict=True)], haste


def _total(firings: Sequence[_Firing]) -> Form:
    rates = [each.rate for each in firings]
    total = Form(math.fsum(each.low for each in rates), math.fsum(each.high for each in rates))
    for each in rates:
        if each.slopes:
            total = total.plus(Form(0.0, 0.0, each.slopes))
    return total


def narrow(lows: list[float], highs: list[float], given: Sequence[Form]) -> bool:
    """Drop counts for which some form must be negative, and say whether any are left. Forms count from `lows`."""
    corner = list(lows)
    for _ in range(TIGHTENINGS):
        for form in given:
            best = [slope * ((highs if slope > 0 else lows)[place] - corner[place]) for place, slope in form.slopes]
            if form.low + sum(best) < 0:
                return False
            for number, (place, slope) in enumerate(form.slopes):
                rest = form.low + sum(best[:number]) + sum(best[number + 1 :])
                if rest < math.inf and slope > 0:
                    lows[place] = max(lows[place], corner[place] - rest // slope)
                elif rest < math.inf:
                    highs[place] = min(highs[place], corner[place] + rest // -slope)
                if lows[place] > highs[place]:
                    return False
    return True
