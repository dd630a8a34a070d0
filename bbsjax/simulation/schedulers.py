"""Where chunks run: on threads, on JAX's local devices, or on a Dask cluster."""

import importlib.util
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import jax

from bbsjax.runtime.machine import default_device, thread_count
from bbsjax.runtime.session import Session
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.version import __version__

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


class Scheduler(NamedTuple):
    submit: Callable[[Cell, int, int], Future[Chunk]]
    width: Callable[[], int]  # how many chunks it can run at once


def open_scheduler(choice: Any, chunks: int) -> AbstractContextManager[Scheduler]:
    if choice is None or choice == "threads":
        return _local([default_device()] * thread_count(), Session(alone=chunks > 1))
    if choice == "devices":
        return _local(jax.local_devices(), Session(on_device=True, alone=True))
    if (isinstance(choice, str) and ":" in choice) or hasattr(choice, "get_executor"):
        return _dask(choice)
    raise ValueError(
        f'scheduler must be "threads", "devices", a Dask client or an address like tcp://HOST:8786, not {choice!r}'
    )


@contextmanager
def _local(devices: list[Any], session: Session) -> Iterator[Scheduler]:
    """A thread for each entry."""
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)

    def compute(cell: Cell, start: int, stop: int) -> Chunk:
        device = idle.get()
        try:
            with jax.default_device(device):
                return cell.compute(start, stop, session)
        finally:
            idle.put(device)

    pool = ThreadPoolExecutor(len(devices), thread_name_prefix="bbsjax-study")
    try:
        yield Scheduler(lambda *job: pool.submit(compute, *job), lambda: len(devices))
    finally:
        session.stop.set()  # so Ctrl-C does not wait for the chunks in hand
        pool.shutdown(cancel_futures=True)


@contextmanager
def _dask(client: Any) -> Iterator[Scheduler]:
    """Workers only compute. The caller's process saves, so the cluster needs no shared disk."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise ValueError("a Dask cluster needs the dask extra: pip install 'bbsjax[dask]'") from None

    with ExitStack() as stack:
        if isinstance(address := client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None

        def width() -> int:
            try:
                client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            except TimeoutError:
                raise ValueError(f"the Dask scheduler has had no workers for {_WORKER_SECONDS} s") from None
            return max(1, sum(client.nthreads().values()))

        width()
        if missing := [worker for worker, spec in client.run(importlib.util.find_spec, "bbsjax").items() if not spec]:
            raise ValueError(f"the Dask worker at {missing[0]} does not have bbsjax installed")
        executor, packed = client.get_executor(pure=False), lru_cache(maxsize=8)(cloudpickle.dumps)
        stack.callback(executor.shutdown, wait=False)
        try:
            yield Scheduler(lambda cell, *span: executor.submit(_on_worker, __version__, packed(cell), *span), width)
        except (distributed.KilledWorker, CancelledError) as error:
            raise ConnectionError(
                f"the Dask cluster lost a chunk, and a saved study can be resumed: {error!r}"
            ) from None


def _on_worker(version: str, cell: bytes, start: int, stop: int) -> Chunk:
    if version != __version__:
        raise ValueError(f"a worker has bbsjax {__version__}, and the study was started with {version}")
    return _unpack(cell).compute(start, stop, Session(alone=True))


@lru_cache(maxsize=8)
def _unpack(cell: bytes) -> Cell:
    """Once for each worker, since a new copy of a user's function would be compiled again."""
    import cloudpickle

    return cloudpickle.loads(cell)
