"""Means, totals and chances of a varying chain, followed more and more finely until they are accurate enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from srn.markov.distributions.law import Accuracy, Number
from srn.markov.rates import Mask
from srn.markov.varying.chain import Reward, VaryingChain
from srn.markov.varying.trajectory import Fineness, Point, Trajectory
from srn.markov.vectors import EXACT, NEGLIGIBLE, ROUNDOFF
from srn.runtime.native.kernel import F64

METHOD = "runge-kutta"

# These are empirical.
_STEPS_EXPECTED = 64  # among which the tolerance is shared at first
_FIRST_FLOOR = 1e-6  # of the tolerance
_FINEST = Fineness(4e-15, 1e-300)
_MOST_PASSES = 8
_BLIND_STRIDE = 1e-40  # of the floor, where nothing is known of the size of the result
_KEPT = 6  # trajectories
_MOST_DOUBLINGS = 160  # of the time, from 1, in wait for the chance left to die out
_FAR_DOUBLINGS = range(0, 40, 3)  # at which the rates must still lead to the end
_ROUGHLY = Fineness(1e-3, 1e-5)
_SAMPLED_TIMES = 32
_TAIL = 0.05  # of the tolerance, for what comes after the last time
_SUM_ROUNDING = 16 * ROUNDOFF


class Lingers(Exception):
    """The chance that is left could not be shown to die out."""


class Found(NamedTuple):
    """A value, the sum of the sizes of its terms, and its errors by which part of a `Fineness` would lessen them."""

    value: float
    gross: float = 0.0
    relative: float = 0.0
    absolute: float = 0.0

    @property
    def error(self) -> float:
        return self.relative + self.absolute

    @property
    def number(self) -> Number:
        return Number(self.value, self.error, METHOD if self.error else EXACT)


class Watch(NamedTuple):
    """The chain is watched from the time `since`, and halts in the `stops` from then on, or else at once."""

    stops: Mask | None = None
    since: float = 0.0
    stops_at_once: bool = False


def _key(*arrays: np.ndarray | None) -> Hashable:
    return tuple(None if each is None else each.tobytes() for each in arrays)


class Measures:
    """`rounding` is the relative error of the rates and of the initial chances."""

    def __init__(self, chain: VaryingChain, initial: F64, rounding: float) -> None:
        self.chain, self._initial, self._rounding = chain, initial, rounding
        self._kept: dict[Hashable, tuple[Fineness, int, VaryingChain, Trajectory]] = {}

    def mean(self, reward: Reward, time: float, accuracy: Accuracy, watch: Watch = Watch()) -> Found:  # noqa: B008
        """The mean rate of reward at a time."""
        values = np.zeros(len(self.chain.shapes))
        for shape in np.unique(reward.shape).tolist():
            values[shape] = self.chain.shapes.at(shape, time)
        amounts = reward.amount * values[reward.shape]
        earns = np.isin(np.arange(self.chain.size), reward.state[amounts != 0])
        if not earns.any():
            return Found(0.0)
        most = float(reward.largest(len(values)) @ np.abs(values))

        def find(fineness: Fineness) -> Found:
            point = self._trajectory(watch, None, fineness)[1].at(time)
            terms = amounts * point.chances[reward.state]
            gross = float(np.abs(terms).sum())
            if not gross and self._avoids(point, earns):
                return Found(0.0)
            return Found(float(terms.sum()), gross, point.relative * gross, point.absolute * most)

        return self._refined(find, accuracy)

    def total(self, reward: Reward, until: float, accuracy: Accuracy, watch: Watch, growth: int = 0) -> Found:
        """What is earned until a time. For ever, it may raise `Lingers`. The reward may grow as `time ^ growth`."""
        if watch.stops is not None:
            reward = reward.only(~watch.stops)
        earns = np.isin(np.arange(self.chain.size), reward.state)
        if not earns.any() or (until == watch.since and not self.chain.calendar):
            return Found(0.0)

        def find(fineness: Fineness) -> Found:
            chain, trajectory = self._trajectory(watch, reward, fineness)
            if until < math.inf:
                point, tail = trajectory.at(until), 0.0
            else:
                point, tail = self._earned_to_the_end(chain, trajectory, reward, watch.since, accuracy, growth)
            if not point.gross and until < math.inf and self._avoids(point, earns):
                return Found(0.0)
            return Found(point.earned, point.gross, point.earned_relative, point.earned_absolute + tail)

        return self._refined(find, accuracy)

    def ever(self, watch: Watch, accuracy: Accuracy, never: bool = False) -> Found:
        """The chance of ever stopping, or of `never` doing so. What is still undecided is part of the error."""
        assert watch.stops is not None
        may_stop = self.chain.reached(watch.stops, backwards=True)
        counted, undecided = ~may_stop if never else watch.stops, may_stop & ~watch.stops

        def find(fineness: Fineness) -> Found:
            chain, trajectory = self._trajectory(watch, None, fineness)
            is_possible = bool((chain.reached(trajectory.at(watch.since).chances > 0) & counted).any())
            if not (never or is_possible or watch.since):
                return Found(0.0)
            for time in _doublings(watch.since):
                point = trajectory.at(time)
                value, left = float(point.chances[counted].sum()), float(point.chances[undecided].sum())
                allowed = max(accuracy.relative * value, accuracy.absolute)
                if left <= max(_TAIL * allowed, point.absolute):
                    if not (is_possible or watch.since) and self._keeps_leading(chain, undecided, time):
                        return Found(0.0)
                    return Found(value, value, point.relative * value, point.absolute + 2 * left)
            raise Lingers

        return self._refined(find, accuracy)

    def times_spent(self, until: float, negligible: float, watch: Watch) -> F64:
        """A rough guess at the mean time in each state before it stops."""
        trajectory = self._trajectory(watch, None, Fineness(_ROUGHLY.relative, min(negligible, _ROUGHLY.floor)))[1]
        total = np.zeros(self.chain.size)
        for time in np.linspace(0.0, until, _SAMPLED_TIMES + 1).tolist():
            total += trajectory.at(time).chances * (until / _SAMPLED_TIMES)
        return total if watch.stops is None else total * ~watch.stops

    def may_never_stop(self, watch: Watch) -> bool:
        """Whether the chain surely has a chance to come where it can stop no more."""
        assert watch.stops is not None
        lost = ~self.chain.reached(watch.stops, backwards=True)
        if not (self.chain.stopped_by(watch.stops).reached(self._initial > 0) & lost).any():
            return False
        for time in _doublings(watch.since):
            found = self.mean(Reward.of(lost), time, Accuracy(_ROUGHLY.relative), watch)
            if found.value > found.error:
                return True
        raise Lingers

    def _earned_to_the_end(
        self, chain: VaryingChain, trajectory: Trajectory, reward: Reward, since: float, accuracy: Accuracy, growth: int
    ) -> tuple[Point, float]:
        """A point after which little is earned, and an estimate of that.

        If from any state the chance to go on falls to a quarter while the time doubles, the earnings of each doubling
        are at most half those of the last. That is tested on the first, and the rates are sampled in later ones.
        """
        live = chain.reached(np.isin(np.arange(chain.size), reward.state), backwards=True)
        live &= self.chain.reached(self._initial > 0) if since else chain.reached(self._initial > 0)
        if (live & ~chain.reached(~live, backwards=True)).any():
            raise Lingers
        richest = reward.largest(len(chain.shapes))
        for time in _doublings(since):
            point = trajectory.at(time)
            left = float(point.chances[live].sum())
            rate = sum(richest[k] * abs(chain.shapes.far_mean(k, time)) for k in np.flatnonzero(richest).tolist())
            per_chance = 8 * time * float(rate)
            allowed = max(accuracy.relative * point.gross, accuracy.absolute)
            if left > point.absolute and left * per_chance > _TAIL * allowed:
                continue
            now = live & chain.calendar.in_force(point.changes) if chain.calendar else live
            if self._keeps_leading(chain, live & chain.reached(now), time) and self._grows_slowly(
                richest, time, growth
            ):
                start = Point(time, now.astype(float), point.was_on, changes=point.changes)
                probe = Trajectory(chain, start, _ROUGHLY).at(2 * time)
                if probe.chances[live].sum() + probe.absolute <= 2.0 ** -(2 + growth):
                    return point, (left + point.absolute) * per_chance
        raise Lingers

    def _keeps_leading(self, chain: VaryingChain, live: Mask, time: float) -> bool:
        """Whether, far beyond this time, each live state has a way out by arcs that fire once in a doubling or more."""
        known: set[bytes] = set()
        slowest = np.full(len(chain.shapes), np.inf)
        np.minimum.at(slowest, chain.shape[live[chain.state]], chain.exit[live[chain.state]])
        for start in (time * 2.0**k for k in _FAR_DOUBLINGS):
            is_on = np.array(
                [r < np.inf and r * start * chain.shapes.far_mean(k, start) >= 1 for k, r in enumerate(slowest)]
            )
            if is_on.tobytes() not in known and (live & ~chain.reached(~live, is_on, backwards=True)).any():
                return False
            known.add(is_on.tobytes())
        return True

    def _grows_slowly(self, richest: F64, time: float, growth: int) -> bool:
        """Whether the reward stays within a few times that power of the time."""
        shapes = np.flatnonzero(richest).tolist()
        sizes = [
            sum(richest[k] * abs(self.chain.shapes.far_mean(k, time * 2.0**j)) for k in shapes) / 2.0 ** (j * growth)
            for j in _FAR_DOUBLINGS
        ]
        return bool(max(sizes) <= 2 * sizes[0])

    def _avoids(self, point: Point, states: Mask) -> bool:
        """Whether no arc that has been on so far leads to these states."""
        return not (self.chain.reached(self._initial > 0, point.was_on) & states).any()

    def _trajectory(self, watch: Watch, reward: Reward | None, fineness: Fineness) -> tuple[VaryingChain, Trajectory]:
        """One that is at least this fine, with its chain."""
        shapes, early = len(self.chain.shapes), watch.stops if watch.stops_at_once and watch.since else None
        key = _key(watch.stops, *(reward or ())), watch.since, early is None
        kept = self._kept.pop(key, None)
        if kept is None or kept[1] != shapes or kept[0].relative > fineness.relative or kept[0].floor > fineness.floor:
            start = Point(0.0, self._initial, np.zeros(shapes, bool), self._rounding)
            if watch.since:
                start = self._trajectory(Watch(early), None, fineness)[1].at(watch.since, watch.stops_at_once)
            chain = self.chain if watch.stops is None else self.chain.stopped_by(watch.stops)
            kept = fineness, shapes, chain, Trajectory(chain, start, fineness, reward)
        self._kept = dict([*self._kept.items(), (key, kept)][-_KEPT:])
        return kept[2:]

    def _refined(self, find: Callable[[Fineness], Found], accuracy: Accuracy) -> Found:
        """Each pass lessens the part of the error that is too large, by as much as seems needed and a margin."""
        relative = max(min(accuracy.relative, _ROUGHLY.relative) / _STEPS_EXPECTED, _FINEST.relative)
        fineness, before = Fineness(relative, relative * _STEPS_EXPECTED * _FIRST_FLOOR), None
        for _ in range(_MOST_PASSES):
            found = find(fineness)
            found = found._replace(relative=found.relative + (self._rounding + _SUM_ROUNDING) * found.gross)
            half = max(accuracy.relative * found.gross, accuracy.absolute, NEGLIGIBLE) / 2
            if found.error <= 2 * half or (before and before.error / 2 < found.error and before.error < before.gross):
                break
            relative, floor = fineness
            if found.relative > half:
                relative = max(relative * half / found.relative / 4, _FINEST.relative)
            if found.absolute > half:
                share = half / found.absolute / _STEPS_EXPECTED if found.gross else _BLIND_STRIDE
                floor = max(floor * share, _FINEST.floor)
            if (relative, floor) == fineness:
                break
            fineness, before = Fineness(relative, floor), found
        return found


def _doublings(since: float) -> list[float]:
    return [since + 2.0**k for k in range(_MOST_DOUBLINGS)]
