"""The counting functions and discrete probabilities of the language. Each returns NaN where it is undefined.

They are kernels, so plain and compiled nets share one definition of each.

The probabilities use the saddle-point expansion of Loader (2000), "Fast and accurate computation of binomial
probabilities": no large logarithms cancel, so the accuracy does not fall as `n` grows.
"""

from __future__ import annotations

import math
from typing import Any

from srn.runtime.native.kernel import helper, kernel

# These follow from the range and the precision of doubles.
_LARGEST_WHOLE = 2.0**53  # up to here every whole number is a double
_LARGEST_WITH_HALVES = 2.0**52
_SAFE_TO_MULTIPLY = 1e290  # by a whole number, without overflow
_SAFE_TO_DIVIDE_BY = 1e-280  # a whole number, without overflow
_FIRST_INFINITE_FACTORIAL = 171.0
_STIRLING_FROM = 16.0  # from here the first term left out of Stirling's series, 1 / (156 n^13), is below 2e-18
_RECURRENCE_TERMS = 18  # each is at most a ninth of the one before, and 9^-18 is below 1e-17

# The series for the deviance is used where |v| is below this. That is empirical: a larger value takes more terms, and a
# smaller one leaves more cancellation to the direct formula. The terms fall by v^2, so these are more than enough.
_NEAR = 0.4
_DEVIANCE_TERMS = 29


@helper
def _is_whole(x: float) -> bool:
    return abs(x) <= _LARGEST_WHOLE and x % 1.0 == 0.0


@helper
def _choose(n: float, k: float) -> float:
    """The product of (n - k + i) / i for i up to k. Each partial product is a binomial coefficient, so it is whole."""
    k = min(k, n - k)
    result, step = 1.0, 1.0
    while step <= k and result < math.inf:
        factor = n - k + step
        result = result * factor / step if result < _SAFE_TO_MULTIPLY else result / step * factor
        step += 1.0
    return (result + 0.5) // 1.0 if result < _LARGEST_WITH_HALVES else result


@helper
def _stirling_error(n: float) -> float:
    """log(n!) less the logarithm of Stirling's formula, for a whole n of 1 or more.

    For small n the asymptotic series is too rough. There the error at n exceeds that at n + 1 by the sum over k ≥ 1 of
    1 / ((2k + 1) (2n + 1)^2k), and these positive terms lead up to where the series serves.
    """
    total = 0.0
    while n < _STIRLING_FROM:
        square = 1.0 / ((2.0 * n + 1.0) * (2.0 * n + 1.0))
        series = 0.0
        for k in range(_RECURRENCE_TERMS, 0, -1):
            series = square * (1.0 / (2 * k + 1) + series)
        total += series
        n += 1.0
    x = 1.0 / (n * n)
    return total + (1 / 12 - x * (1 / 360 - x * (1 / 1260 - x * (1 / 1680 - x * (1 / 1188 - x * 691 / 360360))))) / n


@helper
def _deviance(x: float, mean: float) -> float:
    """x log(x / mean) + mean - x, without cancellation.

    Near the mean it is (x - mean) v + 2x (v^3 / 3 + v^5 / 5 + …), where v = (x - mean) / (x + mean).
    """
    if abs(x - mean) >= _NEAR * (x + mean):
        return x * (math.log(x / mean) if mean > _SAFE_TO_DIVIDE_BY else math.log(x) - math.log(mean)) + mean - x
    v = (x - mean) / (x + mean)
    total, term = (x - mean) * v, 2.0 * x * v
    for k in range(1, _DEVIANCE_TERMS + 1):
        term *= v * v
        if total + term / (2 * k + 1) == total:
            break
        total += term / (2 * k + 1)
    return total


@helper
def _binomial(k: float, n: float, p: float, q: float) -> float:
    """The probability of k successes in n trials. Both p and q = 1 - p are given, so that neither loses digits."""
    if p == 0.0 or q == 0.0:
        return 1.0 if k == (0.0 if p == 0.0 else n) else 0.0
    if k == 0.0:
        return math.exp(n * (math.log1p(-p) if p < 0.5 else math.log(q)))
    if k == n:
        return math.exp(n * (math.log1p(-q) if q < 0.5 else math.log(p)))
    exponent = _stirling_error(n) - _stirling_error(k) - _stirling_error(n - k)
    exponent -= _deviance(k, n * p) + _deviance(n - k, n * q)
    return math.exp(exponent) * math.sqrt(n / (2.0 * math.pi * k * (n - k)))


@kernel
def factorial(n: float) -> float:
    if n < 0.0 or not _is_whole(n):
        return math.nan
    result = 1.0
    for factor in range(2, int(min(n, _FIRST_INFINITE_FACTORIAL)) + 1):
        result *= factor
    return result


@kernel
def choose(n: float, k: float) -> float:
    """The number of ways to choose k of n things, which is 0 for a k that is not possible."""
    if not _is_whole(n) or k != k:
        return math.nan
    return _choose(n, k) if 0.0 <= k <= n and _is_whole(k) else 0.0


@kernel
def binomial(k: float, n: float, p: float) -> float:
    """The probability of exactly k successes in n trials, each with the probability p."""
    if not (_is_whole(n) and 0.0 <= p <= 1.0 and k == k):
        return math.nan
    return _binomial(k, n, p, 1.0 - p) if 0.0 <= k <= n and _is_whole(k) else 0.0


@kernel
def hypergeometric(k: float, size: float, marked: float, drawn: float) -> float:
    """The probability that exactly k are marked, of `drawn` things taken from `size` without replacement.

    It is a quotient of three binomial probabilities for any p, whose powers cancel. With p = drawn / size the divisor
    is at its mode, and so cannot underflow.
    """
    if not (_is_whole(size) and _is_whole(marked) and _is_whole(drawn) and k == k):
        return math.nan
    if not (_is_whole(k) and 0.0 <= k <= marked and 0.0 <= drawn - k <= size - marked):
        return 0.0
    if drawn == 0.0 or drawn == size or marked == 0.0 or marked == size:
        return 1.0
    p, q = drawn / size, (size - drawn) / size
    return _binomial(k, marked, p, q) * _binomial(drawn - k, size - marked, p, q) / _binomial(drawn, size, p, q)


FUNCTIONS: tuple[Any, ...] = (factorial, choose, binomial, hypergeometric)
