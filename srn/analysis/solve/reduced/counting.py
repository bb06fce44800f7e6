"""Answers queries on a net that has overflowed, with its counters left out of the marking where that is exact."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.solve import diagnostics
from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.cache import SolvedChain
from srn.analysis.solve.reduced.quotients import Solver
from srn.language import queries as q
from srn.markov.vectors import ROUNDOFF
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions import counters as forms
from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms, Earnings
from srn.statespace.unfold.terms import Inexpressible, labels

if TYPE_CHECKING:
    from srn.markov.distributions.law import Law

# For a query, and a reward or a condition in the place of its own: a solver of the same net, and what that observes.
Observing = Callable[[BoundQuery, Earnings], tuple[Solver, Observable]]

_ROUNDINGS = 8  # an allowance for the factor of a counter, and for the sum of the two parts of a mean


class Counting:
    """`build` gives the solver under a symmetry that ignores some places. It may be exact or truncated."""

    is_truncated = True  # the markings of the whole net are never counted

    def __init__(
        self, terms: BoundTerms, counters: frozenset[str], symmetry: Symmetry, attempt: Attempt,
        build: Callable[[Symmetry], Solver], observing: Observing,
    ) -> None:  # fmt: skip
        self._terms, self._counters, self._symmetry, self._attempt = terms, counters, symmetry, attempt
        self._build, self._observing = build, observing
        self._solvers: dict[Symmetry, Solver] = {}
        self._others: list[Solver] = []  # of the same net with other rewards
        self.stand_ins: dict[tuple[int, ...], tuple[int, ...]] = {}
        attempt.cache.lacks_adjoint = True

    @property
    def chain(self) -> SolvedChain:
        """The largest so far."""
        solvers = [*self._solvers.values(), *self._others] or [self._keeping(frozenset())]
        return max((each.chain for each in solvers), key=lambda chain: len(chain.space.explored.kinds))

    def overlooks(self, condition: Observable) -> bool:
        return not self._read_by([condition]) and self._keeping(frozenset()).overlooks(condition)

    def law(self, query: BoundQuery, quantity: Any, target: Target) -> Law:
        return self._keeping(self._read_by(parts_of(query))).law(query, quantity, target)

    def answer(self, query: BoundQuery, target: Target, times: set[float]) -> Ball:
        read = self._read_by(parts_of(query))
        if read and isinstance(query, q.Mean | q.Probability) and not self._terms.flat_net.places.schedules:
            with suppress(Inexpressible, *UNWRITABLE):  # a true fault is met again below
                if found := self._by_gains(query, read, target, times):
                    return found
        return self._keeping(read).answer(query, target, times)

    def _read_by(self, parts: Iterable[object]) -> frozenset[str]:
        """The counters that the observables among these parts may read."""
        try:
            earnings = [self._terms.earnings(each) for each in parts if isinstance(each, Observable)]
        except UNWRITABLE:
            return self._counters
        read = (term for rate, impulses in earnings for term in (rate, *impulses.values()))
        return self._counters.intersection(labels("place", *read))

    def _keeping(self, read: frozenset[str]) -> Solver:
        """Without the other counters, but for those that can be exchanged with a place that stays."""
        positions, unread = self._terms.flat_net.places.positions, self._counters - read
        names = sorted(positions, key=positions.__getitem__)
        stays = self._symmetry.level_out([name not in unread for name in names])
        symmetry = self._symmetry._replace(ignored=tuple(at for at, kept in enumerate(stays) if not kept))
        if symmetry not in self._solvers:
            self._solvers[symmetry] = self._build(symmetry)
            if symmetry.ignored:
                self._attempt.remark(diagnostics.left_out([names[at] for at in symmetry.ignored]))
        self._solvers[symmetry].stand_ins.update(self.stand_ins)
        return self._solvers[symmetry]

    def _by_gains(
        self, query: q.Mean[Observable, float] | q.Probability[Observable, float], read: frozenset[str],
        target: Target, times: set[float],
    ) -> Ball | None:  # fmt: skip
        """The answer from what the counters gain, or None if they must be in the marking.

        A counter that gains in a closed class passes every bound there. So by Fatou's lemma, whatever has a lower
        bound and grows with it has an infinite mean.
        """
        earnings = self._terms.earnings(query.reward if isinstance(query, q.Mean) else query.condition)
        term = earnings.rate
        if not read.isdisjoint(labels("place", *earnings.impulses.values())):
            return None
        if isinstance(query, q.Mean) and (slopes := forms.slopes(term, read)) is not None:
            halved = Target(target.relative / 2, target.absolute / 2)
            start = earnings._replace(rate=forms.at_the_start(term, self._terms, read))
            gained = self._gained(slopes, query.at, halved, times)[0]
            return _sum(self._with(query, start, halved, times), gained)
        if query.at < math.inf:
            return None
        totals = {name: self._gained({name: 1.0}, math.inf, target, set()) for name in sorted(read)}
        endless = {name: found for name, (found, _) in totals.items() if found.value == math.inf}
        sure = [name for name in endless if totals[name][1]]
        if isinstance(query, q.Mean) and not earnings.impulses:
            for name, found in endless.items():
                if forms.grows_with(term, sure if name in sure else [name]):
                    return found
        if read.isdisjoint(labels("place", last := forms.in_the_end(term, sure))):
            answer = self._with(query, earnings._replace(rate=last), target, times)
            doubts = [endless[name] for name in sure if endless[name].radius]
            return answer.widened(math.inf, doubts[0].methods) if doubts else answer
        if endless:
            raise Fault(
                f"`{next(iter(endless))}` only counts, and grows without bound, so srn finds no long run for this. "
                "Ask for it at a time, with `at`, or use `throughput` for the rate at which the place fills."
            )
        return None

    def _with(self, query: BoundQuery, earnings: Earnings, target: Target, times: set[float]) -> Ball:
        """The same mean or chance of something else."""
        solver, observable = self._observing(query, earnings)
        self._others.append(solver)
        assert isinstance(query, q.Mean | q.Probability)
        other = replace(query, reward=observable) if isinstance(query, q.Mean) else replace(query, condition=observable)
        return solver.answer(other, target, times)

    def _gained(self, weights: dict[str, float], until: float, target: Target, times: set[float]) -> tuple[Ball, bool]:
        """The mean gain of a sum of counters up to a time, and whether every closed class is known to gain."""
        unbound: Any = q.Total(None, until, None)
        solver, observable = self._observing(unbound, forms.gains(self._terms, weights))
        self._others.append(solver)
        found = solver.answer(q.Total(observable, until, None), target, times)
        if found.value != math.inf:
            return found, False
        space, ctmc = solver.chain
        classes = ctmc.long_run.classes
        if classes.closed.sum() == 1 or space.has_clock:
            return found, bool(classes.closed.sum() == 1)
        earned = np.bincount(classes.of_state, space.reward_vector(observable).rate)
        return found, bool((earned[classes.closed] > 0).all())


def _sum(start: Ball, gained: Ball) -> Ball:
    methods = start.methods | gained.methods
    if math.isinf(gained.value):
        return gained.widened(math.inf if start.radius == math.inf else 0.0, methods)
    value, size = start.value + gained.value, abs(start.value) + abs(gained.value)
    cancellation = size - abs(value) + start.cancellation + gained.cancellation
    error = start.radius + gained.radius + _ROUNDINGS * ROUNDOFF * (abs(value) + cancellation)
    return Ball(value, error, 0.0, cancellation, methods).unproved("there is no proof for the mean of a counter")
