"""The dip test of one mode against more, which assumes no model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.batch import Batch
from bbsjax.data.least_squares import LeastSquares
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import as_batch
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, in_shape_of
from bbsjax.numerics.dip import dips
from bbsjax.numerics.dip_law import dip_pvalues
from bbsjax.runtime.notes import Code, warn

_SLAB = 40_000  # values at a time, which fit the processor's cache
_LARGEST_COUNT = 2**53  # beyond it, a float cannot hold every whole number
_NEEDS = "finite values, none of them censored, and weights that are counts"


class Dips(NamedTuple):
    """Each sample's dip and its p-value, in the batch's shape. They are NaN where the test does not apply."""

    statistic: np.ndarray
    pvalue: np.ndarray


def dip_test(
    x: SampleData,
    *,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: str | None = None,
) -> HypothesisResult:
    """Hartigan's dip test of one mode against more, under no model.

    The dip is the largest distance from the empirical CDF to the closest unimodal CDF. Tied values are spread evenly
    over their step, so that rounding does not count as modes. The test seldom detects a shallow trough.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``. The values may have any sign, or be ``Lifetimes.rounded``.
    weights
        How many times each value occurs.
    censored
        The test does not apply to a sample with censoring or late entry. Like any other that it cannot take, such a
        sample raises a ``ValueError`` if it is alone, and gets NaN and a warning in a batch.
    covariates, formula
        As for ``fit``. The test is then of each life over its scale, by least squares of the logs. The lives must be
        positive and exact.

    Returns
    -------
    HypothesisResult
        ``statistic`` is the dip. ``pvalue`` is the chance of one as large in a uniform sample, from a table that ends
        at 0.0005.

    Examples
    --------
    >>> import bbsjax as bj
    >>> test = bj.dip_test(bj.datasets.load("adhesive"))
    >>> round(float(test.statistic), 4), round(float(test.pvalue), 1)
    (0.05, 0.5)
    """
    if isinstance(formula, Mapping):
        raise ValueError("the dip test has no parameters, so its formula must be one text, for the lives' scale")
    batch = as_batch(x, weights, censored, covariates, formula)
    found = dips_of(batch)
    n_missing = np.isnan(found.statistic).sum()
    if n_missing and not batch.shape:
        raise ValueError(f"the dip test needs {_NEEDS}, but {_fault(batch)}")
    if n_missing:
        warn(Code.PVALUE, f"No dip for {n_missing:,} of {batch.count:,} samples: the test needs {_NEEDS}.")
    return HypothesisResult(
        test="dip",
        method="table",
        models=(),
        options={},
        null={},
        alternative="greater",
        n=batch.sizes()[()],
        statistic=found.statistic[()],
        pvalue=found.pvalue[()],
        mc_se=in_shape_of(batch, np.nan),
        n_resamples=0,
        n_failed=in_shape_of(batch, 0),
        uncorrected=in_shape_of(batch, False),
        cov_fallback=in_shape_of(batch, False),
    )


def dips_of(batch: Batch) -> Dips:
    """The dip test of every sample, with no errors and no warnings."""
    statistic = np.full(batch.count, np.nan)
    has_offset = any(formula.offset for formula in batch.formulas)
    for group in batch.groups:
        if "entry" in group.data.parts or not group.data.x.size:
            continue
        count, n = group.data.x.shape
        n_slabs = min(count, math.ceil(count * n / _SLAB))
        for rows in np.array_split(np.arange(count), n_slabs):
            statistic[group.places[rows]] = _dips_of_rows(group.sorted_rows(rows), has_offset)
    pvalue = dip_pvalues(statistic, batch.sizes().ravel())
    return Dips(statistic.reshape(batch.shape), pvalue.reshape(batch.shape))


def _dips_of_rows(data: Observations, has_offset: bool) -> np.ndarray:
    """The dip of each sorted row, or NaN if the test cannot take it."""
    if data.covariates:
        data = _over_scales(data, has_offset)
    counts = data.counts.astype(float)
    usable = _are_counts(counts) & (np.isfinite(data.x) | (counts == 0))
    valid = usable.all(axis=1) & counts.any(axis=1)
    if not data.complete:
        valid &= _exact_or_rounded(data)
    statistic = np.full(len(valid), np.nan)
    if valid.any():
        statistic[valid] = dips(data.x[valid], counts[valid])
    return statistic


def _over_scales(data: Observations, has_offset: bool) -> Observations:
    """Each life over its scale by least squares, sorted. It is NaN where that does not apply or leaves nothing."""
    ratios = np.full(data.x.shape, np.nan)
    if data.uncensored:
        with np.errstate(all="ignore"):
            for row in range(len(ratios)):
                lives = np.where(data.counts[row] != 0, data.x[row], 1.0)  # an unused one may have no log
                sample = replace(data.map(itemgetter(row)), x=lives)
                columns = np.stack(sample.covariates or ())
                terms, known = (columns[:-1], columns[-1]) if has_offset else (columns, 0.0)
                least_squares = LeastSquares.of(sample, terms, known)
                if not least_squares.exact:
                    ratios[row] = np.exp(least_squares.residuals)
    return Observations(ratios, data.weights).sorted()


def _exact_or_rounded(data: Observations) -> np.ndarray:
    """For each row, whether every value has failed in an interval of one width. The first may be cut short at 0."""
    lower = data.part("lower")
    used = data.counts != 0
    step = np.where(used & (lower > 0), data.x - lower, 0).max(axis=1, keepdims=True)
    one_step_wide = np.isclose(np.maximum(data.x - step, 0), lower, rtol=1e-12, atol=0)
    one_step_from_zero = np.abs(data.x - step) < 1e-9 * step
    rounded = (one_step_wide | one_step_from_zero) & data.failed
    return (rounded | ~used).all(axis=1)


def _are_counts(weights: np.ndarray) -> np.ndarray:
    return (weights >= 0) & (weights < _LARGEST_COUNT) & (weights == np.floor(weights))


def _fault(batch: Batch) -> str:
    """Why a lone sample has no dip."""
    sample = batch.sample_at(0)
    if not sample.x.size:
        return "the sample is empty"
    if not batch.uncensored:
        may_be_rounded = not batch.formulas and sample.entry is None
        if not (may_be_rounded and _exact_or_rounded(sample.map(np.atleast_2d))):
            return f"the sample is {batch.kind}"
    wrong_weights = sample.weights[~_are_counts(sample.weights)]
    if wrong_weights.size:
        return f"one weight is {wrong_weights[0]:g}"
    wrong = ~np.isfinite(sample.x)
    if batch.formulas:
        wrong |= sample.x <= 0
    if wrong.any():
        return f"one value is {sample.x[wrong][0]:g}"
    return "the terms fit the lives exactly"
