"""Makes the sources for an expression over several pieces, and for the first time that a condition holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.independent.nets import Nets, PieceNet
from srn.analysis.solve.reduced.independent.sources import (
    Answer,
    Combined,
    Declined,
    Event,
    OfAnswers,
    OfChain,
    OfClock,
    Source,
)
from srn.analysis.solve.reduced.quotients import Solver
from srn.language import queries as q
from srn.language.source import Position
from srn.markov.distributions.law import Accuracy
from srn.markov.rates import Mask
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.combining import Combination, is_monotone
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_terms import Localised, alternatives
from srn.statespace.reductions.pieces_written import Observed
from srn.statespace.unfold.bound_terms import Earnings
from srn.statespace.unfold.terms import Apply, Ref, Term, apply

# These are empirical.
_MOST_CELLS = 200_000_000  # of the tables that combine the pieces: some tens of seconds, and under a gigabyte
_MOST_ASKED = 200  # outcomes of one piece, where each is a query of its own
_MOST_CONDITIONS = 4  # on one truncated piece

_SMOOTH = ("erlang", "gamma", "lognormal", "weibull")
_CONDITIONS = ("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")


class _View(NamedTuple):
    """A piece as some terms see it. `values` has a row for each term, and a column for each outcome.

    A truncated piece has no `source`, since its chain does not show all that can happen.
    """

    values: F64
    source: OfChain | None
    has_clock: bool


class Products:
    """`use` is told of each chain that an answer rests on. `is_large` is as for `Localised`."""

    def __init__(
        self, pieces: Pieces, nets: Nets, is_large: Callable[[int], bool], use: Callable[[PieceNet], Solver]
    ) -> None:
        self._pieces, self._nets, self._is_large, self._use = pieces, nets, is_large, use
        self._views: dict[PieceNet, _View] = {}

    def expression(self, term: Term, at: Position, proves: bool, times: set[float]) -> Combined:
        """The values of a term. `times` are those at which it will be asked for.

        In the long run, the mean of a product is the product of the means unless two pieces keep time with each other.
        """
        local, views = self._seen(term, at)
        numbers = [k for k, view in views.items() if view.has_clock]
        if sum(self._nets.run(_may_be_periodic, frozenset([k])) for k in numbers) > 1:
            raise Declined
        sources: list[Source] = []
        for number, view in views.items():
            if view.source:
                view.source.expected |= times
            if not view.source or view.has_clock or (proves and view.values.shape[1] <= _MOST_ASKED):
                sources.append(OfAnswers(self._asked(number, list(local.seen[number].values()), view, at)))
            else:
                sources.append(view.source)
        return Combined(Combination(local.term, _tables(local, views), _MOST_CELLS), sources)

    def first_time(self, condition: Term, at: Position) -> Source:
        """Whether the condition has held yet. Of alternatives on separate groups, it is the first that does."""
        parts = alternatives(self._pieces, condition)
        if len(parts) == 1:
            return self._monotone(condition, at)
        return _joined("or", [self._alternative(group or frozenset([0]), term, at) for group, term in parts.items()])

    def all_dead(self) -> Source:
        """Whether nothing can fire any more. A piece that is dead stays so."""

        def dead(net: PieceNet) -> Source:
            return self._stopped(net, net.solver.chain.space.dead)

        return _joined("and", [self._nets.run(dead, frozenset([k])) for k in range(len(self._pieces.all))])

    def _alternative(self, group: Group, condition: Term, at: Position) -> Source:
        """Markings beyond the condition need not be explored, but a `halt` would stop in a vanishing one too."""
        if len(group) > 1:
            with suppress(Declined):
                return self._monotone(condition, at)
        observed = Observed("prob", Earnings(condition, {}), at)
        may_halt = len(group) > 1 and not self._pieces.has_immediates(group)

        def stopped(net: PieceNet) -> Source:
            return self._stopped(net, net.solver.chain.space.where(net.observables[0]))

        return self._nets.run(stopped, group, [observed], observed if may_halt else None)

    def _stopped(self, net: PieceNet, stops: Mask) -> Source:
        space, ctmc = self._use(net).chain
        if net.bare.overflow or not _has_smooth_times(net):
            raise Declined
        absorbing = ctmc.stopped_by(stops)
        outcome = absorbing.restrict(np.zeros(len(stops)), 1.0).astype(np.int64)
        source = OfChain(absorbing.ctmc, outcome, 2, space.rounding)
        return OfClock(_passage(net, stops), source) if space.has_clock else source

    def _monotone(self, condition: Term, at: Position) -> Source:
        """If no firing can make a condition false, it has held by a time just if it holds then."""
        local, views = self._seen(condition, at)
        if len(views) < 2 or any(not view.source for view in views.values()):
            raise Declined
        if not all(self._nets.run(_has_smooth_times, frozenset([k])) for k, view in views.items() if view.has_clock):
            raise Declined
        tables, chains = _tables(local, views), [view.source for view in views.values() if view.source]
        if not is_monotone(local.term, tables, [chain.moves for chain in chains]):
            raise Declined
        sources = [
            OfClock(self._asked(k, list(local.seen[k].values()), view, at), chain) if view.has_clock else chain
            for (k, view), chain in zip(views.items(), chains, strict=True)
        ]
        return Event(Combined(Combination(local.term, tables, _MOST_CELLS), sources))

    def _seen(self, term: Term, at: Position) -> tuple[Localised, dict[int, _View]]:
        local = Localised(self._pieces, term, self._is_large)
        views = {}
        for number, seen in local.seen.items():
            if number in self._nets.overflowed:
                views[number] = self._truths(number, list(seen.values()))
                continue
            observed = [Observed("mean", Earnings(each, {}), at) for each in seen.values()]
            views[number] = self._nets.run(self._view, frozenset([number]), observed)
        return local, views

    def _truths(self, number: int, terms: list[Term]) -> _View:
        """The outcomes of a truncated piece are known only if the terms are conditions: they hold or not."""
        has_delay = any(each.timing and each.timing.delay for each in self._pieces.all[number].transitions)
        are_conditions = all(isinstance(each, Apply) and each.name in _CONDITIONS for each in terms)
        if has_delay or not are_conditions or len(terms) > _MOST_CONDITIONS:
            raise Declined
        return _View(np.array(list(product((0.0, 1.0), repeat=len(terms)))).T, None, False)

    def _view(self, net: PieceNet) -> _View:
        """States in which all the terms have the same values are one outcome."""
        space, ctmc = self._use(net).chain
        if net.bare.overflow:
            raise Declined
        if net not in self._views:
            states = ctmc.rates.size - space.moments
            table = np.array([space.tabulate(each).earned[space.tangible][:states] for each in net.observables])
            outcome = _numbered(table)
            values = table[:, np.unique(outcome, return_index=True)[1]]
            if space.moments:  # at which a clock runs out. Each is seen as the one state that leads to it.
                before, after = ctmc.rates.pattern.sources(), ctmc.rates.pattern.target
                outcome = np.append(outcome, np.zeros(space.moments, np.int64))
                outcome[after[after >= states]] = outcome[before[after >= states]]
            self._views[net] = _View(values, OfChain(ctmc, outcome, values.shape[1], space.rounding), space.has_clock)
        return self._views[net]

    def _asked(self, number: int, terms: list[Term], view: _View, at: Position) -> Answer:
        if view.values.shape[1] > _MOST_ASKED:
            raise Declined
        conditions = (apply("and", *map(partial(apply, "eq"), terms, column)) for column in view.values.T.tolist())
        observed = [Observed("prob", Earnings(each, {}), at) for each in conditions]

        def answers(time: float, relative: float) -> list[Ball]:
            def ask(net: PieceNet) -> list[Ball]:
                queries = (q.Probability(each, time) for each in net.observables)
                found = [net.answer_once(query, Target(relative, 0.0), set()) for query in queries]
                self._use(net)
                return found

            return self._nets.run(ask, frozenset([number]), observed)

        return answers


def _numbered(table: F64) -> I64:
    """A number for each column, which is the same for equal columns."""
    number = np.zeros(table.shape[1], np.int64)
    for row in table:
        distinct, rank = np.unique(row, return_inverse=True)
        number = np.unique(number * len(distinct) + rank, return_inverse=True)[1]
    return number


def _tables(local: Localised, views: dict[int, _View]) -> list[dict[str, F64]]:
    return [dict(zip(local.seen[number], view.values, strict=True)) for number, view in views.items()]


def _joined(operation: str, events: Sequence[Source]) -> Source:
    names = [str(number) for number in range(len(events))]
    term = Apply(operation, tuple(Ref("place", name) for name in names))
    return Event(Combined(Combination(term, [{name: np.arange(2.0)} for name in names], _MOST_CELLS), events))


def _has_smooth_times(net: PieceNet) -> bool:
    """Whether every delay can take any time above 0, and none with a chance of its own, as a `Lifetime` assumes."""
    return not net.solver.chain.space.has_clock or all(d.distribution in _SMOOTH for d in net.program.delays.values())


def _passage(net: PieceNet, stops: Mask) -> Answer:
    """The chances that a piece with a clock has not yet been in one of these states, and that it has."""
    solver = net.solver
    assert isinstance(solver, ChainSolver)
    law = solver.clocked_time_to(stops)

    def answers(time: float, relative: float) -> list[Ball]:
        is_finite = time < math.inf
        found = (law.chance(time, above, above != is_finite, Accuracy(relative)) for above in (True, False))
        return [Ball(each.value, each.error, methods=frozenset(each.method.split("+"))) for each in found]

    return answers


def _may_be_periodic(net: PieceNet) -> bool:
    """A piece has a limit if it keeps coming back to a state with no clock, since its stay there has a density."""
    space, ctmc = net.solver.chain
    may_be_fixed = "deterministic", "discrete", "expolynomial"
    if all(delay.distribution not in may_be_fixed for delay in net.program.delays.values()):
        return False
    is_moment = np.arange(ctmc.rates.size) >= ctmc.rates.size - space.moments
    is_free = ~is_moment & (ctmc.rates.matvec(is_moment.astype(float)) == 0)
    classes = ctmc.long_run.classes
    return bool((classes.closed & (sum_by(classes.of_state, 1.0 * is_free) == 0)).any())
