"""Random numbers for kernels. Each is a hash of a counter, so a path depends only on where its counter starts."""

from __future__ import annotations

import math

from srn.runtime.native.kernel import I64, helper
from srn.runtime.native.primitives import scramble

EXPONENTIAL, DETERMINISTIC, UNIFORM, ERLANG, WEIBULL, LOGNORMAL = range(6)
DISTRIBUTIONS = ("exponential", "deterministic", "uniform", "erlang", "weibull", "lognormal")


@helper
def mixed(word: int) -> int:
    word = scramble(word)
    word = scramble(word ^ (word >> 32))
    word = scramble(word ^ (word >> 29))
    return word ^ (word >> 32)


@helper
def first_counter(key: int, group: int, replication: int) -> int:
    return mixed(mixed(key ^ group) ^ replication) >> 1


@helper
def uniform(counter: I64) -> float:
    """Strictly between 0 and 1. The counter is the first element."""
    counter[0] += 1
    return ((mixed(counter[0]) >> 11) + 0.5) * 2.220446049250313e-16


@helper
def _normal(counter: I64) -> float:
    """By Marsaglia's polar method."""
    x, square = 0.0, 1.0
    while square >= 1.0:
        x = 2.0 * uniform(counter) - 1.0
        y = 2.0 * uniform(counter) - 1.0
        square = x * x + y * y
    return x * math.sqrt(-2.0 * math.log(square) / square)


@helper
def _gamma(counter: I64, shape: float) -> float:
    """By the method of Marsaglia and Tsang, for a shape of 1 or more."""
    d = shape - 1.0 / 3.0
    while True:
        x = _normal(counter)
        root = 1.0 + x / math.sqrt(9.0 * d)
        cube = root * root * root
        if cube > 0.0 and math.log(uniform(counter)) < 0.5 * x * x + d * (1.0 - cube + math.log(cube)):
            return d * cube


@helper
def draw_delay(counter: I64, distribution: int, first: float, second: float) -> float:
    """`first` and `second` are the distribution's arguments."""
    delay = first
    if distribution == UNIFORM:
        delay = first + (second - first) * uniform(counter)
    elif distribution == ERLANG:
        delay = _gamma(counter, first) / second
    elif distribution == WEIBULL:
        delay = second * math.exp(min(700.0, math.log(-math.log(uniform(counter))) / first))
    elif distribution == LOGNORMAL:
        delay = math.exp(min(700.0, first + second * _normal(counter)))
    return min(delay, 1e300)
