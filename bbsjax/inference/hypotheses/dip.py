"""The dip test of one mode against more, which assumes no model."""

from typing import Any

import numpy as np

from bbsjax.batching.inputs import as_samples
from bbsjax.batching.samples import Samples
from bbsjax.inference.diagnosis import warn
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.numerics.dip import dips
from bbsjax.numerics.dip_law import dip_pvalues

_SLAB = 40_000  # values at a time, which fit the processor's cache
_NEEDS = "finite values, none of them censored, and weights that are counts"


def dip_test(x: Any, *, weights: Any = None, censored: Any = None) -> HypothesisResult:
    """Hartigan's dip test of one mode against more, under no model.

    The dip is the largest distance from the empirical CDF to the closest unimodal CDF. Tied values are spread evenly
    over their step, so that rounding does not count as modes. The test seldom detects a shallow trough.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``. The values may have any sign.
    weights
        How many times each value occurs.
    censored
        The test does not apply to a sample with a censored value. Like any other that it cannot take, such a sample
        raises a ``ValueError`` if it is alone, and gets NaN and a warning in a batch.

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
    samples = as_samples(x, weights, censored)
    statistic, pvalue = dip_of(samples)
    if missing := np.isnan(statistic).sum():
        if not samples.shape:
            raise ValueError(f"the dip test needs {_NEEDS}, but {_fault(samples)}")
        warn(f"No dip for {missing:,} of {samples.count:,} samples: the test needs {_NEEDS}.", stacklevel=2)
    blank: dict[str, Any] = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False, "cov_fallback": False}
    blank = {name: np.full(samples.shape, value)[()] for name, value in blank.items()}
    return HypothesisResult(
        test="dip",
        method="table",
        models=(),
        options={},
        null={},
        alternative="greater",
        n=samples.sizes()[()],
        n_resamples=0,
        statistic=statistic[()],
        pvalue=pvalue[()],
        **blank,
    )


def dip_of(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's dip and its p-value, in the batch's shape. They are NaN where the test does not apply."""
    found = np.full(samples.count, np.nan)
    for group in (group for group in samples.groups if group.censored is None and group.x.size):
        count, n = group.x.shape
        for rows in np.array_split(np.arange(count), min(count, -(-count * n // _SLAB))):
            x, weights, _ = group.sorted_rows(rows)
            counts = np.ones(x.shape) if weights is None else weights.astype(float)
            valid = (_are_counts(counts) & (np.isfinite(x) | (counts == 0))).all(axis=1) & counts.any(axis=1)
            if valid.any():
                found[group.places[rows[valid]]] = dips(np.asarray(x)[valid], counts[valid])
    found = found.reshape(samples.shape)
    return found, dip_pvalues(found.ravel(), samples.sizes().ravel()).reshape(samples.shape)


def _are_counts(weights: Any) -> np.ndarray:
    return (weights >= 0) & (weights < 2**53) & (weights == np.floor(weights))


def _fault(samples: Samples) -> str:
    x, weights, censored = samples.sample_at(0)
    if not x.size:
        return "the sample is empty"
    if censored.any():
        return "the sample is censored"
    if (wrong := weights[~_are_counts(weights)]).size:
        return f"one weight is {wrong[0]:g}"
    return f"one value is {x[~np.isfinite(x)][0]:g}"
