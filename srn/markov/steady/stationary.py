"""The stationary vector of an irreducible chain: the methods, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np

from srn.errors import LimitError
from srn.markov.rates import RateMatrix
from srn.markov.steady import aggregation, gauss_seidel, gth
from srn.markov.steady.iteration import Iteration
from srn.markov.vectors import Tolerance, Vector, better

METHODS = (gth.NAME, gauss_seidel.NAME, aggregation.NAME)


class Method(Protocol):
    def solve(self, tolerance: Tolerance) -> Vector | None:
        """The best that the method can do towards the goal, or None if it does not apply. It may be asked again."""


def _methods(rates: RateMatrix, chosen: str | None) -> Iterator[Method]:
    patience = min(max(4e9 / rates.arcs, 1000), 20_000)  # sweeps
    if chosen in (None, gth.NAME):
        yield gth.Gth(rates, gth.MOST_WORK if chosen else gth.cheap_work(rates))
    if chosen in (None, gauss_seidel.NAME):
        yield Iteration(rates, gauss_seidel.GaussSeidel, patience)
    if chosen in (None, aggregation.NAME) and ((blocks := aggregation.find_blocks(rates)) or chosen):
        yield Iteration(rates, partial(aggregation.Aggregation, blocks), 2 * patience)
    if chosen is None:
        yield gth.Gth(rates, gth.MOST_WORK)


class Stationary:
    def __init__(self, rates: RateMatrix, method: str | None) -> None:
        self._size = rates.size
        self._methods = _methods(rates, method if method in METHODS else None)
        self._method: Method | None = None
        self._best: Vector | None = Vector(np.ones(1), gth.NAME) if rates.size == 1 else None

    def solve(self, tolerance: Tolerance) -> Vector:
        while self._size > 1 and not (self._best and tolerance.error_over_tolerance(self._best) <= 1):
            if self._method and (found := self._method.solve(tolerance)):
                self._best = better(tolerance, self._best, found)
                if (
                    tolerance._replace(
                        relative=max(tolerance.relative, 2 * found.relative, 1e-12)
                    ).error_over_tolerance(found)
                    <= 1
                ):
                    break  # the goal is met, or what is left is rounding, which no other method would lessen
            self._method = None  # its memory is free for the next
            self._method = next(self._methods, None)
            if self._method is None:
                break
        if self._best is None:
            raise LimitError(f"elimination of {self._size:,} markings takes too much time or memory. Drop --method.")
        return self._best
