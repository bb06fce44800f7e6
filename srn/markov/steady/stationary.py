"""The stationary vector π of an irreducible chain, for which π Q = 0: the methods, and the order of trying them.

A new method is a class with the `solve` of `Method`, and a `Candidate` in the lists below.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from srn.errors import LimitError
from srn.markov.rates import RateMatrix
from srn.markov.steady import gauss_seidel, gth
from srn.markov.vectors import ROUNDING_LEVEL, Tolerance, Vector, better
from srn.runtime import machine

# The sweeps after which the end of Gauss-Seidel must be in sight, or aggregation takes over. Both are empirical.
_TRIAL_SWEEPS = 96  # a fraction of what aggregation costs...
_TRIAL_SWEEPS_A_ROOT = 1 / 6  # ...plus this times the square root of the states, for the mass to cross a large chain


class Method(Protocol):
    def solve(self, tolerance: Tolerance) -> Vector | None:
        """The best that the method can do towards the tolerance, or None if it cannot run. It may be asked again."""


class Candidate(NamedTuple):
    """A place in a plan. `start` sets the method up for a chain, or gives None if the `condition` does not hold.

    Finding that out can cost as much as solving, so it is left until the candidates before this one have failed.
    """

    name: str
    condition: str
    start: Callable[[RateMatrix], Method | None]

    def __repr__(self) -> str:
        return f"{self.name} {self.condition}"


def _cheap_gth(rates: RateMatrix) -> Method:
    return gth.Gth(rates, gth.cheap_work(rates))


def _costly_gth(rates: RateMatrix) -> Method:
    return gth.Gth(rates, gth.MOST_WORK)


def _gauss_seidel(rates: RateMatrix, is_trial: bool) -> Method:
    from srn.markov.steady.iteration import Iteration  # small chains never get this far

    patience = gauss_seidel.patience(rates)
    if is_trial:
        patience = min(patience, _TRIAL_SWEEPS + _TRIAL_SWEEPS_A_ROOT * rates.size**0.5)
    return Iteration(rates, gauss_seidel.GaussSeidel, patience)


def _aggregation(rates: RateMatrix, is_optional: bool) -> Method | None:
    from srn.markov.steady import aggregation

    if is_optional and not machine.fits(aggregation.bytes_needed(rates)):
        return None
    return aggregation.Aggregation(rates)


_CHEAP_GTH = Candidate(gth.NAME, "if it is cheap", _cheap_gth)
_COSTLY_GTH = Candidate(gth.NAME, "if time and memory allow", _costly_gth)
_QUICK_GAUSS_SEIDEL = Candidate(gauss_seidel.NAME, "if it is quick", partial(_gauss_seidel, is_trial=True))
_GAUSS_SEIDEL = Candidate(gauss_seidel.NAME, "on any chain", partial(_gauss_seidel, is_trial=False))
_AGGREGATION = Candidate("aggregation", "if memory allows", partial(_aggregation, is_optional=True))
_ANY_AGGREGATION = Candidate("aggregation", "on any chain", partial(_aggregation, is_optional=False))

_AUTOMATIC = (_CHEAP_GTH, _QUICK_GAUSS_SEIDEL, _AGGREGATION, _GAUSS_SEIDEL, _COSTLY_GTH)
_BY_NAME = (_COSTLY_GTH, _GAUSS_SEIDEL, _ANY_AGGREGATION)
METHODS = tuple(candidate.name for candidate in _BY_NAME)


def plan(chosen: str | None) -> list[Candidate]:
    """The methods to try in turn: the `chosen` one alone if it is one of `METHODS`, and otherwise all.

    Elimination comes first where it is cheap, since its accuracy does not depend on how fast the chain mixes.
    """
    return [candidate for candidate in _BY_NAME if candidate.name == chosen] or list(_AUTOMATIC)


class Stationary:
    """Follows the plan until the tolerance is met. Asked again, it resumes with the method that it had reached."""

    def __init__(self, rates: RateMatrix, method: str | None) -> None:
        self._rates = rates
        self._untried = plan(method)
        self._method: Method | None = None
        self._best: Vector | None = None

    def solve(self, tolerance: Tolerance) -> Vector:
        """The best vector found, which misses the tolerance if every method did."""
        if self._rates.size == 1:
            return Vector(np.ones(1), gth.NAME)
        while not self._is_settled(tolerance):
            self._method = None  # its memory is free for the next
            if not self._untried:
                break
            self._method = self._untried[0].start(self._rates)
            del self._untried[0]
        if self._best is None:
            size = self._rates.size
            raise LimitError(f"elimination of {size:,} markings takes too much time or memory. Drop --method.")
        return self._best

    def _is_settled(self, tolerance: Tolerance) -> bool:
        """Run the current method if need be. True if the tolerance is met, or only rounding stands in the way."""
        if self._best is not None and tolerance.error_over_tolerance(self._best) <= 1:
            return True
        if self._method is None or (found := self._method.solve(tolerance)) is None:
            return False
        self._best = better(tolerance, self._best, found)
        attainable = max(tolerance.relative, 2 * found.relative, ROUNDING_LEVEL)  # no other method would round less
        return tolerance._replace(relative=attainable).error_over_tolerance(found) <= 1
