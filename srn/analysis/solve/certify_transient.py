"""Proves bounds for a reward at a finite time or up to it, by choosing between stepping and squaring.

Both checkers drop probabilities below a floor, and bound what those could have earned. A high floor is cheap, so the
highest that may do is tried first.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator

import numpy as np

from srn.markov.certify import squaring
from srn.markov.certify.bounds import ANYTHING, Bounds, NoProof, RewardBounds
from srn.markov.certify.measures import Measures
from srn.markov.certify.reward_model import RewardModel, TangibleModel, in_doubles
from srn.markov.certify.stepping import Stepping
from srn.markov.rates import Mask

# These are empirical. They trade time and memory against the width of a bound.
_FLOORS = (1e-18, 1e-21, 1e-24, 1e-28, 1e-34, 1e-45, 1e-70, 1e-130, 1e-305)  # few, so that queries share their steps
_FLOOR_SHARE = 1e-5  # of the target, that one dropped probability may earn
_FLOORS_TRIED = 3
_NARROW = 1.6  # targets: a width that will do, since the value lies near the middle
_ROUNDING_WIDTHS = 4  # a width below so many times the rounding of the steps cannot gain from a lower floor
_MOST_STEPS = 3e6
_MOST_STEPPING = 1e11  # steps times arcs
_MOST_SQUARING = 2e12  # multiplications, a minute or two
_MULTIPLICATIONS_AN_ARC = 10  # of squaring, that take as long as following one arc in a step
_OVERHEAD = 1000  # what a step costs besides its arcs and states, and what a stepping holds besides its states
_MOST_KEPT = 1e6  # states, in all the steppings that are kept
_STEPS_CAP = 1e40  # keeps the estimate for squaring finite


class TransientCertifier:
    """Keeps the steps that it has taken, so that all the times of one reward share a pass."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._steppings: dict[tuple[bytes, float], Stepping] = {}  # by the digest of a model, and the floor

    def enclose(
        self, chain: Measures, inside: Mask, reward: RewardBounds, time: float, target: float, *, accumulated: bool
    ) -> Bounds:
        """Bounds on what is earned `inside`, at the time or up to it. `target` is the absolute error to strive for."""
        model = RewardModel(chain.rates, chain.vanishing, inside, reward.only(inside))
        if model.reward.is_zero:
            return Bounds(0.0, 0.0)
        if not len(model.states) or (accumulated and time == 0):  # all is earned before any time passes
            stops = ~(inside & chain.vanishing)
            return chain.stopped_by(stops).total(model.reward.only(~stops))
        found = ANYTHING
        for bounds in self._attempts(model, time, target, accumulated):
            found = found.meet(bounds)
            if found.high - found.low <= _NARROW * target:
                break
        if found == ANYTHING:
            raise NoProof("its horizon is too long for a chain of this size")
        return found

    def _attempts(self, model: RewardModel, time: float, target: float, accumulated: bool) -> Iterator[Bounds]:
        """Bounds for ever lower floors. Squaring is taken where it is cheaper, or where steps would round too much."""
        digest = hashlib.sha256(b"".join(array.tobytes() for array in (model.inside, *model.reward))).digest()
        chain = self._tangible(digest, model)
        size = len(model.states)
        most_earned = float(np.abs(chain.reward.value).max())
        if accumulated:
            most_earned *= time
        for floor in _floors(most_earned, target):
            stepping = self._stepping(digest, chain, floor)
            steps = stepping.steps(time)
            rounding = stepping.rounding(time)
            is_rough = rounding > self._tolerance / 2
            arcs = steps * (chain.rates.arcs + size + _OVERHEAD)
            multiplications = squaring.Effort.needed(size, min(steps, _STEPS_CAP), floor).multiplications(size)
            if multiplications <= _MOST_SQUARING and (is_rough or multiplications < _MULTIPLICATIONS_AN_ARC * arcs):
                yield squaring.enclose(model, time, accumulated, floor)
            elif steps <= _MOST_STEPS and arcs <= _MOST_STEPPING:
                bounds = stepping.enclose(time, accumulated)
                yield bounds
                if is_rough and bounds.high - bounds.low < _ROUNDING_WIDTHS * rounding * target / self._tolerance:
                    return

    def _tangible(self, digest: bytes, model: RewardModel) -> TangibleModel:
        """The model without its vanishing states, from a stepping with any floor if one is kept."""
        for (other, _), stepping in self._steppings.items():
            if other == digest:
                return stepping.chain
        return in_doubles(model)

    def _stepping(self, digest: bytes, chain: TangibleModel, floor: float) -> Stepping:
        if (digest, floor) not in self._steppings:
            if len(self._steppings) * (_OVERHEAD + chain.rates.size) > _MOST_KEPT:
                self._steppings.clear()
            self._steppings[digest, floor] = Stepping(chain, floor)
        return self._steppings[digest, floor]


def _floors(most_earned: float, target: float) -> list[float]:
    """The highest few floors that may meet the target, or else the lowest of all."""
    low_enough = [floor for floor in _FLOORS if floor * most_earned < _FLOOR_SHARE * target]
    return low_enough[:_FLOORS_TRIED] or [_FLOORS[-1]]
