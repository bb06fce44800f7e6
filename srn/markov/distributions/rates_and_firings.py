"""The distribution of a total of rate rewards and impulses together, none of them negative, on a small chain.

Let the impulses be multiples of a unit, and x be n units and a part θ of one. Look at the chain when its rate rewards
alone have earned θ, and again after each further unit. The total is at most x exactly if the units that were begun and
those of the impulses are at most n together. That is a sum of whole amounts, so no grid approximates anything.
"""

from __future__ import annotations

import math

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov import structure
from srn.markov.distributions import countdown, fates
from srn.markov.distributions.countdown import ENDED, ENDLESS, LOST, Countdown, Lattice
from srn.markov.distributions.final_total import SIMULATE, FinalTotal, effect, in_reward_time
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.transient.uniformisation import MARGIN
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

_TERMS = 14  # of the series for a short step, which holds a quarter of a jump on average

# These are empirical.
_FIRST_LEVELS, _MORE_LEVELS = 8, 1.5  # the impulses within one unit are followed up to so many units, and then further
_MOST_LEVELS = 2000
_MOST_PRODUCT = 5e9  # multiplications, as the square of the levels times the cube of the states
_MOST_ARCS = 5e6  # of the chain with a copy for each level
_MOST_COUNTING = 3e9  # work of `countdown` for one chance
_FOR_THE_LOST = 8  # the paths with more impulses than the levels hold may take this small a part of the tolerance
_ROUNDINGS_A_PRODUCT = 2


class RatesAndFirings(FinalTotal):
    def __init__(self, chain: RewardChain, method: str | None) -> None:
        super().__init__(chain, method)
        amounts, self._which = np.unique(np.append(chain.impulse, 0.0), return_inverse=True)
        self._lattice = Lattice(amounts[1:])
        self._earning = int(np.count_nonzero(chain.reward))
        self._units: _Units | None = None
        reached = structure.reachable(self._ctmc.rates.pattern, self._ctmc.initial > 0, chain.reward == 0)
        self._has_atoms = bool(reached[fates.RESTS])

    def _tail(self, x: float, above: bool, equal_is_below: bool, accuracy: Accuracy) -> Number:
        count, part = self._lattice.split(x, equal_is_below)
        units = self._units or self._with_levels(min(_FIRST_LEVELS, count + 1))
        while True:
            if countdown.work(units.counting.size, len(units.counting.rows), count) > _MOST_COUNTING:
                raise self._refusal()
            below, beyond, lost = units.counting.tails(units.start(part), count)
            if units.levels > count:  # what is lost has earned more than x
                return Number(beyond.value + lost, beyond.error + units.error(lost), beyond.method) if above else below
            found = beyond if above else below
            if lost * _FOR_THE_LOST <= max(accuracy.relative * found.value, accuracy.absolute, NEGLIGIBLE):
                return found._replace(error=found.error + lost)
            units = self._with_levels(min(math.ceil(units.levels * _MORE_LEVELS), count + 1))

    def _with_levels(self, levels: int) -> _Units:
        is_large = levels**2 * (self._earning + 2) ** 3 > _MOST_PRODUCT or levels * len(self._chain.rate) > _MOST_ARCS
        if is_large or levels > _MOST_LEVELS:
            raise self._refusal()
        whole = np.array([min(amount, levels) for amount in [0, *self._lattice.whole]])[self._which[:-1]]
        chain = self._chain._replace(reward=self._chain.reward / float(self._lattice.unit), impulse=whole)
        self._units = _Units(chain, levels)
        return self._units

    def _refusal(self) -> LimitError:
        return no_method(
            LimitError,
            f"this total has both rates and firings, and its distribution takes too much work: {self._earning:,} "
            f"markings earn at a rate, and the firings earn multiples of {float(self._lattice.unit):.3g}.",
            SIMULATE,
        )

    def atoms(self, low: float, high: float) -> F64:
        """Only some of the multiples of the unit, if there are many."""
        return self._lattice.some_between(low, high) if self._has_atoms else np.empty(0)


