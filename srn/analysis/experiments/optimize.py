"""The best feasible points: by trying all of a grid, and for each point of it by searching any real intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from srn.analysis import values
from srn.analysis.experiments import intervals
from srn.analysis.experiments.points import solve_points
from srn.analysis.solve.request import Request, Settings
from srn.errors import UsageError
from srn.language import parser
from srn.language import syntax as s
from srn.language.source import Source
from srn.results.records import Optimum
from srn.results.values import Estimate, Point
from srn.runtime.parallel.workers import Scheduler, open_pool, require_jobs
from srn.runtime.text import describe

_OBJECTIVE, _FEASIBLE, _MARGIN = "the objective", "the conditions", "the margin"  # no declared name has a space


class _Candidate(NamedTuple):
    point: Point
    cost: float
    objective: Estimate


def optimize(
    request: Request,
    objective: str,
    sign: float,
    conditions: Sequence[str],
    grid: Sequence[Settings],
    between: Mapping[str, tuple[float, float]],
    jobs: int | None,
    scheduler: Scheduler,
) -> Optimum:
    """Minimises `sign` times the objective."""
    if not (grid[0] or between):
        raise UsageError("name what may vary: --over for a grid, or --between for a real interval.")
    if both := between.keys() & grid[0].keys():
        raise UsageError(f"`{both.pop()}` has both a grid and an interval. Drop one.")
    body = parser.parse_part(Source(objective, "--maximize" if sign < 0 else "--minimize"), "expression")
    clauses = [parser.parse_part(Source(text, "--where"), "expression") for text in conditions]
    judged = _measures(body, clauses, with_margins=bool(between))
    helpers = tuple(spec for spec in request.specs if not str(spec).strip().isidentifier())
    judge = request.asking((*helpers, *judged))
    judge.labels([{**grid[0], **{name: ends[0] for name, ends in between.items()}}])
    require_jobs(jobs)
    if between:
        with open_pool(min(jobs or 1, len(grid)) if scheduler is None else jobs, scheduler) as pool:
            tried = list(pool.map(partial(_search, judge, between, sign, len(judged) - 2), grid))
    else:
        tried = list(solve_points(judge, grid, jobs, scheduler))
    return _conclude(partial(solve_points, request, jobs=jobs, scheduler=scheduler), objective, sign, tried)


def _measures(objective: s.Expression, clauses: list[s.Expression], with_margins: bool) -> list[s.Measure]:
    feasible: s.Expression = s.Literal(objective.at, True)
    for clause in clauses:
        feasible = s.Operation(clause.at, "logic", (feasible, clause), (s.Name(clause.at, "and"),))
    margins = [margin for clause in clauses for margin in _margins(clause)] if with_margins else []
    named = [(_OBJECTIVE, objective), (_FEASIBLE, feasible), *((f"{_MARGIN} {k}", m) for k, m in enumerate(margins))]
    return [s.Measure(body.at, name, (), body) for name, body in named]


def _margins(condition: s.Expression) -> Iterator[s.Expression]:
    """Numbers that are positive where the condition holds, and that show how near it is to holding, if it compares."""

    def difference(a: s.Expression, b: s.Expression) -> s.Expression:
        return s.Operation(a.at, "arithmetic", (a, b), (s.Name(a.at, "sub"),))

    operators = [operator.name for operator in condition.operators] if isinstance(condition, s.Operation) else []
    if isinstance(condition, s.Operation) and operators[0] == "and":
        for operand in condition.operands:
            yield from _margins(operand)
    elif isinstance(condition, s.Operation) and set(operators) <= {"lt", "le", "gt", "ge"}:
        for operator, (a, b) in zip(operators, pairwise(condition.operands), strict=True):
            yield difference(b, a) if operator in ("lt", "le") else difference(a, b)
    else:
        yield difference(condition, s.Literal(condition.at, 0.5))


def _search(
    judge: Request, between: Mapping[str, tuple[float, float]], sign: float, margins: int, at: Settings
) -> Point:
    points: dict[tuple[float, ...], Point] = {}

    def evaluate(x: tuple[float, ...]) -> intervals.Verdict | None:
        point = points[x] = judge.point({**at, **dict(zip(between, x, strict=True))})
        if point.failure:
            return None
        feasible = point.measures[_FEASIBLE]
        room = [point.measures[f"{_MARGIN} {k}"].value for k in range(margins)]
        return intervals.Verdict(sign * point.measures[_OBJECTIVE].value, feasible.value > feasible.error, room)

    return points[intervals.minimize(evaluate, list(between.values()))]


def _conclude(
    solve: Callable[[Sequence[Settings]], Iterator[Point]], objective: str, sign: float, tried: Sequence[Point]
) -> Optimum:
    """The measures of the model are solved at the best points only."""
    failed = [point for point in tried if point.failure]
    if len(failed) == len(tried) and failed[0].failure:
        raise failed[0].failure
    solved = [point for point in tried if not point.failure]
    feasible = [_Candidate(p, sign * p[_OBJECTIVE].value, p[_OBJECTIVE]) for p in solved if p[_FEASIBLE].value]
    least = min(feasible, key=lambda candidate: candidate.cost, default=None)

    def rivals(point: Point) -> bool:
        if least is None:
            return True
        cost, doubt = sign * point[_OBJECTIVE].value, point[_OBJECTIVE].error + least.objective.error
        return cost == least.cost or cost - least.cost <= doubt

    winners, best = [candidate.point for candidate in feasible if rivals(candidate.point)], []
    settings = [{name: values.value(name, given) for name, given in each.parameters.items()} for each in winners]
    for winner, point in zip(winners, solve(settings), strict=True):
        missed = tuple(text for text in winner.warnings if f"`{_OBJECTIVE}`" in text)
        best.append(replace(point, warnings=point.warnings + missed))
    doubtful = [point for point in solved if point[_FEASIBLE].error and rivals(point)]
    warnings = [f"at {describe(p.parameters)}, the errors leave open whether the conditions hold." for p in doubtful]
    return Optimum(tuple(best), objective, least and least.objective, tuple(failed), tuple(warnings))
