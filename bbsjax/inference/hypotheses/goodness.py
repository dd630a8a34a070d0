"""Goodness of fit by the distance between the empirical and the fitted CDF."""

from typing import Any

import jax
import numpy as np

from bbsjax.inference.fit import fit_in_silence
from bbsjax.inference.hypotheses.bootstrap import bootstrap_pvalue, tally, warn_of_gaps
from bbsjax.inference.hypotheses.engine import set_up
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.result import FitResult
from bbsjax.numerics.keys import Purpose, check_resamples
from bbsjax.solvers.problem import Status

_STATISTICS = ("ad", "ks", "cvm")


def goodness_of_fit(
    x: Any, model: Any = "bbs", *, statistic: str = "ad", n_resamples: int = 999, seed: Any = 0, **options: Any
) -> HypothesisResult:
    """Test whether x comes from the model, by a parametric bootstrap that refits every resample.

    ``statistic`` is "ad" (Anderson-Darling), "ks" (Kolmogorov-Smirnov) or "cvm" (Cramér-von Mises), and ``options``
    are those of ``fit``. The resamples are continuous, so coarse rounding of the data counts against the model.
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {_STATISTICS}, not {statistic!r}")
    n_resamples = check_resamples(n_resamples)
    samples, problem, information = set_up(x, {"model": model, **options})
    fit = fit_in_silence(samples, problem, information)
    distance = _distance(fit, statistic)
    counts = tally(
        fit,
        {statistic: distance},
        lambda slab: {statistic: _distance(fit_in_silence(slab, problem, information), statistic)},
        n_resamples,
        seed,
        Purpose.GOODNESS_OF_FIT,
    )[statistic]
    result = HypothesisResult(
        test=statistic,
        method="bootstrap",
        model=fit.model,
        null={},
        alternative="two-sided",
        n=fit.n,
        statistic=distance.reshape(samples.shape)[()],
        pvalue=bootstrap_pvalue(distance, counts, n_resamples).reshape(samples.shape)[()],
        n_resamples=n_resamples,
        n_failed=counts.failed.astype(int).reshape(samples.shape)[()],
        uncorrected=np.zeros(samples.shape, bool)[()],
    )
    warn_of_gaps({"goodness_of_fit": result}, fit, stacklevel=2)
    return result


def _distance(fit: FitResult, statistic: str) -> np.ndarray:
    distances, fitted = np.full(fit._samples.count, np.nan), np.ravel(fit._found.status) <= Status.LIMIT
    flat = jax.tree.map(np.ravel, fit.dist)
    for places, x, weights in fit._samples.blocks(fitted):
        law = jax.tree.map(lambda values, places=places: values[places, None], flat)
        n = weights.sum(1)

        # Across each observation, the empirical CDF steps from `below` to `above`.
        share = weights / n[:, None]
        above = np.cumsum(share, axis=1)
        below, used = above - share, weights > 0
        if statistic == "ad":
            terms = (above + below) * law.logcdf(x) + (2 - above - below) * law.logsf(x)
            distances[places] = -n * (1 + np.sum(share * np.where(used, terms, 0), axis=1))
            continue
        cdf = np.where(used, law.cdf(x), above)
        if statistic == "ks":
            distances[places] = np.maximum(above - cdf, cdf - below).max(1)
        else:
            distances[places] = n * np.sum((above - cdf) ** 3 + (cdf - below) ** 3, axis=1) / 3
    return distances
