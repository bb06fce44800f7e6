"""The tails of a total on the layers of its chain, with as many layers as the accuracy needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from srn.markov.ctmc import Ctmc
from srn.markov.distributions import ripples
from srn.markov.distributions.bromwich import invert
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.distributions.layers import Layers, Units, gaps, layered, sums_of
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.distributions.sericola import Sericola
from srn.markov.distributions.tails import Budget, Tail, TooMuchWork
from srn.markov.rates import Mask
from srn.markov.steady.longrun import join_methods
from srn.markov.transient.uniformisation import steps
from srn.markov.vectors import Tolerance
from srn.runtime import machine
from srn.runtime.native.kernel import F64

if TYPE_CHECKING:
    from srn.markov.distributions.time_transform import TimeTransform

# These are empirical.
_DEVIATIONS, _SPARE_FIRINGS = 9, 24  # beyond the mean number that earn, in the first layers that are tried
_OPERATIONS_AN_ARC, _BYTES_AN_ARC = 1000, 150  # of building the layers
_OPERATIONS_IF_STIFF = 3e4  # for each arc, in the ordinary transient solver
_FOR_THE_REST = 4  # the paths that the layers do not keep take this small a part of the error


def chance_of(ctmc: Ctmc, states: Mask, time: float, accuracy: Accuracy) -> Number:
    """The chance of being in one of the states at the time."""
    possible = states if time else states[ctmc.initial > 0]
    if possible.all() or not possible.any():
        return Number(float(possible.all()))
    weight = states.astype(float)
    vector = ctmc.vector(time, False, Tolerance((weight,), *accuracy), set())
    return Number(*vector.weigh(weight), vector.method)


class _Solvers:
    """The work that has been done on one set of layers."""

    def __init__(self, layers: Layers, levels: F64, time: float, method: str | None) -> None:
        self.layers = layers
        self.ctmc = Ctmc(layers.rates, layers.initial, method)
        self.sericola = Sericola(layers, levels, time) if len(levels) > 1 else None
        self.transforms: dict[int, TimeTransform] = {}
        self.loses = bool(layers.initial[-1]) or layers.rates.size - 1 in layers.rates.pattern.target


_Method = Callable[[_Solvers, Tail, Budget], Number]  # the chance of the paths in the tail that the layers keep


class LayeredTails:
    """`spent` holds the mean time in each state, and `earning` is the mean number of firings that earn something."""

    def __init__(
        self, chain: RewardChain, units: Units, levels: F64, time: float, method: str | None, spent: F64, earning: float
    ) -> None:
        self._chain, self._units, self._levels, self._time, self._method = chain, units, levels, time, method
        self._spent = spent
        self._firings = math.ceil(earning + _DEVIATIONS * math.sqrt(earning)) + _SPARE_FIRINGS
        self._held: tuple[int, _Solvers] | None = None  # with the number of firings that it keeps

    @property
    def sums(self) -> F64:
        """Of the layers so far."""
        return self._held[1].layers.sums if self._held else np.zeros(1)

    def methods(self, common_level: float) -> Iterator[Callable[[Tail, Budget], Number]]:
        """The one with a proved bound is first, and then the transform from the base nearer the common level."""
        if len(self._levels) == 1:
            yield partial(self._chance, self._by_states)
            return
        yield partial(self._chance, self._by_sericola)
        for sign in (1, -1) if 2 * common_level < self._levels[0] + self._levels[-1] else (-1, 1):
            yield partial(self._chance, partial(self._by_time_transform, sign))

    def _chance(self, method: _Method, tail: Tail, budget: Budget) -> Number:
        """Paths that are not kept count in the tail or out of it where their side is sure, and else as an error."""
        firings, found = min(self._firings, self._deciding(tail.x)), None
        while True:
            try:
                firings, solvers = self._solvers(firings, budget)
                kept = method(solvers, tail, budget)
            except TooMuchWork:
                if found is None:
                    raise
                return found
            is_above = self._side(solvers.layers, tail.x) if solvers.loses else not tail.above
            if is_above == (not tail.above):
                return kept
            allowed = tail.allowed(kept.value) / _FOR_THE_REST
            is_last = np.arange(solvers.layers.rates.size) == len(solvers.layers.level)
            rest = chance_of(solvers.ctmc, is_last, self._time, Accuracy(tail.accuracy.relative / 2, allowed / 2))
            if is_above is not None:
                return Number(kept.value + rest.value, kept.error + rest.error, join_methods(kept.method, rest.method))
            found = kept._replace(error=kept.error + rest.value + rest.error)
            if rest.value <= max(allowed, kept.error, rest.error):
                return found
            firings = self._firings = 2 * firings

    def _deciding(self, x: float) -> int:
        """If all impulses have one sign, a number of them beyond which the total is surely past x."""
        impulses = self._chain.impulse[self._chain.impulse != 0]
        if not len(impulses) or impulses.min() < 0 < impulses.max():
            return self._firings if len(impulses) else 0
        level = self._levels[0 if impulses[0] > 0 else -1]
        count = abs(x - level * self._time) / np.abs(impulses).min()
        return math.ceil(min(1.25 * count + 1, self._firings))

    def _side(self, layers: Layers, x: float) -> bool | None:
        """Whether the paths that are not kept end above x, or None if that depends."""
        for sign, sums, level in zip((1, -1), layers.beyond, self._levels[[0, -1]].tolist(), strict=True):
            if math.isfinite(sums) and sign * gaps(x, np.array([sums]), level, self._time)[0] < 0:
                return sign > 0
        return None

    def _solvers(self, firings: int, budget: Budget) -> tuple[int, _Solvers]:
        if self._held is None or self._held[0] < firings:
            each = len(self._chain.rate) + self._chain.size
            sums = sums_of(self._units, firings, budget.left / (_OPERATIONS_IF_STIFF / 10 * each))
            if sums is None or not machine.fits(_BYTES_AN_ARC * each * len(sums)):
                raise TooMuchWork
            budget.spend(_OPERATIONS_AN_ARC * each * len(sums) if firings else 0.0)
            layers = layered(self._chain, self._units, sums)
            self._held = firings, _Solvers(layers, self._levels, self._time, self._method)
        return self._held

    def _by_states(self, solvers: _Solvers, tail: Tail, budget: Budget) -> Number:
        """With one level, the layer decides."""
        layers, rates = solvers.layers, solvers.layers.rates
        budget.spend(min(steps(rates, self._time), _OPERATIONS_IF_STIFF) * (rates.arcs + rates.size))
        gap = layers.gaps(tail.x, float(self._levels[0]), self._time)[layers.layer]
        inside = np.where(gap == 0, tail.inclusive, (gap < 0) == tail.above)
        return chance_of(solvers.ctmc, np.append(inside, False), self._time, Accuracy(*(a / 2 for a in tail.accuracy)))

    def _by_sericola(self, solvers: _Solvers, tail: Tail, budget: Budget) -> Number:
        assert solvers.sericola
        return solvers.sericola.chance(tail, budget) if len(solvers.layers.level) else Number(0.0)

    def _by_time_transform(self, sign: int, solvers: _Solvers, tail: Tail, budget: Budget) -> Number:
        from srn.markov.distributions.time_transform import TimeTransform  # it needs scipy, which is slow to import

        if not len(solvers.layers.level):
            return Number(0.0)
        if sign not in solvers.transforms:
            chain, base = self._chain, float(self._levels[0 if sign > 0 else -1])
            jumps = float((self._spent[chain.source] * chain.rate)[chain.reward[chain.source] == base].sum())
            ripple = ripples.in_time(solvers.layers.rates.exit, self._time, ripples.phases(chain))
            solvers.transforms[sign] = TimeTransform(solvers.layers, base, sign, self._time, jumps, ripple)
        return invert(solvers.transforms[sign], tail, budget)
