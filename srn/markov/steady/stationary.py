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
from srn.markov.steady import aggregation, gauss_seidel, gth
from srn.markov.vectors import ROUNDING_LEVEL, Tolerance, Vector, better

_LAST_ITERATION_PATIENCE = 2  # times that of Gauss-Seidel, as only a costly elimination is left to try; empirical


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


def _gauss_seidel(rates: RateMatrix) -> Method:
    from srn.markov.steady.iteration import Iteration  # small chains never get this far

    return Iteration(rates, gauss_seidel.GaussSeidel, gauss_seidel.patience(rates))


def _aggregation(rates: RateMatrix, needs_blocks: bool) -> Method | None:
    from srn.markov.steady.iteration import Iteration

    blocks = aggregation.find_blocks(rates)
    if blocks is None and needs_blocks:
        return None
    patience = _LAST_ITERATION_PATIENCE * gauss_seidel.patience(rates)
    return Iteration(rates, partial(aggregation.Aggregation, blocks), patience)


_CHEAP_GTH = Candidate(gth.NAME, "if it is cheap", _cheap_gth)
_COSTLY_GTH = Candidate(gth.NAME, "if time and memory allow", _costly_gth)
_GAUSS_SEIDEL = Candidate(gauss_seidel.NAME, "on any chain", _gauss_seidel)
_AGGREGATION = Candidate(aggregation.NAME, "if slow arcs separate blocks", partial(_aggregation, needs_blocks=True))
_ANY_AGGREGATION = Candidate(aggregation.NAME, "on any chain", partial(_aggregation, needs_blocks=False))

_AUTOMATIC = (_CHEAP_GTH, _GAUSS_SEIDEL, _AGGREGATION, _COSTLY_GTH)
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
