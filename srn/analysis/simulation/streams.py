"""A stream is some estimators that are observed on the same paths. It decides which batch of paths to run next.

It decides from results alone, never from the clock or the number of workers, so a seed fixes the whole simulation.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from srn.analysis.simulation import samples
from srn.analysis.simulation.clocks import INSTANT
from srn.analysis.simulation.driver import NO_LIMIT, Batch, Outcome
from srn.analysis.simulation.estimators import Estimator
from srn.analysis.simulation.observing import TIME_TO, TOTAL
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.samples import GROUPS, Sample
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.tallies import SAME, Tally
from srn.analysis.simulation.wells import Evidence, Survey
from srn.errors import UsageError, nearest
from srn.statespace.codegen.program import Program

_MOST_REPLICATIONS = 1 << 50  # in a group; doubles count that many exactly
_ROUNDING_OF_COMPLEMENT = 2e-16  # of 1 - p, for a probability p

# These are empirical. Small first rounds cost little where they are enough, and say less about the size of the next.
_FIRST_REPLICATIONS = 8  # in each group
_FIRST_BIASED_REPLICATIONS = 64  # a regeneration cycle is short
_FIRST_MOST_TIMED = 1 << 12  # firings, after which a path is cut short
_LEAST_LENGTHENING = 4  # of that limit, so that the rounds that were cut cost a third of the last at most


class _CutRound(NamedTuple):
    """A round in which some path was cut short."""

    batch: Batch
    outcome: Outcome


class Stream:
    """Independent replications. A round with a path that is cut short is run again with more room, to leave no bias."""

    method = "replications"
    is_starting = False  # whether its rounds are still too small to be worth a look
    _first_replications = _FIRST_REPLICATIONS
    _failures: tuple[str, ...] | None = None

    def __init__(self, estimators: Iterable[Estimator], plan: Plan) -> None:
        self.estimators = tuple(estimators)
        self._plan = plan
        self._tally: Tally | None = None  # of the rounds in which every path ended
        self._replications = 0  # in each group of that tally
        self._most_timed = _FIRST_MOST_TIMED
        self._first_random = math.inf
        self._cut: _CutRound | None = None
        self._seconds_each = 0.0  # for one replication in every group
        self._events_each = 0.0  # the same in firings
        self._survey: Survey | None = None
        self.doubts: dict[Estimator, str] = {}  # words for a well that an estimator may lack

    def _key(self, *salt: float) -> int:
        """The key of the stream's random numbers, from the seed and its first estimator."""
        first = self.estimators[0]
        question, captured, time = first.question, first.captured, first.time
        # What a seed gives depends on this text, so it must stay as it is.
        text = f"({int(self._plan.seed)}, Probe({question=}, {captured=}, {time=}), {salt!r})"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1

    def _more_replications(self, growth: float) -> range:
        if not self._replications:
            return range(self._first_replications)
        return range(self._replications, min(_MOST_REPLICATIONS, math.ceil(self._replications * growth)))

    @property
    def is_settled(self) -> bool:
        """Whether its estimates are free of known bias."""
        return self._tally is not None and not self._cut

    def next_batch(self, growth: float) -> Batch:
        """The batch after which the estimates rest on about `growth` times the work that they do now."""
        if self._cut:
            most_timed = int(self._most_timed * max(_LEAST_LENGTHENING, growth))
            return self._cut.batch._replace(most_timed=min(NO_LIMIT, most_timed))
        replications = self._more_replications(growth)
        return Batch(self.estimators, self._key(), range(GROUPS), replications, self._most_timed, 0.0, self._failures)

    def seconds(self, batch: Batch) -> float:
        """A guess at the time that a batch takes on one core."""
        if self._cut:
            return self._cut.outcome.seconds * batch.most_timed / self._most_timed
        return self._seconds_each * len(batch.replications)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """Take in what came of a batch that `next_batch` gave."""
        self._most_timed = batch.most_timed
        self._first_random = min(self._first_random, outcome.first_random)
        self._seconds_each = outcome.seconds / len(batch.replications)
        self._events_each = outcome.events / len(batch.replications)
        if outcome.tally.cut.any():
            self._cut = _CutRound(batch, outcome)
        else:
            self._cut = None
            self._tally = self._merged_with(outcome.tally)
            self._replications = batch.replications.stop

    def look_for_wells(self, simulator: Simulator) -> None:
        """Renew the `doubts`."""
        if evidence := self._evidence(simulator):
            self._survey = self._survey or Survey(simulator, self.estimators, self._key(-1), self._clock_rates())
            doubts = zip(self.estimators, self._survey.doubts(evidence), strict=True)
            self.doubts = {estimator: doubt for estimator, doubt in doubts if doubt}

    def growing(self, simulator: Simulator) -> dict[str, float]:
        """The places that keep growing along a path, with their tokens at its end."""
        if not (evidence := self._evidence(simulator)):
            return {}
        return Survey(simulator, self.estimators, self._key(-1), self._clock_rates()).growing(evidence)

    def _clock_rates(self) -> dict[int, float]:
        """How often the transitions with a clock fired while they were enabled, where that is known."""
        return {}

    def _evidence(self, simulator: Simulator) -> Evidence | None:
        """What a search for wells needs, or None if there is to be none.

        A well adds at most its chance to a probability, and a horizon cuts a stay short. That leaves times and totals
        until a condition, for which all that a path earns in a well is extra.
        """
        first, sample = self.estimators[0], next(Stream.samples(self))
        seen = first.observation
        if (
            seen.kind not in (TIME_TO, TOTAL)
            or seen.time < math.inf
            or not self.is_settled
            or self._failures is not None
        ):
            return None
        time = sample.value
        if seen.kind == TOTAL:
            timer = first._replace(observation=seen._replace(kind=TIME_TO, reward=None, start=0.0))
            outcome = simulator(Batch((timer,), self._key(), range(GROUPS), range(1), self._most_timed))
            times = outcome.tally.total[outcome.tally.total < math.inf] if outcome else np.zeros(0)
            time = float(times.mean()) if len(times) else 0.0
        if not (0 < time < math.inf and math.isfinite(sample.value)):
            return None
        events = int(self._events_each * self._replications)
        error = np.array([sample.standard_error(self._plan.confidence) / time])
        return Evidence(time * GROUPS * self._replications, events, int(self._events_each), np.zeros(1), error)

    def _merged_with(self, tally: Tally) -> Tally:
        return tally if self._tally is None else self._tally.merged(tally)

    def samples(self) -> Iterator[Sample]:
        """The sample of each estimator, from all the paths so far."""
        tally, replications = self._tally, self._replications
        if self._cut:
            tally = self._merged_with(self._cut.outcome.tally)
            replications = self._cut.batch.replications.stop
        for number, estimator in enumerate(self.estimators):
            if tally is None:
                yield samples.unknown()._replace(warning="no round of paths ended in time")
                continue
            column = tally.column(number)
            sample = self._sample(estimator, column, replications)
            yield self._allowing_for_cuts(estimator, sample, float(column.cut.sum()) / (GROUPS * replications))

    def _allowing_for_cuts(self, estimator: Estimator, sample: Sample, share: float) -> Sample:
        """The sample, widened for the `share` of its paths that were cut short.

        Each could have added 1 at most to an unweighted probability, and anything to another measure. A time that is
        infinite already cannot change.
        """
        if not share or (sample.value == math.inf and estimator.observation.kind == TIME_TO):
            return sample
        is_bounded = estimator.observation.is_probability and self._failures is None
        return sample._replace(
            margin=sample.margin + share if is_bounded else math.inf,
            warning=f"{100 * share:.3g}% of the paths had not ended after {self._most_timed:,} firings",
        )

    def _is_certain(self, estimator: Estimator) -> bool:
        """Whether no path drew on chance before the estimator's time."""
        return self._first_random >= estimator.time * (1 + SAME) + INSTANT

    def _sample(self, estimator: Estimator, tally: Tally, replications: int) -> Sample:
        """The mean of the paths. It is exact but for rounding if they were certain."""
        varies = samples.differing(tally, replications) != 0
        scale = 0.0 if varies and not estimator.observation.is_probability else 1.0
        seen = estimator.observation
        of_stays = seen.kind == TOTAL and bool(seen.reward and seen.reward.rate_reward)
        sample = samples.of_mean(tally, replications, self._plan.confidence, scale, of_stays)
        if not varies and self._is_certain(estimator):
            rounding = SAME * abs(sample.value) if sample.value % 1 > 0 else 0.0
            return samples.constant(sample.value, rounding)
        return sample


