"""Draws a time from a density that is a sum of terms c xᵏ exp(-λ x), each between two ends of its own."""

from __future__ import annotations

import math

from srn.analysis.simulation.random_numbers import uniform
from srn.analysis.simulation.steps import Cursor, Net, evaluate, transition_of
from srn.runtime.native.kernel import helper
from srn.statespace.codegen.records import RATE

_WIDTH = 5  # numbers in a term
_HALVINGS = 60  # which leave nothing of a double's digits
_BELOW_ROUNDING = 1e-17
_LARGEST_LOG = 690.0  # of a time, so that sums of times are doubles


@helper
def _item(net: Net, firing: int, position: int) -> float:
    rate = net.firings[firing + RATE]
    net.firings[firing + RATE] = position + 1.0  # which is where the model's code looks for it
    value = evaluate(net, net.transitions.second_argument[transition_of(net, firing)], firing)
    net.firings[firing + RATE] = rate
    return value


@helper
def _term(net: Net, firing: int, number: int) -> tuple[float, float, float, float, float]:
    """Its factor, power, rate, start and end."""
    k = _WIDTH * number
    factor, power, rate = _item(net, firing, k), _item(net, firing, k + 1), _item(net, firing, k + 2)
    return factor, power, rate, _item(net, firing, k + 3), _item(net, firing, k + 4)


@helper
def _height(factor: float, power: float, rate: float, x: float) -> float:
    """The size of a term. It is 0 at both ends of time, for the powers with which it is asked there."""
    if factor == 0.0 or x == 0.0 or x == math.inf:
        return 0.0
    return math.exp(min(_LARGEST_LOG, math.log(abs(factor)) + power * math.log(x) - rate * x))


@helper
def _upper(factor: float, power: float, rate: float, x: float) -> float:
    """The integral from `x` on, by parts, for a whole power and a rate above 0."""
    total, addend = 1.0, 1.0
    for j in range(int(power)):
        addend *= (power - j) / (rate * x)
        total += addend
    return _height(factor, power, rate, x) * total / rate


@helper
def _lower(factor: float, power: float, rate: float, x: float) -> float:
    """The integral up to `x`, by a series of positive terms as far as the peak, and by the upper tail beyond it."""
    near = min(x, (power + 1.0) / rate) if rate > 0.0 else x
    total, addend, j = 0.0, 1.0, 0.0
    while addend > _BELOW_ROUNDING * total:
        j += 1.0
        total += addend / (power + (1.0 if rate > 0.0 else j))
        addend *= abs(rate) * near / (power + 1.0 + j if rate > 0.0 else j)
    total *= _height(factor, power + 1.0, max(rate, 0.0), near)
    if near < x:
        total += _upper(factor, power, rate, near) - _upper(factor, power, rate, x)
    return total


@helper
def _mass(factor: float, power: float, rate: float, start: float, end: float) -> float:
    """The chance that a term holds. A negative term has none."""
    if factor <= 0.0:
        return 0.0
    if start == end:
        return _height(factor, power, rate, start)
    if rate == 0.0 and power == -1.0:
        return factor * math.log(end / start)
    if rate == 0.0:
        return (_height(factor, power + 1.0, 0.0, end) - _height(factor, power + 1.0, 0.0, start)) / (power + 1.0)
    if rate * start > power + 1.0:
        return _upper(factor, power, rate, start) - _upper(factor, power, rate, end)
    return _lower(factor, power, rate, end) - _lower(factor, power, rate, start)


@helper
def _quantile(factor: float, power: float, rate: float, start: float, end: float, share: float) -> float:
    """The time below which lies this share of a term, by inversion where there is a formula, and else by halving."""
    if end == math.inf and rate == 0.0:
        return math.exp(min(_LARGEST_LOG, math.log(start) + math.log(1.0 - share) / (power + 1.0)))
    if power == 0.0 and rate == 0.0:
        return start + share * (end - start)
    low, high = start, min(end, start + (2.0 * power + _HALVINGS) / rate) if rate > 0.0 else end
    wanted = share * _mass(factor, power, rate, start, high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2.0
        if middle > start and _mass(factor, power, rate, start, middle) >= wanted:
            high = middle
        else:
            low = middle
    return high


@helper
def draw_expolynomial(net: Net, cursor: Cursor, firing: int, numbers: int) -> tuple[float, float, bool]:
    """A time, the longest that there can be, and whether the time is a fixed one. The terms have been checked.

    The time comes from the mixture of the positive terms, and is kept with the chance that is the whole density over
    theirs (von Neumann's rejection).
    """
    terms, total, longest, is_signed = numbers // _WIDTH, 0.0, 0.0, False
    for number in range(terms):
        factor, power, rate, start, end = _term(net, firing, number)
        total += _mass(factor, power, rate, start, end)
        longest = max(longest, end) if factor > 0.0 else longest
        is_signed = is_signed or factor < 0.0
    while True:
        left, chosen = total * uniform(cursor.counter), 0
        for number in range(terms):
            factor, power, rate, start, end = _term(net, firing, number)
            mass = _mass(factor, power, rate, start, end)
            chosen = number if mass > 0.0 and left > 0.0 else chosen
            left -= mass
        factor, power, rate, start, end = _term(net, firing, chosen)
        if start == end:
            return start, longest, True
        time = _quantile(factor, power, rate, start, end, uniform(cursor.counter))
        added, taken = 0.0, 0.0
        for number in range(terms if is_signed else 0):
            factor, power, rate, start, end = _term(net, firing, number)
            height = _height(factor, power, rate, time) if start < time <= end else 0.0
            added += height if factor > 0.0 else 0.0
            taken += height if factor < 0.0 else 0.0
        if taken == 0.0 or added * uniform(cursor.counter) > taken:
            return time, longest, False
