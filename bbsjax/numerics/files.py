"""Files that are never left half written."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

DRAFTS = f".{'[0-9a-f]' * 32}.part"  # a pattern for those that a killed process leaves


@contextmanager
def written_whole(
    target: Path, text: bool = False, drafts_in: Path | None = None, advice: str = "Any older file is kept"
) -> Iterator[IO[Any]]:
    """A file that takes its name only once it is whole and on the disk."""
    draft = (drafts_in or target.parent) / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "w", encoding="utf-8", newline="") if text else open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
        raise OSError(error.errno, f"cannot write {target}: {cause}. {advice}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
