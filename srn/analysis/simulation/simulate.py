"""From a net and a plan to a result: rounds of paths, until the intervals are narrow enough or time is up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from time import monotonic

import numpy as np

from srn.analysis.simulation.intervals import Interval, Intervals
from srn.analysis.simulation.longruns import LongRuns
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.probes import Probe
from srn.analysis.simulation.rounds import Rounds
from srn.analysis.simulation.samples import Sample
from srn.analysis.simulation.steps import LONG_RUN, TIME_TO
from srn.analysis.simulation.streams import Biased, Stream, require_biasable
from srn.analysis.simulation.walker import Walker
from srn.analysis.solve.request import Request
from srn.analysis.solve.steps import families, parameters
from srn.results.records import Simulation
from srn.results.values import Estimate
from srn.runtime.parallel.workers import Scheduler
from srn.statespace.codegen.program import Program

_LEAST_GROWTH, _MOST_GROWTH = 1.5, 16.0
_NEGLIGIBLE = 0.01  # of the precision, for the error of an inner net's number


def simulate(request: Request, plan: Plan, jobs: int | None, scheduler: Scheduler) -> Simulation:
    with ExitStack() as stack, np.errstate(all="ignore"):
        return _Simulator(request, plan, jobs, scheduler, stack).run()


def _streams_for(probes: Iterable[Probe], program: Program, plan: Plan) -> list[Stream]:
    """A probe with no horizon may never end, so it has paths of its own."""
    streams: list[Stream] = []
    long_run, timed = list[Probe](), list[Probe]()
    for probe in probes:
        kind = probe.watched.kind
        if plan.biasing and probe.time and (kind == TIME_TO or probe.watched.is_probability):
            streams.append(Biased([probe], program, plan))
        elif kind == LONG_RUN or probe.time < math.inf:
            (long_run if kind == LONG_RUN else timed).append(probe)
        else:
            streams.append(Stream([probe], program, plan))
    return [*streams, *(kind(each, program, plan) for kind, each in ((Stream, timed), (LongRuns, long_run)) if each)]


class _Simulator:
    def __init__(self, request: Request, plan: Plan, jobs: int | None, scheduler: Scheduler, stack: ExitStack) -> None:
        self._request, self._plan, self._walker = request, plan, Walker(request)
        self._program = request.solver.cache.program(request.net)
        if plan.biasing:
            require_biasable(self._program, plan)
        self._streams: dict[Probe, Stream] = {}
        self._samples: dict[Probe, Sample] = {}
        self._assess()
        self._rounds = Rounds(self._walker, jobs, scheduler, stack)
        if self._streams:
            self._walker.prepare()
        self._deadline = monotonic() + plan.time_limit
        self._hurried = False  # whether the clock has had a say

    def _assess(self) -> None:
        """A measure may turn out to need more probes, once those that it branches on are known."""
        while True:
            for stream in dict.fromkeys(self._streams.values()):
                self._samples.update(zip(stream.probes, stream.samples(), strict=True))
            self._intervals = Intervals(self._request, self._samples, self._plan.confidence)
            self._found = self._intervals.of(self._request.measures)
            if not self._intervals.missing:
                return
            for stream in _streams_for(self._intervals.missing, self._program, self._plan):
                self._streams.update(dict.fromkeys(stream.probes, stream))

    def _shortfall(self, found: Interval) -> float:
        return self._plan.error_over_tolerance(found.value, found.error)

    def _growths(self) -> dict[Stream, float]:
        """By how much each stream should grow. Errors fall as the root of the work."""
        growths = {stream: 4.0 for stream in self._streams.values() if not stream.is_settled}
        for found in self._found.values():
            error_over_tolerance = self._shortfall(found)
            for stream in (self._streams[probe] for probe in found.probes if error_over_tolerance > 1):
                growth = min(max(1.25 * error_over_tolerance * error_over_tolerance, _LEAST_GROWTH), _MOST_GROWTH)
                growths[stream] = max(growths.get(stream, 0.0), growth)
        return growths

    def run(self) -> Simulation:
        while growths := self._growths():
            cheapest_first = sorted(growths, key=lambda stream: stream.seconds(stream.next(growths[stream])))
            advanced = [self._advance(stream, growths[stream]) for stream in cheapest_first]
            self._assess()
            if not any(advanced):
                break
        return self._result()

    def _advance(self, stream: Stream, growth: float) -> bool:
        """Whether it did. A round that the time left cannot hold is made smaller, down to one that is of little use."""
        while True:
            piece = stream.next(growth)
            seconds = stream.seconds(piece)
            if seconds > max(0.1, 0.9 * (self._deadline - monotonic()) * self._rounds.width()):
                self._hurried, growth = True, 1 + (growth - 1) * 0.85
                if growth < 1.05:
                    return False
                continue
            worst = max(map(self._shortfall, self._found.values()))
            status = f", intervals {worst:.1f} times too wide" * (1 < worst < math.inf)
            outcome = self._rounds.run(piece, seconds, self._deadline, status) if piece.replications else None
            if outcome is None:
                self._hurried = True
                return False
            stream.absorb(piece, outcome)
            if not stream.is_starting:
                return True

    def _result(self) -> Simulation:
        plan, found, evaluation = self._plan, self._found, self._intervals.whole
        return Simulation(
            {name: Estimate(each.value + 0.0, each.error, self._method(each)) for name, each in found.items()},
            parameters(evaluation),
            {"tangible": 0, "vanishing": 0},
            tuple(self._warnings(found)),
            families(evaluation, self._request.measures),
            tuple(self._notes(found)),
            seed=int(plan.seed),
            confidence=float(plan.confidence),
            stopped_by="time limit" if self._hurried else "precision",
            events=self._rounds.events,
        )

    def _method(self, found: Interval) -> str:
        return "+".join(sorted({self._streams[probe].method for probe in found.probes})) or "arithmetic"

    def _warnings(self, intervals: Mapping[str, Interval]) -> Iterator[str]:
        for name, found in intervals.items():
            shown, samples = f"`{name}` is {found.value:.6g} ± {found.error:.2g}", map(self._samples.get, found.probes)
            if trouble := next((sample.trouble for sample in samples if sample and sample.trouble), ""):
                yield f"{shown}, but at the time limit {trouble}. Raise --time-limit, or use `srn solve`."
            elif self._shortfall(found) > 1:
                yield f"{shown}, which misses the precision of {self._plan.precision:g}. {self._advice(found)}"
        if self._walker.doubt > _NEGLIGIBLE * self._plan.precision:
            yield f"the intervals leave out a relative error of {self._walker.doubt:.2g} in an inner net's measure."

    def _advice(self, found: Interval) -> str:
        if any(self._samples[probe].differing is not None for probe in found.probes):
            rare = "name the --failures" if self._plan.biasing else "try --failure-biasing"
            return f"Raise --time-limit, accept it with --abs-precision, or {rare}."
        return "Raise --time-limit or --precision."

    def _notes(self, intervals: Mapping[str, Interval]) -> Iterator[str]:
        if any(sample.apart for sample in self._samples.values()):
            yield (
                "the long runs settled in different parts of the net, which were taken for separate closed classes. "
                "If the net can pass between them, however seldom, its long run is beyond this simulation."
            )
        for name, found in intervals.items():
            few = {probe: count for probe in found.probes if (count := self._samples[probe].differing) is not None}
            if not few or found.error == math.inf:
                continue
            if min(few.values()):
                yield f"`{name}` rests on an event that only {min(few.values())} paths saw."
            elif found.value == 0:
                assumed = not all(probe.watched.is_probability for probe in few)
                yield (
                    f"`{name}` was never seen: it is below {found.error:.2g} with {100 * self._plan.confidence:g}% "
                    f"confidence{', if a path that does see it earns 1' * assumed}."
                )
