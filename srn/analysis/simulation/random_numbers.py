"""Random numbers and random delays for the kernels.

The generator is counter-based (Salmon, Moraes, Dror and Shaw, 2011): each number is a hash of a counter. So a path
depends only on where its counter starts, and a step can be taken again by setting the counter back. A `counter` is an
array of one integer.
"""

from __future__ import annotations

import math

from srn.runtime.native.kernel import I64, helper
from srn.runtime.native.primitives import scramble

EXPONENTIAL, DETERMINISTIC, UNIFORM, ERLANG, WEIBULL, LOGNORMAL, GAMMA, TRIANGULAR, DISCRETE, EXPOLYNOMIAL = range(10)
DISTRIBUTIONS = (
    "exponential", "deterministic", "uniform", "erlang", "weibull", "lognormal", "gamma", "triangular", "discrete",
    "expolynomial",
)  # fmt: skip

_SPACING = 2.0**-52  # of the uniform numbers, which are made from the top 52 of a hash's 63 bits
# Doubles end near 1.8e308, or e^709. These keep a delay finite, with room to add others to it.
_LONGEST_DELAY = 1e300
_LARGEST_EXPONENT = 700.0


@helper
def mixed(word: int) -> int:
    """A hash of 63 bits. Each product carries the low bits upwards, and each shift brings the high bits down."""
    word = scramble(word)
    word = scramble(word ^ (word >> 32))
    word = scramble(word ^ (word >> 29))
    return word ^ (word >> 32)


@helper
def first_counter(key: int, group: int, replication: int) -> int:
    """Where the counter of a replication starts. It lies below 2^62, so that counting on cannot overflow."""
    return mixed(mixed(key ^ group) ^ replication) >> 1


@helper
def uniform(counter: I64) -> float:
    """A number strictly between 0 and 1, so that its logarithm is finite and not 0."""
    counter[0] += 1
    return ((mixed(counter[0]) >> 11) + 0.5) * _SPACING


@helper
def exponential(counter: I64, rate: float) -> float:
    """An exponential delay, by inversion. At a rate of 0 it is infinite, and nothing is drawn."""
    if not rate:
        return math.inf
    return -math.log(uniform(counter)) / rate


@helper
def _normal(counter: I64) -> float:
    """A standard normal number, by the polar method (Marsaglia and Bray, 1964)."""
    x, square = 0.0, 1.0
    while square >= 1.0:
        x = 2.0 * uniform(counter) - 1.0
        y = 2.0 * uniform(counter) - 1.0
        square = x * x + y * y
    return x * math.sqrt(-2.0 * math.log(square) / square)


@helper
def _gamma(counter: I64, shape: float) -> float:
    """A gamma number of scale 1 and a shape of 1 or more, by rejection (Marsaglia and Tsang, 2000)."""
    d = shape - 1.0 / 3.0
    while True:
        x = _normal(counter)
        root = 1.0 + x / math.sqrt(9.0 * d)
        cube = root * root * root
        if cube > 0.0 and math.log(uniform(counter)) < 0.5 * x * x + d * (1.0 - cube + math.log(cube)):
            return d * cube


@helper
def draw_delay(counter: I64, distribution: int, first: float, second: float, third: float) -> float:
    """A delay that is neither exponential nor discrete, given the arguments that the model gives its distribution."""
    delay = first
    if distribution == UNIFORM:
        delay = first + (second - first) * uniform(counter)
    elif distribution == TRIANGULAR:  # by inversion
        share, width = uniform(counter), third - first
        if share * width < second - first:
            delay = first + width * math.sqrt(share * ((second - first) / width))
        else:
            delay = third - width * math.sqrt((1.0 - share) * ((third - second) / width))
    elif distribution == GAMMA and first < 1.0:  # from the shape that is larger by 1 (Stuart, 1962)
        delay = _gamma(counter, first + 1.0) * math.exp(math.log(uniform(counter)) / first) / second
    elif distribution == ERLANG or distribution == GAMMA:  # noqa: SIM109
        delay = _gamma(counter, first) / second
    elif distribution == WEIBULL:
        delay = second * math.exp(min(_LARGEST_EXPONENT, math.log(-math.log(uniform(counter))) / first))
    elif distribution == LOGNORMAL:
        delay = math.exp(min(_LARGEST_EXPONENT, first + second * _normal(counter)))
    return min(delay, _LONGEST_DELAY)
