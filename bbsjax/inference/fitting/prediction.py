"""A fit's laws at given covariates or at its own rows, and its residuals.

At a bound of the parameters, a law is worked out from two on the way there: the near one, at which the search stopped,
and the far one. Under separation, a life's side is where its scale goes: -1 for 0, 1 for inf, 0 for a finite limit,
and NaN if the data do not say.
"""

from collections.abc import Iterable

import jax
import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.models.base import Distribution, unchecked
from bbsjax.models.limiting import limit_of_scale, limiting
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.regression import Predictor
from bbsjax.numerics.keys import Purpose, Seed, row_streams
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

# A limit is taken to put lives at 0 or inf only if it puts this many there, in a sample of at least this size.
_LEAST_EXPECTED_LIVES = 0.01
_LEAST_N = 1000
_CANCELLED = 1e-9  # diverging coefficients whose net effect on a log scale is below this leave it finite


def terms_at(fit: Fit, covariates: CovariateTable | None) -> np.ndarray | None:
    """A regression's terms at these covariates, along a last axis, with a warning if they lie outside the data.

    A fit without covariates gives None.
    """
    design = fit.batch.design
    if design is None:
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
    """Each sample's law in a fit without covariates. At a bound it is the limit itself."""
    if not np.any(fit.solution.limit == Limit.BOUND):
        return fit.dist
    return limiting(fit.solution.law(fit.problem.model), fit.dist, fit.far_dist, _least_share(fit))


def laws_at(fit: Fit, columns: Iterable[np.ndarray], own_axes: int) -> Distribution:
    """A regression's laws at given values of its terms.

    ``columns`` has an array for each term, whose last ``own_axes`` follow the batch's axes.
    """
    columns = list(columns)
    near = _at(fit.dist, columns, own_axes)
    if not np.any(fit.solution.limit == Limit.BOUND):
        return near
    far = _at(fit.far_dist, columns, own_axes)
    shape = np.shape(jax.tree.leaves(near)[0])
    terms = np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1)
    sides = _sides(fit, terms.reshape(fit.batch.count, -1, len(columns))).reshape(shape)
    layout = fit.problem.map
    params = {name: np.broadcast_to(_with_axes(fit.params[name], own_axes), shape)[()] for name in layout.constants}
    for name, predictor in layout.varying.items():
        if predictor == layout.scale:
            params[name] = limit_of_scale(near.params[name], far.params[name], sides)
        else:
            params[name] = _limit_of_predicted(fit, predictor, columns, own_axes, near.params[name])
        if predictor == layout.leader and predictor != layout.scale and fit.separations:
            cases = [np.isnan(sides), sides == -1, sides == 1]
            params[name] = np.select(cases, [np.nan, *predictor.link.reach], near.params[name])[()]
    limit = unchecked(near, *(params[name] for name in near.params))
    return limiting(limit, near, far, _with_axes(_least_share(fit), own_axes), sides)


def _limit_of_predicted(
    fit: Fit, predictor: Predictor, columns: list[np.ndarray], own_axes: int, near: Values
) -> Values:
    """A parameter's near values, or its bound wherever the coefficients that diverge do not largely cancel."""
    net = np.zeros(np.shape(near))
    gross = np.zeros(np.shape(near))
    for name in predictor.terms:
        diverging = np.where(np.isinf(fit.params[name]), fit.near_params[name], 0.0)
        part = _with_axes(diverging, own_axes) * columns[fit.problem.terms.index(name)]
        net += part
        gross += np.abs(part)
    low, high = predictor.link.reach
    return np.select([net > gross / 2, net < -gross / 2], [high, low], near)[()]


def _at(regression: Distribution, columns: Iterable[np.ndarray], own_axes: int) -> Model:
    """The family's law at each value of the terms, with all its parameters broadcast to one shape."""
    law = jax.tree.map(lambda values: _with_axes(values, own_axes), regression)
    with np.errstate(over="ignore", invalid="ignore"):
        leaves, form = jax.tree.flatten(law.at(columns))
    return jax.tree.unflatten(form, [np.array(values)[()] for values in np.broadcast_arrays(*leaves)])


