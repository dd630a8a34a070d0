"""Output files: checked before the work, written through links and into pipes, and never left half written."""

import errno
import os
import re
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

DRAFTS = f".{'[0-9a-f]' * 32}.part"  # a pattern for those that a killed process leaves
_MAX_LINKS = 40  # that are followed, as Linux does
_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*]')
_PAUSES = (0.05, 0.2, 0.75)  # seconds, for a virus scanner or an indexer to close a file


def is_writable(path: Path) -> bool:
    """Whether this user may write to it. What is marked read-only counts as such even for the superuser."""
    if sys.platform == "win32" and path.is_dir():
        return True  # there the mark means that a folder has its own icon, as Documents has
    needs = os.W_OK | (os.X_OK if path.is_dir() else 0)
    return os.access(path, needs) and bool(path.stat().st_mode & _WRITE_PERMISSIONS)


def descriptor_of(path: Path) -> int | None:
    """The open file that a path such as /dev/stdout or /dev/fd/63 stands for."""
    for _ in range(_MAX_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def check_writable(target: Path, make_folders: bool = False) -> None:
    """Raise unless ``written_whole`` can write it. This changes nothing, and does not open a pipe."""
    try:
        obstacle = _obstacle(target, make_folders)
    except OSError as error:
        obstacle = str(error.strerror).lower()
    if obstacle:
        raise ValueError(f"cannot write {str(target)!r}: {obstacle}")


def _obstacle(target: Path, make_folders: bool) -> str | None:
    """Words for why the file cannot be written, or None if it can."""
    if (descriptor := descriptor_of(target)) is not None:
        os.write(descriptor, b"")  # which fails unless it is open for writing
        return None
    if sys.platform == "win32" and (obstacle := _obstacle_on_windows(target)):
        return obstacle
    with suppress(FileNotFoundError):
        mode = target.stat().st_mode
        if stat.S_ISDIR(mode):
            return "it is a folder"
        if stat.S_ISSOCK(mode):
            return "it is a socket"
        return None if is_writable(target) else "it is read-only"
    folders = Path(os.path.realpath(target)).parents
    if not (make_folders or folders[0].exists()):
        return "its folder does not exist"
    nearest = next((folder for folder in folders if folder.exists()), None)
    if nearest is None:
        return "its drive does not exist"
    return None if is_writable(nearest) else f"the folder {nearest} is read-only"


def _obstacle_on_windows(target: Path) -> str | None:
    names = target.parts[1:] if target.anchor else target.parts
    if forbidden := _FORBIDDEN_ON_WINDOWS.search("".join(names)):
        return f"Windows allows no {forbidden[0]!r} in a name"
    if target.is_file() and is_writable(target):
        try:
            target.open("r+b").close()
        except PermissionError:
            return "another program has it open, or you may not change it"
    return None


@contextmanager
def written_whole(
    target: Path, text: bool = False, drafts_in: Path | None = None, advice: str = "Any older file is kept"
) -> Iterator[IO[Any]]:
    """A file that takes its name only once it is whole and on the disk. A link stays, and so does an older file's mode.

    What cannot be replaced is written directly: a pipe, a device, an open file, or a file in a read-only folder.
    """
    check_writable(target, make_folders=True)
    real = Path(os.path.realpath(target))
    descriptor = descriptor_of(target)
    direct = descriptor is not None or (target.exists() and not (target.is_file() and is_writable(real.parent)))
    try:
        if direct:
            with _open(target if descriptor is None else os.dup(descriptor), text) as file:
                yield file
        else:
            with _replacing(real, text, _folder_for_draft(real, drafts_in)) as file:
                yield file
    except OSError as error:
        cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
        words = f"cannot write {target}: {cause}"
        raise OSError(error.errno, words if direct else f"{words}. {advice}") from None


def _folder_for_draft(real: Path, preferred: Path | None) -> Path:
    """The preferred one only if the file is within it: a link may lead to another disk, where renaming would fail."""
    if preferred and real.is_relative_to(os.path.realpath(preferred)) and is_writable(preferred):
        return preferred
    return real.parent


@contextmanager
def _replacing(target: Path, text: bool, drafts_in: Path) -> Iterator[IO[Any]]:
    """An open draft, which takes the target's place if it is written without an error."""
    draft = drafts_in / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _open(draft, text) as file:
            with suppress(OSError, AttributeError):  # no older file, or a system that does not let us copy these
                older = target.stat()
                draft.chmod(stat.S_IMODE(older.st_mode))
                os.chown(draft, older.st_uid, older.st_gid)
            yield file
            file.flush()
            _sync(file)
        _rename(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(file: IO[Any]) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # which is how some network drives say that they cannot
            raise


def _rename(draft: Path, target: Path) -> None:
    """Put the draft in the target's place. Windows refuses while any program has either open, so it tries again."""
    if sys.platform == "win32":
        for pause in _PAUSES:
            with suppress(PermissionError):
                draft.replace(target)
                return
            time.sleep(pause)
    draft.replace(target)


def _open(file: Path | int, text: bool) -> IO[Any]:
    return open(file, "w", encoding="utf-8", newline="") if text else open(file, "wb")
