"""A study's folder, in which every finished chunk is kept. docs/simulation.md describes the format.

A change to the format needs a new version number, and older folders must go on opening.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from bbsjax.numerics.files import DRAFTS, written_whole
from bbsjax.simulation.cell import Cell, Chunk
from bbsjax.version import __version__

_FORMAT, _VERSION, _MANIFEST = "bbsjax.study", 1, "study.json"


class Folder:
    """Opening one changes nothing in it. It becomes this study's when the first file is written."""

    def __init__(self, path: str | os.PathLike[str], study: dict[str, Any]) -> None:
        self.path, self._study = Path(path), json.loads(json.dumps(study))
        self._old_drafts = list(self.path.glob(DRAFTS))
        self._claimed = (self.path / _MANIFEST).exists()
        if self._claimed:
            self._check_manifest()
        elif self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file, and the output needs a folder")
        elif self.path.exists() and (others := [p.name for p in self.path.iterdir() if not p.name.startswith(".")]):
            raise ValueError(f"{self.path} holds {min(others)!r} but no {_MANIFEST}; choose a new or empty folder")
        nearest = next(folder for folder in (self.path.absolute(), *self.path.absolute().parents) if folder.exists())
        if not (self._claimed or (nearest.is_dir() and os.access(nearest, os.W_OK))):
            raise ValueError(f"cannot write to {self.path}, as {nearest} is not a writable folder")

    def _check_manifest(self) -> None:
        try:
            stored = json.loads((self.path / _MANIFEST).read_bytes())
            kind, version, study = stored["format"], stored["version"], stored["study"]
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != _FORMAT:
            raise ValueError(f"{self.path / _MANIFEST} is damaged or not a bbsjax study's; choose another folder")
        if version != _VERSION:
            raise ValueError(f"{self.path} has format version {version!r}; this bbsjax reads up to {_VERSION}; upgrade")
        if difference := _difference(study, self._study, "study"):
            raise ValueError(f"{self.path} belongs to another study ({difference}); choose another folder")

    def _chunks(self, cell: Cell) -> Path:
        return self.path / "chunks" / cell.name

    def saved(self, cell: Cell) -> list[tuple[int, int]]:
        """The start and stop of each of the cell's files, in order."""
        names = (re.fullmatch(r"(\d+)-(\d+)\.npz", path.name) for path in self._chunks(cell).glob("*.npz"))
        return sorted((int(name[1]), int(name[2])) for name in names if name)

    def load(self, cell: Cell, start: int, stop: int) -> Chunk | None:
        """None if the chunk is missing or damaged. A zip file has a checksum for each array."""
        with suppress(Exception), open(self._chunks(cell) / f"{start}-{stop}.npz", "rb") as file:
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].item())
            columns = {name: arrays[f"arr_{index}"] for index, name in enumerate(header["columns"])}
            whole = arrays.zip.testzip() is None and all(column.shape == (stop - start,) for column in columns.values())
            if whole and (header["version"], header["cell"], columns["replication"][0]) == (_VERSION, cell.name, start):
                return Chunk(columns, header["notes"])
        return None

    def save(self, cell: Cell, start: int, stop: int, chunk: Chunk) -> None:
        header = {"version": _VERSION, "cell": cell.name, "columns": list(chunk.columns), "notes": chunk.notes}
        with self.writing(f"chunks/{cell.name}/{start}-{stop}.npz") as file:
            np.savez(file, *chunk.columns.values(), header=json.dumps(header))

    @contextmanager
    def writing(self, name: str, text: bool = False) -> Iterator[IO[Any]]:
        """A file that takes its name only once it is whole and on the disk."""
        if not self._claimed and (self.path / _MANIFEST).exists():  # another run has begun since this one did
            self._check_manifest()
        elif not self._claimed and name != _MANIFEST:
            manifest = {"format": _FORMAT, "version": _VERSION, "bbsjax": __version__, "study": self._study}
            with self.writing(_MANIFEST, text=True) as file:
                json.dump(manifest, file, indent=1)
            self._claimed = True
        advice = "All that was saved is kept, and the same command resumes"
        with written_whole(self.path / name, text, drafts_in=self.path, advice=advice) as file:
            yield file

    def sweep(self) -> None:
        """Remove the drafts that a killed run left."""
        for draft in self._old_drafts:
            with suppress(OSError):
                draft.unlink()


def _difference(there: Any, here: Any, place: str) -> str | None:
    if there == here:
        return None
    if isinstance(there, list) and isinstance(here, list) and place == "cells":
        if len(there) != len(here):
            return f"it has {len(there)} cells, not {len(here)}"
        return next(filter(None, (_difference(a, b, "cell") for a, b in zip(there, here, strict=True))))
    if isinstance(there, dict) and isinstance(here, dict):
        differences = (_difference(there.get(key), here.get(key), key) for key in there | here)
        return next(filter(None, differences), f"{place} differs")
    return f"its {place} is {json.dumps(there)[:80]}, not {json.dumps(here)[:80]}"
