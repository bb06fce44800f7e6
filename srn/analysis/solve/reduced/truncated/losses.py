"""The chain on the kept markings, and how many of its firings are cut while a query watches it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.cache import SolvedChain, state_space
from srn.analysis.solve.chain_solver import ChainSolver
from srn.analysis.solve.reduced.truncated.windows import Window
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.vectors import NEGLIGIBLE, Tolerance
from srn.runtime.native.kernel import F64
from srn.statespace.graph import DEAD, Graph
from srn.statespace.reductions.truncation import traps
from srn.statespace.reductions.truncation.kept import Kept
from srn.statespace.space import StateSpace
from srn.statespace.tabulation import RewardTable, tabulate

ROUGHLY = 0.05  # the relative error to which a loss is found. It is added to it.
_ANY_LOSS = 1.0  # is negligible where only the likely markings count


class Loss(NamedTuple):
    """The mean number of cut firings in a window, or if they `recur` for ever, in a unit of time."""

    cuts: float
    recur: bool
    is_sharp: bool  # False if the bound is mostly the error that was said to be negligible


def stops_of(graph: Graph, window: Window) -> Mask:
    """The markings in which the window ends."""
    stops: Mask = (graph.kinds == DEAD) & window.to_death
    return stops if window.stop is None else tabulate(graph, window.stop).earned > 0


def _until_a_cut(ctmc: Ctmc, cut: F64, tolerance: Tolerance) -> F64:
    """The shares of the time from the likeliest state until the first cut.

    The long run itself would mislead the growth: while the firings into a full queue are cut, tokens pile up before it
    in markings that the whole net hardly visits.
    """
    shares, classes = ctmc.long_run.solve(tolerance).values, ctmc.long_run.classes
    if classes.closed.sum() > 1:
        return shares
    states = np.arange(len(cut) + 1)
    start = (states == shares.argmax()).astype(float)
    occupation = OccupationTimes(ctmc.rates.with_sink(cut), start, states < len(cut), None)
    times = occupation.solve(Tolerance((np.append(cut, 0.0),), ROUGHLY)).values[:-1]
    return times / times.sum() if 0 < times.sum() < math.inf else shares


class KeptChain:
    """`twin` is the same graph with exponential delays, if the net has delays. It only guides the growth.

    `most_stages` is the largest factor by which a clock can be quicker to run out than its mean says.
    """

    def __init__(self, kept: Kept, twin: Graph | None, most_stages: float, attempt: Attempt, net: CheckedNet) -> None:
        self.kept = kept
        method = attempt.options.method if net is attempt.top else None
        space = state_space(kept.graph, None, None)
        self.solver = ChainSolver(SolvedChain(space, Ctmc(space.rates, space.initial, method)), attempt, net)
        self._guide = self.solver.chain
        cut = kept.cut
        if twin is not None:
            exponential = StateSpace(twin, None)
            self._guide = SolvedChain(exponential, Ctmc(exponential.rates, exponential.initial, None))
            cut = most_stages * (cut if space.marking_of is None else cut[space.marking_of])
            cut[len(cut) - space.moments :] = 0.0
        self._cuts = RewardTable(cut, np.zeros(len(cut)))
        if kept.graph.flat_net.places.schedules:
            self.solver.scheduled.cuts = self._cuts

    def loss(self, window: Window, negligible: float, proves: bool) -> tuple[Loss, Ball]:
        """The loss, and its bound as a ball, which is proved if that is asked and can be done."""
        stop = None if window.stop is None and not window.to_death else self._stop(window)
        recur = window.is_long_run and self._cuts_recur(self.solver.chain)
        query: q.Expectation[RewardTable, float] = q.Total(self._cuts, window.until, stop)
        if recur:
            query = q.Mean(self._cuts, math.inf)
        target = Target(ROUGHLY, negligible)
        if window.since:
            early = self.solver.expect(q.Total(self._cuts, window.since, None), target)
            late = self.solver.scheduled.total(self._cuts, window.since, window.until, stop, target, window.since)
            found = Ball(early.value + late.value, early.radius + late.radius)
        else:
            found = self.solver.expect(query, target)
        if recur and not found.value and self.kept.graph.flat_net.places.schedules:  # the periods with cuts are over
            recur, query = False, q.Total(self._cuts, window.until, stop)
            found = self.solver.expect(query, target)
        if proves:
            from srn.analysis.solve.certify import Certifier

            found = Certifier(*self.solver.chain, ROUGHLY, negligible).certify(query, found.widened(negligible))
        return Loss(found.value + found.radius, recur, found.value >= found.radius or negligible <= NEGLIGIBLE), found

    def _stop(self, window: Window) -> RewardTable:
        stops = stops_of(self.kept.graph, window).astype(float)
        marking_of = self.solver.chain.space.marking_of
        return RewardTable(stops if marking_of is None else stops[marking_of], self._cuts.cancelled)

    def _cuts_recur(self, chain: SolvedChain) -> bool:
        return bool(self._cut_rates(chain)[chain.ctmc.long_run.classes.recurrent].any())

    def _cut_rates(self, chain: SolvedChain) -> F64:
        cut = self._cuts.earned if chain is self.solver.chain else self.kept.cut
        return cut[chain.space.tangible]

    def never_ends(self, window: Window) -> bool:
        """Whether the whole net, too, may come to stay where the window is still open."""
        space, ctmc = self._guide
        stops = stops_of(self.kept.graph, window)[space.tangible]
        absorbing = ctmc.stopped_by(stops)
        lasting = absorbing.ctmc.long_run.classes.recurrent[: len(absorbing.states)]
        return bool(traps.truly_closed(self.kept)[space.tangible][absorbing.states][lasting].any())

    def rough_weights(self, window: Window) -> F64:
        """The weights where only the likely markings count."""
        return self.weights(window, _ANY_LOSS)

    def weights(self, window: Window, negligible: float) -> F64:
        """The time that each marking takes of the window, or if cuts recur in it for ever, its share."""
        if window.since:
            return self.weights(Window(window.since), negligible) + self.weights(window._replace(since=0.0), negligible)
        space, ctmc = self._guide
        cut, states = self._cut_rates(self._guide), np.arange(ctmc.rates.size)
        if window.stop is not None or window.to_death:
            absorbing = ctmc.stopped_by(stops_of(self.kept.graph, window)[space.tangible])
            ctmc, cut, states = absorbing.ctmc, absorbing.restrict(cut), absorbing.states
        tolerance = Tolerance((cut,), ROUGHLY, negligible)
        if window.until < math.inf:
            found = ctmc.vector(window.until, True, tolerance, set()).values
        elif cut[ctmc.long_run.classes.recurrent].any():
            is_rough = negligible == _ANY_LOSS
            found = ctmc.long_run.solve(tolerance).values if is_rough else _until_a_cut(ctmc, cut, tolerance)
        else:
            found = ctmc.long_run.occupation.solve(tolerance).values
        weights = np.zeros(len(self.kept.cut))
        weights[np.arange(len(weights))[space.tangible][states]] = np.nan_to_num(found[: len(states)])
        return weights
