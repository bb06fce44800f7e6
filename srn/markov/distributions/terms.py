"""The terms of a variance, each with its error, and the bias that keeps them from cancelling."""

from __future__ import annotations

import math

import numpy as np

from srn.markov.distributions.law import Number
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.steady.longrun import join_methods
from srn.markov.steady.poisson import Poisson
from srn.markov.steady.stationary import Stationary
from srn.markov.vectors import NEAR_UNDERFLOW, ROUNDOFF, Tolerance, Vector, dot, sum_by
from srn.runtime.native.kernel import F64

ROUNDINGS = 16 * ROUNDOFF  # of a sum over the arcs of a state, relative to its terms; an estimate


def plus(*terms: Number) -> Number:
    value = math.fsum(term.value for term in terms)
    error = sum(term.error for term in terms) + ROUNDOFF * abs(value)
    return Number(value, error, join_methods(*(term.method for term in terms)))


def less_square(square: Number, mean: Number) -> Number:
    """The variance for a second and a first moment."""
    error = mean.error * (2 * abs(mean.value) + mean.error) + ROUNDOFF * mean.value**2
    return plus(square, Number(-(mean.value**2), error, mean.method))


def weighed(vector: Vector, weight: F64, rounding: float, sizes: F64 | None = None) -> Number:
    """The sum under weights of any sign. `rounding` is relative to `sizes`, the weights if nothing had cancelled."""
    if not vector.values.any() and not vector.lost and vector.errors is None:
        return Number(0.0)
    size, error = vector.weigh(np.abs(weight))
    error += rounding * (size if sizes is None else dot(vector.values, sizes))
    return Number(dot(vector.values, weight), error, vector.method)


def along_arcs(rates: RateMatrix, g: F64) -> tuple[F64, F64]:
    """Q g, as a sum of differences, and the same if none of these cancelled."""
    source = rates.pattern.sources()
    terms = rates.arc_rates() * (g[rates.pattern.target] - g[source])
    return sum_by(source, terms, rates.size), sum_by(source, np.abs(terms), rates.size)


def bias(restarted: RateMatrix, earned: F64, restart: int, method: str | None, relative: float) -> F64 | None:
    """Roughly, a g with Q g = -earned in all states but `restart`, or None. The chain must be irreducible."""
    is_restart = (np.arange(restarted.size) == restart).astype(float)
    found = Stationary(restarted, method).solve(Tolerance((np.abs(earned), is_restart), relative))
    if not found.values[restart] > NEAR_UNDERFLOW:
        return None
    balanced = earned - is_restart * (dot(found.values, earned) / found.values[restart])
    return Poisson(restarted, found.values, found.method != gth.NAME).solve(balanced, enough=relative)
