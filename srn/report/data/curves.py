"""Follows long-run measures and mean tokens through time, from the initial marking until they have settled.

A rough pass finds the span of time in which something happens. Each curve is then written as a family of measures with
`at=t`, and solved like any other, so that its errors include those of fixpoints and inner nets.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.language import queries as q
from srn.language import syntax as s
from srn.language.net import CheckedNet
from srn.markov.transient.costs import Costs
from srn.markov.transient.solver import Transient
from srn.markov.vectors import Tolerance
from srn.report.data import Omitted
from srn.report.data.distributions import Distribution
from srn.report.data.queried import mean_over
from srn.results.records import Result
from srn.results.values import Estimate
from srn.runtime.native.kernel import F64
from srn.statespace.space import StateSpace

_MOST_CURVES = 9  # of measures, and again of places
_MOST_STATES = 100_000
_TIME = "time of the curve"  # a name that no text can spell

# What a curve may cost. These are empirical, and ask for little more than the eye can see.
_STEPS = 40  # between the times of a curve, or half as many where each is dear
_SECONDS = 1.0  # for all the times together, as `Costs` reckons
_RELATIVE_TOLERANCE = 1e-4
_ABSOLUTE_SHARE = 1e-5  # of the least limit: the absolute tolerance, for values that start from 0

# How the span of time is found. These are empirical too.
_FIRST_PROBE = 0.1  # of the shortest mean stay in a state, before which little has happened
_EARLIEST = 1e-9  # the first probe of a net whose rates are not at hand
_FEWEST_PROBES = 3  # one decade
_MOST_PROBES = 150  # fifty decades
_BEGUN = 3  # a mean has begun to move when it has gone a third of its way
_SETTLED = 0.01  # of the farthest that a mean has been from its limit
_NOISE_ERRORS = 4  # a change is noise if it is below this many errors of the limit,
_NOISE_SHARE = 1e-6  # plus this share of the limit
_WIDE = 100  # the axis is logarithmic if settling takes this many times longer than beginning


class Curve(NamedTuple):
    name: str
    is_place: bool
    values: list[Estimate]  # one for each time
    limit: Estimate  # the long-run value


class Curves(NamedTuple):
    times: list[float]
    logarithmic: bool
    settled: bool  # if not, the times end where they became too dear
    curves: list[Curve]
    left_out: int


class _Subject(NamedTuple):
    """What one curve follows: a call that asks for the long run, and can be given a time."""

    name: str
    is_place: bool
    call: s.Call
    limit: Estimate


class _Span(NamedTuple):
    """When the first mean has begun to move, and when the last has settled, if that is within reach."""

    early: float
    horizon: float
    settled: bool

    @property
    def is_wide(self) -> bool:
        return self.horizon > _WIDE * self.early


def curves(request: Request, result: Result, places: Sequence[Distribution], is_reduced: bool = False) -> Curves:
    """The curves of the first few long-run measures of the result, and of the first few places.

    If `is_reduced`, the whole chain is not built. Measures are then followed only if their chains were small.
    """
    if not places:
        raise Omitted("no place has a distribution to follow." if is_reduced else "no place ever changes its tokens.")
    followed = [_mean_tokens(request, place) for place in places[:_MOST_CURVES]]
    measures = list(_long_run_measures(request, result))
    subjects = measures[:_MOST_CURVES] + followed
    if is_reduced:
        span = _span(places[:_MOST_CURVES], _probes_by_queries(request, followed))
        times = _times(span, _STEPS // 2)
        if result.reduction and result.reduction["states"] > _MOST_STATES:
            subjects = followed
    else:
        space, _ = request.solution().base.build_chain()
        _require_followable(space.has_clock, space.rates.size)
        costs = Costs(space.rates)
        span = _span(places, _probes(space, places, costs))
        times = _times(span, _STEPS if _is_cheap(costs, span.horizon) else _STEPS // 2)
    left_out = len(measures) + len(places) - len(subjects)
    return Curves(times, span.is_wide, span.settled, _solve(request, subjects, times), left_out)


def _require_followable(has_clock: bool, states: int) -> None:
    if has_clock:
        raise Omitted("the net has a `delay` other than `erlang`. Declare a family of measures with `at=t`.")
    if states > _MOST_STATES:
        raise Omitted(f"the chain has over {_MOST_STATES:,} states. Declare a family of measures with `at=t`.")


def _probes(space: StateSpace, places: Sequence[Distribution], costs: Costs) -> Iterator[tuple[float, F64]]:
    """The mean tokens at time 0, and then at the times 1, 2, 5, 10, …, scaled to the chain, while they are cheap."""
    columns = [place.column for place in places]
    tokens = np.concatenate([block[:, columns] for block in space.markings()]).astype(float)
    absolute = _ABSOLUTE_SHARE * min([place.mean.value for place in places if place.mean.value > 0] + [1.0])
    tolerance = Tolerance(tuple(np.ascontiguousarray(tokens.T)), _RELATIVE_TOLERANCE, absolute)
    transient = Transient(space.rates, space.initial, None, False, set())
    yield 0.0, space.initial @ tokens
    for time in islice(_round_times(_FIRST_PROBE / float(space.rates.exit.max())), _MOST_PROBES):
        if not _is_affordable(costs, time):
            break
        yield time, transient.solve(time, tolerance).values @ tokens


def _probes_by_queries(request: Request, subjects: Sequence[_Subject]) -> Iterator[tuple[float, F64]]:
    """The same without a chain to give the scale, so the times start far below any that is likely to matter."""
    times = [0.0, *islice(_round_times(_EARLIEST), _MOST_PROBES)]
    asking = _request(request, subjects, times)
    solution = asking.solution()
    for time in times:
        means = [solution.measure(each.symbol, (time,)).value for each in asking.measures]
        if reduction := solution.base.reduced and solution.base.reduced.reduction:
            _require_followable(has_clock=False, states=reduction["states"])
        yield time, np.array(means)


def _span(places: Sequence[Distribution], probes: Iterator[tuple[float, F64]]) -> _Span:
    """Take probes of the mean tokens until all have settled.

    Each mean is held against its own limit, so that neither a plateau nor the smallness of a mean passes for the end.
    """
    limits = np.array([place.mean.value for place in places])
    noise = np.array([_NOISE_ERRORS * place.mean.error + _NOISE_SHARE * place.mean.value for place in places])
    times, means, settled = [], [], False
    for time, mean in probes:
        times.append(time)
        means.append(mean)
        gaps = np.abs(np.array(means) - limits)
        if len(times) > _FEWEST_PROBES and (gaps[-1] <= _SETTLED * gaps.max(axis=0) + noise).all():
            settled = True
            break
    if len(times) <= _FEWEST_PROBES:
        raise Omitted("following this chain through time costs too much. Declare a family of measures with `at=t`.")
    moved = np.abs(np.array(means) - means[0])
    begun = ((moved >= moved.max(axis=0) / _BEGUN) & (moved > noise)).any(axis=1)
    early = times[int(begun.argmax()) or -1]  # the last time, if no mean moves at all
    return _Span(early, times[-1], settled)


def _round_times(least: float) -> Iterator[float]:
    """The series 1, 2, 5, 10, …, from the power of ten at or below `least`."""
    return (float(f"{digit}e{power}") for power in count(math.floor(math.log10(least))) for digit in (1, 2, 5))


def _is_cheap(costs: Costs, horizon: float) -> bool:
    """Whether a whole curve fits the budget: by one pass of uniformisation, or by squaring for each time."""
    return min(costs.to_step(horizon), _STEPS * costs.to_square(horizon)) < _SECONDS


def _is_affordable(costs: Costs, horizon: float) -> bool:
    """Whether it is cheap, or else half as many times fit the budget by the implicit method."""
    return _is_cheap(costs, horizon) or _STEPS // 2 * costs.cheap_implicit < _SECONDS


def _times(span: _Span, steps: int) -> list[float]:
    """Times that are evenly spaced on their axis. They have four digits, so that a table shows them exactly."""
    if span.is_wide:
        first = 10.0 ** math.floor(math.log10(span.early / 10))  # at least a decade before anything moves
        grid = np.geomspace(first, span.horizon, steps + 1)
    else:
        grid = np.linspace(0, span.horizon, steps + 1)
    return [float(f"{time:.4g}") for time in grid.tolist()]


def _long_run_measures(request: Request, result: Result) -> Iterator[_Subject]:
    """The single measures that are just one query of the long run. Default measures are left to the places' curves."""
    for measure in request.measures:
        node = measure.symbol.node
        if not isinstance(node, s.Measure) or node.family or measure.of is not None or node.name not in result:
            continue
        if (
            isinstance(node.body, s.Call)
            and request.model.net.is_query(node.body)
            and _is_limit_in_time(node.body, request.net)
        ):
            yield _Subject(node.name, False, node.body, result[node.name])


