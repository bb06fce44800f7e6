"""Solves for the moves of a chain between one impulse and the next, without subtraction."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from srn.markov import structure
from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.runtime.native.kernel import F64

_MOST_ELIMINATION = gth.MOST_WORK / 30  # empirical: each solve with larger factors is too dear to be repeated often
_LONGEST_PATH = 200  # empirical, likewise


class FreeMoves(NamedTuple):
    """Both solves with the matrix M of `Factors`, and the multiplications that each takes."""

    left_solve: Callable[[F64], F64]
    right_solve: Callable[[F64], F64]
    work: float


def free_moves(rates: RateMatrix, absorption: F64) -> FreeMoves | None:
    """By elimination if that is cheap, or else along the paths if no arcs form a cycle. None if both are too dear."""
    cheap = gth.cheap_work(rates) if rates.arcs else _MOST_ELIMINATION
    plan = dissection.plan(rates.pattern, [], cheap) if cheap else None
    if plan is None and (along := _along_paths(rates, rates.exit + absorption)):
        return along
    if (plan := plan or dissection.plan(rates.pattern, [], _MOST_ELIMINATION)) is None:
        return None
    factors = Factors(rates, plan, absorption)
    return FreeMoves(factors.left_solve, factors.right_solve, 2 * float(plan.entry_start[-1]))


def _along_paths(rates: RateMatrix, exits: F64) -> FreeMoves | None:
    """With no cycle, the series for the inverse ends after as many terms as the longest path has states."""
    if len(structure.classes(rates.pattern).closed) < rates.size:
        return None
    goes_on, terms = np.ones(rates.size), 0
    while goes_on.any():
        goes_on, terms = np.sign(rates.matvec(goes_on)), terms + 1
        if terms > _LONGEST_PATH:
            return None

    def solve(step: Callable[[F64], F64], vector: F64) -> F64:
        total = term = vector / exits
        for _ in range(terms - 1):
            term = step(term) / exits
            total = total + term
        return total

    work = terms * float(rates.arcs + rates.size)
    return FreeMoves(lambda vector: solve(rates.rmatvec, vector), lambda vector: solve(rates.matvec, vector), work)
