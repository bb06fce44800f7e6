"""Runs a round, which is one batch of a stream: here, or spread over workers once that pays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from time import monotonic

import numpy as np

from srn.analysis.simulation.activity import Activity
from srn.analysis.simulation.driver import Batch, Outcome
from srn.analysis.simulation.samples import GROUPS
from srn.analysis.simulation.simulator import Simulator
from srn.analysis.simulation.tallies import Tally
from srn.runtime import machine, progress
from srn.runtime.parallel.workers import Pool, Scheduler, open_pool, require_jobs

# Seconds on one core. They are empirical, and change no result.
_WORTH_STARTING = 2.0  # a round that repays the start of workers, which takes most of a second
_WORTH_SENDING = 0.05  # a round that repays the messages to workers that already run
_PART_SECONDS = 0.1  # a long round is cut into parts of about this, to balance the load and to report progress


class Rounds:
    """A round is split by groups, whose tallies are kept apart, so how it was split cannot show in a result."""

    def __init__(self, simulator: Simulator, jobs: int | None, scheduler: Scheduler, stack: ExitStack) -> None:
        """Any pool that is opened stays open until `stack` closes it."""
        require_jobs(jobs)
        self._simulator = simulator
        self._jobs = jobs
        self._stack = stack
        self._pool = None if scheduler is None else stack.enter_context(open_pool(jobs, scheduler))
        self.events = 0

    def _pool_for(self, seconds: float) -> Pool:
        if seconds < _WORTH_SENDING:
            return Pool()
        if self._pool is None and (self._jobs or seconds > _WORTH_STARTING):
            jobs = min(self._jobs, GROUPS) if self._jobs else None
            self._pool = self._stack.enter_context(open_pool(jobs))
        return self._pool or Pool()

    def width(self) -> int:
        """How many parts of a long round would run at once."""
        workers = self._pool.width() if self._pool else self._jobs or machine.cores()
        return max(1, min(GROUPS, workers))

    def run(self, batch: Batch, seconds: float, deadline: float, status: str) -> Outcome | None:
        """Run a batch that is expected to take `seconds` on one core. Returns None if the deadline came first.

        `status` ends each report of progress.
        """
        size = GROUPS
        if seconds >= _WORTH_SENDING:
            size = math.ceil(GROUPS / max(self.width(), seconds / _PART_SECONDS))

        def parts() -> Iterator[Batch]:
            for first in range(0, GROUPS, size):
                yield batch._replace(groups=range(first, min(first + size, GROUPS)), seconds=deadline - monotonic())

        done = []
        with closing(self._pool_for(seconds).map(self._simulator, parts())) as outcomes:
            for outcome in outcomes:
                if outcome is None:
                    return None
                done.append(outcome)
                self.events += outcome.events
                progress.report(f"Simulating: {self.events:,} events{status}")
        return _joined(done)


def _joined(parts: Sequence[Outcome]) -> Outcome:
    """The outcome of a batch from those of its parts, which are in the order of their groups."""
    if len(parts) == 1:
        return parts[0]
    return Outcome(
        tally=Tally(*np.concatenate([part.tally for part in parts], axis=1)),
        activity=Activity(*np.concatenate([part.activity for part in parts], axis=1)),
        first_random=min(part.first_random for part in parts),
        events=sum(part.events for part in parts),
        seconds=sum(part.seconds for part in parts),
        is_inverted=any(part.is_inverted for part in parts),
        summaries=tuple(summary for part in parts for summary in part.summaries),
    )
