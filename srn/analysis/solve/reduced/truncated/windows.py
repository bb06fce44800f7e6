"""For how long a query watches the net. Only the firings that are cut in that time can change its answer."""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.analysis.solve.distributions import interval
from srn.language import queries as q
from srn.statespace.codegen.questions import BoundQuery, Observable


class Window(NamedTuple):
    """It ends at the time `until`, or sooner if the condition `stop` holds or, with `to_death`, the net is dead.

    Before the time `since`, the condition does not end it.
    """

    until: float = math.inf
    stop: Observable | None = None
    to_death: bool = False
    since: float = 0.0

    @property
    def is_long_run(self) -> bool:
        return self == Window()


def window_of(query: BoundQuery | q.Snapshot[Observable, float]) -> Window:
    match query:
        case q.Probability(at=time) | q.Mean(at=time) | q.Throughput(at=time) | q.Snapshot(at=time):
            return Window(time)
        case q.Total(until=time, before=stop):
            return Window(time, stop)
        case q.Reach(condition, time):
            return Window(time, condition)
        case q.TimeTo(condition):
            return Window(stop=condition)
        case q.TimeToAbsorption():
            return Window(to_death=True)
        case q.VarianceRate() | q.Sojourn():
            return Window()
        case q.Chance(q.Scaled(q.TimeTo() | q.TimeToAbsorption() as quantity)):  # it is decided by its last bound
            bounds = [x for x, _ in interval(query) if math.isfinite(x)]
            return window_of(quantity)._replace(until=max(0.0, *bounds) if bounds else math.inf)
        case q.Windowed(q.Reach(condition, time), start):
            return Window(time) if time < math.inf else Window(time, condition, since=start)
        case q.Windowed(of):
            return window_of(of)
        case q.Chance(of) | q.Quantile(of) | q.Deviation(of):
            return window_of(of.quantity)
        case _:
            q.refuse(query, "truncation")
