"""The parametric bootstrap that every test shares. It keeps tallies, so its memory does not grow with the work."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bbsjax.batching.resampling import resamples
from bbsjax.batching.samples import Samples
from bbsjax.inference.diagnosis import FitWarning, trouble
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.result import FitResult
from bbsjax.numerics.keys import Purpose, as_key
from bbsjax.solvers.problem import Limit, Status


class Tally(NamedTuple):
    """For each row, what became of one statistic over its resamples."""

    extreme: np.ndarray  # at least as large as the data's, or failed
    failed: np.ndarray
    total: np.ndarray  # the sum of those that did not fail


def resample_sizes(fit: FitResult, wanted: Any = True) -> np.ndarray:
    """Each row's n, or 0 for a row that is not wanted or has no fitted law to draw from."""
    fit._samples.check_whole_weights()
    return np.where(wanted & np.ravel(fit._reached), np.ravel(fit.n), 0).astype(int)


def tally(
    null_fit: FitResult,
    observed: Mapping[str, np.ndarray],
    statistics: Callable[[Samples], Mapping[str, np.ndarray]],
    n_resamples: int,
    seed: Any,
    purpose: Purpose,
) -> dict[str, Tally]:
    """Resample from the fit. Large values of each statistic are the extreme ones."""
    sizes = resample_sizes(null_fit, np.any([~np.isnan(values) for values in observed.values()], axis=0))
    tallies = {name: Tally(*np.zeros((3, len(sizes)))) for name in observed}
    for rows, slab in resamples(null_fit.dist, sizes, n_resamples, as_key(seed), purpose):
        for name, values in statistics(slab).items():
            failed, extreme = np.isnan(values), ~(values < observed[name][rows] - 1e-10)
            for sums, terms in zip(tallies[name], (extreme, failed, np.where(failed, 0, values)), strict=True):
                sums[rows[0] : rows[-1] + 1] += np.bincount(rows - rows[0], terms)
    for counts in tallies.values():
        counts.extreme[sizes == 0] = counts.total[sizes == 0] = np.nan
    return tallies


def bootstrap_pvalue(statistic: np.ndarray, counts: Tally, n_resamples: int) -> np.ndarray:
    return np.where(np.isnan(statistic), np.nan, (counts.extreme + 1) / (n_resamples + 1))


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
        if result.method == "bootstrap" and (failed := np.sum(result.n_failed)):
            parts.append(f"In {name}, {failed:,} resamples gave no statistic, and were counted as extreme.")
    if parts:
        warnings.warn(" ".join(parts), FitWarning, stacklevel=stacklevel + 1)
