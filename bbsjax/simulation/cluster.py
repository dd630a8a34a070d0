"""Chunks on a Dask cluster. Workers only compute: the caller's process saves, so they need no shared disk."""

import itertools
import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from typing import Any, TypeVar, cast

import cloudpickle
import distributed

from bbsjax.simulation.arguments import DaskClient
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.version import __version__

_CONNECT_SECONDS = 10
# An adaptive cluster sizes itself by the work that its scheduler can see, so that is far more than can run at once.
_QUEUED = 128
_QUEUED_PER_THREAD = 4
_QUEUED_BYTES = 2**28  # each task carries its procedures, with whatever data they hold
_LOST = "and a saved study can be resumed"

Answer = TypeVar("Answer")


class Cluster:
    """A scheduler that sends its chunks to a Dask client's workers."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._packed = lru_cache(maxsize=8)(_pack)
        self._largest_bytes = 1  # of any packed cell so far
        self._fault, self._task = _remote_functions()
        self._order = itertools.count()  # earlier chunks have priority
        self._waiting = False  # for a first worker

    def check_versions(self) -> None:
        """Refuse a cluster with another Python or bbsjax. Workers that join later are checked by their first task."""
        client = self._client
        python = f"{sys.version_info.major}.{sys.version_info.minor}"
        with self._in_touch():
            found: Any = client.get_versions()
            for name, about in self._by_name(found["scheduler"], found["workers"]).items():
                theirs = about["host"]["python"]
                if not theirs.startswith(f"{python}."):  # it could not run our bytecode
                    raise ValueError(f"the Dask {name} has Python {theirs}, and must have {python}, as here")
            faults = self._by_name(client.run_on_scheduler(self._fault), client.run(self._fault, on_error="ignore"))
        for name, fault in faults.items():
            if fault:
                raise ValueError(f"the Dask {name} {fault}")

    def _by_name(self, scheduler: Answer, workers: dict[str, Answer]) -> dict[str, Answer]:
        """Each machine's answer, by what an error would call that machine."""
        named = {f"worker at {address}": value for address, value in workers.items()}
        return {f"scheduler at {self._client.scheduler.address}": scheduler} | named

    def submit(self, cell: Cell, start: int, stop: int) -> Future[Chunk]:
        packed = self._packed(cell)
        self._largest_bytes = max(self._largest_bytes, len(packed))
        with self._in_touch():
            return self._executor.submit(self._task, packed, start, stop, priority=-next(self._order), fifo_timeout=0)

    def backlog(self) -> int:
        with self._in_touch():
            threads = sum(self._client.nthreads().values())
        if not threads and not self._waiting:
            logging.getLogger("bbsjax").warning("The Dask cluster has no workers. The study goes on when one joins.")
        self._waiting = not threads
        queued = min(_QUEUED + _QUEUED_PER_THREAD * threads, _QUEUED_BYTES // self._largest_bytes)
        return 2 * threads + max(1, queued)

    def close(self) -> None:
        """Cancels this study's tasks, and no others of the client's."""
        with suppress(ConnectionError), self._in_touch():
            self._executor.shutdown(wait=False)

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        """Turns whatever a lost connection raises into a ConnectionError."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise ConnectionError(f"the Dask scheduler no longer answers, {_LOST}: {error}") from None
            raise


@contextmanager
def open_cluster(choice: str | DaskClient) -> Iterator[Cluster]:
    """The cluster at a scheduler's address, or that of a client, which stays open."""
    with ExitStack() as stack:
        if isinstance(choice, str):
            try:
                client = stack.enter_context(distributed.Client(choice, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ValueError(f"cannot reach a Dask scheduler at {choice}: {error}") from None
        else:
            client = cast(distributed.Client, choice)
            if client.asynchronous or client.status in ("closing", "closed"):
                raise ValueError("the Dask client must be open, and not asynchronous")
        cluster = Cluster(client)
        stack.callback(cluster.close)
        cluster.check_versions()
        try:
            yield cluster
        except distributed.KilledWorker as error:
            raise ConnectionError(
                f"a chunk has killed several Dask workers, {_LOST}. They may need more memory, or the study a smaller "
                f"chunk_size: {error}"
            ) from None
        except CancelledError:
            raise ConnectionError(f"the Dask cluster lost or cancelled a chunk, {_LOST}") from None


def _pack(cell: Cell) -> bytes:
    try:
        return cloudpickle.dumps(cell)
    except Exception as error:
        raise ValueError(f"the study's law and procedures must be picklable, to go to a cluster: {error}") from None


def _remote_functions() -> tuple[Callable[[], str | None], Callable[[bytes, int, int], Chunk]]:
    """A check of a machine's bbsjax, and the task that computes a chunk there.

    Nested functions are pickled by value. So a machine that lacks bbsjax can still load these, and say so.
    """

    def fault() -> str | None:
        try:
            version = import_module("bbsjax").__version__
        except Exception as error:
            return f"cannot import bbsjax ({error}); install bbsjax {__version__} there"
        return None if version == __version__ else f"has bbsjax {version}; restart it with {__version__}, as here"

    def bbsjax_chunk(cell: bytes, start: int, stop: int) -> "Chunk":  # quoted, or the class would be pickled too
        found = fault()
        if found:
            raise ValueError(f"the Dask worker at {distributed.get_worker().address} {found}")
        return import_module("bbsjax.simulation.worker").compute(cell, start, stop)

    return fault, bbsjax_chunk
