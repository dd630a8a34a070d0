"""Lower bounds on survival and on life that assume no model.

They are the beta product procedure's (Fay, Brittain & Proschan 2013), with one beta law in place of the product.
Without censoring that is Clopper and Pearson's bound. A failure in an interval counts from the interval's start.
"""

import numpy as np

from bbsjax.data.observations import Observations


def survival_bounds(sample: Observations, ages: np.ndarray, level: float) -> np.ndarray:
    """The share that reaches each age is at least this. It is 0 where no unit is left, or none was watched from new."""
    from scipy.special import betaincinv  # slow to import

    leaves = sample.part("lower")
    times, which = np.unique(leaves[sample.failed], return_inverse=True)
    failures = np.bincount(which, sample.counts[sample.failed])

    # Each time's factor is Beta(n - d + 1, d), and one more failure is supposed just before the age itself.
    before = np.searchsorted(times, ages)
    left = at_risk(sample, ages)
    mean, square = _moments(at_risk(sample, times) - failures + 1, failures)
    last_mean, last_square = _moments(left, np.ones(left.shape))
    mean = np.r_[1, np.cumprod(mean)][before] * last_mean
    square = np.r_[1, np.cumprod(square)][before] * last_square
    with np.errstate(all="ignore"):
        size = (mean - square) / (square - mean**2)
        bounds = betaincinv(mean * size, (1 - mean) * size, 1 - level)
    return np.where((left > 0) & ~sample.entered_late.all(), bounds, 0.0)


def life_bounds(sample: Observations, shares: np.ndarray, level: float) -> np.ndarray:
    """The life by which each share has failed is at least this, or NaN if the sample is too small to say.

    It is interpolated between the observed ages, without which its confidence could be far above the level.
    """
    ages = np.unique(np.r_[sample.part("lower"), sample.x])
    ages = ages[ages > sample.floor]
    failed = np.maximum.accumulate(1 - survival_bounds(sample, ages, level))
    return np.interp(shares, failed, ages, left=np.nan)


def at_risk(sample: Observations, ages: np.ndarray) -> np.ndarray:
    """The number of units that are known to have been watched, and sound, just before each age."""
    entered = _count_below(sample.part("entry"), sample.counts, ages, "right")
    gone = _count_below(sample.part("lower"), sample.counts, ages)
    return entered - gone


def _count_below(values: np.ndarray, counts: np.ndarray, ages: np.ndarray, side: str = "left") -> np.ndarray:
    order = np.argsort(values)
    return np.r_[0, np.cumsum(counts[order])][np.searchsorted(values[order], ages, side)]  # type: ignore[call-overload]


def _moments(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the mean square of Beta(a, b)."""
    mean = a / (a + b)
    return mean, mean * (a + 1) / (a + b + 1)
