"""The chances of some outcomes as time passes: those of one piece, and those of an expression over several.

Chances travel in pairs, each with an upper bound. A chance over independent pieces is a polynomial P with no negative
coefficient in theirs. So if each of those is p ± e, the truth lies within P(p + e) - P(p) of P(p), on either side.
Nothing is subtracted on the way, and a tiny chance keeps its relative accuracy.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.markov.certify.bounds import TINY, UNIT
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask
from srn.markov.transient import squaring
from srn.markov.transient.doubling import at_many_times
from srn.markov.vectors import Tolerance, sum_by
from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.combining import Combination

# These are empirical.
_MOST_DENSE = 2500  # states of a piece whose matrices are squared for many times at once
_MOST_FOR_MANY_TIMES = 50_000  # states of a piece for which a vector is found at each of hundreds of times
_MOST_WEIGHTS = 16  # outcomes that each get a tolerance of their own. With more, each state does.
_MOST_HALVINGS = 1000  # a product of more halves may underflow

Answer = Callable[[float, float], Sequence[Ball]]  # from a time and a relative error to the chance of each outcome


class Declined(Exception):
    """No formula over the pieces gives this exactly, or none within the limits."""


class Source(ABC):
    """`methods` gathers the names of those that have been used."""

    methods: set[str]
    is_proved = False

    @abstractmethod
    def at(self, times: F64, relative: float) -> F64:
        """An array of two tables, the chances and their upper bounds, with a row for each outcome and a column for
        each time. `relative` is the error to strive for."""

    @property
    def chains(self) -> list[OfChain]:
        """Those that it rests on."""
        raise Declined

    @property
    def pace(self) -> float:
        """A bound above 0 on the rate at which anything happens."""
        return sum(float(each.ctmc.rates.exit.max()) for each in self.chains) or 1.0

    @property
    def lasting(self) -> Mask:
        """The outcomes that have a chance in the long run."""
        raise Declined


class OfChain(Source):
    """State i of the chain has the outcome `outcome[i]`. `rounding` is the relative error of its rates."""

    def __init__(self, ctmc: Ctmc, outcome: I64, outcomes: int, rounding: float) -> None:
        self.ctmc, self.outcome, self._outcomes, self._rounding = ctmc, outcome, outcomes, rounding
        self.methods = set()
        self.expected: set[float] = set()
        self._latest: tuple[object, F64] = None, np.empty(0)  # identical pieces are one source, and ask in turn

    @property
    def chains(self) -> list[OfChain]:
        return [self]

    @property
    def is_dense(self) -> bool:
        """Whether many times are solved by squaring, for which a late one costs little."""
        return self.ctmc.rates.size <= _MOST_DENSE and self.ctmc.method not in ("uniformisation", "implicit")

    @property
    def lasting(self) -> Mask:
        return np.bincount(self.outcome[self.ctmc.long_run.classes.recurrent], minlength=self._outcomes) > 0

    @property
    def moves(self) -> tuple[I64, I64]:
        """The changes of outcome that the arcs make."""
        pattern = self.ctmc.rates.pattern
        pairs = np.unique(self.outcome[pattern.sources()] * self._outcomes + self.outcome[pattern.target])
        return pairs // self._outcomes, pairs % self._outcomes

    def at(self, times: F64, relative: float) -> F64:
        if self._latest[0] != (key := (times.tobytes(), relative)):
            is_dense = len(times) > 1 and self.is_dense
            values, errors = self._dense(times) if is_dense else self._each(times, relative)
            rounding = self._rounding + UNIT * (2 + math.sqrt(self.ctmc.rates.size))  # the last of the sums
            self._latest = key, np.array([values, np.minimum(values + errors, 1.0) + rounding * values])
        return self._latest[1]

    def _dense(self, times: F64) -> tuple[F64, F64]:
        self.methods.add(squaring.NAME)
        values, errors = at_many_times(self.ctmc.rates, self.ctmc.initial, times)
        belongs = np.arange(self._outcomes)[:, None] == self.outcome
        return belongs @ values.T, belongs @ errors.T

    def _each(self, times: F64, relative: float) -> tuple[F64, F64]:
        ctmc, outcome, count = self.ctmc, self.outcome, self._outcomes
        if len(times) > 1:
            if ctmc.rates.size > _MOST_FOR_MANY_TIMES or ctmc.method == "implicit":
                raise Declined
            ctmc = Ctmc(ctmc.rates, ctmc.initial, ctmc.method)  # so that its vectors are not kept
        expected = set(times.tolist()) if len(times) > 1 else self.expected
        weights = tuple(1.0 * (outcome == k) for k in range(count)) if count <= _MOST_WEIGHTS else ()
        values, errors = [], []
        for time in times.tolist():
            vector = ctmc.vector(time, False, Tolerance(weights, relative), expected)
            self.methods.update(vector.method.split("+"))
            values.append(sum_by(outcome, vector.values, count))
            errors.append(sum_by(outcome, vector.absolute_errors(), count) + vector.lost)
        return np.array(values).T, np.array(errors).T


class OfAnswers(Source):
    """Each chance is the answer to a query, which may come with a proof, or from a piece that is no Markov chain."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self.methods = set()
        self.is_proved = True

    def at(self, times: F64, relative: float) -> F64:
        if len(times) > 1:
            raise Declined
        answers = self._answer(float(times[0]), relative)
        self.methods.update(*(each.methods for each in answers))
        self.is_proved &= all(each.proved for each in answers)
        values, radii = np.array([[[each.value] for each in answers], [[each.radius] for each in answers]])
        return np.array([values, np.nextafter(values + np.minimum(radii, 1.0), math.inf)])