class _Units:
    """The moves of a chain in one unit of its rate rewards, with the impulses counted up to `levels` - 1.

    A matrix has a column for each level and state, and a last one for all higher levels. It needs only the rows of
    level 0, since the others are the same but for a shift. The last two states are `RESTS` and `GROWS`.
    """

    def __init__(self, chain: RewardChain, levels: int) -> None:
        self.levels, self._states = levels, int(np.count_nonzero(chain.reward)) + 2
        rates, self._initial, self._rounding = self._by_level(chain)
        exits, states = rates.sum(axis=1), self._states
        self._rate = MARGIN * float(exits.max())
        self._jump = rates / self._rate + np.eye(*rates.shape) * (1 - exits / self._rate)[:, None]
        self._halvings = math.ceil(2 + math.log2(self._rate + rates.shape[1]))
        machine.require_memory(8.0 * rates.size * (self._halvings + 4), "the distribution of a total")
        self._powers = [self._briefly(np.eye(*rates.shape), 1.0)]
        for done in range(self._halvings):
            self._powers.append(self._product(self._powers[-1], self._powers[-1]))
            progress.report(f"Squaring the matrix: {done / self._halvings:.0%}")
        self._rounding += _ROUNDINGS_A_PRODUCT * ROUNDOFF * (self._halvings + _TERMS)

        self.counting = Countdown(np.full(states, levels), self._rounding)
        rows = self.counting.rows
        rows[:-2, :ENDED] = self._by_state(self._powers[-1][:-2]).reshape(states - 2, -1)
        rows[:-2, LOST] = self._powers[-1][:-2, -1]
        rows[-2, ENDED] = rows[-1, ENDLESS] = 1.0

    def _by_level(self, chain: RewardChain) -> tuple[F64, F64, float]:
        """The rates and the initial chances, from a chain with a copy of the states for each level."""
        size, level = chain.size + fates.FALLS, np.arange(self.levels)[:, None]
        beyond = self.levels * size
        copies = chain._replace(
            reward=np.append(np.tile(chain.reward[:size], self.levels), 0.0),
            source=(level * size + chain.source).ravel(),
            target=np.minimum((level + chain.impulse.astype(np.int64)) * size + chain.target, beyond).ravel(),
            rate=np.tile(chain.rate, self.levels),
        )
        changed = in_reward_time(copies)
        rates, source = np.zeros((self._states, changed.rates.size)), changed.rates.pattern.sources()
        first = source < self._states
        np.add.at(rates, (source[first], changed.rates.pattern.target[first]), changed.rates.arc_rates()[first])
        return rates, changed.initial, changed.rounding

    def _by_state(self, rows: F64) -> F64:
        return rows[:, :-1].reshape(len(rows), self.levels, self._states).transpose(0, 2, 1)

    def _product(self, left: F64, right: F64) -> F64:
        """The moves of `left` and then those of `right`, with the rows scaled to sum to 1."""
        states, result = self._states, np.zeros(left.shape)
        leaving = np.cumsum(right[:, ::-1], axis=1)  # entry k is the sum of the last k + 1 columns
        result[:, -1] = left[:, -1] + left[:, :-1] @ leaving[:, :-1:states].T.ravel()
        for at in range(0, self.levels * states, states):
            result[:, at:-1] += left[:, at : at + states] @ right[:, : -1 - at]
        scaled: F64 = result / result.sum(axis=1, keepdims=True)
        return scaled

    def _briefly(self, rows: F64, share: float) -> F64:
        """The rows after a share of the shortest step, by uniformisation."""
        mean, weight, total = math.ldexp(share * self._rate, -self._halvings), 1.0, rows.copy()
        for k in range(1, _TERMS + 1):
            rows, weight = self._product(rows, self._jump), weight * mean / k
            total += weight * rows
        scaled: F64 = total / total.sum(axis=1, keepdims=True)
        return scaled

    def start(self, part: float) -> F64:
        """The vector of `counting` when the rate rewards have earned this part of a unit."""
        steps, rest = divmod(math.ldexp(part, self._halvings), 1.0)
        now = self._briefly(self._initial[None], rest)
        for bit, power in enumerate(self._powers):
            if int(steps) >> bit & 1:
                now = self._product(now, power)
        by_state = self._by_state(now)[0]
        start: F64 = by_state[:, 0] @ self.counting.rows
        start[:ENDED] += np.column_stack([by_state[:, 1:], np.zeros(self._states)]).ravel()
        start[LOST] += now[0, -1]
        return start

    def error(self, chance: float) -> float:
        return effect(self._rounding, self._states, chance)
