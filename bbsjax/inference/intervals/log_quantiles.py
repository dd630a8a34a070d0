"""The quantiles that are asked for, and the estimates of their logs with standard errors by the delta method."""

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
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program

QuantileEnds: TypeAlias = dict[Confidence, np.ndarray]  # each of shape (2, quantiles, rows)


class Quantiles(NamedTuple):
    """The quantiles that are asked for."""

    shares: np.ndarray  # for each, the share that has failed by then
    terms: np.ndarray  # and a row of a regression's terms, which is empty without covariates

    def take(self, index: np.ndarray | list[int]) -> "Quantiles":
        return Quantiles(self.shares[index], self.terms[index])


class LogQuantiles(NamedTuple):
    """Estimates of log quantiles, with shape (quantiles, rows)."""

    estimate: Values
    se: Values


def log_quantiles(fit: Fit, wanted: Quantiles) -> LogQuantiles:
    """The estimates, with standard errors by the delta method, or without a covariance those of a sample quantile."""
    xp = namespace(fit.solution.status)
    n_params = len(fit.params)
    laws = [fit.dist, fit.determined.law(Limit.NONE)]
    by_share = {
        share: map_rows(_with_slopes, laws, fit.batch, fit.reached, share, shape=(2 + n_params,), with_data=False)
        for share in np.unique(wanted.shares)
    }
    table = xp.stack([by_share[share] for share in wanted.shares])
    estimate = table[..., 0]
    slope_in_p = table[..., 1]
    gradient = table[..., 2:]

    terms = fit.problem.terms
    if terms:  # the table is for a scale of 1
        coefficients = xp.stack([xp.ravel(fit.near_params[name]) for name in terms])
        estimate = xp.where(has_no_estimate(fit, wanted.terms), np.nan, estimate + wanted.terms @ coefficients)
        gradient = gradient + np.pad(wanted.terms, ((0, 0), (n_params - len(terms), 0)))[:, None]

    covariance = fit.covariance_by("fisher").relative.reshape(-1, n_params, n_params)
    variance = xp.einsum("pri,rij,prj->pr", gradient, xp.nan_to_num(covariance), gradient)
    p = wanted.shares[:, None]
    with np.errstate(all="ignore"):
        of_sample_quantile = slope_in_p**2 * (p * (1 - p) / np.ravel(fit.n))
        return LogQuantiles(estimate, xp.sqrt(xp.where(variance > 0, variance, of_sample_quantile)))


@program
def _with_slopes(dist: Distribution, finite: Distribution, _data: Observations | None, p: jax.Array) -> jax.Array:
    """The log quantile, its slope in p, and at a finite maximum its gradient in the parameters."""

    def log_quantile(law: Distribution) -> jax.Array:
        return jnp.log(law.quantile(p))

    def one(dist: Distribution, finite: Distribution) -> jax.Array:
        quantile = dist.quantile(p)
        standard = in_own_units(finite)[0]
        gradient = jax.jacfwd(in_parameters(log_quantile, standard))(parameter_vector(standard))
        slope_in_p = jnp.exp(-dist.log_density(quantile) - jnp.log(quantile))
        return jnp.array([jnp.log(quantile), slope_in_p, *gradient])

    return jax.vmap(one)(dist, finite)
