"""A fit's laws at given covariates or at its own rows, and its residuals."""

from typing import Any

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.fitted import Fit
from bbsjax.models.base import Distribution
from bbsjax.models.limiting import limiting, with_limit_of_scale
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose, row_streams
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values


def terms_at(fit: Fit, covariates: Any) -> np.ndarray | None:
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
        warn(Code.COVARIATES, beyond)
    if np.isnan(_shared_sides(fit, terms.reshape(-1, terms.shape[-1]))).any():
        warn(
            Code.COVARIATES,
            "At some of these covariates the data set no limit on the life in either direction, so it is NaN: the "
            "likelihood reaches its supremum whether that goes to 0 or to inf.",
        )
    return terms


def fitted_law(fit: Fit) -> Distribution:
    """Without covariates, each sample's law, which at a bound is the limit itself."""
    if not np.any(fit.solution.limit == Limit.BOUND):
        return fit.dist
    return limiting(fit.solution.law(fit.problem.model), fit.dist, fit.far_dist, _least_share(fit))


def laws_at(fit: Fit, columns: Any, own_axes: int) -> Distribution:
    """A regression's. ``columns`` has an array for each term, whose last ``own_axes`` follow the batch's axes."""
    columns = list(columns)
    near = near_laws_at(fit, columns, own_axes)
    if not np.any(fit.solution.limit == Limit.BOUND):
        return near
    far = _at(fit.far_dist, columns, own_axes)
    shape = np.shape(jax.tree.leaves(near)[0])
    terms = np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1)
    sides = _sides(fit, terms.reshape(fit.batch.count, -1, len(columns))).reshape(shape)
    limit = with_limit_of_scale(_at(fit.solution.law(fit.problem.model), columns, own_axes), near, far, sides)
    return limiting(limit, near, far, _with_axes(_least_share(fit), own_axes), sides)


def near_laws_at(fit: Fit, columns: Any, own_axes: int) -> Model:
    """As ``laws_at``, but at a bound those at which the search stopped, whose lives are all finite."""
    return _at(fit.dist, columns, own_axes)


def _at(regression: Any, columns: Any, own_axes: int) -> Model:
    law = jax.tree.map(lambda values: _with_axes(values, own_axes), regression)
    with np.errstate(over="ignore", invalid="ignore"):
        leaves, form = jax.tree.flatten(law.at(columns))
    return jax.tree.unflatten(form, [np.array(values)[()] for values in np.broadcast_arrays(*leaves)])


def _with_axes(values: Values, count: int) -> np.ndarray:
    return np.reshape(values, np.shape(values) + (1,) * count)


def _least_share(fit: Fit) -> Values:
    """Of the lives, the least that a limit is taken to put at 0 or inf. A share that goes to 0 ends well below it."""
    return 0.01 / np.fmax(fit.n, 1000)


def _sides(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """``Separation.sides`` for terms of shape (samples, rows, terms), and 0 for a sample that is not separated."""
    sides = np.zeros(terms.shape[:2])
    for place, separation in fit.separations.items():
        sides[place] = separation.sides(terms[place])
    return sides


def _shared_sides(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """For rows of terms that all the samples share: shape (rows, samples)."""
    return _sides(fit, np.broadcast_to(terms, (fit.batch.count, *terms.shape))).T


def has_no_estimate(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """For each row of terms and of the flat batch, whether the coefficients that diverge take the scale with them."""
    xp = namespace(fit.solution.status)
    values = xp.stack([xp.ravel(fit.params[name]) for name in fit.problem.terms])
    headings = xp.where(fit.diverging.T[-len(values) :], xp.sign(values), 0.0)
    return (abs(terms @ headings) > 1e-9) | (_shared_sides(fit, terms) != 0)


def unbounded_quantiles(fit: Fit, shares: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Whether the likelihood reaches its supremum as a quantile goes to 0, and as it goes to inf, at a bound.

    ``terms`` has a row for each share. The result has the shape (2, shares, samples).
    """
    if not np.any(fit.solution.limit == Limit.BOUND):
        return np.zeros((2, len(shares), fit.batch.count), bool)
    if fit.problem.terms:
        lives = laws_at(fit, terms.T, 1).ppf(shares).reshape(fit.batch.count, -1).T
    else:
        lives = fitted_law(fit).ppf(_with_axes(shares, len(fit.batch.shape))).reshape(len(shares), -1)
    either_way = np.isnan(_shared_sides(fit, terms))
    return np.array([lives == 0, lives == np.inf]) & (np.ravel(fit.solution.limit) == Limit.BOUND) | either_way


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
