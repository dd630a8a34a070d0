"""Run the chunks of some cells, or read those that are saved, and hand them over in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

from bbsjax.runtime.session import interruptible
from bbsjax.runtime.threads import progress
from bbsjax.simulation.cell import Cell, Chunk, Models
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.recheck import recheck
from bbsjax.simulation.schedulers import Scheduler, open_scheduler

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
_AHEAD = 8  # for each chunk in a scheduler's backlog, how many finished ones may wait for an earlier one
_WAITING_VALUES = 5 * 10**7  # and the most results in them
_MOST_ROWS, _MOST_VALUES = 10**6, 10**7  # in a chunk; a larger chunk_size is split


class _Job(NamedTuple):
    cell: Cell
    start: int
    stop: int


def run_cells(
    cells: Sequence[Cell],
    take: Callable[[Cell, Chunk], None],
    folder: Folder | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
) -> None:
    """``take`` sees a cell's chunks in order, so its sums round alike. Cells come in order too, if all are saved."""
    with interruptible(), ExitStack() as stack:
        count = sum(-(-cell.replications // _chunk_size(cell, folder, chunk_size)) for cell in cells)
        runner = stack.enter_context(open_scheduler(scheduler, count))
        rechecked = _take_over(folder, cells, runner) if folder else {}
        sizes = {cell: _chunk_size(cell, folder, chunk_size) for cell in cells}
        missing = {cell: folder.missing(cell) if folder else cell.replications for cell in cells}
        left = sum(cell.cost * count for cell, count in missing.items())
        advance = stack.enter_context(progress(max(left, 1), "Simulating", bar_format=_BAR, smoothing=0.02))
        for job, chunk in _in_order(_jobs(sizes, missing), runner, folder, advance):
            take(job.cell, chunk._replace(models=chunk.models or rechecked.get(job.cell)))


def _jobs(sizes: dict[Cell, int], missing: dict[Cell, int]) -> Iterator[_Job]:
    """First chunks go first: they compile different programs at once, where a cell's own would all wait for one."""
    yield from (_Job(cell, 0, min(size, cell.replications)) for cell, size in sizes.items() if missing[cell])
    for cell, size in sizes.items():
        for start in range(size if missing[cell] else 0, cell.replications, size):
            yield _Job(cell, start, min(start + size, cell.replications))


def _take_over(folder: Folder, cells: Sequence[Cell], runner: Scheduler) -> dict[Cell, Models]:
    """Check the saved results, and only then lock the folder, if there is work left: a refused one stays untouched.

    Returns the models that the check saw fitted, which the saved chunks do not record.
    """
    empty = [cell for cell in cells if not folder.saved(cell)]
    models = {}
    for cell in cells:
        models[cell] = recheck(folder, cell, runner)
    if any(map(folder.missing, cells)):
        folder.lock()
    for cell in empty:  # another run may have filled it in the meantime
        models[cell] = recheck(folder, cell, runner)
    return models


def _chunk_size(cell: Cell, folder: Folder | None, wanted: int | None) -> int:
    """A folder keeps the chunk size that it began with. The last chunk may be short, so it tells nothing."""
    saved = folder.saved(cell) if folder else []
    in_use = (stop - start for start, stop in saved if start < stop and (stop < cell.replications or not start))
    return next(in_use, min(wanted or cell.chunk_size, _MOST_ROWS, max(1, _MOST_VALUES // cell.n)))


def _in_order(
    jobs: Iterator[_Job], runner: Scheduler, folder: Folder | None, advance: Callable[[float], Any]
) -> Iterator[tuple[_Job, Chunk]]:
    line: deque[_Job] = deque()
    running: dict[Future[Chunk], _Job] = {}
    ready: dict[_Job, Chunk] = {}
    while True:
        backlog = runner.backlog()
        while len(running) < backlog and _has_room(ready, backlog) and (job := next(jobs, None)):
            line.append(job)
            if folder and (chunk := folder.load(*job)):
                ready[job] = chunk
            else:
                if folder:
                    folder.prepare(*job)
                running[runner.submit(*job)] = job
        if not line:
            return
        finished = wait(running, 0 if line[0] in ready else 1, FIRST_COMPLETED).done
        for future in sorted(finished, key=_failed):  # save before raising
            job = running.pop(future)
            ready[job] = future.result()
            if folder:
                folder.save(*job, ready[job])
            advance(job.cell.cost * (job.stop - job.start))
        while line and line[0] in ready:
            yield line[0], ready.pop(line.popleft())


def _has_room(ready: dict[_Job, Chunk], backlog: int) -> bool:
    values = sum((job.stop - job.start) * len(chunk.columns) for job, chunk in ready.items())
    return len(ready) < _AHEAD * backlog and values < _WAITING_VALUES


def _failed(future: Future[Chunk]) -> bool:
    return future.cancelled() or future.exception() is not None
