"""From a request and a plan to a result: rounds of paths, until the intervals are narrow enough or time is up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from time import monotonic

import numpy as np

from srn.analysis.simulation import timing
from srn.analysis.simulation.distributions import stream_for
from srn.analysis.simulation.driver import Batch
from srn.analysis.simulation.estimators import EstimatedNet, Estimator
from srn.analysis.simulation.intervals import Interval, Intervals
from srn.analysis.simulation.longruns import LongRuns
from srn.analysis.simulation.observing import AT, LONG_RUN, TIME_TO
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.rounds import Rounds
from srn.analysis.simulation.samples import Sample
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.streams import Biased, Stream, require_biasable
from srn.analysis.solve.request import Request, within_limits
from srn.analysis.solve.steps import families, parameters
from srn.results.records import Simulation
from srn.results.values import Estimate
from srn.runtime.parallel.workers import Scheduler

# Every constant here is empirical. The first ones say by what factor a round multiplies the work of a stream. Small
# factors need many rounds, and large ones overshoot on the word of a rough interval.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 16.0
_UNSETTLED_GROWTH = 4.0  # while the estimates may be biased, so that their intervals are no guide
_OVERSHOOT = 1.25  # over the work that the intervals call for, so that one more round is usually the last

# These fit a round into the time that is left.
_SHARE_OF_TIME_LEFT = 0.9  # that a round may be expected to take, since one that overruns is lost
_SHORT_ROUND_SECONDS = 0.1  # a round that is expected to take less is always tried
_SHRINKING = 0.85  # of the added work, each time that a round is found too long
_LEAST_USEFUL_GROWTH = 1.05

_NEGLIGIBLE = 0.01  # the share of the precision below which the error of an inner net's measure needs no warning

_SOLVE_WITH_DELAYS = "If only one `delay` runs at a time, use `srn solve`, which finds rare events as well as others."
_ADVICE_ON_GROWTH = (
    "Tokens come faster than they go, so the net may have no steady state. "
    "Make it stable, bound it with `when`, or ask for a measure up to a given time."
)
_ADVICE_ON_WELLS = (
    "Use `srn solve`, which also finds out whether an open net is stable, or ask for a measure up to a given time."
)


def simulate(request: Request, plan: Plan, jobs: int | None, scheduler: Scheduler) -> Simulation:
    with ExitStack() as stack, np.errstate(all="ignore"):
        return _Estimation(request, plan, jobs, scheduler, stack).run()


def _streams_for(estimators: Iterable[Estimator], net: EstimatedNet, plan: Plan) -> list[Stream]:
    """Deal the estimators into streams. Those with a horizon share their paths, and so do those of the long run.

    Any other may never end, so it has paths of its own, as has each one that failure biasing serves, and each that
    asks about a distribution. Where rates change, so has an impulse reward at a time, which needs the rates of then.
    """
    program = net.program
    streams: list[Stream] = []
    with_horizon: list[Estimator] = []
    long_run: list[Estimator] = []
    for estimator in estimators:
        observation, reward = estimator.observation, estimator.observation.reward
        if observation.statistic:
            streams.append(stream_for(estimator, program, plan))
        elif plan.biasing and observation.is_probability and observation.start:
            raise estimator.call(program).at.error(
                "failure biasing cannot estimate a `reach` with `from`. Drop --failure-biasing, or use `srn solve`."
            )
        elif plan.biasing and estimator.time and (observation.kind == TIME_TO or observation.is_probability):
            streams.append(Biased(estimator, plan))
        elif observation.kind == LONG_RUN:
            long_run.append(estimator)
        elif timing.varies(program) and observation.kind == AT and reward and reward.impulse_reward:
            streams.append(Stream([estimator], plan))
        elif estimator.time < math.inf:
            with_horizon.append(estimator)
        else:
            streams.append(Stream([estimator], plan))
    if with_horizon:
        streams.append(Stream(with_horizon, plan))
    if long_run:
        streams.append(LongRuns(long_run, plan, program.transitions))
    for stream in streams:
        if isinstance(stream, LongRuns) and (schedules := net.places.schedules):
            stream.keep_to(timing.cycle_of_runs(schedules), timing.last_change(schedules))
    return streams


class _Estimation:
    """The sequential procedure: it judges the intervals, grows the streams that fall short, and judges again."""

    def __init__(self, request: Request, plan: Plan, jobs: int | None, scheduler: Scheduler, stack: ExitStack) -> None:
        self._request = request
        self._plan = plan
        self._simulator = Simulator(request)
        self._scout = Simulator(request)  # apart, since the inner nets that it solves are no part of the result
        self._surveyed: set[Stream] = set()
        self._program = request.solver.cache.program(request.net)
        timing.require_simulable(self._program, plan.biasing)
        if plan.biasing:
            require_biasable(self._program, plan)
        self._streams: dict[Estimator, Stream] = {}
        self._samples: dict[Estimator, Sample] = {}
        self._update_intervals()
        self._rounds = Rounds(self._simulator, jobs, scheduler, stack)
        if self._streams:
            self._simulator.prepare()
        self._deadline = monotonic() + plan.time_limit
        self._is_hurried = False  # whether the time limit has changed or ended a round

    def run(self) -> Simulation:
        while growths := self._growths() or self._growths_for_wells():
            cheapest_first = sorted(growths, key=lambda stream: stream.seconds(stream.next_batch(growths[stream])))
            advanced = [self._advance(stream, growths[stream]) for stream in cheapest_first]
            self._update_intervals()
            if not any(advanced):
                self._growths_for_wells()
                break
        return self._result()

    def _update_intervals(self) -> None:
        """Evaluate the measures. One may turn out to need more estimators, once those that it branches on are known."""
        while True:
            for stream in dict.fromkeys(self._streams.values()):
                self._samples.update(zip(stream.estimators, stream.samples(), strict=True))
            intervals = Intervals(self._request, self._samples, self._plan.confidence)
            self._intervals = intervals.of(self._request.measures)
            self._net = intervals.net
            if not intervals.missing:
                return
            for stream in _streams_for(intervals.missing, self._net, self._plan):
                self._streams.update(dict.fromkeys(stream.estimators, stream))

    def _error_over_tolerance(self, interval: Interval) -> float:
        return self._plan.error_over_tolerance(interval.value, interval.error)

    def _growths(self) -> dict[Stream, float]:
        """The streams that need more work, each with the factor to grow by. Errors fall as the root of the work."""
        growths = {stream: _UNSETTLED_GROWTH for stream in self._streams.values() if not stream.is_settled}
        for interval in self._intervals.values():
            excess = self._error_over_tolerance(interval)
            if excess > 1:
                growth = min(max(_OVERSHOOT * excess * excess, _LEAST_GROWTH), _MOST_GROWTH)
                for estimator in interval.estimators:
                    stream = self._streams[estimator]
                    growths[stream] = max(growths.get(stream, 0.0), growth)
        return growths

    def _growths_for_wells(self) -> dict[Stream, float]:
        """Look for wells in each stream that has grown. One that may lack a well must grow until it has seen it."""
        for stream in dict.fromkeys(self._streams.values()):
            if stream not in self._surveyed and not timing.varies(self._program):  # its walks need fixed rates
                self._surveyed.add(stream)
                with within_limits():
                    stream.look_for_wells(self._scout)
        return {stream: _UNSETTLED_GROWTH for stream in self._streams.values() if stream.doubts}

    def _doubt(self, interval: Interval) -> str:
        doubts = (self._streams[estimator].doubts.get(estimator) for estimator in interval.estimators)
        return next(filter(None, doubts), "")

    def _advance(self, stream: Stream, growth: float) -> bool:
        """Run a round of the stream, or several while it is starting. Returns False if time did not allow it.

        A round that the time left cannot hold is made smaller, down to one that is of little use.
        """
        while True:
            batch = stream.next_batch(growth)
            seconds = stream.seconds(batch)
            available = _SHARE_OF_TIME_LEFT * (self._deadline - monotonic()) * self._rounds.width()
            if seconds > max(_SHORT_ROUND_SECONDS, available):
                self._is_hurried = True
                growth = 1 + (growth - 1) * _SHRINKING
                if growth < _LEAST_USEFUL_GROWTH:
                    return False
            elif not self._run_round(stream, batch, seconds):
                self._is_hurried = True
                return False
            elif not stream.is_starting:
                return True

    def _run_round(self, stream: Stream, batch: Batch, seconds: float) -> bool:
        """Returns False if the deadline came first, or the stream has had all the replications that it can."""
        if not batch.replications:
            return False
        worst = max(map(self._error_over_tolerance, self._intervals.values()))
        status = f", intervals {worst:.1f} times too wide" if 1 < worst < math.inf else ""
        outcome = self._rounds.run(batch, seconds, self._deadline, status)
        if outcome is None:
            return False
        stream.absorb(batch, outcome)
        self._surveyed.discard(stream)
        return True

    def _growth(self) -> str:
        """Words for a place that grows in long runs which have not settled, or "" if none does."""
        for stream in dict.fromkeys(self._streams.values()):
            if isinstance(stream, LongRuns) and not stream.is_settled:
                for place, tokens in stream.growing(self._scout).items():
                    return f"`{place}` keeps growing, to {tokens:,.0f} tokens in one run"
        return ""

    def _result(self) -> Simulation:
        growth = self._growth()
        return Simulation(
            {name: self._estimate(interval) for name, interval in self._intervals.items()},
            parameters(self._net),
            {"tangible": 0, "vanishing": 0},
            tuple(self._warnings(growth)),
            families(self._net, self._request.measures),
            tuple(self._notes(growth)),
            seed=int(self._plan.seed),
            confidence=float(self._plan.confidence),
            stopped_by="time limit" if self._is_hurried else "precision",
            events=self._rounds.events,
        )

    def _estimate(self, interval: Interval) -> Estimate:
        methods = sorted({self._streams[estimator].method for estimator in interval.estimators})
        value = interval.value + 0.0  # turns -0 into 0
        return Estimate(value, math.inf if self._doubt(interval) else interval.error, "+".join(methods) or "arithmetic")

    def _warnings(self, growth: str) -> Iterator[str]:
        precision, inner_error = self._plan.precision, self._simulator.inner_error
        for name, interval in self._intervals.items():
            shown = f"`{name}` is {interval.value:.6g} ± {interval.error:.2g}"
            samples = map(self._samples.get, interval.estimators)
            warning = next((sample.warning for sample in samples if sample and sample.warning), "")
            if growth and warning:
                yield f"`{name}` seems to be {interval.value:.6g}, but {growth}. {_ADVICE_ON_GROWTH}"
            elif doubt := self._doubt(interval):
                also = f", and at the time limit {warning}" if warning else ""
                yield f"`{name}` seems to be {interval.value:.6g}, but {doubt}{also}. {_ADVICE_ON_WELLS}"
            elif warning:
                yield f"{shown}, but at the time limit {warning}. Raise --time-limit, or use `srn solve`."
            elif self._error_over_tolerance(interval) > 1:
                yield f"{shown}, which misses the precision of {precision:g}. {self._advice(interval)}"
        if inner_error > _NEGLIGIBLE * precision:
            yield f"the intervals leave out a relative error of {inner_error:.2g} in an inner net's measure."

    def _seldom_seen(self, interval: Interval) -> dict[Estimator, int]:
        """The interval's estimators for which few paths differ from the rest, each with how many do."""
        counts = {estimator: self._samples[estimator].differing for estimator in interval.estimators}
        return {estimator: count for estimator, count in counts.items() if count is not None}

    def _advice(self, interval: Interval) -> str:
        if self._seldom_seen(interval):
            seen = (estimator.observation for estimator in interval.estimators)
            if timing.varies(self._program) or any(each.statistic or each.start for each in seen):
                return "Raise --time-limit, or accept it with --abs-precision."
            if self._program.delays:  # which failure biasing refuses
                return f"Raise --time-limit, or accept it with --abs-precision. {_SOLVE_WITH_DELAYS}"
            observed = [estimator.observation for estimator in interval.estimators]
            if not any(each.kind == TIME_TO or each.is_probability for each in observed):  # biasing would not serve it
                return "Raise --time-limit, accept it with --abs-precision, or use `srn solve`."
            remedy = "name the --failures" if self._plan.biasing else "try --failure-biasing"
            return f"Raise --time-limit, accept it with --abs-precision, or {remedy}."
        return "Raise --time-limit or --precision."

    def _notes(self, growth: str) -> Iterator[str]:
        if not growth and any(sample.runs_stay_apart for sample in self._samples.values()):
            yield (
                "the long runs settled in different parts of the net, which were taken for separate closed classes. "
                "If the net can pass between them, however seldom, its long run is beyond this simulation."
            )
        for name, interval in self._intervals.items():
            seldom = self._seldom_seen(interval)
            if not seldom or interval.error == math.inf:
                continue
            if fewest := min(seldom.values()):
                yield f"`{name}` rests on an event that only {fewest} paths saw."
            elif interval.value == 0:
                are_probabilities = all(estimator.observation.is_probability for estimator in seldom)
                assumption = "" if are_probabilities else ", if a path that does see it earns 1"
                yield (
                    f"`{name}` was never seen: it is below {interval.error:.2g} with {100 * self._plan.confidence:g}% "
                    f"confidence{assumption}."
                )
