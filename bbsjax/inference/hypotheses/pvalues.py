"""Bootstrap p-values, and the warning for those that are missing. Large values of a statistic are the extreme ones."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bbsjax.inference.bootstrap import order_statistic
from bbsjax.inference.diagnosis import FitWarning, trouble
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.result import FitResult
from bbsjax.solvers.problem import Limit, Status


class Tally(NamedTuple):
    """For each row, what its resamples say of one statistic. A resample that fails counts as extreme."""

    pvalue: np.ndarray
    mc_se: np.ndarray
    mean: np.ndarray  # of those that did not fail
    failed: np.ndarray

    @classmethod
    def blank(cls, count: int) -> "Tally":
        pvalue, mc_se, mean = np.full((3, count), np.nan)
        return cls(pvalue, mc_se, mean, np.zeros(count, int))

    def record(
        self, rows: np.ndarray, observed: np.ndarray, first: np.ndarray, second: np.ndarray | None = None
    ) -> None:
        """``first`` holds these rows' replicates, and ``second`` their next level in a fast double bootstrap."""
        size, observed, failed = first.shape[1], observed[rows], np.isnan(first).sum(1)
        extreme = ~(first < observed[:, None] - 1e-10)
        noise = np.zeros(len(rows))
        if second is not None:
            threshold = order_statistic(second, size + 1 - extreme.sum(1), failed_as=-np.inf)[:, None]
            plain, extreme = extreme, ~(first < threshold)
            noise = np.var(1.0 * extreme + plain - np.roll(second >= threshold, 1, axis=1), axis=1)
            failed += np.isnan(second).sum(1)
        self.pvalue[rows] = pvalue = np.where(np.isnan(observed), np.nan, (extreme.sum(1) + 1) / (size + 1))
        self.mc_se[rows] = np.sqrt(np.maximum(pvalue * (1 - pvalue), noise) / size)
        self.failed[rows] = failed
        with np.errstate(invalid="ignore"):
            self.mean[rows] = np.nansum(first, axis=1) / np.sum(~np.isnan(first), axis=1)


def warn_of_gaps(results: Mapping[str, HypothesisResult], fit: FitResult, stacklevel: int) -> None:
    """One warning for the p-values that are missing, and the resamples that failed."""
    parts = []
    if missing := [name for name, result in results.items() if np.isnan(result.pvalue).any()]:
        count = np.any([np.isnan(results[name].pvalue) for name in missing], axis=0).sum()
        where = f"{count:,} of {fit._samples.count:,} samples" if fit._samples.shape else "the sample"
        status = np.where(fit._found.status == Status.LIMIT, Status.OK, fit._found.status)
        cause = trouble(fit._samples, fit._problem, fit._found._replace(status=status, limit=0 * status + Limit.NONE))
        cause = cause or "A fit has no finite maximum, did not converge, or has no positive definite information."
        parts.append(f"No p-value from {', '.join(missing)} for {where}. {cause}")
    for name, result in results.items():
        if result.method != "bartlett" and (failed := np.sum(result.n_failed)):
            parts.append(f"In {name}, {failed:,} resamples gave no statistic, and were counted as extreme.")
    if parts:
        warnings.warn(" ".join(parts), FitWarning, stacklevel=stacklevel + 1)
