"""Long-run measures, from independent runs that each drop a warm-up: the method of replication and deletion.

Unlike the batch means of one run, these can go to many workers, and find the right mixture where a net has several
closed classes. The warm-up is about 30% of a run. It is taken to be over when, at two lengths in a row, nothing differs
between its last part and the rest of the run, and every transition that waits for long has fired often. This is a
heuristic, which cannot see a part of the net that the runs never come near. `wells` looks for those.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from srn.analysis.simulation import samples
from srn.analysis.simulation.activity import Activity
from srn.analysis.simulation.driver import NO_LIMIT, Batch, Outcome
from srn.analysis.simulation.estimators import Estimator
from srn.analysis.simulation.paths import COUNTED_SHARE, EARLY_SHARE
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.samples import GROUPS, Sample
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.streams import Stream
from srn.analysis.simulation.tallies import SAME, Tally
from srn.analysis.simulation.wells import Evidence
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.tables import Transition

# Every constant here is empirical. The first ones choose the length of the runs. The unit of time is the model's, so
# they start far too short for any net, and grow fast while they hold next to no firings.
_SHORTEST, _LONGEST = 2.0**-120, 2.0**400
_FAST_GROWTH = 16
_EVENTS_TO_JUDGE = 128  # in a run, before anything is judged
_MOST_UNSETTLED_GROWTH = 4.0  # of the length, so that it does not leap far past the end of the warm-up
_LEAST_SETTLED_GROWTH = 3  # longer runs discard the old ones, so for less growth than this more runs are added instead

# The others judge the warm-up. Stricter values miss fewer slow parts of a net, and make all runs longer.
_CLEAN_LENGTHS = 2  # in a row with no sign of the start, after which the warm-up is taken to be over
_FALSE_ALARMS = 0.01  # the probability that a test finds a drift where there is none
_NOISE = 1e-9  # a relative difference below this is put down to rounding
_CORRELATED = 0.6  # runs whose early and late values correlate by more have not mixed
_PATIENCE = 2  # runs that have not mixed at so many lengths in a row are taken to be in separate closed classes
_PERIODS = 64  # of the longest bounded delay, that a run must span
_LASTING = 0.04  # a transition is enabled for long if its time in all groups exceeds this share of one group's runs
_FIRINGS = 32  # that such a transition must make in all runs
_OFTEN_ENABLED = 128  # markings in all runs, for an immediate transition
_IMMEDIATE_FIRINGS = 4  # that such a transition must make


class LongRuns(Stream):
    """Runs of one length, which grows until the warm-up is over. Runs of an earlier length are discarded."""

    method = "long-runs"

    def __init__(self, estimators: Iterable[Estimator], plan: Plan, transitions: Sequence[Transition]) -> None:
        super().__init__(estimators, plan)
        self.is_starting = True
        self._transitions = transitions
        self._length = _SHORTEST
        self._activity = Activity.empty(GROUPS, 0)
        self._events = 0.0  # in each group of the last round
        self._clean_lengths = 0  # in a row, with no sign of the start
        self._unmixed_lengths = 0  # in a row, with runs that stay apart
        self._drifts = np.zeros(
            len(self.estimators), int
        )  # for each estimator, the rounds in a row in which it drifted
        self._has_unseen = False  # whether all runs gave some estimator the same value
        self._warning = ""
        self._cycle = self._last_change = 0.0

    def keep_to(self, cycle: float, last_change: float) -> None:
        """Let both parts of each run span whole cycles, and begin after the other schedules have ended."""
        self._cycle, self._last_change = cycle, last_change

    def _fitted(self, length: float) -> float:
        length, unit = max(length, self._last_change / EARLY_SHARE), self._cycle / EARLY_SHARE
        return unit * math.ceil(length / unit * (1 - SAME)) if unit else length

    @property
    def is_settled(self) -> bool:
        return self._clean_lengths >= _CLEAN_LENGTHS

    def next_batch(self, growth: float) -> Batch:
        """Longer runs, unless only more of them can narrow the intervals, or little growth is needed."""
        length = self._length
        replications = range(max(1, self._replications))
        if self.is_starting:
            length *= _FAST_GROWTH if self._events < _EVENTS_TO_JUDGE / _FAST_GROWTH else 2
        elif not self.is_settled:
            length *= min(growth, _MOST_UNSETTLED_GROWTH)
        elif self._has_unseen or self._unmixed_lengths or growth < _LEAST_SETTLED_GROWTH or length > _LONGEST:
            replications = self._more_replications(growth)
        else:
            length *= growth
        length = self._fitted(length)
        return Batch(self.estimators, self._key(length), range(GROUPS), replications, NO_LIMIT, length)

    def seconds(self, batch: Batch) -> float:
        return self._seconds_each * len(batch.replications) * batch.length / self._length

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        is_longer = batch.length != self._length
        if is_longer:
            self._length = batch.length
            self._tally = None
            self._activity = outcome.activity
        else:
            self._activity = self._activity.merged(outcome.activity)
        self._events = outcome.events / GROUPS
        super().absorb(batch, outcome)
        is_alive = self._activity.enabled.any() or self._activity.enabled_early.any()
        if not is_alive or self._events >= _EVENTS_TO_JUDGE or batch.length >= _LONGEST:
            self.is_starting = False
        if not self.is_starting:
            self._judge_warm_up(is_longer)

    def _clock_rates(self) -> dict[int, float]:
        activity = self._activity
        numbers = activity.transition.max(axis=0).astype(int)
        enabled, fired = (np.bincount(numbers, each.sum(axis=0)) for each in (activity.enabled, activity.fired))
        return {int(number): float(fired[number] / enabled[number]) for number in np.flatnonzero(enabled)}

    def _evidence(self, simulator: Simulator) -> Evidence | None:
        if self._tally is None or self.is_starting or not self._transitions:
            return None
        found = list(super().samples())
        return Evidence(
            time=COUNTED_SHARE * self._length * GROUPS * self._replications,
            events=int(self._events_each * self._replications),
            events_each=int(self._events_each / GROUPS),
            usual=np.array([sample.value for sample in found]),
            standard_errors=np.array([sample.standard_error(self._plan.confidence) for sample in found]),
        )

    def _judge_warm_up(self, is_longer: bool) -> None:
        """Look for signs of the initial marking. More runs of the same length can break a streak, but not extend it."""
        tally = self._tally
        assert tally is not None
        drifting = _differ(tally.companion, tally.total)
        self._drifts = np.where(drifting, self._drifts + 1, 0)
        if not (_correlation(tally.companion, tally.total) > _CORRELATED).any():
            self._unmixed_lengths = 0
        elif is_longer:
            self._unmixed_lengths += 1
        columns = map(tally.column, range(len(self.estimators)))
        self._has_unseen = any(samples.differing(column, self._replications) == 0 for column in columns)

        may_yet_mix = 0 < self._unmixed_lengths < _PATIENCE and not self.is_settled
        self._warning = self._slow_transition()
        if not self._warning and (drifting.any() or may_yet_mix):
            self._warning = "the net had not forgotten its initial marking, and may have no steady state"
        if self._warning:
            self._clean_lengths = 0
        elif is_longer:
            self._clean_lengths += 1

    def _slow_transition(self) -> str:
        """A warning about the first transition for which the runs are too short, or "" if there is none.

        It may have fired too seldom for the time that it was enabled, be enabled for another share of the early part
        than of the rest, or have a bounded delay that fits too few times into a run.
        """
        if not self._transitions:
            return ""
        activity = self._activity
        transitions = [self._transitions[int(number)] for number in activity.transition.max(axis=0)]
        enabled = activity.enabled.sum(axis=0)
        fired = activity.fired.sum(axis=0)
        longest = activity.longest.max(axis=0)

        immediate = np.array([transition.immediate for transition in transitions])
        lasting = ~immediate & (enabled > _LASTING * self._length * self._replications)
        starved = immediate & (enabled > _OFTEN_ENABLED) & (fired < _IMMEDIATE_FIRINGS)
        starved |= lasting & (longest == 0) & (fired < _FIRINGS)
        drifting = np.zeros(len(transitions), bool)
        early = COUNTED_SHARE / EARLY_SHARE * activity.enabled_early[:, lasting]
        drifting[lasting] = _differ(early, activity.enabled[:, lasting])

        slow = np.flatnonzero(starved | drifting | (longest > self._length / _PERIODS))
        if not len(slow):
            return ""
        first = slow[0]
        name = transitions[first].name
        if starved[first]:
            return f"`{name}` fired only {int(fired[first])} times, so the runs may miss what follows from it"
        return f"the runs were too short for `{name}` to settle"

    def samples(self) -> Iterator[Sample]:
        for number, sample in enumerate(super().samples()):
            if self._tally is not None and not self.is_settled:
                margin = sample.margin + self._warm_up_bias(self._tally.column(number), int(self._drifts[number]))
                sample = sample._replace(margin=margin, warning=self._warning or "the warm-up was not seen to be over")
            yield sample._replace(runs_stay_apart=self._unmixed_lengths >= _PATIENCE)

    def _warm_up_bias(self, tally: Tally, drifts: int) -> float:
        """A guess at the bias of an estimator that drifted in the last `drifts` rounds. Twice, and it has no bound."""
        if self.is_starting or drifts > 1:
            return math.inf
        if not drifts:
            return 0.0
        return abs(float((tally.total - tally.companion).mean())) / self._replications

    def _sample(self, estimator: Estimator, tally: Tally, replications: int) -> Sample:
        """The mean of the runs. If all agree, one that does not is taken to earn 1 throughout, or to fire once."""
        reward = estimator.observation.reward
        if samples.differing(tally, replications) != 0:
            return samples.of_mean(tally, replications, self._plan.confidence, 0.0, bool(reward and reward.rate_reward))
        scale = 1.0 if reward and reward.rate_reward else 1 / (COUNTED_SHARE * self._length)
        sample = samples.of_mean(tally, replications, self._plan.confidence, scale)
        if self._first_random == math.inf and not self._activity.fired.any() and self.is_settled:
            return samples.constant(sample.value, SAME * abs(sample.value))  # its one path has ended
        return sample


def _differ(early: F64, late: F64) -> NDArray[np.bool_]:
    """Whether the two differ in each column, by a paired t test over the groups, with Bonferroni's correction."""
    gaps = late - early
    standard_errors = np.hypot.reduce(samples.deviations(gaps), axis=0)
    critical = samples.plain_student(1 - _FALSE_ALARMS / max(1, gaps.shape[1]))
    differ: NDArray[np.bool_] = abs(gaps.mean(axis=0)) > critical * standard_errors + _NOISE * abs(late).mean(axis=0)
    return differ


def _correlation(early: F64, late: F64) -> F64:
    """Pearson's correlation of the two over the groups, for each column in which both vary."""
    a, b = samples.deviations(early), samples.deviations(late)
    norm_a, norm_b = np.hypot.reduce(a, axis=0), np.hypot.reduce(b, axis=0)
    varies = np.minimum(norm_a, norm_b) > _NOISE * abs(late).mean(axis=0)
    correlation: F64 = ((a[:, varies] / norm_a[varies]) * (b[:, varies] / norm_b[varies])).sum(axis=0)
    return correlation
