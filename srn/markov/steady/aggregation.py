"""Runs multilevel aggregation twice, until the runs agree in every state, however unlikely.

The mass of a well is set by the flow over its barrier, where the states are the least likely of all. So the whole
vector has one relative error: the largest that any state shows. A well with the wrong mass cannot stand still, since on
some level it is a state whose flows in and out differ. The runs start at opposite extremes and form different groups,
so they do not approach the limit in the same way. The result is an estimate of the error, not a proof.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import cycles, levels
from srn.markov.steady.cycles import LEAST_COMPARED, Cycles
from srn.markov.steady.levels import TOTAL
from srn.markov.steady.restart import restarted
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime import machine, progress

NAME = "aggregation"

# All of these are empirical. First, time and memory.
_STRONG = 0.5, 0.3  # for the `Lumping` of each run
_BYTES_AN_ARC, _BYTES_A_STATE = 100, 8 * (2 * cycles.DEPTH + 40)  # of all levels of both runs
_THREADED_ABOVE = 200_000  # arcs; with fewer, a cycle is over too soon to repay starting a thread
_PATIENCE = 100  # cycles in which the change must halve...
_PATIENCE_AT_REST = 6  # ...or these, once it is below...
_AT_REST = 1e-13  # ...this, which may be mere rounding

# The error.
_MARGIN = 4  # on the difference between the runs
_AGREEMENT = 1e-4  # nothing is claimed until the relative error is below this
_ROUNDINGS = 1024  # allowed in any case, for the rates themselves and the elimination of the coarsest level
_ROUGHLY = 1e-3  # the change at which a run has found a mean time to well within...
_TIME_MARGIN = 100  # ...this factor


def bytes_needed(rates: RateMatrix) -> int:
    return _BYTES_AN_ARC * rates.arcs + _BYTES_A_STATE * rates.size


class Aggregation:
    """The stationary vector of an irreducible chain."""

    def __init__(self, rates: RateMatrix) -> None:
        machine.require_memory(bytes_needed(rates), f"aggregation of {rates.size:,} markings")
        self._rates = rates
        self._finest = levels.finest(rates)
        starts = np.ones(rates.size), np.eye(1, rates.size)[0]
        self._runs = [Cycles(self._finest, start, strong) for start, strong in zip(starts, _STRONG, strict=True)]
        self._threaded = rates.arcs > _THREADED_ABOVE and machine.cores() > 1
        self._cycles = 0

    def solve(self, tolerance: Tolerance) -> Vector:
        """Carry on from where the last call ended. If the runs do not agree, all the mass is reported as `lost`."""
        least, waited = math.inf, 0
        while waited < (_PATIENCE_AT_REST if least < _AT_REST else _PATIENCE):
            change = self._advance()
            if self._cycles * change <= _AGREEMENT:
                found = self._estimate()
                if not found.lost and tolerance.error_over_tolerance(found) <= 1:
                    break
            least, waited = (change, 0) if change < least / 2 else (least, waited + 1)
        found = self._estimate()
        return found if found.lost else found._replace(lost=self._hidden_mass(found))

    def _advance(self) -> float:
        if self._threaded:
            machine.in_threads(*(run.advance for run in self._runs))
        else:
            for run in self._runs:
                run.advance()
        self._cycles += 1
        change = max(run.change for run in self._runs)
        progress.report(f"Iterating ({NAME}): {self._cycles:,} cycles, changing by {change:.0e}")
        return change

    def _estimate(self) -> Vector:
        """The values of the run that changed less. Their error is the difference of the runs, plus what is to come.

        For that, the larger change is taken to go on for as many cycles again as have brought it down so far. The
        change of one sweep counts too, which shows that the flows balance in every state.
        """
        best, other = sorted(self._runs, key=lambda run: run.change)
        swept = best.vector.copy()
        levels.sweep(self._finest, swept, False)
        apart, imbalance = (float(np.abs(cycles.log_ratios(best.vector, x)).max()) for x in (other.vector, swept))
        relative = _MARGIN * apart + self._cycles * max(other.change, imbalance)
        values = best.vector / TOTAL
        errors = relative * (values + LEAST_COMPARED)
        return Vector(values, NAME, _ROUNDINGS * ROUNDOFF, errors, lost=0.0 if relative <= _AGREEMENT else 1.0)

    def _hidden_mass(self, found: Vector) -> float:
        """The probability that may lie in or behind the states that are too unlikely to compare.

        Each may be out of balance by a flow of `LEAST_COMPARED`. That misplaces no more than this flow times the mean
        time from there to the likeliest state, which is long only if there is a well that doubles cannot reach.
        """
        if found.values.min() * self._finest.rate.min() > LEAST_COMPARED:
            return 0.0
        jumps = _jumps_to(self._rates, int(found.values.argmax()))
        return min(1.0, _TIME_MARGIN * LEAST_COMPARED * self._rates.size * jumps)


def _jumps_to(rates: RateMatrix, goal: int) -> float:
    """Roughly the mean time to the goal from a state drawn evenly, in units of the shortest mean stay in a state.

    The chain that starts again evenly at the goal has a flow into every state, so it hides no well.
    """
    within, absorption = rates.submatrix(np.delete(np.arange(rates.size), goal))
    chain = restarted(within, absorption, np.full(within.size, 1 / within.size))
    run = Cycles(levels.finest(chain), np.ones(chain.size), _STRONG[0])
    for _ in range(_PATIENCE):
        run.advance()
        progress.report(f"Looking for hidden wells: changing by {run.change:.0e}")
        if run.change < _ROUGHLY:
            return TOTAL / float(run.vector[0]) * float(rates.exit.max() / chain.exit[0])
    return math.inf