def _with_axes(values: Values, count: int) -> np.ndarray:
    return np.reshape(values, np.shape(values) + (1,) * count)


def _least_share(fit: Fit) -> Values:
    """The least share of the lives that a limit is taken to put at 0 or inf. One that goes to 0 ends well below."""
    return _LEAST_EXPECTED_LIVES / np.fmax(fit.n, _LEAST_N)


def _sides(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """The sides for terms of shape (samples, rows, terms). They are 0 for a sample that is not separated."""
    sides = np.zeros(terms.shape[:2])
    for place, separation in fit.separations.items():
        sides[place] = separation.sides(terms[place])
    return sides


def _shared_sides(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """The sides for rows of terms that all the samples share, with shape (rows, samples)."""
    return _sides(fit, np.broadcast_to(terms, (fit.batch.count, *terms.shape))).T


def has_no_estimate(fit: Fit, terms: np.ndarray) -> np.ndarray:
    """Whether the coefficients that diverge take the scale with them, with shape (rows of terms, samples)."""
    values = np.stack([np.ravel(fit.params[name]) for name in fit.problem.terms])
    headings = np.where(fit.diverging.T[-len(values) :], np.sign(values), 0.0)
    of_scale = np.where(fit.problem.map.of_scale[None], terms, 0.0)[:, : len(values)]
    return (abs(of_scale @ headings) > _CANCELLED) | (_shared_sides(fit, terms) != 0)


def unbounded_quantiles(fit: Fit, shares: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Whether the likelihood reaches its supremum as a quantile goes to each end of the support, at a bound.

    ``terms`` has a row for each share. The result has the shape (2, shares, samples).
    """
    if not np.any(fit.solution.limit == Limit.BOUND):
        return np.zeros((2, len(shares), fit.batch.count), bool)
    if fit.problem.map.predictors:
        lives = laws_at(fit, terms.T, 1).ppf(shares).reshape(fit.batch.count, -1).T
    else:
        lives = fitted_law(fit).ppf(_with_axes(shares, len(fit.batch.shape))).reshape(len(shares), -1)
    either_way = np.isnan(_shared_sides(fit, terms))
    at_bound = np.ravel(fit.solution.limit) == Limit.BOUND
    return (np.array([lives == end for end in fit.problem.spec.support]) & at_bound) | either_way


def residuals(fit: Fit, seed: Seed) -> Values:
    """Dunn & Smyth's (1996) randomised quantile residuals, in the order of the observations as they were given."""
    from scipy.special import ndtri_exp  # slow to import

    batch = fit.batch
    batch.check_unchanged()
    words, numbers = row_streams(seed, batch.shape)
    by_sample = [np.empty(0)] * batch.count
    for group in batch.groups:
        data = group.given.map(np.asarray)
        law = jax.tree.map(lambda values, rows=group.places: np.ravel(values)[rows, None], fit.dist)
        share: Values = 0.5  # how far each life lies through the probability between its bounds
        if not data.uncensored:
            streams = ([*words[place], Purpose.RESIDUALS, numbers[place]] for place in group.places)
            share = np.array([np.random.default_rng(stream).random(data.x.shape[1]) for stream in streams])
        with np.errstate(all="ignore"):
            at_lower, at_upper = _log_survivals(data, law)
            fall = np.where(at_upper < at_lower, at_upper - at_lower, 0.0)
            log_survival = at_lower + np.log1p(share * np.expm1(fall))
            values = -ndtri_exp(log_survival)
        defined = np.ravel(fit.reached)[group.places, None] & (data.counts != 0)
        values = np.where(defined, values, np.nan)
        for place, row in zip(group.places, values, strict=True):
            by_sample[place] = row
    sizes = {len(row) for row in by_sample}
    return np.reshape(by_sample, (*batch.shape, -1)) if len(sizes) == 1 else by_sample


def _log_survivals(data: Observations, law: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The log survival at each observation's lower and upper bound, given its entry."""
    law = data.own(law)
    lower, upper = data.bounds
    at_entry = 0.0 if data.entry is None else law.logsf(data.entry)
    at_lower = law.logsf(lower) - at_entry
    at_upper = at_lower if data.uncensored else law.logsf(upper) - at_entry
    return at_lower, at_upper
