"""Whether the user's own procedures still give a folder's saved results, which no hash of their code can tell."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bbsjax.models.registry import is_users_model
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.session import FittedModel
from bbsjax.simulation.arguments import Procedure
from bbsjax.simulation.cell import Cell, Chunk, Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.identity import is_built_in
from bbsjax.simulation.schedulers import Scheduler
from bbsjax.version import __version__

_ROWS = 8  # to compute again
_DISCRETE_ROWS = 256  # in their place, since a few booleans or counts could agree by chance
_ROUNDING = 64  # times a float's precision: what another order of the same arithmetic may change
_TOLERANCE = 1e-4  # as a share of the column's spread: above a solver's rounding, and far below the Monte Carlo error
_EVIDENCE = 12  # differing values, over all repeats, that show a difference not to be chance


def recheck(folder: Folder, cell: Cell, runner: Scheduler) -> Models:
    """Compute a few saved rows again. A mismatch is an error, or a warning if another release began the folder.

    Returns the models that the procedures fitted as they ran.
    """
    changeable = {name: procedure for name, procedure in cell.run.items() if _may_have_changed(cell, procedure)}
    chunk = _first_saved_chunk(folder, cell) if changeable else None
    if chunk is None:
        return {}
    saved = {label: column for label, column in chunk.columns.items() if cell.procedure_of(label) in changeable}
    start = int(chunk.columns["replication"][0])
    size = len(chunk.columns["replication"])
    reduced_cell = replace(cell, run=changeable)
    models: dict[str, list[FittedModel]] = {}

    def compute(rows: int) -> Columns:
        fresh = runner.submit(reduced_cell, start, start + rows).result()
        models.update(fresh.models or {})
        return {label: column for label, column in fresh.columns.items() if label != "replication"}

    rows = _rows_needed(saved)
    if rows < size:
        with suppress(Exception):  # a procedure may depend on its batch, so only the whole chunk can convict it
            if not _differences(saved, compute(rows)):
                return models
    cause = None
    try:
        mismatch = _mismatch(saved, lambda: compute(size), start)
    except Exception as error:
        mismatch = f"computing them again fails with {error!r}"
        cause = error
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


def _first_saved_chunk(folder: Folder, cell: Cell) -> Chunk | None:
    for span in folder.saved(cell):
        chunk = folder.load(cell, span.start, span.stop)
        if chunk:
            return chunk
    return None


def _may_have_changed(cell: Cell, procedure: Procedure) -> bool:
    """Whether the procedure could give other results under the same description.

    A user's code could, and so could a regression with counts, which release 0.3.0 left out of its transforms.
    """
    options = getattr(procedure, "keywords", {})
    is_regression = cell.effects is not None or "covariates" in options
    return is_users_model(type(cell.dist)) or not is_built_in(procedure) or (is_regression and "weights" in options)


def _rows_needed(saved: Columns) -> int:
    """How many rows to compute again: few, if every column that varies has mostly distinct values."""
    distinct_shares = []
    for column in saved.values():
        distinct = len(np.unique(column))
        if distinct > 1:
            distinct_shares.append(distinct / len(column))
    return _ROWS if min(distinct_shares, default=0) > 0.5 else _DISCRETE_ROWS


def _mismatch(saved: Columns, compute: Callable[[], Columns], start: int) -> str | None:
    """The first difference that repeats. An output that changes each time, such as a timing, cannot be checked."""
    fresh = compute()
    renamed = saved.keys() ^ fresh.keys()
    if renamed:
        label = min(renamed)
        return f"{label} is no longer an output" if label in saved else f"{label} is not among its outputs"
    different = _differences(saved, fresh)
    steady = list(different)  # those that have come out alike in every repeat
    repeats = 0
    while steady:
        label = max(steady, key=lambda label: len(different[label]))
        if repeats * len(different[label]) >= _EVIDENCE:
            row = different[label][0]
            return f"in replication {start + row}, its {label} is {saved[label][row]}, not {fresh[label][row]}"
        random = _differences(fresh, compute())
        steady = [label for label in steady if label not in random]
        repeats += 1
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
    """For each fresh value, whether it is the saved one: exactly, or for floats within the tolerance."""
    old = saved[: len(fresh)]
    kinds = {saved.dtype.kind, fresh.dtype.kind}
    if "U" in kinds:
        return old.astype(str) == fresh.astype(str)
    if "f" not in kinds:
        return old == fresh
    precision = max(np.finfo(column.dtype).eps for column in (saved, fresh) if column.dtype.kind == "f")
    with np.errstate(all="ignore"):
        centre, spread = _centre_and_spread(saved)
        old = old.astype(float)
        new = fresh.astype(float)
        close = abs(new - old) <= _TOLERANCE * (spread + abs(old - centre)) + _ROUNDING * precision * abs(old)
    return (close & np.isfinite(old)) | (old == new) | (np.isnan(old) & np.isnan(new))


def _centre_and_spread(column: np.ndarray) -> tuple[float, float]:
    """The median of the finite values, and their median distance from it, or its own size if that is 0."""
    finite = column[np.isfinite(column)].astype(float)
    if not finite.size:
        return 0.0, 0.0
    centre = float(np.median(finite))
    return centre, float(np.median(abs(finite - centre))) or abs(centre)
