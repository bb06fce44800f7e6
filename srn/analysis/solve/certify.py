"""Proved bounds for the queries on one state space: which checker to run, and with what hints."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from srn.analysis.solve.balls import Ball
from srn.errors import LimitError
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.censoring import censor
from srn.markov.certify import elimination, squaring
from srn.markov.certify.bounds import ANYTHING, TINY, UNIT, Bounds, NoProof, Reward, on_entering
from srn.markov.certify.measures import Measures
from srn.markov.certify.process import Doubles, Process, in_doubles
from srn.markov.certify.ratio import Ratio
from srn.markov.certify.stepping import Stepping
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
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.firings import most_firings
from srn.statespace.graph import DEAD, VANISHING
from srn.statespace.space import StateSpace

SMALL_WORK = 3e4  # multiplications up to which elimination in decimals comes first
MOST_STEPS, MOST_STEPPING = 3e6, 1e11  # steps, and steps times arcs
MOST_SQUARING = 2e12  # multiplications, a minute or two
_FLOORS = (1e-18, 1e-21, 1e-24, 1e-28, 1e-34, 1e-45, 1e-70, 1e-130, 1e-305)


class Certifier:
    """Works on the graph as it was explored, with its vanishing markings."""

    def __init__(self, space: StateSpace, ctmc: Ctmc, tolerance: float, absolute: float) -> None:
        self._graph, self._ctmc, self._tolerance, self._absolute = space.graph, ctmc, tolerance, absolute
        self._space, rates = space, space.graph.rates
        self._whole = Measures(rates, space.graph.kinds == VANISHING, np.ones(rates.size, bool), self._ratio)
        self._search: Search | None = None  # of the whole chain
        self._steppings: dict[tuple[bytes, float], Stepping] = {}

    def certify(self, query: BoundQuery, answer: Ball) -> Ball:
        """The answer with a proved error, or else as it was, with the reason."""
        try:
            if bobbio_trivedi.NAME in answer.methods:
                raise NoProof(f"the method {bobbio_trivedi.NAME} is an approximation")
            with np.errstate(all="ignore"):
                bounds = self._enclose(query, max(self._aim(abs(answer.value) + answer.cancellation), NEGLIGIBLE))
        except NoProof as reason:
            return answer.unproved(str(reason))
        radius = bounds.radius_about(answer.value)
        if (
            radius == math.inf
            or bounds.high - bounds.low > max(abs(answer.value), answer.radius, NEGLIGIBLE) + answer.cancellation
        ):
            known = f"it lies between {bounds.low!r} and {bounds.high!r}"
            return answer.unproved(
                "no bound was found" if bounds == ANYTHING else f"all that is proved is that {known}"
            )
        return Ball(answer.value, radius, 0.0, answer.cancellation, answer.methods, proved=True)

    def _aim(self, size: float) -> float:
        return max(self._tolerance * size, self._absolute)

    def _enclose(self, query: BoundQuery, aim: float) -> Bounds:
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                return self._at(self._reward(reward), time, aim)
            case q.Total(reward, until, before):
                return self._total(self._reward(reward), before, until, aim)
            case q.Reach(condition, by):
                stops = self._where(condition)
                return self._reach(self._whole.stopped_by(stops), stops, by, aim)
            case q.TimeTo(condition):
                return self._time_to(self._where(condition))
            case q.TimeToAbsorption():
                return self._time_to(self._graph.kinds == DEAD)
            case q.VarianceRate():
                raise NoProof("there is no proof for `variance_rate`")
            case _:
                q.refuse(query, "the certifier")

    def _at(self, reward: Reward, time: float, aim: float) -> Bounds:
        chain = self._whole
        if time == math.inf:
            return chain.long_run(reward)
        if time == 0 and not chain.hidden[0]:
            return Bounds.around(float(reward.value[0]), float(reward.doubt[0]))
        return chain.constant(reward, chain.reached) or self._timed(chain, chain.reached, reward, time, False, aim)

    def _total(self, reward: Reward, before: Observable | None, time: float, aim: float) -> Bounds:
        chain, inside = self._whole, self._whole.reached
        if before:
            stops = self._where(before)
            chain, reward = chain.stopped_by(stops), reward.only(~stops)
            inside = chain.reached & ~stops
        return chain.total(reward) if time == math.inf else self._timed(chain, inside, reward, time, True, aim)

    def _time_to(self, stops: Mask) -> Bounds:
        return self._whole.stopped_by(stops).time_to(stops)

    def _where(self, condition: Observable) -> Mask:
        return self._space.tabulate(condition)[0] > 0

    def _reward(self, observable: Observable) -> Reward:
        value, cancelled = self._space.tabulate(observable)
        if not observable.impulse_reward:
            return Reward.exactly(value)
        gross, terms = np.abs(value) + cancelled, most_firings(self._space.explored, observable) + 4
        if not gross.max() < 1e307:
            raise NoProof("its reward is too near the largest double")
        return Reward(value, terms * (2 * UNIT * gross + TINY * (gross > 0)))

    def _reach(self, chain: Measures, target: Mask, time: float, aim: float) -> Bounds:
        arrived, inside = Reward.exactly(target), chain.reached & ~target
        if time == math.inf or target[0]:
            return chain.long_run(arrived)
        found = self._timed(chain, inside, on_entering(chain.rates, arrived), time, True, aim)
        return found.meet(Bounds(0.0, 1.0))

    def _ratio(self, ratio: Ratio, hidden: Mask) -> Bounds:
        found, by_residuals = ANYTHING, partial(self._by_residuals, hidden=hidden)
        for check in (_eliminating(SMALL_WORK), by_residuals, _eliminating(elimination.MOST_WORK)):
            with suppress(NoProof, LimitError, Unsettled, ZeroDivisionError):  # the last if a mean has underflowed
                found = found.meet(check(ratio))
            if found.high - found.low <= max(self._aim(min(map(abs, found))), NEGLIGIBLE) < math.inf:
                break
        return found

    def _by_residuals(self, ratio: Ratio, hidden: Mask) -> Bounds:
        whole = ratio.rates is self._graph.rates
        search = (whole and self._search) or self._new_search(ratio, hidden, whole)
        self._search = search if whole else self._search
        return search.enclose(ratio, self._tolerance / 4)

    def _new_search(self, ratio: Ratio, hidden: Mask, whole: bool) -> Search:
        def prepare(rates: RateMatrix, shown: Mask | slice) -> tuple[Poisson, F64]:
            solver = self._ctmc.long_run if rates is self._ctmc.rates else Stationary(rates, None)
            weights = np.abs(ratio.a.value[shown]), ratio.b.value[shown], np.ones(rates.size)
            found = solver.solve(Tolerance(weights, max(self._tolerance, 1e-6)))
            return Poisson(rates, found.values, found.method != gth.NAME), found.values

        if hidden.any() and not hidden.all():
            with suppress(Unsettled):
                rates = self._ctmc.rates if whole else censor(ratio.rates, hidden).rates
                through = ThroughVanishing(ratio.rates, hidden, *prepare(rates, ~hidden))
                return Search(through, through.stationary)
        return Search(*prepare(ratio.rates, slice(None)))

    def _timed(self, chain: Measures, inside: Mask, reward: Reward, time: float, summed: bool, aim: float) -> Bounds:
        process = Process(chain.rates, chain.hidden, inside, reward.only(inside))
        if not (process.reward.value.any() or process.reward.doubt.any()):
            return Bounds(0.0, 0.0)
        if not len(process.states) or (summed and time == 0):
            return self._at_once(chain, inside, process.reward)
        found = ANYTHING
        for bounds in self._timed_attempts(process, time, summed, aim):
            found = found.meet(bounds)
            if found.high - found.low <= 1.6 * aim:
                break
        if found == ANYTHING:
            raise NoProof("its horizon is too long for a chain of this size")
        return found

    def _at_once(self, chain: Measures, inside: Mask, reward: Reward) -> Bounds:
        """What is earned before any time passes."""
        stops = ~(inside & chain.hidden)
        return chain.stopped_by(stops).total(reward.only(~stops))

    def _timed_attempts(self, process: Process, time: float, summed: bool, aim: float) -> Iterator[Bounds]:
        key = hashlib.sha256(b"".join(array.tobytes() for array in (process.inside, *process.reward))).digest()
        known = [stepping.chain for (other, _), stepping in self._steppings.items() if other == key]
        chain, size = known[0] if known else in_doubles(process), len(process.states)
        most = float(np.abs(chain.reward.value).max()) * (time if summed else 1.0)
        floors = [floor for floor in _FLOORS if floor * most < 1e-5 * aim][:3] or [_FLOORS[-1]]
        for floor in floors:
            stepping = self._stepping(key, chain, floor)
            steps, rough = stepping.steps(time), stepping.rounding(time) > self._tolerance / 2
            work = steps * (chain.rates.arcs + size + 1000)
            squared = squaring.Effort.needed(size, min(steps, 1e40), floor).multiplications(size)
            if squared <= MOST_SQUARING and (rough or squared < 10 * work):
                yield squaring.enclose(process, time, summed, floor)
            elif steps <= MOST_STEPS and work <= MOST_STEPPING:
                yield (bounds := stepping.enclose(time, summed))
                if rough and bounds.high - bounds.low < 4 * stepping.rounding(time) * aim / self._tolerance:
                    return

    def _stepping(self, key: bytes, chain: Doubles, floor: float) -> Stepping:
        if (key, floor) not in self._steppings:
            if len(self._steppings) * (1000 + chain.rates.size) > 1e6:
                self._steppings.clear()
            self._steppings[key, floor] = Stepping(chain, floor)
        return self._steppings[key, floor]


def _eliminating(most_work: float) -> Callable[[Ratio], Bounds]:
    def check(ratio: Ratio) -> Bounds:
        pattern = ratio.rates.pattern
        if pattern.size == 1:
            return elimination.enclose(ratio, [0])
        hopeless = 20 * pattern.size > most_work or dissection.typical_width(pattern) ** 3 > 30 * most_work
        plan = None if hopeless else dissection.plan(pattern, [], most_work)
        return elimination.enclose(ratio, plan.order.tolist()) if plan else ANYTHING

    return check
