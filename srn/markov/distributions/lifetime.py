"""The distribution of a total over all time, such as the work that is done before a failure: the choice of method."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.ctmc import Ctmc
from srn.markov.distributions import fates, moments
from srn.markov.distributions.final_total import SIMULATE, in_reward_time
from srn.markov.distributions.firing_sums import FiringSums
from srn.markov.distributions.fluid import Fluid
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.distributions.phase_type import PhaseType
from srn.markov.distributions.rates_and_firings import RatesAndFirings
from srn.markov.distributions.reward_chain import RewardChain
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64


def law(chain: RewardChain, method: str | None) -> Law:
    """The total is infinite, with either sign, on the paths that end in a closed class that earns."""
    return _Lifetime(chain, method)


class _Lifetime(Law):
    """The distribution is set up only when it is asked about, since the deviation is known even where it is not."""

    def __init__(self, chain: RewardChain, method: str | None) -> None:
        self._chain, self._method = chain, method

    @cached_property
    def _law(self) -> Law:
        return _chosen(fates.with_fates(self._chain, self._method), self._method)

    @property
    def least(self) -> float:  # type: ignore[override]
        return self._law.least

    @property
    def most(self) -> float:  # type: ignore[override]
        return self._law.most

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        return self._law.chance(x, above, inclusive, accuracy)

    def deviation(self, accuracy: Accuracy) -> Number:
        return moments.deviation(self._chain, math.inf, self._method, accuracy)

    def expect(self, bounds: Iterable[float]) -> None:
        self._law.expect(bounds)

    def typical(self) -> float:
        return self._law.typical()

    def atoms(self, low: float, high: float) -> F64:
        return self._law.atoms(low, high)


def _chosen(ending: RewardChain, method: str | None) -> Law:
    grows, falls = fates.may_meet(ending, fates.GROWS), fates.may_meet(ending, fates.FALLS)
    amounts = np.append(ending.reward, ending.impulse)
    if not (falls or amounts.min() < 0):
        return _of_gains(ending, method)
    if not (grows or amounts.max() > 0):
        target = np.minimum(ending.target, ending.size + fates.GROWS)
        return _Negated(
            _of_gains(ending._replace(reward=-ending.reward, impulse=-ending.impulse, target=target), method)
        )
    if grows or falls:
        raise no_method(
            LimitError, "a total that has gains and losses, and may be infinite, has no solved distribution.", SIMULATE
        )
    if ending.impulse.any():
        raise no_method(
            LimitError,
            "a total that has gains and losses, with rewards `on` firings, has no solved distribution.",
            SIMULATE,
        )
    return Fluid(ending, method)


def _of_gains(chain: RewardChain, method: str | None) -> Law:
    if chain.impulse.any():
        return RatesAndFirings(chain, method) if chain.reward.any() else FiringSums(chain, method)
    changed = in_reward_time(chain)
    rests = np.arange(changed.rates.size) == changed.rates.size + fates.RESTS
    return PhaseType(Ctmc(changed.rates, changed.initial, method).stopped_by(rests), changed.rounding)


class _Negated(Law):
    def __init__(self, positive: Law) -> None:
        self._positive = positive
        self.least, self.most = 0.0 - positive.most, 0.0 - positive.least

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        return self._positive.chance(-x, not above, inclusive, accuracy)

    def deviation(self, accuracy: Accuracy) -> Number:
        return self._positive.deviation(accuracy)

    def typical(self) -> float:
        return -self._positive.typical()

    def atoms(self, low: float, high: float) -> F64:
        return 0.0 - self._positive.atoms(-high, -low)[::-1]
