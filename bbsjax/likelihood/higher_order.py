"""What the score test and the corrected signed LR tests need of the likelihood, all by autodiff.

Each function takes rows of estimates and samples, and works in the frame of the first estimate.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.likelihood.frame import Frame, frame_at
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, log_cumulative
from bbsjax.runtime.programs import program


@program
def penalised_scores(
    dist: Distribution, data: Observations, penalty: Penalty, nuisance: jax.Array, tested: jax.Array
) -> jax.Array:
    """``nuisance`` is a mask over the parameters, and ``tested`` has one for each score that is wanted."""

    def one(dist: Distribution, data: Observations) -> jax.Array:
        sample = frame_at(dist, data, penalty, nuisance)
        total = partial(sample.total, penalised=True)
        return jnp.stack([jax.jvp(total, (sample.theta,), (direction,))[1] for direction in tested])

    return jax.vmap(one)(dist, data)


def _fraser_direction(sample: Frame) -> Callable[[jax.Array], jax.Array]:
    """The log-likelihood's derivative as the sample moves with the parameters, its CDF values held fixed."""
    data = sample.data

    def law(theta: jax.Array) -> Distribution:
        return data.own(sample.law(theta))

    lower = law(sample.theta).cumulative(data.x) < 0.5

    def pivot(theta: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.where(lower, log_cumulative(law(theta), x), law(theta).log_survival(x))

    def along_x(function: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return jax.jvp(function, (data.x,), (jnp.ones_like(data.x),))[1]

    tangents = -jax.jacfwd(pivot)(sample.theta, data.x) / along_x(partial(pivot, sample.theta))[:, None]
    return lambda theta: (data.weights * along_x(law(theta).log_density)) @ tangents


def _severini_direction(sample: Frame) -> Callable[[jax.Array], jax.Array]:
    """The sample's covariance of the log-likelihood with the score at the estimate."""
    scores = jax.jacfwd(sample.terms)(sample.theta, True)
    return lambda theta: (sample.data.weights * sample.terms(theta, True)) @ scores


@program
def correction_terms(
    dist: Distribution,
    null_dist: Distribution,
    data: Observations,
    penalty: Penalty,
    free: jax.Array,
    tested: jax.Array,
    *,
    method: str,
) -> jax.Array:
    """The paper's U_1 ("fraser") or U_2 ("severini"), with which R* = R + log(U / R) / R.

    ``free`` and ``tested`` are masks over the parameters, so that every null shares one compilation.
    """
    penalised, nuisance = method == "severini", free & ~tested

    def determinant(matrix: jax.Array, kept: jax.Array) -> jax.Array:
        return jnp.linalg.det(jnp.where(kept[:, None] & kept[None], matrix, jnp.eye(len(kept))))

    def one(dist: Distribution, null_dist: Distribution, data: Observations) -> jax.Array:
        sample = frame_at(dist, data, penalty, nuisance)
        direction = (_severini_direction if penalised else _fraser_direction)(sample)
        both = jnp.stack([sample.theta, sample.place(null_dist)])
        slopes, values = jax.vmap(jax.jacfwd(lambda theta: (direction(theta),) * 2, has_aux=True))(both)
        observed = -jax.vmap(jax.jacfwd(jax.jacfwd(partial(sample.total, penalised=penalised))))(both)
        moved = jnp.where(tested[None], (values[0] - values[1])[:, None], slopes[1])
        shift = determinant(moved, free) / determinant(slopes[0], free)
        return shift * jnp.sqrt(determinant(observed[0], free)) / jnp.sqrt(determinant(observed[1], nuisance))

    return jax.vmap(one)(dist, null_dist, data)
