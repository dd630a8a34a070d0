"""The parts of a report, computed side by side, since much of their time goes on compiling."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from bbsjax.runtime.machine import thread_count
from bbsjax.runtime.session import Note
from bbsjax.runtime.threads import carried, progress

Found = TypeVar("Found")


class _StartedPart(NamedTuple):
    future: Future
    notes: list[Note]  # its warnings so far


class Parts:
    """Threads that start the parts in the order given, so one may wait for an earlier one."""

    def __init__(self, advance: Callable[[int], object]) -> None:
        self._pool = ThreadPoolExecutor(thread_count())
        self._advance = advance  # the progress bar
        self._stop = threading.Event()
        self._started: dict[str, _StartedPart] = {}

    def start(self, subject: str, function: Callable[..., Found], *args: object, **options: object) -> Future[Found]:
        """Begins to compute a part. Its warnings will be listed under ``subject``, unless that is empty."""
        notes: list[Note] = []
        in_session = carried(function, alone=True, repeats=1, stop=self._stop, notes=notes)

        def work() -> Found:
            found = in_session(*args, **options)
            self._advance(1)
            return found

        future = self._pool.submit(work)
        self._started[subject] = _StartedPart(future, notes)
        return future

    def notes(self) -> dict[Note, str]:
        """The warnings, each with the first subject that gave it, once all the parts are done."""
        subjects: dict[Note, str] = {}
        for subject, part in self._started.items():
            part.future.result()
            if subject:
                for note in part.notes:
                    subjects.setdefault(note, subject)
        return subjects

    def stop(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


def results(started: Mapping[str, Future[Found]]) -> dict[str, Found]:
    """Waits for these parts, and gives what each has found."""
    return {key: future.result() for key, future in started.items()}


@contextmanager
def side_by_side() -> Iterator[Parts]:
    """Threads for a report's parts. Whatever is still being computed when the block ends is stopped."""
    with progress(None, "Reporting", unit=" parts") as advance:
        parts = Parts(advance)
        try:
            yield parts
        finally:
            parts.stop()
