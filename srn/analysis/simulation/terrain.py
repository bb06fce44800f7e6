"""The tangible markings of a net and the rates between them, listed only where a walk asks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from srn.analysis.simulation.estimators import Estimator
from srn.analysis.simulation.observing import LONG_RUN
from srn.errors import Error
from srn.markov.regenerative.delays import Delay
from srn.statespace.codegen.flat_net import Firing, FlatNet

Tokens = tuple[float, ...]

# These are empirical. Work is counted in firings listed, which take a few microseconds each.
_PLACES_PER_FIRING = 64  # that can be copied in the time of one
_WORK_OF_INNER_NET = 2000
_MOST_VANISHING = 64  # markings to follow after one firing; the probability that is left after them is dropped


class Terrain:
    """The net as a Markov chain. A marking in which the model fails is left out, since no path has reached it.

    A delay that is not exponential counts with the rate that `clock_rates` gives for its transition, or else with the
    inverse of its mean. If the paths of the `estimator` end, the chain starts again there, which turns a long stay
    before the end into a share of the long run.
    """

    def __init__(self, flat_net: FlatNet, estimator: Estimator, clock_rates: Mapping[int, float]) -> None:
        self.flat_net = flat_net
        self.work = 0
        self._clock_rates = clock_rates
        self._restarts = estimator.observation.kind != LONG_RUN
        self._stop = estimator.observation.stop
        self._captured = dict(zip(estimator.call(flat_net.program).slots, estimator.captured, strict=True))
        self._is_plain = not (self._restarts or any(each.immediate for each in flat_net.program.transitions))
        self._firings: dict[Tokens, list[tuple[Firing, float]] | None] = {}
        self._moves: dict[Tokens, dict[Tokens, float]] = {}
        self._start: dict[Tokens, float] = {}
        self._start = self.settled(flat_net.places.initial)

    @property
    def work_per_marking(self) -> int:
        return max(1, self.work // max(1, len(self._firings)))

    def _rate(self, firing: Firing) -> float:
        number = firing.transition.number
        if (delay := self.flat_net.program.delays.get(number)) is None:
            return firing.rate
        if number in self._clock_rates:
            return self._clock_rates[number]
        return firing.rate / Delay(delay.distribution, self.flat_net.delay_arguments(number, firing.indices)).mean

    def _listed(self, marking: Tokens) -> list[tuple[Firing, float]] | None:
        """The firings with their rates or weights, or None if the model fails. Where a path ends there are none."""
        if marking not in self._firings:
            flat_net, answers = self.flat_net, len(self.flat_net.answers)
            try:
                listed = [(firing, self._rate(firing)) for firing in flat_net.firings(marking)]
                self.work += (1 + len(listed)) * (1 + len(marking) // _PLACES_PER_FIRING)
                is_vanishing = listed and listed[0][0].transition.immediate
                self._firings[marking] = [] if not is_vanishing and self._stops(marking) else listed
            except (Error, ArithmeticError):
                self._firings[marking] = None
            self.work += _WORK_OF_INNER_NET * (len(flat_net.answers) - answers)
        return self._firings[marking]

    def is_tangible(self, marking: Tokens) -> bool:
        listed = self._listed(marking)
        return listed is not None and not (listed and listed[0][0].transition.immediate)

    def ends_at(self, marking: Tokens) -> bool:
        """Whether a path of the estimator is over in this marking."""
        listed = self._listed(marking)
        return self._restarts and listed == [] and (self._stop is None or self._stops(marking))

    def _stops(self, marking: Tokens) -> bool:
        self.flat_net.constants.update(self._captured)
        return bool(self._stop and self._stop.rate_reward and self.flat_net.run(self._stop.rate_reward, marking, []))

    def settled(self, marking: Sequence[float]) -> dict[Tokens, float]:
        """The tangible markings that this one leads to in no time, with their probabilities."""
        if self._is_plain:
            return {tuple(marking): 1.0}
        found: dict[Tokens, float] = defaultdict(float)
        pending = {tuple(marking): 1.0}
        followed = 0
        while pending:
            each = max(pending, key=pending.__getitem__)
            probability, listed = pending.pop(each), self._listed(each)
            if self.is_tangible(each):
                for after, share in (self._start if self.ends_at(each) else {each: 1.0}).items():
                    found[after] += probability * share
            elif listed and followed < _MOST_VANISHING:
                followed += 1
                total = sum(weight for _, weight in listed)
                for firing, weight in listed:
                    after = tuple(firing.apply(each))
                    pending[after] = pending.get(after, 0.0) + probability * weight / total
        return found

    def moves(self, marking: Tokens) -> dict[Tokens, float]:
        """The other tangible markings that follow a tangible one, with their rates."""
        if marking not in self._moves:
            rates: dict[Tokens, float] = defaultdict(float)
            for firing, rate in self._listed(marking) or ():
                for after, probability in self.settled(firing.apply(marking)).items():
                    if after != marking and rate * probability > 0:
                        rates[after] += rate * probability
            self._moves[marking] = rates
        return self._moves[marking]
