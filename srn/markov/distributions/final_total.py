"""What the laws of a total over all time share. Each takes a chain that `fates.with_fates` has made."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov import structure
from srn.markov.censoring import censor
from srn.markov.ctmc import Ctmc
from srn.markov.direct import dissection
from srn.markov.distributions import fates, moments
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import RateMatrix
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, Tolerance, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64

SIMULATE = "Estimate it with `srn simulate`, or ask for its `deviation`."

# These are empirical.
_ROUNDINGS_A_LEVEL = 8  # for each state that earns nothing and that a rate passes through, and once more
_MOST_CENSORING = 2e11  # about a minute
_ROUGH = 1e-2  # enough for the start of a search
_OFF_THE_ATOMS = 1.0137  # a mean is often round, and a search should not start within rounding of an atom
_SAFETY = 4  # on the effect of rounded chances


class Changed(NamedTuple):
    """A chain on the states that earn at a rate and on those that have no arcs, in their order."""

    rates: RateMatrix
    initial: F64
    rounding: float


def in_reward_time(chain: RewardChain) -> Changed:
    """The chain whose clock runs at the size of the reward rate (Beaudry, 1978). Impulses are ignored.

    A state that earns nothing then takes no time, and is censored (Ciardo, Marie, Sericola and Trivedi, 1990).
    """
    pace = np.where(chain.reward == 0, 1.0, np.abs(chain.reward))
    rates = chain._replace(rate=chain.rate / pace[chain.source]).rates()
    is_idle = (chain.reward == 0) & (rates.exit > 0)
    _require_narrow(rates, np.flatnonzero(is_idle))
    found = censor(rates, is_idle)
    return Changed(found.rates, found.initial, chain.rounding + _ROUNDINGS_A_LEVEL * ROUNDOFF * (found.depth + 1))


def _require_narrow(rates: RateMatrix, idle: I64) -> None:
    """Censoring a class of n states takes about n w² multiplications, where w counts its width and its neighbours."""
    if len(idle) * rates.size**2 <= _MOST_CENSORING:
        return
    of_state = structure.classes(rates.submatrix(idle)[0].pattern).of_state
    states = idle[of_state == np.bincount(of_state).argmax()]
    largest, inside = rates.submatrix(states)[0], np.isin(np.arange(rates.size), states)
    neighbours = np.count_nonzero(rates.rmatvec(inside.astype(float))[~inside])
    if largest.arcs and largest.size * (dissection.typical_width(largest.pattern) + neighbours) ** 2 > _MOST_CENSORING:
        raise no_method(
            LimitError,
            f"{largest.size:,} markings that earn nothing are too closely linked for the distribution of this total.",
            SIMULATE,
        )


def effect(rounding: float, states: int, chance: float) -> float:
    """The error of a chance, if all the chances of a chain's moves have this relative error. It is an estimate.

    Roundings of either sign in n states add up to about √n. A small chance is exp(-x), and it is x that they change.
    """
    return _SAFETY * rounding * math.sqrt(states) * chance * (1 - math.log(min(max(chance, NEGLIGIBLE), 1.0)))


class FinalTotal(Law):
    """A total that cannot fall for ever."""

    def __init__(self, chain: RewardChain, method: str | None) -> None:
        self._chain, self._method = chain, method
        self._ctmc = Ctmc(chain.rates(), (np.arange(chain.size) == 0).astype(float), method)

    @abstractmethod
    def _tail(self, x: float, above: bool, equal_is_below: bool, accuracy: Accuracy) -> Number:
        """`chance` for a finite x, where either side may be possible."""

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        equal_is_below = above != inclusive
        if x < self.least or (x == self.least and not equal_is_below) or x == -math.inf:
            return Number(float(above))
        if x > self.most or (x == self.most and equal_is_below):
            return Number(float(not above))
        found = self._of_infinity(above, accuracy) if x == math.inf else self._tail(x, above, equal_is_below, accuracy)
        return Number(min(found.value, 1.0), min(found.error, 1.0), found.method)

    def _of_infinity(self, above: bool, accuracy: Accuracy) -> Number:
        chain = self._chain
        if not fates.may_meet(chain, fates.GROWS):
            return Number(float(not above))
        if not fates.may_meet(chain, fates.RESTS):
            return Number(float(above))
        weight = (np.arange(chain.size) == chain.size + (fates.GROWS if above else fates.RESTS)).astype(float)
        found = self._ctmc.long_run.solve(Tolerance((weight,), *accuracy))
        value, error = found.weigh(weight)
        return Number(value, error + chain.rounding * value, found.method)

    def deviation(self, accuracy: Accuracy) -> Number:
        return moments.deviation(self._chain, math.inf, self._method, accuracy)

    def typical(self) -> float:
        return self.most if self.most < math.inf else _OFF_THE_ATOMS * self._mean

    @cached_property
    def _mean(self) -> float:
        """Roughly, of what is earned before a fate is met."""
        chain = self._chain
        earned = chain.reward + sum_by(chain.source, chain.rate * chain.impulse, chain.size)
        spent = self._ctmc.long_run.occupation.solve(Tolerance((np.abs(earned),), _ROUGH))
        mean = float(spent.values @ earned)
        return mean if mean and math.isfinite(mean) else 1.0
