"""Resamples of one sample that is not complete. Those of field data cost by their distinct rows and failures."""

from dataclasses import replace
from functools import partial
from operator import itemgetter

import jax
import numpy as np

from bbsjax.batching.drawing import Draws
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.data.scheme import Scheme
from bbsjax.models.base import Distribution
from bbsjax.runtime.machine import on_device

# Up to here each unit draws a life, which costs less than the fit and keeps the draws that a seed gave in 0.2.0.
_MOST_UNITS = 50_000


def observed_like(sample: Observations, draws: Draws) -> Observations:
    """A resample from each law, sorted unless it has covariates. If the sample has many ties, they have counts."""
    scheme, counts = Scheme(sample), sample.counts.astype(int)
    if _only_failures_draw(sample):
        rows, lives, failures = _failures(sample, draws)
        return _tabulated(scheme, rows, lives, np.arange(rows.shape[1])[None], failures, draws)
    rows = np.repeat(np.arange(len(counts)), counts)[None]
    units = np.arange(rows.size)[None]
    lives = draws.lives_of(each := sample.map(itemgetter(rows)))
    if sample.lower is None and sample.entry is None and not sample.censored.any():
        columns = jax.tree.map(partial(np.broadcast_to, shape=lives.shape), each.covariates)
        return Observations(lives, covariates=columns)
    if on_device() or 2 * sample.map(itemgetter(None)).tabulated().x.size > rows.size:
        rows = np.broadcast_to(rows, lives.shape)
        seen = scheme.observe(rows, lives, partial(draws.uniforms, units))
        return seen if seen.covariates else seen.sorted()
    # A law that could not be fitted gives NaN lives. Its survivors stay counted, or they would widen every resample.
    resample, unit = np.nonzero(~sample.censored[rows] | (lives <= sample.x[rows]))
    failures = np.bincount(resample * len(counts) + rows[0, unit], minlength=draws.count * len(counts))
    failures = failures.reshape(draws.count, -1)
    units = _in_rows(unit, failures.sum(1))
    return _tabulated(scheme, rows[0, units], np.take_along_axis(lives, units, 1), units, failures, draws)


def values_drawn(source: Batch, row: int, n: int, laws: Distribution) -> int:
    """Roughly, for a resample of this row."""
    if n <= _MOST_UNITS or not _only_failures_draw(sample := source.sample_at(row)):
        return n
    chances = _chances(sample, jax.tree.map(itemgetter([row]), laws))[0]
    return len(sample.x) + int(sample.counts @ chances)


def _only_failures_draw(sample: Observations) -> bool:
    return bool(sample.counts.sum() > max(_MOST_UNITS, 2 * len(sample.x)))


def _chances(sample: Observations, laws: Distribution) -> np.ndarray:
    """For each law and row, that a unit needs a life: that it fails by its censoring time, if it has one."""
    law, cut = jax.tree.map(lambda values: np.asarray(values)[:, None], laws), sample.map(itemgetter(sample.censored))
    chances = np.ones((len(jax.tree.leaves(law)[0]), len(sample.x)))
    law, ends, entry = cut.own(law), cut.x, cut.part("entry")
    with np.errstate(invalid="ignore"):  # a law that could not be fitted gives NaN, and then so do its other lives
        chances[:, sample.censored] = np.nan_to_num(-np.expm1(law.logsf(ends) - law.logsf(entry))).clip(0, 1)
    return chances


def _failures(sample: Observations, draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and lives of the units that need one, and their number in each row, which is binomial."""
    from scipy.stats import binom  # slow to import

    rows = np.arange(len(sample.x))
    uniform = np.asarray(draws.uniforms(rows[None], 4))
    failures = binom.ppf(uniform, sample.counts[None], _chances(sample, draws.laws)).astype(int)
    rows = _in_rows(np.repeat(np.tile(rows, draws.count), failures.ravel()), failures.sum(1))
    lives = draws.lives_of(sample.map(itemgetter(rows)), np.where(sample.censored, sample.x, np.inf)[rows])
    return rows, np.asarray(lives), failures


def _in_rows(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Consecutive runs of these sizes as the rows of one array, which are filled up with zeros."""
    used = np.arange(sizes.max())[None] < sizes[:, None]
    rows = np.zeros(used.shape, values.dtype)
    rows[used] = values
    return rows


def _tabulated(
    scheme: Scheme, rows: np.ndarray, lives: np.ndarray, places: np.ndarray, failures: np.ndarray, draws: Draws
) -> Observations:
    """The units that have drawn these lives, with the counts of those that have outlived their censoring times."""
    seen = scheme.observe(rows, lives, lambda stream: np.asarray(draws.uniforms(places, stream)))
    seen = replace(seen, weights=1.0 * (np.arange(rows.shape[1])[None] < failures.sum(1, keepdims=True)))
    sample = replace(scheme.sample, lower=None if seen.lower is None else scheme.sample.lower)
    rest = replace(sample.map(lambda v: np.broadcast_to(v, failures.shape)), weights=sample.counts - failures)
    return jax.tree.map(lambda new, old: np.hstack([new, old[:, sample.censored]]), seen, rest).tabulated()
