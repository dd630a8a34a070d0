"""An interval for a quantile, such as the 10% life, by a studentised fast double bootstrap of its log."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.distributions.base import Distribution
from bbsjax.inference.bootstrap import order_statistic, rank_for, replicates, two_levels
from bbsjax.inference.covariance import covariance
from bbsjax.inference.diagnosis import warn
from bbsjax.inference.result import FitResult
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Purpose
from bbsjax.numerics.precision import Values
from bbsjax.solvers.problem import Limit


def quantile_interval(fit: FitResult, p: float, level: float, n_resamples: int, seed: Any) -> tuple[Values, Values]:
    p, rank = as_probability(p, "p"), rank_for((1 + as_probability(level, "level")) / 2, n_resamples)
    if not fit._problem.free:
        raise ValueError("every parameter is fixed, so the quantile is known: use dist.ppf")
    place, se = _log_quantile(fit, p)

    def errors(slab: Slab) -> list[np.ndarray]:
        (first, first_se), (second, second_se) = (_log_quantile(again, p) for again in two_levels(slab, fit))
        return [(first - place[slab.rows]) / first_se, (second - first) / second_se]

    critical, failed = np.full((2, len(place)), np.nan), 0
    with np.errstate(all="ignore"):
        for rows, both in replicates(fit, errors, n_resamples, seed, Purpose.INTERVALS):
            failed += np.isnan(both).sum()
            for side, (first, second) in enumerate((both, -both)):
                # The rank at which the second level meets the first's critical value is the one that holds the level.
                needed = 1 + np.sum(~(second >= order_statistic(first, rank)[:, None]), axis=1)
                critical[side, rows] = order_statistic(first, np.minimum(needed, n_resamples))
        low, high = np.exp(place - se * critical[0]), np.exp(place + se * critical[1])
    if (missing := np.isnan(low + high).sum()) or failed:
        message = f"A fit failed for {missing:,} samples, which get no interval, and for {failed:,} resamples."
        warn(message, stacklevel=3)
    return low.reshape(fit._samples.shape)[()], high.reshape(fit._samples.shape)[()]


def _log_quantile(fit: FitResult, p: float) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its standard error: by the delta method, or without a covariance, a sample quantile's."""
    k, laws = len(fit.params), [fit.dist, fit._law(Limit.NONE)]
    terms = map_rows(_terms, laws, fit._samples, fit._reached, np.float64(p), shape=(2 + k,))
    matrix = covariance(fit._samples, fit._problem, fit._found, "fisher").relative.reshape(-1, k, k)
    variance = np.einsum("ri,rij,rj->r", terms[:, 2:], np.nan_to_num(matrix), terms[:, 2:])
    with np.errstate(all="ignore"):
        return terms[:, 0], np.sqrt(np.where(variance > 0, variance, terms[:, 1] ** 2 * p * (1 - p) / np.ravel(fit.n)))


@jax.jit
def _terms(dist: Distribution, finite: Distribution, _: Any, p: jax.Array) -> jax.Array:
    """The log quantile, its slope in p, and at a finite maximum its gradient in the parameters."""

    def one(dist: Distribution, finite: Distribution) -> jax.Array:
        quantile, standard = dist.quantile(p), in_own_units(finite)[0]
        gradient = jax.jacfwd(in_parameters(lambda law: jnp.log(law.quantile(p)), standard))(parameter_vector(standard))
        return jnp.array([jnp.log(quantile), jnp.exp(-dist.log_density(quantile) - jnp.log(quantile)), *gradient])

    return jax.vmap(one)(dist, finite)
