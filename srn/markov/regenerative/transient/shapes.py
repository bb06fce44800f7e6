"""The distribution of a delay as functions of time: its atoms, and the density and tails of the rest."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, no_method
from srn.markov.regenerative.delays import Delay
from srn.markov.regenerative.expolynomial import Stretch
from srn.runtime.native.kernel import F64

Function = Callable[[F64], F64]


class Shape(NamedTuple):
    """`below` and `above` are the two tails, each with its own digits. The density is smooth between the `breaks`."""

    density: Function
    below: Function
    above: Function
    breaks: tuple[float, ...]  # in rising order, with the times of the atoms
    atoms: Mapping[float, float]
    end: float = math.inf


def shape_of(delay: Delay) -> Shape:
    arguments = delay.arguments
    match delay.distribution:
        case "deterministic":
            return _discrete(arguments, (1.0,))
        case "discrete":
            return _discrete(arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :])
        case "uniform":
            return _uniform(*arguments)
        case "triangular":
            return _triangular(*arguments)
        case "weibull":
            return _weibull(*arguments)
        case "lognormal":
            return _lognormal(*arguments)
        case "gamma":
            return _gamma(*arguments)
        case "expolynomial":
            return _expolynomial(delay)
    raise no_method(LimitError, f"a {delay.distribution} delay cannot be solved at a time.")


def _discrete(times: tuple[float, ...], chances: tuple[float, ...]) -> Shape:
    at, shares = np.array(times), np.array(chances) / math.fsum(chances)
    atoms = {time: float(shares[at == time].sum()) for time in sorted(set(at[shares > 0].tolist()))}
    return Shape(np.zeros_like, np.zeros_like, lambda x: (x[:, None] < at) @ shares, tuple(atoms), atoms, max(atoms))


def _uniform(low: float, high: float) -> Shape:
    return Shape(
        lambda x: ((low <= x) & (x < high)) / (high - low),
        lambda x: np.clip((x - low) / (high - low), 0, 1),
        lambda x: np.clip((high - x) / (high - low), 0, 1),
        (low, high),
        {},
        high,
    )


def _triangular(low: float, mode: float, high: float) -> Shape:
    def tail(passed: F64, near: float, far: float) -> F64:
        """The chance within a distance of one end. The mode is `near` to that end, and `far` from the other."""
        rising, falling = np.clip(passed, 0, near), np.clip(passed - near, 0, far)
        return np.asarray((rising**2 / (near or 1) + falling * (2 - falling / (far or 1))) / (high - low))

    def density(x: F64) -> F64:
        height = np.where(x < mode, (x - low) / (mode - low or 1), (high - x) / (high - mode or 1))
        return np.asarray(2 * np.maximum(height, 0) / (high - low))

    return Shape(
        density,
        lambda x: tail(x - low, mode - low, high - mode),
        lambda x: tail(high - x, high - mode, mode - low),
        tuple(sorted({low, mode, high})),
        {},
        high,
    )


def _expolynomial(delay: Delay) -> Shape:
    stretches = [(chance / each.mass, each) for chance, each in delay.components if isinstance(each, Stretch)]
    atoms = {each.typical: chance for chance, each in delay.components if not isinstance(each, Stretch)}
    ends = {*atoms, *(end for _, each in stretches for end in (each.low, each.high))}

    def density(x: F64) -> F64:
        total = np.zeros_like(x)
        for scale, each in stretches:
            inside = (each.low <= x) & (x < each.high)
            total[inside] += scale * each.density(x[inside])
        return total

    def tail(x: F64, above: bool) -> F64:
        fixed: F64 = (x[:, None] < np.array([*atoms])) @ np.array([*atoms.values()]) if above else np.zeros_like(x)
        return sum((scale * each.tail(x, above) for scale, each in stretches), fixed)

    breaks = tuple(sorted(ends - {math.inf}))
    return Shape(density, lambda x: tail(x, False), lambda x: tail(x, True), breaks, atoms, max(ends))


def _weibull(shape: float, scale: float) -> Shape:
    return Shape(
        lambda x: shape / x * np.exp(shape * np.log(x / scale) - (x / scale) ** shape),
        lambda x: -np.expm1(-((x / scale) ** shape)),
        lambda x: np.exp(-((x / scale) ** shape)),
        (),
        {},
    )


def _lognormal(mu: float, sigma: float) -> Shape:
    from scipy.special import ndtr

    def standard(x: F64) -> F64:
        return np.asarray(np.log(x / math.exp(mu)) / sigma)

    return Shape(
        lambda x: np.exp(-(standard(x) ** 2) / 2) / (x * sigma * math.sqrt(2 * math.pi)),
        lambda x: ndtr(standard(x)),
        lambda x: ndtr(-standard(x)),
        (),
        {},
    )


def _gamma(shape: float, rate: float) -> Shape:
    from scipy.special import gammainc, gammaincc

    at_mean = shape * math.log(shape) - shape - math.lgamma(shape)

    def density(x: F64) -> F64:
        ratio = rate * x / shape
        return np.asarray(np.exp(at_mean + shape * (np.log(ratio) - (ratio - 1))) / x)

    return Shape(density, lambda x: gammainc(shape, rate * x), lambda x: gammaincc(shape, rate * x), (), {})
