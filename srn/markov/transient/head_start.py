"""The first stretch of time by uniformisation, for a chain whose start an Arnoldi space follows badly.

While a front of probability travels along a queue, a space needs about a vector for each state that the front passes.
Uniformisation takes a few cheap steps for the same, and keeps every probability's digits. What is left is smooth.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.markov.transient.method import Problem
from srn.markov.transient.uniformisation import Uniformisation
from srn.markov.vectors import Tolerance, Vector

_STEPS_A_ROOT = 10  # times √n, which is about the side of a plane of n states; empirical


class Stretch(NamedTuple):
    time: float
    now: Vector
    spent: Vector | None  # the integral so far, if the problem asks for it


class HeadStart:
    """The runs on one problem share it. `found` is None until one of them has needed it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.time = _STEPS_A_ROOT * math.sqrt(problem.rates.size) / float(problem.rates.exit.max())
        self.found: Stretch | None = None

    def take(self) -> Stretch:
        if self.found is None:
            spent = self._solve(accumulated=True) if self._problem.accumulated else None
            self.found = Stretch(self.time, self._solve(accumulated=False), spent)
        return self.found

    def _solve(self, accumulated: bool) -> Vector:
        """With the lowest floor, so that only what underflows is dropped."""
        method = Uniformisation(self._problem._replace(accumulated=accumulated))
        lowest_floor = method.levels(self.time, 0.0, math.inf)[-1]
        return method.solve([self.time], lowest_floor, Tolerance((), 0.0))[0]
