"""Work in chunks of a few fixed shapes, on every core. Each new shape would cost a compilation."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from bbsjax.batching.context import current
from bbsjax.likelihood.objective import Data
from bbsjax.numerics.precision import float64

_QUIET_SECONDS = 2  # shorter work shows no progress bar
_THREAD_NAME = "bbsjax-chunk"

_bars: list[Any] = []

Task = tuple[Callable[[np.ndarray], None], np.ndarray]  # some work, and the rows to do it on


def padded_size(n: int) -> int:
    """A power of two from 64 to 1,024, and above that one of four sizes in each doubling."""
    power = max(64, 1 << (n - 1).bit_length())
    return power if power <= 1024 else -(-n // (power // 8)) * (power // 8)


def snug_size(n: int) -> int:
    """A closer fit than ``padded_size``, for work that is done often enough to repay more compilations."""
    return next((size for size in (20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000) if size >= n), padded_size(n))


def pad(array: np.ndarray, rows: int, size: int, fill: float | None = None) -> np.ndarray:
    """A float64 array of shape (rows, size). New rows repeat the last, as do new columns unless ``fill`` is given."""
    if array.shape == (rows, size):
        return array.astype(np.float64, copy=False)
    padded = np.empty((rows, size))
    used, n = array.shape
    padded[:used, :n] = array
    padded[:used, n:] = array[:, -1:] if fill is None else fill
    padded[used:] = padded[used - 1]
    return padded


def pad_samples(data: Data, rows: int, size: int) -> Data:
    """The new columns have weight 0."""
    x, weights, censored = data
    weights = pad(np.ones((1, x.shape[1])) if weights is None else weights, rows, size, fill=0)
    return Data(pad(x, rows, size), weights, None if censored is None else pad(censored, rows, size) > 0)


def split(work: Callable[[np.ndarray], None], rows: np.ndarray, chunk: int) -> list[Task]:
    return [(work, rows[start : start + chunk]) for start in range(0, len(rows), chunk)]


def run(tasks: Sequence[Task], label: str) -> None:
    """Run the tasks in float64. XLA spreads one call poorly over the cores, so threads take a chunk each."""

    context = current()

    def do(task: Task) -> int:
        context.check_not_stopped()
        with float64():
            task[0](task[1])
        return len(task[1])

    if len(tasks) <= 1 or context.alone or threading.current_thread().name.startswith(_THREAD_NAME):
        for task in tasks:
            do(task)
        return
    futures: list[Future[int]] = []
    try:
        with progress(sum(len(rows) for _, rows in tasks), label) as advance:
            futures += [_pool(os.getpid()).submit(do, task) for task in tasks]
            for future in futures:
                advance(future.result())
    finally:
        wait([future for future in futures if not future.cancel()])  # so Ctrl-C does not wait for the whole batch


def thread_count() -> int:
    """One for each core, and one more that works while another is in Python."""
    return 1 + (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, as a fork keeps no threads."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix=_THREAD_NAME)


@contextmanager
def progress(total: float, label: str, **style: Any) -> Iterator[Callable[[Any], Any]]:
    """A bar for long work on a terminal. Work within it gets no bar of its own."""
    if sys.stderr is None or _bars or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    style.setdefault("unit", " samples")
    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False, unit_scale=True, **style) as bar:
        _bars.append(bar)
        try:
            yield bar.update
        finally:
            _bars.pop()
