"""An interval for a quantile, such as the 10% life, by a studentised fast double bootstrap of its log."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.inference.bootstrap import order_statistic, rank_for, replicates, two_levels
from bbsjax.inference.covariance import covariance
from bbsjax.inference.fitted import Fit
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Purpose
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import warn


def quantile_intervals(
    fit: Fit, shares: Sequence[float], level: float, n_resamples: int, seed: Any
) -> list[tuple[Values, Values]]:
    """An interval for each share's quantile, from one set of resamples."""
    shares = [as_probability(p, "p") for p in shares]
    rank = rank_for((1 + as_probability(level, "level")) / 2, n_resamples)
    if not fit.problem.free:
        raise ValueError("every parameter is fixed, so the quantile is known: use dist.ppf")
    place, se = _log_quantiles(fit, shares)

    def errors(slab: Slab) -> list[np.ndarray]:
        (first, first_se), (second, second_se) = (_log_quantiles(again, shares) for again in two_levels(slab, fit))
        return [*(first - place[:, slab.rows]) / first_se, *(second - first) / second_se]

    critical, failed = np.full((2, *place.shape), np.nan), np.zeros(place.shape, int)
    with np.errstate(all="ignore"):
        for rows, values in replicates(fit, errors, n_resamples, seed, Purpose.INTERVALS):
            both = values.reshape(2, -1, n_resamples)
            failed[:, rows] = np.isnan(both).sum((0, 2)).reshape(-1, len(rows))
            for side, (first, second) in enumerate((both, -both)):
                # The rank at which the second level meets the first's critical value is the one that holds the level.
                needed = 1 + np.sum(~(second >= order_statistic(first, rank)[:, None]), axis=1)
                critical[side][:, rows] = order_statistic(first, np.minimum(needed, n_resamples)).reshape(-1, len(rows))
        low, high = np.exp(place - se * critical[0]), np.exp(place + se * critical[1])
    notes = []
    for p, missing, counts in zip(shares, np.isnan(low + high), failed, strict=True):
        if missing.any():
            where = f" in {missing.sum():,} of {missing.size:,} samples" if fit.batch.shape else ""
            notes.append(f"There is no interval for the {p:g} quantile{where}, as it has no finite estimate.")
        if count := counts[~missing].sum():
            notes.append(
                f"The {p:g} quantile had no finite estimate in {count:,} of the resamples; they count as extreme."
            )
    if notes:
        warn(" ".join(notes), stacklevel=3)
    return list(zip(*(ends.reshape(len(shares), *fit.batch.shape) for ends in (low, high)), strict=True))


def _log_quantiles(fit: Fit, shares: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """For each share and row, the estimate and its standard error.

    That is by the delta method, or without a covariance, it is a sample quantile's.
    """
    k, laws, p = len(fit.params), [fit.dist, fit.law(Limit.NONE)], np.array(shares)[:, None]
    evaluate = partial(map_rows, _terms, laws, fit.batch, fit.reached, shape=(2 + k,), with_data=False)
    xp = namespace(fit.solution.status)
    terms = xp.stack([evaluate(share) for share in p[:, 0]])
    matrix = covariance(fit.batch, replace(fit.problem, information="fisher"), fit.solution).relative.reshape(-1, k, k)
    variance = xp.einsum("pri,rij,prj->pr", terms[..., 2:], xp.nan_to_num(matrix), terms[..., 2:])
    with np.errstate(all="ignore"):
        rough = terms[..., 1] ** 2 * (p * (1 - p) / np.ravel(fit.n))
        return terms[..., 0], xp.sqrt(xp.where(variance > 0, variance, rough))


@program
def _terms(dist: Distribution, finite: Distribution, _: Any, p: jax.Array) -> jax.Array:
    """The log quantile, its slope in p, and at a finite maximum its gradient in the parameters."""

    def one(dist: Distribution, finite: Distribution) -> jax.Array:
        quantile, standard = dist.quantile(p), in_own_units(finite)[0]
        gradient = jax.jacfwd(in_parameters(lambda law: jnp.log(law.quantile(p)), standard))(parameter_vector(standard))
        return jnp.array([jnp.log(quantile), jnp.exp(-dist.log_density(quantile) - jnp.log(quantile)), *gradient])

    return jax.vmap(one)(dist, finite)
