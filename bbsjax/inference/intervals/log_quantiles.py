"""The quantiles that are asked for, and the estimates of their logs with standard errors by the delta method.

In (0, 1) the logit stands for the log, and on the whole line the quantile itself.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import has_no_estimate
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import in_parameters
from bbsjax.models.base import Distribution, parameter_vector, support_of
from bbsjax.models.functions import law_at
from bbsjax.models.limits import Limit
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program

QuantileEnds: TypeAlias = dict[Confidence, np.ndarray]  # each of shape (2, quantiles, rows)


class Quantiles(NamedTuple):
    """The quantiles that are asked for."""

    shares: np.ndarray  # for each, the share that has failed by then
    terms: np.ndarray  # and a row of a regression's columns, which is empty without covariates

    def take(self, index: np.ndarray | list[int]) -> "Quantiles":
        return Quantiles(self.shares[index], self.terms[index])


class LogQuantiles(NamedTuple):
    """Estimates of log quantiles, with shape (quantiles, rows)."""

    estimate: Values
    se: Values


def log_quantiles(fit: Fit, wanted: Quantiles) -> LogQuantiles:
    """The estimates, with standard errors by the delta method, or without a covariance those of a sample quantile."""
    n_params = len(fit.params)
    laws = [fit.dist, fit.determined.law(Limit.NONE)]
    layout = fit.problem.map
    # Quantiles that differ only in their scale share one row of the table, which is for a scale of 1.
    unscaled = np.column_stack([wanted.shares, np.where(layout.of_scale[None], 0.0, wanted.terms)])
    distinct, which = np.unique(unscaled, axis=0, return_inverse=True)
    found = [
        map_rows(_with_slopes, laws, fit.batch, fit.reached, row[0], row[1:], shape=(2 + n_params,), with_data=False)
        for row in distinct
    ]
    table = np.stack([found[row] for row in which.ravel()])
    estimate = np.where(np.isinf(table[..., 0]), np.nan, table[..., 0])
    slope_in_p = table[..., 1]
    gradient = table[..., 2:]

    if layout.scale:
        params = [np.ravel(values)[None] for values in fit.near_params.values()]
        estimate = estimate + layout.log_scale(params, wanted.terms.T[..., None])
    if layout.leader and layout.leader.terms:
        estimate = np.where(has_no_estimate(fit, wanted.terms), np.nan, estimate)
    if layout.scale and layout.scale.terms:
        of_scale = np.zeros((len(wanted.shares), n_params))
        name = layout.scale.parameter
        of_scale[:, layout.places[name]] = wanted.terms[:, layout.term_columns(name)]
        gradient = gradient + of_scale[:, None]

    covariance = fit.covariance_by("fisher").relative.reshape(-1, n_params, n_params)
    variance = np.einsum("pri,rij,prj->pr", gradient, np.nan_to_num(covariance), gradient)
    p = wanted.shares[:, None]
    with np.errstate(all="ignore"):
        of_sample_quantile = slope_in_p**2 * (p * (1 - p) / np.ravel(fit.n))
        return LogQuantiles(estimate, np.sqrt(np.where(variance > 0, variance, of_sample_quantile)))


@program
def _with_slopes(
    dist: Distribution, finite: Distribution, _data: Observations | None, p: jax.Array, columns: jax.Array
) -> jax.Array:
    """The log quantile, its slope in p, and at a finite maximum its gradient in the parameters."""
    support = support_of(dist)

    def log_quantile(law: Distribution) -> jax.Array:
        return support.to_line(law_at(law, columns).quantile(p))

    def one(dist: Distribution, finite: Distribution) -> jax.Array:
        law = law_at(dist, columns)
        quantile = law.quantile(p)
        standard = in_own_units(finite)[0]
        gradient = jax.jacfwd(in_parameters(log_quantile, standard))(parameter_vector(standard))
        slope_in_p = jnp.exp(jnp.log(support.slope(quantile)) - law.log_density(quantile))
        return jnp.concatenate([jnp.stack([support.to_line(quantile), slope_in_p]), gradient])

    return jax.vmap(one)(dist, finite)
