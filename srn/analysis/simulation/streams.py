"""A stream is some probes that are observed on the same paths. It decides which paths to run next.

It decides from results alone, never from the clock or the number of workers, so a seed fixes the whole simulation.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Iterator

from srn.analysis.simulation import samples
from srn.analysis.simulation.plan import Plan
from srn.analysis.simulation.probes import Probe
from srn.analysis.simulation.samples import GROUPS, Sample
from srn.analysis.simulation.steps import BESIDE, CUT, SAME, TIME_TO
from srn.analysis.simulation.walker import Outcome, Piece
from srn.errors import UsageError, nearest
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.program import Program

MOST_REPLICATIONS = 1 << 50


class Stream:
    """Independent replications. One that is cut short is run again with more room, so it leaves no bias."""

    method = "replications"
    is_starting = False  # whether its rounds are still too small to be worth a look
    _failures: tuple[str, ...] | None = None

    def __init__(self, probes: Iterable[Probe], program: Program, plan: Plan) -> None:
        self.probes, self._program, self._plan = tuple(probes), program, plan
        self._tally: F64 | None = None  # of the replications that are settled
        self._replications, self._most_timed, self._chance = 0, 1 << 12, math.inf
        self._cut: tuple[Piece, Outcome] | None = None
        self._seconds_each = 0.0

    def _key(self, *salt: float) -> int:
        question, captured, time = self.probes[0].question, self.probes[0].captured, self.probes[0].time
        # What a seed gives depends on this text, so it must stay as it is.
        text = f"({int(self._plan.seed)}, Probe({question=}, {captured=}, {time=}), {salt!r})"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1

    def _more(self, growth: float) -> range:
        done = self._replications
        return range(done, min(MOST_REPLICATIONS, math.ceil(done * growth) or 8))

    @property
    def is_settled(self) -> bool:
        """Whether its estimates are free of known bias."""
        return self._tally is not None and not self._cut

    def next(self, growth: float) -> Piece:
        """The round that leaves about `growth` times the paths that there are now."""
        if self._cut:
            return self._cut[0]._replace(most_timed=min(1 << 62, int(self._most_timed * max(4, growth))))
        return Piece(self.probes, self._key(), range(GROUPS), self._more(growth), self._most_timed, 0.0, self._failures)

    def seconds(self, piece: Piece) -> float:
        """A guess at the time of a round, on one core."""
        if self._cut:
            return self._cut[1].seconds * piece.most_timed / self._most_timed
        return self._seconds_each * len(piece.replications)

    def absorb(self, piece: Piece, outcome: Outcome) -> None:
        self._most_timed, self._chance = piece.most_timed, min(self._chance, outcome.chance)
        self._seconds_each = outcome.seconds / len(piece.replications)
        self._cut = (piece, outcome) if outcome.tally[..., CUT].any() else None
        if not self._cut:
            self._tally, self._replications = self._with(outcome.tally), piece.replications.stop

    def _with(self, tally: F64) -> F64:
        return tally if self._tally is None else samples.merged(self._tally, tally)

    def samples(self) -> Iterator[Sample]:
        tally, replications = self._tally, self._replications
        if self._cut:
            tally, replications = self._with(self._cut[1].tally), self._cut[0].replications.stop
        for number, probe in enumerate(self.probes):
            if tally is None:
                yield samples.certain(0.0, math.inf, "no round of paths ended in time")
                continue
            sample = self._sample(probe, tally[:, number], replications)
            if (cut := samples.cut_share(tally[:, number], replications)) and not self._is_infinite(probe, sample):
                bounded = probe.watched.is_probability and self._failures is None
                trouble = f"{100 * cut:.3g}% of the paths had not ended after {self._most_timed:,} firings"
                sample = sample._replace(margin=sample.margin + cut if bounded else math.inf, trouble=trouble)
            yield sample

    def _is_infinite(self, probe: Probe, sample: Sample) -> bool:
        return sample.value == math.inf and probe.watched.kind == TIME_TO

    def _sample(self, probe: Probe, tally: F64, replications: int) -> Sample:
        is_probability = probe.watched.is_probability
        varied = samples.differing(tally, replications) != 0
        sample = samples.of_mean(
            tally, replications, self._plan.confidence, 0.0 if varied and not is_probability else 1.0
        )
        if self._chance >= probe.time * (1 + SAME) + 1e-300 and not varied:  # every path is the same
            return samples.certain(sample.value, SAME * abs(sample.value) if sample.value % 1 > 0 else 0.0)
        return sample


class Biased(Stream):
    method = "failure-biasing"

    def __init__(self, probes: Iterable[Probe], program: Program, plan: Plan) -> None:
        super().__init__(probes, program, plan)
        self._failures, self._inverted = plan.failures, False

    def _more(self, growth: float) -> range:
        return super()._more(growth) if self._replications else range(64)

    def absorb(self, piece: Piece, outcome: Outcome) -> None:
        self._inverted = outcome.inverted
        super().absorb(piece, outcome)

    def _sample(self, probe: Probe, tally: F64, replications: int) -> Sample:
        sample = samples.of_ratio(tally, replications, self._plan.confidence)
        if probe.watched.kind == TIME_TO:
            lasted = float(tally[:, BESIDE].sum())
            return (
                samples.reciprocal(sample, self._plan.confidence) if 0 < lasted < math.inf else samples.certain(lasted)
            )
        sample = sample._replace(margin=min(1.0, sample.margin))
        if self._inverted:
            return sample._replace(value=1 - sample.value, deviations=-sample.deviations, margin=sample.margin + 2e-16)
        return sample


def require_biasable(program: Program, plan: Plan) -> None:
    transitions = program.net.transitions
    for name in plan.failures:
        if name not in transitions:
            raise UsageError(f"there is no transition `{name}` to treat as a failure.{nearest(name, transitions)}")
    for node in transitions.values():
        if node.delay:
            raise node.delay.at.error(
                f"failure biasing needs exponential delays, and `{node.name}` has another. Drop --failure-biasing."
            )
