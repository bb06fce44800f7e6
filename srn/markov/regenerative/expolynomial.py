"""A density that is a sum of terms c xᵏ exp(-λ x), each between two ends of its own, as a mixture of components.

Terms may be negative, so the components are not the terms but the stretches between their ends.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from srn.markov.regenerative.components import SPARE_DEPTH, Component, Fixed, Piece, Resolution
from srn.runtime.native.kernel import F64

# With these three, Gauss's rule is exact but for rounding on every octave that holds any chance.
_ORDER = 64
_MOST_POWER = 100
_MOST_EXPONENT = 200  # of λ x, at the end where a term's exponential is largest

_LAST_EXPONENT = 2000  # of λ x, beyond which every term has underflowed
_LAST_TIME = 1e151  # past all that the solvers take
_ROUNDED = 1e-9  # by which the integral may miss 1, as the chances of a discrete delay may
_MOST_CANCELLED = 1e4  # the size of the terms over that of their sum, which leaves twelve digits
_BULK = 0.1  # the chance that lies beyond a typical time, at most


class Term(NamedTuple):
    """If its ends are the same, it is a fixed time, whose chance is the term's value there."""

    factor: float
    power: float
    rate: float
    start: float
    end: float

    def at(self, x: F64) -> F64:
        with np.errstate(all="ignore"):
            plain = self.factor * x**self.power * np.exp(-self.rate * x)
            size = np.exp(math.log(abs(self.factor)) + self.power * np.log(x) - self.rate * x)
        return np.where(np.isfinite(plain) & ((plain != 0) | (x == 0)), plain, np.copysign(size, self.factor))

    def fault(self) -> str | None:
        if not all(map(math.isfinite, self[:4])) or not 0 <= self.start <= self.end or self.end == 0:
            return "needs finite numbers in each term, and ends that are in order, from 0 up, and not both 0."
        if self.start < self.end:
            if (self.power < 0 or self.power % 1) and (self.rate or not self.start):
                return "may have a negative or fractional power only in a term that starts above 0 and has the rate 0."
            if self.end == math.inf and self.rate <= 0 and (self.rate or self.power >= -2):
                return "has no finite mean. Give each term an end, a rate above 0, or a power below -2."
            exponent = abs(self.rate) * (self.start if self.rate >= 0 else self.end)
            if abs(self.power) > _MOST_POWER or exponent > _MOST_EXPONENT:
                return f"is too steep: a power may reach {_MOST_POWER}, and a rate times an end {_MOST_EXPONENT}."
        return None


@cache
def _rule() -> tuple[F64, F64]:
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    return (nodes + 1) / 2, weights / 2


