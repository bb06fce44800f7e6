"""Solves many points in the order given: on a scheduler if there is one, or on several cores when that pays."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial

from srn.analysis.solve.request import Request, Settings
from srn.results.values import Point
from srn.runtime import machine, progress
from srn.runtime.parallel.workers import Scheduler, open_pool, require_jobs
from srn.statespace.explore import BYTES_PER_MARKING

_WORTH_STARTING = 2.5  # seconds of work ahead; workers take half a second to start
_SECONDS_A_CHUNK = 0.1


def solve_points(
    request: Request, points: Sequence[Settings], jobs: int | None, scheduler: Scheduler
) -> Generator[Point, None, None]:
    require_jobs(jobs)
    solving = _here(request, points, jobs) if scheduler is None else _in_pool(request, points, jobs, scheduler)
    with closing(solving):
        for done, point in enumerate(solving, 1):
            progress.report(f"Solved {done:,} of {len(points):,} points")
            yield point


def _here(request: Request, points: Sequence[Settings], jobs: int | None) -> Generator[Point, None, None]:
    """`jobs` is the number of processes. Without it, the points solved so far tell how many to use."""
    seconds: deque[float] = deque(maxlen=3)
    for done, at in enumerate(points, 1):
        (point,), taken = _solve_chunk(request, [at])
        seconds.append(taken)
        yield point
        left, each = len(points) - done, min(seconds)  # the least leaves out loading and compiling
        affordable = jobs or (int((done > 1 or each > 20) and left * each > _WORTH_STARTING) and _affordable(point))
        if (workers := min(affordable, left)) > 1:
            yield from _in_pool(request, points[done:], workers, None)
            return


def _affordable(point: Point) -> int:
    return min(
        machine.cores(), machine.free_memory() // ((1 << 28) + 2 * BYTES_PER_MARKING * sum(point.states.values()))
    )


def _in_pool(
    request: Request, points: Sequence[Settings], jobs: int | None, scheduler: Scheduler
) -> Generator[Point, None, None]:
    """Quick points travel in chunks, whose size follows the time that the latest took."""
    size = 1

    def chunks() -> Iterator[Sequence[Settings]]:
        first = 0
        while left := len(points) - first:
            chunk = points[first : first + max(1, min(size, left // (4 * pool.width())))]
            first += len(chunk)
            yield chunk

    with open_pool(jobs, scheduler) as pool:
        for solved, seconds in pool.map(partial(_solve_chunk, request), chunks()):
            size = int(_SECONDS_A_CHUNK / max(seconds / len(solved), 1e-4))
            yield from solved


def _solve_chunk(request: Request, points: Sequence[Settings]) -> tuple[list[Point], float]:
    began = time.perf_counter()
    return [request.point(at) for at in points], time.perf_counter() - began
