"""The units over which an expansion sums: each with its covariates, its censoring time and its count.

A unit whose censoring time is random is split into one for each time that it may have, with that share of its count.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.data.scheme import censoring_atoms
from bbsjax.data.stopping import Stopping

MOST_UNITS = 200_000  # of one sample
_MOST_ATOMS = 32  # censoring times for one row
_LEAST_ATOMS = 3
_NEGLIGIBLE = 1e-12  # a probability
_MOST_NUMBERS = 4_000_000  # in an array for some samples' units


class UnitTable(NamedTuple):
    """The units of some samples. Those that only fill the table have a count of 0."""

    rows: np.ndarray  # each sample's place in its batch
    counts: np.ndarray  # (samples, units)
    stops: np.ndarray  # likewise
    columns: np.ndarray  # (columns, samples, units)

    def take(self, samples: np.ndarray | slice) -> "UnitTable":
        return UnitTable(self.rows[samples], self.counts[samples], self.stops[samples], self.columns[:, samples])

    def in_slabs(self, numbers_per_unit: int, numbers_per_sample: int) -> Iterator["UnitTable"]:
        """As many samples at a time as it is comfortable to hold."""
        step = max(1, _MOST_NUMBERS // (self.counts.shape[1] * numbers_per_unit + numbers_per_sample))
        for start in range(0, len(self.rows), step):
            yield self.take(slice(start, start + step))


def planned_units(count: int, columns: np.ndarray, stopping: Stopping | None) -> UnitTable:
    """The same units for so many samples. Without columns they make up one observation."""
    times, chances = (stopping or Stopping()).atoms()
    n = columns.shape[1] if len(columns) else len(times)
    counts = np.full(n, 1.0 if len(columns) else 1 / n)
    units = _merged(columns.reshape(len(columns), n), times, chances * counts[:, None])
    counts, stops, *distinct = np.broadcast_to(units[:, None], (len(units), count, units.shape[1]))
    return UnitTable(np.arange(count), counts, stops, np.reshape(distinct, (len(distinct), *counts.shape)))


def observed_units(batch: Batch, wanted: np.ndarray) -> Iterator[UnitTable]:
    """Those of a batch's wanted samples, which are censored as the bootstrap would censor them."""
    batch.check_unchanged()
    for group in batch.groups:
        chosen = np.flatnonzero(wanted[group.places])
        if not chosen.size:
            continue
        rows = group.places[chosen]
        if group.data.complete:
            counts = np.ravel(batch.sizes())[rows, None].astype(float)
            yield UnitTable(rows, counts, np.full(counts.shape, np.inf), np.empty((0, *counts.shape)))
        elif group.data.uncensored:
            _check_size(group.size)
            data = group.rows(chosen)
            yield UnitTable(rows, data.counts.astype(float), np.full(data.x.shape, np.inf), np.array(data.covariates))
        else:
            step = max(1, _MOST_NUMBERS // (group.size * _MOST_ATOMS))
            for start in range(0, len(rows), step):
                part = chosen[start : start + step]
                yield _stacked(group.places[part], [_of_censored(group.rows(row)) for row in part])


def _of_censored(row: Observations) -> np.ndarray:
    sample = row.having("weights").select(row.counts != 0)
    n = len(sample.x)
    columns = np.reshape(sample.covariates or (), (-1, n))
    if len(columns):
        _check_size(n * _LEAST_ATOMS)
    times, chances = censoring_atoms(sample, int(np.clip(MOST_UNITS // n, _LEAST_ATOMS, _MOST_ATOMS)))
    return _merged(columns, times, np.where(chances > _NEGLIGIBLE, chances, 0.0) * sample.weights[:, None])


def _merged(columns: np.ndarray, times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The distinct units: a row of counts, one of stops, and then the columns. Each given row has several times."""
    rows, atoms = np.nonzero(counts > 0)
    keys = np.vstack([np.broadcast_to(times, counts.shape)[rows, atoms], columns[:, rows]])
    order = np.lexsort(keys)
    keys = keys[:, order]
    firsts = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
    _check_size(len(firsts))
    return np.vstack([np.add.reduceat(counts[rows, atoms][order], firsts), keys[:, firsts]])


def _stacked(rows: np.ndarray, samples: list[np.ndarray]) -> UnitTable:
    width = max(units.shape[1] for units in samples)
    table = np.stack([units[:, np.minimum(np.arange(width), units.shape[1] - 1)] for units in samples], axis=1)
    is_own = np.arange(width)[None] < np.array([units.shape[1] for units in samples])[:, None]
    return UnitTable(rows, table[0] * is_own, table[1], table[2:])


def _check_size(count: int) -> None:
    if count > MOST_UNITS:
        raise ValueError(
            f"an expansion takes up to {MOST_UNITS:,} pairs of a row and a censoring time, and this needs {count:,}; "
            "a sample so large seldom needs a correction"
        )
