"""The parts of a report, computed side by side, since much of their time goes on compiling."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from bbsjax.runtime.machine import thread_count
from bbsjax.runtime.session import Note
from bbsjax.runtime.threads import carried, progress


class Parts:
    """Threads that start the parts in the order given, so one may wait for an earlier one."""

    def __init__(self, advance: Callable[[int], Any]) -> None:
        self._pool, self._advance = ThreadPoolExecutor(thread_count()), advance
        self._stop = threading.Event()
        self._started: dict[str, tuple[Future[Any], list[Note]]] = {}

    def start(self, subject: str, function: Callable[..., Any], *args: Any, **options: Any) -> Future[Any]:
        notes: list[Note] = []
        in_session = carried(function, alone=True, repeats=1, stop=self._stop, notes=notes)

        def work() -> Any:
            found = in_session(*args, **options)
            self._advance(1)
            return found

        self._started[subject] = (future := self._pool.submit(work)), notes
        return future

    def notes(self) -> dict[Note, str]:
        """The warnings, each with the first subject that gave it. A part with no subject keeps its own."""
        subjects: dict[Note, str] = {}
        for subject, (future, notes) in self._started.items():
            future.result()
            for note in notes if subject else ():
                subjects.setdefault(note, subject)
        return subjects

    def stop(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


@contextmanager
def side_by_side() -> Iterator[Parts]:
    """Whatever is still being computed when the block ends is stopped."""
    with progress(None, "Reporting", unit=" parts") as advance:
        parts = Parts(advance)
        try:
            yield parts
        finally:
            parts.stop()
