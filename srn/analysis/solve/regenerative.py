"""The measures of a net in which a clock with no stages runs. Those at a time go on to `regenerative_transient`.

Such a net is a Markov regenerative process (Choi, Kulkarni and Trivedi, 1994). A long-run or absorption query is
answered on an equivalent CTMC, and again on that of an error-estimate run (see `Effort`). Their difference measures the
error of quadrature and truncation, and the effort rises until it is small enough.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.markov_solver import MarkovSolver
from srn.errors import LimitError, no_method
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask, RateMatrix
from srn.markov.regenerative import embedding, hazards, unrolling
from srn.markov.regenerative.delays import FLOORS, Effort
from srn.markov.regenerative.process import EquivalentCtmc, RegenerativeProcess
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, Tolerance, Vector
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.clocked import ClockedSpace
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import Observable
from srn.statespace.space import Reward, RewardVector, StateSpace

if TYPE_CHECKING:
    from srn.analysis.solve.regenerative_transient import TransientSolver

_ERLANG_ONLY = f"needs exponential or `erlang` delays. Use those, or give `srn simulate` {q.VARIANCE_RATE_BY_TOTAL}."
_NO_WINDOW = "`reach` with `from` needs exponential or `erlang` delays."
_AT_THE_START = "a `delay` other than `erlang` has no rate of firing at time 0. Ask for a later time."

# These are empirical, and decide the error.
_MARGIN = 4  # on the difference between the two runs
_TIGHTENING = 16  # of the target for each run, so that their own errors, times that margin, use about half of it
_RATE_SHIFT = 16 * ROUNDOFF  # of the rates in the error-estimate run, which shows what their rounding does
_AGREEMENT = 1e-6  # the relative difference between the runs that quadrature may explain
_ONLY_ROUNDING = 1e-13  # a relative error that no higher effort would lower

# These are empirical too. Seconds are guessed from the size of the work, and never measured.
_FIRST_SECONDS, _HIGHER_SECONDS = 1200.0, 60.0  # the most for the first effort, and for each higher one
_SECOND_RUN_LEEWAY = 2  # so that a first run is not wasted because its error-estimate run costs a little more
_UNROLLING_SECONDS = 0.5  # are added for unrolling, so that embedding is taken where both are quick
_HAZARDS_SECONDS = 3.0  # and these for the iteration, which may fail where the others cannot
_DOUBTFUL_SECONDS = 60.0  # and these where it is likely to
_KEPT = 16  # equivalent chains

_LEAST = 5e-324  # the least positive double

_Builder = embedding.Embedding | unrolling.Unrolling


class _Runs(NamedTuple):
    """The equivalent chains of one level of effort."""

    first: _Equivalent
    second: _Equivalent  # of the error-estimate run


class RegenerativeSolver:
    """Answers the queries on one state space. Those that stop in the same states share their equivalent chains."""

    def __init__(self, space: StateSpace, ctmc: Ctmc) -> None:
        assert isinstance(space, ClockedSpace)
        if ctmc.method == bobbio_trivedi.NAME:
            raise LimitError(f"the method `{ctmc.method}` needs exponential or Erlang delays. Drop --method.")
        self._space = space
        self._method = ctmc.method
        self._process = space.process()
        self._size = self._process.rates.size
        self._known: dict[tuple[bytes, int, bool], _Runs | None] = {}  # by stops, level and whether iterated

    def answer(
        self,
        query: q.Expectation[Reward, float] | q.VarianceRate[Reward],
        target: Target,
        times: set[float] | None = None,
    ) -> Ball:
        """`times` are the others at which the same query will be asked."""
        times = times or set()
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                delays = self._space.explored.flat_net.program.delays
                if time == 0 and isinstance(reward, Observable) and not reward.transitions.isdisjoint(delays):
                    raise Fault(_AT_THE_START)
                return self._expectation(query, None, time, target, times)
            case q.Total(until=time, before=stop):
                return self._expectation(query, stop, time, target, times)
            case q.Reach(condition, time):
                return self._expectation(query, condition, time, target, times)
            case q.TimeTo(condition):
                return self._expectation(query, condition, math.inf, target, times)
            case q.TimeToAbsorption():
                return self._expectation(query, None, math.inf, target, times)
            case q.VarianceRate():
                raise Fault(f"`variance_rate` {_ERLANG_ONLY}")
            case _:
                q.refuse(query, "the solver for delays")

    def windowed(self, query: q.Windowed[Observable, float], target: Target) -> Ball:
        """A total in a window is that until its end, less that until just before its start."""
        if not query.start:
            return self.answer(query.of, target)
        if not isinstance(query.of, q.Total):
            raise no_method(Fault, _NO_WINDOW, "Use those, or estimate it with `srn simulate`.")
        whole, earlier = query.of, q.Total(query.of.reward, query.start, query.of.before)
        tighter = Target(target.relative / _TIGHTENING, target.absolute / _TIGHTENING)
        first, second = self.answer(whole, tighter), self.transient.answer(earlier, tighter, set(), just_before=True)
        if math.isinf(first.value):
            return first
        methods = first.methods | second.methods
        return Ball(first.value - second.value, first.radius + second.radius, methods=methods)

    @cached_property
    def transient(self) -> TransientSolver:
        from srn.analysis.solve.regenerative_transient import TransientSolver

        return TransientSolver(self._space)

    def _expectation(
        self, query: q.Expectation[Reward, float], stop: Reward | None, time: float, target: Target, times: set[float]
    ) -> Ball:
        """The best answer to a query that looks at the net until `time`, or until the condition `stop` holds."""
        if 0 < time < math.inf:
            return self.transient.answer(query, target, times)
        if time == 0:  # no clock has run yet
            return MarkovSolver(self._space, Ctmc(self._space.rates, self._space.initial, None), target).answer(query)

        def excess(answer: Ball) -> float:
            return answer.error_over_tolerance(*target)

        stops = np.zeros(self._size, bool) if stop is None else self._space.where(stop)[: self._size]
        tighter = Target(target.relative / _TIGHTENING, target.absolute / _TIGHTENING)
        best = None
        for runs in self._levels(stops):
            first, second = (run.answer(query, tighter) for run in runs)
            found = _compared(first, second, runs.first)
            best = found if best is None else min(found, best, key=excess)
            if not runs.first.is_settled and found.error:
                continue
            curable = found.error - 2 * max(first.error, second.error)  # the rest comes from solving the two chains
            if excess(best) <= 1 or curable < _ONLY_ROUNDING * abs(found.value) < math.inf:
                break
        assert best is not None
        return best

    def long_run(self, tolerance: Tolerance) -> Vector:
        """The long-run probability of each tangible state."""
        for runs in self._levels(np.zeros(self._size, bool)):
            (values, errors), (other, _) = (run.long_run(tolerance.tightened(_TIGHTENING)) for run in runs)
            vector = Vector(values, runs.first.name, runs.first.rounding, errors + _MARGIN * np.abs(values - other))
            if not runs.first.is_settled:
                vector = vector._replace(lost=1.0)
            if tolerance.error_over_tolerance(vector) <= 1:
                break
        return vector

    def _levels(self, stops: Mask) -> Iterator[_Runs]:
        """The runs of each level of effort that is affordable. It is an error if there are none.

        If the iteration on hazards is the cheapest it comes first, and the other methods follow where it fails.
        """
        most_seconds = _FIRST_SECONDS
        for iterated in (True, False):
            for level in range(len(FLOORS)):
                key = np.packbits(stops).tobytes(), level, iterated
                if key not in self._known:
                    if len(self._known) >= _KEPT:
                        del self._known[next(iter(self._known))]
                    build = self._iterated if iterated else self._built
                    self._known[key] = build(self._process.stopped_by(stops), level, most_seconds)
                if (runs := self._known[key]) is None:
                    break
                yield runs
                if not runs.first.is_settled and level > 0:  # the first level may have failed in its projections
                    break
                most_seconds = _HIGHER_SECONDS
        if not any(self._known.get((key[0], 0, iterated)) for iterated in (True, False)):
            reason = "a clock runs in too many markings, for too many of their firings, to be solved."
            if self._method in (None, "auto"):
                raise no_method(LimitError, reason)
            raise LimitError(f"{reason} Drop --method.")

    def _iterated(self, process: RegenerativeProcess, level: int, most_seconds: float) -> _Runs | None:
        """The runs of the iteration on hazards, if that is asked for or is the cheapest."""
        effort = Effort(level, False)
        lead = math.inf  # the seconds within which the iteration is the cheapest
        if self._method != hazards.NAME:
            methods = self._methods(process)
            if len(methods) == 1 or (lead := _cheapest(methods, effort)[0] - _HAZARDS_SECONDS) < 0:
                return None
        method = hazards.Hazards(process, self._method)
        if method.seconds(effort) > min(most_seconds, lead) or (lead < _DOUBTFUL_SECONDS and method.is_doubtful):
            return None
        first = method.solve(effort)
        second = first if math.isinf(first.rounding) else method.solve(Effort(level, True))
        return self._runs(hazards.NAME, first._replace(rounding=max(first.rounding, second.rounding / _MARGIN)), second)

    def _built(self, process: RegenerativeProcess, level: int, most_seconds: float) -> _Runs | None:
        """The runs of the cheapest other method. Both take it, so that their difference is not that of two methods."""
        if not (methods := self._methods(process)):
            return None
        seconds, name = _cheapest(methods, Effort(level, False))
        if seconds > most_seconds:
            return None
        rates = process.rates
        shifted = process._replace(rates=RateMatrix(rates.pattern, rates.label, rates.values * (1 + _RATE_SHIFT)))
        other = self._methods(shifted)[name]
        if other.seconds(Effort(level, True)) > _SECOND_RUN_LEEWAY * most_seconds:
            return None
        return self._runs(name, methods[name].solve(Effort(level, False)), other.solve(Effort(level, True)))

    def _runs(self, name: str, first: EquivalentCtmc, second: EquivalentCtmc) -> _Runs:
        return _Runs(*(_Equivalent(self._space, chain, name, self._method) for chain in (first, second)))

    def _methods(self, process: RegenerativeProcess) -> dict[str, _Builder]:
        """Those of embedding and unrolling that the options allow."""
        methods: dict[str, _Builder] = {}
        if self._method not in (unrolling.NAME, hazards.NAME):
            methods[embedding.NAME] = embedding.Embedding(process, self._method)
        if self._method not in (embedding.NAME, squaring.NAME, uniformisation.NAME, hazards.NAME):
            methods[unrolling.NAME] = unrolling.Unrolling(process)
        return methods


def _cheapest(methods: dict[str, _Builder], effort: Effort) -> tuple[float, str]:
    """The guessed seconds of the cheapest method, and its name."""
    extra = {embedding.NAME: 0.0, unrolling.NAME: _UNROLLING_SECONDS}
    return min((method.seconds(effort) + extra[name], name) for name, method in methods.items())


def _compared(first: Ball, second: Ball, chain: _Equivalent) -> Ball:
    """The answer of the first run, on this chain, with the error that the error-estimate run shows.

    That run has far larger stand-ins for the chances below the floor. If it gives a far larger value, the true one lies
    below it and is covered. Any other wide difference means that the value rests on those chances and does not fall
    with them, so nothing is known.
    """
    if first.value == second.value and first.value in (0, math.inf, -math.inf) and not first.radius:
        return first  # the arcs alone decide it
    apart = abs(first.value - second.value)
    size = abs(first.value) + first.cancellation
    runs_agree = apart < max(_AGREEMENT * size + first.error + second.error, NEGLIGIBLE)
    falls_with_floor = abs(second.value) > 2 * abs(first.value)
    error = first.error + _MARGIN * apart + chain.rounding * size if runs_agree or falls_with_floor else math.inf
    if not chain.is_settled:
        error = math.inf
    return Ball(first.value, error, first.rounding, first.cancellation, first.methods | {chain.name})


class _Equivalent:
    """An equivalent CTMC with what its states mean to the net, as `markov_solver.Observed` asks.

    `name` is the method that built it, and `method` the one that is to solve it.
    """

    def __init__(self, space: ClockedSpace, chain: EquivalentCtmc, name: str, method: str | None) -> None:
        self._space = space
        self._chain = chain
        self._ctmc = Ctmc(chain.rates, chain.initial, method)
        self.name = name
        self.is_settled = chain.rounding < math.inf  # if not, its answers have no error to go by
        self.rounding = space.rounding + (chain.rounding if self.is_settled else 0.0)
        self.dead = space.dead[chain.origin]

    def answer(self, query: q.Expectation[Reward, float], target: Target) -> Ball:
        return MarkovSolver(self, self._ctmc, target).answer(query)

    def long_run(self, tolerance: Tolerance) -> tuple[F64, F64]:
        """The long-run probability of each state of the process, and its absolute error."""
        found = self._ctmc.long_run.solve(tolerance)
        return found.values @ self._chain.time, (found.absolute_errors() + found.lost) @ self._chain.time

    def where(self, condition: Reward) -> Mask:
        return self._space.where(condition)[self._chain.origin]

    def reward_vector(self, observable: Reward) -> RewardVector:
        """The reward of each state. One state stands for many of the process, whose gains and losses may cancel."""
        rate, at_start, cancelled = self._space.reward_vector(observable)
        own = self._converted(rate)
        if cancelled is None:
            if not rate.min() < 0 < rate.max():
                return RewardVector(own, at_start)
            cancelled = RewardVector(np.zeros(len(rate)), 0.0)
        lost = self._converted(np.abs(rate) + cancelled.rate) - np.abs(own)
        return RewardVector(own, at_start, RewardVector(np.maximum(lost, 0.0), cancelled.at_start))

    def _converted(self, reward: F64) -> F64:
        """A reward of the state space as one of this chain: what is earned in time, and as clocks run out.

        The first entries of `reward` are for the states of the process, and the others for the firings of its clocks.
        A reward of one sign never underflows to 0, since that could turn an infinite total into a finite one.
        """
        size = self._chain.time.shape[1]
        at_firing = self._space.rates.matvec(np.append(np.zeros(size), reward[size:]))[:size]
        parts: list[tuple[Any, F64]] = [(self._chain.time, reward[:size]), (self._chain.firings, at_firing)]
        total: F64 = np.add(*(matrix @ vector for matrix, vector in parts))
        if reward.min() < 0 < reward.max():
            return total
        earns = sum(matrix @ (vector != 0).astype(float) for matrix, vector in parts) > 0
        return np.where(earns & (total == 0), math.copysign(_LEAST, reward.sum()), total)