class Biased(Stream):
    """Replications with failure biasing, for one estimator. `biasing` says what their tally holds."""

    method = "failure-biasing"
    _first_replications = _FIRST_BIASED_REPLICATIONS

    def __init__(self, estimator: Estimator, plan: Plan) -> None:
        super().__init__([estimator], plan)
        self._failures = plan.failures
        self._is_inverted = False

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        self._is_inverted = outcome.is_inverted
        super().absorb(batch, outcome)

    def _sample(self, estimator: Estimator, tally: Tally, replications: int) -> Sample:
        """The ratio over regeneration cycles. For a time it is the rate of the event, whose reciprocal is wanted."""
        sample = samples.of_ratio(tally, replications, self._plan.confidence)
        if estimator.observation.kind == TIME_TO:
            time = float(tally.companion.sum())
            if 0 < time < math.inf:
                return samples.reciprocal(sample, self._plan.confidence)
            return samples.constant(time)
        margin = min(1.0, sample.margin)
        if self._is_inverted:
            margin += _ROUNDING_OF_COMPLEMENT
            return sample._replace(value=1 - sample.value, deviations=-sample.deviations, margin=margin)
        return sample._replace(margin=margin)


def require_biasable(program: Program, plan: Plan) -> None:
    """Raise an error unless the named failures exist, and every delay is exponential."""
    names = program.transition_numbers
    for name in plan.failures:
        if name not in names:
            raise UsageError(f"there is no transition `{name}` to treat as a failure.{nearest(name, names)}")
    for transition in program.transitions:
        if delay := program.delays.get(transition.number):
            raise delay.at.error(
                f"failure biasing needs exponential delays, and `{transition.name}` has another. Drop "
                "--failure-biasing."
            )