class Stretch(Component):
    """The sum of the terms that hold between two ends. Its integrals are by Gauss's rule on each octave."""

    def __init__(self, low: float, high: float, terms: Sequence[Term]) -> None:
        self.low, self.high, self._terms = low, high, terms
        # No term changes much in the first 1 / `_fastest` of time.
        self._fastest = max(1 / low if term.power < 0 or term.power % 1 else abs(term.rate) for term in terms)
        last = min(high, max(_LAST_EXPONENT / term.rate if term.rate > 0 else math.inf for term in terms), _LAST_TIME)
        edges = [low, min(last, max(2 * low, 1 / self._fastest if self._fastest else last))]
        while edges[-1] < last:
            edges.append(min(2 * edges[-1], last))
        self._edges = np.array(edges)
        times, weights = self._panels(self._edges[:-1], self._edges[1:])
        values = np.array([term.at(times) for term in terms])
        sums, sizes = values.sum(axis=0), np.abs(values).sum(axis=0)
        self.is_negative = bool((sums < -_ROUNDED * sizes).any())
        self.size = float((sizes * weights).sum())
        chances = np.maximum(sums, 0) * weights
        self._before = np.append(0.0, np.cumsum(chances.sum(axis=1)))
        self._after = np.cumsum(np.append(chances.sum(axis=1), self._far(last, 1))[::-1])[::-1]
        self._mean_after = np.cumsum(np.append((chances * times).sum(axis=1), self._far(last, 2))[::-1])[::-1]
        self.mass = float(self._after[0])

    def _far(self, last: float, order: int) -> float:
        """What the pure powers hold beyond the last edge: of the chance for the order 1, and of the mean for 2."""
        powers = [term for term in self._terms if not term.rate and self.high == math.inf]
        return sum(-term.factor * last ** (term.power + order) / (term.power + order) for term in powers)

    @staticmethod
    def _panels(starts: F64, ends: F64) -> tuple[F64, F64]:
        nodes, weights = _rule()
        widths = (ends - starts)[:, None]
        return starts[:, None] + widths * nodes, widths * weights

    def density(self, x: F64) -> F64:
        return np.asarray(np.maximum(np.sum([term.at(x) for term in self._terms], axis=0), 0))

    def tail(self, x: F64, above: bool) -> F64:
        """The integral above each time, or below it."""
        x = np.clip(x, self.low, self._edges[-1])
        panel = np.minimum(np.searchsorted(self._edges, x, "right"), len(self._edges) - 1)
        times, weights = self._panels(x, self._edges[panel]) if above else self._panels(self._edges[panel - 1], x)
        whole = self._after[panel] if above else self._before[panel - 1]
        return np.asarray(whole + (self.density(times) * weights).sum(axis=1))

    @property
    def typical(self) -> float:
        return float(self._edges[np.argmax(self._after <= _BULK * self.mass)])

    @property
    def mean(self) -> float:
        return float(self._mean_after[0]) / self.mass

    @property
    def is_bounded(self) -> bool:
        return self.high < math.inf

    def longest(self, floor: float) -> float:
        is_past = self._mean_after <= self._mean_after[0] * floor * math.exp(-SPARE_DEPTH)
        return float(self._edges[np.argmax(is_past) if is_past.any() else -1])

    def _piece(self, resolution: Resolution) -> tuple[Piece, Resolution]:
        """The part that matters, and a resolution at which the density's steepness adds to that of the chances."""
        top, depth = self.longest(resolution.floor), -math.log(resolution.floor)
        steepness = max(abs(term.power) + min(abs(term.rate) * top, depth + _MOST_EXPONENT) for term in self._terms)
        piece = Piece(self.low, top, lambda share: self.density(self.low + share * (top - self.low)))
        return piece, resolution._replace(jumps=math.ceil(max(resolution.jumps, depth) + steepness))

    def runs(self, resolution: Resolution) -> int:
        piece, finer = self._piece(resolution)
        return piece.runs(finer)

    def nodes(self, rate: float, resolution: Resolution) -> tuple[F64, F64]:
        piece, finer = self._piece(resolution)
        return piece.nodes(max(rate, self._fastest), finer)


def terms_of(arguments: Sequence[float]) -> list[Term]:
    width = len(Term._fields)
    return [Term(*arguments[k : k + width]) for k in range(0, len(arguments), width) if arguments[k]]


@lru_cache
def parts_of(arguments: tuple[float, ...]) -> tuple[tuple[float, Fixed | Stretch], ...]:
    """The fixed times and the stretches, each with its integral."""
    atoms: dict[float, float] = {}
    spread = []
    for term in terms_of(arguments):
        if term.start == term.end:
            atoms[term.end] = atoms.get(term.end, 0.0) + float(term.at(np.array(term.end)))
        else:
            spread.append(term)
    parts: list[tuple[float, Fixed | Stretch]] = [(chance, Fixed(time)) for time, chance in atoms.items()]
    for low, high in pairwise(sorted({end for term in spread for end in (term.start, term.end)})):
        if holding := [term for term in spread if term.start <= low and high <= term.end]:
            stretch = Stretch(low, high, holding)
            parts.append((stretch.mass, stretch))
    return tuple(parts)


def fault_of(arguments: tuple[float, ...]) -> str | None:
    """Why these terms are no density that srn takes, as the end of a sentence about it."""
    terms = terms_of(arguments)
    if fault := next(filter(None, map(Term.fault, terms)), None):
        return fault
    if any(math.inf > time >= _LAST_TIME for term in terms for time in (term.start, term.end)):
        return "reaches beyond the time 1e150. Check its ends."
    with np.errstate(all="ignore"):
        parts = parts_of(arguments)
    stretches = [part for _, part in parts if isinstance(part, Stretch)]
    if any(each.is_negative for each in stretches) or any(t.factor < 0 and t.start == t.end for t in terms):
        return "is negative at some times. Correct its terms."
    if sum(each.size for each in stretches) > _MOST_CANCELLED * max(total := sum(mass for mass, _ in parts), 1):
        return "has terms that cancel in more than four digits, so it cannot be solved accurately."
    if not abs(total - 1) <= _ROUNDED:
        advice = f"Divide it by {total:.12g}, or correct it." if 0 < total < math.inf else "Correct it."
        return f"integrates to {total:.12g}, and must integrate to 1. {advice}"
    return None
