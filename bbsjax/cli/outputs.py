"""The files and folders that the commands write."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from pathlib import Path

from bbsjax.runtime.files import check_writable, descriptor_of
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.folder import Folder

_STANDARD_OUTPUT = 1  # its file descriptor


def check_output(path: str, arguments: argparse.Namespace) -> None:
    """Before any work: the file can be written, and is not the data."""
    target = Path(path)
    check_writable(target)
    if target.is_file() and Path(arguments.data).exists() and target.samefile(arguments.data):
        raise ValueError(f"{path!r} is the data, and would be overwritten; choose another name")


def printing_beside(path: str | None) -> AbstractContextManager[object]:
    """If this output is standard output, what the command prints goes to standard error, so as not to spoil it."""
    if path and descriptor_of(Path(path)) == _STANDARD_OUTPUT:
        return redirect_stdout(sys.stderr)
    return nullcontext()


@contextmanager
def resumable(folder: Folder, cells: Sequence[Cell]) -> Iterator[None]:
    """Says when a study resumes, and when it can be. The folder is free for another run once the block ends."""
    saved = sum(cell.replications - folder.missing(cell) for cell in cells)
    if saved:
        total = sum(cell.replications for cell in cells)
        print(f"Resuming: {saved:,} of {total:,} replications are in {folder.path}.", file=sys.stderr)
    try:
        with folder:
            yield
    except KeyboardInterrupt:
        print("Interrupted. The finished chunks are saved, and the same command resumes.", file=sys.stderr)
        raise
