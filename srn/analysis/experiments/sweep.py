"""Solves a model over a grid of parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from srn.analysis.experiments.points import solve_points
from srn.analysis.experiments.sweepfile import SweepFile
from srn.analysis.solve.request import Request, Settings
from srn.errors import UsageError
from srn.results.records import Sweep
from srn.results.values import Point
from srn.runtime.parallel.workers import Scheduler


def sweep(
    request: Request,
    grid: Sequence[Settings],
    jobs: int | None,
    scheduler: Scheduler,
    output: Path | None,
    resume: bool,
    on_point: Callable[[Sweep], object] | None,
) -> Sweep:
    """Solve at each point of the grid, and write its row to `output` as soon as it is done.

    With `resume`, the points that `output` holds already are read and not solved. `on_point` is called with the sweep
    so far, each time that a point joins it.
    """
    if not grid[0]:
        raise UsageError("a sweep needs a parameter to run over, as in --over load=1:10, or a file of --points.")
    if resume and output is None:
        raise UsageError("only a sweep that writes a file can be resumed. Name the file with -o.")
    points: list[Point] = []
    result = Sweep(tuple(grid[0]), tuple(request.labels(grid)), points)
    _require_distinct(result.columns)

    def add(point: Point) -> None:
        points.append(point)
        if on_point:
            on_point(result)

    with ExitStack() as stack:
        file = stack.enter_context(closing(SweepFile(output, request, result))) if output else None
        if file and resume:
            for point in file.read(grid):
                add(point)
        solving = stack.enter_context(closing(solve_points(request, grid[len(points) :], jobs, scheduler)))
        for point in solving:
            if file:
                file.append(point)
            add(point)
    return result


def _require_distinct(columns: Sequence[str]) -> None:
    for name, count in Counter(columns).items():
        if count > 1:
            raise UsageError(
                f"two columns would be named `{name}`. Rename the measure, or leave it out with --measure."
            )
