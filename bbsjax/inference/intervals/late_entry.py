"""Wider bootstrap bounds on quantiles for data with late entry.

There, laws that differ at the ages before the entries can fit equally well, and resamples come from only one of them.
"""

import numpy as np

from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.axis import ProfileAxis
from bbsjax.inference.intervals.log_quantiles import LogQuantiles, QuantileEnds, Quantiles, log_quantiles
from bbsjax.inference.intervals.profile import fits_along
from bbsjax.inference.intervals.sides import LOWER, OUTWARD, UPPER


def widen_for_other_shapes(fit: Fit, wanted: Quantiles, ends: QuantileEnds) -> None:
    """Widen the ends, in place, to the quantiles of the fits along each shape parameter's profile that LR accepts.

    What a fit's LR leaves of the critical value goes to the other parameters, by the delta method. The bootstrap has
    allowed for the fits whose own quantile is within its ends, and to take them in again would make the interval too
    wide.
    """
    rows = np.ravel(fit.reached) & fit.batch.having("entry")
    if not fit.problem.shapes or len(fit.problem.free) == 1 or not rows.any():
        return
    lr, (estimate, se) = _along_profiles(fit, wanted, rows)
    life_at = fit.problem.spec.support.from_line
    for confidence, both_ends in ends.items():
        margin = se * np.sqrt(max(confidence.z, 0) ** 2 - lr)  # NaN for a fit that is rejected
        for end, farthest in ((LOWER, np.fmin), (UPPER, np.fmax)):
            sign = OUTWARD[end]
            old = both_ends[end][:, rows]
            beyond = sign * life_at(estimate) > sign * old[:, None]
            new = farthest.reduce(np.where(beyond, life_at(estimate + sign * margin), np.nan), axis=1)
            both_ends[end][:, rows] = farthest(old, new)


def _along_profiles(fit: Fit, wanted: Quantiles, rows: np.ndarray) -> tuple[np.ndarray, LogQuantiles]:
    """LR and the log quantiles of the fits along the shape parameters' profiles, with shape (quantiles, fits, rows).

    A penalty may prefer one of those fits, but it is no evidence, so LR is taken without it.
    """
    n_rows = rows.sum()
    shape = (len(wanted.shares), -1, n_rows)
    logliks = []
    estimates = []
    ses = []
    for name in fit.problem.shapes:
        for held in fits_along(fit, name, ProfileAxis(fit, name).scanned_values, rows):
            logliks.append(np.where(held.reached, held.solution.loglik, np.nan).reshape(1, -1, n_rows))
            found = log_quantiles(held, wanted)
            estimates.append(found.estimate.reshape(shape))
            ses.append(found.se.reshape(shape))
    loglik = np.concatenate(logliks, axis=1)
    lr = 2 * (np.fmax.reduce(loglik, axis=1, keepdims=True) - loglik)
    return lr, LogQuantiles(np.concatenate(estimates, axis=1), np.concatenate(ses, axis=1))
