"""The standard deviation of a total, from its first two moments.

Let Z(s) be the reward up to time s, p(s) the probabilities and m(s) the mean of Z(s) on the paths that are in each
state. With the matrix B of `Earnings`, m' = m Q + p B, and E[Z²] grows at the rate p·squares + 2 m·B1. All else here
serves to measure Z from a point so near to its mean that E[Z²] - E[Z]² cancels little.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from srn.markov.ctmc import Ctmc
from srn.markov.distributions import fates
from srn.markov.distributions.discrete import square_root
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.distributions.moment_chain import LAYERS, MomentChain, moment_chain
from srn.markov.distributions.reward_chain import RewardChain
from srn.markov.distributions.settled import settled_deviation
from srn.markov.distributions.terms import ROUNDINGS, along_arcs, bias, less_square, plus, weighed
from srn.markov.rates import RateMatrix
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.transient import implicit
from srn.markov.vectors import EXACT, ROUNDING_LEVEL, ROUNDOFF, Tolerance, Vector, dot, sum_by
from srn.runtime.native.kernel import F64

Variance = Callable[[float], Number]  # from solves with this relative accuracy

_LEAK = ROUNDOFF / 8  # the most that the first layer loses to the others, so that its chances stay as they are

# These are empirical.
_FOR_TERMS = 8  # the terms of a variance are found this much more accurately than its root
_ROUGH = 1e-2  # enough for the effect of an error
_FOR_A_BIAS = 1e-6  # any bias gives the right variance, and a better one only cancels less
_BITS_OF_A_BIAS = 32  # it is rounded to these, so that one that is whole is exact


def deviation(chain: RewardChain, until: float, method: str | None, accuracy: Accuracy) -> Number:
    """Of the total up to a time, which may be infinite. It is infinite if the total can be."""
    if until == math.inf:
        chain = fates.with_fates(chain, method)
        if fates.may_meet(chain, fates.GROWS) or fates.may_meet(chain, fates.FALLS):
            return Number(math.inf)
        return _best(_for_ever(chain, method), accuracy)
    moments = moment_chain(chain.trimmed())
    if not chain.impulse.any() and (until == 0 or moments.reward.min() == moments.reward.max()):
        return Number(0.0)
    if until == 0:
        return square_root(less_square(*_at_start(moments)))
    settled = settled_deviation(moments, until, method, accuracy)
    return _best(_Until(moments, until, method, accuracy).ways(), accuracy) if settled is None else settled


def _best(ways: Iterator[Variance], accuracy: Accuracy) -> Number:
    """Take the ways in turn until one is accurate enough. If none is, solve the best again more tightly."""
    relative = accuracy.relative / _FOR_TERMS
    tried: list[tuple[float, int, float, Number, Variance]] = []
    for way in ways:
        found = square_root(way(relative))
        allowed = max(accuracy.relative * found.value, accuracy.absolute)
        if found.error <= allowed:
            return found
        tried.append((found.error, len(tried), allowed, found, way))
    error, _, allowed, found, way = min(tried)
    if relative > ROUNDING_LEVEL:
        again = square_root(way(max(relative * allowed / (2 * error), ROUNDING_LEVEL)))
        found = again if again.error < error else found
    return found


def _at_start(chain: MomentChain) -> tuple[Number, Number]:
    """The second and the first moment of what is earned before time starts."""
    (square, size), (gains, losses) = chain.first_square, (float(each.sum()) for each in chain.first)
    rounding = chain.rounding + ROUNDINGS
    return Number(square, rounding * size), Number(gains - losses, rounding * (gains + losses))


def _on_both(gains: Vector, losses: Vector, weight: F64, slack: F64, rounding: float) -> Number:
    """(gains - losses)·weight, where each weight may be wrong by its `slack`."""
    wrong = dot(np.abs(gains.values - losses.values), slack) + gains.weigh(slack)[1] + losses.weigh(slack)[1]
    return plus(weighed(gains, weight, rounding), weighed(losses, -weight, rounding), Number(0.0, wrong))


class _Until:
    """Z is the total less its mean rate times the time. One layered chain gives p and m, or their integrals."""

    def __init__(self, chain: MomentChain, time: float, method: str | None, accuracy: Accuracy) -> None:
        self._chain, self._time, self._method = chain, time, method
        ones = np.ones(chain.rates.size)
        firing, firing_size = chain.impulses.times(ones)
        plain = Ctmc(chain.rates, chain.initial, method)
        tolerance = Tolerance((np.abs(chain.reward) + firing_size, ones), max(accuracy.relative, _FOR_A_BIAS**2))
        spent = plain.vector(time, True, tolerance, set())
        self._shares = spent.values / spent.values.sum()
        reward = chain.reward - chain.reward[self._shares.argmax()]  # first, so that a tiny mean keeps its digits
        self._earnings = chain.impulses.with_rates(reward - dot(self._shares, reward + firing))
        self._net, self._gross = self._earnings.times(ones)
        most = time * float(self._gross.max()) + float(np.sum(chain.first))
        self._coupling = _LEAK / (most or 1.0)
        initial = np.column_stack([chain.initial, *(self._coupling * each for each in chain.first)]).ravel()
        # The layers take far longer to reach a limit than any horizon, so no method that waits for one can serve.
        method = implicit.NAME if spent.method == implicit.NAME else method
        self._layered = Ctmc(self._earnings.layered(chain.rates, self._coupling), initial, method)

    def ways(self) -> Iterator[Variance]:
        """Gains and losses each grow with the time, and a variance only as fast, not as their square.

        Over many cycles, sum by parts with the bias g of the chain that starts again once in a horizon on average.
        """
        chain, size = self._chain, self._chain.rates.size
        yield lambda relative: self._variance(np.zeros(size), relative)
        rates, states = chain.rates, np.arange(size)
        restarted = RateMatrix.from_arcs(
            size + 1,
            np.concatenate([rates.pattern.sources(), states, np.full(size, size)]),
            np.concatenate([rates.pattern.target, np.full(size, size), states]),
            np.concatenate(
                [rates.arc_rates(), np.full(size, 1 / self._time), chain.initial * (rates.exit.max() + 1 / self._time)]
            ),
        )
        if (found := bias(restarted, np.append(self._net, 0.0), size, self._method, _FOR_A_BIAS)) is not None:
            centred = found[:-1] - dot(self._shares, found[:-1])
            yield lambda relative: self._variance(centred, relative)

    def _variance(self, g: F64, relative: float) -> Number:
        """For any g, and e = B1 + Q g, the integral of m·B1 is that of m·e + p·B g, less the change in m·g."""
        chain, rounding = self._chain, self._chain.rounding + ROUNDINGS
        change, change_size = along_arcs(chain.rates, g)
        residual, slack = self._net + change, rounding * (self._gross + change_size)
        (carried, carried_size), (square, square_size) = self._earnings.times(g), chain.squares
        spent, gains, losses = self._solve(True, square_size + 2 * carried_size, np.abs(residual), relative)
        start_square, start = _at_start(chain)
        terms = [
            start_square,
            weighed(spent, square + 2 * carried, rounding, square_size + 2 * carried_size),
            _on_both(gains, losses, 2 * residual, 2 * slack, rounding),
        ]
        if g.any():
            none = np.zeros(len(g))
            _, gains, losses = self._solve(False, none, np.abs(g), relative)
            terms.append(_on_both(gains, losses, -2 * g, none, rounding))
            gains, losses = (Vector(each, EXACT) for each in chain.first)
            terms.append(_on_both(gains, losses, 2 * g, none, rounding))
        return less_square(plus(*terms), plus(start, weighed(spent, self._net, rounding, self._gross)))

    def _solve(self, accumulated: bool, on_first: F64, on_others: F64, relative: float) -> list[Vector]:
        """p, and the gains and the losses in m, accurate under these weights."""
        weight = np.column_stack([self._coupling * on_first, on_others, on_others]).ravel()
        found = self._layered.vector(self._time, accumulated, Tolerance((weight,), relative), set())
        errors, scales = found.absolute_errors(), (1.0, self._coupling, self._coupling)
        return [
            Vector(found.values[k::LAYERS] / scale, found.method, _LEAK, errors[k::LAYERS] / scale, found.lost / scale)
            for k, scale in enumerate(scales)
        ]


def _for_ever(chain: RewardChain, method: str | None) -> Iterator[Variance]:
    """If the total is nearly constant, add to each impulse the change in the mean h of what remains to be earned.

    For any h that is 0 at the end, this takes the constant h[0] from the total.
    """
    yield _ToTheEnd(moment_chain(chain), method).variance
    end = chain.size + fates.RESTS
    restarted = RateMatrix.from_arcs(
        end + 1, np.append(chain.source, end), np.append(chain.target, 0), np.append(chain.rate, chain.rate.max())
    )
    earned = chain.reward[: end + 1] + sum_by(chain.source, chain.rate * chain.impulse, end + 1)
    if (found := bias(restarted, earned, end, method, _FOR_A_BIAS)) is not None:
        remaining = found - found[end]
        grain = math.ldexp(1.0, math.frexp(float(np.abs(remaining).max()))[1] - _BITS_OF_A_BIAS)
        remaining = grain * np.round(remaining / grain)
        impulse = chain.impulse + (remaining[chain.target] - remaining[chain.source])
        yield _ToTheEnd(moment_chain(chain._replace(impulse=impulse)), method).variance


class _ToTheEnd:
    """The integral of p holds the times spent before the end, and that of m those of the chain that starts as p B."""

    def __init__(self, chain: MomentChain, method: str | None) -> None:
        self._chain, self._method = chain, method
        self._is_open = np.arange(chain.rates.size) < chain.rates.size + fates.RESTS
        self._earnings = chain.impulses.with_rates(chain.reward)
        self._times = OccupationTimes(chain.rates, chain.initial, self._is_open, method)

    def variance(self, relative: float) -> Number:
        chain, rounding = self._chain, self._chain.rounding + ROUNDINGS
        source, target, flow = self._earnings
        net, gross = self._earnings.times(np.ones(chain.rates.size))
        if not (gross.any() or chain.first_square[1]):
            return Number(0.0)
        spent = self._times.solve(Tolerance((gross, chain.squares[1]), relative))

        def after(start: F64, relative: float) -> Vector:
            times = OccupationTimes(chain.rates, start, self._is_open, self._method)
            return times.solve(Tolerance((np.abs(net) + rounding * gross,), relative))

        gains, losses = (
            after(first + sum_by(target, spent.values[source] * np.maximum(sign * flow, 0), len(net)), relative)
            for first, sign in zip(chain.first, (1, -1), strict=True)
        )
        errors = spent.absolute_errors()
        if not np.isfinite(errors).all():
            return Number(0.0, math.inf, spent.method)
        share = float((errors / np.maximum(spent.values, errors + np.finfo(float).tiny)).max())
        if share > relative:  # some times are far less accurate than the rest, so follow their errors
            wrong = after(sum_by(target, errors[source] * np.abs(flow), len(net)), _ROUGH)
            share, effect = 0.0, sum(wrong.weigh(2 * (np.abs(net) + rounding * gross)))
        else:
            effect = 0.0
        start_square, start = _at_start(chain)
        square = plus(
            start_square,
            weighed(spent, chain.squares[0], rounding, chain.squares[1]),
            _on_both(gains, losses, 2 * net, 2 * rounding * gross, rounding + share),
            Number(0.0, effect),
        )
        return less_square(square, plus(start, weighed(spent, net, rounding, gross)))
