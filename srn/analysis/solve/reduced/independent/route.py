"""Chooses how to answer a query on a net of independent pieces.

The pieces that a query does not read are dropped, since they change nothing that it sees. For those that remain there
may be a formula: a mean is the sum of the means of its terms, the chances of a marking are products, and so is the
chance that none of several separate events has come. Otherwise they are solved together, as one net.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.distributions import answer_by_law
from srn.analysis.solve.reduced.independent import counts
from srn.analysis.solve.reduced.independent.integrals import integrate
from srn.analysis.solve.reduced.independent.laws import Lifetime, snapshot
from srn.analysis.solve.reduced.independent.nets import Nets, PieceNet
from srn.analysis.solve.reduced.independent.products import Products
from srn.analysis.solve.reduced.independent.sources import Declined, Event, weighed
from srn.errors import ModelError
from srn.language import queries as q
from srn.markov.certify.bounds import UNIT
from srn.markov.distributions.law import Law
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.explore import state_limit
from srn.statespace.reductions.combining import TooEntangled
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_terms import summands
from srn.statespace.reductions.pieces_written import Observed
from srn.statespace.unfold.bound_terms import Earnings
from srn.statespace.unfold.terms import Inexpressible, labels

# These are empirical.
_SEEN_BY_PLACES = 64  # the most markings of a piece that is seen through its places
_MOST_TIGHTENING = 1000  # of the proofs for the pieces, whose widths add up
_SMALL = 200_000  # markings that are solved as one net where a formula misses the tolerance or has no proof

# A formula may evaluate a part of an expression where the whole would not. A true fault is met again in the one net.
_NO_FORMULA = (Declined, TooEntangled, ModelError, Fault)
_OF_A_LAW = (q.Chance, q.Quantile, q.Deviation)  # which have no proof on one net either
_NO_PROOF = "there is no proof for this measure over independent pieces, and they are too large to solve as one"


class _Asked(NamedTuple):
    """A query, what its observables stand for, and how it is to be answered."""

    query: BoundQuery
    observed: Mapping[Observable, Observed]
    target: Target
    times: set[float]


def independence_of(pieces: Pieces, attempt: Attempt) -> Independence | None:
    """It explores each piece, and raises whatever fault or failed assertion that meets."""
    try:
        return Independence(pieces, attempt)
    except (Declined, RecursionError):
        return None


class Independence:
    """Making it raises `Declined` if the markings of the whole cannot be counted."""

    def __init__(self, pieces: Pieces, attempt: Attempt) -> None:
        self._pieces, self._attempt = pieces, attempt
        self._proves = attempt.proves(pieces.net)
        self._nets = Nets(pieces, attempt.tightened(min(len(pieces.all), _MOST_TIGHTENING)))
        self._counts = [self._count(number) for number in range(len(pieces.all))]
        self.counts = counts.of_whole(self._counts)
        self._products = Products(pieces, self._nets, lambda k: self._counts[k].tangible > _SEEN_BY_PLACES, self._use)
        self._stored: dict[object, int] = {}  # the tangible markings of each chain that an answer rests on
        self.used_symmetry = False

    def _count(self, number: int) -> counts.Counts:
        return self._nets.run(lambda net: counts.of_piece(self._pieces.all[number], net), frozenset([number]))

    @property
    def stored(self) -> int:
        return sum(self._stored.values())

    @property
    def explored(self) -> int:
        """The tangible markings that counting has stored."""
        nets = {self._nets.run(lambda net: net, frozenset([number])) for number in range(len(self._counts))}
        return sum(net.solver.chain.space.counts["tangible"] for net in nets)

    def _use(self, net: PieceNet) -> ChainSolver:
        space = net.solver.chain.space
        symmetry = space.explored.layout.symmetry
        self._stored[net.bare, symmetry] = space.counts["tangible"]
        self.used_symmetry |= bool(symmetry.classes)
        return net.solver

    def answer(
        self, query: BoundQuery, earnings: Mapping[Observable, Earnings], target: Target, times: set[float]
    ) -> Ball | None:
        """None if the whole net must be solved."""
        asked = _Asked(query, self._observed(query, earnings), target, times)
        try:
            return self._answer(asked, self._read_by(asked), self._by_formula)
        except (Inexpressible, RecursionError):
            return None

    def law(
        self, query: BoundQuery, quantity: Any, earnings: Mapping[Observable, Earnings], target: Target
    ) -> Law | None:
        """The law of the quantity that a query asks about, to draw it. None if the whole net must be solved."""
        asked = _Asked(query, self._observed(query, earnings), target, set())

        def on_one_net(net: PieceNet) -> Law:
            own = dict(zip(asked.observed, net.observables, strict=True))
            return net.solver.distributions.laws.of(_observing(quantity, own), target)

        with suppress(Inexpressible, RecursionError):
            if len(group := self._read_by(asked)) > 1:
                with suppress(*_NO_FORMULA):
                    return self._law(quantity, asked)
            if len(group) < len(self._pieces.all):
                return self._nets.run(on_one_net, group, list(asked.observed.values()))
        return None

    def overlooks(self, query: BoundQuery, condition: Observable, earnings: Mapping[Observable, Earnings]) -> bool:
        """Whether the condition holds only in vanishing markings, as far as a small net can show that."""
        observed = self._observed(query, earnings)[condition]
        try:
            group = self._pieces.read_by(observed.earnings.rate)
        except (Inexpressible, RecursionError):
            return False
        if not (self.counts["vanishing"] and group and (len(group) == 1 or self._is_small(group))):
            return False
        return self._nets.run(lambda net: net.solver.overlooks(net.observables[0]), group, [observed])

    def _observed(self, query: BoundQuery, earnings: Mapping[Observable, Earnings]) -> dict[Observable, Observed]:
        functions: dict[object, str] = {}
        for part in parts_of(query):
            if isinstance(part, q.Probability | q.Reach | q.TimeTo | q.Total):
                functions[q.condition_of(part)] = "prob"
            elif isinstance(part, q.Sojourn):
                functions[part.tokens] = "sojourn"
        subjects = self._pieces.terms.flat_net.program.subjects
        return {k: Observed(functions.get(k, "mean"), each, subjects[k].parts[0].at) for k, each in earnings.items()}

    def _read_by(self, asked: _Asked) -> Group:
        pieces = self._pieces
        if any(isinstance(part, q.TimeToAbsorption) for part in parts_of(asked.query)):
            return frozenset(range(len(pieces.all)))
        followed = (each.earnings.rate for each in asked.observed.values() if each.function == "sojourn")
        if not pieces.of_place.keys() >= set(labels("place", *followed)):
            raise Inexpressible("a `sojourn` in a place that never changes")
        read: set[int] = set()
        for rate, impulses in (each.earnings for each in asked.observed.values()):
            read.update(
                map(pieces.of_transition.__getitem__, impulses), *map(pieces.read_by, (rate, *impulses.values()))
            )
        return frozenset(read or [0])

    def _is_small(self, group: Group) -> bool:
        """Whether its markings, of both kinds, surely fit."""
        most = min(_SMALL, state_limit(self._attempt.options.max_states))
        return sum(counts.of_whole([self._counts[number] for number in group]).values()) <= most

    def _answer(self, asked: _Asked, group: Group, formula: Callable[[_Asked], Ball]) -> Ball | None:
        """By the formula if that serves, or else on one net of the group, unless that is the whole."""
        if len(group) > 1:
            before = dict(self._stored), self.used_symmetry
            try:
                found = formula(asked)
            except _NO_FORMULA:
                pass
            else:
                lacks_proof = self._proves and not found.proved and not isinstance(asked.query, _OF_A_LAW)
                if not ((lacks_proof or found.error_over_tolerance(*asked.target) > 1) and self._is_small(group)):
                    return found.unproved(found.reason or _NO_PROOF) if self._proves and not found.proved else found
            self._stored, self.used_symmetry = before
        if len(group) == len(self._pieces.all):
            return None

        def solve(net: PieceNet) -> Ball:
            own = dict(zip(asked.observed, net.observables, strict=True))
            self._use(net)
            return net.answer_once(_observing(asked.query, own), asked.target, asked.times)

        return self._nets.run(solve, group, list(asked.observed.values()))

    def _by_formula(self, asked: _Asked) -> Ball:
        relative = asked.target.relative
        match query := asked.query:
            case q.Probability():
                return self._by_products(asked)
            case q.Mean() | q.Throughput():
                return self._by_linearity(asked)
            case q.Total(until=until, before=None) if until < math.inf:
                return self._by_linearity(asked)
            case q.Reach(condition, by):
                return self._lifetime(q.TimeTo(condition), asked).by(by, True, relative)
            case q.TimeTo() | q.TimeToAbsorption():
                return self._lifetime(query, asked).mean(relative)
            case q.Chance() | q.Quantile() | q.Deviation():
                self._attempt.cache.lacks_adjoint = True
                found = answer_by_law(query, lambda: self._law(query.of.quantity, asked), asked.target, asked.times)
                return found.unproved("there is no proof for a distribution or a `sojourn`")
            case _:
                raise Declined

    def _law(self, quantity: q.Quantity[Observable, float], asked: _Asked) -> Law:
        if isinstance(quantity, q.TimeTo | q.TimeToAbsorption):
            return self._lifetime(quantity, asked)
        if not isinstance(quantity, q.Snapshot) or (seen := asked.observed[quantity.value]).earnings.impulses:
            raise Declined
        expression = self._products.expression(seen.earnings.rate, seen.at, False, set())
        return snapshot(expression, quantity.at, asked.target.relative)

    def _lifetime(self, until: q.TimeTo[Observable] | q.TimeToAbsorption, asked: _Asked) -> Lifetime:
        if isinstance(until, q.TimeToAbsorption):
            return Lifetime(self._products.all_dead())
        seen = asked.observed[until.condition]
        return Lifetime(self._products.first_time(seen.earnings.rate, seen.at))

    def _by_linearity(self, asked: _Asked) -> Ball:
        """The sum over the terms of a reward. Its rounding covers that of taking them in another order."""
        [(observable, seen)] = asked.observed.items()
        parts = []
        for group, earnings in summands(self._pieces, seen.earnings).items():
            part = asked._replace(observed={observable: seen._replace(earnings=earnings)})
            if (found := self._answer(part, group or frozenset([0]), self._by_products)) is None:
                raise Declined
            parts.append(found)
        value = math.fsum(part.value for part in parts)
        size = math.fsum(abs(part.value) + part.cancellation for part in parts)
        if not size < math.inf:
            raise Declined
        error = (math.fsum(part.radius for part in parts) + 2 * UNIT * (len(parts) - 1) * size) * (1 + 4 * UNIT)
        methods = frozenset[str]().union(*(part.methods for part in parts))
        found = Ball(value, error, 0.0, max(size - abs(value), 0.0), methods, all(part.proved for part in parts))
        found.reason = next((part.reason for part in parts if not part.proved), "")
        return found

    def _by_products(self, asked: _Asked) -> Ball:
        """The values of an expression, each times its chance or the time spent at it."""
        query, relative = asked.query, asked.target.relative
        [seen] = asked.observed.values()
        if seen.earnings.impulses:
            raise Declined
        is_total = isinstance(query, q.Total)
        expression = self._products.expression(seen.earnings.rate, seen.at, self._proves and not is_total, asked.times)
        values = expression.values
        if not np.isfinite(values).all():
            raise Declined
        if seen.function == "prob":
            Event(expression)
        if isinstance(query, q.Total):
            signs = np.array([np.maximum(values, 0.0), np.maximum(-values, 0.0)])
            if not query.until:
                return Ball(0.0, methods=frozenset(["exact"]), proved=self._proves)
            found = integrate(expression, lambda _, chances: signs @ chances, query.until, relative)
            return weighed(expression, np.array([1.0, -1.0]), np.array([found.value, found.value + found.error]))
        assert isinstance(query, q.Probability | q.Mean | q.Throughput)
        if len(values) == 1:
            return Ball(float(values[0]), methods=frozenset(["exact"]), proved=self._proves)
        return weighed(expression, values, expression.at(np.array([query.at]), relative)[:, :, 0])


def _observing(part: Any, observables: Mapping[Observable, Observable]) -> Any:
    """The query with other observables."""
    if isinstance(part, Observable):
        return observables[part]
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{name: _observing(field, observables) for name, field in vars(part).items()})
    return part