class _AsWritten:
    """The `queries.Parts` that leave each part of a query as its expression, and a time that is not given as None."""

    bound = ()

    def __init__(self, net: CheckedNet) -> None:
        self.net = net

    def inside(self, formals: Sequence[str], arguments: Sequence[s.Expression]) -> _AsWritten:
        return self

    def condition(self, node: s.Expression) -> s.Expression:
        return node

    reward = firings = places = number = condition

    def time(self, node: s.Expression | None) -> s.Expression | None:
        return node


def _is_limit_in_time(call: s.Call, net: CheckedNet) -> bool:
    """Whether the query has a value at each time, and asks for the long run."""
    match query := q.lower(call, _AsWritten(net)):
        case q.Probability(at=time) | q.Mean(at=time) | q.Throughput(at=time):
            return time is None
        case q.Total() | q.Reach() | q.Windowed() | q.TimeTo() | q.TimeToAbsorption() | q.VarianceRate():
            return False
        case q.Sojourn() | q.Chance() | q.Quantile() | q.Deviation():
            return False
        case _:
            q.refuse(query, "the report")


def _mean_tokens(request: Request, place: Distribution) -> _Subject:
    return _Subject(place.place, True, mean_over(request, [place.place, *place.alike]), place.mean)


def _request(request: Request, subjects: Sequence[_Subject], times: Sequence[float]) -> Request:
    """A request with a family of measures for each subject."""
    families = tuple(_family(f"curve {k}", subject.call, times) for k, subject in enumerate(subjects))
    least = min((abs(subject.limit.value) for subject in subjects if subject.limit.value), default=1.0)
    given = request.options
    options = Options(_RELATIVE_TOLERANCE, _ABSOLUTE_SHARE * min(least, 1.0), given.max_states, reduce=given.reduce)
    return Request(request.model, request.settings, families, options)


def _solve(request: Request, subjects: Sequence[_Subject], times: Sequence[float]) -> list[Curve]:
    """Solve all the curves in one request, so that one pass through time serves them all."""
    solved = list(_request(request, subjects, times).solve({}).values())
    return [
        Curve(subject.name, subject.is_place, solved[k * len(times) : (k + 1) * len(times)], subject.limit)
        for k, subject in enumerate(subjects)
    ]


def _family(name: str, call: s.Call, times: Sequence[float]) -> s.Measure:
    """The measure `name[t in times] = call(…, at=t)`."""
    at = call.at
    index = s.Index(at, _TIME, s.ListOf(at, tuple(s.Literal(at, time) for time in times)), None)
    return s.Measure(at, name, (index,), replace(call, keywords=(s.Keyword(at, "at", s.Name(at, _TIME)),)))
