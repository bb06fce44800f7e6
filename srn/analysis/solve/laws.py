"""Makes the law of each random quantity from the state space, and keeps it for the other queries about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np

from srn.analysis.solve import balls
from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball, ball
from srn.analysis.solve.options import Options
from srn.errors import LimitError, no_method
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.discrete import Discrete
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.distributions.phase_type import PhaseType
from srn.markov.rates import Mask
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import Observable
from srn.statespace.explore import state_limit
from srn.statespace.graph import VANISHING
from srn.statespace.space import Reward, StateSpace
from srn.statespace.tabulation import RewardTable
from srn.statespace.tagging import NO_ARRIVALS, Passage, places_in

Expect = Callable[[q.Expectation[Reward, float], Target], Ball]

# These are empirical.
_KEPT = 8  # laws
_FOR_RATIOS = 4  # the two sides of Little's law are found this much more accurately than their ratio
_FOR_THE_START = 64  # and the long-run probabilities from which a token's chain starts
_ROUNDINGS_A_LEVEL = 8  # for each vanishing state that a rate of that chain passes through
_UNDERFLOWING = 1e-280  # a smaller probability need have no relative accuracy

_WITH_A_CLOCK = "with a `delay` other than `erlang`, the distribution of a total or a `sojourn` cannot be solved."


class Laws:
    def __init__(self, space: StateSpace, ctmc: Ctmc, expect: Expect, options: Options) -> None:
        self._space, self._ctmc, self._expect, self._options = space, ctmc, expect, options
        self._known: dict[Hashable, Law] = {}
        self.scheduled_time_to: Callable[[Mask | None], Law] | None = None  # as `ScheduledSolver.law`
        self.stand_ins: dict[tuple[int, ...], tuple[int, ...]] = {}  # places whose tokens stay as long as others'
        self.clocked_time_to: Callable[[Mask], Law] | None = None  # for a net that is no Markov chain

    def of(self, quantity: q.Quantity[Observable, float], target: Target) -> Law:
        if self._ctmc.method == bobbio_trivedi.NAME:
            raise LimitError("distributions are those of the exact chain. Drop --method bobbio-trivedi.")
        if self._space.has_clock and not isinstance(quantity, q.Snapshot | q.TimeTo | q.TimeToAbsorption):
            raise no_method(Fault, _WITH_A_CLOCK)
        match quantity:
            case q.Snapshot(value, at):
                return self._snapshot(value, at)
            case q.TimeTo(condition) if self.scheduled_time_to:
                return self.scheduled_time_to(self._space.where(condition))
            case q.TimeToAbsorption() if self.scheduled_time_to:
                return self.scheduled_time_to(None)
            case q.TimeTo(condition):
                return self._time_to(self._space.where(condition))
            case q.TimeToAbsorption():
                return self._time_to(self._space.dead)
            case q.Sojourn(tokens, order):
                places = self._followed(tokens)
                return self._kept((places, order), lambda: self._sojourn(places, order, target))
            case q.Total(reward, until, before):
                return self._total(reward, until, None if before is None else self._space.where(before))
            case q.Windowed():
                raise no_method(
                    Fault, "the distribution of a `total` with `from` cannot be solved.", "Use `srn simulate`."
                )
            case _:
                q.refuse(quantity, "the solver for distributions")

    def _followed(self, tokens: Observable) -> tuple[int, ...]:
        places = places_in(self._space, tokens)
        return self.stand_ins.get(places, places)

    def _kept(self, key: Hashable, make: Callable[[], Law]) -> Law:
        law = self._known[key] = self._known.pop(key) if key in self._known else make()
        if len(self._known) > _KEPT:
            del self._known[next(iter(self._known))]
        return law

    def _snapshot(self, value: Observable, at: float) -> Law:
        space = self._space
        is_marking = np.zeros(space.graph.rates.size, bool)  # tangible, and not the moment at which a clock runs out
        is_marking[space.tangible] = True
        is_marking[len(is_marking) - space.moments :] = False

        def expectation(values: F64, accuracy: Accuracy) -> Number:
            if values.min() == values.max():
                return Number(float(values[0]))
            earned = np.zeros(len(is_marking))
            earned[is_marking] = values
            found = self._expect(q.Mean(RewardTable(earned, np.zeros(len(earned))), at), Target(*accuracy))
            return Number(found.value, found.radius, join_methods(*found.methods))

        return Discrete(space.tabulate(value).earned[is_marking], expectation)

    def _time_to(self, stops: Mask) -> Law:
        key = np.packbits(stops).tobytes()
        if make := self.clocked_time_to:
            return self._kept(key, lambda: make(stops))
        return self._kept(key, lambda: PhaseType(self._ctmc.stopped_by(stops), self._space.rounding))

    def _total(self, reward: Observable, until: float, stops: Mask | None) -> Law:
        from srn.analysis.solve import total_laws  # which the other quantities never need
        from srn.statespace.earnings import reward_chain

        chain = reward_chain(self._space, reward, stops)
        return self._kept(total_laws.key_of(chain, until), lambda: total_laws.law_of(chain, until, self._ctmc.method))

    def mean_sojourn(self, sojourn: q.Sojourn[Observable], target: Target) -> Ball:
        """By Little's law (1961): the mean number of tokens over the rate at which they arrive, in any order."""
        passage = Passage(self._space, self._followed(sojourn.tokens))
        tighter = Target(target.relative / _FOR_RATIOS, 0.0)
        held, arriving = (
            self._expect(q.Mean(each, math.inf), tighter) for each in (passage.held(), passage.arrivals())
        )
        if not (arriving.value or arriving.radius):
            raise Fault(NO_ARRIVALS)
        return ball(balls.operations(lambda crossing: crossing.unmoved)["div"](held, arriving))

    def _sojourn(self, places: tuple[int, ...], order: str | None, target: Target) -> Law:
        time, error = self._long_run_times(Tolerance((), target.relative / _FOR_THE_START))
        tagged = Passage(self._space, places).tagged_chain(time, order, state_limit(self._options.max_states))
        if tagged is None:
            raise Fault(NO_ARRIVALS)
        departed = np.arange(tagged.rates.size) == tagged.rates.size - 1
        rounding = self._space.rounding + 2 * error + _ROUNDINGS_A_LEVEL * ROUNDOFF * (tagged.depth + 1)
        return PhaseType(Ctmc(tagged.rates, tagged.initial, self._ctmc.method).stopped_by(departed), rounding)

    def _long_run_times(self, tolerance: Tolerance) -> tuple[F64, float]:
        """For each state of the graph the factor that turns its rates into flows, and the relative error of all.

        For a tangible state that is its probability. For a vanishing one it is the time that the flow into the
        vanishing states would spend there, if weights were rates.
        """
        space, rates = self._space, self._space.graph.rates
        found = self._ctmc.long_run.solve(tolerance)
        time, error = np.zeros(rates.size), _relative_error(found)
        time[space.tangible] = found.values
        if space.vanishing:
            vanishing = space.graph.kinds == VANISHING
            passing = OccupationTimes(rates, rates.rmatvec(time) * vanishing, vanishing, None).solve(tolerance)
            time, error = time + passing.values, error + _relative_error(passing)
        return time, error


def _relative_error(vector: Vector) -> float:
    """The largest of any entry."""
    errors = vector.absolute_errors() + vector.lost
    counts = errors > _UNDERFLOWING
    return float((errors[counts] / np.maximum(vector.values[counts], errors[counts])).max(initial=vector.relative))
