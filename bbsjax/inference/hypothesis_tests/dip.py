"""The dip test of one mode against more, which assumes no model."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.basis import LeastSquares
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import as_batch
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.numerics.dip import dips
from bbsjax.numerics.dip_law import dip_pvalues
from bbsjax.runtime.notes import Code, warn

_SLAB = 40_000  # values at a time, which fit the processor's cache
_NEEDS = "finite values, none of them censored, and weights that are counts"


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
    batch = as_batch(x, weights, censored, covariates, formula)
    statistic, pvalue = dip_of(batch)
    if missing := np.isnan(statistic).sum():
        if not batch.shape:
            raise ValueError(f"the dip test needs {_NEEDS}, but {_fault(batch)}")
        warn(Code.PVALUE, f"No dip for {missing:,} of {batch.count:,} samples: the test needs {_NEEDS}.")
    blank: dict[str, Any] = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False, "cov_fallback": False}
    blank = {name: np.full(batch.shape, value)[()] for name, value in blank.items()}
    return HypothesisResult(
        test="dip",
        method="table",
        models=(),
        options={},
        null={},
        alternative="greater",
        n=batch.sizes()[()],
        n_resamples=0,
        statistic=statistic[()],
        pvalue=pvalue[()],
        **blank,
    )


def dip_of(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's dip and its p-value, in the batch's shape. They are NaN where the test does not apply."""
    found = np.full(batch.count, np.nan)
    for group in (group for group in batch.groups if "entry" not in group.data.parts and group.data.x.size):
        count, n = group.data.x.shape
        for rows in np.array_split(np.arange(count), min(count, -(-count * n // _SLAB))):
            data = group.sorted_rows(rows)
            data = _over_scales(data) if data.covariates else data
            x, counts = data.x, data.counts.astype(float)
            valid = (_are_counts(counts) & (np.isfinite(x) | (counts == 0))).all(axis=1) & counts.any(axis=1)
            valid &= data.complete or _exact_or_rounded(data)
            if valid.any():
                found[group.places[rows[valid]]] = dips(x[valid], counts[valid])
    found = found.reshape(batch.shape)
    return found, dip_pvalues(found.ravel(), batch.sizes().ravel()).reshape(batch.shape)


def _over_scales(data: Observations) -> Observations:
    """Sorted, and NaN where least squares does not apply or leaves nothing."""
    ratios, free = np.full(data.x.shape, np.nan), np.full(len(data.covariates or ()), np.nan)
    with np.errstate(all="ignore"):
        for row in range(len(ratios) * data.uncensored):
            own = replace(data.map(itemgetter(row)), x=np.where(data.counts[row] != 0, data.x[row], 1.0))
            fit = LeastSquares.of(own, free)
            ratios[row] = np.nan if fit.exact else np.exp(fit.residuals)
    return Observations(ratios, data.weights).sorted()


def _exact_or_rounded(data: Observations) -> np.ndarray:
    """Whether every value has failed in an interval of one width. The first may be cut short at 0."""
    lower, used = data.part("lower"), data.counts != 0
    step = np.where(used & (lower > 0), data.x - lower, 0).max(axis=1, keepdims=True)
    same = np.isclose(np.maximum(data.x - step, 0), lower, rtol=1e-12, atol=0) | (np.abs(data.x - step) < 1e-9 * step)
    return ((same & data.failed) | ~used).all(axis=1)


def _are_counts(weights: np.ndarray) -> np.ndarray:
    return (weights >= 0) & (weights < 2**53) & (weights == np.floor(weights))


def _fault(batch: Batch) -> str:
    sample = batch.sample_at(0)
    x, weights = sample.x, sample.weights
    if not x.size:
        return "the sample is empty"
    if not batch.uncensored and (
        batch.terms or sample.entry is not None or not _exact_or_rounded(sample.map(np.atleast_2d))
    ):
        return f"the sample is {batch.kind}"
    if (wrong := weights[~_are_counts(weights)]).size:
        return f"one weight is {wrong[0]:g}"
    wrong = x[~np.isfinite(x) | (x <= 0) & bool(batch.terms)]
    return f"one value is {wrong[0]:g}" if wrong.size else "the terms fit the lives exactly"
