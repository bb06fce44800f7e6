"""Proves bounds for the queries on one state space, by choosing among the checkers of `srn.markov.certify`.

Nothing that is chosen here can make a bound wrong. The solvers only give hints, which the checkers verify, and the
meet of two proved intervals is proved. Queries with no time come down to ratios of long-run means, which are handled
here. Those with a time go to `certify_transient`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.certify_transient import TransientCertifier
from srn.errors import LimitError
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.censoring import censor
from srn.markov.certify import elimination
from srn.markov.certify.bounds import ANYTHING, TINY, UNIT, Bounds, NoProof, RewardBounds, on_entering
from srn.markov.certify.measures import Measures
from srn.markov.certify.ratio import Ratio
from srn.markov.ctmc import Ctmc
from srn.markov.direct import dissection
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady import gth
from srn.markov.steady.poisson import Poisson
from srn.markov.steady.stationary import Stationary
from srn.markov.steady.through_vanishing import ThroughVanishing, Unsettled
from srn.markov.vectors import NEGLIGIBLE, Tolerance
from srn.markov.witness import Search
from srn.runtime.native.kernel import F64
from srn.statespace.firings import most_firings
from srn.statespace.graph import DEAD, VANISHING
from srn.statespace.space import Reward, StateSpace
from srn.statespace.tabulation import RewardTable

# These are empirical. They trade time against the width of a bound.
_SMALL_WORK = 3e4  # multiplications up to which elimination in decimals comes first
_LEAST_WORK_A_STATE = 20  # multiplications. With the next, it rules out an elimination before any order is sought.
_WIDTH_CUBED_OVER_WORK = 30  # the most by which the cube of a chain's typical width is taken to overstate the work
_RESIDUAL_TIGHTENING = 4  # of the tolerance, for a bound from residuals, which has two sides and may have two steps
_HINT_TOLERANCE = 1e-6  # is enough for the stationary vector, which only guides the search for a witness

# These belong to the proof.
_SPARE_TERMS = 4  # roundings in a state's reward, beyond one for each firing that earns
_LARGEST_REWARD = 1e307  # above which the bound on that rounding could overflow


class Certifier:
    """Works on the graph as it was explored, with its vanishing markings, so that their removal needs no trust."""

    def __init__(self, space: StateSpace, ctmc: Ctmc, tolerance: float, absolute: float) -> None:
        self._space = space
        self._graph = space.graph
        self._ctmc = ctmc
        self._tolerance = tolerance
        self._absolute = absolute
        rates = space.graph.rates
        self._whole = Measures(rates, space.graph.kinds == VANISHING, np.ones(rates.size, bool), self._ratio)
        self._whole_search: Search | None = None
        self._transient = TransientCertifier(tolerance)

    def certify(self, query: q.Query[Reward, float], answer: Ball) -> Ball:
        """The answer with a proved error. Failing a proof that supports a digit of it, it is kept with the reason."""
        if bobbio_trivedi.NAME in answer.methods:
            return answer.unproved(f"the method {bobbio_trivedi.NAME} is an approximation")
        try:
            with np.errstate(all="ignore"):
                bounds = self._enclose(query, self._target(abs(answer.value) + answer.cancellation))
        except NoProof as reason:
            return answer.unproved(str(reason))
        if bounds == ANYTHING:
            return answer.unproved("no bound was found")
        radius = bounds.radius_about(answer.value)
        widest = max(abs(answer.value), answer.radius, NEGLIGIBLE) + answer.cancellation
        if radius == math.inf or bounds.high - bounds.low > widest:
            return answer.unproved(f"all that is proved is that it lies between {bounds.low!r} and {bounds.high!r}")
        return Ball(answer.value, radius, 0.0, answer.cancellation, answer.methods, proved=True)

    def _target(self, size: float) -> float:
        """The absolute error that meets the tolerance, for a value of this size."""
        return max(self._tolerance * size, self._absolute, NEGLIGIBLE)

    def _enclose(self, query: q.Query[Reward, float], target: float) -> Bounds:
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                return self._at(self._reward(reward), time, target)
            case q.Total(reward, until, before):
                return self._total(self._reward(reward), before, until, target)
            case q.Reach(condition, by):
                return self._reach(self._where(condition), by, target)
            case q.TimeTo(condition):
                return self._time_to(self._where(condition))
            case q.TimeToAbsorption():
                return self._time_to(self._graph.kinds == DEAD)
            case q.VarianceRate():
                raise NoProof("there is no proof for `variance_rate`")
            case q.Windowed():
                raise NoProof("there is no proof for a window that starts with `from`")
            case q.Sojourn() | q.Chance() | q.Quantile() | q.Deviation():
                raise NoProof("there is no proof for a distribution or a `sojourn`")
            case _:
                q.refuse(query, "the certifier")

    def _at(self, reward: RewardBounds, time: float, target: float) -> Bounds:
        chain = self._whole
        if time == math.inf:
            return chain.long_run(reward)
        if time == 0 and not chain.vanishing[0]:
            return Bounds.around(float(reward.value[0]), float(reward.error_bound[0]))
        if (constant := chain.constant(reward, chain.reached)) is not None:
            return constant
        return self._transient.enclose(chain, chain.reached, reward, time, target, accumulated=False)

    def _total(self, reward: RewardBounds, before: Reward | None, time: float, target: float) -> Bounds:
        chain = self._whole
        inside = chain.reached
        if before is not None:
            stops = self._where(before)
            chain = chain.stopped_by(stops)
            reward = reward.only(~stops)
            inside = chain.reached & ~stops
        if time == math.inf:
            return chain.total(reward)
        return self._transient.enclose(chain, inside, reward, time, target, accumulated=True)

    def _reach(self, stops: Mask, time: float, target: float) -> Bounds:
        """The chance of having stopped. By a finite time, it is the total of a reward of 1 for entering a stop."""
        chain = self._whole.stopped_by(stops)
        arrived = RewardBounds.exactly(stops)
        if time == math.inf or stops[0]:
            return chain.long_run(arrived)
        arriving = on_entering(chain.rates, arrived)
        found = self._transient.enclose(chain, chain.reached & ~stops, arriving, time, target, accumulated=True)
        return found.meet(Bounds(0.0, 1.0))

    def _time_to(self, stops: Mask) -> Bounds:
        return self._whole.stopped_by(stops).time_to(stops)

    def _where(self, condition: Reward) -> Mask:
        return self._reward(condition).value > 0

    def _reward(self, observable: Reward) -> RewardBounds:
        """The reward of each marking. A rate reward is exact, and impulse rewards are a rounded sum of products."""
        if isinstance(observable, RewardTable):
            return RewardBounds.exactly(observable.earned)
        value, cancelled = self._space.tabulate(observable)
        if not observable.impulse_reward:
            return RewardBounds.exactly(value)
        gross = np.abs(value) + cancelled
        terms = most_firings(self._space.explored, observable) + _SPARE_TERMS
        if not gross.max() < _LARGEST_REWARD:
            raise NoProof("its reward is too near the largest double")
        underflow = np.where(gross > 0, TINY, 0.0)
        return RewardBounds(value, terms * (2 * UNIT * gross + underflow))

    def _ratio(self, ratio: Ratio, vanishing: Mask) -> Bounds:
        """Bounds on a ratio of long-run means. The checkers are run from the cheapest, until the bounds will do."""
        by_residuals = partial(self._by_residuals, vanishing=vanishing)
        found = ANYTHING
        for check in (_eliminating(_SMALL_WORK), by_residuals, _eliminating(elimination.MOST_WORK)):
            with suppress(NoProof, LimitError, Unsettled, ZeroDivisionError):  # the last if a mean has underflowed
                found = found.meet(check(ratio))
            if found.high - found.low <= self._target(min(map(abs, found))) < math.inf:
                break
        return found

    def _by_residuals(self, ratio: Ratio, vanishing: Mask) -> Bounds:
        """The search on the whole chain is kept, since all its long-run measures can share it."""
        if ratio.rates is not self._graph.rates:
            search = self._new_search(ratio, vanishing)
        else:
            search = self._whole_search = self._whole_search or self._new_search(ratio, vanishing)
        return search.enclose(ratio, self._tolerance / _RESIDUAL_TIGHTENING)

    def _new_search(self, ratio: Ratio, vanishing: Mask) -> Search:
        """A search for witnesses, which solves on the tangible states alone if it can extend that to the others."""
        if vanishing.any() and not vanishing.all():
            with suppress(Unsettled):
                is_whole = ratio.rates is self._graph.rates
                tangible = self._ctmc.rates if is_whole else censor(ratio.rates, vanishing).rates
                through = ThroughVanishing(ratio.rates, vanishing, *self._poisson(ratio, tangible, ~vanishing))
                return Search(through, through.stationary)
        return Search(*self._poisson(ratio, ratio.rates, slice(None)))

    def _poisson(self, ratio: Ratio, rates: RateMatrix, states: Mask | slice) -> tuple[Poisson, F64]:
        """A solver of the Poisson equation, and the stationary vector, for the chain `rates` on these of its states."""
        solver = self._ctmc.long_run if rates is self._ctmc.rates else Stationary(rates, None)
        weights = np.abs(ratio.a.value[states]), ratio.b.value[states], np.ones(rates.size)
        stationary = solver.solve(Tolerance(weights, max(self._tolerance, _HINT_TOLERANCE)))
        return Poisson(rates, stationary.values, iterated=stationary.method != gth.NAME), stationary.values


def _eliminating(most_work: float) -> Callable[[Ratio], Bounds]:
    """The checker by elimination, which proves nothing if it would take more multiplications than this."""

    def check(ratio: Ratio) -> Bounds:
        pattern = ratio.rates.pattern
        if pattern.size == 1:
            return elimination.enclose(ratio, [0])
        if _LEAST_WORK_A_STATE * pattern.size > most_work:
            return ANYTHING
        if dissection.typical_width(pattern) ** 3 > _WIDTH_CUBED_OVER_WORK * most_work:
            return ANYTHING
        plan = dissection.plan(pattern, [], most_work)
        return elimination.enclose(ratio, plan.order.tolist()) if plan else ANYTHING

    return check
