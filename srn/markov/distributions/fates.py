"""How a total over all time ends: it comes to rest, or it grows or falls for ever in a closed class that earns."""

from __future__ import annotations

import numpy as np

from srn.errors import LimitError
from srn.markov import structure
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.rates import RateMatrix
from srn.markov.steady.longrun import WithinClasses
from srn.markov.vectors import ROUNDING_LEVEL, Tolerance, sum_by
from srn.runtime.native.kernel import F64

RESTS, GROWS, FALLS = FATES = range(-3, 0)  # the last three states of a chain `with_fates`, counted from the end

_FOR_A_SIGN = 1e-9  # the accuracy of the gains and of the losses whose difference is a drift; empirical
_BALANCED = "gains and losses go on for ever and balance, so this total has no limit. End it with `until` or `before`."


def with_fates(chain: RewardChain, method: str | None) -> RewardChain:
    """The same total from a chain that is sure to reach one of its last three states, which have no arcs.

    `RESTS` stands for all the states from which nothing more can be earned, and `GROWS` and `FALLS` for the closed
    classes that earn.
    """
    chain = chain.trimmed()
    earns = (chain.reward != 0) | (sum_by(chain.source, np.abs(chain.impulse), chain.size) > 0)
    backwards = RateMatrix.from_arcs(chain.size, chain.target, chain.source, chain.rate)
    can_earn = structure.reachable(backwards.pattern, earns, np.ones(chain.size, bool))
    drift = _drifts(chain, method)
    is_open = can_earn & (drift == 0)
    number = np.where(drift > 0, GROWS, np.where(drift < 0, FALLS, RESTS)) + max(int(is_open.sum()), 1) + len(FATES)
    number[is_open] = np.arange(is_open.sum())
    if not is_open[0]:
        return RewardChain(np.zeros(4), np.arange(4) == 0, np.zeros(1, np.int64), number[:1], np.ones(1), np.zeros(1))
    chain = chain.with_arcs(is_open[chain.source])
    return chain._replace(
        reward=np.append(chain.reward[is_open], np.zeros(len(FATES))),
        vanishing=np.append(chain.vanishing[is_open], np.zeros(len(FATES), bool)),
        source=number[chain.source],
        target=number[chain.target],
    )


def may_meet(chain: RewardChain, fate: int) -> bool:
    return bool((chain.target == chain.size + fate).any())


def _drifts(chain: RewardChain, method: str | None) -> F64:
    """For each state of a closed class, a number with the sign of what that class earns in the long run.

    Taking the weights of vanishing states for rates changes the pace, and not the sign.
    """
    rates = chain.rates()
    classes = structure.classes(rates.pattern)
    of_states = [
        (
            np.maximum(sign * chain.reward, 0)
            + sum_by(chain.source, chain.rate * np.maximum(sign * chain.impulse, 0), chain.size)
        )
        for sign in (1, -1)
    ]
    gains, losses = (np.where(classes.recurrent, each, 0.0) for each in of_states)

    def by_class(terms: F64) -> F64:
        return sum_by(classes.of_state, terms)[classes.of_state]

    is_mixed = (by_class(gains) > 0) & (by_class(losses) > 0)
    if not is_mixed.any():
        return by_class(gains - losses)
    found = WithinClasses(rates, method).solve(Tolerance((gains + losses,), _FOR_A_SIGN))
    drift = by_class(found.values * (gains - losses))
    errors = found.absolute_errors() + (ROUNDING_LEVEL + chain.rounding) * found.values
    if (is_mixed & ~(np.abs(drift) > by_class(errors * (gains + losses)))).any():
        raise LimitError(_BALANCED)
    return np.where(is_mixed, drift, by_class(gains - losses))
