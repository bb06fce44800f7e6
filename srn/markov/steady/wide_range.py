"""GTH elimination in decimal numbers, whose exponents do not run out.

It is a thousand times slower than with doubles, and serves narrow chains whose likely states are so far apart that the
chance of passing between them underflows.
"""

from __future__ import annotations

import decimal
from collections import defaultdict
from decimal import Decimal

import numpy as np

from srn.markov.direct.dissection import EliminationPlan
from srn.markov.rates import RateMatrix
from srn.runtime import progress
from srn.runtime.native.kernel import F64

MOST_WORK = 3e7  # multiplications; empirical, to keep the wait to some seconds
_REPORT_EVERY = 1024  # states
# 28 digits are 12 more than a double has, which leaves room for the roundings of `MOST_WORK` operations.
_CONTEXT = decimal.Context(prec=28, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


def stationary(rates: RateMatrix, plan: EliminationPlan) -> F64:
    """The stationary vector of an irreducible chain. Each entry is the nearest double to the truth, or the next."""
    with decimal.localcontext(_CONTEXT):
        columns = _eliminate(rates, plan)
        x = [Decimal(1)] * rates.size
        for state in range(rates.size - 2, -1, -1):
            x[state] = sum((x[source] * share for source, share in columns[state].items()), Decimal(0))
        total = sum(x)
        return np.array([float(entry / total) for entry in x])[plan.position]


def _eliminate(rates: RateMatrix, plan: EliminationPlan) -> list[dict[int, Decimal]]:
    """Eliminate the states in the order of the plan, each pivot being the sum of what is left of its row.

    Returns, for each position in the order, the time spent there for each unit of time in each later position.
    """
    rows: list[dict[int, Decimal]] = [defaultdict(Decimal) for _ in range(rates.size)]
    columns: list[dict[int, Decimal]] = [{} for _ in range(rates.size)]
    sources = plan.position[rates.pattern.sources()].tolist()
    targets = plan.position[rates.pattern.target].tolist()
    for source, target, rate in zip(sources, targets, rates.arc_rates().tolist(), strict=True):
        rows[source][target] += Decimal(rate)
        columns[target][source] = Decimal(0)
    for state, row in enumerate(rows[:-1]):
        pivot = sum(row.values())
        columns[state] = {source: rows[source].pop(state) / pivot for source in columns[state] if source > state}
        for source, share in columns[state].items():
            for target in row.keys() - {source}:
                rows[source][target] += share * row[target]
                columns[target][source] = share
        row.clear()
        if state % _REPORT_EVERY == 0:
            progress.report(f"Eliminating with wide exponents: {state / rates.size:.0%}")
    return columns
