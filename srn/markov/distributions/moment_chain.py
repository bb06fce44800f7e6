"""What the first two moments of a total depend on, with no vanishing state left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.censoring import censor
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import RateMatrix
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime.native.kernel import F64, I64

LAYERS = 3  # state 3i of a layered chain is state i itself, 3i + 1 holds its gains and 3i + 2 its losses

_MARK = 2.0**-200  # a coupling that no loop of vanishing states repeats often enough to change a chance
_ROUNDINGS_A_LEVEL = 8  # for each vanishing state that a rate passes through, and once more; empirical


class Earnings(NamedTuple):
    """The matrix B whose entry (i, j) is the mean reward in a unit of time in i, on the ways that end in j.

    It is a list of terms of either sign, so that gains and losses stay apart.
    """

    source: I64
    target: I64
    flow: F64

    def with_rates(self, reward: F64) -> Earnings:
        states = np.flatnonzero(reward)
        return Earnings(*(np.append(old, new) for old, new in zip(self, (states, states, reward[states]), strict=True)))

    def times(self, vector: F64) -> tuple[F64, F64]:
        """B times the vector, and the same if no terms cancelled."""
        terms = self.flow * vector[self.target]
        return sum_by(self.source, terms, len(vector)), sum_by(self.source, np.abs(terms), len(vector))

    def layered(self, rates: RateMatrix, coupling: float) -> RateMatrix:
        """Three copies of the chain. The first feeds the others at `coupling` times its gains and its losses."""
        source, target = (LAYERS * each.astype(np.int64) for each in (rates.pattern.sources(), rates.pattern.target))
        return RateMatrix.from_arcs(
            LAYERS * rates.size,
            np.concatenate([*(source + layer for layer in range(LAYERS)), LAYERS * self.source]),
            np.concatenate(
                [*(target + k for k in range(LAYERS)), LAYERS * self.target + np.where(self.flow > 0, 1, 2)]
            ),
            np.append(np.tile(rates.arc_rates(), LAYERS), coupling * np.abs(self.flow)),
        )


class MomentChain(NamedTuple):
    """Each square comes with the size that it would have if no impulses cancelled, which sets its rounding error."""

    rates: RateMatrix
    initial: F64
    reward: F64
    impulses: Earnings
    squares: tuple[F64, F64]  # for each state, the sum over the ways out of the rate times the squared impulse
    first: tuple[F64, F64]  # the gains and the losses before time starts, by the state in which it does
    first_square: tuple[float, float]
    rounding: float


def moment_chain(chain: RewardChain) -> MomentChain:
    """Censoring the layered chain carries the mean impulse of each way through the vanishing states along.

    If h is the mean impulse that is still to come on such a way, an arc adds c (c + 2h) to the square of the sum.
    """
    earning = chain.with_arcs(chain.impulse != 0)
    impulses = Earnings(earning.source, earning.target, earning.rate * earning.impulse)
    rounding = chain.rounding + _ROUNDINGS_A_LEVEL * ROUNDOFF
    if not chain.vanishing.any():
        square, none = sum_by(earning.source, impulses.flow * earning.impulse, chain.size), np.zeros(chain.size)
        initial = (np.arange(chain.size) == 0).astype(float)
        return MomentChain(
            chain.rates(), initial, chain.reward, impulses, (square, square), (none, none), (0, 0), rounding
        )

    mark = _MARK / float(np.abs(earning.impulse).max(initial=_MARK))
    layered, vanishing = impulses.layered(chain.rates(), mark), np.repeat(chain.vanishing, LAYERS)

    def by_source(terms: F64, sizes: F64) -> F64:
        """A reward for the layered chain, whose second layer carries the sizes."""
        source = LAYERS * earning.source
        return sum_by(np.append(source, source + 1), np.append(terms, sizes), layered.size)

    to_come = censor(layered, vanishing, by_source(impulses.flow, np.abs(impulses.flow))).earned
    ahead, size_ahead = (np.where(vanishing, to_come, 0.0)[LAYERS * earning.target + layer] for layer in (0, 1))
    sizes = np.abs(impulses.flow) * (np.abs(earning.impulse) + 2 * size_ahead)
    found = censor(layered, vanishing, by_source(impulses.flow * (earning.impulse + 2 * ahead), sizes))

    source, from_layer = np.divmod(found.rates.pattern.sources().astype(np.int64), LAYERS)
    target, to_layer = np.divmod(found.rates.pattern.target.astype(np.int64), LAYERS)
    rate, is_plain, is_coupling = found.rates.arc_rates(), to_layer == 0, from_layer != to_layer
    flow = np.where(to_layer == 1, rate, -rate)[is_coupling] / mark
    squares, initial = found.earned[~vanishing], found.initial
    return MomentChain(
        rates=RateMatrix.from_arcs(len(initial) // LAYERS, source[is_plain], target[is_plain], rate[is_plain]),
        initial=initial[::LAYERS].copy(),
        reward=chain.reward[~chain.vanishing],
        impulses=Earnings(source[is_coupling], target[is_coupling], flow),
        squares=(squares[::LAYERS], squares[1::LAYERS]),
        first=(initial[1::LAYERS] / mark, initial[2::LAYERS] / mark),
        first_square=(float(found.earned[0]), float(found.earned[1])) if vanishing[0] else (0, 0),
        rounding=rounding + _ROUNDINGS_A_LEVEL * ROUNDOFF * found.depth,
    )
