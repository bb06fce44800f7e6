"""A chain with a reward, as the checkers of measures at a time take it."""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from srn.markov.certify.bounds import TINY, UNIT, Reward, most_arcs
from srn.markov.certify.elimination import CONTEXT, REWARD, ZERO, Row, remove, rows_of
from srn.markov.rates import Mask, RateMatrix
from srn.runtime.native.kernel import F64


class Process(NamedTuple):
    """It starts in state 0, takes no time in `hidden` states, and earns nothing once it has left `inside`."""

    rates: RateMatrix
    hidden: Mask
    inside: Mask
    reward: Reward

    @property
    def states(self) -> np.typing.NDArray[np.intp]:
        return np.flatnonzero(self.inside & ~self.hidden)


class Doubles(NamedTuple):
    """A process without hidden states. Each rate and chance is right but for a rounding, and `leak` for `terms`."""

    rates: RateMatrix
    leak: F64
    terms: int
    initial: F64
    reward: Reward
    at_start: Reward


def visible_rows(process: Process) -> list[Row]:
    """A row for each of `process.states`, then one for the start. The key `len(states)` stands for the outside."""
    states, inside = process.states.tolist(), np.flatnonzero(process.inside)
    leaving = process.rates.select(process.inside[process.rates.pattern.sources()])
    rows = [*rows_of(leaving, process.reward), {0: Decimal(1)}]
    remove(rows, inside[process.hidden[inside]][::-1].tolist())
    number, result = {state: at for at, state in enumerate(states)}, []
    for state in [*states, -1]:
        row = Row()
        for key, amount in rows[state].items():
            renamed = key if key < 0 else number.get(key, len(states))
            row[renamed] = row.get(renamed, ZERO) + amount
        result.append(row)
    return result


def in_doubles(process: Process) -> Doubles:
    states, size = process.states, len(process.states)
    if not process.hidden[process.inside].any():
        within, terms = process.rates.submatrix(states), most_arcs(process.rates)
        return Doubles(*within, terms, 1.0 * (states == 0), process.reward.on(states), Reward.exactly(np.zeros(1)))
    with decimal.localcontext(CONTEXT):
        rows = visible_rows(process)
    arcs = [(i, j, float(rate)) for i, row in enumerate(rows[:-1]) for j, rate in row.items() if 0 <= j < size]
    source, target, rate = np.array(arcs).reshape(-1, 3).T
    rates = RateMatrix.from_arcs(size, source.astype(int), target.astype(int), rate)
    gain, loss, doubt, leak = (np.array([float(row.get(key, 0)) for row in rows]) for key in (*REWARD, size))
    reward = Reward(gain - loss, doubt + 8 * UNIT * (gain + loss + doubt) + TINY)
    initial = np.array([float(rows[-1].get(state, 0)) for state in range(size)])
    terms = max(map(len, rows[:-1]))
    return Doubles(rates, leak[:-1], terms, initial, reward.on(np.arange(size)), reward.on(np.array([size])))
