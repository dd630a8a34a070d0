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
        frame = frame_at(dist, data, penalty, nuisance)
        total = partial(frame.total, penalised=True)
        return jax.vmap(lambda direction: jax.jvp(total, (frame.theta,), (direction,))[1])(tested)

    return jax.vmap(one)(dist, data)


def _fraser_direction(frame: Frame) -> Callable[[jax.Array], jax.Array]:
    """The log-likelihood's derivative as the sample moves with the parameters, its CDF values held fixed."""
    data = frame.data
    is_below_median = frame.law(frame.theta).cumulative(data.x) < 0.5

    def pivot(theta: jax.Array, x: jax.Array) -> jax.Array:
        law = frame.law(theta)
        return jnp.where(is_below_median, log_cumulative(law, x), law.log_survival(x))

    def along_x(function: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return jax.jvp(function, (data.x,), (jnp.ones_like(data.x),))[1]

    tangents = -jax.jacfwd(pivot)(frame.theta, data.x) / along_x(partial(pivot, frame.theta))[:, None]
    return lambda theta: (data.weights * along_x(frame.law(theta).log_density)) @ tangents


def _severini_direction(frame: Frame) -> Callable[[jax.Array], jax.Array]:
    """The sample's covariance of the log-likelihood with the score at the estimate."""
    terms = partial(frame.terms, penalised=True)
    scores = jax.jacfwd(terms)(frame.theta)
    return lambda theta: (frame.data.weights * terms(theta)) @ scores


def _determinant(matrix: jax.Array, kept: jax.Array) -> jax.Array:
    """That of the rows and columns that are kept."""
    return jnp.linalg.det(jnp.where(kept[:, None] & kept[None], matrix, jnp.eye(len(kept))))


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
    is_severini = method == "severini"
    nuisance = free & ~tested

    def one(dist: Distribution, null_dist: Distribution, data: Observations) -> jax.Array:
        frame = frame_at(dist, data, penalty, nuisance)
        direction = _severini_direction(frame) if is_severini else _fraser_direction(frame)

        def at(theta: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            slopes, value = jax.jacfwd(lambda theta: (direction(theta),) * 2, has_aux=True)(theta)
            observed = frame.observed_information(theta)
            return value, slopes, observed + frame.penalty_hessian(theta) if is_severini else observed

        both = jnp.stack([frame.theta, frame.place(null_dist)])
        (value, null_value), (slopes, null_slopes), (observed, null_observed) = jax.vmap(at)(both)
        moved = jnp.where(tested[None], (value - null_value)[:, None], null_slopes)
        shift = _determinant(moved, free) / _determinant(slopes, free)
        return shift * jnp.sqrt(_determinant(observed, free)) / jnp.sqrt(_determinant(null_observed, nuisance))

    return jax.vmap(one)(dist, null_dist, data)
