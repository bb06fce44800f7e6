"""The search for wells: regions that paths seldom enter and then hold for long, so that an estimate may lack them.

Walks lead outwards from where a pilot path stays (`walks`). From the end of each, a probe is simulated until it is
back. If it lingers, and does not just drain, there is a well. That casts doubt on an estimate when two things hold.

- One visit would move the estimate by a good part of its standard error. A well that the paths had entered often would
  have made that error larger, so they cannot have.
- By the rates along the walk, the well is heavy enough to matter beside that error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.analysis.simulation.estimators import Estimator
from srn.analysis.simulation.observing import LONG_RUN, TOTAL
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.terrain import Terrain, Tokens
from srn.analysis.simulation.walks import Walk, climb_in_turn, distance, headings
from srn.errors import Error
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# Every constant here is empirical. The first ones bound the work, mostly by the events of the simulation itself.
_PILOT_LOOKS = 48  # at the pilot path, of which the first third are dropped
_LEAST_WALKING, _MOST_WALKING = 40_000, 300_000  # firings listed
_LEAST_MARKINGS = 1500  # listed, in a net with many firings in each
_EVENTS_PER_WALKING = 200
_LEAST_PROBING = 1 << 21  # events of a probe, times the places of the net
_MUCH_PROBING = 1 << 22  # events, beyond which a probe gets only a share of those of the simulation:
_PROBING_SHARE = 1 / 16
_LOOK_AFTER = 0.25  # more events, to see whether a probe is back
_NEAR_HOME = 0.25  # of a walk's rise: a probe is back below that, at a level that the pilot has reached
_HORIZON = 1e9  # of a probe, in times of all the paths together

# These tell a well from a slope. On a slope, the distance from home falls steadily, and each return takes about as
# long. The time to leave a well is nearly exponential, so its standard deviation is about its mean.
_FIRST_PROBES, _PROBES = 2, 12
_LINGERING = 0.75  # the distance in the third quarter of a probe's time, over that in the second
_IRREGULAR = 0.45  # the standard deviation of the times, over their mean

_QUARTERS = 4
_LEAST_GROWTH = 20  # tokens, from the first quarter of a path to the last, in a place that is said to grow

# These say when a well matters.
_SIGNIFICANT = 4.0  # standard deviations, by which a probe must earn otherwise than a path at home
_VISIBLE = 0.25  # standard errors by which one visit moves the estimate; it is less after some 8 visits
_HEAVY = 0.2  # standard errors by which all visits would; it is small since the weight is rough


class Evidence(NamedTuple):
    """What the paths of a stream found, for each estimator as a reward in a unit of time."""

    time: float  # of all the paths
    events: int  # in them
    events_each: int  # in a long run, or in enough paths to see where they go
    usual: F64  # what a probe would earn if its stay made no difference
    standard_errors: F64


class _Stay(NamedTuple):
    """A probe, until it was back or was given up."""

    time: float
    events: int
    earned: F64
    is_back: bool
    lingers: bool
    middle: Tokens  # where it was after half of its time


class _Well(NamedTuple):
    walk: Walk
    stay: _Stay  # a mean one
    log_weight: float  # its share of the time, relative to that of home


class Survey:
    """The wells of some estimators that share their paths. It rests on counts and on `key`, never on a clock."""

    def __init__(
        self, simulator: Simulator, estimators: Sequence[Estimator], key: int, clock_rates: Mapping[int, float]
    ) -> None:
        self._simulator = simulator
        self._estimators = tuple(estimators)
        self._random = Random(key)
        self._terrain = Terrain(simulator.flat_net, estimators[0], clock_rates)
        self._visited: list[Tokens] = []  # by the pilot path
        self._home: Tokens = ()  # a central one of those
        self._walks: list[Walk] | None = None  # those not yet examined
        self._wells: list[_Well] = []
        self._most_events = 0  # of a probe

    def doubts(self, evidence: Evidence) -> list[str]:
        """For each estimator, words for a well that it may lack, or "". No walk is examined twice."""
        progress.report("Looking for regions that the paths may have missed")
        events = max(min(evidence.events, _MUCH_PROBING), int(_PROBING_SHARE * evidence.events))
        self._most_events = max(events, self._least_events())
        if self._walks is None:
            self._walks = self._walked(evidence)
        self._wells = [well for each in self._wells if (well := self._revisited(each, evidence))]
        while self._walks and not np.any([_matters(well, evidence) for well in self._wells], axis=0).all():
            if found := self._examine(self._walks.pop(), evidence):
                self._wells.append(found)
        doubts = [""] * len(self._estimators)
        for well in self._wells:
            for number in np.flatnonzero(_matters(well, evidence)):
                doubts[number] = doubts[number] or self._describe(well)
        return doubts

    def growing(self, evidence: Evidence) -> dict[str, float]:
        """The places that rise through each quarter of a new pilot path, with the tokens that they end with."""
        visited = np.array(self._pilot(evidence))
        if len(visited) < _QUARTERS:
            return {}
        quarters = np.array_split(visited, _QUARTERS)
        rises = (np.diff([each.mean(axis=0) for each in quarters], axis=0) > 0).all(axis=0)
        rises &= quarters[-1].min(axis=0) > quarters[0].max(axis=0) + _LEAST_GROWTH
        positions = self._terrain.flat_net.places.positions
        return {name: float(visited[-1, at]) for name, at in positions.items() if rises[at]}

    def _least_events(self) -> int:
        return _LEAST_PROBING // max(8, len(self._terrain.flat_net.places.initial))

    def _walked(self, evidence: Evidence) -> list[Walk]:
        """Walks from the median of each heading, the longest last."""
        visited = self._visited = self._pilot(evidence)
        if not visited:
            return []
        stays = np.array([1 / (sum(self._terrain.moves(each).values()) or math.inf) for each in visited])
        stays = stays if stays.all() else np.ones(len(visited))

        def median(levels: Sequence[float]) -> int:
            order = np.argsort(levels, kind="stable")
            return int(order[np.searchsorted(np.cumsum(stays[order]), stays.sum() / 2)])

        centre = tuple((stays @ np.array(visited) / stays.sum()).tolist())
        self._home = min(visited, key=lambda each: distance(each, centre))
        walks = [
            Walk(self._terrain, heading, visited[median([heading.level(each) for each in visited])], self._random)
            for heading in headings(self._terrain.flat_net.places, self._home, self._random)
        ]
        least = max(_LEAST_WALKING, _LEAST_MARKINGS * self._terrain.work_per_marking)
        work = min(max(evidence.events // _EVENTS_PER_WALKING, least), _MOST_WALKING)
        climb_in_turn(walks, self._terrain, work)
        walks = [walk for walk in walks if walk.level(-1) > walk.level(0)]
        return sorted(walks, key=lambda walk: len(walk.rungs))

    def _pilot(self, evidence: Evidence) -> list[Tokens]:
        """Some tangible markings of ordinary paths."""
        initial = self._terrain.flat_net.places.initial
        stride = max(1, evidence.events_each // _PILOT_LOOKS)
        paths = 1 if self._estimators[0].observation.kind == LONG_RUN else evidence.events_each + _PILOT_LOOKS
        path = self._simulator.trace(self._observers(evidence), initial, self._random.getrandbits(62), paths)
        visited = []
        try:
            for _ in range(_PILOT_LOOKS):
                path.advance(stride + self._random.randrange(2))  # so that no phase of a cycle is favoured
                if settled := self._terrain.settled(path.marking):
                    visited.append(max(settled, key=settled.__getitem__))
        except Error:
            pass  # a fault that the paths did not reach
        return visited[len(visited) // 3 :]

    def _observers(self, evidence: Evidence) -> tuple[Estimator, ...]:
        """The estimators, made to add up their rewards from the start."""
        horizon = min(_HORIZON * evidence.time, 1e300)
        return tuple(
            each._replace(observation=seen._replace(kind=TOTAL if seen.kind == LONG_RUN else seen.kind, time=horizon))
            for each in self._estimators
            for seen in [each.observation._replace(start=0.0)]
        )

    def _examine(self, walk: Walk, evidence: Evidence) -> _Well | None:
        """The well at the end of a walk, if there is one that the paths have not seen often. Cheap tests come first."""
        for _ in range(_FIRST_PROBES):
            stay = self._probe(walk, walk.rungs[-1].marking, evidence)
            if stay and not stay.is_back:
                self._most_events = max(self._most_events // 2, self._least_events())  # many walks may end so
                break
            if stay and stay.lingers and _is_unseen(stay, evidence, _VISIBLE / 4).any():
                stay = self._mean_stay(walk, stay.middle, evidence)
                break
        else:
            return None
        return self._weighed(walk, stay) if stay and _is_unseen(stay, evidence, _VISIBLE).any() else None

    def _weighed(self, walk: Walk, stay: _Stay) -> _Well:
        """A well weighs its rate of entry times a stay. If no stay has ended, the weights of the levels tell.

        The other places lag behind a walk, which makes its end look too light. So the way back is asked as well.
        """
        top = walk.heading.level(stay.middle)
        profile = walk.profile(top)
        log_weight = profile.log_entry_rate() + math.log(stay.time)
        if not stay.is_back:
            log_weight = max(log_weight, profile.log_far_weight())
            if top > walk.level(-1) and not walk.is_at_top and profile.ends_rising():
                log_weight = math.inf
            elif log_weight < 0 and self._terrain.is_tangible(stay.middle) and (back := walk.way_back(stay.middle)):
                log_weight = max(log_weight, -float(back.profile(math.inf).log_weights[-1]))
        return _Well(walk, stay, log_weight + self._log_breadth(stay.middle))

    def _gaps(self, marking: Tokens) -> F64:
        """How far each place is from home, for how much it varies there."""
        gaps: F64 = np.subtract(marking, self._home) / (1 + np.std(self._visited, axis=0))
        return gaps

    def _log_breadth(self, far: Tokens) -> float:
        """An allowance for the ways beside the one walked: each further place that fills spreads by about its root."""
        return 0.5 * float(np.log(np.sort(np.maximum(self._gaps(far), 1.0))[:-1]).sum())

    def _revisited(self, well: _Well, evidence: Evidence) -> _Well | None:
        """The well after longer probes, if none had left it. They may show that it is only a slope."""
        if well.stay.is_back or not _matters(well, evidence).any():
            return well
        stay = self._mean_stay(well.walk, well.stay.middle, evidence)
        return self._weighed(well.walk, stay) if stay else None

    def _mean_stay(self, walk: Walk, start: Tokens, evidence: Evidence) -> _Stay | None:
        """The mean of several probes, or the first that is not back, or None if they only drain."""
        stays: list[_Stay] = []
        for _ in range(_PROBES):
            if len(stays) >= _FIRST_PROBES and sum(stay.events for stay in stays) > self._most_events:
                break
            if stay := self._probe(walk, start, evidence):
                if not stay.is_back:
                    return stay
                stays.append(stay)
        times = np.array([stay.time for stay in stays])
        if not stays or times.std() < _IRREGULAR * len(stays) / _PROBES * times.mean():  # few times prove less
            return None
        earned = np.mean([stay.earned for stay in stays], axis=0)
        return stays[0]._replace(time=float(times.mean()), earned=earned, middle=start)

    def _probe(self, walk: Walk, start: Tokens, evidence: Evidence) -> _Stay | None:
        """Simulate from `start` until the level is one of home. None if the model fails or no time passes."""
        observers = self._observers(evidence)
        path = self._simulator.trace(observers, start, self._random.getrandbits(62), 1)
        times, markings, earned = [0.0], [start], [path.earned]
        rise = walk.level(-1) - walk.level(0)
        edge = min(max(map(walk.heading.level, self._visited)), walk.level(0) + _NEAR_HOME * rise)
        is_back = False
        try:
            while not (is_back or path.has_ended) and path.events < self._most_events:
                path.advance(1 + int(_LOOK_AFTER * max(path.events, len(walk.rungs))))
                times.append(path.time)
                markings.append(path.marking)
                earned.append(path.earned)
                is_back = walk.heading.level(markings[-1]) <= edge and self._terrain.is_tangible(markings[-1])
        except Error:
            return None
        if path.has_ended:
            is_back = self._terrain.ends_at(markings[-1])
            times[-1] = path.time if is_back else observers[0].time
        if not times[-1]:
            return None
        looks = np.searchsorted(times, times[-1] * np.linspace(0.25, 0.75, 9), side="right") - 1
        away = [distance(markings[look], self._home) for look in looks]
        lingers = sum(away[5:]) >= _LINGERING * sum(away[:4])
        since = 0 if is_back else looks[0]  # leaves out the way from `start` to where it stays
        return _Stay(
            times[-1] - times[since], path.events, earned[-1] - earned[since], is_back, lingers, markings[looks[4]]
        )

    def _describe(self, well: _Well) -> str:
        positions, far = self._terrain.flat_net.places.positions, well.stay.middle
        if well.walk.heading.level(far) > well.walk.level(-1):
            far = well.walk.rungs[-1].marking
        gaps = self._gaps(far)
        name = max(positions, key=lambda name: (abs(gaps[positions[name]]), gaps[positions[name]]))
        how_long = f"for about {well.stay.time:.2g}" if well.stay.is_back else f"for over {well.stay.time:.2g}"
        return (
            f"the net can reach markings with `{name}` near {far[positions[name]]:.0f}, and then stays away {how_long} "
            "units of time. The paths went there too seldom to weigh that"
        )


def _excess(stay: _Stay, evidence: Evidence) -> F64:
    excess: F64 = abs(stay.earned - evidence.usual * stay.time)
    return excess


def _is_unseen(stay: _Stay, evidence: Evidence, visible: float) -> NDArray[np.bool_]:
    """For each estimator, whether the stay differs from one at home, and by too much to have been met often."""
    noise = evidence.standard_errors * math.sqrt(evidence.time) * math.sqrt(stay.time)
    least = visible * evidence.standard_errors * evidence.time if stay.is_back else 0.0
    unseen: NDArray[np.bool_] = _excess(stay, evidence) > np.maximum(_SIGNIFICANT * noise, least)
    return unseen


def _matters(well: _Well, evidence: Evidence) -> NDArray[np.bool_]:
    shift = np.exp(well.log_weight) * _excess(well.stay, evidence) / well.stay.time
    matters: NDArray[np.bool_] = _is_unseen(well.stay, evidence, _VISIBLE) & (shift > _HEAVY * evidence.standard_errors)
    return matters
