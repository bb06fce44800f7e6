"""Statistics of a measure from a randomised quasi-Monte Carlo design, each with a 95% half-width.

The points of one scrambling of Sobol's sequence are not independent, but whole scramblings are. So every half-width
comes from how the scramblings differ. The errors of the solves are added to it. NaN stands for a failed solve.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from srn.results.values import Estimate

_SCRAMBLINGS = 16  # fewer make the half-widths erratic, and more take the evenness out of each
_BITS = 30  # of a coordinate
_METHOD = "sampled"
_INDEX_GAIN = 8  # an index moves by at most this many times the root mean square error over the deviation

# Both are empirical: with them the intervals hold the moments of lognormal measures about 95 times in 100.
_TAIL = 8
_TAIL_GAIN = 2

UNDEFINED = Estimate(math.nan, math.nan, _METHOD)


def design(samples: int, parameters: int, seed: int) -> tuple[Any, Any]:
    """Chances of shape (samples, 2 * parameters), strictly between 0 and 1, and the scrambling of each row."""
    groups = np.arange(samples) * min(_SCRAMBLINGS, samples) // samples
    sizes = np.bincount(groups).tolist()
    generators = np.random.default_rng(seed).spawn(len(sizes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a size that is no power of two is less even, but has no bias
        blocks = [
            qmc.Sobol(2 * parameters, bits=_BITS, seed=generator).random(size)
            for size, generator in zip(sizes, generators, strict=True)
        ]
    return np.vstack(blocks) + 0.5 ** (_BITS + 1), groups


def _jackknife(statistic: Callable[..., Any], terms: list[Any], groups: Any, among: int = 1) -> tuple[float, float]:
    """A smooth function of the means of the terms, and its half-width, by leaving out one scrambling at a time.

    Student's t is widened by the first Cornish-Fisher term for the skewness (Johnson, 1978), since a long tail makes
    the plain interval too short just when the sample has missed the tail. The intervals of `among` figures hold
    together 95 times in 100, by Bonferroni's inequality.
    """
    _, member, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    count = len(sizes)
    sums = np.array([np.bincount(member, term) for term in terms])
    totals = sums.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        value = float(statistic(*(totals[:, 0] / len(groups))))
        without = statistic(*((totals - sums) / (len(groups) - sizes)))
    if count < 2 or not np.isfinite(without).all():
        return value, math.inf
    spread = float(without.std())
    skewness = abs(float(np.mean(((without - without.mean()) / spread) ** 3))) if spread else 0.0
    t = float(special.stdtrit(count - 1, 1 - 0.025 / among))
    return value, (t + skewness * (2 * t * t + 1) / (6 * math.sqrt(count))) * spread * math.sqrt(count - 1)


def _standardised(values: Any) -> tuple[Any, float, float]:
    """The values less a centre and over a scale, with both, so that their squares neither overflow nor cancel."""
    centre = float(np.median(values))
    scale = float(np.abs(values - centre).max()) or 1.0
    return (values - centre) / scale, centre, scale


def _root_mean_square(errors: Any) -> float:
    return float(np.hypot.reduce(errors.ravel())) / math.sqrt(errors.size)


def is_constant(values: Any, errors: Any) -> bool:
    """Whether one number lies within the errors of all these finite values."""
    return bool((values - errors).max() <= (values + errors).min())


def _unseen(terms: Any) -> float:
    """An allowance for what the tail beyond the largest term adds to the mean, which no scrambling shows.

    It goes by how far the largest few lie apart, and so vanishes for a measure that is bounded.
    """
    largest = np.sort(terms)[-_TAIL:]
    return _TAIL_GAIN * float(largest[-1] - largest[0]) / len(terms)


def moments(values: Any, errors: Any, groups: Any) -> tuple[Estimate, Estimate]:
    """The mean and the standard deviation. One infinite value makes the mean infinite."""
    if infinite := set(values[np.isinf(values)].tolist()):
        doubt = math.inf if errors[np.isinf(values)].all() else 0.0
        return Estimate(sum(infinite), doubt, _METHOD), UNDEFINED
    x, centre, scale = _standardised(values)
    mean, mean_width = _jackknife(lambda m: m, [x], groups)
    deviation, width = _jackknife(lambda m, square: np.sqrt(np.maximum(square - m * m, 0)), [x, x * x], groups)
    mean_width += max(_unseen(x), _unseen(-x))
    width += math.sqrt(deviation**2 + _unseen((x - mean) ** 2)) - deviation
    rounding = math.ulp(centre + scale * mean) if x.any() else 0.0
    return (
        Estimate(centre + scale * mean, scale * mean_width + float(errors.mean()) + rounding, _METHOD),
        Estimate(scale * deviation, scale * width + _root_mean_square(errors), _METHOD),
    )


def quantile(values: Any, errors: Any, groups: Any, chance: float) -> Estimate:
    """The least value that this share of the samples does not exceed.

    The interval is Woodruff's (1952): one for the share, mapped back through the sorted values. It needs no density,
    so it holds for steps and infinite values too. If it reaches past the samples, the half-width is infinite.
    """

    def at(numbers: Any, share: float) -> float:
        return float(np.quantile(numbers, share, method="inverted_cdf"))

    value = at(values, chance)
    shares = [_jackknife(lambda m: m, [below.astype(float)], groups)[1] for below in (values <= value, values < value)]
    reach = max(shares) + 1 / len(values)
    if not reach < min(chance, 1 - chance) and (values != value).any():
        return Estimate(value, math.inf, _METHOD)
    errors = np.where(np.isinf(values), 0, errors)
    ends = at(values - errors, max(chance - reach, 0)), at(values + errors, min(chance + reach, 1))
    return Estimate(value, max(0.0 if end == value else abs(end - value) for end in ends), _METHOD)


def indices(values: Any, errors: Any, groups: Any) -> list[tuple[Estimate, Estimate]]:
    """The first-order and the total Sobol' index of each parameter.

    The rows of `values` are f(A), f(B), and for each parameter f(C), where C is A with that column from B. The total
    index is one less the correlation of f(A) and f(C) (Jansen, 1999). The first is the correlation of f(B) and f(C)
    (Janon and others, 2014), less that of f(B) and f(A), which is only noise. So both are exactly 0 for a parameter
    that has no effect, and one extreme value cannot carry either away. Indices are read side by side, so their
    intervals are made to hold all at once.
    """
    (a, b, *mixed), _, scale = _standardised(values)
    deviation = scale * float(np.std([a, b, *mixed]))
    noise = _root_mean_square(errors) / deviation if deviation else math.inf
    blur = _INDEX_GAIN * noise * (1 + noise)

    def share(statistic: Callable[..., Any], terms: list[Any]) -> Estimate:
        value, width = _jackknife(statistic, terms, groups, among=2 * len(mixed))
        if not math.isfinite(value):
            return UNDEFINED
        return Estimate(min(max(value, 0.0), 1.0), min(width + blur, 1.0), _METHOD)  # the truth lies in [0, 1]

    def gain(*means: Any) -> Any:
        return _unlikeness(*means[:3]) - _unlikeness(*means[3:])

    return [(share(gain, _paired(b, a) + _paired(b, c)), share(_unlikeness, _paired(a, c))) for c in mixed]


def _paired(x: Any, y: Any) -> list[Any]:
    return [(x + y) / 2, (x * x + y * y) / 2, (x - y) ** 2 / 2]


def _unlikeness(mean: Any, square: Any, change: Any) -> Any:
    """One less the correlation, from the means of `_paired`."""
    return change / (square - mean * mean)


def largest_share(values: Any) -> float:
    """The share of the variance that comes from the most extreme hundredth of the values."""
    x, _, _ = _standardised(values)
    squares = np.sort((x - x.mean()) ** 2)
    return float(squares[-math.ceil(len(x) / 100) :].sum() / (squares.sum() or 1.0))
