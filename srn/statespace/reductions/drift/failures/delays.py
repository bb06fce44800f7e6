"""The mean of a delay, for which the drift condition puts an exponential time."""

from __future__ import annotations

import math
from collections.abc import Callable

from srn.statespace.unfold.terms import is_known
from srn.statespace.unfold.unfolded_net import Delay

_MEANS: dict[str, Callable[..., float]] = {
    "deterministic": lambda time: time,
    "uniform": lambda low, high: (low + high) / 2,
    "triangular": lambda low, mode, high: (low + mode + high) / 3,
    "erlang": lambda stages, rate: stages / rate,
    "gamma": lambda shape, rate: shape / rate,
    "weibull": lambda shape, scale: scale * math.gamma(1 + 1 / shape),
    "lognormal": lambda mu, sigma: math.exp(mu + sigma**2 / 2),
}


def mean_of(delay: Delay) -> float:
    """NaN if it is not known."""
    if delay.distribution not in _MEANS or not all(map(is_known, delay.arguments)):
        return math.nan
    try:
        return _MEANS[delay.distribution](*delay.arguments)
    except (ArithmeticError, ValueError):
        return math.nan
