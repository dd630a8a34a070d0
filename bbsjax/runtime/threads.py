"""Tasks on every core, with a progress bar. XLA spreads one call poorly over the cores, so threads take one each."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TextIO, TypeVar

import jax

from bbsjax.runtime.internals import chosen_device
from bbsjax.runtime.machine import thread_count
from bbsjax.runtime.precision import float64
from bbsjax.runtime.session import current, within

_QUIET_SECONDS = 2  # shorter work shows no progress bar

_Result = TypeVar("_Result")

_bars: list[object] = []  # the one that is showing, if any


class Task(NamedTuple):
    """A piece of work for one thread."""

    work: Callable[[], None]
    samples: int  # what it counts for in a progress bar


def carried(function: Callable[..., _Result], **changes: Any) -> Callable[..., _Result]:
    """The function, to be run on any thread as if on this one: in its session, on its device and in float64."""
    session = replace(current(), **changes)
    device = chosen_device()

    def call(*args: object, **options: object) -> _Result:
        session.check_not_stopped()
        with within(session), jax.default_device(device), float64():
            return function(*args, **options)

    return call


def run(tasks: Sequence[Task], label: str) -> None:
    """Do the tasks, on several threads if that helps. Each one's work must be ``carried``, with ``alone=True``."""
    threads = thread_count()
    shared = len(tasks) > 1 and threads > 1 and not current().alone
    futures: list[Future[None]] = []
    try:
        with progress(sum(task.samples for task in tasks), label) as advance:
            if shared:
                pool = _pool(os.getpid(), threads)
                futures += [pool.submit(task.work) for task in tasks]
            for index, task in enumerate(tasks):
                if shared:
                    futures[index].result()
                else:
                    task.work()
                advance(task.samples)
    finally:
        started = [future for future in futures if not future.cancel()]  # so Ctrl-C does not wait for the whole batch
        wait(started)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """The threads of this process. A fork keeps none, so it gets a pool of its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="bbsjax")


class _Console:
    """A stream whose failures are ignored. One would leave tqdm's lock held, and every other thread waiting for it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError, ValueError):
            self._stream.flush()


@contextmanager
def progress(total: float | None, label: str, **style: Any) -> Iterator[Callable[[float], object]]:
    """A bar for long work on a terminal. Work within it gets no bar of its own."""
    if sys.stderr is None or _bars or current().alone or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    style.setdefault("unit", " samples")
    style |= {"file": _Console(sys.stderr), "dynamic_ncols": True}
    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False, unit_scale=True, **style) as bar:
        _bars.append(bar)
        try:
            yield bar.update
        finally:
            _bars.pop()
