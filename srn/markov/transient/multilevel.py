"""A rough solver of x (I - Q) = b that corrects on ever coarser groups of states (aggregation multigrid; Braess, 1995).

Sweeps need about as many passes as the chain makes jumps before it leaves a well or makes a slow change. Between the
groups of `steady.levels`, those are ordinary jumps on some level. The solver only guides an iteration that measures
its own residual, so poor groups cost time and never accuracy.
"""

from __future__ import annotations

import numpy as np

from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import levels
from srn.markov.steady.cycles import Cycles
from srn.markov.steady.restart import restarted
from srn.markov.transient.elimination_cost import plan_within
from srn.markov.transient.sweeps import sweep_both_ways
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I64

# All of these are empirical.
_STRONG = 0.4  # for the `Lumping`
_MOST_CYCLES, _SETTLED = 30, 0.1  # for the weights, which are good enough once their logarithms change by less
_WORK_AN_ARC = 300.0  # of the chain itself, in multiplications, for which a level is eliminated and is the last
_LEAST_SHRINKING = 0.9  # a level that keeps more of the states is not worth having
_TWICE_BELOW = 1 / 3  # a level with less than this part of the arcs of the one above is cheap enough for two cycles


def rough_solution(rates: RateMatrix, source: F64) -> F64:
    """A positive multiple of x for a source b that has no negative entry.

    It is the stationary vector of the chain that starts again from b at the rate 1.
    """
    shares = source / source.sum()
    run = Cycles(levels.finest(restarted(rates, np.ones(rates.size), shares)), np.append(0.0, shares), _STRONG)
    for _ in range(_MOST_CYCLES):
        run.advance()
        progress.report(f"Forming groups of markings: changing by {run.change:.0e}")
        if run.change < _SETTLED:
            break
    return run.vector[1:]


class Multilevel:
    """One level and all below it. What a group gains is shared among its states as the `weights` are.

    A slow error has the shape of the solution within each group, so the weights should be a `rough_solution`.
    """

    def __init__(self, rates: RateMatrix, weights: F64, most_work: float | None = None) -> None:
        self._rates, self._stay = rates, 1 / (1 + rates.exit)
        self._factors: Factors | None = None
        self._coarser: Multilevel | None = None
        self.work = 4.0 * rates.arcs  # the arcs that one cycle visits
        if rates.exit.max() <= 1:  # the shift then outweighs the arcs, and sweeps suffice
            return
        if most_work is None:
            most_work = _WORK_AN_ARC * rates.arcs
        elif plan := plan_within(rates, most_work):
            self._factors, self.work = Factors(rates, plan, np.ones(rates.size)), 2.0 * float(plan.entry_start[-1])
            return
        self._group, masses, coarse = _lumped(rates, weights)
        if coarse.size <= _LEAST_SHRINKING * rates.size:
            self._shares = weights / masses[self._group]
            self._coarser = Multilevel(coarse, masses, most_work)
            self._visits = 2 if coarse.arcs < _TWICE_BELOW * rates.arcs and self._coarser._coarser else 1
            self.work += rates.arcs + self._visits * self._coarser.work

    def cycle(self, flows: F64, values: F64) -> None:
        """Improves the values. `flows` is their residual, before and after."""
        if self._factors is not None:
            values += self._factors.left_solve(flows)
            flows[:] = 0.0
            return
        rates = self._rates
        sweep_both_ways(rates.size, rates.arrays, self._stay, flows, values)
        if self._coarser is not None:
            sums = np.bincount(self._group, flows).astype(float, copy=False)
            gains = np.zeros(len(sums))
            for _ in range(self._visits):
                self._coarser.cycle(sums, gains)
            change = self._shares * gains[self._group]
            values += change
            flows += rates.rmatvec(change) - change / self._stay
        sweep_both_ways(rates.size, rates.arrays, self._stay, flows, values)


def _lumped(rates: RateMatrix, weights: F64) -> tuple[I64, F64, RateMatrix]:
    """The group of each state, the weight of each group, and the chain between the groups in the unit of `rates`."""
    lumping = levels.Lumping(levels.finest(rates), weights, _STRONG)
    masses, coarse = lumping.restrict(weights), lumping.coarse
    between = np.ldexp(coarse.rate, np.frexp(rates.exit.max())[1])
    chain = RateMatrix.from_arcs(coarse.size, coarse.source, coarse.targets(), between)
    return lumping.group.astype(np.int64), masses, chain
