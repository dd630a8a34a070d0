"""The lock that lets one run at a time write to a study's folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so it ends with its process, and a file that a kill leaves blocks nobody.

    On a file system that has no locks the file itself is the lock, and one from another machine may be stale.
    """
    import filelock  # slow to import

    real = Path(os.path.realpath(folder))
    real.mkdir(parents=True, exist_ok=True)
    held_by_system = _has_locks(real)
    kind = filelock.FileLock if held_by_system else filelock.SoftFileLock
    lock = kind(real / LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0.2)  # long enough to try again if the file is just being removed
    except filelock.Timeout:
        message = f"another run is writing to {folder}; wait for it to end, or choose another folder"
        if not held_by_system:
            message += f". If that run was killed, delete {folder / LOCK} and try again"
        raise ValueError(message) from None
    try:
        yield
    finally:
        if held_by_system:
            with suppress(OSError):  # while it is held: filelock accepts no lock on a file that has been removed
                (real / LOCK).unlink()
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Some network file systems lack flock, and each says so with an error of its own."""
    try:
        import fcntl
    except ImportError:  # Windows, which has its own
        return True
    with tempfile.TemporaryFile(prefix=".", dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
