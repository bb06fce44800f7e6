"""Adjoint equations: what a change in any rate does to a long-run or an absorption measure.

The derivative of a measure by the rate from state i to state j is a sum, over a few pairs of vectors, of the time spent
in i times the bias of j less that of i. The bias of a state is what being there adds to the measure, and solves a
Poisson equation (Cao and Chen, 1997). The pairs do not depend on the parameter, so one solve serves them all.

Every vector has two rows. The second is the error-estimate run: it is found from data that are moved by their errors,
and with other rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import LongRun
from srn.markov.steady.poisson import Poisson
from srn.markov.vectors import Tolerance, Vector, dot, sum_by
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64

_THREADED_ABOVE = 100_000  # arcs, from which the two rows repay a second thread. Empirical.
_ANGLE, _PHASE = 2.4, 0.3  # near the golden angle, so the moves of the states have no short period, and none is 0
_LEAST_WEIGHT = 1e-305  # near the least double: a closed class whose chance has underflowed still has a mean reward


class Unavailable(Exception):
    """No method can solve the adjoint equation."""


class Pair(NamedTuple):
    """One term of a derivative: the time in each state, and the bias of each."""

    time: F64
    bias: F64
    at_start: bool = False  # whether the initial distribution, if it changes, is weighed by the bias too


def twice(vector: Vector) -> F64:
    """Two rows: the values, and the values moved up or down by at most their errors, and never below 0."""
    moved = np.minimum(vector.absolute_errors() + vector.lost * vector.values, vector.values)
    direction = np.cos(np.arange(len(vector.values)) * _ANGLE + _PHASE)
    return np.stack([vector.values, vector.values + moved * direction])


def potentials(rates: RateMatrix, stationary: F64, deviation: F64, method: str) -> F64:
    """Solutions h of the Poisson equation Q h = -deviation, in two rows like its data.

    `method` is the one that found the stationary vector. If that had to iterate, so does this.
    """
    other = rates.in_another_unit()

    def solve(chain: RateMatrix, row: int) -> F64 | None:
        return Poisson(chain, stationary[row], iterated=method != gth.NAME).solve(deviation[row])

    if rates.arcs > _THREADED_ABOVE:
        first, second = machine.in_threads(lambda: solve(rates, 0), lambda: solve(other, 1))
    else:
        first, second = solve(rates, 0), solve(other, 1)
    if first is None or second is None:
        raise Unavailable
    return np.stack([first, second * (other.values.max() / rates.values.max())])


def long_run(rates: RateMatrix, solver: LongRun, reward: F64, tolerance: float) -> tuple[F64, list[Pair]]:
    """The limiting distribution, and the pairs of the long-run mean of a reward.

    One pair is for the shape within the closed classes. If there are several, a second is for the chance of ending in
    each: on entering a class, the chain earns the mean reward of that class.
    """
    found = solver.solve(Tolerance((np.abs(reward), np.ones(rates.size)), tolerance))
    limit = twice(found)
    within = Pair(limit, _bias_within_classes(rates, solver, reward, limit, found.method))
    classes = solver.classes
    if classes.closed.sum() == 1:
        return limit, [within]
    weights = limit[0] + np.where(classes.recurrent, _LEAST_WEIGHT, 0.0)
    chances = np.maximum(sum_by(classes.of_state, weights), _LEAST_WEIGHT)
    gain = (sum_by(classes.of_state, weights * reward) / chances)[classes.of_state]
    ending = until_leaving(solver.occupation, rates.matvec(gain), tolerance)
    return limit, [within, Pair(ending.time, ending.bias + gain, at_start=True)]


def _bias_within_classes(rates: RateMatrix, solver: LongRun, reward: F64, limit: F64, method: str) -> F64:
    """The bias in each closed class. It is left 0 where the reward is constant, or the class is never reached."""
    bias = np.zeros((2, rates.size))
    for states in _classes_with_unequal(reward, solver):
        chance = limit[:, states].sum(axis=1, keepdims=True)
        if not chance.all():
            continue
        shape = limit[:, states] / chance
        # Measured from the likeliest state, whose own deviation from the mean may be below the rounding.
        shifted = reward[states] - reward[states][shape[0].argmax()]
        deviation = np.stack([shifted - dot(row, shifted) for row in shape])
        own = rates if len(states) == rates.size else rates.submatrix(states)[0]
        bias[:, states] = potentials(own, shape, deviation, method)
    return bias


def _classes_with_unequal(reward: F64, solver: LongRun) -> Iterator[I64]:
    """The states of each closed class in which the reward is not constant."""
    of_state = solver.classes.of_state
    recurrent = np.flatnonzero(solver.classes.recurrent)
    ordered = recurrent[np.argsort(of_state[recurrent], kind="stable")]
    edges = np.flatnonzero(np.diff(of_state[ordered], prepend=-1, append=-1))
    low = np.minimum.reduceat(reward[ordered], edges[:-1])
    high = np.maximum.reduceat(reward[ordered], edges[:-1])
    return (ordered[edges[k] : edges[k + 1]] for k in np.flatnonzero(low < high))


def until_leaving(occupation: OccupationTimes, reward: F64, tolerance: float) -> Pair:
    """The pair of the reward that is earned until a set of states is left.

    The bias is found on the chain that restarts, through an added state 0, whenever it leaves. Each restart is charged
    the mean reward of a cycle, which makes the long-run mean 0. So differences between states keep their digits even if
    the total itself is 1e33.
    """
    found = occupation.solve(Tolerance((np.abs(reward), np.ones(len(reward))), tolerance))
    time, states = twice(found), occupation.states
    bias = np.zeros((2, len(reward)))
    if len(states):
        rates, absorption = occupation.restarted, occupation.absorption_rates
        inside = np.pad(time[:, states], ((0, 0), (1, 0)))
        own = np.append(0.0, reward[states])
        per_cycle = np.array([[dot(row, own) / dot(row, absorption)] for row in inside])
        inside[:, 0] = [dot(row, absorption) / rates.exit[0] for row in inside]
        stationary = inside / inside.sum(axis=1, keepdims=True)
        restarted_bias = potentials(rates, stationary, own - per_cycle * absorption, found.method)
        bias[:] = restarted_bias[:, :1] - per_cycle
        bias[:, states] = restarted_bias[:, 1:]
    return Pair(time, bias, at_start=True)
