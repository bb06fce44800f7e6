"""Counting functions and discrete probabilities. Each returns NaN where it is undefined.

The probabilities use the saddle-point expansion of Loader (2000), "Fast and accurate computation of binomial
probabilities": no large logarithms cancel, so the accuracy does not fall as `n` grows.
"""

from __future__ import annotations

import math
from typing import Any

from srn.runtime.native.kernel import helper, kernel


@helper
def _is_whole(x: float) -> bool:
    return abs(x) <= 2.0**53 and x % 1.0 == 0.0


@helper
def _choose(n: float, k: float) -> float:
    result, step, k = 1.0, 1.0, min(k, n - k)
    while step <= k and result < math.inf:
        factor = n - k + step
        result = result * factor / step if result < 1e290 else result / step * factor
        step += 1.0
    return (result + 0.5) // 1.0 if result < 2.0**52 else result


@helper
def _stirling_error(n: float) -> float:
    """log(n!) less Stirling's formula. Below 16 the series is too rough, and a recurrence leads up to it."""
    total = 0.0
    while n < 16.0:
        square = 1.0 / ((2.0 * n + 1.0) * (2.0 * n + 1.0))
        series = 0.0
        for k in range(18, 0, -1):
            series = square * (1.0 / (2 * k + 1) + series)
        total += series
        n += 1.0
    x = 1.0 / (n * n)
    return total + (1 / 12 - x * (1 / 360 - x * (1 / 1260 - x * (1 / 1680 - x * (1 / 1188 - x * 691 / 360360))))) / n


@helper
def _deviance(x: float, mean: float) -> float:
    """x log(x / mean) + mean - x, without cancellation."""
    if abs(x - mean) >= 0.4 * (x + mean):
        return x * (math.log(x / mean) if mean > 1e-280 else math.log(x) - math.log(mean)) + mean - x
    v = (x - mean) / (x + mean)
    total, term = (x - mean) * v, 2.0 * x * v
    for k in range(1, 30):
        term *= v * v
        if total + term / (2 * k + 1) == total:
            break
        total += term / (2 * k + 1)
    return total


@helper
def _binomial(k: float, n: float, p: float, q: float) -> float:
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
    for factor in range(2, int(min(n, 171.0)) + 1):
        result *= factor
    return result


@kernel
def choose(n: float, k: float) -> float:
    if not _is_whole(n) or k != k:
        return math.nan
    return _choose(n, k) if 0.0 <= k <= n and _is_whole(k) else 0.0


@kernel
def binomial(k: float, n: float, p: float) -> float:
    if not (_is_whole(n) and 0.0 <= p <= 1.0 and k == k):
        return math.nan
    return _binomial(k, n, p, 1.0 - p) if 0.0 <= k <= n and _is_whole(k) else 0.0


@kernel
def hypergeometric(k: float, size: float, marked: float, drawn: float) -> float:
    if not (_is_whole(size) and _is_whole(marked) and _is_whole(drawn) and k == k):
        return math.nan
    if not (_is_whole(k) and 0.0 <= k <= marked and 0.0 <= drawn - k <= size - marked):
        return 0.0
    if drawn == 0.0 or drawn == size or marked == 0.0 or marked == size:
        return 1.0
    p, q = drawn / size, (size - drawn) / size
    return _binomial(k, marked, p, q) * _binomial(drawn - k, size - marked, p, q) / _binomial(drawn, size, p, q)


FUNCTIONS: tuple[Any, ...] = (factorial, choose, binomial, hypergeometric)
