"""Pools hand out pieces of work, and give the results back in order. `workers.open_pool` makes them."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from itertools import islice
from typing import TypeVar

from srn.errors import Error, LimitError, UsageError
from srn.runtime import machine
from srn.runtime.parallel import serialisation

A = TypeVar("A")
R = TypeVar("R")

# Both are empirical. The first trades prompt notice of a change against idle work, the second memory against waits.
GLANCE = 0.25  # seconds between looks at the pool while no piece ends
_LEAD = 32  # results for each thread that may wait behind a slow piece


class Pool:
    """What every pool offers. This simplest one runs each piece in the caller's thread, when it is asked for."""

    def width(self) -> int:
        """How many pieces can run at once, as things stand."""
        return 1

    def map(self, function: Callable[[A], R], arguments: Iterable[A]) -> Generator[R, None, None]:
        """The results in order. Arguments are drawn as they are needed, and a piece's exception is raised in turn."""
        yield from map(function, arguments)


class RemotePool(Pool, ABC):
    """A pool that sends its pieces away as bytes.

    It keeps `most` pieces out, or by default two for each thread, so that none waits for its next.
    """

    def __init__(self, most: int | None) -> None:
        self._most = most
        self._token = os.urandom(16)
        self._out: set[Future[bytes]] = set()

    @abstractmethod
    def _start(self, piece: bytes) -> Future[bytes]:
        """Has a worker call `serialisation.run` on the piece."""

    def map(self, function: Callable[[A], R], arguments: Iterable[A]) -> Generator[R, None, None]:
        packed = serialisation.pack_function(function, self._token)
        remaining = iter(arguments)
        queue: deque[Future[bytes]] = deque()
        try:
            while True:
                width = self.width()
                busy = [future for future in queue if not future.done()]
                room = min((self._most or 2 * width) - len(busy), _LEAD * width - len(queue))
                for argument in islice(remaining, max(room, 0)):
                    queue.append(self._submit(serialisation.pack_piece(packed, argument)))
                    busy.append(queue[-1])
                if not queue:
                    return
                if not queue[0].done():
                    wait(busy, GLANCE, FIRST_COMPLETED)
                while queue and queue[0].done():
                    yield serialisation.unpack_result(self._take(queue.popleft()))
        finally:
            self.cancel(queue)

    def cancel(self, futures: Iterable[Future[bytes]] | None = None) -> None:
        """Cancels these pieces, or all that are out."""
        for future in list(self._out if futures is None else futures):
            future.cancel()
            self._out.discard(future)

    def _submit(self, piece: bytes) -> Future[bytes]:
        try:
            future = self._start(piece)
        except Exception as failure:
            raise self._explain(failure) from None
        self._out.add(future)
        return future

    def _take(self, future: Future[bytes]) -> bytes:
        self._out.discard(future)
        try:
            return future.result()
        except Exception as failure:
            raise self._explain(failure) from None

    def _explain(self, failure: Exception) -> Error:
        """The error to raise for a failure of the pool itself. Those of the work come back as results."""
        if isinstance(failure, ImportError | AttributeError):
            return UsageError(f"a worker cannot load srn ({failure}). Install {serialisation.VERSION} on every worker.")
        if isinstance(failure, BrokenExecutor):
            return LimitError("a worker process died, most likely for want of memory. Try fewer --jobs.")
        if isinstance(failure, CancelledError):
            return LimitError("the work was cancelled from outside before it was done. Run it again.")
        return LimitError(f"the workers could not run the work: {failure}")


class ExecutorPool(RemotePool):
    """A pool whose workers are those of a `concurrent.futures` executor."""

    def __init__(self, executor: Executor, most: int | None = None) -> None:
        super().__init__(most)
        self._executor = executor

    def width(self) -> int:
        return self._most or getattr(self._executor, "_max_workers", None) or machine.cores()

    def _start(self, piece: bytes) -> Future[bytes]:
        return self._executor.submit(serialisation.run, piece)
