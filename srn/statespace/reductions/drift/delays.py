"""The mean of a delay, for which the drift condition puts an exponential time."""

from __future__ import annotations

import math

from srn.markov.regenerative import delays
from srn.statespace.unfold.terms import is_known
from srn.statespace.unfold.unfolded_net import Delay


def mean_of(delay: Delay) -> float:
    """NaN if it is not known."""
    arguments = tuple(each for each in delay.arguments if is_known(each))
    if len(arguments) < len(delay.arguments):
        return math.nan
    try:
        return delays.Delay(delay.distribution, arguments).mean
    except (ArithmeticError, ValueError):
        return math.nan
