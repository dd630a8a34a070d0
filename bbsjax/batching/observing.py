"""Resamples of one sample that is not complete: new lives, which are observed as the sample's own were.

A *row* of the sample stands for as many *units* as its count. Field data have a few rows for very many units, most of
which survive, so their resamples cost by the distinct rows and the failures.
"""

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.batching.drawing import Draws
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.data.scheme import Scheme, last_age
from bbsjax.models.base import Distribution
from bbsjax.models.regression import may_be_cured
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.devices import on_device

# Up to here each unit draws a life, which costs less than the fit and keeps the draws that a seed gave in 0.2.0.
_MOST_UNITS = 50_000
_UNITS_PER_ROW = 2  # with fewer than this on average, counts save too little to be worth making
_FAILURES_STREAM = 4  # of random numbers, for how many units fail. The lives have stream 0, and the scheme 1 to 3.


class _FailedUnits(NamedTuple):
    """The units that do not outlive a censoring time. The first axis runs over the resamples."""

    rows: np.ndarray  # each one's row of the sample. A resample with fewer than the rest ends with padding.
    lives: np.ndarray
    places: np.ndarray  # each one's place in the streams of random numbers
    counts: np.ndarray  # how many of them each row of the sample has


def observed_like(sample: Observations, draws: Draws) -> Observations:
    """A resample from each law, sorted unless it has covariates. If the sample has many ties, they have counts."""
    scheme = Scheme(sample)
    if _only_failures_draw(sample):
        return _tabulated(scheme, _draw_failures(sample, draws), draws)

    rows = np.repeat(np.arange(len(sample.x)), sample.counts.astype(int))[None]  # each unit's row
    units = sample.map(itemgetter(rows))
    lives = draws.lives_of(units)
    if sample.lower is None and sample.entry is None and not sample.censored.any():
        covariates = jax.tree.map(partial(np.broadcast_to, shape=lives.shape), units.covariates)
        return with_endless_lives_censored(
            Observations(lives, covariates=covariates, support=sample.support), draws.laws
        )
    if on_device() or _UNITS_PER_ROW * _distinct_rows(sample) > rows.size:
        places = np.arange(rows.size)[None]
        seen = scheme.observe(np.broadcast_to(rows, lives.shape), lives, partial(draws.uniforms, places))
        return seen if seen.covariates else seen.sorted()
    return _tabulated(scheme, _failures_among(sample, rows, lives), draws)


def with_endless_lives_censored(data: Observations, laws: Distribution) -> Observations:
    """Complete resamples, in which any unit that never fails is censored at the last failure."""
    if not may_be_cured(laws):
        return data
    endless = data.x == np.inf
    if not endless.any():
        return data
    return replace(data, x=namespace(data.x).minimum(data.x, last_age(data.x)), censored=endless)


def values_drawn(source: Batch, row: int, n: int, laws: Distribution) -> int:
    """Roughly how many values a resample of this row of the batch takes, if the row has n units."""
    if n <= _MOST_UNITS:
        return n
    sample = source.sample_at(row)
    if not _only_failures_draw(sample):
        return n
    (chances,) = _chances(sample, jax.tree.map(itemgetter([row]), laws))
    return len(sample.x) + int(sample.counts @ chances)


def _only_failures_draw(sample: Observations) -> bool:
    """Whether it has so many units that those which survive are only counted, and get no lives."""
    return bool(sample.counts.sum() > max(_MOST_UNITS, _UNITS_PER_ROW * len(sample.x)))


def _distinct_rows(sample: Observations) -> int:
    as_batch_of_one = sample.map(itemgetter(None))
    return as_batch_of_one.tabulated().x.size


def _chances(sample: Observations, laws: Distribution) -> np.ndarray:
    """For each law and row, the chance that a unit needs a life: that it fails by its censoring time, if it has one."""
    columns = jax.tree.map(lambda values: np.asarray(values)[:, None], laws)
    n_laws = len(jax.tree.leaves(columns)[0])
    censored = sample.map(itemgetter(sample.censored))
    law = censored.own(columns)
    chances = np.ones((n_laws, len(sample.x)))
    with np.errstate(invalid="ignore"):  # a law that could not be fitted gives NaN, and then so do its other lives
        log_survival = law.logsf(censored.x) - law.logsf(censored.part("entry"))
        chances[:, sample.censored] = np.nan_to_num(-np.expm1(log_survival)).clip(0, 1)
    return chances


def _draw_failures(sample: Observations, draws: Draws) -> _FailedUnits:
    """Draw how many units of each row fail, which is binomial, and then a life for each of those alone."""
    from scipy.stats import binom  # slow to import

    sample_rows = np.arange(len(sample.x))
    uniform = np.asarray(draws.uniforms(sample_rows[None], _FAILURES_STREAM))
    counts = binom.ppf(uniform, sample.counts[None], _chances(sample, draws.laws)).astype(int)
    end_to_end = np.repeat(np.tile(sample_rows, draws.count), counts.ravel())
    rows = _in_rows(end_to_end, counts.sum(1))
    censoring_times = np.where(sample.censored, sample.x, np.inf)
    lives = draws.lives_of(sample.map(itemgetter(rows)), by=censoring_times[rows])
    return _FailedUnits(rows, np.asarray(lives), np.arange(rows.shape[1])[None], counts)


def _failures_among(sample: Observations, rows: np.ndarray, lives: np.ndarray) -> _FailedUnits:
    """Pick out the units that fail, given every unit's row of the sample and its life in each resample."""
    n_resamples = len(lives)
    n_rows = len(sample.x)
    # A law that could not be fitted gives NaN lives. Its survivors stay counted, or they would widen every resample.
    fails = ~sample.censored[rows] | (lives <= sample.x[rows])
    resample, unit = np.nonzero(fails)
    cell = resample * n_rows + rows[0, unit]  # in the flattened table of resamples by rows
    counts = np.bincount(cell, minlength=n_resamples * n_rows).reshape(n_resamples, -1)
    units = _in_rows(unit, counts.sum(1))
    return _FailedUnits(rows[0, units], np.take_along_axis(lives, units, 1), units, counts)


def _in_rows(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Consecutive runs of these sizes as the rows of one array, which are filled up with zeros."""
    used = np.arange(sizes.max())[None] < sizes[:, None]
    rows = np.zeros(used.shape, values.dtype)
    rows[used] = values
    return rows


def _tabulated(scheme: Scheme, failed: _FailedUnits, draws: Draws) -> Observations:
    """Resamples with counts: what is seen of the failed units, and the others at their censoring times."""
    seen = scheme.observe(failed.rows, failed.lives, lambda stream: np.asarray(draws.uniforms(failed.places, stream)))
    is_unit = np.arange(failed.rows.shape[1])[None] < failed.counts.sum(1, keepdims=True)  # and not padding
    seen = replace(seen, weights=is_unit.astype(float))

    sample = scheme.sample
    if seen.lower is None:
        sample = replace(sample, lower=None)
    repeated = sample.map(lambda values: np.broadcast_to(values, failed.counts.shape))
    survivors = replace(repeated, weights=sample.counts - failed.counts)
    both = jax.tree.map(lambda new, old: np.hstack([new, old[:, sample.censored]]), seen, survivors)
    return both.tabulated()
