"""Walks outwards from the markings that paths visit, along real firings, and what the rates on the way say.

A heading gives each marking a level. A walk climbs through the levels whatever the odds. Lumping the markings by level
gives nearly a birth-death chain, whose weights are products of the ratios of upward to downward rates.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from operator import sub
from random import Random
from typing import NamedTuple

import numpy as np

from srn.analysis.simulation.terrain import Terrain, Tokens
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.places import Places, family_of

# Every constant here is empirical.
_MOST_DECLARED, _MOST_MEMBERS = 48, 16  # places that get headings of their own; of more, so many are drawn at random
_COST_OF_SEARCHING = 6  # times that of rising, so that the walks that get on have most of the work
_NEAREST, _FARTHEST = 16, 48  # markings to search for a higher level: first breadth first, then outwards
_LEVEL_RUNGS = 1024  # after which a walk ends if the rates are still what they were halfway
_MOST_RUNGS = 16_384
_SAMPLES = 96  # of the rates at each level, while the rest of the net moves
_MOST_SAMPLES, _MOST_SAMPLING = 8000, 100_000  # for one walk, and the firings listed for them
_LEAST_RATIO = 1e-100  # of the downward to the upward rate, where no way down was seen


def distance(marking: Tokens, other: Tokens) -> float:
    return float(sum(map(abs, map(sub, marking, other))))


class Heading(NamedTuple):
    """The level is `sign` times the tokens at some `positions`, or with none, times the distance from `origin`."""

    positions: tuple[int, ...]
    sign: int = 1
    origin: Tokens = ()

    def level(self, marking: Tokens) -> float:
        if not self.positions:
            return self.sign * distance(marking, self.origin)
        return self.sign * sum(map(marking.__getitem__, self.positions))


def headings(places: Places, origin: Tokens, random: Random) -> list[Heading]:
    """Away from the `origin` in all places at once, and up and down in each family and each place."""
    families = defaultdict(list)
    for name, position in places.positions.items():
        families[family_of(name)].append(position)
    groups = [tuple(members) for members in families.values()]
    members = [(position,) for group in groups if len(group) > 1 for position in group]
    random.shuffle(groups)
    random.shuffle(members)
    chosen = groups[:_MOST_DECLARED] + members[:_MOST_MEMBERS]
    return [Heading((), origin=origin), *(Heading(group, sign) for group in chosen for sign in (1, -1))]


class Rung(NamedTuple):
    """A marking that is higher than all before it on a walk, and the rate of the way to it from the last."""

    marking: Tokens
    log_rate: float


class Walk:
    def __init__(self, terrain: Terrain, heading: Heading, start: Tokens, random: Random) -> None:
        self.heading = heading
        self.rungs = [Rung(start, 0.0)]
        self.is_at_top = False
        self._terrain = terrain
        self._random = random

    def climb(self) -> Iterator[bool]:
        """Add rungs for as long as that can go on. It yields for each marking searched whether that gave one."""
        while len(self.rungs) < _MOST_RUNGS:
            for rung in self._higher():
                if rung:
                    self.rungs.append(rung)
                    break
                yield False
            else:
                self.is_at_top = True
                return
            if len(self.rungs) % _LEVEL_RUNGS == 0 and self._rates(len(self.rungs) // 2) == self._rates(-1):
                return
            yield True

    def _rates(self, rung: int) -> set[float]:
        return set(self._terrain.moves(self.rungs[rung].marking).values())

    def level(self, rung: int) -> float:
        return self.heading.level(self.rungs[rung].marking)

    def _higher(self) -> Iterator[Rung | None]:
        """Search from the last rung. It yields the higher markings that follow each one, shuffled, and then None."""
        last, level = self.rungs[-1].marking, self.heading.level
        height = level(last)
        log_rates = {last: 0.0}
        nearest: deque[Tokens] = deque([last])
        farthest: list[tuple[float, float, Tokens]] = []
        for searched in range(_NEAREST + _FARTHEST):
            while searched >= _NEAREST and nearest:
                each = nearest.popleft()
                heappush(farthest, (-level(each), -distance(each, self.rungs[0].marking), each))
            if not (nearest or farthest):
                return
            marking = nearest.popleft() if nearest else heappop(farthest)[-1]
            moves = self._terrain.moves(marking)
            so_far = log_rates[marking] - (math.log(sum(moves.values())) if moves and searched else 0.0)
            higher = [after for after in moves if level(after) > height]
            self._random.shuffle(higher)
            for after in higher:
                if self._terrain.is_tangible(after):
                    yield Rung(after, so_far + math.log(moves[after]))
            yield None
            for after, rate in moves.items():
                if after not in log_rates:
                    log_rates[after] = so_far + math.log(rate)
                    nearest.append(after)

    def way_back(self, far: Tokens) -> Walk | None:
        """A walk from a far marking down to the level of this one's start, if one is found."""
        back = Walk(self._terrain, self.heading._replace(sign=-self.heading.sign), far, self._random)
        work = self._terrain.work + _MOST_SAMPLING
        for _ in back.climb():
            if back.level(-1) >= -self.level(0):
                return back
            if self._terrain.work > work:
                break
        return None

    def profile(self, top: float) -> Profile:
        """Climb again, to the level `top`. At each level the rest of the net moves a while, to average the rates."""
        level = self.heading.level
        rungs = deque(self.rungs[:2] + [rung for rung in self.rungs[2:] if level(rung.marking) <= top])
        in_all = min(_MOST_SAMPLES, _MOST_SAMPLING // self._terrain.work_per_marking)
        samples = min(_SAMPLES, 1 + in_all // len(rungs))
        marking = rungs[0].marking
        here, marking = self._slope(marking, level(marking), samples)
        log_weights = [0.0]
        log_flows: list[float] = []
        while True:
            height = level(marking)
            while rungs and level(rungs[0].marking) <= height:
                rungs.popleft()
            if not rungs:
                return Profile(np.array(log_weights), np.array(log_flows))
            higher = {after: rate for after, rate in self._terrain.moves(marking).items() if level(after) > height}
            marking = self._draw(higher) if higher else rungs[0].marking
            rise = level(marking) - height
            log_up, jump = math.log(rise) + rungs[0].log_rate, rise
            if here.up:
                log_up, jump = math.log(here.up), here.up / here.ups
            here, marking = self._slope(marking, height, samples)
            log_down = math.log(here.down) if here.down else log_up + math.log(_LEAST_RATIO)
            log_flows.append(log_weights[-1] + log_up - math.log(jump))
            log_weights.append(log_weights[-1] + (log_up - log_down) * rise / jump)

    def _draw(self, rates: dict[Tokens, float]) -> Tokens:
        return self._random.choices(list(rates), list(rates.values()))[0]

    def _slope(self, marking: Tokens, floor: float, samples: int) -> tuple[_Slope, Tokens]:
        """The mean rates at a marking's level, on a path that keeps between `floor` and it, and a marking there.

        The marking is the last one with a way up, if there was any.
        """
        level = self.heading.level
        height, last = level(marking), marking
        time = up = ups = down = 0.0
        for _ in range(samples):
            rises = [(after, rate, level(after) - height) for after, rate in self._terrain.moves(marking).items()]
            allowed = {after: rate for after, rate, rise in rises if floor - height <= rise <= 0}
            if not allowed:
                time = up = ups = down = 0.0  # it would stay here for good
            if level(marking) == height or not allowed:
                stay = 1 / sum(allowed.values()) if allowed else 1.0
                time += stay
                up += stay * sum(rate * rise for _, rate, rise in rises if rise > 0)
                down -= stay * sum(rate * rise for _, rate, rise in rises if rise < 0)
                if rate_up := sum(rate for _, rate, rise in rises if rise > 0):
                    ups += stay * rate_up
                    last = marking if level(marking) == height else last
            if not allowed:
                break
            marking = self._draw(allowed)
        return _Slope(up / time, ups / time, down / time), last


class _Slope(NamedTuple):
    up: float  # levels gained in a unit of time
    ups: float  # the rate of the firings that gain them
    down: float


class Profile(NamedTuple):
    """The logarithms of each level's weight, relative to the first, and of the flow from it to the next."""

    log_weights: F64
    log_flows: F64

    def log_entry_rate(self) -> float:
        """Of passages from the first level to the last: the flows add like conductances in series."""
        return -float(np.logaddexp.reduce(-self.log_flows))

    def log_far_weight(self) -> float:
        """Of the levels beyond the smallest flow."""
        return float(np.logaddexp.reduce(self.log_weights[self.log_flows.argmin() + 1 :]))

    def ends_rising(self) -> bool:
        return bool(self.log_weights[-1] > self.log_weights[3 * (len(self.log_weights) - 1) // 4])


def climb_in_turn(walks: Sequence[Walk], terrain: Terrain, work: int) -> None:
    """Extend the walks, always the one that has cost least, until each has ended or the `work` is spent."""
    work += terrain.work
    climbs = [walk.climb() for walk in walks]
    waiting = [(0, number) for number in range(len(walks))]
    while waiting and terrain.work < work:
        cost, number = heappop(waiting)
        before = terrain.work
        if (has_risen := next(climbs[number], None)) is not None:
            heappush(waiting, (cost + (1 + terrain.work - before) * (1 if has_risen else _COST_OF_SEARCHING), number))
