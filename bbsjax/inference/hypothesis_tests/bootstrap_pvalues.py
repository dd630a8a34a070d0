"""P-values from a statistic's replicates, by a single or a fast double bootstrap. Large values are the extreme ones."""

from typing import NamedTuple

import numpy as np

from bbsjax.inference.bootstrap import order_statistic
from bbsjax.inference.hypothesis_tests.results import binomial_error

_TIE = 1e-10  # a replicate that is below the observed statistic by less than this is as extreme


class BootstrapPValues(NamedTuple):
    """For each row, what its resamples say of one statistic. A resample that fails counts as extreme."""

    pvalue: np.ndarray
    mc_se: np.ndarray
    mean: np.ndarray  # of the replicates that did not fail
    n_failed: np.ndarray
    replicates: list[np.ndarray]  # kept only for a lone sample, for a plot

    @classmethod
    def blank(cls, count: int) -> "BootstrapPValues":
        """For this many rows, none of which has been recorded yet."""
        return cls(
            pvalue=np.full(count, np.nan),
            mc_se=np.full(count, np.nan),
            mean=np.full(count, np.nan),
            n_failed=np.zeros(count, int),
            replicates=[],
        )

    def record(
        self, rows: np.ndarray, observed: np.ndarray, first: np.ndarray, second: np.ndarray | None = None
    ) -> None:
        """Fill in these rows, from every row's observed statistic.

        ``first`` holds these rows' replicates, and ``second`` their next level in a fast double bootstrap.
        """
        n_resamples = first.shape[1]
        observed = observed[rows]
        n_failed = np.isnan(first).sum(axis=1)
        extreme = ~(first < observed[:, None] - _TIE)  # so written that NaN is extreme
        variance = np.zeros(len(rows))
        if second is not None:
            extreme, variance = _fast_double(extreme, first, second)
            n_failed += np.isnan(second).sum(axis=1)
        pvalue = (extreme.sum(axis=1) + 1) / (n_resamples + 1)
        pvalue = np.where(np.isnan(observed), np.nan, pvalue)

        self.pvalue[rows] = pvalue
        self.mc_se[rows] = np.maximum(binomial_error(pvalue, n_resamples), np.sqrt(variance / n_resamples))
        self.n_failed[rows] = n_failed
        with np.errstate(invalid="ignore"):
            self.mean[rows] = np.nansum(first, axis=1) / np.sum(~np.isnan(first), axis=1)
        if len(self.pvalue) == 1:
            self.replicates.extend(first)

    def least_significant(self, other: "BootstrapPValues") -> "BootstrapPValues":
        """In each row, the one with the larger p-value."""
        theirs = (other.pvalue > self.pvalue) | np.isnan(self.pvalue)
        return BootstrapPValues(
            pvalue=np.where(theirs, other.pvalue, self.pvalue),
            mc_se=np.where(theirs, other.mc_se, self.mc_se),
            mean=np.where(theirs, other.mean, self.mean),
            n_failed=np.where(theirs, other.n_failed, self.n_failed),
            replicates=other.replicates if theirs.all() else self.replicates,
        )


def _fast_double(single: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which replicates the fast double bootstrap counts as extreme, and the variance of one's part in the p-value.

    ``single`` flags those that a single bootstrap counts. The observed statistic gives way to the value that as many
    of the second level reach (Davidson & MacKinnon 2007).
    """
    rank = first.shape[1] + 1 - single.sum(axis=1)
    threshold = order_statistic(second, rank, failed_as=-np.inf)[:, None]
    extreme = ~(first < threshold)
    # Each resample's second level has the next one's random numbers, so it is paired with that one.
    extreme_in_second = np.roll(second >= threshold, 1, axis=1)
    influence = extreme.astype(float) + single.astype(float) - extreme_in_second.astype(float)
    return extreme, np.var(influence, axis=1)
