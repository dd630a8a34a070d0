"""A fit's laws at given covariates or at its own rows, and its residuals."""

from typing import Any

import jax
import numpy as np

from bbsjax.inference.fitted import Fit
from bbsjax.lifetimes.observations import Observations
from bbsjax.models.base import Distribution
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose, row_streams
from bbsjax.runtime.precision import Values
from bbsjax.runtime.session import warn


def terms_at(fit: Fit, covariates: Any, stacklevel: int) -> np.ndarray | None:
    """Along a last axis, with a warning if they lie outside the data. None for a fit that has none."""
    if (design := fit.batch.design) is None:
        if covariates is not None:
            raise ValueError("this fit has no covariates, so it has one law: dist")
        return None
    if covariates is None:
        example = ", ".join(f"{name!r}: ..." for name in design.covariates)
        raise ValueError(f"a regression has a law for each value of its covariates; say which, as in at={{{example}}}")
    terms, beyond = design.at(covariates)
    if beyond:
        warn(beyond, stacklevel + 1)
    return terms


def laws_at(fit: Fit, columns: Any, own_axes: int) -> Distribution:
    """A regression's. ``columns`` has an array for each term, whose last ``own_axes`` follow the batch's axes."""
    law: Any = jax.tree.map(lambda values: np.reshape(values, np.shape(values) + (1,) * own_axes), fit.dist)
    with np.errstate(over="ignore"):
        leaves, form = jax.tree.flatten(law.at(columns))
    return jax.tree.unflatten(form, [np.array(values)[()] for values in np.broadcast_arrays(*leaves)])


def has_no_estimate(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """For each row of terms and of the flat batch, whether the coefficients that diverge take the scale with them."""
    xp = namespace(fit.solution.status)
    values = xp.stack([xp.ravel(fit.params[name]) for name in fit.problem.terms])
    return abs(terms @ xp.where(xp.isinf(values), xp.sign(values), 0.0)) > 1e-9


def residuals(fit: Fit, seed: Any) -> Values:
    """Dunn & Smyth's (1996), in the order of the rows as they were given."""
    from scipy.special import ndtri_exp  # slow to import

    batch, found = fit.batch, [np.empty(0)] * fit.batch.count
    batch.check_unchanged()
    words, numbers = row_streams(seed, batch.shape)
    for group in batch.groups:
        data = group.given.map(np.asarray)
        law = jax.tree.map(lambda values, rows=group.places: np.ravel(values)[rows, None], fit.dist)
        share: Values = 0.5
        if not data.uncensored:
            streams = ([*words[place], Purpose.RESIDUALS, numbers[place]] for place in group.places)
            share = np.array([np.random.default_rng(stream).random(data.x.shape[1]) for stream in streams])
        with np.errstate(all="ignore"):
            first, last = log_survivals(data, law)
            values = -ndtri_exp(first + np.log1p(share * np.expm1(np.where(last < first, last - first, 0.0))))
        values = np.where(np.ravel(fit.reached)[group.places, None] & (data.counts != 0), values, np.nan)
        for place, row in zip(group.places, values, strict=True):
            found[place] = row
    return np.reshape(found, (*batch.shape, -1)) if len({*map(len, found)}) == 1 else found


def log_survivals(data: Observations, law: Any) -> tuple[np.ndarray, np.ndarray]:
    """At each row's two bounds, given its entry."""
    law, (lower, upper) = data.own(law), data.bounds
    entered = 0.0 if data.entry is None else law.logsf(data.entry)
    first = law.logsf(lower) - entered
    return first, first if data.uncensored else law.logsf(upper) - entered
