"""Decides which transient methods are tried, and in what order. Nothing is solved here."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from srn.errors import LimitError
from srn.markov.transient.detection import SteadyStateDetection
from srn.markov.transient.implicit import Implicit, IteratedImplicit
from srn.markov.transient.method import Method, Problem, Tier
from srn.markov.transient.squaring import Squaring
from srn.markov.transient.uniformisation import Uniformisation

# All of these are empirical, and count guessed seconds. They trade waiting against missing the tolerance.
_INSTANT = 0.05  # stepping that is this quick is not held against the implicit method, whose estimate is costly
_QUICK = 0.5  # the same for squaring
_GLANCE = 5.0  # for a first look at whether the chain has settled...
_GLANCE_OF_STEPPING = 1 / 8  # ...but at most this share of stepping all the way
_PATIENCE = 20.0  # for a cheap attempt, while others are still to be tried
_BUDGET = 60.0  # for a dear attempt, and for the highest level of any
_LONGEST = 600.0  # for uniformisation when nothing else is left

# Squaring solves each time alone, at an overhead beside its products that tells only for many times. Empirical.
_FEW_TIMES = 20
_SQUARING_OVERHEAD = 1e-3
# A long pass of uniformisation runs on to expected times up to this many times later, to spare a second. Empirical.
_RUN_ON = 4

# These are empirical too.
_ITERATION_DOUBT = 4  # an iteration may stall, so it is tried only if elimination costs this many times more
_STIFF = 1000  # a chain whose rates differ by less may settle in a few steps...
_GLANCE_SHARE = 1 / 2  # ...which is worth this share of the cost of iterating


class Attempt(NamedTuple):
    """A method to run at each of `levels` in turn. Expected times t with `after` < t ≤ `until` are solved along."""

    method: type[Method]
    tier: Tier
    seconds: float
    levels: range  # which is empty if the method has nothing to offer at this time
    after: float = 0.0
    until: float = 0.0

    def __str__(self) -> str:
        text = f"{self.method.name} ({self.tier.value}): about {self.seconds:.2g} s, levels {list(self.levels)}"
        if self.until > self.after:
            text += f", with the times in ({self.after:g}, {self.until:g}]"
        return text


class Planner:
    """Plans for one problem, and keeps one instance of each method, with what that has estimated or solved so far."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._methods: dict[type[Method], Method] = {}
        self._horizon = 0.0
        self._times_counted = 0  # when the horizon was found

    def method(self, kind: type[Method]) -> Method:
        if kind not in self._methods:
            self._methods[kind] = kind(self._problem)
        return self._methods[kind]

    def seconds(self, kind: type[Method], time: float, tier: Tier = Tier.CHEAP) -> float:
        return self.method(kind).seconds(time, tier)

    def plan(self, time: float, expected: Collection[float]) -> Iterator[Attempt]:
        """The attempts at `time`, in order. `expected` holds it and the other times that will be asked for.

        An estimate can be costly itself (the implicit method needs an order of elimination), so each attempt is worked
        out only when it is drawn. `expected` may grow from one call to the next, but not shrink.
        """
        name = self._problem.method
        if name == Uniformisation.name:
            return self._stepping_at_length(time, Tier.NAMED)
        if name == Squaring.name:
            return self._only(self._attempt(Squaring, time, Tier.NAMED))
        if name == Implicit.name:
            if self._iteration_pays(time):
                return self._iterating_first(time)
            return self._only(self._attempt(Implicit, time, Tier.NAMED, until=math.inf))
        return self._cheapest_first(time, expected)

    def _only(self, attempt: Attempt) -> Iterator[Attempt]:
        if attempt.seconds == math.inf:
            size = self._problem.rates.size
            raise LimitError(f"the method `{attempt.method.name}` cannot hold {size:,} markings. Drop --method.")
        return iter([attempt])

    def _iterating_first(self, time: float) -> Iterator[Attempt]:
        yield self._attempt(IteratedImplicit, time, Tier.NAMED, until=math.inf)
        yield self._attempt(Implicit, time, Tier.NAMED, until=math.inf)

    def _iteration_pays(self, time: float) -> bool:
        return _ITERATION_DOUBT * self.seconds(IteratedImplicit, time) < self.seconds(Implicit, time)

    def _implicit_seconds(self, time: float) -> float:
        return self.seconds(IteratedImplicit if self._iteration_pays(time) else Implicit, time)

    def _cheapest_first(self, time: float, expected: Collection[float]) -> Iterator[Attempt]:
        horizon = self._stepping_horizon(expected)
        yield from self._cheap(time, horizon)
        yield from self._dear(time, horizon)

    def _cheap(self, time: float, horizon: float) -> Iterator[Attempt]:
        if time <= horizon:
            yield self._attempt(Uniformisation, time, Tier.CHEAP, until=horizon)
        squaring = self._attempt(Squaring, time, Tier.CHEAP)
        squaring_first = squaring.seconds < _QUICK or squaring.seconds < self._implicit_seconds(time) < math.inf
        if squaring_first:
            yield squaring
        if self._iteration_pays(time):
            rates = self._problem.rates.values
            if rates.max() < _STIFF * rates[rates > 0].min():
                budget = _GLANCE_SHARE * self.seconds(IteratedImplicit, time)
                yield self._attempt(SteadyStateDetection, time, Tier.CHEAP, budget=budget)
            yield self._attempt(IteratedImplicit, time, Tier.CHEAP, after=horizon, until=math.inf)
        implicit = self._attempt(Implicit, time, Tier.CHEAP, after=horizon, until=math.inf)
        if implicit.seconds < math.inf:
            yield implicit
        if not squaring_first and squaring.seconds < _PATIENCE:
            yield squaring

    def _dear(self, time: float, horizon: float) -> Iterator[Attempt]:
        stepping = self._attempt(Uniformisation, time, Tier.DEAR, until=time)
        glance = min(_GLANCE, _GLANCE_OF_STEPPING * stepping.seconds)
        yield self._attempt(SteadyStateDetection, time, Tier.DEAR, budget=glance)
        if stepping.seconds < _BUDGET:
            yield stepping
        if self.seconds(Implicit, time) == math.inf:
            implicit = self._attempt(Implicit, time, Tier.DEAR, after=horizon, until=math.inf)
            if implicit.seconds < math.inf:
                yield implicit
        yield from self._stepping_at_length(time, Tier.DEAR)

    def _stepping_at_length(self, time: float, tier: Tier) -> Iterator[Attempt]:
        """Uniformisation however long it takes, but first in the hope that the chain settles on the way."""
        if self.seconds(Uniformisation, time) > _PATIENCE:
            yield self._attempt(SteadyStateDetection, time, tier)
        stepping = self._attempt(Uniformisation, time, tier, until=_RUN_ON * time)
        if stepping.seconds < _LONGEST:
            yield stepping

    def _attempt(
        self,
        kind: type[Method],
        time: float,
        tier: Tier,
        after: float = 0.0,
        until: float = 0.0,
        budget: float = _BUDGET,
    ) -> Attempt:
        method = self.method(kind)
        seconds = method.seconds(time, tier)
        levels = range(0)
        if seconds < math.inf and method.applies(time):
            levels = method.levels(time, seconds, budget)
        return Attempt(kind, tier, seconds, levels, after, until)

    def _stepping_horizon(self, expected: Collection[float]) -> float:
        """The latest expected time for which one pass of uniformisation beats solving each time up to it otherwise."""
        if self._times_counted != len(expected):
            ranked = reversed(list(enumerate(sorted(filter(None, expected)), 1)))
            self._horizon = next((time for count, time in ranked if self._stepping_pays(time, count)), 0.0)
            self._times_counted = len(expected)
        return self._horizon

    def _stepping_pays(self, time: float, count: int) -> bool:
        """Whether one pass is the cheapest way to `count` times, of which `time` is the last."""
        stepping = self.seconds(Uniformisation, time)
        squaring = count * self.seconds(Squaring, time) + max(0, count - _FEW_TIMES) * _SQUARING_OVERHEAD
        if not stepping < min(_PATIENCE, squaring):
            return False
        if stepping < _INSTANT:
            return True
        if stepping < min(self.seconds(IteratedImplicit, time), Implicit(self._problem).hopeful_seconds()):
            return True  # which spares the time and memory of seeking an order of elimination
        if self._iteration_pays(time):
            iterated = self.method(IteratedImplicit)
            assert isinstance(iterated, IteratedImplicit)
            return not iterated.beats(stepping, time)  # by a guess that leaves room for many times
        return stepping < count * self.seconds(Implicit, time)
