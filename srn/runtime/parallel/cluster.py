"""A pool whose workers are those of a Dask cluster."""

from __future__ import annotations

import asyncio
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from srn.errors import Error, LimitError, UsageError
from srn.runtime import machine, progress
from srn.runtime.parallel import serialisation
from srn.runtime.parallel.pools import GLANCE, RemotePool

# These are empirical. Each trades a prompt error against giving up on a cluster that is only slow.
_PATIENCE = 5.0  # seconds to wait for a connection, or for a first worker
_SILENCE = 10.0  # seconds for which a busy scheduler may leave a question unanswered
_RESTART = 10.0  # seconds for which a run may be left with no worker
_FAREWELL = 2.0  # seconds to wait for a connection to close

_AGAIN = "Restart the cluster and run this again; a sweep that wrote a file can go on with --resume."
_ADDRESS = re.compile(r"((tcp|tls|wss?|ucx)://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})|inproc://\S+")


@contextmanager
def cluster_pool(scheduler: object, most: int | None) -> Iterator[RemotePool]:
    """A pool that runs `most` pieces at once. `scheduler` is an address, or a client, which is left open."""
    if not isinstance(scheduler, str):
        yield _ClusterPool(_checked_client(scheduler), most)
        return
    client = _connect(scheduler.strip().removesuffix("/"))
    try:
        yield _ClusterPool(client, most)
    finally:
        with suppress(OSError):
            client.close(timeout=_FAREWELL)


def _checked_client(client: Any) -> Any:
    """The argument, if it is a Dask client that can take work. Without Dask imported, it cannot be one."""
    if "distributed" not in sys.modules or not isinstance(client, sys.modules["distributed"].Client):
        raise UsageError(
            '`scheduler` takes an address such as "tcp://host:8786", a Dask client or a `concurrent.futures` '
            f"executor, not a {type(client).__name__}."
        )
    if client.asynchronous or client.status != "running":
        state = "asynchronous" if client.asynchronous else client.status
        raise UsageError(f"the Dask client is {state}. Pass the address of its scheduler instead.")
    return client


def _connect(address: str) -> Any:
    """A new client of the scheduler at this address."""
    parts = _ADDRESS.fullmatch(address)
    if not (parts and 0 < int(parts["port"] or 1) < 1 << 16):
        raise UsageError(
            f"{address!r:.80} is not the address of a scheduler. Give the one that `dask scheduler` prints, "
            "as in tcp://host:8786."
        )
    if find_spec("distributed") is None:
        raise UsageError("a scheduler needs dask.distributed. Install it with: pip install distributed")
    from distributed import Client

    progress.report(f"Connecting to {address}")
    try:
        machine.in_threads(lambda: asyncio.run(asyncio.wait_for(_greet(address), _PATIENCE)))
        return Client(address, timeout=_PATIENCE, set_as_default=False, name="srn")
    except Exception as failure:  # what answers on another program's port can fail in any way
        lacks_library_or_certificate = isinstance(failure, ImportError | TypeError)
        reason = f" ({failure})" if lacks_library_or_certificate else ""
        raise UsageError(
            f"no Dask scheduler answers at {address}{reason}. Check that `dask scheduler` runs there, and that this "
            "is the address it prints, not that of its dashboard or of a worker."
        ) from None


async def _greet(address: str) -> None:
    """Raises unless a scheduler answers. A client would wait for ever on a port that accepts and says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError(address)


class _ClusterPool(RemotePool):
    """Its width follows the cluster, as workers join and leave."""

    def __init__(self, client: Any, most: int | None) -> None:
        super().__init__(most)
        self._client = client
        self._address = client.scheduler.address
        self._threads = self._await_workers(_PATIENCE)
        self._counted_at = time.monotonic()
        if not self._threads:
            raise UsageError(
                f"the scheduler at {self._address} has no workers. Start some with: dask worker {self._address}"
            )

    def width(self) -> int:
        """The workers' threads, up to the limit. Counting them also shows whether the cluster is still there."""
        if time.monotonic() > self._counted_at + GLANCE:
            self._threads = self._await_workers(_RESTART)
            self._counted_at = time.monotonic()
        if not self._threads:
            raise LimitError(f"the scheduler at {self._address} has lost all its workers. {_AGAIN}")
        return min(self._threads, self._most or self._threads)

    def _await_workers(self, seconds: float) -> int:
        """Waits until there are workers, and returns the number of their threads, or 0 if none came in time."""
        deadline = time.monotonic() + seconds
        while not (threads := self._count_threads()) and time.monotonic() < deadline:
            progress.report("Waiting for workers")
            time.sleep(GLANCE)
        return threads

    def _count_threads(self) -> int:
        """Asks the scheduler, and raises if it stays silent. The client's own blocking call has no time limit."""

        async def ask() -> int:
            return sum((await self._client.nthreads()).values())

        deadline = time.monotonic() + _SILENCE
        if self._client.status == "running":
            answer = asyncio.run_coroutine_threadsafe(ask(), self._client.loop.asyncio_loop)
            while self._client.status == "running" and time.monotonic() < deadline and not answer.done():
                with suppress(Exception):
                    answer.result(GLANCE)
            if not (answer.cancel() or answer.exception()):
                return answer.result()
        raise self._lost()

    def _start(self, piece: bytes) -> Future[bytes]:
        remote = self._client.submit(serialisation.run, piece, pure=False)
        return asyncio.run_coroutine_threadsafe(_fetch(remote), self._client.loop.asyncio_loop)

    def _explain(self, failure: Exception) -> Error:
        from distributed import KilledWorker

        if self._client.status != "running" or isinstance(failure, OSError):
            return self._lost()
        if isinstance(failure, KilledWorker):
            return LimitError(
                "several workers died on the same piece of work, most likely for want of memory. "
                "Start them with a higher --memory-limit."
            )
        return super()._explain(failure)

    def _lost(self) -> Error:
        return LimitError(f"the scheduler at {self._address} no longer answers. {_AGAIN}")


async def _fetch(remote: Any) -> Any:
    """The result of a Dask future. Cancelling this cancels the work: a scheduler drops what no client wants."""
    try:
        return await remote
    finally:
        remote.release()
