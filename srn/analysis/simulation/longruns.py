"""Long-run measures, from independent runs that each drop a warm-up.

Unlike batches of one run, these can go to many workers, and find the right mixture where a net has several closed
classes. The warm-up is about 30% of a run. It is taken to be over when, at two lengths in a row, nothing differs
between its last part and the rest of the run, and every transition that waits for long has fired often.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from srn.analysis.simulation import samples
from srn.analysis.simulation.clocks import ENABLED, ENABLED_EARLY, FIRED, LONGEST, WATCHED
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.probes import Probe
from srn.analysis.simulation.samples import GROUPS, Sample
from srn.analysis.simulation.steps import BESIDE, SAME, SUM
from srn.analysis.simulation.streams import Stream
from srn.analysis.simulation.walker import Outcome, Piece
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.program import Program

_SHORTEST, _LONGEST = 2.0**-120, 2.0**400
_EVENTS = 128  # in a run, before anything is judged
_PERIODS = 64  # of the longest fixed delay in a run
_FIRINGS = 32  # in all runs, of a transition that is enabled for long
_FALSE_ALARMS = 0.01
_CORRELATED, _PATIENCE = 0.6, 2  # runs that keep their early values through so many lengths are in separate classes


class LongRuns(Stream):
    method = "long-runs"

    def __init__(self, probes: Iterable[Probe], program: Program, plan: Plan) -> None:
        super().__init__(probes, program, plan)
        self._nodes = program.transitions
        self._length, self.is_starting = _SHORTEST, True
        self._watch = np.zeros(0)
        self._calm = self._stuck = 0  # lengths in a row with no sign of the start, and with runs that stay apart
        self._drifts = np.zeros(len(self.probes), int)  # the same for each probe, with a drift
        self._trouble, self._unseen, self._events = "", False, 0.0

    @property
    def is_settled(self) -> bool:
        return self._calm >= 2

    def next(self, growth: float) -> Piece:
        """Longer runs, unless only more of them can narrow the intervals."""
        length, replications = self._length, range(max(1, self._replications))
        if self.is_starting:
            length *= 16 if self._events < _EVENTS / 16 else 2
        elif self.is_settled and (self._unseen or self._stuck or growth < 3 or length > _LONGEST):
            replications = self._more(growth)
        else:
            length *= growth if self.is_settled else min(growth, 4.0)
        return Piece(self.probes, self._key(length), range(GROUPS), replications, 1 << 62, length)

    def seconds(self, piece: Piece) -> float:
        return self._seconds_each * len(piece.replications) * piece.length / self._length

    def absorb(self, piece: Piece, outcome: Outcome) -> None:
        longer, watch = piece.length != self._length, outcome.watch
        if longer:
            self._tally, self._length = None, piece.length
        else:
            watch = watch + self._watch
            watch[..., LONGEST:] = np.maximum(outcome.watch, self._watch)[..., LONGEST:]
        self._watch, self._events = watch, outcome.events / GROUPS
        super().absorb(piece, outcome)
        alive = watch[..., ENABLED].any() or watch[..., ENABLED_EARLY].any()
        self.is_starting &= bool(alive) and self._events < _EVENTS and piece.length < _LONGEST
        if not self.is_starting:
            self._judge(longer)

    def _judge(self, longer: bool) -> None:
        assert self._tally is not None
        early, late = self._tally[..., BESIDE], self._tally[..., SUM]
        drifting = _differ(early, late)
        self._drifts = (self._drifts + 1) * drifting
        self._stuck = (self._stuck + longer) * bool((_correlation(early, late) > _CORRELATED).any())
        self._unseen = any(samples.differing(t, self._replications) == 0 for t in self._tally.swapaxes(0, 1))
        self._trouble = self._slow_transition()
        if not self._trouble and (drifting.any() or (0 < self._stuck < _PATIENCE and not self.is_settled)):
            self._trouble = "the net had not forgotten its initial marking, and may have no steady state"
        self._calm = 0 if self._trouble else self._calm + longer

    def _slow_transition(self) -> str:
        watch, length = self._watch, self._length
        nodes = [self._nodes[int(number)] if self._nodes else None for number in watch[..., WATCHED].max(axis=0)]
        immediate = np.array([bool(node and node.immediate) for node in nodes])
        enabled, fired = watch[..., ENABLED].sum(axis=0), watch[..., FIRED].sum(axis=0)
        longest = watch[..., LONGEST].max(axis=0)
        lasting = ~immediate & (enabled > 0.04 * length * self._replications)
        starved = np.where(immediate, (enabled > 128) & (fired < 4), lasting & (longest == 0) & (fired < _FIRINGS))
        drifting = np.zeros(len(nodes), bool)
        drifting[lasting] = _differ(6 * watch[:, lasting, ENABLED_EARLY], watch[:, lasting, ENABLED])
        for row in np.flatnonzero(starved | drifting | (longest > length / _PERIODS)).tolist():
            name = f"`{self._nodes[int(watch[:, row, WATCHED].max())].name}`"
            if starved[row]:
                return f"{name} fired only {int(fired[row])} times, so the runs may miss what follows from it"
            return f"the runs were too short for {name} to settle"
        return ""

    def samples(self) -> Iterator[Sample]:
        for number, sample in enumerate(super().samples()):
            if self._tally is not None and not self.is_settled:
                drift = abs(float((self._tally[:, number, SUM] - self._tally[:, number, BESIDE]).mean()))
                lost = self.is_starting or int(self._drifts[number]) > 1
                margin = math.inf if lost else sample.margin + drift / self._replications * int(self._drifts[number])
                sample = sample._replace(margin=margin, trouble=self._trouble or "the warm-up was not seen to be over")
            yield sample._replace(apart=self._stuck >= _PATIENCE)

    def _sample(self, probe: Probe, tally: F64, replications: int) -> Sample:
        """The least that a run can show of firings is one in its length."""
        subject, varied = probe.watched.reward, samples.differing(tally, replications) != 0
        scale = 0.0 if varied else 1.0 if subject and subject.rate_reward else 1 / (0.75 * self._length)
        sample = samples.of_mean(tally, replications, self._plan.confidence, scale)
        if self._chance == math.inf and not varied and not self._watch[..., FIRED].any() and self.is_settled:
            return samples.certain(sample.value, SAME * abs(sample.value))  # its one path has ended
        return sample


def _differ(early: F64, late: F64) -> F64:
    """For each column, by a paired t test."""
    gaps = late - early
    errors = np.hypot.reduce(samples.deviations(gaps), axis=0)
    critical = samples.student(1 - _FALSE_ALARMS / max(1, gaps.shape[1]))
    return abs(gaps.mean(axis=0)) > critical * errors + 1e-9 * abs(late).mean(axis=0)  # type: ignore[no-any-return]


def _correlation(early: F64, late: F64) -> F64:
    a, b = samples.deviations(early), samples.deviations(late)
    sizes = [np.hypot.reduce(each, axis=0) for each in (a, b)]
    varies = np.minimum(*sizes) > 1e-9 * abs(late).mean(axis=0)
    return ((a[:, varies] / sizes[0][varies]) * (b[:, varies] / sizes[1][varies])).sum(axis=0)  # type: ignore[no-any-return]
