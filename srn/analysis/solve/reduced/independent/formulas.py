"""The formulas that give a query over several pieces from what each does alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.distributions import answer_by_law
from srn.analysis.solve.reduced.independent.integrals import integrate
from srn.analysis.solve.reduced.independent.laws import Lifetime, snapshot
from srn.analysis.solve.reduced.independent.products import Products
from srn.analysis.solve.reduced.independent.sources import Declined, Event, weighed
from srn.language import queries as q
from srn.markov.certify.bounds import UNIT
from srn.markov.distributions.law import Law
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_terms import summands
from srn.statespace.reductions.pieces_written import Observed
from srn.statespace.unfold.bound_terms import Earnings

_NO_PROOF_OF_A_LAW = "there is no proof for a distribution or a `sojourn`"


class Asked(NamedTuple):
    """A query, what its observables stand for, and how it is to be answered."""

    query: BoundQuery
    observed: Mapping[Observable, Observed]
    target: Target
    times: set[float]


Formula = Callable[[Asked], Ball]


class Formulas:
    """Each raises `Declined` where it does not apply. `solve` answers on a group, by a formula or as one net."""

    def __init__(
        self, pieces: Pieces, products: Products, proves: bool, solve: Callable[[Asked, Group, Formula], Ball | None]
    ) -> None:
        self._pieces, self._products, self._proves, self._solve = pieces, products, proves, solve

    def answer(self, asked: Asked) -> Ball:
        relative = asked.target.relative
        match query := asked.query:
            case q.Probability():
                return self._by_products(asked)
            case q.Mean() | q.Throughput():
                return self._by_linearity(asked)
            case q.Total(until=until, before=None) if until < math.inf:
                return self._by_linearity(asked)
            case q.VarianceRate() if self._are_separate(asked):
                return self._by_linearity(asked)
            case q.Deviation(q.Scaled(q.Snapshot() | q.Total(before=None))) if self._are_separate(asked):
                return self._by_variances(asked)
            case q.Reach(condition, by):
                return self._lifetime(q.TimeTo(condition), asked).by(by, True, relative)
            case q.TimeTo() | q.TimeToAbsorption():
                return self._lifetime(query, asked).mean(relative)
            case q.Chance() | q.Quantile() | q.Deviation():
                found = answer_by_law(query, lambda: self.law(query.of.quantity, asked), asked.target, asked.times)
                return found.unproved(_NO_PROOF_OF_A_LAW)
            case _:
                raise Declined

    def law(self, quantity: q.Quantity[Observable, float], asked: Asked) -> Law:
        if isinstance(quantity, q.TimeTo | q.TimeToAbsorption):
            return self._lifetime(quantity, asked)
        if not isinstance(quantity, q.Snapshot) or (seen := asked.observed[quantity.value]).earnings.impulses:
            raise Declined
        expression = self._products.expression(seen.earnings.rate, seen.at, False, set())
        return snapshot(expression, quantity.at, asked.target.relative)

    def _lifetime(self, until: q.TimeTo[Observable] | q.TimeToAbsorption, asked: Asked) -> Lifetime:
        if isinstance(until, q.TimeToAbsorption):
            return Lifetime(self._products.all_dead())
        seen = asked.observed[until.condition]
        return Lifetime(self._products.first_time(seen.earnings.rate, seen.at))

    def _parts(self, asked: Asked, terms: Mapping[Group, Earnings], formula: Formula) -> list[Ball]:
        """The answer for each term of a reward."""
        [(observable, seen)] = asked.observed.items()
        parts = []
        for group, earnings in terms.items():
            part = asked._replace(observed={observable: seen._replace(earnings=earnings)})
            if (found := self._solve(part, group or frozenset([0]), formula)) is None:
                raise Declined
            parts.append(found)
        return parts

    def _terms(self, asked: Asked) -> dict[Group, Earnings]:
        [seen] = asked.observed.values()
        return summands(self._pieces, seen.earnings)

    def _are_separate(self, asked: Asked) -> bool:
        """Whether the reward is a sum of independent terms, so that their variances add up."""
        groups = self._terms(asked)
        return len(groups) > 1 and sum(map(len, groups)) == len(frozenset[int]().union(*groups))

    def _by_variances(self, asked: Asked) -> Ball:
        """The root of a sum of squares moves by no more than the root of the squares of the errors."""
        parts = self._parts(asked, self._terms(asked), self.answer)
        value, error = math.hypot(*(part.value for part in parts)), math.hypot(*(part.radius for part in parts))
        if value == math.inf:
            raise Declined
        methods = frozenset[str]().union(*(part.methods for part in parts))
        return Ball(value, error + 2 * UNIT * value, methods=methods).unproved(_NO_PROOF_OF_A_LAW)

    def _by_linearity(self, asked: Asked) -> Ball:
        """The sum over the terms of a reward. Its rounding covers that of taking them in another order."""
        parts = self._parts(asked, self._terms(asked), self._by_products)
        value = math.fsum(part.value for part in parts)
        size = math.fsum(abs(part.value) + part.cancellation for part in parts)
        if not size < math.inf:
            raise Declined
        error = (math.fsum(part.radius for part in parts) + 2 * UNIT * (len(parts) - 1) * size) * (1 + 4 * UNIT)
        methods = frozenset[str]().union(*(part.methods for part in parts))
        found = Ball(value, error, 0.0, max(size - abs(value), 0.0), methods, all(part.proved for part in parts))
        found.reason = next((part.reason for part in parts if not part.proved), "")
        return found

    def _by_products(self, asked: Asked) -> Ball:
        """The values of an expression, each times its chance or the time spent at it."""
        query, relative = asked.query, asked.target.relative
        [seen] = asked.observed.values()
        if seen.earnings.impulses or not isinstance(query, q.Probability | q.Mean | q.Throughput | q.Total):
            raise Declined
        is_total = isinstance(query, q.Total)
        expression = self._products.expression(seen.earnings.rate, seen.at, self._proves and not is_total, asked.times)
        values = expression.values
        if not np.isfinite(values).all():
            raise Declined
        if seen.function == "prob":
            Event(expression)  # which declines what is no condition
        if isinstance(query, q.Total):
            signs = np.array([np.maximum(values, 0.0), np.maximum(-values, 0.0)])
            if not query.until:
                return Ball(0.0, methods=frozenset(["exact"]), proved=self._proves)
            found = integrate(expression, lambda _, chances: signs @ chances, query.until, relative)
            return weighed(expression, np.array([1.0, -1.0]), np.array([found.value, found.value + found.error]))
        if len(values) == 1:
            return Ball(float(values[0]), methods=frozenset(["exact"]), proved=self._proves)
        mean = weighed(expression, values, expression.at(np.array([query.at]), relative)[:, :, 0])
        mean.value = float(np.clip(mean.value, values[0], values[-1]))  # so that no rounding takes a chance above 1
        return mean
