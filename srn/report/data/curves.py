"""Long-run measures and mean tokens against time, from the initial marking until they have settled."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.language import syntax as s
from srn.markov.transient.costs import Costs
from srn.markov.transient.plan import Transient
from srn.markov.vectors import Tolerance
from srn.report.data import Omitted
from srn.report.data.distributions import Distribution
from srn.results.records import Result
from srn.results.values import Estimate
from srn.statespace.space import StateSpace

MOST_CURVES = 9  # of measures, and again of places
_MOST_STATES, _POINTS = 100_000, 40
_SETTLED = 0.01  # of the farthest that a mean has been from its limit
_SECONDS = 1.0  # for the whole grid of times, as `Costs` reckons
_TIME = "time of the curve"  # a name that no text can spell


class Curve(NamedTuple):
    name: str
    is_place: bool
    values: list[Estimate]
    limit: Estimate


class Curves(NamedTuple):
    times: list[float]
    logarithmic: bool
    settled: bool
    curves: list[Curve]
    left_out: int


def curves(request: Request, result: Result, places: Sequence[Distribution]) -> Curves:
    space, _ = request.solution().base.build_chain()
    if space.has_clock:
        raise Omitted("a net with a `delay` other than `erlang` is solved for the long run only. Use `srn simulate`.")
    if not places:
        raise Omitted("no place ever changes its tokens.")
    if space.rates.size > _MOST_STATES:
        raise Omitted(f"the chain has over {_MOST_STATES:,} states. Declare a family of measures with `at=t`.")
    early, horizon, settled = _time_scales(space, places)
    logarithmic = horizon > 100 * early
    steps = _POINTS if _is_cheap(Costs(space.rates), horizon) else _POINTS // 2
    first = 10.0 ** math.floor(math.log10(early / 10))
    grid = np.geomspace(first, horizon, steps + 1) if logarithmic else np.linspace(0, horizon, steps + 1)
    times = [float(f"{time:.4g}") for time in grid.tolist()]
    measures = list(_long_run_measures(request, result))
    subjects = [(name, False, query, result[name]) for name, query in measures[:MOST_CURVES]]
    subjects += [(each.place, True, _tokens(request, each.place), each.mean) for each in places[:MOST_CURVES]]
    families = tuple(_over(times, f"curve {k}", query) for k, (_, _, query, _) in enumerate(subjects))
    least = min((abs(limit.value) for *_, limit in subjects if limit.value), default=1.0)
    options = Options(1e-4, 1e-5 * min(least, 1.0), request.options.max_states)
    solved = list(Request(request.model, request.settings, families, options).solve({}).values())
    found = [
        Curve(name, is_place, solved[k * len(times) : (k + 1) * len(times)], limit)
        for k, (name, is_place, _, limit) in enumerate(subjects)
    ]
    return Curves(times, logarithmic, settled, found, len(measures) + len(places) - len(found))


def _time_scales(space: StateSpace, places: Sequence[Distribution]) -> tuple[float, float, bool]:
    """When the first mean has gone a third of its way, when the last has settled, and whether that was in reach.

    Each is held against its own limit, so that neither a plateau nor the smallness of a mean passes for the end.
    """
    columns, limits = [each.column for each in places], np.array([each.mean.value for each in places])
    tokens = np.concatenate([block[:, columns] for block in space.markings()]).astype(float)
    noise = np.array([4 * each.mean.error + 1e-6 * each.mean.value for each in places])
    costs, transient = Costs(space.rates), Transient(space.rates, space.initial, None, False, set())
    goal = Tolerance(tuple(np.ascontiguousarray(tokens.T)), 1e-4, 1e-5 * float(limits[limits > 0].min(initial=1.0)))
    times, means, settled = [0.0], [space.initial @ tokens], False
    for time in _round_times(0.1 / float(space.rates.exit.max())):
        if not _affordable(costs, time) or len(times) > 150:
            break
        times.append(time)
        means.append(transient.solve(time, goal).values @ tokens)
        gaps = np.abs(np.array(means) - limits)
        if settled := len(times) > 3 and bool((gaps[-1] <= _SETTLED * gaps.max(axis=0) + noise).all()):
            break
    if len(times) < 4:
        raise Omitted("following this chain through time costs too much. Declare a family of measures with `at=t`.")
    moved = np.abs(np.array(means) - means[0])
    begun = ((moved >= moved.max(axis=0) / 3) & (moved > noise)).any(axis=1)
    return times[int(begun.argmax()) or -1], times[-1], settled


def _is_cheap(costs: Costs, time: float) -> bool:
    return min(costs.to_step(time), _POINTS * costs.to_square(time)) < _SECONDS


def _affordable(costs: Costs, time: float) -> bool:
    return _is_cheap(costs, time) or _POINTS // 2 * costs.cheap_implicit < _SECONDS


def _round_times(least: float) -> Iterator[float]:
    return (float(f"{digit}e{power}") for power in count(math.floor(math.log10(least))) for digit in (1, 2, 5))


def _long_run_measures(request: Request, result: Result) -> Iterator[tuple[str, s.Call]]:
    """The measures that are one query of the long run, which has a value at each time too."""
    for wanted in request.measures:
        node = wanted.symbol.node
        if isinstance(node, s.Measure) and not node.family and wanted.of is None and node.name in result:
            body = node.body
            plain = isinstance(body, s.Call) and body.name in ("prob", "mean", "throughput") and not body.keywords
            if plain and isinstance(body, s.Call) and request.model.net.is_query(body):
                yield node.name, body


def _tokens(request: Request, place: str) -> s.Call:
    name, _, indices = place.removesuffix("]").partition("[")
    at = request.model.net.symbols[name].node.at
    subject: s.Expression = s.Name(at, name)
    if indices:
        subject = s.Subscript(at, subject, tuple(s.Literal(at, float(index)) for index in indices.split(",")))
    return s.Call(at, "mean", (subject,), built_in=True)


def _over(times: Sequence[float], name: str, query: s.Call) -> s.Measure:
    at = query.at
    index = s.Index(at, _TIME, s.ListOf(at, tuple(s.Literal(at, time) for time in times)), None)
    return s.Measure(at, name, (index,), replace(query, keywords=(s.Keyword(at, "at", s.Name(at, _TIME)),)))
