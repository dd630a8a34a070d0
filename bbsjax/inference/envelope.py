"""A fit's ordered residuals, and the range of each in samples from the fit (Atkinson 1981)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.data.batch import Batch, Group
from bbsjax.inference.bootstrap import rank_for, replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.prediction import residuals
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn

MOST_UNITS = 200_000


class Envelope(NamedTuple):
    """Each field has a value for each of the wanted ranks."""

    observed: np.ndarray
    is_exact: np.ndarray  # or else the residual is random
    low: np.ndarray
    middle: np.ndarray
    high: np.ndarray


def units_in(fit: Fit) -> int:
    """The number of residuals: a row with a count has one for each unit."""
    fit.batch.check_whole_weights()
    if fit.n > MOST_UNITS:
        raise ValueError(f"an envelope takes up to {MOST_UNITS:,} units, and this sample has {fit.n:,}")
    if not fit.reached:
        raise ValueError("an envelope needs a fitted law, and this fit did not converge")
    return int(fit.n)


def envelope_of(fit: Fit, ranks: np.ndarray, level: float, n_resamples: int, seed: Seed) -> Envelope:
    """For the residuals of these ranks, from 0. Each resample is observed as the data were, and is fitted again."""
    rank_for((1 + level) / 2, n_resamples)  # which refuses too few
    units = _by_unit(fit)
    own = residuals(units, seed)
    order = np.argsort(own)[ranks]

    def ordered_residuals(slab: Slab) -> list[np.ndarray]:
        (refitted,) = fit_each(slab.batch, [fit.problem])
        return list(np.sort(residuals(_by_unit(refitted), seed), axis=1).T[ranks])

    ((_, values),) = replicates(fit, ordered_residuals, n_resamples, seed, Purpose.ENVELOPE)
    fitted = values[:, 0, ~np.isnan(values[:, 0]).any(axis=0)]
    n_failed = n_resamples - fitted.shape[1]
    if n_failed == n_resamples:
        raise ValueError("no resample could be fitted, so there is no envelope")
    if n_failed:
        warn(Code.INTERVAL, f"{n_failed:,} resamples could not be fitted, and are left out of the envelope.")
    low, middle, high = np.quantile(fitted, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1, method="weibull")
    return Envelope(own[order], units.batch.groups[0].data.exact[0, order], low, middle, high)


def _by_unit(fit: Fit) -> Fit:
    """The same fit, with a row of the data for each unit. Its samples have one size."""
    groups = []
    for group in fit.batch.groups:
        data = group.given.map(np.asarray)
        if data.weights is not None:
            source = np.repeat(np.arange(data.x.size), data.weights.ravel().astype(int)).reshape(len(data.x), -1)
            data = data.lacking("weights").map(lambda values, source=source: values.ravel()[source])  # type: ignore[misc]
        groups.append(Group(group.places, data))
    return replace(fit, batch=Batch(fit.batch.shape, groups))
