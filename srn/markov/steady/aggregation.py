"""Runs multilevel aggregation twice, until the runs agree in every state, however unlikely.

The mass of a well is set by the flow over its barrier, where the states are the least likely of all. So the whole vector
has one relative error: the largest that any state shows. A well with the wrong mass cannot stand still,
since on some level it is a state whose flows in and out differ. The runs start at opposite extremes and form different
groups, so they do not approach the limit in the same way. The result is an estimate of the error, not a proof.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.steady import cycles, levels
from srn.markov.steady.cycles import LEAST_COMPARED, Cycles
from srn.markov.steady.levels import FLOOR, TOTAL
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
_FLOOR_MARGIN = 100  # on the time that the flow from the floor spends in the chain
_CLEAR_OF_FLOOR = 1e20 * FLOOR  # if every arc carries this much flow, the floor changes none by a rounding


def bytes_needed(rates: RateMatrix) -> int:
    return _BYTES_AN_ARC * rates.arcs + _BYTES_A_STATE * rates.size


class Aggregation:
    """The stationary vector of an irreducible chain."""

    def __init__(self, rates: RateMatrix) -> None:
        machine.require_memory(bytes_needed(rates), f"aggregation of {rates.size:,} markings")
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
        return found._replace(lost=max(found.lost, self._mass_from_floor()))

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
        """The values of the run that changed less. Their error is the difference between the runs, and what is to come.

        For that, the larger change is taken to go on for as many cycles again as have brought it down so far.
        """
        best, other = sorted(self._runs, key=lambda run: run.change)
        apart = float(np.abs(cycles.log_ratios(best.vector, other.vector)).max())
        relative = _MARGIN * apart + self._cycles * other.change
        values = best.vector / TOTAL
        errors = relative * (values + LEAST_COMPARED)
        return Vector(values, NAME, _ROUNDINGS * ROUNDOFF, errors, lost=0.0 if relative <= _AGREEMENT else 1.0)

    def _mass_from_floor(self) -> float:
        """The probability that the floor may have misplaced. It adds a little flow, which a deep well keeps."""
        if self._runs[0].vector.min() / TOTAL * self._finest.rate.min() > _CLEAR_OF_FLOOR:
            return 0.0
        flow = FLOOR * (self._finest.size + len(self._finest.rate))
        return min(1.0, _FLOOR_MARGIN * flow * max(1.0, *(run.longest_stay for run in self._runs)))
