"""Bootstrap p-values, and the warning for those that are missing. Large values of a statistic are the extreme ones."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bbsjax.inference.bootstrap import order_statistic
from bbsjax.inference.fitting.diagnosis import status_warning
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.hypothesis_tests.results import Verdict, binomial_error, undecided
from bbsjax.runtime.notes import Code, warn


class Tally(NamedTuple):
    """For each row, what its resamples say of one statistic. A resample that fails counts as extreme."""

    pvalue: np.ndarray
    mc_se: np.ndarray
    mean: np.ndarray  # of those that did not fail
    failed: np.ndarray
    kept: list[np.ndarray]  # a lone sample's replicates, for a plot

    @classmethod
    def blank(cls, count: int) -> "Tally":
        pvalue, mc_se, mean = np.full((3, count), np.nan)
        return cls(pvalue, mc_se, mean, np.zeros(count, int), [])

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
        self.mc_se[rows] = np.maximum(binomial_error(pvalue, size), np.sqrt(noise / size))
        self.failed[rows] = failed
        self.kept.extend(first if len(self.pvalue) == 1 else ())
        with np.errstate(invalid="ignore"):
            self.mean[rows] = np.nansum(first, axis=1) / np.sum(~np.isnan(first), axis=1)

    def least_significant(self, other: "Tally") -> "Tally":
        """In each row, the one with the larger p-value."""
        theirs = (other.pvalue > self.pvalue) | np.isnan(self.pvalue)
        columns = (np.where(theirs, new, old) for new, old in zip(other[:-1], self[:-1], strict=True))
        return Tally._make((*columns, (other if theirs.all() else self).kept))


def warn_of_gaps(results: Mapping[str, Verdict], fits: Iterable[Fit], beaten: Any = False) -> None:
    """One warning for the fits that are not a success, the p-values that are missing and the resamples that failed.

    ``beaten`` flags the rows in which a restricted fit is above the full one.
    """
    parts = [status_warning(fit) for fit in fits]
    for name, result in results.items():
        missing = np.isnan(result.statistic).ravel()
        for rows, cause in (
            (missing & beaten, "the restricted fit is above the full one, which is therefore not the maximum"),
            (missing & np.logical_not(beaten), "it lacks a finite maximum or a usable information"),
        ):
            where = f"{rows.sum():,} of {rows.size:,} samples" if result.statistic.ndim else "the sample"
            parts.append(f"No p-value from {name} for {where}: {cause}." if rows.any() else None)
        if failed := np.sum(result.n_failed):
            fate = "were left out of the mean" if name.endswith("bartlett") else "count as extreme, raising the p-value"
            parts.append(f"In {name}, {failed:,} resamples gave no statistic, and {fate}.")
            parts.append(undecided(result))
    if message := " ".join(dict.fromkeys(filter(None, parts))):
        warn(Code.PVALUE, message)
