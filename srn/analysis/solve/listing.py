"""Lists the times at which the measures will ask their queries, so that one pass through time serves them all.

The arguments of a query may be any expression, so only running the measures shows them. Here they run with each query
at a time standing for a number that could be anything. A measure is followed until it decides something by one.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from contextlib import suppress

from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball, Crossing
from srn.analysis.solve.binding import Asked, BoundNet, Indices
from srn.errors import ModelError
from srn.language import queries as q
from srn.language.net import Symbol
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.questions import MeasureCall

_ANYTHING = Ball(0.5, math.inf)  # centred where a probability and its complement are both in the domain of `log`


def series(net: BoundNet, asked: Asked) -> tuple[Hashable, float]:
    """A key that is the same for all queries that one pass through time can answer, and the time of this one."""
    own = net.net, asked.number, asked.captured  # it stops the chain at a condition of its own
    match query := asked.query:
        case q.Probability(at=time) | q.Mean(at=time) | q.Throughput(at=time):
            return (net.net, "probabilities"), time
        case q.Total(until=time, before=None):
            return (net.net, "occupation times"), time
        case q.Total(until=time) | q.Reach(by=time):
            return own, time
        case q.Chance(q.Scaled(q.TimeTo() | q.TimeToAbsorption() | q.Sojourn(), ()), low, high) if end := low or high:
            return own, max(end[0], 0.0)
        case q.Windowed(start=time):
            return own, time
        case q.Chance() | q.Quantile() | q.Deviation():
            return own, math.inf
        case q.TimeTo() | q.TimeToAbsorption() | q.VarianceRate() | q.Sojourn():
            return own, math.inf
        case _:
            q.refuse(query, "the solver")


def list_times(net: BoundNet, measures: Iterable[tuple[Symbol, Indices]]) -> list[tuple[Hashable, float]]:
    """The `series` of each query at a finite time. Other queries, on which a time may depend, are solved by `net`."""
    if not any(isinstance(question, MeasureCall) and question.is_time for question in net.program.questions):
        return []
    listing = _Listing(net)
    for symbol, indices in measures:
        with suppress(ModelError):  # a true fault is met again when the measure is computed
            listing.value(symbol, indices)
    return listing.found


class _Listing(BoundNet):
    def __init__(self, net: BoundNet) -> None:
        self._solved, self._plain = net, frozenset(net.program.plain_constants)
        self.found: list[tuple[Hashable, float]] = []
        super().__init__(net.program, net.given, balls.operations(_known), net.solve_inner)

    def constant(self, number: int) -> Value:
        return self._solved.constant(number) if number in self._plain else super().constant(number)

    def answer(self, asked: Asked) -> Value:
        key, time = series(self, asked)
        if time == math.inf:
            return self._solved.ask(asked.number, *asked.captured, *asked.numbers)
        self.found.append((key, time))
        return _ANYTHING


def _known(crossing: Crossing) -> float:
    if crossing.radius == math.inf:
        raise Fault("{} is not known yet.")
    return crossing.unmoved
