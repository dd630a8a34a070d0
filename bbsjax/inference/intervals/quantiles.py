"""An interval for a quantile, such as the 10% life."""

import warnings
from typing import Any

import numpy as np

from bbsjax.batching.samples import Samples
from bbsjax.inference.diagnosis import FitWarning
from bbsjax.inference.fit import refit
from bbsjax.inference.intervals.critical import critical_values, rank_for
from bbsjax.inference.result import FitResult
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.precision import Values


def quantile_interval(fit: FitResult, p: float, level: float, n_resamples: int, seed: Any) -> tuple[Values, Values]:
    """The error of the log quantile, over the fitted spread of log X, is nearly free of the parameters."""
    p, rank = as_probability(p, "p"), rank_for((1 + as_probability(level, "level")) / 2, n_resamples)

    def place_and_spread(fit: FitResult) -> tuple[np.ndarray, np.ndarray]:
        at, low, high = (np.log(np.ravel(fit.dist.ppf(q))) for q in (p, 0.1, 0.9))
        return np.where(np.ravel(fit._reached), at, np.nan), high - low

    def error(rows: np.ndarray, slab: Samples) -> np.ndarray:
        again, spread = place_and_spread(refit(fit, slab))
        return (again - place[rows]) / spread

    with np.errstate(all="ignore"):
        place, spread = place_and_spread(fit)
        critical, failed = critical_values(fit, error, rank, n_resamples, seed)
        low, high = np.exp(place - spread * critical[:, 0]), np.exp(place + spread * critical[:, 1])
    if (missing := np.isnan(low + high).sum()) or failed:
        message = f"A fit failed for {missing:,} samples, which get no interval, and for {failed:,} resamples."
        warnings.warn(message, FitWarning, stacklevel=3)
    return low.reshape(fit._samples.shape)[()], high.reshape(fit._samples.shape)[()]
