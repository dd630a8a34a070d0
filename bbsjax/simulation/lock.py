"""The lock that lets one run at a time write to a study's folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so it ends with its process, and a file that a kill leaves blocks nobody."""
    from filelock import FileLock, Timeout  # slow to import

    real = Path(os.path.realpath(folder))
    real.mkdir(parents=True, exist_ok=True)
    lock = FileLock(real / LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0.2)  # long enough to try again if the file is just being removed
    except Timeout:
        raise ValueError(f"another run is writing to {folder}; wait for it to end, or choose another folder") from None
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held: filelock does not accept a lock on a file that has been removed
            (real / LOCK).unlink()
        lock.release()