class OfClock(OfAnswers):
    """A piece with a clock. Its `graph` has the right arcs, and so tells what is possible, but not how likely."""

    def __init__(self, answer: Answer, graph: OfChain) -> None:
        super().__init__(answer)
        self._graph = graph

    @property
    def chains(self) -> list[OfChain]:
        return [self._graph]

    @property
    def lasting(self) -> Mask:
        return self._graph.lasting


class Combined(Source):
    """The outcomes are the `values` of an expression over independent sources."""

    def __init__(self, combination: Combination, sources: Sequence[Source]) -> None:
        self._combination, self._sources = combination, sources
        self.values = combination.values
        self.methods = set()

    @property
    def chains(self) -> list[OfChain]:
        return [chain for source in self._sources for chain in source.chains]

    @property
    def lasting(self) -> Mask:
        masks = [source.lasting for source in self._sources]
        if sum(math.log2(mask.sum()) for mask in masks) > _MOST_HALVINGS:
            raise Declined
        return self._combination.chances([(mask / mask.sum())[:, None] for mask in masks])[:, 0] > 0

    def at(self, times: F64, relative: float) -> F64:
        local = [np.hstack(list(source.at(times, relative / len(self._sources)))) for source in self._sources]
        self.methods.update(*(source.methods for source in self._sources))
        self.is_proved = all(source.is_proved for source in self._sources)
        with np.errstate(all="ignore"):
            values, bounds = np.hsplit(self._combination.chances(local), 2)
            if len(self.values) > 1:  # the rounding of both, and of the difference that will be taken
                bounds = bounds * (1 + UNIT * (3 * self._combination.roundings + 4)) + TINY * self._combination.size
        return np.array([values, np.where(np.isnan(bounds), math.inf, bounds)])


class Event(Source):
    """Its outcomes are always two: a condition does not hold, and it does."""

    def __init__(self, condition: Combined) -> None:
        if not set(condition.values.tolist()) <= {0.0, 1.0}:
            raise Declined  # the net as a whole then says in which marking it is no condition
        self._condition, self._rows = condition, condition.values.astype(int)
        self.methods = condition.methods

    @property
    def chains(self) -> list[OfChain]:
        return self._condition.chains

    @property
    def lasting(self) -> Mask:
        return np.isin([0, 1], self._rows[self._condition.lasting])

    def at(self, times: F64, relative: float) -> F64:
        found = np.zeros((2, 2, len(times)))
        found[:, self._rows] = self._condition.at(times, relative)
        self.is_proved = self._condition.is_proved
        return found


def weighed(source: Source, weights: F64, chances: F64) -> Ball:
    """The sum of the weights of the outcomes, each times its chance or the time spent in it. `chances` is a pair."""
    counts = weights != 0
    weights, (values, bounds) = weights[counts], chances[:, counts]
    value, size = (math.fsum((each * values).tolist()) for each in (weights, np.abs(weights)))
    error = (math.fsum((np.abs(weights) * (bounds - values)).tolist()) + 2 * UNIT * size) * (1 + 8 * UNIT)
    error += TINY * len(weights)
    return Ball(value, error, 0.0, size - abs(value), frozenset(source.methods or ["exact"]), source.is_proved)
