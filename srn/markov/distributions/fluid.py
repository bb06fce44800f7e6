"""The distribution of a total of rate rewards of both signs, on a small chain that is sure to end.

The total is the level of a fluid that rises in some states and falls in the others. Watched only at its record highs,
the chain is a Markov chain again, with the level as its time (Asmussen, 1995). The total exceeds x ≥ 0 if a record
reaches x and the fluid then ends above where it is. The record lows give the other tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.ctmc import Ctmc
from srn.markov.distributions import fates
from srn.markov.distributions.final_total import SIMULATE, FinalTotal, effect, in_reward_time
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import Mask, RateMatrix
from srn.markov.transient.uniformisation import MARGIN
from srn.markov.vectors import NEAR_UNDERFLOW, ROUNDOFF, Tolerance
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# These are empirical.
_MOST_STATES = 1000  # that earn; a solve then takes some seconds
_MOST_DOUBLINGS = 1100  # of the width of a strip, which cover all the doubles
_OTHER_MARGIN = 1.37  # for the run that measures the rounding. Any that rounds differently would do.
_CROSSED = (
    1e-160  # a strip is wide enough if the chance to cross it is below this, since its square is what is left out
)
_ROUNDINGS = 8  # that both runs might share


class _Strip(NamedTuple):
    """For the states that enter a range of levels on one side, the chances to cross it, to return and to end in it."""

    crosses: F64
    returns: F64
    ends: F64


class _Records(NamedTuple):
    """The chain of the records on one side. Its last state is reached when there will be no more."""

    ctmc: Ctmc
    beyond: F64  # for each state, the chance that the total is further out than this record
    within: F64  # and that it is not


class Fluid(FinalTotal):
    least = -math.inf

    def __init__(self, chain: RewardChain, method: str | None) -> None:
        super().__init__(chain, method)
        rises = chain.reward[chain.reward != 0] > 0
        if len(rises) > _MOST_STATES:
            raise no_method(
                LimitError,
                f"this total has gains and losses in {len(rises):,} markings, and its distribution is solved for at "
                f"most {_MOST_STATES:,}.",
                SIMULATE,
            )
        changed = in_reward_time(chain)
        dense = changed.rates.dense()[: fates.RESTS]
        self._rates, self._ending = dense[:, : fates.RESTS], dense[:, fates.RESTS]
        self._initial, self._zero = changed.initial[: fates.RESTS], float(changed.initial[fates.RESTS])
        up, down = _wide_strip(self._rates, self._ending, rises, MARGIN)
        # Where gains and losses nearly balance, rounded rates matter. So the second run also tilts that balance.
        tilted = self._rates * np.where(rises, 1 + changed.rounding, 1 - changed.rounding)[:, None]
        check = _wide_strip(tilted, self._ending, rises, _OTHER_MARGIN)
        pairs = [
            pair for one, other in zip((up, down), check, strict=True) for pair in zip(one[1:], other[1:], strict=True)
        ]
        apart = max(float((np.abs(one - other) / np.maximum(one, NEAR_UNDERFLOW)).max()) for one, other in pairs)
        self._rounding = changed.rounding + apart + _ROUNDINGS * ROUNDOFF
        self._highs, self._lows = self._records(rises, up, down), self._records(~rises, down, up)

    def _records(self, outward: Mask, out: _Strip, back: _Strip) -> _Records:
        """An excursion that starts with a turn inwards comes back to the record, or the chain ends on it."""
        size, turning = int(outward.sum()), self._rates[np.ix_(outward, ~outward)]
        rates = np.column_stack([self._rates[np.ix_(outward, outward)], self._ending[outward]])
        excursions = np.column_stack([back.returns, back.ends])
        rates += turning @ excursions
        initial = np.append(self._initial[outward], 0.0) + self._initial[~outward] @ excursions
        source, target = np.nonzero(rates)
        ends = np.column_stack([out.ends, out.returns @ back.ends])
        beyond, within = _solve(out.returns @ back.returns, ends.sum(axis=1), ends).T
        ctmc = Ctmc(RateMatrix.from_arcs(size + 1, source, target, rates[source, target]), initial, self._method)
        return _Records(ctmc, np.append(beyond, 0.0), np.append(within, 1.0))

    def _tail(self, x: float, above: bool, equal_is_below: bool, accuracy: Accuracy) -> Number:
        is_high = x > 0 or (x == 0 and equal_is_below)
        records = self._highs if is_high else self._lows
        weight, at_zero = (records.beyond, 0.0) if above == is_high else (records.within, self._zero)
        found = records.ctmc.vector(abs(x), False, Tolerance((weight,), *accuracy), set())
        value, error = found.weigh(weight)
        value += at_zero
        return Number(value, error + effect(self._rounding, len(weight), value), found.method)

    def atoms(self, low: float, high: float) -> F64:
        return np.zeros(1) if low <= 0 <= high else np.empty(0)


def _wide_strip(rates: F64, ending: F64, rises: Mask, margin: float) -> tuple[_Strip, _Strip]:
    """A strip so wide that it is never crossed, as seen from below and from above.

    The chances to return solve a Riccati equation. This is the doubling algorithm for it (Guo, Lin and Xu, 2006), with
    the chances to end carried along, so that nothing is subtracted (as in Nguyen and Poloni, 2015).
    """
    exits = rates.sum(axis=1) + ending
    pace = margin * float(exits.max())
    thin = _solve(rates, ending + pace, np.column_stack([rates + np.diag(pace - exits), 2 * ending]))
    up, down = (_Strip(thin[own, :-1][:, own], thin[own, :-1][:, ~own], thin[own, -1]) for own in (rises, ~rises))
    for done in range(_MOST_DOUBLINGS):
        if max(up.crosses.max(), down.crosses.max()) < _CROSSED:
            return up, down
        up, down = _doubled(up, down), _doubled(down, up)
        progress.report(f"Following gains and losses: {done + 1} doublings")
    raise no_method(LimitError, "this total has gains and losses, and ends too rarely for its distribution.", SIMULATE)


def _doubled(out: _Strip, back: _Strip) -> _Strip:
    """Two strips in a row. Between them the fluid goes to and fro until it crosses one, or ends."""
    leaves = np.column_stack([out.crosses, out.returns @ back.crosses, out.ends + out.returns @ back.ends])
    after = out.crosses @ _solve(out.returns @ back.returns, leaves.sum(axis=1), leaves)
    size = len(after)
    return _Strip(after[:, :size], out.returns + after[:, size:-1], out.ends + after[:, -1])


def _solve(rates: F64, absorption: F64, right: F64) -> F64:
    """The X with (D - rates) X = right, where D holds the row sums with `absorption`. Dense GTH, by halves."""
    if len(rates) == 1:
        return right / float(absorption[0])
    half = len(rates) // 2
    forth, back, rest = rates[:half, half:], rates[half:, :half], len(rates) - half
    sides = np.column_stack([forth, absorption[:half], right[:half]])
    first = _solve(rates[:half, :half], absorption[:half] + forth.sum(axis=1), sides)
    passed = back @ first
    second = _solve(
        rates[half:, half:] + passed[:, :rest],
        absorption[half:] + passed[:, rest],
        right[half:] + passed[:, rest + 1 :],
    )
    return np.vstack([first[:, rest + 1 :] + first[:, :rest] @ second, second])
