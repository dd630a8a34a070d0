"""The parts of a report, computed side by side, since much of their time goes on compiling."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

from bbsjax.runtime.machine import thread_count
from bbsjax.runtime.session import Note
from bbsjax.runtime.threads import carried, progress

Found = TypeVar("Found")

# A report does each job once, and is short of time for compiling. So only a job of several times the usual size is
# given optimised code.
_REPEATS = 0.1


class Parts:
    """Threads that start the parts in the order given."""

    def __init__(self, advance: Callable[[int], object], is_quiet: bool, repeats: float) -> None:
        self._pool = ThreadPoolExecutor(thread_count())
        self._advance = advance  # the progress bar
        self._is_quiet = is_quiet
        self._repeats = repeats
        self._stop = threading.Event()
        self._began = time.monotonic()
        self.notes: list[Note] = []  # the parts' warnings

    def announce(self, stage: str) -> None:
        """Say what comes next, where no progress bar does."""
        if not self._is_quiet:
            with suppress(OSError, ValueError):
                print(f"{time.monotonic() - self._began:3.0f} s  {stage}", file=sys.stderr, flush=True)

    def start(self, function: Callable[..., Found], *args: object) -> Future[Found]:
        in_session = carried(function, alone=True, repeats=self._repeats, stop=self._stop, notes=self.notes)

        def work() -> Found:
            found = in_session(*args)
            self._advance(1)
            return found

        return self._pool.submit(work)

    def each(self, stage: str, function: Callable[[str], Found], models: Sequence[str]) -> dict[str, Found]:
        """A stage of the work, which has a part for each of these models. It waits for them all."""
        self.announce(stage)
        started = {model: self.start(function, model) for model in models}
        return {model: future.result() for model, future in started.items()}

    def stop(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


@contextmanager
def side_by_side(announcing: bool = False, repeats: float = _REPEATS) -> Iterator[Parts]:
    """Threads for a report's parts. Whatever is still being computed when the block ends is stopped.

    ``repeats`` is how often such a report will be made, which decides how much to spend on compiling.
    """
    with progress(None, "Reporting", unit=" parts") as advance:
        parts = Parts(advance, is_quiet=not announcing or sys.stderr is None or sys.stderr.isatty(), repeats=repeats)
        try:
            yield parts
        finally:
            parts.stop()
