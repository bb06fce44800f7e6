"""The deviation of a total over a horizon far beyond the time in which a wide chain forgets its start.

Let g be the bias, with Q g = ρ - B1 + e for a residual e. Then the total is ρt + W - g(X(t)) + ∫e, where W is a
martingale whose jumps are the impulses plus the changes in g. Its variance is a mean total, which the chain's own
solvers find. Its covariance with g(X(t)) arises in the last moments before t, when the chain is stationary.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.ctmc import Ctmc
from srn.markov.direct import dissection
from srn.markov.distributions.discrete import square_root
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.distributions.moment_chain import LAYERS, MomentChain
from srn.markov.distributions.terms import ROUNDINGS, along_arcs, less_square, plus, weighed
from srn.markov.rates import RateMatrix
from srn.markov.steady import gth
from srn.markov.steady.poisson import Poisson
from srn.markov.transient import uniformisation
from srn.markov.transient.implicit import NAME as IMPLICIT
from srn.markov.transient.squaring import NAME as SQUARING
from srn.markov.vectors import Tolerance, dot, sum_by
from srn.runtime import progress
from srn.runtime.native.kernel import F64

# These are empirical. Work is counted in arcs that are followed.
_QUICK_WORK = 5e7  # stepping all the way is left to the layered chain if it takes less
_LEAST_WORK, _MOST_WORK = 1e8, 2e10  # in waiting for the chain to forget; between them, what a layered front costs
_FOR_TERMS = 16  # each source of error may take this small a part of the tolerance
_FOR_FLATNESS = 256  # what g has not forgotten counts at each of the last steps, so it must be this much smaller
_MEMORY_IN_STEPS = 3  # in the time of 3k + 200 steps on average, the chance of fewer than k is below 1e-40
_SPARE_STEPS = 200


def settled_deviation(chain: MomentChain, time: float, method: str | None, accuracy: Accuracy) -> Number | None:
    """None if the layered chain is cheap to solve, or if this chain does not forget soon enough for the accuracy."""
    rates, ctmc = chain.rates, Ctmc(chain.rates, chain.initial, method)
    if method in (IMPLICIT, SQUARING) or not rates.arcs or uniformisation.steps(rates, time) * rates.arcs < _QUICK_WORK:
        return None
    cheap = gth.cheap_work(rates) / LAYERS**3
    if len(ctmc.long_run.classes.closed) > 1 or (cheap and dissection.plan(rates.pattern, [], cheap)):
        return None
    return _by_martingale(chain, ctmc, time, accuracy)


def _by_martingale(chain: MomentChain, ctmc: Ctmc, time: float, accuracy: Accuracy) -> Number | None:
    rates, ones = chain.rates, np.ones(chain.rates.size)
    relative, rounding = accuracy.relative / _FOR_TERMS, chain.rounding + ROUNDINGS
    limit = ctmc.long_run.solve(Tolerance((ones,), relative))
    net, gross = chain.impulses.with_rates(chain.reward - chain.reward[limit.values.argmax()]).times(ones)
    limit = ctmc.long_run.solve(Tolerance((gross, ones), relative))
    net -= dot(limit.values, net)
    if (g := Poisson(rates, limit.values, limit.method != gth.NAME).solve(net)) is None:
        return None
    g -= dot(limit.values, g)
    change, change_size = along_arcs(rates, g)

    # The mean jumps of W on the arcs and on the impulses, and the rate at which its variance grows.
    source = np.concatenate([rates.pattern.sources(), chain.impulses.source], dtype=np.int64)
    target = np.concatenate([rates.pattern.target, chain.impulses.target], dtype=np.int64)
    rise = g[target] - g[source]
    jumps = np.append(rates.arc_rates() * rise[: rates.arcs], chain.impulses.flow)
    terms = jumps * rise
    terms[rates.arcs :] *= 2
    growth, growth_size = (
        square + sum_by(source, each, rates.size)
        for square, each in zip(chain.squares, (terms, np.abs(terms)), strict=True)
    )

    flat = relative * math.sqrt(time * max(dot(limit.values, growth), 0.0)) / _FOR_FLATNESS
    if (forgotten := _forgetting(rates, g, flat, time)) is None:
        return None
    lingering, lingering_width, memory, spread = forgotten
    spent = ctmc.vector(time, True, Tolerance((growth_size,), relative), set())
    late = ctmc.vector(time - memory, False, Tolerance((ones,), relative), set())
    # From then on, the probabilities differ from `limit` by no more than this in all.
    apart = float(np.abs(late.values - limit.values).sum()) + late.weigh(ones)[1] + limit.weigh(ones)[1] * 2
    apart += rounding

    (gains, losses), (square, square_size) = chain.first, chain.first_square
    cross, start_size = 2 * dot(gains - losses, g), square_size + 2 * dot(gains + losses, np.abs(g))
    start_square = Number(
        square + cross + dot(chain.initial, g * g), rounding * (start_size + dot(chain.initial, g * g))
    )
    start = Number(
        float((gains - losses).sum()) + dot(chain.initial, g),
        rounding * math.sqrt(start_size + dot(chain.initial, g * g)),
    )
    of_w = plus(less_square(start_square, start), weighed(spent, growth, rounding, growth_size))
    at_end = Number(dot(limit.values, g * g), 2 * apart * float(np.abs(g).max()) ** 2, limit.method)
    jump_size = sum_by(source, np.abs(jumps), rates.size)
    covariance = dot(limit.values[source] * jumps, lingering[target] - lingering[source])
    error = apart * float(jump_size.max()) * (lingering_width + memory * spread)
    error += 2 * memory * dot(limit.values, jump_size) * spread
    error += math.sqrt(abs(of_w.value) + of_w.error) * spread  # what W earned earlier, by Cauchy and Schwarz
    root = square_root(plus(of_w, at_end, Number(-2 * covariance, 2 * error, late.method)))

    residual = net + change
    residual = np.abs(residual - dot(limit.values, residual)) + rounding * (gross + np.abs(net) + change_size)
    error = root.error + math.sqrt(time * sum(spent.weigh(residual**2)))  # the deviation of ∫e is no more than this
    is_hopeless = error > max(accuracy.relative * root.value, accuracy.absolute) and time < _MEMORY_IN_STEPS**2 * memory
    return None if is_hopeless else root._replace(error=error)


def _forgetting(rates: RateMatrix, g: F64, flat: float, time: float) -> tuple[F64, float, float, float] | None:
    """Step the mean of g ahead, by uniformisation, until it differs by at most `flat` from one start to another.

    Returns its integral over the time ahead, that of its range, a time by which it is flat, and its range from then on.
    """
    rate, total, ahead = uniformisation.uniformisation_rate(rates), np.zeros(len(g)), g
    stay, width = 1 - rates.exit / rate, float(np.ptp(g))
    work = min(max(float(LAYERS * dissection.typical_width(rates.pattern)) ** 3, _LEAST_WORK), _MOST_WORK)
    most = min(work / (rates.arcs + rates.size), (rate * time - _SPARE_STEPS) / _MEMORY_IN_STEPS)
    ranges = 0.0
    for step in range(int(most)):
        if (spread := float(np.ptp(ahead))) <= max(flat, ROUNDINGS * width):
            spread += ROUNDINGS * (step + 1) * width
            return total / rate, ranges / rate, (_MEMORY_IN_STEPS * step + _SPARE_STEPS) / rate, spread
        total += ahead
        ranges += spread
        ahead = stay * ahead + rates.matvec(ahead) / rate
        progress.report(f"Waiting for the chain to forget its start: {step:,} steps")
    return None
