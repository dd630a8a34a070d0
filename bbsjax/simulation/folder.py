"""A study's folder, in which every finished chunk is kept. docs/simulation.md describes the format.

A change to the format needs a new version number, and older folders must go on opening.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np

from bbsjax.runtime.files import DRAFTS, check_writable, is_writable, written_whole
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.simulation.lock import locked
from bbsjax.version import __version__

_FORMAT = "bbsjax.study"
_VERSION = 1
_MANIFEST = "study.json"


class Span(NamedTuple):
    """The replications of one saved chunk, from ``start`` up to ``stop``."""

    start: int
    stop: int


class Folder:
    """The folder of a saved study.

    Opening one changes nothing in it. It becomes this study's when the first file is written.

    From ``lock`` until the end of its ``with`` block, no other run can write to it.
    """

    def __init__(self, path: str | os.PathLike[str], study: Mapping[str, object]) -> None:
        self.path = Path(path)
        self._study = json.loads(json.dumps(study))  # as it would be read back
        self.release = __version__  # the one that began it
        self._claimed = False  # whether it has this study's manifest
        self._lock: ExitStack | None = None
        self._check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Drafts can only be a killed run's while the lock is held, so they are removed then."""
        if self._lock:
            with self._lock, suppress(OSError):
                self._lock = None
                for draft in self.path.glob(DRAFTS):
                    draft.unlink()

    def lock(self) -> None:
        """Call before any work that will be written. Reading needs no lock, since files appear only when whole."""
        if not self._lock:
            self._check()  # so that a refusal leaves no trace
            if self._claimed and not is_writable(self.path):
                raise ValueError(f"cannot write to {self.path}: it is read-only; make it writable, or use a copy")
            with ExitStack() as stack:
                stack.enter_context(locked(self.path))
                self._check()  # another run may have begun it in the meantime
                self._lock = stack.pop_all()

    def check_outputs(self, names: Iterable[str]) -> None:
        """Before any work: these files can be written in it."""
        for name in names:
            check_writable(self.path / name, make_folders=True)

    def _check(self) -> None:
        """Refuse a folder that is neither this study's nor empty."""
        contents = self.path.iterdir() if self.path.is_dir() else ()
        names = [path.name for path in contents if not path.name.startswith(".")]
        if _MANIFEST in names:
            self._check_manifest()
            self._claimed = True
        elif names:
            raise ValueError(f"{self.path} holds {min(names)!r} but no {_MANIFEST}; choose a new or empty folder")
        elif self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file, and the output needs a folder")
        else:
            self.check_outputs([_MANIFEST])

    def _check_manifest(self) -> None:
        try:
            stored = json.loads((self.path / _MANIFEST).read_bytes())
            kind = stored["format"]
            version = stored["version"]
            study = stored["study"]
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != _FORMAT:
            raise ValueError(f"{self.path / _MANIFEST} is damaged or not a bbsjax study's; choose another folder")
        if version != _VERSION:
            raise ValueError(f"{self.path} has format version {version!r}; this bbsjax reads up to {_VERSION}; upgrade")
        difference = _difference(study, self._study, "study")
        if difference:
            raise ValueError(f"{self.path} belongs to another study ({difference}); choose another folder")
        self.release = stored.get("bbsjax")

    def saved(self, cell: Cell) -> list[Span]:
        """The start and stop of each of the cell's files, in order."""
        paths = (self.path / "chunks" / cell.name).glob("*.npz")
        names = (re.fullmatch(r"(\d+)-(\d+)\.npz", path.name) for path in paths)
        return sorted(Span(int(name[1]), int(name[2])) for name in names if name)

    def missing(self, cell: Cell) -> int:
        """How many of the cell's replications have no file."""
        return max(0, cell.replications - sum(stop - start for start, stop in self.saved(cell)))

    def prepare(self, cell: Cell, start: int, stop: int) -> None:
        """Before computing a chunk: it can be saved."""
        self.check_outputs([_chunk_name(cell, start, stop)])
        self.lock()

    def load(self, cell: Cell, start: int, stop: int) -> Chunk | None:
        """A saved chunk, or None if it is missing or damaged. A zip file has a checksum for each array."""
        with suppress(Exception), open(self.path / _chunk_name(cell, start, stop), "rb") as file:
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].item())
            columns = {name: arrays[f"arr_{index}"] for index, name in enumerate(header["columns"])}
            undamaged = arrays.zip.testzip() is None
            right_cell = header["version"] == _VERSION and header["cell"] == cell.name
            right_start = columns["replication"][0] == start
            right_length = all(column.shape == (stop - start,) for column in columns.values())
            if undamaged and right_cell and right_start and right_length:
                return Chunk(columns, header["notes"])
        return None

    def save(self, cell: Cell, start: int, stop: int, chunk: Chunk) -> None:
        header = {"version": _VERSION, "cell": cell.name, "columns": list(chunk.columns), "notes": chunk.notes}
        with self.writing(_chunk_name(cell, start, stop)) as file:
            np.savez(file, *chunk.columns.values(), header=json.dumps(header))

    @contextmanager
    def writing(self, name: str, text: bool = False) -> Iterator[IO[Any]]:
        """A file that takes its name only once it is whole and on the disk."""
        self.lock()
        if not self._claimed and name != _MANIFEST:
            manifest = {"format": _FORMAT, "version": _VERSION, "bbsjax": __version__, "study": self._study}
            with self.writing(_MANIFEST, text=True) as file:
                json.dump(manifest, file, indent=1)
            self._claimed = True
        advice = "All that was saved is kept, and the same command resumes"
        with written_whole(self.path / name, text, drafts_in=self.path, advice=advice) as file:
            yield file


def _chunk_name(cell: Cell, start: int, stop: int) -> str:
    return f"chunks/{cell.name}/{start}-{stop}.npz"


def _difference(there: object, here: object, place: str) -> str | None:
    """The first difference between the folder's description and this study's, in words."""
    if there == here:
        return None
    if isinstance(there, list) and isinstance(here, list) and place == "cells":
        if len(there) != len(here):
            return f"it has {len(there)} cells, not {len(here)}"
        for their_cell, our_cell in zip(there, here, strict=True):
            if their_cell != our_cell:
                return _difference(their_cell, our_cell, "cell")
    if isinstance(there, dict) and isinstance(here, dict):
        for key in there | here:
            if there.get(key) != here.get(key):
                return _difference(there.get(key), here.get(key), key)
        return f"{place} differs"
    return f"its {place} is {json.dumps(there)[:80]}, not {json.dumps(here)[:80]}"
