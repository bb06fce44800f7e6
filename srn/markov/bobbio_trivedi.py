"""The approximation of Bobbio and Trivedi (1986), "An aggregation technique for the transient analysis of stiff Markov
chains": the fast transitions are taken to reach their own equilibrium between any two slow ones.

Each closed class of the fast transitions becomes one state of a small chain, and the states that they leave for good
take no time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.censoring import censor
from srn.markov.rates import RateMatrix
from srn.markov.steady.longrun import WithinClasses
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.native.kernel import F64

NAME = "bobbio-trivedi"


def fast_arcs(rates: RateMatrix) -> RateMatrix:
    """The arcs above the widest gap between rates."""
    present = np.unique(rates.values[np.unique(rates.label)])
    least_fast = present[np.argmax(np.diff(np.log(present))) + 1] if len(present) > 1 else 0.0
    return rates.select(rates.values[rates.label] >= least_fast)


def approximate(rates: RateMatrix, fast: RateMatrix, initial: F64, solve: Callable[[RateMatrix, F64], Vector]) -> F64:
    """`solve` is given the small chain and its initial distribution. Its result is spread over the states again."""
    within = WithinClasses(fast, None)
    recurrent, shape = within.classes.recurrent, within.solve(Tolerance((), 1e-12)).values
    groups = np.where(recurrent, within.classes.of_state, rates.size + np.arange(rates.size))
    group = np.unique(groups, return_inverse=True)[1] + 1  # state 0 leads to the initial distribution
    count = int(group.max()) + 1
    hidden = np.ones(count, bool)
    hidden[group[recurrent]] = False
    source = rates.pattern.sources()
    flow = rates.values[rates.label] * np.where(recurrent, shape, 1.0)[source]
    arcs = np.append(0 * group, group[source]), np.append(group, group[rates.pattern.target]), np.append(initial, flow)
    small = censor(RateMatrix.from_arcs(count, *arcs), hidden)
    shares = np.zeros(count)
    shares[~hidden] = solve(small.rates, small.initial).values
    return shape * shares[group]
