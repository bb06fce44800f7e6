"""The approximation of Bobbio and Trivedi (1986) for stiff chains.

In "An aggregation technique for the transient analysis of stiff Markov chains", the fast transitions are taken to reach
their own equilibrium between any two slow ones.

Each closed class of the fast transitions becomes one state of a small chain, and the states that they leave for good
take no time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.markov.censoring import censor
from srn.markov.rates import RateMatrix
from srn.markov.steady.longrun import WithinClasses
from srn.markov.vectors import ROUNDING_LEVEL, Tolerance, Vector
from srn.runtime.native.kernel import F64

NAME = "bobbio-trivedi"


def fast_arcs(rates: RateMatrix) -> RateMatrix:
    """The arcs above the widest gap between the logarithms of the rates, or all arcs if they have one rate."""
    present = np.unique(rates.values[np.unique(rates.label)])
    least_fast = present[np.argmax(np.diff(np.log(present))) + 1] if len(present) > 1 else 0.0
    return rates.select(rates.arc_rates() >= least_fast)


def approximate(rates: RateMatrix, fast: RateMatrix, initial: F64, solve: Callable[[RateMatrix, F64], Vector]) -> F64:
    """The approximate vector over all states. `solve` is given the small chain and its initial distribution.

    A group's share is spread over its states as the stationary vector of their fast arcs has it.
    """
    within = WithinClasses(fast, None)
    recurrent = within.classes.recurrent
    shape = within.solve(Tolerance((), ROUNDING_LEVEL)).values
    keys = np.where(recurrent, within.classes.of_state, rates.size + np.arange(rates.size))  # the others stay alone
    group = np.unique(keys, return_inverse=True)[1] + 1
    grouped = _between_groups(rates, initial, group, np.where(recurrent, shape, 1.0))
    vanishing = np.ones(grouped.size, bool)
    vanishing[group[recurrent]] = False
    small = censor(grouped, vanishing)
    shares = np.zeros(grouped.size)
    shares[~vanishing] = solve(small.rates, small.initial).values
    return shape * shares[group]


def _between_groups(rates: RateMatrix, initial: F64, group: np.typing.NDArray[np.intp], share: F64) -> RateMatrix:
    """The chain on groups numbered from 1, given each state's share of its group. State 0 leads to the initial ones."""
    source = rates.pattern.sources()
    sources = np.append(np.zeros_like(group), group[source])
    targets = np.append(group, group[rates.pattern.target])
    flows = np.append(initial, rates.arc_rates() * share[source])
    return RateMatrix.from_arcs(int(group.max()) + 1, sources, targets, flows)
