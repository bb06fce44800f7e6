"""Long-run and absorption measures of a net in which a clock with no stages runs.

Each is answered on an equivalent Markov chain, and again on its twin (see `Effort`). Their difference measures the
error of quadrature and truncation, and the effort rises until it is small enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.markov_solver import MarkovSolver
from srn.errors import LimitError
from srn.language import queries as q
from srn.markov import bobbio_trivedi
from srn.markov.ctmc import Ctmc
from srn.markov.rates import Mask, RateMatrix
from srn.markov.regenerative import embedding, unrolling
from srn.markov.regenerative.delays import FLOORS, Effort
from srn.markov.regenerative.process import EquivalentCtmc, Process
from srn.markov.transient import squaring, uniformisation
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF, Tolerance, Vector
from srn.runtime.native.kernel import F64
from srn.statespace.clocked import ClockedSpace
from srn.statespace.clocks import SIMULATE
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, Observable
from srn.statespace.space import RewardVector, StateSpace

_ERLANG_ONLY = "needs exponential or `erlang` delays. Use those, or give `srn simulate` another measure."
TRANSIENT = f"with a `delay` other than `erlang`, only the long run and absorption can be solved. {SIMULATE}"

_PATIENCE, _LONGEST = 60.0, 1200.0  # guessed seconds for a higher effort, and for the first
_KEPT = 16  # equivalent chains


class RegenerativeSolver:
    def __init__(self, space: StateSpace, ctmc: Ctmc) -> None:
        assert isinstance(space, ClockedSpace)
        if (method := ctmc.method) == bobbio_trivedi.NAME:
            raise LimitError(f"the method `{method}` needs exponential or Erlang delays. Drop --method.")
        self._space, self._method, self._process = space, method, space.process()
        self._size = self._process.rates.size
        self._known: dict[tuple[bytes, Effort], _View | None] = {}

    def answer(self, query: BoundQuery, target: Target) -> Ball:
        match query:
            case q.Probability(reward, time) | q.Mean(reward, time) | q.Throughput(reward, time):
                if time == 0 and not reward.transitions.isdisjoint(self._space.explored.flat_net.program.delays):
                    raise Fault(TRANSIENT)  # a clock has no rate of firing at an instant
                return self._expectation(query, None, time, target)
            case q.Total(until=time, before=stop):
                return self._expectation(query, stop, time, target)
            case q.Reach(condition, time):
                return self._expectation(query, condition, time, target)
            case q.TimeTo(condition):
                return self._expectation(query, condition, math.inf, target)
            case q.TimeToAbsorption():
                return self._expectation(query, None, math.inf, target)
            case q.VarianceRate():
                raise Fault(f"`variance_rate` {_ERLANG_ONLY}")
            case _:
                q.refuse(query, "the solver for delays")

    def _expectation(
        self, query: q.Expectation[Observable, float], stop: Observable | None, time: float, target: Target
    ) -> Ball:
        """The query looks at the net until `time`, or until the condition `stop` holds."""
        if 0 < time < math.inf:
            raise Fault(TRANSIENT)
        if time == 0:  # no clock has run yet
            return MarkovSolver(self._space, Ctmc(self._space.rates, self._space.initial, None), target).answer(query)
        tolerance, absolute = target
        stops = self._space.where(stop)[: self._size] if stop else np.zeros(self._size, bool)
        best = None
        for views in self._levels(stops):
            first, twin = (view.solver(Target(tolerance / 16, absolute / 16)).answer(query) for view in views)
            found = _compared(first, twin, views[0])
            best = min(
                found, found if best is None else best, key=lambda each: each.error_over_tolerance(tolerance, absolute)
            )
            left_out = found.error - 2 * max(first.error, twin.error)
            if best.error_over_tolerance(tolerance, absolute) <= 1 or left_out < 1e-13 * abs(found.value) < math.inf:
                break
        assert best is not None
        return best

    def long_run(self, goal: Tolerance) -> Vector:
        """The probability of each tangible state."""
        for views in self._levels(np.zeros(self._size, bool)):
            (values, errors), (other, _) = (view.long_run(goal.tightened(16)) for view in views)
            vector = Vector(values, views[0].name, views[0].rounding, errors + 4 * np.abs(values - other))
            if goal.error_over_tolerance(vector) <= 1:
                break
        return vector

    def _levels(self, target: Mask) -> Iterator[tuple[_View, _View]]:
        for level in range(len(FLOORS)):
            first = self._view(target, Effort(level, False), None)
            twin = first and self._view(target, Effort(level, True), first.name)
            if not (first and twin):
                break
            yield first, twin
        if not (level or (first and twin)):
            raise LimitError(
                "a clock runs in too many markings, for too many of their firings, to be solved. "
                f"{'Drop --method' if self._method not in (None, 'auto') else 'Estimate it with `srn simulate`'}."
            )

    def _view(self, target: Mask, effort: Effort, name: str | None) -> _View | None:
        key = np.packbits(target).tobytes(), effort
        if key not in self._known:
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            self._known[key] = self._build(self._process.stopped_by(target), effort, name)
        return self._known[key]

    def _build(self, process: Process, effort: Effort, name: str | None) -> _View | None:
        """By the method of this name, or by the cheapest."""
        if effort.twin:  # which shows what the rounding of the rates does
            rates = process.rates
            process = process._replace(rates=RateMatrix(rates.pattern, rates.label, rates.values * (1 + 16 * ROUNDOFF)))
        if self._method in (embedding.NAME, squaring.NAME, uniformisation.NAME, unrolling.NAME):
            name = unrolling.NAME if self._method == unrolling.NAME else embedding.NAME
        makers: dict[str, Callable[[], embedding.Embedding | unrolling.Unrolling]] = {
            embedding.NAME: lambda: embedding.Embedding(process, self._method),
            unrolling.NAME: lambda: unrolling.Unrolling(process),
        }
        ways = {each: makers[each]() for each in ([name] if name else makers)}
        seconds = {each: way.seconds(effort) + 0.5 * (each == unrolling.NAME) for each, way in ways.items()}
        name = min(seconds, key=seconds.__getitem__)
        if seconds[name] > (_PATIENCE if effort.level else _LONGEST) * (1 + effort.twin):
            return None
        return _View(self._space, ways[name].solve(effort), name, self._method)


def _compared(first: Ball, twin: Ball, view: _View) -> Ball:
    if first.value == twin.value and first.value in (0, math.inf, -math.inf) and not first.radius:
        return first
    apart, size = abs(first.value - twin.value), abs(first.value) + first.cancellation
    error = first.error + 4 * apart + view.rounding * size
    explained = max(1e-6 * size + first.error + twin.error, NEGLIGIBLE)
    if not apart < explained and not abs(twin.value) > 2 * abs(first.value):
        error = math.inf  # it rests on chances that stand in for smaller ones, and does not fall with them
    return Ball(first.value, error, first.rounding, first.cancellation, first.methods | {view.name})


class _View:
    """An equivalent chain, as `markov_solver.Observed`."""

    def __init__(self, space: ClockedSpace, chain: EquivalentCtmc, name: str, method: str | None) -> None:
        self._space, self._chain, self.name = space, chain, name
        self._ctmc = Ctmc(chain.rates, chain.initial, method)
        self._size = chain.time.shape[1]
        self.rounding = space.rounding + chain.rounding
        self.dead = space.dead[chain.origin]

    def solver(self, target: Target) -> MarkovSolver:
        return MarkovSolver(self, self._ctmc, target)

    def where(self, condition: Observable) -> Mask:
        return self._space.where(condition)[self._chain.origin]

    def reward_vector(self, observable: Observable) -> RewardVector:
        rate, at_start, cancelled = self._space.reward_vector(observable)
        own = self._converted(rate)
        if cancelled is None and not rate.min() < 0 < rate.max():
            return RewardVector(own, at_start)
        lost = self._converted(np.abs(rate) + (cancelled.rate if cancelled else 0.0)) - np.abs(own)
        return RewardVector(
            own, at_start, RewardVector(np.maximum(lost, 0.0), cancelled.at_start if cancelled else 0.0)
        )

    def _converted(self, reward: F64) -> F64:
        at_firing = self._space.rates.matvec(np.append(np.zeros(self._size), reward[self._size :]))[: self._size]
        parts: list[tuple[Any, F64]] = [(self._chain.time, reward[: self._size]), (self._chain.firings, at_firing)]
        total: F64 = np.add(*(matrix @ vector for matrix, vector in parts))
        if reward.min() < 0 < reward.max():
            return total
        earns = sum(matrix @ (1.0 * (vector != 0)) for matrix, vector in parts) > 0
        return np.where(earns & (total == 0), math.copysign(5e-324, reward.sum()), total)

    def long_run(self, goal: Tolerance) -> tuple[F64, F64]:
        found = self._ctmc.long_run.solve(goal)
        return found.values @ self._chain.time, (found.absolute_errors() + found.lost) @ self._chain.time
