"""The streams for queries about distributions. Each serves one estimator.

They run the paths that the mean would need, so the tests of the warm-up and the search for wells hold for them too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from srn.analysis.simulation import samples, statistics
from srn.analysis.simulation.driver import Batch, Outcome
from srn.analysis.simulation.estimators import Estimator, Statistic, just_past
from srn.analysis.simulation.longruns import LongRuns
from srn.analysis.simulation.observing import LONG_RUN, TIME_TO
from srn.analysis.simulation.paths import COUNTED_SHARE, EARLY_SHARE
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.samples import FEW, GROUPS, Sample
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.statistics import Ranks
from srn.analysis.simulation.streams import Stream
from srn.analysis.simulation.summaries import Summary, Window
from srn.analysis.simulation.wells import Evidence
from srn.statespace.codegen.program import Program
from srn.statespace.tagging import NO_ARRIVALS

# These are empirical.
_FIRST_FOR_DEVIATION = 128  # replications in each group: squares are skewed, so their means need more to look normal
_LENGTHS_WITH_BATCHES = 2  # rounds in a row, after which a batch is taken to belong to the long run
_LONGEST_STAY = 2 * EARLY_SHARE  # of a run: its shortest warm-up, within which every stay that counts must have begun


Groups = Sequence[Summary]


def stream_for(estimator: Estimator, program: Program, plan: Plan) -> Stream:
    statistic = estimator.observation.statistic
    assert statistic
    if plan.biasing:
        call = estimator.call(program)
        what = (
            "the chance that a random quantity lies within bounds" if call.function == "prob" else f"`{call.function}`"
        )
        raise call.at.error(
            f"failure biasing cannot estimate {what}. Drop --failure-biasing, or pick other measures with --measure."
        )
    if estimator.observation.kind == LONG_RUN:
        return DrawingRuns(estimator, statistic, plan, program)
    return DrawingPaths(estimator, statistic, plan)


def _merged(groups: Groups, more: Groups) -> Groups:
    return list(map(Summary.merged, groups, more)) if groups else more


class DrawingPaths(Stream):
    """Independent replications, each of which gives one draw."""

    def __init__(self, estimator: Estimator, statistic: Statistic, plan: Plan) -> None:
        super().__init__([estimator], plan)
        self._statistic = statistic
        self._is_time = estimator.observation.kind == TIME_TO
        self._groups: Groups = ()  # of the rounds that need not be run again
        self._window = Window()
        if statistic.function == "deviation":
            self._first_replications = _FIRST_FOR_DEVIATION

    def next_batch(self, growth: float) -> Batch:
        """A path that has outlasted the window of a quantile of its time need not go on."""
        batch = super().next_batch(growth)._replace(window=self._window)
        if self._is_time and self._window.high < math.inf:
            (estimator,) = self.estimators
            seen = estimator.observation._replace(time=just_past(self._window.high))
            return batch._replace(estimators=(estimator._replace(observation=seen),))
        return batch

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """A path that was cut short does no harm to a quantile of its time that it had outlasted by then."""
        groups, window = _merged(self._groups, outcome.summaries), self._window
        if self._statistic.function == "quantile":
            window = Ranks(groups, self._statistic.share, are_independent=True).window()
            if self._is_time and window.high < min(group.first_cut for group in outcome.summaries):
                outcome.tally.cut[:] = 0.0
        super().absorb(batch, outcome)
        if not self._cut:
            self._groups, self._window = groups, window

    def _evidence(self, simulator: Simulator) -> Evidence | None:
        """A well adds at most its chance to a share of the paths, which leaves the deviation."""
        return super()._evidence(simulator) if self._statistic.function == "deviation" else None

    def samples(self) -> Iterator[Sample]:
        groups = _merged(self._groups, self._cut.outcome.summaries) if self._cut else self._groups
        if not groups:
            yield from super().samples()
            return
        cut = float(self._cut.outcome.tally.cut.sum()) if self._cut else 0.0
        sample = self._statistic_of(groups)
        if sample.differing == 0 and self._is_certain(self.estimators[0]):
            sample = samples.constant(sample.value)
        share = cut / sum(group.draws for group in groups)
        yield self._allowing_for_cuts(self.estimators[0], sample, share)

    def _statistic_of(self, groups: Groups) -> Sample:
        statistic, confidence = self._statistic, self._plan.confidence
        if statistic.function == "prob":
            return statistics.of_chance(groups, confidence)
        if statistic.function == "quantile":
            return Ranks(groups, statistic.share, are_independent=True).sample(confidence)
        tally = self._merged_with(self._cut.outcome.tally) if self._cut else self._tally
        assert tally is not None
        few = samples.differing(tally.column(0), groups[0].draws)
        return statistics.of_deviation(groups, few, GROUPS * groups[0].draws, confidence)


class DrawingRuns(LongRuns):
    """Long runs, each of which gives many draws. Those of a sojourn are the stays that end in the part that counts."""

    def __init__(self, estimator: Estimator, statistic: Statistic, plan: Plan, program: Program) -> None:
        super().__init__([estimator], plan, program.transitions)
        self._statistic, self._at = statistic, estimator.call(program).at
        self._groups: Groups = ()
        self._ranks: Ranks | None = None
        self._rounds_with_batches = 0

    def next_batch(self, growth: float) -> Batch:
        """The runs that only look for a useful length need give no draws."""
        window = self._ranks.window() if self._ranks and not self._warning else Window()
        return super().next_batch(growth)._replace(window=None if self.is_starting else window)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        self._groups = groups = _merged(self._groups if batch.length == self._length else (), outcome.summaries)
        super().absorb(batch, outcome)
        if self.is_starting:
            return
        refusal = next((group.refusal for group in groups if group.refusal), "")
        self._rounds_with_batches = self._rounds_with_batches + 1 if refusal else 0
        if self._rounds_with_batches >= _LENGTHS_WITH_BATCHES:
            raise self._at.error(refusal)
        self._ranks = None
        if not any(group.draws for group in groups):
            if self.is_settled and not self._activity.enabled.any():
                raise self._at.error(NO_ARRIVALS)
        elif self._statistic.function == "quantile":
            self._ranks = Ranks(groups, self._statistic.share, are_independent=False)
            self._has_unseen = not self._ranks.is_supported
        elif self._statistic.function != "mean":
            self._has_unseen = self._statistic_of(groups).differing == 0

    def _slow_transition(self) -> str:
        """A stay that is longer than the warm-up would be cut off by the start of the run."""
        if any(group.refusal for group in self._groups):
            return "tokens still moved in batches"
        if self._statistic.is_sojourn and any(group.most > _LONGEST_STAY * self._length for group in self._groups):
            return super()._slow_transition() or "the runs were too short for the longest stays"
        return super()._slow_transition()

    def samples(self) -> Iterator[Sample]:
        (of_mean,) = super().samples()
        if not any(group.draws for group in self._groups):
            yield samples.unknown()._replace(warning=of_mean.warning or "no token had passed through these places")
            return
        if self._statistic.function == "mean":
            sample = self._by_littles_law(of_mean)
        else:
            sample = self._statistic_of(self._groups)
        if not self.is_settled and (self._drifts.any() or self._statistic.is_sojourn):
            sample = sample._replace(margin=math.inf)
        elif sample.differing == 0 and self._first_random == math.inf and not self._activity.fired.any():
            sample = samples.constant(sample.value)  # its one path has ended
        yield sample._replace(warning=of_mean.warning, runs_stay_apart=of_mean.runs_stay_apart)

    def _by_littles_law(self, held: Sample) -> Sample:
        """The mean number of tokens over the rate at which they arrive (Little, 1961)."""
        assert self._tally is not None
        arrivals = statistics.weights(self._groups) / (COUNTED_SHARE * self._length)
        sample = statistics.ratio(self._tally.total[:, 0], arrivals)
        if sum(group.draws for group in self._groups) < FEW:
            return sample._replace(margin=math.inf)
        margin = held.margin * self._replications / float(arrivals.mean())
        return sample._replace(margin=margin, differing=held.differing)

    def _statistic_of(self, groups: Groups) -> Sample:
        confidence = self._plan.confidence
        if self._ranks:
            return self._ranks.sample(confidence)
        if self._statistic.function == "prob":
            return statistics.of_chance(groups, confidence)
        few = statistics.differing_groups(groups)
        trials = sum(group.whole.stretches for group in groups) if few == 0 else GROUPS
        return statistics.of_deviation(groups, few, trials, confidence)
