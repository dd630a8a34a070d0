"""Where chunks run: on threads, on JAX's local devices, or on a Dask cluster."""

from concurrent.futures import Future
from contextlib import AbstractContextManager, closing
from typing import Protocol

from bbsjax.runtime.devices import usable_devices
from bbsjax.runtime.internals import chosen_device
from bbsjax.runtime.machine import thread_count
from bbsjax.runtime.session import Session
from bbsjax.simulation.arguments import SchedulerChoice
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.simulation.pool import Pool


class Scheduler(Protocol):
    """Something that computes chunks."""

    def submit(self, cell: Cell, start: int, stop: int) -> Future[Chunk]: ...

    def backlog(self) -> int:
        """How many unfinished chunks it should hold now."""


def open_scheduler(choice: SchedulerChoice, chunks: int) -> AbstractContextManager[Scheduler]:
    """The chosen scheduler, for a study of this many chunks. Leaving it cancels whatever is unfinished."""
    if choice is None or choice == "threads":
        return closing(Pool([chosen_device()] * thread_count(), Session(alone=chunks > 1)))
    if choice == "devices":
        return closing(Pool(usable_devices(), Session(on_device=True, alone=True)))
    if (isinstance(choice, str) and ":" in choice) or hasattr(choice, "get_executor"):
        try:
            from bbsjax.simulation.cluster import open_cluster
        except ImportError:
            raise ValueError("a Dask cluster needs the dask extra: pip install 'bbsjax[dask]'") from None
        return open_cluster(choice)
    raise ValueError(
        f'scheduler must be "threads", "devices", a Dask client or an address like tcp://HOST:8786, not {choice!r}'
    )
