"""Chunks on this machine, on a thread for each core or device."""

import atexit
import ctypes
import queue
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import NamedTuple

import jax

from bbsjax.runtime.internals import Device
from bbsjax.runtime.session import Session
from bbsjax.simulation.cell import Cell, Chunk

_GRACE_SECONDS = 1  # for the chunks in hand to stop of themselves, and again after they are interrupted
_unfinished: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class _Request(NamedTuple):
    """A chunk to compute, and where to put it."""

    future: Future[Chunk]
    cell: Cell
    start: int
    stop: int


class Pool:
    """A scheduler with a thread for each entry of ``devices``. With None, each job is placed by its size.

    Its threads are daemons, unlike a ThreadPoolExecutor's, so a procedure that blocks cannot hold up an exit.
    """

    def __init__(self, devices: Sequence[Device | None], session: Session) -> None:
        self._devices = devices
        self._session = session
        self._requests: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()  # None tells a thread to end
        self._threads: list[threading.Thread] = []
        self._busy: set[int] = set()
        self._lock = threading.Lock()  # so that a thread is interrupted only while it is busy

    def submit(self, cell: Cell, start: int, stop: int) -> Future[Chunk]:
        if len(self._threads) < len(self._devices):
            device = self._devices[len(self._threads)]
            thread = threading.Thread(target=self._serve, args=[device], name="bbsjax-study", daemon=True)
            thread.start()
            self._threads.append(thread)
        future: Future[Chunk] = Future()
        self._requests.put(_Request(future, cell, start, stop))
        return future

    def backlog(self) -> int:
        return 2 * len(self._devices)

    def close(self) -> None:
        """Drop what is pending. What does not stop when asked is interrupted, as Ctrl-C does the main thread."""
        self._session.stop.set()
        _unfinished.update(self._threads)
        for _ in self._devices:
            self._requests.put(None)
        self._linger()
        with self._lock:
            for thread_id in self._busy:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread_id), ctypes.py_object(_Interrupt))
        self._linger()

    def _linger(self) -> None:
        """Give the threads a moment to end."""
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _serve(self, device: Device | None) -> None:
        with suppress(_Interrupt), jax.default_device(device):
            while (request := self._requests.get()) and not self._session.stop.is_set():
                try:
                    with self._interruptible():
                        chunk = request.cell.compute(request.start, request.stop, self._session)
                except BaseException as error:  # even SystemExit, or the study would wait for ever
                    request.future.set_exception(error)
                else:
                    request.future.set_result(chunk)

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        with self._lock:
            self._busy.add(threading.get_ident())
        try:
            yield
        finally:
            with self._lock:
                self._busy.remove(threading.get_ident())


class _Interrupt(BaseException):
    """Like KeyboardInterrupt, it passes through a procedure's ``except Exception``."""


@atexit.register
def _wait_for_jax() -> None:
    """XLA cannot be interrupted, and it crashes if the process ends while it compiles."""
    for thread in list(_unfinished):
        while thread.is_alive() and (frame := sys._current_frames().get(thread.ident or 0)):
            if not frame.f_globals.get("__name__", "").startswith(("jax", "bbsjax")):
                break
            thread.join(0.1)
