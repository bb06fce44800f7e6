"""The distribution of the reward that a chain earns up to a finite time. This file chooses among the methods.

Each method counts its work before doing it. All are tried within a small budget, and then within larger ones, until
one meets the accuracy. So little more is spent than the cheapest that succeeds needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.ctmc import Ctmc
from srn.markov.distributions import ripples
from srn.markov.distributions.bromwich import invert
from srn.markov.distributions.law import SAME, Accuracy, Law, Number
from srn.markov.distributions.layered_tails import LayeredTails, chance_of
from srn.markov.distributions.layers import Units, gaps, greatest_total, in_units, layered
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.distributions.reward_transform import RewardTransform
from srn.markov.distributions.tails import Budget, Tail, TooMuchWork
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, Tolerance, sum_by
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

# These are empirical.
_BUDGETS = (3e8, 3e9, 3e10)  # the last is some tens of seconds
_FLOORS = (1e-30, NEGLIGIBLE / 8)
_GOOD_ENOUGH = 5e-10  # a relative error that no larger budget is spent on, since it is mostly rounding
_ROUGH = 1e-3  # the accuracy of the mean times, which only steer the methods
_NOT_SMALL = 0.1  # a chance above this may be found as 1 minus the other
_MOST_ATOMS = 1e6
_MOST_DENSE = 500  # states

_TOO_MUCH = (
    "the distribution of this `total` is too much work to solve: the net has too many markings, or earns in too many "
    "steps, for this horizon."
)


class Accumulated(Law):
    """`method` is that of the ordinary transient solver, and `deviation` gives the standard deviation."""

    is_tight = True

    def __init__(
        self, chain: RewardChain, time: float, method: str | None, deviation: Callable[[Accuracy], Number]
    ) -> None:
        self._given, self._time, self._method, self._deviation = chain, time, method, deviation
        self._transforms: dict[bool, RewardTransform] = {}
        self._last: tuple[float, Callable[[Tail, Budget], Number]] | None = None  # what succeeded, and in what budget

    @cached_property
    def _prepared(self) -> tuple[RewardChain, Units]:
        """The chain without vanishing states, and with one value for rewards that differ only by rounding."""
        chain = self._given.without_vanishing()
        if not self._time:
            chain = chain.with_arcs(chain.vanishing[chain.source])._replace(reward=np.zeros(chain.size)).trimmed()
        levels, rank = np.unique(chain.reward, return_inverse=True)
        is_new = np.append(True, np.diff(levels) > SAME * np.abs(levels[1:]))
        if not math.isfinite(2 * float(np.abs(levels).max()) * self._time):
            raise LimitError("a reward times the horizon overflows. Change the units.")
        units = in_units(chain.impulse)
        impulse = np.where(units.multiples == 0, 0.0, chain.impulse)
        return chain._replace(reward=levels[is_new][np.cumsum(is_new) - 1][rank], impulse=impulse), units

    @cached_property
    def _levels(self) -> F64:
        chain = self._prepared[0]
        return np.unique(chain.reward[~chain.vanishing])

    @cached_property
    def most(self) -> float:  # type: ignore[override]
        chain, units = self._prepared
        return greatest_total(chain, units.multiples, units.unit, chain.reward * self._time)

    @cached_property
    def least(self) -> float:  # type: ignore[override]
        chain, units = self._prepared
        return 0.0 - greatest_total(chain, -units.multiples, units.unit, -chain.reward * self._time)

    @cached_property
    def _spent(self) -> F64:
        """Roughly, the mean time in each state."""
        chain, units = self._prepared
        plain = layered(chain, units._replace(multiples=0 * units.multiples), np.zeros(1, np.int64))
        spent = np.zeros(chain.size)
        if self._time:
            weights = (plain.rates.exit, *(np.append(np.abs(plain.level - end), 0.0) for end in self._levels[[0, -1]]))
            times = Ctmc(plain.rates, plain.initial, None).vector(self._time, True, Tolerance(weights, _ROUGH), set())
            spent[plain.state] = times.values[:-1]
        return spent

    @cached_property
    def _firings(self) -> F64:
        """Roughly, how often each arc is taken, but for those in loops of vanishing states."""
        chain = self._prepared[0]
        return np.where(chain.vanishing[0] & (chain.source == 0), 1.0, self._spent[chain.source]) * chain.rate

    def typical(self) -> float:
        chain, common = self._prepared[0], self._common_level
        mean = common * self._time + float(self._spent @ (chain.reward - common) + self._firings @ chain.impulse)
        return min(max(mean, self.least), self.most)

    @cached_property
    def _common_level(self) -> float:
        chain = self._prepared[0]
        rank = np.searchsorted(self._levels, chain.reward[~chain.vanishing])
        return float(self._levels[sum_by(rank, self._spent[~chain.vanishing]).argmax()])

    def deviation(self, accuracy: Accuracy) -> Number:
        return self._deviation(accuracy)

    def atoms(self, low: float, high: float) -> F64:
        """A path has a chance of its own only if it keeps to one level."""
        chain, units = self._prepared
        totals, sums = self._levels * self._time, self._layered.sums
        if len(totals) == 1 and units.is_lattice and high - low < _MOST_ATOMS * units.unit:
            first, last = ((end - totals[0]) / units.unit for end in (low, high))
            sums = np.arange(math.floor(first), math.ceil(last) + 1) * units.unit
        if not chain.vanishing[0]:
            totals = chain.reward[:1] * self._time
        values = np.unique(np.add.outer(totals, sums))
        return values[(low <= values) & (values <= high)]

    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        over_least, over_most = (_sign_of_gap(x, end) for end in (self.least, self.most))
        tie = -1 if above == inclusive else 1  # the side of x on which an equal total counts
        if x == -math.inf or (over_least or tie) < 0:
            return Number(float(above))
        if x == math.inf or (over_most or tie) > 0:
            return Number(float(not above))
        tail = Tail(x, above, inclusive, accuracy, _FLOORS[0])
        multiples = self._prepared[1].multiples
        for sign, over, level in ((1, over_least, self._levels[0]), (-1, over_most, self._levels[-1])):
            if not over and (sign * multiples).min(initial=0) >= 0 and not _sign_of_gap(x, level * self._time):
                return self._rounded(self._keeps_to(level, above != (sign > 0), accuracy))
        if len(self._levels) > 1 and above != (x > self.typical()):
            loose = Accuracy(0.0, tail.allowed(_NOT_SMALL))
            other = self._tail(
                Tail(x, not above, not inclusive, loose._replace(relative=accuracy.relative / 8), tail.floor)
            )
            found = Number(1 - other.value, other.error + ROUNDOFF, other.method)
            if found.value > _NOT_SMALL or tail.is_met_by(found):
                return found
        return self._tail(tail)

    def _keeps_to(self, level: float, keeps: bool, accuracy: Accuracy) -> Number:
        """The chance that the chain stays at the level and earns no impulse, or that it does not."""
        layers = layered(*self._prepared, np.zeros(1, np.int64))
        stopped = Ctmc(layers.rates, layers.initial, self._method).stopped_by(np.append(layers.level != level, True))
        states = stopped.restrict(np.ones(layers.rates.size)) > 0
        return chance_of(stopped.ctmc, states if keeps else ~states, self._time, accuracy)

    def _tail(self, tail: Tail) -> Number:
        methods = [*self._layered.methods(self._common_level)]
        chain, units = self._prepared
        if chain.size <= _MOST_DENSE and not chain.vanishing[1:].any() and (len(methods) > 1 or units.is_lattice):
            methods.insert(2 if not units.multiples.any() else 1, self._by_reward_transform)
        attempts = [(operations, method) for operations in _BUDGETS for method in methods]
        best, failed_in = None, math.inf
        for operations, method in [self._last, *attempts] if self._last else attempts:
            if best is not None and operations > failed_in and best.error <= _GOOD_ENOUGH * best.value:
                break
            try:
                found = method(tail, Budget(operations))
                if not tail.is_met_by(found) and found.error < 100 * tail.floor:
                    tail = tail._replace(floor=_FLOORS[1])
                    best = found if best is None or found.error < best.error else best
                    found = method(tail, Budget(operations))
            except TooMuchWork:
                continue
            if best is None or found.error <= best.error:
                best, failed_in, self._last = found, operations, (operations, method)
            if tail.is_met_by(best):
                break
        if best is None:
            raise no_method(LimitError, _TOO_MUCH)
        return self._rounded(best)

    def _rounded(self, found: Number) -> Number:
        """With the effect of rounding in the rates. That is the jumps by which the paths in the tail are unusual."""
        if not (found.value and found.error):
            return found
        depth = 1 + abs(math.log(found.value))
        unusual = depth + math.sqrt(2 * depth * float(self._firings.sum()))
        error = found.error + (self._prepared[0].rounding + ROUNDOFF) * unusual * found.value
        return Number(min(found.value, 1.0), min(error, 1.0), found.method)

    @cached_property
    def _layered(self) -> LayeredTails:
        chain, units = self._prepared
        earning = float(self._firings[units.multiples != 0].sum())
        return LayeredTails(chain, units, self._levels, self._time, self._method, self._spent, earning)

    def _by_reward_transform(self, tail: Tail, budget: Budget) -> Number:
        chain, units = self._prepared
        if tail.above not in self._transforms:
            lattice = units.unit if units.is_lattice else 0.0
            span = np.ptp(self._levels) * self._time + (self._firings + 1) @ np.abs(chain.impulse)
            shape = float(span), ripples.in_reward(chain, self._spent, lattice), ripples.phases(chain)
            transform = RewardTransform(chain, 1 if tail.above else -1, self._time, self._common_level, *shape)
            transform.lattice = lattice if len(self._levels) == 1 else 0.0
            self._transforms[tail.above] = transform
        met = [level for level in self._levels.tolist() if not _sign_of_gap(tail.x, level * self._time)]
        if not met or units.multiples.any():
            return invert(self._transforms[tail.above], tail, budget)
        fastest = float(chain.rates().exit[~chain.vanishing].max()) + 1 / self._time
        middle = invert(self._transforms[tail.above], tail, budget, 2 * fastest / float(np.diff(self._levels).min()))
        atom = self._keeps_to(met[0], True, Accuracy(0.0, tail.allowed(middle.value) / 64))
        value = middle.value + (atom.value if tail.inclusive else -atom.value) / 2
        return Number(max(value, 0.0), middle.error + atom.error + ROUNDOFF * middle.value, middle.method)


def _sign_of_gap(x: float, end: float) -> float:
    if math.isinf(x) or math.isinf(end):
        return (x > end) - (x < end)
    return float(np.sign(gaps(x, np.zeros(1), end, 1.0)[0]))
