"""Finds the best feasible points, by trying all of a grid and searching any real intervals at each point of it.

The objective and the conditions become measures, so they are solved with their errors like any other. The measures that
the user asked for are solved at the best points only.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from srn.analysis import values
from srn.analysis.experiments import intervals
from srn.analysis.experiments.points import solve_points
from srn.analysis.solve.diagnostics import UNSTABLE
from srn.analysis.solve.request import Request, Settings
from srn.errors import UsageError
from srn.language import parser
from srn.language import syntax as s
from srn.language.source import Source
from srn.results.records import Optimum
from srn.results.values import Point
from srn.runtime.parallel.workers import Scheduler, open_pool, require_jobs
from srn.runtime.text import describe

# The names of the measures that judge a point. No declared name has a space, so they cannot clash with one.
_OBJECTIVE = "the objective"
_FEASIBLE = "the conditions"
_MARGIN = "the margin {}"
_AT_THE_END = 1e-6  # relative; a search may stop this near to an end of its interval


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
    """Minimise `sign` times the objective, among the points at which all the `conditions` hold.

    The objective and the conditions are expressions as text. If only intervals vary, `grid` holds one empty point.
    """
    if not (grid[0] or between):
        raise UsageError("name what may vary: --over for a grid, or --between for a real interval.")
    if both := between.keys() & grid[0].keys():
        raise UsageError(f"`{both.pop()}` has both a grid and an interval. Drop one.")
    body = parser.parse_part(Source(objective, "--maximize" if sign < 0 else "--minimize"), "expression")
    clauses = [parser.parse_part(Source(text, "--where"), "expression") for text in conditions]
    margins = [margin for clause in clauses for margin in _margins(clause)] if between else []
    judge = _judge(request, body, clauses, margins)
    corner = {**grid[0], **{name: low for name, (low, _) in between.items()}}
    judge.labels([corner])  # this refuses a parameter that has no value, before any work is done
    require_jobs(jobs)
    if between:
        workers = min(jobs or 1, len(grid)) if scheduler is None else jobs
        with open_pool(workers, scheduler) as pool:
            tried = list(pool.map(partial(_search, judge, between, sign, len(margins)), grid))
    else:
        tried = list(solve_points(judge, grid, jobs, scheduler))
    found = _conclude(partial(solve_points, request, jobs=jobs, scheduler=scheduler), objective, sign, tried)
    return replace(found, notes=tuple(dict.fromkeys(_on_the_edge(found.best, between))))


def _on_the_edge(best: Sequence[Point], between: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    for point in best:
        for name, (low, high) in between.items():
            for side, end in (("lower", low), ("upper", high)):
                if abs(point.parameters[name] - end) <= _AT_THE_END * min(abs(end) or high - low, high - low):
                    yield (
                        f"the best `{name}` lies on the edge of the range, at its {side} end. "
                        f"A better one may lie beyond {end:g}: widen --between if such values are possible."
                    )


def _judge(
    request: Request, objective: s.Expression, clauses: Sequence[s.Expression], margins: Sequence[s.Expression]
) -> Request:
    """A request for the measures that judge a point. It keeps those that the caller wrote, which they may use."""
    feasible: s.Expression = s.Literal(objective.at, True)
    for clause in clauses:
        feasible = s.Operation(clause.at, "logic", (feasible, clause), (s.Name(clause.at, "and"),))
    bodies = {_OBJECTIVE: objective, _FEASIBLE: feasible}
    bodies |= {_MARGIN.format(k): margin for k, margin in enumerate(margins)}
    written = [spec for spec in request.specs if not str(spec).strip().isidentifier()]
    return request.asking((*written, *(s.Measure(body.at, name, (), body) for name, body in bodies.items())))


def _margins(condition: s.Expression) -> Iterator[s.Expression]:
    """Numbers that are positive where the condition holds, for the search to steer by.

    An inequality gives the difference of its sides, which shows how near it is to holding. `and` gives the margins of
    its operands. Any other condition gives only ±1/2.
    """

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
    judge: Request, between: Mapping[str, tuple[float, float]], sign: float, margin_count: int, at: Settings
) -> Point:
    """The best point of the intervals, with the parameters of the grid held `at` these values."""
    points: dict[tuple[float, ...], Point] = {}

    def evaluate(x: tuple[float, ...]) -> intervals.Verdict | None:
        point = points[x] = judge.point({**at, **dict(zip(between, x, strict=True))})
        if point.failure:
            return None
        is_surely_feasible = point[_FEASIBLE].value > point[_FEASIBLE].error
        margins = [point[_MARGIN.format(k)].value for k in range(margin_count)]
        return intervals.Verdict(sign * point[_OBJECTIVE].value, is_surely_feasible, margins)

    return points[intervals.minimize(evaluate, list(between.values()))]


def _conclude(
    solve: Callable[[Sequence[Settings]], Iterator[Point]], objective: str, sign: float, tried: Sequence[Point]
) -> Optimum:
    """Pick every feasible point that the errors cannot tell from the best, and `solve` the user's measures there."""
    failed = [point for point in tried if point.failure]
    if len(failed) == len(tried) and failed[0].failure:
        raise failed[0].failure
    failed = [point for point in failed if UNSTABLE not in str(point.failure)]  # those others are just not feasible
    solved = [point for point in tried if not point.failure]
    feasible = [point for point in solved if point[_FEASIBLE].value]
    optimum = min((point[_OBJECTIVE] for point in feasible), key=lambda found: sign * found.value, default=None)

    def may_be_best(point: Point) -> bool:
        if optimum is None:
            return True
        cost, least = sign * point[_OBJECTIVE].value, sign * optimum.value
        return cost == least or cost - least <= point[_OBJECTIVE].error + optimum.error  # both may be infinite

    winners = [point for point in feasible if may_be_best(point)]
    settings = [{name: values.value(name, given) for name, given in each.parameters.items()} for each in winners]
    best = []
    for winner, point in zip(winners, solve(settings), strict=True):
        missed = tuple(text for text in winner.warnings if f"`{_OBJECTIVE}`" in text)
        best.append(replace(point, warnings=point.warnings + missed))
    undecided = [point for point in solved if point[_FEASIBLE].error and may_be_best(point)]
    warnings = [f"at {describe(p.parameters)}, the errors leave open whether the conditions hold." for p in undecided]
    return Optimum(tuple(best), objective, optimum, tuple(failed), tuple(warnings))
