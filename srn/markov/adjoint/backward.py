"""A measure from every initial state at once, by the backward equations of Kolmogorov.

The reward has no negative entry. The chain ends in the states of `stops`, where it earns nothing more, but keeps the
reward that it has there. Nothing is subtracted, so each entry has a small relative error.
"""

from __future__ import annotations

import numpy as np

from srn.markov.direct import dissection
from srn.markov.direct.elimination import Factors
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady import gth
from srn.markov.transient import uniformisation
from srn.markov.vectors import ROUNDOFF, Vector
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# All of these are empirical.
_MOST_STEPS, _MOST_WORK = 20_000, 1e9  # steps, and those times the arcs: some seconds
_FLOOR = 1e-303  # the Poisson tail that is left out. It also covers underflow.
_ROUNDINGS_A_STEP, _ROUNDINGS_ONCE = 6, 32  # beside one for each arc out of a state
_ROUNDINGS_A_STATE = 3  # in elimination: a sum, a division and a product
_LEAST = 1e-100  # a pivot or a result this far below the largest may rest on products that underflowed


def at_a_time(rates: RateMatrix, stops: Mask, reward: F64, time: float, accumulated: bool) -> Vector | None:
    """The mean reward at the time or up to it, as Σ w[k] Pᵏ r (Jensen, 1953). None if that takes too many steps."""
    steps = uniformisation.steps(rates, time)
    if not (rates.arcs and time) or steps > _MOST_STEPS or steps * rates.arcs > _MOST_WORK:
        return None
    rate = uniformisation.uniformisation_rate(rates)
    window = uniformisation.poisson(rate * time, _FLOOR)
    weights = np.append(np.zeros(window.first), window.weights)
    if accumulated:
        weights, reward = uniformisation.tails(weights) / rate, np.where(stops, 0.0, reward)
    jumps = RateMatrix(rates.pattern, rates.label, rates.values / rate)
    stay, term, total = 1 - rates.exit / rate, reward, np.zeros(rates.size)
    for step, weight in enumerate(weights):
        total += weight * term
        term = np.where(stops, term, stay * term + jumps.matvec(term))
        progress.report(f"Stepping back through time: {step / len(weights):.0%}")
    roundings = _ROUNDINGS_ONCE + len(weights) * (_ROUNDINGS_A_STEP + int(np.diff(rates.pattern.start).max()))
    lost = 2 * _FLOOR * max(1.0, reward.max()) * (max(1.0, time) if accumulated else 1.0)
    return Vector(total, uniformisation.NAME, ROUNDOFF * roundings, np.full(rates.size, lost))


def in_the_end(rates: RateMatrix, stops: Mask, reward: F64, accumulated: bool) -> Vector | None:
    """The mean reward on stopping or up to then. None unless every state is sure to stop, and elimination is cheap."""
    running = np.flatnonzero(~stops)
    if not (len(running) and stops.any()):
        return None
    within, absorption = rates.submatrix(running)
    if (plan := dissection.plan(within.pattern, [], gth.cheap_work(within))) is None:
        return None
    factors = Factors(within, plan, absorption)
    if not factors.pivots.min() > _LEAST * max(1.0, rates.exit.max()):
        return None
    values = np.zeros(rates.size) if accumulated else np.where(stops, reward, 0.0)
    values[running] = factors.right_solve((reward if accumulated else rates.matvec(values))[running])
    if not np.isfinite(values).all():
        return None
    rounding = ROUNDOFF * (_ROUNDINGS_ONCE + _ROUNDINGS_A_STATE * len(running))
    return Vector(values, gth.NAME, rounding, np.full(rates.size, _LEAST * max(1.0, values.max())))
