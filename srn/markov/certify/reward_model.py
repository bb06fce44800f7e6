"""A Markov reward model as the checkers of measures at a time take it, and the removal of its vanishing states."""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from srn.markov.certify.bounds import TINY, UNIT, RewardBounds, most_arcs
from srn.markov.certify.elimination import CONTEXT, REWARD, ZERO, Row, remove, rows_of
from srn.markov.rates import Mask, RateMatrix
from srn.runtime.native.kernel import F64


class RewardModel(NamedTuple):
    """A chain that starts in state 0, takes no time in vanishing states, and earns nothing after leaving `inside`."""

    rates: RateMatrix
    vanishing: Mask
    inside: Mask
    reward: RewardBounds

    @property
    def states(self) -> np.typing.NDArray[np.intp]:
        """The tangible states inside."""
        return np.flatnonzero(self.inside & ~self.vanishing)


class TangibleModel(NamedTuple):
    """A reward model on its tangible states alone, in doubles. Each rate and chance is right but for one rounding."""

    rates: RateMatrix
    absorption: F64  # the rates to the outside
    terms: int  # the most terms in a row, and so the most roundings in an exit or absorption rate
    initial: F64
    reward: RewardBounds
    at_start: RewardBounds  # one entry: what is earned before the first tangible state


def tangible_rows(model: RewardModel) -> list[Row]:
    """Removes the vanishing states in decimals. It must be called in the decimal context of `elimination`.

    Gives a row for each of `model.states`, then one for the start. The key `len(states)` stands for the outside.
    """
    states = model.states.tolist()
    inside = np.flatnonzero(model.inside)
    leaving = model.rates.select(model.inside[model.rates.pattern.sources()])
    rows = [*rows_of(leaving, model.reward), {0: Decimal(1)}]
    remove(rows, inside[model.vanishing[inside]][::-1].tolist())
    number = {state: at for at, state in enumerate(states)}
    result = []
    for state in [*states, -1]:
        row = Row()
        for key, amount in rows[state].items():
            renamed = key if key < 0 else number.get(key, len(states))
            row[renamed] = row.get(renamed, ZERO) + amount
        result.append(row)
    return result


def in_doubles(model: RewardModel) -> TangibleModel:
    """The model without its vanishing states. If it has any, they are removed in decimals and the result is rounded."""
    if model.vanishing[model.inside].any():
        with decimal.localcontext(CONTEXT):
            rows = tangible_rows(model)
        return _rounded(rows)
    states = model.states
    rates, absorption = model.rates.submatrix(states)
    initial = (states == 0).astype(float)
    nothing = RewardBounds.exactly(np.zeros(1))
    return TangibleModel(rates, absorption, most_arcs(model.rates), initial, model.reward.on(states), nothing)


def _rounded(rows: list[Row]) -> TangibleModel:
    """Rounds the result of `tangible_rows`. Eight units cover the rounding of a reward's parts and of their sums."""
    *tangible, start = rows
    size = len(tangible)
    arcs = [(i, j, float(rate)) for i, row in enumerate(tangible) for j, rate in row.items() if 0 <= j < size]
    source, target, rate = np.array(arcs).reshape(-1, 3).T
    gain, loss, error_bound = (np.array([float(row.get(key, 0)) for row in rows]) for key in REWARD)
    reward = RewardBounds(gain - loss, error_bound + 8 * UNIT * (gain + loss + error_bound) + TINY)
    return TangibleModel(
        rates=RateMatrix.from_arcs(size, source.astype(int), target.astype(int), rate),
        absorption=np.array([float(row.get(size, 0)) for row in tangible]),
        terms=max(map(len, tangible)),
        initial=np.array([float(start.get(state, 0)) for state in range(size)]),
        reward=reward.on(np.arange(size)),
        at_start=reward.on(np.array([size])),
    )
