"""Whether the user's own procedures still give a folder's saved results, which no hash of their code can tell."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bbsjax.models.registry import is_users_model
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.session import FittedModel
from bbsjax.simulation.cell import Cell, Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.identity import is_built_in
from bbsjax.simulation.schedulers import Scheduler
from bbsjax.version import __version__

_ROWS, _DISCRETE_ROWS = 8, 256  # to compute again; a few booleans or counts could agree by chance
_TOLERANCE = 1e-4  # as a share of the column's spread: above a solver's rounding, and far below the Monte Carlo error
_EVIDENCE = 12  # differing values, over all repeats, that show a difference not to be chance


def recheck(folder: Folder, cell: Cell, runner: Scheduler) -> Models:
    """Compute a few saved rows again. A mismatch is an error, or a warning if another release began the folder.

    Returns the models that the procedures fitted as they ran.
    """
    models: dict[str, list[FittedModel]] = {}
    own = {name: run for name, run in cell.run.items() if _may_have_changed(cell, run)}
    chunks = (folder.load(cell, *span) for span in folder.saved(cell))
    if not own or (chunk := next(filter(None, chunks), None)) is None:
        return models
    saved = {label: column for label, column in chunk.columns.items() if cell.procedure_of(label) in own}
    start, size, part = int(chunk.columns["replication"][0]), len(chunk.columns["replication"]), replace(cell, run=own)

    def compute(rows: int) -> Columns:
        fresh = runner.submit(part, start, start + rows).result()
        models.update(fresh.models or {})
        return {label: column for label, column in fresh.columns.items() if label != "replication"}

    if (rows := _rows_needed(saved)) < size:
        with suppress(Exception):  # a procedure may depend on its batch, so only the whole chunk can convict it
            if not _differences(saved, compute(rows)):
                return models
    try:
        mismatch, cause = _mismatch(saved, lambda: compute(size), start), None
    except Exception as error:
        mismatch, cause = f"computing them again fails with {error!r}", error
    if mismatch and folder.release == __version__:
        raise ValueError(f"{folder.path} belongs to another study ({mismatch}); choose another folder") from cause
    if mismatch:
        warn(
            Code.STUDY,
            f"The results in {folder.path} are not those that your procedures give now: {mismatch}. They are used all "
            f"the same, as bbsjax {folder.release} began the folder, and this is {__version__}. If you have changed a "
            "procedure, choose another folder.",
        )
    return models


def _may_have_changed(cell: Cell, procedure: Callable[..., object]) -> bool:
    """A user's code may, and so may a regression with counts, which release 0.3.0 left out of its transforms."""
    options = getattr(procedure, "keywords", {})
    is_regression = cell.effects is not None or "covariates" in options
    return is_users_model(type(cell.dist)) or not is_built_in(procedure) or (is_regression and "weights" in options)


def _rows_needed(saved: Columns) -> int:
    varying = [count / len(column) for column in saved.values() if (count := len(np.unique(column))) > 1]
    return _ROWS if varying and min(varying) > 0.5 else _DISCRETE_ROWS


def _mismatch(saved: Columns, compute: Callable[[], Columns], start: int) -> str | None:
    """The first difference that repeats. An output that changes each time, such as a timing, cannot be checked."""
    fresh = compute()
    if renamed := saved.keys() ^ fresh.keys():
        return f"{min(renamed)} is {'no longer an output' if min(renamed) in saved else 'not among its outputs'}"
    different, random, repeats = _differences(saved, fresh), set[str](), 0
    while steady := [label for label in different if label not in random]:
        label = max(steady, key=lambda label: len(different[label]))
        if repeats * len(different[label]) >= _EVIDENCE:
            row = different[label][0]
            return f"in replication {start + row}, its {label} is {saved[label][row]}, not {fresh[label][row]}"
        random, repeats = random | set(_differences(fresh, compute())), repeats + 1
    if different:
        warn(
            Code.STUDY,
            f"The saved {', '.join(different)} cannot be checked against your procedure, which gives other values "
            "each time. If it is random, give it a seed argument.",
        )
    return None


def _differences(saved: Columns, fresh: Columns) -> dict[str, np.ndarray]:
    """The rows that differ, for each column that has any. ``fresh`` may hold only the first rows."""
    rows = {label: np.array([0]) for label in saved.keys() ^ fresh.keys()}
    rows |= {label: np.flatnonzero(~_agree(saved[label], fresh[label])) for label in saved if label in fresh}
    return {label: places for label, places in rows.items() if places.size}


def _agree(saved: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    old, kinds = saved[: len(fresh)], saved.dtype.kind + fresh.dtype.kind
    if "U" in kinds:
        return old.astype(str) == fresh.astype(str)
    if "f" not in kinds:
        return old == fresh
    finite = saved[np.isfinite(saved)].astype(float)
    with np.errstate(all="ignore"):
        centre = np.median(finite) if finite.size else 0.0
        spread = (np.median(abs(finite - centre)) if finite.size else 0.0) or abs(centre)
        rounding = 64 * max(np.finfo(column.dtype).eps for column in (saved, fresh) if column.dtype.kind == "f")
        old, new = old.astype(float), fresh.astype(float)
        close = abs(new - old) <= _TOLERANCE * (spread + abs(old - centre)) + rounding * abs(old)
    return (close & np.isfinite(old)) | (old == new) | (np.isnan(old) & np.isnan(new))
