"""Runs a round of a stream: here, or spread over workers once that pays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from time import monotonic

import numpy as np

from srn.analysis.simulation.samples import GROUPS
from srn.analysis.simulation.walker import Outcome, Piece, Walker
from srn.runtime import machine, progress
from srn.runtime.parallel.workers import Pool, Scheduler, open_pool, require_jobs

_WORTH_STARTING = 2.0  # seconds of a round; workers take most of one to start
_WORTH_SENDING = 0.05


class Rounds:
    """A round is split by groups, whose tallies are kept apart, so how it was split cannot show in a result."""

    def __init__(self, walker: Walker, jobs: int | None, scheduler: Scheduler, stack: ExitStack) -> None:
        require_jobs(jobs)
        self._walker, self._jobs, self._stack = walker, jobs, stack
        self._pool = None if scheduler is None else stack.enter_context(open_pool(jobs, scheduler))
        self.events = 0

    def _pool_for(self, seconds: float) -> Pool:
        if seconds < _WORTH_SENDING:
            return Pool()
        if self._pool is None and (self._jobs or seconds > _WORTH_STARTING):
            self._pool = self._stack.enter_context(open_pool(self._jobs and min(self._jobs, GROUPS)))
        return self._pool or Pool()

    def width(self) -> int:
        """How many pieces of a long round would run at once."""
        return max(1, min(GROUPS, self._pool.width() if self._pool else self._jobs or machine.cores()))

    def run(self, whole: Piece, seconds: float, deadline: float, status: str) -> Outcome | None:
        """`seconds` is a guess at its time on one core. None if the deadline came first."""
        size = GROUPS if seconds < _WORTH_SENDING else math.ceil(GROUPS / max(self.width(), seconds / 0.1))

        def pieces() -> Iterator[Piece]:
            for first in range(0, GROUPS, size):
                yield whole._replace(groups=range(first, min(first + size, GROUPS)), seconds=deadline - monotonic())

        parts = []
        with closing(self._pool_for(seconds).map(self._walker, pieces())) as outcomes:
            for outcome in outcomes:
                if outcome is None:
                    return None
                parts.append(outcome)
                self.events += outcome.events
                progress.report(f"Simulating: {self.events:,} events{status}")
        tallies, watches, chances, events, times, inverted = zip(*parts, strict=True)
        return Outcome(np.vstack(tallies), np.vstack(watches), min(chances), sum(events), sum(times), any(inverted))
