"""Solves many points in the order given: on a scheduler if there is one, or on several cores when that pays."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

from srn.analysis.solve.request import Request, Settings
from srn.results.values import Point
from srn.runtime import machine, progress
from srn.runtime.parallel.workers import Scheduler, open_pool, require_jobs
from srn.statespace.explore import BYTES_PER_MARKING

# When to start workers. These are empirical, and change only the time that a sweep takes, never its rows.
_SECONDS_FOR_WORKERS = 2.5  # of work ahead, from which workers pay: they take half a second to start
_SECONDS_BEYOND_LOADING = 20  # a first point that takes longer is slow by itself, and not just from compiling
_POINTS_TIMED = 3  # the quickest of the latest few stands for those to come
_BYTES_A_WORKER = 1 << 28  # for Python and its libraries
_SPACES_A_WORKER = 2  # room for the state spaces of two points, or for one that is larger than the last

# How to share out the points. These are empirical too.
_SECONDS_A_CHUNK = 0.1  # a longer chunk costs less to send for each point, and a shorter one is on file sooner
_LEAST_SECONDS_A_POINT = 1e-4  # so that a chunk stays finite where the clock is coarse
_CHUNKS_A_WORKER = 4  # the points that are left are split at least this finely, so that the workers end together


class _Chunk(NamedTuple):
    """Points that were solved in one go, and the time that it took."""

    points: list[Point]
    seconds: float


def solve_points(
    request: Request, points: Sequence[Settings], jobs: int | None, scheduler: Scheduler
) -> Generator[Point, None, None]:
    """Yield each point as soon as it and those before it are solved. Closing the generator ends any workers."""
    require_jobs(jobs)
    solving = _here(request, points, jobs) if scheduler is None else _in_pool(request, points, jobs, scheduler)
    with closing(solving):
        for done, point in enumerate(solving, 1):
            progress.report(f"Solved {done:,} of {len(points):,} points")
            yield point


def _here(request: Request, points: Sequence[Settings], jobs: int | None) -> Generator[Point, None, None]:
    """Solve in this process, and hand the rest to `jobs` processes after the first point.

    Without `jobs`, the points solved so far tell whether to do so, and to how many.
    """
    seconds: deque[float] = deque(maxlen=_POINTS_TIMED)
    for done, at in enumerate(points, 1):
        with progress.within(f"Solved {done - 1:,} of {len(points):,} points"):
            (point,), taken = _solve_chunk(request, [at])
        seconds.append(taken)
        yield point
        left = len(points) - done
        workers = min(jobs or _workers_that_pay(point, seconds, left), left)
        if workers > 1:
            yield from _in_pool(request, points[done:], workers, None)
            return


def _workers_that_pay(latest: Point, seconds: Sequence[float], left: int) -> int:
    """As many as the cores and the memory allow, if the points that are `left` will take long enough. Else 1."""
    each = min(seconds)  # the least leaves out loading and compiling
    is_typical = len(seconds) > 1 or each > _SECONDS_BEYOND_LOADING
    if not is_typical or left * each <= _SECONDS_FOR_WORKERS:
        return 1
    stored: int = latest.reduction["states"] if latest.reduction else sum(latest.states.values())
    bytes_each = _BYTES_A_WORKER + _SPACES_A_WORKER * BYTES_PER_MARKING * stored
    return min(machine.cores(), machine.free_memory() // bytes_each)


def _in_pool(
    request: Request, points: Sequence[Settings], jobs: int | None, scheduler: Scheduler
) -> Generator[Point, None, None]:
    """Solve on workers. Quick points travel in chunks, whose size follows the time that the latest chunk took."""
    size = 1

    def chunks() -> Iterator[Sequence[Settings]]:
        first = 0
        while left := len(points) - first:
            share = left // (_CHUNKS_A_WORKER * pool.width())
            chunk = points[first : first + max(1, min(size, share))]
            first += len(chunk)
            yield chunk

    with open_pool(jobs, scheduler) as pool:
        for solved, seconds in pool.map(partial(_solve_chunk, request), chunks()):
            size = int(_SECONDS_A_CHUNK / max(seconds / len(solved), _LEAST_SECONDS_A_POINT))
            yield from solved


def _solve_chunk(request: Request, points: Sequence[Settings]) -> _Chunk:
    began = time.perf_counter()
    solved = [request.point(at) for at in points]
    return _Chunk(solved, time.perf_counter() - began)
