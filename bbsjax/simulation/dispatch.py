"""Send the chunks of some cells to a scheduler, or read those that are saved, and hand them over in order."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import NamedTuple

from bbsjax.runtime.session import interruptible
from bbsjax.runtime.threads import progress
from bbsjax.simulation.arguments import SchedulerChoice
from bbsjax.simulation.cell import Cell, Chunk, Models
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.recheck import recheck
from bbsjax.simulation.schedulers import Scheduler, open_scheduler

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
_AHEAD = 8  # for each chunk in a scheduler's backlog, how many finished ones may wait for an earlier one
_WAITING_VALUES = 5 * 10**7  # the most results in all the chunks that wait
_MOST_ROWS = 10**6  # in a chunk; a larger chunk_size is split
_MOST_VALUES = 10**7  # in a chunk's samples
_POLL_SECONDS = 1  # between looks at the scheduler, while no chunk finishes


class _ChunkJob(NamedTuple):
    """The replications of a cell from ``start`` up to ``stop``."""

    cell: Cell
    start: int
    stop: int


def run_cells(
    cells: Sequence[Cell],
    take: Callable[[Cell, Chunk], None],
    folder: Folder | None = None,
    scheduler: SchedulerChoice = None,
    chunk_size: int | None = None,
) -> None:
    """Compute or load every chunk of the cells, and give each to ``take``.

    It sees a cell's chunks in order, so its sums round alike. Cells come in order too, if all are saved.
    """
    with interruptible(), ExitStack() as stack:
        chunks = sum(math.ceil(cell.replications / _chunk_size(cell, folder, chunk_size)) for cell in cells)
        runner = stack.enter_context(open_scheduler(scheduler, chunks))
        rechecked = _take_over(folder, cells, runner) if folder else {}
        sizes = {cell: _chunk_size(cell, folder, chunk_size) for cell in cells}
        missing = {cell: folder.missing(cell) if folder else cell.replications for cell in cells}
        work_left = sum(cell.cost * count for cell, count in missing.items())
        advance = stack.enter_context(progress(max(work_left, 1), "Simulating", bar_format=_BAR, smoothing=0.02))
        for job, chunk in _in_order(_jobs(sizes, missing), runner, folder, advance):
            take(job.cell, chunk._replace(models=chunk.models or rechecked.get(job.cell)))


def _jobs(sizes: dict[Cell, int], missing: dict[Cell, int]) -> Iterator[_ChunkJob]:
    """First chunks go first: they compile different programs at once, where a cell's own would all wait for one."""
    for cell, size in sizes.items():
        if missing[cell]:
            yield _ChunkJob(cell, 0, min(size, cell.replications))
    for cell, size in sizes.items():
        first_start = size if missing[cell] else 0
        for start in range(first_start, cell.replications, size):
            yield _ChunkJob(cell, start, min(start + size, cell.replications))


def _take_over(folder: Folder, cells: Sequence[Cell], runner: Scheduler) -> dict[Cell, Models]:
    """Check the saved results, and only then lock the folder, if there is work left: a refused one stays untouched.

    Returns the models that the check saw fitted, which the saved chunks do not record.
    """
    empty = [cell for cell in cells if not folder.saved(cell)]
    models = {}
    for cell in cells:
        models[cell] = recheck(folder, cell, runner)
    if any(folder.missing(cell) for cell in cells):
        folder.lock()
    for cell in empty:  # another run may have filled it in the meantime
        models[cell] = recheck(folder, cell, runner)
    return models


def _chunk_size(cell: Cell, folder: Folder | None, wanted: int | None) -> int:
    """The size that the folder began with, or else the one that is wanted, within the limits."""
    saved = folder.saved(cell) if folder else []
    for start, stop in saved:
        may_be_short = start > 0 and stop >= cell.replications  # the last of several
        if start < stop and not may_be_short:
            return stop - start
    return min(wanted or cell.chunk_size, _MOST_ROWS, max(1, _MOST_VALUES // cell.n))


def _in_order(
    jobs: Iterator[_ChunkJob], runner: Scheduler, folder: Folder | None, advance: Callable[[float], object]
) -> Iterator[tuple[_ChunkJob, Chunk]]:
    """Each job with its chunk, in the order of the jobs. A chunk is saved as soon as it is finished."""
    queue: deque[_ChunkJob] = deque()  # begun, and not yet handed over
    running: dict[Future[Chunk], _ChunkJob] = {}
    ready: dict[_ChunkJob, Chunk] = {}

    def begin(job: _ChunkJob) -> None:
        queue.append(job)
        if folder:
            saved = folder.load(*job)
            if saved:
                ready[job] = saved
                return
            folder.prepare(*job)
        running[runner.submit(*job)] = job

    def collect(future: Future[Chunk]) -> None:
        job = running.pop(future)
        ready[job] = future.result()
        if folder:
            folder.save(*job, ready[job])
        advance(job.cell.cost * (job.stop - job.start))

    while True:
        backlog = runner.backlog()
        while len(running) < backlog and _has_room(ready, backlog) and (job := next(jobs, None)):
            begin(job)
        if not queue:
            return
        timeout = 0 if queue[0] in ready else _POLL_SECONDS
        finished = wait(running, timeout, FIRST_COMPLETED).done
        for future in sorted(finished, key=_failed):  # save before raising
            collect(future)
        while queue and queue[0] in ready:
            first = queue.popleft()
            yield first, ready.pop(first)


def _has_room(ready: dict[_ChunkJob, Chunk], backlog: int) -> bool:
    """Whether more finished chunks may wait in memory for an earlier one."""
    values = sum((job.stop - job.start) * len(chunk.columns) for job, chunk in ready.items())
    return len(ready) < _AHEAD * backlog and values < _WAITING_VALUES


def _failed(future: Future[Chunk]) -> bool:
    return future.cancelled() or future.exception() is not None
