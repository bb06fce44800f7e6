"""Integrates the chances of a source over time, on intervals that double in length.

The first interval is so short that at most one firing is expected in it. After that, whatever still changes by time t
changes on a scale of about t, however stiff the pieces are. So a Gauss rule of fixed order suits each interval, and a
horizon of 2^k steps costs k of them. The error is the distance from a rule of lower order, added up over the
intervals without its sign, plus the integral of the errors of the chances. If it is too large, all are subdivided.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from srn.analysis.solve.reduced.independent.sources import Declined, Source
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64

METHOD = "quadrature"

# These are empirical.
_ORDERS = 12, 8  # of the rule and of its check
_PARTS = 1, 2, 4, 16, 64  # into which each interval is cut, in turn
_AT_ONCE = 24  # parts of intervals whose chances are found together
_ROUNDINGS = 64  # of the nodes, the weights and the sums
_FOR_CHANCES = 4  # they are found this much more accurately than the integral
_NOTHING_LEFT = 1e-60  # of an integral, in the last interval. The tail is exponential, so this costs few of them.
_LATEST = 1e140  # its square is still a double


class Integral(NamedTuple):
    """For each row of the integrand. `of_rule` is the share of the error that subdividing would lessen."""

    value: F64
    error: F64
    of_rule: F64


Integrand = Callable[[F64, F64], F64]  # from the times and a table of chances to some rows, linear in the chances


def integrate(source: Source, integrand: Integrand, until: float, relative: float) -> Integral:
    """From 0 to `until`. The integrand has no negative coefficient, and for an infinite horizon it must die out."""
    for parts in _PARTS:
        found = _integrate(source, integrand, until, relative / _FOR_CHANCES, parts)
        if (found.of_rule <= np.maximum(relative / 2 * found.value, found.error - found.of_rule)).all():
            break
    source.methods.add(METHOD)
    return found


def _integrate(source: Source, integrand: Integrand, until: float, relative: float, parts: int) -> Integral:
    nodes, weights = _rules(parts)
    first = 1 / source.pace
    if until < math.inf:
        first = math.ldexp(until, -max(math.ceil(math.log2(until) - math.log2(first)), 0))
    may_overshoot = until < math.inf or all(chain.is_dense for chain in source.chains)
    doublings = 2.0 ** np.arange(max(_AT_ONCE // parts, 1) if may_overshoot else 1)
    sums = np.zeros((3, 1))
    ends = np.zeros(1)
    while ends[-1] < until:
        later = (2 * ends[-1] or first) * doublings
        ends = np.append(ends[-1], later[later <= until])
        progress.report(f"Integrating over time: {ends[-1]:.3g}")
        lengths = np.diff(ends)
        times = (ends[:-1, None] + lengths[:, None] * nodes).ravel()
        shape = -1, len(lengths), parts, weights.shape[1]
        values, bounds = (integrand(times, table).reshape(shape) for table in source.at(times, relative))
        fine, rough = (values @ each for each in weights)
        by_interval = (
            np.array([fine, (bounds - values) @ weights[0], np.abs(fine - rough)]).sum(axis=3) * lengths / parts
        )
        sums = sums + by_interval.sum(axis=2)
        if until == math.inf and (by_interval[0, :, -1] <= _NOTHING_LEFT * sums[0]).all():
            sums[1] += by_interval[:2, :, -1].sum(axis=0)  # for the tail
            break
        if until == math.inf and ends[-1] > _LATEST:
            raise Declined
    value, error, of_rule = sums
    return Integral(value, error + of_rule + _ROUNDINGS * ROUNDOFF * value, of_rule)


def _rules(parts: int) -> tuple[F64, F64]:
    """The nodes of both rules in each part of [0, 1], and a row of weights for each rule, for one part of length 1."""
    (fine, fine_weights), (rough, rough_weights) = (leggauss(order) for order in _ORDERS)
    nodes = (np.arange(parts)[:, None] + (np.append(fine, rough) + 1) / 2) / parts
    return nodes.ravel(), np.array([np.append(fine_weights, 0 * rough), np.append(0 * fine, rough_weights)]) / 2
