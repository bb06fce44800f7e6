"""Adjoint equations: what a change in any rate does to a long-run or an absorption measure.

The derivative of a measure by the rate from state i to state j is a sum, over a few pairs of vectors, of
`time[i] * (worth[j] - worth[i])`: the time spent in i, and what being in each state adds to the measure. The pairs do
not depend on the parameter, so one solve serves them all.

Every vector has two rows. The second is found from data that are moved by their errors, and with other rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import LongRun
from srn.markov.steady.poisson import Poisson
from srn.markov.vectors import Tolerance, Vector, dot, sum_by
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64


class Unavailable(Exception):
    """No method can solve the adjoint equation."""


class Pair(NamedTuple):
    time: F64
    worth: F64
    at_start: bool = False  # whether the initial distribution, if it changes, is weighed by `worth` too


def twice(vector: Vector) -> F64:
    moved = np.minimum(vector.absolute_errors() + vector.lost * vector.values, vector.values)
    return np.stack([vector.values, vector.values + moved * np.cos(np.arange(len(vector.values)) * 2.4 + 0.3)])


def potentials(rates: RateMatrix, stationary: F64, deviation: F64, method: str) -> F64:
    """Solutions of the Poisson equation, in two rows like its data."""
    other = rates.in_another_unit()

    def solve(chain: RateMatrix, row: int) -> F64 | None:
        return Poisson(chain, stationary[row], iterated=method != "gth").solve(deviation[row])

    if rates.arcs > 100_000:
        first, second = machine.in_threads(lambda: solve(rates, 0), lambda: solve(other, 1))
    else:
        first, second = solve(rates, 0), solve(other, 1)
    if first is None or second is None:
        raise Unavailable
    return np.stack([first, second * (other.values.max() / rates.values.max())])


def long_run(rates: RateMatrix, solver: LongRun, reward: F64, tolerance: float) -> tuple[F64, list[Pair]]:
    """The limit, and the pairs: one for the shape within the closed classes, and one for the chance of each."""
    found = solver.solve(Tolerance((np.abs(reward), np.ones(rates.size)), tolerance))
    limit, classes, bias = twice(found), solver.classes, np.zeros((2, rates.size))
    for states in _classes_with_unequal(reward, solver):
        if (chance := limit[:, states].sum(axis=1, keepdims=True)).all():
            shape = limit[:, states] / chance
            shifted = reward[states] - reward[states][shape[0].argmax()]  # its deviation may be below the rounding
            deviation = np.stack([shifted - dot(row, shifted) for row in shape])
            own = rates if len(states) == rates.size else rates.submatrix(states)[0]
            bias[:, states] = potentials(own, shape, deviation, found.method)
    if classes.closed.sum() == 1:
        return limit, [Pair(limit, bias)]
    weights = limit[0] + 1e-305 * classes.recurrent
    gain = (sum_by(classes.of_state, weights * reward) / np.maximum(sum_by(classes.of_state, weights), 1e-305))[
        classes.of_state
    ]
    ending = until_leaving(solver.occupation, rates.matvec(gain), tolerance)
    return limit, [Pair(limit, bias), ending._replace(worth=ending.worth + gain)]


def _classes_with_unequal(reward: F64, solver: LongRun) -> Iterator[I64]:
    of_state, recurrent = solver.classes.of_state, np.flatnonzero(solver.classes.recurrent)
    ordered = recurrent[np.argsort(of_state[recurrent], kind="stable")]
    edges = np.flatnonzero(np.diff(of_state[ordered], prepend=-1, append=-1))
    low, high = (extreme.reduceat(reward[ordered], edges[:-1]) for extreme in (np.minimum, np.maximum))
    return (ordered[edges[k] : edges[k + 1]] for k in np.flatnonzero(low < high))


def until_leaving(occupation: OccupationTimes, reward: F64, tolerance: float) -> Pair:
    """For the reward earned in a set of states. Its worth is found on the restarted chain, so that differences between
    states keep their digits even if the worth itself is 1e33."""
    found = occupation.solve(Tolerance((np.abs(reward), np.ones(len(reward))), tolerance))
    time, worth, states = twice(found), np.zeros((2, len(reward))), occupation.states
    if len(states):
        rates, leak = occupation.restarted, occupation.leak
        inside = np.pad(time[:, states], ((0, 0), (1, 0)))
        own = np.append(0.0, reward[states])
        each = np.array([[dot(row, own) / dot(row, leak)] for row in inside])  # earned between two restarts
        inside[:, 0] = [dot(row, leak) / rates.exit[0] for row in inside]
        h = potentials(rates, inside / inside.sum(axis=1, keepdims=True), own - each * leak, found.method)
        worth[:] = h[:, :1] - each
        worth[:, states] = h[:, 1:]
    return Pair(time, worth, at_start=True)
