"""Run the chunks of some cells, or read those that are saved, and hand them over in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

from bbsjax.batching.chunks import progress
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.schedulers import Scheduler, open_scheduler

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
_AHEAD = 16  # for each chunk that can run at once, how many may wait for an earlier one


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
    """``take`` sees the chunks in the same order however they were run, so its sums round alike."""
    saved = {cell: folder.saved(cell) if folder else [] for cell in cells}
    sizes = {cell: _size_in_use(saved[cell], cell) or chunk_size or cell.chunk_size for cell in cells}
    jobs = (
        _Job(cell, start, min(start + sizes[cell], cell.replications))
        for cell in cells
        for start in range(0, cell.replications, sizes[cell])
    )
    left = sum(cell.cost * (cell.replications - sum(stop - start for start, stop in saved[cell])) for cell in cells)
    with ExitStack() as stack:
        runner = stack.enter_context(open_scheduler(scheduler, sum(-(-c.replications // sizes[c]) for c in cells)))
        advance = stack.enter_context(progress(max(left, 1), "Simulating", bar_format=_BAR, smoothing=0.02))
        for job, chunk in _in_order(jobs, runner, folder, advance):
            take(job.cell, chunk)


def _size_in_use(saved: list[tuple[int, int]], cell: Cell) -> int | None:
    """A folder keeps the chunk size that it began with. The last chunk may be short, so it tells nothing."""
    return next(
        (stop - start for start, stop in saved if start < stop and (stop < cell.replications or not start)), None
    )


def _in_order(
    jobs: Iterator[_Job], runner: Scheduler, folder: Folder | None, advance: Callable[[float], Any]
) -> Iterator[tuple[_Job, Chunk]]:
    line: deque[_Job] = deque()
    running: dict[Future[Chunk], _Job] = {}
    ready: dict[_Job, Chunk] = {}
    while True:
        width = runner.width()
        while len(running) < 2 * width and len(line) < _AHEAD * width and (job := next(jobs, None)):
            line.append(job)
            if folder and (chunk := folder.load(*job)):
                ready[job] = chunk
            else:
                running[runner.submit(*job)] = job
        if not line:
            return
        finished = wait(running, 0 if line[0] in ready else 1, FIRST_COMPLETED).done
        for future in sorted(finished, key=lambda future: future.exception() is not None):  # save before raising
            job = running.pop(future)
            ready[job] = future.result()
            if folder:
                folder.save(*job, ready[job])
            advance(job.cell.cost * (job.stop - job.start))
        while line and line[0] in ready:
            yield line[0], ready.pop(line.popleft())
