"""A path that is followed a few firings at a time, so that its markings can be looked at."""

from __future__ import annotations

from collections.abc import Callable

from srn.analysis.simulation.clocks import Timeline
from srn.analysis.simulation.observing import Scores
from srn.analysis.simulation.steps import Cursor
from srn.runtime.native.kernel import F64

_MOST_STEPS = 1 << 15  # in one call of the kernel, which bounds the wait for Ctrl-C


class Trace:
    """`go` takes at most so many steps, which change the other arguments, and returns whether the last path ended."""

    def __init__(
        self, go: Callable[[int], bool], cursor: Cursor, scores: Scores, timeline: Timeline, marking: F64
    ) -> None:
        self._go, self._cursor, self._scores, self._timeline, self._marking = go, cursor, scores, timeline, marking
        self.has_ended = False

    def advance(self, events: int) -> None:
        """Go on for exactly so many firings, or to the end."""
        goal = self.events + events
        while not self.has_ended and self.events < goal:
            self.has_ended = self._go(min(goal - self.events, _MOST_STEPS))

    @property
    def events(self) -> int:
        return int(self._cursor.events[0])

    @property
    def time(self) -> float:
        """Of the last firing."""
        return float(self._timeline.now[0])

    @property
    def marking(self) -> tuple[float, ...]:
        return tuple(self._marking.tolist())

    @property
    def earned(self) -> F64:
        return self._scores.value.copy()
