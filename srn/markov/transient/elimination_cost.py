"""What an elimination costs. Seeking an order takes time and memory itself, so the chain's width is asked first."""

from __future__ import annotations

from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix

# These are empirical.
SECONDS_A_MULTIPLICATION = 3e-10
_HOPEFUL_CUBES = 5  # a grid in two to four dimensions takes 10 to 30 times the cube of its width


def hopeful_work(rates: RateMatrix) -> float:
    """A low guess of the multiplications. It is no bound: a tree is wide, and yet costs next to nothing."""
    return _HOPEFUL_CUBES * dissection.typical_width(rates.pattern) ** 3


def plan_within(rates: RateMatrix, most_work: float) -> dissection.EliminationPlan | None:
    """A plan of at most so many multiplications, if the width gives hope of one and there is one."""
    return dissection.plan(rates.pattern, [], most_work) if hopeful_work(rates) <= most_work else None
